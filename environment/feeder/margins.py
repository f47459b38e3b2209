"""How far a feeder is from its limits, and the search for the highest level of something that keeps it within them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .power_flow import FeederModel

HALVINGS = 12  # a level is then found to a four-thousandth of its range
SAFETY = 1e-6  # of a limit, so that a solver's tolerance does not pass it


class NetworkLimits(NamedTuple):
    min_voltage_pu: float
    max_voltage_pu: float
    max_loading: float

    def excess(self, model: FeederModel, draws_kw: Floats) -> Floats:
        """By case, how far each bus, section and transformer is beyond its limit. It is NaN with no solution."""
        flows = model.solve(draws_kw)
        voltages = np.c_[self.min_voltage_pu - flows.min_voltage_pu, flows.max_voltage_pu - self.max_voltage_pu]
        loadings = np.c_[np.nan_to_num(flows.section_current_a / model.section_max_a), flows.transformer_loading]
        return np.asarray(np.c_[voltages, loadings - self.max_loading] + SAFETY)


def highest_level(excess_at: Callable[[Ints, Floats], Floats], tops: Floats) -> Floats:
    """For each case, the highest level up to its top that passes no limit, or infinity if the top passes none.

    `excess_at` takes some cases and a level for each. A limit that is passed even at 0 must be passed by no more.
    """
    levels, cases = np.full(len(tops), np.inf), np.arange(len(tops))
    at_top = excess_at(cases, tops)
    cases = cases[~_within(at_top, 0.0)]
    if not len(cases):
        return levels
    allowed = np.maximum(excess_at(cases, np.zeros(len(cases))), 0)
    binds = ~_within(at_top[cases], allowed)
    cases, allowed = cases[binds], allowed[binds]
    low, high = np.zeros(len(cases)), tops[cases]
    for _ in range(HALVINGS if len(cases) else 0):
        middle = (low + high) / 2
        fits = _within(excess_at(cases, middle), allowed)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    levels[cases] = low
    return levels


def _within(excess: Floats, allowed: Floats | float) -> Flags:
    return np.asarray((excess <= allowed + SAFETY / 100).all(axis=1))
