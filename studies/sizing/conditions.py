"""What a design is tried against: typical days, the bounds of a forecast, and the plant's age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...agents.devices.curved import CurvedConverter
from ...agents.devices.store import Store
from ...agents.physics.ageing import battery_capacity_share
from ...controllers.forecasts.predictors import BASE_LOAD, STAYS, Future, Input, Question
from ...controllers.rules.follow import FollowLoad
from ...environment.arrays import Floats, Ints, Shared
from ...environment.series import Feed, MixedSeries, Series, Values
from ...environment.site import Site
from ...environment.timeline import HOUR_S
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.build.controllers import ControllerSpec
from ...scenarios.build.forecasts import attach_forecasts
from ...scenarios.schema.controllers import ControllerKeys
from .days import Period


class _Blended(Shared):
    """A series in which each typical day has the mean of the days that it stands for."""

    constant = False

    def __init__(self, series: Series, periods: Sequence[Period]) -> None:
        self._series = series
        self._means = {
            each.first + step: np.mean([series.at(first + step) for first in each.members], axis=0)
            for each in periods
            for step in range(each.steps)
        }

    def at(self, step: int) -> Floats:
        return self._means[step] if step in self._means else self._series.at(step)

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        return np.array([self.at(step)[row] for step in steps.tolist()]).T

    def summed(self) -> Floats:
        sums = np.array(self._series.summed())
        sums[list(self._means)] = [values.sum() for values in self._means.values()]
        return sums


def with_series(blueprint: Blueprint, changed: Mapping[str, Mapping[Input, Series]]) -> Blueprint:
    """The same plant with some inputs replaced, by site."""
    drafts = {}
    for name, draft in blueprint.drafts.items():
        feeds = dict(draft.feeds)
        for (device, key), series in changed.get(name, {}).items():
            feeds[device] = Feed(feeds[device].series | {key: series})
        drafts[name] = replace(draft, feeds=feeds)
    return replace(blueprint, drafts=drafts, sites=[draft.site() for draft in drafts.values()])


@dataclass(frozen=True)
class Conditions:
    """`forecast` holds the keys of the bounds, or None for the true series.

    `reserves_kwh` is the energy that the controllers keep in each store, by its name in results.
    """

    periods: Sequence[Period]
    on_days: bool
    cyclic: bool
    forecast: Any
    age_hours: float
    reserves_kwh: Mapping[str, float] = field(default_factory=dict)

    def apply(self, blueprint: Blueprint, about: Blueprint | None = None) -> Blueprint:
        """Which bound is the worse depends on the sizes. With `about`, it is chosen for that one design."""
        if self.forecast is not None:
            blueprint = with_series(blueprint, {"": self._bounds(about or blueprint, blueprint.sites[-1].rows)})
        if not (means := [period for period in self.periods if len(period.members) > 1]):
            return blueprint
        blended = {
            site.name: {
                (device, key): _Blended(series, means)
                for device, feed in site.feeds.items()
                for key, series in feed.series.items()
                if not series.constant
            }
            for site in blueprint.sites
        }
        return with_series(blueprint, blended)

    def _bounds(self, blueprint: Blueprint, rows: int) -> dict[Input, Series]:
        draft, keys = blueprint.drafts[""], ControllerKeys.model_construct(kind="sizing", forecast=self.forecast)
        asker = ControllerSpec("sizing", keys, FollowLoad("fel"), {}, place="sizing")
        attach_forecasts(replace(draft, controllers=[asker]))
        future = Future(blueprint.timeline, draft.feeds, {}, lambda: draft.resolver.steady(0))
        steps, own_rows, bounds = np.arange(blueprint.timeline.steps), draft.resolver.rows, {}
        for (device, key), predictor in asker.predictors.items():
            if (device, key) != BASE_LOAD and key != STAYS:
                questions = (Question(future, steps, -1, row) for row in range(own_rows))
                table = np.array([predictor.values(device, key, asked) for asked in questions]).T
                if np.isfinite(table).all():
                    bounds[device, key] = MixedSeries(table, np.eye(rows) if own_rows == rows else np.ones((1, rows)))
        return dict(bounds)

    def states(self, blueprint: Blueprint, site: Site, period: Period) -> dict[str, Values]:
        """The state at a period's start. As in Li et al., a stack has run all the time; a battery has cycled daily."""
        timeline, states = blueprint.timeline, site.initial_states()
        hours = self.age_hours + (timeline.edges_s.item(period.first) - timeline.start_s) / HOUR_S
        for name, device in site.devices.items():
            if isinstance(device, CurvedConverter) and device.curve.ages:
                states[name] = {**states[name], "age_hours": site.zero + hours % device.curve.life_hours}
            elif isinstance(device, Store) and device.life_cycles is not None and device.end_of_life_share is not None:
                cycles = hours / 24 % device.life_cycles
                health = battery_capacity_share(cycles, device.life_cycles, device.end_of_life_share)
                states[name] = {"energy_kwh": states[name]["energy_kwh"] * health, "cycles": cycles, "health": health}
        return states
