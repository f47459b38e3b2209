"""Quantities that change over time. They belong to the plant: a controller sees them only through a forecast."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from .arrays import Flags, Floats, Ints, Shared, column, total
from .timeline import Interval

Values = Mapping[str, Floats]


class Series(Protocol):
    """A value for each step and row."""

    constant: bool

    def at(self, step: int) -> Floats:
        """One value a row."""

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        """One row's values in some steps. For several rows it has a line for each, or one that all share."""

    def summed(self) -> Floats:
        """The sum over rows in every step."""


class ScaledSeries(Shared):
    """One shape over time and a scale for each row, so that memory does not grow with rows times steps."""

    def __init__(self, shape: Floats, scale: Floats) -> None:
        self.shape, self.scale = shape, scale
        self.constant = bool(shape.strides == (0,) or np.all(shape == shape[0]))
        # A site of one row looks its values up, which is cheaper than multiplying in each step.
        self._table = (shape * scale[0])[:, None] if len(scale) == 1 and not self.constant else None

    @classmethod
    def steady(cls, values: Floats, steps: int) -> "ScaledSeries":
        return cls(np.broadcast_to(1.0, steps), values)

    def at(self, step: int) -> Floats:
        return np.asarray(self.shape[step] * self.scale if self._table is None else self._table[step])

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        if not isinstance(row, np.ndarray):
            return np.asarray(self.shape[steps] * self.scale[row])
        return np.asarray(self.shape[steps] * column(self.scale, row))

    def summed(self) -> Floats:
        return self.shape * float(self.scale.sum())


class MixedSeries(Shared):
    """A few shapes over time, which each row mixes by its own weights: shapes are steps by k, weights k by rows."""

    constant = False

    def __init__(self, shapes: Floats, weights: Floats) -> None:
        self.shapes, self.weights = shapes, weights

    def at(self, step: int) -> Floats:
        return np.asarray(self.shapes[step] @ self.weights)

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        if not isinstance(row, np.ndarray):
            return self.shapes[steps] @ self.weights[:, row]
        # A product of matrices would round a row's values by how many rows there are.
        parts = [
            shape * column(weights, row) for shape, weights in zip(self.shapes[steps].T, self.weights, strict=True)
        ]
        return total(parts, parts[0])

    def summed(self) -> Floats:
        return np.asarray(self.shapes @ self.weights.sum(axis=1))


class ClassSeries(Shared):
    """A shape over time for each class of rows: `shapes` are steps by classes, and `classes` has each row's."""

    constant = False

    def __init__(self, shapes: Floats, classes: Ints) -> None:
        self.shapes, self.classes = shapes, classes

    def at(self, step: int) -> Floats:
        return np.asarray(self.shapes[step][self.classes])

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        return np.asarray(self.shapes[steps].T[self.classes[row]])

    def summed(self) -> Floats:
        return np.asarray(self.shapes @ np.bincount(self.classes, minlength=self.shapes.shape[1]))


class PatchedSeries(Shared):
    """One series in most rows, and another in some `rows`."""

    def __init__(self, base: Series, patch: Series, rows: Flags) -> None:
        self.base, self.patch, self.rows = base, patch, rows
        self.constant = base.constant and patch.constant

    def at(self, step: int) -> Floats:
        return np.where(self.rows, self.patch.at(step), self.base.at(step))

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        if isinstance(row, np.ndarray):
            return np.where(self.rows[row, None], self.patch.over(steps, row), self.base.over(steps, row))
        return (self.patch if self.rows[row] else self.base).over(steps, row)

    def summed(self) -> Floats:
        sums = self.base.summed()
        steps = np.arange(len(sums))
        for row in np.flatnonzero(self.rows).tolist():
            sums = sums + self.patch.over(steps, row) - self.base.over(steps, row)
        return sums


class Feed(Shared):
    """Everything from outside that one device depends on, by scenario key."""

    def __init__(self, series: Mapping[str, Series]) -> None:
        self.series = dict(series)
        self._steady = {key: each.at(0) for key, each in series.items() if each.constant}
        self._changing = [(key, each) for key, each in series.items() if not each.constant]

    def read(self, interval: Interval, state: Values) -> dict[str, Floats]:
        values = self._steady.copy()
        for key, each in self._changing:
            values[key] = each.at(interval.step)
        return values
