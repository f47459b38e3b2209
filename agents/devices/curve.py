"""A non-linear model as fine tables, which can be read quickly, both ways, for rows of different ages."""

from collections.abc import Callable

import numpy as np

from ...environment.arrays import Floats, Shared
from ..physics.part_load import PartLoad

LOADS = 257
AGES = 128  # a unit's curve moves on each time that it has run this share of its life
_APART = 1000.0  # each age's table lies this far beyond the last, so that one interpolation serves them all


class Curve(Shared):
    """Output, input and recoverable heat, each for one kW of the new unit's rated output.

    Under `min_load` the tables run straight to zero. No unit runs there, but a rule may look there on its way.
    """

    def __init__(self, model: Callable[[Floats, Floats], PartLoad], min_load: float, ages: bool) -> None:
        new = model(np.array([min_load, 1.0]), np.zeros(1))
        self.life_hours, self.ages = new.life_hours, ages
        self.output_per_rating = float(new.output[1])
        self.min_output = float(new.output[0]) / self.output_per_rating
        hours = np.arange(AGES if ages else 1, dtype=np.float64)[:, None] * (new.life_hours / AGES)
        top = model(np.ones(1), hours).available
        low = np.minimum(min_load, top)
        points = model(low + (top - low) * np.linspace(0, 1, LOADS), hours)
        shift = np.arange(len(hours))[:, None] * _APART + np.arange(LOADS + 1) * 1e-10  # strictly rising
        flows = {"output": points.output, "input": points.input, "heat": points.heat}
        from_zero = {key: np.pad(values, ((0, 0), (1, 0))) for key, values in flows.items()}
        rising = {key: np.maximum.accumulate(table, axis=1) for key, table in from_zero.items()}
        self._tables = {key: table / self.output_per_rating for key, table in rising.items()}
        self._keys = {key: (table + shift).ravel() for key, table in self._tables.items()}

    def level(self, age_hours: Floats) -> Floats:
        """The number of the table that serves each age."""
        if not self.ages:
            return np.zeros(age_hours.shape)
        return np.minimum(age_hours // (self.life_hours / AGES), AGES - 1)

    def most(self, key: str, level: Floats) -> Floats:
        """`output`, `input` or `heat` at full load."""
        return np.asarray(self._tables[key][level.astype(np.intp), -1])

    def read(self, wanted: str, known: str, values: Floats, level: Floats) -> Floats:
        """One quantity where another has some values, which are cut off at full load."""
        places = values
        if self.ages:
            places = np.minimum(values, self.most(known, level) + LOADS * 1e-10) + level * _APART
        return np.asarray(np.interp(places, self._keys[known], self._tables[wanted].ravel()))
