"""The baseline of a payback: the same case, without the devices that are to pay back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..scenarios.dotted import copied
from ..scenarios.schema.one_of import shares_of

SECTIONS = ("devices", "households", "controllers", "events")  # the keys in which a baseline may differ from its case
_SIZE_KEYS = ("capacity_kwh", "capacity_kw", "area_m2", "height_m", "discharge_kw", "share")
_PRICE_KEYS = ("capital_cost_per_kw", "capital_cost_per_kwh")
_NOT_PLANT = ("grid", "demand", "room", "ev")  # kinds that a site has or uses, whatever it invests in
Place = tuple[str, str]  # a group, which is empty for the top level, and a device


def _comparable(value: Any) -> Hashable:
    """Arrays and objects are the same only if they are one object, as they are when cases leave them alone."""
    if isinstance(value, Mapping):
        return frozenset((key, _comparable(item)) for key, item in value.items() if item is not None)
    if isinstance(value, list | tuple):
        return tuple(map(_comparable, value))
    return value if isinstance(value, str | int | float | None) else ("object", id(value))


def _has_zero_size(device: Mapping[str, Any]) -> bool:
    return any(_comparable(device.get(key)) == 0 for key in _SIZE_KEYS)


def _sites(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {"": keys, **(keys.get("households") or {})}


def path(place: Place) -> str:
    return ".".join(place).lstrip(".")


@dataclass
class CaseScenario:
    """The whole scenario of one case."""

    keys: dict[str, Any]

    @cached_property
    def identity(self) -> Hashable:
        return _comparable(self.keys)

    @cached_property
    def plant(self) -> dict[Place, Mapping[str, Any]]:
        """The keys of each device that could be bought, including any of no size."""
        plant = {}
        for group, site in _sites(self.keys).items():
            shares = {name: share for each in site.get("one_of") or () for name, share in shares_of(each).items()}
            for name, device in (site.get("devices") or {}).items():
                if isinstance(device, Mapping) and device.get("kind") not in _NOT_PLANT:
                    plant[group, name] = {**device, "share": shares[name]} if name in shares else device
        return plant

    @cached_property
    def installed(self) -> set[Place]:
        return {place for place, device in self.plant.items() if not _has_zero_size(device)}

    @cached_property
    def priced(self) -> set[Place]:
        return {place for place in self.installed if any(self.plant[place].get(key) is not None for key in _PRICE_KEYS)}

    @cached_property
    def parts(self) -> frozenset[Hashable]:
        """The plant and controllers as a set, so that the differences between two cases can be counted."""
        controllers = {group: site.get("controllers") for group, site in _sites(self.keys).items()}
        return frozenset(map(_comparable, [*self.plant.items(), *controllers.items()]))


class BaselineChooser:
    """The devices that are to pay back are the priced ones that differ between the cases, or else all priced ones."""

    def __init__(self, cases: Sequence[CaseScenario], capital_costs: Sequence[float]) -> None:
        priced = set[Place]().union(*(case.priced for case in cases))
        varied = {place for place in priced if len({_comparable(each.plant.get(place)) for each in cases}) > 1}
        self._studied = varied or priced
        self._capital_costs = {case.parts: cost for case, cost in zip(cases, capital_costs, strict=True)}
        lacking = [case for case in cases if not self._studied <= case.installed]
        self._lacking = list({case.parts: case for case in lacking}.values())

    def of(self, case: CaseScenario) -> tuple[CaseScenario, list[Place]] | None:
        """A case's baseline, and the devices that this lacks. None if the case has nothing to pay back."""
        own = self._studied & case.priced
        others = [other for other in self._lacking if own - other.installed]
        if cheaper := [other for other in others if self._is_cheaper(other, case)]:
            nearest = min(cheaper, key=lambda other: (len(own & other.installed), len(case.parts ^ other.parts)))
            lacked = sorted(own - nearest.installed)
            return _with_plant_of(case, nearest, lacked), lacked
        if own and not others:
            return _without(case, sorted(own)), sorted(own)
        return None

    def _is_cheaper(self, other: CaseScenario, case: CaseScenario) -> bool:
        """Of two cases that each have a priced device in place of the other's, the cheaper one is the baseline."""
        if self._studied & other.priced <= case.installed:
            return True
        return self._capital_costs[other.parts] < self._capital_costs[case.parts]


def _with_plant_of(case: CaseScenario, other: CaseScenario, lacked: Sequence[Place]) -> CaseScenario:
    """Replace the lacked devices by the other case's. Its controllers and `one_of` name devices, so come too."""
    keys = copied(case.keys)
    sites, other_sites = _sites(keys), _sites(other.keys)
    unpriced_and_absent = case.plant.keys() - other.plant.keys() - case.priced
    for place in sorted({*lacked, *unpriced_and_absent, *(other.installed - case.installed)}):
        group, name = place
        if place not in other.plant:
            del sites[group]["devices"][name]
            if keys.get("events"):
                keys["events"] = [event for event in keys["events"] if _stopped_device(event) != path(place)]
        elif group in sites:
            sites[group]["devices"][name] = copied(other_sites[group]["devices"][name])
    for group in sites.keys() & other_sites.keys():
        for key in ("controllers", "one_of"):
            sites[group].pop(key, None)
            if key in other_sites[group]:
                sites[group][key] = copied(other_sites[group][key])
    return CaseScenario(keys)


def _stopped_device(event: Any) -> Any:
    return event.get("device") if isinstance(event, Mapping) else getattr(event, "device", None)


def _without(case: CaseScenario, places: Sequence[Place]) -> CaseScenario:
    """Give the devices a size of 0 where they have one, so that controllers and events can still name them."""
    keys = copied(case.keys)
    for group, name in places:
        devices = _sites(keys)[group]["devices"]
        sizes = [key for key in (*_SIZE_KEYS, "charge_kw", "initial_kw") if key in devices[name] and key != "share"]
        if sizes:
            devices[name] |= dict.fromkeys(sizes, 0)
        else:
            del devices[name]
    return CaseScenario(keys)
