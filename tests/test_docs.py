"""The manual and the bundled examples run as they are written."""

import importlib
import io
import json
import re
import shlex
import tomllib
import warnings
from pathlib import Path

import jsonschema
import matplotlib.pyplot as plt
import pytest

import hearthgrid as hg
from hearthgrid.environment.errors import InputWarning
from hearthgrid.inputs.yaml_file import parse_yaml
from hearthgrid.scenarios.examples import bundled
from hearthgrid.scenarios.reference import json_schema, reference_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)(?: (\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
WARNING = re.compile(r"\bWarning: (.*(?:\n  \S.*)*)")


def around(keys):
    """A whole scenario that holds a part of one."""
    load, grid = {"kind": "demand", "carrier": "electricity", "power_kw": 1}, {"kind": "grid", "import_price": 0.2}
    car = {"kind": "ev", "capacity_kwh": 60, "charger_kw": 7, "charge_efficiency": 0.9}
    devices = {"load": load, "grid": grid, "pv": {"kind": "pv", "capacity_kw": 1, "availability": 0.5}}
    if "power_kw" in keys:
        keys = {"load": load | keys}
    elif keys.keys() & {"sessions", "trips"}:
        keys = {"car": car | keys}
    elif "forecast" in keys:
        keys = {"controllers": [{"kind": "milp", **keys}]}
    if not keys.keys() & {"weather", "devices", "controllers"}:
        keys = {"devices": keys}
    time = {"start": "2023-01-02", "step": "1h", "duration": "1d"}
    weather = hg.load("sofc-home").to_dict()["weather"]
    return {"time": time, "weather": weather, **keys, "devices": devices | keys.get("devices", {})}


def run_yaml(file):
    """Gives the warnings of the run."""
    keys = parse_yaml(Path(file).read_text("utf-8"))[0]
    if "kind" in keys:
        assert not hg.run_study(file, runner=hg.Runner(workers=1)).failures
        return []
    try:
        scenario = (
            hg.load(file, allow_plugins=True) if "time" in keys else hg.Scenario(allow_plugins=True, **around(keys))
        )
    except hg.InputError as error:
        # A part of a scenario may name a file that only its reader has.
        if "time" in keys or not all("no such file" in fault.cause for fault in error.faults):
            raise
        return []
    if scenario.blueprint.sizes.free:
        return scenario.warnings
    summary = hg.run(scenario).summary
    assert summary["balance_error_kwh"] < 1e-6
    return summary["warnings"] if "time" in keys else []  # a part is not to blame for what `around` gives it


def run_line(line, command):
    program, *words = shlex.split(line, comments=True)
    if [program, words[0]] == ["python", "-m"]:
        importlib.import_module(words[1]).main(words[2:])
        return ""
    status, output, error = command(*words)
    assert (program, status or 0) == ("hearthgrid", 0), error
    return output + error


def wording(text):
    """Its words without its figures, which another of several equally good plans may change."""
    return re.sub(r"\d+([.,]\d+)*", "#", " ".join(text.split()))


def run_block(language, file, text, names, command, monkeypatch):
    """Gives what its commands wrote to the terminal."""
    assert language in ("python", "yaml", "sh", "console", "csv", "toml", "text")
    Path(file or "block").write_text(text, "utf-8")
    if language == "python" and not file:
        exec(compile(text, "manual", "exec"), names)
    elif language == "yaml":
        return "".join(f"Warning: {warning}\n" for warning in run_yaml(file or "block"))
    elif language == "toml":
        assert tomllib.loads(text)
    elif language == "sh":
        return "".join(run_line(line, command) for line in text.splitlines())
    elif language == "console":
        start, *typed = text.splitlines()
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(line.partition(") ")[2] for line in typed)))
        output = run_line(start.removeprefix("$ "), command)
        assert re.findall(r"\d\d:\d\d", typed[-1])[0] in output
        return output
    return ""


@pytest.fixture
def unshown_warnings(command, monkeypatch, capsys):
    """Runs every block of a page, and gives the warnings that a reader would get but the page does not show."""

    def run_page(page):
        names, output = {"__name__": "manual"}, ""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", InputWarning)
            for block in BLOCK.findall(page):
                output += run_block(*block, names, command, monkeypatch)
                output += "".join(capsys.readouterr())
        plt.close("all")
        given = WARNING.findall(output) + [str(each.message) for each in raised if each.category is InputWarning]
        return [text for text in given if wording(text) not in wording(page)]

    return run_page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_of_a_page_runs(page, unshown_warnings):
    """A block with a file's name after its language is written to that file.

    `text` shows equations, output, a command's form, or commands that install things or need a cluster.
    """
    assert unshown_warnings(page.read_text("utf-8")) == []


@pytest.mark.parametrize(
    "block",
    [
        "```sh\nhearthgrid run sofc-home --set time.duration=1h\n```",
        "```python\nimport hearthgrid as hg\nprint(hg.run(hg.load('sofc-home', {'time.duration': '1h'})))\n```",
    ],
)
def test_a_page_must_show_the_warnings_that_it_gives(block, unshown_warnings):
    (warning,) = unshown_warnings(block)
    assert "lies outside the run" in warning
    assert unshown_warnings(f"{block}\n\n```text\nWarning: {warning}\n```") == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)$", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], anchor


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []


def test_the_reference_is_up_to_date():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert page == reference_page(page), "run `make docs`"


def test_the_json_schema_takes_sound_scenarios_and_refuses_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(json_schema())))
    validator.check_schema(validator.schema)
    for path in (*bundled().values(), *(ROOT / "tests" / "cases").glob("*/*.yaml")):
        assert validator.is_valid(parse_yaml(path.read_text("utf-8"))[0]) == (path.stem != "misspelt-key"), path.name


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_runs(name):
    summary = hg.run(hg.load(name, {"time.duration": "1d"})).summary
    assert summary["balance_error_kwh"] < 1e-6
    assert sum(summary["demand_kwh"].values()) > 0


@pytest.mark.parametrize(
    ("script", "words"),
    [("storm", "first part in the step at"), ("night_charge", "mine"), ("listen", "17:20 event environment")],
)
def test_a_bundled_script_runs(script, words, capsys):
    importlib.import_module(f"hearthgrid.scenarios.examples.{script}").main()
    assert words in capsys.readouterr().out
