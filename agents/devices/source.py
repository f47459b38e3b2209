"""Sources that give what the weather allows: PV and solar thermal collectors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...environment.arrays import Floats
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import Interval
from .base import DeviceModel
from .linear import Program, Term, Variable, change_from, in_any_row, summed


@dataclass(eq=False, repr=False, kw_only=True)
class Source(DeviceModel):
    """Gives up to `capacity_kw` times `availability`. Curtailing is free.

    A ramp (Cao et al.'s Eq 27) is kept on the way up by curtailing. Only a plan can keep it on the way down.
    """

    role = Role.SOURCE

    capacity_kw: Floats
    ramp_kw_per_hour: Floats | None = None

    def initial_state(self) -> Values:
        return {} if self.ramp_kw_per_hour is None else {"output_kw": self.zero}

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        most_kw = self.capacity_kw * inputs["availability"]
        if self.ramp_kw_per_hour is not None:
            most_kw = np.minimum(most_kw, state["output_kw"] + self.ramp_kw_per_hour * interval.hours)
        return Offer(self.zero, most_kw, most_kw, state, inputs)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        return {} if self.ramp_kw_per_hour is None else {"output_kw": delivery.flows_kw[self.carrier]}

    def formulate(self, program: Program, offer: Offer) -> None:
        window = program.window
        capacity_kw = window.of(self.capacity_kw) * window.in_service(self.name)
        available_kw = capacity_kw * window.expect(self.name, "availability")
        program.fixed_kw[self.carrier][self.name] = available_kw
        upkeep = program.price(window.of(self.upkeep_per_kwh))
        if in_any_row(upkeep):
            program.offset = program.offset + summed(upkeep * available_kw * window.hours)
        # The tie-break is above a store's, so that a surplus is stored rather than curtailed when both are free.
        curtailed = program.add(Variable(f"{self.name}.curtailed", available_kw, rate=-upkeep, tie_break=1.5))
        program.flow(self.name, self.carrier, curtailed, -1.0)
        if self.ramp_kw_per_hour is not None:
            key, ramp_kw = f"{self.name}.ramp_per_hour", window.of(self.ramp_kw_per_hour) * window.hours
            most_kw = available_kw + 0 * ramp_kw
            before_kw = most_kw[-1] if program.cyclic else window.of(offer.state["output_kw"])
            rise_kw = change_from(before_kw, most_kw)
            change: list[Term] = [(curtailed, -1.0, 0), (curtailed, 1.0, 1)]
            program.constrain(key, change, upper=ramp_kw - rise_kw)
            program.constrain(key, [*change, (program.last_resort(key), 1.0, 0)], lower=-ramp_kw - rise_kw)

    def account(self, log: Log) -> Mapping[str, Floats]:
        available_kw = log.offered("max_kw")
        if self.ramp_kw_per_hour is not None:  # what the ramp holds back is curtailed too
            available_kw = self.capacity_kw * log.input("availability") * (available_kw > 0)
        return {**super().account(log), "curtailed_kwh": (available_kw - log.flows_kw[self.carrier]) * log.hours}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        if commanded_kw < 0:
            return "it cannot draw power"
        sunlit = offer.max_kw[row] >= self.capacity_kw[row] * offer.inputs["availability"][row]
        return f"{'availability' if sunlit else 'ramp_per_hour'} allows {tidy(offer.max_kw[row])} kW"
