"""Dimming under §14a EnWG, after the Bundesnetzagentur's BK6-22-300, annex 1: which devices, and down to what."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...agents.devices.store import Store
from ...agents.devices.vehicle import Vehicle
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, clip, total
from ...environment.feeder.orders import Dimming
from ...environment.messages import Offer, UnitOffer
from ...environment.roles import Member, Unit
from ...environment.settlement import Settlement

GUARANTEED_KW = 4.2  # also the rating above which a device may be dimmed
LARGE_KW, LARGE_SHARE = 11.0, 0.4  # a heat pump or cooler above that rating keeps this share of it
THERMAL_KINDS = ("heat_pump", "electric_chiller")


class Controllable(NamedTuple):
    """One car's charger, one battery, or all of a home's heat pumps or coolers, which count as one."""

    devices: list[Member]
    counts: Flags
    guaranteed_kw: Floats


def simultaneity(count: Floats) -> Floats:
    """0.8 for two devices, falling by 0.05 with each to 0.45 for nine or more."""
    return clip(0.9 - 0.05 * count, 0.45, 0.8)


def controllables(settled: Settlement) -> list[Controllable]:
    """In the order in which an energy manager serves them: heat and cold, then cars, then batteries."""
    node, least_kw = settled.network.nodes["electricity"], settled.zero + GUARANTEED_KW
    found = []
    for kind in THERMAL_KINDS:
        if units := [unit for unit in node.takers if unit.kind == kind]:
            rating_kw = total([each.input_kw(settled.offers[each.name], each.capacity_kw) for each in units], least_kw)
            guaranteed_kw = np.where(rating_kw > LARGE_KW, LARGE_SHARE * rating_kw, GUARANTEED_KW)
            found.append(Controllable(list(units), rating_kw > GUARANTEED_KW, guaranteed_kw))
    ratings_kw: list[tuple[Member, Floats]] = [(car, car.charger_kw) for car in node.loads if isinstance(car, Vehicle)]
    ratings_kw += [(store, store.charge_kw) for store in node.stores if isinstance(store, Store)]
    return found + [Controllable([each], each.present & (kw > GUARANTEED_KW), least_kw) for each, kw in ratings_kw]


def shared_minimum_kw(devices: list[Controllable], zero: Floats) -> Floats:
    """What a home's devices are guaranteed together, behind an energy manager."""
    count = total([each.counts + zero for each in devices], zero)
    first_kw = np.maximum.reduce([zero, *(each.guaranteed_kw * each.counts for each in devices)])
    return np.asarray(first_kw + np.maximum(count - 1, 0) * simultaneity(count) * GUARANTEED_KW)


def drawn_kw(settled: Settlement, device: Member) -> Floats:
    return settled.drawn_kw.get(device.name, np.maximum(-settled.kw[device.name], 0))


def dimmed_offers(settled: Settlement, order: Dimming) -> tuple[Mapping[str, Offer], Floats]:
    """The offers that keep to an order, and the limit that then holds in each home that it cuts, or else infinity."""
    devices, zero = controllables(settled), settled.zero
    wanted_kw = [total([drawn_kw(settled, one) for one in each.devices], zero) * each.counts for each in devices]
    limit_kw = np.maximum(order.limit_kw, shared_minimum_kw(devices, zero))
    # The limit is on what the devices take from the network, so a manager adds the home's own surplus.
    left_kw = limit_kw + np.maximum(total(wanted_kw, zero) - settled.kw["meter"], 0)
    offers, in_force_kw = {}, zero + np.inf
    for each in devices:
        if not order.energy_manager:
            left_kw = limit_kw = np.maximum(order.limit_kw, each.guaranteed_kw)
        for device in each.devices:
            own_kw = drawn_kw(settled, device) * each.counts
            allowed_kw = np.minimum(own_kw, left_kw)
            cut, left_kw = own_kw - allowed_kw > NOTICEABLE_KW, left_kw - allowed_kw
            if cut.any():
                offers[device.name] = _drawing_at_most(device, settled.offers[device.name], allowed_kw, cut)
                in_force_kw = np.where(cut, limit_kw, in_force_kw)
    return offers, in_force_kw


def _drawing_at_most(device: Member, offer: Offer, most_kw: Floats, rows: Flags) -> Offer:
    if not isinstance(offer, UnitOffer):
        min_kw = np.where(rows, -most_kw, offer.min_kw)
        return replace(offer, min_kw=min_kw, default_kw=np.maximum(offer.default_kw, min_kw))
    # A unit that is left less than its least load stops, unless its own limits forbid that.
    output_kw = cast(Unit, device).output_kw(offer, most_kw)
    output_kw = np.where(output_kw < offer.floor_kw, offer.floor_kw * offer.must_run, output_kw)
    return replace(offer, max_kw=np.where(rows, output_kw, offer.max_kw))
