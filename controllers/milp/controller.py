"""The `milp` controller: plan over a horizon, carry out the start of the plan, and plan again."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ...environment.arrays import NOTICEABLE_KW, Ints
from ...environment.messages import Event, Reason, SetPoint
from ...environment.timeline import Timeline
from ..base import Controller
from ..observation import Observation
from ..rules.follow import FollowLoad
from .expectations import out_of_reach
from .explain import PlanExplainer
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
        self._news: tuple[tuple[Event, bool], ...] = ()
        self._troubles: dict[str, list[str]] = {}

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        now_s, step = seen.interval.start_s, seen.interval.step
        news = tuple((event, event.start_s <= now_s) for event in seen.events)
        stale = step >= self._due_step or news != self._news
        if step >= self._due_step:
            self._due_step = step + max(1, self.settings.replan_every_s // seen.timeline.step_s)
        self._news = news
        places = []
        for row in range(seen.rows):
            plan = self.plans.get(row)
            deviation = None if stale or plan is None else _deviation(plan, seen, row)
            if stale or plan is None or deviation:
                plan = self.plans[row] = self._plan(seen, row, deviation)
            places.append((plan, 0 if plan is None else _index(plan, now_s)))
        fallback = FollowLoad("fel").decide(seen) if any(plan is None for plan, _ in places) else {}
        reasons = {carrier: Reason.by_row(_Reasons(places, carrier, seen.timeline)) for carrier in seen.network.nodes}
        points = {name: _set_point(name, places, seen, fallback.get(name), reasons) for name in seen.controls}
        return {name: point for name, point in points.items() if point is not None}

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
        return self._explainers[row].explain(plan, _index(plan, seen.interval.start_s), device)

    def why_not(self, seen: Observation, device: str, row: int, power_kw: float) -> list[str]:
        """What another flow would have cost, or what forbids it."""
        if (plan := self.plans[row]) is None:
            return ["It found no plan at all for this time."]
        return self._explainers[row].why_not(plan, _index(plan, seen.interval.start_s), device, power_kw)

    def _note(self, trouble: str, seen: Observation) -> None:
        self._troubles.setdefault(trouble, []).append(seen.timeline.label(seen.interval.start_s))

    def warnings(self) -> list[str]:
        return [f"{text}, in {len(times)} window(s) from {times[0]}" for text, times in self._troubles.items()]


def _index(plan: Plan, now_s: int) -> int:
    return int(plan.edges_s.searchsorted(now_s, side="right")) - 1


def _deviation(plan: Plan, seen: Observation, row: int) -> str | None:
    """In words, how the plant or an earlier controller has left the plan."""
    index = _index(plan, seen.interval.start_s)
    for name, point in seen.given.items():
        spoken = not np.isnan(np.ravel(point.power_kw)[row])
        if spoken and abs(seen.expected_kw(name).item(row) - plan.flows_kw[name].item(index)) > NOTICEABLE_KW:
            return f"{name} had been given another set-point"
    if plan.expectations is None:
        return None
    return plan.expectations.deviation(seen, row, index) or out_of_reach(plan.flows_kw, seen, row, index)


class _Reasons(Sequence[str]):
    """Each row's reason, put into words only when it is read."""

    def __init__(self, places: list[tuple[Plan | None, int]], carrier: str, timeline: Timeline) -> None:
        self.places, self.carrier, self.timeline = places, carrier, timeline
        self._worded: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, row: int) -> str:  # type: ignore[override]
        plan, index = self.places[row]
        if plan is None:
            return "no plan was found, so the fel rule stands in"
        if row not in self._worded:  # every device on the carrier gives the same reason
            time, price = self.timeline.label(plan.edges_s.item(0)), plan.price_words(self.carrier, index)
            self._worded[row] = f"plan of {time}, in which {self.carrier} is worth {price}"
        return self._worded[row]


def _set_point(
    name: str,
    places: list[tuple[Plan | None, int]],
    seen: Observation,
    fallback: SetPoint | None,
    reasons: Mapping[str, Reason],
) -> SetPoint | None:
    """A demand or source gets a set-point only to be shed or curtailed: otherwise it follows what really happens."""
    carrier = seen.devices[name].carrier
    power_kw = np.array(seen.offers[name].default_kw if fallback is None else fallback.power_kw)
    on, hold, spoken = None, None, fallback is not None
    for row, (plan, index) in enumerate(places):
        if plan is None or (name in plan.moved and abs(plan.moved[name].item(index)) <= 1e-9):
            continue
        flow_kw, spoken = plan.flows_kw[name].item(index), True
        if name in plan.unserved_kw and plan.unserved_kw[name].item(index) <= NOTICEABLE_KW:
            flow_kw = min(flow_kw, seen.offers[name].default_kw.item(row))  # it may be colder than was forecast
        power_kw[row] = flow_kw if abs(flow_kw) > 1e-9 else 0.0
        if name in plan.on:
            on = np.zeros(len(places), bool) if on is None else on
            on[row] = plan.on[name].item(index) > 0.5
            power_kw[row] *= on[row]
        if plan.spilled_kw[carrier].item(index) > NOTICEABLE_KW:
            hold = np.zeros(len(places), bool) if hold is None else hold
            hold[row] = True
    if not spoken:
        return None
    return SetPoint(power_kw, reasons[carrier], on, False if hold is None else hold)
