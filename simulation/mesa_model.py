"""A world as a Mesa model: its agents, its count of time, and the events that Mesa 3.5 can schedule."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any, Self, cast
from weakref import proxy

import mesa

from ..agents.agent import Agent, refuse_copy_into_agent
from ..agents.devices.base import DeviceModel
from ..agents.view import Agents, ControllerAgent, DeviceAgent, HouseholdAgent, RowAgent
from ..environment.bus import Bus
from ..environment.clock import AGENTS, Due, Phase
from ..environment.errors import AgentError, faults_in_users_code, refuse
from ..environment.world import RunState, World
from ..scenarios.build.blueprint import Blueprint


class MesaModel(World, mesa.Model):  # type: ignore[misc]
    """SimPy runs the run, and Mesa's time follows it as the count of steps done.

    Plain Mesa agents and Mesa's scheduled events are no part of the run's state. They act as the run goes forward,
    and neither in a fork nor in the replay behind a step back.
    """

    def __init__(self, blueprint: Blueprint, state: RunState, sites: Any = None) -> None:
        # Mesa hands whatever `step` is to a clock of its own, which could follow neither a step back nor a fork.
        self.step = partial(_keep_count, proxy(self))  # type: ignore[method-assign]
        mesa.Model.__init__(self, rng=blueprint.keys.seed)
        del self.step
        self.blueprint = blueprint
        self._ids, self._named = count(1), cast(Agents | None, None)
        self._views: dict[str, RowAgent] = {}
        self._plain_agents: list[Any] = []
        self._live, self._has_mesa_events = True, False
        World.__init__(self, blueprint.timeline, sites or blueprint.sites, state)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        refuse_copy_into_agent(memo, "the model")
        return cast(Self, cast(Any, self).fork())

    def _adopt(self, state: RunState, sites: Any) -> None:
        super()._adopt(state, sites)
        self.time = self.steps

    @contextmanager
    def _replaying(self) -> Iterator[None]:
        """Unheard by listeners, and without Mesa's own agents and events."""
        kept = self.bus, self._live
        self.bus, self._live = Bus(()), False
        try:
            yield
        finally:
            self.bus, self._live = kept

    @property
    def agents(self) -> Agents:
        """Every agent. Those of devices, households and controllers are made when first asked for."""
        if not self._views:
            self._renew_views()
        if self._named is None:
            self._named = Agents(super().agents, self.random)
        return self._named

    @property
    def agents_by_type(self) -> Any:
        return self.agents and super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def register_agent(self, agent: Any) -> None:
        own_id = vars(agent).get("unique_id") if isinstance(agent, Agent) else None
        if isinstance(agent, Agent) and "_mailbox" not in vars(agent):
            raise refuse(type(agent).__name__, "the run makes such an agent itself", "List it under `agents`")
        super().register_agent(agent)
        vars(agent)["unique_id"], self._named = own_id or next(self._ids), None
        if not isinstance(agent, Agent | RowAgent):
            self._plain_agents.append(agent)

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        self._named = None
        if not isinstance(agent, Agent | RowAgent):
            self._plain_agents.remove(agent)

    def _renew_views(self) -> None:
        """Make the views that are missing, and remove those of devices and controllers that are gone."""
        old, self._views, self._viewed = self._views, {}, self.blueprint

        def keep(name: str, kind: type[RowAgent], *parts: Any) -> Any:
            self._views[name] = old.pop(name) if name in old else kind(self, *parts)
            return self._views[name]

        for site in reversed(self.sites.values()):
            draft = self.blueprint.drafts[site.name]
            for row in range(site.rows):
                home = keep(site.agent(row), HouseholdAgent, site, row) if site.name else None
                names = [name for name in draft.keys if site.devices[name].present[row]]
                devices = {
                    name: keep(site.agent(row, name), DeviceAgent, site, row, cast(DeviceModel, site.devices[name]))
                    for name in names
                }
                if home:
                    home.devices = devices
                for each in draft.controllers:
                    keep(site.agent(row, each.name), ControllerAgent, each.name, each.keys.kind, site, row)
        for view in old.values():
            view.remove()

    @property
    def _step_begins(self) -> bool:
        """Whether the present interval is the first of its step."""
        interval = self.state.interval
        return bool(interval.start_s == self.timeline.edges_s.item(interval.step))

    def _step_plain_agents(self, due: Due) -> None:
        for agent in list(self._plain_agents):
            try:
                agent.step()
            except Exception as error:
                place = f"agent {type(agent).__name__} {agent.unique_id} at {self.now:%Y-%m-%d %H:%M}"
                raise AgentError(*faults_in_users_code(error, place, "Define it as step(self)")) from error

    def _take_phase(self) -> None:
        phase, steps = self.state.phase, self.steps
        super()._take_phase()
        if self.steps != steps:
            self._pass_mesa_time(steps)
        elif self._plain_agents and phase is Phase.OFFER and self._live and self._step_begins:
            self.clock.schedule(self.state.interval.start_s, AGENTS, self._step_plain_agents)
        elif self._has_mesa_events and phase is Phase.EVENTS and self._step_begins:
            self._pass_mesa_time(steps - 1)  # for what was scheduled for this very time, between the steps

    def _pass_mesa_time(self, since: int) -> None:
        if self._has_mesa_events and self._live:
            self.time = since
            mesa.Model.run_until(self, self.steps)
        self.time = self.steps

    def schedule_event(self, *arguments: Any, **keys: Any) -> Any:
        """Mesa 3.5's own. A time counts steps, and an event fires as soon as that many are done."""
        self._has_mesa_events = hasattr(mesa.Model, "run_until")
        return super().schedule_event(*arguments, **keys)

    def schedule_recurring(self, *arguments: Any, **keys: Any) -> Any:
        self._has_mesa_events = hasattr(mesa.Model, "run_until")
        return super().schedule_recurring(*arguments, **keys)

    def run_until(self, end_time: float) -> None:
        """Take steps until so many are done, or the run ends."""
        while self.running and self.steps < end_time:
            self.step()

    def run_for(self, duration: float) -> None:
        self.run_until(self.steps + duration)


def _keep_count(model: Any) -> None:
    """Mesa's clock counts a step of its own as it fires events. The run's count is the true one."""
    model.steps = model.state.interval.step
