"""A run of a scenario, which can be stepped, inspected, questioned and forked."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Self, cast
from warnings import warn

from ..agents.agent import Agent
from ..agents.view import ControllerAgent, DeviceAgent, HouseholdAgent, RowAgent
from ..analysis.collect import collect
from ..analysis.result import Result
from ..controllers.milp.controller import Milp
from ..controllers.stack import ControllerStack
from ..environment.bus import Listener, Message
from ..environment.clock import Phase
from ..environment.errors import refuse
from ..environment.timeline import epoch_s, format_duration
from ..environment.world import RunState
from ..scenarios.definition import RunDefinition
from ..scenarios.scenario import Scenario, load
from ..scenarios.schema.amounts import number
from .batch import collector_of
from .breakpoints import Breakpoint, Stop, first_stop, make_breakpoint
from .checkpoint import read_checkpoint, write_checkpoint
from .explain import Explainer, Explanation
from .history import Replayable
from .negotiations import add_negotiations
from .replay import WHY_REPLAYS_DIFFER, mismatch, on_record

ScenarioLike = Scenario | str | PathLike[str]
Time = str | datetime


def as_scenario(source: ScenarioLike) -> Scenario:
    return source if isinstance(source, Scenario) else load(source)


class Simulation(Replayable):
    """A Mesa model. `step()` takes one step, `agents` finds agents by name, and `bus` lets you listen in.

    With a `checkpoint` it goes on from where that was saved. The other arguments serve `mesa.batch_run`: `rng` is a
    seed in the place of the scenario's, and any further ones are dotted keys to change.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        checkpoint: str | PathLike[str] | None = None,
        allow_plugins: bool = False,
        rng: int | None = None,
        **changes: Any,
    ) -> None:
        changes |= {} if rng is None else {"seed": rng}
        if isinstance(scenario, Scenario):
            source = scenario.with_changes(changes) if changes else scenario
        else:
            source = load(scenario, changes, allow_plugins=allow_plugins)
        steps, state = (0, None) if checkpoint is None else read_checkpoint(Path(checkpoint), source.definition)
        super().__init__(source.definition, state or source.blueprint.start())
        self._begin(source)
        self._seek(steps)

    def _begin(self, source: Scenario) -> None:
        self.source = source
        self.breakpoints: list[Breakpoint] = []
        self._unread: deque[Message] = deque()
        self._own_collector: Any = None
        self._perfect: tuple[RunDefinition, Mapping[str, Any]] | None = None
        self._totals: tuple[RunState, int, Any] | None = None  # a collector of totals, with the point that it is of

    def _twin(self, definition: RunDefinition) -> Self:
        twin = super()._twin(definition)
        twin._begin(self.source)
        return twin

    @property
    def phase(self) -> str:
        """The phase that comes next: events, offer, decide, settle or meter."""
        return self.state.phase.name.lower()

    @property
    def datacollector(self) -> Any:
        """The Mesa `DataCollector` that you have set, or else one with the run's totals after each step so far."""
        if self._own_collector is not None:
            return self._own_collector
        if self._totals is None or self._totals[0] is not self.state or self._totals[1] != self.steps:
            self._totals = self.state, self.steps, collector_of(self.result())
        return self._totals[2]

    @datacollector.setter
    def datacollector(self, collector: Any) -> None:
        self._own_collector = collector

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

    @contextmanager
    def _listening(self, listener: Listener) -> Iterator[None]:
        self.bus.subscribe(listener)
        try:
            yield
        finally:
            self.bus.unsubscribe(listener)

    def step_phase(self) -> list[Message]:
        """Run one phase, and return its messages, with those of agents that arrive before it."""
        heard: list[Message] = []
        self._unread.clear()
        if self.running:
            self._remember()
            with self._listening(heard.append):
                self._run_phase()
        return heard

    def step_message(self) -> Message | None:
        """The next message, or None at the end.

        An agent's has been handled when it is returned. A phase runs as a whole when its first message is asked for.
        """
        with self._listening(self._unread.append):
            while not self._unread and self.running:
                self._remember()
                self.clock.env.step()
        return self._unread.popleft() if self._unread else None

    def break_on(self, condition: str | Callable[["Simulation"], object]) -> Breakpoint:
        """Have `resume` and `run_to` stop at `event`, `start`, `stop`, `unserved` or `unfollowed`, each but the first
        with or without a device's name; at `message KIND from NAME to NAME`, of which any part may be left out; at a
        comparison such as `battery.soc < 0.2`; or where a function turns true.
        """
        self.breakpoints.append(make_breakpoint(condition, self, self.blueprint))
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
        heard: list[Message] = []
        with self._listening(heard.append) if any(each.awaits for each in self.breakpoints) else nullcontext():
            while self.steps < step:
                self._remember()
                phase = self.state.phase
                self.clock.env.step()
                if stop := first_stop(self.breakpoints, self, None if self.state.phase is phase else phase, heard):
                    return stop
                heard.clear()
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
        before = self.result() if self._runs_users_code and step else None
        self._seek(step)
        if before is not None and (parted := mismatch(before, self.result())):
            warn(f"Going back has not repeated the run. {parted} {WHY_REPLAYS_DIFFER}", RuntimeWarning, stacklevel=3)
        for each in self.breakpoints:
            each.holds = False

    @property
    def _runs_users_code(self) -> bool:
        """Whether anything acts in the run that a replay might not repeat."""
        return any(stage.blueprint.has_users_code for stage in self.definition.stages)

    def override(self, device: str, power_kw: float, duration: str | timedelta | None = None) -> None:
        """Put a set-point in the place of the controllers', from this interval to the step's end or for a duration.

        If the clock has gone on into the interval, as for a SimPy process, it holds from the next one.
        """
        interval, step, phase = self.state.interval, self.steps, self.state.phase
        inside = self.clock.env.now > interval.start_s
        if (now_s := interval.end_s if inside else interval.start_s) >= self.timeline.end_s:
            if inside:
                return
            raise refuse("", "the run has ended", "Step back first")
        length = duration or format_duration(self.timeline.edges_s.item(self.timeline.step_at(now_s) + 1) - now_s)
        entry = {"device": device, "start": self.timeline.local(now_s), "duration": length, "power_kw": power_kw}
        self.definition = self.definition.overridden(entry)
        self._forget_from(step)
        if phase > Phase.DECIDE and not inside:  # the controllers have spoken, so the interval is played again
            self._seek(step)
            with self._replaying():
                while self.state.phase is not phase or self.state.interval.start_s < now_s:
                    self._run_phase()

    def fork(
        self,
        changes: Mapping[str, Any] | None = None,
        *,
        controllers: Sequence[Any] | None = None,
        events: Sequence[Any] = (),
    ) -> "Simulation":
        """A copy that goes on from here, with dotted keys changed, other controllers or more events.

        A changed copy begins at the start of the present step, and unless only events are added, its controllers
        begin afresh. Listeners, breakpoints, SimPy processes and plain Mesa agents stay with the original.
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
        found = self.agents[agent]
        twin, explainer = self._explainer(found, at)
        name, time = agent.rpartition("/")[2], twin.now
        if isinstance(found, Agent):
            lines = list(explainer.agent(agent, type(found).__name__))
        elif isinstance(found, HouseholdAgent):
            lines = list(explainer.household(agent))
        elif isinstance(found, ControllerAgent):
            entries = {entry.name: entry.devices for entry in explainer.stack.entries}
            lines = list(explainer.controller(agent, found.kind, entries.get(name, ())))
        else:
            lines = list(explainer.device(agent, name))
        return Explanation([*lines, *self._replay_warning(twin, agent, time)])

    def why_not(self, device: str, power_kw: float, at: Time | None = None) -> Explanation:
        """Force another flow on `milp` and solve again: the extra cost, or the limit that forbids it."""
        if not isinstance(found := self.agents[device], DeviceAgent):
            raise refuse(device, "this is not a device", "Name one")
        twin, explainer = self._explainer(found, at)
        lines = list(explainer.why_not(device, device.rpartition("/")[2], number(power_kw)))
        return Explanation([*lines, *self._replay_warning(twin, device, twin.now)])

    def _explainer(self, found: RowAgent | Agent, at: Time | None) -> tuple[Self, Explainer]:
        """Play an interval again in a copy, from the making of the plan that it follows, with one row watched."""
        group, row = found.group, found.row or 0
        if isinstance(found, Agent):  # its class may use these names for something else
            group, row = found._mailbox.endpoint.site, found._mailbox.party.row or 0
        time_s = min(self.state.interval.start_s if at is None else self._time_s(at), self.timeline.end_s - 1)
        step, twin = self.timeline.step_at(time_s), self._twin(self.definition)
        twin._seek(max(step - self._longest_plan_steps(group), 0))
        while True:
            twin._run_to_phase(Phase.DECIDE)
            stack = cast(ControllerStack, twin.state.stacks[group])
            stack.watched_row, stack.deciders = row, {}
            twin._run_to_phase(Phase.METER)
            if twin.state.interval.end_s > time_s:
                return twin, Explainer(twin, group, row, twin.blueprint.drafts[group].written()["devices"])

    def _replay_warning(self, twin: Self, agent: str, time: datetime) -> list[str]:
        """If the copy has not repeated this run, say so, with what the run itself recorded."""
        if self._runs_users_code and self.steps:
            step = self.timeline.step_at(round(time.timestamp()))
            if (explains_past := step < self.steps) and twin.steps == step:
                Replayable.step(twin)
            recorded, replayed = self.result(), twin.result()
            parted = mismatch(recorded, replayed, min(self.steps, twin.steps))
            decision = on_record(recorded, agent, time, "The run recorded") if explains_past else ""
            if parted or (explains_past and decision != on_record(replayed, agent, time, "The run recorded")):
                warning = ["Warning: this is from a replay that does not match the run.", parted, WHY_REPLAYS_DIFFER]
                return [" ".join(filter(None, warning)), *decision.splitlines()]
        self._copies, self._stride = dict(twin._copies), twin._stride  # the next question starts from these
        return []

    def _longest_plan_steps(self, group: str) -> int:
        """How long before a step the plan that it follows, or an aggregator's allocation, can have been made."""
        drafts = [stage.blueprint.drafts[name] for stage in self.definition.stages for name in {group, ""}]
        planners = [each.controller for draft in drafts for each in draft.controllers]
        lengths_s = [planner.settings.replan_every_s for planner in planners if isinstance(planner, Milp)]
        return max(lengths_s, default=0) // self.timeline.step_s

    def finish(self, progress: Callable[[int], object] | None = None) -> Result:
        """Run to the end, past any breakpoint. `progress` is called after each step with the number of steps done."""
        return self._finish(progress, watched=progress is not None)

    def _finish(self, progress: Callable[[int], object] | None, *, watched: bool = False) -> Result:
        """Unless it is `watched`, `progress` may save a checkpoint but reads nothing of the run."""
        self._unread.clear()
        with nullcontext() if watched else self._in_batches():
            while self.running:
                super().step()
                if progress:
                    progress(self.steps)
        return self.result()

    def result(self) -> Result:
        """The result so far."""
        blueprint = self.blueprint
        facts = {"name": self.source.name, "currency": blueprint.keys.currency, "agents": blueprint.agent_count}
        warnings = [text for stage in self.definition.stages for text in stage.blueprint.sources.warnings]
        saved = self.definition.saved()
        result = collect(self, facts, blueprint.capital, list(dict.fromkeys(warnings)), *saved, blueprint.feeder_terms)
        add_negotiations(result.summary, self, self._over_perfect_links)
        return result

    def _over_perfect_links(self) -> Mapping[str, Any]:
        """The summary of the same run with no message late or lost."""
        if self._perfect is None or self._perfect[0] is not self.definition:
            twin = type(self).__new__(type(self))
            twin.perfect_links = True
            Replayable.__init__(twin, self.definition, self.definition.stages[0].blueprint.start())
            twin._begin(self.source)
            self._perfect = self.definition, twin.finish().summary
        return self._perfect[1]

    def save_checkpoint(self, file: str | PathLike[str]) -> None:
        """Write the run as it stood at the start of this step. The file is replaced whole or not at all."""
        self._catch_up()
        source = self if self._between_steps else self._twin(self.definition)
        source._seek(self.steps)
        write_checkpoint(Path(file), self.definition, source.state)

    def __repr__(self) -> str:
        place = f"{self.now:%Y-%m-%d %H:%M}, step {self.steps:,} of {self.timeline.steps:,}"
        phase = f", before {self.phase}" if self.state.phase else ""
        return f"<Simulation {self.source.name!r} at {place}{phase}>"


def run(scenario: ScenarioLike, *, progress: Callable[[int], object] | None = None) -> Result:
    """Simulate a scenario, a scenario file or a bundled example to its end."""
    simulation = Simulation(scenario)
    result = simulation._finish(progress)
    simulation.__dict__.clear()  # a Mesa model refers to itself, and would keep its arrays until the collector came
    return result
