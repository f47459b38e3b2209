"""Scenario files as plain values, with the line that each key is on.

Only numbers, true, false and null are interpreted. YAML 1.1 would also read `07:00` as 420, `010` as 8 and `no` as
false, and would leave `1e3` as text. Nothing in a file is executed.
"""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from ..analysis.json_text import NOT_FINITE, untagged
from ..environment.errors import Fault, InputError, refuse
from .text import decode, read_bytes

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 40
MAX_VALUES = 2_000_000  # after aliases are expanded

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS: dict[str, bool | float | None] = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS |= {".nan": float("nan"), ".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf")}
_INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]{3})*")
_REAL = re.compile(r"[-+]?([0-9]+(_[0-9]{3})*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_JSON_ESCAPE = re.compile(r"\\\\|(\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2})")


def _joined_pair(found: re.Match[str]) -> str:
    """JSON may spell a character such as an emoji as two escapes, which YAML refuses."""
    return str(json.loads(f'"{found[0]}"')) if found[1] else found[0]


def scalar(text: str) -> Any:
    """What an unquoted piece of text means."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text) and len(text) < 100:
        return int(text)
    return float(text) if _REAL.fullmatch(text) else text


def read_yaml(path: Path) -> tuple[Any, dict[str, int], list[str]]:
    """The file's content, the line of each dotted key, and warnings."""
    text, encoding = decode(read_bytes(path, max_bytes=MAX_BYTES), path.name)
    try:
        content, lines = parse_yaml(text, is_json=path.suffix.lower() == ".json")
    except InputError as error:
        raise InputError(*(Fault(f"{path.name}, {f.place}", f.cause, f.remedy) for f in error.faults)) from None
    if encoding.lower().startswith("utf") and "\ufffd" not in text:
        return content, lines, []
    # A code page cannot be told from the file, so names in one may be shown wrongly.
    warning = f"{path.name} is not wholly Unicode, and was read as {encoding}. If names look wrong, save it as UTF-8."
    return content, lines, [warning]


def parse_yaml(text: str, *, is_json: bool = False) -> tuple[Any, dict[str, int]]:
    """The content and the line of each dotted key. In JSON, which quotes all text, a bare `Infinity` is a number."""
    if is_json:
        text = _JSON_ESCAPE.sub(_joined_pair, text)
    builder = _ValueBuilder(text, NOT_FINITE if is_json else {})
    try:
        value = builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "flow" in (error.context or "") or not error.problem_mark else error.problem_mark
        line = mark.line + 1 if mark else 1
        tabs = any(re.match(r" *\t", each) for each in text.splitlines()[line - 1 : line + 1])
        remedy = "Indent with spaces, not tabs" if tabs else "Check the indentation, brackets, colons and quotes there"
        if text.lstrip().startswith("```"):
            remedy = "Remove the lines of ``` that were pasted with it"
        if "\xa0" in text:
            remedy = "The file has no-break spaces, as text pasted from a page does: type plain ones in their place"
        raise refuse(f"line {line}", f"this is not valid YAML ({error.problem})", remedy) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise refuse(f"line {line}", "there is a control character in the text", "Remove it") from None
    if builder.faults:
        raise InputError(*builder.faults)
    return value, builder.lines


class _ValueBuilder:
    """Builds values from the parser's events, counting as it goes, so that no file can exhaust memory or the stack."""

    def __init__(self, text: str, words: dict[str, float]) -> None:
        self._words = words
        self.events = yaml.parse(text, Loader=_Loader)
        self.lines: dict[str, int] = {}
        self.faults: list[Fault] = []
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size and height
        self._size = self._deepest = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            value = self._value(event, "", 0) if isinstance(event, yaml.NodeEvent) else None
            if value is not None:
                documents.append(value)
            if len(documents) > 1:
                raise refuse(_at(event), "a second document begins here", "Keep one scenario in a file")
        return documents[0] if documents else None

    def _count(self, event: yaml.Event, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise refuse(_at(event), f"values are nested more than {MAX_DEPTH} deep", "Check the brackets")
        if self._size > MAX_VALUES:
            cause = f"with its aliases expanded the file holds more than {MAX_VALUES:,} values"
            raise refuse(_at(event), cause, "Put long series in a CSV file, and use fewer aliases")

    def _value(self, event: Any, path: str, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise refuse(_at(event), f"the alias *{event.anchor} has no anchor above it", "Define it with & first")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise refuse(_at(event), f"the tag {event.tag} is not allowed", "Write a plain value")
        size, deepest = self._size, self._deepest
        self._deepest = depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            quoted = event.style or event.tag
            value = event.value if quoted else self._words.get(event.value, scalar(event.value))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                if isinstance(item, yaml.MappingStartEvent):
                    self.lines[f"{path}.{len(value)}"] = _line(item)
                value.append(self._value(item, f"{path}.{len(value)}", depth + 1))
        else:
            value = untagged(self._mapping(path, depth))
        if event.anchor:
            self._anchors[event.anchor] = value, self._size - size, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _mapping(self, path: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise refuse(_at(event), "a key must be a plain name", "Check the brackets and colons")
            key = event.value
            place = f"{path}.{key}" if path else key
            if key in own:
                cause = f"the key '{key}' is given twice (a duplicate of line {self.lines[place]})"
                self.faults.append(Fault(f"{_at(event)}: {place}", cause, "Remove or rename one of them"))
            self.lines[place] = _line(event)
            value = self._value(next(self.events), place, depth + 1)
            if key != "<<":
                own[key] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise refuse(_at(event), "only keys and values can be merged with <<", "Point it at a mapping")
                merged = part | merged
        return merged | own


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _at(event: Any) -> str:
    return f"line {_line(event)}"
