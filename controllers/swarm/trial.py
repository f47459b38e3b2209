"""Trying out a swarm's positions on the plant's own devices and settlement.

Every array has a line for each particle and a column for each row of the site, so the devices' arrays broadcast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...agents.devices.base import DeviceModel
from ...environment.arrays import TINY_KW, Flags, Floats, clip, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, SetPoint, UnitOffer
from ...environment.roles import Role, Unit
from ...environment.series import Values
from ...environment.settlement import Settlement
from ...environment.timeline import Interval
from ..observation import Observation
from .search import CRITERIA, FLOWS, SHORTFALL
from .stages import LookaheadStage, later_stages

# The shares of a coordinate that mean off, exactly the minimum load, and an idle store. No search would hit a point.
OFF, LOWEST, IDLE = 0.25, 0.1, 0.2
# The share that shuts a connection to imports, so that settlement finds where the site just supplies itself.
SHUT = 0.2
MOST_EFFICIENCY = 10.0  # the ratio has no bound where sources and stores supply nearly everything
# What a kWh counts for against one of unserved load: if spilled or off an earlier set-point, and if asked of an
# islanded community.
SPILL, BORROWED = 1e-3, 0.4
KEPT_PER_KWH = 1e-6  # a credit that only breaks ties, in favour of keeping energy in store


@dataclass(frozen=True)
class EfficiencyRates:
    """The rates of Yuan's Eq. 22: electricity delivered for each kWh of fuel, and the worth of heat in electricity."""

    grid_efficiency: float
    heat_worth: float


class _TrialResult(Log):
    """One interval of one device, in the form in which it keeps its accounts."""

    def __init__(self, device: DeviceModel, offer: Offer, delivery: Delivery, interval: Interval) -> None:
        self._device, self._offer, self._delivery, self._interval = device, offer, delivery, interval
        self.hours, self.flows_kw = cast(Floats, interval.hours), dict(delivery.flows_kw)

    @cached_property
    def state(self) -> Values:
        return self._device.meter(self._offer, self._delivery, self._interval)

    def input(self, key: str) -> Floats:
        return self._offer.inputs[key]

    def before(self, key: str) -> Floats:
        return self._offer.state[key]

    def after(self, key: str) -> Floats:
        return self.state[key]

    def offered(self, field: str) -> Floats:
        return cast(Floats, getattr(self._offer, field))


class Trial:
    """One decision's problem. A position has a coordinate from 0 to 1 for each free device in each stage, and
    last one for each connection.

    A score holds, by line: the shortfall, the three criteria as costs (so efficiency is negative), and each free
    device's settled flow in the present interval.
    """

    def __init__(self, seen: Observation, horizon_s: int, exchange: EfficiencyRates) -> None:
        self.seen, self.exchange = seen, exchange
        self.stages = [LookaheadStage(seen.interval, seen.site_islanded), *later_stages(seen, horizon_s)]
        self.hours = sum(stage.interval.hours for stage in self.stages)
        self.devices = [seen.devices[name] for name in sorted(seen.devices)]
        self.free = [device for device in self.devices if device.role in (Role.STORE, Role.CONVERTER)]
        self.links = [device.name for device in self.devices if device.role is Role.CONNECTION]
        self._open = {name: cast(Flags, seen.open_rows(name)) for name in seen.given}
        self._fixed = [device.name for device in self.free if device.name in seen.given]

    def landmarks(self) -> Floats:
        """Three values of each coordinate: a converter off, at its least and at its most; a store's ends and idle."""
        marks = [(0.0, 0.5 if device.role is Role.STORE else OFF + LOWEST / 2, 1.0) for device in self.free]
        return np.array(marks * len(self.stages) + [(0.0, 1.0, 1.0)] * len(self.links))

    def score(self, positions: Floats) -> Floats:
        """`positions` is by coordinate, particle and row."""
        settled, shape = self.settle(positions), positions.shape[1:]
        scores = np.empty((FLOWS.start + len(self.free), *shape))
        short_kwh, useful_kwh, primary_kwh, cost, co2_kg = sums = np.zeros((5, *shape))
        for line, device in enumerate(self.free, FLOWS.start):
            scores[line] = settled.kw[device.name]
        for name in self._fixed:
            moved_kw = np.abs(settled.kw[name] - settled.asked_kw[name]) * ~self._open[name]
            short_kwh += moved_kw * (SPILL * self.seen.hours)
        for index, stage in enumerate(self.stages, 1):
            offers, deliveries, interval = settled.offers, settled.deliveries(), stage.interval
            outcomes = {d.name: _TrialResult(d, offers[d.name], deliveries[d.name], interval) for d in self.devices}
            urgency = 1 - 1e-3 * index  # it is better to shed later, as it may not come to that
            self._book(sums, stage, settled, outcomes, urgency)
            if index < len(self.stages):
                offers = {d.name: self.stages[index].offer(d, outcomes[d.name].state) for d in self.devices}
                settled = Settlement(self.seen.network, offers, self._points(positions, index, offers), settled.zero)
        criteria = scores[CRITERIA]
        criteria[0] = -useful_kwh / np.maximum(primary_kwh, np.maximum(useful_kwh / MOST_EFFICIENCY, TINY_KW))
        criteria[1], criteria[2] = cost / self.hours, co2_kg / self.hours
        scores[SHORTFALL] = short_kwh
        return scores

    def settle(self, positions: Floats) -> Settlement:
        """Settle the present interval at some positions."""
        offers = dict(self.seen.offers)
        for name, level in zip(self.links, positions[len(self.free) * len(self.stages) :], strict=True):
            offers[name] = replace(offers[name], max_kw=np.where(level < SHUT, 0.0, offers[name].max_kw))
        points = self._with_given(self._points(positions, 0, offers))
        return Settlement(self.seen.network, offers, points, np.zeros(positions.shape[1:]))

    def _points(self, positions: Floats, stage: int, offers: Mapping[str, Offer]) -> dict[str, SetPoint]:
        levels = enumerate(self.free, stage * len(self.free))
        return {device.name: _set_point(device, offers[device.name], positions[line]) for line, device in levels}

    def _with_given(self, points: dict[str, SetPoint]) -> dict[str, SetPoint]:
        for name, given in self.seen.given.items():
            if some(open_rows := self._open[name]):
                own = points.get(name) or SetPoint(self.seen.offers[name].default_kw, "")
                on = None if own.on is None else np.where(open_rows, own.on, False if given.on is None else given.on)
                given = SetPoint(np.where(open_rows, own.power_kw, given.power_kw), "", on, given.hold)
            points[name] = given
        return points

    def _book(
        self,
        sums: Floats,
        stage: LookaheadStage,
        settled: Settlement,
        outcomes: Mapping[str, _TrialResult],
        urgency: float,
    ) -> None:
        """Add an interval to the sums. Useful and primary energy are Eq. 22's, widened to any mix of devices."""
        short_kwh, useful_kwh, primary_kwh, cost, co2_kg = sums
        hours, heat_hours = stage.interval.hours, stage.interval.hours * self.exchange.heat_worth
        for spilled_kw in settled.spilled_kw.values():
            if spilled_kw is not settled.zero:
                short_kwh += spilled_kw * (SPILL * hours)
        for device in self.devices:
            outcome, flow_kw = outcomes[device.name], settled.kw[device.name]
            if device.role is Role.LOAD:
                short_kwh += np.maximum(flow_kw - settled.asked_kw[device.name], 0) * (urgency * hours)
                if device.carrier in ("electricity", "hydrogen"):
                    useful_kwh -= np.minimum(flow_kw, 0) * hours
            elif device.role is Role.STORE:
                cost -= KEPT_PER_KWH * (outcome.after("energy_kwh") - outcome.before("energy_kwh"))
            elif device.role is Role.CONNECTION:
                import_kwh, electric = np.maximum(flow_kw, 0) * hours, device.carrier == "electricity"
                useful_kwh += import_kwh - flow_kw * hours if electric else import_kwh * self.exchange.heat_worth
                primary_kwh += import_kwh / self.exchange.grid_efficiency if electric else import_kwh
                if getattr(device, "internal", False):  # a home's meter books no CO2, and is never cut off
                    co2_kg += import_kwh * outcome.input("co2_kg_per_kwh")
                    if stage.islanded and electric:
                        short_kwh += import_kwh * BORROWED
            elif device.role is Role.CONVERTER:
                source = cast(Unit, device).source
                if source == "electricity":
                    if device.carrier != "hydrogen":  # which is storage, as charging a battery is
                        useful_kwh -= outcome.flows_kw[source] * hours
                elif source == "hydrogen":
                    primary_kwh -= outcome.flows_kw[source] * hours
                if source in (None, "hydrogen") and "heat" in outcome.flows_kw:
                    useful_kwh += outcome.flows_kw["heat"] * heat_hours
            if device.role is not Role.LOAD or some(device.upkeep_per_kwh):
                for line, amounts in device.account(outcome).items():
                    if line.startswith(("cost.", "bill.")):
                        cost += amounts
                    elif line.startswith("co2_kg."):
                        co2_kg += amounts
                    elif line.startswith("fuel_kwh."):
                        primary_kwh += amounts


def _set_point(device: DeviceModel, offer: Offer, level: Floats) -> SetPoint:
    """Within the device's own limits. Settlement then repairs whatever does not balance."""
    if device.role is Role.STORE:
        way = (level - 0.5) * (2 / (1 - IDLE))
        rest = way - clip(way, -IDLE / (1 - IDLE), IDLE / (1 - IDLE))
        return SetPoint(rest * np.where(rest > 0, offer.max_kw, -offer.min_kw), "")
    floor_kw = cast(UnitOffer, offer).floor_kw
    if not cast(Unit, device).committed:  # at no output it still stands by, so that it makes just what is lacking
        return SetPoint(np.maximum(level - OFF, 0) * (offer.max_kw / (1 - OFF)), "", True)
    on, load = level > OFF, np.maximum(level - (OFF + LOWEST), 0) / (1 - OFF - LOWEST)
    return SetPoint((floor_kw + load * (offer.max_kw - floor_kw)) * on, "", on)
