"""Scenario files whose answers, worked out by hand or by PyPSA and oemof.solph, stand in their headers."""

import json
import re
from functools import reduce
from pathlib import Path

import pytest

import hearthgrid as hg
from helpers import SHARED, refusal

CASES = sorted((Path(__file__).parent / "cases").glob("*/*.yaml"))
CASES += [path for folder in ("optimum", "files") for path in sorted((SHARED / "cases" / folder).glob("*.yaml"))]
CASES += sorted((SHARED / "cases" / "feeder").glob("[is]*.yaml"))  # those on the IEEE's and SimBench's networks


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case(path, command, tmp_path):
    lines = re.findall(r"^# (expect|flows|refuse|warn|command|tolerance): (.*)$", path.read_text("utf-8"), re.MULTILINE)
    header = {key: json.loads(text) for key, text in lines}
    assert header.keys() & {"expect", "flows", "refuse"}
    verb, *options = header.get("command", ["run"])
    close = {"rel": header.get("tolerance", 1e-4), "abs": 1e-3}
    if verb != "run" or options:
        saving = ["--out", str(tmp_path / "run")] if "flows" in header else []
        status, out, error = command(verb, str(path), *options, *saving, "--json")
        assert status == (2 if "refuse" in header else 0), error
        assert all(word in " ".join(error.split()) for word in header.get("refuse", ()))
        summary, result = json.loads(out or "{}"), hg.open_run(tmp_path / "run") if saving else None
    elif "refuse" in header:
        message = refusal(hg.run, path)
        assert all(word in message for word in (path.name, *header["refuse"])), message
        return
    else:
        result = hg.run(path)
        summary = result.summary
        assert summary["balance_error_kwh"] < 1e-6
    for name, values in header.get("flows", {}).items():
        assert result.flows[name].tolist() == pytest.approx(values, **close), name
    for key, value in header.get("expect", {}).items():
        assert reduce(dict.get, key.split("."), summary) == pytest.approx(value, **close), key
    for word in header.get("warn", ()):
        assert word in " ".join(summary["warnings"])
