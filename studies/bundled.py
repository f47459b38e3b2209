"""The studies that `hearthgrid study` runs by name."""

from dataclasses import replace
from importlib import import_module

from .findings.findings import Findings
from .running.runner import Runner, running_study

BUNDLED = {  # each name's module
    "cao-town": ".papers.cao_town",
    "das-tables": ".papers.das_tables",
    "jing-sites": ".papers.jing_sites",
    "li-strategies": ".papers.li_strategies",
    "street-uptake": ".street.uptake",
}
QUICK_NOTE = "This is the quick setting, which shows only that the study runs."


def run_bundled(name: str, *, quick: bool = False, runner: Runner | None = None) -> Findings:
    """`quick` takes every step of the study in a few seconds, on too little to learn from."""
    module = import_module(BUNDLED[name], __package__)
    with running_study(runner, [name, quick]) as running:
        findings = module.study(running, quick)
        return running.conclude(replace(findings, notes=[*findings.notes, QUICK_NOTE]) if quick else findings)
