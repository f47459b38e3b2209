"""From what cars do each day to their stays at home."""

from collections.abc import Callable
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from ...agents.devices.stays import Stays
from ...environment.arrays import Flags, Floats, Ints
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


def overnight_stays(timeline: Timeline, rows: int, drive: Callable[[date], Day]) -> Stays:
    """A car is plugged in from its last arrival of a day until it next leaves, and wants what it has used."""
    first = timeline.local(timeline.start_s).date() - timedelta(days=MARGIN_DAYS)
    days = len(timeline.midnights_s) - 1 + 2 * MARGIN_DAYS
    first_s = (first - date(1970, 1, 1)).days * DAY_S
    home_s, used_kwh = np.full(rows, first_s), np.zeros(rows)
    found = []
    for count in range(days):
        day = drive(first + timedelta(days=count))
        midnight_s = first_s + count * DAY_S
        leave_s, back_s = (midnight_s + each.astype(np.int64) for each in (day.leave_s, day.back_s))
        # A car that is not back before it is due to leave again has no stay between the two days.
        ended = np.flatnonzero(day.driven & (leave_s > home_s))
        found.append((ended, home_s[ended], leave_s[ended], used_kwh[ended]))
        used_kwh[ended] = 0
        used_kwh += day.energy_kwh * day.driven
        home_s = np.where(day.driven, np.maximum(back_s, home_s), home_s)
    found.append((np.arange(rows), home_s, np.full(rows, first_s + days * DAY_S), used_kwh))
    row, arrive_s, depart_s, energy_kwh = map(np.concatenate, zip(*found, strict=True))
    found.clear()
    for wall_s in (arrive_s, depart_s):
        wall_s[:] = first_reached_s(wall_s, timeline.zone)
    return stays_in_run(timeline, row, arrive_s, depart_s, energy_kwh)
