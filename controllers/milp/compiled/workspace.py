"""The arrays that the compiled solver works in. It allocates nothing, so it runs without Python's lock."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

AT_LOWER, AT_UPPER, BASIC = 0, 1, 2
SOLVED, INFEASIBLE, STUCK, NEEDS_SWITCHES = 0, 1, 2, 3
COLUMNS, ROWS, ETAS, UPDATES, PIVOTS = range(5)  # the places in `Workspace.counts`
MOST_UPDATES = 50  # pivots before the basis is factorised anew


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls. Counting references to its arrays would outlast its arithmetic."""
    options: Any = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, **options))


class Workspace(NamedTuple):
    """One program as A x + s = 0 with bounds on x and s. The slack of row i is variable `counts[COLUMNS] + i`.

    The inverse of the basis is a product of etas, each of which differs from the identity in one column.
    """

    counts: Any
    # The matrix, by column and by row.
    column_start: Any
    column_row: Any
    column_value: Any
    row_start: Any
    row_column: Any
    row_value: Any
    # For each variable.
    cost: Any
    lower: Any
    upper: Any
    value: Any
    reduced_cost: Any
    status: Any
    # For each row.
    basic: Any
    dual: Any
    weight: Any
    # The etas.
    eta_start: Any
    eta_pivot_row: Any
    eta_pivot: Any
    eta_row: Any
    eta_value: Any
    # Room for passing results. `alpha` is all zero between pivots.
    by_row: Any
    other_by_row: Any
    alpha: Any
    ratio: Any
    left: Any
    queue: Any
    listed: Any

    @classmethod
    def for_sizes(cls, columns: int, rows: int, entries: int) -> "Workspace":
        variables, etas, eta_entries = columns + rows + 1, rows + MOST_UPDATES + 2, entries + (MOST_UPDATES + 30) * rows
        whole = {"counts": 5, "column_start": columns + 2, "column_row": entries, "row_start": rows + 1}
        whole |= {"row_column": entries, "status": variables, "basic": rows, "eta_start": etas, "eta_pivot_row": etas}
        whole |= {"eta_row": eta_entries} | dict.fromkeys(("left", "queue", "listed"), variables)
        real = {"column_value": entries, "row_value": entries, "eta_pivot": etas, "eta_value": eta_entries}
        real |= dict.fromkeys(("cost", "lower", "upper", "value", "reduced_cost", "alpha", "ratio"), variables)
        real |= dict.fromkeys(("dual", "weight", "by_row", "other_by_row"), rows)
        # With unsigned indices, numba does not check each one for counting from the end.
        arrays: dict[str, Any] = {name: np.zeros(size, np.uint32) for name, size in whole.items()}
        arrays |= {name: np.zeros(whole[name], np.int64) for name in ("counts", "left")}
        return cls(**arrays, **{name: np.zeros(size) for name, size in real.items()})
