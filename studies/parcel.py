"""A scenario with the files that it names, so that a worker needs no shared disk."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..scenarios.dotted import changed
from ..scenarios.plugins import plugin_file
from ..scenarios.readers.text import read_bytes
from ..scenarios.scenario import Scenario

# The dotted keys that can name a file. Any other key of a user's controller goes to its constructor, and means
# what it likes.
_FILE = re.compile(r"(.+\.)?file|households\.[^.]+\.table")
_ARGUMENT = re.compile(r"(households\.[^.]+\.)?controllers\.\d+\.(?!(kind|forecast)(\.|$))")


@dataclass
class Parcel:
    """`keys` name each file by its content, so a study is the same wherever its files lie, until one is edited."""

    keys: Any
    allow_plugins: bool
    files: dict[str, bytes] = field(default_factory=dict)

    def open(self, changes: Mapping[str, Any] | None = None) -> Scenario:
        """The scenario, with changes that `Packer.pack` has been through."""
        with TemporaryDirectory() as folder:
            for name, content in self.files.items():
                (path := Path(folder, name)).parent.mkdir(exist_ok=True)
                path.write_bytes(content)
            return Scenario(folder=folder, allow_plugins=self.allow_plugins, **changed(self.keys, changes or {}))


class Packer:
    """Fills a parcel from a scenario's keys, whose paths are relative to `folder`."""

    def __init__(self, keys: Mapping[str, Any], folder: Path, allow_plugins: bool) -> None:
        self.folder, self.parcel = folder, Parcel({}, allow_plugins)
        self._names: dict[str, str] = {}
        self.parcel.keys = self.pack(keys)

    @classmethod
    def of(cls, scenario: Scenario) -> "Packer":
        return cls(scenario.to_dict(), scenario.blueprint.sources.folder, scenario.allow_plugins)

    def pack(self, value: Any, key: str = "") -> Any:
        """Keys or changes, with each file that they name put in the parcel and renamed. `key` is the dotted place."""
        if _ARGUMENT.match(key):
            return value
        if isinstance(value, Mapping):
            return {name: self.pack(item, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.pack(item, f"{key}.{index}") for index, item in enumerate(value)]
        if isinstance(value, str | Path) and _FILE.fullmatch(key):
            return self._add(str(value))
        if isinstance(value, str) and key.endswith(".kind") and ":" in value:
            module, _, class_name = value.rpartition(":")
            if (self.folder / (file := plugin_file(value) or f"{module}.py")).is_file():
                return f"{self._add(file)}:{class_name}"
        return value

    def _add(self, name: str) -> str:
        if name not in self._names:
            content = read_bytes(self.folder / name)
            self._names[name] = f"{sha256(content).hexdigest()[:12]}/{Path(name).name}"
            self.parcel.files[self._names[name]] = content
        return self._names[name]
