"""Hosting capacity behind one line of 0.2 ohms, where 440 V is an export of 88 kW and 360 V a draw of 72 kW."""

import json

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import hearthgrid as hg
from feeders import farm, line
from hearthgrid.cli.main import app
from helpers import SHARED, boiler, car, demand, grid, heat_pump, needs_shared, pv, refusal, site

ONE = hg.Runner(workers=1)


def terrace(devices=None, max_a=500, group=None, network=None, **keys):
    network = {"lines": [line(max_a=max_a)], "points": ["a"] * 20, **(network or {})}
    return farm(0, 1, devices=devices, network=network, group={"count": 20, **(group or {})}, **keys)


def hosted(scenario, **keys):
    trials = hg.hosting(scenario, **{"trials": 1, "runner": ONE, **keys}).tables["trials"]
    return list(zip(trials["homes"], trials["limit"], strict=True))


CAR = {"car": car((0, 1, 11), charger_kw=11)}


def test_each_limit_binds_where_arithmetic_says():
    assert hosted(terrace(), add={"pv": pv(1, 9)}) == [(88 // 9, "overvoltage")]
    assert hosted(terrace(), add=CAR) == [(72 // 11, "undervoltage")]
    # 60 A is 39.4 kW at the 379 V that it leaves.
    assert hosted(terrace(max_a=60), add=CAR) == [(3, "line loading")]
    transformer = {"transformer": {"rating_kva": 50, "impedance_pu": 0.04, "load_loss_kw": 0.5}}
    assert hosted(terrace(network=transformer), add=CAR) == [(4, "transformer loading")]
    assert hosted(terrace(), add={"pv": pv(1, 4)}) == [(20, "none")]


def test_homes_that_have_the_device_keep_it():
    findings = hg.hosting(terrace({"pv": pv(1, 9, share=0.25)}), add="pv", trials=2, runner=ONE)
    assert findings.summary["candidates"] == 15
    assert findings.tables["trials"][["homes", "kw"]].to_numpy().tolist() == [[4, 36]] * 2


def test_a_heat_pump_takes_the_place_of_a_boiler():
    devices = {"heating": demand(15, "heat"), "boiler": boiler()}
    assert hosted(terrace(devices), add={"pump": heat_pump()}, replace="boiler") == [(72 // 5, "undervoltage")]
    choice = {"one_of": [{"pump": 0.1, "boiler": "rest"}]}
    assert hosted(terrace(devices | {"pump": heat_pump()}, group=choice), add="pump") == [(72 // 5 - 2, "undervoltage")]


def test_the_spread_comes_from_the_order_of_the_homes():
    """The far home cannot have it at all, so the capacity is the number of homes that come before that one."""
    network = {"lines": [line(r_ohm=0.001), line("a", "b", 3)], "points": ["a", "a", "b"]}
    findings = hg.hosting(terrace(network=network, group={"count": 3}), add={"pv": pv(1, 9)}, runner=ONE)
    assert set(findings.tables["trials"]["homes"]) == {0, 1, 2}
    assert findings.table[["least", "most"]].to_numpy().tolist() == [[0, 2]]
    assert findings.tables["limits_that_bound"].to_numpy().tolist() == [
        ["without control", "overvoltage", "farm/2", 20]
    ]


def test_control_makes_room_and_says_what_that_costs():
    assert hosted(terrace(), add=CAR, control="dimming") == [(6, "undervoltage"), (int(72 / 4.2), "undervoltage")]
    links = [{"from": "operator", "to": "farm"}]
    scenario = terrace(agents={"operator": {"kind": "envelopes"}}, links=links)
    findings = hg.hosting(scenario, add={"pv": pv(1, 9)}, trials=1, runner=ONE)
    assert findings.table["median_homes"].tolist() == [9, 20]
    assert findings.tables["mean_losses"]["curtailed_kwh"].tolist() == pytest.approx([0, 180 - 88], abs=0.1)
    assert findings.notes[0].startswith("Without control the feeder hosts pv at a median of 9 of 20 homes")


def test_a_feeder_that_fails_already_is_said_to():
    findings = hg.hosting(terrace({"load": demand(4)}), add=CAR, trials=1, runner=ONE)
    assert "passes a limit before anything is added (undervoltage)" in findings.notes[0]


def test_a_study_file_runs_on_workers_and_opens_again(tmp_path):
    (tmp_path / "terrace.yaml").write_text(yaml.safe_dump(terrace().to_dict()))
    (tmp_path / "sun.csv").write_text("time,sun\n2023-01-02 00:00,1\n2023-01-02 01:00,1\n")
    add = {"pv": pv({"file": "sun.csv", "column": "sun"}, 9)}
    study = {"kind": "hosting", "scenario": "terrace.yaml", "add": add, "trials": 2, "control": "volt_watt"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    arguments = ["study", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out"), "--workers", "2", "--json"]
    printed = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    assert printed["summary"]["without control"]["median_homes"] == 9
    opened = hg.open_study(tmp_path / "out")
    pd.testing.assert_frame_equal(opened.table, hg.run_study(tmp_path / "study.yaml", runner=ONE).table)
    assert opened.notes[0] in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_bad_keys_are_refused():
    with_pv = terrace({"pv": pv(1)})
    assert "has no feeder" in refusal(hg.hosting, site(1, {"grid": grid()}), add="pv")
    assert "add" in refusal(hg.hosting, with_pv)
    assert "has pv already" in refusal(hg.hosting, with_pv, add="pv")
    assert "Did you mean 'pv'" in refusal(hg.hosting, with_pv, add="pvv")
    assert "has no name" in refusal(hg.hosting, with_pv, add=pv(1))
    assert "is negative" in refusal(hg.hosting, with_pv, add={"more": pv(1, -1)})
    assert "no home on the feeder has a device 'boiler'" in refusal(hg.hosting, with_pv, add=CAR, replace="boiler")
    assert "volt_watt" in refusal(hg.hosting, with_pv, add=CAR, control="voltwatt")


@needs_shared
def test_equal_exports_reach_the_limit_of_the_ieee_feeder_at_2557_watts():
    folder = SHARED / "data" / "feeders" / "ieee_european_lv"
    files = {"lines": "Lines", "line_codes": "LineCodes", "points": "Loads"}
    network = {key: {"file": str(folder / f"{name}.csv")} for key, name in files.items()}
    network |= {"homes": ["homes"], "voltage_v": 416, "source": 1, "source_pu": 1.05}
    network["transformer"] = {"rating_kva": 800, "impedance_pu": abs(0.004 + 0.04j), "load_loss_kw": 3.2}
    homes = {"homes": {"count": 55, "devices": {"load": demand(0)}}}
    ieee = site(1, {"grid": grid(export_price=0.1)}, households=homes, feeder=network)
    assert hosted(ieee, add={"pv": pv(1, 2.55)}, stride=55) == [(55, "none")]
    assert hosted(ieee, add={"pv": pv(1, 2.56)}, stride=55)[0][1] == "overvoltage"
    changes = {"households.homes.devices.pv": pv(1, 4), "agents": {"operator": {"kind": "envelopes"}}}
    assert hg.run(ieee.with_changes(changes)).homes["export_kwh"].tolist() == pytest.approx([2.557] * 55, abs=2e-3)
