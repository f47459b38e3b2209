"""A dispatch in the making, for all rows at once: each converter's output, and what is left over at each node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self, cast

import numpy as np

from ...agents.devices.store import Store
from ...environment.arrays import TINY_KW, Flags, Floats, clip, share, some, total
from ...environment.messages import UnitOffer
from ...environment.roles import Role, Unit
from ...environment.settlement import UP
from ..observation import Observation

# Units in merit order. Where rows disagree on the order, a unit comes more than once, with the rows that it is next in.
Queue = Sequence[tuple[Unit, Flags | None]]
Budget = Callable[[Unit], Floats]  # how much more input a converter may draw from its node
HEAT_PUMP, BURNER, RESISTANCE, ISLANDED = range(4)  # the classes of the merit order; the last is added to another


class Draft:
    """Starts with every converter at its lowest output and every store idle. Earlier set-points are fixed.

    `net_kw` is supply less demand at each node, counting all recoverable heat, before stores and connections.
    """

    def __init__(self, seen: Observation, reserve_kwh: Mapping[str, float] | None = None) -> None:
        self.seen, self.network, self.offers = seen, seen.network, seen.offers
        self.zero = np.zeros(seen.rows)
        self.low_kw: dict[str, Floats] = {}
        self.high_kw: dict[str, Floats] = {}
        self.net_kw = dict.fromkeys(self.network.nodes, self.zero)
        for device in self.network.direct:
            name, offer = device.name, self.offers[device.name]
            if device.role is Role.CONNECTION:
                self.low_kw[name], self.high_kw[name] = offer.min_kw, offer.max_kw
                continue
            if device.role is Role.STORE:
                open_rows = seen.open_rows(name)
                if open_rows is None:
                    self.low_kw[name], self.high_kw[name] = offer.min_kw, offer.max_kw
                    continue
                self.low_kw[name], self.high_kw[name] = offer.min_kw * open_rows, offer.max_kw * open_rows
            net_kw, flow_kw = self.net_kw[device.carrier], seen.expected_kw(name)
            self.net_kw[device.carrier] = flow_kw if net_kw is self.zero else net_kw + flow_kw
        # The most that a store with a reserve gives willingly. It is negative while the store wants refilling.
        self._willing_kw: dict[str, Floats] = {}
        self.capped: dict[str, Flags] = {}  # the rows in which a device is held under what it could give
        for name, energy_kwh in reserve_kwh.items() if reserve_kwh else ():
            store = cast(Store, seen.devices[name])
            if store.carrier != "electricity" and seen.site_islanded:  # refilling it would take power that is scarce
                continue
            over_kw = (store.kept_kwh(self.offers[name].state, seen.hours) - energy_kwh) / seen.hours
            over_kw = np.minimum(over_kw * store.discharge_efficiency, over_kw / store.charge_efficiency)
            self._willing_kw[name] = clip(over_kw, self.low_kw[name], self.high_kw[name])
        self.output_kw = {unit.name: self.zero for unit in self.network.units}
        self.lacking_kw: dict[str, Floats] = {}  # what each node lacked when its converters were called on
        self.runs_on: Mapping[str, Flags] = {}  # the rows in which a heater runs only so as not to stop
        for unit in self.network.units:
            least_kw, open_rows = seen.expected_kw(unit.name), seen.open_rows(unit.name)
            most_kw = self.offers[unit.name].max_kw
            self.high_kw[unit.name] = most_kw if open_rows is None else np.where(open_rows, most_kw, least_kw)
            self.run(unit, least_kw)

    def copy(self) -> Self:
        twin = object.__new__(type(self))  # `copy` takes several times as long
        vars(twin).update(vars(self))
        twin.net_kw, twin.output_kw, twin.lacking_kw = dict(self.net_kw), dict(self.output_kw), dict(self.lacking_kw)
        return twin

    def cap(self, most_kw: Mapping[str, Floats]) -> None:
        """Lower the most that some stores and converters give."""
        self.capped = {name: kw < self.high_kw[name] - TINY_KW for name, kw in most_kw.items()}
        self.high_kw = self.high_kw | {name: np.minimum(kw, self.high_kw[name]) for name, kw in most_kw.items()}
        self._willing_kw = {name: np.minimum(kw, self.high_kw[name]) for name, kw in self._willing_kw.items()}

    def run(self, unit: Unit, output_kw: Floats) -> Floats:
        """Set a converter's output. Returns the increase."""
        offer, before_kw, net_kw = self.offers[unit.name], self.output_kw[unit.name], self.net_kw
        more_kw = output_kw - before_kw
        if some(more_kw):
            self.output_kw[unit.name] = output_kw
            net_kw[unit.carrier] = net_kw[unit.carrier] + more_kw
            if unit.source:
                drawn_kw = unit.input_kw(offer, output_kw) - unit.input_kw(offer, before_kw)
                net_kw[unit.source] = net_kw[unit.source] - drawn_kw
            if unit.recovers_heat:
                net_kw["heat"] = net_kw["heat"] + (unit.heat_kw(offer, output_kw) - unit.heat_kw(offer, before_kw))
        return more_kw

    def reach_kw(self, carrier: str, way: int, *, connections: bool = True) -> Floats:
        """What a node's stores and connections can give (`UP`) or take (`DOWN`)."""
        node = self.network.nodes[carrier]
        limits_kw = self.high_kw if way == UP else self.low_kw
        devices = node.stores + node.connections if connections else node.stores
        reach_kw = total([limits_kw[device.name] for device in devices], self.zero)
        return reach_kw if way == UP else -reach_kw

    def import_kw(self, carrier: str) -> Floats:
        """What a node's connections can be counted on for. An islanded home's meter may have nothing behind it."""
        if carrier == "electricity" and self.seen.site_islanded:
            return self.zero
        return total([self.high_kw[link.name] for link in self.network.nodes[carrier].connections], self.zero)

    def budget_kw(self, unit: Unit) -> Floats:
        """How much more input a converter can have, with every other supplier at its most."""
        source = cast(str, unit.source)
        makers = [maker for maker in self.network.nodes[source].makers if maker.source != unit.carrier]
        more_kw = [self.high_kw[maker.name] - self.output_kw[maker.name] for maker in makers]
        return total([self.net_kw[source], self.reach_kw(source, UP), *more_kw], self.zero)

    def spare_budget_kw(self, unit: Unit) -> Floats:
        """Like `budget_kw`, but without touching a reserve."""
        budget_kw = self.budget_kw(unit)
        if self._willing_kw:
            for store in self.network.nodes[cast(str, unit.source)].stores:
                if store.name in self._willing_kw and not self.seen.site_islanded:
                    budget_kw = budget_kw - (self.high_kw[store.name] - np.maximum(self._willing_kw[store.name], 0))
        return budget_kw

    def most_kw(self, unit: Unit, budget: Budget | None) -> Floats:
        """A converter's highest output, given its rivals and, if it draws on a node, a budget for more input."""
        offer, now_kw, most_kw = self.offers[unit.name], self.output_kw[unit.name], self.high_kw[unit.name]
        for rival in self.network.rivals_of[unit.name]:
            blocked = (self.output_kw[rival] > 0) | cast(UnitOffer, self.offers[rival]).must_run
            most_kw = np.where(blocked, now_kw, most_kw)
        if budget and unit.source:
            most_input_kw = unit.input_kw(offer, now_kw) + clip(budget(unit), self.zero, 1e30)
            most_kw = clip(unit.output_kw(offer, most_input_kw), now_kw, most_kw)
        return most_kw

    def add(self, unit: Unit, more_kw: Floats, budget: Budget | None, *, force: bool = False) -> Floats:
        """Raise a converter's output. Under its minimum load it stays off, or if forced runs at that load."""
        now_kw, most_kw = self.output_kw[unit.name], self.most_kw(unit, budget)
        output_kw = np.minimum(now_kw + more_kw * (more_kw > TINY_KW), most_kw)
        if unit.committed:
            floor_kw = cast(UnitOffer, self.offers[unit.name]).floor_kw
            fits = (most_kw if force else output_kw) >= floor_kw - unit.slack_kw
            output_kw = np.where(fits & (output_kw > 0), np.maximum(output_kw, floor_kw), now_kw)
        return self.run(unit, output_kw)

    def cover(self, queue: Queue, need_kw: Floats, budget: Budget | None, *, force: bool = False) -> Floats:
        """Meet a need from converters in turn. Returns what is left."""
        for unit, rows in queue:
            if not some(need_kw > TINY_KW):
                break
            need_kw = need_kw - self.add(unit, need_kw if rows is None else need_kw * rows, budget, force=force)
        return need_kw

    def cover_within(self, queue: Queue, need_kw: Floats, room_kw: Floats) -> Floats:
        """Like `cover`, but a unit runs at its minimum load where the node has room for that much more."""
        for unit, rows in queue:
            if not some(need_kw > TINY_KW):
                break
            part_kw = need_kw if rows is None else need_kw * rows
            start_kw = cast(UnitOffer, self.offers[unit.name]).floor_kw - self.output_kw[unit.name]
            starts = (part_kw > TINY_KW) & (start_kw <= room_kw + TINY_KW)
            part_kw = np.where(starts, np.maximum(part_kw, start_kw), part_kw)
            added_kw = self.add(unit, part_kw, self.spare_budget_kw)
            need_kw, room_kw = need_kw - added_kw, room_kw - added_kw
        return need_kw

    def has_reserve(self, store: str) -> bool:
        return store in self._willing_kw

    def keeps_reserve(self, carrier: str) -> bool:
        return any(self.seen.devices[name].carrier == carrier for name in self._willing_kw)

    def store_willing_kw(self, store: str) -> Floats:
        return self._willing_kw.get(store, self.high_kw[store])

    def willing_kw(self, carrier: str) -> Floats:
        """What a node's stores give without touching their reserves."""
        return total([self.store_willing_kw(store.name) for store in self.network.nodes[carrier].stores], self.zero)

    def refill_kw(self, carrier: str) -> Floats:
        """What a node's stores want to take for their reserves."""
        stores = self.network.nodes[carrier].stores
        return total([np.maximum(-self.store_willing_kw(store.name), 0) for store in stores], self.zero)

    def store_flows_kw(self, carrier: str) -> dict[str, Floats]:
        """Stores take the node's surplus or cover its deficit, in proportion to what each can do.

        A reserve is refilled through the connections, and is used only for what they cannot cover.
        """
        node, need_kw = self.network.nodes[carrier], -self.net_kw[carrier]
        names = [store.name for store in node.stores]
        if self._willing_kw:
            need_kw = clip(self.willing_kw(carrier), need_kw - self.import_kw(carrier), need_kw)
        if len(names) == 1:
            return {names[0]: clip(need_kw, self.low_kw[names[0]], self.high_kw[names[0]])}
        willing_kw = {name: self.store_willing_kw(name) for name in names}
        if (
            self._willing_kw and self.seen.site_islanded
        ):  # a reserve is then in use, and is not filled from another store
            for name in names:
                willing_kw[name] = np.where(need_kw > 0, self.high_kw[name], clip(willing_kw[name], need_kw, 0.0))
        flows_kw = {name: self.low_kw[name] for name in names}
        refilling_kw = {name: np.minimum(kw, 0) for name, kw in willing_kw.items()}
        for limits_kw in (refilling_kw, willing_kw, self.high_kw):
            rooms_kw = {name: np.maximum(limits_kw[name] - flows_kw[name], 0) for name in names}
            room_kw = total([*rooms_kw.values()], self.zero)
            used = share(clip(need_kw - total([*flows_kw.values()], self.zero), 0.0, room_kw), room_kw)
            flows_kw = {name: flows_kw[name] + rooms_kw[name] * used for name in names}
        return flows_kw


def merit_order(units: Sequence[Unit], seen: Observation) -> Queue:
    """Cheapest first, within three classes: heat pumps and chillers, then burners, then resistance heaters.

    While islanded, whatever draws electricity comes last. Ties go by name.
    """
    if len(units) < 2:
        return [(unit, None) for unit in units]
    classes, costs, inputs_per_kwh = [], [], []
    for unit in units:
        offer = seen.offers[unit.name]
        rated_kw = np.maximum(unit.capacity_kw, TINY_KW)
        inputs_per_kwh.append(unit.input_kw(offer, rated_kw) / rated_kw)
        carbon_price = offer.inputs.get("co2_kg_per_kwh", 0.0) * offer.inputs.get("carbon_price_per_kg", 0.0)
        fuel_price = offer.inputs.get("price_per_kwh", 0.0) + carbon_price
        costs.append(unit.upkeep_per_kwh + fuel_price * inputs_per_kwh[-1])
        if unit.source == "electricity":
            rank = np.where(inputs_per_kwh[-1] < 1, HEAT_PUMP, RESISTANCE)
            classes.append(rank + (ISLANDED if seen.site_islanded else 0))
        else:
            classes.append(np.full(seen.rows, BURNER))
    order = np.lexsort((np.array(inputs_per_kwh), np.array(costs), np.array(classes)), axis=0)
    queue: list[tuple[Unit, Flags | None]] = []
    for places in order:
        if some(places != places[0]):
            queue += [(units[index], places == index) for index in np.unique(places)]
        else:
            queue.append((units[places[0]], None))
    return queue
