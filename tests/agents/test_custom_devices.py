"""A user's own devices: under each controller, the debugger and a study, and when they misbehave."""

import inspect
import sys

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.agents.devices.custom import Device
from hearthgrid.studies.running.runner import Runner
from hearthgrid.studies.sweeps import sweep
from helpers import Script, at, boiler, column, demand, grid, milp, refusal, run, site, store

SWARM = {"kind": "mopso_gra", "particles": 8, "iterations": 4, "horizon": "2h"}


class Turbine(Device):
    like = "source"
    inputs = ("wind_m_per_s",)

    def __init__(self, rated_m_per_s=10):
        self.rated_m_per_s = rated_m_per_s

    def availability(self, now):
        return min(now.wind_m_per_s / self.rated_m_per_s, 1) ** 3


class Tapered(Device):
    """Takes half of its room in an hour, and counts what it has taken."""

    like = "battery"

    def charge_kw(self, now):
        return (now.capacity_kwh - now.energy_kwh) / 2

    def initial_state(self):
        return {"taken_kwh": 0}

    def advance(self, now, flow_kw):
        return {"taken_kwh": now.taken_kwh + np.maximum(-flow_kw, 0) * now.hours}


class TaperedRows(Tapered):
    vectorised = True


class PartLoad(Device):
    like = "boiler"

    def efficiency(self, load):
        return 0.5 + 0.4 * load


def made(like, **methods):
    return type("Mine", (Device,), {"like": like, **methods})


def turbine(wind, **keys):
    return {"kind": Turbine, "capacity_kw": 8, "wind_m_per_s": wind, **keys}


def plant(controllers=(), kind=Tapered):
    devices = {"load": demand([0, 0, 4, 4]), "wind": turbine([10, 10, 5, 0]), "cell": store(kind), "grid": grid()}
    return site(4, devices, controllers)


@pytest.mark.parametrize("kind", [Tapered, TaperedRows])
@pytest.mark.parametrize("controllers", [[], [milp(replan_every="1h")], [SWARM]], ids=["fel", "milp", "swarm"])
def test_every_controller_meets_the_true_limits(controllers, kind):
    result = hg.run(plant(controllers, kind))
    assert column(result, "wind.electricity_kw") == [5, 2.5, 1, 0] or controllers
    charged_kw = -result.flows["cell.electricity_kw"].to_numpy()[:2]
    assert charged_kw[0] <= 5 + 1e-9
    assert charged_kw[1] <= (10 - charged_kw[0]) / 2 + 1e-9
    assert result.states["cell.taken_kwh"].iloc[1] == pytest.approx(charged_kw.sum())
    assert result.summary["import_kwh"] < 7  # what a battery that did nothing would leave
    assert result.summary["balance_error_kwh"] < 1e-9


def test_the_milp_plans_on_what_a_source_will_give():
    devices = {"load": demand([0, 4]), "wind": turbine([0, 5]), "cell": store(), "grid": grid([0.1, 0.5])}
    assert column(run(2, devices, [milp()]), "grid.electricity_kw") == [3, 0]


def test_a_source_is_worked_out_on_the_weathers_own_intervals():
    means = {"monthly_temperature_c": [5] * 12, "monthly_irradiation_kwh_per_m2_day": [0.5] * 12}
    keys = {"weather": {"latitude": 52, "longitude": 0, **means}}
    devices = {"wind": turbine(None, rated_m_per_s=40), "grid": grid(export_price=0.1)}
    weather = site(24, devices, **keys).blueprint.sources.weather
    start = weather.edges_s.searchsorted(pd.Timestamp("2023-01-02", tz="UTC").timestamp())
    assert np.diff(weather.edges_s).tolist()[start] == 3600
    expected_kwh = (8 * (weather.wind_m_per_s[start : start + 24] / 40) ** 3).sum()
    for step in ("15min", "6h"):
        assert run(24, devices, step=step, **keys).summary["export_kwh"] == pytest.approx(expected_kwh)


def test_an_input_is_read_from_a_file_in_its_own_unit(tmp_path):
    (tmp_path / "site.csv").write_text(f"time,Wind (m/s),Air (K)\n{at(0)},5,273.15\n{at(1)},10,283.15\n")
    pump = made("heat_pump", inputs=("outdoor_c",), cop=lambda self, now: 2 + now.outdoor_c / 5)
    devices = {
        "wind": turbine({"file": "site.csv", "column": "Wind (m/s)"}),
        "pump": {"kind": pump, "capacity_kw": 20, "outdoor_c": {"file": "site.csv", "column": "Air (K)"}},
        "heat": demand(8, "heat"),
        "grid": grid(export_price=0),
    }
    result = run(2, devices, folder=tmp_path)
    assert column(result, "wind.electricity_kw") == [1, 8]
    assert column(result, "pump.electricity_kw") == [-4, -2]


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_demand_may_follow_the_clock_and_the_series_that_it_replaces(vectorised):
    methods = {"power_kw": lambda self, now: now.power_kw * (now.time.hour + 1), "vectorised": vectorised}
    load = {"kind": made("demand", inputs=("power_kw",), **methods), "carrier": "electricity", "power_kw": [1, 1, 2]}
    assert column(run(3, {"load": load, "grid": grid()}), "grid.electricity_kw") == [1, 2, 6]


@pytest.mark.parametrize("controllers", [[], [milp()], [SWARM]], ids=["fel", "milp", "swarm"])
def test_a_demand_with_a_state_follows_it(controllers):
    fridge = made(
        "demand",
        initial_state=lambda self: {"inside_c": 6},
        power_kw=lambda self, now: 2.0 if now.inside_c > 5 else 0.0,
        advance=lambda self, now, flow_kw: {"inside_c": now.inside_c + (1 + 1.5 * flow_kw) * now.hours},
    )
    devices = {"fridge": {"kind": fridge, "carrier": "electricity", "power_kw": 0.7}, "cell": store(), "grid": grid()}
    result = run(4, devices, controllers)
    assert column(result, "fridge.electricity_kw") == [-2, 0, 0, -2]
    assert column(result, "fridge.inside_c") == [4, 5, 6, 4]
    assert result.summary["demand_kwh"]["electricity"] == pytest.approx(4)


def test_a_store_may_lose_with_the_square_of_its_power():
    def advance(self, now, flow_kw):
        return {"energy_kwh": now.energy_kwh - (flow_kw + 0.1 * flow_kw**2) * now.hours}

    devices = {"cell": store(made("battery", advance=advance)), "grid": grid(export_price=0)}
    result = run(3, devices, [Script(cell=[-5, -2, 1])])
    assert column(result, "cell.soc") == [0.25, 0.41, 0.3]
    assert result.summary["devices"]["cell"]["loss_kwh"] == pytest.approx(2.5 + 0.4 + 0.1)


@pytest.mark.parametrize("controllers", [[], [milp()], [SWARM]], ids=["fel", "milp", "swarm"])
def test_a_part_load_curve_sets_the_fuel(controllers):
    devices = {"heat": demand([50, 0, 200, 1], "heat"), "boiler": boiler(kind=PartLoad, efficiency=None)}
    summary = run(4, devices, controllers).summary
    assert summary["fuel_kwh"]["gas"] == pytest.approx(50 / 0.6 + 200 / 0.9 + 1 / 0.502, rel=1e-4)
    assert summary["unserved_kwh"]["heat"] + summary["spilled_kwh"]["heat"] < 1e-6


def test_the_milp_sees_the_curve():
    """The curved boiler beats a steady 70 % only above half load."""
    devices = {"a": boiler(kind=PartLoad, efficiency=None, segments=8), "b": boiler(efficiency=0.7)}
    assert column(run(2, devices | {"heat": demand([50, 175], "heat")}, [milp()]), "a.heat_kw") == [0, 175]


def test_a_prime_mover_and_an_electrolyser_take_their_load_on_their_own_rating():
    mover = made("chp", efficiency=lambda self, load: 0.4 * load**0.5, heat_to_power=lambda self, load: 1.5 - load / 2)
    cell = made("electrolyser", efficiency=lambda self, load: 0.8 - 0.2 * load)
    devices = {"chp": {"kind": mover, "fuel": "gas", "capacity_kw": 100}, "cell": {"kind": cell, "capacity_kw": 50}}
    devices |= {"heat": demand(100, "heat"), "gas": demand(17.5, "hydrogen")}
    result = run(1, devices, [Script(chp=[25], cell=[17.5])])
    assert result.flows.iloc[0][["cell.electricity_kw", "chp.heat_kw"]].tolist() == pytest.approx([-25, 34.375], 1e-4)
    assert result.summary["fuel_kwh"]["gas"] == pytest.approx(125, 1e-4)


@pytest.mark.parametrize("kind", [Tapered, TaperedRows])
def test_each_home_has_its_own_inputs_and_state(kind, tmp_path):
    (tmp_path / "homes.csv").write_text("wind,has\n10,1\n5,1\n10,0\n")
    devices = {"wind": turbine({"column": "wind"}), "cell": store(kind, share={"column": "has"})}
    homes = {"homes": {"table": "homes.csv", "devices": devices}}
    simulation = hg.Simulation(site(2, {"grid": grid(export_price=0)}, households=homes, folder=tmp_path))
    assert simulation.finish().summary["export_kwh"] == pytest.approx(34 - 9.5)
    assert [simulation.agents[f"homes/{row}/cell"].taken_kwh for row in (0, 1)] == pytest.approx([7.5, 2])


def test_the_debugger_explains_forks_and_resumes_it(tmp_path):
    scenario = plant([Script(cell=[-5, -5, 3, 4])])
    simulation, whole = hg.Simulation(scenario), hg.run(scenario)
    simulation.break_on("cell.taken_kwh > 6")
    assert simulation.resume().time.hour == 2
    text = simulation.explain("cell", at(1))
    assert "cell (Tapered)" in text
    assert "taken_kwh is 5" in text
    assert "Tapered.charge_kw allows 2.5 kW" in text
    simulation.save_checkpoint(tmp_path / "run.zip")
    for twin in (simulation.fork(), hg.Simulation(scenario, checkpoint=tmp_path / "run.zip")):
        pd.testing.assert_frame_equal(twin.finish().states, whole.states)
    changed = simulation.fork({"devices.wind.rated_m_per_s": 5}).finish()
    assert changed.flows["wind.electricity_kw"].iloc[2] + changed.flows["cell.electricity_kw"].iloc[2] == 4
    assert changed.offers["wind.max_kw"].tolist() == [8, 8, 8, 0]


YAML = """time: {start: 2023-01-02, step: 1h, duration: 2h}
devices:
  grid: {kind: grid, import_price: 0.2, export_price: 0.1}
  wind: {kind: "KIND", capacity_kw: 8, wind_m_per_s: [5, 10]}
"""
SOURCE = f"from hearthgrid import Device\nprint('loaded')\n{inspect.getsource(Turbine)}"


def test_a_file_needs_consent_and_goes_with_a_saved_run_and_a_sweep(command, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "site.yaml").write_text(YAML.replace("KIND", "mine.py:Turbine"))
    status, out, error = command("run", "site.yaml")
    assert (status, "loaded" in out + error, "line 4" in error, "--allow-plugins" in error) == (2, False, True, True)
    assert not command("run", "site.yaml", "--allow-plugins", "--out", "saved")[0]
    (tmp_path / "mine.py").unlink()
    assert "plug-in" in refusal(hg.load, "saved")
    scenario = hg.load("saved", allow_plugins=True)
    keys = {"grid": {"devices.wind.rated_m_per_s": [5, 10]}, "measures": ["export_kwh"]}
    assert sweep(scenario, runner=Runner(workers=1), **keys).tables["runs"]["export_kwh"].tolist() == [16, 9]


def test_its_series_go_with_a_sweep_and_its_other_arguments_are_left_alone(tmp_path):
    def __init__(self, table):
        self.share = {"steep": 0.1, "flat": 0.05}[table]

    (tmp_path / "wind.csv").write_text("speed\n5\n10\n")
    kind = made("source", __init__=__init__, inputs=("speed",), availability=lambda self, now: self.share * now.speed)
    wind = {"kind": kind, "capacity_kw": 8, "table": "steep", "speed": {"file": "wind.csv", "step": "1h"}}
    scenario = site(2, {"wind": wind, "grid": grid(export_price=0)}, folder=tmp_path)
    keys = {"grid": {"devices.wind.table": ["steep", "flat"]}, "measures": ["export_kwh"]}
    assert sweep(scenario, runner=Runner(workers=1), **keys).table["export_kwh"].tolist() == pytest.approx([12, 6])


def test_a_study_says_that_its_plan_knows_only_the_keys():
    battery = store(Tapered, capacity_kwh=4, capital_cost_per_kwh=1, lifetime_years=1)
    scenario, here = site(2, {"load": demand(1), "grid": grid([0.1, 0.3]), "battery": battery}), Runner(workers=1)
    open_size = scenario.with_changes({"devices.battery.capacity_kwh": {"size": [0, 4]}})
    for found in (hg.compare_controllers(scenario, runner=here), hg.size(open_size, runner=here)):
        assert "is planned on the keys of battery" in " ".join(found.notes)


def test_a_state_that_nothing_changes_is_refused():
    kind = made("battery", initial_state=lambda self: {"cell_c": 20})
    assert "Add `def advance" in refusal(site, 1, {"battery": store(kind)})


def test_an_installed_package_offers_a_kind(tmp_path, monkeypatch):
    (info := tmp_path / "site" / "turbines-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: turbines\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hearthgrid.devices]\nturbine = turbines:Turbine\n")
    (info.parent / "turbines.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(info.parent)
    for kind in ("turbine", "turbines:Turbine"):
        (tmp_path / "site.yaml").write_text(YAML.replace("KIND", kind))
        assert "plug-in" in refusal(hg.load, tmp_path / "site.yaml")
        assert hg.run(hg.load(tmp_path / "site.yaml", allow_plugins=True)).summary["export_kwh"] == 9
    del sys.modules["turbines"]


def test_a_file_argument_is_found_beside_the_scenario_and_kept(tmp_path):
    def __init__(self, file):
        self.share = float(file.read_text())

    (tmp_path / "share.txt").write_text("0.25")
    kind = made("source", __init__=__init__, availability=lambda self, now: self.share)
    devices = {"weir": {"kind": kind, "capacity_kw": 8, "file": "share.txt"}, "grid": grid(export_price=0)}
    result = run(1, devices, folder=tmp_path)
    result.save(tmp_path / "saved")
    assert result.summary["export_kwh"] == 2
    assert (tmp_path / "saved" / result.scenario["devices"]["weir"]["file"]).read_text() == "0.25"


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        (
            {"charge_kw": lambda self, now: 5 / (1 - now.time.hour)},
            "ZeroDivisionError: division by zero. Mend test_cus",
        ),
        ({"charge_kw": lambda self, now: np.nan if now.soc else 5}, "its charge_kw is NaN"),
        ({"charge_kw": lambda self, now: -5 if now.soc else 5}, "its charge_kw is -5"),
        ({"charge_kw": lambda self, now: None if now.soc else 5}, "its charge_kw is nothing"),
        ({"charge_kw": lambda self, now: [1, 2] if now.soc else 5}, "its charge_kw is not a number"),
        ({"charge_kw": lambda self, now: now.socc if now.soc else 5}, "Did you mean 'soc'"),
        ({"charge_kw": lambda self, now: setattr(self, "n", 1) if now.soc else 5}, "it sets self.n"),
        ({"advance": lambda self, now, flow_kw: {"energy_kwh": 2 + 4 * now.time.hour}}, "would create 2 kWh"),
        ({"advance": lambda self, now, flow_kw: {"soc": 1} if now.soc else {}}, "'soc', which is not in its state"),
        ({"advance": lambda self, now, flow_kw: None if now.soc else {}}, "its advance returned NoneType"),
    ],
)
def test_a_class_that_misbehaves_is_named_with_the_time(methods, words):
    text = refusal(run, 2, {"cell": store(made("battery", **methods)), "grid": grid()}, [Script(cell=[-2, -2])])
    assert "device cell (Mine) at 2023-01-02 01:00" in text
    assert words in text


def ones(self, now):
    return 1


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (turbine([5, -5]), "Turbine at 2023-01-02 01:00: its availability is -0.125"),
        (turbine(5, rated_m_per_sec=3), "Did you mean 'rated_m_per_s'"),
        (turbine(5, availability=1), "Turbine gives its own availability"),
        (turbine(None), "wind_m_per_s: it is not given, and the scenario has no weather"),
        (turbine(5, kind=Turbine()), "as its class and its keys"),
        ({"kind": dict}, "Derive it from hearthgrid.Device"),
        ({"kind": made("batery", charge_kw=ones)}, "Did you mean 'battery'"),
        ({"kind": made("grid", power_kw=ones)}, "cannot be like 'grid'"),
        ({"kind": made("source", availabilty=ones)}, "Did you mean 'availability'"),
        ({"kind": made("source", charge_kw=ones)}, "a source makes no use of Mine.charge_kw"),
        ({"kind": made("source", availability=ones, inputs="wind")}, "not a tuple of names"),
        ({"kind": made("source", availability=lambda self, now: 2), "capacity_kw": 1}, "2, which would create energy"),
        (
            {"kind": made("source", availability=ones, __init__=lambda self, head_m: None)},
            "head_m: this key is missing",
        ),
        ({"kind": made("source", availability=ones, __init__=lambda self, share=1: None)}, "Rename the argument"),
        ({"kind": made("demand", power_kw=ones, advance=ones), "carrier": "heat"}, "what controllers should expect"),
        (store(made("battery", initial_state=lambda self: {"soc": 1}, advance=ones)), "this name is in use"),
        (boiler(kind=made("boiler", efficiency=lambda self, load: 0.6 + load), efficiency=None), "create energy"),
        (boiler(kind=made("boiler", efficiency=lambda self, load: load**2), efficiency=None), "input falls"),
        (
            boiler(kind=made("chp", heat_to_power=lambda self, load: 2 * load), efficiency=0.4),
            "of its fuel, which would create energy",
        ),
    ],
)
def test_a_class_or_entry_that_cannot_work_is_refused_on_loading(entry, words):
    text = refusal(site, 2, {"mine": entry, "grid": grid()})
    assert text.startswith("devices.mine")
    assert words in text
