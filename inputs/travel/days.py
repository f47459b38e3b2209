"""From what cars do each day to their stays at home."""

from collections.abc import Callable
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ...agents.devices.stays import Stays
from ...environment.arrays import Flags, Floats, Ints, some
from ...environment.timeline import DAY_S, Timeline
from ..tables.zones import wall_to_utc_s

# How far beyond the run to look for the trips that begin its first stay and end its last.
MARGIN_DAYS = 28
KM_PER_MILE = 1.609344

_QUARTER_S = 900


class Day(NamedTuple):
    """Each car's first departure and last arrival, in seconds after midnight on the clock, and its energy used."""

    driven: Flags
    leave_s: Floats
    back_s: Floats
    energy_kwh: Floats


def first_reached_s(wall_s: Ints, zone: tzinfo) -> Ints:
    """The first instant at which the local clock reaches each time. A skipped time becomes the instant of the jump."""
    if not len(wall_s):
        return wall_s
    # Clocks change on a quarter hour, so each is looked up once. The extra day spans any jump at the end.
    quarter, within_s = np.divmod(wall_s, _QUARTER_S)
    first = quarter.min()
    starts_s, _ = wall_to_utc_s(_QUARTER_S * np.arange(first, quarter.max() + 98, dtype=np.float64), zone)
    reached_s = np.fmin.accumulate(starts_s[::-1])[::-1]
    return np.asarray(reached_s[quarter - first] + within_s * ~np.isnan(starts_s)[quarter - first], dtype=np.int64)


def stays_in_run(timeline: Timeline, row: Ints, arrive_s: Ints, depart_s: Ints, energy_kwh: Floats) -> Stays:
    """The stays that touch the run, sorted by car. Each car's own must already be in order."""
    kept = np.flatnonzero((depart_s > np.maximum(arrive_s, timeline.start_s)) & (arrive_s < timeline.end_s))
    kept = kept[np.argsort(row[kept], kind="stable")]
    return Stays(row[kept], arrive_s[kept], depart_s[kept], energy_kwh[kept])


class _Progress(NamedTuple):
    """Before a day: since when each car is at home on the clock, what it has used, and how many stays it has had."""

    day: int
    home_s: Ints
    used_kwh: Floats
    ended: Ints


class OvernightStays:
    """A car is plugged in from its last arrival of a day until it next leaves, and wants what it has used.

    `drive` gives the same day whenever it is asked. The cars that are `parked` never leave.
    """

    def __init__(self, timeline: Timeline, drive: Callable[[date], Day], parked: Flags) -> None:
        self._timeline, self._drive, self._parked = timeline, drive, parked
        self._first = timeline.local(timeline.start_s).date() - timedelta(days=MARGIN_DAYS)
        self._first_s = (self._first - date(1970, 1, 1)).days * DAY_S
        self._days, cars = len(timeline.midnights_s) - 1 + 2 * MARGIN_DAYS, len(parked)
        self._reached = [_Progress(0, np.full(cars, self._first_s), np.zeros(cars), np.zeros(cars, np.int64))]

    def between(self, from_s: int, until_s: int) -> tuple[Stays, Ints]:
        """The run's stays that touch a span of time, with a few before it, and how many each car had before those."""
        until_s = min(until_s, self._timeline.end_s)
        first_day = max((min(from_s, until_s) - self._first_s) // DAY_S - 2, 0)  # clocks are up to a day from UTC
        start = max((each for each in self._reached if each.day <= first_day), key=lambda each: each.day)
        while start.day < first_day:
            start, stays = self._drive_on(start, min(start.day + MARGIN_DAYS, first_day), None)
            start = start._replace(ended=start.ended + np.bincount(stays.row, minlength=len(start.ended)))
        self._reached = [self._reached[0], *self._reached[1:][-1:], start]
        return self._drive_on(start, self._days, until_s + DAY_S)[1], start.ended

    def _drive_on(self, start: _Progress, end_day: int, latest_s: int | None) -> tuple[_Progress, Stays]:
        """The stays that end before a day. With `latest_s`, all that begin before that on the clock, and no others."""
        day_number, home_s, used_kwh = start.day, start.home_s, start.used_kwh
        wanted, found = np.ones(len(home_s), bool), []
        while day_number < end_day and some(wanted & ~self._parked):
            day = self._drive(self._first + timedelta(days=day_number))
            midnight_s = self._first_s + day_number * DAY_S
            leave_s, back_s = (midnight_s + each.astype(np.int64) for each in (day.leave_s, day.back_s))
            # A car that is not back before it is due to leave again has no stay between the two days.
            leaves = day.driven & (leave_s > home_s)
            ended = np.flatnonzero(leaves & wanted)
            found.append((ended, home_s[ended], leave_s[ended], used_kwh[ended]))
            used_kwh = np.where(leaves, 0.0, used_kwh) + day.energy_kwh * day.driven
            home_s, day_number = np.where(day.driven, np.maximum(back_s, home_s), home_s), day_number + 1
            wanted = wanted if latest_s is None else home_s < latest_s
        still_there = np.flatnonzero(wanted & (latest_s is not None))
        last_s = np.full(len(still_there), self._first_s + self._days * DAY_S)
        found.append((still_there, home_s[still_there], last_s, used_kwh[still_there]))
        row, arrive_s, depart_s, energy_kwh = map(np.concatenate, zip(*found, strict=True))
        found.clear()
        for wall_s in (arrive_s, depart_s):
            wall_s[:] = first_reached_s(wall_s, self._timeline.zone)
        progress = _Progress(end_day, home_s, used_kwh, start.ended)
        return progress, stays_in_run(self._timeline, row, arrive_s, depart_s, energy_kwh)


def overnight_stays(timeline: Timeline, rows: int, drive: Callable[[date], Day]) -> Stays:
    """Those of the whole run."""
    return OvernightStays(timeline, drive, np.zeros(rows, bool)).between(timeline.start_s, timeline.end_s)[0]
