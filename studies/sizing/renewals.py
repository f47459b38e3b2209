"""The annuity that the sizing program adds for a device that use wears out before its lifetime is up.

For a device of price P that uses up w lives a year, the addition is P f(w). On a straight piece of f it is
a P + b P w, and P w, the worth that is worn away in a year, is linear in the plan.
"""

from itertools import pairwise
from math import inf

import numpy as np

from ...analysis.assets import Asset
from ...analysis.economics import YEAR_HOURS
from ...environment.arrays import Floats, Ints
from ...scenarios.build.blueprint import Blueprint
from .joint import JointProgram

MOST_LIVES_PER_YEAR = 50


class Renewals:
    """`probed` has a row for each of the `probes`.

    A battery is `nonlinear` if its price for each kWh moves with the sizes, as when its power is sized apart.
    """

    def __init__(self, joint: JointProgram, probed: Blueprint) -> None:
        self._joint = joint
        self.assets = {name: asset for name, asset in probed.capital.items() if _may_wear_out(asset)}
        wear_costs = {name: asset.prices * asset.wear_per_kwh for name, asset in self.assets.items()}
        self.nonlinear = [name for name, costs in wear_costs.items() if not np.allclose(costs, costs[0], 1e-7, 0)]
        self._additions: dict[str, int] = {}

    def _use(self, asset: Asset) -> tuple[Ints, Floats]:
        """The columns and factors of a year's running hours, or of a year's kWh in and out."""
        columns, factors = [], []
        for block in self._joint.blocks:
            if asset.wear_per_hour:
                terms = [(block.program.committed_units[asset.device].on, 1.0, 0)]
            else:
                terms = block.program.flows["electricity"][asset.device]  # type: ignore[assignment]
            for variable, factor, _ in terms:
                columns.append(block.columns(variable))
                factors.append(np.abs(factor) * block.yearly_hours)
        return np.concatenate(columns), np.concatenate(factors)

    def _add_worn_worth(self, asset: Asset, about: Asset) -> int:
        """A column that equals P w."""
        joint = self._joint
        columns, factors = self._use(asset)
        worn = joint.add_columns(0.0, np.array([inf])).item()
        row = joint.add_rows(1, [(worn, -1.0)], 0.0, 0.0)
        if not asset.wear_per_hour:
            wear_cost_per_kwh = about.prices[0] * about.wear_per_kwh[0] or asset.prices[0] * asset.wear_per_kwh[0]
            joint.add_entries(row, columns, factors * wear_cost_per_kwh)
            return int(worn)
        fixed_price, size_prices = joint.linear_in_sizes(asset.prices)
        joint.add_entries(row, columns, factors * asset.wear_per_hour * fixed_price)
        for size, price in zip(joint.size_columns.tolist(), size_prices.tolist(), strict=True):
            if price:
                joint.add_entries(row, joint.products(columns, size), factors * asset.wear_per_hour * price)
        return int(worn)

    def add_to_cost(self, about: Blueprint) -> None:
        """A battery's price for each kWh is that in the first row of `about`."""
        joint = self._joint
        for name, asset in self.assets.items():
            worn = self._add_worn_worth(asset, about.capital[name])
            fixed_price, size_prices = joint.linear_in_sizes(asset.prices)
            addition = self._additions[name] = joint.add_columns(0.0, np.array([inf])).item()
            for intercept, slope in _pieces(asset):
                row = joint.add_rows(1, [(addition, 1.0), (worn, -slope)], lower=intercept * fixed_price)
                joint.add_entries(row, joint.size_columns, -intercept * size_prices)
            joint.count("money", addition, 1.0)
            joint.count("annuity", addition, 1.0)

    def error(self, values: Floats, design: Blueprint) -> float:
        """By how much the straight pieces overstate the annuities of a design, under the plan in `values`."""
        error = 0.0
        for name, addition in self._additions.items():
            asset = design.capital[name]
            columns, factors = self._use(self.assets[name])
            wear_per_year = (asset.wear_per_hour + asset.wear_per_kwh) * float(values[columns] @ factors)
            error += values.item(addition) - (asset.annuities(wear_per_year) - asset.annuities()).item()
        return error


def _may_wear_out(asset: Asset) -> bool:
    """The homes' plant is not planned here, and some stacks outlast their lifetime even if they never stop."""
    if asset.site or not asset.wears:
        return False
    return not asset.wear_per_hour or asset.wear_per_hour * YEAR_HOURS * asset.lifetime_years.item(0) > 1


def _pieces(asset: Asset) -> list[tuple[float, float]]:
    """The intercept and slope of each piece of the convex hull of f, drawn where whole lives fill the project."""
    lifetime_years = asset.lifetime_years.item(0)
    years = asset.project_years or lifetime_years
    lives = np.union1d(np.arange(1, 9), np.geomspace(9, 9 + MOST_LIVES_PER_YEAR * years, 16).round())
    unworn = asset.annuity_share(lifetime_years, 0.0)
    hull = [(1 / lifetime_years, 0.0)]
    for wear in (lives / years).tolist():
        if wear * lifetime_years > 1 + 1e-9:
            point = wear, asset.annuity_share(lifetime_years, wear) - unworn
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-2], point) - 1e-9:
                hull.pop()
            hull.append(point)
    return [(left[1] - left[0] * _slope(left, right), _slope(left, right)) for left, right in pairwise(hull)]


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
