"""Demands, rooms and dump loads."""

from typing import Annotated, Any

import numpy as np

from ...agents.devices.demand import Demand, Dump
from ...agents.devices.room import Room
from ...agents.physics import thermal
from ...environment.arrays import some
from ...environment.errors import refuse
from ...environment.series import Feed, PatchedSeries
from ..schema import amounts
from .base import Built, Carrier, Context, DeviceKeys, Priority, read_series


class DemandKeys(DeviceKeys):
    """A load that follows a series."""

    carrier: Carrier
    """What it draws: electricity, heat, cooling or hydrogen."""
    power_kw: Annotated[Any, amounts.Amount(amounts.NOT_NEGATIVE, "power", amounts.Profile, amounts.BuildingLoad)]
    """What it wants."""
    priority: Priority = 0
    """Loads are shed from the lowest priority up."""
    critical_share: amounts.Share = 0.0
    """The part that is shed only after the other part of every load."""

    def build(self, context: Context) -> Built:
        critical_share = context.resolver.number(self, "critical_share")
        device = Demand(**context.common(self, self.carrier), priority=self.priority, critical_share=critical_share)
        return device, Feed({"power_kw": context.resolver.series(self, "power_kw", sized=True)})


class RoomKeys(DeviceKeys):
    """A heated space with a thermostat, as air and fabric."""

    heat_loss_w_per_k: Annotated[Any, amounts.Amount(amounts.Range(1e-3))]
    """The loss to outdoors through fabric and ventilation, such as 150."""
    heating_kw: amounts.Size
    """The most that its radiators take."""
    air_m3: amounts.Positive = 200.0
    """The volume of air."""
    fabric_kwh_per_k: amounts.Size = 5.5
    """The heat capacity of walls, floors and furniture; 5.5 is about 20 MJ/K."""
    fabric_w_per_k: amounts.Positive = 1500.0
    """The conductance between air and fabric."""
    min_c: amounts.Temperature = 20.0
    """The bottom of the comfort band, which the thermostat holds."""
    max_c: amounts.Temperature = 24.0
    """The top of the comfort band, up to which `milp` may pre-heat."""
    initial_c: amounts.Celsius = None
    """Air and fabric at the start; by default `min_c`."""
    outdoor_c: amounts.Temperature = None
    """The outdoor temperature; by default from the weather."""
    gains_kw: amounts.Power = 0.0
    """Free heat from people, appliances and sun."""
    priority: Priority = 0
    """Loads are shed from the lowest priority up."""

    def build(self, context: Context) -> Built:
        resolver = context.resolver
        series = read_series(resolver, self, dict.fromkeys(("min_c", "max_c", "gains_kw")))
        low, high, steps = series["min_c"], series["max_c"], np.arange(resolver.sources.timeline.steps)
        changed_rows = [
            row for each in (low, high) if isinstance(each, PatchedSeries) for row in each.rows.nonzero()[0].tolist()
        ]
        crossed = any(some(low.over(steps, row) > high.over(steps, row)) for row in changed_rows)
        if crossed or some(low.summed() > high.summed()):
            raise refuse("min_c", "it is above max_c", "Lower it, or raise max_c")
        device = Room(
            **context.common(self, "heat"),
            loss_kw_per_k=resolver.number(self, "heat_loss_w_per_k") / 1000,
            air_kwh_per_k=resolver.number(self, "air_m3") * thermal.AIR_KWH_PER_M3_K,
            fabric_kwh_per_k=resolver.number(self, "fabric_kwh_per_k"),
            coupling_kw_per_k=resolver.number(self, "fabric_w_per_k") / 1000,
            heating_kw=resolver.size(self, "heating_kw"),
            initial_c=resolver.number(self, "initial_c", series["min_c"].at(0)),
            priority=self.priority,
        )
        return device, Feed(series | {"outdoor_c": resolver.outdoor(self)})


class DumpKeys(DeviceKeys):
    """Takes a surplus that would be curtailed or spilled."""

    carrier: Carrier = "electricity"
    """What it takes."""
    capacity_kw: amounts.Size
    """The most that it takes."""

    def build(self, context: Context) -> Built:
        capacity_kw = context.resolver.size(self, "capacity_kw")
        return Dump(**context.common(self, self.carrier), capacity_kw=capacity_kw), Feed({})
