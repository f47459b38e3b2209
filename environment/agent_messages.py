"""The messages that agents send each other. They never change once sent, so copies of a run share them."""

from copy import copy
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from .addresses import split_name
from .arrays import Ints, Shared
from .bus import Message
from .errors import suggest
from .payload import UNCHANGING, described, entry, snapshot
from .timeline import local_time

CHAIN_SHOWN = 8  # how many of the messages behind a set-point are always known
CHAIN_KEPT = 64  # a chain that grows to this is cut back, or endless talk would keep every message alive


@dataclass(slots=True)
class Party(Shared):
    """One end of a route. `label` is its endpoint's, and `lane` is what the result's table of messages calls it."""

    name: str
    label: str
    row: int | None
    lane: str


@dataclass(slots=True, eq=False)
class Route(Shared):
    sender: Party
    recipient: Party
    zone: str


class AgentMessage(Message, Shared):
    """A message from one agent to one other.

    `round` counts the messages before it that answered each other with no delay. `cause` is the message that its
    sender was handling, and `depth` the length of that chain.
    """

    __slots__ = ("cause", "depth", "kind", "lost", "round", "route", "sent_s", "time_s", "values")

    rows: Ints | None = None
    sender_rows: Ints | None = None
    recipient_rows: Ints | None = None
    by_home: tuple[str, ...] = ()
    count = 1  # how many messages it stands for

    def __init__(
        self, route: Route, values: dict[str, Any], kind: str, sent_s: float, round: int, cause: "AgentMessage | None"
    ) -> None:
        if cause is not None and cause.depth >= CHAIN_KEPT:
            cause = cause.with_short_chain()
        self.route, self.values, self.kind = route, values, kind
        self.round, self.cause, self.lost = round, cause, False
        self.sent_s = self.time_s = sent_s
        self.depth: int = 0 if cause is None else cause.depth + 1

    @property
    def sender(self) -> str:  # type: ignore[override]
        return self.route.sender.name

    @property
    def agent(self) -> str:  # type: ignore[override]
        return self.route.recipient.name

    @property
    def time(self) -> datetime:  # type: ignore[override]
        return local_time(self.time_s, ZoneInfo(self.route.zone))

    @property
    def sent(self) -> datetime:
        return local_time(self.sent_s, ZoneInfo(self.route.zone))

    def __getitem__(self, key: str) -> Any:
        try:
            value = self.values[key]
        except KeyError:
            remedy = suggest(key, self.values) if self.values else "It has no fields"
            raise KeyError(f"the '{self.kind}' from {self.sender} has no field '{key}'. {remedy}") from None
        # Others may hold the same message, so each reader gets a list or table of their own.
        return value if type(value) in UNCHANGING or type(value) is np.ndarray else snapshot(value)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self.values else default

    def fields(self, row: int | None = None) -> dict[str, Any]:
        return {key: self[key] for key in self.values}

    def is_from(self, name: str) -> bool:
        return _is_named(name, self.route.sender, self.sender_rows)

    def is_for(self, name: str) -> bool:
        return _is_named(name, self.route.recipient, self.recipient_rows)

    def chain(self) -> list["AgentMessage"]:
        """The last few messages that led to this one, and this one, in order."""
        chain = [self]
        while chain[0].cause is not None and len(chain) < CHAIN_SHOWN:
            chain.insert(0, chain[0].cause)
        return chain

    def __copy__(self) -> Self:
        twin = type(self)(self.route, self.values, self.kind, self.sent_s, self.round, None)
        twin.time_s, twin.lost, twin.cause, twin.depth = self.time_s, self.lost, self.cause, self.depth
        return twin

    def part(self, entries: Ints) -> "AgentMessage":
        """A copy with only some of its entries."""
        return copy(self)

    def with_short_chain(self) -> "AgentMessage":
        copies = [each.__copy__() for each in self.chain()]
        for depth, each in enumerate(copies):
            each.cause, each.depth = copies[depth - 1] if depth else None, depth
        return copies[-1]

    @property
    def content(self) -> str:
        return ", ".join([f"{key}={described(value)}" for key, value in self.values.items()])

    def __str__(self) -> str:
        notes = [f"{self.count:,} messages"] * (self.count > 1) + ["lost"] * self.lost
        if self.time_s != self.sent_s:
            notes.append(f"sent at {clock_text(self.sent)}")
        text = f"{self.time:%Y-%m-%d} {clock_text(self.time)} {self.kind} {self.sender} -> {self.agent}"
        return text + (f": {self.content}" if self.values else "") + (f" ({'; '.join(notes)})" if notes else "")

    __repr__ = __str__


class GroupMessage(AgentMessage):
    """Many messages as one, with an entry for each. The fields in `by_home` are arrays with a line for each entry.

    `sender_rows` and `recipient_rows` hold each entry's homes, or None at an end that is a single agent.
    """

    __slots__ = ("by_home", "recipient_rows", "sender_rows")

    @property
    def rows(self) -> Ints:  # type: ignore[override]
        """The homes that get it, or if it goes to a single agent, those that sent it."""
        rows = self.sender_rows if self.recipient_rows is None else self.recipient_rows
        assert rows is not None
        return rows

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.rows)

    def __copy__(self) -> Self:
        twin = super().__copy__()
        twin.sender_rows, twin.recipient_rows, twin.by_home = self.sender_rows, self.recipient_rows, self.by_home
        return twin

    def part(self, entries: Ints) -> "GroupMessage":
        part = copy(self)
        part.sender_rows, part.recipient_rows = (
            _taken(rows, entries) for rows in (self.sender_rows, self.recipient_rows)
        )
        part.values = self.values | {key: _taken(self.values[key], entries) for key in self.by_home}
        return part

    def one_for_each_home(self) -> list["GroupMessage"]:
        """Each home's first entry, then each one's second, and so on. Within a part, the homes are in order."""
        if (self.rows[1:] > self.rows[:-1]).all():
            return [self]
        order = self.rows.argsort(kind="stable")
        turns = np.arange(len(order)) - self.rows[order].searchsorted(self.rows[order])
        return [self.part(order[turns == turn]) for turn in range(turns.max() + 1)]

    def single(self, index: int, route: Route) -> AgentMessage:
        """One entry, as a message of its own."""
        values = self.values
        if self.by_home:
            values = values | {key: entry(values[key], index) for key in self.by_home}
        message = AgentMessage(route, values, self.kind, self.sent_s, self.round, self.cause)
        message.time_s = self.time_s
        return message

    def fields(self, row: int | None = None) -> dict[str, Any]:
        if row is None:
            return super().fields()
        entries = np.flatnonzero(self.rows == row)
        return self.single(entries.item(0), self.route).fields() if len(entries) else {}


def _is_named(name: str, party: Party, rows: Ints | None) -> bool:
    """Whether a name is that of one end of a message, of its whole group, or of one of the homes at that end."""
    if name in (party.name, party.label):
        return True
    label, row = split_name(name)
    return label == party.label and rows is not None and row in rows


def _taken(values: Any, entries: Ints) -> Any:
    if values is None:
        return None
    taken = values[entries]
    taken.setflags(write=False)
    return taken


def clock_text(time: datetime) -> str:
    """The time of day, with seconds only if it has any."""
    precision = "milliseconds" if time.microsecond else "seconds" if time.second else "minutes"
    return time.time().isoformat(precision)
