"""A run of a scenario, which can be stepped, inspected, questioned and forked."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast

import mesa

from ..agents.devices.base import DeviceModel
from ..agents.view import Agents, ControllerAgent, DeviceAgent, HouseholdAgent, RowAgent
from ..analysis.collect import collect
from ..analysis.result import Result
from ..controllers.milp.controller import Milp
from ..controllers.stack import ControllerStack
from ..environment.bus import Bus, Message
from ..environment.clock import Phase
from ..environment.errors import refuse
from ..environment.timeline import epoch_s, format_duration
from ..scenarios.definition import RunDefinition
from ..scenarios.scenario import Scenario, load
from ..scenarios.schema.amounts import number
from .breakpoints import Breakpoint, Stop, make_breakpoint
from .checkpoint import read_checkpoint, write_checkpoint
from .explain import Explainer, Explanation
from .history import Replayable

ScenarioLike = Scenario | str | PathLike[str]
Time = str | datetime


def as_scenario(source: ScenarioLike) -> Scenario:
    return source if isinstance(source, Scenario) else load(source)


class Simulation(Replayable):
    """A Mesa model. `step()` takes one step, `agents` finds agents by name, and `bus` lets you listen in.

    With a `checkpoint` it goes on from where that was saved.
    """

    def __init__(self, scenario: ScenarioLike, *, checkpoint: str | PathLike[str] | None = None) -> None:
        source = as_scenario(scenario)
        steps, state = (0, None) if checkpoint is None else read_checkpoint(Path(checkpoint), source.definition)
        super().__init__(source.definition, state or source.blueprint.start())
        self._begin(source)
        self._seek(steps)

    def _begin(self, source: Scenario) -> None:
        self.source = source
        self.breakpoints: list[Breakpoint] = []
        self._named: Agents | None = None
        self._numbers = count(1)
        self._unread: deque[Message] = deque()

    def _twin(self, definition: RunDefinition) -> Self:
        twin = super()._twin(definition)
        twin._begin(self.source)
        return twin

    @property
    def phase(self) -> str:
        """The phase that comes next: events, offer, decide, settle or meter."""
        return self.state.phase.name.lower()

    @property
    def agents(self) -> Agents:
        """Every device, household and controller. They are made when first asked for, as a run needs none."""
        if self._named is None:
            self._make_agents()
        if self._named is None or len(self._named) != len(super().agents):  # a user may add agents of their own
            self._named = Agents(super().agents, self.random)
        return self._named

    @property
    def agents_by_type(self) -> Any:
        return self.agents and super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        return list(self.agents_by_type)

    def register_agent(self, agent: Any) -> None:
        """Mesa 3.3 numbers agents in a table that would keep the model alive for ever, so it counts them itself."""
        super().register_agent(agent)
        if getattr(mesa.Agent, "_ids", {}).pop(self, None):
            agent.unique_id = next(self._numbers)

    def _make_agents(self) -> None:
        """Each registers itself with the model."""
        for site in reversed(self.sites.values()):
            draft = self._stage(self.state).drafts[site.name]
            for row in range(site.rows):
                home = HouseholdAgent(self, site, row) if site.name else None
                for name in draft.keys:
                    if site.devices[name].present[row]:
                        agent = DeviceAgent(self, site, row, cast(DeviceModel, site.devices[name]))
                        if home:
                            home.devices[name] = agent
                for each in draft.controllers:
                    ControllerAgent(self, each.name, each.keys.kind, site, row)

    def _time_s(self, time: Time) -> int:
        timeline = self.timeline
        if not timeline.start_s <= (time_s := epoch_s(time, timeline.zone)) <= timeline.end_s:
            span = f"{timeline.label(timeline.start_s)} to {timeline.label(timeline.end_s)}"
            raise refuse("", f"{timeline.label(time_s)} is outside the run", f"Give a time from {span}")
        return time_s

    def step(self) -> None:
        """Run to the end of the step, past any breakpoint."""
        self._unread.clear()
        self._remember()
        super().step()

    def step_phase(self) -> list[Message]:
        """Run one phase, and return its messages."""
        heard: list[Message] = []
        self._unread.clear()
        if self.running:
            self._remember()
            self.bus.subscribe(heard.append)
            try:
                self._run_phase()
            finally:
                self.bus.unsubscribe(heard.append)
        return heard

    def step_message(self) -> Message | None:
        """The next message, or None at the end. A phase runs as a whole when its first message is asked for."""
        while not self._unread and self.running:
            self._unread.extend(self.step_phase())
        return self._unread.popleft() if self._unread else None

    def break_on(self, condition: str | Callable[["Simulation"], object]) -> Breakpoint:
        """Have `resume` and `run_to` stop at `event`, `start`, `stop`, `unserved` or `unfollowed`, each but the first
        with or without a device's name; at a comparison such as `battery.soc < 0.2`; or where a function turns true.
        """
        self.breakpoints.append(make_breakpoint(condition, self, self.source.blueprint.places))
        return self.breakpoints[-1]

    def resume(self) -> Stop | None:
        """Run to the next breakpoint, or to the end."""
        return self._run_to_step(self.timeline.steps)

    def run_to(self, time: Time) -> Stop | None:
        """Go to the start of the step that holds a time, back or forwards. A breakpoint on the way stops it."""
        if (step := self.timeline.step_at(self._time_s(time))) > self.steps:
            return self._run_to_step(step)
        self._go_back(step)
        return None

    def _run_to_step(self, step: int) -> Stop | None:
        self._unread.clear()
        while self.steps < step:
            self._remember()
            phase = self.state.phase
            self._run_phase()
            hits = [(each.text, each.hit(self)) for each in self.breakpoints if each.phase is phase]
            if stop := next((Stop(self.now, text, reason) for text, reason in hits if reason), None):
                return stop
        return None

    def back(self, steps: int = 1) -> None:
        """Go back to the start of an earlier step. From inside a step, one step back is its own start."""
        if steps < 1:
            raise refuse("steps", f"{steps} is no step back", "Give 1 or more")
        self._go_back(max(self.steps - steps + (not self._between_steps), 0))

    def _go_back(self, step: int) -> None:
        """Overrides that were given from that step on are undone; the scenario's own stay."""
        start_s, own = self.timeline.edges_s.item(step), self.source.definition.overrides
        kept = tuple(each for each in self.definition.overrides if each.start_s < start_s or each in own)
        if kept != self.definition.overrides:
            self.definition = replace(self.definition, overrides=kept)
            self._forget_from(step)
        self._unread.clear()
        self._seek(step)
        for each in self.breakpoints:
            each.holds = False

    def override(self, device: str, power_kw: float, duration: str | timedelta | None = None) -> None:
        """Put a set-point in the place of the controllers', from this interval to the step's end or for a duration."""
        if not self.running:
            raise refuse("", "the run has ended", "Step back first")
        now_s, step, phase = self.state.interval.start_s, self.steps, self.state.phase
        length = duration or format_duration(self.timeline.edges_s.item(step + 1) - now_s)
        entry = {"device": device, "start": self.now, "duration": length, "power_kw": power_kw}
        self.definition = self.definition.overridden(entry)
        self._forget_from(step)
        if phase > Phase.DECIDE:  # the controllers have spoken, so the interval is played again
            self._seek(step)
            bus, self.bus = self.bus, Bus(())
            self._seek_phase(now_s, phase)
            self.bus = bus

    def fork(
        self,
        changes: Mapping[str, Any] | None = None,
        *,
        controllers: Sequence[Any] | None = None,
        events: Sequence[Any] = (),
    ) -> "Simulation":
        """A copy that goes on from here, with dotted keys changed, other controllers or more events.

        A changed copy begins at the start of the present step, and unless only events are added, its controllers
        begin afresh. Listeners and breakpoints stay with the original.
        """
        changes = {**(changes or {}), **({} if controllers is None else {"controllers": list(controllers)})}
        twin = self._twin(self.definition)
        if changes or events:
            twin._seek(self.steps)
            twin._forget_from(self.steps)
            twin.definition = self.definition.changed(twin.state.interval.start_s, changes, events)
            twin._take_changes()
        return twin

    def explain(self, agent: str, at: Time | None = None) -> Explanation:
        """What an agent does in an interval and why: by default the one that is under way or comes next."""
        found, explainer = self._explainer(agent, at)
        name = agent.rpartition("/")[2]
        if isinstance(found, HouseholdAgent):
            return Explanation(explainer.household(agent))
        if isinstance(found, ControllerAgent):
            entries = {entry.name: entry.devices for entry in explainer.stack.entries}
            return Explanation(explainer.controller(agent, found.kind, entries.get(name, ())))
        return Explanation(explainer.device(agent, name))

    def why_not(self, device: str, power_kw: float, at: Time | None = None) -> Explanation:
        """Force another flow on `milp` and solve again: the extra cost, or the limit that forbids it."""
        found, explainer = self._explainer(device, at)
        if not isinstance(found, DeviceAgent):
            raise refuse(device, "this is not a device", "Name one")
        return Explanation(explainer.why_not(device, device.rpartition("/")[2], number(power_kw)))

    def _explainer(self, agent: str, at: Time | None) -> tuple[RowAgent, Explainer]:
        """Play an interval again in a copy, from the making of the plan that it follows, with one row watched."""
        found = self.agents[agent]
        time_s = min(self.state.interval.start_s if at is None else self._time_s(at), self.timeline.end_s - 1)
        step, twin = self.timeline.step_at(time_s), self._twin(self.definition)
        twin._seek(max(step - self._longest_plan_steps(found.group), 0))
        self._copies, self._stride = dict(twin._copies), twin._stride  # the next question starts from these
        while True:
            twin._take_changes()
            stack = cast(ControllerStack, twin.state.stacks[found.group])
            stack.watched_row, stack.deciders = found.row, {}
            if twin.steps == step:
                break
            Replayable.step(twin)
        twin._seek_phase(time_s, Phase.DECIDE)
        stack.deciders = {}
        twin._seek_phase(time_s, Phase.METER)
        written = twin._stage(twin.state).drafts[found.group].written()["devices"]
        return found, Explainer(twin, found.group, found.row, written)

    def _longest_plan_steps(self, group: str) -> int:
        """How long before a step the plan that it follows can have been made."""
        drafts = [stage.blueprint.drafts[group] for stage in self.definition.stages]
        planners = [each.controller for draft in drafts for each in draft.controllers]
        lengths_s = [planner.settings.replan_every_s for planner in planners if isinstance(planner, Milp)]
        return max(lengths_s, default=0) // self.timeline.step_s

    def finish(self, progress: Callable[[int], object] | None = None) -> Result:
        """Run to the end, past any breakpoint. `progress` is called after each step with the number of steps done."""
        self._unread.clear()
        while self.running:
            super().step()
            if progress:
                progress(self.steps)
        return self.result()

    def result(self) -> Result:
        """The result so far."""
        blueprint = self._stage(self.state)
        facts = {"name": self.source.name, "currency": blueprint.keys.currency, "agents": blueprint.agent_count}
        warnings = [text for stage in self.definition.stages for text in stage.blueprint.sources.warnings]
        return collect(self, facts, blueprint.capital, list(dict.fromkeys(warnings)), *self.definition.saved())

    def save_checkpoint(self, file: str | PathLike[str]) -> None:
        """Write the run as it stood at the start of this step. The file is replaced whole or not at all."""
        source = self if self._between_steps else self._twin(self.definition)
        source._seek(self.steps)
        write_checkpoint(Path(file), self.definition, source.state)

    def __repr__(self) -> str:
        place = f"{self.now:%Y-%m-%d %H:%M}, step {self.steps:,} of {self.timeline.steps:,}"
        phase = f", before {self.phase}" if self.state.phase else ""
        return f"<Simulation {self.source.name!r} at {place}{phase}>"


def run(scenario: ScenarioLike, *, progress: Callable[[int], object] | None = None) -> Result:
    """Simulate a scenario, a scenario file or a bundled example to its end."""
    return Simulation(scenario).finish(progress)
