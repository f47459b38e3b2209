"""The network operator's agents. They measure the feeder directly, and reach the homes only by messages."""

from typing import Any, cast

import numpy as np

from ...agents.agent import Agent
from ...environment.agent_messages import AgentMessage
from ...environment.arrays import Flags, Floats, Ints
from ...environment.feeder.margins import NetworkLimits, highest_level
from ...environment.feeder.orders import DIM, ENVELOPE, VOLT_WATT, Dimming
from ...environment.feeder.power_flow import FeederModel
from ...environment.messages import tidy
from ...environment.payload import PerHome
from ...environment.timeline import parse_duration_s
from .compliance import Compliance
from .dimming import dimmed_offers, drawn_kw
from .envelopes import Reach, measured_reach, reach_of, widest_limits

SAME_KW = 1e-9


class NetworkOperator(Agent):
    """It steps before all other agents, so that its limits reach the homes before anyone asks for their plans."""

    @property
    def feeder(self) -> FeederModel:
        return cast(FeederModel, self.model.sites[""].feeder)

    def _limits(self, max_loading: float) -> NetworkLimits:
        terms = self.model.blueprint.feeder_terms
        return NetworkLimits(terms.min_voltage_pu, terms.max_voltage_pu, max_loading)

    def before_settle(self) -> None:
        """Called in each interval once the controllers have decided."""

    def in_words(self) -> str:
        """What it has made of the interval under way."""
        raise NotImplementedError


class VoltWattOperator(NetworkOperator):
    """Sends its curve at each step until every home has confirmed it."""

    def __init__(self, start_v: float, end_v: float, end_share: float) -> None:
        self.curve = {"start_v": start_v, "end_v": end_v, "end_share": end_share}
        self.unconfirmed: dict[str, Flags] = {
            name: np.ones(self.model.sites[name].rows, bool) for name in self.feeder.groups
        }

    def step(self) -> None:
        for group, homes in self.unconfirmed.items():
            if homes.any():
                self.send(group, VOLT_WATT, **self.curve)

    def on_message(self, message: AgentMessage) -> None:
        if (homes := self.unconfirmed.get(message.route.sender.label)) is not None:
            homes[message.rows] = False

    def in_words(self) -> str:
        start_v, end_v, end_share = self.curve.values()
        missing = sum(int(homes.sum()) for homes in self.unconfirmed.values())
        curve = f"Its curve falls from all of the rating at {start_v:g} V to {100 * end_share:g} % at {end_v:g} V."
        return f"{curve} {self.feeder.homes - missing:,} of {self.feeder.homes:,} homes have confirmed it."


class DimmingOperator(NetworkOperator):
    """Dims all homes to one limit, the highest that relieves the feeder of what they are about to draw."""

    def __init__(self, max_loading: float, energy_manager: bool) -> None:
        self.max_loading, self.energy_manager, self.limit_kw = max_loading, energy_manager, np.inf

    def before_settle(self) -> None:
        homes: Compliance = self.model.network.compliance()
        limits = self._limits(self.max_loading)._replace(max_voltage_pu=np.inf)

        def excess_at(_: Ints, limit_kw: Floats) -> Floats:
            draws_kw = {}
            for name, group in homes.groups.items():
                order = Dimming(self.name, group.site.zero + limit_kw, self.energy_manager)
                draws_kw[name] = group.with_offers(dimmed_offers(group.settled, order)[0]).kw["meter"]
            return limits.excess(self.feeder, homes.on_feeder(draws_kw))

        top_kw = 0.0
        for group in homes.groups.values():
            takers = (*group.node.loads, *group.node.stores, *group.node.takers)
            top_kw = max(top_kw, float(np.max(sum(drawn_kw(group.settled, each) for each in takers))))
        self.limit_kw = highest_level(excess_at, np.array([top_kw])).item()
        if self.limit_kw < np.inf:
            self.send(list(homes.groups), DIM, limit_kw=self.limit_kw, energy_manager=self.energy_manager)

    def in_words(self) -> str:
        if self.limit_kw == np.inf:
            return "It dims nothing: the feeder is within its limits, or dimming would not relieve it."
        if not self.limit_kw:
            return "It dims every home to its guaranteed minimum, and the feeder still passes a limit."
        return f"To relieve the feeder it dims to {tidy(self.limit_kw)} kW, or to a home's guaranteed minimum."


class EnvelopeOperator(NetworkOperator):
    """Sends each home its limits at every step: the present step's from measurements, and the rest from forecasts."""

    def __init__(self, horizon: str, max_loading: float, fallback_import_kw: float, fallback_export_kw: float) -> None:
        self.max_loading = max_loading
        self.steps_ahead = max(-(-parse_duration_s(horizon) // self.model.timeline.step_s), 1)
        self.fallback_kw = {"import_limit_kw": fallback_import_kw, "export_limit_kw": fallback_export_kw}
        # From `first_step` on: the reach that each step was worked out for, and the headroom and export limit found.
        self.first_step = 0
        self.reach = np.zeros((3, 0, self.feeder.homes))
        self.levels_kw = np.zeros((2, 0))

    def step(self) -> None:
        self.model.network.agree_fallback(self.name, self.fallback_kw)
        self._work_out(self.model.state.interval.step)
        headroom_kw, export_kw = self.levels_kw
        import_kw = Reach(*self.reach).demand_kw.T + headroom_kw
        for group, places in self.feeder.groups.items():
            fields: dict[str, Any] = {"import_limit_kw": PerHome(import_kw[places]), "export_limit_kw": export_kw}
            self.send(group, ENVELOPE, **fields)

    def _work_out(self, now: int) -> None:
        past, self.first_step, left = now - self.first_step, now, self.model.timeline.steps - now
        self.reach, self.levels_kw = self.reach[:, past:], self.levels_kw[:, past:]
        count, known = 1, self.levels_kw.shape[1]
        if known < min(self.steps_ahead, left):  # a quarter more at a time, as power flows are quicker in batches
            count = min(self.steps_ahead + self.steps_ahead // 4, left)
            self.reach = np.pad(self.reach, ((0, 0), (0, count - known), (0, 0)), constant_values=np.inf)
            self.levels_kw = np.pad(self.levels_kw, ((0, 0), (0, count - known)))
        reach = np.concatenate([self._reach(name, now + np.arange(count)) for name in self.feeder.groups], axis=2)
        changed = np.flatnonzero((np.abs(reach - self.reach[:, :count]) > SAME_KW).any(axis=(0, 2)))
        if len(changed):
            self.reach[:, changed] = reach[:, changed]
            limits = self._limits(self.max_loading)
            self.levels_kw[:, changed] = widest_limits(self.feeder, limits, Reach(*reach[:, changed]))

    def _reach(self, group: str, steps: Ints) -> Floats:
        site, state = self.model.sites[group], self.model.state
        measured = np.array(measured_reach(site, state.mail[group].offers))
        # Offers for the first part of a step that an event splits say nothing of the rest.
        is_whole = state.interval.end_s == self.model.timeline.edges_s[steps[0] + 1]
        if is_whole and len(steps) == 1:
            return measured
        reach = np.array(reach_of(site, state.stacks[group].forecast, steps))
        return np.concatenate([measured, reach[:, 1:]], axis=1) if is_whole else reach

    def in_words(self) -> str:
        headroom_kw, export_kw = self.levels_kw[:, 0]
        draws = "draw without limit" if headroom_kw == np.inf else f"draw {tidy(headroom_kw)} kW above its demand"
        exports = "export without limit" if export_kw == np.inf else f"export {tidy(export_kw)} kW"
        return f"The feeder allows each home to {draws}, and to {exports}."


OPERATORS: dict[str, type[NetworkOperator]] = {
    "volt_watt": VoltWattOperator,
    "dimming": DimmingOperator,
    "envelopes": EnvelopeOperator,
}
