"""Synthetic use of cars, calibrated to England's National Travel Survey. `docs/profiles.md` gives the sources.

A day holds a few outings, each a trip out and the same trip back: the commute, if the car has one, and errands.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple, cast

import numpy as np

from ...agents.devices.stays import DrawStays, Stays
from ...agents.physics.driving import MONTHLY_OUTDOOR_C, trip_hours, trip_kwh_per_km
from ...environment.arrays import Flags, Floats, share
from ...environment.errors import refuse
from ...environment.seeds import stream
from ...environment.timeline import HOUR_S, Timeline
from ..synthetic_loads import day_type
from .days import KM_PER_MILE, Day, OvernightStays

# 7,400 miles, the mean of England's cars in 2019.
TYPICAL_KM_PER_YEAR = 11_900.0

# The survey's trips by car drivers in 2023 and 2024: the share that is shorter than each length.
_MILES = (0.25, 1, 2, 5, 10, 25, 50, 100, 300)
_COMMUTES_UNDER = (0, 0.028, 0.128, 0.419, 0.666, 0.920, 0.985, 0.997, 1)
_ERRANDS_UNDER = (0, 0.077, 0.272, 0.626, 0.817, 0.945, 0.977, 0.992, 1)
# Its errands that start in each hour of a weekday, a Saturday and a Sunday, in thousandths of a mean day's.
_ERRANDS_AT = (
    (1, 1, 0, 1, 2, 2, 9, 36, 98, 69, 77, 81, 75, 65, 74, 100, 80, 74, 63, 47, 27, 20, 11, 6),
    (3, 2, 1, 1, 1, 1, 6, 17, 52, 84, 117, 118, 103, 86, 88, 79, 74, 65, 52, 38, 22, 17, 17, 13),
    (4, 3, 2, 1, 1, 1, 4, 11, 27, 55, 94, 100, 97, 87, 81, 74, 57, 44, 38, 28, 17, 11, 7, 5),
)
# Its commutes, on the same days against a mean day, and by the hour. Which of them are on the way out is assumed.
_COMMUTES_ON = (1.247, 0.441, 0.322)
_TO_WORK_AT = (0, 0, 0, 4, 18, 28, 99, 204, 148, 38, 16, 12, 14, 16, 8, 6, 5, 5)

# Assumed, so that a typical car makes 17 trips a week and a fifth of them are commutes.
_COMMUTERS = 0.5
_COMMUTES_PER_DAY = 0.5
_ERRANDS_PER_DAY = 0.98
_MOST_ERRANDS = 3

_QUANTILES = (np.arange(4096) + 0.5) / 4096


def _equally_likely_hours(weights: tuple[int, ...]) -> Floats:
    return np.asarray(np.interp(_QUANTILES * sum(weights), np.cumsum([0, *weights]), np.arange(len(weights) + 1)))


def _equally_likely_km(under: tuple[float, ...]) -> Floats:
    return np.asarray(KM_PER_MILE * np.exp(np.interp(_QUANTILES, under, np.log(_MILES))))


def _pick(table: Floats, draws: Floats) -> Floats:
    return table.take((draws * len(table)).astype(np.int64))


_COMMUTE_KM, _ERRAND_KM = _equally_likely_km(_COMMUTES_UNDER), _equally_likely_km(_ERRANDS_UNDER)
_TO_WORK_H = _equally_likely_hours(_TO_WORK_AT)
_ERRAND_H = [_equally_likely_hours(weights) for weights in _ERRANDS_AT]
# Time spent at the far end, also assumed: most errands are brief, and most jobs fill the day.
_ERRAND_STOP_H = 0.1 - 1.3 * np.log(1 - 0.98 * _QUANTILES)
_WORK_H = np.interp(_QUANTILES, [0, 0.15, 0.3, 0.85, 1], [4, 7, 8.2, 9.8, 12])


class Outings(NamedTuple):
    """One day, with a line for each possible outing and a column for each car. The commute comes first.

    Times are hours after midnight on the clock, and `km` and `trip_h` are one way.
    """

    made: Flags
    leave_h: Floats
    back_h: Floats
    km: Floats
    trip_h: Floats


@dataclass(frozen=True)
class Drivers:
    """The habits of each car, which give it its own distance in a year on average."""

    seed: int
    name: str
    commutes_per_day: Floats
    commute_km: Floats
    to_work_h: Floats
    work_h: Floats
    errands_per_day: Floats
    errand_scale: Floats
    first_car: int = 0

    @classmethod
    def draw(cls, km_per_year: Floats, seed: int, name: str) -> "Drivers":
        job, often, far, early, long, busy = stream(seed, name, "drivers").random((len(km_per_year), 6)).T
        km_per_day, commute_km = km_per_year / 365, _pick(_COMMUTE_KM, far)
        commutes = (job < _COMMUTERS) * _COMMUTES_PER_DAY * (0.7 + 0.8 * often)
        # A long commute is made less often, where it would take nearly all the car's distance.
        commutes = np.minimum(commutes, 0.8 * km_per_day / (2 * commute_km))
        left_km = km_per_day - 2 * commute_km * commutes
        # More distance means both more errands and longer ones.
        distance_factor = np.sqrt(left_km / (2 * _ERRAND_KM.mean() * _ERRANDS_PER_DAY))
        errands = np.minimum(_ERRANDS_PER_DAY * distance_factor * (0.6 + 0.9 * busy), 2.2)
        scale = share(left_km, 2 * _ERRAND_KM.mean() * errands)
        return cls(seed, name, commutes, commute_km, _pick(_TO_WORK_H, early), _pick(_WORK_H, long), errands, scale)

    def part(self, cars: range) -> "Drivers":
        habits: dict[str, Any] = {key: own[cars.start : cars.stop] for key, own in vars(self).items() if np.ndim(own)}
        return replace(self, first_car=cars.start, **habits)

    def outings(self, day: date) -> Outings:
        kind, cars = day_type(day), len(self.commute_km)
        # A car's draws lie together, so that they do not depend on how many cars there are.
        random, per_car = stream(self.seed, self.name, day.isoformat()), 4 * (1 + _MOST_ERRANDS)
        cast(np.random.PCG64, random.bit_generator).advance(self.first_car * per_car)
        draws = random.random((cars, per_car)).T.copy()
        works, late, later, errand_day = draws[:4]
        chance, when, far, stop = draws[4:].reshape(4, _MOST_ERRANDS, -1)

        commutes = works < self.commutes_per_day * _COMMUTES_ON[kind]
        commute_h = trip_hours(self.commute_km)
        to_work_h = self.to_work_h + 0.6 * (late - 0.5)
        from_work_h = to_work_h + 2 * commute_h + self.work_h + 1.5 * (later - 0.5)

        # Errands bunch: a day that has one is likely to have another.
        expected = self.errands_per_day * sum(_ERRANDS_AT[kind]) / 1000
        any_chance = 1 - np.exp(-expected)
        errands = chance < (share(expected, any_chance) - 1) / (_MOST_ERRANDS - 1)
        errands[0] = True
        errands &= errand_day < any_chance
        km = _pick(_ERRAND_KM, far) * self.errand_scale
        trip_h = trip_hours(km)
        apart_h = trip_h + _pick(_ERRAND_STOP_H, stop)
        leave_h = np.maximum(_pick(_ERRAND_H[kind], when) - apart_h / 2, 0)
        return Outings(
            np.vstack([commutes, errands]),
            np.vstack([to_work_h, leave_h]),
            np.vstack([from_work_h, leave_h + apart_h + trip_h]),
            np.vstack([self.commute_km, km]),
            np.vstack([commute_h, trip_h]),
        )


def synthetic_drawer(
    timeline: Timeline, *, kwh_per_km: Floats, km_per_year: Floats, seed: int, name: str
) -> Callable[[range], DrawStays]:
    """For any of the cars of these ratings. A car's stays depend on the seed, the name and its row, not on the run."""
    if not np.all(np.isfinite(km_per_year) & (km_per_year >= 0) & (km_per_year <= 200_000)):
        raise refuse("km_per_year", "a car's distance is not between 0 and 200,000 km", "Give one in that range")

    def drawer(cars: range) -> DrawStays:
        drivers, rows = Drivers.draw(km_per_year[: cars.stop], seed, name).part(cars), slice(cars.start, cars.stop)

        def drive(day: date) -> Day:
            made, leave_h, back_h, km, _ = drivers.outings(day)
            energy_kwh = 2 * km * trip_kwh_per_km(kwh_per_km[rows], km, MONTHLY_OUTDOOR_C[day.month - 1])
            first_h = np.where(made, leave_h, 24).min(axis=0)
            last_h = (back_h * made).max(axis=0)
            return Day(made.sum(axis=0) > 0, first_h * HOUR_S, last_h * HOUR_S, (energy_kwh * made).sum(axis=0))

        return OvernightStays(timeline, drive, km_per_year[rows] == 0).between

    return drawer


def synthetic_stays(timeline: Timeline, *, kwh_per_km: Floats, km_per_year: Floats, seed: int, name: str) -> Stays:
    """Those of all the cars in the whole run."""
    drawer = synthetic_drawer(timeline, kwh_per_km=kwh_per_km, km_per_year=km_per_year, seed=seed, name=name)
    return drawer(range(len(km_per_year)))(timeline.start_s, timeline.end_s)[0]
