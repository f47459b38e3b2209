"""An explanation is true if the run, done again with the one thing changed, bears it out."""

import os
import re

import numpy as np
import pytest

import hearthgrid as hg
from helpers import at, boiler, demand, engine, grid, heat_pump, milp, pv, site, store

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "12")))
HOURS = 6
NUMBER = r"(-?\d+(?:\.\d+)?)"
LOSSY = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}


def simulation(devices):
    return hg.Simulation(site(HOURS, devices, [milp()]))


def cost(devices):
    return simulation(devices).finish().summary["operating_cost"]


def random_devices(seed, *, committed):
    random = np.random.default_rng(seed)
    prices = random.uniform(-0.05 if seed % 3 == 2 else 0.03, 0.4, HOURS).round(3)
    sale = {"export_price": random.uniform(0, 0.15, HOURS).round(3)} if seed % 2 else {}
    devices = {
        "load": demand(random.uniform(1, 6, HOURS).round(1)),
        "heating": demand(random.uniform(1, 6, HOURS).round(1), "heat"),
        "pv": pv(random.uniform(-1, 1, HOURS).clip(0).round(2)),
        "grid": grid(prices, **sale),
        "battery": store(charge_kw=3, discharge_kw=3, initial_soc=random.choice([0, 0.5]), **LOSSY),
        "pump": heat_pump(capacity_kw=4),
        "boiler": boiler(),
    }
    limits = {"min_load": 0.6, "min_up": "3h", "start_cost": 0.1}
    return devices | ({"engine": engine(capacity_kw=10, **limits)} if committed else {})


def test_the_first_hour_s_kwh_is_worth_its_price_while_the_battery_charges_in_full():
    battery = store(charge_kw=3, discharge_kw=3, **LOSSY)
    devices = {"load": demand([1, 2, 2, 4, 1.5, 2]), "grid": grid([0.08, 0.1, 0.3, 0.35, 0.2, 0.4]), "battery": battery}
    text = simulation(devices).explain("battery")
    assert "electricity is worth 0.08 a kWh" in text
    assert "Marginal prices: electricity 0.08 a kWh." in text


@pytest.mark.parametrize("seed", SEEDS)
def test_a_marginal_price_is_what_a_little_more_load_costs(seed):
    devices, extra_kw = random_devices(seed, committed=False), 1e-3
    run, before = simulation(devices), cost(devices)
    for hour in range(HOURS):
        for load, carrier, supplier in (("load", "electricity", "battery"), ("heating", "heat", "boiler")):
            text, slopes = run.explain(supplier, at(hour)), []
            for change_kw in (extra_kw, -extra_kw):
                power_kw = devices[load]["power_kw"] + change_kw * (np.arange(HOURS) == hour)
                slopes.append((cost(devices | {load: demand(power_kw, carrier)}) - before) / change_kw)
            more, less = slopes
            assert float(re.search(f"Marginal prices:.*{carrier} {NUMBER}", text)[1]) == pytest.approx(more, abs=5e-4)
            assert less - 5e-4 < float(re.search(f"is worth {NUMBER}", text)[1]) < more + 5e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_limit_binds_if_and_only_if_the_run_does_better_otherwise_without_it(seed):
    devices = random_devices(seed, committed=True)
    run = simulation(devices)
    result = simulation(devices).finish()
    for key, lifted in (("min_up", None), ("min_load", 1e-9)):
        freed = simulation(devices | {"engine": devices["engine"] | {key: lifted}}).finish()
        saving = result.summary["operating_cost"] - freed.summary["operating_cost"]
        for hour in range(HOURS):
            moved_kw = (freed.flows - result.flows)["engine.electricity_kw"].iloc[hour]
            claim = re.search(f"{key} binds: without it .* would cost {NUMBER} less", run.explain("engine", at(hour)))
            assert bool(claim) == (saving > 1e-5 and abs(moved_kw) > 1e-4)
            assert not claim or float(claim[1]) == pytest.approx(saving, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_why_not_gives_what_an_override_then_costs(seed):
    devices, hour = random_devices(seed, committed=bool(seed % 2)), 1 + seed % 4
    text = simulation(devices).why_not("battery", 0, at(hour))
    forced = simulation(devices)
    forced.run_to(at(hour))
    forced.override("battery", 0)
    extra = forced.finish().summary["operating_cost"] - cost(devices)
    assert float(re.search(f"cost {NUMBER} more", text)[1]) == pytest.approx(extra, abs=1e-3)


def test_why_not_cannot_have_charged_in_an_hour_that_is_past():
    devices = {"load": demand([0, 0, 0, 0, 0, 0]), "grid": grid(export_price=0.01), "battery": store()}
    assert "No plan allows it" in simulation(devices).why_not("battery", 2, at(3))


def test_the_minimum_load_of_a_unit_with_a_curve_is_named():
    unit = {"kind": "chp", "fuel": "gas", "capacity_kw": 30, "model": "das_engine", "min_load": 0.5}
    text = simulation({"load": demand(10), "grid": grid(1), "engine": unit}).explain("engine")
    assert "min_load binds: without it the flow would be 10 kW" in text


def test_limits_that_bind_only_together_are_named():
    """The engine would pay in the first hour, but can neither run so low nor stop so soon."""
    unit = engine(capacity_kw=100, min_load=0.5, min_up="6h", running_cost_per_hour=2)
    text = simulation({"load": demand([10, 0, 0, 0, 0, 0]), "grid": grid(1), "engine": unit}).explain("engine")
    assert "min_load and min_up bind: without them the flow would be 10 kW, and the plan would cost 7 less" in text
