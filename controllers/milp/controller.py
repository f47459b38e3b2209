"""The `milp` controller: plan over a horizon, carry out the start of the plan, and plan again."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ...environment.arrays import Flags, Ints, some
from ...environment.messages import Event, Reason, SetPoint
from ..base import Controller
from ..observation import Observation
from ..rules.follow import FollowLoad
from .explain import PlanExplainer
from .following import Following, PlanReasons, first_deviation, set_point
from .highs import NoSolution
from .planner import MilpSettings, Plan, WarmStart, make_plan
from .relaxation import Bases


class Milp(Controller):
    """Each row has its own plan. Each window starts from the plant's measured state."""

    vectorised = True

    def __init__(self, settings: MilpSettings) -> None:
        self.settings = settings
        self.plans: dict[int, Plan | None] = {}
        self.methods: Counter[str] = Counter()  # how many windows were solved in each way
        self._starts: dict[int, WarmStart] = {}
        self._explainers: dict[int, PlanExplainer] = {}
        self._due_step = 0
        self._outdated: Flags | None = None
        self._news: tuple[tuple[Event, bool], ...] = ()
        self._troubles: dict[str, list[str]] = {}

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        self.plan_ahead(seen)
        return self._set_points(seen, self.followings(seen))

    def plan_ahead(self, seen: Observation) -> None:
        """Plan the rows that need it now. A home that is asked for its draw does so before it decides."""
        if self._is_due(seen):
            self._outdated = None
            self.plan_rows(seen, np.ones(seen.rows, bool))
            return
        due, watched = self._off_plan(seen), seen.watched_row
        if self._outdated is not None:
            due, self._outdated = due | self._outdated, None
        if some(due):
            self.plan_rows(seen, due, None if watched is None else self._deviation(seen, watched))

    def plan_rows(self, seen: Observation, due: Flags, deviation: str | None = None) -> None:
        """`deviation` is the watched row's."""
        for row in due.nonzero()[0].tolist():
            self.plans[row] = self._plan(seen, row, deviation if row == seen.watched_row else None)

    def mark_outdated(self, count: int, rows: Ints, outdated: Flags | bool) -> None:
        """Say whether some of its `count` rows must plan again before they next act."""
        self._outdated = np.zeros(count, bool) if self._outdated is None else self._outdated
        self._outdated[rows] = outdated

    def followings(self, seen: Observation) -> list[Following]:
        now_s = seen.interval.start_s
        return [Following.at(plan, now_s, row) for row in self._alone(seen) if (plan := self.plans.get(row))]

    def _alone(self, seen: Observation) -> Sequence[int]:
        """The rows that have plans of their own, or none."""
        return range(seen.rows)

    def _off_plan(self, seen: Observation) -> Flags:
        off_plan = np.zeros(seen.rows, bool)
        for row in self._alone(seen):
            off_plan[row] = self.plans.get(row) is None or self._deviation(seen, row) is not None
        return off_plan

    def _will_be_due(self, seen: Observation) -> bool:
        """Whether every row is to plan anew, as its time has come or there is news of an event."""
        return seen.interval.step >= self._due_step or _news(seen) != self._news

    def _is_due(self, seen: Observation) -> bool:
        """The same, for one who then plans."""
        due, step = self._will_be_due(seen), seen.interval.step
        if step >= self._due_step:
            self._due_step = step + max(1, self.settings.replan_every_s // seen.timeline.step_s)
        self._news = _news(seen)
        return due

    def _deviation(self, seen: Observation, row: int) -> str | None:
        plan = self.plans.get(row)
        return None if plan is None else first_deviation(Following.at(plan, seen.interval.start_s, row), seen)

    def _set_points(self, seen: Observation, followings: Sequence[Following]) -> dict[str, SetPoint]:
        unplanned = any(self.plans[row] is None for row in self._alone(seen))
        fallback, points = FollowLoad("fel").decide(seen) if unplanned else {}, {}
        reasons = {
            carrier: Reason.by_row(PlanReasons(followings, seen.rows, carrier, seen.timeline))
            for carrier in seen.network.nodes
        }
        for name in seen.controls:
            reason = reasons[seen.devices[name].carrier]
            if (point := set_point(name, followings, seen, fallback.get(name), reason)) is not None:
                points[name] = point
        return points

    def _plant_changed(self, rebuilt: Controller, rows: Ints) -> None:
        for row in rows.tolist():
            self.plans.pop(row, None)
            self._starts.pop(row, None)

    def _plan(self, seen: Observation, row: int, deviation: str | None) -> Plan | None:
        start = self._starts.get(row) or WarmStart(Bases())
        if seen.watched_row == row:
            self._explainers[row] = PlanExplainer(seen.kept(), row, self.settings, start, deviation)
        try:
            plan = make_plan(seen, row, self.settings, start)
        except NoSolution as error:
            self._note(f"found no plan ({error}), and followed the fel rule instead", seen)
            return None
        self._starts[row] = plan.warm_start
        self.methods[plan.solution.method] += 1
        if not plan.solution.proven:
            self._note("reached max_nodes before mip_gap, and used the best plan that it had", seen)
        return plan

    def explain(self, seen: Observation, device: str, row: int) -> list[str]:
        if (plan := self.plans[row]) is None:
            return []
        return self._explainers[row].explain(plan, Following.at(plan, seen.interval.start_s, row).interval, device)

    def why_not(self, seen: Observation, device: str, row: int, power_kw: float) -> list[str]:
        """What another flow would have cost, or what forbids it."""
        if (plan := self.plans[row]) is None:
            return ["It found no plan at all for this time."]
        return self._explainers[row].why_not(
            plan, Following.at(plan, seen.interval.start_s, row).interval, device, power_kw
        )

    def _note(self, trouble: str, seen: Observation) -> None:
        self._troubles.setdefault(trouble, []).append(seen.timeline.label(seen.interval.start_s))

    def warnings(self) -> list[str]:
        return [f"{text}, in {len(times)} window(s) from {times[0]}" for text, times in self._troubles.items()]


def _news(seen: Observation) -> tuple[tuple[Event, bool], ...]:
    """The known events, and whether each has begun."""
    return tuple((event, event.start_s <= seen.interval.start_s) for event in seen.events)
