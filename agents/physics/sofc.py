"""Solid oxide fuel cells: Yuan et al.'s 0-D cell with its gas loop, and Jing et al.'s fitted curve.

Yuan's nodes are numbered as in the paper. Fresh fuel (1) joins recycled gas (6) to feed the anode (2). Air (3) is
preheated (4) for the cathode. The anode's exhaust (5) splits into the recycle and a remainder (7), which burns in the
cathode's exhaust (8) to give flue gas (9). Flows and powers are for one cell. `docs/physics.md` gives the sources.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Floats
from ...environment.errors import refuse
from . import gases
from .gases import CH4, FARADAY_C_PER_MOL, GAS_J_PER_MOL_K, H2, H2O, N2, O2, REFERENCE_K, gas
from .numerics import invert, require

AIR = gas(n2=0.79, o2=0.21)

# The paper leaves these to an earlier one. They are found, but for the anode's prefactor, which is unconfirmed.
EXCHANGE_A_PER_M2 = 5300.0, 2000.0  # anode, cathode
LAYERS = (  # resistivity is `ohm_m * exp(kelvin / T)`, and the last figure is the thickness in metres
    (2.98e-5, -1392.0, 125e-6),  # anode
    (2.94e-5, 10350.0, 40e-6),  # electrolyte
    (8.114e-5, 600.0, 2e-3),  # cathode
)


@dataclass(frozen=True)
class Sofc:
    """Yuan et al.'s cell. The blend, temperature, fuel utilisation and preheater are as they state.

    The area, steam ratio, air utilisation and shift constant are derived from their Table 4; at equilibrium the
    constant would be 0.604. `fuel_utilisation` is for one pass. No limiting current is assumed.
    """

    hydrogen_share: float = gases.YUAN_HYDROGEN_SHARE
    temperature_k: float = 1273.0
    fuel_utilisation: float = 0.85
    air_utilisation: float = 0.15
    steam_to_carbon: float = 2.0
    shift_constant: float = 0.8
    preheater_effectiveness: float = 0.6
    limiting_a_per_m2: float = inf
    area_m2: float = 0.01

    def __post_init__(self) -> None:
        require(
            hydrogen_share=(0, self.hydrogen_share, 1),
            temperature_k=(873, self.temperature_k, 1373),
            fuel_utilisation=(0.5, self.fuel_utilisation, 0.95),
            air_utilisation=(0.05, self.air_utilisation, 0.5),
            steam_to_carbon=(1, self.steam_to_carbon, 5),
            shift_constant=(0.1, self.shift_constant, 10),
            preheater_effectiveness=(0, self.preheater_effectiveness, 1),
            limiting_a_per_m2=(100, self.limiting_a_per_m2, inf),
            area_m2=(1e-6, self.area_m2, inf),
        )


class GasStream(NamedTuple):
    """The flow of each species at a node. Its temperature does not depend on the current."""

    mol_per_s: Floats
    temperature_k: float


class Exhaust(NamedTuple):
    """Flue gas after the air preheater. Its heat capacity is the mean down to 25 °C."""

    temperature_k: Floats
    capacity_w_per_k: Floats


def _anode_exhaust(fuel: Floats, recycle: float, cell: Sofc) -> Floats:
    """Node 7 for a mole of fuel: all methane reformed, hydrogen oxidised as Eq 8 says, and the shift at equilibrium."""
    carbon, reformed_h2 = fuel.item(CH4), fuel.item(H2) + 3 * fuel.item(CH4)
    oxidised = (reformed_h2 + carbon) * cell.fuel_utilisation / (1 - recycle * (1 - cell.fuel_utilisation))
    h2, h2o, k = reformed_h2 - oxidised, oxidised - carbon, cell.shift_constant
    # The root of shifted (h2 + shifted) = k (carbon - shifted) (h2o - shifted), in a form that holds at k = 1.
    linear, constant = h2 + k * (carbon + h2o), k * carbon * h2o
    shifted = 2 * constant / (linear + sqrt(linear**2 + 4 * (1 - k) * constant))
    return gas(h2=h2 + shifted, co=carbon - shifted, co2=shifted, h2o=h2o - shifted, n2=fuel.item(N2))


def recycle_share(cell: Sofc) -> float:
    """The share of the anode's exhaust that must return to bring the steam for reforming; none for pure hydrogen."""
    fuel = gases.blend(cell.hydrogen_share)

    def steam(recycle: Floats) -> Floats:
        return recycle / (1 - recycle) * _anode_exhaust(fuel, float(recycle), cell).item(H2O)

    return float(invert(steam, cell.steam_to_carbon * fuel.item(CH4), 0.0, 0.99))


@lru_cache(maxsize=64)
def _nodes_per_ampere(cell: Sofc) -> dict[int, GasStream]:
    """Utilisations are fixed, so every flow is in proportion to the current."""
    fuel, recycle, hot_k = gases.blend(cell.hydrogen_share), recycle_share(cell), cell.temperature_k
    spent = _anode_exhaust(fuel, recycle, cell)
    oxygen = 1 / (4 * FARADAY_C_PER_MOL)  # Eq 7
    fuel_mol = oxygen / (gases.burnt(spent) - gases.burnt(fuel)).item(O2)
    fuel, spent = fuel * fuel_mol, spent * fuel_mol
    returned = spent * recycle / (1 - recycle)
    air = AIR * oxygen / (cell.air_utilisation * AIR.item(O2))
    lean_air = air - gas(o2=oxygen)
    flue = gases.burnt(spent + lean_air)

    feed_k = float(gases.gas_temperature_k(fuel + returned, gases.sensible_heat_j(returned, hot_k)))
    flue_j = gases.sensible_heat_j(spent + lean_air, hot_k) + gases.heating_value_j(spent)
    flue_k = float(gases.gas_temperature_k(flue, flue_j))
    # Eq 9. The air has the smaller heat capacity, since the flue gas is that air and the fuel.
    air_k = REFERENCE_K + cell.preheater_effectiveness * (flue_k - REFERENCE_K)
    return {
        1: GasStream(fuel, REFERENCE_K),
        2: GasStream(fuel + returned, feed_k),
        3: GasStream(air, REFERENCE_K),
        4: GasStream(air, air_k),
        5: GasStream(spent + returned, hot_k),
        6: GasStream(returned, hot_k),
        7: GasStream(spent, hot_k),
        8: GasStream(lean_air, hot_k),
        9: GasStream(flue, flue_k),
    }


def nodes(current_a_per_m2: Floats | float, cell: Sofc) -> dict[int, GasStream]:
    """Yuan et al.'s Table 4 at any current and blend. Mixing and afterburning lose no heat."""
    amperes = np.asarray(current_a_per_m2)[..., None] * cell.area_m2
    return {number: GasStream(amperes * flow, kelvin) for number, (flow, kelvin) in _nodes_per_ampere(cell).items()}


def nernst_v(cell: Sofc) -> float:
    """`E0 + RT / 2F ln(H2 sqrt(O2) / H2O)` at one atmosphere, for the mean of the flows into and out of each side.

    `E0` is a line through Cantera's values.
    """
    at = _nodes_per_ampere(cell)
    anode, cathode = at[2].mol_per_s + at[5].mol_per_s, at[4].mol_per_s + at[8].mol_per_s
    quotient = anode[H2] / anode[H2O] * sqrt(cathode[O2] / cathode.sum())
    standard_v = 0.9187 - 2.92e-4 * (cell.temperature_k - 1273)
    return standard_v + GAS_J_PER_MOL_K * cell.temperature_k / (2 * FARADAY_C_PER_MOL) * log(quotient)


def cell_v(current_a_per_m2: Floats | float, cell: Sofc, aged_ohm_m2: Floats | float = 0.0) -> Floats:
    """The Nernst voltage less three losses, and never below 0:

        activation = RT / F asinh(i / 2 i0), at each electrode
        ohmic = i (aged_ohm_m2 + the sum of resistivity times thickness)
        concentration = -RT / 2F ln(1 - i / limiting_a_per_m2)

    The path of the current round a tubular cell is left out, which flatters it at high currents.
    """
    thermal_v = GAS_J_PER_MOL_K * cell.temperature_k / FARADAY_C_PER_MOL
    activation = sum(np.arcsinh(current_a_per_m2 / (2 * exchange)) for exchange in EXCHANGE_A_PER_M2)
    ohm_m2 = aged_ohm_m2 + sum(ohm_m * exp(kelvin / cell.temperature_k) * metres for ohm_m, kelvin, metres in LAYERS)
    concentration = -np.log(np.maximum(1 - current_a_per_m2 / cell.limiting_a_per_m2, 1e-30)) / 2
    loss_v = thermal_v * (activation + concentration) + current_a_per_m2 * ohm_m2
    return np.asarray(np.maximum(nernst_v(cell) - loss_v, 0))


def power_w(current_a_per_m2: Floats | float, cell: Sofc, aged_ohm_m2: Floats | float = 0.0) -> Floats:
    """Eq 2."""
    return cell.area_m2 * current_a_per_m2 * cell_v(current_a_per_m2, cell, aged_ohm_m2)


def fuel_w(current_a_per_m2: Floats | float, cell: Sofc) -> Floats:
    """The fresh fuel that a current takes."""
    return cell.area_m2 * current_a_per_m2 * gases.heating_value_j(_nodes_per_ampere(cell)[1].mol_per_s)


def rated_current_a_per_m2(rated_w_per_m2: float, cell: Sofc) -> float:
    """The lower of the two currents that give this power density."""
    currents = np.geomspace(1, 1e5, 1000)
    densities = currents * cell_v(currents, cell)
    peak = int(densities.argmax())
    if rated_w_per_m2 > densities[peak]:
        cause = f"{rated_w_per_m2:g} is more than this cell can give"
        raise refuse("rated_w_per_m2", cause, f"Use at most {int(densities[peak])}")
    return float(invert(lambda current: current * cell_v(current, cell), rated_w_per_m2, 0.0, currents.item(peak)))


def heat_loss_w(current_a_per_m2: Floats | float, cell: Sofc, aged_ohm_m2: Floats | float = 0.0) -> Floats:
    """What enters at nodes 2 and 4, less the power and what leaves at 5 and 8.

    It is negative with the paper's figures: so much air, preheated so little, would cool the cell.
    """
    at = nodes(current_a_per_m2, cell)
    held_w = {n: gases.heating_value_j(at[n].mol_per_s) + gases.sensible_heat_j(*at[n]) for n in (2, 4, 5, 8)}
    return held_w[2] + held_w[4] - held_w[5] - held_w[8] - power_w(current_a_per_m2, cell, aged_ohm_m2)


def exhaust(current_a_per_m2: Floats | float, cell: Sofc, aged_ohm_m2: Floats | float = 0.0) -> Exhaust:
    """The flue gas that is left for the house.

    Heat that the cell lacks is taken from it, as a better preheater would, so it never holds more than the fuel less
    the power.
    """
    at = nodes(current_a_per_m2, cell)
    lacking_w = np.maximum(-heat_loss_w(current_a_per_m2, cell, aged_ohm_m2), 0)
    heat_w = gases.sensible_heat_j(*at[9]) - gases.sensible_heat_j(*at[4]) - lacking_w
    temperature_k = gases.gas_temperature_k(at[9].mol_per_s, heat_w)
    return Exhaust(temperature_k, heat_w / np.maximum(temperature_k - REFERENCE_K, 1e-9))


def jing_efficiency(load: Floats | float) -> Floats:
    """Jing et al.'s Eq 13c, the electric efficiency of a whole system. They use it from 30 % to full load."""
    return np.asarray(0.494 * load**3 - 1.196 * load**2 + 0.945 * load + 0.236)
