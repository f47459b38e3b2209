"""The steps of a run, and the calendar that they fall on.

Times are whole seconds since 1970 in UTC. Local time is worked out only for tariffs, calendars and display.
"""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import NamedTuple, Protocol
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, Shared
from .errors import refuse

HOUR_S = 3600
DAY_S = 86400
MAX_STEPS = 10_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIT_S = {"ms": 0.001, "s": 1, "min": 60, "h": HOUR_S, "d": DAY_S, "w": 7 * DAY_S}
_PART = r"(\d+(?:\.\d+)?)\s*(min|ms|s|h|d|w)\s*"


def parse_duration_s(value: object) -> int:
    """Seconds in a text such as `15min`, `4h` or `1h30min`. A day is 24 hours."""
    return round(parse_delay_s(value))


def parse_delay_s(value: object) -> float:
    """As `parse_duration_s`, but to the millisecond, such as `250ms`."""
    if isinstance(value, timedelta) and value >= timedelta(0):
        return round(value.total_seconds(), 3)
    if not isinstance(value, str) or not re.fullmatch(f"(?:{_PART})+", value.strip().lower()):
        raise refuse("", f"{value!r} is not a duration", "Write a number and a unit, such as 15min, 4h or 7d")
    seconds = sum(float(number) * _UNIT_S[unit] for number, unit in re.findall(_PART, value.lower()))
    if seconds > 200 * 366 * DAY_S:
        raise refuse("", f"{value!r} is longer than 200 years", "Write a shorter duration")
    return round(seconds, 3)


def format_duration(seconds: float) -> str:
    """The shortest text that `parse_duration_s` reads back."""
    whole = round(seconds)
    unit = next(unit for unit in ("d", "h", "min", "s") if whole % _UNIT_S[unit] == 0)
    return f"{round(whole / _UNIT_S[unit])}{unit}"


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise refuse("", f"'{name}' is not a time zone", "Use a name such as UTC or Europe/London") from None


def parse_time(value: object) -> datetime:
    """A date or an ISO time, with or without an offset."""
    try:
        if isinstance(value, str | date):
            moment = datetime.fromisoformat(str(value).strip())
            if 1700 <= moment.year <= 2200:
                return moment
    except ValueError:
        pass
    remedy = "Write it as 2023-01-16 or 2023-01-16 17:20, in a year from 1700 to 2200"
    raise refuse("", f"{value!r} is not a date and time", remedy)


def epoch_s(value: object, zone: ZoneInfo) -> int:
    """The instant that a time names. One without an offset is local, and must occur exactly once."""
    moment = parse_time(value)
    if moment.tzinfo is None:
        first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        text = f"{moment:%Y-%m-%d %H:%M}"
        if first.timestamp() > second.timestamp():
            raise refuse("", f"{text} does not exist in {zone}: the clocks go forward", "Choose another time")
        if first.timestamp() < second.timestamp():
            choices = " or ".join(each.isoformat(" ", "minutes") for each in (first, second))
            raise refuse("", f"{text} occurs twice in {zone}: the clocks go back", f"Write {choices}")
        moment = first
    return round(moment.timestamp())


def local_time(time_s: float, zone: ZoneInfo) -> datetime:
    return (_EPOCH + timedelta(0, float(time_s))).astimezone(zone)


def mean_between(edges_s: Ints | Floats, values: Floats, new_edges_s: Ints, outside: float = np.nan) -> Floats:
    """Time-weighted means of a stepped series over other intervals, so that energy is kept.

    `values[..., i]` holds from `edges_s[i]` to `edges_s[i + 1]`, and `outside` before and after those.
    """
    inner = edges_s[(edges_s > new_edges_s[0]) & (edges_s < new_edges_s[-1])]
    cuts = np.union1d(inner, new_edges_s)
    sources = np.searchsorted(edges_s, cuts[:-1], side="right") - 1
    pieces = values.take(sources, axis=-1, mode="clip")
    if sources[0] < 0 or sources[-1] >= values.shape[-1]:
        pieces[..., (sources < 0) | (sources >= values.shape[-1])] = outside
    if len(cuts) == len(new_edges_s):
        return pieces
    sums = np.add.reduceat(pieces * np.diff(cuts), np.searchsorted(cuts, new_edges_s[:-1]), axis=-1)
    return np.asarray(sums / np.diff(new_edges_s), dtype=np.float64)


class TimeSpan(Protocol):
    @property
    def start_s(self) -> int: ...

    @property
    def end_s(self) -> int: ...


class Interval(NamedTuple):
    """A step, or the part of one that lies between events. `day` and `month` count from the run's first."""

    start_s: int
    end_s: int
    hours: float
    step: int
    day: int
    month: int


class Timeline(Shared):
    """The steps of a run. `edges_s` holds the start of each, and the end of the last.

    Steps are equal, except that daily steps follow the local calendar and so may last 23 or 25 hours.
    """

    def __init__(self, start_s: int, end_s: int, step_s: int, zone: ZoneInfo) -> None:
        self.start_s, self.end_s, self.step_s, self.zone = start_s, end_s, step_s, zone
        if not 60 <= step_s <= DAY_S:
            raise refuse("step", f"a step of {format_duration(step_s)} is out of range", "Use 1min to 1d")
        if end_s <= start_s:
            raise refuse("", "the run ends before it has begun", "Give a later end or a longer duration")
        self.steps = round((end_s - start_s) / step_s)
        self.steps_per_day = max(DAY_S // step_s, 1)
        if self.steps > MAX_STEPS:
            cause = f"{self.steps:,} steps are more than the limit of {MAX_STEPS:,}"
            raise refuse("", cause, "Use a longer step or a shorter run")
        self.edges_s: Ints = start_s + step_s * np.arange(self.steps + 1, dtype=np.int64)
        if step_s == DAY_S:
            first = self.local(start_s)
            self.edges_s = np.array([round((first + timedelta(days=n)).timestamp()) for n in range(self.steps + 1)])
        if self.edges_s[-1] != end_s:
            cause = f"{format_duration(end_s - start_s)} is not a whole number of {format_duration(step_s)} steps"
            raise refuse("", cause, "Change the step, or the length of the run")

    def local(self, time_s: float) -> datetime:
        return local_time(time_s, self.zone)

    def label(self, time_s: float) -> str:
        """A local time for messages."""
        return self.local(time_s).isoformat(" ")[:16]

    def stamps(self, times_s: Ints) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(pd.to_datetime(times_s, unit="s", utc=True), name="time").tz_convert(self.zone)

    def wall_clock_s(self, times_s: Ints) -> Ints:
        """What the local clock reads at each time, as seconds since its own 1970."""
        return self.stamps(times_s).tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)

    def step_at(self, time_s: int) -> int:
        return int(np.searchsorted(self.edges_s, time_s, side="right")) - 1

    @cached_property
    def hours(self) -> Floats:
        """The length of each step."""
        return np.diff(self.edges_s) / HOUR_S

    @cached_property
    def midnights_s(self) -> Ints:
        """The start of each local day that the run touches, and the end of the last."""
        first, last = self.local(self.start_s).date(), self.local(self.end_s - 1).date()
        midnight = datetime(first.year, first.month, first.day, tzinfo=self.zone)
        return np.array([round((midnight + timedelta(days=n)).timestamp()) for n in range((last - first).days + 2)])

    @cached_property
    def first_steps(self) -> Ints:
        """The step in which each of those days begins."""
        return np.maximum(self.edges_s.searchsorted(self.midnights_s[:-1], side="right") - 1, 0)

    @cached_property
    def month_of_day(self) -> Ints:
        """The calendar month of each of those days, counted from the run's first."""
        months = self.wall_clock_s(self.midnights_s[:-1]).astype("datetime64[s]").astype("datetime64[M]")
        return np.asarray(months - months[0]).astype(np.int64)

    def days_at(self, times_s: Ints) -> Ints:
        """The local day of each time, counted from the run's first."""
        return np.searchsorted(self.midnights_s, times_s, side="right") - 1

    def expected_interval(self, start_s: int, step: int, known: Iterable[TimeSpan]) -> Interval:
        """From a time to the end of its step, or to where a known event begins or ends before that."""
        end_s = self.edges_s.item(step + 1)
        for event in known:
            end_s = min(end_s, event.start_s if event.start_s > start_s else event.end_s)
        return self.interval(start_s, end_s, step)

    def interval(self, start_s: int, end_s: int, step: int) -> Interval:
        day = int(self.midnights_s.searchsorted(start_s, side="right")) - 1
        return Interval(start_s, end_s, (end_s - start_s) / HOUR_S, step, day, self.month_of_day.item(day))
