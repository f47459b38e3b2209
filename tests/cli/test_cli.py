"""The command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

SHORT = ("--set", "time.duration=6h", "--set", "events=[]")


def test_an_example_is_copied_checked_run_exported_and_plotted(command):
    assert "sofc-home" in command("examples")[1]
    assert command("examples", "sofc-home")[0] == 0
    assert command("examples", "sofc-home")[0] == 2
    assert "is valid: 336 steps" in command("check", "sofc-home.yaml")[1]
    status, out, error = command("run", "sofc-home.yaml", "--out", "run", "--json", *SHORT)
    assert (status, json.loads(out)["steps"], error.strip()) == (0, 12, "Saved in run")
    assert command("export", "run", "flows.csv")[0] == 0
    assert pd.read_csv("flows.csv").filter(like="heat_kw").sum(axis=1).abs().max() < 1e-9
    assert command("plot", "run", "run.png")[0] == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert "Operating cost" in command("run", "sofc-home", *SHORT)[1]


def test_inspect_prints_a_line_that_runs(command):
    Path("meter.csv").write_text("Date;Use (Wh)\n" + "".join(f"13/01/2023 0{hour}:00;500\n" for hour in range(4)))
    line = next(line for line in command("inspect", "meter.csv")[1].splitlines() if "{file:" in line)
    Path("site.yaml").write_text(
        "time: {start: 2023-01-13, step: 1h, duration: 4h}\ndevices:\n  grid: {kind: grid, import_price: 1}\n"
        f"  load: {{kind: demand, carrier: electricity, power_kw: {line[line.index('{') :]}}}\n"
    )
    assert json.loads(command("run", "site.yaml", "--json")[1])["import_kwh"] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "sofc-hom"], "Did you mean 'sofc-home'"),
        (["run", "sofc-home", "--set", "time.step"], "time.duration=7d"),
        (
            ["run", "sofc-home", "--json", "--set", "devices.pv.capacity_kw=-1"],
            "devices.pv.capacity_kw: -1 is negative",
        ),
        (["run", "sofc-home", "--out", "."], "working folder"),
        (["export", "nowhere", "flows.csv"], "no saved run"),
    ],
)
def test_bad_input_gets_status_2_and_a_message(command, words, message):
    status, out, error = command(*words)
    assert (status, out) == (2, "")
    assert message in error


def test_help_imports_nothing_heavy():
    code = "import sys, hearthgrid.cli.main; print(*{'numpy', 'pandas', 'mesa', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_gets_a_progress_bar():
    screen, terminal = os.openpty()
    code = "from hearthgrid.cli.main import main; main()"
    words = [sys.executable, "-c", code, "run", "sofc-home", "--json", *SHORT]
    done = subprocess.run(
        words, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True
    )
    assert b"SOFC home" in os.read(screen, 4096)
    assert json.loads(done.stdout)["steps"] == 12
