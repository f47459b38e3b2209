"""Choosing among alternatives, after Jing et al. `costs` has a line for each, and less is better in every column."""

import numpy as np

from ..controllers.swarm.grey import distances
from ..environment.arrays import Flags, Floats

# Saaty's mean consistency index of random matrices, by their size from 1.
RANDOM_INDEX = (0.0, 0.0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49)
MOST_INCONSISTENT = 0.1


def normalised(costs: Floats) -> Floats:
    """Eq 32: from 0 at a column's best to 1 at its worst. A column that is constant is 0."""
    return distances(costs, costs.min(axis=0), costs.max(axis=0))


def non_dominated(costs: Floats) -> Flags:
    """The lines that no other equals in every column and beats in one."""
    scaled = normalised(costs).round(12)  # a difference in rounding beats nothing
    return np.array([not ((scaled <= line).all(axis=1) & (scaled < line).any(axis=1)).any() for line in scaled])


def linmap(costs: Floats, weights: Floats | float = 1.0) -> Floats:
    """Eq 25: the distance from the ideal point. The least is best."""
    return np.asarray(np.linalg.norm(normalised(costs) * weights, axis=1))


def deviation_index(values: Floats) -> Floats:
    """Eq 34, on the values as they are given: 0 at the ideal point and 1 at the nadir."""
    near, far = (np.linalg.norm(values - point, axis=1) for point in (values.min(axis=0), values.max(axis=0)))
    return np.asarray(near / np.where(near + far > 0, near + far, 1.0))


def topsis(costs: Floats, weights: Floats | float = 1.0) -> Floats:
    """Eqs 26 and 27: how far a line is from the nadir, as a share of both distances. The greatest is best."""
    return 1 - deviation_index(normalised(costs) * weights)


def shannon(costs: Floats) -> tuple[Floats, Floats]:
    """Eqs 28 to 31: each line's score, of which the least is best, and each column's weight."""
    scaled = normalised(costs)
    varies = scaled.any(axis=0)
    if not varies.any():
        return np.zeros(len(costs)), np.full(costs.shape[1], 1 / costs.shape[1])
    shares = scaled / np.where(varies, scaled.sum(axis=0), 1.0)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1.0))).sum(axis=0) / np.log(len(costs))
    weights = (1 - entropy) * varies
    return shares @ weights / weights.sum(), weights / weights.sum()


def ahp(matrix: Floats) -> tuple[Floats, float, float]:
    """Eqs 36 to 39: the weights, the largest eigenvalue and the consistency ratio.

    `matrix[i, j]` is how many times more criterion i matters than j.
    """
    size, largest = len(matrix), float(np.linalg.eigvals(matrix).real.max())
    ratio = max(largest - size, 0) / (size - 1) / RANDOM_INDEX[size - 1] if size > 2 else 0.0
    return (matrix / matrix.sum(axis=0)).mean(axis=1), largest, ratio
