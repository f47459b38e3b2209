"""The SimPy clock, whose one queue holds every phase, message and wake-up, and so decides what happens next.

Of the things that are due at one instant, the lower priority goes first, and among equals the one queued first:

1. the meter phase of the interval that ends
2. a user's own SimPy processes
3. the events phase, and then the offer phase, of the interval that begins
4. messages, wake-ups and the agents' steps
5. the agents' last word, once their talk has ended
6. the decide phase, and then the settle phase
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any

import simpy
from simpy.events import EventPriority


class Phase(IntEnum):
    EVENTS = 0
    OFFER = 1
    DECIDE = 2
    SETTLE = 3
    METER = 4


# SimPy keeps the priorities from -1 to 1 for processes.
FIRST, AGENTS, AFTER_TALK = EventPriority(-3), EventPriority(4), EventPriority(5)
PHASE_PRIORITIES = tuple(map(EventPriority, (2, 3, 6, 7, -2)))


class Due(simpy.Event):
    """A SimPy event that has already succeeded, like a timeout, but takes a priority. `item` is what is due."""

    __slots__ = ("callbacks", "item")
    _ok, _value = True, None

    def __init__(self, callbacks: list[Any], item: Any) -> None:
        self.callbacks, self.item = callbacks, item


class Clock:
    """`env` counts seconds since 1970. It holds no state of the run: a copy of a run fills a new queue."""

    def __init__(self, now_s: int) -> None:
        self.env = simpy.Environment(now_s)

    def schedule(self, time_s: float, priority: EventPriority, action: Callable[[Due], None], item: Any = None) -> None:
        self.env.schedule(Due([action], item), priority, time_s - self.env.now)

    @property
    def others_wait(self) -> bool:
        """Whether anything is on the queue besides the next phase, such as a user's process."""
        return len(self.env._queue) > 1

    def halt(self, error: Exception) -> None:
        """Raise an error again whenever the clock is asked to go on, as it left some work half done."""

        def raise_again(due: Due) -> None:
            self.halt(error)
            raise error

        self.schedule(self.env.now, FIRST, raise_again)
