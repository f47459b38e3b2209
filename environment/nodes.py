"""The nodes of a site: which devices meet at each carrier."""

from collections.abc import Iterable
from itertools import combinations
from typing import cast

from .arrays import Shared
from .roles import UNNOTICED, Member, Role, Unit

# Each carrier is made from those after it, which is the order that settles in the fewest rounds.
SETTLING_ORDER = ("cooling", "heat", "hydrogen", "electricity")


class Node(Shared):
    """The devices on one carrier, by role. Each list is in order of name, so that listing order changes nothing.

    `direct` holds all but the converters. `makers` give the carrier, `takers` draw it, and `recoverers` add heat.
    """

    def __init__(self, carrier: str, devices: Iterable[Member]) -> None:
        self.carrier = carrier
        members = sorted((device for device in devices if carrier in device.carriers), key=lambda each: each.name)
        self.direct = [device for device in members if device.role is not Role.CONVERTER]
        by_role = {role: [device for device in members if device.role is role] for role in Role}
        self.loads, self.sources, self.stores = by_role[Role.LOAD], by_role[Role.SOURCE], by_role[Role.STORE]
        self.connections, self.dumps = by_role[Role.CONNECTION], by_role[Role.DUMP]
        self.kept_on_site = [device for device in self.direct if device.kept_on_site]
        self.deferrable = [load for load in self.loads if load.deferrable]
        self.buffers = [load for load in self.loads if load.buffers]
        self.forming = [store for store in self.stores if store.grid_forming]
        self.following = [store for store in self.stores if not store.grid_forming]
        units = cast("list[Unit]", by_role[Role.CONVERTER])
        self.makers = [unit for unit in units if unit.carrier == carrier]
        self.takers = [unit for unit in units if unit.source == carrier]
        self.recoverers = [unit for unit in units if unit.recovers_heat and carrier == "heat"]


class Network(Shared):
    """The nodes that a site's devices touch, and the ranks at which its loads are shed."""

    def __init__(self, devices: Iterable[Member]) -> None:
        members = sorted(devices, key=lambda device: device.name)
        used = {carrier for device in members for carrier in device.carriers}
        self.nodes = {carrier: Node(carrier, members) for carrier in SETTLING_ORDER if carrier in used}
        self.direct = [device for device in members if device.role is not Role.CONVERTER]
        self.units = [cast(Unit, device) for device in members if device.role is Role.CONVERTER]
        self.ranks = sorted({UNNOTICED, *(rank for device in members for rank in device.shed_ranks)})
        pairs = combinations(self.units, 2)
        self.rivals = [(one, other) for one, other in pairs if other.name in one.excludes or one.name in other.excludes]
        self.rivals_of: dict[str, list[str]] = {unit.name: [] for unit in self.units}
        for one, other in self.rivals:
            self.rivals_of[one.name].append(other.name)
            self.rivals_of[other.name].append(one.name)
