"""The command that writes a report on saved runs."""

from pathlib import Path
from typing import Annotated

import typer

from ..environment.errors import refuse
from .options import Overwrite, note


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
