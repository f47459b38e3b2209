"""A scenario with the files that it names, so that a worker needs no shared disk."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...inputs.text import read_bytes
from ...scenarios.dotted import changed
from ...scenarios.paths import renamed
from ...scenarios.scenario import Scenario


@dataclass
class Bundle:
    """`keys` name each file by its content, so a study is the same wherever its files lie, until one is edited."""

    keys: Any
    allow_plugins: bool
    files: dict[str, bytes] = field(default_factory=dict)

    def open(self, changes: Mapping[str, Any] | None = None) -> Scenario:
        """Build the scenario. Any `changes` must come from `Bundler.pack`, so that their files are in the bundle."""
        with TemporaryDirectory() as folder:
            for name, content in self.files.items():
                path = Path(folder, name)
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)
            return Scenario(folder=folder, allow_plugins=self.allow_plugins, **changed(self.keys, changes or {}))


class Bundler:
    """Fills a bundle from a scenario's keys, whose paths are relative to `folder`."""

    def __init__(self, scenario: Scenario) -> None:
        self.folder, self.bundle = scenario.blueprint.sources.folder, Bundle({}, scenario.allow_plugins)
        self._names: dict[str, str] = {}
        self.bundle.keys = self.pack(scenario.to_dict())

    def pack(self, keys: Mapping[str, Any]) -> Any:
        """Keys or changes, with each file that they name put in the bundle and renamed."""
        return renamed(keys, self.folder, self._add)

    def _add(self, name: str) -> str:
        if name not in self._names:
            content = read_bytes(self.folder / name)
            self._names[name] = f"{sha256(content).hexdigest()[:12]}/{Path(name).name}"
            self.bundle.files[self._names[name]] = content
        return self._names[name]
