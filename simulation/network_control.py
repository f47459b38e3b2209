"""Network control in a run: households take the operator's messages, and are settled within them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..agents.devices.demand import Demand
from ..controllers.milp.controller import Milp
from ..controllers.network_control.compliance import Compliance
from ..controllers.network_control.inverters import VoltageModel
from ..controllers.network_control.operators import NetworkOperator
from ..controllers.stack import ControllerStack
from ..environment.agent_messages import AgentMessage
from ..environment.agent_state import AgentState
from ..environment.arrays import NOTICEABLE_KW, Floats, Ints
from ..environment.bus import Mail
from ..environment.errors import refuse, suggest
from ..environment.feeder import orders
from ..environment.feeder.orders import LIMIT_KEYS, Dimming, Envelope, NetworkOrders, VoltWattCurve
from ..environment.feeder.power_flow import FeederModel
from ..environment.mailbox import Mailbox
from ..environment.messages import tidy
from ..environment.router import Router
from ..environment.settlement import Settlement
from ..environment.tree import feeder_offers
from ..environment.world import World

_ANY_SIZE = "any size"
_FIELDS = {
    orders.VOLT_WATT: ("start_v", "end_v", "end_share"),
    orders.DIM: ("limit_kw", "energy_manager"),
    orders.ENVELOPE: LIMIT_KEYS,
}


class NetworkControl:
    """It belongs to a world that has a feeder and agents. All that lasts is in the agents' state."""

    kinds = tuple(_FIELDS)

    def __init__(self, world: World, router: Router, agents: AgentState) -> None:
        self.world, self.router, self.agents = world, router, agents
        self.model = cast(FeederModel, world.sites[""].feeder)

    @property
    def orders(self) -> NetworkOrders:
        self.agents.network = self.agents.network or NetworkOrders()
        return self.agents.network

    @cached_property
    def _voltages(self) -> VoltageModel:
        return VoltageModel(self.model)

    def operators(self, mailboxes: list[Mailbox]) -> list[Mailbox]:
        return [each for each in mailboxes if isinstance(each.agent, NetworkOperator)]

    def take(self, mailbox: Mailbox, message: AgentMessage) -> None:
        """A household's part, when one of the operator's messages arrives."""
        group, fields = mailbox.endpoint.site, _FIELDS[message.kind]
        if group not in self.model.groups:
            raise refuse("", f"{group} is not on the feeder", "List it in feeder.homes")
        for key in sorted(message.values.keys() - set(fields)):
            raise refuse("", f"it has a field '{key}', which is unknown", suggest(key, fields))
        rows = np.array([mailbox.party.row or 0]) if message.recipient_rows is None else message.recipient_rows
        if message.kind == orders.ENVELOPE:
            self._take_envelope(group, message, rows)
        elif message.kind == orders.DIM:
            self._take_dimming(group, message, rows)
        else:
            self._take_curve(group, message, rows)
            self.router.reply(mailbox, message, orders.CURVE_SET, {})

    def _take_curve(self, group: str, message: AgentMessage, rows: Ints) -> None:
        zero = self.world.sites[group].zero
        before = self.orders.curves.get(group) or VoltWattCurve("", zero, zero + 1, zero + 1)
        points = np.array(before[1:])
        points[:, rows] = [_lines(message, key, rows, many=False)[:, 0] for key in _FIELDS[orders.VOLT_WATT]]
        if not np.isfinite(points).all() or (points[0] >= points[1]).any() or (points[2] > 1).any():
            raise refuse("", "its curve does not fall", "Give an end_v above start_v, and an end_share up to 1")
        self.orders.curves[group] = VoltWattCurve(message.route.sender.label, *points)

    def _take_dimming(self, group: str, message: AgentMessage, rows: Ints) -> None:
        before = self.orders.waiting.get(group)
        limit_kw = self.world.sites[group].zero + np.inf if before is None else before.limit_kw.copy()
        limit_kw[rows] = _lines(message, "limit_kw", rows, many=False)[:, 0]
        managed = bool(message.get("energy_manager", True))
        self.orders.waiting[group] = Dimming(message.route.sender.label, limit_kw, managed)

    def _take_envelope(self, group: str, message: AgentMessage, rows: Ints) -> None:
        lines = [_lines(message, key, rows, many=True, default=np.inf) for key in LIMIT_KEYS]
        if len({each.shape[1] for each in lines} - {1}) > 1:
            raise refuse("", "its two limits cover different numbers of steps", "Give as many values for each")
        lines_kw = dict(zip(LIMIT_KEYS, np.broadcast_arrays(*lines), strict=True))
        before = self._envelope(group, message.route.sender.label, dict.fromkeys(LIMIT_KEYS, np.inf))
        first_step = self.world.timeline.step_at(int(message.sent_s))
        after = self.orders.envelopes[group] = before.updated(rows, message.sent_s, first_step, lines_kw)
        self.show_envelopes()
        now = self.world.state.interval.step
        steps = np.arange(now, max(after.end_step, now + 1))
        for key in LIMIT_KEYS:
            same = np.isclose(before.limit_kw(key, steps), after.limit_kw(key, steps), rtol=0, atol=NOTICEABLE_KW)
            self._plan_again(group, np.flatnonzero(~same.all(axis=1)))

    def _envelope(self, group: str, sender: str, fallback_kw: dict[str, float]) -> Envelope:
        if group not in self.orders.envelopes:
            site = self.world.sites[group]
            demands = tuple(each.name for each in site.network.nodes["electricity"].loads if isinstance(each, Demand))
            self.orders.envelopes[group] = Envelope.empty(sender, demands, site.rows, fallback_kw)
        return self.orders.envelopes[group]

    def agree_fallback(self, sender: str, fallback_kw: dict[str, float]) -> None:
        """A home knows its fallback from the terms of its connection, and so needs no message for it."""
        for group in self.model.groups:
            self._envelope(group, sender, fallback_kw)
        self.show_envelopes()

    def _stack(self, group: str) -> ControllerStack:
        return cast(ControllerStack, self.world.state.stacks[group])

    def _plan_again(self, group: str, rows: Ints) -> None:
        stack = self._stack(group)
        for entry in stack.entries if len(rows) else ():
            if isinstance(entry.controller, Milp):
                entry.controller.mark_outdated(stack.site.rows, rows, True)

    def show_envelopes(self) -> None:
        """Controllers learn of the future only through forecasts, and a fork may have given a group new ones."""
        for group, envelope in self.orders.envelopes.items():
            for forecast in self._stack(group).forecasts:
                forecast.envelope = envelope

    def begin_interval(self) -> None:
        """A plan that counted on an envelope does not hold once that has run out."""
        self.show_envelopes()
        now = self.world.state.interval.step
        for group, envelope in self.orders.envelopes.items():
            was_unknown, is_unknown = np.isnan(envelope.told_kw(LIMIT_KEYS[0], np.array([now - 1, now]))).T
            self._plan_again(group, np.flatnonzero(is_unknown & ~was_unknown))

    def compliance(self, ready: Mapping[str, Settlement] | None = None) -> Compliance:
        return Compliance(
            self.world.sites, self.world.state, self.orders, self.world._ready if ready is None else ready
        )

    def _held(self, ready: Mapping[str, Settlement]) -> Compliance:
        """The top level is shown what the homes then draw."""
        homes, state = self.compliance(ready), self.world.state
        homes.dim()
        if self.orders.curves and not homes.follow_curves(self._voltages):
            self.router.warn("volt-watt did not settle on its curve, and its last outputs were used")
        for group in homes.groups.values():
            state.mail[""].offers |= feeder_offers(group.site, group.settled, state.out[""])
        return homes

    def show_draws(self) -> None:
        """Before the top level decides, if it has anything to decide."""
        top = self._stack("")
        if top.entries or top.site.network.units or any(node.stores for node in top.site.network.nodes.values()):
            self._held(self.world._ready)

    def hold(self, ready: Mapping[str, Settlement]) -> tuple[dict[str, Mail], dict[str, Settlement]]:
        """The mail and the groups' settlements that keep to all orders."""
        state, held = self.world.state, self.orders
        for name, order in held.waiting.items():
            earlier_kw = held.dimmings[name].limit_kw if name in held.dimmings else order.limit_kw
            limit_kw = np.where(order.limit_kw < np.inf, order.limit_kw, earlier_kw)
            held.dimmings[name] = order._replace(limit_kw=limit_kw)
        held.waiting = {}
        mail, settled = dict(state.mail), dict(ready)
        for name, group in self._held(ready).groups.items():
            mail[name], settled[name] = Mail(dict(group.settled.offers), group.mail.set_points), group.settled
            held.effects[name], group.mail.held_back = group.effect(), dict(group.causes())
        return mail, settled

    def explain(self, group: str, row: int) -> Iterator[str]:
        """The orders that a home is under in an interval that has been settled."""
        held, timeline, now = self.orders, self.world.timeline, np.array([self.world.state.interval.step])
        if (effect := held.effects.get(group)) is None:
            return
        if (envelope := held.envelopes.get(group)) is not None:
            draw, export = (_kw_words(envelope.limit_kw(key, now, row).item()) for key in LIMIT_KEYS)
            floor = "" if draw == _ANY_SIZE else ", or its demand if that is more,"
            limits = f"an import of {draw}{floor} and an export of {export}"
            if np.isnan(envelope.told_kw(LIMIT_KEYS[0], now, row).item()):
                yield f"No envelope for this time has reached the home, so it falls back on {limits}."
            else:
                sent = timeline.label(envelope.sent_s.item(row))
                yield f"The home's envelope, sent by {envelope.sender} at {sent}, allows {limits}."
        if effect.dimmed_to_kw[row] < np.inf:
            yield f"The home is dimmed by {held.dimmings[group].sender} to {tidy(effect.dimmed_to_kw[row])} kW."
        if (curve := held.curves.get(group)) is not None and effect.voltage_v[row] > curve.start_v[row] > 0:
            voltage, start = tidy(effect.voltage_v[row]), tidy(curve.start_v[row])
            yield f"The home is at {voltage} V, and the curve from {curve.sender} limits its PV above {start} V."


def _kw_words(limit_kw: float) -> str:
    return _ANY_SIZE if limit_kw == np.inf else f"{tidy(limit_kw)} kW"


def _lines(message: AgentMessage, key: str, rows: Ints, *, many: bool, default: Any = None) -> Floats:
    """A field as a table with a line for each of the homes that it reaches."""
    if key not in message and default is None:
        raise refuse("", f"it has no {key}", "Add it")
    try:
        values = np.array(message.get(key, default), np.float64)
        table = values.reshape(len(rows) if key in message.by_home else 1, -1)
        if not table.size or not (table >= 0).all() or (table.shape[1] > 1 and not many):
            raise ValueError
    except (TypeError, ValueError):
        wanted = "a number of 0 or more" + (", or a list with one for each step" if many else "")
        raise refuse("", f"its {key} is not {wanted}", "For each home's own, use hg.PerHome(values)") from None
    return np.broadcast_to(table, (len(rows), table.shape[1]))
