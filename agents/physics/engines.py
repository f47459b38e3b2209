"""Das and Al-Abdeli's engines and micro-turbines, and Cao et al.'s CHP unit."""

from dataclasses import dataclass

import numpy as np

from ...environment.arrays import Floats, clip, share

# Das and Al-Abdeli's sections 2.2, 2.3 and 2.6.
UNIT_KW = 30.0
START_SHARE = 0.3


@dataclass(frozen=True)
class PrimeMover:
    """A 30 kW unit that burns `square P² + linear P + idle` kg/h at P kW."""

    square: float
    linear: float
    idle: float
    fuel_kwh_per_kg: float
    heat_to_power: float


# Eqs 1 to 4: an engine on diesel, and a micro-turbine on natural gas.
ENGINE = PrimeMover(0.0001, 0.2108, 0.3551, 43_100 / 3600, 1.96)
TURBINE = PrimeMover(0.00005, 0.3132, 0.7054, 43_250 / 3600, 2.17)


def fuel_kg_per_hour(power_kw: Floats | float, mover: PrimeMover) -> Floats:
    """Eqs 1 and 2, for one unit. A unit that is off burns nothing."""
    return np.where(np.greater(power_kw, 0), (mover.square * power_kw + mover.linear) * power_kw + mover.idle, 0.0)


def running_units(power_kw: Floats | float, unit_kw: Floats | float = UNIT_KW) -> Floats:
    """The fewest units that can give this power. Rounding never starts another."""
    return np.asarray(np.ceil(power_kw / np.maximum(unit_kw, 1e-9) * (1 - 1e-9)))


def bank_fuel_kw(power_kw: Floats, mover: PrimeMover, available: Floats | float = 1.0) -> Floats:
    """The fuel for a bank in which the fewest units share the load equally, each able to give `available` of 30 kW.

    The sharing is assumed. The paper's tables seem to put the whole load into one unit's curve.
    """
    running = running_units(power_kw, UNIT_KW * available)
    return running * fuel_kg_per_hour(share(power_kw, running), mover) * mover.fuel_kwh_per_kg


def turbine_capacity_share(ambient_c: Floats | float) -> Floats:
    """Full output up to 18 °C and 80 % at 35 °C, as the paper says. The line between and beyond them is assumed."""
    return clip(np.asarray(1 - 0.2 * (ambient_c - 18) / (35 - 18)), 0.0, 1.0)


def chp_heat_kw(power_kw: Floats | float, efficiency: float, heat_loss_share: float) -> Floats:
    """Cao et al.'s Eq 4: all of the fuel that is neither power nor lost, `P (1 - efficiency - loss) / efficiency`."""
    return np.asarray(power_kw * max(1 - efficiency - heat_loss_share, 0) / efficiency)
