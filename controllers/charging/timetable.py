"""The charging that one controller has planned for the coming steps, and how it is fitted under shared limits."""

from collections.abc import Sequence

import numpy as np

from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Ints, share, some

MAX_ROUNDS = 200
STALLED = 1e-3  # the share by which a round must change the overload for another to follow
AIM = 0.999  # aiming just under a limit lets the rounds end


def next_stay(name: str) -> str:
    """The lane that holds room for the stay that a car is expected to begin next."""
    return f"{name}/next"


class Timetable:
    """Each table is by lane, by place on a ring of the coming steps, and by row.

    Each car name has a lane for its present stay. With `holds_room` it has a second, `next_stay(name)`.
    A car is `urgent` where its limits seem to leave it short. It then asks for all that its charger can draw.
    """

    def __init__(
        self, names: Sequence[str], rows: int, length: int, step: int, step_hours: float, holds_room: bool
    ) -> None:
        self.length, self.step, self.step_hours, self.holds_room = length, step, step_hours, holds_room
        self.cars = len(names)
        self.lanes = [*names, *(next_stay(name) for name in names if holds_room)]
        shape = len(self.lanes), length, rows
        self.rates_kw, self.hours, self.most_kw = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self.meter_room_kw = np.full((length, rows), np.inf)
        self.total_kwh = np.zeros(shape[:2])  # over all rows
        self.urgent = np.zeros((len(self.lanes), rows), bool)

    def advance(self, step: int) -> None:
        """The step that has passed becomes the ring's last."""
        if step != self.step:
            place = self.step % self.length
            self.rates_kw[:, place] = self.hours[:, place] = self.total_kwh[:, place] = 0.0
            self.step = step

    def cancel(self, name: str, rows: Ints) -> None:
        lane = self.lanes.index(name)
        rates_kw, hours = self.rates_kw[lane], self.hours[lane]
        self.total_kwh[lane] -= (rates_kw[:, rows] * hours[:, rows]).sum(axis=1)
        rates_kw[:, rows] = hours[:, rows] = 0.0

    def book(self, name: str, rows: Ints, steps: Ints, rates_kw: Floats, hours: Floats) -> None:
        """`rates_kw` and `hours` are by row and step."""
        lane, places = self.lanes.index(name), steps % self.length
        cells = np.ix_(places, rows)
        self.rates_kw[lane][cells], self.hours[lane][cells] = rates_kw.T, hours.T
        self.total_kwh[lane, places] += (rates_kw * hours).sum(axis=0)

    def limit(self, name: str, rows: Ints, steps: Ints, most_kw: Floats, meter_room_kw: Floats, urgent: Flags) -> None:
        """Note what each car could draw if it were alone, and what its meter leaves for all the cars behind it."""
        lane, cells = self.lanes.index(name), np.ix_(steps % self.length, rows)
        self.most_kw[lane][cells], self.meter_room_kw[cells] = most_kw.T, meter_room_kw.T
        self.urgent[lane, rows] = urgent

    def total_kw(self, steps: Ints) -> Floats:
        """What the cars that are plugged in are planned to draw."""
        return np.asarray(self.total_kwh[: self.cars, steps % self.length].sum(axis=0) / self.step_hours)

    def rate_kw(self, name: str, charger_kw: Floats) -> Floats:
        """Each car's power while it is plugged in during the present step."""
        lane = self.lanes.index(name)
        return np.where(self.urgent[lane], charger_kw, self.rates_kw[lane, self.step % self.length])

    def fit(self, shared_room_kw: Floats) -> None:
        """Move charging out of the steps in which cars together pass a meter's limit or the shared one.

        `shared_room_kw` is by step, from the present one round the ring.
        """
        shared_kwh = np.roll(shared_room_kw, self.step % self.length) * self.step_hours
        slack_kwh = NOTICEABLE_KW * self.step_hours
        total_kwh = self.total_kwh.sum(axis=0)
        if some(total_kwh > shared_kwh + slack_kwh):
            rows = np.flatnonzero(self.rates_kw.any(axis=(0, 1)))
        elif self.cars > 1:
            drawn_kwh = (self.rates_kw * self.hours).sum(axis=0)
            rows = (drawn_kwh > self.meter_room_kw * self.step_hours + slack_kwh).any(axis=0).nonzero()[0]
            shared_kwh = np.maximum(shared_kwh - total_kwh + drawn_kwh[:, rows].sum(axis=1), 0)
        else:
            return
        if len(rows):
            self._refit(rows, shared_kwh)

    def _refit(self, rows: Ints, shared_kwh: Floats) -> None:
        hours = self.hours[:, :, rows]
        before_kwh, most_kwh = self.rates_kw[:, :, rows] * hours, self.most_kw[:, :, rows] * hours
        meter_kwh = self.meter_room_kw[:, rows] * self.step_hours
        planned_kwh = _balanced_kwh(before_kwh, most_kwh, meter_kwh, shared_kwh[:, None])
        self.rates_kw[:, :, rows] = share(planned_kwh, hours)
        self.total_kwh += (planned_kwh - before_kwh).sum(axis=2)


def scaled(shape: Floats, most: Floats, wanted: Floats) -> Floats:
    """A multiple of `shape` that sums to `wanted` over axis 1, with what passes `most` moved to the other entries."""
    at_most = np.zeros(shape.shape, bool)
    while True:
        left = wanted - (most * at_most).sum(axis=1, keepdims=True)
        free = shape * ~at_most
        values = share(free, free.sum(axis=1, keepdims=True)) * np.maximum(left, 0)
        if not some(over := values > most):
            return np.where(at_most, most, values)
        at_most |= over


def _balanced_kwh(first_kwh: Floats, most_kwh: Floats, meter_kwh: Floats, shared_kwh: Floats) -> Floats:
    """Iterative proportional fitting: scale down each step that is overloaded, scale each car back up, and repeat.

    Cars that have other times to go to give way to those that have none. Where they cannot all fit, the overload
    ends up spread evenly, and settlement cuts it.
    """
    wanted_kwh = first_kwh.sum(axis=1, keepdims=True)
    # A little in every step lets a car move to times that its first plan left empty.
    shape = first_kwh + 0.01 * wanted_kwh * share(most_kwh, most_kwh.sum(axis=1, keepdims=True))
    excess_kwh = np.inf
    for _ in range(MAX_ROUNDS):
        planned_kwh = scaled(shape, most_kwh, wanted_kwh)
        homes_kwh = planned_kwh.sum(axis=0)
        at_meter = homes_kwh / np.maximum(meter_kwh, NOTICEABLE_KW)
        at_transformer = homes_kwh.sum(axis=1, keepdims=True) / np.maximum(shared_kwh, NOTICEABLE_KW)
        overload = np.maximum(at_meter, at_transformer)
        over = overload > 1 + 1e-9
        before_kwh, excess_kwh = excess_kwh, (homes_kwh * (1 - 1 / np.maximum(overload, 1))).sum()
        if not some(over) or abs(before_kwh - excess_kwh) < STALLED * excess_kwh:
            break
        shape = shape * np.where(over, AIM / np.maximum(overload, 1), 1.0)
        shape = np.maximum(share(shape, shape.max(axis=1, keepdims=True)), 1e-100) * (most_kwh > 0)
    return planned_kwh
