"""Communication links, which delay and lose messages, and the events that cut them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .addresses import Endpoint, NamePattern
from .arrays import Flags, Floats, Ints
from .messages import Event

Rows = Ints | int | None  # the homes at one end of some messages, or None at the top level


class Delay(NamedTuple):
    """A time in seconds: `first` alone, between `first` and `second`, or with `first` as its mean."""

    form: Literal["fixed", "uniform", "normal", "exponential"] = "fixed"
    first_s: float = 0.0
    second_s: float = 0.0

    def seconds(self, draws: Floats) -> Floats:
        """The delay for each of some draws from 0 to 1. A normal distribution is cut off at 0."""
        if self.form == "uniform":
            return self.first_s + (self.second_s - self.first_s) * draws
        if self.form == "exponential":
            return -self.first_s * np.log1p(-draws)
        if self.form == "normal" and self.second_s:
            from scipy.special import ndtr, ndtri

            below = ndtr(-self.first_s / self.second_s)
            return np.asarray(np.maximum(self.first_s + self.second_s * ndtri(below + (1 - below) * draws), 0))
        return np.full(len(draws), self.first_s)


class Span(NamedTuple):
    """Whose messages to whom."""

    sender: NamePattern
    recipient: NamePattern

    def covers(self, sender: Endpoint, recipient: Endpoint) -> bool:
        return self.sender.covers(sender) and self.recipient.covers(recipient)

    def takes(self, sender_rows: Rows, rows: Rows) -> Any:
        """Which of some messages, between endpoints that it covers, are from and to the homes that it names."""
        from_sender = self.sender.row is None or sender_rows == self.sender.row
        return from_sender & (self.recipient.row is None or rows == self.recipient.row)


class MessageLink(NamedTuple):
    span: Span
    delay: Delay
    loss: float

    @property
    def draws(self) -> bool:
        return 0 < self.loss < 1 or self.delay.form != "fixed"


@dataclass(frozen=True, kw_only=True)
class LinkCut(Event):
    """No message gets through that is on its way at any moment of the event."""

    spans: tuple[Span, ...]

    @property
    def title(self) -> str:
        first = self.spans[0]
        ends = "between {} and {}" if len(self.spans) > 1 else "from {} to {}"
        return f"outage of the link {ends.format(first.sender.text, first.recipient.text)}"


def carry(
    links: Sequence[MessageLink], sender_rows: Rows, rows: Rows, count: int, rng: np.random.Generator | None
) -> tuple[Floats, Flags]:
    """The delay in seconds of each of some messages, and whether it is lost. The last link that matches applies.

    Each message takes two draws, so homes meet the same fate whether they send one by one or all at once.
    """
    draws = np.full((count, 2), 0.5) if rng is None else rng.random((count, 2))
    delays_s, lost = np.zeros(count), np.zeros(count, bool)
    for link in links:
        taken = link.span.takes(sender_rows, rows)
        delays_s = np.where(taken, link.delay.seconds(draws[:, 0]), delays_s)
        lost = np.where(taken, draws[:, 1] < link.loss, lost)
    return delays_s, lost
