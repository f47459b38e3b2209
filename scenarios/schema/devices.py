"""The keys of each kind of device."""

from typing import Annotated, Any, Literal

from ...agents.physics.ageing import BATTERY_FINAL_SHARE, BATTERY_LIFE_CYCLES
from ...environment.roles import MAX_PRIORITY
from .amounts import (
    EFFICIENCY,
    NOT_NEGATIVE,
    SHARE,
    Amount,
    BuildingLoad,
    Carbon,
    CarnotShare,
    Celsius,
    Efficiency,
    Positive,
    Power,
    Price,
    Profile,
    Range,
    Share,
    Size,
    Temperature,
    plain,
)
from .base import Checked, Duration, Keys, whole
from .models import MODEL, parse_model
from .stays import Sessions, Trips

Carrier = Literal["electricity", "heat", "cooling", "hydrogen"]
Priority = Annotated[int, whole(-MAX_PRIORITY, MAX_PRIORITY)]
COP = Range(1e-3, 50)


class DeviceKeys(Keys):
    """Keys that every device takes."""

    kind: str
    """What the device is."""
    upkeep_per_kwh: Size = 0.0
    """The cost of each kWh that it supplies, or that a dump load takes."""
    capital_cost_per_kw: Size = None
    """Its price for each kW of its rating."""
    capital_cost_per_kwh: Size = None
    """Its price for each kWh of its capacity."""
    lifetime_years: Positive = None
    """How long it lasts; by default as long as the project."""
    replacement_share: Annotated[float, plain(NOT_NEGATIVE)] = 1.0
    """What renewing it costs during the project, as a share of its price."""
    upkeep_share_per_year: Annotated[float, plain(SHARE)] = 0.0
    """Its fixed yearly upkeep, as a share of its price. It counts in the annual cost, not in a run's."""
    life_cycle_co2_kg_per_kwh: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """Its emissions from cradle to grave, fuel included, for each kWh that it supplies."""
    forced_outage_rate: Annotated[float, plain(SHARE)] = 0.0
    """The share of the time that it has broken down. The `reliability` and `survival` studies and sizing use it."""
    share: Share = None
    """In a household group, the share of homes that have it. A `column` gives 1 or 0 for each home."""


class DemandKeys(DeviceKeys):
    """A load that follows a series."""

    carrier: Carrier
    """What it draws: electricity, heat, cooling or hydrogen."""
    power_kw: Annotated[Any, Amount(NOT_NEGATIVE, "power", Profile, BuildingLoad)]
    """What it wants."""
    priority: Priority = 0
    """Loads are shed from the lowest priority up."""
    critical_share: Share = 0.0
    """The part that is shed only after the other part of every load."""


class TariffKeys(Keys):
    """The limits and charges of a connection."""

    export_price: Price = None
    """What a kWh earns. Without it the grid takes no export."""
    import_limit_kw: Power = None
    """The most that can be imported; by default no limit."""
    export_limit_kw: Power = None
    """The most that can be exported; by default no limit."""
    demand_charge_per_kw_month: Size = 0.0
    """Each calendar month pays this on its highest import."""


class GridKeys(TariffKeys, DeviceKeys):
    """The connection to the public grid. Its limits are also the transformer's."""

    import_price: Price
    """What a kWh costs."""
    co2_kg_per_kwh: Carbon = 0.0
    """The carbon intensity of imports. Exports earn no credit."""


class PanelKeys(DeviceKeys):
    tilt_deg: Annotated[Any, Amount(Range(0, 90))] = 30.0
    """The slope from the horizontal."""
    azimuth_deg: Annotated[Any, Amount(Range(0, 360))] = None
    """Where it faces, clockwise from north; by default the equator."""
    availability: Annotated[Any, Amount(SHARE, "share")] = None
    """What it can give as a share of its capacity; by default from the weather."""


class PvKeys(PanelKeys):
    """Solar panels. Curtailing is free."""

    capacity_kw: Size
    """The rated power."""
    model: Literal["temperature_coefficient", "single_diode", "jing"] = "temperature_coefficient"
    """How output follows from the weather."""
    ramp_per_hour: Positive = None
    """The fastest change, as a share of capacity. A rise is curtailed to it; only `milp` can keep a fall to it."""
    module: Literal["hs_pl_135", "sm55"] = "hs_pl_135"
    """The module of the `single_diode` model."""
    system_losses: Annotated[float, plain(SHARE)] = 0.14
    """Wiring, inverter, dirt and mismatch."""
    temperature_coefficient_per_k: Annotated[float, plain(Range(-0.02, 0))] = -0.004
    """The change in output for each kelvin that the cells are above 25 °C."""


class SolarThermalKeys(PanelKeys):
    """A solar thermal collector. Its capacity is the sunlight on it at 1 kW/m²."""

    area_m2: Size
    """The collector's area."""
    fluid_c: Annotated[float, plain(Range(0, 300))] = 60.0
    """The mean temperature of its fluid."""
    optical_efficiency: Annotated[float, plain(EFFICIENCY)] = 0.73
    """Its efficiency with no heat loss."""
    linear_loss_w_per_m2_k: Annotated[float, plain(NOT_NEGATIVE)] = 1.26
    """Heat loss for each kelvin above the air."""
    quadratic_loss_w_per_m2_k2: Annotated[float, plain(NOT_NEGATIVE)] = 0.004
    """Heat loss for the square of that."""


class DumpKeys(DeviceKeys):
    """Takes a surplus that would be curtailed or spilled."""

    carrier: Carrier = "electricity"
    """What it takes."""
    capacity_kw: Size
    """The most that it takes."""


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


class ConverterKeys(DeviceKeys):
    """Keys that every converter takes."""

    capacity_kw: Size
    """Its rating: the output, which for a prime mover is electric. An electrolyser is rated by its input."""
    min_load: Share = None
    """The least that it gives while on, as a share of capacity, or of `unit_kw`; by default 0, or its model's."""
    min_up: Duration = "0d"
    """How long it must stay on after a start."""
    min_down: Duration = "0d"
    """How long it must stay off after a stop."""
    ramp_per_hour: Positive = None
    """The fastest change, as a share of capacity. A start or stop may always span `min_load`."""
    max_starts_per_day: Annotated[int | None, whole(0, 1440)] = None
    """The most starts in a local calendar day."""
    start_cost: Size = 0.0
    """The cost of each start."""
    running_cost_per_hour: Size = 0.0
    """The cost of each hour that it is on."""
    initial_kw: Size = 0.0
    """Where it stands before the run, on the scale of `capacity_kw`. It has been so for long enough to change."""
    excludes: list[str] = []  # noqa: RUF012
    """Converters that may not run at the same time as this one."""
    standby: bool | None = None
    """Whether settlement may start it when its node is short; by default if it heats or cools and may start freely."""


class ModelledKeys(ConverterKeys):
    """Keys of a converter that can follow a non-linear model in place of a constant efficiency."""

    model: Annotated[Any, Checked(parse_model, "a model's name, or `{kind: NAME}` with its parameters", MODEL)] = None
    """`yuan_sofc`, `jing_sofc`, `cao_fuel_cell`, `pem`, `das_engine` or `das_turbine`; to electrolyse, `alkaline`."""
    unit_kw: Positive = None
    """With a model, makes it a bank of units of this rating, of which as few run as can."""
    segments: Annotated[int, whole(1, 20)] = 3
    """The straight pieces in which an optimiser sees the model."""
    ageing: bool = False
    """Whether the model ages with each hour that it runs. Its stack is replaced at the end of each life."""
    wear_cost: bool = False
    """Whether each hour that it runs is charged its share of `capital_cost_per_kw` over the model's life."""


class PrimeMoverKeys(ModelledKeys):
    """Makes electricity, and heat that can be recovered. Give `efficiency` and `heat_to_power`, or a `model`."""

    fuel: str
    """A name in `fuels`, or `hydrogen` from the site's own node."""
    efficiency: Annotated[Any, Amount(EFFICIENCY, "share")] = None
    """Electricity over fuel, such as 0.4."""
    heat_to_power: Size = None
    """The most heat that can be recovered for each kWh of electricity, or 0. The rest bypasses at no cost."""
    outdoor_c: Temperature = None
    """The air that derates `das_turbine`; by default from the weather."""


class BoilerKeys(ConverterKeys):
    """Makes heat from a fuel."""

    fuel: str
    """A name in `fuels`, or `hydrogen` from the site's own node."""
    efficiency: Annotated[Any, Amount(Range(1e-3, 1.11, "would create energy"), "share")]
    """Heat over fuel, such as 0.9. Above 1 only if `condensing`."""
    condensing: bool = False
    """Whether it recovers the heat of condensation, which the lower heating value leaves out."""


class HeaterKeys(ConverterKeys):
    """Makes heat from electricity by resistance."""

    efficiency: Annotated[Any, Amount(EFFICIENCY, "share")]
    """Heat over electricity, such as 0.98."""


class HeatPumpKeys(ConverterKeys):
    """Makes heat from electricity."""

    cop: Annotated[Any, Amount(COP, "number", CarnotShare)]
    """Heat over electricity, such as 3."""


class ChillerKeys(ConverterKeys):
    """Makes cooling from electricity, or by absorption from heat."""

    cop: Annotated[Any, Amount(COP, "number")]
    """Cooling over its input."""


class ElectrolyserKeys(ModelledKeys):
    """Makes hydrogen from electricity. Its set-point is its hydrogen output."""

    efficiency: Efficiency = None
    """Hydrogen over electricity, such as 0.68; or give a `model`."""


class RoomKeys(DeviceKeys):
    """A heated space with a thermostat, as air and fabric."""

    heat_loss_w_per_k: Annotated[Any, Amount(Range(1e-3))]
    """The loss to outdoors through fabric and ventilation, such as 150."""
    heating_kw: Size
    """The most that its radiators take."""
    air_m3: Positive = 200.0
    """The volume of air."""
    fabric_kwh_per_k: Size = 5.5
    """The heat capacity of walls, floors and furniture; 5.5 is about 20 MJ/K."""
    fabric_w_per_k: Positive = 1500.0
    """The conductance between air and fabric."""
    min_c: Temperature = 20.0
    """The bottom of the comfort band, which the thermostat holds."""
    max_c: Temperature = 24.0
    """The top of the comfort band, up to which `milp` may pre-heat."""
    initial_c: Celsius = None
    """Air and fabric at the start; by default `min_c`."""
    outdoor_c: Temperature = None
    """The outdoor temperature; by default from the weather."""
    gains_kw: Power = 0.0
    """Free heat from people, appliances and sun."""
    priority: Priority = 0
    """Loads are shed from the lowest priority up."""


class EvKeys(DeviceKeys):
    """An electric car and its charger. Give `sessions` or `trips`."""

    capacity_kwh: Size
    """The size of its battery."""
    charger_kw: Size
    """The most that it draws from the network."""
    charge_efficiency: Efficiency
    """The share of that which reaches the battery, such as 0.9."""
    sessions: Sessions = None
    """Its stays, listed or from a file of charging records."""
    trips: Trips = None
    """Its driving, from which its stays at home follow."""
    kwh_per_km: Positive = 0.18
    """Its rated consumption, which trip length and season then change."""
    km_per_year: Size = None
    """The expected distance of synthetic trips; by default a typical UK car's."""
    supplies: Literal["nothing", "home", "grid"] = "nothing"
    """Whether it may discharge: to its own site only, or also for export."""
    discharge_kw: Size = None
    """The most that it gives; by default `charger_kw`."""
    discharge_efficiency: Efficiency = None
    """The share of what leaves the battery that reaches the network; by default `charge_efficiency`."""
    min_soc: Share = 0.2
    """It may not discharge to below this."""
    priority: Priority = -1
    """By default charging gives way before any demand is shed."""


KINDS: dict[str, type[DeviceKeys]] = {
    "demand": DemandKeys,
    "grid": GridKeys,
    "pv": PvKeys,
    "solar_thermal": SolarThermalKeys,
    "battery": BatteryKeys,
    **dict.fromkeys(("heat_store", "cold_store", "hydrogen_tank"), StoreKeys),
    "hot_water_tank": TankKeys,
    **dict.fromkeys(("chp", "fuel_cell"), PrimeMoverKeys),
    "boiler": BoilerKeys,
    "electric_heater": HeaterKeys,
    "heat_pump": HeatPumpKeys,
    **dict.fromkeys(("electric_chiller", "absorption_chiller"), ChillerKeys),
    "electrolyser": ElectrolyserKeys,
    "dump_load": DumpKeys,
    "room": RoomKeys,
    "ev": EvKeys,
}
