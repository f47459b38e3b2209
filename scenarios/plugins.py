"""A user's own classes, named in a scenario file. Loading one runs its code, so that needs the user's consent."""

import importlib
import sys
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, TypeVar

from ..environment.errors import refuse, suggest
from ..inputs.text import read_bytes

Base = TypeVar("Base")


def is_plugin(kind: object, group: str) -> bool:
    """Whether a kind is an import path, or an entry point that an installed package offers."""
    if not isinstance(kind, str):
        return False
    return ":" in kind or kind.endswith(".py") or kind in entry_points(group=f"hearthgrid.{group}").names


def plugin_file(kind: str) -> str | None:
    return module if (module := kind.rpartition(":")[0]).endswith(".py") else None


def file_beside(kind: str) -> str:
    """The file that a kind means if it lies beside the scenario, whether it is written as a file or as a module."""
    return plugin_file(kind) or f"{kind.rpartition(':')[0]}.py"


class Plugins(NamedTuple):
    """The folder in which a scenario's plug-ins lie, and whether the user has allowed them."""

    folder: Path
    allowed: bool

    def load(self, kind: str, group: str, base: type[Base]) -> type[Base]:
        if kind.endswith(".py"):
            raise refuse(
                "kind", f"'{kind}' names a file, but no class in it", f"Write {kind}:Class, with the class's name"
            )
        if not self.allowed:
            remedy = "If you trust it, add --allow-plugins, or in Python allow_plugins=True"
            raise refuse("kind", f"'{kind}' is a plug-in, and loading it runs its code", remedy)
        path = kind if ":" in kind else entry_points(group=f"hearthgrid.{group}")[kind].value
        module_name, _, class_name = path.rpartition(":")
        file = self.folder / file_beside(path)
        try:
            source = read_bytes(file) if plugin_file(path) or file.is_file() else None
        except Exception as error:
            raise refuse(
                "kind", f"{module_name} cannot be read from {self.folder}", "Check its name and folder"
            ) from error
        try:
            module = importlib.import_module(module_name) if source is None else _run_file(file, source)
        except Exception as error:
            cause = f"{module_name} cannot be loaded ({type(error).__name__}: {error})"
            remedy = "Mend that, or name a file beside the scenario as file.py:Class" if source is None else "Mend that"
            if source is not None and isinstance(error, ModuleNotFoundError):
                remedy = "Install that module, or move its code into this file: no other goes with a run or a study"
            raise refuse("kind", cause, remedy) from error
        return _class_in(module, module_name, class_name, base)


def _class_in(module: ModuleType, module_name: str, name: str, base: type[Base]) -> type[Base]:
    classes = {key: each for key, each in vars(module).items() if isinstance(each, type) and issubclass(each, base)}
    if name in classes:
        return classes[name]
    parent = f"hearthgrid.{base.__name__}"
    if isinstance(getattr(module, name, None), type):
        raise refuse("kind", f"{name} does not derive from {parent}", f"Write class {name}({parent})")
    if module_name == "__main__":
        remedy = f"Move it to a file of its own, and write this key as file.py:{name}"
        raise refuse("kind", f"{name} was defined in the script or notebook that wrote this scenario", remedy)
    others = classes.keys() - {base.__name__}
    remedy = suggest(name, others) if others else f"Write class {name}({parent}) in it"
    raise refuse("kind", f"{module_name} has no class '{name}' that derives from {parent}", remedy)


def module_name_of(source: bytes) -> str:
    return f"_hearthgrid_plugin_{sha256(source).hexdigest()[:16]}"


def _run_file(file: Path, source: bytes) -> ModuleType:
    """Each version of a file is a module of its own, so an edit is picked up and no other module is shadowed."""
    name = module_name_of(source)
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            exec(compile(source, str(file), "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
