"""A group's `one_of`: sets of devices, of which each home has at most one."""

from collections.abc import Mapping
from math import fsum
from typing import Any

from ...environment.errors import refuse
from .amounts import SHARE, number
from .base import Checked, each_checked, named, shown

REST = "rest"
_EXAMPLE = "{heat_pump: 0.3, boiler: 0.7}"


def shares_of(choice: Mapping[str, Any]) -> dict[str, float]:
    """The shares of one set as numbers, in the order in which its devices take their homes: by name, the rest last."""
    shares = {name: number(choice[name]) for name in sorted(choice) if choice[name] != REST}
    left = max(1 - fsum(shares.values()), 0.0)
    return shares | {name: left for name, share in choice.items() if share == REST}


def _share(value: Any) -> float | str:
    if isinstance(value, Mapping):
        raise refuse("", f"{shown(value)} is not one share", f"Write a number from 0 to 1, or `{REST}`")
    return REST if isinstance(value, str) and value == REST else number(value, SHARE)


def _choice(value: Any) -> dict[str, Any]:
    choice: dict[str, Any] = named(_share, _EXAMPLE).check(value)
    if list(choice.values()).count(REST) > 1:
        raise refuse("", "only one device can have the rest of the homes", "Give the others a number")
    if (total := fsum(shares_of(choice).values())) > 1 + 1e-9:
        remedy = f"Lower them, or write `{REST}` as one device's share to give it the homes that are left"
        raise refuse("", f"the shares add up to {total:g}, which is more than all the homes", remedy)
    return choice


def _choices(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list | tuple):
        raise refuse("", f"{shown(value)} is not a list", f"Put each set of devices in a list: [{_EXAMPLE}]")
    return each_checked(_choice, value)


_SHARES = {"type": "object", "additionalProperties": {"anyOf": [{"type": "number"}, {"const": REST}]}}
ONE_OF = Checked(_choices, f"list, such as [{_EXAMPLE}]", {"type": "array", "items": _SHARES})
