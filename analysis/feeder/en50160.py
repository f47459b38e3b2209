"""EN 50160's limits on the supply voltage, which hold for each week's 10-minute means."""

import numpy as np

from ...environment.arrays import Flags, Floats, Ints

PERIOD_S = 600
PERIODS_IN_A_WEEK = 7 * 24 * 6
USUAL_RANGE, WIDEST_RANGE = (0.9, 1.1), (0.85, 1.1)
MOST_UNBALANCE = 0.02
LEAST_SHARE = 0.95


def ten_minute_means(edges_s: Ints, values: Floats) -> Floats:
    """The root mean square in each 10 minutes from the start, for each column. One that meets a NaN is NaN."""
    periods_s = np.append(np.arange(edges_s[0], edges_s[-1], PERIOD_S), edges_s[-1])
    cuts_s = np.union1d(edges_s, periods_s)
    intervals = np.searchsorted(edges_s, cuts_s[:-1], side="right") - 1
    squares = np.square(values[intervals], dtype=np.float64) * np.diff(cuts_s)[:, None]
    sums = np.add.reduceat(squares, np.searchsorted(cuts_s, periods_s[:-1]))
    return np.asarray(np.sqrt(sums / np.diff(periods_s)[:, None]))


def judge(edges_s: Ints, voltage: Floats, unbalance: Floats) -> tuple[Floats, Flags]:
    """For each home, its worst week's share of means within 10 %, and whether it meets the standard.

    `voltage` is a share of the nominal. Times with no supply are left out, as the standard leaves out interruptions.
    """
    voltage, unbalance = ten_minute_means(edges_s, voltage), ten_minute_means(edges_s, unbalance)
    known = ~np.isnan(voltage)
    usual = _worst_week((voltage < USUAL_RANGE[0]) | (voltage > USUAL_RANGE[1]), known)
    balanced = _worst_week(unbalance > MOST_UNBALANCE, known)
    ever_outside = ((voltage < WIDEST_RANGE[0]) | (voltage > WIDEST_RANGE[1])).any(axis=0)
    return usual, (usual >= LEAST_SHARE) & (balanced >= LEAST_SHARE) & ~ever_outside


def _worst_week(outside: Flags, known: Flags) -> Floats:
    """The least share of means that are within a limit. The last week ends with the run, and may overlap another."""
    last = max(len(outside) - PERIODS_IN_A_WEEK, 0)
    shares = []
    for first in (*range(0, last, PERIODS_IN_A_WEEK), last):
        week = slice(first, first + PERIODS_IN_A_WEEK)
        means = np.maximum(known[week].sum(axis=0), 1)
        shares.append((means - outside[week].sum(axis=0)) / means)
    return np.asarray(np.min(shares, axis=0))
