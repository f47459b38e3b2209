"""When cars are plugged in, and how much energy they want."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from threading import Lock

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, Shared, positive, some
from ...environment.series import Feed, Values
from ...environment.timeline import DAY_S, HOUR_S, Interval

Stay = tuple[float, float, float]  # arrival, departure, and the energy lacking on arrival
# One car's in order, or a table of cars by stays by those three, in which stays that never come fill up the lines.
ExpectedStays = list[Stay] | Floats

NO_STAY = np.array([np.inf, np.inf, 0.0])
CAR_DAYS_AT_ONCE, STRETCH_DAYS = 1_000_000, 14  # how many stays are drawn at a time, and for how long at least
_FIELDS = np.arange(3).reshape(3, 1, 1)


@dataclass(frozen=True, eq=False)
class Stays(Shared):
    """Every stay of a fleet that touches the run, sorted by car and then by time. One car's stays never overlap.

    `energy_kwh` is what the battery lacks on arrival: the energy driven since the stay before, or that a record shows.
    """

    row: Ints
    arrive_s: Ints
    depart_s: Ints
    energy_kwh: Floats

    def only(self, kept: Flags) -> "Stays":
        return Stays(self.row[kept], self.arrive_s[kept], self.depart_s[kept], self.energy_kwh[kept])


class StayTable(Shared):
    """Stays that can be looked up by car and number. `omitted` counts each car's earlier ones that it does not hold."""

    def __init__(self, stays: Stays, rows: int, omitted: Ints | int = 0) -> None:
        # Each car's list ends with a stay that never comes.
        ends = np.searchsorted(stays.row, np.arange(rows), side="right")
        self.starts = np.append(0, ends[:-1]) + np.arange(rows)
        self.first = self.starts - omitted  # where each car's stay number 0 lies, or would
        # A stay's numbers lie side by side, as fetching them from memory is most of the work of reading.
        self.lines = np.insert(
            np.column_stack([stays.arrive_s, stays.depart_s, stays.energy_kwh]), ends, NO_STAY, axis=0
        )


class StayFeed(Feed):
    """Tells each car of its stays in an interval. A car's state counts the stays that it has finished.

    A car can leave and come back within one interval, so each input has a line for each stay and a column for each row.
    """

    def __init__(self, stays: Stays, rows: int, omitted: Ints | int = 0) -> None:
        super().__init__({})
        self._whole = StayTable(stays, rows, omitted)

    def _table(self, from_s: int, until_s: int) -> StayTable:
        """One that holds every stay which touches a span of time."""
        return self._whole

    def part(self, rows: slice) -> "StayFeed":
        """The feed of some of the cars."""
        part = copy(self)
        part._whole = table = copy(self._whole)
        table.starts, table.first = table.starts[rows], table.first[rows]
        return part

    def read(self, interval: Interval, state: Values) -> dict[str, Floats]:
        table = self._table(interval.start_s, interval.end_s)
        index = table.first + state["stays_done"].astype(np.int64)
        arrive_s, depart_s, energy_kwh = stays = table.lines.take(3 * index + _FIELDS)
        end_s = float(interval.end_s)
        # Few cars leave in an interval and fewer come back in it, so only those are looked up again.
        while len(left := (depart_s[-1] < end_s).nonzero()[0]):
            index[left] += 1
            following = table.lines.take(index.take(left), axis=0)
            if not some(back := following[:, 0] < end_s):
                break
            line = NO_STAY.repeat(len(index)).reshape(3, 1, -1)
            line[:, 0, left[back]] = following[back].T
            arrive_s, depart_s, energy_kwh = stays = np.concatenate([stays, line], axis=1)
        here = arrive_s < end_s  # a stay that is still to come is not the controller's to know
        unknown_s = np.where(here, 0.0, np.inf)
        plugged_s = np.minimum(depart_s, end_s) - np.maximum(arrive_s, float(interval.start_s))
        return {
            "plugged_hours": positive(plugged_s) / HOUR_S,
            "arrive_s": arrive_s + unknown_s,
            "depart_s": depart_s + unknown_s,
            "arrival_need_kwh": energy_kwh * here,
        }

    def stays_ended_by(self, time_s: int) -> Floats:
        """How many of each car's stays are over at a time."""
        table = self._table(time_s, time_s)
        index = table.starts
        while some(over := table.lines[index, 1] <= time_s):
            index = index + over
        return np.asarray(index - table.first, np.float64)

    def ahead(self, row: int, stays_done: int, now_s: int, until_s: int) -> list[Stay]:
        """One car's unfinished stays that begin before a time."""
        table = self._table(now_s, until_s)
        first = last = table.first.item(row) + stays_done
        while table.lines[last, 0] < until_s:
            last += 1
        return list(map(tuple, table.lines[first:last].tolist()))

    def behind(self, row: int, stays_done: int, now_s: int, since_s: int) -> list[Stay]:
        """One car's finished stays that began at some time or later."""
        table = self._table(min(since_s, now_s), now_s)
        first = last = table.first.item(row) + stays_done
        while first > table.starts.item(row) and table.lines[first - 1, 0] >= since_s:
            first -= 1
        return list(map(tuple, table.lines[first:last].tolist()))

    def table_ahead(self, rows: Ints, stays_done: Ints, now_s: int, until_s: int) -> Floats:
        """As `ahead`, for several cars."""
        table = self._table(now_s, until_s)
        index, columns = table.first[rows] + stays_done, []
        while some(wanted := (stays := table.lines[index])[:, 0] < until_s):
            columns.append(np.where(wanted[:, None], stays, NO_STAY))
            index = index + wanted
        return _side_by_side(columns, len(rows))

    def table_behind(self, rows: Ints, stays_done: Ints, now_s: int, since_s: int) -> Floats:
        """As `behind`, for several cars, but with the stays that never come at the start of a line."""
        table = self._table(min(since_s, now_s), now_s)
        index, columns = table.first[rows] + stays_done - 1, list[Floats]()
        while some(wanted := (index >= table.starts[rows]) & ((stays := table.lines[index])[:, 0] >= since_s)):
            columns.insert(0, np.where(wanted[:, None], stays, NO_STAY))
            index = index - wanted
        return _side_by_side(columns, len(rows))


# The stays of some cars that touch a span of time, and how many each car has had before those.
DrawStays = Callable[[int, int], tuple[Stays, Ints]]


class DrawnStayFeed(StayFeed):
    """Draws its stays a stretch at a time, as a large town's would fill the memory. They are the same either way."""

    def __init__(self, drawer: Callable[[range], DrawStays], cars: range) -> None:
        Feed.__init__(self, {})
        self._drawer, self._cars, self._lock = drawer, cars, Lock()
        self._draw: DrawStays | None = None
        self._stretches: list[tuple[int, int, StayTable]] = []  # the last two, as a fork may be in another

    def _table(self, from_s: int, until_s: int) -> StayTable:
        with self._lock:  # batches of homes are planned side by side
            for first_s, last_s, table in self._stretches:
                if first_s <= from_s and until_s <= last_s:
                    return table
            self._draw, self._stretches = self._draw or self._drawer(self._cars), self._stretches[-1:]
            span_s = from_s - 2 * DAY_S, until_s + max(STRETCH_DAYS, CAR_DAYS_AT_ONCE // len(self._cars)) * DAY_S
            stays, omitted = self._draw(*span_s)
            self._stretches.append((*span_s, StayTable(stays, len(self._cars), omitted)))
            return self._stretches[-1][2]

    def part(self, rows: slice) -> "StayFeed":
        return DrawnStayFeed(self._drawer, self._cars[rows])


def _side_by_side(columns: list[Floats], cars: int) -> Floats:
    return np.stack(columns, axis=1) if columns else np.tile(NO_STAY, (cars, 1, 1))


def as_table(stays: ExpectedStays) -> Floats:
    """A new table, which has at least one stay for each car, if only one that never comes."""
    return np.array(stays) if isinstance(stays, np.ndarray) else padded([stays])


def padded(by_car: list[list[Stay]]) -> Floats:
    table = np.tile(NO_STAY, (len(by_car), max(1, *map(len, by_car)), 1))
    for line, stays in zip(table, by_car, strict=True):
        line[: len(stays)] = stays or line[:0]
    return table
