"""Batteries, stores of heat, cold and hydrogen, and hot water tanks."""

from typing import Annotated, Any

from ...agents.devices.store import Store
from ...agents.physics import thermal
from ...agents.physics.ageing import BATTERY_FINAL_SHARE, BATTERY_LIFE_CYCLES
from ...agents.physics.costs import battery_wear_per_kwh
from ...environment.errors import refuse
from ...environment.series import Feed
from ..schema.amounts import Amount, Celsius, Efficiency, Positive, Range, Share, Size
from .base import Built, Context, DeviceKeys

STORED = {"battery": "electricity", "cold_store": "cooling", "hydrogen_tank": "hydrogen"}


class StorageKeys(DeviceKeys):
    charge_kw: Size
    """The most that it takes, at its terminals."""
    discharge_kw: Size
    """The most that it gives, at its terminals."""
    initial_soc: Share
    """How full it is at the start, from 0 to 1."""
    min_soc: Share = 0.0
    """It may not discharge to below this."""
    max_soc: Share = 1.0
    """It may not charge to above this."""
    final_soc: Share = None
    """A floor at the end of the run, which `milp` plans for. The run warns if it is missed."""
    grid_forming: bool = True
    """Whether it leaves its set-point to balance its node when the grid cannot."""

    def build(self, context: Context) -> Built:
        return _store(self, context)


class StoreKeys(StorageKeys):
    """A store. It flows one way at a time."""

    capacity_kwh: Size
    """The energy that it holds when full."""
    charge_efficiency: Efficiency
    """The share of what it takes that is stored, such as 0.95."""
    discharge_efficiency: Efficiency
    """The share of what leaves the store that reaches its terminals, such as 0.95."""
    loss_per_hour: Annotated[Any, Amount(Range(0, 0.999, "would empty it at once"))] = 0.0
    """The share of its content that it loses each hour, compounding."""


class BatteryKeys(StoreKeys):
    """A store of electricity, which can age."""

    ageing: bool = False
    """Whether its capacity fades with each cycle. It is replaced at `life_cycles`."""
    life_cycles: Positive = BATTERY_LIFE_CYCLES
    """The full cycles that it lasts."""
    end_of_life_share: Efficiency = BATTERY_FINAL_SHARE
    """The share of its capacity that is then left."""
    wear_cost: bool = False
    """Whether each cycle is charged its share of `capital_cost_per_kwh`, as upkeep."""


class TankKeys(StorageKeys):
    """A stratified tank: a hot layer over a cold one. Its state of charge is the hot layer's share of the height."""

    radius_m: Annotated[Any, Amount(Range(0.01, 100))]
    """The inner radius."""
    height_m: Size
    """The inner height."""
    hot_c: Celsius = 55.0
    """The temperature of the hot layer."""
    cold_c: Celsius = 10.0
    """The temperature of the inlet, the cold layer and the tank's surroundings."""
    wall_w_per_m2_k: Annotated[Any, Amount(Range(0, 20))] = 1.0
    """The U-value of its side wall."""


def _store(keys: StorageKeys, context: Context) -> Built:
    resolver = context.resolver
    values: dict[str, Any] = {key: resolver.number(keys, key) for key in ("initial_soc", "min_soc", "max_soc")}
    values |= {key: resolver.size(keys, key) for key in ("charge_kw", "discharge_kw")}
    if isinstance(keys, TankKeys):
        radius_m, hot_c, cold_c = (resolver.number(keys, key) for key in ("radius_m", "hot_c", "cold_c"))
        context.require("hot_c", hot_c <= cold_c, lambda row: f"{hot_c[row]:g} is not above cold_c", "Raise it")
        values["capacity_kwh"] = thermal.tank_capacity_kwh(radius_m, resolver.size(keys, "height_m"), hot_c, cold_c)
        values["loss_per_hour"] = thermal.tank_loss_per_hour(radius_m, resolver.number(keys, "wall_w_per_m2_k"))
        values["charge_efficiency"] = values["discharge_efficiency"] = resolver.full(1)
    else:
        values["capacity_kwh"] = resolver.size(keys, "capacity_kwh")
        values |= {
            key: resolver.number(keys, key) for key in ("charge_efficiency", "discharge_efficiency", "loss_per_hour")
        }
    final_soc = None if keys.final_soc is None else resolver.number(keys, "final_soc")
    low, high = values["min_soc"], values["max_soc"]
    context.require("min_soc", low > high, lambda row: f"{low[row]:g} is above max_soc of {high[row]:g}", "Lower it")
    common = context.common(keys, STORED.get(keys.kind, "heat"))
    if isinstance(keys, BatteryKeys):
        if keys.ageing:
            values |= {key: resolver.number(keys, key) for key in ("life_cycles", "end_of_life_share")}
        if keys.wear_cost:
            if keys.capital_cost_per_kwh is None:
                raise refuse("wear_cost", "the battery has no price", "Add capital_cost_per_kwh")
            # Wear falls on charge and discharge alike; upkeep is paid on discharge, so it carries both.
            wear = battery_wear_per_kwh(
                *(resolver.number(keys, key) for key in ("capital_cost_per_kwh", "life_cycles"))
            )
            common["upkeep_per_kwh"] += wear * (1 + 1 / (values["charge_efficiency"] * values["discharge_efficiency"]))
    return Store(**common, **values, final_soc=final_soc, grid_forming=keys.grid_forming), Feed({})
