"""Study files, and the commands that run them."""

import json
from pathlib import Path

import pandas as pd
import pytest

HOME = """
time: {start: 2023-01-02, step: 1h, duration: 2h}
devices:
  load: {kind: demand, carrier: electricity, power_kw: 10}
  grid: {kind: grid, import_price: 0.2, forced_outage_rate: 0.01}
"""


@pytest.fixture
def study(command):
    """Writes a study beside a scenario, in a folder that is not the working one, and runs it."""
    Path("plans").mkdir()
    Path("plans/home.yaml").write_text(HOME)

    def call(text, *words):
        Path("plans/study.yaml").write_text(text)
        return command("study", "plans/study.yaml", "--workers", 1, *words)

    return call


def test_a_sweep_is_saved_and_its_table_can_be_ranked(study):
    name = "=<b>$a_$"
    variants = f"variants: {{'{name}': {{}}, dear: {{devices.grid.import_price: 0.4}}}}"
    text = f"kind: sweep\nscenario: home.yaml\nset: {{time.duration: 3h}}\n{variants}\nmeasures: [operating_cost]"
    status, out, _ = study(text, "--json", "--out", "out")
    assert status == 0
    assert [row["operating_cost"] for row in json.loads(out)["tables"]["cases"]] == pytest.approx([6, 12])
    assert json.loads(Path("out/study.json").read_text())["format"] == json.loads(out)["format"] == 1
    assert pd.read_csv("out/cases.csv")["case"][0] == f"'{name}"
    assert Path("out/operating_cost.png").read_bytes().startswith(b"\x89PNG")
    page = Path("out/report.html").read_text("utf-8")
    assert name not in page
    assert "=&lt;b&gt;$a_$" in page
    assert "TOPSIS picks dear" in study("kind: rank\ntable: ../out/cases.csv\nmaximise: [operating_cost]")[1]


def test_the_other_kinds(study):
    def found(kind):
        return json.loads(study(f"kind: {kind}\nscenario: home.yaml", "--json")[1])

    assert found("reliability")["summary"]["eens_kwh"] == pytest.approx(876)
    assert [row["chance"] for row in found("survival")["tables"]["survival"]] == [0, 0]
    assert found("compare")["tables"]["comparison"][0] == {
        "measure": "operating_cost",
        "fel": 4,
        "milp": 4,
        "optimum": 4,
    }


def test_compare_takes_kinds_and_keys(study, command):
    short = "{kind: milp, horizon: 1h, name: short}"
    status, out, _ = command("compare", "plans/home.yaml", "--controller", "fel", "--controller", short, "--workers", 1)
    assert status == 0
    assert out.splitlines()[2].split() == ["measure", "fel", "short", "optimum"]


def test_a_failed_run_is_reported_with_status_1(study):
    grid = "grid: {devices.load.power_kw: [1, [1, 2]], time.duration: [2h, 3h]}"
    status, out, error = study(f"kind: sweep\nscenario: home.yaml\n{grid}")
    assert (status, error) == (1, "1 run(s) failed.\n")
    assert "Failed: load.power_kw = [1, 2], time.duration = 3h" in out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: swep", "study.yaml, line 1: kind: 'swep' is unknown. Did you mean 'sweep'"),
        ("kind: sweep", "scenario: this key is missing"),
        ("kind: sweep\nscenario: house.yaml", "house.yaml: there is no such file"),
        ("kind: sweep\nscenario: home.yaml\ngird: {}", "line 3: gird: 'gird' is an unknown key. Did you mean 'grid'"),
        ("kind: sweep\nscenario: home.yaml\ngrid:\n  seed: [1, -1]", "study.yaml, line 4: grid.seed.1: home.yaml"),
        ("kind: compare\nscenario: home.yaml\ncontrollers: ['mine.py:Mine']", "--allow-plugins"),
        (HOME, "this is a scenario, not a study"),
        ("", "it is empty"),
        ("```yaml\nkind: sweep\n```", "Remove the lines of ```"),
    ],
)
def test_refusals(study, text, message):
    status, out, error = study(text)
    assert (status, out) == (2, "")
    assert message in error
