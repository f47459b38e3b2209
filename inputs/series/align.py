"""A stepped series brought to the steps of a run: checked for cover, its gaps refused or filled."""

from dataclasses import replace

import numpy as np

from ...environment.arrays import Floats, Ints
from ...environment.errors import InputError, refuse
from ...environment.timeline import HOUR_S, Timeline, format_duration, mean_between
from ..tables.zones import label, offsets_s
from .keys import SeriesFile
from .stepped import State, Stepped


def align(series: Stepped, spec: SeriesFile, timeline: Timeline) -> Floats:
    """The mean over each step of the run."""
    series = _covering(series, spec, timeline)
    edges_s, values = series.edges_s, series.values
    inside_s = np.diff(np.clip(edges_s, timeline.start_s, timeline.end_s))
    holes = np.flatnonzero((series.states != State.KNOWN) & (inside_s > 0))
    clashes = holes[series.states[holes] >= State.REPEATED]
    if len(clashes):
        raise _refusal(series, int(clashes[0]), len(clashes), timeline)
    elsewhere = np.flatnonzero(series.states == State.REPEATED)
    if len(elsewhere):
        series.readings.warnings.append(
            f"outside the run, {label(edges_s[elsewhere[0]], timeline.zone)} has rows with different values. If the "
            f"clocks went back then, give the file's `zone`: it was read in {series.readings.zone}"
        )
    if len(holes):
        count = count_gaps(holes)
        sources = values[inside_s > 0] if spec.gaps == "interpolate" else values
        if spec.gaps == "refuse" or np.isnan(sources).all():
            raise _refusal(series, int(holes[0]), count, timeline, fillable=spec.gaps == "refuse")
        first = label(max(edges_s[holes[0]], timeline.start_s), timeline.zone)
        series.readings.warnings.append(
            f"{count:,} {'gap' if count == 1 else 'gaps'} of {format_duration(inside_s[holes].sum())} in all "
            f"{'was' if count == 1 else 'were'} filled (`gaps: {spec.gaps}`), the first at {first}"
        )
        edges_s, values = _filled(series, holes, timeline, hold=spec.gaps == "hold")
    with np.errstate(all="ignore"):
        means = mean_between(edges_s, values, timeline.edges_s)
    if not np.isfinite(means).all():
        raise refuse(series.readings.place, "the values are too large to add up", "Check the `column` and its `unit`")
    return means


def count_gaps(holes: Ints) -> int:
    """The number of gaps, where `holes` lists the intervals without a value and neighbours count as one gap."""
    return int(np.count_nonzero(np.diff(holes, prepend=-2) > 1))


def _covering(series: Stepped, spec: SeriesFile, timeline: Timeline) -> Stepped:
    """The series, if it spans the run. Where gaps may be filled, it may fall short by a step at either end."""
    first_s, last_s = series.edges_s[0], series.edges_s[-1]
    short_s = max(first_s - timeline.start_s, timeline.end_s - last_s)
    if short_s <= 0:
        return series
    if spec.gaps != "refuse" and short_s <= max(series.step_s, timeline.step_s):
        return replace(
            series,
            edges_s=np.r_[min(first_s, timeline.start_s), series.edges_s, max(last_s, timeline.end_s)],
            values=np.r_[np.nan, series.values, np.nan],
            states=np.r_[State.ABSENT, series.states, State.ABSENT],
            rows=np.r_[series.rows[0], series.rows, series.rows[-1]],
        )
    first, last, start, end = (label(s, timeline.zone) for s in (first_s, last_s, timeline.start_s, timeline.end_s))
    remedy = "Change the run's `time`, or use a file that covers it"
    if not series.readings.stamped:
        remedy = "Check `step` and that no row is missing, or change the run's `time`"
    elif first_s - timeline.start_s == series.step_s and not spec.cumulative and not series.readings.marks_end:
        remedy = "Add `stamps: end` if each stamp ends its interval; else check `zone`, or change the run's `time`"
    elif short_s <= 14 * HOUR_S:
        remedy = f"Check the file's `zone` (it was read in {series.readings.zone}), or change the run's `time`"
    cause = f"the series covers {first} to {last}, but the run lasts from {start} to {end}"
    raise refuse(series.readings.place, cause, remedy)


def _refusal(series: Stepped, hole: int, count: int, timeline: Timeline, *, fillable: bool = True) -> InputError:
    readings, row = series.readings, int(series.rows[hole])
    table, state = readings.table, series.states[hole]
    start_s, end_s = series.edges_s[hole : hole + 2]
    start, end = label(start_s, timeline.zone), label(end_s, timeline.zone)
    name, cell = table.names[readings.column], table.text(readings.column, row)
    remedy = "Correct the file, or add `gaps: interpolate` or `gaps: hold`"
    if not fillable:
        remedy = "Use a file that has values inside the run"
    if state == State.REPEATED:
        cause = f"{label(end_s if readings.marks_end else start_s, timeline.zone)} has rows with different values"
        remedy = "Choose rows with `where`, or add `repeats: first`, `last`, `mean` or `sum`"
        if count * series.step_s <= 4 * HOUR_S:
            remedy += f". If the clocks went back then, give the file's `zone`: it was read in {readings.zone}"
    elif state == State.OVERLAPPING:
        cause = f"the interval from {start} overlaps another"
        remedy = "Choose rows with `where`, or name only the column of starts in `time_column`"
    elif state == State.BACKWARDS:
        cause = f"the meter runs backwards between {start} and {end}"
        remedy = "Remove `cumulative` if these are not readings; "
        remedy += "for a reset or a false reading, add `gaps: interpolate`"
    elif state == State.ABSENT:
        cause = f"there is a gap from {start} to {end}, before this row"
        if np.ptp(offsets_s(np.array([start_s - 2 * HOUR_S, end_s + 2 * HOUR_S]), readings.zone)):
            remedy += f". The clocks of {readings.zone} change then: if the file keeps another clock, give its `zone`"
    elif table.overlong[row]:
        cause = f"the row for {start} has more cells than the header"
    else:
        cause = f"'{name}' has no value for {start}" + (f": '{cell}' is not a usable number" if cell else "")
    more = f" (the first of {count:,} inside the run)" if count > 1 else ""
    return refuse(table.place(row), cause + more, remedy)


def _filled(series: Stepped, holes: Ints, timeline: Timeline, *, hold: bool) -> tuple[Floats, Floats]:
    """Edges and values with the holes filled, in pieces of the file's own step so that the run's does not matter."""
    edges_s, known = series.edges_s, ~np.isnan(series.values)
    piece_s = max(series.step_s, 60)
    cuts_s = [edges_s]
    for hole in holes[np.diff(edges_s)[holes] >= 1.5 * piece_s]:
        start_s = edges_s[hole] + max(0, (timeline.start_s - edges_s[hole]) // piece_s) * piece_s
        cuts_s.append(np.arange(start_s, min(edges_s[hole + 1], timeline.end_s + piece_s), piece_s))
    new_edges_s = np.unique(np.concatenate(cuts_s))
    owners = np.searchsorted(edges_s, new_edges_s[:-1], side="right") - 1
    if hold:
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
        return new_edges_s, series.values[latest[owners]]
    line = np.interp(_middles_s(new_edges_s), _middles_s(edges_s)[known], series.values[known])
    return new_edges_s, np.where(known[owners], series.values[owners], line)


def _middles_s(edges_s: Floats) -> Floats:
    return (edges_s[:-1] + edges_s[1:]) / 2
