"""Typical days: a few days that stand for the whole run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...agents.devices.demand import Demand, Feeder
from ...analysis.economics import runs_per_year
from ...environment.arrays import Floats, Ints
from ...environment.errors import refuse
from ...environment.timeline import DAY_S, format_duration
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.schema.sizing import DaysKeys

PEAK_CARRIERS = ("electricity", "heat", "cooling")
_PARTS_OF_WEEK = ("weekday", "weekday", "weekday", "weekday", "weekday", "Saturday", "Sunday")


class Period(NamedTuple):
    """A typical day, or the whole run, which begins at the step `first`.

    Its series are the mean over the days that begin at the steps in `members`. It comes `weight` times a year, in
    `months`, which are counted from the run's first month.
    """

    name: str
    first: int
    steps: int
    members: tuple[int, ...]
    weight: float
    months: tuple[int, ...]


class _Calendar:
    """The run's whole local days. One that is cut short, or has a change of the clocks, is left out."""

    def __init__(self, blueprint: Blueprint) -> None:
        timeline = blueprint.timeline
        self.steps, midnights_s = DAY_S // timeline.step_s, timeline.midnights_s
        on_edge = np.isin(midnights_s, timeline.edges_s)
        whole = on_edge[:-1] & on_edge[1:] & (np.diff(midnights_s) == self.steps * timeline.step_s)
        if not whole.any():
            cause = f"the run has no whole day of {format_duration(timeline.step_s)} steps from midnight to midnight"
            raise refuse("days", cause, "Remove this to size on the whole run")
        self.starts_s, self.months = midnights_s[:-1][whole], timeline.month_of_day[whole]
        self.firsts: Ints = np.searchsorted(timeline.edges_s, self.starts_s)
        self.dates = timeline.stamps(self.starts_s)
        series = [each for site in blueprint.sites for feed in site.feeds.values() for each in feed.series.values()]
        self.shapes = [self.by_day(each.summed()) for each in series if not each.constant]
        self.loads_kw: dict[str, Floats] = {}
        for site in blueprint.sites:
            for name, feed in site.feeds.items():
                if isinstance(load := site.devices[name], Demand | Feeder):
                    load_kw = self.by_day(feed.series["power_kw"].summed())
                    self.loads_kw[load.carrier] = self.loads_kw.get(load.carrier, 0.0) + load_kw
        # Days are alike only if the same events hold throughout. One in which an event begins or ends is like no other.
        self.events: list[tuple[int, ...]] = []
        for start_s in self.starts_s.tolist():
            met = [(n, e) for n, e in enumerate(blueprint.events) if e.start_s < start_s + DAY_S and e.end_s > start_s]
            throughout = all(event.start_s <= start_s and event.end_s >= start_s + DAY_S for _, event in met)
            self.events.append(tuple(number for number, _ in met) if throughout else (-1, start_s))

    def by_day(self, values: Floats) -> Floats:
        return np.take(values, self.firsts[:, None] + np.arange(self.steps))

    def features(self) -> Floats:
        """A line for each day and step, and a column for each series that changes, from 0 to 1."""
        columns = [shape.ravel() for shape in self.shapes if np.isfinite(shape).all() and np.ptp(shape)]
        scaled = [(column - column.min()) / np.ptp(column) for column in columns]
        return np.array(scaled or [np.zeros(len(self.firsts) * self.steps)]).T

    def peak_days(self, days: Sequence[int], carriers: Sequence[str]) -> list[tuple[str, int]]:
        loads_kw = {carrier: self.loads_kw[carrier][days] for carrier in carriers if carrier in self.loads_kw}
        return [(carrier, days[int(kw.max(axis=1).argmax())]) for carrier, kw in loads_kw.items() if kw.max() > 0]


def typical_periods(blueprint: Blueprint, keys: DaysKeys | None) -> list[Period]:
    timeline = blueprint.timeline
    hours = float(timeline.hours.sum())
    if keys is None:
        months = tuple(np.unique(timeline.month_of_day).tolist())
        return [Period("the whole run", 0, timeline.steps, (0,), runs_per_year(hours), months)]
    calendar = _Calendar(blueprint)
    features = calendar.features().reshape(len(calendar.firsts), -1)
    per_day = runs_per_year(hours) * hours / 24 / len(calendar.firsts)
    periods = []
    for name, members, count, days in _peaks(calendar, keys) if keys.kind == "peaks" else _means(calendar, keys):
        own = features[members]
        distances = ((own - own.mean(axis=0)) ** 2).sum(axis=1)
        nearest = members[int(distances.round(9).argmin())]
        firsts, months = calendar.firsts[members].tolist(), np.unique(calendar.months[days]).tolist()
        first = calendar.firsts.item(nearest)
        periods.append(Period(name, first, calendar.steps, tuple(firsts), count * per_day, tuple(months)))
    return sorted(periods, key=lambda period: period.first)


# A name, the days whose mean it is, how many days it counts for, and which days it stands for.
_Group = tuple[str, list[int], float, list[int]]


def _seasons(calendar: _Calendar, keys: DaysKeys) -> list[str]:
    season_of = {month: name for name, months in keys.seasons.items() for month in months}
    return [season_of[month] for month in calendar.dates.month]


def _alike(calendar: _Calendar, names: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    groups = defaultdict(list)
    for day, kind in enumerate(zip(names, calendar.events, strict=True)):
        groups[kind].append(day)
    for (name, events), days in groups.items():
        yield f"{name}, in an event" if events else name, days


def _means(calendar: _Calendar, keys: DaysKeys) -> Iterator[_Group]:
    names = _seasons(calendar, keys) if keys.kind == "seasons" else _clusters(calendar, keys.count)
    if keys.split_week:
        names = [f"{name} {_PARTS_OF_WEEK[day]}" for name, day in zip(names, calendar.dates.dayofweek, strict=True)]
    if keys.keep_peaks:
        for carrier, day in calendar.peak_days(list(range(len(names))), sorted(calendar.loads_kw)):
            names[day] = f"{carrier} peak"
    for name, days in _alike(calendar, names):
        yield name, days, len(days), days


def _clusters(calendar: _Calendar, count: int) -> list[str]:
    features, labels = calendar.features(), range(len(calendar.firsts))
    if count >= len(labels):
        return [f"day {day + 1}" for day in labels]
    import tsam

    # Only the steps of a day matter to the clusters, so each is passed as an hour.
    table = pd.DataFrame(features, pd.date_range("2001-01-01", periods=len(features), freq="h")).rename(columns=str)
    found = tsam.aggregate(table, count, period_duration=calendar.steps, preserve_column_means=False)
    numbers = pd.factorize(np.asarray(found.clustering.cluster_assignments))[0]
    return [f"cluster {number + 1}" for number in numbers]


def _peaks(calendar: _Calendar, keys: DaysKeys) -> Iterator[_Group]:
    """Li et al.'s days: in each season the peak day of the electric, heat and cooling load, which share its weight."""
    for season, days in _alike(calendar, _seasons(calendar, keys)):
        if not (peaks := calendar.peak_days(days, PEAK_CARRIERS)):
            cause = f"{season} has no demand for electricity, heat or cooling to peak"
            raise refuse("days", cause, "Use `seasons`, or a number of clusters")
        for day in dict.fromkeys(day for _, day in peaks):
            carriers = [carrier for carrier, each in peaks if each == day]
            yield f"{season} {' and '.join(carriers)} peak", [day], len(days) * len(carriers) / len(peaks), days
