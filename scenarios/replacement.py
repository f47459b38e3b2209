"""Putting one controller in the place of those that do its job: charging cars, or dispatching plant."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..environment.errors import refuse
from ..environment.site import Site
from .schema.controllers import KINDS, ChargingKeys

Entry = Mapping[str, Any]


def as_entry(controller: Any) -> Entry:
    return controller if isinstance(controller, Mapping) else {"kind": controller}


def controllers_key(site: str) -> str:
    return f"households.{site}.controllers" if site else "controllers"


def listed_controllers(keys: Mapping[str, Any], site: str) -> list[Entry]:
    return [as_entry(each) for each in (keys["households"][site] if site else keys).get("controllers") or ()]


def replacing_controllers(keys: Mapping[str, Any], sites: Sequence[Site], entry: Entry) -> dict[str, Any]:
    """The dotted changes to a scenario's keys that put a controller in charge."""
    listed = {site.name: listed_controllers(keys, site.name) for site in sites}
    if entry.get("kind") == "aggregator":
        return _under_aggregator(sites, listed, entry)
    return {controllers_key(name): _with(listed[name], entry) for name in _sites_for(sites, listed, entry)}


def _under_aggregator(sites: Sequence[Site], listed: Mapping[str, list[Entry]], entry: Entry) -> dict[str, Any]:
    """It steers homes that plan, so each group gets `milp` as its one controller, with any keys that it gave that."""
    changes = {controllers_key(""): _with(listed[""], entry)}
    for site in sites[:-1]:
        own = next((each for each in listed[site.name] if each.get("kind") == "milp"), {"kind": "milp"})
        changes[controllers_key(site.name)] = [{key: value for key, value in own.items() if key != "devices"}]
    return changes


def _keys_of(entry: Entry) -> type | None:
    """None for a user's own controller."""
    return KINDS.get(kind) if isinstance(kind := entry.get("kind"), str) else None


def _charges(entry: Entry) -> bool:
    return _keys_of(entry) is ChargingKeys


def _sites_for(sites: Sequence[Site], listed: Mapping[str, list[Entry]], entry: Entry) -> list[str]:
    """The sites that get it. A user's controller is written for certain devices, so it goes to as few as make sense."""
    if _charges(entry):
        if not (with_cars := [s.name for s in sites if any(each.kind == "ev" for each in s.devices.values())]):
            raise refuse("", f"{entry['kind']} charges cars, and the scenario has none", "Choose another controller")
        return with_cars
    with_plant = [s.name for s in sites if s.network.units or any(node.stores for node in s.network.nodes.values())]
    if _keys_of(entry):
        return list(dict.fromkeys([*with_plant, ""]))
    using = [name for name, others in listed.items() if any(each.get("kind") == entry.get("kind") for each in others)]
    return using or with_plant or [""]


def _with(listed: list[Entry], entry: Entry) -> list[Entry]:
    """One that names its devices leaves the other devices to their controllers."""
    same = next((each for each in listed if each.get("kind") == entry.get("kind")), None)
    new = {**(same or {}), **entry}
    named = new.get("devices") if isinstance(new.get("devices"), list | tuple) else None

    def stays(other: Entry) -> bool:
        apart = named is not None and not any(name in named for name in other.get("devices") or ())
        return apart or _charges(other) != _charges(entry)

    kept = [new if each is same else each for each in listed if each is same or stays(each)]
    if same:
        return kept
    goes_first = _charges(entry) or named
    return [new, *kept] if goes_first else [*kept, new]
