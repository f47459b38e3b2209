"""Array types and the few helpers that every step uses.

Arrays in a running simulation are replaced, never changed in place, so messages, records and forks can share them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Power below this is rounding, not a flow.
TINY_KW = 1e-9
# Power below this may be a solver's tolerance, and is not worth a word.
NOTICEABLE_KW = 1e-6


def clip(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`np.clip` without its overhead, which dominates on short rows. `high` wins where the bounds cross."""
    return np.minimum(np.maximum(values, low), high)


def positive(values: Floats) -> Floats:
    """`np.maximum(values, 0)`, which takes three times as long with a number as with a line of zeros."""
    return np.maximum(values, _zeros(values.shape[-1]))


@lru_cache(maxsize=64)
def _zeros(length: int) -> Floats:
    return np.zeros(length)


def some(values: NDArray[Any]) -> bool:
    """`values.any()`, several times faster on short rows."""
    return bool(values.item() if values.size == 1 else np.count_nonzero(values))


def column(by_row: Floats, rows: Ints) -> Any:
    """Some rows' entries as a column, or as one float if they are all the same, which spares work on each row."""
    entries = by_row[rows]
    return entries[:, None] if some(entries != entries[0]) else entries.item(0)


def of_rows(by_row: Floats, row: int | Ints) -> Any:
    return column(by_row, row) if isinstance(row, np.ndarray) else by_row.item(row)


def share(part: Floats, whole: Floats) -> Floats:
    """`part / whole` for a part of a non-negative whole; 0 where both are 0."""
    return part / np.maximum(whole, 1e-200)


def total(parts: Sequence[Floats], zero: Floats) -> Floats:
    """The sum of some arrays, or `zero` if there are none."""
    return sum(parts[1:], parts[0]) if parts else zero


def level_off(wanted: Floats, budget: float) -> Floats:
    """Share a budget fairly: each row gets what it wants, up to one level that is the same for all."""
    if budget >= wanted.sum():
        return wanted
    ordered = np.sort(wanted)
    spent_below = np.cumsum(ordered) - ordered
    levels = (max(budget, 0.0) - spent_below) / np.arange(len(ordered), 0, -1)
    return np.asarray(np.minimum(wanted, levels.max()))


def freeze(value: object) -> None:
    """Make every array in some containers and dataclasses read-only, before a user's code sees them."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            freeze(part)
    elif fields := getattr(value, "__dataclass_fields__", None):
        freeze(getattr(value, "__dict__", None) or [getattr(value, name) for name in fields])


class Shared:
    """A base for objects that never change once built, so that copies of a run can share them."""

    __slots__ = ()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self
