"""A saved run is valid JSON, runs again, and is never lost or taken for something else."""

import errno
import json
import os
import zipfile
from math import inf, isnan
from pathlib import Path

import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.analysis.writing import replacing
from hearthgrid.cli.options import print_json
from hearthgrid.scenarios.examples import bundled
from helpers import demand, grid, refusal, run, site, store, strict_json

SAVED = Path(__file__).parents[1] / "saved" / "format-1"


def using(load_kw):
    return run(1, {"load": demand(load_kw), "grid": grid()})


def write_home(load_kw):
    Path("home.yaml").write_text(json.dumps(site(2, {"load": demand(load_kw), "grid": grid()}).to_dict()))


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_example_is_saved_as_valid_json_and_runs_again(name, command):
    first = strict_json(command("run", name, "--set", "time.duration=6h", "--out", "first", "--json")[1])
    for file in Path("first").glob("*.json"):
        strict_json(file.read_text("utf-8"))
    assert strict_json(command("run", "first", "--out", "second", "--json")[1]) == first
    pd.testing.assert_frame_equal(hg.open_run("second").flows, hg.open_run("first").flows)


def test_what_the_first_release_wrote_with_infinity_in_it_runs_again():
    folder = SAVED / "run-with-infinity"
    assert ": Infinity" in (folder / "scenario.json").read_text("utf-8")
    resumed = hg.Simulation(folder, checkpoint=SAVED / "checkpoint-with-infinity.zip")
    assert resumed.steps == 2
    for result in (hg.open_run(folder), hg.run(folder), resumed.finish()):
        assert result.summary["import_kwh"] == pytest.approx((2 - 0.8) * 3)
        assert result.scenario["devices"]["fuel_cell"]["model"]["limiting_a_per_m2"] == inf


def test_the_first_releases_scenario_file_runs_and_takes_up_its_checkpoint():
    file, checkpoint = SAVED / "scenario.yaml", SAVED / "checkpoint-of-scenario.zip"
    for result in (hg.run(file), hg.Simulation(file, checkpoint=checkpoint).finish()):
        assert result.summary["operating_cost"] == pytest.approx(8 * 0.1)  # all 8 kWh are bought in the cheap hours
    for changes in ({"devices.battery.charge_kw": 1}, {"devices.battery": None}, {"controllers.0.horizon": "2h"}):
        assert "has changed since" in refusal(hg.Simulation, hg.load(file, changes), checkpoint=checkpoint)


def test_a_default_that_differs_in_another_version_does_not_refuse_its_checkpoint(tmp_path):
    with zipfile.ZipFile(SAVED / "checkpoint-of-scenario.zip") as archive:
        header = json.loads(archive.read("checkpoint.json"))
    header["scenario"]["controllers"][0] |= {"mip_gap": 0.5, "given_up": True}
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("checkpoint.json", json.dumps(header))
    assert hg.Simulation(SAVED / "scenario.yaml", checkpoint=tmp_path / "other.zip").steps == 2


PLUGIN = """
import hearthgrid as hg

class Capped(hg.Controller):
    def __init__(self, most_kw, unknown, word):
        self.most_kw, self.unknown = most_kw, unknown

    def decide(self, seen):
        return {"battery": hg.SetPoint(-min(self.most_kw, 3), "capped")}
"""


def test_a_users_own_infinity_and_any_name_survive_a_saved_run_and_a_checkpoint(tmp_path):
    (tmp_path / "capped.py").write_text(PLUGIN)
    name = "Caf\xe9 \x7f\x85\u2028 \U0001f3e0"
    controller = {"kind": "capped.py:Capped", "most_kw": inf, "unknown": float("nan"), "word": "Infinity"}
    home = site(2, {"grid": grid(), "battery": store()}, [controller], name=name, folder=tmp_path, allow_plugins=True)
    simulation = hg.Simulation(home)
    simulation.step()
    simulation.save_checkpoint(checkpoint := tmp_path / "run.zip")
    folder = simulation.finish().save(tmp_path / "run")
    strict_json((folder / "scenario.json").read_text("utf-8"))
    with zipfile.ZipFile(checkpoint) as archive:
        strict_json(archive.read("checkpoint.json"))
    again = hg.load(folder, allow_plugins=True)
    keys = again.to_dict()["controllers"][0]
    assert (again.name, keys["most_kw"], isnan(keys["unknown"]), keys["word"]) == (name, inf, True, "Infinity")
    assert hg.Simulation(home, checkpoint=checkpoint).finish().summary["import_kwh"] == 6


def test_a_scenario_that_another_program_has_written_as_ascii_json_loads(tmp_path):
    keys = site(1, {"grid": grid()}, name="\U0001f3e0 \\ud83c").to_dict()
    (tmp_path / "home.json").write_text(json.dumps(keys))
    assert hg.load(tmp_path / "home.json").name == keys["name"]


def test_a_number_that_is_not_finite_is_printed_as_null(capsys):
    print_json({"years": [inf, 1.5]})
    assert strict_json(capsys.readouterr().out) == {"years": [None, 1.5]}


def test_a_saved_run_comes_before_the_example_of_its_name_and_says_so(command):
    Path("sofc-home").mkdir()
    assert "336 steps" in command("check", "sofc-home")[1]
    using(7).save("sofc-home")
    status, out, error = command("run", "sofc-home", "--json")
    assert (status, json.loads(out)["import_kwh"]) == (0, 7)
    assert error.startswith("Warning: 'sofc-home' is taken as your saved run")
    assert command("run", "./sofc-home")[2] == ""
    _, out, error = command("explain", "sofc-home", "--at", "2023-01-02 00:00", "--agent", "grid")
    assert ("7 kW" in out, error) == (True, "")

    Path("plans").mkdir()
    Path("sofc-home").rename("plans/sofc-home")
    Path("plans/study.yaml").write_text("kind: sweep\nscenario: sofc-home")
    _, out, error = command("study", "plans/study.yaml", "--json")
    assert json.loads(out)["tables"]["cases"][0]["import_kwh"] == 7
    assert "is taken as your saved run" in error


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_folder_is_kept_for_the_run_that_began_first(command, monkeypatch, overwrite):
    write_home(1)
    other, finish, refusals = using(7), hg.Simulation._finish, []

    def finish_after_another(simulation, progress):
        refusals.append(refusal(other.save, "out", overwrite=overwrite))
        refusals.append(refusal(hg.sweep, "home.yaml", runner=hg.Runner(workers=1, out="out", overwrite=overwrite)))
        return finish(simulation, progress)

    monkeypatch.setattr(hg.Simulation, "_finish", finish_after_another)
    assert command("run", "home.yaml", "--out", "out")[0] == 0
    assert ["another run or study is writing" in text for text in refusals] == [True, True]
    assert hg.open_run("out").summary["import_kwh"] == 2
    assert hg.open_run(other.save("out", overwrite=True)).summary["import_kwh"] == 7


def test_a_file_that_appears_while_another_is_written_is_kept(tmp_path):
    def write(path):
        with replacing(path, overwrite=False) as draft:
            draft.write_text("second")
            path.write_text("first")

    assert "already exists" in refusal(write, tmp_path / "flows.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_a_mount_point_takes_a_run_and_a_study(command, monkeypatch):
    """A mount point cannot be renamed, and nothing can be renamed into it from outside."""
    write_home(1)
    disks = [Path("run disk").resolve(), Path("study disk").resolve()]

    def within_one_disk(rename):
        def checked(source, target):
            for disk in disks:
                ends = Path(source).resolve(), Path(target).resolve()
                if disk in ends or len({end.is_relative_to(disk) for end in ends}) > 1:
                    raise OSError(errno.EBUSY, "Device or resource busy")
            rename(source, target)

        return checked

    for disk in disks:
        (disk / "lost+found").mkdir(parents=True)
    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, within_one_disk(getattr(os, name)))
    assert command("run", "home.yaml", "--out", disks[0])[0] == 0
    write_home(3)
    assert command("run", "home.yaml", "--out", disks[0], "--overwrite")[0] == 0
    assert hg.open_run(disks[0]).summary["import_kwh"] == 6
    assert command("compare", "home.yaml", "--workers", 1, "--out", disks[1])[0] == 0


@pytest.mark.parametrize("last", ["decisions.parquet", "summary.json", "run.json"])
def test_a_save_that_is_cut_short_is_finished_when_the_run_is_opened(tmp_path, monkeypatch, last):
    folder, rename = using(1).save(tmp_path / "run"), os.rename

    def interrupted(source, target):
        if Path(target).name == last:
            raise KeyboardInterrupt
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", interrupted)
        with pytest.raises(KeyboardInterrupt):
            using(7).save(folder, overwrite=True)
    opened = hg.open_run(folder)
    assert opened.summary["import_kwh"] == opened.flows["grid.electricity_kw"].sum() == 7
