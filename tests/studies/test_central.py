"""The optimum of a scenario with households: one program over all homes and the top-level plant."""

import numpy as np
import pytest
from scipy.optimize import linprog

import hearthgrid as hg
from hearthgrid.studies.central.run import central_optimum
from hearthgrid.studies.comparison import compare_controllers
from hearthgrid.studies.running.runner import Runner
from helpers import Script, at, boiler, car, demand, engine, grid, heat_pump, islanding, outage, pv, site, store
from random_systems import random_keys


def town(hours, top, devices, count=2, events=(), **group):
    return site(hours, top, events=events, households={"homes": {"count": count, "devices": devices, **group}})


def best(scenario):
    found = central_optimum(scenario, mip_gap=1e-7)
    assert found.result.summary["operating_cost"] == pytest.approx(found.planned["operating_cost"], abs=1e-6)
    return found.result.summary


def compared(scenario, *controllers):
    found = compare_controllers(scenario, controllers=controllers, runner=Runner(workers=1))
    assert not found.failures
    return found.table.set_index("measure").T, " ".join(found.notes)


def least_cost_by_scipy(prices, loads_kw, suns_kw, stores_kwh, limit_kw, fuse_kw):
    """Each home has a 3 kW battery at 95 % each way, and a 7 kW car that wants 12 kWh at 90 % from hour 4 to 20."""
    homes, hours = loads_kw.shape
    columns = np.arange((4 * homes + 2) * hours).reshape(-1, hours)
    pick, so_far = np.eye(columns.size), np.tril(np.ones((hours, hours)))
    bought, sold = columns[-2:]
    upper, cost = np.full(columns.size, np.inf), np.zeros(columns.size)
    upper[bought], cost[bought], cost[sold] = limit_kw, prices, -0.04
    at_most, equal, drawn = [], [], 0
    for home in range(homes):
        charge, discharge, charger, solar = columns[4 * home : 4 * home + 4]
        upper[charge], upper[discharge], upper[solar] = 3, 3, suns_kw[home]
        upper[charger] = 7 * np.isin(np.arange(hours), range(4, 20))
        stored = so_far @ (0.95 * pick[charge] - pick[discharge] / 0.95)
        own = pick[charge] - pick[discharge] + pick[charger] - pick[solar]
        at_most += [(stored, np.full(hours, stores_kwh[home])), (-stored, np.zeros(hours))]
        at_most.append((own, fuse_kw - loads_kw[home]))
        equal.append((0.9 * pick[charger].sum(axis=0, keepdims=True), [12]))
        drawn = drawn + own
    equal.append((pick[bought] - pick[sold] - drawn, loads_kw.sum(axis=0)))
    tables = [np.concatenate(side) for rows in (at_most, equal) for side in zip(*rows, strict=True)]
    return linprog(cost, *tables, bounds=[(0, most) for most in upper]).fun


@pytest.mark.parametrize(("limit_kw", "fuse_kw"), [(1000, 1000), (9, 1000), (1000, 3), (9, 3)])
def test_it_costs_what_an_independent_program_does(tmp_path, limit_kw, fuse_kw):
    random, hours = np.random.default_rng(1), np.arange(24)
    prices, shape_kw = random.uniform(0.08, 0.4, 24), random.uniform(0.3, 1.5, 24)
    sun = np.maximum(np.sin((hours - 6) * np.pi / 12), 0)
    sizes = random.uniform([0.5, 1, 4], [1.5, 5, 12], (5, 3)).round(2)
    np.savetxt(tmp_path / "homes.csv", sizes, "%g", ",", header="load,pv,battery", comments="")
    bands = "\n".join(f"{at(hour)},{kw}" for hour, kw in zip(hours, shape_kw, strict=True))
    (tmp_path / "load.csv").write_text(f"time,load_kw\n{bands}\n")
    lossy = {"charge_kw": 3, "discharge_kw": 3, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    devices = {
        "load": demand({"file": str(tmp_path / "load.csv"), "scale": {"column": "load"}}),
        "pv": pv(sun, {"column": "pv"}),
        "battery": store(capacity_kwh={"column": "battery"}, **lossy),
        "car": car((4, 20, 12), charger_kw=7, charge_efficiency=0.9),
    }
    meter = {"import_price": prices[::-1], "demand_charge_per_kw_month": 5, "import_limit_kw": fuse_kw}
    top = {"grid": grid(prices, export_price=0.04, import_limit_kw=limit_kw)}
    summary = best(town(24, top, devices, 5, table=str(tmp_path / "homes.csv"), meter=meter))
    least = least_cost_by_scipy(prices, sizes[:, :1] * shape_kw, sizes[:, 1:2] * sun, sizes[:, 2], limit_kw, fuse_kw)
    assert summary["operating_cost"] == pytest.approx(least, rel=1e-6)
    assert summary["ev_shortfall_kwh"] + summary["unserved_kwh"]["electricity"] < 1e-6


def test_a_heat_network_loses_its_share_and_only_some_homes_have_a_heat_pump():
    devices = {"heating": demand(9, "heat"), "pump": heat_pump(share=0.25)}
    summary = best(town(2, {"grid": grid([0.06, 0.3]), "boiler": boiler()}, devices, 4, heat_network={"loss": 0.1}))
    # The pump serves its own home in the cheap hour. All other heat is sent, at 0.05 a kWh.
    assert summary["operating_cost"] == pytest.approx(3 * 0.06 + 7 * 10 * 0.05)


def test_a_room_is_kept_warm_and_heated_ahead_when_that_pays():
    room = {"kind": "room", "heat_loss_w_per_k": 300, "heating_kw": 30, "outdoor_c": 0, "min_c": 20, "initial_c": 20}
    flat, rising = (best(town(2, {"grid": grid(p)}, {"room": room, "pump": heat_pump()})) for p in (0.1, [0.1, 1]))
    assert flat["operating_cost"] == pytest.approx(2 * 2 * 6 / 3 * 0.1)
    assert rising["operating_cost"] < 2 * 6 / 3 * (0.1 + 1) - 0.01  # what the thermostat would cost
    assert rising["cold_degree_hours"] < 1e-6


def test_neighbours_carry_each_other_through_events():
    devices = {"load": demand(1), "battery": store()}
    events = [islanding(1, 1, group="homes"), outage("homes/0/battery", 0, 2), islanding(2.5, 0.5)]
    summary = best(town(3, {"grid": grid([0.2, 0.01, 0.1])}, devices, 3, events))
    # Two batteries store the second hour for three homes, and all store the last half hour just before it.
    assert summary["operating_cost"] == pytest.approx(6 * 0.2 + 3 * 0.1)
    assert summary["unserved_kwh"]["electricity"] < 1e-6


def test_units_in_homes_are_switched_whole():
    devices = {"load": demand([1, 4]), "chp": engine(capacity_kw=10, min_load=0.6, start_cost=0.1)}
    # One unit serves both homes in the second hour. In the first they need less than its least load.
    assert best(town(2, {"grid": grid(0.2)}, devices))["operating_cost"] == pytest.approx(2 * 0.2 + 8 * 0.1 + 0.1)


def test_nothing_flows_both_ways_for_money():
    devices = {"load": demand(1), "battery": store(capacity_kwh=1, charge_efficiency=0.5)}
    summary = best(town(1, {"grid": grid(-0.1, export_price=0.3)}, devices))
    assert summary["operating_cost"] == pytest.approx(2 * (1 + 2) * -0.1)


def test_a_car_that_supplies_only_its_home_does_not_feed_the_neighbours():
    cars = {"count": 1, "devices": {"load": demand([1, 0]), "car": car((0, 2, 0), supplies="home")}}
    cars["devices"]["car"]["discharge_efficiency"] = 1
    others = {"count": 1, "devices": {"load": demand([2, 0])}}
    summary = best(site(2, {"grid": grid([0.5, 0.1])}, households={"cars": cars, "others": others}))
    assert summary["operating_cost"] == pytest.approx(2 * 0.5 + 1 * 0.1)


def test_it_pays_a_demand_charge_and_keeps_a_final_soc_rather_than_shed():
    top = {"grid": grid(0.1, demand_charge_per_kw_month=50)}
    summary = best(town(2, top, {"load": demand([0, 4]), "battery": store(final_soc=0.2)}))
    assert summary["operating_cost"] == pytest.approx(12 * 0.1 + 6 * 50)


def test_cars_that_are_left_short_do_not_look_cheap():
    top = {"grid": grid([0.2, 0.2, 0.1], import_limit_kw=4)}
    table, notes = compared(
        town(3, top, {"car": car((0, 3, 4))}, controllers=[{"kind": "milp"}]), "fel", "uncontrolled"
    )
    # Each home's own plan waits for the cheap hour, in which there is room for one car.
    assert table["operating_cost"].tolist() == pytest.approx([0.4, 1.6, 1.2])
    assert table["loss"].tolist() == pytest.approx([0.4 + 4 * 10 - 1.2, 0.4, 0])
    assert "4 kWh short" in notes


def test_emptier_stores_and_cars_do_not_look_cheap():
    devices = {"load": demand(1), "battery": store(initial_soc=0.2), "car": car((0, 20, 4))}
    scenario = town(2, {"grid": grid([0.1, 0.5])}, devices)
    hoard, spend = Script(battery=[-1, 1], car=[-4, 0]), Script(battery=[1, 1], car=[0, 0])
    table, _ = compared(scenario, {"kind": hoard, "name": "hoard"}, {"kind": spend, "name": "spend"})
    # The hoarders buy 6 kWh more a home, all in the cheap hour, and still have it at the end.
    assert table["operating_cost"].tolist() == pytest.approx([1.2, 0, 0])
    assert table["loss"].tolist() == pytest.approx([0, 0, 0], abs=1e-6)


def test_a_car_left_beyond_reach_of_its_departure_gains_nothing_by_it():
    scenario = town(1, {"grid": grid(0.1)}, {"car": car((0, 2, 8)), "battery": store()})
    table, _ = compared(scenario, Script(car=[0]))
    assert table["stored_energy_cost"].tolist() == pytest.approx([2 * 4 * 0.1, 0])


def test_a_plan_that_the_plant_cannot_follow_says_so():
    devices = {"load": demand([0, 5, 0, 5]), "battery": store(capacity_kwh=5, ageing=True, life_cycles=3)}
    _, notes = compared(town(4, {"grid": grid([0.1, 0.5, 0.1, 0.5])}, devices), "fel")
    assert "planned a cost of 2.00" in notes


def test_a_program_that_is_too_large_is_refused_with_its_size():
    scenario = town(20, {"grid": grid()}, {"load": demand(1)}, 20_000)
    table, notes = compared(scenario, "fel")
    assert table.index.tolist() == ["fel"]
    assert "20,000 homes and 20 steps would have about 1,600," in notes
    assert "Use fewer homes" in notes


def test_with_too_many_choices_to_search_it_is_a_lower_bound_and_says_so():
    devices = {"heating": demand(3, "heat"), "pump": heat_pump(capacity_kw=10, min_load=0.5), "boiler": boiler()}
    table, notes = compared(town(10, {"grid": grid(0.06)}, devices, 7), "milp")
    # The load is under the pump's least, so the boiler must serve it. The bound runs the pump for part of each step.
    assert table["operating_cost"].tolist() == pytest.approx([70 * 3 * 0.05, 70 * 0.06])
    assert "The optimum is a lower bound" in notes


def test_a_bound_counts_a_cold_room_as_a_run_does():
    room = {"kind": "room", "heat_loss_w_per_k": 300, "heating_kw": 30, "outdoor_c": 0, "min_c": 20, "initial_c": 20}
    devices = {"room": room, "load": demand(1), "chp": engine(min_load=0.5)}
    table, notes = compared(town(10, {"grid": grid()}, devices, 70), "fel")
    assert "lower bound" in notes
    assert table["unserved_kwh"]["optimum"] == pytest.approx(table["unserved_kwh"]["fel"], rel=1e-4)


def test_a_scenario_that_changes_as_it_runs_has_none():
    changes = [{"at": at(1), "set": {"devices.grid.import_price": 1}}]
    _, notes = compared(town(2, {"grid": grid()}, {"load": demand(1)}).with_changes({"changes": changes}), "fel")
    assert "There is no optimum here, as one plan cannot cover" in notes


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 13, 16])
def test_the_plant_of_a_random_town_carries_out_the_plan_at_its_cost(seed):
    found = central_optimum(hg.Scenario(**random_keys(seed, "rule", homes=True)), mip_gap=0.05, max_nodes=20)
    assert found.result.summary["operating_cost"] == pytest.approx(found.planned["operating_cost"], abs=1e-4)
