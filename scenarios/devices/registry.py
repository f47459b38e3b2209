"""Every built-in kind of device. A new one needs its physics, a class of keys that builds it, and a line here."""

from .base import DeviceKeys
from .cars import EvKeys
from .converters import BoilerKeys, ChillerKeys, ElectrolyserKeys, HeaterKeys, HeatPumpKeys, PrimeMoverKeys
from .grid import GridKeys
from .loads import DemandKeys, DumpKeys, RoomKeys
from .panels import PvKeys, SolarThermalKeys
from .stores import BatteryKeys, StoreKeys, TankKeys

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
