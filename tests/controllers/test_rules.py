"""The rules on mixes of devices."""

import pytest

from helpers import GAS, boiler, column, demand, engine, grid, heat_pump, islanding, pv, run, store

ABSORBER = {"kind": "absorption_chiller", "capacity_kw": 100, "cop": 0.7}
CHILLER = {"kind": "electric_chiller", "capacity_kw": 100, "cop": 4}


def rule(kind):
    return [{"kind": kind}]


def test_fel_follows_the_load_net_of_pv_and_stores_come_before_the_grid():
    devices = {"load": demand([4, 14, 30]), "pv": pv([1, 0.4, 0]), "engine": engine(capacity_kw=20), "grid": grid()}
    result = run(3, {**devices, "battery": store()}, rule("fel"))
    assert column(result, "engine.electricity_kw") == [0, 10, 20]
    assert column(result, "battery.electricity_kw") == [-5, 0, 5]
    assert column(result, "grid.electricity_kw") == [0, 0, 5]


@pytest.mark.parametrize("ratio", [1, 3])
def test_fel_counts_the_power_that_the_heat_pump_needs(ratio):
    # P = 10 + (60 - P) / cop
    devices = {"load": demand(10), "heating": demand(60, "heat"), "chp": engine(heat_to_power=1), "grid": grid()}
    result = run(1, {**devices, "pump": heat_pump(cop=ratio)}, rule("fel"))
    assert column(result, "chp.electricity_kw") == [(10 * ratio + 60) / (ratio + 1)]
    assert result.summary["import_kwh"] == pytest.approx(0, abs=1e-6)


def test_fcl_runs_for_the_absorption_chiller_and_leaves_the_heat_load_to_the_boiler():
    loads = {"cooling": demand(35, "cooling"), "heating": demand(20, "heat"), "grid": grid(export_price=0.05)}
    plant = {"chp": engine(heat_to_power=1.25), "absorber": ABSORBER, "chiller": CHILLER, "boiler": boiler()}
    result = run(1, loads | plant, rule("fcl"))
    assert result.flows.iloc[0][
        ["chp.electricity_kw", "chiller.cooling_kw", "boiler.heat_kw"]
    ].tolist() == pytest.approx([40, 0, 20])


@pytest.mark.parametrize(("backup", "power_kw", "spilled_kwh"), [({"boiler": boiler()}, 40, 0), ({}, 80, 40)])
def test_ftl_without_export_spills_power_only_if_nothing_else_can_heat(backup, power_kw, spilled_kwh):
    devices = {"load": demand(40), "heating": demand(100, "heat"), "chp": engine(heat_to_power=1.25), "grid": grid()}
    result = run(1, devices | backup, rule("ftl"))
    assert column(result, "chp.electricity_kw") == [power_kw]
    assert (result.summary["spilled_kwh"]["electricity"], result.summary["lpsp"]) == pytest.approx((spilled_kwh, 0))


@pytest.mark.parametrize("kind", ["fel", "ftl", "fcl", "fel_ftl"])
def test_under_its_minimum_load_an_engine_starts_only_when_islanded(kind):
    devices = {"load": demand(10), "engine": engine(min_load=0.3), "grid": grid()}
    result = run(2, devices, rule(kind), [islanding(1, 1)])
    assert column(result, "engine.electricity_kw") == [0, 30]
    assert result.summary["lpsp"] == 0


def test_the_cheaper_engine_goes_first_and_a_small_need_passes_to_one_that_fits():
    devices = {
        "load": demand([120, 20]),
        "dear": engine(efficiency=0.3),
        "thrifty": engine(min_load=0.5),
        "grid": grid(),
    }
    result = run(2, devices)
    assert (column(result, "thrifty.electricity_kw"), column(result, "dear.electricity_kw")) == ([100, 0], [20, 20])


def test_the_boiler_stands_in_for_a_heat_pump_that_has_too_little_power():
    devices = {"heating": demand(9, "heat"), "pump": heat_pump(), "boiler": boiler()}
    result = run(3, {**devices, "grid": grid(import_limit_kw=[9, 1, 9])}, events=[islanding(2, 1)])
    assert column(result, "boiler.heat_kw") == [0, 6, 9]


def test_spare_heat_is_stored_and_used_before_the_boiler():
    devices = {"load": demand([8, 0]), "heating": demand([4, 6], "heat"), "chp": engine(heat_to_power=1)}
    result = run(2, {**devices, "tank": store("heat_store"), "boiler": boiler()})
    assert (column(result, "tank.heat_kw"), column(result, "boiler.heat_kw")) == ([-4, 4], [0, 2])


def test_surplus_pv_goes_round_through_hydrogen():
    plant = {
        "maker": {"kind": "electrolyser", "capacity_kw": 20, "efficiency": 0.5},
        "cell": engine(kind="fuel_cell", fuel="hydrogen", efficiency=0.5),
        "tank": store("hydrogen_tank"),
    }
    result = run(2, {"load": demand([2, 3]), "pv": pv([1, 0]), **plant})
    assert column(result, "tank.hydrogen_kw") == [-4, 4]
    assert result.summary["unserved_kwh"]["electricity"] == pytest.approx(1)


def test_a_reason_gives_the_branch_and_its_numbers():
    result = run(2, {"load": demand([40, 10]), "engine": engine(min_load=0.3), "grid": grid()})
    first, second = result.decisions["reason"]
    assert "electric load: 40 kW" in first
    assert "10 kW, is under its minimum load" in second


def test_a_tank_s_reserve_is_refilled_and_used_only_when_the_heat_pump_is_too_small():
    devices = {"taps": demand([1, 7, 0, 0], "heat"), "pump": heat_pump(capacity_kw=4), "tank": store("heat_store")}
    result = run(4, {**devices, "grid": grid()}, [{"kind": "fel", "reserve_kwh": {"tank": 6}}])
    assert column(result, "tank.heat_kw") == [-3, 3, -4, -2]


def test_a_battery_s_reserve_is_bought_kept_and_then_used_while_islanded():
    devices = {"load": demand(2), "grid": grid(), "backup": store(), "other": store(initial_soc=0.1)}
    result = run(3, devices, [{"kind": "fel", "reserve_kwh": {"backup": 4}}], [islanding(2, 1)])
    assert (column(result, "backup.electricity_kw"), column(result, "other.electricity_kw")) == ([-4, 0, 2], [1, 0, 0])


@pytest.mark.parametrize(("carbon_price", "first"), [(0, "oil"), (0.2, "gas")])
def test_the_cheaper_burner_is_judged_with_its_carbon(carbon_price, first):
    # At 0.2 a kg, oil costs 0.03 + 0.06 a kWh and gas 0.04 + 0.04.
    fuels = {"oil": {"price_per_kwh": 0.03, "co2_kg_per_kwh": 0.3}, **GAS}
    devices = {"heating": demand(5, "heat"), "oil": boiler(fuel="oil"), "gas": boiler()}
    assert column(run(1, devices, fuels=fuels, carbon_price_per_kg=carbon_price), f"{first}.heat_kw") == [5]
