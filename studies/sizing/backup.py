"""The energy that controllers keep in stores for an outage, which every design must be able to hold."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...agents.devices.linear import Program
from ...agents.devices.store import Store
from ...environment.arrays import Floats, Ints
from ...environment.messages import tidy
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.schema.controllers import ReserveKeys

UNHELD_RESERVE = "unheld_reserve_kwh"
FILLING_HOURS = 24.0


def _stores(blueprint: Blueprint) -> dict[str, Store]:
    devices = {site.path(name): device for site in blueprint.sites for name, device in site.devices.items()}
    return {name: device for name, device in devices.items() if isinstance(device, Store)}


def _asked_kwh(blueprint: Blueprint) -> dict[str, float]:
    asked_kwh: dict[str, float] = {}
    for site in blueprint.sites:
        for spec in blueprint.drafts[site.name].controllers:
            if isinstance(spec.keys, ReserveKeys):
                for store, kwh in (spec.keys.reserve_kwh or {}).items():
                    asked_kwh[site.path(store)] = max(kwh, asked_kwh.get(site.path(store), 0.0))
    return asked_kwh


def _room_kwh(store: Store) -> float:
    """The most that a store can hold. In a group, that is the smallest home's store."""
    return float(store.max_kwh[store.present].min(initial=np.inf))


def reserves_kwh(largest: Blueprint) -> dict[str, float]:
    """Each store's reserve, or as much of it as the largest design can hold."""
    stores = _stores(largest)
    return {name: min(kwh, _room_kwh(stores[name])) for name, kwh in _asked_kwh(largest).items() if name in stores}


def reserve_notes(largest: Blueprint) -> Iterator[str]:
    asked_kwh = _asked_kwh(largest)
    for name, kwh in reserves_kwh(largest).items():
        if kwh < asked_kwh[name]:
            yield f"{name} holds at most {tidy(kwh)} kWh, short of its reserve_kwh of {tidy(asked_kwh[name])}."


def unheld_reserve_kwh(blueprint: Blueprint, reserves: Mapping[str, float]) -> Floats:
    """For each row of the top-level site, the part of the reserves that its stores have no room for."""
    top, stores = blueprint.sites[-1], _stores(blueprint)
    unheld_kwh = top.zero
    for name, kwh in reserves.items():
        room_kwh = stores[name].max_kwh if name in top.devices else _room_kwh(stores[name])
        unheld_kwh = unheld_kwh + np.maximum(kwh - room_kwh, 0)
    return unheld_kwh.round(9)


def filling_spells(program: Program) -> Iterator[tuple[int | None, Ints]]:
    """The intervals in which a reserve may still be filling, each spell with the islanded interval that it follows.

    That is None for the spell at the start. A spell is under a day, and under half of the period. Without such spells
    a design would grow only to fill its reserve at once.
    """
    islanded, ends_hours = program.window.islanded, program.window.hours.cumsum()
    period_hours = ends_hours[-1]
    before = np.maximum.accumulate(np.where(islanded, np.arange(len(islanded)), -1))
    if program.cyclic:
        before = np.where(before < 0, before[-1], before)
    since_hours = np.where(before < 0, ends_hours, (ends_hours - ends_hours[before]) % period_hours)
    filling = ~islanded & (since_hours < min(FILLING_HOURS, period_hours / 2))
    for index in np.unique(before[filling]).tolist():
        if index >= 0 or not program.cyclic:
            yield None if index < 0 else index, np.flatnonzero(filling & (before == index))
