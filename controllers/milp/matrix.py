"""From a program's blocks to the arrays that a solver takes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...agents.linear import Number, Program, highest
from ...environment.arrays import Floats

Indices = NDArray[np.int32]

# A share of the typical price: far above the solver's tolerance, and far below any difference that matters.
NUDGE = 1e-5
# Windows up to this long are laid out as a ring, and their layouts kept.
LONGEST_RING = 100

Layout = tuple[tuple[int, int, int], ...]  # the constraint, variable and lag of each term


class Pattern(NamedTuple):
    """Where the matrix has entries, by column. `take` picks their values from the table of terms and intervals."""

    starts: Indices
    rows: Indices
    take: NDArray[np.intp]


@lru_cache(maxsize=4 * LONGEST_RING)
def _pattern(terms: Layout, variables: int, length: int, wraps: tuple[int, ...], turn: int) -> Pattern:
    """The layout depends only on which terms there are, so it is built once and serves every window."""
    constraint, variable, lag = np.array(terms).T[:, :, None]
    interval = np.arange(length)
    inside = ((interval >= lag) | np.isin(variable, wraps)).ravel()
    rows = (constraint * length + (interval + turn) % length).ravel()[inside]
    columns = (variable * length + (interval + turn - lag) % length).ravel()[inside]
    order = np.argsort(columns, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(variables * length))
    return Pattern(starts.astype(np.int32), rows[order].astype(np.int32), np.flatnonzero(inside)[order])


_long_pattern = lru_cache(maxsize=4)(_pattern.__wrapped__)


def turned(table: Floats, turn: int) -> Floats:
    """A table with each line moved some places to the right, round the end."""
    return np.concatenate((table[..., -turn:], table[..., :-turn]), axis=-1) if turn else table


def _table(numbers: list[Number], length: int) -> Floats:
    """A line for each. Many are 0."""
    table = np.zeros((len(numbers), length))
    for index, each in enumerate(numbers):
        if type(each) is not float or each:
            table[index] = each
    return table


@dataclass
class Problem:
    """Each table has a line for each variable or constraint, and a column for each interval.

    The columns are moved `turn` places round a ring. A time then keeps its column from one window to the next, so the
    last window's basis fits nearly all of this one.
    """

    cost: Floats
    nudge: Floats  # added to the cost wherever that does not slow a search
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
    def of(cls, program: Program, typical_price: float, turn: int = 0) -> "Problem":
        hours, variables, constraints = program.window.hours, program.variables, program.constraints
        length = len(hours)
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
        table, hours, longest_hours = turned(table, turn), turned(hours, turn), highest(hours)
        lower, upper, rate, cost = table[:columns].reshape(4, len(variables), length)
        row_lower, row_upper = table[columns:].reshape(2, len(constraints), length)
        scale = typical_price * longest_hours
        nudge = np.array([variable.nudge for variable in variables])[:, None] * (hours * (NUDGE / longest_hours))
        layout = _pattern if length <= LONGEST_RING else _long_pattern
        pattern = layout(tuple([(row, n, lag) for row, n, _, lag in terms]), len(variables), length, wraps, turn)
        integers = tuple([number for number, variable in enumerate(variables) if variable.integer])
        bounds, entries = (lower, upper, row_lower, row_upper), values.take(pattern.take)
        return cls(
            (rate * hours + cost) / scale, nudge, *bounds, pattern, entries, integers, program.offset / scale, scale
        )
