"""What a plan makes of the time beyond its window, and of a plant that leaves it."""

import json
import os
import re
from functools import reduce
from pathlib import Path

import highspy
import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.controllers.milp.coarsen import coarsen
from helpers import at, car, column, demand, engine, grid, islanding, milp, pv, run, site, store
from random_sites import random_site

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "12")))
CASES = Path(__file__).parents[1] / "cases" / "rolling"
DEFAULT = {"kind": "milp"}


def summary_under(controller, keys):
    return hg.run(hg.Scenario(**keys, controllers=[controller])).summary


@pytest.mark.parametrize("seed", SEEDS)
def test_by_default_it_serves_what_the_optimum_serves_and_costs_within_2_per_cent(seed):
    keys = random_site(seed)
    best, own = summary_under(milp("6d", mip_gap=1e-4), keys), summary_under(DEFAULT, keys)
    # Of equal loads, either may be shed, and a room's cold is counted otherwise than it is planned.
    assert own["lpsp"] <= 1.02 * best["lpsp"] + 1e-6
    for key in ("critical_unserved_kwh", "ev_shortfall_kwh"):
        assert own.get(key) == pytest.approx(best.get(key), abs=0.05, rel=0.005), key
    if "final_soc" in keys["devices"]["battery"]:
        assert own["devices"]["battery"]["final_soc"] >= keys["devices"]["battery"]["final_soc"] - 1e-4
    assert own["operating_cost"] <= best["operating_cost"] + 0.02 * abs(best["operating_cost"])


@pytest.mark.parametrize(
    ("keys", "step"),
    [({"horizon": "24h"}, "1h"), ({"horizon": "24h", "replan_every": "24h"}, "1h"), ({"replan_every": "6h"}, "30min")],
    ids=["a day", "day by day", "half hours"],
)
@pytest.mark.parametrize(
    "case",
    [
        "demand-charge-myopia",
        "far-departure-ignores-limit",
        "final-soc-ignores-load",
        "long-outage-spends-early",
        "parked-car-buys-early",
        "wear-freezes-battery",
    ],
)
def test_known_facts_count_under_any_horizon(case, keys, step):
    file = CASES / f"{case}.yaml"
    summary = hg.run(hg.load(file, {"controllers": [DEFAULT | keys], "time.step": step})).summary
    for key, value in json.loads(re.search("# expect: (.*)", file.read_text())[1]).items():
        assert reduce(dict.get, key.split("."), summary) == pytest.approx(value, abs=1e-3), key


@pytest.mark.parametrize("horizon", ["6h", "24h"])
@pytest.mark.parametrize("seed", range(4))
def test_nothing_beyond_a_written_horizon_is_read(seed, horizon):
    def first_two_days(keys):
        simulation = hg.Simulation(hg.Scenario(**keys, controllers=[{"kind": "milp", "horizon": horizon}]))
        simulation.run_to("2023-03-30")
        return simulation.result().flows

    keys, other = random_site(seed), random_site(seed)
    for device in other["devices"].values():
        for key in device.keys() & {"power_kw", "availability", "import_price"}:
            device[key][36:] = device[key][36:][::-1] / 2
        for stay in device.get("sessions", ()):
            stay["energy_kwh"] /= 1 + (stay["arrive"] >= "2023-03-31")
    assert first_two_days(keys).equals(first_two_days(other))


def test_without_a_horizon_it_stores_for_a_dear_day_that_is_three_days_off():
    prices = [0.1] * 6 + [0.2] * 66 + [1.0] * 24
    devices = {"load": demand([0] * 72 + [1] * 24), "grid": grid(prices), "battery": store(capacity_kwh=30)}
    assert run(96, devices, [DEFAULT]).summary["operating_cost"] == pytest.approx(24 * 0.1)


def test_a_limit_that_is_to_come_is_known_beyond_the_horizon():
    """Only the first 6 h can give the car its 24 kWh, though every second hour is dear."""
    supply = grid([0.3, 0.1] * 10, import_limit_kw=[4] * 6 + [0] * 14)
    assert run(20, {"grid": supply, "car": car((0, 20, 24))}, [milp("2h")]).summary["ev_shortfall_kwh"] < 1e-6


def test_a_site_with_no_grid_keeps_its_store_for_the_critical_load_to_the_end_of_the_run():
    devices = {"load": demand(2, critical_share=0.25), "battery": store(capacity_kwh=48, initial_soc=1)}
    assert column(run(96, devices, [milp("24h")]), "load.electricity_kw") == [-0.5] * 96


@pytest.mark.parametrize("controller", [DEFAULT, milp("24h")])
def test_a_home_with_no_one_to_turn_to_keeps_its_battery_from_its_car_and_its_lesser_load(controller):
    own = {"load": demand(2, critical_share=0.25), "battery": store(capacity_kwh=24, initial_soc=1)}
    homes = {"homes": {"count": 2, "devices": own | {"car": car((0, 20, 10))}, "controllers": [controller]}}
    summary = run(48, {"grid": grid()}, events=[islanding(0, 48)], households=homes).summary
    assert summary["critical_unserved_kwh"]["electricity"] == pytest.approx(0, abs=1e-5)


def test_a_home_with_nothing_left_still_takes_what_its_neighbours_can_spare():
    homes = {
        "dark": {"count": 1, "devices": {"load": demand(2), "battery": store()}, "controllers": [DEFAULT]},
        "sunny": {"count": 1, "devices": {"pv": pv(1)}},
    }
    assert run(4, {"grid": grid()}, events=[islanding(0, 4)], households=homes).summary["lpsp"] < 1e-9


def test_steps_that_are_equal_merge_and_then_those_that_are_most_alike():
    inputs = np.array([[0, 0, 0, 1, 1, 0.9, 0.9, 0.2]])
    assert [coarsen(inputs, most).tolist() for most in (8, 3, 1)] == [[0, 3, 5, 7], [0, 3, 7], [0]]


SURPRISE = {"load": demand([1, 4, 4, 4]), "pv": pv(1, 6), "grid": grid()}


def test_a_plan_can_be_held_against_a_forecast_that_proves_wrong():
    held = milp(forecast="persistence", replan_on_deviation=False)
    assert run(4, SURPRISE, [held]).summary["import_kwh"] == pytest.approx(9)


def test_it_says_why_it_planned_anew():
    text = hg.Simulation(site(4, SURPRISE, [milp(forecast="persistence")])).explain("pv", at(1))
    assert "It planned anew then because load.power_kw was 4 and not 1." in text


def test_it_plans_anew_when_a_store_leaks_more_than_its_keys_say():
    class Leaky(hg.Device):
        like = "battery"

        def advance(self, now, flow_kw):
            return {"energy_kwh": 0.0} if now.time.hour == 0 else {}

    battery = store(Leaky, initial_soc=0.5)
    devices = {"load": demand([0, 0, 5]), "grid": grid([0.1, 0.2, 1]), "battery": battery}
    assert column(run(3, devices, [milp()]), "battery.electricity_kw") == [0, -5, 5]


def test_a_car_that_does_not_come_frees_the_sun_for_the_battery():
    """Persistence expects yesterday's car at noon, and would keep the sun for it."""
    sun = pv({"time_of_use": {"12:00": 0.4, "13:00": 0}})
    evening = demand([0] * 44 + [4, 0, 0, 0])
    devices = {"load": evening, "pv": sun, "grid": grid(export_price=0.05), "battery": store(), "car": car((12, 13, 4))}
    plan = milp(forecast={"kind": "persistence", "inputs": ["car"]})
    assert run(48, devices, [plan]).summary["import_kwh"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_load_that_nothing_can_serve_does_not_widen_the_gap(seed):
    prices = np.random.default_rng(seed).uniform(0.02, 0.25, 24)
    unit = engine(capacity_kw=60, min_load=0.3, min_up="3h", start_cost=0.8, running_cost_per_hour=0.6)
    devices = {"load": demand(20), "grid": grid(prices), "engine": unit, "battery": store()}
    best = run(24, devices, [milp()]).summary["operating_cost"]
    cost = run(24, devices | {"cold": demand(1e4, "cooling")}, [milp(mip_gap=1e-3)]).summary["operating_cost"]
    assert cost <= best * (1 + 1e-3)


RUPEES = {"load": demand(1), "grid": grid(12), "car": car((0, 6, 18))}


def test_the_cost_of_unmet_demand_rises_with_the_prices_unless_it_is_written(tmp_path):
    result = run(6, RUPEES, [DEFAULT])
    assert result.summary["operating_cost"] == pytest.approx(12 * 24)
    assert "so that is taken as 1000. Raise unserved_cost_per_kwh" in result.summary["warnings"][0]
    assert hg.run(result.save(tmp_path / "run")).flows.equals(result.flows)
    warnings = run(6, RUPEES, [DEFAULT], unserved_cost_per_kwh=20).summary["warnings"]
    assert "may leave cars and stores short rather than pay. Raise unserved_cost_per_kwh" in warnings[0]


def test_a_user_s_own_solve_may_have_other_threads_after_a_run():
    highspy.Highs.resetGlobalScheduler(True)
    run(1, {"load": demand(1), "grid": grid()}, [DEFAULT])
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", 2)
    own.addVariable()
    assert own.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("horizon", ["24h", "6h"])
def test_off_the_grid_it_stores_hydrogen_against_dark_days_that_it_does_not_foresee(horizon):
    devices = {
        "load": demand(2),
        "pv": pv([int(hour < 48 and 8 <= hour % 24 < 16) for hour in range(96)], 30),
        "electrolyser": {"kind": "electrolyser", "capacity_kw": 30, "efficiency": 0.7, "running_cost_per_hour": 0.2},
        "cell": engine(kind="fuel_cell", fuel="hydrogen", efficiency=0.5, capacity_kw=5),
        "tank": store("hydrogen_tank", capacity_kwh=1000, charge_kw=50, discharge_kw=50),
    }
    # Two sunny days can make 314 kWh of hydrogen, and the 72 dark hours after the first dawn need 288.
    # So only the eight hours before that dawn go short.
    summary = run(96, devices, [DEFAULT | {"horizon": horizon}]).summary
    assert summary["unserved_kwh"]["electricity"] == pytest.approx(16, abs=0.01)
