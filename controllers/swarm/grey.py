"""Grey relational analysis: Yuan, Liu and Bucknall's Eqs 41 to 45, with the distance taken as a magnitude.

    D = |value - best| / |worst - best|        gamma = resolution / (D + resolution)        grade = mean of gamma

This is their Eq. 44, as the least D over a set is always 0 and the greatest is 1.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...environment.arrays import Floats

RESOLUTION = 0.5
# A criterion whose values differ by less than this share is the same for all: the rest is rounding.
SAME = 1e-9


def grey_grades(table: ArrayLike, maximise: Sequence[bool], weights: ArrayLike | None = None) -> Floats:
    """The grade of each line of a table that has a column for each criterion. The best in every column gets 1."""
    costs = (np.asarray(table, np.float64) * np.where(maximise, -1.0, 1.0)).T
    away = distances(costs, costs.min(axis=1, keepdims=True), costs.max(axis=1, keepdims=True))
    return grades(away, np.ones(len(costs)) if weights is None else np.asarray(weights, np.float64))


def distances(costs: Floats, best: Floats, worst: Floats) -> Floats:
    """From 0 at the lowest cost to 1 at the highest."""
    span = worst - best
    return (costs - best) / np.where(span > SAME * np.maximum(np.abs(best), np.abs(worst)), span, np.inf)


def grades(away: Floats, weights: Floats) -> Floats:
    """The weighted mean of gamma over the first axis, which holds the criteria."""
    return np.asarray(np.einsum("c,c...->...", weights / weights.sum(), RESOLUTION / (away + RESOLUTION)))
