"""A town in parts gives the result of the town in one piece, or says why it cannot."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.agents.devices.custom import Device
from hearthgrid.studies.parts import run_in_parts
from helpers import Script, at, boiler, car, demand, engine, grid, islanding, outage, pv, refusal, site, store

HERE = hg.Runner(workers=1)
SUN = {"time_of_use": {"09:00": 0.6, "16:00": 0}}
TARIFF = {"time_of_use": {"00:00": 0.08, "07:00": 0.2}}
TABLES = ("flows", "states", "offers", "accounts", "decisions", "events", "groups", "homes", "home_flows")


def homes(count=7, controllers=({"kind": "valley_filling"},), **keys):
    devices = {
        "load": demand({"profile": "electricity", "kwh_per_year": {"uniform": [2000, 5000]}}),
        "house": {"kind": "room", "heat_loss_w_per_k": {"uniform": [70, 130]}, "heating_kw": 6, "outdoor_c": 4},
        "heat_pump": {"kind": "heat_pump", "capacity_kw": 6, "cop": {"uniform": [2.5, 3.5]}},
        "pv": pv(SUN, {"uniform": [2, 6]}, share=0.7),
        "battery": store(capacity_kwh={"uniform": [5, 13]}, share=0.5, initial_soc=0.5, upkeep_per_kwh=0.01),
        "car": {"kind": "ev", "capacity_kwh": 60, "charger_kw": 3.5, "charge_efficiency": 0.9, "trips": "synthetic"},
    }
    return {"count": count, "devices": devices, "controllers": list(controllers), **keys}


def town(group=None, connection=None, **keys):
    devices = {"grid": connection or grid(TARIFF, export_price=0.05)}
    return site(30, devices, households={"homes": group or homes()}, **keys)


def flat(value, path=""):
    if isinstance(value, dict):
        return {key: each for name, item in value.items() for key, each in flat(item, f"{path}.{name}").items()}
    return {path: value}


def near(summary):
    return {
        key: pytest.approx(x, rel=1e-8, abs=1e-6) if isinstance(x, float) else x for key, x in flat(summary).items()
    }


def assert_same(split, whole):
    assert flat(split.summary) == near(whole.summary)
    assert split.scenario == whole.scenario
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(split, name), getattr(whole, name), rtol=1e-9, atol=1e-7, obj=name)


@pytest.mark.parametrize("parts", [1, 3, 20])
def test_groups_plant_events_changes_and_overrides(parts):
    flats = {"count": 2, "heat_network": {"loss": 0.1}, "devices": {"heat": demand({"uniform": [1, 3]}, "heat")}}
    plant = {
        "grid": grid(TARIFF, export_price=0.05, demand_charge_per_kw_month=3),
        "engine": engine(heat_to_power=1),
        "boiler": boiler(),
        "battery": store(capacity_kwh=500, charge_kw=100, discharge_kw=100, initial_soc=0.5),
    }
    scenario = site(
        30,
        plant,
        [{"kind": "fel"}],
        [outage("homes/4/heat_pump", 3.25, 2), outage("homes/1/meter", 18.5, 1), islanding(20.2, 1.5)],
        households={"homes": homes(record_homes=[1, 4, 6]), "flats": flats},
        overrides=[{"device": "homes/4/car", "start": at(1), "duration": "2h", "power_kw": 0}],
        changes=[{"at": at(12), "set": {"households.homes.devices.heat_pump.capacity_kw": 1}}],
    )
    whole = hg.run(scenario)
    assert whole.summary["unserved_kwh"]["heat"] > 0
    assert_same(run_in_parts(scenario, parts, runner=HERE), whole)


def test_each_home_keeps_its_own_forecast_errors_under_a_planned_plant():
    plan = {"kind": "milp", "horizon": "6h", "replan_every": "3h"}
    group = homes(4, [plan | {"forecast": {"kind": "noise", "error": 0.5}}], record_homes=[3])
    plant = {"grid": grid(TARIFF, export_price=0.05), "battery": store(charge_efficiency=0.9)}
    scenario = site(20, plant, [plan], [outage("homes/0/pv", 10.5, 1)], households={"homes": group})
    assert_same(run_in_parts(scenario, 2, runner=HERE), hg.run(scenario))


class Tiring(Device):
    like = "battery"

    def initial_state(self):
        return {"given_kwh": 0.0}

    def discharge_kw(self, now):
        return now.capacity_kwh / (10 + now.given_kwh)

    def advance(self, now, flow_kw):
        return {"given_kwh": now.given_kwh + max(flow_kw, 0) * now.hours}


def test_a_device_of_ones_own():
    group = homes()
    group["devices"]["battery"]["kind"] = Tiring
    assert_same(run_in_parts(town(group), 3, runner=HERE), hg.run(town(group)))


def test_the_command_runs_parts_in_processes():
    command = [Path(sys.executable).with_name("hearthgrid"), "run", "eco-town", "--json", "--parts", "2"]
    changes = {"time.duration": "1d", "households.homes.count": 40}
    command += [f"--set={key}={value}" for key, value in changes.items()]
    summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    whole = hg.run(hg.load("eco-town", changes))
    assert flat(summary) == near(whole.summary)


class Numbered(hg.Controller):
    """Depends on its home's number, its own memory, its forecast and the set-points before it."""

    count = 0

    def decide(self, seen):
        self.count += 1
        load_kw = seen.forecast("load", "power_kw", "3h").mean() - seen.given["car"].power_kw[seen.row]
        return {"battery": hg.SetPoint(load_kw * np.cos(self.count + seen.row / seen.rows), "so")}


class Apart(hg.Controller):
    vectorised = homes_apart = True

    def decide(self, seen):
        return {"battery": hg.SetPoint(seen["load"].power_kw, "covering the load")}


class Chatty(hg.Controller):
    def decide(self, seen):
        self.send("./battery", "state_request")
        return {}


@pytest.mark.parametrize("kind", [Numbered, Apart])
def test_a_controller_of_ones_own_in_each_home(kind):
    controllers = [{"kind": "uncontrolled"}, {"kind": kind, "forecast": "noise"}]
    scenario = town(homes(controllers=controllers, record_homes=[5]))
    assert_same(run_in_parts(scenario, 3, runner=HERE), hg.run(scenario))


def test_a_town_runs_in_parts_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    scenario = town(homes(24, [{"kind": "milp", "horizon": "6h"}]))
    whole = hg.run(scenario)
    # The scheduler has an HTTP port even with no dashboard, so that too is kept to loopback.
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    workers = {"n_workers": 2, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        scheduler_kwargs={"dashboard": False}, local_directory=tmp_path, **workers, **local
    ) as cluster:
        split = run_in_parts(scenario, 4, runner=hg.Runner(scheduler=cluster.scheduler_address))
    assert_same(split, whole)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"connection": grid(import_limit_kw=1, export_price=0)}, "at 2023-01-02 00:00 the community may not be able"),
        ({"connection": grid(), "group": {"count": 2, "devices": {"pv": pv(SUN)}}}, "09:00 the community cannot take"),
        ({"events": [islanding(2, 1, group="homes")]}, "islanding of homes"),
        ({"group": homes(controllers=[{"kind": "coordinated"}])}, "plan around each other"),
        ({"group": homes(controllers=[{"kind": "mopso"}])}, "random numbers"),
        ({"group": homes(controllers=[type("All", (Script,), {"vectorised": True})()])}, "`homes_apart = True`"),
        ({"group": homes(controllers=[Chatty()])}, "homes.Chatty sends messages"),
    ],
)
def test_homes_that_affect_each_other_are_not_split(keys, words):
    assert words in refusal(run_in_parts, town(**keys), 2, runner=HERE)


def test_refusals():
    assert "no households" in refusal(run_in_parts, site(1, {"grid": grid()}), 2)
    assert "whole number" in refusal(run_in_parts, town(), 0)


def test_cars_that_would_plan_around_the_grid_s_limit_are_not_split_though_a_battery_covers_them():
    own = {"load": demand([0, 1, 1, 1]), "car": car((0, 4, 4))}
    homes = {"homes": {"count": 2, "devices": own, "controllers": [{"kind": "valley_filling"}]}}
    scenario = site(4, {"grid": grid(import_limit_kw=5), "battery": store(initial_soc=1)}, households=homes)
    assert "cannot import the whole flow" in refusal(hg.run_in_parts, scenario, 2, runner=hg.Runner(workers=1))
