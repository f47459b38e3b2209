"""Sunlight on a tilted plane, and what PV modules and thermal collectors make of it.

Tilt is from the horizontal. Azimuth runs clockwise from north, so 180° faces south in either hemisphere.
`docs/weather.md` gives the sources in full.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from ...environment.arrays import Floats, clip
from ...environment.errors import refuse, suggest
from ...environment.weather import Sun, Weather

# Standard test conditions, at which a module is rated.
STANDARD_W_PER_M2 = 1000.0
STANDARD_C = 25.0
STANDARD_AIR_MASS = 1.5

ALBEDO = 0.2


@dataclass(frozen=True)
class Module:
    """A PV module's data sheet, at standard test conditions."""

    rated_w: float
    short_circuit_a: float
    open_circuit_v: float
    peak_a: float
    peak_v: float
    short_circuit_a_per_k: float
    open_circuit_v_per_k: float
    cells: int


MODULES = {
    # Das and Al-Abdeli, section 2.1 and Eq D2. The cell count and -0.34 %/K of voltage are assumed.
    "hs_pl_135": Module(135, 7.95, 22.3, 7.48, 18.0, 0.0005 * 7.95, -0.0034 * 22.3, 36),
    # Yuan et al. name this module and give no data. These are from the Sandia table that pvlib ships.
    "sm55": Module(55, 3.31, 21.4, 3.04, 17.31, 0.00045 * 3.31, -0.084, 36),
}


def plane_irradiance_w_per_m2(weather: Weather, tilt_deg: float, azimuth_deg: float) -> Floats:
    """Direct, sky and ground light on a fixed plane, for each of the weather's intervals."""
    light = weather.ghi_w_per_m2, weather.dni_w_per_m2, weather.dhi_w_per_m2
    return transpose_w_per_m2(weather.sun, *light, tilt_deg, azimuth_deg)


def transpose_w_per_m2(
    sun: Sun, ghi_w_per_m2: Floats, dni_w_per_m2: Floats, dhi_w_per_m2: Floats, tilt_deg: float, azimuth_deg: float
) -> Floats:
    """Irradiance on a plane, with pvlib's Hay-Davies sky and ground of albedo 0.2 (assumed).

    It never exceeds that above the atmosphere, as it could where a file's light is out of step with the sun.
    """
    from pvlib import irradiance

    direct = dni_w_per_m2 * (sun.risen > 0)
    facing = np.maximum(irradiance.aoi_projection(tilt_deg, azimuth_deg, sun.zenith_deg, sun.azimuth_deg), 0)
    # The glow round the sun is scaled by 1 / cos(zenith), which has no bound: below 5° the sky counts as even.
    glow = np.minimum(direct, sun.normal_w_per_m2) * (sun.zenith_deg < 85)
    ratio = facing / np.maximum(sun.cos_zenith, 0.01)
    sky = irradiance.haydavies(tilt_deg, azimuth_deg, dhi_w_per_m2, glow, sun.normal_w_per_m2, projection_ratio=ratio)
    ground = irradiance.get_ground_diffuse(tilt_deg, ghi_w_per_m2, ALBEDO)
    return np.asarray(np.minimum(direct * facing + sky + ground, sun.normal_w_per_m2), dtype=np.float64)


def cell_temperature_c(irradiance_w_per_m2: Floats, ambient_c: Floats, wind_m_per_s: Floats) -> Floats:
    """Das and Al-Abdeli's Eq D4: `0.943 T + 0.028 G - 1.528 v + 4.3`.

    The line would cool a cell far below the air in a gale, so wind cools it no further than to the air.
    """
    still_c = 0.943 * ambient_c + 0.028 * irradiance_w_per_m2 + 4.3
    return np.maximum(still_c - 1.528 * wind_m_per_s, ambient_c)


def temperature_coefficient_output(
    irradiance_w_per_m2: Floats, cell_c: Floats, temperature_coefficient_per_k: float = -0.004
) -> Floats:
    """Share of rated power: `G / 1000 (1 + coefficient (T - 25))`. The default is assumed, for crystalline silicon."""
    derating = 1 + temperature_coefficient_per_k * (cell_c - STANDARD_C)
    return irradiance_w_per_m2 / STANDARD_W_PER_M2 * np.maximum(derating, 0)


@cache
def diode_parameters(module: Module) -> dict[str, float]:
    """The single-diode circuit that reproduces a data sheet, by pvlib's De Soto fit and under pvlib's names."""
    from pvlib.ivtools.sdm import fit_desoto

    points = module.peak_v, module.peak_a, module.open_circuit_v, module.short_circuit_a
    slopes = module.short_circuit_a_per_k, module.open_circuit_v_per_k
    fit, _ = fit_desoto(*points, *slopes, module.cells, root_kwargs={"method": "lm"})
    return {name: float(fit[name]) for name in ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")}


def single_diode_power_w(irradiance_w_per_m2: Floats, cell_c: Floats, module: Module) -> Floats:
    """One module's power at its maximum power point: Das and Al-Abdeli's Eq D1, and Yuan et al.'s Eqs 12 to 14."""
    from pvlib.pvsystem import calcparams_desoto, max_power_point

    irradiance, cell = np.broadcast_arrays(irradiance_w_per_m2, cell_c)
    power = np.zeros(irradiance.shape)
    # The shunt resistance is infinite in the dark.
    lit = irradiance > 0.01
    if lit.any():
        circuit = calcparams_desoto(irradiance[lit], cell[lit], **diode_parameters(module))
        power[lit] = max_power_point(*circuit, method="newton")["p_mp"]
    return power


def jing_efficiency(
    irradiance_w_per_m2: Floats | float, ambient_c: Floats | float, air_mass: Floats | float = STANDARD_AIR_MASS
) -> Floats:
    """Jing et al.'s Eq 10a: `0.282 (g^0.3967 - 0.4473 g) (1 - 0.093 T / 25 + 0.1601 AM / 1.5)`, with `g = G / 1000`.

    The paper also raises `T / 25` to a power, a misprint that has no value below 0 °C. The result grows with air
    mass without limit, so that is capped at 3. The cap and the default air mass are assumed.
    """
    suns = np.maximum(irradiance_w_per_m2, 0) / STANDARD_W_PER_M2
    conditions = 1 - 0.093 * ambient_c / STANDARD_C + 0.1601 * np.minimum(air_mass, 3) / STANDARD_AIR_MASS
    return np.asarray(np.maximum(0.2820 * (suns**0.3967 - 0.4473 * suns) * conditions, 0), dtype=np.float64)


def pv_availability(
    weather: Weather,
    *,
    tilt_deg: float,
    azimuth_deg: float,
    model: Literal["temperature_coefficient", "single_diode", "jing"] = "temperature_coefficient",
    system_losses: float = 0.14,
    temperature_coefficient_per_k: float = -0.004,
    module: str | Module = "hs_pl_135",
) -> Floats:
    """What an array can give in each of the weather's intervals, as a share of its rated capacity and at most 1.

    `system_losses` covers wiring, inverter, dirt and mismatch; 0.14 is the figure in a PVGIS export.
    `temperature_coefficient_per_k` belongs to the model of that name, and `module` to `single_diode`.
    """
    irradiance = plane_irradiance_w_per_m2(weather, tilt_deg, azimuth_deg)
    cell_c = cell_temperature_c(irradiance, weather.temperature_c, weather.wind_m_per_s)
    if model == "temperature_coefficient":
        output = temperature_coefficient_output(irradiance, cell_c, temperature_coefficient_per_k)
    elif model == "single_diode":
        if isinstance(module, str) and module not in MODULES:
            raise refuse("module", f"'{module}' is not a known PV module", suggest(module, MODULES))
        sheet = MODULES[module] if isinstance(module, str) else module
        output = single_diode_power_w(irradiance, cell_c, sheet) / sheet.rated_w
    elif model == "jing":
        rated_w_per_m2 = jing_efficiency(STANDARD_W_PER_M2, STANDARD_C) * STANDARD_W_PER_M2
        output = jing_efficiency(irradiance, weather.temperature_c) * irradiance / rated_w_per_m2
    else:
        known = "temperature_coefficient", "single_diode", "jing"
        raise refuse("model", f"'{model}' is not a PV model", suggest(model, known))
    return clip(output * (1 - system_losses), 0, 1)


def collector_efficiency(
    irradiance_w_per_m2: Floats | float,
    ambient_c: Floats | float,
    fluid_c: Floats | float,
    optical_efficiency: float = 0.73,
    linear_loss_w_per_m2_k: float = 1.26,
    quadratic_loss_w_per_m2_k2: float = 0.004,
) -> Floats:
    """Jing et al.'s Eq 11a: `optical - (linear dT + quadratic dT²) / G`. The defaults are their vacuum tubes.

    `dT` is the fluid's excess over the air, where the paper prints a fixed 25 °C; air warmer than the fluid adds
    nothing. The result is 0 in the dark and wherever losses exceed the gain, since the pump then stops.
    """
    excess_k = np.maximum(fluid_c - ambient_c, 0)
    loss_w_per_m2 = linear_loss_w_per_m2_k * excess_k + quadratic_loss_w_per_m2_k2 * excess_k**2
    efficiency = optical_efficiency - loss_w_per_m2 / np.maximum(irradiance_w_per_m2, 1e-9)
    return np.where(np.greater(irradiance_w_per_m2, 0), np.maximum(efficiency, 0), 0.0)


def collector_yield_kw_per_m2(
    weather: Weather,
    *,
    tilt_deg: float,
    azimuth_deg: float,
    fluid_c: float = 60,
    optical_efficiency: float = 0.73,
    linear_loss_w_per_m2_k: float = 1.26,
    quadratic_loss_w_per_m2_k2: float = 0.004,
) -> Floats:
    """Heat from a square metre of collector in each of the weather's intervals (Eq 11b). `fluid_c` is assumed."""
    irradiance = plane_irradiance_w_per_m2(weather, tilt_deg, azimuth_deg)
    curve = optical_efficiency, linear_loss_w_per_m2_k, quadratic_loss_w_per_m2_k2
    return collector_efficiency(irradiance, weather.temperature_c, fluid_c, *curve) * irradiance / 1000
