"""The `model` of a converter. Its parameters are the keywords of its function in `agents.physics.part_load`."""

from collections.abc import Mapping
from inspect import Parameter, signature
from math import inf
from typing import Any

from ...agents.physics.part_load import MODELS
from ...analysis.json_text import untagged
from ...environment.errors import refuse, suggest
from ..schema.amounts import number
from ..schema.base import Faults, mapping, shown

MODEL = {"anyOf": [{"enum": list(MODELS)}, {"type": "object", "required": ["kind"]}]}
# The converter's own keys `unit_kw` and `outdoor_c` do their work, for rows of any size and for changing weather.
_REPLACED = ("units", "ambient_c")


def parameters(kind: str) -> dict[str, Any]:
    """A model's parameters and their defaults."""
    found = signature(MODELS[kind]).parameters
    return {k: each.default for k, each in found.items() if each.kind is Parameter.KEYWORD_ONLY and k not in _REPLACED}


def _is_unlimited(value: Any) -> bool:
    """Whether a value says that there is no limit, as a saved run does for a parameter that has none by default."""
    value = untagged(value) if isinstance(value, dict) else value
    return isinstance(value, float) and value == inf


def parse_model(value: Any) -> dict[str, Any]:
    given = mapping(value, "") if isinstance(value, Mapping) else {"kind": value}
    kind = given.pop("kind", None)
    if not isinstance(kind, str) or kind not in MODELS:
        raise refuse("", f"{shown(kind)} is not a model", suggest(kind, MODELS))
    faults, found = Faults(), parameters(kind)
    for key, each in given.items():
        with faults.under(key):
            if key not in found:
                raise refuse("", f"'{key}' is an unknown key of {kind}", suggest(key, found))
            if (kind, key, each) == ("yuan_sofc", "heat_recovery", "exchangers"):
                found[key] = each
            elif not (found[key] == inf and _is_unlimited(each)):
                found[key] = number(each)
    faults.raise_any()
    return {"kind": kind, **found}
