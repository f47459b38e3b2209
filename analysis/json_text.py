"""JSON that any parser takes. The standard has no infinity and no NaN, though Python's `json` writes both.

What is stored keeps such a number as MongoDB's Extended JSON spells it, `{"$numberDouble": "Infinity"}`, and gets it
back when read. What is only shown has null in its place, as the empty cells of a table do.
"""

import json
import re
from collections.abc import Callable, Mapping
from math import isfinite
from typing import Any

_TAG = "$numberDouble"
NOT_FINITE = {word: float(word) for word in ("Infinity", "-Infinity", "NaN")}
# A scenario's JSON is read as YAML, which refuses these characters or takes them for the end of a line.
_UNPRINTABLE = re.compile(r"[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe\uffff]")


def _plain(value: Any, not_finite: Callable[[float], Any]) -> Any:
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if isfinite(value) else not_finite(value)
    if isinstance(value, Mapping):
        return {_key(key): _plain(item, not_finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, not_finite) for item in value]
    if hasattr(value, "tolist") and not isinstance(value, type):
        return _plain(value.tolist(), not_finite)
    return value


def _key(key: Any) -> Any:
    return key if isinstance(key, str | int | None) else str(key)


def with_nulls(value: Any) -> Any:
    """Plain values, with None for each number that is not finite."""
    return _plain(value, lambda _: None)


def with_tags(value: Any) -> Any:
    """Plain values, with a tag for each number that is not finite."""
    return _plain(value, lambda number: {_TAG: json.dumps(number)})


def untagged(keys: dict[str, Any]) -> Any:
    """The number that a tag stands for. Any other mapping is left as it is."""
    word = keys.get(_TAG)
    return NOT_FINITE.get(word, keys) if len(keys) == 1 and isinstance(word, str) else keys


def to_json(value: Any, *, indent: int | None = None, default: Callable[[Any], Any] | None = None) -> str:
    """Text to be stored in UTF-8. `default` stands in for any object that is no plain value."""
    text = json.dumps(with_tags(value), indent=indent, default=default, ensure_ascii=False, allow_nan=False)
    return _UNPRINTABLE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def from_json(text: str | bytes) -> Any:
    """The values that `to_json` stored. It also takes the bare `Infinity` and `NaN` that release 0.1.0 wrote."""
    return json.loads(text, object_hook=untagged)
