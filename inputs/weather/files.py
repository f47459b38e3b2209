"""EPW, TMY3 and PVGIS weather files, laid over the calendar of a run."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from ...agents.physics.solar import transpose_w_per_m2
from ...environment.arrays import Flags, Floats, Ints, share
from ...environment.errors import InputError, refuse
from ...environment.timeline import DAY_S, HOUR_S, Timeline
from ...environment.weather import Sun, Weather, find_sun
from ..text import read_text

MAX_WEATHER_BYTES = 64 * 2**20
MAX_FILL_HOURS = 3  # from the nearest known value

# Name and possible range. The formats' codes for a missing value (99.9, 999, 9999, -9900) lie outside the range.
_QUANTITIES = {
    "temp_air": ("temperature", -90, 70),
    "wind_speed": ("wind speed", 0, 90),
    "ghi": ("global irradiance", -20, 1600),
    "dni": ("direct irradiance", -20, 1200),
    "dhi": ("diffuse irradiance", -20, 1200),
}
_TMY3_COLUMNS = "Dry-bulb (C)", "Wspd (m/s)", "GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)"
_PVGIS_COLUMNS = "T2m", "WS10m", "G(h)", "Gb(n)", "Gd(h)"
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null"}
_MEND = "Correct it, or download the file again"
# Dates are matched by their place in a leap year.
_LEAP_YEAR = date(2000, 1, 1)
_LEAP_YEAR_S = (_LEAP_YEAR - date(1970, 1, 1)).days * DAY_S

_Rows = dict[int, list[str]]  # by line number


@dataclass(frozen=True)
class _File:
    site: tuple[float, float, float]
    offsets_s: tuple[int, ...]  # how far its clock may be ahead of UTC
    dates: Ints  # three rows: each record's line, its year, and its start in seconds into the leap year
    values: dict[str, Floats]
    step_s: int = HOUR_S
    plane_deg: tuple[float, float] | None = None  # the tilt and azimuth on which "ghi" fell, if not the level
    typical: bool = True


def read_weather(path: Path, timeline: Timeline) -> tuple[Weather, list[str]]:
    """The weather over a run, and warnings. The kind of file is told from its content."""
    text = read_text(path, max_bytes=MAX_WEATHER_BYTES)
    notes: list[str] = []
    try:
        file = _parse(text)
        weather = _lay_over(file, _offset_s(file, notes), timeline, notes)
    except InputError as error:
        raise error.within(path.name) from None
    return weather, [f"{path.name}: {note}" for note in notes]


def _parse(text: str) -> _File:
    # A spreadsheet may have saved the file with other separators, with quotes and with padding.
    lines = unicodedata.normalize("NFKC", text).split("\n")
    separator = next((each for each in ";\t" if text.count(each) > len(lines)), ",")
    rows: _Rows = {}
    for line, content in enumerate(lines, 1):
        cells = next(csv.reader([content[:20_000]], delimiter=separator, skipinitialspace=True))
        if any(cells := [cell.strip() for cell in cells]):
            rows[line] = cells
    readers = {"location": _epw, "date(mm/dd/yyyy)": _tmy3}
    if re.search("latitude|t2m", text[:10_000], re.IGNORECASE):
        readers |= {"time": _pvgis, "time(utc)": _pvgis}
    for line, cells in rows.items():
        if reader := readers.get(_plain(cells[0])):
            return reader(rows, line)
    remedy = "Use one of those, laid out as it was downloaded, or give the site's monthly means instead"
    raise refuse("", "this is not an EPW file, a TMY3 file or a CSV file from PVGIS", remedy)


def _epw(rows: _Rows, header: int) -> _File:
    from pvlib.iotools import read_epw

    site, offset_s = _site(header, _last_four(rows[header]))
    about = ",".join(",".join(cells) for cells in rows.values() if not cells[0][:1].isdigit()).lower()
    per_hour = int(found[1]) if (found := re.search(r"data periods,\d+,(\d\d?),", about)) else 1
    if not per_hour or 60 % per_hour:
        raise refuse("DATA PERIODS", f"{per_hour} records do not divide an hour", _MEND)
    records, step_s, dates = _records(rows, header, 22), HOUR_S // per_hour, []
    for line, cells in records.items():
        year, month, day, hour, minute = _fields(line, " ".join(cells[:5]), " ".join([r"(\d+)(?:[.,]0)?"] * 5))
        # Hour 1 ends at 01:00. Hourly files put 0, 30 or 60 in the minute, and mean the same by each.
        end_s = hour * HOUR_S - (0 if per_hour == 1 else (60 - minute) % 60 * 60)
        dates.append(_date(line, year, month, day, end_s - step_s))

    # pvlib's errors name no line, so it gets rows that are known to be whole, and no dates to judge.
    clean = (",".join(["2000,1,1,1", *(_decimal(cell) for cell in cells[4:22])]) for cells in records.values())
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table, _ = read_epw(io.StringIO("\n".join(["LOCATION,,,,,,0,0,0,0", *["-" + "," * 34] * 7, *clean])))
    values = {key: _numbers(records, [str(cell) for cell in table[key]], _QUANTITIES[key][0]) for key in _QUANTITIES}

    # PVGIS states the local zone, but may leave the rows in UTC, and says when in the hour it sampled the light.
    sampled = re.search(r"irradiance time offset \(h\):\s*(-?\d(?:[.,]\d+)?)", about)
    late_s = 60 * round(60 * float(_decimal(sampled[1])) + 30) if sampled else 0
    zones_s = (offset_s, 0) if sampled or "ecmwf/era" in about else (offset_s,)
    return _File(site, tuple(zone_s - late_s for zone_s in zones_s), np.array(dates).T, values, step_s)


def _tmy3(rows: _Rows, header: int) -> _File:
    station = max((line for line in rows if line < header), default=header)
    zone, latitude, longitude, altitude = _last_four(rows[station])
    site, offset_s = _site(station, [latitude, longitude, zone, altitude])
    records, dates = _records(rows, header, 2), []
    for line, cells in records.items():
        month, day, year, hour = _fields(line, " ".join(cells[:2]), r"(\d+)/(\d+)/(\d+) (\d+):00(?::00)?")
        dates.append(_date(line, year, month, day, (hour - 1) * HOUR_S))
    values = {key: _column(rows, header, records, name) for key, name in zip(_QUANTITIES, _TMY3_COLUMNS, strict=True)}
    return _File(site, (offset_s,), np.array(dates).T, values)


def _pvgis(rows: _Rows, header: int) -> _File:
    def stated(label: str, low: float, high: float, default: float | None = None) -> float:
        for line, cells in rows.items():
            if line < header and cells[0].lower().startswith(label):
                value = ",".join(cells).partition(":")[2].strip(", \t")
                return _number(line, re.split(r"\s|,\D", value)[0], label, low, high)
        if default is None:
            raise refuse(f"line {header}", f"no line above the table gives the {label}", "Download the file again")
        return default

    site = stated("latitude", -90, 90), stated("longitude", -180, 180), stated("elevation", -500, 9000, 0)
    records, dates, minutes = _records(rows, header, 2), [], []
    for line, cells in records.items():
        year, month, day, hour, minute = _fields(line, cells[0], r"(\d{4})(\d\d)(\d\d):(\d\d)([0-5]\d)")
        dates.append(_date(line, year, month, day, hour * HOUR_S))
        minutes.append(minute)
    # Light is sampled at an instant, such as 11 minutes past, and stands for the hour around it.
    sampled_min = round(float(np.median(minutes)) or 60 * stated("irradiance time offset", -1, 1, 0))
    offsets_s = ((30 - sampled_min) * 60,)

    names = {_plain(cell) for cell in rows[header]}
    wanted = dict(zip(_QUANTITIES, _PVGIS_COLUMNS, strict=True))
    tilted = names & {"g(i)", "gb(i)"}
    names |= {"t2m"} if tilted else {"t2m", "g(h)"}  # these are required, so their absence is refused
    values = {key: np.full(len(records), np.nan) for key in wanted}
    values |= {key: _column(rows, header, records, name) for key, name in wanted.items() if _plain(name) in names}
    if not tilted:
        return _File(site, offsets_s, np.array(dates).T, values)

    remedy = "Download it again for a fixed plane with a slope of 0, or download the typical year"
    try:
        tilt, azimuth = stated("slope", 0, 90), 180 + stated("azimuth", -180, 180)
    except InputError as error:
        raise refuse(error.faults[0].place, error.faults[0].cause, remedy) from None
    # A plane that spends much of the day in its own shade cannot tell a clear sky from a dull one.
    if tilt > (55 if np.cos(np.radians(azimuth)) * np.copysign(1, site[0]) < -0.93 else 10):
        cause = f"irradiance on the level cannot be told from that on a plane of {tilt:g}° facing {azimuth:g}°"
        raise refuse(f"line {header}", cause, remedy)
    parts = ["G(i)"] if "g(i)" in names else ["Gb(i)", "Gd(i)", "Gr(i)"]
    values["ghi"] = np.sum([_column(rows, header, records, name) for name in parts], axis=0)
    if not tilt and "gd(i)" in names:
        values["dhi"] = _column(rows, header, records, "Gd(i)")
    plane_deg = (tilt, azimuth) if tilt else None
    return _File(site, offsets_s, np.array(dates).T, values, plane_deg=plane_deg, typical=False)


def _plain(name: str) -> str:
    return "".join(name.lower().split())


def _decimal(cell: str) -> str:
    return cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace('"', "'")


def _width(cells: list[str]) -> int:
    return next(width for width in range(len(cells), 0, -1) if cells[width - 1])


def _last_four(cells: list[str]) -> list[str]:
    """A site's numbers are counted from the end of their line, since its name may hold a comma."""
    return ["", "", "", *cells[: _width(cells)]][-4:]


def _site(line: int, cells: list[str]) -> tuple[tuple[float, float, float], int]:
    ranges = ("latitude", -90, 90), ("longitude", -180, 180), ("time zone", -12, 14), ("elevation", -1000, 9999.9)
    north, east, zone_h, altitude = (_number(line, cell, *each) for cell, each in zip(cells, ranges, strict=True))
    return (north, east, altitude), 60 * round(zone_h * 60)


def _records(rows: _Rows, header: int, least: int) -> _Rows:
    """The rows that start with a date. One with a field too many or too few would be read in the wrong columns."""
    records = {line: cells for line, cells in rows.items() if line > header and re.fullmatch(r"\d[\d\W]*", cells[0])}
    if not records:
        raise refuse(f"line {header}", "no rows of weather follow", "Download the file again")
    usual, filled = (Counter(map(count, records.values())).most_common(1)[0][0] for count in (len, _width))
    for line, cells in records.items():
        if len(cells) < least or (len(cells) != usual and _width(cells) != filled):
            raise refuse(f"line {line}", f"the row has {len(cells)} fields, not {max(usual, least)}", _MEND)
    return records


def _fields(line: int, text: str, pattern: str) -> list[int]:
    if len(text) > 40 or not (found := re.fullmatch(pattern, text)):
        raise refuse(f"line {line}", f"'{text[:30]}' is not a date and time as this format writes them", _MEND)
    return [int(field) for field in found.groups()]


def _date(line: int, year: int, month: int, day: int, start_s: int) -> tuple[int, int, int]:
    if not 0 <= start_s < DAY_S:
        raise refuse(f"line {line}", "the hour is out of range", "Use 1 to 24 in EPW and TMY3, and 0 to 23 in PVGIS")
    try:
        return line, min(year, 9999), (date(_LEAP_YEAR.year, month, day) - _LEAP_YEAR).days * DAY_S + start_s
    except (ValueError, OverflowError):
        raise refuse(f"line {line}", f"there is no day {day} of month {month}", _MEND) from None


def _number(line: int, cell: str, name: str, low: float, high: float) -> float:
    value = float(_numbers({line: []}, [cell], name)[0])
    if not low <= value <= high:
        raise refuse(f"line {line}", f"the {name} is '{cell}', not a number from {low:g} to {high:g}", _MEND)
    return value


def _numbers(records: _Rows, cells: list[str], name: str) -> Floats:
    values = []
    for line, cell in zip(records, cells, strict=True):
        try:
            values.append(np.nan if cell.lower() in _BLANKS else float(_decimal(cell)))
        except ValueError:
            raise refuse(f"line {line}", f"'{cell[:30]}' under {name} is not a number", _MEND) from None
    return np.array(values)


def _column(rows: _Rows, header: int, records: _Rows, name: str) -> Floats:
    names = [_plain(cell) for cell in rows[header]]
    if _plain(name) not in names:
        raise refuse(f"line {header}", f"there is no column {name}", "Download the file again")
    if max(map(_width, records.values())) > len(names) or len(next(iter(records.values()))) < _width(names):
        raise refuse(f"line {header}", "the header and the rows have different numbers of fields", _MEND)
    at = names.index(_plain(name))
    column = [cells[at] if at < len(cells) else "" for cells in records.values()]
    for mark in ".,":
        marked = [(line, cell) for line, cell in zip(records, column, strict=True) if mark in cell]
        if marked and all(re.fullmatch(r"1[.,]\d{3}", cell) for _, cell in marked):
            cause = f"'{marked[0][1]}' under {name} may have a thousands separator"
            raise refuse(f"line {marked[0][0]}", cause, "Save the file without them")
    return _numbers(records, column, name)


def _possible(file: _File, key: str) -> Floats:
    _, low, high = _QUANTITIES[key]
    return np.where((file.values[key] >= low) & (file.values[key] <= high), file.values[key], np.nan)


def _offset_s(file: _File, notes: list[str]) -> int:
    """The offset of the file's clock, checked against its own daylight: a wrong sign would go unseen otherwise."""
    ghi, dhi = _possible(file, "ghi"), _possible(file, "dhi")
    light, trials = np.maximum(np.nan_to_num(np.where(np.isnan(ghi), dhi, ghi)), 0), []
    for offset_s in file.offsets_s:
        starts_s = _LEAP_YEAR_S + file.dates[2] - offset_s
        sun = find_sun(*file.site[:2], starts_s, starts_s + file.step_s)
        dial = np.exp(2j * np.pi * (starts_s % DAY_S) / DAY_S)
        late_min = np.angle((light * dial).sum() * np.conj((sun.horizontal_w_per_m2 * dial).sum()), deg=True) * 4
        trials.append((abs(late_min), late_min, light[sun.zenith_deg > 96].sum(), offset_s))
    _, late_min, at_night, offset_s = min(trials)
    remedy = "Check the latitude, longitude and time zone at the top of the file; south and west are negative"
    if at_night > 0.03 * light.sum() + len(light):
        raise refuse("", f"{at_night / light.sum():.0%} of its sunlight falls at night", remedy)
    # Cloud decides the matter over a few days, and a tilted plane has a noon of its own.
    if abs(late_min) > 45 and len(light) * file.step_s >= 28 * DAY_S and not file.plane_deg:
        notes.append(
            f"its daylight is {abs(late_min):.0f} min {'behind' if late_min > 0 else 'ahead of'} the sun. {remedy}"
        )
    return offset_s


def _match(file: _File, clock_s: Ints) -> tuple[Ints, Flags]:
    """The record for each time on the file's clock, or -1; and whether it is of another year, the nearest."""
    lines, years, starts_s = file.dates
    keys, first, inverse = np.unique(starts_s * 10_000 + years, return_index=True, return_inverse=True)
    table = np.nan_to_num(np.array(list(file.values.values())))
    if (differs := (table != table[:, first[inverse]]).any(axis=0)).any():
        cause = f"it has the time of line {lines[first[inverse]][differs][0]}, and other values"
        raise refuse(f"line {lines[differs][0]}", cause, "Remove one of the two")

    moments = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
    day = moments.day_of_year.to_numpy(np.int64) - 1 + (~moments.is_leap_year & (moments.month > 2))
    if not (starts_s // DAY_S == 59).any():
        day[day == 59] = 58
    slots_s, run_years = day * DAY_S + clock_s % DAY_S, moments.year.to_numpy(np.int64)
    wanted = slots_s * 10_000 + run_years
    around = keys[np.clip(np.searchsorted(keys, wanted) + np.array([[-1], [0]]), 0, len(keys) - 1)]
    nearest = np.where(np.abs(around[0] - wanted) < np.abs(around[1] - wanted), around[0], around[1])
    found = nearest // 10_000 == slots_s
    dated = not file.typical or len(np.unique(starts_s)) < len(keys)
    return np.where(found, first[np.searchsorted(keys, nearest)], -1), found & (nearest != wanted) & dated


def _lay_over(file: _File, offset_s: int, timeline: Timeline, notes: list[str]) -> Weather:
    # A day more on each side lets a gap at the run's edge be filled as it would be in a longer run.
    step_s, margin = file.step_s, DAY_S // file.step_s
    first, last = (timeline.start_s + offset_s) // step_s, -(-(timeline.end_s + offset_s) // step_s)
    edges_s = np.arange(first - margin, last + margin + 1) * step_s - offset_s
    at, borrowed = _match(file, edges_s[:-1] + offset_s)
    run, hours = slice(margin, -margin), step_s / HOUR_S
    if borrowed[run].sum() > 1:
        notes.append(f"it does not cover {borrowed[run].sum() * hours:g} h of the run, so its nearest year is used")

    def fill(values: Floats, key: str, needed: Flags | bool = True) -> Floats:
        (name, low, high), known = _QUANTITIES[key], np.flatnonzero(~np.isnan(values))
        gaps = margin + np.flatnonzero((np.isnan(values) & needed)[run])
        if not len(gaps):
            return np.nan_to_num(values)
        bounds = np.concatenate([[-np.inf], known, [np.inf]])
        after = np.searchsorted(bounds, gaps)
        far = gaps[np.minimum(gaps - bounds[after - 1], bounds[after] - gaps) * hours > MAX_FILL_HOURS]
        worst = far[0] if len(far) else gaps[0]
        place = f"line {file.dates[0, at[worst]]}" if at[worst] >= 0 else ""
        amount = f"{len(gaps) * hours:g} h of the run, as at {timeline.label(edges_s[worst])}"
        if len(far) or len(gaps) > max(0.1 * (last - first), 2 * MAX_FILL_HOURS / hours):
            cause = f"the {name} is missing, or outside {low} to {high}," if place else "the file has no rows"
            limit = f"gaps are filled up to {MAX_FILL_HOURS} h from a known value, and up to a tenth of the run"
            raise refuse(place, f"{cause} for {amount}", f"Use a fuller file or other dates: {limit}")
        notes.append(f"the {name} is missing or impossible for {amount}{place and f' ({place})'}, and was interpolated")
        return np.interp(np.arange(len(values)), known, values[known])

    temperature, wind, ghi, dni, dhi = (np.where(at >= 0, _possible(file, key)[at], np.nan) for key in _QUANTITIES)
    temperature = fill(temperature, "temp_air")
    if np.isnan(_possible(file, "wind_speed")).all():
        notes.append("it has no wind speed, so 3 m/s is assumed")
        wind = np.full(len(at), 3.0)
    sun = find_sun(*file.site[:2], edges_s[:-1], edges_s[1:])
    ghi, dni, dhi = (np.maximum(light, 0) for light in (ghi, dni, dhi))
    if file.plane_deg:
        notes.append(f"irradiance on the level is estimated from that on its plane, tilted by {file.plane_deg[0]:g}°")
        ghi = _level_w_per_m2(sun, ghi, *file.plane_deg)
    elif count := ((ghi > 0) & np.isnan(dni + dhi))[run].sum() * file.typical:
        notes.append(f"direct or diffuse irradiance is missing or impossible for {count * hours:g} h, and was derived")

    ghi = np.where(np.isnan(ghi), dhi + dni * sun.cos_zenith, ghi)
    # Clearness is interpolated, not irradiance, so that a gap over noon keeps its peak.
    above = sun.horizontal_w_per_m2
    clearness = fill(np.where(above > 0, np.minimum(share(ghi, above), 1), np.nan), "ghi", above > 0)
    ghi = np.where(np.isnan(ghi), np.fmax(clearness * above, dhi), ghi)
    dni = np.where(np.isnan(dni), np.where(np.isnan(dhi), sun.split(ghi)[0], sun.direct(ghi - dhi)), dni)
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * sun.cos_zenith, 0), dhi)
    if abs(excess := (dhi + dni * sun.cos_zenith - ghi)[run].sum()) > 0.05 * (total := ghi[run].sum()) > 500:
        notes.append(f"direct and diffuse light, which devices use, add up to {1 + excess / total:.0%} of global")
    series = temperature, ghi, dni, dhi, fill(wind, "wind_speed")
    return Weather(*file.site, edges_s[run], *(values[run] for values in series))


def _level_w_per_m2(sun: Sun, plane_w_per_m2: Floats, tilt_deg: float, azimuth_deg: float) -> Floats:
    """By bisection, the global irradiance that would put just this much light on the plane."""
    low, high = np.zeros(len(plane_w_per_m2)), np.maximum(0.9 * sun.horizontal_w_per_m2, 1.3 * plane_w_per_m2)
    for _ in range(24):
        ghi = (low + high) / 2
        dim = transpose_w_per_m2(sun, ghi, *sun.split(ghi), tilt_deg, azimuth_deg) < plane_w_per_m2
        low, high = np.where(dim, ghi, low), np.where(dim, high, ghi)
    return np.minimum(low, high)  # a missing value stays missing
