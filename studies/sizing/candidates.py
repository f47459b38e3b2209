"""Candidate designs as the rows of one site, what they cost to own, and the limits that their sizes share."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Floats
from ...environment.errors import InputError, refuse, suggest
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.build.stages import with_top_rows
from ...scenarios.dotted import changed
from ...scenarios.scenario import Scenario
from ...scenarios.schema.amounts import Amount
from ...scenarios.schema.sizing import LimitKeys
from ...scenarios.sizes import Sizes, short_name

# Keys that the rows of one site cannot differ in, or only roughly.
_SHARED = ("lifetime_years", "tilt_deg", "azimuth_deg", "min_load", "kwh_per_km", "km_per_year")


def unfit_for_rows(blueprint: Blueprint) -> list[str]:
    """The open sizes that need a scenario of their own for each value."""

    def fits(section: str, device: str = "", key: str = "", *deeper: str) -> bool:
        if section != "devices" or deeper or key in _SHARED:
            return False
        fields = type(blueprint.drafts[""].keys[device]).model_fields  # type: ignore[union-attr]
        return any(isinstance(each, Amount) for each in fields[key].metadata)

    return [path for path in blueprint.sizes.paths if not fits(*path.split("."))]


def as_rows(scenario: Scenario, designs: Floats) -> Blueprint:
    """The top-level site alone, with a row for each design."""
    largest = scenario.blueprint
    keys = changed({"devices": scenario.to_dict().get("devices", {})}, largest.sizes.changes(designs))
    try:
        return with_top_rows(largest, keys["devices"], len(designs), scenario.allow_plugins)
    except InputError as error:
        raise largest.locate(error) from None


def ownership(blueprint: Blueprint, wear_per_year: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """For each row of the top-level site, the annuities and the fixed yearly upkeep of all the plant."""
    annuity = upkeep = blueprint.sites[-1].zero
    for name, asset in blueprint.capital.items():
        annuities, prices = asset.annuities(wear_per_year.get(name, 0.0)), asset.prices
        if asset.site:  # its rows are homes, and not designs
            annuities, prices = annuities.sum(keepdims=True), prices.sum(keepdims=True)
        annuity, upkeep = annuity + annuities, upkeep + prices * asset.upkeep_share_per_year
    return annuity, upkeep


class Limits(NamedTuple):
    """`lower <= factors @ design <= upper`, with a line for each limit."""

    factors: Floats
    lower: Floats
    upper: Floats

    def excess(self, designs: Floats) -> Floats:
        """How far each design lies outside the limits, as a share of them. 0 for one that keeps them."""
        sums = designs @ self.factors.T
        beyond = np.maximum(sums - self.upper, self.lower - sums) / (1 + np.abs(np.clip(sums, self.lower, self.upper)))
        return np.asarray(np.maximum(beyond - 1e-7, 0).sum(axis=-1))


def shared_limits(sizes: Sizes, keys: Mapping[str, LimitKeys]) -> Limits:
    paths = {short_name(path): path for path in sizes.paths}
    factors = np.zeros((len(keys), len(sizes.free)))
    lower = np.array([-inf if limit.at_least is None else limit.at_least for limit in keys.values()])
    upper = np.array([inf if limit.at_most is None else limit.at_most for limit in keys.values()])
    for line, (name, limit) in enumerate(keys.items()):
        for size, factor in limit.sum.items():
            if size not in paths:
                raise refuse(f"limits.{name}.sum", f"'{size}' is not an open size", suggest(size, paths))
            factors[line] += factor * sizes.factors(paths[size])
        ends = factors[line] * np.array([sizes.low, sizes.high])
        least, most = ends.min(axis=0).sum(), ends.max(axis=0).sum()
        if max(least, lower[line]) > min(most, upper[line]):
            cause = f"no design can keep it, as the sum lies from {least:g} to {most:g}"
            raise refuse(f"limits.{name}", cause, "Loosen it, or widen the ranges of its sizes")
    return Limits(factors, lower, upper)
