"""Stores of electricity, heat, cooling and hydrogen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...environment.arrays import TINY_KW, Floats, clip, share, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import HOUR_S, Interval
from ..physics.ageing import battery_capacity_share, battery_cycles
from .base import DeviceModel
from .linear import Program, Stock, Tracked, Variable, Window, either, highest, in_any_row, larger, smaller

DRIFT_SHARE = 0.02  # of its capacity: how far a store may stray from a plan before that is made anew
FINAL_SOC_HOURS = 168  # a plan follows the way to `final_soc` day by day for this long, and before that in the mean


@dataclass(eq=False, repr=False, kw_only=True)
class Store(DeviceModel):
    """Over an interval of h hours, with power measured at the terminals:

        E' = E (1 - loss_per_hour)^h + (charge_efficiency * charge - discharge / discharge_efficiency) h

    It may not discharge to below `min_soc` or charge to above `max_soc`, but outside them it keeps its true state.
    With `life_cycles` its capacity fades with use, taking its share of the energy, until the store is replaced.
    """

    role = Role.STORE

    capacity_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    loss_per_hour: Floats
    initial_soc: Floats
    min_soc: Floats
    max_soc: Floats
    final_soc: Floats | None
    life_cycles: Floats | None = None
    end_of_life_share: Floats | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.min_kwh, self.max_kwh = self.min_soc * self.capacity_kwh, self.max_soc * self.capacity_kwh
        self._leaks = some(self.loss_per_hour)

    def initial_state(self) -> Values:
        state = {"energy_kwh": self.initial_soc * self.capacity_kwh}
        return state if self.life_cycles is None else state | {"cycles": self.zero, "health": self.zero + 1}

    def _bounds_kwh(self, state: Values) -> tuple[Floats, Floats]:
        if self.life_cycles is None:
            return self.min_kwh, self.max_kwh
        return self.min_kwh * state["health"], self.max_kwh * state["health"]

    def kept_kwh(self, state: Values, hours: float) -> Floats:
        """What is left after some idle hours."""
        return state["energy_kwh"] * (1 - self.loss_per_hour) ** hours if self._leaks else state["energy_kwh"]

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        hours = interval.hours
        kept_kwh = self.kept_kwh(state, hours)
        min_kwh, max_kwh = self._bounds_kwh(state)
        room_kw = clip((max_kwh - kept_kwh) / (self.charge_efficiency * hours), self.zero, self.charge_kw)
        stock_kw = clip((kept_kwh - min_kwh) * self.discharge_efficiency / hours, self.zero, self.discharge_kw)
        return Offer(-room_kw, stock_kw, self.zero, state, inputs)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        flow_kw = delivery.flows_kw[self.carrier]
        # The larger is right for either sign, as both efficiencies are at most 1.
        taken_kw = np.maximum(flow_kw / self.discharge_efficiency, flow_kw * self.charge_efficiency)
        energy_kwh = np.maximum(self.kept_kwh(offer.state, interval.hours) - taken_kw * interval.hours, self.zero)
        if self.life_cycles is None or self.end_of_life_share is None:
            return {"energy_kwh": energy_kwh}
        cycles = offer.state["cycles"] + battery_cycles(np.abs(flow_kw) * interval.hours, self.capacity_kwh)
        cycles = cycles % self.life_cycles
        health = battery_capacity_share(cycles, self.life_cycles, self.end_of_life_share)
        energy_kwh = energy_kwh * np.minimum(health / offer.state["health"], 1)
        return {"energy_kwh": energy_kwh, "cycles": cycles, "health": health}

    def formulate(self, program: Program, offer: Offer) -> None:
        window, name, of = program.window, self.name, program.window.of
        hours, in_service = window.hours, window.in_service(name)
        now_kwh = of(offer.state["energy_kwh"])
        min_kwh, max_kwh = map(of, self._bounds_kwh(offer.state))
        inward, outward = of(self.charge_efficiency), of(self.discharge_efficiency)
        charge_kw, discharge_kw, loss = of(self.charge_kw), of(self.discharge_kw), of(self.loss_per_hour)
        bounded_kwh = smaller(larger(now_kwh, min_kwh), max_kwh)
        # It may be out of bounds only by rounding.
        now_kwh = either(abs(now_kwh - bounded_kwh) < 1e-9 * (1 + max_kwh), bounded_kwh, now_kwh)
        leaks = in_any_row(loss)
        keep = (1 - loss) ** hours if leaks else 1.0
        # Left alone, the store follows this path. Where that is out of bounds, the bounds give way to it.
        idle_kwh = now_kwh * np.cumprod(keep, axis=-1) if leaks else now_kwh
        if program.cyclic:  # it has no start to be bound by
            idle_kwh = min_kwh
        too_low, too_high = -highest(-idle_kwh) < min_kwh, highest(idle_kwh) > max_kwh
        floor_kwh = np.minimum(idle_kwh, min_kwh) if in_any_row(too_low) else min_kwh
        ceiling_kwh = np.maximum(idle_kwh, max_kwh) if in_any_row(too_high) else max_kwh

        upkeep = program.price(of(self.upkeep_per_kwh))
        charge = program.add(Variable(f"{name}.charge_kw", charge_kw * in_service, tie_break=1.0))
        discharge = program.add(Variable(f"{name}.discharge_kw", discharge_kw * in_service, rate=upkeep, tie_break=1.0))
        energy = program.add(Variable(f"{name}.soc", ceiling_kwh, floor_kwh, before=now_kwh))
        if leaks and window.fine < len(hours):  # what flows early in a coarse interval leaks for the rest of it
            steps = (1 - keep) / larger(1 - (1 - loss) ** window.step_hours, 1e-300)
            hours = either(loss > 0, np.minimum(hours, steps * window.step_hours), hours)
        kept, charged, discharged = (energy, -keep, 1), (charge, -inward * hours, 0), (discharge, hours / outward, 0)
        balance = len(program.constraints)
        program.constrain(f"{name}.energy", [(energy, 1.0, 0), kept, charged, discharged], 0.0, 0.0)
        program.flow(name, self.carrier, charge, -1.0)
        program.flow(name, self.carrier, discharge, 1.0)

        def cut() -> None:
            """Flowing one way, it takes no more than the room, and gives no more than the stock, that it had."""
            program.constrain(f"{name}.one_way", [kept, charged], lower=-ceiling_kwh)
            program.constrain(f"{name}.one_way", [kept, discharged], upper=-floor_kwh * keep)

        if in_any_row(inward * outward < 1):  # with no losses, flowing both ways is the same as flowing the difference
            program.one_way.append((charge, discharge))
            program.cuts.append(cut)
        for key, power, limit_kw, sign, loose_kwh, bound_kwh, outside in (
            ("min_soc", discharge, discharge_kw, 1.0, floor_kwh, min_kwh, too_low),
            ("max_soc", charge, charge_kw, -1.0, ceiling_kwh, max_kwh, too_high),
        ):
            if in_any_row(outside):  # the true bound still holds in each interval that it flows this way
                inside = (loose_kwh == bound_kwh) * 1.0
                flows = program.add(Variable(f"{name}.{key}", 1.0, inside, tie_break=-0.1, integer=True))
                program.constrain(f"{name}.{key}", [(power, 1.0, 0), (flows, -limit_kw, 0)], upper=0.0, only=outside)
                held = [(energy, sign, 0), (flows, sign * (loose_kwh - bound_kwh), 0)]
                program.constrain(f"{name}.{key}", held, lower=sign * loose_kwh, only=outside)
        if in_any_row(sinks := (now_kwh > min_kwh) & too_low):  # a plan does not let a store leak through its floor
            program.target(f"{name}.min_soc", energy, min_kwh, sinks)
        final_kwh = None if self.final_soc is None else of(self.final_soc) * of(self._full_kwh(offer.state))
        stock = Stock(name, self.carrier, energy, balance, charge_kw, inward, outward, loss, max_kwh, final_kwh)
        program.stocks.append(stock)
        program.tracked.append(Tracked(name, "energy_kwh", energy, DRIFT_SHARE * max_kwh))

    def cycle_hours(self, row: int) -> float:
        """How long it takes to fill and empty at its ratings."""
        powers_kw = self.charge_kw.item(row), self.discharge_kw.item(row)
        return sum(self.capacity_kwh.item(row) / max(power_kw, TINY_KW) for power_kw in powers_kw)

    def deadlines_s(self, window: Window) -> Sequence[int]:
        if self.final_soc is None or window.hours_after > FINAL_SOC_HOURS:
            return ()
        return (window.edges_s.item(-1) + round(window.hours_after * HOUR_S),)

    def account(self, log: Log) -> Mapping[str, Floats]:
        gained_kwh = log.after("energy_kwh") - log.before("energy_kwh")
        lines = {**super().account(log), "loss_kwh": -log.flows_kw[self.carrier] * log.hours - gained_kwh}
        if self.life_cycles is not None:
            lines["lost_capacity_kwh"] = np.maximum(log.before("health") - log.after("health"), 0) * self.capacity_kwh
            lines["replacements"] = np.where(log.after("cycles") < log.before("cycles"), 1.0, 0.0)
        return lines

    def _full_kwh(self, state: Values) -> Floats:
        return self.capacity_kwh if self.life_cycles is None else self.capacity_kwh * state["health"]

    def gauges(self, state: Values) -> Values:
        gauges = {"soc": share(state["energy_kwh"], self._full_kwh(state))}
        return gauges if self.life_cycles is None else gauges | {"health": state["health"]}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        if commanded_kw > 0:
            most_kw, rating, rated_kw, bound = offer.max_kw[row], "discharge_kw", self.discharge_kw[row], "min_soc"
        else:
            most_kw, rating, rated_kw, bound = -offer.min_kw[row], "charge_kw", self.charge_kw[row], "max_soc"
        if most_kw >= rated_kw:
            return f"{rating} is {tidy(rated_kw)}"
        return f"{bound} of {tidy(getattr(self, bound)[row])} leaves {tidy(most_kw)} kW"
