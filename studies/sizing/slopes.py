"""How a program changes with each size, found by writing it down at several sizes.

So sizing needs no formulation of its own, and whatever limits a device has in dispatch it has here too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import InputError, refuse
from ...scenarios.sizes import Sizes
from .tables import Tables

_LIMITS = ("lower", "upper", "row_lower", "row_upper")
ROUNDING = 1e-9
TOLERANCE = 1e-6


class Slope(NamedTuple):
    """The places in one table that change with one size, and their change for one more of it."""

    places: Ints
    values: Floats


def not_linear(path: str) -> InputError:
    cause = "milp cannot choose this, as the plant is not linear in it"
    return refuse(path, cause, "Use --method ga, or give a number")


def probes(sizes: Sizes) -> Floats:
    """The designs at which the program is written down, one on each line.

    The largest comes first. Each size is then taken half way down, and nearly to its least. The last lowers all sizes.
    """
    count, span = len(sizes.free), sizes.high - sizes.low
    downs = [np.eye(count)[index] * share for index in range(count) for share in (0.5, 0.99)]
    return np.asarray(sizes.high - span * np.array([np.zeros(count), *downs, np.linspace(0.3, 0.8, count)]))


def find_slopes(
    sizes: Sizes, tables_of: Callable[[int], Tables], largest: Tables, whole: Flags
) -> list[dict[str, Slope]]:
    """`tables_of` takes a line of `probes`. A size may multiply a constant, or a `whole` column, which is 0 or 1."""
    steps = probes(sizes) - sizes.high
    base = largest.numbers
    slopes: list[dict[str, Slope]] = []

    def changes(line: int, path: str) -> dict[str, Floats]:
        found = tables_of(line)
        if not np.array_equal(found.rows, largest.rows) or not np.array_equal(found.columns, largest.columns):
            raise not_linear(path)
        with np.errstate(invalid="ignore"):
            return {key: np.where(each == base[key], 0.0, each - base[key]) for key, each in found.numbers.items()}

    def verify(line: int, path: str) -> None:
        for key, change in changes(line, path).items():
            for step, own in zip(steps[line], slopes, strict=False):
                change[own[key].places] -= step * own[key].values
            if not (np.abs(change) <= TOLERANCE * (1 + np.abs(np.nan_to_num(base[key], posinf=0, neginf=0)))).all():
                raise not_linear(path)

    for index, path in enumerate(sizes.free):
        step = steps[1 + 2 * index, index] or 1.0
        slopes.append({})
        for key, change in changes(1 + 2 * index, path).items():
            places = np.flatnonzero(np.abs(change) > ROUNDING * np.abs(base[key]))
            slopes[-1][key] = Slope(places, change[places] / step)
        multiplied = [largest.columns[slopes[-1]["entries"].places]]
        multiplied += [slopes[-1][key].places for key in ("money", "co2", "misses")]
        if not whole[np.concatenate(multiplied)].all():
            raise not_linear(path)
        verify(2 + 2 * index, path)
    verify(len(steps) - 1, " and ".join(sizes.free))
    # A limit that hardly moves is a margin for rounding, which stays as it is at the largest size.
    for own in slopes:
        for key in _LIMITS:
            kept = np.abs(own[key].values) >= 1e-7
            own[key] = Slope(own[key].places[kept], own[key].values[kept])
    return slopes
