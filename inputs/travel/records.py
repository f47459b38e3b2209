"""Stays from real charging records. Each car takes the records of one user."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from ...agents.devices.stays import Stays
from ...environment.arrays import Floats, Ints
from ...environment.errors import refuse, suggest
from ...environment.seeds import stream
from ...environment.timeline import DAY_S, Timeline
from ..tables.table import Table
from ..tables.units import parse_unit, unit_in
from ..tables.zones import offsets_s, read_zone, zone_in
from .days import first_reached_s, stays_in_run
from .rows import Columns, RowFilter, TravelFile, counted, identify, label, listed, rows_holding

WEEK_S = 7 * DAY_S
YEAR_WEEKS = 365.2425 / 7
# Fewer weeks than this say too little of a user's habits to be repeated.
FEWEST_WEEKS = 4
LONGEST_STAY_DAYS = 90

Stamp = str | tuple[str, str]


class ChargingRecords(TravelFile):
    """A table with a row for each time that a car was plugged in."""

    arrive: Stamp = Field(description="The column of plug-in times, or two columns such as [Date, Time].")
    depart: Stamp = Field(description="The column of plug-out times, or two columns.")
    energy: str = Field(description="The column of energy charged.")
    car: str | None = Field(None, description="The column that tells users apart; without it all rows are one car's.")
    pick: Columns | None = Field(
        None, description="The user, or a list of them, to give to the cars in order; else they are dealt at random."
    )
    dates: Literal["repeat", "recorded"] = Field(
        "repeat",
        description="Fill the time outside a user's records with that user's own weeks, or keep to the recorded dates.",
    )
    at_plug: bool = Field(
        True, description="Whether energy was metered at the plug, as chargers do; false if it is the battery's gain."
    )
    unit: str | None = Field(None, description="The unit of the energy, such as Wh; else from the file, else kWh.")
    max_kwh: float = Field(250, gt=0, description="An energy of this or more is taken for a missing-value code.")
    zone: str | None = Field(None, description="The zone of times that have no offset; else the scenario's.")


@dataclass(frozen=True)
class User:
    """One user's records in order. `clock_s` is what the file's clock read at each arrival and departure."""

    name: str
    times_s: Ints
    clock_s: Ints
    energy_kwh: Floats

    @property
    def origin_s(self) -> int:
        """The midnight before the first arrival, from which the user's weeks are counted."""
        return int(self.clock_s[0, 0] // DAY_S * DAY_S)

    @property
    def whole_weeks(self) -> int:
        return max(int(self.clock_s[-1, 0] + DAY_S - self.origin_s) // WEEK_S, 1)


def read_users(spec: ChargingRecords, folder: Path, zone: tzinfo) -> tuple[list[User], tzinfo, list[str]]:
    """Every user with a usable record, the zone whose clock they keep, and warnings."""
    table = spec.read(folder)
    if spec.pick is not None:
        if spec.car is None:
            raise refuse("pick", "there is no column of users to pick from", "Name it as `car`, or remove `pick`")
        table = rows_holding(table, spec.car, listed(spec.pick))
    if spec.zone:
        zone = read_zone(spec.zone)
    arrive_s, depart_s = (_times_s(table, columns, zone, spec) for columns in (spec.arrive, spec.depart))
    energy = table.numbers(spec.energy)
    energy_kwh = energy.values * _kwh_per_unit(table, spec, energy.unit)
    coded = np.isin(energy.values, spec.missing) | (energy_kwh < 0) | (energy_kwh >= spec.max_kwh)
    owner = identify(table, spec.car) if spec.car else np.zeros(len(table), np.int64)

    usable = RowFilter(table, np.where(coded, np.nan, energy_kwh), "kWh")
    for times_s, key, word in ((arrive_s, "arrive", "plug-in"), (depart_s, "depart", "plug-out")):
        remedy = f"Check that `{key}` gives a date and a time of day, and check `date_order`"
        usable.drop(np.isnan(times_s), f"no usable {word} time", remedy, listed(getattr(spec, key))[-1])
    usable.drop(energy.unusable, "no energy", "Check the column named as `energy`", spec.energy)
    cause = f"an energy that is a missing-value code, negative, or {spec.max_kwh:g} kWh or more"
    usable.drop(coded, cause, "Give the `unit`, or raise `max_kwh`", spec.energy)
    usable.drop(owner < 0, "no user", "Check the column named as `car`", spec.car)
    usable.drop(depart_s <= arrive_s, "a plug-out that is not after the plug-in", "Check `arrive` and `depart`")
    cause = f"a stay of more than {LONGEST_STAY_DAYS} days"
    usable.drop(depart_s - arrive_s > LONGEST_STAY_DAYS * DAY_S, cause, "Check `depart` and `date_order`")
    rows = usable.drop_overlaps(owner, arrive_s, depart_s, "Name the column that tells users apart as `car`")
    warnings = usable.report()

    zone = zone_in(table.names[table.index(listed(spec.arrive)[0])]) or zone
    times_s = np.rint(np.column_stack([arrive_s, depart_s])[rows])
    clock_s = times_s + offsets_s(times_s.ravel(), zone).reshape(-1, 2)
    names = table.texts(spec.car) if spec.car else [""] * len(table)
    users = []
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(owner[rows])) + 1):
        # The hour that the clocks show twice must not put records out of order when they are moved.
        in_order_s = np.maximum.accumulate(clock_s[own].ravel()).reshape(-1, 2).astype(np.int64)
        users.append(User(names[rows[own[0]]], times_s[own].astype(np.int64), in_order_s, energy_kwh[rows[own]]))
    return users, zone, warnings


def _times_s(table: Table, columns: Stamp, zone: tzinfo, spec: ChargingRecords) -> Floats:
    day, *clock = listed(columns)
    times_s = table.times(day, zone, clock=clock[0] if clock else None, date_order=spec.date_order).values
    # A spreadsheet leaves out the time of day at midnight, but a column that never has one holds only dates.
    if not clock and not table.stamps(day, spec.date_order).has_times_of_day:
        return np.full(len(table), np.nan)
    return times_s


def _kwh_per_unit(table: Table, spec: ChargingRecords, in_cells: str) -> float:
    header = table.names[table.index(spec.energy)]
    written = spec.unit or in_cells
    unit = parse_unit(written) if written else unit_in(header)
    if unit is None and not written:
        return 1.0
    if unit is None or unit.kind != "energy":
        cause = f"column '{header}' is in {unit.text if unit else written}, which is not a unit of energy"
        raise refuse(table.name, cause, "Name a column of energy, or give its `unit`, such as kWh or Wh")
    return unit.factor


def recorded_stays(
    spec: ChargingRecords, users: list[User], zone: tzinfo, timeline: Timeline, *, rows: int, seed: int, name: str
) -> tuple[Stays, list[str]]:
    """Stays for `rows` cars, and warnings. Energy is as recorded: `spec.at_plug` says where it was metered."""
    file = Path(spec.file).name
    span = _span(users, timeline)
    if spec.pick is None:
        users = [users[index] for index in stream(seed, name, "users").permutation(len(users))]
    else:
        users = _picked(users, listed(spec.pick), file)
    notes: list[str] = []
    if spec.dates == "recorded":
        users = _present(users, timeline, rows, spec.pick is not None, f"{file}, which runs {span}", notes)
        stays = _as_recorded(users[:rows], timeline)
    else:
        if spec.pick is None:
            users = _well_known(users, notes)
        stays = _repeated(users, timeline, zone, rows, span, notes)
    if spec.pick is None and rows < len(users):
        whom = f" ({', '.join(user.name for user in users[:rows])})" if rows <= 5 else ""
        notes.append(f"drew {rows:,} of {len(users):,} users at random{whom}; `pick` chooses them")
    return stays, [f"{file}: {note}" for note in notes]


def _span(users: list[User], timeline: Timeline) -> str:
    first_s, last_s = min(user.times_s[0, 0] for user in users), max(user.times_s[-1, 1] for user in users)
    return f"from {timeline.local(first_s):%Y-%m-%d} to {timeline.local(last_s):%Y-%m-%d}"


def _picked(users: list[User], names: tuple[str, ...], file: str) -> list[User]:
    by_name = {label(user.name): user for user in users}
    for name in names:
        if label(name) not in by_name:
            raise refuse(file, f"user '{name}' has no usable record", suggest(name, [user.name for user in users]))
    return [by_name[label(name)] for name in names]


def _present(
    users: list[User], timeline: Timeline, rows: int, picked: bool, place: str, notes: list[str]
) -> list[User]:
    """The users whose records reach into the run. Those picked keep their cars, whether they do or not."""
    reach = [user.times_s[0, 0] < timeline.end_s and user.times_s[-1, 1] > timeline.start_s for user in users]
    users = [user for user, reaches in zip(users, reach, strict=True) if reaches or (picked and any(reach))]
    if not users:
        raise refuse(place, "no user's records reach into the run", "Move the run, or use `dates: repeat`")
    if rows > len(users):
        cause = f"the run has {counted(rows, 'car')} but only {counted(len(users), 'user')} with records in it"
        raise refuse(place, cause, "Use fewer cars, or `dates: repeat`")
    early_s, late_s = timeline.start_s + WEEK_S, timeline.end_s - WEEK_S
    partial = sum(bool(user.times_s[0, 0] > early_s or user.times_s[-1, 1] < late_s) for user in users[:rows])
    if partial:
        notes.append(
            f"the records of {partial:,} of {counted(rows, 'car')} begin or end more than a week inside the run, and "
            "they do not charge outside them; `dates: repeat` fills that time"
        )
    return users


def _as_recorded(users: list[User], timeline: Timeline) -> Stays:
    row = np.repeat(np.arange(len(users)), [len(user.energy_kwh) for user in users])
    arrive_s, depart_s = np.concatenate([np.zeros((0, 2), np.int64), *(user.times_s for user in users)]).T
    energy_kwh = np.concatenate([np.zeros(0), *(user.energy_kwh for user in users)])
    return stays_in_run(timeline, row, arrive_s, depart_s, energy_kwh)


def _well_known(users: list[User], notes: list[str]) -> list[User]:
    known = [user for user in users if user.whole_weeks >= FEWEST_WEEKS] or users
    if brief := len(users) - len(known):
        notes.append(
            f"left out {brief:,} of {len(users):,} users with under {FEWEST_WEEKS} weeks of records, too few to "
            "repeat; `pick` or `dates: recorded` takes them"
        )
    return known


def _source_weeks(user: User, weeks: Ints, ahead: Ints) -> Ints:
    """Which of a user's weeks stands for each week of the run, with a line for each car that the user serves.

    It is that very week if the records have it, else the same time of another year, else the weeks in rotation.
    Each further car of the user is one more week ahead, so that they do not all plug in together.
    """
    count = user.whole_weeks
    years = np.where(weeks < 0, np.floor((weeks + 0.5) / YEAR_WEEKS), np.ceil((weeks - count + 0.5) / YEAR_WEEKS))
    other_year = weeks - np.rint(years * YEAR_WEEKS).astype(np.int64)
    recorded = (weeks >= 0) & (weeks <= (user.clock_s[-1, 0] - user.origin_s) // WEEK_S)
    source = np.where(~recorded & (other_year >= 0) & (other_year < count), other_year, weeks)
    return np.where(recorded & (ahead[:, None] == 0), weeks, (source + ahead[:, None]) % count)


def _repeated(users: list[User], timeline: Timeline, zone: tzinfo, rows: int, span: str, notes: list[str]) -> Stays:
    """Move records by whole weeks on the clock, which keeps weekdays and times of day."""
    parts = [(np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros(0, np.int64), np.zeros(0))]
    identical = 0
    for index, user in enumerate(users[:rows]):
        cars = np.arange(index, rows, len(users))
        identical += max(len(cars) - user.whole_weeks, 0)
        # A stay may begin well before the run, and be cut short by one that begins well after it.
        margin_s = DAY_S + int(np.diff(user.clock_s).max())
        first = (timeline.start_s - margin_s - user.origin_s) // WEEK_S
        last = (timeline.end_s + margin_s - user.origin_s) // WEEK_S
        weeks = np.arange(first, last + 1)
        source = _source_weeks(user, weeks, np.arange(len(cars)))
        week_of = (user.clock_s[:, 0] - user.origin_s) // WEEK_S
        low, high = (week_of.searchsorted(source.ravel() + more) for more in (0, 1))
        # A cell is one week of one car, and takes the user's records from `low` up to `high`.
        cell = np.repeat(np.arange(source.size), high - low)
        record = np.arange(len(cell)) + (high - np.cumsum(high - low))[cell]
        shift_s = WEEK_S * (weeks - source).ravel()[cell]
        times_s = np.where(shift_s[:, None] == 0, user.times_s[record], user.clock_s[record] + shift_s[:, None])
        parts.append((cars[cell // len(weeks)], times_s, shift_s, user.energy_kwh[record]))
    row, times_s, shift_s, energy_kwh = map(np.concatenate, zip(*parts, strict=True))
    moved = shift_s != 0
    times_s[moved] = first_reached_s(times_s[moved].ravel(), zone).reshape(-1, 2)
    arrive_s, depart_s = times_s.T
    # Where weeks that were not neighbours meet, a stay ends when the next begins.
    depart_s[:-1] = np.where(row[1:] == row[:-1], np.minimum(depart_s[:-1], arrive_s[1:]), depart_s[:-1])
    stays = stays_in_run(timeline, row, arrive_s, depart_s, energy_kwh)

    moved_stays = stays_in_run(timeline, row[moved], arrive_s[moved], depart_s[moved], energy_kwh[moved])
    if count := len(moved_stays.row):
        notes.append(
            f"the records run {span}; {count:,} of the run's {counted(len(stays.row), 'stay')} were moved by whole "
            "weeks to fill time that their users' records do not cover; `dates: recorded` keeps to the recorded dates"
        )
    if rows > len(users):
        sharing = f"{rows:,} cars share {counted(len(users), 'user')}, each taking the weeks in another order"
        copies = f", but {identical:,} cars are exact copies of others, which overstates peaks" if identical else ""
        notes.append(sharing + copies)
    return stays
