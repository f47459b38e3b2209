"""The `hearthgrid` command. Each command imports what it needs only when it runs, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from ..environment.errors import InputError
from . import debug, inputs, report, runs, sizing, studies
from .options import note

MOST_FAULTS = 50

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(inputs.examples, runs.run, inputs.check, inputs.inspect, inputs.schema, runs.export, runs.plot, report.report),
    *(debug.debug, debug.explain, studies.compare, studies.study, sizing.size),
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def hearthgrid(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Simulate multi-energy systems in closed loop. Start with `hearthgrid run sofc-home`."""
    if version:
        from importlib import metadata

        print(metadata.version("hearthgrid"))
        raise typer.Exit


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is large, and its idle threads spin
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    try:
        app()
    except InputError as error:
        for fault in error.faults[:MOST_FAULTS]:
            note(f"Error: {fault}")
        if len(error.faults) > MOST_FAULTS:
            note(f"... and {len(error.faults) - MOST_FAULTS:,} more.")
        sys.exit(2)
