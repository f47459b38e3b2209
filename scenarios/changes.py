"""Agents' changes to their own site or home: checking one, and building the scenario again with all of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..agents.devices.stays import StayFeed
from ..environment.agent_state import Change
from ..environment.arrays import Ints, some
from ..environment.errors import refuse, suggest
from ..environment.payload import for_each_home
from ..environment.roles import Role
from ..environment.world import RunState
from .build.blueprint import Blueprint
from .build.stages import build
from .changed_keys import ChangedKeys
from .check.scenario import HEAT_METER, METER
from .schema.amounts import FileSeries, amount_of
from .schema.base import Faults, Keys, dump, under
from .schema.top import MeterKeys


def _parts(blueprint: Blueprint, site: str) -> dict[str, tuple[str, Keys | None]]:
    """What an agent of a site may change, by the name that it uses: each part's place in the scenario, and its keys."""
    draft, prefix = blueprint.drafts[site], f"households.{site}." if site else ""
    parts: dict[str, tuple[str, Keys | None]] = {
        name: (f"{prefix}devices.{name}", keys) for name, keys in draft.keys.items()
    }
    if draft.group is None:
        return parts | {f"fuels.{name}": (f"fuels.{name}", keys) for name, keys in blueprint.checked.fuels.items()}
    parts[METER] = f"{prefix}meter", draft.group.meter or MeterKeys()
    if draft.group.heat_network:
        parts[HEAT_METER] = f"{prefix}heat_network", draft.group.heat_network
    return parts


def check_change(blueprint: Blueprint, site: str, dotted: str, value: Any, rows: Ints, by_home: bool) -> Change:
    """If it is `by_home`, as from a vectorised agent, an array holds a number for each home."""
    parts = _parts(blueprint, site)
    name, _, key = str(dotted).removeprefix("devices.").rpartition(".")
    with under(dotted):
        if name.partition(".")[0] in parts and name not in parts:
            raise refuse("", "a change sets a key as a whole", f"Give all of {name}")
        if name not in parts:
            raise refuse("", "this is no key of its own site or home", f"Write PART.KEY. {suggest(name, parts)}")
        path, keys = parts[name]
        model = type(keys or Keys())
        fixed = {each for each in model.model_fields if each == "share" or each.startswith("initial_")}
        known = [each for each in model.model_fields if amount_of(model, each) and each not in fixed]
        if key not in known or (amount := amount_of(model, key)) is None:
            cause = "an agent cannot change this key" if key in model.model_fields else f"{name} has no key '{key}'"
            raise refuse("", cause, suggest(key, known))
        if by_home and isinstance(value, np.ndarray):
            numbers = for_each_home(value, rows, blueprint.drafts[site].resolver.rows, "the value")[rows]
            value = tuple(amount.check(each) for each in numbers.ravel().tolist())
        elif isinstance(value := amount.check(value), FileSeries | pd.Series):
            raise refuse("", "a change cannot read a file or a table", "Give a list with one value for each step")
        elif not isinstance(value, np.ndarray):
            value = dump(value, {})  # as plain values, which a checkpoint can hold
    return Change(path, key, rows, value, "", 0.0)


def with_changes(
    plain: Blueprint, changes: Sequence[Change], earlier: Blueprint | None = None, new: int = 0
) -> Blueprint:
    """A scenario with changes built in. What `earlier` has built is kept, but for what the last `new` changes touch."""
    fresh = changes[len(changes) - new :] if earlier else changes
    touched = {change.path for change in fresh}
    built = {} if any(path.startswith("fuels.") for path in touched) else (earlier or plain).sources.built
    keys = ChangedKeys(changes)
    kept = {path: device for path, device in built.items() if path not in touched}
    sources = replace(plain.sources, warnings=[], changed_keys=keys, built=kept)
    rebuilt = build(plain.checked, sources, Faults())
    for change in fresh:
        if (change.path, change.key) not in keys.used:
            cause = "the scenario leaves this key out, or does not use it, so it cannot change during the run"
            raise refuse(f"{change.path}.{change.key}", cause, "Give it a value in the scenario")
    sources.warnings = plain.sources.warnings
    return rebuilt


def not_overruled(changes: Iterable[Change], dotted_keys: Sequence[str]) -> tuple[Change, ...]:
    """Where a fork sets a key, a part that holds it, or something inside it, the fork's value holds."""

    def overruled(own: str) -> bool:
        return any(f"{own}.".startswith(f"{key}.") or key.startswith(f"{own}.") for key in dotted_keys)

    return tuple(change for change in changes if not overruled(f"{change.path}.{change.key}"))


def check_stores(state: RunState, after: Blueprint) -> None:
    for site in after.sites:
        for name, device in site.devices.items():
            if device.role is Role.STORE:
                soc = device.gauges({**device.initial_state(), **state.states[site.name][name]})["soc"]
                if some(overfull := soc > 1 + 1e-9):
                    cause = "it already holds more than its new capacity"
                    raise refuse(site.agent(int(overfull.argmax()), name), cause, "Give it a larger one")


def carry_over(state: RunState, before: Blueprint, after: Blueprint) -> None:
    """Move the devices' states and the records of a run over to other sites."""
    check_stores(state, after)
    for old, site in zip(before.sites, after.sites, strict=True):
        states = state.states[site.name] = dict(state.states[site.name])
        for name, device in site.devices.items():
            states[name] = {key: states[name].get(key, new) for key, new in device.initial_state().items()}
            bought = device.present & ~old.devices[name].present
            if some(bought) and isinstance(feed := site.feeds[name], StayFeed):
                missed = feed.stays_ended_by(state.interval.start_s)  # a new car has no past
                states[name] = {**states[name], "stays_done": np.where(bought, missed, states[name]["stays_done"])}
        state.recorders[site.name].flush()
        state.recorders[site.name].site = site
