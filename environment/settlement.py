"""Settlement: from offers and set-points to flows that balance at every node.

Each device starts from its set-point, held within its own limits. A node that is short then turns to, in order:
recoverable heat, its connections, dump loads and curtailed sources, grid-forming stores, running converters, those
on standby, and last its loads, lowest rank first. A converter that draws on the node is cut at the rank of its loads.
Where a rule keeps a backup from cars, they wait before the backup gives more than it can spare.
A node with a surplus turns to its connections, stores, running converters, rooms, dump loads and sources, and spills
the rest.

Moving a converter unsettles its other nodes, so nodes are settled in rounds until none moves.
"""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from .arrays import NOTICEABLE_KW, TINY_KW, Flags, Floats, clip, share, some, total
from .messages import BackupSetPoint, Delivery, Offer, SetPoint, UnitOffer
from .nodes import Network, Node
from .roles import UNNOTICED, Member, Unit

# A loop such as fuel cell and electrolyser can starve itself by ever smaller amounts. After this many rounds a
# converter that is still short of input trips, and none is moved otherwise, so settlement always ends.
GENTLE_ROUNDS = 12
UP, DOWN = 1, -1  # the ways to move a flow: towards more supply, or towards more draw


class Settlement:
    """One site in one interval, for all of its rows. `cars_wait` says that the community keeps a backup from cars."""

    def __init__(
        self,
        network: Network,
        offers: Mapping[str, Offer],
        set_points: Mapping[str, SetPoint],
        zero: Floats,
        cars_wait: bool = False,
    ) -> None:
        self.network, self.offers, self.zero = network, offers, zero
        self._set_points, self._cars_wait = set_points, cars_wait
        self.asked_kw: dict[str, Floats] = {}
        for device in network.direct:
            offer, point = offers[device.name], set_points.get(device.name)
            if point is None:
                self.asked_kw[device.name] = offer.default_kw
            else:
                self.asked_kw[device.name] = clip(cast(Floats, point.power_kw), offer.min_kw, offer.max_kw)
        self.on: dict[str, Flags] = {}
        self._floor_kw: dict[str, Floats] = {}
        self._ceiling_kw: dict[str, Floats] = {}
        self._tripped: dict[str, Flags] = {}
        self._exhausted: dict[str, Flags] = {}  # by carrier, the rows that have had to cut or shed
        if network.units:
            self._commit(set_points)
        self.kw = dict(self.asked_kw)
        self.drawn_kw = {u.name: u.input_kw(offers[u.name], self.kw[u.name]) for u in network.units if u.source}
        self.recovered_kw: dict[str, Floats] = {}
        self.spilled_kw: dict[str, Floats] = {}

        self._unsettled = set(network.nodes)
        self._rounds = 0
        while self._unsettled:
            self._rounds += 1
            for carrier, node in network.nodes.items():
                if carrier in self._unsettled:
                    self._unsettled.discard(carrier)
                    self._balance(node)

    def deliveries(self) -> dict[str, Delivery]:
        done = {}
        for device in self.network.direct:
            done[device.name] = Delivery({device.carrier: self.kw[device.name]}, None, self.asked_kw[device.name])
        for unit in self.network.units:
            name = unit.name
            flows_kw = {unit.carrier: self.kw[name]}
            if unit.source:
                flows_kw[unit.source] = -self.drawn_kw[name]
            if unit.recovers_heat:
                flows_kw["heat"] = self.recovered_kw[name]
            on = self.on[name] if unit.committed else self.kw[name] > unit.slack_kw
            done[name] = Delivery(flows_kw, on, self.asked_kw[name])
        return done

    def _commit(self, set_points: Mapping[str, SetPoint]) -> None:
        """Decide which converters run, and at what output, as far as their own limits allow."""
        offers = cast("Mapping[str, UnitOffer]", self.offers)
        wanted_kw = {}
        for unit in self.network.units:
            offer, point = offers[unit.name], set_points.get(unit.name)
            wanted_kw[unit.name] = offer.default_kw if point is None else cast(Floats, point.power_kw)
            on = wanted_kw[unit.name] > TINY_KW
            if point is not None and point.on is not None:
                on = on | point.on
            self.on[unit.name] = (on & (offer.max_kw > 0)) | offer.must_run
        for first, second in self.network.rivals:
            # The one that is already running keeps its place.
            clash = self.on[first.name] & self.on[second.name]
            second_stays = offers[second.name].state["on"] > 0
            self.on[first.name] = self.on[first.name] & ~(clash & second_stays)
            self.on[second.name] = self.on[second.name] & ~(clash & ~second_stays)
        for name, on in self.on.items():
            offer, point = offers[name], set_points.get(name)
            self._floor_kw[name], self._ceiling_kw[name] = offer.floor_kw * on, offer.max_kw * on
            self.asked_kw[name] = clip(wanted_kw[name], self._floor_kw[name], self._ceiling_kw[name])
            if point is not None and point.hold is not False:
                self._floor_kw[name] = np.where(point.hold, self.asked_kw[name], self._floor_kw[name])

    def _balance(self, node: Node) -> None:
        """Settle one node afresh, given the converters' present outputs."""
        kw, net_kw = self.kw, self.zero
        for device in node.direct:
            flow_kw = kw[device.name] = self.asked_kw[device.name]
            net_kw = flow_kw if net_kw is self.zero else net_kw + flow_kw
        for unit in node.makers:
            net_kw = net_kw + kw[unit.name]
        for unit in node.takers:
            net_kw = net_kw - self.drawn_kw[unit.name]
        if node.recoverers:
            most_kw = [unit.heat_kw(self.offers[unit.name], kw[unit.name]) for unit in node.recoverers]
            for unit, heat_kw in zip(node.recoverers, self._pro_rata(np.maximum(-net_kw, 0), most_kw), strict=True):
                self.recovered_kw[unit.name] = heat_kw
                net_kw = net_kw + heat_kw
        if node.kept_on_site and node.connections:
            spare_kw = np.maximum(net_kw - total([kw[link.name] for link in node.connections], self.zero), 0)
            left_kw = self._shift(node.kept_on_site, [self.zero] * len(node.kept_on_site), spare_kw, DOWN)
            net_kw = net_kw - spare_kw + left_kw
        if len(node.connections) == 1:
            name = node.connections[0].name
            offer, needed_kw = self.offers[name], kw[name] - net_kw
            kw[name] = clip(needed_kw, offer.min_kw, offer.max_kw)
            net_kw = kw[name] - needed_kw
        elif node.connections:
            net_kw = self._trade(node.connections, net_kw)
        self.spilled_kw[node.carrier] = self.zero
        if some(net_kw):
            if some(short := net_kw < -TINY_KW):
                self._cover(node, -net_kw * short)
            if some(spare := net_kw > TINY_KW):
                self.spilled_kw[node.carrier] = self._absorb(node, net_kw * spare)

    def _trade(self, links: Sequence[Member], net_kw: Floats) -> Floats:
        """Buy from the cheapest of several connections first, and sell to the dearest."""
        offers = self.offers
        short_kw, spare_kw = np.maximum(-net_kw, 0), np.maximum(net_kw, 0)
        for link in sorted(links, key=lambda each: offers[each.name].inputs["import_price"][0]):
            short_kw = self._shift([link], [offers[link.name].max_kw], short_kw, UP)
        for link in sorted(links, key=lambda each: -offers[each.name].inputs.get("export_price", self.zero)[0]):
            spare_kw = self._shift([link], [offers[link.name].min_kw], spare_kw, DOWN)
        return spare_kw - short_kw

    def _pro_rata(self, amount_kw: Floats, rooms_kw: Sequence[Floats]) -> list[Floats]:
        if len(rooms_kw) == 1:
            return [np.minimum(amount_kw, rooms_kw[0])]
        whole_kw = total(rooms_kw, self.zero)
        used = share(np.minimum(amount_kw, whole_kw), whole_kw)
        return [room_kw * used for room_kw in rooms_kw]

    def _shift(self, devices: Sequence[Member], limits_kw: Sequence[Floats], amount_kw: Floats, way: int) -> Floats:
        """Move flows `UP` or `DOWN` towards their limits, in proportion to their room. Returns what is left."""
        if not devices:
            return amount_kw
        rooms_kw = [np.maximum((to - self.kw[d.name]) * way, 0) for d, to in zip(devices, limits_kw, strict=True)]
        for device, moved_kw in zip(devices, self._pro_rata(amount_kw, rooms_kw), strict=True):
            self.kw[device.name] = self.kw[device.name] + moved_kw * way
            amount_kw = amount_kw - moved_kw
        return amount_kw * (amount_kw > TINY_KW)

    def _run_at(self, unit: Unit, output_kw: Floats, node: Node) -> Floats:
        """Set a converter's output. Returns the change in its flow at `node`."""
        before_kw, drawn_kw = self.kw[unit.name], self.drawn_kw.get(unit.name, self.zero)
        if not some(output_kw != before_kw):
            return self.zero
        self.kw[unit.name] = output_kw
        self._unsettled.update(carrier for carrier in unit.carriers if carrier != node.carrier)
        if unit.source:
            self.drawn_kw[unit.name] = unit.input_kw(self.offers[unit.name], output_kw)
        return output_kw - before_kw if node.carrier == unit.carrier else drawn_kw - self.drawn_kw[unit.name]

    def _cover(self, node: Node, short_kw: Floats) -> None:
        for devices in (node.dumps, node.sources):
            short_kw = self._shift(devices, [self.offers[d.name].max_kw for d in devices], short_kw, UP)
        if node.deferrable and some(guarded := self.guarded(node) & (short_kw > 0)):  # cars wait before a backup gives
            left_kw = self._draw_on_plant(node, short_kw * guarded, self._spare_kw(node))
            if some(left_kw):
                waiting_kw = [self.offers[load.name].shed_kw[-1] for load in node.deferrable]
                left_kw = self._shift(node.deferrable, waiting_kw, left_kw, UP)
            short_kw = np.where(guarded, left_kw, short_kw)
        short_kw = self._draw_on_plant(node, short_kw, {})
        if not some(short_kw):
            return
        self._exhausted[node.carrier] = (short_kw > 0) | self._exhausted.get(node.carrier, False)
        for rank in self.network.ranks:
            if not some(short_kw):
                return
            # Those that can be turned down go before any that would have to trip.
            for unit in sorted(node.takers, key=lambda each: each.committed):
                short_kw = self._cut(unit, node, short_kw, self._least_output_kw(unit, rank, {node.carrier}))
            loads = [load for load in node.loads if rank in load.shed_ranks]
            shed_kw = [self.offers[load.name].shed_kw[load.shed_ranks.index(rank)] for load in loads]
            if node.deferrable:  # every car stops charging before any discharges
                short_kw = self._shift(loads, [np.minimum(kw, 0) for kw in shed_kw], short_kw, UP)
            short_kw = self._shift(loads, shed_kw, short_kw, UP)
        # With nothing left to shed, even a converter that must run cannot do so without its input.
        for unit in node.takers:
            short_kw = self._cut(unit, node, short_kw, None)

    def _draw_on_plant(self, node: Node, short_kw: Floats, spare_kw: Mapping[str, Floats]) -> Floats:
        """Turn to stores and converters. Those in `spare_kw` give no more than that. Returns what is still short."""

        def limited(device: Member, most_kw: Floats) -> Floats:
            return np.minimum(most_kw, spare_kw[device.name]) if device.name in spare_kw else most_kw

        limits_kw = [limited(store, self.offers[store.name].max_kw) for store in node.forming]
        short_kw = self._shift(node.forming, limits_kw, short_kw, UP)
        if not some(short_kw):
            return short_kw
        if self._rounds <= GENTLE_ROUNDS and node.makers:
            rooms_kw = []
            for unit in node.makers:
                most_kw = limited(unit, self._ceiling_kw[unit.name])
                rooms_kw.append(np.maximum(most_kw - self.kw[unit.name], 0) * self._may_draw(unit))
            for unit, more_kw in zip(node.makers, self._pro_rata(short_kw, rooms_kw), strict=True):
                short_kw = short_kw - self._run_at(unit, self.kw[unit.name] + more_kw, node)
            for unit in node.makers:
                if unit.standby and some(short_kw > TINY_KW):
                    short_kw = short_kw - self._start(unit, node, limited(unit, short_kw) * self._may_draw(unit))
            short_kw = self._still_short_kw(short_kw, node)
        return self._shift(node.following, [limited(store, self.zero) for store in node.following], short_kw, UP)

    def _spare_kw(self, node: Node) -> dict[str, Floats]:
        """The most that each of a node's backups gives while cars charge."""
        spare_kw = {}
        for device in (*node.stores, *node.makers):
            if isinstance(point := self._set_points.get(device.name), BackupSetPoint):
                spare_kw[device.name] = np.maximum(point.spare_kw, self.asked_kw[device.name])
        return spare_kw

    def guarded(self, node: Node) -> Flags:
        """The rows in which a backup has more than it gives to cars."""
        guarded = np.full(self.zero.shape, self._cars_wait)
        for name, spare_kw in self._spare_kw(node).items():
            guarded = guarded | (spare_kw < self.offers[name].max_kw - TINY_KW)
        return guarded

    def withheld_kw(self, node: Node) -> Floats:
        """The part of a node's headroom that its backups keep from cars."""
        spare_kw = self._spare_kw(node)
        most_kw = {store.name: self.offers[store.name].max_kw for store in node.forming}
        most_kw |= {store.name: self.zero for store in node.following}
        most_kw |= {u.name: self._most_output_kw(u, UNNOTICED, set()) for u in node.makers if u.name in spare_kw}
        return total([np.maximum(most_kw[name] - kw, 0) for name, kw in spare_kw.items()], self.zero)

    def _may_draw(self, unit: Unit) -> Flags | bool:
        """The rows in which a converter may draw more. On an exhausted node that would cut others, round by round."""
        return ~self._exhausted[unit.source] if unit.source in self._exhausted else True

    def _still_short_kw(self, short_kw: Floats, node: Node) -> Floats:
        """What is still short. A start or a trip can give more than was needed, and the node is then settled again."""
        if some(short_kw < -TINY_KW):
            self._unsettled.add(node.carrier)
        return short_kw * (short_kw > TINY_KW)

    def _idle(self, unit: Unit) -> Flags:
        """The rows in which a unit on standby is off and free to start."""
        idle = ~(self.on[unit.name] | self._tripped.get(unit.name, False)) & (self.offers[unit.name].max_kw > 0)
        for rival in self.network.rivals_of[unit.name]:
            idle = idle & ~self.on[rival]
        return idle

    def _start(self, unit: Unit, node: Node, short_kw: Floats) -> Floats:
        name, offer = unit.name, cast(UnitOffer, self.offers[unit.name])
        # A solver's rounding is no reason to start a unit that has a minimum load.
        starts = self._idle(unit) & (short_kw > (NOTICEABLE_KW if unit.committed else TINY_KW))
        self.on[name] = self.on[name] | starts
        self._floor_kw[name] = np.where(starts, offer.floor_kw, self._floor_kw[name])
        self._ceiling_kw[name] = np.where(starts, offer.max_kw, self._ceiling_kw[name])
        return self._run_at(unit, np.where(starts, clip(short_kw, offer.floor_kw, offer.max_kw), self.kw[name]), node)

    def _cut(self, unit: Unit, node: Node, short_kw: Floats, least_kw: Floats | None) -> Floats:
        """Take input from a converter, leaving it `least_kw` of output, or as little as need be if that is None."""
        name, offer = unit.name, cast(UnitOffer, self.offers[unit.name])
        before_kw, hit = self.kw[name], short_kw > 0
        output_kw = unit.output_kw(offer, np.maximum(self.drawn_kw[name] - short_kw, 0))
        floor_kw, may_trip = unit.min_load_kw, hit
        if least_kw is not None:
            output_kw = np.maximum(output_kw, least_kw)
            floor_kw, may_trip = offer.floor_kw, hit & (least_kw <= TINY_KW) & ~offer.must_run
        under = output_kw < floor_kw - unit.slack_kw
        trips = may_trip & (before_kw > 0) & (under | (self._rounds > GENTLE_ROUNDS))
        if self._rounds > GENTLE_ROUNDS:
            output_kw = before_kw
        output_kw = np.minimum(np.where(under, floor_kw, output_kw), before_kw)
        output_kw = np.where(hit, output_kw, before_kw) * ~trips
        self._ceiling_kw[name] = np.where(output_kw < before_kw, output_kw, self._ceiling_kw[name])
        if some(trips):
            self.on[name] = self.on[name] & ~trips
            self._tripped[name] = trips | self._tripped.get(name, False)
        return self._still_short_kw(short_kw - self._run_at(unit, output_kw, node), node)

    def _least_output_kw(self, unit: Unit, rank: int, short: set[str]) -> Floats:
        """The output that a converter must keep if loads above `rank` are to be served."""
        output_kw, offer = self.kw[unit.name], self.offers[unit.name]
        if unit.carrier in short:
            return output_kw
        least_kw = output_kw - self.headroom_kw(unit.carrier, rank, short)
        if unit.recovers_heat and "heat" not in short:
            heat_kw = unit.heat_kw(offer, output_kw) - self.headroom_kw("heat", rank, short)
            least_kw = np.maximum(least_kw, unit.output_for_heat_kw(offer, np.maximum(heat_kw, 0)))
        return clip(least_kw, offer.min_kw, output_kw)

    def _most_output_kw(self, unit: Unit, rank: int, short: set[str]) -> Floats:
        """The output that a converter could reach with what its own node can spare."""
        name, offer = unit.name, self.offers[unit.name]
        if unit.source in short:
            return self.kw[name]
        most_kw = self._ceiling_kw[name]
        if unit.standby:
            most_kw = np.where(self._idle(unit), offer.max_kw, most_kw)
        if unit.source is None:
            return most_kw
        spare_kw = clip(self.headroom_kw(unit.source, rank, short | {unit.carrier}), 0.0, 1e15)
        return np.minimum(most_kw, unit.output_kw(offer, self.drawn_kw[name] + spare_kw))

    def headroom_kw(self, carrier: str, rank: int, short: set[str], *, connected: bool = True) -> Floats:
        """The surplus that a node could reach by shedding up to `rank`, drawing no more on the `short` carriers."""
        node, offers = self.network.nodes[carrier], self.offers
        flexible = node.dumps + node.sources + node.forming + (node.connections if connected else [])
        flows_kw = [offers[device.name].max_kw for device in flexible]
        flows_kw += [np.maximum(self.asked_kw[store.name], 0) for store in node.following]
        flows_kw += [self._most_output_kw(unit, rank, short) for unit in node.makers]
        flows_kw += [unit.heat_kw(offers[unit.name], self.kw[unit.name]) for unit in node.recoverers]
        for load in node.loads:
            flow_kw = self.asked_kw[load.name]
            if ranks_shed := sum(each <= rank for each in load.shed_ranks):
                flow_kw = np.maximum(flow_kw, offers[load.name].shed_kw[ranks_shed - 1])
            flows_kw.append(flow_kw)
        for unit in node.takers:
            flows_kw.append(-unit.input_kw(offers[unit.name], self._least_output_kw(unit, rank, short | {carrier})))
        return total(flows_kw, self.zero)

    def _absorb(self, node: Node, spare_kw: Floats) -> Floats:
        """Find a use for a surplus. Returns what is spilled."""
        offers = self.offers
        spare_kw = self._shift(node.forming, [offers[store.name].min_kw for store in node.forming], spare_kw, DOWN)
        spare_kw = self._shift(node.following, [self.zero] * len(node.following), spare_kw, DOWN)
        if self._rounds <= GENTLE_ROUNDS and node.makers and some(spare_kw):
            rooms_kw = []
            for unit in node.makers:
                floor_kw = self._floor_kw[unit.name]
                if unit.recovers_heat:  # turning down must not take away heat that is in use
                    for_heat_kw = unit.output_for_heat_kw(offers[unit.name], self.recovered_kw[unit.name])
                    floor_kw = np.maximum(floor_kw, for_heat_kw)
                room_kw = self.kw[unit.name] - floor_kw
                rooms_kw.append(room_kw * (room_kw > TINY_KW))
            for unit, less_kw in zip(node.makers, self._pro_rata(spare_kw, rooms_kw), strict=True):
                spare_kw = spare_kw + self._run_at(unit, self.kw[unit.name] - less_kw, node)
            spare_kw = spare_kw * (spare_kw > TINY_KW)
        if node.buffers and some(spare_kw):
            spare_kw = self._buffer(node, spare_kw)
        spare_kw = self._shift(node.dumps, [offers[dump.name].min_kw for dump in node.dumps], spare_kw, DOWN)
        # A load that feeds in, such as a group of homes with PV, is curtailed after the site's own sources.
        for devices in (node.sources, node.loads):
            if some(spare_kw):
                spare_kw = self._shift(devices, [self.zero] * len(devices), spare_kw, DOWN)
        return spare_kw

    def _buffer(self, node: Node, spare_kw: Floats) -> Floats:
        """Rooms take what converters cannot help making. They are not warmed just to use up a source."""
        curtailable_kw = total([self.kw[source.name] for source in node.sources], self.zero)
        forced_kw = np.maximum(spare_kw - curtailable_kw, 0)
        fullest_kw = []
        for room in node.buffers:
            fullest_kw.append(self.kw[room.name] - room.buffer_kw(self.offers[room.name], self.kw[room.name]))
        return spare_kw - forced_kw + self._shift(node.buffers, fullest_kw, forced_kw, DOWN)
