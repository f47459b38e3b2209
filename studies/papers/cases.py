"""What the bundled studies share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from ...environment.errors import refuse
from ...scenarios.scenario import Scenario
from ..running.runner import Runner, StudyRun
from ..sizing.outcome import Sizing
from ..sizing.study import size

Line = dict[str, Any]
HERE = Runner(workers=1)  # the cases run side by side, so each keeps to its own process


def run_cases(
    running: StudyRun, work: Callable[[Any, str], list[Line]], shared: Any, cases: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The lines that `work(shared, case)` gives for all cases, and what went wrong in those that failed."""
    outcomes = running.gather(work, shared, cases)
    failures = {cases[number]: error for number, _, error in outcomes if error is not None}
    if len(failures) == len(cases):
        raise refuse(cases[0], f"every case failed ({failures[cases[0]].rstrip('.')})", "Try --workers 1")
    lines = [{"case": cases[number], **line} for number, value, _ in outcomes for line in value or ()]
    return pd.DataFrame(lines), failures


def on_devices(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {f"devices.{key}": value for key, value in changes.items()}


def sized(scenario: Scenario, **keys: Any) -> tuple[Sizing, Line]:
    """The findings, and each chosen size as `DEVICE.KEY`."""
    found = size(scenario, runner=HERE, **keys)
    return found, dict(zip(found.tables["sizes"]["size"], found.tables["sizes"]["value"].tolist(), strict=True))
