"""The MILP's limits, objectives and rolling horizon."""

from itertools import product

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.controllers.milp import controller, cuts, highs, planner, search, solver
from helpers import Script, boiler, column, demand, engine, grid, heat_pump, islanding, milp, outage, pv, run, store
from random_systems import random_keys


def cost(result):
    return pytest.approx(result.summary["operating_cost"], abs=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_commitment_matches_a_search_of_every_schedule(seed):
    prices = np.random.default_rng(seed).uniform(0.02, 0.25, 8).round(3)

    def schedule_cost(on):
        runs = "".join(map(str, on))
        ups, downs = runs.split("0")[:-1], runs.strip("0").split("1")
        if any(0 < len(up) < 3 for up in ups) or any(0 < len(down) < 2 for down in downs):
            return np.inf
        hourly = [
            20 * p if not o else min(x * 0.1 + (20 - x) * p for x in (8, 20)) + 0.1
            for o, p in zip(on, prices, strict=True)
        ]
        return sum(hourly) + 0.4 * f"0{runs}".count("01")

    unit = engine(capacity_kw=20, min_load=0.4, min_up="3h", min_down="2h", start_cost=0.4, running_cost_per_hour=0.1)
    result = run(8, {"load": demand(20), "grid": grid(prices), "engine": unit}, [milp("8h")])
    assert cost(result) == min(map(schedule_cost, product((0, 1), repeat=8)))


@pytest.mark.parametrize("seed", range(8))
def test_one_way_flows_match_a_search_of_every_direction(seed):
    from scipy.optimize import linprog

    random = np.random.default_rng(seed)
    buy, sell = random.uniform(-0.2, 0.2, 4), random.uniform(-0.05, 0.2, 4)
    best = np.inf
    for charging, importing in product(product((0, 1), repeat=4), repeat=2):
        # One variable a step, the battery's draw; the grid takes it and a load of 1 kW.
        price, gain = np.where(importing, buy, sell), np.tril(np.ones((4, 4))) * np.where(charging, 0.8, 1 / 0.9)
        bounds = [(0, 5) if c else (-1, 0) if i else (-5, -1) for c, i in zip(charging, importing, strict=True)]
        if all(np.array(importing) >= charging):
            found = linprog(price, np.vstack([gain, -gain]), [3] * 4 + [7] * 4, bounds=bounds)
            best = min(best, found.fun + price.sum()) if found.success else best
    battery = store(charge_efficiency=0.8, discharge_efficiency=0.9, initial_soc=0.7)
    assert cost(run(4, {"load": demand(1), "grid": grid(buy, export_price=sell), "battery": battery}, [milp()])) == best


@pytest.mark.parametrize(
    ("objective", "power_kw"), [("cost", 10), ("co2", 0), ({"cost": 1, "co2": 0.2}, 10), ({"cost": 1, "co2": 0.3}, 0)]
)
def test_the_objective_weighs_cost_against_co2(objective, power_kw):
    # The engine saves 0.10 and emits 0.4 kg more for each kWh.
    devices = {"load": demand(10), "grid": grid(co2_kg_per_kwh=0.1), "engine": engine()}
    assert column(run(1, devices, [milp(objective=objective)]), "engine.electricity_kw") == [power_kw]


def test_a_carbon_price_changes_the_plan():
    devices = {"load": demand(10), "grid": grid(co2_kg_per_kwh=0.1), "engine": engine()}
    assert column(run(2, devices, [milp()], carbon_price_per_kg=[0.2, 0.3]), "engine.electricity_kw") == [10, 0]


def test_rivals_take_turns():
    devices = {"load": demand(150), "grid": grid(), "a": engine(excludes=["b"]), "b": engine(capacity_kw=80)}
    assert cost(run(1, devices, [milp()])) == 100 * 0.1 + 50 * 0.2


def test_min_down_carries_into_the_next_window():
    unit = engine(capacity_kw=10, min_load=1, min_down="3h", initial_kw=10)
    result = run(5, {"load": demand(10), "grid": grid([0.01, 1, 1, 1, 1]), "engine": unit}, [milp("1h")])
    assert column(result, "engine.electricity_kw") == [0, 0, 0, 10, 10]


def test_the_peak_that_is_already_paid_for_is_free_until_the_month_ends():
    time = {"start": "2023-01-31 22:00", "step": "1h", "duration": "3h"}
    devices = {
        "load": demand([50, 30, 30]),
        "grid": grid(0.05, demand_charge_per_kw_month=1),
        "engine": engine(capacity_kw=20),
    }
    assert column(run(0, devices, [milp("1h")], time=time), "grid.electricity_kw") == [30, 30, 10]


def test_a_window_across_two_months_pays_both_peaks():
    time = {"start": "2023-01-31 23:00", "step": "1h", "duration": "3h"}
    devices = {"load": demand([0, 4, 8]), "grid": grid(0, demand_charge_per_kw_month=1), "battery": store()}
    assert cost(run(0, devices, [milp()], time=time)) == 6


@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
def test_costs_and_times_are_the_same_at_any_step(step):
    tariff = grid({"time_of_use": {"00:00": 0.05, "01:00": 1.0, "02:00": 0.06}})
    unit = engine(capacity_kw=10, min_load=0.5, min_up="2h", start_cost=1, running_cost_per_hour=0.2)
    result = run(4, {"load": demand(10), "grid": tariff, "engine": unit}, [milp()], step=step)
    assert cost(result) == 1 + 0.4 + 15 * 0.1 + 10 * 0.05 + 15 * 0.06


def test_a_reserve_is_held_and_then_used_in_an_unannounced_outage():
    devices = {"load": demand(2), "grid": grid(), "battery": store(initial_soc=0.6)}
    result = run(6, devices, [milp("2h", reserve_kwh={"battery": 4})], [islanding(3, 2)])
    assert result.states["battery.soc"].iloc[2:].tolist() == pytest.approx([0.4, 0.2, 0, 0.4])
    assert result.summary["lpsp"] == pytest.approx(0, abs=1e-9)


def test_it_saves_stored_energy_for_the_critical_share():
    devices = {"load": demand(4, critical_share=0.5), "battery": store(initial_soc=0.8)}
    assert column(run(4, devices, [milp()]), "load.electricity_kw") == [-2] * 4


def test_an_unannounced_event_inside_a_step_is_not_given_away():
    devices = {"load": demand(2), "grid": grid(), "battery": store(charge_efficiency=0.9)}
    summary = run(2, devices, [milp()], [islanding(0.5, 1)]).summary
    assert summary["unserved_kwh"]["electricity"] == pytest.approx(2)


def test_an_announced_event_inside_a_step_is_planned_for():
    devices = {"load": demand(2), "grid": grid(), "battery": store(charge_efficiency=0.8)}
    result = run(2, devices, [milp()], [islanding(0.5, 1, announced=True)])
    assert cost(result) == (2 + 2.5) * 0.2


@pytest.mark.parametrize("announced", [True, False])
def test_an_outage_ends_a_run_and_min_down_counts_from_it(announced):
    unit = engine(capacity_kw=10, min_load=0.5, min_up="5h", min_down="2h", ramp_per_hour=1)
    devices = {"load": demand(10), "grid": grid(), "engine": unit}
    result = run(5, devices, [milp()], [outage("engine", 2, 1, announced=announced)])
    assert column(result, "engine.electricity_kw") == [10, 10, 0, 0, 10]


def test_a_unit_that_must_run_and_loses_its_input_still_has_a_plan():
    devices = {"heating": demand(60, "heat"), "pump": heat_pump(min_load=0.5, min_up="4h"), "grid": grid()}
    result = run(3, {**devices, "boiler": boiler(efficiency=0.4)}, [milp()], [islanding(1, 2)])
    assert column(result, "boiler.heat_kw") == [0, 60, 60]
    assert not result.summary["warnings"]


def test_a_small_load_is_served_even_at_a_large_spill():
    summary = run(1, {"load": demand(1), "engine": engine(min_load=0.9)}, [milp()]).summary
    assert (summary["lpsp"], summary["spilled_kwh"]["electricity"]) == pytest.approx((0, 89))


def test_it_does_not_spill_to_save_money():
    summary = run(2, {"load": demand(9), "grid": grid([3, -1]), "engine": engine(min_load=0.1)}, [milp()]).summary
    assert (summary["import_kwh"], summary["spilled_kwh"]["electricity"]) == pytest.approx((18, 0))


def test_it_ramps_up_ahead_of_a_load_though_that_spills():
    result = run(3, {"load": demand([0, 0, 60]), "engine": engine(ramp_per_hour=0.2)}, [milp()])
    assert column(result, "engine.electricity_kw") == [20, 40, 60]


def test_final_soc_is_reached_from_windows_too_short_to_see_it():
    devices = {"load": demand(1), "grid": grid(), "battery": store(charge_kw=2, final_soc=0.9)}
    assert column(run(8, devices, [milp("1h")]), "battery.soc") == [0, 0, 0, 0.1, 0.3, 0.5, 0.7, 0.9]


def test_load_comes_before_final_soc():
    summary = run(2, {"load": demand(2), "battery": store(initial_soc=0.5, final_soc=0.5)}, [milp()]).summary
    assert summary["lpsp"] == pytest.approx(0, abs=1e-9)
    assert "battery ends at 10.0%" in summary["warnings"][0]


@pytest.mark.parametrize("export", [{}, {"export_price": 0.05}])
def test_an_early_window_stores_a_surplus_but_buys_nothing_to_hoard(export):
    devices = {"load": demand([0, 0, 4, 0]), "pv": pv([0.4, 0, 0, 0]), "grid": grid(**export), "battery": store()}
    assert cost(run(4, devices, [milp("1h")])) == 0


def test_an_early_window_makes_hydrogen_on_an_island():
    maker = {"kind": "electrolyser", "capacity_kw": 10, "efficiency": 0.5, "running_cost_per_hour": 0.1}
    cell = engine(kind="fuel_cell", fuel="hydrogen", efficiency=0.5)
    devices = {"load": demand([0, 2]), "pv": pv([1, 0]), "maker": maker, "cell": cell, "tank": store("hydrogen_tank")}
    assert run(2, devices, [milp("1h")]).summary["lpsp"] == pytest.approx(0, abs=1e-9)


def test_a_store_that_starts_low_cannot_go_back_under_its_floor():
    devices = {"load": demand([0, 9]), "grid": grid([0.1, 1]), "battery": store(min_soc=0.3, charge_kw=4)}
    assert column(run(2, devices, [milp()]), "battery.electricity_kw") == [-4, 1]


def test_a_leaking_store_at_its_floor_is_left_to_sink():
    battery = store(min_soc=0.5, initial_soc=0.5, loss_per_hour=0.1)
    assert column(run(2, {"grid": grid(), "battery": battery}, [milp()]), "battery.soc") == [0.45, 0.405]


def test_it_takes_an_earlier_set_point_as_given():
    devices = {"load": demand(10), "grid": grid(), "battery": store(), "engine": engine()}
    first = {"kind": Script(battery=[-5, 3]), "devices": ["battery"]}
    assert column(run(2, devices, [first, milp()]), "engine.electricity_kw") == [15, 7]


def test_a_reason_gives_the_marginal_price():
    devices = {"heating": demand(6, "heat"), "pump": heat_pump(), "grid": grid(0.3)}
    assert "heat is worth 0.1 a kWh" in run(1, devices, [milp()]).decisions["reason"].iloc[-1]


def test_a_failed_solve_falls_back_on_the_rule_and_says_so(monkeypatch):
    def fail(*args):
        raise highs.NoSolution("numerical trouble")

    monkeypatch.setattr(controller, "make_plan", fail)
    result = run(2, {"load": demand(10), "grid": grid(0.01), "engine": engine()}, [milp()])
    assert column(result, "engine.electricity_kw") == [10, 10]
    assert "numerical trouble" in result.summary["warnings"][0]


def test_it_runs_after_other_code_has_used_highs_with_more_threads():
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.minimize(other.addVariable())
    assert not run(1, {"load": demand(1), "grid": grid()}, [milp()]).summary["warnings"]
    highspy.Highs.resetGlobalScheduler(True)


def test_a_plan_keeps_a_leaking_store_that_starts_above_its_floor_there():
    battery = store(min_soc=0.5, initial_soc=0.6, loss_per_hour=0.1)
    assert column(run(3, {"grid": grid(), "battery": battery}, [milp()]), "battery.soc") == [0.54, 0.5, 0.5]
    assert column(run(3, {"battery": battery}, [milp()]), "battery.soc") == [0.54, 0.486, 0.4374]


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_load_is_not_shed_to_avoid_a_demand_charge(step):
    load = demand({"time_of_use": {"01:00": 100, "02:00": 40}})
    summary = run(3, {"load": load, "grid": grid(0, demand_charge_per_kw_month=15)}, [milp()], step=step).summary
    assert (summary["lpsp"], summary["operating_cost"]) == pytest.approx((0, 1500))


def island_with_a_store(seed):
    """An engine that is far larger than the load, so that the relaxation is weak and the cuts have work to do."""
    random = np.random.default_rng(seed)
    loads_kw, sun = random.uniform(2, 12, 8).round(1), random.uniform(-1, 1, 8).clip(0).round(2)
    unit = engine(capacity_kw=30, min_load=0.4, min_up="2h", start_cost=0.7, running_cost_per_hour=0.5)
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "loss_per_hour": 0.03 * (seed % 2)}
    battery = store(capacity_kwh=30, charge_kw=25, discharge_kw=25, initial_soc=0.3, **losses)
    dump = {"kind": "dump_load", "capacity_kw": 12}
    return {"load": demand(loads_kw), "pv": pv(sun), "engine": unit, "battery": battery, "dump": dump}


@pytest.mark.parametrize("seed", range(6))
def test_the_cuts_keep_the_best_of_every_schedule(seed, monkeypatch):
    from scipy.optimize import linprog

    devices, best = island_with_a_store(seed), np.inf
    load_kw, sun_kw = devices["load"]["power_kw"], devices["pv"]["availability"] * 10
    keep, steps, one = 1 - devices["battery"]["loss_per_hour"], np.arange(8), np.eye(8)
    # The variables are the engine's output, charge, discharge, and what is curtailed or dumped.
    carried, left_kwh = np.tril(keep ** (steps[:, None] - steps)), 9 * keep ** (steps + 1)
    gained = np.hstack([0 * one, carried * 0.9, carried / -0.8, 0 * one])
    limits = np.vstack([gained, -gained]), np.append(30 - left_kwh, left_kwh)
    for on in product((0, 1), repeat=8):
        if "010" not in (runs := "0" + "".join(map(str, on))):
            bounds = [(12 * o, 30 * o) for o in on] + [(0, 25)] * 16 + [(0, kw + 12) for kw in sun_kw]
            found = linprog([0.1] * 8 + [0] * 24, *limits, np.hstack([one, -one, one, -one]), load_kw - sun_kw, bounds)
            best = min(best, found.fun + 0.5 * sum(on) + 0.7 * runs.count("01")) if found.success else best
    monkeypatch.setattr(search, "FEW_ENTRIES", 0)
    assert cost(run(8, devices, [milp("8h")])) == best


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_the_mip_solver_whose_plan_breaks_no_cut(seed, monkeypatch):
    compared = []

    def solve_both_ways(program, bases, price, gap, nodes):
        own = solver.solve(program, bases, price, 1e-6, nodes)
        if own.method == "search":
            with monkeypatch.context() as patch:
                patch.setattr(solver, "MOST_ENTRIES", 0)
                other = solver.solve(program, bases, price, 1e-6, nodes)
            assert own.objective == pytest.approx(other.objective, rel=1e-4, abs=1e-3)
            window_values = other.values[:, : program.window.fine]
            assert not [cut for family in cuts.families(program) for cut in family.breached(window_values)]
            compared.append(program)
        return own

    monkeypatch.setattr(search, "FEW_ENTRIES", 0)
    monkeypatch.setattr(cuts, "LEAST_BREACH", 1e-3)
    monkeypatch.setattr(planner, "solve", solve_both_ways)
    keys = random_keys(seed, "milp", curved=seed % 3 == 0)
    keys["devices"] |= {"engine": island_with_a_store(seed)["engine"], "load": demand(5)}
    hg.run(hg.Scenario(**keys | {"controllers": [milp("5h")]}))
    assert compared


def test_a_plan_is_found_where_presolve_wrongly_finds_none(monkeypatch):
    monkeypatch.setattr(solver, "MOST_ENTRIES", 0)
    assert "no plan" not in str(hg.run(hg.Scenario(**random_keys(430, "milp"))).summary["warnings"])
