"""How device, EV and household agents answer messages. They tell their state, and take a set-point."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..environment.arrays import TINY_KW, Floats, clip, some, total
from ..environment.bus import Mail
from ..environment.commands import CommandsInForce
from ..environment.log import Entry
from ..environment.messages import Reason, SetPoint
from ..environment.roles import Member, Role
from ..environment.site import Site
from ..environment.tree import settle_site
from .devices.vehicle import VehicleOffer

STATE_REQUEST, STATE, SET_POINT = "state_request", "state", "set_point"
SET_POINT_FIELDS = ("power_kw", "duration", "reason")
_RATINGS = ("capacity_kw", "capacity_kwh", "charger_kw")


def _last_kw(site: Site, device: Member, last: Entry | None) -> Floats:
    return site.zero if last is None else last.mail.deliveries[device.name].flows_kw[device.carrier]


def device_state(site: Site, name: str, mail: Mail, last: Entry | None, now_s: float) -> dict[str, Floats]:
    """Its ratings, state, inputs and offer in the interval under way, and its flow in the one before."""
    device, offer = site.devices[name], mail.offers[name]
    state = {key: getattr(device, key) for key in _RATINGS if hasattr(device, key)}
    state |= {key: values for key, values in offer.inputs.items() if values.ndim == 1}
    state |= {"min_kw": offer.min_kw, "max_kw": offer.max_kw, "default_kw": offer.default_kw}
    state |= {"last_kw": _last_kw(site, device, last), **device.gauges(offer.state)}
    return state | (offer.stay(now_s) if isinstance(offer, VehicleOffer) else {})


def _flexible(site: Site) -> Iterator[Member]:
    """What a household moves to meet a set-point, in order: its batteries, and then its cars."""
    node = site.network.nodes["electricity"]
    yield from node.stores
    yield from (load for load in node.loads if load.kind == "ev")


def household_state(site: Site, mail: Mail, last: Entry | None) -> dict[str, Floats]:
    """Its flow to the community without a set-point, and the range that its batteries and cars give it."""
    devices = [each for each in site.network.nodes["electricity"].direct if each.role is not Role.CONNECTION]
    default_kw = total([mail.offers[each.name].default_kw for each in devices], site.zero)
    flexible = [mail.offers[each.name] for each in _flexible(site)]
    return {
        "default_kw": default_kw,
        "min_kw": default_kw + total([offer.min_kw - offer.default_kw for offer in flexible], site.zero),
        "max_kw": default_kw + total([offer.max_kw - offer.default_kw for offer in flexible], site.zero),
        "last_kw": -_last_kw(site, site.devices["meter"], last),
    }


def follow_household_set_points(site: Site, mail: Mail, wanted: CommandsInForce, fixed: Mapping[str, Any]) -> None:
    """Move batteries and cars from what the controllers chose, until each home's flow is as near as can be to its own.

    `fixed` has the rows in which a device already had a set-point of its own, which stands.
    """
    trial = settle_site(site, mail)
    gap_kw = np.nan_to_num(wanted.power_kw + trial.kw["meter"])
    asked = wanted.source >= 0
    for device in _flexible(site):
        name, offer = device.name, mail.offers[device.name]
        power_kw = clip(trial.kw[name] + gap_kw, offer.min_kw, offer.max_kw)
        moved = asked & ~fixed.get(name, np.False_) & (np.abs(power_kw - trial.kw[name]) > TINY_KW)
        if some(moved):
            gap_kw = gap_kw - (power_kw - trial.kw[name]) * moved
            own = wanted.only(moved)
            texts = [f"to meet the household's set-point: {each.reason}" for each in own.commands]
            point = SetPoint(np.where(moved, power_kw, np.nan), Reason([*texts, ""], (), own.source))
            mail.set_points[name] = point.filled(mail.set_points.get(name) or SetPoint(offer.default_kw, ""))
            mail.commands[name] = own.joined(mail.commands.get(name))
