"""Each site's own part of the central program, as its devices describe themselves for the whole run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...agents.devices.demand import Feeder
from ...agents.devices.linear import Program, Variable
from ...controllers.forecasts.forecast import Forecast, Horizon
from ...controllers.milp.planner import add_devices, join_nodes
from ...controllers.milp.trades import bound_trades
from ...controllers.observation import Observation
from ...environment.arrays import Flags, Floats
from ...environment.roles import FEEDER, Role
from ...environment.site import Link, Site
from ...scenarios.build.blueprint import Blueprint


class WholeRun(Horizon):
    """A home here need not guess what an islanded community can spare, as the same plan decides that."""

    def __init__(self, seen: Observation, row: Any) -> None:
        timeline = seen.timeline
        whole_s = timeline.steps * timeline.step_s
        super().__init__(timeline, seen._site, seen._forecast, seen.offers, seen.interval, seen.events, whole_s, row)

    @property
    def islanded(self) -> Flags:
        return np.zeros(len(self.hours), bool)


@dataclass
class SiteProgram:
    """The program of the top-level site, of one home, or of many homes of a group at once."""

    site: Site
    seen: Observation
    program: Program

    @property
    def shape(self) -> tuple[int, int]:
        """Rows by intervals."""
        return np.size(self.program.window.row), len(self.program.window.hours)

    def table(self, numbers: Sequence[Any]) -> Floats:
        """Some of its numbers, each spread over the rows and intervals."""
        return np.array([np.broadcast_to(each, self.shape) for each in numbers], np.float64)


def describe_sites(blueprint: Blueprint, losses_kw: Floats | None = None) -> list[SiteProgram]:
    """The homes, and last the top-level site. `losses_kw` is what the feeder is taken to lose in each step."""
    homes = []
    for group in blueprint.sites[:-1]:
        seen = _first_sight(blueprint, group)
        homes += [_describe_homes(blueprint, group, seen, rows) for rows in _described_together(group, seen)]
    return [*homes, _describe_top(blueprint, homes, losses_kw)]


def count_variables(blueprint: Blueprint) -> int:
    """About how many variables the program has, judged by one home of each group."""
    groups = blueprint.sites[:-1]
    samples = [_describe_homes(blueprint, group, _first_sight(blueprint, group), 0) for group in groups]
    sites = (*samples, _describe_top(blueprint, samples))
    return sum(each.site.rows * each.shape[1] * len(each.program.variables) for each in sites)


def _first_sight(blueprint: Blueprint, site: Site) -> Observation:
    """The site as the run begins, with every series and event known."""
    timeline, forecast = blueprint.timeline, Forecast(blueprint.futures[site.name], {})
    interval = timeline.interval(timeline.start_s, timeline.edges_s.item(1), 0)
    offers = site.offers(site.initial_states(), interval, {})
    devices: Any = site.devices
    return Observation(timeline, interval, devices, offers, (), {}, tuple(blueprint.events), None, site, forecast)


def _described_together(group: Site, seen: Observation) -> list[Any]:
    """Each entry is the number of a home that must be described alone, or an array of all the others."""
    alone = sorted(set(seen.rows_with_events))
    if not all(device.suits_batches for device in seen.devices.values()):
        alone = list(range(group.rows))
    others = np.setdiff1d(np.arange(group.rows), alone)
    return [*alone, others] if len(others) else alone


def _describe_homes(blueprint: Blueprint, group: Site, seen: Observation, rows: Any) -> SiteProgram:
    # Bills stay inside the system, so money counts for nothing while the meters describe themselves.
    program = Program(WholeRun(seen, rows), 0.0, 0.0, blueprint.keys.unserved_cost_per_kwh)
    meters = [link.meter for link in group.links]
    for name in meters:
        seen.devices[name].formulate(program, seen.offers[name])
    program.cost_weight = 1.0
    devices = {name: device for name, device in seen.devices.items() if name not in meters}
    add_devices(program, devices, seen.offers, seen.network)
    bound_trades(program)
    join_nodes(program)
    return SiteProgram(group, seen, program)


def _describe_top(blueprint: Blueprint, homes: Sequence[SiteProgram], losses_kw: Floats | None = None) -> SiteProgram:
    top = blueprint.sites[-1]
    seen = _first_sight(blueprint, top)
    program = Program(window := WholeRun(seen, 0), 1.0, 0.0, blueprint.keys.unserved_cost_per_kwh)
    plant = {name: device for name, device in seen.devices.items() if not isinstance(device, Feeder)}
    add_devices(program, plant, seen.offers, seen.network)
    for group in blueprint.sites[:-1]:
        for link in group.links:
            _add_feeder(program, link, [each for each in homes if each.site is group])
    if losses_kw is not None:
        _add_losses(program, losses_kw[window.steps])
    bound_trades(program)
    join_nodes(program)
    return SiteProgram(top, seen, program)


def _add_feeder(program: Program, link: Link, homes: Sequence[SiteProgram]) -> None:
    """A flow for each way that the homes' meters have. The central program ties them to the sum of those."""
    most_kw: dict[Any, Any] = {}
    for each in homes:
        for variable, sign, _ in each.program.flows[link.carrier][link.meter]:
            (upper_kw,) = each.table([each.program.variables[variable].upper])
            most_kw[sign] = most_kw.get(sign, 0.0) + upper_kw.sum(axis=0) / (1 - link.loss)
    for sign, upper_kw in most_kw.items():
        flow = Variable(link.feeder, np.where(program.window.in_service(link.feeder), upper_kw, 0.0))
        program.flow(link.feeder, link.carrier, program.add(flow), -sign)


def _add_losses(program: Program, losses_kw: Floats) -> None:
    """They are a load like any other, which an island may be unable to serve."""
    program.fixed_kw["electricity"][FEEDER] = -losses_kw
    shed = program.add(Variable(f"{FEEDER}.unserved", losses_kw))
    program.flow(FEEDER, "electricity", shed, 1.0)
    program.sheds.append((shed, 0))


def stored_kwh(sites: Sequence[Site], states: Mapping[str, Mapping[str, Mapping[str, Floats]]]) -> dict[str, float]:
    """What each store holds, summed over its group. For cars it is minus what those that are plugged in still lack."""
    found = {}
    for site in sites:
        for name, state in states[site.name].items():
            if site.devices[name].role is Role.STORE:
                found[site.path(name)] = float(state["energy_kwh"].sum())
            elif site.devices[name].kind == "ev":
                found[site.path(name)] = -float(state["need_kwh"] @ state["plugged"])
    return found
