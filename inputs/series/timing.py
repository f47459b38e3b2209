"""Which columns of a table say when each row applies, and the instants that they name."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from ...environment.arrays import Floats, Ints
from ...environment.errors import InputError, refuse
from ...environment.timeline import DAY_S, HOUR_S
from ..tables import words
from ..tables.shapes import as_text
from ..tables.sheets import kind_of
from ..tables.stamps import ANY_YEAR, Stamps, civil_days, numbered_stamps, whole_times_s
from ..tables.table import Table
from ..tables.units import unit_in
from ..tables.zones import OFFSETS_H, localise_s, offsets_s, read_zone, wall_to_utc_s, zone_in
from .keys import SeriesFile


@dataclass(frozen=True)
class Timing:
    """The stamps of a table's rows, and the columns that they came from.

    Where rows are numbered through each day, `period_s` is the length of one.
    """

    stamps: Stamps
    columns: tuple[int, ...]
    zone: tzinfo | None = None
    marks_end: bool = False
    period_s: float | None = None


def unfold_days(table: Table) -> Table | None:
    """A table with a day in each row, as one with a row for each interval and the values in its last column."""
    bare = [re.sub(r"\s*[(\[].*", "", labels[0]) for labels in table.labels]
    slots = {index: name for index, name in enumerate(bare) if kind_of(name) == "clock"}
    heading = "time"
    if len(slots) < 4:
        matches = {index: re.fullmatch(r"(\D*?)([0-9]{1,3})(\D*)", name) for index, name in enumerate(bare)}
        slots = {index: match[2] for index, match in matches.items() if match}
        heading = "period"
        numbers = [int(number) for number in slots.values()]
        if len(numbers) not in (24, 25, 48, 50, 96, 100) or numbers[0] > 1 or set(np.diff(numbers)) != {1}:
            return None
    others = [index for index in range(len(bare)) if index not in slots]
    dates = [index for index in others if _is_dated(table, index)]
    if not dates or np.nan_to_num(table.times_of_day(dates[0]).values).any():
        return None
    names = list(slots.values())
    if heading == "time" and re.fullmatch(r"0?0:00(:00)?|12(:00)? ?[aA][mM]", names[-1]):
        names[-1] = "24:00"
    rows, slot = np.divmod(np.arange(len(table) * len(slots)), len(slots))
    values = pa.concat_arrays([as_text(table.cells[index]) for index in slots]).take(slot * len(table) + rows)
    unit = unit_in(" ".join(table.labels[min(slots)]))
    spread = replace(table, labels=[table.labels[index] for index in others], cells=[table.cells[i] for i in others])
    spread = spread.take(rows)
    labels = [*spread.labels, [heading], [f"value ({unit.text})" if unit else "value"]]
    cells = [*spread.cells, pa.array(names, pa.large_string()).take(slot), values]
    long = replace(spread, labels=labels, cells=cells, unfolded=True)
    # Most days leave the columns for a 25th hour empty.
    spare = slot >= len(slots) // 24 * 24 if len(slots) in (25, 50, 100) and heading == "period" else False
    return long.take(np.flatnonzero(~(spare & long.numbers(len(cells) - 1).unusable)))


def _is_dated(table: Table, index: int) -> bool:
    name, kind = table.names[index], table.kind(index)
    if kind == "number" and words.TIME.within(name) and unit_in(name) is None:
        return numbered_stamps(table.numbers(index).values) is not None
    return kind == "date"


def find_timing(table: Table, spec: SeriesFile, step_s: int | None) -> Timing | None:
    """The table's time stamps, or None if it has none."""
    named = [spec.time_column] if isinstance(spec.time_column, str) else spec.time_column
    columns = [table.index(name) for name in named] if named else list(range(len(table.cells)))
    kinds = {index: table.kind(index) for index in columns}
    dates = [index for index in columns if kinds[index] == "date"] or [i for i in columns if _is_dated(table, i)]
    if not dates and (parts := _from_parts(table, columns, spec, step_s)):
        return parts
    if not dates and kinds[columns[0]] == "number" and (named or (step_s is None and len(columns) > 1)):
        numbers = table.numbers(columns[0]).values
        bare = kind_of(table.names[columns[0]]) == "number" and bool((np.diff(numbers) > 0).all())
        dates = columns[:1] if (named or bare) and numbered_stamps(numbers) else []
    if not dates:
        if named:
            cause = f"'{table.text(columns[0], 0)}' in column '{table.names[columns[0]]}' is not a date"
            raise refuse(table.place(0), cause, "Name the column of dates in `time_column`")
        return None
    clocks = [index for index in columns if kinds[index] == "clock"]
    hours = [i for i in columns if kinds[i] == "number" and i not in dates and (named or _is_hours(table, i))]
    found: list[Timing] = []
    for number, index in enumerate(dates):
        order = spec.date_order or (found[0].stamps.order if found else None)
        timing = Timing(table.stamps(index, order), (index,))
        own = clocks[number : number + 1] if len(clocks) == len(dates) else clocks
        if timing.stamps.has_times_of_day or not (own or hours):
            found.append(timing)
        elif own:
            found += [_with_clock(timing, table.stamps(clock), clock) for clock in own]
        else:
            found.append(_with_numbers(table, timing, hours[0], spec, step_s))
    return _choose(table, [_with_header(table, timing) for timing in found], ordered=bool(named))


def _is_hours(table: Table, index: int) -> bool:
    return words.HOUR_OF_DAY.covers(re.sub(r"[(\[].*", "", table.names[index]))


def _with_clock(dates: Timing, clock: Stamps, index: int) -> Timing:
    day = dates.stamps.day
    # A spreadsheet with merged cells gives each date once, so later times of that day have none.
    carried = np.isnan(day) & (np.diff(clock.clock_s, prepend=np.inf) >= 0)
    day = day[np.maximum.accumulate(np.where(carried, 0, np.arange(len(day))))]
    day = np.where(np.isnan(clock.clock_s), np.nan, day)
    stamps = replace(dates.stamps, day=day, clock_s=clock.clock_s, offset_s=clock.offset_s)
    if clock.end:
        stamps = stamps.until(replace(clock.end, day=np.full(len(day), np.nan)))
    return Timing(stamps, (*dates.columns, index))


def _with_numbers(table: Table, dates: Timing, index: int, spec: SeriesFile, step_s: int | None) -> Timing:
    """Add a time of day that is written as a number: an hour, a period, 2330 or a fraction of the day."""
    numbers, name = table.numbers(index).values, table.names[index]
    known = np.unique(numbers[~np.isnan(numbers)])
    if len(known) < 2 and len(np.unique(dates.stamps.day)) == len(table):
        return dates
    period_s: float | None = None
    if (known % 1).any():
        clock_s = whole_times_s(numbers * (DAY_S if known[-1] <= 1 else HOUR_S))
    elif len(known) and known[-1] >= 100 and (known % 100 < 60).all():
        clock_s = numbers // 100 * HOUR_S + numbers % 100 * 60
    else:
        count = known.max(initial=0)
        whole_day = [each for each in (24, 48, 96, 144, 288, 1440) if abs(count - each) <= each / 24]
        period_s = DAY_S / whole_day[0] if whole_day else HOUR_S
        counts_periods = count > 25 or words.PERIOD.within(name)
        if step_s and counts_periods:
            period_s = step_s
        elif not whole_day and counts_periods:
            raise refuse(table.name, f"column '{name}' does not show how long a period is", "Add `step`, such as 30min")
        from_one = known.min(initial=1) >= 1 and spec.stamps != "start"
        named = words.END.within(name) or words.PERIOD.within(name)
        if from_one and not (count * period_s >= DAY_S or spec.stamps or named):
            cause = f"column '{name}' has neither hour 0 nor hour 24, so an hour could start or end at its number"
            raise refuse(table.name, cause, "Add `stamps: start` or `stamps: end`")
        ordinal = from_one or (known.min(initial=1) >= 1 and count * period_s >= DAY_S)
        clock_s = (numbers - 1 if ordinal else numbers) * period_s
        period_s = period_s if ordinal else None
    clock_s = np.where((clock_s >= 0) & (clock_s <= DAY_S + HOUR_S), clock_s, np.nan)
    none = np.full(len(table), np.nan)
    return replace(_with_clock(dates, Stamps(none, clock_s, none), index), period_s=period_s)


def _from_parts(table: Table, columns: list[int], spec: SeriesFile, step_s: int | None) -> Timing | None:
    """Stamps from columns of year, month, day, hour and minute."""

    def first(test: Callable[[str], bool]) -> int | None:
        return next((i for i in columns if test(table.names[i]) and table.kind(i) in ("number", "clock")), None)

    year, month, day, minute = (first(each.covers) for each in (words.YEAR, words.MONTH, words.DAY, words.MINUTE))
    if month is None or day is None:
        return None
    none = np.full(len(table), np.nan)
    years = np.full(len(table), float(ANY_YEAR)) if year is None else table.numbers(year).values
    days = civil_days(years, table.numbers(month).values, table.numbers(day).values)
    timing = Timing(Stamps(days, none, none, year is None), tuple(i for i in (year, month, day) if i is not None))
    hour = first(lambda name: words.HOUR_OF_DAY.covers(name) and not words.DAY.covers(name))
    if hour is not None and table.kind(hour) == "clock":
        timing = _with_clock(timing, table.stamps(hour), hour)
    elif hour is not None:
        timing = _with_numbers(table, timing, hour, spec, step_s)
        if minute is not None:
            minutes = table.numbers(minute).values
            # Where minutes run up to 60 they end their interval, as hours that run up to 24 do.
            ends = bool((minutes == 60).any())
            days = np.where(np.isnan(minutes), np.nan, days)
            stamps = replace(timing.stamps, clock_s=timing.stamps.clock_s + 60 * minutes, day=days)
            period_s = None if minutes.any() else timing.period_s
            timing = Timing(stamps, (*timing.columns, minute), marks_end=ends, period_s=period_s)
    return _with_header(table, timing)


def _with_header(table: Table, timing: Timing) -> Timing:
    """Add what the header, the titles or a column of zones say about the stamps."""
    heading = " ".join(label for index in timing.columns for label in table.labels[index])
    stamps, zone = timing.stamps, zone_in(heading)
    for index, name in enumerate(table.names):
        if words.ZONE.covers(name) and not words.TIME.covers(name) and table.kind(index) != "date":
            texts = pd.Series(table.texts(index))
            offsets = texts.map({text: _offset_s(text) for text in texts.unique()[:100]}).to_numpy(np.float64)
            stamps = replace(stamps, offset_s=np.where(np.isnan(stamps.offset_s), offsets, stamps.offset_s))
            zone = zone or (zone_in(texts[0]) if np.isnan(offsets).all() else None)
    name = " ".join(table.names[index] for index in timing.columns)
    zone = zone or _zone_in_notes(table, name)
    late = bool((stamps.clock_s == DAY_S).any() and not (stamps.clock_s == 0).any())
    marks_end = timing.marks_end or late or (words.END.within(name) and not words.START.within(name))
    return replace(timing, stamps=stamps, zone=zone, marks_end=marks_end and timing.period_s is None)


def _zone_in_notes(table: Table, name: str) -> tzinfo | None:
    """The zone in a note such as "time in UTC" or "Time zone: UTC", or in a cell under "Time zone"."""
    notes = table.notes
    for lead in (rf"{re.escape(name)} in", r"time ?zone|zeitzone|tz|times? ?(?:stamps? )?(?:are in|are|in)"):
        for row in notes:
            match = re.search(rf"(?i)\b(?:{lead})\b[\s:=\"]*(\S+(?: ?[-+][\d:]+)?)", " ".join(row))
            if match and (zone := zone_in(match[1])):
                return zone
    for row, below in pairwise(notes):
        for cell, under in zip(row, below, strict=False):
            if re.fullmatch("(?i)time ?zone", cell) and not np.isnan(offset_s := _offset_s(under)):
                return timezone(timedelta(seconds=offset_s))
    return None


def _offset_s(text: str) -> float:
    if (hours := OFFSETS_H.get(text.upper())) is not None:
        return hours * HOUR_S
    try:
        offset = read_zone(f"+{text}" if text[:1].isdigit() else text).utcoffset(None)
    except InputError:
        return np.nan
    return np.nan if offset is None else offset.total_seconds()


def _choose(table: Table, found: list[Timing], *, ordered: bool) -> Timing:
    """One timing from several: a start paired with its end, or the best specified of those that give the same times."""
    if len(found) > 1 and not ordered:
        found = [each for each in found if len(np.unique(each.stamps.wall_s)) > 1] or found  # not "exported on"
    starts = [each for each in found if not each.marks_end]
    ends = [each for each in found if each.marks_end]
    if ordered and len(found) == 2:
        starts, ends = found[:1], found[1:]
    starts, ends = (_best_specified(starts), _best_specified(ends)) if starts else (_best_specified(ends), [])
    if len(starts) == 2 and not ends and _follows(starts[0].stamps.wall_s, starts[1].stamps.wall_s):
        starts, ends = starts[:1], starts[1:]
    if len(starts) > 1:
        names = ", ".join(f"'{table.names[each.columns[-1]]}'" for each in starts[:10])
        raise refuse(table.name, f"several columns could be the time: {names}", "Name one with `time_column`")
    start = starts[0]
    columns = tuple(sorted({index for each in found for index in each.columns}))
    if ends and ends[0].zone in (start.zone, None):
        end = ends[0].stamps
        if ends[0].columns[0] == start.columns[0]:
            end = replace(end, day=np.full(len(table), np.nan))  # one date for both, so the end may be past midnight
        return replace(start, stamps=start.stamps.until(end), columns=columns, marks_end=False)
    return replace(start, columns=columns)


def _best_specified(found: list[Timing]) -> list[Timing]:
    """The timings that state their zone, or else those with a time of day. Only the first of equal ones is kept."""
    zoned = [each for each in found if each.zone or each.stamps.has_offsets]
    if len({(each.zone, each.stamps.has_offsets) for each in found}) > 1:
        return zoned[:1]  # the same times on two clocks
    found = [each for each in found if each.stamps.has_times_of_day] or found
    times_s = [each.stamps.wall_s - np.nan_to_num(each.stamps.offset_s) for each in found]
    others = zip(found[1:], times_s[1:], strict=True)
    return found[:1] + [each for each, own_s in others if not np.array_equal(times_s[0], own_s, equal_nan=True)]


def _follows(starts_s: Floats, ends_s: Floats) -> bool:
    return bool(np.mean(np.isin(ends_s, starts_s) & (ends_s > starts_s)) >= 0.5)


def in_years(stamps: Stamps, years: range) -> tuple[Stamps, Ints]:
    """Stamps without a year, repeated in each of `years`, and the row that each came from."""
    rows = np.tile(np.arange(len(stamps.day)), len(years))
    dates = pd.DatetimeIndex(pd.to_datetime(stamps.day, unit="D"))
    month, day = (np.asarray(part, dtype=np.float64)[rows] for part in (dates.month, dates.day))
    days = civil_days(np.repeat(np.array(years, dtype=np.float64), len(stamps.day)), month, day)
    exists = ~np.isnan(days)
    return replace(stamps.take(rows), day=days, end=None).take(exists), rows[exists]


def instants_s(stamps: Stamps, zone: tzinfo, values: Floats, *, marks_end: bool, period_s: float | None) -> Floats:
    """When each row is stamped, with NaN for a local time that the clocks skip."""
    wall_s = stamps.wall_s
    times_s = wall_s - stamps.offset_s
    local = np.isnan(times_s)
    if not local.any():
        return times_s
    found_s = localise_s(wall_s[local], zone, values[local])
    if marks_end:
        # An interval that ends as the clocks change may be stamped by the old clock or by the new.
        old_s = localise_s(wall_s[local] - 1, zone, values[local]) + 1
        found_s = min((found_s, old_s), key=lambda each: _irregularities(each, values[local]))
    times_s[local] = found_s
    if period_s is not None:
        # On a day of 23 or 25 hours, periods numbered right through it count from midnight.
        midnights_s = np.fmin(*(wall_to_utc_s(stamps.day * DAY_S + shift_s, zone)[0] for shift_s in (0, HOUR_S)))
        lengths_s = DAY_S + offsets_s(midnights_s, zone) - offsets_s(midnights_s + DAY_S + HOUR_S, zone)
        for day in np.unique(stamps.day[local & (lengths_s != DAY_S)]):
            rows = stamps.day == day
            if stamps.clock_s[rows & ~np.isnan(values)].max(initial=0) + period_s == lengths_s[rows][0]:
                times_s[rows] = midnights_s[rows] + stamps.clock_s[rows]
    return times_s


def _irregularities(times_s: Floats, values: Floats) -> int:
    """How many times are lost, and how often the spacing of the others changes."""
    spacing_s = np.diff(np.sort(times_s[~np.isnan(times_s)]))
    return int(np.count_nonzero(np.isnan(times_s) & ~np.isnan(values)) + np.count_nonzero(np.diff(spacing_s)))


def interval_ends_s(stamps: Stamps, end: Stamps, starts_s: Floats, zone: tzinfo) -> Floats:
    """When each interval ends. Across a change of the clocks, publishers write that by either clock."""
    lengths_s = end.wall_s - stamps.wall_s
    first_s, last_s = wall_to_utc_s(end.wall_s, zone)
    read_s = np.where(first_s > starts_s, first_s, last_s)
    known_s = lengths_s[~np.isnan(lengths_s)]
    usual = lengths_s == (np.median(known_s) if len(known_s) else 0)
    counted = np.isnan(read_s) | (usual & (lengths_s <= HOUR_S)) | ~np.isnan(stamps.offset_s)
    ends_s = np.where(counted, starts_s + lengths_s, read_s)
    return np.where(np.isnan(end.offset_s), ends_s, end.wall_s - end.offset_s)
