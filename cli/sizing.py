"""The command that chooses sizes."""

from pathlib import Path
from typing import Annotated

import typer

from .options import AllowPlugins, AsJson, Changes, Overwrite, ScenarioName, load_scenario, note, quiet_output
from .studies import Scheduler, Workers, running, show


def size(
    scenario: ScenarioName,
    method: Annotated[
        str | None, typer.Option(metavar="milp|ga|nsga2", help="By default the scenario's sizing.method, or milp.")
    ] = None,
    check: Annotated[
        str | None,
        typer.Option(
            metavar="report|enlarge", help="Run the design in closed loop, or also enlarge it until it holds."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the design as a scenario here, with tables and a report.")
    ] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Choose the sizes that a scenario writes as {size: [low, high]}."""
    from ..studies.sizing.outcome import DESIGN_FILE
    from ..studies.sizing.study import size as choose_sizes

    with quiet_output(as_json), running("size", out, workers, scheduler, overwrite) as runner:
        loaded = load_scenario(scenario, changes, allow_plugins)
        findings = choose_sizes(loaded, method=method, check=check, runner=runner)
    show(findings, out, as_json)
    if out is not None:
        note(f"Run the design with: hearthgrid run {out / DESIGN_FILE}")
