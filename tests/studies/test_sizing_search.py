"""Sizing around the closed loop, typical days, the check, and the design as a file."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import hearthgrid as hg
from hearthgrid.analysis.indicators import indicators
from hearthgrid.cli.main import app
from hearthgrid.studies.running.runner import Runner
from hearthgrid.studies.sizing.study import size
from hearthgrid.studies.study_file import run_study
from helpers import GAS, boiler, demand, engine, grid, milp, pv, refusal, site, store

HERE = Runner(workers=1)


def priced(yearly, key="capital_cost_per_kw"):
    return {key: yearly, "lifetime_years": 1}


def sizes_of(found):
    return found.tables["sizes"].set_index("size")["value"].to_dict()


def sliced(capacity_kw, *controllers):
    """An engine that saves 0.10 a kWh pays for the load up to 30 kW, at a cost of 33,090 a year."""
    chp = engine(capacity_kw=capacity_kw, **priced(300))
    return site(4, {"load": demand([10, 20, 30, 40]), "grid": grid(), "chp": chp}, controllers)


@pytest.mark.parametrize(("controllers", "how"), [((), "as rows"), ((milp(),), "one by one")])
def test_the_search_finds_the_optimum_under_any_controller(controllers, how):
    found = size(sliced({"size": [0, 100]}, *controllers), method="ga", runner=HERE)
    assert found.summary["annual_cost"] == pytest.approx(33_090, rel=5e-3)
    assert how in str(found)


class Counted(hg.Controller):
    sizes_kw = []  # noqa: RUF012

    def decide(self, seen):
        if not seen.interval.step:
            self.sizes_kw.append(seen["chp"].capacity_kw)
        return {}


def test_no_candidate_is_run_twice_and_the_search_stops_by_lis_rule():
    scenario = sliced({"size": [0, 200], "unit": 10}, Counted())
    found = size(scenario, method="ga", population=6, patience=5, tolerance=0, runner=HERE)
    assert sizes_of(found) == {"chp.capacity_kw": 30}
    assert len(Counted.sizes_kw) == len(set(Counted.sizes_kw)) == found.summary["runs"]
    best = found.tables["history"]["annual_cost"]
    assert (best == best.iloc[-1]).sum() == 1 + 5


def off_grid():
    rate = {"size": "capacity_kwh", "times": 0.5}
    battery = store(
        capacity_kwh={"size": [0, 30], "unit": 15}, charge_kw=rate, discharge_kw=rate, charge_efficiency=0.85
    )
    engines = {
        "kind": "chp",
        "fuel": "gas",
        "model": "das_engine",
        "unit_kw": 30,
        "capacity_kw": {"size": [30, 60], "unit": 30},
    }
    devices = {
        "load": demand([12, 20, 35, 48, 26, 14]),
        "home": demand({"profile": "electricity"}),
        "car": {"kind": "ev", "capacity_kwh": 40, "charger_kw": 3, "charge_efficiency": 0.9, "trips": "synthetic"},
        "heat": demand([30, 5, 10, 20, 50, 40], "heat"),
        "pv": pv([0, 0.6, 0.9, 0.5, 0, 0], {"size": [0, 80], "unit": 40}, **priced(150)),
        "battery": battery | priced(20, "capital_cost_per_kwh"),
        "engines": engines | priced(60),
        "heater": {"kind": "electric_heater", "capacity_kw": 60, "efficiency": 0.97},
    }
    return site(6, devices, [{"kind": "das_fel_ftl"}])


def test_rows_give_what_single_runs_give_and_nsga2_their_front():
    scenario, runs = off_grid(), {}
    for design in product((0, 40, 80), (0, 15, 30), (30, 60)):
        keys = ("devices.pv.capacity_kw", "devices.battery.capacity_kwh", "devices.engines.capacity_kw")
        rates = {f"devices.battery.{key}": design[1] / 2 for key in ("charge_kw", "discharge_kw")}
        runs[design] = indicators(hg.run(scenario.with_changes(dict(zip(keys, design, strict=True)) | rates)))
    found = size(scenario, method="nsga2", objectives=["lcoe", "chp_efficiency"], max_lpsp=0.02)
    names = ["pv.capacity_kw", "battery.capacity_kwh", "engines.capacity_kw"]
    tried = found.tables["candidates"].set_index(names)
    assert len(tried) == len(runs)
    for (design, run), key in product(runs.items(), ("annual_cost", "annual_co2_kg", "lcoe", "chp_efficiency")):
        assert tried.loc[design, key] == pytest.approx(run[key])
    aims = {(round(r["lcoe"], 9), round(-r["chp_efficiency"], 9)) for r in runs.values() if r["lpsp"] <= 0.02}
    best = sorted(aim for aim in aims if not any(other != aim and np.less_equal(other, aim).all() for other in aims))
    assert 1 < len(best) < len(aims) < len(runs)
    assert np.allclose(found.table[["lcoe", "chp_efficiency"]] * [1, -1], best)


def test_the_search_keeps_shared_limits_and_says_when_it_cannot_serve_the_load():
    limits = {"yard": {"sum": {"chp.capacity_kw": 2}, "at_most": 40}}
    scenario = sliced({"size": [0, 100], "unit": 5})
    assert sizes_of(size(scenario, method="ga", limits=limits)) == {"chp.capacity_kw": 20}
    alone = scenario.with_changes({"devices.grid": None})
    assert "the least that any reached was 0.3" in refusal(size, alone, method="ga", limits=limits, max_lpsp=0.1)


def test_a_size_in_a_group_is_the_same_in_every_home():
    home = {"load": demand(2), "pv": pv(0.5, {"size": [0, 8], "unit": 2}, **priced(100))}
    scenario = site(2, {"grid": grid()}, households={"homes": {"count": 3, "devices": home}})
    found = size(scenario, method="ga", runner=HERE)
    assert found.summary["sizes"] == {"homes": {"pv": {"capacity_kw": 4}}}
    assert found.summary["annual_cost"] == pytest.approx(3 * 400)
    assert "--method ga" in refusal(size, scenario)


def year(devices, **keys):
    return hg.Scenario(
        time={"start": "2023-01-01", "step": "6h", "duration": "365d"}, fuels=GAS, devices=devices, **keys
    )


STAMPS = pd.date_range("2023-01-01", periods=1460, freq="6h")
WINTER = STAMPS.month.isin([12, 1, 2])


@pytest.mark.parametrize("method", ["milp", "ga"])
@pytest.mark.parametrize("days", ["seasons", 2, {"kind": "seasons", "split_week": True}])
def test_typical_days_are_weighted_by_the_days_that_they_stand_for(days, method):
    chp = engine(capacity_kw={"size": [0, 50], "unit": 10}, **priced(300))
    scenario = year(
        {"load": demand(np.where(WINTER, 30.0, 10)), "grid": grid(demand_charge_per_kw_month=2), "chp": chp}
    )
    found = size(scenario, days=days, method=method)
    # The 20 kW more of the 90 winter days would save 216 + 6 a kW, so they come from the grid.
    assert sizes_of(found) == {"chp.capacity_kw": 10}
    assert found.summary["annual_cost"] == pytest.approx(3000 + 8760 + 0.2 * 20 * 2160 + 3 * 2 * 20)
    assert found.tables["days"]["days_per_year"].sum() == pytest.approx(365)


def spiky():
    power_kw, heat_kw = np.full(1460, 10.0), np.full(1460, 20.0)
    power_kw[STAMPS.get_loc("2023-07-04 12:00")], heat_kw[STAMPS.get_loc("2023-07-20 06:00")] = 50, 60
    devices = {"load": demand(power_kw), "heat": demand(heat_kw, "heat"), "boiler": boiler()}
    return year(devices | {"chp": engine(capacity_kw={"size": [0, 100]}, **priced(1))})


def test_a_mean_keeps_the_energy_and_peak_days_keep_the_peak():
    fuel_cost = 0.1 * (87_600 + 6 * 40) + 0.05 * (175_200 + 6 * 40)
    mean = size(spiky(), days="seasons")
    assert sizes_of(mean)["chp.capacity_kw"] == pytest.approx(10 + 40 / 92)
    assert mean.summary["annual_operating_cost"] == pytest.approx(fuel_cost)
    kept = size(spiky(), days={"kind": "seasons", "keep_peaks": True})
    assert (sizes_of(kept)["chp.capacity_kw"], kept.summary["annual_operating_cost"]) == pytest.approx((50, fuel_cost))
    days = size(spiky(), days="peaks").tables["days"].set_index("period")
    assert days.loc["summer electricity peak"].tolist() == ["2023-07-04", pytest.approx(46)]
    assert days.loc["summer heat peak"].tolist() == ["2023-07-20", pytest.approx(46)]


def test_in_closed_loop_what_a_cyclic_store_loses_counts_as_unserved():
    battery = store(capacity_kwh={"size": [0, 40], "unit": 20}, discharge_kw=20, initial_soc=1)
    scenario = site(2, {"load": demand(10), "grid": grid(), "battery": battery | priced(1, "capital_cost_per_kwh")})
    assert sizes_of(size(scenario, method="ga")) == {"battery.capacity_kwh": 20}
    assert sizes_of(size(scenario, method="ga", cyclic=True)) == {"battery.capacity_kwh": 0}


def test_the_check_tells_of_a_controller_that_wastes_the_design():
    """A plan moves 1 kWh from 0.30 to 0.10 in every two hours. The rule leaves the battery idle."""
    battery = store(capacity_kwh={"size": [0, 5]}, **priced(100, "capital_cost_per_kwh"))
    devices = {"load": demand(1), "grid": grid([0.1, 0.3]), "battery": battery}
    assert f"costs {0.2 * 4380:.0f} a year more" in " ".join(size(site(2, devices), check="report").notes)
    assert "more than was planned" not in " ".join(size(site(2, devices, [milp()]), check="report").notes)
    free = devices | {"battery": store(capacity_kwh={"size": [0, 5]})}
    assert "any size is free: battery.capacity_kwh" in " ".join(size(site(2, free)).notes)


def test_the_check_repairs_as_li_does():
    """The heat load peaks at 166 kW on the mean day, and at 332 kW in truth. The fuel cell feeds the heater at 0.9."""
    heat_kw = np.full(48, 123.0)
    heat_kw[[5, 29]] = 332, 0
    devices = {
        "heat": demand(heat_kw, "heat"),
        "heater": {
            "kind": "electric_heater",
            "efficiency": 0.9,
            "capacity_kw": {"size": [0, 999], "unit": 1},
            **priced(1),
        },
        "cell": engine(capacity_kw={"size": [0, 999], "unit": 1}, **priced(1)),
    }
    scenario = site(48, devices)
    reported = size(scenario, days=1, check="report", mip_gap=0)
    assert sizes_of(reported) == {"heater.capacity_kw": 166, "cell.capacity_kw": 185}
    assert not reported.summary["holds"]
    assert f"leaves {100 * 166 / heat_kw.sum():.3g} % of the demand unserved" in " ".join(reported.notes)
    assert "at no interest" in " ".join(reported.notes)
    assert reported.tables["check"]["peak_unserved_kw.heat"].tolist() == pytest.approx([166])
    enlarged = size(scenario, days=1, check="enlarge", mip_gap=0)
    assert sizes_of(enlarged) == {"heater.capacity_kw": 332, "cell.capacity_kw": np.ceil(332 / 0.9)}
    assert enlarged.summary["holds"]
    assert len(enlarged.tables["check"]) == 2


def test_the_check_finds_the_tank_that_the_whole_run_needs():
    tank = store("hydrogen_tank", capacity_kwh={"size": [0, 5000]}, charge_kw=99, discharge_kw=99, initial_soc=1)
    devices = {
        "load": demand(5),
        "cell": engine(fuel="hydrogen", efficiency=0.5),
        "tank": tank | priced(1, "capital_cost_per_kwh"),
    }
    scenario = site(96, devices, sizing={"days": 1, "cyclic": False})
    reported = size(scenario, check="report")
    assert sizes_of(reported) == {"tank.capacity_kwh": pytest.approx(240)}
    assert reported.tables["stores"].iloc[0].tolist() == ["tank", *map(pytest.approx, (240, 960, 1, 960))]
    enlarged = size(scenario, check="enlarge")
    assert (sizes_of(enlarged), enlarged.summary["holds"]) == ({"tank.capacity_kwh": pytest.approx(960)}, True)
    capped = size(scenario, check="enlarge", limits={"yard": {"sum": {"tank.capacity_kwh": 1}, "at_most": 500}})
    assert (sizes_of(capped), capped.summary["holds"]) == ({"tank.capacity_kwh": pytest.approx(500)}, False)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "load.csv").write_text("kW\n10\n20\n30\n40\n")
    keys = sliced({"size": [0, 100]}).to_dict()
    keys["devices"]["load"]["power_kw"] = {"file": "load.csv", "step": "1h"}
    (path := tmp_path / "site.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return path


def test_the_command_writes_a_design_that_runs(file):
    out = file.parent / "results" / "sized"
    done = CliRunner().invoke(app, ["size", str(file), "--method", "milp", "--json", "--out", str(out)])
    printed = json.loads(done.stdout)
    assert (printed["annual_cost"], printed["sizes"]["chp"]["capacity_kw"]) == pytest.approx((33_090, 30))
    assert indicators(hg.run(out / "design.yaml"))["annual_cost"] == pytest.approx(33_090)


def test_a_design_from_python_is_written_with_its_series(tmp_path):
    load_kw = pd.Series([10.0, 20, 30, 40], pd.date_range("2023-01-02", periods=4, freq="h"))
    found = size(sliced({"size": [0, 100]}).with_changes({"devices.load.power_kw": load_kw}))
    path = found.write_scenario(tmp_path / "design.yaml")
    assert indicators(hg.run(path))["annual_cost"] == pytest.approx(33_090)
    assert "already exists" in refusal(found.write_scenario, path)


def test_a_design_finds_a_plug_in_from_its_own_folder_and_leaves_its_arguments_alone(tmp_path):
    (tmp_path / "steady.py").write_text(
        "import hearthgrid as hg\n"
        "class Steady(hg.Controller):\n"
        "    def __init__(self, table): self.power_kw = {'low': 5}[table]\n"
        "    def decide(self, seen): return {'chp': hg.SetPoint(self.power_kw, 'always')}\n"
    )
    keys = sliced({"size": [0, 100]}).to_dict() | {"controllers": [{"kind": "steady:Steady", "table": "low"}]}
    found = size(hg.Scenario(folder=tmp_path, allow_plugins=True, **keys), runner=HERE)
    design = hg.load(found.write_scenario(tmp_path / "out" / "design.yaml"), allow_plugins=True)
    assert hg.run(design).summary["import_kwh"] == pytest.approx(10 + 20 + 30 + 40 - 4 * 5)


def test_study_files_size_and_make_fronts(file):
    (study := file.parent / "study.yaml").write_text("kind: size\nscenario: site.yaml\nmax_annual_co2_kg: 0\n")
    assert sizes_of(run_study(study)) == {"chp.capacity_kw": 0}
    study.write_text("kind: front\nscenario: site.yaml\npoints: 2\n")
    assert run_study(study).table["chp.capacity_kw"].tolist() == pytest.approx([0, 30], abs=1e-4)


def test_an_open_size_does_not_run_and_faults_have_their_lines(file):
    assert "site.yaml, line" in (message := refusal(hg.run, file))
    assert "devices.chp.capacity_kw: a size is left open" in message
    wrong = hg.load(file, {"sizing.limits": {"yard": {"sum": {"chp.capacity": 1}, "at_most": 1}}})
    assert "sizing.limits.yard.sum: 'chp.capacity' is not an open size. Did you mean" in refusal(size, wrong)


@pytest.mark.parametrize(
    ("capacity_kw", "keys", "words"),
    [
        (5, {}, "no size is left open"),
        ({"size": [-5, 5]}, {}, "-5 is negative"),
        ({"size": 5}, {}, "not a pair"),
        ({"size": [1, 5], "unit": 7}, {}, "no multiple of 7"),
        ({"size": [1, 5], "units": 1}, {}, "Did you mean 'unit'"),
        ({"size": "pv.capacity_kw"}, {}, "not a size with a range"),
        ({"size": [0, 5]}, {"days": 3}, "no whole day"),
        ({"size": [0, 5]}, {"days": {"kind": "peaks", "count": 3}}, "make no use of it"),
        ({"size": [0, 5]}, {"days": {"kind": "seasons", "seasons": {"all": [1]}}}, "month 2 is listed 0 times"),
        ({"size": [0, 5]}, {"max_lolp": 0.1}, "forced_outage_rate"),
        ({"size": [0, 5]}, {"method": "ga", "max_lolp": 0.1}, "--method milp"),
        ({"size": [0, 5]}, {"method": "nsga2", "objectives": "lcoe"}, "two objectives"),
        ({"size": [0, 5]}, {"forecast": "noise"}, "worst or best"),
        ({"size": [0, 5]}, {"limits": {"a": {"sum": {"chp.capacity_kw": 1}, "at_least": 9}}}, "from 0 to 5"),
    ],
)
def test_bad_input_is_refused(capacity_kw, keys, words):
    assert words in refusal(lambda: size(sliced(capacity_kw), **keys))


@pytest.mark.parametrize("controllers", [(), (milp(),)])
def test_a_search_meets_the_worst_bound_on_either_side_of_the_balance(controllers):
    devices = {"load": demand(10), "grid": grid(1), "pv": pv(0.5, {"size": [10, 30], "unit": 10}, **priced(1))}
    found = size(site(2, devices, controllers), method="ga", forecast="worst", runner=HERE)
    costs = found.tables["candidates"].set_index("pv.capacity_kw")["annual_operating_cost"]
    assert costs.to_dict() == pytest.approx({10: 8760 * (11 - 4.5), 20: 8760 * (11 - 9), 30: 0})
