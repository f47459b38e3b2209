"""Finding the central optimum, and having the plant carry it out, so that its figures are those of a real run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analysis.result import Result
from ...controllers.base import Controller
from ...controllers.milp.following import Following, set_point
from ...controllers.milp.highs import NoSolution
from ...controllers.milp.planner import Plan, WarmStart, fill_flows
from ...controllers.milp.relaxation import Bases
from ...controllers.milp.solver import Solution
from ...controllers.observation import Observation
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.messages import Reason, SetPoint
from ...scenarios.replacement import controllers_key
from ...scenarios.scenario import Scenario
from ...simulation.simulation import run
from .program import solve_centrally
from .sites import SiteProgram, count_variables, describe_sites

MAX_VARIABLES = 1_000_000
MOST_PLANS, AGREEING_SHARE = 5, 1e-3  # for a feeder's losses
_REASON = Reason(["the central optimum"])


class CentralOptimum(NamedTuple):
    """The run, and its plan's own figures. `gap` is how far their cost may be from the least, if it took branching.

    Where too many choices were open to branch on, there is no run, and the planned cost is a lower bound.
    """

    result: Result | None
    planned: dict[str, float]
    gap: float | None


class CentralPlan(Controller):
    """Sends one site its part of the plan. Each of `plans` comes with the row or rows that it is for."""

    vectorised = True

    def __init__(self, plans: Sequence[tuple[Plan, Any]]) -> None:
        self.plans = plans

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        followings = [
            Following.at(plan, seen.interval.start_s, rows, None if isinstance(rows, int) else np.arange(len(rows)))
            for plan, rows in self.plans
        ]
        points = {name: set_point(name, followings, seen, None, _REASON) for name in seen.controls}
        return {name: point for name, point in points.items() if point is not None}


def unsteered(scenario: Scenario) -> Scenario:
    """The plant alone, with every event announced: no controllers, set-points by hand, or links for messages."""
    blueprint = scenario.blueprint
    events = [each | {"announced": True} for each in blueprint.written["events"] if each["kind"] != "link_outage"]
    controllers: dict[str, Any] = {controllers_key(site.name): [] for site in blueprint.sites}
    return scenario.with_changes(controllers | {"events": events, "links": [], "overrides": []})


def check_plannable(scenario: Scenario) -> None:
    """Refuse a scenario that one program cannot cover, before memory is taken for it."""
    blueprint = scenario.blueprint
    if blueprint.keys.changes:
        raise refuse("", "one plan cannot cover a scenario that changes as it runs", "Leave out its `changes`")
    if (count := count_variables(blueprint)) > MAX_VARIABLES:
        homes = sum(site.rows for site in blueprint.sites[:-1])
        cause = (
            f"one program for {homes:,} homes and {blueprint.timeline.steps:,} steps would have about "
            f"{count:,} variables, and the limit is {MAX_VARIABLES:,}"
        )
        raise refuse("", cause, "Use fewer homes, a shorter run or a longer step")


def central_optimum(
    scenario: Scenario, ends_kwh: Mapping[str, float] | None = None, mip_gap: float = 1e-3, max_nodes: int = 2000
) -> CentralOptimum:
    """The run with the least `operating_cost`. `ends_kwh` is what `stored_kwh` must at least give at its end."""
    plant = unsteered(scenario)
    check_plannable(plant)
    # A feeder's losses are not linear, so each further plan takes those of the run before it as given.
    given_kw = None
    for _ in range(MOST_PLANS):
        optimum = _carried_out(plant, describe_sites(plant.blueprint, given_kw), ends_kwh, mip_gap, max_nodes)
        if optimum.result is None or optimum.result.feeder.empty:
            break
        losses_kw = optimum.result.feeder["loss_kw"].to_numpy()
        if given_kw is not None and np.abs(losses_kw - given_kw).sum() <= AGREEING_SHARE * losses_kw.sum():
            break
        given_kw = losses_kw
    return optimum


def _carried_out(
    plant: Scenario, sites: Sequence[SiteProgram], ends_kwh: Mapping[str, float] | None, mip_gap: float, max_nodes: int
) -> CentralOptimum:
    try:
        answer = solve_centrally(sites, ends_kwh, mip_gap, max_nodes)
    except NoSolution as error:
        raise refuse("", f"the solver found no central plan ({error})", "Use fewer homes or a shorter run") from None
    if answer.open:
        return CentralOptimum(None, answer.figures, None)
    plans: dict[str, list[tuple[Plan, Any]]] = {}
    for each, values in zip(sites, answer.values, strict=True):
        plans.setdefault(each.site.name, []).append((_plan_of(each, values), each.program.window.row))
    steered = {controllers_key(name): [CentralPlan(own)] for name, own in plans.items()}
    return CentralOptimum(run(plant.with_changes(steered)), answer.figures, answer.gap)


def _plan_of(site: SiteProgram, values: Floats) -> Plan:
    window = site.program.window
    values = values[:, 0] if isinstance(window.row, int) else values
    plan = Plan(window.edges_s, Solution(values, np.zeros(0), 0.0, Bases(), ""), 0.0, WarmStart(Bases()))
    fill_flows(plan, site.program, site.seen.devices)
    return plan
