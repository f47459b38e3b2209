"""The command line of a script that draws a picture."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from ...analysis.writing import check_picture, replacing
from ...environment.errors import InputError


@contextmanager
def picture_options(parser: ArgumentParser, arguments: Sequence[str] | None, default: str) -> Iterator[Namespace]:
    """The script's options, with `out` checked before any run is wasted. Bad input ends the script."""
    parser.add_argument("--out", type=Path, default=default, metavar="FILE", help="the plot (%(default)s)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier plot")
    options = parser.parse_args(arguments)
    try:
        check_picture(options.out, options.overwrite)
        yield options
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


def write_picture(picture: Figure, path: Path, dpi: int) -> None:
    with replacing(path) as draft:
        picture.savefig(draft, dpi=dpi)
    print(f"\nWrote {path}")
