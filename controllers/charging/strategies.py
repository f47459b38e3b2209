"""EV charging: on arrival, by valley filling (Cao et al.), and coordinated."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...agents.devices.vehicle import Vehicle, VehicleOffer
from ...environment.arrays import Flags, Floats, Ints, clip, positive, share
from ...environment.messages import Reason, SetPoint
from ...environment.timeline import DAY_S, HOUR_S
from ..base import Controller
from ..observation import Observation
from .fuses import Fuses, within_run
from .timetable import Timetable, next_stay, scaled

TIMETABLE_S = 2 * DAY_S
LOOK_AGAIN_S = 6 * HOUR_S  # for a car that is not expected within a day

_AWAY, _FULL, _CHARGING, _URGENT = range(4)
_DUE = "{0} kWh is wanted within {1} h"


@dataclass(slots=True)
class _ChargingBranches:
    offer: VehicleOffer
    urgent: Flags | None

    def item(self, row: int) -> int:
        if self.offer.plugged_hours.item(row) <= 0:
            return _AWAY
        if self.offer.wanted_kwh.item(row) <= 1e-9:
            return _FULL
        return _URGENT if self.urgent is not None and self.urgent.item(row) else _CHARGING


def _reason(
    charging: str, offer: VehicleOffer, seen: Observation, *values: Floats, urgent: Flags | None = None
) -> Reason:
    hours_left = (offer.depart_s - seen.interval.start_s) / HOUR_S
    urgently = f"{_DUE}; the import limits may leave it short, so it takes all that it can get"
    texts = {_AWAY: "away", _FULL: "plugged in, and full", _CHARGING: f"{_DUE}; {charging}", _URGENT: urgently}
    return Reason(texts, (offer.wanted_kwh, hours_left, *values), _ChargingBranches(offer, urgent))


class Uncontrolled(Controller):
    """Charges at the charger's rating from arrival until full."""

    vectorised = True

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        offers = {name: cast(VehicleOffer, seen.offers[name]) for name in seen.controls}
        return {name: SetPoint(o.min_kw, _reason("it charges on arrival", o, seen)) for name, o in offers.items()}


@dataclass
class _Batch:
    """Cars that need a plan, when each is plugged in, and the steps from now to the last of their departures."""

    rows: Ints
    from_s: Floats
    until_s: Floats
    wanted_kwh: Floats
    charger_kw: Floats
    steps: Ints
    edges_s: Floats

    def hours(self, cars: Ints, places: Ints) -> Floats:
        """How long some of the cars are plugged in during some of the steps."""
        from_s = np.maximum(self.edges_s.take(places), self.from_s.take(cars))
        return positive(np.minimum(self.edges_s[1:].take(places), self.until_s.take(cars)) - from_s) / HOUR_S


class PlannedCharging(Controller):
    """Plans a car's stay on arrival, and again whenever it got less or more than was planned, as after an outage."""

    vectorised = True
    look_ahead_s: float = 31 * DAY_S  # a longer stay is planned to be done within this time
    keeps_timetable = False  # whether it needs one even where there are no fuses

    def __init__(self) -> None:
        self.fuses: Fuses | None = None
        self._timetable: Timetable | None = None
        self._expected: dict[str, tuple[Floats, Floats, Floats]] = {}  # need, departure, and when the plan ends
        self._look_again_s: dict[str, Floats] = {}  # when each car's next stay is to be looked up

    @abstractmethod
    def _plan(self, name: str, batch: _Batch, seen: Observation) -> None: ...

    @abstractmethod
    def _rate_kw(self, name: str, offer: VehicleOffer, seen: Observation) -> tuple[Floats, Reason]:
        """Each car's planned power while it is plugged in during this step."""

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        if self.fuses or self.keeps_timetable:
            self._advance_timetable(seen)
        planned = [self._plan_cars(name, seen) for name in seen.controls]
        if self._timetable and self._timetable.holds_room:
            planned += [self._hold_room(name, seen) for name in seen.controls]
        if self.fuses and self._timetable and any(planned):
            steps = seen.interval.step + np.arange(self._timetable.length)
            self._timetable.fit(self.fuses.shared_room_kw(seen, steps))
        points = {}
        for name in seen.controls:
            offer = cast(VehicleOffer, seen.offers[name])
            rate_kw, reason = self._rate_kw(name, offer, seen)
            drawn_kwh = np.minimum(rate_kw * offer.plugged_hours, offer.wanted_kwh)
            self._expected[name] = offer.wanted_kwh - drawn_kwh, offer.depart_s, self._expected[name][2]
            points[name] = SetPoint((drawn_kwh + offer.earlier_kwh) / -seen.hours, reason)
        return points

    def _plant_changed(self, rebuilt: Controller, rows: Ints) -> None:
        self.fuses = cast(PlannedCharging, rebuilt).fuses
        for _, _, until_s in self._expected.values():
            until_s[rows] = 0
        for again_s in self._look_again_s.values():
            again_s[rows] = -np.inf

    def _advance_timetable(self, seen: Observation) -> None:
        if self._timetable is None:
            step_s = seen.timeline.step_s
            length = TIMETABLE_S // step_s + 4
            shared = self.fuses is not None and (self.fuses.transformer is not None or len(seen.controls) > 1)
            self._timetable = Timetable(seen.controls, seen.rows, length, seen.interval.step, step_s / HOUR_S, shared)
        self._timetable.advance(seen.interval.step)

    def _plan_cars(self, name: str, seen: Observation) -> bool:
        """Plan the cars that have no plan, or have left it. Returns whether there were any."""
        offer = cast(VehicleOffer, seen.offers[name])
        if name not in self._expected:
            self._expected[name] = np.full(seen.rows, -1.0), np.full(seen.rows, -1.0), np.zeros(seen.rows)
        wanted_kwh, depart_s, until_s = self._expected[name]
        off_plan = (np.abs(offer.wanted_kwh - wanted_kwh) > 1e-7) | (offer.depart_s != depart_s)
        off_plan = (off_plan | (until_s < seen.interval.end_s)) & (offer.plugged_hours > 0)
        rows = off_plan.nonzero()[0]
        if not len(rows):
            return False
        # A plan that is longer than the timetable is copied into it anew each day.
        outlasts = self.fuses and self.look_ahead_s > TIMETABLE_S
        until_s[rows] = seen.interval.start_s + (DAY_S if outlasts else self.look_ahead_s)
        self._plan(name, self._batch(rows, cast(Vehicle, seen.devices[name]), offer, seen), seen)
        return True

    def _hold_room(self, name: str, seen: Observation) -> bool:
        """Book the stays that are expected next, and return whether there were any.

        Otherwise the cars that came early would put their charging off to times that later cars need.
        """
        timetable, car = cast(Timetable, self._timetable), cast(Vehicle, seen.devices[name])
        again_s = self._look_again_s.setdefault(name, np.where(car.present, -np.inf, np.inf))
        due = (again_s < seen.interval.end_s).nonzero()[0]
        timetable.cancel(next_stay(name), due)
        again_s[due] = seen.interval.start_s + LOOK_AGAIN_S
        stays = {row: seen.expect_next_stay(name, row, seen.interval.end_s + DAY_S) for row in due.tolist()}
        coming = {row: stay for row, stay in stays.items() if stay}
        if not coming:
            return False
        rows = np.array(list(coming))
        arrive_s, depart_s, energy_kwh = np.array(list(coming.values())).T
        again_s[rows] = arrive_s
        steps = seen.interval.step + np.arange(timetable.length + 1)
        stay_kwh = np.minimum(energy_kwh, car.capacity_kwh[rows]) / car.charge_efficiency[rows]
        batch = _Batch(rows, arrive_s, depart_s, stay_kwh, car.charger_kw[rows], steps[:-1], _edges_s(seen, steps))
        hours = batch.hours(np.arange(len(rows))[:, None], np.arange(timetable.length))
        # A stay that outlasts the timetable has only its share in it.
        wanted_kwh = stay_kwh * hours.sum(axis=1) * HOUR_S / (depart_s - arrive_s)
        most_kwh = self._most_kw(next_stay(name), batch, hours, wanted_kwh, seen) * hours
        held_kwh = scaled(most_kwh, most_kwh, wanted_kwh[:, None])
        timetable.book(next_stay(name), rows, batch.steps, share(held_kwh, hours), hours)
        return True

    def _most_kw(self, name: str, batch: _Batch, hours: Floats, wanted_kwh: Floats, seen: Observation) -> Floats:
        """By car and step, what charger and fuses allow each car alone. Connections see its mean over the step."""
        fuses, timetable = cast(Fuses, self.fuses), cast(Timetable, self._timetable)
        count = hours.shape[1]
        steps, edges_s = batch.steps[:count], batch.edges_s[: count + 1]
        spans_hours = (edges_s[1:] - np.maximum(edges_s[:-1], seen.interval.start_s)) / HOUR_S
        meter_room_kw = fuses.meter_room_kw(seen, batch.rows, steps)
        room_kwh = np.minimum(meter_room_kw, fuses.shared_room_kw(seen, steps)) * spans_hours
        most_kwh = np.minimum(room_kwh, batch.charger_kw[:, None] * hours)
        urgent = most_kwh.sum(axis=1) < np.minimum(wanted_kwh, batch.charger_kw * hours.sum(axis=1)) - 1e-7
        most_kw = share(most_kwh, hours)
        timetable.limit(name, batch.rows, steps, most_kw, meter_room_kw, urgent)
        return most_kw

    def _reason(self, name: str, text: str, seen: Observation, *values: Floats) -> Reason:
        urgent = None
        if self.fuses and self._timetable:
            urgent = self._timetable.urgent[self._timetable.lanes.index(name)].copy()
            text += ". The plan keeps within the import limits"
        return _reason(text, cast(VehicleOffer, seen.offers[name]), seen, *values, urgent=urgent)

    def _batch(self, rows: Ints, car: Vehicle, offer: VehicleOffer, seen: Observation) -> _Batch:
        timeline, now_s = seen.timeline, seen.interval.start_s
        wanted_kwh, charger_kw = offer.wanted_kwh[rows], car.charger_kw[rows]
        from_s = np.maximum(offer.arrive_s[rows], now_s)
        until_s = np.minimum(offer.depart_s[rows], now_s + self.look_ahead_s)
        steps = seen.interval.step + np.arange(int((until_s.max() - now_s) // timeline.step_s) + 3)
        return _Batch(rows, from_s, until_s, wanted_kwh, charger_kw, steps[:-1], _edges_s(seen, steps))


def _edges_s(seen: Observation, steps: Ints) -> Floats:
    """When some steps begin, within the run or beyond it."""
    inside = np.minimum(steps, seen.timeline.steps)
    return np.asarray(seen.timeline.edges_s[inside] + (steps - inside) * float(seen.timeline.step_s))


def _base_kw(seen: Observation, steps: Ints) -> Floats:
    return seen.base_load_kw(within_run(steps, seen.timeline))


class ValleyFilling(PlannedCharging):
    """Each car draws in proportion to the valley: the base load's peak over the days of its stay, less that load.

    Where that would pass the charger's rating, the excess moves to the other times, and so does what would pass a
    fuse. Cars know nothing else of each other.
    """

    def __init__(self) -> None:
        super().__init__()
        self._plans: dict[str, Floats] = {}  # for each row, the peak and the kW drawn for each kW of valley

    def _plan(self, name: str, batch: _Batch, seen: Observation) -> None:
        offer = cast(VehicleOffer, seen.offers[name])
        peak_kw = self._peak_kw(offer.arrive_s[batch.rows], offer.depart_s[batch.rows], seen)
        # The stays lie end to end, as a table would be as wide as the longest. Each is summed in its own order.
        lengths = batch.edges_s.searchsorted(batch.until_s)
        cars = np.arange(len(lengths)).repeat(lengths)
        firsts = lengths.cumsum() - lengths
        places = np.arange(len(cars)) - firsts.take(cars)
        hours = batch.hours(cars, places)
        valley_kw = _valley_kw(peak_kw.take(cars), _base_kw(seen, batch.steps).take(places)) * (hours > 0)
        valley_kwh, rating_kw = valley_kw * hours, batch.charger_kw.take(cars)
        scale, clipped = share(batch.wanted_kwh, np.add.reduceat(valley_kwh, firsts)), 0
        # The scale only rises, so the same count of steps at the rating means the same steps.
        while np.count_nonzero(over := scale.take(cars) * valley_kw > rating_kw) > clipped:
            clipped, at_rating = int(np.count_nonzero(over)), over.astype(np.float64)
            free_kwh = np.add.reduceat(valley_kwh - valley_kwh * at_rating, firsts)
            left_kwh = batch.wanted_kwh - batch.charger_kw * np.add.reduceat(hours * at_rating, firsts)
            scale = np.maximum(scale, share(left_kwh * (free_kwh > 0), free_kwh))
        plans = self._plans.setdefault(name, np.zeros((2, seen.rows)))
        plans[0, batch.rows], plans[1, batch.rows] = peak_kw, scale
        if self.fuses:
            self._book(name, batch, peak_kw, scale, seen)

    def _book(self, name: str, batch: _Batch, peak_kw: Floats, scale: Floats, seen: Observation) -> None:
        """Copy the first part of each plan into the timetable, within what the fuses leave each car."""
        timetable = cast(Timetable, self._timetable)
        steps = batch.steps[: timetable.length]
        hours = batch.hours(np.arange(len(batch.rows))[:, None], np.arange(len(steps)))
        valley_kw = _valley_kw(peak_kw[:, None], _base_kw(seen, steps))
        wanted_kwh = (np.minimum(scale[:, None] * valley_kw, batch.charger_kw[:, None]) * hours).sum(axis=1)
        most_kw = self._most_kw(name, batch, hours, wanted_kwh, seen)
        planned_kwh = scaled(valley_kw * hours, most_kw * hours, wanted_kwh[:, None])
        timetable.cancel(name, batch.rows)
        timetable.book(name, batch.rows, steps, share(planned_kwh, hours), hours)

    def _peak_kw(self, arrive_s: Floats, depart_s: Floats, seen: Observation) -> Floats:
        """The highest base load of the days that each stay touches within the run."""
        timeline = seen.timeline
        turns_s = timeline.midnights_s[1:-1]
        first = turns_s.searchsorted(arrive_s.astype(np.int64), side="right")
        last = turns_s.searchsorted(depart_s.astype(np.int64))
        earliest, latest = first.item(first.argmin()), last.item(last.argmax())
        starts = timeline.first_steps[earliest : latest + 1]
        end = min(int(timeline.edges_s.searchsorted(timeline.midnights_s[latest + 1])), timeline.steps)
        peaks_kw = np.maximum.reduceat(seen.base_load_kw(np.arange(starts[0], end)), starts - starts[0])
        days = np.arange(earliest, latest + 1)[:, None]
        return np.asarray((peaks_kw[:, None] * ((days >= first) & (days <= last))).max(axis=0))

    def _rate_kw(self, name: str, offer: VehicleOffer, seen: Observation) -> tuple[Floats, Reason]:
        peak_kw, scale = self._plans[name].copy() if name in self._plans else np.zeros((2, seen.rows))
        valley_kw = _valley_kw(peak_kw, seen.base_load_kw(np.array([seen.interval.step])))
        charger_kw = cast(Vehicle, seen.devices[name]).charger_kw
        if self._timetable:
            rate_kw = self._timetable.rate_kw(name, charger_kw)
        else:
            rate_kw = np.minimum(scale * valley_kw, charger_kw)
        text = "the valley is {2} kW deep, under a peak of {3} kW"
        return rate_kw, self._reason(name, text, seen, valley_kw, peak_kw)


def _valley_kw(peak_kw: Floats, base_kw: Floats) -> Floats:
    """Never quite 0, so that a car charges evenly where there is no valley, or too little of one."""
    return np.maximum(peak_kw - base_kw, 1e-12 * (1 + peak_kw))


class Coordinated(PlannedCharging):
    """Each car fills the lowest parts of the base load plus the cars that are already planned, up to one level.

    Cars that are planned in the same step each count on the others to do as it does, and so share the valley.
    """

    look_ahead_s = TIMETABLE_S
    keeps_timetable = True

    def _plan(self, name: str, batch: _Batch, seen: Observation) -> None:
        timetable, count = cast(Timetable, self._timetable), len(batch.rows)
        timetable.cancel(name, batch.rows)
        load_kw = _base_kw(seen, batch.steps) + timetable.total_kw(batch.steps)
        hours = batch.hours(np.arange(count)[:, None], np.arange(len(batch.steps)))
        most_kw = self._most_kw(name, batch, hours, batch.wanted_kwh, seen) if self.fuses else batch.charger_kw[:, None]

        def rates_kw(level_kw: Floats) -> Floats:
            return clip((level_kw[:, None] - load_kw) / count, 0.0, most_kw)

        low_kw, high_kw = np.full(count, load_kw.min()), load_kw.max() + count * batch.charger_kw
        for _ in range(24):
            level_kw = (low_kw + high_kw) / 2
            enough = (rates_kw(level_kw) * hours).sum(axis=1) >= batch.wanted_kwh
            low_kw, high_kw = np.where(enough, low_kw, level_kw), np.where(enough, level_kw, high_kw)
        timetable.book(name, batch.rows, batch.steps, rates_kw(high_kw), hours)

    def _rate_kw(self, name: str, offer: VehicleOffer, seen: Observation) -> tuple[Floats, Reason]:
        timetable, now = cast(Timetable, self._timetable), np.array([seen.interval.step])
        base_kw = seen.base_load_kw(now) + np.zeros(seen.rows)
        cars_kw = timetable.total_kw(now) + np.zeros(seen.rows)
        text = "the base load is {2} kW, and all cars are planned to add {3} kW"
        rate_kw = timetable.rate_kw(name, cast(Vehicle, seen.devices[name]).charger_kw)
        return rate_kw, self._reason(name, text, seen, base_kw, cars_kw)
