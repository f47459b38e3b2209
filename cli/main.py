"""The `hearthgrid` command. Each command imports what it needs only when it runs, so that `--help` is quick."""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from ..environment.errors import InputError, InputWarning
from . import debug, inputs, runs, studies
from .options import note

MOST_FAULTS = 50
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of two of mallopt's options

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    inputs.examples, runs.run, inputs.check, inputs.inspect, inputs.schema, runs.export, runs.plot, runs.report,
    debug.debug, debug.explain, studies.compare, studies.study, studies.size,
):  # fmt: skip
    app.command()(command)


@app.callback(invoke_without_command=True)
def hearthgrid(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Simulate multi-energy systems in closed loop. Start with `hearthgrid run sofc-home`."""
    if version:
        from importlib import metadata

        print(metadata.version("hearthgrid"))
        raise typer.Exit


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show a warning about the input without the line of code that gave it."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is InputWarning:
            note(f"Warning: {message}")
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _keep_freed_memory() -> None:
    """glibc gives a town's arrays back to the system after each batch, and is slow to fetch them again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_MMAP_THRESHOLD, 32 << 20)


def main() -> None:
    _keep_freed_memory()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is large, and its idle threads spin
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end the run
    try:
        with _plain_warnings():
            app()
    except InputError as error:
        for fault in error.faults[:MOST_FAULTS]:
            note(f"Error: {fault}")
        if len(error.faults) > MOST_FAULTS:
            note(f"... and {len(error.faults) - MOST_FAULTS:,} more.")
        sys.exit(2)
