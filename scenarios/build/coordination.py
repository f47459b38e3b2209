"""Introducing a top-level planner to its households, and the homes that plan to their aggregator."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from ...agents.devices.connection import Connection
from ...controllers.community.aggregator import Aggregator
from ...controllers.community.household import sole_milp
from ...controllers.community.planner import CommunityMilp, Members
from ...controllers.community.terms import AggregatorTerms, Allocation
from ...controllers.milp.controller import Milp
from ...environment.errors import refuse
from ...environment.timeline import HOUR_S
from ..schema.base import Faults
from ..schema.controllers import AggregatorKeys
from .controllers import ControllerSpec
from .sites import SiteDraft

LONGEST_PAUSE_S = 3 * HOUR_S  # between negotiations, by default


def attach_planners(drafts: Mapping[str, SiteDraft], faults: Faults) -> None:
    top, groups = drafts[""], [drafts[name] for name in sorted(drafts) if name]
    aggregators = [each for draft in drafts.values() for each in draft.controllers if each.keys.kind == "aggregator"]
    for each in aggregators:
        with faults.under(each.place):
            if not any(each is own for own in top.controllers):
                raise refuse(
                    "kind", "an aggregator steers homes from outside", "List it under the top-level controllers"
                )
            if each is not aggregators[0]:
                raise refuse("kind", "the homes cannot follow two aggregators", "Keep one")
            if not groups and not faults.found:
                raise refuse("kind", "there are no households for it to steer", "Add some, or use milp")
            _attach_aggregator(each, top, groups)
    members = [Members(group.name, group.resolver.rows, group.links, flexible=False) for group in groups]
    for each in top.controllers if groups else ():
        if type(each.controller) is Milp:
            each.controller = CommunityMilp(each.controller.settings, members)


def _attach_aggregator(spec: ControllerSpec, top: SiteDraft, groups: list[SiteDraft]) -> None:
    aggregator, keys = spec.controller, spec.keys
    assert isinstance(aggregator, Aggregator)
    assert isinstance(keys, AggregatorKeys)
    controllers = {group.name: [each.controller for each in group.controllers] for group in groups}
    planners = {name: milp for name, own in controllers.items() if (milp := sole_milp(own))}
    settings, share_kw = aggregator.settings, _share_kw(top, sum(group.resolver.rows for group in groups))
    for group in groups:
        if (milp := planners.get(group.name)) is None:
            top.resolver.sources.warnings.append(
                f"{spec.name} cannot steer {group.name}, and plans around what those homes expect to draw. "
                "To let it steer them, give the group one controller, of the kind milp."
            )
            continue
        if (milp.settings.cost_weight, milp.settings.co2_weight) != (settings.cost_weight, settings.co2_weight):
            cause = f"the milp of {group.name} has another objective, so it would mistake the prices"
            raise refuse("objective", cause, "Give both the same objective")
        terms = AggregatorTerms(Allocation.of_shares(group.resolver.rows, share_kw))
        milp.settings = replace(milp.settings, together=True, terms=terms)
    if keys.horizon is None and planners and all(milp.settings.guesses_tail for milp in planners.values()):
        horizon_s = max(settings.replan_every_s, *(milp.settings.horizon_s for milp in planners.values()))
        settings = replace(settings, horizon_s=horizon_s, guesses_tail=True)
    if keys.replan_every is None:
        every_s = min(max(settings.horizon_s // 8, settings.replan_every_s), LONGEST_PAUSE_S)
        settings = replace(settings, replan_every_s=every_s)
    members = [Members(group.name, group.resolver.rows, group.links, group.name in planners) for group in groups]
    spec.controller = Aggregator(settings, replace(aggregator.own, share_kw=share_kw), members)


def _share_kw(top: SiteDraft, homes: int) -> tuple[float, float]:
    """Each home's part of the grid's lowest limits. Only a rating limits what it feeds in, as the plant curtails."""
    grids = [device for device in top.devices if isinstance(device, Connection)]
    if not grids:
        return -inf, inf
    ratings_kw = [grid.rating_kw.item() for grid in grids]
    limits_kw = [top.feeds[grid.name].series["import_limit_kw"].summed().min() for grid in grids]
    return -sum(ratings_kw) / homes, float(sum(map(min, ratings_kw, limits_kw))) / homes
