"""When cars are plugged in, and how much energy they want."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ...environment.arrays import Floats, Ints, Shared, positive, some
from ...environment.series import Feed, Values
from ...environment.timeline import HOUR_S, Interval

Stay = tuple[float, float, float]  # arrival, departure, and the energy lacking on arrival

_NO_STAY = np.array([np.inf, np.inf, 0.0])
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


class StayFeed(Feed):
    """Tells each car of its stays in an interval. A car's state counts the stays that it has finished.

    A car can leave and come back within one interval, so each input has a line for each stay and a column for each row.
    """

    def __init__(self, stays: Stays, rows: int) -> None:
        super().__init__({})
        # Each car's list ends with a stay that never comes.
        ends = np.searchsorted(stays.row, np.arange(rows), side="right")
        self._first = np.append(0, ends[:-1]) + np.arange(rows)
        # A stay's numbers lie side by side, as fetching them from memory is most of the work of reading.
        table = np.column_stack([stays.arrive_s, stays.depart_s, stays.energy_kwh])
        self._table = np.insert(table, ends, _NO_STAY, axis=0)

    def part(self, rows: slice) -> "StayFeed":
        """The feed of some of the cars."""
        part = copy(self)
        part._first = self._first[rows]
        return part

    def read(self, interval: Interval, state: Values) -> dict[str, Floats]:
        index = self._first + state["stays_done"].astype(np.int64)
        arrive_s, depart_s, energy_kwh = stays = self._table.take(3 * index + _FIELDS)
        end_s = float(interval.end_s)
        # Few cars leave in an interval and fewer come back in it, so only those are looked up again.
        while len(left := (depart_s[-1] < end_s).nonzero()[0]):
            index[left] += 1
            following = self._table.take(index.take(left), axis=0)
            if not some(back := following[:, 0] < end_s):
                break
            line = _NO_STAY.repeat(len(index)).reshape(3, 1, -1)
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
        return np.add.reduceat((self._table[:, 1] <= time_s) * 1.0, self._first)

    def ahead(self, row: int, stays_done: int, until_s: int) -> list[Stay]:
        """One car's unfinished stays that begin before a time."""
        first = last = self._first.item(row) + stays_done
        while self._table[last, 0] < until_s:
            last += 1
        return list(map(tuple, self._table[first:last].tolist()))

    def behind(self, row: int, stays_done: int, since_s: int) -> list[Stay]:
        """One car's finished stays that began at some time or later."""
        first = last = self._first.item(row) + stays_done
        while first > self._first.item(row) and self._table[first - 1, 0] >= since_s:
            first -= 1
        return list(map(tuple, self._table[first:last].tolist()))
