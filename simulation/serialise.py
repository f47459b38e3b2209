"""A run's state as JSON and arrays, and back, with no pickle.

Both ways walk beside the same run at its start. What is still the very same object, such as a site or a series, is
left out. Only classes that are already loaded, from this package or a user's own module, are ever made.
"""

import sys
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping
from datetime import date, datetime, timedelta
from itertools import count
from random import Random
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ..environment.arrays import Shared

_CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset, dict, Counter)}
_FACTORIES: dict[str, Any] = {kind.__name__: kind for kind in (int, float, list, set, dict)}
_BASIS_FLAGS = ("valid", "alien", "was_alien")
_NOTHING = object()


class Unserialisable(Exception):
    """The state holds something that cannot be written down."""


def _fields(value: object) -> dict[str, Any]:
    slots = [name for kind in type(value).__mro__ for name in getattr(kind, "__slots__", ())]
    return {name: getattr(value, name) for name in slots if hasattr(value, name)} | getattr(value, "__dict__", {})


def _part(template: Any, key: Any) -> Any:
    if isinstance(template, Mapping):
        return template.get(key, _NOTHING)
    inside = isinstance(template, list | tuple) and isinstance(key, int) and key < len(template)
    return template[key] if inside else _NOTHING


class Serialiser:
    """`arrays` holds what is written as numbers, by position. `modules` are those whose classes may be made."""

    def __init__(self, modules: Collection[str], arrays: Any = None) -> None:
        self.modules, self.arrays = modules, [] if arrays is None else arrays
        # What is reached twice is written once, so that it comes back as one object.
        self._written: dict[int, tuple[Any, dict[str, Any]]] = {}
        self._restored: dict[int, Any] = {}
        self._numbers = count()

    def _allowed(self, module: str) -> bool:
        return module in self.modules or module.startswith(("hearthgrid.controllers.", "hearthgrid.environment."))

    def serialise(self, value: Any, template: Any = _NOTHING) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if value is template:
            return {"same": True}
        if id(value) in self._written:
            return {"again": self._written[id(value)][1].setdefault("id", next(self._numbers))}
        written = self._first_time(value, template)
        self._written[id(value)] = value, written
        return written

    def _first_time(self, value: Any, template: Any) -> dict[str, Any]:
        kind = type(value)
        if kind in (date, timedelta) or (kind is datetime and isinstance(value.tzinfo, ZoneInfo | None)):
            return _time(value)
        if kind is Random:
            return {"random": self.serialise(value.getstate())}
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self.arrays.append(np.asarray(value))
            return {"array" if isinstance(value, np.ndarray) else "scalar": len(self.arrays) - 1}
        if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
            return {"generator": value.bit_generator.state}
        if kind.__name__ == "HighsBasis":
            statuses = [
                np.array([each.value for each in part], np.int8) for part in (value.col_status, value.row_status)
            ]
            return {"basis": self.serialise(statuses), "flags": [getattr(value, flag) for flag in _BASIS_FLAGS]}
        written: dict[str, Any] = {"class": f"{kind.__module__}:{kind.__qualname__}"}
        if isinstance(value, dict):
            written["pairs"] = [
                [self.serialise(k), self.serialise(each, _part(template, k))] for k, each in value.items()
            ]
        elif isinstance(value, list | tuple | set | frozenset | deque):
            written["items"] = [self.serialise(each, _part(template, index)) for index, each in enumerate(value)]
        if kind in _CONTAINERS.values() or (kind is defaultdict and type(template) is kind):
            return written
        if kind is deque:
            return written | {"most": value.maxlen}
        if kind is defaultdict and value.default_factory in _FACTORIES.values():
            return written | {"factory": value.default_factory.__name__}
        if not self._allowed(kind.__module__) or (type(template) is not kind and "<" in kind.__qualname__):
            raise Unserialisable(f"a {kind.__name__}")
        before = _fields(template) if type(template) is kind else {}
        return written | {
            "fields": {key: self.serialise(each, _part(before, key)) for key, each in _fields(value).items()}
        }

    def restore(self, written: Any, template: Any = _NOTHING) -> Any:
        if not isinstance(written, dict):
            return written
        if "same" in written:
            return template
        if "again" in written:
            return self._restored[written["again"]]
        value = self._made(written, template)
        if "id" in written:
            self._restored[written["id"]] = value
        return value

    def _made(self, written: dict[str, Any], template: Any) -> Any:
        if "time" in written:
            return _restored_time(*written["time"])
        if "random" in written:
            (random := Random()).setstate(self.restore(written["random"]))
            return random
        if "array" in written:
            return self.arrays[written["array"]]
        if "scalar" in written:
            return self.arrays[written["scalar"]][()]
        if "generator" in written:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = written["generator"]
            return generator
        if "basis" in written:
            return _basis(self.restore(written["basis"]), written["flags"])
        kind = self._class(written["class"], template)
        if "items" in written:
            items = [self.restore(each, _part(template, index)) for index, each in enumerate(written["items"])]
            return deque(items, written["most"]) if kind is deque else getattr(kind, "_make", kind)(items)
        # An object that the run began with is filled in where it stands, as others may refer to it. But what is
        # shared also belongs to the scenario, and must stay as it is.
        alike = type(template) is kind and "fields" in written
        value = template if alike and not isinstance(template, Shared) else kind.__new__(kind)
        before = _fields(template) if alike else {}
        if "pairs" in written:
            pairs = [(key := self.restore(k), self.restore(each, _part(template, key))) for k, each in written["pairs"]]
            if kind is defaultdict:
                value = defaultdict(
                    _FACTORIES[written["factory"]] if "factory" in written else template.default_factory
                )
            dict.clear(value)
            dict.update(value, pairs)
        for name, each in written.get("fields", {}).items():
            object.__setattr__(value, name, self.restore(each, _part(before, name)))
        return value

    def _class(self, path: str, template: Any) -> Any:
        module, _, name = path.partition(":")
        if path == f"{type(template).__module__}:{type(template).__qualname__}":
            return type(template)
        if module in ("builtins", "collections") and name in (*_CONTAINERS, "deque", "defaultdict"):
            return _CONTAINERS.get(name) or {"deque": deque, "defaultdict": defaultdict}[name]
        kind = getattr(sys.modules.get(module), name, None) if self._allowed(module) else None
        if not isinstance(kind, type) or kind.__module__ != module:
            raise Unserialisable(f"a {name}")
        return kind


def _time(value: date | timedelta) -> dict[str, Any]:
    if isinstance(value, timedelta):
        return {"time": ["timedelta", [value.days, value.seconds, value.microseconds]]}
    if not isinstance(value, datetime):
        return {"time": ["date", [value.year, value.month, value.day]]}
    zone = getattr(value.tzinfo, "key", None)
    return {"time": ["datetime", [*value.timetuple()[:6], value.microsecond], zone, value.fold]}


def _restored_time(kind: str, numbers: list[Any], zone: str | None = None, fold: int = 0) -> date | timedelta:
    if kind == "datetime":
        return datetime(*numbers).replace(tzinfo=ZoneInfo(zone) if zone else None, fold=fold)
    return date(*numbers) if kind == "date" else timedelta(*numbers)


def _basis(statuses: list[Any], flags: list[bool]) -> Any:
    import highspy

    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = ([highspy.HighsBasisStatus(n) for n in part.tolist()] for part in statuses)
    for name, flag in zip(_BASIS_FLAGS, flags, strict=True):
        setattr(basis, name, flag)
    return basis
