"""The files that a scenario's keys name, for when the keys are to be used from another folder."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .plugins import file_beside

_FILE = re.compile(r"(.+\.)?file|households\.[^.]+\.table")
# These keys of a user's controller, agent or market go to its constructor, and mean what it likes.
_ARGUMENT = re.compile(
    r"(changes\.\d+\.set\.)?(households\.[^.]+\.)?(controllers\.\d+|agents\.[^.]+|market)\.(?!(kind|forecast)(\.|$))"
)


def renamed(value: Any, folder: Path, rename: Callable[[str], str], key: str = "") -> Any:
    """Keys or dotted changes, with a new name for each file. The old names are relative to `folder`."""
    if _ARGUMENT.match(key):
        return value
    if isinstance(value, Mapping):
        return {name: renamed(item, folder, rename, f"{key}.{name}".lstrip(".")) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [renamed(item, folder, rename, f"{key}.{index}") for index, item in enumerate(value)]
    if isinstance(value, str | Path) and _FILE.fullmatch(key):
        return rename(str(value))
    if isinstance(value, str) and key.endswith(".kind") and ":" in value and (folder / file_beside(value)).is_file():
        return f"{rename(file_beside(value))}:{value.rpartition(':')[2]}"
    return value
