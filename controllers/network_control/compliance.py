"""How homes keep to the operator's orders in one interval: their envelopes, then dimming, then volt-watt.

Each narrows some offers, and the homes are settled again. The offers in the run's own mail stay as the devices made
them, so that what PV could have given is still booked as curtailed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ...agents.devices.source import Source
from ...environment.arrays import NOTICEABLE_KW, Floats, share, total
from ...environment.bus import Mail
from ...environment.feeder.orders import LIMIT_KEYS, LOWEST_EXPORT, Dimming, Effect, NetworkOrders, VoltWattCurve
from ...environment.feeder.power_flow import FeederModel
from ...environment.messages import Offer, Reason
from ...environment.settlement import Settlement
from ...environment.site import Site
from ...environment.tree import settle_site
from ...environment.world import RunState
from .dimming import dimmed_offers, drawn_kw
from .inverters import Inverters, VoltageModel

AT_LIMIT_KW = 1e-4
_CAUSES = (
    "",
    "the home's envelope allows an import of {0} kW",
    "the home's envelope allows an export of {1} kW",
    "the network operator dimmed it, with a limit of {2} kW",
    "volt-watt turned it down, at {3} V",
)


class HeldGroup:
    """A group on the feeder. `free` is its settlement under no orders, and `settled` under those that are applied."""

    def __init__(self, site: Site, mail: Mail, free: Settlement | None) -> None:
        self.site, self.mail = site, mail
        self.free = self.settled = free or settle_site(site, mail)
        self.node = site.network.nodes["electricity"]
        self.panels = [each for each in self.node.sources if isinstance(each, Source) and each.kind == "pv"]
        self.import_kw = self.export_kw = self.lowest_export_kw = self.dimmed_to_kw = site.zero + np.inf
        self.voltage_v, self.turned_down_kw = site.zero + np.nan, site.zero

    def with_offers(self, offers: Mapping[str, Offer]) -> Settlement:
        if not offers:
            return self.settled
        return Settlement(self.site.network, {**self.settled.offers, **offers}, self.mail.set_points, self.site.zero)

    def keep_envelope(self, import_kw: Floats, export_kw: Floats) -> None:
        demands = [load for load in self.node.loads if load.kind != "ev"]
        demand_kw = -total([self.mail.offers[load.name].default_kw for load in demands], self.site.zero)
        self.import_kw, self.export_kw = np.maximum(import_kw, demand_kw), export_kw
        meter = self.mail.offers["meter"]
        min_kw, max_kw = np.maximum(meter.min_kw, -export_kw), np.minimum(meter.max_kw, self.import_kw)
        self.settled = self.with_offers({"meter": replace(meter, min_kw=min_kw, max_kw=max_kw)})

    def dim(self, order: Dimming) -> None:
        offers, self.dimmed_to_kw = dimmed_offers(self.settled, order)
        self.settled = self.with_offers(offers)

    def pv_kw(self, settled: Settlement) -> Floats:
        return total([settled.kw[each.name] for each in self.panels], self.site.zero)

    def with_pv_at(self, most_kw: Floats) -> Settlement:
        free_kw, offers = self.pv_kw(self.settled), {}
        cut = most_kw < free_kw
        for each in self.panels if cut.any() else ():
            offer = self.settled.offers[each.name]
            max_kw = np.where(cut, self.settled.kw[each.name] * share(most_kw, free_kw), offer.max_kw)
            offers[each.name] = replace(offer, max_kw=max_kw, default_kw=np.minimum(offer.default_kw, max_kw))
        return self.with_offers(offers)

    def effect(self) -> Effect:
        """A plan curtails by itself, perhaps for an earlier envelope, so all that is unused at such a limit counts."""
        settled, zero, meter_kw = self.settled, self.site.zero, self.settled.kw["meter"]
        unused_kw = total([self.mail.offers[one.name].max_kw - settled.kw[one.name] for one in self.node.sources], zero)
        at_export_limit = -meter_kw >= np.fmin(self.export_kw, self.lowest_export_kw) - AT_LIMIT_KW
        curtailed_kw = np.where(at_export_limit, unused_kw, self.turned_down_kw)
        takers = (*self.node.loads, *self.node.stores, *self.node.takers)
        cuts_kw = [np.maximum(drawn_kw(self.free, each) - drawn_kw(settled, each), 0) for each in takers]
        withheld_kw = total(cuts_kw, zero)
        room_kw = np.minimum(self.import_kw - meter_kw, self.export_kw + meter_kw)
        at_limit = (room_kw <= AT_LIMIT_KW) & (np.abs(meter_kw) > AT_LIMIT_KW)
        limited = at_limit | (curtailed_kw + withheld_kw > AT_LIMIT_KW)
        return Effect(curtailed_kw, withheld_kw, limited + zero, self.voltage_v, self.dimmed_to_kw)

    def causes(self) -> Iterator[tuple[str, Reason]]:
        """For each device that the orders moved, why, in the homes in which they did."""
        values = self.import_kw, self.export_kw, self.dimmed_to_kw, self.voltage_v
        meter_kw = self.settled.kw["meter"]
        by_envelope = np.where(meter_kw >= self.import_kw - AT_LIMIT_KW, 1, 2 * (self.export_kw < np.inf))
        for device in (*self.node.direct, *self.node.takers, *self.node.makers):
            moved = np.abs(self.settled.kw[device.name] - self.free.kw[device.name]) > NOTICEABLE_KW
            if moved.any() and device.name != "meter":
                if device in self.panels:
                    branch = np.where(self.turned_down_kw > 0, 4, by_envelope)
                else:
                    branch = np.where(self.dimmed_to_kw < np.inf, 3, by_envelope)
                yield device.name, Reason(_CAUSES, values, branch * moved)


class Compliance:
    """The groups on a feeder, held to their envelopes. A group that is islanded by itself is off it, and free."""

    def __init__(
        self, sites: Mapping[str, Site], state: RunState, orders: NetworkOrders, ready: Mapping[str, Settlement]
    ) -> None:
        self.model, self.orders = cast(FeederModel, sites[""].feeder), orders
        names = [name for name in self.model.groups if f"{name}.electricity" not in state.out[""]]
        self.groups = {name: HeldGroup(sites[name], state.mail[name], ready.get(name)) for name in names}
        now = np.array([state.interval.step])
        for name, group in self.groups.items():
            if (envelope := orders.envelopes.get(name)) is not None:
                group.keep_envelope(*(envelope.limit_kw(key, now)[:, 0] for key in LIMIT_KEYS))
                group.lowest_export_kw = envelope.told_kw(LOWEST_EXPORT, now)[:, 0]

    def on_feeder(self, by_group: Mapping[str, Floats], otherwise: float = 0.0) -> Floats:
        values = np.full(self.model.homes, otherwise)
        for name, own in by_group.items():
            values[self.model.groups[name]] = own
        return values

    def dim(self) -> None:
        for name, group in self.groups.items():
            if name in self.orders.dimmings:
                group.dim(self.orders.dimmings[name])

    def follow_curves(self, voltages: VoltageModel) -> bool:
        """Returns whether the inverters settled."""
        groups, places = self.groups, self.model.groups
        curves = {name: curve for name, curve in self.orders.curves.items() if name in groups}
        free_kw = self.on_feeder({name: groups[name].pv_kw(groups[name].settled) for name in curves})
        if not free_kw.any():
            return True
        start_v = self.on_feeder({name: each.start_v for name, each in curves.items()})
        end_v = self.on_feeder({name: each.end_v for name, each in curves.items()}, 1.0)
        end_share = self.on_feeder({name: each.end_share for name, each in curves.items()}, 1.0)
        ratings_kw = {n: total([one.capacity_kw for one in groups[n].panels], groups[n].site.zero) for n in curves}
        # Panels can give more than their rating in bright cold weather, which no curve forbids below its start.
        rating_kw = np.maximum(self.on_feeder(ratings_kw), free_kw)
        trials = {name: group.settled for name, group in groups.items()}

        def draws_at(output_kw: Floats) -> Floats:
            trials.update({name: groups[name].with_pv_at(output_kw[places[name]]) for name in curves})
            return self.on_feeder({name: each.kw["meter"] for name, each in trials.items()})

        inverters = Inverters(VoltWattCurve("", start_v, end_v, end_share), rating_kw, free_kw)
        voltage_v, has_settled = inverters.settle(voltages, draws_at)
        for name in curves:
            group = groups[name]
            group.turned_down_kw = group.pv_kw(group.settled) - group.pv_kw(trials[name])
            group.settled, group.voltage_v = trials[name], voltage_v[places[name]]
        return has_settled
