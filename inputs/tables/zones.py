"""Time zones as files name them, and local times as instants, across both changes of the clocks."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...environment.arrays import Floats
from ...environment.errors import InputError
from ...environment.timeline import DAY_S, HOUR_S, parse_zone

# None marks a name that several zones share, and which therefore says nothing.
OFFSETS_H: dict[str, float | None] = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "CST": None, "IST": None},
}
# In a header, these names mean the clock of a region, summer time included.
_REGIONS = {
    **dict.fromkeys(("CET", "CEST", "MEZ", "MESZ"), "Europe/Brussels"),
    **dict.fromkeys(("EET", "EEST"), "Europe/Athens"),
    **{"WET": "Europe/Lisbon", "BST": "Europe/London", "EDT": "America/New_York", "CDT": "America/Chicago"},
    **{"MDT": "America/Denver", "PDT": "America/Los_Angeles", "AEDT": "Australia/Sydney"},
}
_OFFSET = r"([-+])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)"


def read_zone(name: str) -> tzinfo:
    """A zone by its name, or a fixed offset such as `UTC+1` or `-05:00`."""
    if match := re.fullmatch(rf"(?:UTC|GMT)? ?{_OFFSET}", name.strip(), re.IGNORECASE):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    return parse_zone(name)


def zone_in(label: str) -> tzinfo | None:
    """The zone in a header such as `time_utc`, `MTU (CET/CEST)`, `Time (UTC+8)` or `Start [Europe/Oslo]`."""
    for match in re.finditer(rf"(?i:UTC|GMT) ?{_OFFSET}|[A-Z][a-z]+/[A-Z][A-Za-z_]+", label[:200]):
        try:
            return read_zone(match[0])
        except InputError:
            continue  # "Date/Time"
    words = re.findall(r"[A-Z]{3,4}(?![a-z])|(?<![A-Za-z])(?:[Uu]tc|gmt|cet|cest)(?![a-z])|(?<=[a-z])Utc", label)
    names = [word.upper() for word in words]
    if regions := [_REGIONS[name] for name in names if name in _REGIONS]:
        return ZoneInfo(regions[0])
    for name in names:
        if (hours := OFFSETS_H.get(name)) is not None:
            return timezone(timedelta(hours=hours)) if hours else UTC
    return None


def offsets_s(times_s: Floats, zone: tzinfo) -> Floats:
    """How far the zone's clock is ahead of UTC at each instant."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(times_s), fixed.total_seconds())
    # Clocks change on a quarter hour, so each is looked up once.
    quarters, which = np.unique(np.nan_to_num(times_s) // 900, return_inverse=True)
    instants = pd.DatetimeIndex((quarters * 900).astype(np.int64).astype("datetime64[s]"))
    local = instants.tz_localize(UTC).tz_convert(zone).tz_localize(None)
    return np.asarray((local - instants).total_seconds(), dtype=np.float64)[which]


def wall_to_utc_s(wall_s: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """The first and last instant at which the clock shows each time: equal as a rule, NaN if it never does."""
    before, after = offsets_s(wall_s - DAY_S, zone), offsets_s(wall_s + DAY_S, zone)
    first, last = wall_s - before, wall_s - after
    near = np.flatnonzero(before != after)
    for instants, offset_s in ((first, before), (last, after)):
        instants[near[offsets_s(instants[near], zone) != offset_s[near]]] = np.nan
    return np.fmin(first, last), np.fmax(first, last)


def localise_s(wall_s: Floats, zone: tzinfo, values: Floats) -> Floats:
    """The instants of a series' local times. The order of the rows settles the hour that occurs twice."""
    first, last = wall_to_utc_s(wall_s, zone)
    twice = np.flatnonzero(first < last)
    if np.sum(np.diff(wall_s) < 0) > np.sum(np.diff(wall_s) > 0):
        twice = twice[::-1]  # newest first
    seen: dict[float, list[int]] = {}
    latest_s: dict[float, float] = {}
    late: list[int] = []
    for row in twice.tolist():
        seen.setdefault(wall_s[row], []).append(row)
        day = (wall_s[row] + HOUR_S * 12) // DAY_S
        latest_s[day] = max(latest_s.get(day, -np.inf), wall_s[row])
        if wall_s[row] < latest_s[day]:
            late.append(row)
    once = {rows[0] for rows in seen.values() if len(rows) == 1}
    late = [row for row in late if row in once]
    for rows in seen.values():
        # Rows that merely repeat the first belong with it, unless there are no others.
        late += [row for row in rows[1:] if values[row] != values[rows[0]]] or rows[1:]
    first[late] = last[late]
    return first


def label(time_s: float, zone: tzinfo) -> str:
    """A local time for messages, with its offset where the clock shows it twice."""
    moment = (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(time_s))).astimezone(zone)
    twice = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    text = moment.isoformat(" ", "seconds" if moment.second else "minutes")
    return text if twice else text[: 19 if moment.second else 16]
