"""Commands that run a scenario, or work on a saved run."""

from pathlib import Path
from typing import Annotated

import typer

from ..environment.errors import refuse
from .options import (
    AllowPlugins,
    AsJson,
    Changes,
    Overwrite,
    RunFolder,
    ScenarioName,
    load_scenario,
    note,
    print_json,
    quiet_output,
)
from .studies import Scheduler


def run(
    scenario: ScenarioName,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the run in this folder.")] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    overwrite: Overwrite = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the --out folder.")] = False,
    checkpoint_every: Annotated[
        str,
        typer.Option(metavar="DURATION", help="How often, by the wall clock, a run with --out writes a checkpoint."),
    ] = "1min",
    parts: Annotated[
        int | None, typer.Option(metavar="N", help="Split a town's homes into parts that run side by side.")
    ] = None,
    scheduler: Scheduler = None,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Simulate a scenario and print its summary."""
    with quiet_output(as_json):
        loaded = load_scenario(scenario, changes, allow_plugins)
    from .long_run import claiming_out, run_split, run_to_end

    with claiming_out(out, overwrite, resume):
        with quiet_output(as_json):
            if parts is None and scheduler is None:
                result = run_to_end(loaded, out, resume, checkpoint_every)
            else:
                result = run_split(loaded, resume, parts, scheduler)
        try:
            if out is not None:
                result._write(out)
        finally:  # a full disk should not cost the user the figures too
            print_json(result.summary) if as_json else print(result, flush=True)
    if out is not None:
        note(f"\nSaved in {out}")


def export(
    folder: RunFolder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .csv, .xlsx or .parquet file, such as flows.csv.")],
    table: Annotated[
        str | None,
        typer.Option(
            help="flows, states, offers, accounts, decisions, events, groups, homes, home_flows, messages, records or "
            "changes. By default the one that FILE is named for, or else flows."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a table of a saved run to a file."""
    from ..analysis.result import open_run

    note(f"Wrote {open_run(folder).export(file, table=table, overwrite=overwrite)}")


def plot(
    folder: RunFolder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .png, .svg or .pdf file.")],
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Where the plot begins.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Where the plot ends.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw each carrier's dispatch and the stores of a saved run."""
    import matplotlib

    from ..analysis.result import open_run
    from ..analysis.writing import check_picture, replacing

    check_picture(file, overwrite)
    matplotlib.use("agg")
    figure = open_run(folder).plot.dispatch(start=start, end=end)
    with replacing(file, overwrite) as draft:
        figure.savefig(draft, dpi=130)
    note(f"Wrote {file}")


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="A saved run, or several to compare with the first.", readable=False),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it; by default report.html in the first DIR.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a report on saved runs, as one web page that opens offline."""
    from ..analysis.report.runs import KIND, write_report
    from ..analysis.result import open_run
    from ..analysis.writing import made_as

    results = [open_run(folder) for folder in folders]
    places = [folder.resolve() for folder in folders]
    for folder, place in zip(folders, places, strict=True):
        if places.count(place) > 1:
            raise refuse(str(folder), "this run is given twice", "Give each folder once")
    names = [place.name for place in places]
    if len(set(names)) < len(names):
        names = [str(folder) for folder in folders]
    own = folders[0] / "report.html"
    path = out or own
    again = path.absolute() == own.absolute() and not own.is_symlink() and made_as(own, KIND)
    chosen = results[0] if len(results) == 1 else dict(zip(names, results, strict=True))
    note(f"Wrote {write_report(chosen, path, overwrite=overwrite or again)}")
