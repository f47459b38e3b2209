"""Each kind of device as a preset of one of the shapes in `agents`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents.connection import Connection
from ..agents.demand import Demand, Dump
from ..agents.physics import solar, thermal
from ..agents.physics.costs import battery_wear_per_kwh
from ..agents.room import Room
from ..agents.source import Source
from ..agents.store import Store
from ..environment.arrays import Floats, some
from ..environment.errors import refuse
from ..environment.series import Feed
from .context import Built, Context, read_series
from .converters import build_converter
from .schema import devices as schema
from .vehicles import build_vehicle

STORED = {"battery": "electricity", "cold_store": "cooling", "hydrogen_tank": "hydrogen"}
# In a group, panels are sorted into classes this wide, so that the sun is worked out for few planes.
TILT_CLASS_DEG, AZIMUTH_CLASS_DEG = 5, 15


def build_device(keys: schema.DeviceKeys, context: Context) -> Built:
    match keys:
        case schema.DemandKeys():
            return _demand(keys, context)
        case schema.GridKeys():
            return _grid(keys, context)
        case schema.PanelKeys():
            return _panel(keys, context)
        case schema.StorageKeys():
            return _store(keys, context)
        case schema.ConverterKeys():
            return build_converter(keys, context)
        case schema.RoomKeys():
            return _room(keys, context)
        case schema.EvKeys():
            return build_vehicle(keys, context.resolver, context.common(keys, "electricity"))
        case schema.DumpKeys():
            return Dump(
                **context.common(keys, keys.carrier), capacity_kw=context.resolver.size(keys, "capacity_kw")
            ), Feed({})
    raise TypeError(f"no device is built from {type(keys).__name__}")


def _demand(keys: schema.DemandKeys, context: Context) -> Built:
    critical_share = context.resolver.number(keys, "critical_share")
    device = Demand(**context.common(keys, keys.carrier), priority=keys.priority, critical_share=critical_share)
    return device, Feed({"power_kw": context.resolver.series(keys, "power_kw", sized=True)})


def _grid(keys: schema.GridKeys, context: Context) -> Built:
    resolver, exports = context.resolver, keys.export_price is not None
    if resolver.in_group:
        raise refuse("kind", "a home has no grid connection of its own", "Give its tariff under the group's `meter`")
    wanted = {"import_price": None, "import_limit_kw": np.inf, "co2_kg_per_kwh": None}
    series = read_series(
        resolver, keys, wanted | ({"export_price": None, "export_limit_kw": np.inf} if exports else {})
    )
    if not exports and keys.export_limit_kw is not None and some(resolver.series(keys, "export_limit_kw").summed()):
        resolver.sources.warnings.append(
            f"{context.name} has an export_limit_kw but no export_price, so it takes no export."
        )
    charge = resolver.number(keys, "demand_charge_per_kw_month")
    device = Connection(**context.common(keys, "electricity"), exports=exports, demand_charge_per_kw_month=charge)
    return device, Feed(series | {"carbon_price_per_kg": context.carbon_price})


def _panel(keys: schema.PanelKeys, context: Context) -> Built:
    resolver, electric = context.resolver, isinstance(keys, schema.PvKeys)
    capacity_kw = resolver.size(keys, "capacity_kw" if electric else "area_m2")
    ramp_kw = resolver.number(keys, "ramp_per_hour") * capacity_kw if getattr(keys, "ramp_per_hour", None) else None
    device = Source(
        **context.common(keys, "electricity" if electric else "heat"), capacity_kw=capacity_kw, ramp_kw_per_hour=ramp_kw
    )
    if keys.availability is not None:
        return device, Feed({"availability": resolver.series(keys, "availability")})
    weather = resolver.sources.needed_weather("availability")
    own_keys = (
        type(keys).model_fields.keys()
        - schema.PanelKeys.model_fields.keys()
        - {"capacity_kw", "area_m2", "ramp_per_hour"}
    )
    options = {key: getattr(keys, key) for key in own_keys}
    model: Callable[..., Floats] = solar.pv_availability if electric else solar.collector_yield_kw_per_m2

    def shape(row: int) -> Floats:
        tilt_deg, azimuth_deg = (each.item(row) for each in angles)
        return resolver.sources.on_steps(model(weather, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg, **options))

    angles = [resolver.number(keys, "tilt_deg"), resolver.number(keys, "azimuth_deg", 180.0 * (weather.latitude >= 0))]
    for index, (key, width) in enumerate((("tilt_deg", TILT_CLASS_DEG), ("azimuth_deg", AZIMUTH_CLASS_DEG))):
        if not isinstance(getattr(keys, key), float | None):
            angles[index] = (angles[index] / width).round() * width
    return device, Feed({"availability": resolver.by_class(angles, shape)})


def _store(keys: schema.StorageKeys, context: Context) -> Built:
    resolver = context.resolver
    values: dict[str, Any] = {key: resolver.number(keys, key) for key in ("initial_soc", "min_soc", "max_soc")}
    values |= {key: resolver.size(keys, key) for key in ("charge_kw", "discharge_kw")}
    if isinstance(keys, schema.TankKeys):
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
    if isinstance(keys, schema.BatteryKeys):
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


def _room(keys: schema.RoomKeys, context: Context) -> Built:
    resolver = context.resolver
    series = read_series(resolver, keys, dict.fromkeys(("min_c", "max_c", "gains_kw")))
    if some(series["min_c"].summed() > series["max_c"].summed()):
        raise refuse("min_c", "it is above max_c", "Lower it, or raise max_c")
    device = Room(
        **context.common(keys, "heat"),
        loss_kw_per_k=resolver.number(keys, "heat_loss_w_per_k") / 1000,
        air_kwh_per_k=resolver.number(keys, "air_m3") * thermal.AIR_KWH_PER_M3_K,
        fabric_kwh_per_k=resolver.number(keys, "fabric_kwh_per_k"),
        coupling_kw_per_k=resolver.number(keys, "fabric_w_per_k") / 1000,
        heating_kw=resolver.size(keys, "heating_kw"),
        initial_c=resolver.number(keys, "initial_c", series["min_c"].at(0)),
        priority=keys.priority,
    )
    return device, Feed(series | {"outdoor_c": resolver.outdoor(keys)})
