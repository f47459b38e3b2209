"""The SimPy clock. Each interval is five phases at one instant, which run in the order of their priorities."""

from collections.abc import Callable
from enum import IntEnum

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    EVENTS = 0
    OFFER = 1
    DECIDE = 2
    SETTLE = 3
    METER = 4


# SimPy keeps priorities 0 and 1 for processes.
_PRIORITIES = [EventPriority(2 + phase) for phase in Phase]


class _Tick(simpy.Event):
    """A SimPy event that has already succeeded, like a timeout, but takes a priority."""

    def __init__(self, env: simpy.Environment, action: Callable[[simpy.Event], None]) -> None:
        self.env, self.callbacks = env, [action]
        self._ok, self._value = True, None


class Clock:
    """The clock holds no state of the run: a copy of a run makes a new clock from its time and phase.

    `env` counts seconds since 1970. A user's own SimPy processes on it act before each interval's first phase.
    """

    def __init__(self, now_s: int, phase: Phase) -> None:
        self.env = simpy.Environment(now_s)
        self.schedule(now_s, phase)

    def schedule(self, time_s: int, phase: Phase) -> None:
        self._due = False
        self.env.schedule(_Tick(self.env, self._ring), _PRIORITIES[phase], time_s - self.env.now)

    def _ring(self, tick: simpy.Event) -> None:
        self._due = True

    def wait(self) -> None:
        """Run SimPy until the scheduled phase is due. It stays due until the next one is scheduled."""
        while not self._due:
            self.env.step()
