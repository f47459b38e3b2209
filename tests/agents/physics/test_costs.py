"""Prices, wear and life-cycle emissions, against the papers' tables and arithmetic."""

import numpy as np
import pytest

from hearthgrid.agents.physics import costs


@pytest.mark.parametrize(
    ("rate", "years", "expected"), [(0.005, 20, 0.0526665), (0.06, 10, 0.135868), (0.05, 20, 0.080243), (0, 20, 0.05)]
)
def test_the_capital_recovery_factor(rate, years, expected):
    assert costs.capital_recovery_factor(rate, years) == pytest.approx(expected, abs=1e-6)


def pence_per_hour(price_gbp):
    """Yuan et al.'s Eq 24, at their 0.5 % over 20 years."""
    return 100 * price_gbp * costs.capital_recovery_factor(0.005, 20) / 8760


def test_yuans_stack():
    price = costs.sofc_price_gbp(71 * 0.01)
    assert (price, pence_per_hour(price)) == pytest.approx((1017.5, 0.612), rel=1e-3)


def test_yuans_exchangers_with_and_without_the_fixed_term():
    assert pence_per_hour(costs.exchanger_price_gbp(1)) == pytest.approx(0.19, abs=0.005)
    assert pence_per_hour(4 * costs.exchanger_price_gbp(0, 8500)) == pytest.approx(15.74, abs=0.005)


def test_prices_grow_more_slowly_than_sizes():
    sizes = np.array([1.0, 10.0])
    assert costs.heat_pump_price_gbp(sizes) == pytest.approx([418.70, 2643.6], rel=1e-4)
    assert costs.absorption_chiller_price_gbp(sizes) == pytest.approx([415.80, 3096.6], rel=1e-4)
    assert costs.exchanger_price_gbp(sizes) == pytest.approx([314.93, 2229.5], rel=1e-4)


@pytest.mark.parametrize(
    ("sizes", "published_eur"),
    [
        ((121, 272, 396, 1065, 383, 45, 346, 3000, 117, 1207), 3.6766e5),
        ((206, 114, 584, 1220, 659, 36, 123, 3000, 129, 3815), 4.7911e5),
        ((327, 131, 690, 1903, 735, 43, 283, 3000, 159, 686), 5.3004e5),
        ((224, 498, 540, 1159, 843, 43, 200, 3000, 148, 542), 5.3978e5),
        ((103, 409, 385, 1087, 101, 48, 671, 3000, 843, 557), 3.8183e5),
        ((109, 169, 307, 1199, 437, 105, 323, 9072, 81, 531), 3.7248e5),
        ((107, 191, 247, 952, 652, 124, 324, 8219, 337, 2728), 4.2616e5),
        ((206, 347, 584, 141_270, 659, 36, 332, 4968, 129, 3815), 2.2616e6),
    ],
)
def test_lis_yearly_capital(sizes, published_eur):
    price = np.dot(sizes, list(costs.LI_PRICES_EUR.values()))
    assert price * costs.capital_recovery_factor(0.05, 20) == pytest.approx(published_eur, rel=0.004)


def test_wear():
    assert costs.battery_wear_per_kwh(470) == pytest.approx(0.1175)
    assert costs.stack_wear_per_hour(4000 * 150) == pytest.approx(20.2)


@pytest.mark.parametrize(
    ("mover", "pv_kwh", "mover_kwh", "by_eq_6", "published"),
    [
        ("engine", 62_573, 25_724, 103_063, 104_010),
        ("engine", 59_111, 33_453, 129_577, 135_340),
        ("turbine", 61_355, 27_398, 139_398, 144_900),
        ("engine", 63_406, 18_694, 78_484, 87_005),
        ("turbine", 63_727, 18_956, 100_701, 109_380),
    ],
)
def test_four_of_das_seasons_emit_a_little_less_than_published(mover, pv_kwh, mover_kwh, by_eq_6, published):
    pv, unit = costs.DAS_COMPONENTS["pv"], costs.DAS_COMPONENTS[mover]
    co2_kg = 4 * (pv.life_cycle_co2_kg_per_kwh * pv_kwh + unit.life_cycle_co2_kg_per_kwh * mover_kwh)
    assert co2_kg == pytest.approx(by_eq_6, abs=1)
    assert 0.9 < co2_kg / published < 1


@pytest.mark.parametrize(
    ("mover", "modules", "batteries", "units", "fuel_kwh", "usd_per_kwh"),
    [
        ("engine", 976, 42, 2, 69_139, 0.224),
        ("engine", 922, 50, 2, 90_824, 0.236),
        ("engine", 864, 48, 7, 67_612, 0.231),
        ("engine", 989, 50, 7, 50_707, 0.235),
        ("turbine", 967, 32, 1, 110_090, 0.193),
        ("turbine", 959, 43, 1, 132_130, 0.197),
        ("turbine", 979, 50, 4, 90_277, 0.297),
        ("turbine", 994, 50, 4, 75_932, 0.298),
    ],
)
def test_das_cost_of_energy(mover, modules, batteries, units, fuel_kwh, usd_per_kwh):
    counts = {"pv": modules, "battery": batteries, mover: units, "heater": 1, "exchanger": mover == "engine"}
    counts["inverter"] = counts["charge_controller"] = 0.135 * modules
    yearly = 4 * fuel_kwh * (0.91 / 0.84 * 3600 / 43_100 if mover == "engine" else 3.3 * 0.0036)
    for name, count in counts.items():
        price, upkeep, years, _ = costs.DAS_COMPONENTS[name]
        yearly += count * (price * costs.capital_recovery_factor(0.1, years) + upkeep)
    assert yearly / (4 * 104_520) == pytest.approx(usd_per_kwh, abs=0.002)
