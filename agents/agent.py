"""The base class of a user's own agent."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from datetime import datetime, timedelta
from functools import cached_property
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mesa
import numpy as np

from ..environment.errors import AgentError, Fault, InputError, refuse
from ..environment.neighbours import Neighbours
from ..environment.payload import described
from ..environment.seeds import stream
from .messenger import Messenger

if TYPE_CHECKING:
    import networkx

LENT = ("unique_id", "_router", "_mailbox")  # the attributes that belong to the run, and not to the agent
_COPYING_AGENT = "copying an agent"  # a key in the memo of a deep copy


class _computed:
    """A property that gives way to an attribute of the same name, which a user's class may well have."""

    def __init__(self, getter: Callable[[Any], Any]) -> None:
        self.getter, self.__doc__ = getter, getter.__doc__

    def __get__(self, agent: Any, kind: type | None = None) -> Any:
        return self if agent is None else self.getter(agent)


class Agent(Messenger, mesa.Agent):  # type: ignore[misc]
    """An agent of the top level, or of each home of a group. Define any of `step`, `on_message` and `on_wake`.

    Keep all that it remembers in its attributes: each fork and replay works on a deep copy of them. One that sets
    `vectorised` is made once for its whole group, and sees and gives arrays with an entry for each home.
    """

    vectorised: ClassVar[bool] = False
    kind: Any = "agent"
    pos = None

    def __init__(self) -> None:
        """The run makes the agent and registers it with Mesa, so a constructor takes no model."""

    def step(self) -> None:
        """Called at the start of each step, after events and offers and before the controllers."""

    def after_talk(self) -> None:
        """Called when the talk at a step's start has ended, just before the controllers."""

    @property
    def model(self) -> Any:
        """The run, which is a Mesa model."""
        return self._checked_router().recipients

    @model.setter
    def model(self, value: Any) -> None:
        raise refuse("", "self.model is Mesa's name for the run, and cannot be set", "Give your attribute another name")

    @cached_property
    def name(self) -> str:
        """Such as `operator` or `homes/17/keeper`. A vectorised one's is `homes.keeper`."""
        self._checked_router()
        return self._mailbox.party.name

    @cached_property
    def row(self) -> int | None:
        """Its home's number, from 0. It is 0 at the top level, and None if it is vectorised."""
        self._checked_router()
        return None if self.vectorised else self._mailbox.party.row or 0

    @cached_property
    def group(self) -> str:
        """Its household group, or empty at the top level."""
        self._checked_router()
        return self._mailbox.endpoint.site

    @cached_property
    def rng(self) -> np.random.Generator:
        """Its own random numbers, keyed by the scenario's seed and its name."""
        return stream(self._checked_router().wiring.seed, "agent", self._mailbox.party.name)

    @cached_property
    def random(self) -> Random:
        """As `rng`, for code that is written for Python's own generator."""
        keyed = stream(self._checked_router().wiring.seed, "agent", self._mailbox.party.name, "random")
        return Random(int(keyed.integers(2**63)))

    @property
    def now(self) -> datetime:
        """The local time of this call, which may lie inside a step."""
        router = self._checked_router()
        return router.wiring.timeline.local(router.recipients.clock.env.now)

    @property
    def seen(self) -> Any:
        """The `Observation` that a controller of its site or home has of the interval under way."""
        return self.model.observation(self._mailbox)

    @_computed
    def group_size(self) -> int:
        """How many homes its group has."""
        self._checked_router()
        return len(self._mailbox.endpoint.present)

    @_computed
    def rows(self) -> Any:
        """If it is vectorised, the numbers of the homes that this call is for."""
        self._checked_router()
        return np.array([self._mailbox.party.row or 0]) if self._mailbox.rows is None else self._mailbox.rows

    @_computed
    def graph(self) -> "networkx.Graph":
        """Its group's neighbourhood, whose nodes are the homes' numbers."""
        return self._checked_router().address_book.neighbourhood(self._mailbox).graph

    @_computed
    def neighbours(self) -> Neighbours:
        """The names of the same agent in the neighbouring homes. If it is vectorised, each home's neighbours' rows."""
        of_home = self._checked_router().address_book.neighbourhood(self._mailbox).of_home
        endpoint, row = self._mailbox.endpoint, self._mailbox.party.row
        if row is None:
            return Neighbours(of_home)
        return Neighbours(endpoint.name(each) for each in of_home[row].tolist() if endpoint.present[each])

    def command(
        self, device: str, power_kw: Any, reason: str, duration: str | timedelta | None = None, *, rows: Any = None
    ) -> None:
        """Give a device of its own site or home a set-point, ahead of the controllers. None withdraws one.

        It holds from the next interval that is decided, for `duration` or else to the end of that step.
        """
        self._actions().command(self._mailbox, device, power_kw, reason, duration, rows)

    def change(self, changes: Mapping[str, Any], *, rows: Any = None) -> None:
        """Set keys of its own site or home from the next step on, such as `{"pv.capacity_kw": 4}`."""
        self._actions().change(self._mailbox, changes, rows)

    def begin_outage(self, device: str | None = None, *, duration: str | timedelta, rows: Any = None) -> None:
        """From the next step, take a device out of service, or with none named, cut its site or home off."""
        self._actions().begin_outage(self._mailbox, device, duration, rows)

    def record(self, *, rows: Any = None, **values: Any) -> None:
        """Add a line to the result's table `records`."""
        self._actions().record(self._mailbox, values, rows)

    def _actions(self) -> Any:
        self._checked_router().note_action(self._mailbox)
        return self.model.actions

    def remove(self) -> None:
        raise refuse("", "an agent of the scenario stays for the whole run", "Let its methods do nothing instead")

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        memo[_COPYING_AGENT], outer = True, memo.get(_COPYING_AGENT, False)
        for key, value in vars(self).items():
            try:
                if key not in LENT:
                    twin.__dict__[key] = deepcopy(value, memo)
            except AgentError:
                raise
            except Exception as error:
                raise self._uncopyable(key, error) from error
        memo[_COPYING_AGENT] = outer
        return twin

    def _uncopyable(self, key: str, error: Exception) -> AgentError:
        place = f"agent {self._mailbox.party.name} at {self.now:%Y-%m-%d %H:%M}" if "_router" in vars(self) else ""
        if isinstance(error, InputError):
            return AgentError(*error.within(f"its attribute '{key}'").within(place).faults)
        cause = f"its attribute '{key}' cannot be copied for a fork or a replay ({type(error).__name__}: {error})"
        return AgentError(Fault(place, cause, "Keep no open files, generators or locks in an agent"))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._mailbox.party.name if '_mailbox' in vars(self) else 'in no run'}>"

    def __str__(self) -> str:
        hidden = (*LENT, "name", "row", "group", "rng", "random")
        own = {key: value for key, value in vars(self).items() if key not in hidden}
        return "\n".join([repr(self), *(f"  {key:<28}{described(value):>12}" for key, value in sorted(own.items()))])


def refuse_copy_into_agent(memo: Mapping[Any, Any], what: str) -> None:
    """A copy of an agent that kept a part of the run would go on reading the original's."""
    if memo.get(_COPYING_AGENT):
        raise refuse("", f"it holds {what}, which a fork or a replay cannot take along", "Look it up in each call")
