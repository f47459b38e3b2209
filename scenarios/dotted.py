"""Changing a scenario's keys by dotted name."""

from collections.abc import Mapping
from typing import Any

from ..environment.errors import refuse, suggest


def changed(keys: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of a scenario's keys, with some dotted keys set."""
    keys = copied(keys)
    for key, value in changes.items():
        _change(keys, key, value, changes)
    return keys


def copied(value: Any) -> Any:
    """New containers all the way down, so that a change to one place never shows at an alias of it."""
    if isinstance(value, Mapping):
        return {key: copied(item) for key, item in value.items()}
    return [copied(item) for item in value] if isinstance(value, list | tuple) else value


def _change(keys: Any, dotted: str, value: Any, changes: Mapping[str, Any]) -> None:
    *parents, last = dotted.split(".")
    holder = keys
    for depth, part in enumerate([*parents, last]):
        key: Any = part
        if isinstance(holder, list):
            if not part.isascii() or not part.isdigit() or int(part) >= len(holder):
                raise refuse(dotted, f"there is no entry '{part}' in this list of {len(holder)}", "Count from 0")
            key = int(part)
        elif not isinstance(holder, dict):
            raise refuse(
                dotted, f"{'.'.join(parents[:depth]) or 'the file'} has no keys inside it", "Set it as a whole"
            )
        elif holder.get(key) is None and (depth < len(parents) or value is None):
            names_a_part = parents[depth - 1 : depth] in (["devices"], ["households"], ["fuels"], ["agents"])
            if key not in holder and (value is None or names_a_part):
                raise refuse(dotted, f"there is no '{part}' to change", suggest(part, map(str, holder)))
            holder[key] = {}
        if depth < len(parents):
            holder = holder[key]
        elif value is None:
            del holder[key]
        else:
            holder[key] = copied(value)
    # A run has a duration or an end, so setting one gives up the other.
    other = {"time.duration": "end", "time.end": "duration"}.get(dotted)
    if other and value is not None and f"time.{other}" not in changes:
        holder.pop(other, None)
