"""A run that is forked, stepped back, or killed and resumed equals the unbroken run, under every controller."""

import json
import signal
import subprocess
import sys
import time
import zipfile
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.scenarios.schema.controllers import KINDS
from hearthgrid.simulation import checkpoint
from helpers import at, demand, grid, refusal, site, store
from random_systems import random_keys

HOME = {"load": demand(2), "grid": grid(), "battery": store()}
CHARGERS = ("uncontrolled", "valley_filling", "coordinated")
OPTIONS = {"milp": {"horizon": "4h", "replan_every": "3h", "forecast": "noise"}}
OPTIONS |= {kind: {"particles": 12, "iterations": 3} for kind in ("mopso", "mopso_gra")}
PROGRAM = [sys.executable, "-c", "from hearthgrid.cli.main import main; main()"]


def keys_for(kind):
    keys = next(each for seed in range(99) if "car" in (each := random_keys(seed, "rule", homes=True))["devices"])
    keys["controllers"] = [{"kind": kind, **OPTIONS.get(kind, {})}] + [{"kind": "fel"}] * (kind in CHARGERS)
    return keys


def assert_same(first, second):
    assert first.summary == second.summary
    for name in ("flows", "states", "accounts", "decisions", "homes", "home_flows"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True, check_freq=False)


def test_every_controller_goes_on_as_if_unbroken(tmp_path):
    unbroken = {}
    for kind in KINDS:
        (tmp_path / f"{kind}.yaml").write_text(json.dumps(keys_for(kind)))
        run = hg.Simulation(tmp_path / f"{kind}.yaml")
        unbroken[kind] = hg.run(run.source)
        run.run_to(at(8))
        run.run_to(at(4))
        run.step_phase(), run.step_phase(), run.step_phase()
        run.save_checkpoint(tmp_path / f"{kind}.zip")
        assert checkpoint.read_checkpoint(tmp_path / f"{kind}.zip", run.definition)[1] is not None, kind
        assert_same(run.fork().finish(), unbroken[kind])
        assert_same(run.finish(), unbroken[kind])
    code = "import sys, hearthgrid as hg\nfor k in sys.argv[1:]:\n"
    code += "    hg.Simulation(k + '.yaml', checkpoint=k + '.zip').finish().save(k)"
    subprocess.run([sys.executable, "-c", code, *KINDS], cwd=tmp_path, check=True)
    for kind in KINDS:
        assert hg.open_run(tmp_path / kind).summary == unbroken[kind].summary, kind
        assert np.array_equal(hg.open_run(tmp_path / kind).flows, unbroken[kind].flows), kind


class Forgetful(hg.Controller):
    def __init__(self, awkward):
        self.random, self.recent, self.awkward = np.random.default_rng(1), deque(maxlen=2), awkward

    def decide(self, seen):
        self.recent.append(self.random.uniform(-2, 1))
        self.last = range(3) if self.awkward else {"time": seen.time}
        return {"battery": hg.SetPoint(sum(self.recent), "by chance")}


@pytest.mark.parametrize(("awkward", "other_version"), [(False, False), (True, False), (False, True)])
def test_what_cannot_be_taken_up_is_reached_by_running_again(tmp_path, monkeypatch, awkward, other_version):
    run = hg.Simulation(site(6, HOME, [Forgetful(awkward)]))
    run.run_to(at(3))
    run.save_checkpoint(file := tmp_path / "saved.zip")
    if other_version:
        monkeypatch.setattr(checkpoint, "_layout", lambda: "another")
    assert (checkpoint.read_checkpoint(file, run.definition)[1] is None) == (awkward or other_version)
    resumed = hg.Simulation(run.source, checkpoint=file)
    assert resumed.steps == 3
    assert_same(resumed.finish(), run.finish())


def test_a_checkpoint_of_something_else_is_refused(tmp_path):
    run, file = hg.Simulation(site(6, HOME)), tmp_path / "saved.zip"
    run.step()
    run.save_checkpoint(file)
    other = run.source.with_changes({"devices.battery.charge_kw": 1})
    assert "devices.battery.charge_kw has changed" in refusal(hg.Simulation, other, checkpoint=file)
    with zipfile.ZipFile(file) as archive:
        header, arrays = json.loads(archive.read("checkpoint.json")), archive.read("arrays.bin")
    for change, words in (
        ({"format": 9}, "format 9"),
        ({"books": {"class": "subprocess:Popen", "fields": {}}}, "damaged"),
    ):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("checkpoint.json", json.dumps(header | change))
            archive.writestr("arrays.bin", arrays)
        assert words in refusal(hg.Simulation, run.source, checkpoint=file)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_run_that_is_stopped_or_killed_resumes(command, how):
    keys = {
        "time": {"start": at(0), "step": "1h", "duration": "400d"},
        "devices": HOME | {"load": demand({"profile": "electricity"})},
    }
    Path("site.yaml").write_text(json.dumps(keys))
    words = ["run", "site.yaml", "--out", "run", "--json"]
    with subprocess.Popen([*PROGRAM, *words, "--checkpoint-every", "0s"], stderr=subprocess.DEVNULL) as process:
        while not Path("run/checkpoint.zip").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(getattr(signal, how))
    assert process.returncode == (130 if how == "SIGINT" else -9)
    assert "--resume" in command(*words)[2]
    status, out, error = command(*words, "--resume")
    assert (status, json.loads(out)) == (0, hg.run("site.yaml").summary)
    assert "Going on from step" in error
    assert not Path("run/checkpoint.zip").exists()


def test_a_run_and_a_checkpoint_saved_in_format_1_still_open():
    folder = Path(__file__).parents[1] / "saved" / "format-1"
    saved = hg.open_run(folder / "run")
    # Two homes of 1 kW for six hours at 0.20, less the 3 kWh that the battery began with.
    assert saved.summary["operating_cost"] == pytest.approx((2 * 6 - 3) * 0.2)
    assert saved.homes["import_kwh"].tolist() == [6, 6]
    assert "plan of" in saved.decisions["reason"].iloc[0]
    for again in (hg.run(folder / "run"), hg.Simulation(folder / "run", checkpoint=folder / "checkpoint.zip").finish()):
        assert again.summary["operating_cost"] == pytest.approx(1.8)
