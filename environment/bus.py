"""The messages between a site's devices, controllers and nodes, and the bus on which users listen to all messages."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from .addresses import Directory
from .arrays import freeze
from .commands import CommandsInForce
from .errors import refuse, suggest
from .messages import Body, Delivery, Notice, Offer, Reason, SetPoint, tidy

KINDS = ("event", "offer", "set_point", "delivery")


@dataclass(slots=True)
class Mail:
    """The messages of one site in one interval, by device. Controllers and nodes read from here."""

    offers: dict[str, Offer] = field(default_factory=dict)
    set_points: dict[str, SetPoint] = field(default_factory=dict)
    senders: dict[str, str] = field(default_factory=dict)  # the controller behind each set-point
    deliveries: dict[str, Delivery] = field(default_factory=dict)
    commands: dict[str, CommandsInForce] = field(default_factory=dict)  # the set-points that agents gave
    held_back: dict[str, Reason] | None = None  # how network control moved a device, in the homes where it did

    def sender(self, device: str, row: int) -> str:
        """Who is behind one home's set-point. It is empty if there is none."""
        command = self.commands[device].of_row(row) if device in self.commands else None
        return self.senders.get(device, "") if command is None else command.sender

    def put_under_overrides(self, device: str, held: CommandsInForce) -> None:
        """Add agents' commands, in the rows that have no set-point given by hand."""
        if (override := self.set_points.get(device)) is not None:
            held = held.only(np.isnan(override.power_kw))
        if held.commands:
            self.commands[device] = held
            self.set_points[device] = held.set_point() if override is None else override.filled(held.set_point())
            if held.source.min() >= 0:
                self.senders[device] = held.commands[-1].sender


class Message:
    """A message. `time` is when it arrives, and `agent` its recipient, or else the device that it concerns."""

    __slots__ = ()

    time: datetime
    kind: str
    sender: str
    agent: str

    def fields(self, row: int | None = None) -> dict[str, Any]:
        """Its content as plain values, for one home or for the whole group."""
        raise NotImplementedError

    def __getitem__(self, key: str) -> Any:
        return self.fields()[key]

    def is_from(self, name: str) -> bool:
        return name == self.sender

    def is_for(self, name: str) -> bool:
        return name == self.agent


@dataclass(frozen=True)
class PlantMessage(Message):
    """An event, offer, set-point or delivery as a listener gets it. `body` holds all of the device's rows."""

    time: datetime
    kind: str
    sender: str
    agent: str
    body: Body

    def fields(self, row: int | None = None) -> dict[str, Any]:
        """The body as plain values, for one row or summed over all."""

        def number(values: Any) -> float:
            return float(np.sum(values) if row is None else values[row])

        match self.body:
            case Offer() as offer:
                return {key: number(getattr(offer, key)) for key in ("min_kw", "max_kw", "default_kw")}
            case SetPoint() as point:
                values: dict[str, Any] = {"power_kw": number(point.power_kw)}
                if row is not None or np.size(point.power_kw) == 1:
                    values["reason"] = point.why(row or 0)
                return values
            case Delivery(flows_kw):
                return {f"{carrier}_kw": number(flow_kw) for carrier, flow_kw in flows_kw.items()}
            case Notice(event, begins):
                return {"reason": f"{event.title} {'begins' if begins else 'ends'}"}

    def __str__(self) -> str:
        words = [value if isinstance(value, str) else f"{key}={tidy(value)}" for key, value in self.fields().items()]
        route = self.sender if self.agent in ("", self.sender) else f"{self.sender} -> {self.agent}"
        return f"{self.time:%Y-%m-%d %H:%M} {self.kind} {route}: {', '.join(words)}"


class MessageLog:
    """Keeps every message that it is given."""

    def __init__(self) -> None:
        self.messages: list[Message] = []

    def __call__(self, message: Message) -> None:
        self.messages.append(message)

    def __iter__(self) -> Iterator[Message]:
        return iter(self.messages)

    def __len__(self) -> int:
        return len(self.messages)

    def table(self) -> pd.DataFrame:
        """A row for each message. The rows of a household group are summed."""
        return pd.DataFrame(_with_heading(each) for each in self.messages)


def _with_heading(message: Message) -> dict[str, Any]:
    heading = {"time": message.time, "kind": message.kind, "sender": message.sender, "agent": message.agent}
    return heading | {f"field.{key}" if key in heading else key: value for key, value in message.fields().items()}


Listener = Callable[[Message], object]


class Bus:
    """Passes messages on to listeners. No `PlantMessage` is made while there are none.

    Once `directory` is set, agents may talk, and a listener may ask for any kind of message and for any of them.
    """

    def __init__(self, agents: Iterable[str]) -> None:
        self._agents = set(agents)
        self.directory: Directory | None = None
        self.listeners: list[tuple[Listener, str | None, str | None]] = []

    def subscribe(self, listener: Listener, *, kind: str | None = None, agent: str | None = None) -> None:
        """Call `listener` with every message, or only with those of one kind, or to or about one agent."""
        if kind not in (None, *KINDS) and self.directory is None:
            raise refuse("subscribe", f"there is no kind '{kind}'", suggest(kind, KINDS))
        if agent is not None and agent not in self._agents:
            if self.directory is None:
                raise refuse("subscribe", f"there is no agent '{agent}'", suggest(agent, self._agents))
            self.directory.find(agent)
        self.listeners.append((listener, kind, agent))

    def unsubscribe(self, listener: Listener) -> None:
        self.listeners = [entry for entry in self.listeners if entry[0] != listener]

    def log(self, *, kind: str | None = None, agent: str | None = None) -> MessageLog:
        """Start keeping messages."""
        log = MessageLog()
        self.subscribe(log, kind=kind, agent=agent)
        return log

    def publish(self, message: Message) -> None:
        if isinstance(message, PlantMessage):
            freeze(message.body)
        for listener, kind, agent in self.listeners:
            if kind in (None, message.kind) and (agent is None or message.is_for(agent)):
                listener(message)
