"""Telling whether two tasks are the same, so that one's result may stand for the other's.

A hash of a pickle will not do: it differs from one process to the next, and holds an importable function only by name.
This walks all that a value holds and, in a user's code, all that the code refers to. Installed code counts by its
name and version. What cannot be seen into is in doubt, and a task with anything in doubt equals no other.
"""

import copyreg
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from hashlib import sha256
from importlib.metadata import entry_points
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from ...scenarios.plugins import module_name_of
from .bundle import Bundle
from .references import installed_name, is_installed, references

_ATOMS = (type(None), bool, int, float, complex, str)
_IMPORT_PATH = re.compile(r"([\w.]+):(\w+)")
_PICKLE_PROTOCOL = 4


def digest(value: Any) -> str:
    """The same text in any process for values that are surely the same, and otherwise a new one."""
    hasher = _Hasher({}, into_plugins=True)
    found = hasher.hash_of(value)
    return uuid4().hex if hasher.in_doubt else found


def fingerprint(value: Any) -> str:
    """A hash of only what can be seen into. It tells which study a folder holds, but not that a result is valid."""
    return _Hasher({}, into_plugins=False).hash_of(value)


class _Hasher:
    """`met` numbers the objects seen so far by their ids, and keeps them alive so that no id is used twice.

    A plug-in's file is in its bundle. `into_plugins` also walks what it became when loaded, such as its own imports.
    """

    def __init__(self, met: dict[int, tuple[int, Any]], into_plugins: bool) -> None:
        self.in_doubt = False
        self._met, self._into_plugins = met, into_plugins

    def hash_of(self, value: Any) -> str:
        found, waiting = sha256(), [value]
        while waiting:
            label, parts = self._label_and_parts(waiting.pop())
            content = label if isinstance(label, bytes) else label.encode(errors="backslashreplace")
            found.update(len(content).to_bytes(8) + len(parts).to_bytes(8) + content)
            waiting += reversed(parts)
        return found.hexdigest()

    def _label_and_parts(self, value: Any) -> tuple[str | bytes, list[Any]]:
        """What a value is, and the values inside it."""
        kind = type(value)
        if kind in _ATOMS:
            return repr(value), _named_by(value) if kind is str else []
        if kind is bytes:
            return b"bytes " + value, []
        if kind is tuple:
            return "tuple", list(value)
        if id(value) in self._met:
            return f"object {self._met[id(value)][0]}", []
        self._met[id(value)] = len(self._met), value
        if name := installed_name(value):
            return name, []
        try:
            return f"a {kind.__name__}", list(self._parts(value))
        except Exception:  # such as a lock, an open file or a model in native memory
            self.in_doubt = True
            return f"a closed {kind.__name__}", []

    def _parts(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if kind is list:
            yield from value
        elif kind in (dict, MappingProxyType):
            yield from value.items()
        elif kind in (set, frozenset):
            yield from sorted(map(self._hash_of_member, value))
        elif kind is np.ndarray:
            yield from (str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes())
        elif kind in (pd.DataFrame, pd.Series) or isinstance(value, pd.Index):
            yield from _table_parts(value)
        elif kind is Bundle:
            yield vars(value)
            yield _plugins_in(value) if self._into_plugins else []
        elif kind is FunctionType:
            yield from self._function_parts(value)
        elif kind is MethodType:
            yield from (value.__func__, value.__self__)
        elif kind is CodeType:
            yield from _code_parts(value)
        elif kind is CellType:
            yield value.cell_contents
        elif isinstance(value, type):
            yield from (value.__qualname__, type(value), value.__bases__, _members(value))
        elif isinstance(value, ModuleType):
            yield _members(value)
        elif isinstance(value, property):
            yield from (value.fget, value.fset, value.fdel)
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
            yield value.__wrapped__
        else:
            yield from _object_parts(value)

    def _hash_of_member(self, member: Any) -> str:
        """A set has no order, so each member is walked apart from the others."""
        hasher = _Hasher(dict(self._met), self._into_plugins)
        found = hasher.hash_of(member)
        self.in_doubt |= hasher.in_doubt
        return found

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, function.__closure__)
        yield vars(function)
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        if home is not None and vars(home) is function.__globals__ and is_installed(home):
            yield home
        else:
            used, reads_outside = references(function)
            self.in_doubt |= reads_outside
            yield used


def _plugins_in(bundle: Bundle) -> list[ModuleType | None]:
    return [sys.modules.get(module_name_of(source)) for name, source in bundle.files.items() if name.endswith(".py")]


@cache
def _entry_points() -> dict[str, str]:
    groups = ("hearthgrid.controllers", "hearthgrid.devices")
    return {each.name: each.value for group in groups for each in entry_points(group=group)}


def _named_by(text: str) -> list[Any]:
    """The class that a key such as `kind: package.module:Class` names. Checking the scenario has imported it."""
    found = _IMPORT_PATH.fullmatch(_entry_points().get(text, text))
    module = sys.modules.get(found[1]) if found else None
    return [vars(module).get(found[2])] if found and module else []


def _code_parts(code: CodeType) -> Iterator[Any]:
    """Its file and its lines are left out, so a comment or a move changes nothing."""
    yield from (code.co_name, code.co_code, code.co_exceptiontable, code.co_consts, code.co_flags)
    yield from (code.co_names, code.co_varnames, code.co_freevars, code.co_argcount, code.co_kwonlyargcount)


def _members(owner: type | ModuleType) -> dict[str, Any]:
    """What a class or module defines, less the notes that Python keeps in it, some of them only from its first use."""
    members = {}
    for name, member in vars(owner).items():
        is_note = name == "_abc_impl" or (name.startswith("__") and name.endswith("__") and not callable(member))
        if not is_note and not inspect.ismemberdescriptor(member):
            members[name] = member
    return members


def _table_parts(table: "pd.DataFrame | pd.Series[Any] | pd.Index[Any]") -> Iterator[Any]:
    if isinstance(table, pd.DataFrame):
        yield from (table.index, table.columns, *(column for _, column in table.items()))
        return
    yield from (table.name, repr(table.dtype))
    yield table.index if isinstance(table, pd.Series) else list(table.names)
    # Numbers and times are hashed as one block, which for a year of steps is far quicker.
    yield np.asarray(table.values) if table.dtype.kind in "biufmM" else table.tolist()


def _object_parts(value: Any) -> Iterator[Any]:
    """What a copy is made from, which covers slots, partials, random generators and most of what libraries offer."""
    kind = type(value)
    reducer = copyreg.dispatch_table.get(kind)
    recipe = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(recipe, str):  # there is only one of it, known by this name
        if getattr(value, "__dict__", None) and not isinstance(value, np.ufunc):
            yield vars(value)
        yield from (kind, recipe)
        return
    yield kind
    for part in recipe:
        yield list(part) if isinstance(part, Iterator) else part
    if not installed_name(kind):  # a user's own recipe may leave out what matters
        yield object.__getstate__(value)
