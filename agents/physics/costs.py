"""What the papers' plant costs to buy and to wear out, and what it emits over its life. Prices are not inflated."""

from typing import NamedTuple

import numpy as np

from ...environment.arrays import Floats
from .ageing import BATTERY_LIFE_CYCLES, STACK_LIFE_HOURS

YUAN_GBP_PER_USD = 0.77

# Yuan et al.'s Table 5.
YUAN_UPKEEP_GBP_PER_KWH = {
    "fuel_cell": 0.015,
    "pv": 0.002,
    "battery": 0.001,
    "heat_pump": 0.0024,
    "exchanger": 0.0008,
    "absorption_chiller": 0.0016,
}

# For each unit of the sizes in Li et al.'s Eq 47, who print no prices. The first five are unconfirmed. The others are
# derived, by a fit to their totals, and the collector's is too high to be a price for one square metre.
LI_PRICES_EUR = {
    "pv_kw": 7400.0,
    "fuel_cell_kw": 4000.0,
    "electrolyser_kw": 3200.0,
    "tank_nm3": 150.0,
    "battery_kwh": 470.0,
    "collector_m2": 8041.0,
    "heater_kw": 74.9,
    "heat_store_kwh": 84.8,
    "chiller_kw": 84.4,
    "absorption_chiller_kw": 280.7,
}


class Component(NamedTuple):
    """One item of plant. Its emissions are from cradle to grave with fuel included, for each kWh converted."""

    price_usd: float
    upkeep_usd_per_year: float
    life_years: float
    life_cycle_co2_kg_per_kwh: float


# Das and Al-Abdeli's Table A1, which gives no emissions for the last three.
DAS_COMPONENTS = {
    "pv": Component(310, 0, 25, 0.05),  # a 135 W module
    "engine": Component(10_500, 260, 10, 0.88),  # 30 kW
    "turbine": Component(75_300, 1880, 10, 1.16),  # 30 kW, with its heat recovery
    "battery": Component(419, 11, 10, 0.03),  # 2.4 kWh
    "inverter": Component(800, 20, 15, 0),  # 1 kW
    "charge_controller": Component(450, 11, 15, 0),  # 1 kW
    "heater": Component(1160, 28, 5, 0),  # 14.4 kW
    "exchanger": Component(9800, 245, 10, 0),  # 8 m²
}


def capital_recovery_factor(interest_rate: float, years: float) -> float:
    """The share of a price that repays it in equal yearly sums: `r / (1 - (1 + r)^-n)`, or `1 / n` with no interest."""
    return float(interest_rate / -np.expm1(-years * np.log1p(interest_rate))) if interest_rate else 1 / years


def sofc_price_gbp(area_m2: Floats | float, temperature_k: float = 1273.0) -> Floats:
    """Yuan et al.'s Eq 29, for the active area of all cells."""
    return np.asarray(YUAN_GBP_PER_USD * area_m2 * (2.96 * temperature_k - 1907))


def heat_pump_price_gbp(electric_kw: Floats | float) -> Floats:
    """Yuan et al.'s Eq 32."""
    return np.asarray(YUAN_GBP_PER_USD * 543.76 * electric_kw**0.8003)


def exchanger_price_gbp(area_m2: Floats | float, fixed_usd: float = 0.0) -> Floats:
    """Yuan et al.'s Eq 33. They print a fixed 8500, but four of those would cost more than their whole system does."""
    return np.asarray(YUAN_GBP_PER_USD * (fixed_usd + 409 * area_m2**0.85))


def absorption_chiller_price_gbp(cooling_kw: Floats | float) -> Floats:
    """Yuan et al.'s Eq 34."""
    return np.asarray(YUAN_GBP_PER_USD * 540 * cooling_kw**0.872)


def battery_wear_per_kwh(price_per_kwh: Floats | float, life_cycles: Floats | float = BATTERY_LIFE_CYCLES) -> Floats:
    """Li et al.'s Eq 28, for each kWh charged and each discharged. The price is for a kWh, not for the whole bank."""
    return np.asarray(price_per_kwh / (2 * life_cycles))


def stack_wear_per_hour(
    price: Floats | float, life_hours: float = STACK_LIFE_HOURS, upkeep_per_hour: float = 0.2
) -> Floats:
    """Li et al.'s Eqs 29 and 30 without the starts, from the whole unit's price. The defaults are assumed."""
    return np.asarray(price / life_hours + upkeep_per_hour)
