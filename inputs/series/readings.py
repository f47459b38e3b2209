"""The readings in one column of a table: a value and an instant for each row."""

import re
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import refuse
from ...environment.timeline import DAY_S, Timeline, format_duration, parse_duration_s
from ..tables import words
from ..tables.shapes import is_text
from ..tables.sheets import MAX_ROWS
from ..tables.table import Table
from ..tables.units import MeasuringUnit, Quantity
from ..tables.zones import read_zone
from .columns import check_one_source, resolve_unit, stated_unit
from .keys import SeriesFile
from .timing import Timing, in_years, instants_s, interval_ends_s

_MISSING_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)


@dataclass(frozen=True)
class Readings:
    """Values in `unit`, NaN where unusable. `rows` holds the row of `table` that each came from."""

    table: Table
    column: int
    unit: MeasuringUnit
    zone: tzinfo
    values: Floats
    times_s: Floats
    rows: Ints
    ends_s: Floats | None = None
    marks_end: bool = False
    stamped: bool = True
    step_s: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.table.column_place(self.column)

    def take(self, kept: Ints | Flags) -> "Readings":
        ends_s = None if self.ends_s is None else self.ends_s[kept]
        return replace(self, values=self.values[kept], times_s=self.times_s[kept], rows=self.rows[kept], ends_s=ends_s)


def step_of(spec: SeriesFile) -> int | None:
    if spec.step is None:
        return None
    if (step_s := parse_duration_s(spec.step)) == 0:
        raise refuse("step", "a row cannot last no time", "Write a duration such as 15min")
    return step_s


def read_column(
    table: Table, index: int, timing: Timing | None, spec: SeriesFile, quantity: Quantity, timeline: Timeline
) -> Readings:
    column = table.numbers(index)
    stated = stated_unit(table, index, column) if spec.unit is None else None
    default = "kWh" if spec.cumulative and not stated else None
    unit = resolve_unit(table.column_place(index), spec.unit or default, stated, quantity)
    values = _without_codes(column.values) if is_text(table.cells[index]) else column.values
    if np.isnan(values).all():
        cause = f"column '{table.names[index]}' holds no numbers: its first cell is '{table.text(index, 0)}'"
        raise refuse(table.place(0), cause, "Name another `column`, or check `decimal`")
    zone = read_zone(spec.zone) if spec.zone else (timing and timing.zone) or timeline.zone
    rows = np.arange(len(table))
    readings = Readings(table, index, unit, zone, values, values, rows, step_s=step_of(spec))
    readings = _stamped(readings, timing, spec, timeline) if timing else _unstamped(readings, timeline)
    if spec.unit is None:
        readings.warnings.extend(_unit_warnings(readings, stated, quantity))
    return readings


def _without_codes(values: Floats) -> Floats:
    """The values with NaN for a logger's missing-value code, such as -999, unless real values come near the code."""
    coded = np.isin(values, _MISSING_CODES)
    return np.where(coded, np.nan, values) if coded.any() and not (values[~coded] < -300).any() else values


def _unstamped(readings: Readings, timeline: Timeline) -> Readings:
    table, step_s = readings.table, readings.step_s
    if step_s is None:
        first = ", ".join(table.text(index, 0) for index in range(min(4, len(table.cells))))
        remedy = "Add `step`, such as `step: 1h`, to start the rows with the run; or name the `time_column`"
        raise refuse(table.place(0), f"no column holds dates that can be read (the row begins '{first}')", remedy)
    if len(table) * step_s > 1000 * 366 * DAY_S:
        raise refuse(table.name, f"rows of {format_duration(step_s)} would span over 1,000 years", "Check `step`")
    places = readings.rows
    if empty := len(table.empty_lines):
        # Empty lines count as missing values only if the rows then fill whole days or the run, and otherwise do not.
        whole = [
            count * step_s % DAY_S == 0 or count * step_s == timeline.end_s - timeline.start_s
            for count in (len(table), len(table) + empty)
        ]
        if whole == [False, True]:
            places = places + np.searchsorted(table.empty_lines, table.lines)
        else:
            readings.warnings.append(f"empty lines were skipped ({empty:,}, first line {table.empty_lines[0]})")
    return replace(readings, times_s=timeline.start_s + step_s * places.astype(np.float64), stamped=False)


def _stamped(readings: Readings, timing: Timing, spec: SeriesFile, timeline: Timeline) -> Readings:
    table, stamps, zone = readings.table, timing.stamps, readings.zone

    def written(row: int) -> str:
        return " ".join(table.text(index, row) for index in timing.columns[: 1 if stamps.end else None]).strip()

    undated = np.isnan(stamps.day)
    lost = np.flatnonzero(undated & ~np.isnan(readings.values))
    if undated.all() or (len(lost) and spec.gaps == "refuse"):
        row = lost[0] if len(lost) else 0
        remedy = "Correct the row, check `date_order` and `time_column`, or skip it with `gaps: interpolate`"
        raise refuse(table.place(row), f"'{written(row)}' is not a date and time", remedy)
    if len(lost):
        first_line = table.lines[lost[0]]
        readings.warnings.append(f"rows with no readable time were skipped ({len(lost):,}, first {first_line})")
    if spec.repeats == "refuse":
        check_one_source(table, stamps.wall_s)
    readings, stamps = readings.take(~undated), stamps.take(~undated)
    if stamps.yearless:
        years = range(timeline.local(timeline.start_s - DAY_S).year, timeline.local(timeline.end_s + DAY_S).year + 1)
        if len(years) * len(table) > 2 * MAX_ROWS:
            raise refuse(table.name, "the dates have no year, and are too many to repeat", "Use a shorter run")
        stamps, rows = in_years(stamps, years)
        readings = readings.take(rows)
    marks_end = spec.stamps == "end" if spec.stamps else timing.marks_end
    if stamps.end or timing.period_s:
        marks_end = False  # an interval or a numbered period already has its start
    times_s = instants_s(stamps, zone, readings.values, marks_end=marks_end, period_s=timing.period_s)
    ends_s = interval_ends_s(stamps, stamps.end, times_s, zone) if stamps.end else None
    step_s = readings.step_s or timing.period_s
    readings = replace(readings, times_s=times_s, ends_s=ends_s, marks_end=marks_end, step_s=step_s)

    # A value at a time that the clocks skip shows that the file is in another zone. Zeros are allowed there if the
    # table had a day in each row, because such a table cannot leave the hour out.
    skipped = np.isnan(times_s)
    filled = skipped & ~np.isnan(readings.values) & ((readings.values != 0) | (not table.unfolded))
    if filled.any() or skipped.all():
        row = readings.rows[filled.argmax()] if len(filled) else 0
        remedy = "Give the file's own `zone`, such as `zone: UTC`, or `zone: UTC+1` for standard time all year"
        raise refuse(table.place(row), f"'{written(row)}' does not exist in {zone}: the clocks go forward", remedy)
    settled = spec.stamps or marks_end or stamps.end or spec.cumulative or times_s[0] == timeline.start_s
    if not settled and _looks_end_stamped(stamps.wall_s):
        readings.warnings.append(
            "the stamps run from one step after midnight to midnight, and were taken as the starts of their "
            "intervals; add `stamps: end` or `stamps: start` to say which they are"
        )
    return readings.take(~skipped)


def _looks_end_stamped(wall_s: Floats) -> bool:
    ordered_s = np.sort(wall_s)
    return len(wall_s) > 2 and ordered_s[-1] % DAY_S == 0 and 0 < ordered_s[0] % DAY_S == ordered_s[1] - ordered_s[0]


def _unit_warnings(readings: Readings, stated: MeasuringUnit | None, quantity: Quantity) -> list[str]:
    """Warnings for a column whose unit had to be assumed, where its header suggests that the assumption is wrong."""
    name = readings.table.names[readings.column]
    if stated and (quantity, stated.kind) == ("price", "money"):
        return [f"{stated.text} was read as {stated.text}/kWh; add `unit` to confirm or change that"]
    if not stated and quantity != "number" and (inside := re.search(r"\[([^\W\d][^\[\]]*)\]$", name)):
        return [f"'{inside[1]}' is not a known unit, so the values were read as {readings.unit.text}; add `unit`"]
    hourly = len(readings.times_s) < 2 or np.median(np.abs(np.diff(readings.times_s))) == 3600
    if not stated and readings.unit.kind == "power" and words.ENERGY.within(name) and not hourly:
        return ["the file gives no unit, so it was read as kW; add `unit: kWh` if it is energy per interval"]
    return []
