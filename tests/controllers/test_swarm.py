"""The swarm controllers, against arithmetic and exhaustive search."""

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.controllers.swarm.controller import Swarm
from hearthgrid.controllers.swarm.grey import grey_grades
from helpers import (
    Script,
    boiler,
    car,
    column,
    demand,
    engine,
    grid,
    heat_pump,
    islanding,
    pv,
    refusal,
    run,
    site,
    store,
)
from random_systems import random_keys

GOALS = (True, False, False)
KINDS = ("mopso_gra", "mopso")
ONLY_COST = {"efficiency": 0, "co2": 0}


def swarm(kind="mopso_gra", **keys):
    return {"kind": kind, "particles": 60, "iterations": 15, **keys}


def controller_of(simulation):
    return simulation.state.stacks[""].entries[-1].controller


def test_grey_grades_of_a_worked_table():
    table = [(0.9, 6, 200), (0.8, 5, 220), (0.6, 10, 300), (0.7, 8, 190)]
    assert grey_grades(table, GOALS) == pytest.approx([0.85348, 0.74902, 0.33333, 0.62771], abs=1e-5)


def test_grey_grades_with_weights_and_a_constant_column():
    # The worst in a column gets 0.5 / 1.5, and a constant column gives everyone 1.
    grades = grey_grades([(1, 1, 7), (0, 0, 7)], GOALS, weights=(2, 1, 1))
    assert grades == pytest.approx([(2 + 1 / 3 + 1) / 4, (2 / 3 + 1 + 1) / 4])


def small_hour(price, export_price, islanded):
    """0.6 kW of electricity and 1.2 kW of heat, from a fuel cell, a battery, a heat pump and perhaps the grid."""
    devices = {
        "load": demand(0.6),
        "heat": demand(1.2, "heat"),
        "grid": grid(price, export_price=export_price, co2_kg_per_kwh=0.25),
        "cell": engine(capacity_kw=0.8, min_load=0.25, efficiency=0.55, heat_to_power=0.6),
        "pump": heat_pump(capacity_kw=2),
        "battery": store(charge_kw=0.2, discharge_kw=0.2, initial_soc=0.5, upkeep_per_kwh=0.1),
    }
    return devices, [islanding(0, 1)] * islanded


def criteria(cell, pump, battery, price, export_price):
    """Yuan's Eqs 22, 23 and 35 for that hour, and the import."""
    net = 0.6 + pump / 3 - cell - battery
    bought, sold, fuel = np.maximum(net, 0), np.maximum(-net, 0), cell / 0.55
    efficiency = (0.6 + pump / 3 + sold + (1.2 - pump)) / np.maximum(fuel + bought / 0.383, 1e-9)
    cost = 0.04 * fuel + price * bought - (export_price or 0) * sold + 0.1 * np.maximum(battery, 0)
    return np.stack([efficiency, cost, 0.2 * fuel + 0.25 * bought], axis=-1), net


def every_dispatch(price, export_price, islanded):
    axes = np.append(0, np.linspace(0.2, 0.8, 121)), np.linspace(0, 1, 21), np.linspace(-0.2, 0.2, 41)
    cell, bypassed, battery = (each.ravel() for each in np.meshgrid(*axes))
    pump = 1.2 - 0.6 * cell * (1 - bypassed)
    # Each is also tried with the battery making up the balance exactly.
    cell, pump, battery = np.tile(cell, 2), np.tile(pump, 2), np.append(battery, 0.6 + pump / 3 - cell)
    table, net = criteria(cell, pump, battery, price, export_price)
    allowed = np.abs(net) < 1e-9 if islanded else (net > -1e-9) | (export_price is not None)
    return table[allowed & (np.abs(battery) < 0.2 + 1e-9)]


@pytest.mark.parametrize("hour", [(0.174, None, False), (0.04, 0.03, False), (0.174, None, True)])
def test_it_comes_within_one_percent_of_the_best_grade(hour):
    (devices, events), chosen = small_hour(*hour), []
    for seed in range(100):
        simulation = hg.Simulation(site(1, devices, [{"kind": "mopso_gra"}], events, seed=seed))
        simulation.step()
        flows = {name: each.flows_kw for name, each in simulation.state.last[""].mail.deliveries.items()}
        point = flows["cell"]["electricity"], flows["pump"]["heat"], flows["battery"]["electricity"]
        assert (flows["load"]["electricity"], flows["heat"]["heat"]) == pytest.approx((-0.6, -1.2))
        chosen.append(criteria(*point, *hour[:2])[0][0])
    grades = grey_grades(np.concatenate([chosen, every_dispatch(*hour)]), GOALS)
    assert np.median(grades[100:]) < 0.9 * grades.max()  # so that luck would not pass
    assert np.sum(grades[:100] >= 0.99 * grades.max()) >= 95


def test_the_baseline_chooses_a_dispatch_that_none_dominates():
    hour = (0.05, 0.03, False)
    flows = run(1, small_hour(*hour)[0], [{"kind": "mopso"}]).flows.iloc[0]
    chosen, _ = criteria(*flows[["cell.electricity_kw", "pump.heat_kw", "battery.electricity_kw"]], *hour[:2])
    table = every_dispatch(*hour)
    gains = (table - chosen) * (1, -1, -1) / np.ptp(table, axis=0)
    assert gains.min(axis=1).max() < 0.005


@pytest.mark.parametrize("kind", KINDS)
def test_weights_decide_between_cheap_and_clean(kind):
    # The engine's power costs 0.10 and emits 0.5 kg; the grid's costs 0.20 and emits 0.1 kg.
    devices = {"load": demand(50), "grid": grid(co2_kg_per_kwh=0.1), "engine": engine()}
    assert column(run(1, devices, [swarm(kind, weights=ONLY_COST)]), "engine.electricity_kw") == [50]
    clean = swarm(kind, weights={"efficiency": 0, "cost": 0})
    assert column(run(1, devices, [clean]), "engine.electricity_kw") == [0]


@pytest.mark.parametrize("kind", KINDS)
def test_islanded_it_serves_load_before_any_criterion(kind):
    devices = {
        "load": demand([30, 130]),
        "heat": demand(20, "heat"),
        "engine": engine(min_load=0.2),
        "boiler": boiler(),
    }
    result = run(2, devices, [swarm(kind)])
    assert column(result, "engine.electricity_kw") == [30, 100]
    assert result.summary["unserved_kwh"] == pytest.approx({"electricity": 30, "heat": 0, "cooling": 0, "hydrogen": 0})


def test_only_a_look_ahead_values_a_battery():
    devices = {"load": demand(5), "grid": grid([0.1, 0.1, 0.4, 0.4]), "battery": store()}
    costs = [
        run(4, devices, [swarm(weights=ONLY_COST, horizon=each)]).summary["operating_cost"] for each in ("1h", "4h")
    ]
    assert costs == pytest.approx([5 * (0.1 + 0.1 + 0.4 + 0.4), 20 * 0.1], rel=0.01)


def test_the_look_ahead_sees_an_announced_islanding_and_a_car():
    devices = {"grid": grid(), "battery": store(charge_efficiency=0.9), "car": car((2, 4, 8))}
    for announced, shortfall_kwh in ((True, 0), (False, 8)):
        result = run(4, devices, [swarm(horizon="4h")], [islanding(2, 2, announced=announced)])
        assert result.summary["ev_shortfall_kwh"] == pytest.approx(shortfall_kwh, abs=1e-5)


def test_it_takes_earlier_set_points_as_given():
    devices = {"load": demand(50), "grid": grid(), "engine": engine(), "battery": store()}
    controllers = [{"kind": Script(battery=[-5]), "devices": ["battery"]}, swarm(weights=ONLY_COST)]
    assert column(run(1, devices, controllers), "engine.electricity_kw") == [55]


@pytest.mark.parametrize("kind", KINDS)
def test_each_home_of_a_group_has_its_own_swarm(kind):
    own = {"load": demand({"uniform": [10, 90]}), "engine": engine(share=0.5)}
    homes = {"count": 6, "devices": own, "controllers": [swarm(kind, weights=ONLY_COST)]}
    table = run(1, {"grid": grid()}, households={"homes": homes}).homes
    expected_kwh = table["demand_kwh.electricity"] * (table["engine.capacity_kw"] == 0)
    assert table["import_kwh"].tolist() == pytest.approx(expected_kwh.tolist(), abs=0.5)
    assert table["export_kwh"].max() < 0.5


def test_it_sees_a_part_load_curve_in_a_group_and_ahead():
    # Das's engine is 33.8 % efficient at 10 kW and 37.0 % at 30 kW, so its power costs 0.118 and 0.108.
    unit = {"kind": "chp", "fuel": "gas", "capacity_kw": 30, "model": "das_engine"}
    own = {"load": demand([10, 30]), "engine": unit}
    homes = {"count": 2, "devices": own, "controllers": [swarm(weights=ONLY_COST, horizon="2h")]}
    result = run(2, {"grid": grid(0.112)}, households={"homes": homes})
    assert column(result, "homes.engine.electricity_kw") == [0, 60]


def test_a_fork_agrees_and_another_seed_does_not():
    devices = {"load": demand(5), "pv": pv([0, 0.9, 0.7, 0]), "grid": grid([0.1, 0.2, 0.4, 0.3], export_price=0.05)}
    devices["battery"] = store(charge_efficiency=0.9)
    first, other = (hg.Simulation(site(4, devices, [swarm(horizon="4h")], seed=seed)) for seed in (0, 1))
    first.step()
    forked = first.fork().finish().decisions
    pd.testing.assert_frame_equal(forked, first.finish().decisions, check_exact=True)
    assert not forked.equals(other.finish().decisions)


def test_a_decision_is_recorded_and_explained(monkeypatch):
    lines, decide = [], Swarm.decide

    def explaining(self, seen):
        points = decide(self, seen)
        lines.extend(self.explain(seen, "engine", 0))
        return points

    monkeypatch.setattr(Swarm, "decide", explaining)
    devices = {"load": demand(50), "grid": grid(co2_kg_per_kwh=0.6), "engine": engine()}
    simulation = hg.Simulation(site(1, devices, [swarm()]))
    # The engine beats the grid on all three: 50 kW from 125 kW of gas at 0.04 and 0.2 kg a kWh.
    words = "efficiency 40 %, cost 5 an hour, CO2 25 kg an hour"
    assert simulation.finish().decisions["reason"][0] == f"grade 1, reached in iteration 0: {words}"
    assert f"Chosen: engine 50 kW: grade 1, {words}." in lines
    assert sum(line.startswith("Runner-up") for line in lines) == 3
    table = controller_of(simulation).table(simulation.timeline)
    assert table["place"].tolist() == [0, 1, 2, 3]
    assert (np.diff(table["engine.power_kw"]) < -10).all()
    assert table["cost_per_hour"].tolist() == pytest.approx((10 - 0.1 * table["engine.power_kw"]).tolist())
    assert table["convergence"][0] == pytest.approx(np.ones(16))


@pytest.mark.parametrize("seed", range(8))
def test_any_system_balances_and_gets_what_was_planned(seed):
    keys = random_keys(seed, "rule", homes=seed % 4 == 3)
    controller = swarm(KINDS[seed % 2], particles=10, iterations=2, horizon="2h" if seed % 3 else None)
    for each in (keys, *keys["households"].values()):
        each["controllers"] = [controller]
    keys["events"] = [event | {"announced": True} for event in keys["events"]]
    result = hg.run(hg.Scenario(**keys))
    assert result.summary["balance_error_kwh"] < 1e-6
    if not keys["households"]:
        sent = result.decisions.dropna()
        assert sent["delivered_kw"].tolist() == pytest.approx(sent["commanded_kw"].tolist(), abs=1e-5)


def test_weights_that_are_all_zero_are_refused():
    message = refusal(site, 1, {"grid": grid()}, [swarm(weights={**ONLY_COST, "cost": 0})])
    assert "controllers.0.weights: every weight is 0" in message
