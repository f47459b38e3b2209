"""The inverse of a basis, in product form. A window's basis is nearly triangular, so most etas are plain columns."""

from typing import Any

from .workspace import AT_LOWER, BASIC, COLUMNS, ETAS, ROWS, UPDATES, Workspace, compiled

TINY = 1e-13  # a smaller number is rounding
LEAST_PIVOT = 1e-9
DONE = -1  # in `left`, a column or row that has had its pivot


@compiled
def solve_forward(work: Workspace, vector: Any) -> None:
    """Multiply a column by the inverse."""
    for eta in range(work.counts[ETAS]):
        row = work.eta_pivot_row[eta]
        if vector[row] != 0.0:
            vector[row] = amount = vector[row] * work.eta_pivot[eta]
            for entry in range(work.eta_start[eta], work.eta_start[eta + 1]):
                vector[work.eta_row[entry]] -= work.eta_value[entry] * amount


@compiled
def solve_backward(work: Workspace, vector: Any) -> None:
    """Multiply a row by the inverse."""
    for eta in range(work.counts[ETAS] - 1, -1, -1):
        row = work.eta_pivot_row[eta]
        amount = vector[row]
        for entry in range(work.eta_start[eta], work.eta_start[eta + 1]):
            amount -= work.eta_value[entry] * vector[work.eta_row[entry]]
        vector[row] = amount * work.eta_pivot[eta]


@compiled
def add_column(work: Workspace, variable: int, factor: float, vector: Any) -> None:
    if variable >= work.counts[COLUMNS]:
        vector[variable - work.counts[COLUMNS]] += factor
        return
    for entry in range(work.column_start[variable], work.column_start[variable + 1]):
        vector[work.column_row[entry]] += factor * work.column_value[entry]


@compiled
def transformed_column(work: Workspace, variable: int, vector: Any) -> None:
    for row in range(work.counts[ROWS]):
        vector[row] = 0.0
    add_column(work, variable, 1.0, vector)
    solve_forward(work, vector)


@compiled
def has_room(work: Workspace) -> bool:
    return bool(work.eta_start[work.counts[ETAS]] + work.counts[ROWS] <= len(work.eta_row))


@compiled
def add_eta(work: Workspace, pivot_row: int, vector: Any) -> None:
    """`vector` is the entering column, multiplied by the inverse so far."""
    eta = work.counts[ETAS]
    end = int(work.eta_start[eta])
    for row in range(work.counts[ROWS]):
        if abs(vector[row]) > TINY and row != pivot_row:
            work.eta_row[end], work.eta_value[end] = row, vector[row]
            end += 1
    work.eta_pivot_row[eta], work.eta_pivot[eta], work.eta_start[eta + 1] = pivot_row, 1 / vector[pivot_row], end
    work.counts[ETAS] = eta + 1


@compiled
def _add_plain_eta(work: Workspace, column: int, pivot_row: int) -> None:
    """For a column that no earlier eta changes."""
    eta = work.counts[ETAS]
    end = int(work.eta_start[eta])
    for entry in range(work.column_start[column], work.column_start[column + 1]):
        if work.column_row[entry] == pivot_row:
            work.eta_pivot[eta] = 1 / work.column_value[entry]
        else:
            work.eta_row[end], work.eta_value[end] = work.column_row[entry], work.column_value[entry]
            end += 1
    work.eta_pivot_row[eta], work.eta_start[eta + 1] = pivot_row, end
    work.counts[ETAS] = eta + 1


@compiled
def factorise(work: Workspace) -> None:
    """Make a basis of the variables that are marked basic, which may be too many, too few or dependent.

    Any that finds no pivot leaves, and any row that has none gets its slack. So a basis of another window will do.
    """
    columns, rows = work.counts[COLUMNS], work.counts[ROWS]
    work.counts[ETAS] = work.counts[UPDATES] = 0
    for row in range(rows):
        work.basic[row], work.weight[row] = columns + row, 1.0
        work.left[columns + row] = DONE if work.status[columns + row] == BASIC else 0
    set_aside = _set_aside_single_columns(work)
    _pivot_single_rows(work)
    _pivot_the_rest(work)
    for place in range(set_aside - 1, -1, -1):
        _add_plain_eta(work, work.basic[work.listed[place]], work.listed[place])
    for row in range(rows):
        work.status[work.basic[row]] = BASIC


@compiled
def _set_aside_single_columns(work: Workspace) -> int:
    """Give each column that has one open row that row. `listed` then holds those rows, whose etas come last."""
    columns, left, queued, set_aside = work.counts[COLUMNS], work.left, 0, 0
    for column in range(columns):
        left[column] = DONE
        if work.status[column] == BASIC:
            work.status[column], left[column] = AT_LOWER, 0
            for entry in range(work.column_start[column], work.column_start[column + 1]):
                left[column] += left[columns + work.column_row[entry]] != DONE
            if left[column] == 1:
                work.queue[queued] = column
                queued += 1
    while queued:
        queued -= 1
        column = work.queue[queued]
        for entry in range(work.column_start[column], work.column_start[column + 1]):
            row = work.column_row[entry]
            if left[columns + row] != DONE and abs(work.column_value[entry]) > LEAST_PIVOT:
                left[column] = left[columns + row] = DONE
                work.basic[row], work.listed[set_aside] = column, row
                set_aside += 1
                for other in range(work.row_start[row], work.row_start[row + 1]):
                    if left[work.row_column[other]] > 0:
                        left[work.row_column[other]] -= 1
                        if left[work.row_column[other]] == 1:
                            work.queue[queued] = work.row_column[other]
                            queued += 1
    return set_aside


@compiled
def _pivot_single_rows(work: Workspace) -> None:
    """Give each row that has one open column to that column."""
    columns, left, queued = work.counts[COLUMNS], work.left, 0
    for row in range(work.counts[ROWS]):
        if left[columns + row] != DONE:
            for entry in range(work.row_start[row], work.row_start[row + 1]):
                left[columns + row] += left[work.row_column[entry]] > 0
            if left[columns + row] == 1:
                work.queue[queued] = row
                queued += 1
    while queued:
        queued -= 1
        row = work.queue[queued]
        for entry in range(work.row_start[row], work.row_start[row + 1]):
            column = work.row_column[entry]
            if left[column] > 0 and abs(work.row_value[entry]) > LEAST_PIVOT:
                left[column] = left[columns + row] = DONE
                work.basic[row] = column
                _add_plain_eta(work, column, row)
                for other in range(work.column_start[column], work.column_start[column + 1]):
                    if left[columns + work.column_row[other]] > 0:
                        left[columns + work.column_row[other]] -= 1
                        if left[columns + work.column_row[other]] == 1:
                            work.queue[queued] = work.column_row[other]
                            queued += 1


@compiled
def _pivot_the_rest(work: Workspace) -> None:
    """By Gauss and Jordan's elimination, each column on its largest open entry."""
    columns, vector = work.counts[COLUMNS], work.by_row
    for column in range(columns):
        room = work.eta_start[work.counts[ETAS]] + work.counts[ROWS] + len(work.row_value) <= len(work.eta_row)
        if work.left[column] > 0 and room:
            transformed_column(work, column, vector)
            best, largest = -1, 100 * LEAST_PIVOT
            for row in range(work.counts[ROWS]):
                if work.left[columns + row] != DONE and abs(vector[row]) > largest:
                    best, largest = row, abs(vector[row])
            if best >= 0:
                work.left[columns + best], work.basic[best] = DONE, column
                add_eta(work, best, vector)
