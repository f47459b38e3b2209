"""Ranking, against Jing et al.'s Fig. 10 and Table 7."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hearthgrid.studies.choice import deviation_index, non_dominated
from hearthgrid.studies.ranking import rank
from helpers import refusal

FRONTS = json.loads(Path(__file__).with_name("jing_fronts.json").read_text())["fronts"]
# The rows that LINMAP and TOPSIS, and then Shannon entropy, pick; and the ends of each front in Table 5, in k$ and t.
CASES = {
    "SH-hosp": (6, 4, (770, 839), (1559, 3124)),
    "SH-hotel": (7, 7, (759, 833), (1532, 2520)),
    "BJ-hosp": (8, 4, (915, 971), (1941, 2767)),
    "BJ-hotel": (6, 5, (867, 930), (1714, 3030)),
    "XM-hosp": (6, 4, (879, 988), (1564, 3001)),
    "XM-hotel": (8, 3, (858, 956), (1441, 2041)),
}
TABLE_7 = pd.DataFrame(
    {
        "opexs": [24, 29, 25, 26, 31, 28, 28, 27, 26, 28, 33, 31, 5, 9, 7, 9, 6, 5],
        "ces": [33, 65, 57, 45, 66, 61, 46, 64, 58, 39, 66, 61, 39, 68, 59, 57, 69, 66],
        "oep": [68, 92, 89, 76, 93, 89, 77, 92, 87, 67, 91, 87, 77, 94, 87, 86, 95, 92],
    },
    index=[f"{case} {aim}" for case in CASES for aim in ("ATC", "ACE", "both")],
)
JUDGED = {"opexs": {"ces": 3, "oep": 5}, "ces": {"oep": 3}}
THREE = pd.DataFrame({"design": ["a", "b", "c"], "cost": [10, 12, 20], "co2": [9, 4, 3]})
BOTH = ["cost", "co2"]


@pytest.mark.parametrize("case", CASES)
def test_the_picks_and_scores_of_fig_10(case):
    printed, (nearest, by_entropy, atc, ace) = FRONTS[case], CASES[case]
    values = {
        "atc": 1000 * np.interp(printed["atc_norm"], (0, 1), atc),
        "ace": np.interp(printed["ace_norm"], (0, 1), ace),
    }
    front = pd.DataFrame(values, index=range(1, 12))
    found = rank(front, minimise=["atc", "ace"])
    picks, table = found.summary["picks"], found.table.sort_values("atc", ascending=False)
    assert [int(picks[method]) for method in ("linmap", "topsis", "shannon")] == [nearest, nearest, by_entropy]
    assert table["linmap"].tolist() == pytest.approx(printed["ed_plus"], abs=0.001)
    assert table["topsis"].tolist() == pytest.approx(printed["y"], abs=0.001)
    assert table["shannon"].tolist() == pytest.approx(printed["shannon"], abs=0.003)
    assert list(found.summary["entropy_weights"].values()) == pytest.approx(printed["printed_weights"], abs=0.01)
    assert deviation_index(front.to_numpy()) == pytest.approx(printed["d"], abs=0.025)  # they use dollars and tonnes
    assert not table["dominated"].any()


def test_the_order_from_table_7():
    found = rank(TABLE_7, maximise=list(TABLE_7), pairwise=JUDGED)
    assert list(found.summary["weights"].values()) == pytest.approx([0.6333, 0.2605, 0.1062], abs=1e-3)
    assert found.summary["largest_eigenvalue"] == pytest.approx(3.0385, abs=1e-3)
    assert found.summary["consistency_ratio"] == pytest.approx(0.0332, abs=1e-3)
    grades = found.table.set_index("row")["gra"]
    assert grades.index[:4].tolist() == ["BJ-hotel ACE", "SH-hotel ACE", "BJ-hotel both", "SH-hosp ACE"]
    assert grades[:4].tolist() == pytest.approx([0.9392, 0.8703, 0.8021, 0.7932], abs=1e-3)
    cities = grades.groupby(grades.index.str[:2]).mean().to_dict()
    assert cities == pytest.approx({"BJ": 0.726, "SH": 0.684, "XM": 0.492}, abs=1e-3)
    assert rank(TABLE_7, maximise=list(TABLE_7), method="gra").table["row"][2] == "SH-hosp ACE"  # with equal weights


def test_only_a_beaten_point_is_dominated():
    assert non_dominated(np.array([[1, 5], [1, 5], [1, 6], [2, 2], [3, 3.0]])).tolist() == [1, 1, 0, 1, 0]
    table = pd.concat([THREE, pd.DataFrame({"design": ["d"], "cost": [99], "co2": [9]})], ignore_index=True)
    assert rank(table, minimise=BOTH, drop_dominated=True).table.equals(rank(THREE, minimise=BOTH).table)


def test_a_constant_criterion_changes_no_order():
    plain, padded = rank(THREE, minimise=BOTH), rank(THREE.assign(same=7.0), minimise=BOTH, maximise="same")
    for column in ("rank", "linmap", "topsis", "shannon"):
        assert padded.table[column].tolist() == pytest.approx(plain.table[column].tolist())
    assert padded.summary["picks"] == plain.summary["picks"] == dict.fromkeys(plain.summary["picks"], "b")
    assert "same is the same in every row" in str(padded)


@pytest.mark.parametrize("rows", [[0], [0, 0]])
def test_a_front_of_one_point_is_ideal(rows):
    table = rank(THREE.iloc[rows], minimise=BOTH).table
    assert table[["rank", "linmap", "topsis", "shannon", "deviation", "gra"]].values.tolist() == [
        [1, 0, 1, 0, 0, 1]
    ] * len(rows)


def test_weights_move_the_pick():
    picks = rank(THREE, minimise=BOTH, weights={"cost": 1, "co2": 0.01}).summary["picks"]
    assert picks == {"topsis": "a", "linmap": "a", "gra": "a", "shannon": "b"}


def test_a_users_file_against_its_baseline(tmp_path):
    (file := tmp_path / "offers.csv").write_text(
        "Offer;Cost (EUR);Share\ntoday;100,0;0,2\nsolar;80,5;0,5\nwind;110,0;0,3\n"
    )
    table = rank(file, minimise="cost", maximise="share", baseline="today").table
    assert table["Offer"].tolist() == ["solar", "wind"]
    assert table[["cost gain", "share gain"]].values.ravel() == pytest.approx([0.195, 1.5, -0.1, 0.5])
    file.write_text("offer,cost\na,1\nb,dear\nc,3\n")
    assert "offers.csv, line 3: 'cost' is missing or not a number" in refusal(rank, file, minimise="cost")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pairwise": {"opexs": {"ces": 5}, "ces": {"oep": 5}, "oep": {"opexs": 5}}}, "contradict each other"),
        ({"pairwise": {"opexs": {"ces": 3, "oep": 5}}}, "ces and oep are not compared"),
        ({"pairwise": JUDGED | {"oep": {"ces": 2}}}, "compared twice"),
        ({"pairwise": {"opex": {"ces": 3}}}, "Did you mean 'opexs'"),
        ({"weights": {"opexs": 1}}, "'ces' has no weight"),
        ({"minimise": ["ces"]}, "also under minimise"),
        ({"minimise": ["cost"]}, "there is no column 'cost'"),
        ({"baseline": "today"}, "there is no row 'today'"),
    ],
)
def test_refusals(keys, message):
    assert message in refusal(rank, TABLE_7, maximise=list(TABLE_7), **keys)
