"""Electric vehicles: a battery that driving empties, and a charger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...environment.arrays import Flags, Floats, clip, positive, share, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import HOUR_S, Interval
from .base import DeviceModel
from .lanes import Lane, lanes_of
from .linear import ChargingNeed, Program, Term, Tracked, Variable, Window, either, highest
from .stays import as_table

DRIFT_KWH = 1e-3  # how far a car's need may stray from a plan before that is made anew


@dataclass(slots=True, kw_only=True)
class VehicleOffer(Offer):
    """Adds what a charging controller needs to know of the last stay that the interval touches.

    `wanted_kwh` is what that stay still needs from the network, and `earlier_kwh` what the stays before it can take.
    `stays` has, for each stay, the rows that it is present in, and those in which it begins.
    """

    wanted_kwh: Floats
    earlier_kwh: Floats
    plugged_hours: Floats
    arrive_s: Floats
    depart_s: Floats
    stays: list[tuple[Flags, Flags]]

    def stay(self, now_s: float) -> dict[str, Floats]:
        """That stay as a user reads it. All is 0 for a car that is away."""
        hours_left = np.where(self.plugged_hours > 0, np.maximum(self.depart_s - now_s, 0) / HOUR_S, 0.0)
        return {"plugged_hours": self.plugged_hours, "wanted_kwh": self.wanted_kwh, "hours_left": hours_left}


@dataclass(eq=False, repr=False, kw_only=True)
class Vehicle(DeviceModel):
    """A car wants a full battery at each departure. Without a set-point it charges from arrival at full power.

    `need_kwh` is what the battery lacks. Where stays come from trips, what it lacked on leaving `carries_over`.
    Driving beyond the battery's capacity is taken to be charged elsewhere.
    """

    role = Role.LOAD

    capacity_kwh: Floats
    charger_kw: Floats
    charge_efficiency: Floats
    discharge_kw: Floats
    discharge_efficiency: Floats
    min_soc: Floats
    priority: int
    carries_over: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shed_ranks = (self.priority,)
        self.deferrable = self.priority < 0
        self._deepest_kwh = self.capacity_kwh * (1 - self.min_soc)
        self._discharges = some(self.discharge_kw)

    def initial_state(self) -> Values:
        return dict.fromkeys(("need_kwh", "plugged", "stays_done", "shortfall_kwh", "elsewhere_kwh"), self.zero)

    def _on_arrival_kwh(self, need_kwh: Floats, arrives: Flags, driven_kwh: Floats) -> Floats:
        return np.where(arrives, need_kwh + driven_kwh if self.carries_over else driven_kwh, need_kwh)

    def offer(self, state: Values, inputs: Values, interval: Interval) -> VehicleOffer:
        need_kwh, most_kwh, max_kw = state["need_kwh"], self.zero, self.zero
        last: list[Floats] = []
        stays = []
        for line, hours in enumerate(inputs["plugged_hours"]):
            here = hours > 0
            arrives = here if line else here & (state["plugged"] == 0)  # only the first stay can be under way
            stays.append((here, arrives))
            need_kwh = self._on_arrival_kwh(need_kwh, arrives, inputs["arrival_need_kwh"][line])
            need_kwh = np.minimum(need_kwh, self.capacity_kwh)
            wanted_kwh = need_kwh / self.charge_efficiency * here
            if self._discharges and not line:
                spare_kwh = (self._deepest_kwh - need_kwh) * self.discharge_efficiency
                max_kw = clip(spare_kwh, 0.0, self.discharge_kw * hours) / interval.hours
            stay = [wanted_kwh, most_kwh, hours, inputs["arrive_s"][line], inputs["depart_s"][line]]
            last = [np.where(here, new, old) for new, old in zip(stay, last, strict=True)] if line else stay
            taken_kwh = np.minimum(wanted_kwh, self.charger_kw * hours)
            most_kwh, need_kwh = most_kwh + taken_kwh, need_kwh - taken_kwh * self.charge_efficiency
        min_kw = most_kwh / -interval.hours
        stay_keys = dict(zip(("wanted_kwh", "earlier_kwh", "plugged_hours", "arrive_s", "depart_s"), last, strict=True))
        return VehicleOffer(min_kw, max_kw, min_kw, state, inputs, (max_kw, self.zero), None, stays=stays, **stay_keys)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        state, inputs = dict(offer.state), offer.inputs
        need_kwh, drawn_kwh = state["need_kwh"], delivery.flows_kw[self.carrier] * -interval.hours
        for line, (here, arrives) in enumerate(cast(VehicleOffer, offer).stays):
            lacking_kwh = self._on_arrival_kwh(need_kwh, arrives, inputs["arrival_need_kwh"][line])
            need_kwh = np.minimum(lacking_kwh, self.capacity_kwh)
            if some(lacking_kwh > self.capacity_kwh):
                state["elsewhere_kwh"] = state["elsewhere_kwh"] + (lacking_kwh - need_kwh)
            most_kwh = np.minimum(need_kwh / self.charge_efficiency, self.charger_kw * inputs["plugged_hours"][line])
            taken_kwh = np.minimum(drawn_kwh, most_kwh)
            stored_kwh = taken_kwh * self.charge_efficiency
            if self._discharges:
                stored_kwh = np.minimum(stored_kwh, taken_kwh / self.discharge_efficiency)
            need_kwh, drawn_kwh = positive(need_kwh - stored_kwh), positive(drawn_kwh - taken_kwh)
            leaves = inputs["depart_s"][line] <= interval.end_s
            if some(short := leaves & (need_kwh > 1e-7)):
                state["shortfall_kwh"] = state["shortfall_kwh"] + need_kwh * short
            state["stays_done"] = state["stays_done"] + leaves
            state["plugged"] = np.where(here, 1.0 - leaves, state["plugged"])
        state["need_kwh"] = need_kwh
        return state

    def formulate(self, program: Program, offer: Offer) -> None:
        window = program.window
        stays = as_table(window.expect_stays(self.name))
        need_kwh, driven_kwh = window.of(offer.state["need_kwh"]), stays[:, :1, 2]
        plugged = window.of(offer.state["plugged"]) > 0
        stays[:, :1, 2] = either(plugged, need_kwh, driven_kwh + need_kwh * self.carries_over)
        stays[:, :, 2] = np.minimum(stays[:, :, 2], window.of(self.capacity_kwh))
        # Stays that share an interval are kept in separate lanes, each with its own variables.
        lanes = lanes_of(stays, window.edges_s, one_row=isinstance(window.row, int))
        # The plant has one flow an interval, so a car that leaves and returns within one does not discharge in it.
        may_give = sum(lane.inside * 1 for lane in lanes) < 2 if self._discharges else True
        for lane in lanes:
            self._formulate_lane(program, lane, may_give)

    def _formulate_lane(self, program: Program, lane: Lane, may_give: Any) -> None:
        """need[t] = need[t-1] + what was driven - what is charged, with none left at a departure."""
        window, name, hours, edges_s = program.window, self.name, program.window.hours, program.window.edges_s
        charger_kw, inward = window.of(self.charger_kw), window.of(self.charge_efficiency)
        deepest_kwh = window.of(self._deepest_kwh)
        plugged = lane.plugged_s / HOUR_S / hours * window.in_service(name)
        keep, driven_kwh = (lane.inside & ~lane.begins).astype(np.float64), lane.energy_kwh * lane.begins
        most_kwh = np.maximum(lane.energy_kwh, deepest_kwh) * lane.inside
        # A departure beyond the window must stay within the charger's reach.
        later_hours = np.maximum(lane.depart_s[..., -1:] - edges_s[-1], 0) / HOUR_S * lane.inside[..., -1:]
        due_kwh = np.where(lane.leaves, 0.0, np.inf)
        due_kwh[..., -1:] = np.where(lane.inside[..., -1:], charger_kw * inward * later_hours, np.inf)
        charge = program.add(Variable(f"{name}.charger_kw", charger_kw * plugged, tie_break=1.0))
        need = program.add(Variable(f"{name}.capacity_kwh", most_kwh))
        short = program.add(Variable(f"{name}.shortfall", most_kwh / hours))
        terms: list[Term] = [(need, 1.0, 0), (need, -keep, 1), (charge, inward * hours, 0)]
        program.flow(name, self.carrier, charge, -1.0)
        if self._discharges:
            upkeep = program.price(window.of(self.upkeep_per_kwh))
            upper_kw = window.of(self.discharge_kw) * plugged * may_give
            discharge = program.add(Variable(f"{name}.discharge_kw", upper_kw, rate=upkeep, tie_break=1.0))
            terms.append((discharge, -hours / window.of(self.discharge_efficiency), 0))
            program.flow(name, self.carrier, discharge, 1.0)
            program.one_way.append((charge, discharge))
            if self.kept_on_site:
                program.kept_on_site.append((discharge, self.carrier))
            if some(under_kwh := np.maximum(most_kwh - deepest_kwh, 0)):
                deep = highest(under_kwh) > 0
                gives = program.add(Variable(f"{name}.min_soc", 1.0, (under_kwh == 0) * 1.0, integer=True))
                program.constrain(f"{name}.min_soc", [(discharge, 1.0, 0), (gives, -upper_kw, 0)], upper=0.0, only=deep)
                program.constrain(f"{name}.min_soc", [(need, 1.0, 0), (gives, under_kwh, 0)], upper=most_kwh, only=deep)
        program.constrain(f"{name}.energy", terms, driven_kwh, driven_kwh)
        program.constrain(f"{name}.depart", [(need, 1.0, 0), (short, -hours, 0)], upper=due_kwh)
        program.sheds.append((short, self.priority))
        program.charging_needs.append(ChargingNeed(need, self.carrier, inward, highest(later_hours) > 0, name, short))
        # The state tells of the stay under way, and of no other.
        tolerance_kwh = np.where(lane.inside & ~lane.leaves, DRIFT_KWH, np.inf)
        program.tracked.append(Tracked(name, "need_kwh", need, tolerance_kwh))

    def deadlines_s(self, window: Window) -> Sequence[int]:
        return [int(depart_s) for _, depart_s, _ in window.expect_stays(self.name)[-1:]]

    def account(self, log: Log) -> Mapping[str, Floats]:
        lines = {f"ev_{key}": log.after(key) - log.before(key) for key in ("shortfall_kwh", "elsewhere_kwh")}
        return {**super().account(log), **lines}

    def gauges(self, state: Values) -> Values:
        """While the car is away, `soc` is what it left with."""
        return {"soc": share(self.capacity_kwh - state["need_kwh"], self.capacity_kwh), "plugged": state["plugged"]}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        if not some(offer.inputs["plugged_hours"][:, row]):
            return "the car is away"
        if commanded_kw > 0:
            return f"discharge_kw and min_soc allow {tidy(offer.max_kw[row])} kW"
        return f"charger_kw, its time plugged in and the room in its battery allow {tidy(-offer.min_kw[row])} kW"
