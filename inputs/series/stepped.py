"""Readings as a stepped series: each value holds over an interval, and each hole is marked with its cause."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import pandas as pd

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import refuse
from ...environment.timeline import DAY_S, HOUR_S, Timeline, format_duration
from ..tables import words
from ..tables.units import OWN_UNITS
from ..tables.zones import label
from .keys import SeriesFile
from .readings import Readings
from .spacing import Spacing, find_spacing, other_ends_s, snap_to_clock_s


class State(IntEnum):
    KNOWN = 0
    ABSENT = 1
    UNUSABLE = 2
    BACKWARDS = 3
    REPEATED = 4
    OVERLAPPING = 5


@dataclass(frozen=True)
class Stepped:
    """`values[i]` holds from `edges_s[i]` to `edges_s[i + 1]`, in the key's own unit.

    Where the state is not KNOWN the value is NaN, unless a meter's readings either side give the mean. `rows` holds
    the row of the table to point the user to.
    """

    readings: Readings
    edges_s: Floats
    values: Floats
    states: Ints
    rows: Ints
    step_s: float
    is_log: bool = False


def to_stepped(readings: Readings, spec: SeriesFile, timeline: Timeline) -> Stepped:
    if spec.cumulative and readings.unit.kind != "energy":
        cause = f"a meter's readings are energy, but the unit is {readings.unit.text}"
        raise refuse(readings.place, cause, "Remove `cumulative`, or give a `unit` such as kWh")
    readings, repeated = _one_row_each(readings, spec)
    if spec.cumulative:
        return _from_meter(readings, repeated, timeline)
    if spec.cumulative is None and looks_like_meter(readings):
        cause = "the values only ever rise, as a meter's readings do"
        raise refuse(readings.place, cause, "Add `cumulative: true`, or `cumulative: false` if they are not readings")
    starts_s, ends_s, spacing = _intervals(readings, timeline)
    with np.errstate(all="ignore"):
        values = readings.values * readings.unit.factor
        if readings.unit.offset:
            values = values + readings.unit.offset
        if readings.unit.kind == "energy":
            values = values / ((ends_s - starts_s) / HOUR_S)
    states = np.where(np.isfinite(values), State.KNOWN, State.UNUSABLE)
    states[repeated] = State.REPEATED
    states[:-1][ends_s[:-1] > starts_s[1:]] = State.OVERLAPPING
    states[1:][np.maximum.accumulate(ends_s[:-1]) > starts_s[1:]] = State.OVERLAPPING
    values = np.where(states == State.KNOWN, values, np.nan)
    before = np.flatnonzero(ends_s[:-1] < starts_s[1:]) + 1
    return Stepped(
        readings,
        np.append(np.insert(starts_s, before, ends_s[before - 1]), ends_s[-1]),
        np.insert(values, before, np.nan),
        np.insert(states, before, State.ABSENT),
        np.insert(readings.rows, before, readings.rows[before]),
        spacing.step_s,
        spacing.is_log,
    )


def _one_row_each(readings: Readings, spec: SeriesFile) -> tuple[Readings, Flags]:
    """The readings in order of time with one for each stamp, and which stamps had rows that disagree."""
    if (np.diff(readings.times_s) > 0).all():
        return readings, np.zeros(len(readings.rows), np.bool_)
    ordered = readings.take(np.argsort(readings.times_s, kind="stable"))
    firsts = np.flatnonzero(np.diff(ordered.times_s, prepend=-np.inf))
    low, high = np.fmin.reduceat(ordered.values, firsts), np.fmax.reduceat(ordered.values, firsts)
    single = replace(ordered.take(firsts), values=low)
    if spec.repeats == "refuse":
        return single, low < high
    values = pd.Series(ordered.values).groupby(ordered.times_s).agg(spec.repeats).to_numpy(np.float64)
    if count := np.count_nonzero(low < high):
        warning = f"the {spec.repeats} was taken of rows that differ at the same time ({count:,} in all)"
        readings.warnings.append(warning)
    return replace(single, values=np.where(np.isnan(low), np.nan, values)), np.zeros(len(firsts), np.bool_)


def _intervals(readings: Readings, timeline: Timeline) -> tuple[Floats, Floats, Spacing]:
    """When each row starts and ends."""
    times_s, zone = readings.times_s, readings.zone
    if readings.ends_s is not None:
        return _given_intervals(readings, readings.ends_s)
    if readings.step_s is None and not readings.marks_end and np.array_equal(times_s, timeline.edges_s[:-1]):
        ends_s = timeline.edges_s[1:].astype(np.float64)
        return times_s, ends_s, Spacing(timeline.step_s, ends_s - times_s)
    if len(times_s) == 1 and readings.step_s is None:
        raise refuse(readings.place, "a single time does not show how long its row lasts", "Add `step`, such as 1h")
    spacing = find_spacing(times_s, readings.step_s)
    moved_s = snap_to_clock_s(times_s, spacing, zone, timeline.start_s, marks_end=readings.marks_end)
    if abs(moved_s[0] - times_s[0]) > 60:
        first, step = label(times_s[0], zone), format_duration(spacing.step_s)
        readings.warnings.append(f"stamps such as {first} were taken to stand for the {step} on the clock around them")
    if spacing.is_log:
        readings.warnings.append(
            f"the stamps are irregular, so each row lasts until the {'one before' if readings.marks_end else 'next'}; "
            f"the longest is {format_duration(np.diff(times_s).max())}. Add `step` if the longer ones are gaps"
        )
    elif len(steps_s := np.unique(spacing.steps_s)) > 1:
        steps = " and ".join(format_duration(step_s) for step_s in steps_s[:4])
        readings.warnings.append(f"the step changes between {steps}. Add `step` if the longer ones are gaps")
    other_s = other_ends_s(moved_s, spacing, zone, backwards=readings.marks_end)
    return (other_s, moved_s, spacing) if readings.marks_end else (moved_s, other_s, spacing)


def _given_intervals(readings: Readings, ends_s: Floats) -> tuple[Floats, Floats, Spacing]:
    starts_s = readings.times_s
    # Some publishers write the last second, minute or day of an interval as its end.
    short_s = np.median(starts_s[1:] - ends_s[:-1]) if len(starts_s) > 1 else 0
    if 0 < short_s <= 1 or short_s == 60 or (short_s == DAY_S and np.median(ends_s - starts_s) != DAY_S):
        ends_s = ends_s + short_s
        slip_s = np.append(starts_s[1:] - ends_s[:-1], np.inf)
        near = np.abs(slip_s) <= (HOUR_S if short_s == DAY_S else 1e-3)
        ends_s = np.where(near, np.append(starts_s[1:], 0), ends_s)
    wrong = ~(ends_s > starts_s)
    if wrong.any():
        place = readings.table.place(readings.rows[wrong.argmax()])
        remedy = "Correct the row, or name only the column of starts in `time_column`"
        raise refuse(place, "the interval has no end after its start", remedy)
    lengths_s = ends_s - starts_s
    return starts_s, ends_s, Spacing(float(np.median(lengths_s)), lengths_s)


def looks_like_meter(readings: Readings) -> bool:
    name = readings.table.names[readings.column]
    if readings.unit.kind != "energy" and readings.unit is not OWN_UNITS["power"]:
        return False
    values = readings.values[~np.isnan(readings.values)]
    rises = np.diff(values)
    if not (rises > 0).any() or np.mean(rises < 0) > 0.01:
        return False
    if words.READING.within(name) or (len(rises) >= 4 and values[0] > 100 * rises.max() and (rises > 0).all()):
        return True
    even = np.mean(np.isclose(rises, np.median(rises))) > 0.9  # a ramp made for a trial
    return bool(len(rises) >= 23 and np.mean(rises > 0) > 0.3 and not even)


def _from_meter(readings: Readings, repeated: Flags, timeline: Timeline) -> Stepped:
    """Mean power between a meter's readings. Across a gap the energy is known, but not when it was used."""
    times_s = readings.times_s if readings.ends_s is None else readings.ends_s
    with np.errstate(all="ignore"):
        energy_kwh = readings.values * readings.unit.factor
    states = np.where(repeated, State.REPEATED, np.where(np.isfinite(energy_kwh), State.KNOWN, State.UNUSABLE))
    states[np.isnan(times_s) | (np.diff(times_s, prepend=-np.inf) <= 0)] = State.UNUSABLE
    good = np.flatnonzero(states == State.KNOWN)
    states[good[_false_readings(energy_kwh[good])]] = State.BACKWARDS
    good = np.flatnonzero(states == State.KNOWN)
    if len(good) < 2 or (np.diff(times_s[good]) <= 0).any():
        raise refuse(readings.place, "a meter needs two readings, one after the other", "Remove `cumulative`")
    spacing = find_spacing(np.unique(times_s[~np.isnan(times_s)]), readings.step_s)
    edges_s = times_s[good]
    moved_s = snap_to_clock_s(edges_s, spacing, readings.zone, timeline.start_s, marks_end=True)
    edges_s = moved_s if np.abs(moved_s - edges_s).max() <= 60 else edges_s
    with np.errstate(all="ignore"):
        values = np.diff(readings.values[good]) * readings.unit.factor / (np.diff(edges_s) / HOUR_S)
    between = np.maximum.reduceat(states[: good[-1]], good[:-1])
    if not spacing.is_log:
        steps_s = spacing.steps_s[np.minimum(good[:-1], len(spacing.steps_s) - 1)]
        between[(between == State.KNOWN) & (np.diff(edges_s) >= 1.5 * steps_s)] = State.ABSENT
    between[values < 0] = State.BACKWARDS
    between[np.isinf(values)] = State.UNUSABLE
    values = np.where((values >= 0) & np.isfinite(values), values, np.nan)
    rows = readings.rows[good[:-1] + 1]
    # Bad readings before the first good one, or after the last, are holes too.
    if times_s[0] < edges_s[0] and good[0]:
        edges_s, values = np.r_[times_s[0], edges_s], np.r_[np.nan, values]
        between, rows = np.r_[states[0], between], np.r_[readings.rows[0], rows]
    if times_s[-1] > edges_s[-1] and good[-1] < len(times_s) - 1:
        edges_s, values = np.r_[edges_s, times_s[-1]], np.r_[values, np.nan]
        between, rows = np.r_[between, states[-1]], np.r_[rows, readings.rows[-1]]
    return Stepped(readings, edges_s, values, between, rows, spacing.step_s, spacing.is_log)


def _false_readings(energy_kwh: Floats) -> Flags:
    """Which readings jump out of the rising sequence and come straight back. After a reset they do not come back."""
    firsts = np.flatnonzero(np.diff(energy_kwh, prepend=np.nan) != 0)  # a stuck reading counts once
    levels = energy_kwh[firsts]
    odd = np.zeros(len(levels), np.bool_)
    before, here, after = levels[:-2], levels[1:-1], levels[2:]
    odd[1:-1] = (before <= after) & ((here < before) | (here > after))
    return np.repeat(odd, np.diff(firsts, append=len(energy_kwh)))
