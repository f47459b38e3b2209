"""Metered intervals, and the tables over them from which a device works out its accounts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Floats
from .bus import Mail
from .series import Values
from .timeline import Interval

LONG_ROW = 1000  # with this many rows, a numpy call for each interval costs less than a copy of the batch


class Entry(NamedTuple):
    """One site in one interval, once it has been metered."""

    interval: Interval
    mail: Mail
    states: Mapping[str, Values]
    spilled_kw: Values


class Log:
    """One device over a batch, as arrays with a line for each interval and a column for each row."""

    def __init__(self, name: str, entries: Sequence[Entry], hours: Floats) -> None:
        self.hours = hours
        self._offers = [entry.mail.offers[name] for entry in entries]
        self._deliveries = [entry.mail.deliveries[name] for entry in entries]
        self._states = [entry.states[name] for entry in entries]
        self._tables: dict[tuple[int, ...], Floats] = {}
        self.flows_kw: dict[str, Floats] = {}
        for carrier in self._deliveries[0].flows_kw:
            self.flows_kw[carrier] = self._table([delivery.flows_kw[carrier] for delivery in self._deliveries])

    def _table(self, lines: Sequence[Floats]) -> Floats:
        """Many fields are the same arrays under other names, so their table is made only once."""
        key = tuple(map(id, lines))
        if key not in self._tables:
            self._tables[key] = as_table(lines)
        return self._tables[key]

    def input(self, key: str) -> Floats:
        return self._table([offer.inputs[key] for offer in self._offers])

    def before(self, key: str) -> Floats:
        return self._table([offer.state[key] for offer in self._offers])

    def after(self, key: str) -> Floats:
        return self._table([state[key] for state in self._states])

    def offered(self, field: str) -> Floats:
        return self._table([getattr(offer, field) for offer in self._offers])

    def states(self) -> Values:
        return {key: self.after(key) for key in self._states[0]}


def as_table(lines: Sequence[Floats]) -> Floats:
    """Some lines as one array. A long line that never changes is not copied."""
    first = lines[0]
    if first is lines[-1] and len(first) >= LONG_ROW and all(line is first for line in lines):
        return np.broadcast_to(first, (len(lines), len(first)))
    return np.concatenate(lines).reshape(len(lines), -1)
