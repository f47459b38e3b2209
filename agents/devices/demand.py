"""Demands, dump loads, and a household group as the community sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...environment.arrays import NOTICEABLE_KW, Floats, positive, some
from ...environment.log import Log
from ...environment.messages import Offer
from ...environment.roles import CRITICAL, Role
from ...environment.series import Values
from ...environment.timeline import Interval
from .base import DeviceModel
from .linear import Program, Variable, times


def service_lines(carrier: str, wanted_kw: Floats, log: Log) -> dict[str, Floats]:
    """What a load wanted, and how much of that it went without and for how long."""
    unserved_kw = positive(wanted_kw + log.flows_kw[carrier])
    return {
        f"demand_kwh.{carrier}": wanted_kw * log.hours,
        f"unserved_kwh.{carrier}": unserved_kw * log.hours,
        f"unserved_hours.{carrier}": (unserved_kw > NOTICEABLE_KW) * log.hours,
    }


@dataclass(eq=False, repr=False, kw_only=True)
class Demand(DeviceModel):
    """A load that follows `power_kw`. Its critical share is shed only after every load's other share."""

    role = Role.LOAD

    priority: int
    critical_share: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        self._critical = some(self.critical_share)
        self.shed_ranks = (self.priority, self.priority + CRITICAL) if self._critical else (self.priority,)

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        flow_kw = -inputs["power_kw"]
        shed_kw = (flow_kw * self.critical_share, self.zero) if self._critical else (self.zero,)
        return Offer(flow_kw, self.zero, flow_kw, state, inputs, shed_kw)

    def formulate(self, program: Program, offer: Offer) -> None:
        window = program.window
        power_kw = times(window.expect(self.name, "power_kw"), window.in_service(self.name))
        program.fixed_kw[self.carrier][self.name] = -power_kw
        critical = window.of(self.critical_share)
        for rank, part in zip(self.shed_ranks, (1 - critical, critical), strict=False):
            shed = program.add(Variable(f"{self.name}.unserved", times(power_kw, part)))
            program.flow(self.name, self.carrier, shed, 1.0)
            program.sheds.append((shed, rank))

    def account(self, log: Log) -> Mapping[str, Floats]:
        wanted_kw = log.input("power_kw")
        lines = service_lines(self.carrier, wanted_kw, log)
        if self._critical:
            missing_kw = np.maximum(wanted_kw * self.critical_share + log.flows_kw[self.carrier], 0)
            lines[f"critical_unserved_kwh.{self.carrier}"] = missing_kw * log.hours
        return lines


@dataclass(eq=False, repr=False, kw_only=True)
class Dump(DeviceModel):
    """A resistor bank, dry cooler or flare, which takes a surplus that would be curtailed or spilled."""

    role = Role.DUMP

    capacity_kw: Floats

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        return Offer(-self.capacity_kw, self.zero, self.zero, state, inputs)

    def formulate(self, program: Program, offer: Offer) -> None:
        window = program.window
        upper_kw = window.of(self.capacity_kw) * window.in_service(self.name)
        rate = program.price(window.of(self.upkeep_per_kwh))
        dumped = program.add(Variable(f"{self.name}.capacity_kw", upper_kw, rate=rate, tie_break=1.25))
        program.flow(self.name, self.carrier, dumped, -1.0)


@dataclass(eq=False, repr=False, kw_only=True)
class Feeder(DeviceModel):
    """The sum of a group's meters. Its offer comes from settling the homes, and it takes no set-point."""

    role = Role.LOAD

    ranks: Sequence[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.shed_ranks = self.ranks

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        raise TypeError("a feeder's offer is made by the tree of nodes")

    def formulate(self, program: Program, offer: Offer) -> None:
        window = program.window
        power_kw = window.expect(self.name, "power_kw") * window.in_service(self.name)
        program.fixed_kw[self.carrier][self.name] = -power_kw
        shed = program.add(Variable(f"{self.name}.unserved", np.maximum(power_kw, 0)))
        curtailed = program.add(Variable(f"{self.name}.curtailed", np.maximum(-power_kw, 0), tie_break=1.75))
        program.flow(self.name, self.carrier, shed, 1.0)
        program.flow(self.name, self.carrier, curtailed, -1.0)
        program.cutbacks.append(curtailed)
        program.sheds.append((shed, max((rank for rank in self.ranks if rank < CRITICAL / 2), default=0)))
