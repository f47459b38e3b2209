"""Commands that help to write a scenario."""

from pathlib import Path
from typing import Annotated

import typer

from ..environment.errors import refuse, suggest
from .options import AllowPlugins, Changes, Overwrite, ScenarioName, load_scenario, note, parse_changes, print_json


def examples(
    name: Annotated[str | None, typer.Argument(help="An example to copy out and edit.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to copy it; by default NAME.yaml.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    from ..analysis.writing import check_free, replacing
    from ..scenarios.examples import bundled

    found = bundled()
    if name is None:
        import yaml

        width = max(map(len, found))
        for each, path in found.items():
            print(f"{each:<{width}}  {yaml.safe_load(path.read_text('utf-8'))['description']}")
        note("\nRun one with `hearthgrid run NAME`, or copy it out to edit with `hearthgrid examples NAME`.")
        return
    if name not in found:
        raise refuse(name, "there is no such example", suggest(name, found))
    target = out or Path()
    target = target / found[name].name if target.is_dir() else target
    check_free(target, overwrite)
    with replacing(target, overwrite) as draft:
        draft.write_bytes(found[name].read_bytes())
    note(f"Wrote {target}. Edit it, then: hearthgrid run {target}")


def check(scenario: ScenarioName, changes: Changes = None, allow_plugins: AllowPlugins = False) -> None:
    """Report every fault in a scenario and its files, without running it."""
    loaded = load_scenario(scenario, changes, allow_plugins)
    for text in loaded.warnings:
        print(f"Warning: {text}")
    blueprint = loaded.blueprint
    print(f"{scenario} is valid: {blueprint.timeline.steps:,} steps, {blueprint.agent_count:,} agents.")


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, xlsx or Parquet file.", readable=False)],
    column: Annotated[str | None, typer.Option(help="Only this column.")] = None,
    zone: Annotated[str | None, typer.Option(help="The zone of stamps that have no offset.")] = None,
    keys: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any key of a file series, such as unit=W.")
    ] = None,
) -> None:
    """Show how a table is understood, and the line to paste into a scenario."""
    from ..inputs.series.inspection import inspect_file

    print(inspect_file(file, **{"column": column, "zone": zone, **parse_changes(keys)}))


def schema() -> None:
    """Print the JSON Schema of a scenario file, for an editor."""
    from ..scenarios.reference import json_schema

    print_json(json_schema())
