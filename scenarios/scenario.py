"""A scenario: from a file, a bundled name or Python."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

from ..analysis.saved import SCENARIO_FILE, holds_run, read_manifest
from ..environment.errors import Fault, InputError, InputWarning, refuse, suggest
from ..inputs.yaml_file import read_yaml
from .build.blueprint import Blueprint
from .build.stages import make_blueprint
from .definition import RunDefinition, define_run
from .dotted import changed, copied
from .examples import bundled
from .sizes import find_sizes


class Scenario:
    """A checked scenario. It takes the keys of a scenario file as arguments, and never changes once it is made.

    A series may also be a pandas Series or an array, a controller an object of your own class, and an event an
    `Islanding` or an `Outage`. Paths are relative to `folder`.
    """

    def __init__(self, *, folder: str | PathLike[str] = ".", allow_plugins: bool = False, **keys: Any) -> None:
        self._build(keys, Path(folder), allow_plugins, "", {})

    def _build(self, keys: Any, folder: Path, allow_plugins: bool, file: str, lines: Mapping[str, int]) -> None:
        self._keys, self._folder, self.allow_plugins = copied(keys), folder.absolute(), allow_plugins
        self._file, self._lines = file, lines
        try:
            sizes = find_sizes(self._keys)
            largest = changed(self._keys, sizes.changes(sizes.high)) if sizes.free else self._keys
            self.blueprint: Blueprint = make_blueprint(largest, self._folder, allow_plugins)
            self.definition: RunDefinition = define_run(self._keys, self.blueprint, allow_plugins)
        except InputError as error:
            raise located(error, file, lines) from None
        self.blueprint.sizes, self.blueprint.locate = sizes, partial(located, file=file, lines=lines)

    @property
    def name(self) -> str:
        return self.blueprint.keys.name or Path(self._file).stem or "scenario"

    @property
    def warnings(self) -> list[str]:
        """What looks wrong, but does not stop it from running."""
        return list(self.blueprint.sources.warnings)

    def to_dict(self) -> dict[str, Any]:
        """A copy of its keys, as they were given."""
        return copied(self._keys)  # type: ignore[no-any-return]

    def with_changes(self, changes: Mapping[str, Any]) -> "Scenario":
        """A new scenario with dotted keys set, such as `{"devices.pv.capacity_kw": 6}`. None removes a key."""
        return _made(self._keys, self._folder, self.allow_plugins, self._file, self._lines, changes)

    def __repr__(self) -> str:
        timeline = self.blueprint.timeline
        steps = f"{timeline.steps:,} steps from {timeline.label(timeline.start_s)}"
        return f"<Scenario {self.name!r}: {steps}, {self.blueprint.agent_count:,} agents>"


def load(
    source: str | PathLike[str], changes: Mapping[str, Any] | None = None, *, allow_plugins: bool = False
) -> Scenario:
    """A scenario from a file, a bundled name, or the folder of a saved run, with some dotted keys changed.

    A file that names a plug-in is refused unless `allow_plugins` is true, as loading one runs its code.
    """
    path = find_scenario(source)
    keys, lines, warnings = read_yaml(path)
    scenario = _made(keys, path.parent, allow_plugins, path.name, lines, changes or {})
    scenario.blueprint.sources.warnings += warnings
    return scenario


def load_example(name: str, changes: Mapping[str, Any] | None = None) -> Scenario:
    """A bundled scenario, whatever lies in the working folder."""
    return load(bundled()[name], changes)


def find_scenario(source: str | PathLike[str], folder: Path = Path()) -> Path:
    """The file that a name means, seen from `folder`. The user's own file or saved run comes before an example."""
    path, examples = folder / source, bundled()
    try:
        if str(source) in examples:
            if not path.is_file() and not holds_run(path):
                return examples[str(source)]
            if isinstance(source, str):
                _warn_of_hidden_example(source, path)
        if path.is_dir():
            read_manifest(path)
            return path / SCENARIO_FILE
        missing = not path.exists()
    except (OSError, ValueError):
        missing = True
    if missing:
        remedy = "Check its name and folder" if path.suffix else f"{suggest(source, examples)}; or give a file's path"
        raise refuse(str(path), "there is no such file or bundled example", remedy)
    return path


def _warn_of_hidden_example(name: str, path: Path) -> None:
    own = "saved run" if path.is_dir() else "file"
    meant = f"'{name}' is taken as your {own} of that name, and not as the bundled example."
    remedy = f"Write ./{name} to mean yours, or copy the example out with `hearthgrid examples {name} --out FILE`."
    warn(f"{meant} {remedy}", InputWarning, stacklevel=4)


def _made(
    keys: Any, folder: Path, allow_plugins: bool, file: str, lines: Mapping[str, int], changes: Mapping[str, Any]
) -> Scenario:
    scenario = Scenario.__new__(Scenario)
    try:
        keys = changed(keys, changes)
    except InputError as error:
        raise error.within(file) from None
    for key in changes:
        lines = {path: line for path, line in lines.items() if not f"{path}.".startswith(f"{key}.")} | {key: 0}
    scenario._build(keys, folder, allow_plugins, file, lines)
    return scenario


def located(error: InputError, file: str, lines: Mapping[str, int]) -> InputError:
    """The faults in the file's order, each with the line of its key. Line 0 marks a key that was changed."""
    placed: list[tuple[int, Fault]] = []
    for fault in error.faults:
        key = fault.place.partition(": ")[0]
        while key and key not in lines:
            key = key.rpartition(".")[0]
        line = lines.get(key)
        where = file
        if line is not None:
            where = f"{file}, line {line}" if line else f"{file}, as changed".lstrip(", ")
        placed.append((line or 0, fault.within(where)))
    return InputError(*(fault for _, fault in sorted(placed, key=lambda pair: pair[0])))
