"""Saved runs, exports and plots."""

import errno
import json

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import hearthgrid as hg
from helpers import demand, grid, islanding, refusal, run, store

TABLES = ("flows", "states", "offers", "accounts", "decisions", "events", "groups", "homes", "home_flows")


@pytest.fixture(scope="module")
def result():
    devices = {"=load $x$": demand([1, 2, 3]), "grid": grid(), "battery": store(initial_soc=0.1)}
    return run(3, devices, events=[islanding(1, 1)])


def test_a_saved_run_opens_whole_and_runs_again_without_its_inputs(tmp_path):
    (tmp_path / "load.csv").write_text("time,load (W)\n" + "".join(f"2023-10-29 0{n}:00Z,{n}00\n" for n in range(6)))
    (tmp_path / "homes.csv").write_text("size\n1\n2\n")
    load = demand({"file": "load.csv", "scale": {"column": "size"}})
    original = hg.run(
        hg.Scenario(
            folder=tmp_path,
            time={"start": "2023-10-29 02:00+02:00", "step": "30min", "duration": "4h", "zone": "Europe/Berlin"},
            devices={"grid": grid({"time_of_use": {"03:00": 0.1, "04:00": 0.3}}), "battery": store(initial_soc=1)},
            households={"homes": {"table": "homes.csv", "devices": {"load": load}, "record_homes": [1]}},
            events=[hg.Islanding(start="2023-10-29 03:10", duration="1h")],
        )
    )
    folder = original.save(tmp_path / "run")
    for name in ("load.csv", "homes.csv"):
        (tmp_path / name).unlink()
    assert original.summary["demand_kwh"]["electricity"] == pytest.approx(0.6 * 3)
    for again in (hg.open_run(folder), hg.run(folder)):
        assert again.summary == original.summary
        for name in TABLES:
            pd.testing.assert_frame_equal(
                getattr(again, name), getattr(original, name), check_index_type=False, check_dtype=False
            )


def test_nothing_is_overwritten_unasked(result, tmp_path):
    folder = result.save(tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    assert "--overwrite" in refusal(result.save, folder)
    assert "other files" in refusal(result.save, tmp_path, overwrite=True)
    assert "--overwrite" in refusal(result.export, result.export(tmp_path / "flows.csv"))
    result.save(folder, overwrite=True)
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_full_disk_leaves_the_earlier_run_whole(result, tmp_path, monkeypatch):
    folder = run(1, {"load": demand(7), "grid": grid()}).save(tmp_path / "run")

    def full(*args, **keys):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_parquet", full)
    assert "No space left" in refusal(result.save, folder, overwrite=True)
    assert hg.open_run(folder).summary["import_kwh"] == 7
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_damaged_or_newer_run_is_refused(result, tmp_path):
    folder = result.save(tmp_path / "run")
    (folder / "flows.parquet").write_bytes(b"PAR1")
    assert "flows.parquet: this part of the saved run is missing or damaged" in refusal(hg.open_run, folder)
    (folder / "run.json").write_text(json.dumps({"format": 99, "files": []}))
    assert "format 99" in refusal(hg.open_run, folder)
    assert "no saved run" in refusal(hg.open_run, tmp_path)


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("xlsx", pd.read_excel)])
def test_an_export_has_the_stated_columns_and_names_stay_text(result, tmp_path, suffix, read):
    flows = read(result.export(tmp_path / f"out.{suffix}"))
    kw = ["'=load $x$.electricity_kw", "grid.electricity_kw", "battery.electricity_kw"]
    assert list(flows) == ["time", *kw, "battery.soc", "spill.electricity_kw"]
    assert flows[kw[0]].tolist() == [-1, 0, -3]
    assert flows["time"][1] == "2023-01-02 01:00:00+00:00"
    assert "'=load $x$" in set(read(result.export(tmp_path / f"decisions.{suffix}"))["device"])


def test_plots_show_each_device_what_went_unserved_and_the_outage(result):
    figure = result.plot.dispatch()
    figure.canvas.draw()
    power, stores = ({text.get_text() for text in axes.get_legend().get_texts()} for axes in figure.axes)
    assert power == {r"=load \$x\$", "grid", "battery", "unserved", "outage"}
    assert stores == {"battery", "outage"}
    assert result.plot.stores().axes[0].lines[0].get_ydata().tolist() == [0, 0, 0]
    assert result.plot.load_duration().axes[0].get_xlim() == (0, 3)
    assert "no 'heat'" in refusal(result.plot.dispatch, "heat")
    plt.close("all")
