"""The baseline of a payback: the same case, without the devices that are to pay back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..scenarios.dotted import copied

SECTIONS = ("devices", "households", "controllers", "events")  # the keys in which a baseline may differ from its case
_SIZE_KEYS = ("capacity_kwh", "capacity_kw", "area_m2", "height_m", "discharge_kw", "share")
_PRICE_KEYS = ("capital_cost_per_kw", "capital_cost_per_kwh")
_CIRCUMSTANCES = ("grid", "demand", "room", "ev")  # kinds that a site has or uses, whatever it invests in
Place = tuple[str, str]  # a group, which is empty for the top level, and a device


def _comparable(value: Any) -> Hashable:
    """Arrays and objects are the same only if they are one object, as they are when cases leave them alone."""
    if isinstance(value, Mapping):
        return frozenset((key, _comparable(item)) for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return tuple(map(_comparable, value))
    return value if isinstance(value, str | int | float | None) else ("object", id(value))


def _sites(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {"": keys, **(keys.get("households") or {})}


def path(place: Place) -> str:
    return ".".join(place).lstrip(".")


@dataclass
class Setup:
    """The whole scenario of one case."""

    keys: dict[str, Any]

    @cached_property
    def identity(self) -> Hashable:
        return _comparable(self.keys)

    @cached_property
    def plant(self) -> dict[Place, Mapping[str, Any]]:
        """A device of no size is here too, but is not `installed`."""
        plant = {}
        for group, site in _sites(self.keys).items():
            for name, device in (site.get("devices") or {}).items():
                if isinstance(device, Mapping) and device.get("kind") not in _CIRCUMSTANCES:
                    plant[group, name] = device
        return plant

    @cached_property
    def installed(self) -> set[Place]:
        return {place for place, device in self.plant.items() if 0 not in map(_comparable, map(device.get, _SIZE_KEYS))}

    @cached_property
    def priced(self) -> set[Place]:
        return {place for place in self.installed if any(self.plant[place].get(key) is not None for key in _PRICE_KEYS)}

    @cached_property
    def parts(self) -> frozenset[Hashable]:
        """Its plant and controllers, to count the differences from another's."""
        controllers = {group: site.get("controllers") for group, site in _sites(self.keys).items()}
        return frozenset(map(_comparable, [*self.plant.items(), *controllers.items()]))


class Baselines:
    """The devices that are to pay back are the priced ones that differ between the cases, or else all priced ones."""

    def __init__(self, setups: Sequence[Setup], capital_costs: Sequence[float]) -> None:
        priced = set[Place]().union(*(setup.priced for setup in setups))
        varied = {place for place in priced if len({_comparable(each.plant.get(place)) for each in setups}) > 1}
        self._studied = varied or priced
        self._capital_costs = {setup.parts: cost for setup, cost in zip(setups, capital_costs, strict=True)}
        lacking = [setup for setup in setups if not self._studied <= setup.installed]
        self._lacking = list({setup.parts: setup for setup in lacking}.values())

    def of(self, setup: Setup) -> tuple[Setup, list[Place]] | None:
        """A case's baseline, and the devices that this lacks. None if the case has nothing to pay back."""
        own = self._studied & setup.priced
        others = [other for other in self._lacking if own - other.installed]
        if cheaper := [other for other in others if self._is_cheaper(other, setup)]:
            nearest = min(cheaper, key=lambda other: (len(own & other.installed), len(setup.parts ^ other.parts)))
            lacked = sorted(own - nearest.installed)
            return _with_plant_of(setup, nearest, lacked), lacked
        if own and not others:
            return _without(setup, sorted(own)), sorted(own)
        return None

    def _is_cheaper(self, other: Setup, setup: Setup) -> bool:
        """Of two cases that each have a priced device in place of the other's, the cheaper one is the baseline."""
        if self._studied & other.priced <= setup.installed:
            return True
        return self._capital_costs[other.parts] < self._capital_costs[setup.parts]


def _with_plant_of(setup: Setup, other: Setup, lacked: Sequence[Place]) -> Setup:
    """What the other case has in place of the devices comes along, and so do its controllers, which may name them."""
    keys = copied(setup.keys)
    sites, other_sites = _sites(keys), _sites(other.keys)
    unpriced_and_absent = setup.plant.keys() - other.plant.keys() - setup.priced
    for place in sorted({*lacked, *unpriced_and_absent, *(other.installed - setup.installed)}):
        group, name = place
        if place not in other.plant:
            del sites[group]["devices"][name]
            if keys.get("events"):
                keys["events"] = [event for event in keys["events"] if _stopped_device(event) != path(place)]
        elif group in sites:
            sites[group]["devices"][name] = copied(other.plant[place])
    for group in sites.keys() & other_sites.keys():
        sites[group].pop("controllers", None)
        if "controllers" in other_sites[group]:
            sites[group]["controllers"] = copied(other_sites[group]["controllers"])
    return Setup(keys)


def _stopped_device(event: Any) -> Any:
    return event.get("device") if isinstance(event, Mapping) else getattr(event, "device", None)


def _without(setup: Setup, places: Sequence[Place]) -> Setup:
    """A device of no size can still be named by controllers and events."""
    keys = copied(setup.keys)
    for group, name in places:
        devices = _sites(keys)[group]["devices"]
        sizes = [key for key in (*_SIZE_KEYS, "charge_kw", "initial_kw") if key in devices[name] and key != "share"]
        if sizes:
            devices[name] |= dict.fromkeys(sizes, 0)
        else:
            del devices[name]
    return Setup(keys)
