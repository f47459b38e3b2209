"""Each public name is a promise. `public_names.txt` may gain lines, and must never lose one.

A line is a name, an argument with its place, the arguments that must be given, a flag, or a scenario key.
"""

import inspect
import re
from pathlib import Path

import typer

import hearthgrid as hg
from hearthgrid.analysis import report
from hearthgrid.analysis.plots import Plots
from hearthgrid.cli.main import app
from hearthgrid.coupling import gym
from hearthgrid.environment.bus import Bus
from hearthgrid.scenarios.devices import registry
from hearthgrid.scenarios.reference import json_schema
from hearthgrid.scenarios.schema import controllers
from hearthgrid.studies import study_file

ROOT = Path(__file__).parents[1]
# A class's member is public if the manual names it.
NAMED = set(re.findall(r"[.`](\w+)", " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))))
REACHED = {"Plots": Plots, "Bus": Bus, "report.Section": report.Section, "report.write_page": report.write_page}
REACHED |= {f"gym.{name}": getattr(gym, name) for name in ("DispatchEnv", "DispatchVectorEnv", "Policy")}


def arguments(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    plain = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    for place, each in enumerate(plain):
        yield f"{name} takes {each.name}" + f" as argument {place + 1}" * (each.kind is not each.KEYWORD_ONLY)
    yield f"{name} needs ({', '.join(each.name for each in plain if each.default is each.empty)})"


def python_names():
    for name, value in ({name: getattr(hg, name) for name in hg.__all__} | REACHED).items():
        yield name
        made_by_users = value not in (hg.Result, hg.Observation, hg.Message, hg.AgentMessage, hg.Findings, Plots, Bus)
        if made_by_users and not (inspect.isclass(value) and issubclass(value, Exception)):
            yield from arguments(name, value)
        for kind in getattr(value, "__mro__", ()):
            members = {**getattr(kind, "__annotations__", {}), **vars(kind)}
            for member in NAMED.intersection(members) if kind.__module__.startswith("hearthgrid") else ():
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(getattr(value, member, None)):
                        yield from arguments(f"{name}.{member}", getattr(value, member))


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for place, parameter in enumerate(command.params):
            flags = [flag for flag in parameter.opts if flag.startswith("-")] or [f"argument {place + 1}"]
            yield from (f"hearthgrid {name} {flag}" + " (required)" * parameter.required for flag in flags)
        yield f"hearthgrid {name}"


def keys():
    schema = json_schema()
    for title, model in {"Scenario": schema, **schema["$defs"]}.items():
        for key, shape in model.get("properties", {}).items():
            yield f"key {title}.{key}" + " (required)" * (key in model.get("required", ()))
            yield from (f"key {title}.{key}: {value}" for value in shape.get("enum", ()))
    for table, kinds in (("device", registry.KINDS), ("controller", controllers.KINDS), ("study", study_file.KINDS)):
        yield from (f"{table} kind {kind}" for kind in kinds)


def current():
    return {*python_names(), *commands(), *keys()}


def test_no_public_name_has_gone_or_changed_and_each_new_one_is_listed():
    listed = set((ROOT / "tests" / "public_names.txt").read_text("utf-8").splitlines())
    assert sorted(listed - current()) == [], "these were promised"
    assert sorted(current() - listed) == [], "add these to public_names.txt if they are meant to be public"
