"""EV charging: on arrival, by valley filling (Cao et al.), and coordinated."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..agents.vehicle import Vehicle, VehicleOffer
from ..environment.arrays import Floats, Ints, clip, positive, share
from ..environment.messages import Reason, SetPoint
from ..environment.timeline import DAY_S, HOUR_S
from .base import Controller
from .observation import Observation

_IDLE = ("away", "plugged in, and full")
_DUE = "{0} kWh is wanted within {1} h"


@dataclass(slots=True)
class _Branches:
    offer: VehicleOffer

    def item(self, row: int) -> int:
        return (self.offer.plugged_hours.item(row) > 0) * (1 + (self.offer.wanted_kwh.item(row) > 1e-9))


def _reason(charging: str, offer: VehicleOffer, seen: Observation, *values: Floats) -> Reason:
    hours_left = (offer.depart_s - seen.interval.start_s) / HOUR_S
    return Reason((*_IDLE, f"{_DUE}; {charging}"), (offer.wanted_kwh, hours_left, *values), _Branches(offer))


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


class _Planned(Controller):
    """Plans a car's stay on arrival, and again whenever it got less or more than was planned, as after an outage."""

    vectorised = True
    look_ahead_s: float = 31 * DAY_S  # a longer stay is planned to be done within this time

    def __init__(self) -> None:
        self._expected: dict[str, tuple[Floats, Floats, Floats]] = {}  # need, departure, and when the plan ends

    @abstractmethod
    def _plan(self, name: str, batch: _Batch, seen: Observation) -> None: ...

    @abstractmethod
    def _rate_kw(self, name: str, offer: VehicleOffer, seen: Observation) -> tuple[Floats, Reason]:
        """Each car's planned power while it is plugged in during this step."""

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        points = {}
        for name in seen.controls:
            offer = cast(VehicleOffer, seen.offers[name])
            wanted_kwh, depart_s, until_s = self._expected.get(name) or (-1.0, -1.0, np.zeros(seen.rows))
            astray = (np.abs(offer.wanted_kwh - wanted_kwh) > 1e-7) | (offer.depart_s != depart_s)
            astray = (astray | (until_s < seen.interval.end_s)) & (offer.plugged_hours > 0)
            if len(rows := astray.nonzero()[0]):
                until_s[rows] = seen.interval.start_s + self.look_ahead_s
                self._plan(name, self._batch(rows, cast(Vehicle, seen.devices[name]), offer, seen), seen)
            rate_kw, reason = self._rate_kw(name, offer, seen)
            drawn_kwh = np.minimum(rate_kw * offer.plugged_hours, offer.wanted_kwh)
            self._expected[name] = offer.wanted_kwh - drawn_kwh, offer.depart_s, until_s
            points[name] = SetPoint((drawn_kwh + offer.earlier_kwh) / -seen.hours, reason)
        return points

    def _batch(self, rows: Ints, car: Vehicle, offer: VehicleOffer, seen: Observation) -> _Batch:
        timeline, now_s = seen.timeline, seen.interval.start_s
        wanted_kwh, charger_kw = offer.wanted_kwh[rows], car.charger_kw[rows]
        from_s = np.maximum(offer.arrive_s[rows], now_s)
        until_s = np.minimum(offer.depart_s[rows], now_s + self.look_ahead_s)
        steps = seen.interval.step + np.arange(int((until_s.max() - now_s) // timeline.step_s) + 3)
        inside = np.minimum(steps, timeline.steps)
        edges_s = timeline.edges_s[inside] + (steps - inside) * float(timeline.step_s)
        return _Batch(rows, from_s, until_s, wanted_kwh, charger_kw, steps[:-1], edges_s)


def _base_kw(seen: Observation, steps: Ints) -> Floats:
    """The expected base load. Beyond the run's end, its last day repeats."""
    last, day = seen.timeline.steps, min(-(-DAY_S // seen.timeline.step_s), seen.timeline.steps)
    if steps.item(-1) < last:
        return seen.base_load_kw(steps)
    return seen.base_load_kw(np.where(steps < last, steps, last - day + (steps - last) % day))


class ValleyFilling(_Planned):
    """Each car draws in proportion to the valley: the base load's peak over the days of its stay, less that load.

    Where that would pass the charger's rating, the excess moves to the other times. Cars know nothing of each other.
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
        rate_kw = np.minimum(scale * valley_kw, cast(Vehicle, seen.devices[name]).charger_kw)
        return rate_kw, _reason("the valley is {2} kW deep, under a peak of {3} kW", offer, seen, valley_kw, peak_kw)


def _valley_kw(peak_kw: Floats, base_kw: Floats) -> Floats:
    """Never quite 0, so that a car charges evenly where there is no valley, or too little of one."""
    return np.maximum(peak_kw - base_kw, 1e-12 * (1 + peak_kw))


class Coordinated(_Planned):
    """Each car fills the lowest parts of the base load plus the cars that are already planned, up to one level.

    Cars that are planned in the same step each count on the others to do as it does, and so share the valley.
    """

    look_ahead_s = 2 * DAY_S

    def __init__(self) -> None:
        super().__init__()
        self._rates_kw: dict[str, Floats] = {}  # a ring of the coming steps, by rows
        self._total_kwh = np.zeros(0)  # the same ring, summed over all cars as they are plugged in
        self._energies_kwh: dict[str, Floats] = {}
        self._step = 0

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        if not self._rates_kw:
            length = int(self.look_ahead_s // seen.timeline.step_s) + 4
            self._total_kwh, self._step = np.zeros(length), seen.interval.step
            self._rates_kw = {name: np.zeros((length, seen.rows)) for name in seen.controls}
            self._energies_kwh = {name: np.zeros((length, seen.rows)) for name in seen.controls}
        if seen.interval.step != self._step:  # the step that has passed becomes the ring's last
            for ring in (self._total_kwh, *self._rates_kw.values(), *self._energies_kwh.values()):
                ring[self._step % len(ring)] = 0.0
            self._step = seen.interval.step
        return super().decide(seen)

    def _plan(self, name: str, batch: _Batch, seen: Observation) -> None:
        places, step_hours = batch.steps % len(self._total_kwh), seen.timeline.step_s / HOUR_S
        self._total_kwh -= self._energies_kwh[name][:, batch.rows].sum(axis=1)
        self._energies_kwh[name][:, batch.rows] = self._rates_kw[name][:, batch.rows] = 0.0
        load_kw = _base_kw(seen, batch.steps) + self._total_kwh[places] / step_hours
        count, rating_kw = len(batch.rows), batch.charger_kw[:, None]
        hours = batch.hours(np.arange(count)[:, None], np.arange(len(places)))

        def rates_kw(level_kw: Floats) -> Floats:
            return clip((level_kw[:, None] - load_kw) / count, 0.0, rating_kw)

        low_kw, high_kw = np.full(count, load_kw.min()), load_kw.max() + count * batch.charger_kw
        for _ in range(24):
            level_kw = (low_kw + high_kw) / 2
            enough = (rates_kw(level_kw) * hours).sum(axis=1) >= batch.wanted_kwh
            low_kw, high_kw = np.where(enough, low_kw, level_kw), np.where(enough, level_kw, high_kw)
        rate_kw = rates_kw(high_kw)
        cells = np.ix_(places, batch.rows)
        self._rates_kw[name][cells], self._energies_kwh[name][cells] = rate_kw.T, (rate_kw * hours).T
        self._total_kwh[places] += (rate_kw * hours).sum(axis=0)

    def _rate_kw(self, name: str, offer: VehicleOffer, seen: Observation) -> tuple[Floats, Reason]:
        step, place = seen.interval.step, seen.interval.step % len(self._total_kwh)
        base_kw = seen.base_load_kw(np.array([step])) + np.zeros(seen.rows)
        cars_kw = np.full(seen.rows, self._total_kwh[place] * HOUR_S / seen.timeline.step_s)
        text = "the base load is {2} kW, and all cars are planned to add {3} kW"
        return self._rates_kw[name][place].copy(), _reason(text, offer, seen, base_kw, cars_kw)
