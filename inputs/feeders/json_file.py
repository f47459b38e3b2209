"""A network's JSON, whose form is told from its content."""

import json
from pathlib import Path

from ...environment.errors import InputError, refuse
from ..text import read_text
from .checks import CircuitFile
from .pandapower_json import read_pandapower
from .pgm_json import read_pgm

_REMEDY = "Write it with pandapower's to_json or power-grid-model's json_serialize. A table goes under `lines: {file}`"


def read_network(path: Path) -> CircuitFile:
    text = read_text(path)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise refuse(f"{path.name}, line {error.lineno}", f"this is not JSON ({error.msg})", _REMEDY) from None
    except (ValueError, RecursionError):
        content = None
    try:
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            if isinstance(content.get("_object"), dict):
                return read_pandapower(content["_object"])
        elif isinstance(content, dict) and ("data" in content or "node" in content):
            return read_pgm(content)
    except InputError as error:
        raise error.within(path.name) from None
    raise refuse(path.name, "this is no network of pandapower or of power-grid-model", _REMEDY)
