"""The arguments that several commands share, and what they have in common in handling them."""

import gc
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..analysis.json_text import with_nulls
from ..environment.errors import InputError, refuse

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled example's name.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A saved run.", readable=False)]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as time.duration=7d.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
AllowPlugins = Annotated[bool, typer.Option("--allow-plugins", help="Run the Python code that the scenario names.")]


def parse_changes(changes: Sequence[str] | None, given_to: str = "--set") -> dict[str, Any]:
    from ..inputs.yaml_file import parse_yaml

    parsed = {}
    for change in changes or ():
        key, equals, text = change.partition("=")
        place = f"{given_to} {change}"
        if not equals or not key.strip() or not text.strip():
            raise refuse(place, "this is not a key and a value", "Write it like time.duration=7d")
        try:
            parsed[key.strip()] = parse_yaml(text)[0]
        except InputError as error:
            if text.count("{") + text.count("[") > text.count("}") + text.count("]"):
                remedy = "Close it, and if the value has spaces, put the whole of KEY=VALUE in quotes"
                raise refuse(place, "a bracket is left open", remedy) from None
            raise error.within(place) from None
    return parsed


def load_scenario(name: str, changes: Sequence[str] | None, allow_plugins: bool) -> "Scenario":
    # What is imported and loaded lives to the end, so the garbage collector need never look through it.
    gc.disable()
    try:
        import mesa  # noqa: F401  (a run needs it soon, and it is most of what is imported)

        from ..scenarios.scenario import load

        return load(name, parse_changes(changes), allow_plugins=allow_plugins)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)  # a step makes many small objects, and hardly any cycles
        gc.enable()


def quiet_output(as_json: bool) -> AbstractContextManager[object]:
    """With --json, whatever a user's own code prints goes to standard error."""
    return redirect_stdout(sys.stderr if as_json else sys.stdout)


def print_json(content: Any) -> None:
    print(json.dumps(with_nulls(content), indent=2, allow_nan=False))


def note(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], object] | None]:
    """A function to call with the work done, or None where there is no terminal to show it on."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(title), total=total)
        stride = max(1, total // 500)
        yield lambda done: None if done % stride else bar.update(task, completed=done)
