"""Explanations, from a copy of the run that has just settled the interval in question."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..agents.devices.commitment import LONG_AGO_HOURS
from ..agents.devices.vehicle import VehicleOffer
from ..controllers.community.aggregator import Aggregator
from ..controllers.community.household import Households
from ..controllers.milp.controller import Milp
from ..controllers.stack import ControllerStack
from ..environment.agent_state import AgentState
from ..environment.arrays import NOTICEABLE_KW, Floats
from ..environment.errors import refuse
from ..environment.messages import UnitOffer, tidy
from ..environment.recorder import difference
from ..environment.roles import Member, Role
from ..environment.timeline import HOUR_S, format_duration
from ..environment.world import World
from .agent_model import AgentModel
from .explain_messages import chain_lines, command_lines, talk_lines

_LIMITS = ("min_load", "min_up", "min_down", "ramp_per_hour", "max_starts_per_day", "excludes")


class Explanation(str):
    """Lines of text, which a notebook shows as they are."""

    def __new__(cls, lines: Iterable[str] | str) -> "Explanation":
        return super().__new__(cls, lines if isinstance(lines, str) else "\n".join(lines))

    def __repr__(self) -> str:
        return str(self)


@dataclass
class Explainer:
    """One row of one site in a settled interval. `written` holds its devices' scenario keys."""

    world: World
    site_name: str
    row: int
    written: Mapping[str, Mapping[str, Any]]

    def __post_init__(self) -> None:
        state = self.world.state
        self.site, self.mail = self.world.sites[self.site_name], state.mail[self.site_name]
        self.stack = cast(ControllerStack, state.stacks[self.site_name])

    def _title(self, agent: str, kind: str) -> str:
        interval = self.world.state.interval
        span = format_duration(interval.end_s - interval.start_s)
        return f"{agent} ({kind}) at {self.world.timeline.label(interval.start_s)}, for {span}"

    def _flow_kw(self, device: Member, carrier: str | None = None) -> float:
        return self.mail.deliveries[device.name].flows_kw[carrier or device.carrier].item(self.row)

    def _flows(self, device: Member) -> str:
        flows = [(self._flow_kw(device, carrier), carrier) for carrier in device.carriers]
        words = [
            f"{'gives' if kw > 0 else 'draws'} {tidy(abs(kw))} kW of {carrier}"
            for kw, carrier in flows
            if abs(kw) > 1e-9
        ]
        return " and ".join(words) or "has no flow"

    def device(self, agent: str, name: str) -> Iterator[str]:
        device, row, point = self.site.devices[name], self.row, self.mail.set_points.get(name)
        yield self._title(agent, device.kind)
        yield from self._standing(device)
        controller, seen = self.stack.deciders.get(name, (None, None))
        reason = "" if point is None else point.why(row)
        command = self.mail.commands[name].of_row(row) if name in self.mail.commands else None
        if point is not None and (reason or command):
            sender = "An override" if controller is None and command is None else self.mail.sender(name, row)
            yield f"{sender} commands {tidy(cast(Floats, point.power_kw)[row])} kW: {reason}."
        elif device.role is Role.CONNECTION:
            yield "It has no set-point, and takes the difference."
        else:
            yield "It has no set-point."
        if command is not None:
            controller = None
            yield from chain_lines(command.heard, self.site, row)
        elif controller is not None and seen is not None:
            yield from (f"  {line}" for line in controller.explain(seen, name, row))
            yield from (f"  {line}" for line in self._negotiated())
            yield from chain_lines(self.stack.heard_by_deciders.get(name), self.site, row)
        if "electricity" in device.carriers:
            yield from self._network_orders()
        cause = difference(device, self.mail, row) if point is not None or device.role is not Role.CONNECTION else ""
        change = self._start_or_stop(name)
        if change == "starts" and isinstance(controller, Milp) and seen is not None:
            yield " ".join(["  Why not stay off?", *controller.why_not(seen, name, row, 0.0)])
        yield f"It {change}, and {self._flows(device)}." if change else f"It {self._flows(device)}."
        if cause:
            yield f"That is not {'what it wanted' if point is None else 'the set-point'}: {cause}."
        short_kw = self._flow_kw(device) - self.mail.offers[name].default_kw[row]
        if (
            device.role is Role.LOAD
            and short_kw > NOTICEABLE_KW
            and (device.kind != "ev" or cause)
            and not self._held_back(name)
        ):
            yield from self._shortage(device)

    def _negotiated(self) -> Iterator[str]:
        """A home's part in the last negotiation."""
        if self.site_name:
            households = self.stack.households or Households(self.site.rows)
            yield from households.explain(self.stack, self.world.state.interval.start_s, self.row)

    def _held_back(self, name: str) -> bool:
        causes = self.mail.held_back or {}
        return name in causes and bool(causes[name].text(self.row))

    def _network_orders(self) -> Iterator[str]:
        if (network := cast(AgentModel, self.world)._network_in_use) is not None:
            yield from network.explain(self.site_name, self.row)

    def _start_or_stop(self, name: str) -> str | None:
        on = self.mail.deliveries[name].on
        if on is None or on[self.row] == self.mail.offers[name].state["on"][self.row]:
            return None
        return "starts" if on[self.row] else "stops"

    def _unit_standing(self, device: Member, offer: UnitOffer) -> Iterator[str]:
        row, on = self.row, offer.state["on"][self.row] > 0
        history = f"Until now it was {'on' if on else 'off'}"
        hours = offer.state["hours_since_switch"][row] if "hours_since_switch" in offer.state else LONG_AGO_HOURS
        if hours < LONG_AGO_HOURS:
            switched = self.world.timeline.label(round(self.world.state.interval.start_s - hours * HOUR_S))
            history += f", since it {'started' if on else 'stopped'} at {switched}"
        keys = self.written.get(device.name, {})
        limits = ", ".join(f"{key} {keys[key]}" for key in _LIMITS if keys.get(key) not in (None, 0, "0d", []))
        yield f"{history}. Its limits: {limits}." if limits else f"{history}."
        choice = f"{tidy(offer.floor_kw[row])} to {tidy(offer.max_kw[row])} kW"
        if offer.max_kw[row] <= 0:
            yield f"It cannot run: {self._limit(device)}."
        elif offer.must_run[row]:
            yield f"It offers {choice}, and cannot stop: {self._limit(device, 0)}."
        else:
            yield f"It offers {choice}, or to be off."

    def _standing(self, device: Member) -> Iterator[str]:
        offer, row, label = self.mail.offers[device.name], self.row, self.world.timeline.label
        if isinstance(offer, UnitOffer):
            yield from self._unit_standing(device, offer)
            return
        if gauges := ", ".join(f"{key} is {tidy(values[row])}" for key, values in device.gauges(offer.state).items()):
            yield f"Its {gauges}."
        if isinstance(offer, VehicleOffer) and offer.plugged_hours[row] > 0:
            deadline = label(offer.depart_s[row])
            yield f"It wants {tidy(offer.wanted_kwh[row])} kWh from the network before it leaves at {deadline}."
        if device.role is Role.LOAD and device.kind != "ev":
            yield f"It wants {tidy(offer.inputs.get('power_kw', -offer.default_kw)[row])} kW of {device.carrier}."
        else:
            low, high = (
                "without limit" if np.isinf(kw[row]) else f"up to {tidy(abs(kw[row]))} kW"
                for kw in (offer.min_kw, offer.max_kw)
            )
            yield f"It offers to give {high} and to draw {low}."

    def _limit(self, device: Member, power_kw: float = np.inf) -> str:
        offer = self.mail.offers[device.name]
        if offer.out is not None and offer.out[self.row]:
            events = [each.title for each in self.world.state.in_force if device.name in self.site.stopped_by(each)]
            return f"out of service in the {' and '.join(events)}"
        return device.limit(offer, power_kw, self.row)

    def _shortage(self, load: Member) -> Iterator[str]:
        """Who could have served a load that was shed, and why each gave no more."""
        node, row = self.site.network.nodes[load.carrier], self.row
        suppliers = [*node.connections, *node.sources, *node.stores, *node.makers, *node.recoverers]
        yield f"The {load.carrier} node had:" if suppliers else f"Nothing here supplies {load.carrier}."
        for each in suppliers:
            offer, delivery = self.mail.offers[each.name], self.mail.deliveries[each.name]
            if self._flow_kw(each) >= offer.max_kw[row] - NOTICEABLE_KW:
                why = self._limit(each)
            elif each.kind == "meter":
                why = "the community had no more to share"
            elif delivery.on is not None and not delivery.on[row] and cast(Floats, delivery.asked_kw)[row] <= 0:
                why = "it was not commanded to start"
            else:
                why = difference(each, self.mail, row) or "it was commanded no higher"
            yield f"  {each.name}: {tidy(self._flow_kw(each, load.carrier))} kW ({why})"
        ranks = ", ".join(f"{each.name} {each.shed_ranks[0]}" for each in node.loads if each.kind != "feeder")
        yield f"Loads are shed from the lowest priority up, and critical shares last: {ranks}."

    def household(self, agent: str) -> Iterator[str]:
        yield self._title(agent, "household")
        agents = self.world.state.agents
        held = agents.commands.in_force.get((self.site_name, "")) if agents else None
        if held and (command := held.of_row(self.row)):
            flow_kw = -self._flow_kw(self.site.devices["meter"])
            yield f"{command.sender} commands {tidy(held.power_kw[self.row])} kW: {command.reason}."
            yield from chain_lines(command.heard, self.site, self.row)
            yield f"The home {'gives' if flow_kw > 0 else 'draws'} {tidy(abs(flow_kw))} kW."
        yield from self._negotiated()
        yield from self._network_orders()
        yield from self._lines(name for name, device in self.site.devices.items() if device.present[self.row])

    def controller(self, agent: str, kind: str, devices: Iterable[str]) -> Iterator[str]:
        yield self._title(agent, kind)
        yield from self._negotiated()
        controller = self.stack.controller(agent.rpartition("/")[2], self.row)
        if isinstance(controller, Aggregator) and controller.last is not None:
            yield from controller.last.in_words(self.world.timeline, self.world.state.interval.start_s)
            yield "It then planned its own plant on the allocated draws. The prices below leave the homes' needs out."
        yield from self._lines(name for name in devices if name in self.mail.set_points)

    def agent(self, agent: str, kind: str) -> Iterator[str]:
        """Messages arrive all through an interval, so this takes the world on to its end."""
        yield self._title(agent, kind)
        operators = cast(AgentModel, self.world)._operators
        yield from (each.agent.in_words() for each in operators if each.party.name == agent)
        for site in self.world.sites.values():
            yield from command_lines(agent, site, self.world.state.mail[site.name])
        self.world._run_phase()
        yield from talk_lines(agent, cast(AgentState, self.world.state.agents).traffic.heard)

    def _lines(self, names: Iterable[str]) -> Iterator[str]:
        for name in names:
            device, point = self.site.devices[name], self.mail.set_points.get(name)
            notes = [point.why(self.row) if point else "", difference(device, self.mail, self.row)]
            yield f"  {name} {self._flows(device)}" + "".join(f"; {note}" for note in notes if note)

    def why_not(self, agent: str, name: str, power_kw: float) -> Iterator[str]:
        device, offer, row = self.site.devices[name], self.mail.offers[name], self.row
        controller, seen = self.stack.deciders.get(name, (None, None))
        if not isinstance(controller, Milp) or seen is None:
            remedy = "To see what another choice leads to, fork the run and override the set-point"
            raise refuse(agent, "only milp can be asked why not, and it does not command this device now", remedy)
        question = f"why not {tidy(power_kw)} kW, in place of {tidy(self._flow_kw(device))}?"
        yield f"{self._title(agent, device.kind)}: {question}"
        under_floor = isinstance(offer, UnitOffer) and 0 < power_kw < offer.floor_kw[row]
        if under_floor or not offer.min_kw[row] - NOTICEABLE_KW <= power_kw <= offer.max_kw[row] + NOTICEABLE_KW:
            yield f"As things stand the plant cannot: {self._limit(device, power_kw)}."
            yield "Had it been known when the plan was made:"
        yield from controller.why_not(seen, name, row, power_kw)
