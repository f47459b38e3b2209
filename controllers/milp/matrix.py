"""From a program's blocks to the arrays that a solver takes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...agents.devices.linear import Number, Program, Window
from ...environment.arrays import Floats
from ...environment.timeline import HOUR_S
from .penalties import TAIL_DISCOUNT

Indices = NDArray[np.int32]

# A share of the typical price: far above the solver's tolerance, and far below any difference that matters.
TIE_BREAK = 1e-5
# Many layouts are kept for windows of up to this many intervals, and a few for longer ones.
SHORT_WINDOW, KEPT_PATTERNS = 100, 400

Layout = tuple[tuple[int, int, int], ...]  # the constraint, variable and lag of each term


class Ring(NamedTuple):
    """How a window's intervals are moved round, so that a time keeps its column from one window to the next.

    The last window's basis then fits nearly all of this one. The fine intervals and the coarse ones turn apart.
    """

    length: int
    fine: int
    fine_turn: int = 0
    coarse: int = 0
    coarse_turn: int = 0

    @classmethod
    def of(cls, window: Window) -> "Ring":
        length, fine = len(window.hours), window.fine
        coarse, step_s = length - fine - window.lean, round(window.step_hours * HOUR_S)
        return cls(length, fine, window.edges_s.item(0) // step_s % fine, coarse, window.passed % max(coarse, 1))

    @property
    def columns(self) -> NDArray[np.intp]:
        """The column of each interval."""
        return _orders(self)[0]

    @property
    def intervals(self) -> NDArray[np.intp]:
        """The interval in each column."""
        return _orders(self)[1]


@lru_cache(maxsize=KEPT_PATTERNS)
def _orders(ring: Ring) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    fine = (np.arange(ring.fine) + ring.fine_turn) % ring.fine
    coarse = ring.fine + (np.arange(ring.coarse) + ring.coarse_turn) % max(ring.coarse, 1)
    columns = np.concatenate([fine, coarse, np.arange(ring.fine + ring.coarse, ring.length)])
    return columns, columns.argsort()


class Pattern(NamedTuple):
    """Where the matrix has entries, by column. `take` picks their values from the table of terms and intervals."""

    starts: Indices
    rows: Indices
    take: NDArray[np.intp]


@lru_cache(maxsize=KEPT_PATTERNS)
def _pattern(terms: Layout, variables: int, wraps: tuple[int, ...], ring: Ring) -> Pattern:
    """The layout depends only on which terms there are, so it is built once and serves every window."""
    constraint, variable, lag = np.array(terms).T[:, :, None]
    length, interval = ring.length, np.arange(ring.length)
    inside = ((interval >= lag) | (np.isin(variable, wraps) if wraps else False)).ravel()
    rows = (constraint * length + ring.columns).ravel()[inside]
    columns = (variable * length + ring.columns[(interval - lag) % length]).ravel()[inside]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(variables * length))
    return Pattern(starts.astype(np.int32), rows[order].astype(np.int32), np.flatnonzero(inside)[order])


_long_pattern = lru_cache(maxsize=4)(_pattern.__wrapped__)


def _table(numbers: list[Number], length: int) -> Floats:
    """A line for each. Most are plain floats, which are filled in at once."""
    table = np.array([each if type(each) is float else 0.0 for each in numbers]).repeat(length).reshape(-1, length)
    for index, each in enumerate(numbers):
        if type(each) is not float:
            table[index] = each
    return table


def discount_tail(cost: Floats, fine: int) -> Floats:
    """Change a table of costs by interval in place, and return it."""
    if fine < cost.shape[-1]:
        in_tail = cost[..., fine:]
        np.minimum(in_tail, in_tail * (1 - TAIL_DISCOUNT), out=in_tail)
    return cost


def costs_of(program: Program, count: int | None = None) -> list[Floats]:
    """What a unit of each of the first `count` variables costs in each interval."""
    window = program.window
    return [discount_tail(each.rate * window.hours + each.cost, window.fine) for each in program.variables[:count]]


@dataclass
class Problem:
    """Each table has a line for each variable or constraint, and a column for each interval, in a ring's order."""

    cost: Floats
    tie_break: Floats  # added to the cost wherever that does not slow a search
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    pattern: Pattern
    values: Floats
    integers: tuple[int, ...]  # the variables that must be whole
    offset: float
    scale: float  # the costs are divided by this, to be near 1

    @classmethod
    def of(cls, program: Program, typical_price: float, ring: Ring | None = None) -> "Problem":
        hours, variables, constraints = program.window.hours, program.variables, program.constraints
        length, fine, step_hours = len(hours), program.window.fine, program.window.step_hours
        ring = ring or Ring(length, fine)
        terms = [(row, *term) for row, each in enumerate(constraints) for term in each.terms]
        numbers = [v.lower for v in variables] + [v.upper for v in variables]
        numbers += [v.rate for v in variables] + [v.cost for v in variables]
        numbers += [c.lower for c in constraints] + [c.upper for c in constraints]
        table = _table(numbers + [term[2] for term in terms], length)
        table, values, columns = table[: len(numbers)], table[len(numbers) :], 4 * len(variables)
        wraps = tuple(index for index, each in enumerate(variables) if each.wraps) if program.cyclic else ()
        for index, (row, number, _, lag) in enumerate(terms):
            if lag == 1 and variables[number].before and number not in wraps:
                known = values.item(index, 0) * variables[number].before
                table[columns + row, 0] -= known
                table[columns + len(constraints) + row, 0] -= known
        table, hours = table.take(ring.intervals, axis=1), hours.take(ring.intervals)
        lower, upper, rate, cost = table[:columns].reshape(4, len(variables), length)
        row_lower, row_upper = table[columns:].reshape(2, len(constraints), length)
        scale = typical_price * step_hours
        weights = np.array([variable.tie_break for variable in variables])
        tie_break = weights[:, None] * (hours * (TIE_BREAK / step_hours))
        layout = _pattern if length <= SHORT_WINDOW else _long_pattern
        pattern = layout(tuple([(row, n, lag) for row, n, _, lag in terms]), len(variables), wraps, ring)
        integers = tuple([number for number, variable in enumerate(variables) if variable.integer])
        bounds, entries = (lower, upper, row_lower, row_upper), values.take(pattern.take)
        cost = discount_tail((rate * hours + cost) / scale, fine)
        return cls(cost, tie_break, *bounds, pattern, entries, integers, program.offset / scale, scale)
