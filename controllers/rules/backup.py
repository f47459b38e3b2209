"""Keeping backups from cars: a reserve at any time, and in an outage every battery and the fuel cells' hydrogen."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from ...environment.arrays import TINY_KW, Flags, Floats, some, total
from ...environment.messages import BackupSetPoint, SetPoint
from ...environment.nodes import Node
from ..observation import Observation
from .draft import Draft

Rule = Callable[[Draft], dict[str, SetPoint]]


def sparing_backups(rule: Rule, seen: Observation, reserve_kwh: Mapping[str, float] | None) -> dict[str, SetPoint]:
    """A rule's set-points for the devices that it commands, such that no backup gives more because a car charges."""
    start = Draft(seen, reserve_kwh)
    node = seen.network.nodes.get("electricity")
    if node is not None and node.deferrable and (reserve_kwh or seen.events):
        points = _with_cars_last(rule, start, node)
    else:
        points = rule(start)
    return {name: point for name, point in points.items() if name in seen.controls}


def _with_cars_last(rule: Rule, start: Draft, node: Node) -> dict[str, SetPoint]:
    spare_kw, points = _spare_kw(start, node), rule(start.copy())
    drained = start.zero > 0
    for name, most_kw in spare_kw.items():
        drained = drained | (points[name].power_kw > most_kw + TINY_KW)
    if some(drained) and some(cars_kw := _cars_kw(start.seen, node) * drained):
        # A backup may give as much as it would with no car plugged in.
        without_cars = start.copy()
        without_cars.net_kw["electricity"] = start.net_kw["electricity"] + cars_kw
        needed = rule(without_cars)
        caps_kw = {name: np.maximum(most_kw, needed[name].power_kw) for name, most_kw in spare_kw.items()}
        start.cap({name: np.where(cars_kw > 0, cap_kw, np.inf) for name, cap_kw in caps_kw.items()})
        points = rule(start)
    for name, most_kw in spare_kw.items():
        points[name] = BackupSetPoint(points[name].power_kw, points[name].reason, spare_kw=most_kw)
    return points


def _spare_kw(start: Draft, node: Node) -> dict[str, Floats]:
    """The most that each backup gives to cars. In an outage a reserve is refilled first, so this may be negative."""
    outage, spare_kw = _in_outage(start.seen, node), {}
    for store in node.stores:
        if start.has_reserve(store.name) or some(outage):
            willing_kw = start.store_willing_kw(store.name)
            spare_kw[store.name] = np.where(outage, np.minimum(willing_kw, 0), np.maximum(willing_kw, 0))
    for unit in node.makers:
        if unit.source and (start.keeps_reserve(unit.source) or some(outage)):
            spare_kw[unit.name] = start.most_kw(unit, start.spare_budget_kw) * ~outage
    # Rows that an earlier controller has decided are not this rule's to guard.
    for name in spare_kw:
        if (open_rows := start.seen.open_rows(name)) is not None:
            spare_kw[name] = np.where(open_rows, spare_kw[name], np.inf)
    return spare_kw


def _in_outage(seen: Observation, node: Node) -> Flags:
    """The rows that have lost every connection or, on a site that has none, a generator."""
    nowhere = np.zeros(seen.rows, bool)
    if seen.site_islanded:
        return ~nowhere
    offers = [seen.offers[device.name] for device in node.connections or node.makers]
    out = np.array([nowhere if offer.out is None else offer.out for offer in offers] or [nowhere])
    return cast(Flags, out.all(axis=0) if node.connections else out.any(axis=0))


def _cars_kw(seen: Observation, node: Node) -> Floats:
    """How much less the node would need if its cars waited."""
    drawn_kw = [seen.offers[load.name].shed_kw[-1] - seen.expected_kw(load.name) for load in node.deferrable]
    return total([np.maximum(kw, 0) for kw in drawn_kw], np.zeros(seen.rows))
