"""The part of a run's state that belongs to users' agents. A scenario in which no one can talk has none."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from .arrays import Ints, Shared
from .commands import Commands
from .journal import Journal
from .mailbox import Mailbox
from .messages import Event
from .router import Traffic, WakeUp
from .timeline import Interval

if TYPE_CHECKING:
    from .feeder.orders import NetworkOrders


class Change(NamedTuple):
    """An agent's new value for a key, in some rows. `path` is the part of the scenario that has the key."""

    path: str
    key: str
    rows: Ints
    value: Any
    agent: str
    time_s: float


class AskedEvent(NamedTuple):
    """An outage that an agent has asked for. It begins with the next step."""

    kind: str
    duration_s: int
    group: str
    device: str
    row: int | None

    def from_time(self, start_s: int) -> Event:
        return Event(self.kind, start_s, start_s + self.duration_s, False, self.group, self.device, self.row)


@dataclass
class AgentState:
    """`mailboxes` hold the agents themselves. `rebuilt` is the scenario with `changes` built in, if there are any."""

    mailboxes: dict[str, Mailbox] = field(default_factory=dict)
    traffic: Traffic = field(default_factory=Traffic)
    commands: Commands = field(default_factory=Commands)
    journal: Journal = field(default_factory=Journal)
    asked_events: list[AskedEvent] = field(default_factory=list)
    events: tuple[Event, ...] = ()
    asked_changes: list[Change] = field(default_factory=list)
    changes: tuple[Change, ...] = ()
    rebuilt: Shared | None = None
    expected: Interval | None = None  # the interval as controllers were told it, before anything cut it short
    heard_before_decide: int = 0
    network: "NetworkOrders | None" = None

    def dismiss(self, labels: set[str]) -> None:
        """Forget some agents, with their wake-ups and subscriptions. Messages on their way reach any successor."""
        for name in [name for name, mailbox in self.mailboxes.items() if mailbox.party.label in labels]:
            del self.mailboxes[name]
        for item in list(self.traffic.pending):
            if isinstance(item, WakeUp) and item.agent and item.agent.label in labels:
                del self.traffic.pending[item]
        if self.network is not None:
            self.network.forget(labels)
        for subscribers in self.traffic.topics.values():
            for label in labels:
                subscribers.pop(label, None)
