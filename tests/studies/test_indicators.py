"""Economics and indicators, against arithmetic and the papers' tables."""

from math import inf

import pytest

import hearthgrid as hg
from hearthgrid.analysis.economics import annuity, net_present_cost, payback_years
from hearthgrid.analysis.indicators import chp_indicators, indicators, on_site_indicators, ratio, saving
from helpers import Script, boiler, car, demand, engine, grid, heat_pump, pv, refusal, run, site, store


def test_an_annuity_pays_for_each_renewal_and_credits_what_is_left():
    # Bought now, renewed for 40 % in years 8 and 16, with half of the last life left in year 20.
    present = 1000 + 400 / 1.05**8 + 400 / 1.05**16 - 200 / 1.05**20
    yearly = annuity(1000, 0.05, 8, 20, 0.4)
    assert sum(yearly / 1.05**year for year in range(1, 21)) == pytest.approx(present)
    assert net_present_cost(yearly, 0.05, 20) == pytest.approx(present)


def test_an_annuity_at_its_edges():
    assert annuity(1000, 0.06, 10, 30) == pytest.approx(135.868, abs=1e-3)  # whole lives: as for one
    assert [annuity(1000, 0, 8), annuity(1000, 0, 8, 20), annuity(1000, 0, 40, 20)] == pytest.approx([125, 125, 25])
    assert net_present_cost(125, 0, 20) == 2500


def test_payback():
    assert payback_years(1000, 250) == 4
    assert payback_years(100 / 1.1 + 100 / 1.21, 100, 0.1) == pytest.approx(2)
    assert [payback_years(1000, 100, 0.1), payback_years(1000, 0), payback_years(-5, -1)] == [inf] * 3
    assert payback_years(-5, 1) == 0


# Jing et al.'s Table 6: boiler and chiller in kW, four yearly costs, annualised capital, and their printed sum.
@pytest.mark.parametrize(
    ("boiler_kw", "chiller_kw", "costs", "capital", "opex"),
    [
        (2000, 1500, (129_771, 486_980, 94_790, 5931), 44_168, 717_473),
        (1500, 1500, (163_915, 457_840, 88_173, 6249), 40_770, 716_176),
        (2500, 900, (253_914, 549_811, 58_469, 4718), 35_334, 866_913),
        (1800, 950, (288_835, 514_939, 67_966, 5410), 31_597, 877_150),
        (900, 1800, (85_029, 480_497, 131_008, 8165), 42_809, 704_699),
        (900, 1800, (95_077, 432_441, 124_437, 8320), 42_809, 660_275),
    ],
)
def test_jings_baselines(boiler_kw, chiller_kw, costs, capital, opex):
    heating, electricity, cooling, upkeep = (cost / 8760 for cost in costs)  # steady loads that run up each bill
    devices = {
        "grid": grid(1),
        "load": demand(electricity),
        "heat": demand(heating / 0.05, "heat"),
        "cold": demand(4 * cooling, "cooling"),
        "boiler": boiler(capacity_kw=boiler_kw, capital_cost_per_kw=50, upkeep_per_kwh=upkeep * 0.05 / heating),
        "chiller": {"kind": "electric_chiller", "cop": 4, "capacity_kw": chiller_kw, "capital_cost_per_kw": 150},
    }
    found = indicators(run(1, devices, economics={"interest_rate": 0.06, "project_years": 10}))
    assert found["annuity"] == pytest.approx(capital, rel=5e-4)
    assert found["annual_operating_cost"] == pytest.approx(opex, abs=1.001)


def test_jings_carbon_savings_match_table_7_but_for_two():
    baselines = [4490, 4550, 5185, 5008, 4882, 4729]
    emitted = [3124, 1559, 1924, 2520, 1532, 1775]  # Shanghai
    emitted += [2767, 1941, 2193, 3030, 1714, 1943]  # Beijing
    emitted += [3001, 1564, 2025, 2041, 1441, 1590]  # Xiamen
    printed = [33, 65, 57, 45, 66, 61, 46, 64, 58, 39, 66, 61, 39, 68, 59, 57, 69, 66]
    found = [100 * saving(baselines[n // 3], tonnes) for n, tonnes in enumerate(emitted)]
    assert {n: round(ces, 1) for n, ces in enumerate(found) if abs(ces - printed[n]) > 0.7} == {0: 30.4, 7: 62.6}


# Li et al.'s Tables 6, 8 and 10. The totals hold no maintenance.
@pytest.mark.parametrize(
    ("total", "capital", "operation"),
    [
        (4.0683e5, 3.6766e5, 3.9171e4),
        (9.6424e5, 4.7911e5, 4.8513e5),
        (1.2729e6, 5.3004e5, 7.4290e5),
        (7.8660e5, 5.3978e5, 2.4682e5),
        (4.0172e5, 3.8183e5, 1.9887e4),
        (3.9060e5, 3.7248e5, 1.8123e4),
        (4.5288e5, 4.2616e5, 2.6729e4),
    ],
)
def test_lis_totals(total, capital, operation):
    plant = pv(0, 1, capital_cost_per_kw=capital / 0.080243, lifetime_years=20)
    result = run(1, {"pv": plant, "grid": grid(1), "load": demand(operation / 8760)}, economics={"interest_rate": 0.05})
    assert indicators(result)["annual_cost"] == pytest.approx(total, abs=50)


# Das and Al-Abdeli's Tables 3 and 4. Energies are in kWh; RP, RWHP, the heat share and the efficiency are in per cent.
@pytest.mark.parametrize(
    ("heat_kwh", "lpsp", "pv_kwh", "rp", "power_kwh", "rwhp", "unmet_kwh", "fuel_kwh", "heat_share", "efficiency"),
    [
        (40_058, 0, 62_573, 60, 25_724, 76, 0, 69_139, 49, 66),
        (40_058, 0.0111, 59_111, 57, 33_453, 35, 1165, 90_824, 29, 50),
        (40_058, 0, 62_060, 59, 27_602, 77, 0, 74_203, 53, None),
        (40_058, 0.0077, 62_444, 60, 32_265, 35, 802, 87_588, 28, None),
        (40_058, 0.0009, 61_355, 59, 27_398, 78, 99, 110_090, 53, 44),
        (40_058, 0.0085, 61_483, 59, 33_105, 37, 885, 132_130, 30, 34),
        (40_058, 0.0096, 50_007, 48, 35_318, 72, 1008, 142_630, 63, None),
        (40_058, 0.0079, 62_380, 60, 33_393, 37, 826, 133_280, 31, None),
        (64_462, 0.0530, 55_392, 53, 24_981, 97, 5542, 67_612, 37, None),
        (75_205, 0.0957, 63_406, 60, 18_694, 115, 10_070, 50_707, 29, 79),
        (64_462, 0.0414, 62_765, 60, 22_670, 99, 4327, 90_277, 35, None),
        (75_205, 0.0993, 63_727, 61, 18_956, 115, 10_453, 75_932, 29, 54),
    ],
)
def test_das_columns(heat_kwh, lpsp, pv_kwh, rp, power_kwh, rwhp, unmet_kwh, fuel_kwh, heat_share, efficiency):
    demand_kwh = 105_251 if heat_kwh == 75_205 else 104_520
    found = chp_indicators(power_kwh, power_kwh * rwhp / 100, fuel_kwh, heat_kwh)
    assert 100 * found["recovered_heat_share"] == pytest.approx(heat_share, abs=1)
    assert efficiency is None or 100 * found["chp_efficiency"] == pytest.approx(efficiency, abs=0.6)
    assert 100 * ratio(pv_kwh, demand_kwh) == pytest.approx(rp, abs=0.7)
    assert ratio(unmet_kwh, demand_kwh) == pytest.approx(lpsp, abs=1e-4)


def test_das_cost_of_energy_from_a_run():
    """Their turbine under FEL/FTL at 60:40, as one hour at the season's means. They find 0.19 to 0.20 $/kWh."""
    hours, pv_kw = 8760 / 4, 0.135 * 967

    def priced(key, price, upkeep, years):
        return {f"capital_cost_per_{key}": price, "upkeep_share_per_year": upkeep / price, "lifetime_years": years}

    turbine = {"capacity_kw": 30, "efficiency": 27_398 / 110_090, **priced("kw", 75_300 / 30, 1880 / 30, 10)}
    devices = {
        "load": demand(104_520 / hours),
        "pv": pv((104_520 - 27_398) / hours / pv_kw, pv_kw, **priced("kw", 310 / 0.135, 0, 25)),
        "converters": pv(0, pv_kw, **priced("kw", 800 + 450, 20 + 11, 15)),
        "battery": store(capacity_kwh=32 * 2.4, **priced("kwh", 419 / 2.4, 11 / 2.4, 10)),
        "turbine": engine(**turbine),
        "heater": {"kind": "electric_heater", "capacity_kw": 1, "efficiency": 1, **priced("kw", 1160, 28, 5)},
    }
    result = run(1, devices, economics={"interest_rate": 0.1}, fuels={"gas": {"price_per_kwh": 3.3 * 0.0036}})
    assert 0.19 <= indicators(result)["lcoe"] <= 0.20


# Yuan et al.'s Table 6 as efficiency, cost and CO2, and the gains that their text states.
@pytest.mark.parametrize(
    ("case", "baseline", "gains", "within"),
    [
        ((80.28, 7.19, 196.46), (68.53, 11.82, 415.41), (11.75, 39.17, 52.71), 0.02),
        ((69.54, 11.87, 293.87), (63.33, 16.88, 516.93), (6.21, 29.68, 43.15), 0.02),
        ((90.05, 5.65, 189.76), (68.53, 11.82, 415.41), (21.52, 52.20, 54.32), 0.02),
        ((86.88, 7.56, 285.22), (63.33, 16.88, 516.93), (23.55, 55.21, 44.82), 0.02),
        ((80.28, 7.19, 196.46), (65.20, 10.41, 220.35), (15.08, 30.93, 10.84), 0.06),
        ((69.54, 11.87, 293.87), (59.98, 15.27, 315.92), (9.56, 22.22, 6.98), 0.06),
    ],
)
def test_yuans_comparisons(case, baseline, gains, within):
    savings = [100 * saving(before, after) for before, after in zip(baseline[1:], case[1:], strict=True)]
    assert [case[0] - baseline[0], *savings] == pytest.approx(gains, abs=within)


def test_on_site_shares_weigh_electricity_as_a_half():
    used, made = {"electricity": 60, "heat": 30, "cooling": 10}, {"electricity": 80, "heat": 60, "cooling": 10}
    found = on_site_indicators(used, made, {"electricity": 100, "heat": 30, "cooling": 20})
    assert found == pytest.approx({"oef": 0.675, "oem": 0.75, "oep": 0.7125})


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_every_indicator_of_a_live_and_a_saved_run(step, tmp_path):
    loads = {"load": demand(20), "heat": demand(4, "heat"), "grid": grid(0.3, co2_kg_per_kwh=0.5)}
    plant = {
        "pv": pv(0.5, capital_cost_per_kw=1000, lifetime_years=20, life_cycle_co2_kg_per_kwh=0.05),
        "chp": engine(capacity_kw=10, heat_to_power=1, capital_cost_per_kw=2000, lifetime_years=10),
    }
    baseline, result = run(2, loads | {"boiler": boiler()}, step=step), run(2, loads | plant, step=step)
    # Each hour: 5 kWh of PV, 10 from 25 of gas with 4 of its 10 of heat used, and 5 from the grid.
    operating, before = 8760 * (25 * 0.04 + 5 * 0.3), 8760 * (20 * 0.3 + 5 * 0.04)
    expected = {
        "capital_cost": 30_000,
        "annual_operating_cost": operating,
        "annuity": 2500,
        "annual_cost": operating + 2500,
        "lcoe": (operating + 2500) / (24 * 8760),
        "net_present_cost": 20 * (operating + 2500),
        "annual_co2_kg": 8760 * 7.5,
        "annual_life_cycle_co2_kg": 8760 * 7.75,
        "lpsp": 0,
        "chp_efficiency": 14 / 25,
        "recovered_heat_to_power": 0.4,
        "recovered_heat_share": 1,
        "renewable_share": 5 / 24,
        "renewable_penetration": 5 / 24,
        "oef": (0.75 + 1) / 2,
        "oem": (1 + 0.4) / 2,
        "oep": (0.875 + 0.7) / 2,
        "opexs": 1 - operating / before,
        "ces": 1 - 7.5 / 11,
        "payback_years": 30_000 / (before - operating),
        "discounted_payback_years": 30_000 / (before - operating),
    }
    assert indicators(result, baseline) == pytest.approx(expected)
    assert indicators(hg.open_run(result.save(tmp_path / "run")), baseline) == pytest.approx(expected)


def test_power_for_heat_pumps_export_and_curtailment_is_not_matched():
    devices = {"pv": pv(1), "load": demand(4), "heat": demand(3, "heat"), "pump": heat_pump()}
    found = indicators(run(1, devices | {"grid": grid(export_price=0.1, export_limit_kw=2)}))
    assert [found["oem"], found["oef"], found["renewable_penetration"]] == pytest.approx([(0.4 + 1) / 2, 1, 10 / 7])


def on_site(load_kw, pv_kw, battery_kw, **battery):
    devices = {"load": demand(load_kw), "pv": pv([kw / 10 for kw in pv_kw]), "battery": store(**battery)}
    found = indicators(run(len(pv_kw), devices | {"grid": grid(export_price=0.1)}, [Script(battery=battery_kw)]))
    return pytest.approx([found["oef"], found["oem"]])


def test_a_battery_that_trades_with_the_grid_changes_neither_on_site_share():
    assert on_site(1, [1, 1], [-5, 5]) == [1, 1]
    assert on_site(2, [1, 1], [-5, 5]) == [0.5, 1]


def test_stored_power_is_on_site_only_if_it_was_made_there():
    assert on_site([0, 4], [4, 0], [-4, 4]) == [1, 1]
    assert on_site([0, 4], [1, 0], [-4, 4]) == [0.25, 1]
    assert on_site([0, 0, 0, 4], [4, 0, 0, 0], [-4, 4, -4, 4]) == [0, 0]  # it was sold, and other power bought
    assert on_site([0, 4], [4, 0], [-4, 2.88], charge_efficiency=0.9, discharge_efficiency=0.8) == [0.72, 0.72]


def test_a_first_fill_is_on_site_as_far_as_the_site_makes_it_good():
    assert on_site([4, 0], [0, 1], [4, -1], initial_soc=0.5) == [0.25, 1]
    assert on_site([4, 0], [0, 4], [0, -4]) == [0, 0]


def test_power_that_a_neighbour_uses_is_used_on_site():
    groups = {"sunny": {"count": 1, "devices": {"pv": pv([0.4, 0])}}, "dark": {"count": 2, "devices": {"l": demand(1)}}}
    found = indicators(run(2, {"grid": grid(export_price=0.1)}, households=groups))
    assert [found["oef"], found["oem"]] == pytest.approx([0.5, 0.5])


def test_a_demand_charge_is_paid_twelve_times_a_year_and_cars_count_as_demand():
    found = indicators(run(2, {"car": car((0, 2, 8)), "grid": grid(0.1, demand_charge_per_kw_month=5)}))
    assert found["annual_cost"] == pytest.approx(8760 * 0.4 + 12 * 5 * 4)
    assert found["lcoe"] == pytest.approx(found["annual_cost"] / (8760 * 4))


def test_each_home_has_its_own_size_price_and_life(tmp_path):
    (tmp_path / "homes.csv").write_text("has,kw,price,life\n1,2,1000,10\n1,4,500,20\n0,9,900,5\n")
    own = {"share": "has", "capacity_kw": "kw", "capital_cost_per_kw": "price", "lifetime_years": "life"}
    homes = {"table": "homes.csv", "devices": {"pv": pv(0) | {key: {"column": name} for key, name in own.items()}}}
    found = indicators(run(1, {"grid": grid()}, households={"homes": homes}, folder=tmp_path))
    assert (found["capital_cost"], found["annuity"]) == pytest.approx((4000, 300))


def test_what_has_no_meaning_is_none():
    result = run(1, {"pv": pv(0, capital_cost_per_kw=100)})
    found = indicators(result, result)
    assert {found[key] for key in ("annual_cost", "lcoe", "chp_efficiency", "oep", "opexs", "ces")} == {None}
    assert "pv has a price but no lifetime_years" in result.summary["warnings"][0]


def test_a_price_needs_a_size_to_go_with():
    assert "pv.capital_cost_per_kwh: a pv stores nothing" in refusal(site, 1, {"pv": pv(0, capital_cost_per_kwh=1)})
    assert "give an import_limit_kw" in refusal(site, 1, {"grid": grid(capital_cost_per_kw=1)})
