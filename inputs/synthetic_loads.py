"""Synthetic electricity and hot water demand, different in each home.

A home's day is a few uses (a kettle, an oven, a shower) on top of a steady base. Each use has its habitual time in
each home, as a quantile of a published average day. Habits are spread evenly over those quantiles, so a town comes
to the published shape while no home looks like it. `docs/profiles.md` gives the sources in full.
"""

from copy import copy
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ..environment.arrays import Floats, Ints, Shared
from ..environment.errors import refuse, suggest
from ..environment.seeds import stream
from ..environment.series import Series
from ..environment.timeline import HOUR_S, Timeline

Kind = Literal["electricity", "hot_water"]

# Ofgem's typical consumption, and the heat at the taps that SAP 2012 gives for 2.4 people (96 litres a day).
TYPICAL_KWH_PER_YEAR: dict[str, float] = {"electricity": 2700.0, "hot_water": 1500.0}

# Elexon's Profile Class 1, in tens of watts for each hour of a weekday, a Saturday and a Sunday.
_ELECTRICITY = {
    "winter": (
        (30, 24, 22, 20, 20, 23, 35, 58, 60, 51, 48, 47, 49, 46, 45, 50, 71, 90, 92, 86, 79, 74, 63, 45),
        (36, 26, 22, 21, 21, 22, 30, 42, 54, 57, 57, 56, 59, 56, 52, 54, 68, 86, 90, 86, 77, 71, 62, 49),
        (38, 28, 24, 22, 21, 22, 26, 34, 48, 60, 69, 74, 77, 71, 63, 64, 76, 88, 91, 86, 80, 74, 64, 46),
    ),
    "spring": (
        (27, 22, 20, 19, 19, 20, 31, 45, 46, 42, 40, 38, 42, 38, 37, 39, 50, 60, 58, 57, 62, 66, 57, 40),
        (31, 24, 21, 19, 20, 20, 26, 36, 44, 48, 48, 48, 51, 44, 42, 44, 52, 60, 59, 60, 63, 62, 55, 43),
        (32, 26, 22, 20, 19, 20, 22, 32, 44, 52, 57, 64, 66, 58, 48, 46, 50, 56, 56, 56, 64, 65, 56, 40),
    ),
    "summer": (
        (25, 20, 19, 18, 18, 20, 28, 42, 42, 40, 38, 37, 38, 36, 34, 37, 48, 56, 53, 49, 48, 52, 52, 38),
        (28, 22, 20, 19, 19, 20, 24, 34, 42, 46, 45, 44, 46, 42, 40, 41, 44, 52, 50, 50, 46, 48, 50, 40),
        (30, 24, 20, 19, 19, 19, 22, 30, 39, 48, 53, 57, 61, 54, 46, 46, 47, 50, 51, 48, 48, 52, 52, 38),
    ),
    "high summer": (
        (27, 22, 20, 19, 19, 20, 27, 38, 41, 40, 39, 38, 40, 36, 35, 36, 46, 52, 50, 47, 50, 56, 51, 38),
        (29, 22, 20, 20, 20, 20, 24, 34, 40, 43, 42, 42, 43, 40, 36, 38, 43, 48, 48, 46, 48, 50, 48, 40),
        (31, 24, 20, 20, 20, 20, 22, 30, 38, 46, 51, 54, 58, 52, 43, 42, 44, 50, 49, 48, 50, 53, 50, 38),
    ),
    "autumn": (
        (26, 20, 19, 18, 19, 20, 30, 46, 47, 42, 40, 38, 40, 38, 36, 38, 50, 61, 66, 68, 68, 64, 54, 38),
        (29, 23, 20, 19, 19, 20, 25, 36, 46, 48, 48, 46, 49, 44, 41, 42, 49, 58, 64, 70, 65, 60, 54, 43),
        (32, 23, 20, 19, 18, 20, 21, 30, 40, 52, 55, 58, 64, 59, 47, 47, 50, 57, 64, 70, 67, 64, 54, 38),
    ),
}
# Thousandths of a day's hot water in each hour, from IEA Annex 42. It has no weekends, so their later rise is assumed.
_HOT_WATER = (2, 1, 2, 2, 2, 27, 74, 113, 93, 53, 38, 41, 45, 37, 37, 41, 42, 40, 51, 77, 74, 51, 37, 20)
_MORNING_DELAY_H = (0.0, 1.0, 1.5)
# SAP 2012, tables 1c and 1d: each month's volume against the mean, and how far it is heated.
_VOLUME = (1.10, 1.06, 1.02, 0.98, 0.94, 0.90, 0.90, 0.94, 0.98, 1.02, 1.06, 1.10)
_RISE_K = (41.2, 41.4, 40.1, 37.6, 36.4, 33.9, 30.4, 33.4, 33.5, 36.3, 39.4, 39.9)


class _Use(NamedTuple):
    """Something that may happen up to `times` a day, each with some chance."""

    times: int
    chance: float
    power_w: float
    minutes: float


# These uses are assumed. They set how spiky a home is, and change neither its energy nor the town's shape.
_USES = {
    "electricity": (
        _Use(4, 0.8, 2800, 3),  # kettle
        _Use(2, 0.55, 2200, 30),  # oven and hob
        _Use(2, 0.35, 2100, 40),  # washing and drying
        _Use(1, 0.3, 7000, 8),  # electric shower
        _Use(7, 0.9, 190, 90),  # lights and screens
    ),
    "hot_water": (
        _Use(2, 0.65, 17000, 5.5),  # shower
        _Use(1, 0.2, 24000, 8),  # bath
        _Use(3, 0.7, 9000, 2),  # sink
        _Use(8, 0.9, 6000, 1),  # basin
    ),
}
_BASE_W = {"electricity": 95.0, "hot_water": 0.0}

_DAY_MIN = 1440
# Draws index tables of these lengths, which is several times faster than computing a distribution.
_TIMES, _LENGTHS = 4096, 256
# How far a use is moved from its habitual quantile on one day. Cauchy's long tails make a few days quite unusual.
_DEVIATIONS = np.rint(0.04 * _TIMES * np.tan(np.pi * ((np.arange(_TIMES) + 0.5) / _TIMES - 0.5))).astype(np.int64)

# Steps are worked out a day at a time, or less where that would be more values than this.
_BLOCK_VALUES = 1_000_000
# Enough blocks are cached for today and a look-ahead of 48 hours, with one to spare.
_BLOCKS_KEPT = 4


def day_type(day: date) -> int:
    """0 for a weekday, 1 for a Saturday and 2 for a Sunday."""
    return max(day.weekday() - 4, 0)


def _season(day: date) -> str:
    """Elexon's seasons, which turn on the UK's clock changes and its August bank holiday."""

    def last(weekday: int, month: int) -> date:
        end = date(day.year, month, 31)
        return end - timedelta(days=(end.weekday() - weekday) % 7)

    holiday = last(0, 8)
    ends = {
        "winter": last(6, 3),
        "spring": holiday - timedelta(weeks=15, days=2),
        "summer": holiday - timedelta(weeks=5, days=2),
        "high summer": holiday + timedelta(weeks=1),
        "autumn": last(6, 10),
    }
    return next((season for season, end in ends.items() if day < end), "winter")


def _published(kind: Kind, day: date) -> tuple[float, ...]:
    """The average home's demand in each hour of a day, to any scale."""
    if kind == "electricity":
        return _ELECTRICITY[_season(day)][day_type(day)]
    # At weekends the morning's demand is delayed, and the delay has faded by the evening.
    hours, late = np.arange(25), _MORNING_DELAY_H[day_type(day)]
    as_on_weekday = hours - np.interp(hours, [3, 6, 10, 17], [0, late, late, 0])
    shares = np.diff(np.interp(as_on_weekday, hours, np.cumsum([0, *_HOT_WATER])))
    return tuple(shares * _VOLUME[day.month - 1] * _RISE_K[day.month - 1])


@cache
def _watts_per_unit(kind: Kind) -> float:
    """The factor that scales the published shapes to a typical home's energy in a year."""
    days = [date(2023, 1, 1) + timedelta(days=n) for n in range(365)]
    return 1000 * TYPICAL_KWH_PER_YEAR[kind] / sum(sum(_published(kind, day)) for day in days)


@cache
def _uses(kind: Kind) -> tuple[Floats, Floats, Floats]:
    """The chance, power and mean length of each use that a day may hold."""
    uses = _USES[kind]
    _, chance, power_w, minutes = np.repeat(np.array(uses, dtype=np.float64), [use.times for use in uses], axis=0).T
    return chance, power_w, minutes


@cache
def _tables(kind: Kind, published: tuple[float, ...]) -> tuple[Ints, Ints]:
    """Equally likely minutes for the middle of a use, and equally likely lengths for each use, 0 if it is skipped."""
    hourly_w = np.array(published) * _watts_per_unit(kind) - _BASE_W[kind]
    # Interpolation and the length of a use both blunt the peaks, so sharpen them first.
    sharp_w = np.maximum(hourly_w + 0.2 * (2 * hourly_w - np.roll(hourly_w, 1) - np.roll(hourly_w, -1)), 0)
    spent = np.cumsum(np.interp(np.arange(_DAY_MIN), 60 * np.arange(24) + 29.5, sharp_w, period=_DAY_MIN))
    middles = np.searchsorted(spent / spent[-1], (np.arange(_TIMES) + 0.5) / _TIMES)

    chance, power_w, minutes = _uses(kind)
    rank = (np.arange(_LENGTHS) + 0.5) / _LENGTHS / chance[:, None]
    lengths = np.where(rank < 1, 0.4 + rank + rank**4, 0.0)
    lengths *= (chance * minutes / lengths.mean(axis=1))[:, None]
    lengths *= 60 * hourly_w.sum() / (power_w @ lengths.mean(axis=1))
    # Rounding the running total keeps the mean, even of a use that lasts one minute.
    return middles, np.diff(np.rint(np.cumsum(lengths, axis=1)), prepend=0).astype(np.int64).ravel()


@dataclass(frozen=True)
class _Homes:
    """The homes' fixed habits, with a column for each use. Powers are whole watts in a home of typical size."""

    habit: Ints
    power_w: Floats
    base_w: Floats

    @classmethod
    def draw(cls, kind: Kind, rows: int, rng: np.random.Generator) -> "_Homes":
        chance, rated_w, minutes = _uses(kind)
        draws = rng.random((rows, 2 * len(chance) + 1))
        habit, size = draws[:, 1::2], 0.7 + 0.6 * draws[:, 2::2]
        base_w = np.rint(_BASE_W[kind] * (0.5 + draws[:, 0]))
        # Homes differ in what uses their energy, but not in how much.
        mean_w = 1000 * TYPICAL_KWH_PER_YEAR[kind] / 8760
        energy = chance * rated_w * minutes
        fit = (mean_w - base_w) / (mean_w - _BASE_W[kind]) * energy.sum() / (size * energy).sum(axis=1)
        return cls((habit * _TIMES).astype(np.int64), np.rint(rated_w * size * fit[:, None]), base_w)


class HouseholdProfile(Shared):
    """Demand in kW, worked out when it is asked for. Only the last few blocks of steps are kept.

    Energy is added up in whole joules, so a value is the same to the last bit however it was reached.
    """

    constant = False
    _first_row = 0

    def __init__(self, kind: Kind, timeline: Timeline, kwh_per_year: Floats, seed: int, name: str) -> None:
        self._kind, self._timeline, self._seed, self._name = kind, timeline, seed, name
        self._rows = len(kwh_per_year)
        self._kw_per_w = kwh_per_year / TYPICAL_KWH_PER_YEAR[kind] / 1000
        self._homes = _Homes.draw(kind, self._rows, stream(seed, name, kind, "habits"))
        days = np.searchsorted(timeline.edges_s[:-1], timeline.midnights_s)
        longest = max(_BLOCK_VALUES // max(self._rows, 1), 1)
        firsts = [np.arange(first, end, longest) for first, end in pairwise(days)]
        self._firsts: Ints = np.concatenate([*firsts, [timeline.steps]])
        self._blocks: dict[int, Floats] = {}
        self._latest: tuple[int, Floats] = (0, np.zeros((0, self._rows)))
        self._summed: Floats | None = None

    def part(self, rows: slice) -> "HouseholdProfile":
        """The same demand in some of the homes, at the cost of only those."""
        part, homes = copy(self), self._homes
        part._homes = _Homes(homes.habit[rows], homes.power_w[rows], homes.base_w[rows])
        part._kw_per_w = self._kw_per_w[rows]
        part._first_row, part._rows = rows.start, rows.stop - rows.start
        part._blocks, part._summed = {}, None
        part._latest = (0, np.zeros((0, part._rows)))
        return part

    def at(self, step: int) -> Floats:
        first, block = self._latest
        if not 0 <= step - first < len(block):
            index = int(self._firsts.searchsorted(step, side="right")) - 1
            first, block = self._latest = self._firsts.item(index), self._block(index)
        # A view would keep its whole block alive in whatever records it.
        return np.array(block[step - first])

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        if not len(steps):
            return np.zeros(0)
        first, last = int(steps.min()), int(steps.max())
        low, high = (self._firsts.searchsorted([first, last], side="right") - 1).tolist()
        if isinstance(row, np.ndarray):
            parts = [self._block(index)[:, row] for index in range(low, high + 1)]
            return np.asarray(np.concatenate(parts)[steps - self._firsts[low]].T)
        if high - low >= _BLOCKS_KEPT:
            return self._mean_kw(first, last + 1, slice(row, row + 1)).take(steps - first)
        values = np.concatenate([self._block(index)[:, row] for index in range(low, high + 1)])
        return np.asarray(values[steps - self._firsts[low]])

    def summed(self) -> Floats:
        if self._summed is None:
            self._summed = np.concatenate([self._block(index).sum(axis=1) for index in range(len(self._firsts) - 1)])
            self._summed.flags.writeable = False
        return self._summed

    def _block(self, index: int) -> Floats:
        block = self._blocks.pop(index, None)
        if block is None:
            block = self._mean_kw(self._firsts.item(index), self._firsts.item(index + 1), slice(0, self._rows))
        self._blocks = dict([*self._blocks.items(), (index, block)][-_BLOCKS_KEPT:])
        return block

    def _mean_kw(self, first: int, end: int, rows: slice) -> Floats:
        """Mean power with a line for each step and a column for each home."""
        timeline = self._timeline
        edges_s = timeline.edges_s[first : end + 1]
        lengths_s = np.diff(edges_s)[:, None]
        joules = lengths_s * self._homes.base_w[rows]
        for day in range(timeline.days_at(edges_s[0]), timeline.days_at(edges_s[-1] - 1) + 1):
            start_s, end_s = timeline.midnights_s[day : day + 2].tolist()
            low = max(edges_s.searchsorted(start_s, side="right") - 1, 0)
            high = edges_s.searchsorted(end_s)
            cuts_s = np.clip(edges_s[low : high + 1], start_s, end_s)
            joules[low:high] += self._used_joules(start_s, end_s, cuts_s, rows)
        return np.asarray(joules / lengths_s * self._kw_per_w[rows])

    def _used_joules(self, start_s: int, end_s: int, cuts_s: Ints, rows: slice) -> Floats:
        """The energy that one day's uses take in each home between consecutive `cuts_s`, which lie in that day."""
        day = self._timeline.local(start_s).date()
        on, off = self._draw_minutes(day, rows)
        power_w = self._homes.power_w[rows]
        homes, parts = len(power_w), len(cuts_s) - 1

        # A day of 23 or 25 hours is squeezed or stretched in the night, so that the rest keeps to the clock.
        noon_s = datetime.combine(day, time(12), self._timeline.zone).timestamp()
        known_s = [start_s, noon_s - 8 * HOUR_S, noon_s + 8 * HOUR_S, end_s]
        minutes_s = np.rint(np.interp(np.arange(_DAY_MIN), [0, 240, 1200, _DAY_MIN], known_s))
        # A switch adds its power for the rest of its own part, and for all later ones. Part 0 is before the first cut.
        part = cuts_s.searchsorted(minutes_s, side="right")
        rest_s = cuts_s[np.minimum(part, parts)] - minutes_s
        size, home = (parts + 2) * homes, np.arange(homes)[:, None]
        change_w, joules = np.zeros(size), np.zeros(size)
        for minute, sign in ((on, 1), (off, -1)):
            cell = ((part * homes).take(minute) + home).ravel()
            change_w += sign * np.bincount(cell, power_w.ravel(), size)
            joules += sign * np.bincount(cell, (power_w * rest_s.take(minute)).ravel(), size)
        # A use that crosses midnight goes round to the day's other end, so that each day stands alone.
        change_w[:homes] += np.einsum("ij,ij->i", power_w, off < on)
        running_w = np.cumsum(change_w.reshape(parts + 2, homes)[:parts], axis=0)
        return np.asarray(running_w * np.diff(cuts_s)[:, None] + joules.reshape(parts + 2, homes)[1:-1])

    def _draw_minutes(self, day: date, rows: slice) -> tuple[Ints, Ints]:
        """The minutes of the clock at which each use goes on and off."""
        habit = self._homes.habit[rows]
        middles, lengths = _tables(self._kind, _published(self._kind, day))
        bits = stream(self._seed, self._name, self._kind, day.isoformat()).bit_generator
        assert isinstance(bits, np.random.PCG64)
        bits.advance((self._first_row + rows.start) * habit.shape[1])
        draws = bits.random_raw(habit.shape).view(np.int64)
        # The low half of each draw moves the use from its habitual time, and the high half picks its length.
        deviation = _DEVIATIONS.take(draws & (_TIMES - 1))
        middle = middles.take((habit + deviation) & (_TIMES - 1))
        length = lengths.take((draws >> 32 & (_LENGTHS - 1)) + _LENGTHS * np.arange(habit.shape[1]))
        on = middle - (length >> 1)
        minutes = np.arange(_DAY_MIN)
        return minutes.take(on, mode="wrap"), minutes.take(on + length, mode="wrap")


def household_profile(kind: Kind, timeline: Timeline, kwh_per_year: Floats, seed: int, name: str) -> Series:
    """Demand in kW, with a row for each home. `kwh_per_year` is what a home uses in a year on average.

    A home's demand depends on the seed, the name, its row and the time, and not on the run or on the other homes.
    """
    if kind not in TYPICAL_KWH_PER_YEAR:
        raise refuse("profile", f"there is no profile '{kind}'", suggest(kind, TYPICAL_KWH_PER_YEAR))
    if not np.all(np.isfinite(kwh_per_year) & (kwh_per_year >= 0)):
        raise refuse("kwh_per_year", "a home's energy is negative or not a number", "Give 0 or more for every home")
    return HouseholdProfile(kind, timeline, kwh_per_year, seed, name)
