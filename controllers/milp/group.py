"""`milp` in a large group of homes. They are planned in batches, side by side on all cores."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from ...environment.arrays import Flags, Ints, Shared
from ..base import Controller
from ..observation import Observation
from .controller import Milp
from .explain import PlanExplainer
from .following import Following, deviations
from .planner import MilpSettings, Plan, WarmStart
from .relaxation import Bases

if TYPE_CHECKING:
    from .batch import BatchBases, HomeBatch

LEAST_HOMES = 20  # a smaller group would seldom make up for the time that the compiled solver takes to load
LEAST_IN_A_BATCH, MOST_IN_A_BATCH = 100, 1000
ALONE = -1


@dataclass
class BatchPlan(Shared):
    """The plan of a batch, which has a line for each of its `rows`."""

    rows: Ints
    plan: Plan
    bases: "BatchBases"


class GroupMilp(Milp):
    """A home is planned alone, by HiGHS, if it has an event of its own or the compiled solver finds it no plan."""

    def __init__(self, settings: MilpSettings) -> None:
        super().__init__(replace(settings, together=True))
        self._batches: dict[int, BatchPlan] = {}
        self._batch_of = np.zeros(0, np.int64)  # each row's key in `_batches`

    def followings(self, seen: Observation) -> list[Following]:
        return [*super().followings(seen), *(each for _, each in self._in_batches(seen))]

    def _alone(self, seen: Observation) -> Sequence[int]:
        return np.flatnonzero(self._batch_of == ALONE).tolist()

    def _plant_changed(self, rebuilt: Controller, rows: Ints) -> None:
        super()._plant_changed(rebuilt, rows)
        self._batch_of = np.where(np.isin(np.arange(len(self._batch_of)), rows), ALONE, self._batch_of)

    def _in_batches(self, seen: Observation) -> list[tuple[BatchPlan, Following]]:
        found = []
        for key, batch in self._batches.items():
            if len(places := np.flatnonzero(self._batch_of[batch.rows] == key)):
                found.append((batch, Following.at(batch.plan, seen.interval.start_s, batch.rows[places], places)))
        return found

    def _off_plan(self, seen: Observation) -> Flags:
        off_plan = super()._off_plan(seen)
        for _, following in self._in_batches(seen):
            for differs, _words in deviations(following, seen):
                off_plan[following.rows] |= differs
        return off_plan

    def plan_rows(self, seen: Observation, due: Flags, deviation: str | None = None) -> None:
        if not len(self._batch_of):
            self._batch_of = np.full(seen.rows, ALONE)
        together, watched = due.copy(), seen.watched_row
        together[seen.rows_with_events] = False
        parts = _split(np.flatnonzero(together))
        batches = self._planned(seen, parts)
        self._batch_of = np.where(due, ALONE, self._batch_of)
        self.plans = {row: plan for row, plan in self.plans.items() if not due[row]}
        for rows, batch in zip(parts, batches, strict=True):
            key = max(self._batches, default=0) + 1
            self._batches[key], self._batch_of[rows[batch.solved]] = BatchPlan(rows, batch.plan, batch.bases), key
            self.methods["relaxation"] += int((batch.solved & ~batch.searched).sum())
            self.methods["search"] += int((batch.solved & batch.searched).sum())
            if watched is not None and self._batch_of[watched] == key:
                self._explainers[watched] = PlanExplainer(
                    seen.kept(), watched, self.settings, WarmStart(Bases()), deviation
                )
                self.plans[watched] = batch.plan_of(watched)
        self._batches = {key: self._batches[key] for key in np.unique(self._batch_of).tolist() if key != ALONE}
        super().plan_rows(seen, due & (self._batch_of == ALONE), deviation)

    def _planned(self, seen: Observation, parts: list[Ints]) -> list["HomeBatch"]:
        from .batch import HomeBatch  # numba is loaded only where it is used

        earlier = self._in_batches(seen)

        def planned(rows: Ints) -> HomeBatch:
            inherited = []
            for batch, following in earlier:
                if following.rows[0] <= rows[-1] and following.rows[-1] >= rows[0]:
                    _, there, here = np.intersect1d(following.rows, rows, assume_unique=True, return_indices=True)
                    inherited += [(batch.bases, following.places[there], here)] * bool(len(here))
            return HomeBatch(seen, rows, self.settings, inherited)

        if min(len(parts), cores()) < 2:
            return list(map(planned, parts))
        with ThreadPoolExecutor(cores()) as pool:
            return list(pool.map(planned, parts))


@cache
def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _split(rows: Ints) -> list[Ints]:
    """As few batches as give every core the same work. How homes are split changes no home's plan."""
    for_memory = ceil(len(rows) / MOST_IN_A_BATCH)
    count = min(ceil(for_memory / cores()) * cores(), max(len(rows) // LEAST_IN_A_BATCH, for_memory))
    return np.array_split(rows, count) if count else []
