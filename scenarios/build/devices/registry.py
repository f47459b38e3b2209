"""Every built-in kind of device. A new one needs its physics, a class of keys that builds it, and a line here."""

from .base import DeviceKeys, Carrier, Priority
from .loads import DemandKeys, RoomKeys, DumpKeys
from .grid import GridKeys
from .panels import PanelKeys, PvKeys, SolarThermalKeys
from .stores import StorageKeys, StoreKeys, BatteryKeys, TankKeys
from .converters import ConverterKeys, ModelledKeys, PrimeMoverKeys, BoilerKeys, HeaterKeys, HeatPumpKeys, ChillerKeys, ElectrolyserKeys
from .cars import EvKeys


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
