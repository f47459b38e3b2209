"""The site and the records in the text of an EPW, TMY3 or PVGIS weather file."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from ...environment.arrays import Floats, Ints
from ...environment.errors import InputError, refuse
from ...environment.timeline import DAY_S, HOUR_S

# Name and possible range. The formats' codes for a missing value (99.9, 999, 9999, -9900) lie outside the range.
QUANTITIES = {
    "temp_air": ("temperature", -90, 70),
    "wind_speed": ("wind speed", 0, 90),
    "ghi": ("global irradiance", -20, 1600),
    "dni": ("direct irradiance", -20, 1200),
    "dhi": ("diffuse irradiance", -20, 1200),
}
_TMY3_COLUMNS = "Dry-bulb (C)", "Wspd (m/s)", "GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)"
_PVGIS_COLUMNS = "T2m", "WS10m", "G(h)", "Gb(n)", "Gd(h)"
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null"}
_REMEDY = "Correct it, or download the file again"
# Dates are matched by their place in a leap year.
LEAP_YEAR = date(2000, 1, 1)

_Rows = dict[int, list[str]]  # by line number


@dataclass(frozen=True)
class WeatherFile:
    site: tuple[float, float, float]
    offsets_s: tuple[int, ...]  # how far its clock may be ahead of UTC
    dates: Ints  # three rows: each record's line, its year, and its start in seconds into the leap year
    values: dict[str, Floats]
    step_s: int = HOUR_S
    plane_deg: tuple[float, float] | None = None  # the tilt and azimuth on which "ghi" fell, if not the level
    typical: bool = True


def parse_weather(text: str) -> WeatherFile:
    # A spreadsheet may have saved the file with other separators, with quotes and with padding.
    lines = unicodedata.normalize("NFKC", text).split("\n")
    separator = next((each for each in ";\t" if text.count(each) > len(lines)), ",")
    rows: _Rows = {}
    for line, content in enumerate(lines, 1):
        cells = next(csv.reader([content[:20_000]], delimiter=separator, skipinitialspace=True))
        if any(cell.strip() for cell in cells):
            rows[line] = [cell.strip() for cell in cells]
    readers = {"location": _epw, "date(mm/dd/yyyy)": _tmy3}
    if re.search("latitude|t2m", text[:10_000], re.IGNORECASE):
        readers |= {"time": _pvgis, "time(utc)": _pvgis}
    for line, cells in rows.items():
        if reader := readers.get(_plain(cells[0])):
            return reader(rows, line)
    remedy = "Use one of those, laid out as it was downloaded, or give the site's monthly means instead"
    raise refuse("", "this is not an EPW file, a TMY3 file or a CSV file from PVGIS", remedy)


def _epw(rows: _Rows, header: int) -> WeatherFile:
    from pvlib.iotools import read_epw

    site, offset_s = _site(header, _last_four(rows[header]))
    about = ",".join(",".join(cells) for cells in rows.values() if not cells[0][:1].isdigit()).lower()
    periods = re.search(r"data periods,\d+,(\d\d?),", about)
    per_hour = int(periods[1]) if periods else 1
    if not per_hour or 60 % per_hour:
        raise refuse("DATA PERIODS", f"{per_hour} records do not divide an hour", _REMEDY)
    records, dates = _records(rows, header, 22), []
    step_s = HOUR_S // per_hour
    for line, cells in records.items():
        year, month, day, hour, minute = _fields(line, " ".join(cells[:5]), " ".join([r"(\d+)(?:[.,]0)?"] * 5))
        # Hour 1 ends at 01:00. Hourly files put 0, 30 or 60 in the minute, and mean the same by each.
        end_s = hour * HOUR_S - (0 if per_hour == 1 else (60 - minute) % 60 * 60)
        dates.append(_date(line, year, month, day, end_s - step_s))

    # pvlib's errors name no line, so it gets rows that are known to be whole, and no dates to judge.
    clean = (",".join(["2000,1,1,1", *(_decimal(cell) for cell in cells[4:22])]) for cells in records.values())
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table, _ = read_epw(io.StringIO("\n".join(["LOCATION,,,,,,0,0,0,0", *["-" + "," * 34] * 7, *clean])))
    values = {key: _numbers(records, [str(cell) for cell in table[key]], QUANTITIES[key][0]) for key in QUANTITIES}

    # PVGIS states the local zone, but may leave the rows in UTC, and says when in the hour it sampled the light.
    sampled = re.search(r"irradiance time offset \(h\):\s*(-?\d(?:[.,]\d+)?)", about)
    late_s = 60 * round(60 * float(_decimal(sampled[1])) + 30) if sampled else 0
    zones_s = (offset_s, 0) if sampled or "ecmwf/era" in about else (offset_s,)
    return WeatherFile(site, tuple(zone_s - late_s for zone_s in zones_s), np.array(dates).T, values, step_s)


def _tmy3(rows: _Rows, header: int) -> WeatherFile:
    station = max((line for line in rows if line < header), default=header)
    zone, latitude, longitude, altitude = _last_four(rows[station])
    site, offset_s = _site(station, [latitude, longitude, zone, altitude])
    records, dates = _records(rows, header, 2), []
    for line, cells in records.items():
        month, day, year, hour = _fields(line, " ".join(cells[:2]), r"(\d+)/(\d+)/(\d+) (\d+):00(?::00)?")
        dates.append(_date(line, year, month, day, (hour - 1) * HOUR_S))
    values = {key: _column(rows, header, records, name) for key, name in zip(QUANTITIES, _TMY3_COLUMNS, strict=True)}
    return WeatherFile(site, (offset_s,), np.array(dates).T, values)


def _pvgis(rows: _Rows, header: int) -> WeatherFile:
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
    wanted = dict(zip(QUANTITIES, _PVGIS_COLUMNS, strict=True))
    tilted = names & {"g(i)", "gb(i)"}
    names |= {"t2m"} if tilted else {"t2m", "g(h)"}  # these are required, so their absence is refused
    values = {key: np.full(len(records), np.nan) for key in wanted}
    values |= {key: _column(rows, header, records, name) for key, name in wanted.items() if _plain(name) in names}
    if not tilted:
        return WeatherFile(site, offsets_s, np.array(dates).T, values)

    remedy = "Download it again for a fixed plane with a slope of 0, or download the typical year"
    try:
        tilt, azimuth = stated("slope", 0, 90), 180 + stated("azimuth", -180, 180)
    except InputError as error:
        raise refuse(error.faults[0].place, error.faults[0].cause, remedy) from None
    # A plane that spends much of the day in its own shade cannot tell a clear sky from a dull one.
    faces_equator = np.cos(np.radians(azimuth)) * np.copysign(1, site[0]) < -0.93
    if tilt > (55 if faces_equator else 10):
        cause = f"irradiance on the level cannot be told from that on a plane of {tilt:g}° facing {azimuth:g}°"
        raise refuse(f"line {header}", cause, remedy)
    parts = ["G(i)"] if "g(i)" in names else ["Gb(i)", "Gd(i)", "Gr(i)"]
    values["ghi"] = np.sum([_column(rows, header, records, name) for name in parts], axis=0)
    if not tilt and "gd(i)" in names:
        values["dhi"] = _column(rows, header, records, "Gd(i)")
    plane_deg = (tilt, azimuth) if tilt else None
    return WeatherFile(site, offsets_s, np.array(dates).T, values, plane_deg=plane_deg, typical=False)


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
    usual = Counter(map(len, records.values())).most_common(1)[0][0]
    filled = Counter(map(_width, records.values())).most_common(1)[0][0]
    for line, cells in records.items():
        if len(cells) < least or (len(cells) != usual and _width(cells) != filled):
            raise refuse(f"line {line}", f"the row has {len(cells)} fields, not {max(usual, least)}", _REMEDY)
    return records


def _fields(line: int, text: str, pattern: str) -> list[int]:
    found = re.fullmatch(pattern, text) if len(text) <= 40 else None
    if not found:
        raise refuse(f"line {line}", f"'{text[:30]}' is not a date and time as this format writes them", _REMEDY)
    return [int(field) for field in found.groups()]


def _date(line: int, year: int, month: int, day: int, start_s: int) -> tuple[int, int, int]:
    if not 0 <= start_s < DAY_S:
        raise refuse(f"line {line}", "the hour is out of range", "Use 1 to 24 in EPW and TMY3, and 0 to 23 in PVGIS")
    try:
        return line, min(year, 9999), (date(LEAP_YEAR.year, month, day) - LEAP_YEAR).days * DAY_S + start_s
    except (ValueError, OverflowError):
        raise refuse(f"line {line}", f"there is no day {day} of month {month}", _REMEDY) from None


def _number(line: int, cell: str, name: str, low: float, high: float) -> float:
    value = float(_numbers({line: []}, [cell], name)[0])
    if not low <= value <= high:
        raise refuse(f"line {line}", f"the {name} is '{cell}', not a number from {low:g} to {high:g}", _REMEDY)
    return value


def _numbers(records: _Rows, cells: list[str], name: str) -> Floats:
    values = []
    for line, cell in zip(records, cells, strict=True):
        try:
            values.append(np.nan if cell.lower() in _BLANKS else float(_decimal(cell)))
        except ValueError:
            raise refuse(f"line {line}", f"'{cell[:30]}' under {name} is not a number", _REMEDY) from None
    return np.array(values)


def _column(rows: _Rows, header: int, records: _Rows, name: str) -> Floats:
    names = [_plain(cell) for cell in rows[header]]
    if _plain(name) not in names:
        raise refuse(f"line {header}", f"there is no column {name}", "Download the file again")
    if max(map(_width, records.values())) > len(names) or len(next(iter(records.values()))) < _width(names):
        raise refuse(f"line {header}", "the header and the rows have different numbers of fields", _REMEDY)
    at = names.index(_plain(name))
    column = [cells[at] if at < len(cells) else "" for cells in records.values()]
    for mark in ".,":
        marked = [(line, cell) for line, cell in zip(records, column, strict=True) if mark in cell]
        if marked and all(re.fullmatch(r"1[.,]\d{3}", cell) for _, cell in marked):
            cause = f"'{marked[0][1]}' under {name} may have a thousands separator"
            raise refuse(f"line {marked[0][0]}", cause, "Save the file without them")
    return _numbers(records, column, name)
