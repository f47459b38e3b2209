"""A study's folder opens again, whichever release wrote it."""

import json
import shutil
from math import inf
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.studies.running.runner import running_study
from helpers import refusal, strict_json

SAVED = Path(__file__).parents[1] / "saved" / "format-1"


def released(kind):
    return hg.open_study(SAVED / "studies" / kind)


def test_the_first_releases_studies_hold_what_arithmetic_gives():
    """The load is 2 kW for two hours at 0.10 and two at 0.30. The battery can move all 4 kWh of the dear ones."""
    sweep = released("sweep")
    assert list(sweep.tables) == ["cases", "runs", "intervals", "tornado"]
    assert sweep.table["case"].tolist()[:3] == ["NA", "-battery", "007"]
    assert sweep.table["operating_cost"].tolist()[:3] == pytest.approx([0.8, 1.6, 0.4])
    assert released("compare").table.iloc[0].tolist() == ["operating_cost", *map(pytest.approx, (1.6, 0.8, 0.8))]
    starts = released("survival").tables["starts"]
    assert starts["start"][0] == pd.Timestamp("2023-01-02", tz="Europe/Berlin")
    assert starts["lost_load"].tolist()[:3] == [True, True, False]
    assert released("reliability").summary["eens_kwh"] == pytest.approx(0.01 * 2 * 8760)
    assert released("rank").table["design"][0] == "medium"
    assert released("size").to_dict()["sizes"] == {"pv": {"capacity_kw": 2}}
    assert hg.run(SAVED / "studies" / "size" / "design.yaml").summary["import_kwh"] == pytest.approx(0)
    assert released("front").table["annual_co2_kg"].max() == pytest.approx(2 * 8760 * 0.4)


@pytest.mark.parametrize("kind", sorted(path.name for path in (SAVED / "studies").iterdir()))
def test_a_study_of_the_first_release_prints_plots_and_saves(kind, tmp_path):
    found = released(kind)
    assert (found.kind, str(found).splitlines()[0]) == (kind, found.name)
    assert found.plot().axes[0].images
    plt.close("all")
    again = hg.open_study(found.save(tmp_path / "again"))
    assert (again.to_dict(), list(again.charts)) == (found.to_dict(), list(found.charts))
    for table in (SAVED / "studies" / kind).glob("*.csv"):
        times = ["start", "time"]  # the same instants, now in UTC
        old, new = (pd.read_csv(folder / table.name) for folder in (table.parent, tmp_path / "again"))
        pd.testing.assert_frame_equal(
            old.drop(columns=times, errors="ignore"), new.drop(columns=times, errors="ignore")
        )


PV = {"kind": "pv", "capacity_kw": {"size": [0, 4]}, "availability": 1, "capital_cost_per_kw": 1, "lifetime_years": 1}
VARIANTS = {"1": {}, "'=a": {"devices.load.power_kw": 1}}
STUDIES = {
    "sweep": lambda home, **keys: hg.sweep(home, variants=VARIANTS, replications=2, **keys),
    "survival": lambda home, **keys: hg.survival(home, longest="2h", **keys),
    "size": lambda home, **keys: hg.size(home.with_changes({"devices.pv": PV}), **keys),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_opens_as_it_was_in_a_later_version(kind, tmp_path, monkeypatch):
    home, runner = hg.load(SAVED / "scenario.yaml"), hg.Runner(workers=1, out=tmp_path)
    found = STUDIES[kind](home, runner=runner)
    monkeypatch.setattr("hearthgrid.studies.running.folder.version", lambda _: "9.0.0")
    opened = hg.open_study(tmp_path)
    assert (opened.to_dict(), str(opened)) == (found.to_dict(), str(found))
    for name, table in found.tables.items():
        pd.testing.assert_frame_equal(opened.tables[name], table.reset_index(drop=True), check_exact=True)
    assert [each.plotly() for each in opened.charts.values()] == [each.plotly() for each in found.charts.values()]
    assert "hg.open_study reads it" in refusal(STUDIES[kind], home, runner=runner)


def test_a_figure_that_is_not_finite_is_stored_and_printed_as_valid_json(tmp_path):
    hg.Findings("sweep", "Never", {"cases": pd.DataFrame({"years": [inf]})}, summary={"years": inf}).save(tmp_path)
    for file in tmp_path.glob("*.json"):
        strict_json(file.read_text("utf-8"))
    opened = hg.open_study(tmp_path)
    assert opened.summary["years"] == opened.table["years"][0] == inf
    assert strict_json(json.dumps(opened.to_dict()))["summary"] == {"years": None}


def test_each_line_of_the_journal_is_valid_json_and_gives_back_its_numbers(tmp_path):
    for _ in range(2):
        with running_study(hg.Runner(workers=1, out=tmp_path), "test") as running:
            assert [each.value for each in running.gather(max, 0.0, [1.0, inf])] == [1, inf]
    assert len([strict_json(line) for line in (tmp_path / "finished.jsonl").read_text().splitlines()]) == 2


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("study.json", lambda text: text.replace('"format": 1', '"format": 9'), "format 9"),
        ("study.json", lambda text: text[:50], "study.json: this part of the study is missing, damaged"),
        ("study.json", lambda text: json.dumps(json.loads(text) | {"files": []}), "has not finished"),
        ("study.json", lambda text: text.replace("cases.csv", "../cases.csv"), "not a file in the study's folder"),
        ("cases.csv", lambda text: text.replace(",", ";"), "cases.csv: this part"),
        ("cases.csv", lambda text: text.replace("0.8", "8E-01"), "'8E-01' in operating_cost is not as"),
        ("cases.csv", lambda text: "", "cases.csv: this part"),
    ],
)
def test_a_damaged_unfinished_or_newer_study_is_refused(tmp_path, file, change, words):
    folder = shutil.copytree(SAVED / "studies" / "sweep", tmp_path / "sweep")
    (folder / file).write_text(change((folder / file).read_text()))
    assert words in refusal(hg.open_study, folder)


def test_a_folder_of_the_other_sort_is_named_for_what_it_is():
    assert "hg.open_run" in refusal(hg.open_study, SAVED / "run")
    assert "hg.open_study" in refusal(hg.open_run, SAVED / "studies" / "sweep")
    assert "hg.open_study" in refusal(hg.run_study, SAVED / "studies" / "sweep")
