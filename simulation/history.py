"""A run that can go back: it keeps a few copies of itself, and runs again from the nearest."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Self

from ..environment.clock import Phase
from ..environment.world import RunState, World
from ..scenarios.definition import RunDefinition
from .agent_model import AgentModel, in_force

MOST_COPIES = 24


class Replayable(AgentModel):
    """A world that follows a `RunDefinition`. That always gives the same run, so any point can be reached again."""

    def __init__(self, definition: RunDefinition, state: RunState) -> None:
        self.definition = definition
        self._copies: dict[int, RunState] = {}  # by step
        self._stride = 16
        super().__init__(definition.stages[state.stage].blueprint, state)

    def _take_up(self, state: RunState) -> None:
        """Go on from another state of the same run."""
        self.plain = self.definition.stages[state.stage].blueprint
        self.blueprint = in_force(self.plain, state)
        self._adopt(state, self.blueprint.sites)

    def _take_changes(self) -> None:
        state, stages = self.state, self.definition.stages
        while state.stage + 1 < len(stages) and stages[state.stage + 1].start_s <= state.interval.start_s:
            self.definition.enter_next_stage(state)
            self._follow(stages[state.stage].blueprint)

    def _take_events(self) -> None:
        self._take_changes()
        super()._take_events()

    def _decide(self) -> None:
        for mail in self.state.mail.values():  # a controller may have failed half way, and be tried again
            mail.set_points.clear()
        self.definition.post_overrides(self.state)
        super()._decide()

    @property
    def _between_steps(self) -> bool:
        return self.state.phase is Phase.EVENTS and self._step_begins

    def _remember(self) -> None:
        """Keep a copy now and then, ever more thinly as the run grows."""
        if not self.steps % self._stride and self.steps not in self._copies and self._between_steps:
            self._copies[self.steps] = deepcopy(self.state)
            if len(self._copies) > MOST_COPIES:
                self._stride *= 2
                self._copies = {step: kept for step, kept in self._copies.items() if not step % self._stride}

    def _forget_from(self, step: int) -> None:
        self._copies = {each: kept for each, kept in self._copies.items() if each <= step}

    def _seek(self, step: int) -> None:
        """Go to the start of a step, forwards or back, unheard by listeners."""
        if step < self.steps or (step == self.steps and not self._between_steps):
            nearest = max((each for each in self._copies if each <= step), default=None)
            state = self.definition.stages[0].blueprint.start() if nearest is None else deepcopy(self._copies[nearest])
            self._take_up(state)
        with self._replaying():
            while self.steps < step:
                self._remember()
                World.step(self)

    @contextmanager
    def _in_batches(self) -> Iterator[None]:
        """Let a feeder's power flows wait for a batch, if nothing in the run could see them sooner."""
        if self._feeder is not None:
            watched = self.bus.listeners or self._plain_agents or self._has_mesa_events or self.clock.others_wait
            needed = self.state.agents or self.state.ledger or self.blueprint.drafts[""].controllers
            changes_later = self.state.stage + 1 < len(self.definition.stages)
            self._feeder.batching = self._feeder.only_grid_responds and not (watched or needed or changes_later)
        try:
            yield
        finally:
            self._catch_up()
            if self._feeder is not None:
                self._feeder.batching = False

    def _catch_up(self) -> None:
        if self._feeder is not None and self.state.feeder is not None:
            self._feeder.catch_up(self.state.states, self.state.recorders[""], self.state.feeder)

    def _twin(self, definition: RunDefinition) -> Self:
        twin = type(self).__new__(type(self))
        Replayable.__init__(twin, definition, deepcopy(self.state))
        twin._copies, twin._stride = dict(self._copies), self._stride
        return twin
