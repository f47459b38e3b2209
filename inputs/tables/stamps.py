"""Dates and times of day as they are written, before any time zone is applied."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import refuse
from ...environment.timeline import DAY_S, HOUR_S
from ..series.keys import DateOrder
from .shapes import LONGEST_VALUE, Cells, Shapes, flags
from .words import month_number
from .zones import OFFSETS_H

# Dates without a year are held in a leap year, so that each of them exists.
ANY_YEAR = 2000
SPREADSHEET_DAY_OF_1970 = 25569

# These match shapes, so 0 stands for any digit. `first` and `second` are day and month in an order yet unknown.
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>0000|00)(?![0:])",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[T:_ -]0)",
    r"(?P<first>00?)(?P<mark>[-/.])(?P<second>00?)\.?(?= +00?:)",
    rf"(?P<day>00?)[-/. ]*{_NAME}(?= +00?:)",
    rf"{_NAME} (?P<day>00?),?(?= +00?:)",
    r"(?P<year>0000)[-/年](?P<month>00?)月?$",
    r"(?P<month>00?)/(?P<year>0000)$",
    rf"{_NAME}[- ](?P<year>0000)$",
)
_HALF = r"(?:\s*(?P<half>[ap])\.? ?m\.?)"
_ZONE = r"(?:\s*\(?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?\)?(?:\[[\w/]+\])?)"
_CLOCKS = (
    rf"(?P<hour>00?)[:h](?P<minute>00)(?::(?P<seconds>00)(?:[.,](?P<fraction>0{{1,9}}))?)?{_HALF}?",
    rf"(?P<hour>00?){_HALF}",
)
# These could be plain numbers, so they count only after a date.
_BARE_CLOCKS = (r"(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<seconds>00))?", r"(?P<hour>00)(?P<minute>00)?(?P<seconds>00)?")
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]{0,8}\.?,? +)?"
_PATTERNS = (
    *(
        rf"{_WEEKDAY}{date}(?:(?:[T:_]|,?\s+|\s*-\s*(?=00?:00$)){clock}{_ZONE})?"
        for date in _DATES
        for clock in (*_CLOCKS, *_BARE_CLOCKS)
    ),
    *(rf"{clock}(?: Uhr|(?!\s*-){_ZONE})" for clock in _CLOCKS),
)
_THROUGH = re.compile(r"\s+(?:-|to|bis|à)\s+|\s*[-/~\u2013\u2014]\s*")
_NUMBERS = ("year", "month", "day", "first", "second", "hour", "minute", "seconds", "fraction", "hours", "minutes")


@dataclass(frozen=True)
class Stamps:
    """Days since 1970, seconds into the day, and seconds ahead of UTC: each NaN where a cell does not give it.

    `end` is there when the cells are intervals.
    """

    day: Floats
    clock_s: Floats
    offset_s: Floats
    yearless: bool = False
    order: DateOrder | None = None
    end: "Stamps | None" = None

    @property
    def wall_s(self) -> Floats:
        return self.day * DAY_S + np.nan_to_num(self.clock_s)

    @property
    def has_times_of_day(self) -> bool:
        """Whether any stamp gives a time other than midnight."""
        return bool(np.nan_to_num(self.clock_s).any())

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.offset_s).all()

    def take(self, rows: Ints | Flags) -> "Stamps":
        end = self.end.take(rows) if self.end else None
        return replace(self, day=self.day[rows], clock_s=self.clock_s[rows], offset_s=self.offset_s[rows], end=end)

    def until(self, end: "Stamps") -> "Stamps":
        """These stamps as the starts of intervals. An end with no date is on the same day, or else the next."""
        dateless = np.isnan(end.day) & ~np.isnan(end.clock_s)
        day = np.where(dateless, self.day + (end.clock_s <= self.clock_s - 12 * HOUR_S), end.day)
        return replace(self, end=replace(end, day=day))


@lru_cache(maxsize=4096)
def stamp_form(shape: str) -> tuple[re.Match[str], ...]:
    """One match for a stamp, two for an interval, and none for anything else."""
    if len(shape) > LONGEST_VALUE or "0" not in shape:
        return ()
    if whole := _match(shape, 0, len(shape)):
        return (whole,)
    for dash in _THROUGH.finditer(shape):
        start = _match(shape, 0, dash.start())
        end = _match(shape, dash.end(), len(shape)) if start else None
        if start and end:
            return start, end
    return ()


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """Most files need only the first, and compiling them all would slow every start."""
    return re.compile(pattern, re.IGNORECASE)


def _match(shape: str, start: int, end: int) -> re.Match[str] | None:
    for pattern in _PATTERNS:
        if match := _compiled(pattern).fullmatch(shape, start, end):
            name, zone = match.groupdict().get("name"), match["zone"]
            if (not name or month_number(name)) and (not zone or zone.upper() in OFFSETS_H):
                return match
    return None


def read_stamps(cells: Cells, order: DateOrder | None = None) -> Stamps:
    """The stamps in a column of text. Raises if its dates can be read in two ways."""
    shapes = Shapes(cells)
    starts, ends = _StampFields(len(cells)), _StampFields(len(cells))
    for shape, rows in shapes:
        for fields, match in zip((starts, ends), stamp_form(shape), strict=False):
            fields.fill(shapes, rows, match)
    stamps = starts.stamps(order or starts.date_order(cells))
    if ends.filled:
        return stamps.until(ends.stamps(stamps.order))
    # In "2023-01-01 06:00-07:00" the second time is an end, not an offset, if it moves with the first.
    lengths_s = (-stamps.offset_s - stamps.clock_s) % DAY_S
    if (stamps.offset_s <= 0).all() and _mostly_equal(lengths_s) and not _mostly_equal(stamps.offset_s):
        none = np.full(len(cells), np.nan)
        return replace(stamps, offset_s=none).until(Stamps(none, -stamps.offset_s, none))
    return stamps


def _mostly_equal(values: Floats) -> bool:
    return len(values) == 0 or bool(np.mean(values == np.median(values)) > 0.8)


class _StampFields:
    """The numbers in each cell's stamp, gathered shape by shape."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.filled = self.yearless = self.short_years = self.needs_order = False
        self.numbers: dict[str, Floats] = {}

    def __getitem__(self, name: str) -> Floats:
        if name not in self.numbers:
            self.numbers[name] = np.full(self.count, np.nan)
        return self.numbers[name]

    def fill(self, shapes: Shapes, rows: Ints, match: re.Match[str]) -> None:
        self.filled = True
        found = {name: text for name, text in match.groupdict().items() if text}
        numbers = {name: shapes.digits(rows, match, name) for name in _NUMBERS if name in found}
        for name in numbers.keys() & {"year", "month", "day", "first", "second"}:
            self[name][rows] = numbers[name]
        if "name" in found:
            self["month"][rows] = month_number(found["name"])
        if "year" in found and "day" not in found and "first" not in found:
            self["day"][rows] = 1
        if "year" not in found and ("day" in found or "first" in found):
            self["year"][rows] = ANY_YEAR
            self.yearless = True
        self.short_years |= len(found.get("year", "")) == 2
        self.needs_order |= found.get("mark", ".") != "."  # nobody writes the month first with points
        if "hour" in found:
            self._fill_clock(rows, found, numbers)

    def _fill_clock(self, rows: Ints, found: dict[str, str], numbers: dict[str, Floats]) -> None:
        """Store the time of day and the offset. An impossible time makes the row's date unusable too."""
        zero = np.zeros(len(rows))
        hour, minute, seconds = (numbers.get(name, zero) for name in ("hour", "minute", "seconds"))
        valid = (minute < 60) & (seconds < 60)
        if "half" in found:
            valid &= hour <= 12
            hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
        clock_s = hour * HOUR_S + minute * 60 + seconds
        clock_s = clock_s + numbers.get("fraction", zero) / 10 ** len(found.get("fraction", ""))
        offset_h = OFFSETS_H[found["zone"].upper()] if "zone" in found else None
        if "sign" in found:
            valid &= numbers["hours"] <= 24
            offset_s = numbers["hours"] * HOUR_S + numbers.get("minutes", zero) * 60
            self["offset_s"][rows] = -offset_s if found["sign"] == "-" else offset_s
        elif offset_h is not None:
            self["offset_s"][rows] = offset_h * HOUR_S
        valid &= clock_s <= DAY_S
        self["clock_s"][rows] = np.where(valid, clock_s, np.nan)
        self["year"][rows[~valid]] = np.nan

    def days(self, order: DateOrder | None) -> Floats:
        year, month, day = self["year"], self["month"], self["day"]
        if "first" in self.numbers:
            first, second = self["first"], self["second"]
            named = np.isnan(first)
            month = np.where(named, month, first if order == "month_first" else second)
            day = np.where(named, day, second if order == "month_first" else first)
            if order == "year_first":
                year, day = np.where(named, year, first), np.where(named, day, year)
        if self.short_years:
            year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        return civil_days(year, month, day)

    def stamps(self, order: DateOrder | None) -> Stamps:
        return Stamps(self.days(order), self["clock_s"], self["offset_s"], self.yearless, order)

    def date_order(self, cells: Cells) -> DateOrder | None:
        if "first" not in self.numbers:
            return None
        orders: list[DateOrder] = ["day_first", "month_first"]
        days = {order: self.days(order) for order in orders}
        dates = {order: np.unique(each[~np.isnan(each)]) for order, each in days.items()}
        if self.short_years:
            # A day read as a year scatters a month of rows over decades.
            other = self.days("year_first")
            spans = [np.ptp(each) for each in dates.values() if len(each)]
            if not np.isnan(other).any() and all(30 * np.ptp(other) < span for span in spans):
                return "year_first"
        if len(dates["day_first"]) != len(dates["month_first"]):
            return max(orders, key=lambda order: len(dates[order]))
        differ = np.flatnonzero(np.abs(days["day_first"] - days["month_first"]) > 0)
        if not len(differ) or not self.needs_order:
            return "day_first"
        # Only simulators leave out the year, and they write one day after another.
        unbroken = [order for order in orders if (np.diff(dates[order]) == 1).all()]
        if self.yearless and len(unbroken) == 1:
            return unbroken[0]
        first, second = (f"{pd.Timestamp(days[order][differ[0]], unit='D'):%d %B}".lstrip("0") for order in orders)
        cause = f"day and month could be swapped: '{cells[int(differ[0])]}' is {first} or {second}"
        raise refuse("", cause, "Add `date_order: day_first` or `date_order: month_first`")


def civil_days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Days since 1970, or NaN for a date that does not exist or lies outside 1700 to 2200."""
    valid = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    firsts = np.arange("1700-01", "2201-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
    index = np.where(valid, (np.where(valid, year, 0) - 1700) * 12 + month - 1, 0).astype(np.int64)
    days = firsts[index] + day - 1
    return np.where(valid & (days < firsts[index + 1]), days, np.nan)


def stamps_at(wall_s: Floats, offset_s: float = np.nan) -> Stamps:
    day = np.floor(wall_s / DAY_S)
    day = np.where((day >= -98_615) & (day <= 84_370), day, np.nan)  # 1700 to 2200
    return Stamps(day, wall_s - day * DAY_S, np.full(len(day), offset_s))


def stored_stamps(cells: Cells) -> Stamps:
    """The stamps in a column that Parquet or pandas holds as times."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    ticks = pc.fill_null(cells.cast(pa.int64()), 0).to_numpy()
    ticks_per_s = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    whole, part = np.divmod(ticks, ticks_per_s)
    seconds = np.where(flags(cells.is_null()), np.nan, whole + part / ticks_per_s)
    return stamps_at(seconds, 0.0 if cells.type.tz else np.nan)


def numbered_stamps(numbers: Floats) -> Stamps | None:
    """Stamps written as 202301311200, as a spreadsheet's count of days, or as Unix time, if the numbers are such."""
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return None
    low, high = known.min(), known.max()
    for places in (0, 2, 4, 6):
        if low >= 1900_01_01 * 10**places and high <= 2100_12_31 * 10**places:
            date, clock = np.divmod(numbers, 10**places)
            clock = clock * 10 ** (6 - places)
            day = civil_days(date // 10_000, date // 100 % 100, date % 100)
            clock_s = clock // 10_000 * HOUR_S + clock // 100 % 100 * 60 + clock % 100
            if np.count_nonzero(~np.isnan(day) & (clock_s <= DAY_S)) == len(known):
                return Stamps(day, clock_s, np.full(len(day), np.nan))
    if low >= SPREADSHEET_DAY_OF_1970 and high <= 73_051:  # up to 2100
        return stamps_at(whole_times_s((numbers - SPREADSHEET_DAY_OF_1970) * DAY_S))
    for rate in (1, 1e3, 1e6, 1e9):
        if low >= 3e8 * rate and high <= 4.2e9 * rate:
            return stamps_at(np.round(numbers / rate, 3), 0.0)
    return None


def whole_times_s(times_s: Floats) -> Floats:
    """Times from fractions of a day, which at four decimals miss the minute by up to five seconds."""
    minutes_s = np.round(times_s / 60) * 60
    distinct = len(np.unique(minutes_s)) == len(np.unique(times_s))
    return minutes_s if distinct and not (np.abs(times_s - minutes_s) > 5).any() else np.round(times_s)
