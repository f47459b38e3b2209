"""Handing out allocations so that the grid's limits hold whichever messages arrive.

A home's limit is raised only by what other homes have agreed to give up. Until it agrees, a home is taken to hold the
wider of its old limits and its new ones.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...environment.arrays import Flags, Floats, Ints
from ...environment.payload import PerHome
from .protocol import draw_field, price_field, with_lines
from .terms import Allocation


@dataclass
class Grant:
    """One group's. `held` has the widest limits that each home may hold, and `wanted` what the `open` homes should get.

    `sent` holds the limits of the last message to each home, which had the number in `sent_in`.
    """

    held: Allocation
    wanted: Allocation = field(init=False)
    sent: Allocation = field(init=False)
    sent_in: Ints = field(init=False)
    open: Flags = field(init=False)
    first_wanted_in: int = 0  # an agreement with an earlier number is to another allocation

    def __post_init__(self) -> None:
        homes = len(self.held.most_kw)
        self.wanted = self.sent = self.held
        self.sent_in, self.open = np.full(homes, -1), np.zeros(homes, bool)

    def want(self, wanted: Allocation, homes: Flags) -> None:
        self.held, self.sent = self.held.over(wanted.edges_s), self.sent.over(wanted.edges_s)
        self.wanted, self.open, self.first_wanted_in = wanted, homes.copy(), int(self.sent_in.max()) + 1

    def take_agreement(self, rows: Ints, number: int) -> None:
        rows = rows[self.sent_in[rows] == number]
        self.held = _with_limits(self.held, rows, *_limits_kw(self.sent, rows))
        if number >= self.first_wanted_in:
            complete = (_limits_kw(self.sent, rows) == _limits_kw(self.wanted, rows)).all(axis=(0, 2))
            self.open[rows[complete]] = False


def _limits_kw(allocation: Allocation, rows: Any) -> Floats:
    """The most that some homes may draw and the most that they may feed in, so that for both more is wider."""
    return np.array([allocation.most_kw[rows], -allocation.least_kw[rows]])


def _with_limits(allocation: Allocation, rows: Ints, draw_kw: Floats, feed_kw: Floats) -> Allocation:
    most_kw, least_kw = with_lines(allocation.most_kw, rows, draw_kw), with_lines(allocation.least_kw, rows, -feed_kw)
    return replace(allocation, most_kw=most_kw, least_kw=least_kw)


def _above(first_kw: Floats, second_kw: Floats) -> Floats:
    """How far each limit is above another. Where either is no limit, nothing is shared out."""
    limited = np.isfinite(first_kw) & np.isfinite(second_kw)
    return np.maximum(np.subtract(first_kw, second_kw, out=np.zeros_like(first_kw), where=limited), 0.0)


def next_allocations(grants: Mapping[str, Grant], number: int) -> Iterator[tuple[str, Ints, dict[str, Any]]]:
    """For each group, the homes that are still open and the fields to send them."""
    rows = {name: np.flatnonzero(grant.open) for name, grant in grants.items() if grant.open.any()}
    pairs = {
        name: (_limits_kw(grants[name].wanted, rows[name]), _limits_kw(grants[name].held, rows[name])) for name in rows
    }
    rises_kw = {name: _above(wanted_kw, held_kw) for name, (wanted_kw, held_kw) in pairs.items()}
    rise_kw = sum(each.sum(axis=1, keepdims=True) for each in rises_kw.values())
    owed_kw = sum(_above(held_kw, wanted_kw).sum(axis=1, keepdims=True) for wanted_kw, held_kw in pairs.values())
    withheld = np.minimum(owed_kw / np.maximum(rise_kw, 1e-12), 1.0)
    for name, (wanted_kw, held_kw) in pairs.items():
        grant, limits_kw = grants[name], wanted_kw - withheld * rises_kw[name]
        grant.sent = _with_limits(grant.sent, rows[name], *limits_kw)
        grant.held = _with_limits(grant.held, rows[name], *np.maximum(held_kw, limits_kw))
        grant.sent_in = np.where(grant.open, number, grant.sent_in)
        yield name, rows[name], _fields(grant, number)


def _fields(grant: Grant, number: int) -> dict[str, Any]:
    wanted = grant.wanted
    fields: dict[str, Any] = {"edges_s": wanted.edges_s.tolist(), "round": number}
    fields |= {draw_field(carrier): PerHome(table) for carrier, table in wanted.draws_kw.items()}
    fields |= {price_field(carrier): price for carrier, price in wanted.prices.items()}
    limits_kw = {"most_kw": grant.sent.most_kw, "least_kw": grant.sent.least_kw}
    return fields | {key: PerHome(table) for key, table in limits_kw.items() if np.isfinite(table).any()}
