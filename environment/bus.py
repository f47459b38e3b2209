"""The bus that carries each interval's messages, and lets users listen in."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from .arrays import freeze
from .errors import refuse, suggest
from .messages import Body, Delivery, Notice, Offer, SetPoint, tidy

KINDS = ("event", "offer", "set_point", "delivery")


@dataclass(slots=True)
class Mail:
    """The messages of one site in one interval, by device. Controllers and nodes read from here."""

    offers: dict[str, Offer] = field(default_factory=dict)
    set_points: dict[str, SetPoint] = field(default_factory=dict)
    senders: dict[str, str] = field(default_factory=dict)  # the controller behind each set-point
    deliveries: dict[str, Delivery] = field(default_factory=dict)


@dataclass(frozen=True)
class Message:
    """One message as a listener gets it. `agent` is the device that it concerns; `body` holds all of its rows."""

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
        return pd.DataFrame(
            {"time": each.time, "kind": each.kind, "sender": each.sender, "agent": each.agent} | each.fields()
            for each in self.messages
        )


Listener = Callable[[Message], object]


class Bus:
    """Passes messages on to listeners. No `Message` is made while there are none."""

    def __init__(self, agents: Iterable[str]) -> None:
        self._agents = set(agents)
        self._listeners: list[tuple[Listener, str | None, str | None]] = []

    @property
    def has_listeners(self) -> bool:
        return bool(self._listeners)

    def subscribe(self, listener: Listener, *, kind: str | None = None, agent: str | None = None) -> None:
        """Call `listener` with every message, or only with those of one kind or about one device."""
        for key, value, known in (("kind", kind, KINDS), ("agent", agent, self._agents)):
            if value is not None and value not in known:
                raise refuse("subscribe", f"there is no {key} '{value}'", suggest(value, known))
        self._listeners.append((listener, kind, agent))

    def unsubscribe(self, listener: Listener) -> None:
        self._listeners = [entry for entry in self._listeners if entry[0] != listener]

    def log(self, *, kind: str | None = None, agent: str | None = None) -> MessageLog:
        """Start keeping messages."""
        log = MessageLog()
        self.subscribe(log, kind=kind, agent=agent)
        return log

    def publish(self, message: Message) -> None:
        freeze(message.body)
        for listener, kind, agent in self._listeners:
            if kind in (None, message.kind) and agent in (None, message.agent):
                listener(message)
