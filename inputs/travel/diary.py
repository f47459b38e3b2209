"""Stays from a travel survey's diary. As in Cao et al., section III, each car draws a recorded day for each day."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from ...agents.devices.stays import Stays
from ...agents.physics.driving import MONTHLY_OUTDOOR_C, trip_kwh_per_km
from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import refuse
from ...environment.seeds import stream
from ...environment.timeline import DAY_S, HOUR_S, Timeline
from ..synthetic_loads import day_type
from ..tables.table import Table
from ..tables.words import month_number, words_in
from .days import KM_PER_MILE, Day, overnight_stays
from .rows import Columns, RowFilter, TravelFile, counted, identify, labels

# A month with fewer recorded days of a type than this borrows from the months around it.
FEWEST_DAYS = 30
# An arrival at an earlier time of day than its departure is on the next day, unless the trip would then be longer.
LONGEST_NIGHT_TRIP_S = 12 * HOUR_S

_DAY_TYPES = ("weekday", "Saturday", "Sunday")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_KM = {"km": 1.0, "miles": KM_PER_MILE, "m": 0.001}
_SPELLINGS = {"km": "km", "mi": "miles", "mile": "miles", "miles": "miles", "m": "m", "metres": "m", "meters": "m"}


class TripDiary(TravelFile):
    """A table with a row for each trip."""

    car: Columns = Field(description="The column, or a list of them, that tells cars or their drivers apart.")
    depart: str = Field(description="The column of times at which trips start, with or without dates.")
    arrive: str = Field(description="The column of times at which they end.")
    distance: str = Field(description="The column of their lengths.")
    date: str | None = Field(None, description="The column of dates, where `depart` has none.")
    weekday: str | None = Field(None, description="The column of days of the week, as English names or numbers.")
    monday: int | None = Field(None, ge=0, le=7, description="The number that stands for Monday; else 1.")
    month: str | None = Field(None, description="The column of months, as names or as 1 to 12.")
    weight: str | None = Field(None, description="The column of survey weights; else all days are equally likely.")
    time_unit: Literal["s", "min", "h", "hhmm"] | None = Field(
        None, description="For times that are plain numbers: what they count from midnight, or hhmm for 730 as 07:30."
    )
    distance_unit: Literal["km", "miles", "m"] | None = Field(
        None, description="The unit of the lengths; else from the file, else km."
    )
    max_km: float = Field(1000, gt=0, description="A length of this or more is taken for a missing-value code.")
    driven_share: float = Field(
        0.7, gt=0, le=1, description="The share of days on which a car is driven, which a list of trips cannot show."
    )
    jitter_minutes: float = Field(
        15,
        ge=0,
        le=180,
        description="The most that a drawn day is moved either way, so that cars do not arrive as one.",
    )


@dataclass(frozen=True)
class Diary:
    """A value for each recorded day of one car, but `trip_km` and `trip_day` have one for each trip.

    `kind` is the day type. It and `month`, from 0, are -1 where the diary does not give them.
    """

    kind: Ints
    month: Ints
    weight: Floats
    leave_s: Floats
    back_s: Floats
    trip_km: Floats
    trip_day: Ints

    def effective_days(self, chosen: Flags) -> int:
        """The effective sample size of the chosen days, which uneven weights make smaller than their number."""
        weight = self.weight[chosen] / self.weight.max()
        return round(float(weight.sum() ** 2 / (weight @ weight))) if weight.any() else 0

    def like(self, kind: int, month: int) -> tuple[Ints, int]:
        """The recorded days that stand for a day, and how many times the search for them had to be widened."""
        same = self.kind == kind
        apart = np.where(self.month < 0, 12, np.abs((self.month - month + 6) % 12 - 6))
        choices = [(same & (apart == 0), FEWEST_DAYS), (same & (apart <= 1), FEWEST_DAYS), (same, 1)]
        for widened, (chosen, fewest) in enumerate(choices):
            if self.effective_days(chosen) >= fewest:
                return np.flatnonzero(chosen), widened
        return np.arange(len(same)), len(choices)


def read_diary(spec: TripDiary, folder: Path) -> tuple[Diary, list[str]]:
    table = spec.read(folder)
    distance = table.numbers(spec.distance)
    km = distance.values * _km_per_unit(table, spec, distance.unit)
    coded = np.isin(distance.values, spec.missing) | (km < 0) | (km >= spec.max_km)
    usable = RowFilter(table, np.where(coded, np.nan, km), "km")
    usable.drop(distance.unusable, "no distance", "Check the column named as `distance`", spec.distance)
    cause = f"a distance that is a missing-value code, negative, or {spec.max_km:g} km or more"
    usable.drop(coded, cause, "Give the `distance_unit`, or raise `max_km`", spec.distance)

    depart_day, depart_s = _when(table, spec.depart, spec)
    arrive_day, arrive_s = _when(table, spec.arrive, spec)
    usable.drop(np.isnan(depart_s), "no usable start time", "Check `depart` and `time_unit`", spec.depart)
    usable.drop(np.isnan(arrive_s), "no usable end time", "Check `arrive` and `time_unit`", spec.arrive)
    overnight = (arrive_s < depart_s) & (arrive_s + DAY_S - depart_s <= LONGEST_NIGHT_TRIP_S)
    arrive_s = arrive_s + DAY_S * np.where(np.isnan(arrive_day - depart_day), overnight, arrive_day - depart_day)
    usable.drop(arrive_s < depart_s, "an end before the start", "Check `depart` and `arrive`")
    usable.drop(arrive_s - depart_s > DAY_S, "a trip of more than a day", "Check `arrive` and `date_order`")

    day, weekday, month = _calendar(table, spec, depart_day, usable)
    weight = table.numbers(spec.weight).values if spec.weight else np.ones(len(table))
    usable.drop(~(weight > 0), "no positive weight", "Check the column named as `weight`", spec.weight)
    car = identify(table, spec.car)
    usable.drop(car < 0, "no car", "Check the column named as `car`")
    owner = np.unique(np.column_stack([car, day, weekday, month]), axis=0, return_inverse=True)[1].ravel()
    remedy = "Check that `car`, with `date` or `weekday`, tells days apart"
    rows = usable.drop_overlaps(owner, depart_s, arrive_s, remedy)
    warnings = usable.report()

    _, firsts, trip_day = np.unique(owner[rows], return_index=True, return_inverse=True)
    first = rows[firsts]
    back_s = np.maximum.reduceat(arrive_s[rows], firsts)
    kind = np.where(weekday < 0, -1, np.maximum(weekday - 4, 0))
    return Diary(kind[first], month[first], weight[first], depart_s[first], back_s, km[rows], trip_day), warnings


def _km_per_unit(table: Table, spec: TripDiary, in_cells: str) -> float:
    words = [*words_in(table.names[table.index(spec.distance)]), in_cells.lower()]
    written = [_SPELLINGS[word] for word in words if word in _SPELLINGS]
    return _KM[spec.distance_unit or (written[-1] if written else "km")]


def _when(table: Table, column: str, spec: TripDiary) -> tuple[Floats, Floats]:
    """Days since 1970, NaN if the column has no dates, and seconds after midnight. Both are as written."""
    if spec.time_unit is None:
        stamps = table.stamps(column, spec.date_order)
        if table.kind(column) == "number" and np.isnan(stamps.clock_s).all():
            cause = f"column '{column}' holds plain numbers such as '{table.text(column, 0)}', not times of day"
            raise refuse(table.place(0), cause, "Say what they count with `time_unit`: s, min, h or hhmm")
        # A spreadsheet leaves out the time of day at midnight, but a column that never has one holds only dates.
        midnight = ~np.isnan(stamps.day) & np.isnan(stamps.clock_s) & stamps.has_times_of_day
        return np.where(stamps.yearless, np.nan, stamps.day), np.where(midnight, 0, stamps.clock_s)
    values = table.numbers(column).values
    if spec.time_unit == "hhmm":
        clock_s = np.where(values % 100 < 60, values // 100 * HOUR_S + values % 100 * 60, np.nan)
    else:
        clock_s = np.rint(values * {"s": 1, "min": 60, "h": HOUR_S}[spec.time_unit])
    # Some surveys count on past midnight, as in 25:30.
    return np.full(len(table), np.nan), np.where((clock_s >= 0) & (clock_s < 2 * DAY_S), clock_s, np.nan)


def _calendar(table: Table, spec: TripDiary, day: Floats, usable: RowFilter) -> tuple[Ints, Ints, Ints]:
    """Each trip's day since 1970, weekday from Monday and month from January. -1 stands for one that is not given."""
    if spec.date:
        stamps = table.stamps(spec.date, spec.date_order)
        day = np.where(stamps.yearless, np.nan, stamps.day)
    days = weekday = month = np.full(len(table), -1)
    if spec.date or not np.isnan(day).all():
        usable.drop(np.isnan(day), "no usable date", "Check `date` and `date_order`", spec.date or spec.depart)
        days = np.nan_to_num(day).astype(np.int64)
        weekday = (days + 3) % 7  # 1970 began on a Thursday
        month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
    if spec.weekday:
        which, names = labels(table, spec.weekday)
        if spec.monday is None and "0" in names:
            place = table.place(int(np.argmax(which == names.index("0"))))
            raise refuse(place, "weekday 0 could be Monday or Sunday", "Add `monday: 0` or `monday: 1`")
        weekday = np.array([_weekday(name, 1 if spec.monday is None else spec.monday) for name in names])[which]
        usable.drop(weekday < 0, "no usable weekday", "Write English names, or numbers up to 7", spec.weekday)
    if spec.month:
        which, names = labels(table, spec.month)
        month = np.array([_small_number(name, 12) or month_number(name) or 0 for name in names])[which] - 1
        usable.drop(month < 0, "no usable month", "Write names, or numbers from 1 to 12", spec.month)
    return days, weekday, month


def _small_number(name: str, most: int) -> int | None:
    return int(name) if name.isdecimal() and len(name) <= 2 and int(name) <= most else None


def _weekday(name: str, monday: int) -> int:
    if (number := _small_number(name, 7)) is not None:
        return (number - monday) % 7
    start = name.rstrip(".")
    return next((index for index, full in enumerate(_WEEKDAYS) if len(start) > 1 and full.startswith(start)), -1)


def diary_stays(
    spec: TripDiary, diary: Diary, timeline: Timeline, *, kwh_per_km: Floats, seed: int, name: str
) -> tuple[Stays, list[str]]:
    """Stays for cars of these ratings, and warnings. The diary's times of day are kept on the scenario's clock."""

    @cache
    def rated_km(month: int) -> Floats:
        """The distance at its rating that would take as much of a car's energy as each recorded day."""
        trip_km = diary.trip_km * trip_kwh_per_km(1.0, diary.trip_km, MONTHLY_OUTDOOR_C[month])
        return np.asarray(np.bincount(diary.trip_day, trip_km), dtype=np.float64)

    @cache
    def pool(kind: int, month: int) -> tuple[Ints, Floats]:
        days, _ = diary.like(kind, month)
        return days, np.cumsum(diary.weight[days])

    def drive(day: date) -> Day:
        days, weights = pool(day_type(day), day.month - 1)
        driven, which, late = stream(seed, name, day.isoformat()).random((len(kwh_per_km), 3)).T
        drawn = days[weights.searchsorted(which * weights[-1])]
        energy_kwh = kwh_per_km * rated_km(day.month - 1)[drawn]
        late_s = 60 * np.rint(spec.jitter_minutes * (2 * late - 1))
        return Day(driven < spec.driven_share, diary.leave_s[drawn] + late_s, diary.back_s[drawn] + late_s, energy_kwh)

    notes = [f"{Path(spec.file).name}: {note}" for note in _stand_ins(diary, timeline)]
    return overnight_stays(timeline, len(kwh_per_km), drive), notes


def _stand_ins(diary: Diary, timeline: Timeline) -> list[str]:
    """Warnings for the run's days that have to be drawn from days of another type or month, or from very few."""
    if (diary.kind < 0).all():
        return ["no `weekday` or `date` is given, so weekdays and weekends draw from the same days"]
    days = [timeline.local(midnight_s).date() for midnight_s in timeline.midnights_s[:-1]]
    notes = []
    for kind, word in enumerate(_DAY_TYPES):
        months = {day.month - 1 for day in days if day_type(day) == kind}
        recorded, worth = int(np.sum(diary.kind == kind)), diary.effective_days(diary.kind == kind)
        widened = sum(diary.like(kind, month)[1] > 0 for month in months)
        if months and not recorded:
            notes.append(f"the diary has no {word}, so {word}s draw from all its days")
        elif months and worth < FEWEST_DAYS:
            weighted = f", worth {worth} by their weights" if worth < recorded else ""
            notes.append(f"the diary has only {counted(recorded, word)}{weighted}, so many cars do the same on them")
        elif widened and (diary.month >= 0).any():
            where = f"{widened} of the run's {counted(len(months), 'month')}"
            notes.append(f"the diary has too few {word}s in {where}, so other months fill in")
    return notes
