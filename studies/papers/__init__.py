"""The papers' studies, which `hearthgrid study` runs by name."""

from dataclasses import replace
from importlib import import_module

from ..findings.findings import Findings
from ..running.runner import Runner, running_study

BUNDLED = ("cao-town", "das-tables", "jing-sites", "li-strategies")
QUICK_NOTE = "This is the quick setting, which shows only that the study runs."


def run_bundled(name: str, *, quick: bool = False, runner: Runner | None = None) -> Findings:
    """`quick` takes every step of the study in a few seconds, on too little to learn from."""
    module = import_module(f".{name.replace('-', '_')}", __name__)
    with running_study(runner, [name, quick]) as running:
        findings = module.study(running, quick)
        return running.conclude(replace(findings, notes=[*findings.notes, QUICK_NOTE]) if quick else findings)
