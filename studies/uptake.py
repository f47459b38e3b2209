"""Giving devices to chosen homes on a feeder, as changes to a scenario that leave every other home as it was."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..environment.errors import refuse, suggest
from ..scenarios.scenario import Scenario
from ..scenarios.schema.amounts import Varied
from ..scenarios.schema.base import mapping, under

_RATINGS = ("charger_kw", "capacity_kw", "charge_kw")


class Uptake(NamedTuple):
    """`candidates` are the homes that lack the first of `added`, each as its group and row.

    `owners` has, by group and device, a flag for each home that has it to begin with. It lists the devices that are
    added or given up, and those of a `one_of`, whose homes must not be dealt out again.
    """

    added: list[str]
    new_devices: dict[str, Any]  # by dotted key
    candidates: list[tuple[str, int]]
    owners: dict[str, dict[str, list[bool]]]
    given_up: dict[str, list[str]]  # by group

    def changes(self, chosen: Iterable[int]) -> dict[str, Any]:
        """`chosen` are places among the candidates."""
        homes = [self.candidates[each] for each in chosen]
        changes = dict(self.new_devices)
        for group, devices in self.owners.items():
            rows = [row for name, row in homes if name == group]
            changes[f"households.{group}.one_of"] = []
            for device, owners in devices.items():
                flags = np.array(owners, float)
                if device in self.added or device in self.given_up[group]:
                    flags[rows] = device in self.added
                changes[f"households.{group}.devices.{device}.share"] = Varied("size", tuple(flags.tolist()))
        return changes

    def rating_kw(self, scenario: Scenario, chosen: Iterable[int]) -> float:
        """The sum of the ratings of the first device that is added, in the chosen homes."""
        sites, rating_kw = {site.name: site for site in scenario.blueprint.sites}, 0.0
        for group, row in (self.candidates[each] for each in chosen):
            device = sites[group].devices[self.added[0]]
            rating_kw += next((getattr(device, key).item(row) for key in _RATINGS if hasattr(device, key)), 0.0)
        return rating_kw


def uptake_of(base: Scenario, add: Any, replace: list[str]) -> Uptake:
    groups = list(base.blueprint.keys.feeder.homes)
    drafts = {group: base.blueprint.drafts[group] for group in groups}
    known = list(dict.fromkeys(name for draft in drafts.values() for name in draft.keys))
    with under("add"):
        added, new = _added(add, known)
    for name in replace:
        if name not in known:
            raise refuse("replace", f"no home on the feeder has a device '{name}'", suggest(name, known))
        if name in added:
            raise refuse("replace", f"'{name}' is what is added", "Name what a home gives up for it")
    uptake = Uptake(added, {}, [], {}, {})
    for group, draft in drafts.items():
        if not new and added[0] not in draft.keys:
            continue
        present = {each.name: each.present.tolist() for each in draft.devices if each.name in draft.keys}
        present |= {name: [False] * draft.resolver.rows for name in new}
        choices = (draft.group.one_of if draft.group else None) or ()
        rivals = [name for choice in choices if set(choice) & set(added) for name in choice if name not in added]
        touched = {*added, *replace, *(name for choice in choices for name in choice)}
        uptake.owners[group] = {name: flags for name, flags in present.items() if name in touched}
        uptake.given_up[group] = [*replace, *rivals]
        uptake.new_devices.update({f"households.{group}.devices.{name}": keys for name, keys in new.items()})
        uptake.candidates.extend((group, row) for row, has in enumerate(present[added[0]]) if not has)
    if not uptake.candidates:
        remedy = "Give that device a `share` below 1 in the scenario, such as 0"
        raise refuse("add", f"every home on the feeder has {added[0]} already", remedy)
    return uptake


def _added(add: Any, known: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The names of what is added, and the keys of those that are new."""
    example = "{pv: {kind: pv, capacity_kw: 5}}"
    if not isinstance(add, str | list | tuple | Mapping) or not add:
        raise refuse("", "this names nothing to add", f"Name one of the homes' devices, or write {example}")
    if not isinstance(add, Mapping):
        names = [add] if isinstance(add, str) else list(map(str, add))
        for name in names:
            if name not in known:
                remedy = f"{suggest(name, known)}; or give a new one's keys, such as {example}"
                raise refuse("", f"no home on the feeder has a device '{name}'", remedy)
        return names, {}
    if isinstance(add.get("kind"), str):
        raise refuse("", "the new device has no name", f"Write it like {example}")
    new = {}
    for name, keys in add.items():
        with under(name):
            new[str(name)] = mapping(keys, "{kind: pv, capacity_kw: 5}")
            if name in known:
                remedy = f"Write `add: {name}` to add more of the same, or give the new one another name"
                raise refuse("", f"the homes have a device '{name}' already", remedy)
            if "share" in keys:
                raise refuse("share", "the study chooses the homes", "Remove it")
    return list(new), new
