"""A warning of homes that have a load, and none of the devices that serve it in other homes."""

from collections.abc import Iterator

import numpy as np

from ...agents.devices.converter import Converter
from ...agents.devices.demand import Demand
from ...environment.arrays import Flags, some
from ...environment.roles import Member
from ...environment.series import ScaledSeries
from ...environment.site import Site


def homes_without_supply(group: Site) -> Iterator[str]:
    """A store does not count, as it only puts the shortage off."""
    supplied = _supplied_homes(group)
    for carrier, node in group.network.nodes.items():
        makers = [each.name for each in (*node.makers, *node.recoverers, *node.sources)]
        lacking = {load.name: _wanting(group, load) & ~supplied[carrier] for load in node.loads}
        if not makers or not (loads := [name for name, homes in lacking.items() if some(homes)]):
            continue
        homes = np.flatnonzero(np.any(list(lacking.values()), axis=0))
        remedy = f"Give {makers[0]} to every home that has such a load"
        if len(makers) > 1:
            remedy = f"Each `share` is drawn on its own, so list {' and '.join(makers)} under the group's `one_of`"
            remedy += ", with shares that add up to 1"
        yield (
            f"In {len(homes):,} of {group.rows:,} homes, such as {group.agent(homes.item(0))}, nothing can supply "
            f"{carrier} to {', '.join(map(group.path, loads))}. {remedy}."
        )


def _supplied_homes(group: Site) -> dict[str, Flags]:
    """By carrier, the homes that have a meter or a source for it, or a converter that can get its own input."""
    nodes = group.network.nodes
    supplied = {carrier: np.full(group.rows, bool(node.connections)) for carrier, node in nodes.items()}
    for carrier, node in nodes.items():
        for source in node.sources:
            supplied[carrier] |= source.present
    units = [device for device in group.devices.values() if isinstance(device, Converter)]
    for _ in nodes:  # no chain of converters is longer
        for unit in units:
            runs = (unit.capacity_kw > 0) & (supplied[unit.source] if unit.source else True)
            supplied[unit.carrier] |= runs
            if unit.recovers_heat:
                supplied["heat"] |= runs
    return supplied


def _wanting(group: Site, load: Member) -> Flags:
    if isinstance(load, Demand) and isinstance(series := group.feeds[load.name].series["power_kw"], ScaledSeries):
        return np.asarray((series.scale > 0) & some(series.shape))
    return load.present
