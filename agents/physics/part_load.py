"""Every non-linear converter has one signature: `model(load, age_hours, **parameters)` gives a `PartLoad`.

`load` is a share of the new unit's electric rating, which is an output for all but the electrolyser. `age_hours` counts
hours of operation. The two broadcast, and nothing depends on the unit's size. `docs/physics.md` gives the sources.
"""

from collections.abc import Callable
from math import inf
from typing import Literal, NamedTuple

import numpy as np

from ...environment.arrays import Floats, clip
from ...environment.errors import refuse
from . import ageing, engines, exchangers, hydrogen, sofc
from .ageing import HOT_STACK_LIFE_HOURS, STACK_LIFE_HOURS
from .numerics import invert, require
from .sofc import Sofc

DAS_LIFE_HOURS = 10 * 8760.0  # Table A1's ten years, assumed to be of running


class PartLoad(NamedTuple):
    """Flows in kW for each kW of the new rating, by lower heating value. None falls as the load rises.

    `heat` is the most that can be recovered, and with `output` is never more than `input`. A load of 0 is off, and one
    above `available` is cut to it. `min_load` and `life_hours` are for the plant to act on: the curve goes on below
    the one, and ageing goes on beyond the other.
    """

    input: Floats
    output: Floats
    heat: Floats
    available: Floats
    min_load: float
    life_hours: float


def yuan_sofc(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    hydrogen_share: float = Sofc.hydrogen_share,
    temperature_k: float = Sofc.temperature_k,
    fuel_utilisation: float = Sofc.fuel_utilisation,
    air_utilisation: float = Sofc.air_utilisation,
    steam_to_carbon: float = Sofc.steam_to_carbon,
    shift_constant: float = Sofc.shift_constant,
    limiting_a_per_m2: float = Sofc.limiting_a_per_m2,
    rated_w_per_m2: float = 800 / 0.71,
    heat_recovery: float | Literal["exchangers"] = 0.8,
    drift_v_per_hour: float = 0.0,
) -> PartLoad:
    """Yuan et al.'s SOFC, rated as their 800 W from 71 cells, which they run down to 200 W.

    `heat_recovery` is a share of the fuel less the power (0.8 is assumed), or "exchangers" for all that their chain
    can take. Their cell does not age; `drift_v_per_hour` ages it as Li et al.'s. The life is Jing et al.'s.
    """
    require(rated_w_per_m2=(1, rated_w_per_m2, inf), drift_v_per_hour=(0, drift_v_per_hour, inf))
    gas_loop = hydrogen_share, temperature_k, fuel_utilisation, air_utilisation, steam_to_carbon, shift_constant
    cell = Sofc(*gas_loop, limiting_a_per_m2=limiting_a_per_m2)
    rated_a, rated_w = sofc.rated_current_a_per_m2(rated_w_per_m2, cell), rated_w_per_m2 * cell.area_m2
    power, available, current, ohm_m2 = _stack(
        lambda current, ohm_m2: sofc.cell_v(current, cell, ohm_m2), rated_a, load, age_hours, drift_v_per_hour
    )
    fuel = sofc.fuel_w(current, cell) / rated_w
    if heat_recovery == "exchangers":
        taken = exchangers.recover(*sofc.exhaust(current, cell, ohm_m2))
        heat = (taken.freezer_w + taken.hot_water_w + taken.space_heat_w) / rated_w
    elif isinstance(heat_recovery, str):
        raise refuse("heat_recovery", f"'{heat_recovery}' is not a share", "Use a value from 0 to 1, or 'exchangers'")
    else:
        heat = _recoverable(fuel, power, heat_recovery)
    return PartLoad(fuel, power, heat, available, 0.25, HOT_STACK_LIFE_HOURS)


def jing_sofc(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    heat_to_power: float = 0.9 * 0.8,
    heat_to_power_rise: float = 0.0,
) -> PartLoad:
    """Jing et al.'s SOFC system. The heat is an assumed 0.8 of the power, through their exchanger of 90 %.

    Their stack does not age; `heat_to_power_rise` ages it as Cao et al.'s.
    """
    return _hot_stack(sofc.jing_efficiency, load, age_hours, heat_to_power, heat_to_power_rise, min_load=0.3)


def cao_fuel_cell(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    efficiency: float = 0.5,
    heat_to_power: float = 0.8,
    heat_to_power_rise: float = ageing.CAO_HEAT_TO_POWER_RISE,
) -> PartLoad:
    """Cao et al.'s fuel cell, whose efficiency changes with age alone. The first two defaults are found."""
    require(efficiency=(0.01, efficiency, 1))
    return _hot_stack(lambda _: efficiency, load, age_hours, heat_to_power, heat_to_power_rise, min_load=0.5)


def pem(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    rated_a_per_m2: float = 7000.0,
    utilisation: float = 1.0,
    heat_recovery: float = 1.0,
    drift_v_per_hour: float = ageing.PEM_DRIFT_V_PER_HOUR,
) -> PartLoad:
    """Li et al.'s fuel cell, with the lowest load of their strategy S1. The rated current and the life are assumed.

    `heat_recovery` is a share of the stack's heat, which leaves out the condensation that their Eq 4 counts.
    """
    require(
        rated_a_per_m2=(100, rated_a_per_m2, 8500),  # the power peaks near 9400
        utilisation=(0.5, utilisation, 1),
        drift_v_per_hour=(0, drift_v_per_hour, inf),
    )
    power, available, current, _ = _stack(hydrogen.pem_v, rated_a_per_m2, load, age_hours, drift_v_per_hour)
    fuel = hydrogen.pem_hydrogen_w_per_m2(current, utilisation) / (rated_a_per_m2 * hydrogen.pem_v(rated_a_per_m2))
    heat = _recoverable(fuel * utilisation, power, heat_recovery)
    return PartLoad(fuel, power, heat, available, 0.1, STACK_LIFE_HOURS)


def alkaline(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    rated_a_per_m2: float = 3000.0,
    temperature_c: float = hydrogen.ALKALINE_C,
    drift_v_per_hour: float = ageing.ALKALINE_DRIFT_V_PER_HOUR,
) -> PartLoad:
    """Li et al.'s electrolyser, with the lowest load of their strategy S1. They recover no heat from it.

    The rated current, the temperature and the life are assumed.
    """
    require(
        rated_a_per_m2=(100, rated_a_per_m2, 10_000),
        temperature_c=(20, temperature_c, 100),
        drift_v_per_hour=(0, drift_v_per_hour, inf),
    )

    def cell_v(current: Floats | float, ohm_m2: Floats | float) -> Floats:
        return hydrogen.alkaline_v(current, temperature_c, ohm_m2)

    power, available, current, _ = _stack(cell_v, rated_a_per_m2, load, age_hours, drift_v_per_hour)
    made = hydrogen.alkaline_hydrogen_w_per_m2(current) / (rated_a_per_m2 * cell_v(rated_a_per_m2, 0.0))
    return PartLoad(power, made, np.zeros_like(power), available, 0.1, STACK_LIFE_HOURS)


def das_engine(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    units: int = 1,
    heat_to_power: float = engines.ENGINE.heat_to_power,
    heat_recovery: float = 1.0,
) -> PartLoad:
    """A bank of Das and Al-Abdeli's diesel engines, rated as a whole. They do not age.

    The heat is at most the share `heat_recovery` of the fuel less the power. With the paper's ratio alone, power and
    heat would be 110 % of the fuel at full load.
    """
    return _bank(engines.ENGINE, load, np.ones(np.shape(age_hours)), units, heat_to_power, heat_recovery)


def das_turbine(
    load: Floats | float,
    age_hours: Floats | float = 0.0,
    *,
    units: int = 1,
    heat_to_power: float = engines.TURBINE.heat_to_power,
    heat_recovery: float = 1.0,
    ambient_c: Floats | float = 15.0,
) -> PartLoad:
    """A bank of Das and Al-Abdeli's micro-turbines, as `das_engine`. Air above 18 °C lowers what is available."""
    available = engines.turbine_capacity_share(ambient_c) * np.ones(np.shape(age_hours))
    return _bank(engines.TURBINE, load, available, units, heat_to_power, heat_recovery)


MODELS: dict[str, Callable[..., PartLoad]] = {
    model.__name__: model for model in (yuan_sofc, jing_sofc, cao_fuel_cell, pem, alkaline, das_engine, das_turbine)
}


def _recoverable(fuel: Floats, power: Floats, heat_recovery: float = 1.0) -> Floats:
    require(heat_recovery=(0, heat_recovery, 1))
    return heat_recovery * np.maximum(fuel - power, 0)


def _stack(
    cell_v: Callable[[Floats | float, Floats | float], Floats],
    rated_a_per_m2: float,
    load: Floats | float,
    age_hours: Floats | float,
    drift_v_per_hour: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The load that an aged stack carries, the share that it could, its current density and its added resistance."""
    rated_v = float(cell_v(rated_a_per_m2, 0.0))
    available = ageing.stack_capacity_share(age_hours, drift_v_per_hour, rated_v)
    ohm_m2 = ageing.aged_ohm_m2(age_hours, drift_v_per_hour, rated_a_per_m2)
    power = clip(np.asarray(load), 0.0, available)
    current = invert(lambda i: i * cell_v(i, ohm_m2), power * rated_a_per_m2 * rated_v, 0.0, rated_a_per_m2)
    return power, available, current, ohm_m2


def _hot_stack(
    efficiency: Callable[[Floats], Floats | float],
    load: Floats | float,
    age_hours: Floats | float,
    heat_to_power: float,
    rise: float,
    min_load: float,
) -> PartLoad:
    """With age, the same fuel gives the same sum of power and heat, so the heat that is gained is power lost."""
    require(heat_to_power=(0, heat_to_power, inf), heat_to_power_rise=(0, rise, inf))
    ratio = ageing.aged_heat_to_power(heat_to_power, age_hours, rise)
    available = (1 + heat_to_power) / (1 + ratio)
    power = clip(np.asarray(load), 0.0, available)
    as_new = power / available
    fuel = as_new / efficiency(as_new)
    heat = np.minimum(power * ratio, _recoverable(fuel, power))
    return PartLoad(fuel, power, heat, available, min_load, HOT_STACK_LIFE_HOURS)


def _bank(
    mover: engines.PrimeMover,
    load: Floats | float,
    available: Floats,
    units: int,
    heat_to_power: float,
    heat_recovery: float,
) -> PartLoad:
    require(units=(1, units, inf), heat_to_power=(0, heat_to_power, inf))
    if units % 1:
        raise refuse("units", f"{units:g} is not a whole number", "Give the number of equal units in the bank")
    power, rated_kw = clip(np.asarray(load), 0.0, available), units * engines.UNIT_KW
    fuel = engines.bank_fuel_kw(power * rated_kw, mover, available) / rated_kw
    heat = np.minimum(power * heat_to_power, _recoverable(fuel, power, heat_recovery))
    return PartLoad(fuel, power, heat, available, engines.START_SHARE / units, DAS_LIFE_HOURS)
