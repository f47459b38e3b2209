"""Loading one home's window from the numbers of many, and writing its answer back."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from .simplex import PRIMAL_TOLERANCE
from .workspace import AT_LOWER, BASIC, COLUMNS, ROWS, Workspace, compiled

# The numbers of a variable, and then those of a constraint.
LOWER, UPPER, COST, TIE_BREAK, BEFORE = range(5)
NOT_LOADED = -1


class Windows(NamedTuple):
    """The programs of many homes. A number is given by its place in `numbers`, and its strides by home and interval.

    `terms` holds each term's variable and lag, and `coefficients` its number. `pairs` holds the two flows of each
    one-way pair and its switch, which is -1 if there is none. `tie_hours` is what a tie-break is multiplied by.
    """

    numbers: Any
    variables: Any
    constraints: Any
    first_term: Any
    terms: Any
    coefficients: Any
    integers: Any
    pairs: Any
    penalties: Any
    scale: Any
    tie_hours: Any
    fine: int
    gap: float
    most_nodes: int


class Answers(NamedTuple):
    """By variable or constraint, home and interval. The statuses are the starting basis, and then the one found."""

    values: Any
    duals: Any
    variable_status: Any
    constraint_status: Any
    outcome: Any
    nodes: Any


class Places(NamedTuple):
    """By variable or constraint and interval, its column or row in the workspace. The rest is the search's path."""

    column: Any
    row: Any
    branched: Any
    other_side: Any
    parent_bound: Any


@compiled
def _number(windows: Windows, place: Any, home: int, interval: int) -> float:
    return float(windows.numbers[np.uint64(place[0] + home * place[1] + interval * place[2])])


@compiled
def load_columns(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> None:
    """A variable that is fixed gets no column, so what a program has only for other homes' sake changes nothing."""
    columns, per_scale = 0, 1 / windows.scale[home]
    for variable in range(len(windows.variables)):
        own = windows.variables[variable]
        tie_break = _number(windows, own[TIE_BREAK], home, 0)
        for interval in range(len(windows.tie_hours)):
            lower, upper = _number(windows, own[LOWER], home, interval), _number(windows, own[UPPER], home, interval)
            if lower >= upper:
                places.column[variable, interval], answers.values[variable, home, interval] = NOT_LOADED, lower
                continue
            places.column[variable, interval] = columns
            cost = _number(windows, own[COST], home, interval) * per_scale + tie_break * windows.tie_hours[interval]
            work.lower[columns], work.upper[columns], work.cost[columns] = lower, upper, cost
            work.status[columns] = (
                BASIC if lower == -upper == -inf else answers.variable_status[variable, home, interval]
            )
            work.column_start[columns + 2] = 0
            columns += 1
    work.counts[COLUMNS] = columns


@compiled
def load_rows(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> bool:
    """A constraint with no bounds or no columns gets no row. Returns False if the fixed variables break one."""
    columns, rows, entries = work.counts[COLUMNS], 0, 0
    for constraint in range(len(windows.constraints)):
        own = windows.constraints[constraint]
        for interval in range(len(windows.tie_hours)):
            lower, upper = _number(windows, own[LOWER], home, interval), _number(windows, own[UPPER], home, interval)
            places.row[constraint, interval] = NOT_LOADED
            if lower == -inf and upper == inf:
                continue
            first, known = entries, 0.0
            for term in range(windows.first_term[constraint], windows.first_term[constraint + 1]):
                variable, lag = windows.terms[term, 0], windows.terms[term, 1]
                coefficient = _number(windows, windows.coefficients[term], home, interval)
                if coefficient == 0.0 or (interval < lag and lag > 1):
                    continue
                if interval < lag:
                    known += coefficient * _number(windows, windows.variables[variable, BEFORE], home, 0)
                    continue
                column = places.column[variable, interval - lag]
                if column == NOT_LOADED:
                    known += coefficient * answers.values[variable, home, interval - lag]
                else:
                    work.row_column[entries], work.row_value[entries] = column, coefficient
                    work.column_start[column + 2] += 1
                    entries += 1
            if entries == first:
                if not lower - PRIMAL_TOLERANCE <= known <= upper + PRIMAL_TOLERANCE:
                    return False
                continue
            slack, places.row[constraint, interval] = columns + rows, rows
            work.lower[slack], work.upper[slack], work.cost[slack] = known - upper, known - lower, 0.0
            work.status[slack] = answers.constraint_status[constraint, home, interval]
            rows += 1
            work.row_start[rows] = entries
    work.counts[ROWS] = rows
    return True


@compiled
def transpose(work: Workspace) -> None:
    """Each column's count of entries lies two places on in `column_start`, and moves down as the column is filled."""
    starts = work.column_start
    starts[0] = starts[1] = 0
    for column in range(work.counts[COLUMNS]):
        starts[column + 2] += starts[column + 1]
    for row in range(work.counts[ROWS]):
        for entry in range(work.row_start[row], work.row_start[row + 1]):
            column = work.row_column[entry]
            work.column_row[starts[column + 1]], work.column_value[starts[column + 1]] = row, work.row_value[entry]
            starts[column + 1] += 1


@compiled
def write_plan(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> None:
    for variable in range(len(windows.variables)):
        for interval in range(len(windows.tie_hours)):
            column = places.column[variable, interval]
            if column != NOT_LOADED:
                answers.values[variable, home, interval] = work.value[column]
    for constraint in range(len(windows.constraints)):
        for interval in range(len(windows.tie_hours)):
            row = places.row[constraint, interval]
            answers.duals[constraint, home, interval] = (
                0.0 if row == NOT_LOADED else work.dual[row] * windows.scale[home]
            )


@compiled
def write_basis(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> None:
    for variable in range(len(windows.variables)):
        for interval in range(len(windows.tie_hours)):
            column = places.column[variable, interval]
            answers.variable_status[variable, home, interval] = (
                AT_LOWER if column == NOT_LOADED else work.status[column]
            )
    for constraint in range(len(windows.constraints)):
        for interval in range(len(windows.tie_hours)):
            row = places.row[constraint, interval]
            status = BASIC if row == NOT_LOADED else work.status[work.counts[COLUMNS] + row]
            answers.constraint_status[constraint, home, interval] = status
