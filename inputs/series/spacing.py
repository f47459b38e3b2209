"""How long each row lasts, judged from the spacing of the stamps."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ...environment.arrays import Floats
from ...environment.timeline import DAY_S, HOUR_S
from ..tables.zones import offsets_s, wall_to_utc_s

# This many equal spacings in a row are taken as a change of step, and not as gaps that happen to be alike.
_STEADY_ROWS = 12


@dataclass(frozen=True)
class Spacing:
    """The usual step, and the one in force at each row. In a log, each row lasts until the next instead."""

    step_s: float
    steps_s: Floats
    is_log: bool = False


def find_spacing(times_s: Floats, step_s: float | None) -> Spacing:
    """The spacing of two or more rising times. `step_s` is the step, where it is known."""
    if step_s is not None:
        return Spacing(step_s, np.full(len(times_s), float(step_s)))
    apart_s = np.diff(times_s)
    step_s = float(np.sort(apart_s)[(len(apart_s) - 1) // 2])
    for round_s in (DAY_S, 60, 1):
        rounded_s = round(step_s / round_s) * round_s
        if abs(rounded_s - step_s) <= 0.05 * min(step_s, DAY_S if round_s == DAY_S else 900):
            step_s = float(rounded_s)
            break
    slack_s = (0.12 if step_s >= 28 * DAY_S else 0.05) * step_s  # months differ, and loggers drift
    firsts = np.flatnonzero(np.diff(apart_s, prepend=np.inf))
    lengths = np.diff(firsts, append=len(apart_s))
    steady = np.repeat(lengths >= _STEADY_ROWS, lengths)
    on_step = np.abs(apart_s - step_s) <= slack_s
    on_grid = np.abs(apart_s - np.maximum(1, np.round(apart_s / step_s)) * step_s) <= slack_s
    share = np.mean(on_step | steady)
    if share < 0.8 and (share < 0.5 or np.mean(on_grid | steady) < 0.9):
        # Every other row may be missing from a short file, which still keeps to its shortest spacing.
        shortest_s = apart_s.min()
        if np.mean(apart_s == shortest_s) < 0.4 or (apart_s % shortest_s).any():
            return Spacing(step_s, np.full(len(times_s), step_s), is_log=True)
        step_s, on_step = float(shortest_s), apart_s == shortest_s
    # A publisher may change the step part of the way through. A row between two steps keeps the earlier.
    on_step &= steady | ~(steady & on_step).any()
    known_s = np.select([on_step, steady], [step_s, apart_s], np.nan)
    steps_s = pd.Series(known_s).ffill().bfill().fillna(step_s).to_numpy(np.float64)
    return Spacing(step_s, np.append(steps_s, steps_s[-1]))


def other_ends_s(times_s: Floats, spacing: Spacing, zone: tzinfo, *, backwards: bool) -> Floats:
    """The other end of each row's interval: the next stamp, unless there is a gap before that one."""
    sign = -1 if backwards else 1
    steps_s = spacing.steps_s
    if backwards:
        times_s = times_s[::-1]
        steps_s = find_spacing(-times_s, None).steps_s if np.ptp(steps_s) else steps_s
    apart_s = np.append(np.abs(np.diff(times_s)), np.inf)
    lengths_s = np.abs(_one_step_on_s(times_s, sign * steps_s, zone) - times_s)
    if spacing.is_log:
        # A sensor reports only when its value changes, but a silence far beyond any other is an outage.
        longest_s = max(DAY_S, 10 * float(np.quantile(apart_s[:-1], 0.9, method="lower")))
        joined = apart_s <= longest_s
    else:
        joined = apart_s < 1.5 * lengths_s
    ends_s = np.where(joined, np.append(times_s[1:], 0), times_s + sign * lengths_s)
    return ends_s[::-1] if backwards else ends_s


def _one_step_on_s(times_s: Floats, steps_s: Floats, zone: tzinfo) -> Floats:
    """Each time plus its step. Steps of days or months follow the local calendar where the stamps do."""
    if (steps_s % DAY_S).any():
        return times_s + steps_s
    wall_s = times_s + offsets_s(times_s, zone)
    if np.ptp(wall_s % DAY_S):
        return times_s + steps_s
    later_s = wall_s + steps_s
    months = round(steps_s[0] / (30.44 * DAY_S))
    dates = pd.DatetimeIndex(wall_s.astype(np.int64).astype("datetime64[s]"))
    if months and len(set(dates.day)) == 1 and abs(steps_s[0] / DAY_S - 30.44 * months) < 3:
        later_s = (dates + pd.DateOffset(months=months)).to_numpy("datetime64[s]").astype(np.float64)
    found_s = wall_to_utc_s(later_s, zone)[0]
    return np.where(np.isnan(found_s), times_s + later_s - wall_s, found_s)


def snap_to_clock_s(times_s: Floats, spacing: Spacing, zone: tzinfo, start_s: int, *, marks_end: bool) -> Floats:
    """Regular stamps that miss the clock's steps, moved on to them. Any others are left as they are.

    A logger stamps a few seconds early or late. A satellite samples each hour at the same odd minute.
    """
    step_s = spacing.step_s
    if spacing.is_log or HOUR_S % step_s or step_s < 60:
        return times_s
    past_s = (times_s + offsets_s(times_s[:1], zone)) % step_s
    nearest_s = np.where(past_s > step_s / 2, past_s - step_s, past_s)
    if np.ptp(past_s):
        if np.abs(nearest_s).max() > min(0.05 * step_s, 60):
            return times_s
        moved_s = times_s - nearest_s
    elif past_s[0] % 900 == 0 or (times_s[0] - start_s) % step_s == 0 or (past_s[0] % 300 == 0 and step_s < HOUR_S):
        return times_s
    else:
        moved_s = times_s - (nearest_s if marks_end else past_s)
    return np.round(moved_s, 3) if (np.diff(moved_s) > 0).all() else times_s
