"""PV and collector models, against their papers, pvlib and arithmetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

from hearthgrid.agents.physics import solar
from hearthgrid.environment.errors import InputError
from hearthgrid.environment.weather import Weather

MODELS = "temperature_coefficient", "single_diode", "jing"
DAS = solar.MODULES["hs_pl_135"]
FLAT = {"tilt_deg": 0, "azimuth_deg": 180}


@pytest.fixture(scope="module")
def year():
    """Greensboro's typical year, which pvlib ships."""
    table, site = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV")
    edges_s = int(pd.Timestamp("2023-01-01 00:00-05:00").timestamp()) + 3600 * np.arange(8761)
    series = table[["temp_air", "ghi", "dni", "dhi", "wind_speed"]].to_numpy(float).T
    return Weather(site["latitude"], site["longitude"], site["altitude"], edges_s, *series)


def overcast(irradiance, temperature_c, wind=1.0):
    """One hour with no direct light, so that a level plane gets just `irradiance`."""
    series = np.array([[temperature_c], [irradiance], [0], [irradiance], [wind]], dtype=float)
    return Weather(0, 0, 0, np.array([12, 13]) * 3600, *series)


@pytest.mark.parametrize(("tilt", "azimuth"), [(0, 180), (35, 180), (90, 90), (90, 270), (45, 0)])
def test_a_plane_gets_what_pvlib_gives_it(year, tilt, azimuth):
    middles = pd.to_datetime(year.edges_s[:-1] + 1800, unit="s", utc=True)
    sun = pvlib.solarposition.spa_python(middles, year.latitude, year.longitude)
    light = year.dni_w_per_m2, year.ghi_w_per_m2, year.dhi_w_per_m2
    options = {"dni_extra": year.sun.normal_w_per_m2, "albedo": 0.2, "model": "haydavies"}
    peer = pvlib.irradiance.get_total_irradiance(tilt, azimuth, sun["zenith"], sun["azimuth"], *light, **options)
    ours, high = solar.plane_irradiance_w_per_m2(year, tilt, azimuth), sun["zenith"].to_numpy() < 80
    np.testing.assert_allclose(ours[high], peer["poa_global"][high], atol=0.3)
    # With a low sun, a plane gets no more than all the light that there is.
    assert (ours[~high] <= 1.3 * year.dni_w_per_m2[~high] + 3 * year.dhi_w_per_m2[~high] + 1).all()
    assert ours.min() == 0


def test_a_level_plane_gets_the_global_irradiance(year):
    assert solar.plane_irradiance_w_per_m2(year, 0, 0).sum() == pytest.approx(year.ghi_w_per_m2.sum(), rel=0.002)


def test_direct_light_counts_when_the_sun_rises_after_the_middle_of_the_hour():
    # The sun is up for the last 12 minutes, due east, so an east wall faces it.
    start_s = int(pd.Timestamp("2023-03-21 05:20Z").timestamp())
    dawn = Weather(0, 0, 0, np.array([start_s, start_s + 3600]), *np.array([[20.0], [0], [40], [0], [1]]))
    assert solar.plane_irradiance_w_per_m2(dawn, 90, 90) == pytest.approx(40, rel=0.01)
    assert solar.plane_irradiance_w_per_m2(dawn, 90, 270) == 0


def test_the_sun_is_found_once_for_a_weather(year):
    assert year.sun is year.sun


@pytest.mark.parametrize(("irradiance", "air", "wind", "cell"), [(1000, 25, 1, 54.347), (800, 20, 1, 44.032)])
def test_das_cell_temperature(irradiance, air, wind, cell):
    assert solar.cell_temperature_c(irradiance, air, wind) == pytest.approx(cell, abs=1e-3)


def test_a_gale_does_not_cool_a_cell_below_the_air():
    assert solar.cell_temperature_c(200, 10, 25) == 10


def test_das_module_is_fitted_to_its_data_sheet():
    fit = {"I_L_ref": 7.9561, "I_o_ref": 1.3217e-10, "R_s": 0.21905, "R_sh_ref": 287.63, "a_ref": 0.89879}
    assert solar.diode_parameters(DAS) == pytest.approx(fit | {"alpha_sc": 0.003975}, rel=1e-4, abs=0)
    power = solar.single_diode_power_w(np.array([1000, 1000, 800, 0]), np.array([25, 54.35, 44.03, 10]), DAS)
    assert power == pytest.approx([18 * 7.48, 117.81, 99.71, 0], abs=0.01)


def test_yuan_module_gives_its_measured_peak_and_follows_the_sandia_model():
    irradiance, cell = np.array([1000.0, 800, 500]), np.array([25.0, 45, 10])
    power = solar.single_diode_power_w(irradiance, cell, solar.MODULES["sm55"])
    assert power[0] == pytest.approx(17.31 * 3.04)
    sheet = pvlib.pvsystem.retrieve_sam("SandiaMod")["Shell_Solar_SM55___1997_"]
    assert power == pytest.approx(pvlib.pvsystem.sapm(irradiance, cell, sheet)["p_mp"], rel=0.03)


@pytest.mark.parametrize(
    ("irradiance", "air", "air_mass", "efficiency"),
    [(1000, 25, 1.5, 0.16632), (800, 30, 1.5, 0.16482), (500, -5, 2, 0.18621), (0, -5, 2, 0)],
)
def test_jing_efficiency(irradiance, air, air_mass, efficiency):
    assert solar.jing_efficiency(irradiance, air, air_mass) == pytest.approx(efficiency, abs=1e-5)


def test_jing_efficiency_does_not_grow_without_limit_at_sunset():
    assert solar.jing_efficiency(500, 10, 38) == solar.jing_efficiency(500, 10, 3)


def test_the_temperature_coefficient_model_is_pvwatts():
    irradiance, cell = np.array([0.0, 300, 1000]), np.array([5.0, -10, 60])
    peer = pvlib.pvsystem.pvwatts_dc(irradiance, cell, 1, -0.0035)
    assert solar.temperature_coefficient_output(irradiance, cell, -0.0035) == pytest.approx(peer)


@pytest.mark.parametrize(
    ("weather", "options", "expected"),
    [
        (overcast(800, 20), {}, 0.86 * 0.8 * (1 - 0.004 * 19.032)),
        (overcast(800, 20), {"system_losses": 0, "temperature_coefficient_per_k": 0}, 0.8),
        (overcast(800, 20), {"model": "single_diode"}, 0.86 * 99.71 / 135),
        (overcast(800, 20), {"model": "single_diode", "module": replace(DAS, rated_w=140)}, 0.86 * 99.71 / 140),
        (overcast(800, 30), {"model": "jing"}, 0.86 * 0.8 * 0.16482 / 0.16632),
        (overcast(1100, -20), {"system_losses": 0}, 1),
    ],
)
def test_availability_is_a_share_of_rated_capacity(weather, options, expected):
    assert solar.pv_availability(weather, **FLAT, **options) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_dark_at_night_and_near_the_others_over_a_year(year, model):
    output = solar.pv_availability(year, tilt_deg=30, azimuth_deg=180, model=model)
    assert not output[year.ghi_w_per_m2 + year.dni_w_per_m2 + year.dhi_w_per_m2 == 0].any()
    assert output.sum() == pytest.approx(solar.pv_availability(year, tilt_deg=30, azimuth_deg=180).sum(), rel=0.06)


@pytest.mark.parametrize(
    ("options", "words"), [({"model": "diode"}, "single_diode"), ({"model": "single_diode", "module": "SM55"}, "sm55")]
)
def test_an_unknown_model_or_module_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        solar.pv_availability(overcast(800, 20), **FLAT, **options)


@pytest.mark.parametrize(
    ("irradiance", "air", "efficiency"), [(800, 25, 0.66875), (800, 0, 0.6175), (50, 0, 0), (0, 25, 0), (0, 70, 0)]
)
def test_jing_collector_efficiency(irradiance, air, efficiency):
    assert solar.collector_efficiency(irradiance, air, 60) == pytest.approx(efficiency, abs=1e-5)


def test_collector_yield():
    assert solar.collector_yield_kw_per_m2(overcast(800, 25), **FLAT) == pytest.approx(0.8 * 0.66875)
    plate = {"optical_efficiency": 0.8, "linear_loss_w_per_m2_k": 4, "quadratic_loss_w_per_m2_k2": 0.01}
    heat = solar.collector_yield_kw_per_m2(overcast(800, 25), **FLAT, fluid_c=45, **plate)
    assert heat == pytest.approx((640 - 4 * 20 - 0.01 * 400) / 1000)
