"""A heated room: air and fabric, a comfort band and a thermostat."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, cast

import numpy as np

from ...environment.arrays import TINY_KW, Floats, clip
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import Interval
from ..physics.thermal import RoomStep, room_step
from .base import DeviceModel
from .demand import service_lines
from .linear import Program, Term, Tracked, Variable

# Heat counts as unserved only once the room is this far under its comfort band.
DEAD_BAND_K = 0.1


@dataclass(slots=True, kw_only=True)
class RoomOffer(Offer):
    """Adds where the air would end the interval with no heat, and how much each kW raises that."""

    unheated_c: Floats
    k_per_kw: Floats


@dataclass(eq=False, repr=False, kw_only=True)
class Room(DeviceModel):
    """Without a set-point, the thermostat asks for the heat that ends the interval at `min_c`, up to `heating_kw`.

    A set-point can pre-heat it or let it cool. Discomfort is judged on the temperature at each interval's end.
    """

    role = Role.LOAD
    buffers = True

    loss_kw_per_k: Floats
    air_kwh_per_k: Floats
    fabric_kwh_per_k: Floats
    coupling_kw_per_k: Floats
    heating_kw: Floats
    initial_c: Floats
    priority: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shed_ranks = (self.priority,)
        self._constants = self.air_kwh_per_k, self.fabric_kwh_per_k, self.loss_kw_per_k, self.coupling_kw_per_k
        self._cached: tuple[float, RoomStep] | None = None

    def _step(self, hours: float) -> RoomStep:
        if (cached := self._cached) is None or cached[0] != hours:
            cached = self._cached = hours, room_step(*self._constants, hours)
        return cached[1]

    def initial_state(self) -> Values:
        return {"air_c": self.initial_c, "fabric_c": self.initial_c}

    def _after(self, state: Values, inputs: Values, heat_kw: Floats, step: RoomStep) -> tuple[Floats, Floats]:
        steady_c = inputs["outdoor_c"] + (heat_kw + inputs["gains_kw"]) / self.loss_kw_per_k
        air_k, fabric_k = state["air_c"] - steady_c, state["fabric_c"] - steady_c
        return (
            steady_c + step.air_from_air * air_k + step.air_from_fabric * fabric_k,
            steady_c + step.fabric_from_air * air_k + step.fabric_from_fabric * fabric_k,
        )

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        step = self._step(interval.hours)
        unheated_c, _ = self._after(state, inputs, self.zero, step)
        k_per_kw = (1 - step.air_from_air - step.air_from_fabric) / self.loss_kw_per_k
        wanted_kw = clip((inputs["min_c"] - unheated_c) / k_per_kw, 0.0, self.heating_kw)
        flows_kw = -self.heating_kw, self.zero, -wanted_kw
        return RoomOffer(*flows_kw, state, inputs, (self.zero,), unheated_c=unheated_c, k_per_kw=k_per_kw)

    def buffer_kw(self, offer: Offer, asked_kw: Floats) -> Floats:
        """Up to `max_c`, unless a controller has overruled the thermostat."""
        offer = cast(RoomOffer, offer)
        warmest_kw = (offer.inputs["max_c"] - offer.unheated_c) / offer.k_per_kw
        most_kw = np.minimum(warmest_kw, -offer.min_kw)
        on_thermostat = np.abs(asked_kw - offer.default_kw) <= TINY_KW
        return np.maximum(most_kw + asked_kw, 0) * on_thermostat

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        air_c, fabric_c = self._after(offer.state, offer.inputs, -delivery.flows_kw["heat"], self._step(interval.hours))
        return {"air_c": air_c, "fabric_c": fabric_c}

    def formulate(self, program: Program, offer: Offer) -> None:
        window, name, hours = program.window, self.name, program.window.hours
        of_air, of_fabric, loss, coupling = map(window.of, self._constants)
        step = room_step(of_air, of_fabric, loss, coupling, hours)
        loss_kw_per_k, most_kw = window.of(self.loss_kw_per_k), window.of(self.heating_kw)
        free_c = window.expect(name, "outdoor_c") + window.expect(name, "gains_kw") / loss_kw_per_k + 0 * hours
        min_c = window.expect(name, "min_c") + 0 * hours
        air_pull = 1 - step.air_from_air - step.air_from_fabric
        fabric_pull = 1 - step.fabric_from_air - step.fabric_from_fabric
        start_c = window.of(offer.state["air_c"]), window.of(offer.state["fabric_c"])
        # Warm weather can take the room over max_c. The plan may then be as warm as the thermostat would leave it.
        thermostat_c = _under_thermostat_c(step, start_c, free_c, min_c, most_kw / loss_kw_per_k)
        ceiling_c = np.maximum(window.expect(name, "max_c"), thermostat_c + 1e-7)

        heat = program.add(Variable(f"{name}.heating_kw", most_kw * window.in_service(name), tie_break=2.0))
        air = program.add(Variable(f"{name}.max_c", ceiling_c, -inf, before=start_c[0], wraps=False))
        fabric = program.add(Variable(f"{name}.fabric", inf, -inf, before=start_c[1], wraps=False))
        for own, from_air, from_fabric, pull in ((air, *step[:2], air_pull), (fabric, *step[2:], fabric_pull)):
            terms: list[Term] = [(own, 1.0, 0), (air, -from_air, 1), (fabric, -from_fabric, 1)]
            terms.append((heat, -pull / loss_kw_per_k, 0))
            program.constrain(f"{name}.temperature", terms, pull * free_c, pull * free_c)
        # Cold is priced as the heat that the thermostat would have asked for.
        short = program.add(Variable(f"{name}.unserved", inf))
        program.constrain(f"{name}.min_c", [(air, 1.0, 0), (short, air_pull / loss_kw_per_k, 0)], lower=min_c)
        program.flow(name, "heat", heat, -1.0)
        program.sheds.append((short, self.priority))
        program.booked_shares[short] = air_pull
        program.tracked.append(Tracked(name, "air_c", air, DEAD_BAND_K))

    def account(self, log: Log) -> Mapping[str, Floats]:
        air_c, weight = log.after("air_c"), log.hours * self.present
        cold_k = log.input("min_c") - air_c
        # The thermostat asks again in each interval for all that is lacking, so only what the cold saves is counted.
        served_kw = -log.flows_kw["heat"]
        saved_kw = self.loss_kw_per_k * cold_k * (cold_k > DEAD_BAND_K)
        wanted_kw = served_kw + clip(-log.offered("default_kw") - served_kw, 0.0, saved_kw)
        return {
            **service_lines("heat", wanted_kw, log),
            "cold_degree_hours": cold_k * (cold_k > 1e-6) * weight,
            "warm_degree_hours": np.maximum(air_c - log.input("max_c"), 0) * weight,
        }

    def gauges(self, state: Values) -> Values:
        return {"air_c": state["air_c"]}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        return f"heating_kw is {tidy(self.heating_kw[row])}" if commanded_kw < 0 else "a room gives no heat back"


def _under_thermostat_c(step: RoomStep, start_c: tuple[Any, Any], free_c: Floats, min_c: Floats, lift_k: Any) -> Floats:
    """The air at the end of each interval. `lift_k` is how far full heating raises it above `free_c`."""
    table = np.array(np.broadcast_arrays(*step, free_c, min_c, *start_c, lift_k))[:-3]  # any of these may have rows
    one_row = table.ndim == 2
    # The loop takes an interval at a time: as floats for one row, and as columns for several.
    intervals = table.T.tolist() if one_row else np.moveaxis(table, 2, 0)[..., None]
    at_least, at_most = cast(Any, (max, min) if one_row else (np.maximum, np.minimum))
    (air_c, fabric_c), ends_c = start_c, []
    for aa, af, fa, ff, free, least in intervals:  # the first four are the shares of a `RoomStep`
        wanted_c = (least - aa * air_c - af * fabric_c) / (1 - aa - af)
        steady_c = at_most(at_least(wanted_c, free), free + lift_k)
        air_k, fabric_k = air_c - steady_c, fabric_c - steady_c
        air_c, fabric_c = steady_c + aa * air_k + af * fabric_k, steady_c + fa * air_k + ff * fabric_k
        ends_c.append(air_c)
    return np.array(ends_c) if one_row else np.hstack(ends_c)
