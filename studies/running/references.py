"""What a user's function refers to beyond its own code, and which code is installed and so not the user's."""

import dis
import inspect
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.metadata import version
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

# Calls whose answers come from files, the environment, or names that are only worked out as the code runs.
_OUTSIDE_BUILTINS = {"open", "input", "eval", "exec", "globals", "__import__"}
_OUTSIDE_METHODS = re.compile(r"open|read_text|read_bytes")
_OUTSIDE_IN_LIBRARIES = re.compile(
    r"(load|read_)\w*|open|connect|fromfile|genfromtxt|memmap|environ|getenv|argv|modules|import_module"
)
_HEAP_TYPE = 1 << 9  # a class without this flag is compiled in, and cannot have been made or changed by a user


@cache
def _library_folders() -> tuple[Path, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple(Path(folder).resolve() for folder in folders)


@cache
def _is_library_file(file: str) -> bool:
    return any(Path(file).resolve().is_relative_to(folder) for folder in _library_folders())


def _is_library(name: str, file: str | None) -> bool:
    package = name.partition(".")[0]
    if file is None or file in ("built-in", "frozen"):
        return package == "hearthgrid" or package in sys.stdlib_module_names
    return package == "hearthgrid" or (package != "__main__" and _is_library_file(file))


def is_installed(module: ModuleType) -> bool:
    return _is_library(module.__name__, vars(module).get("__file__"))


@cache
def _version_of(package: str) -> str:
    if package == "hearthgrid":
        return version(package)
    module = sys.modules.get(package)
    return str(vars(module).get("__version__", "")) if module else ""


def _has_name(value: Any) -> bool:
    is_code = inspect.isclass(value) or inspect.isroutine(value)
    return is_code and hasattr(value, "__qualname__") and getattr(value, "__module__", None) in sys.modules


def installed_name(value: Any) -> str | None:
    """The name and version of an installed module, or of a class or function that can be imported from one."""
    if isinstance(value, ModuleType):
        module, name = value, ""
    elif _has_name(value):
        module, name = sys.modules[value.__module__], value.__qualname__
    else:
        return None
    found: Any = module
    for part in name.split(".") if name else ():
        found = getattr(found, "__dict__", {}).get(part)
    compiled_in = isinstance(value, type) and not value.__flags__ & _HEAP_TYPE
    if (found is not value and not compiled_in) or not is_installed(module):
        return None
    return f"installed {module.__name__}:{name} {_version_of(module.__name__.partition('.')[0])}"


class _Names(NamedTuple):
    """The names in some code. `dotted` pairs each attribute with the name before its dot."""

    globals: list[str]
    dotted: list[tuple[str, str]]
    imports: list[str]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@lru_cache(maxsize=1024)
def _names_in(code: CodeType) -> _Names:
    names = _Names([], [], [])
    for before, each in pairwise(_instructions(code)):
        if each.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            names.globals.append(each.argval)
        elif each.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            names.dotted.append((str(before.argval), each.argval))
        elif each.opname == "IMPORT_NAME":
            names.imports.append(each.argval)
        elif each.opname == "IMPORT_FROM":
            names.dotted.append((names.imports[-1], each.argval))
    return names


def _imports_library(name: str) -> bool:
    """Whether an import inside a function is of installed code. It may not have been carried out yet."""
    package = name.partition(".")[0]
    try:
        spec = find_spec(package) if package else None
    except (ImportError, ValueError):
        return False
    return spec is not None and _is_library(package, spec.origin)


def references(function: FunctionType) -> tuple[dict[str, Any], bool]:
    """The globals that a function reads, and whether it may also read what no walk through them can find."""
    names = _names_in(function.__code__)
    used = {name: function.__globals__[name] for name in names.globals if name in function.__globals__}
    builtins = set(names.globals) - used.keys()
    modules = {name for name, value in used.items() if isinstance(value, ModuleType)} | set(names.imports)
    from_libraries = [attribute for owner, attribute in names.dotted if owner in modules]
    from_libraries += [value.__name__ for value in used.values() if installed_name(value)]
    reads_outside = (
        bool(builtins & _OUTSIDE_BUILTINS)
        or any(_OUTSIDE_METHODS.fullmatch(attribute) for _, attribute in names.dotted)
        or any(map(_OUTSIDE_IN_LIBRARIES.fullmatch, from_libraries))
        or not all(map(_imports_library, names.imports))
    )
    return used, reads_outside
