"""What would go unserved if devices were lost at each of many times, from the state that the normal run has then.

Outages that overlap in time are the rows of one simulation, which runs beside the normal one on the same clock. When
an outage has lasted its length, its row takes the normal run's state and begins the next. A year of them therefore
costs about as much as one more run. Homes are rows already, and a planner has one plan for each row, so with either
of those each outage is a fork.
"""

from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ..controllers.crew import SiteCrew
from ..controllers.rules.das import PowerManagement
from ..controllers.rules.follow import FollowLoad
from ..environment.arrays import Floats, Shared
from ..environment.bus import Mail
from ..environment.events import Agenda
from ..environment.messages import Event, SetPoint
from ..environment.recorder import Log, Recorder
from ..environment.roles import Role
from ..environment.series import Feed, Values
from ..environment.site import Site
from ..environment.timeline import Interval
from ..environment.world import Crew, RunState, World
from ..scenarios.blueprint import Blueprint
from ..scenarios.events import parse_events
from .breakdowns import loss_of

RULES = (FollowLoad, PowerManagement)  # they remember nothing, so a row can begin afresh at any step


class Drill(NamedTuple):
    """Each of `losses` names devices that fail together, for `length` steps from each step in `starts`."""

    losses: Sequence[Sequence[str]]
    starts: range
    length: int
    by_rules: bool
    critical: bool = False


def in_rows(blueprint: Blueprint, by_rules: bool) -> bool:
    return by_rules and len(blueprint.sites) == 1


def replaced_note(blueprint: Blueprint, by_rules: bool) -> list[str]:
    appointments = [each for draft in blueprint.drafts.values() for each in draft.appointments]
    if by_rules and (names := sorted({a.name for a in appointments if not isinstance(a.controller, RULES)})):
        return [f"In an outage the default rules stand in for {', '.join(names)}; `during: controllers` keeps them."]
    return []


def shortfalls_kwh(blueprint: Blueprint, drill: Drill) -> tuple[Floats, Floats]:
    """The unserved energy by loss, start and step of the outage, with NaN past the run's end; and the normal run's."""
    normal = _world(blueprint, blueprint.sites, blueprint.start())
    _count_shortfalls(normal, drill.critical)
    found = np.full((len(drill.losses), len(drill.starts), drill.length), np.nan)
    (_run_rows if in_rows(blueprint, drill.by_rules) else _run_forks)(blueprint, normal, drill, found)
    return found, _counted_kwh(normal)


class _Shortfalls(Recorder):
    """Books only what the loads went without, as a step and an amount for each row."""

    def __init__(self, site: Site, critical: bool) -> None:
        super().__init__(site, ())
        self.line = "critical_unserved_kwh." if critical else "unserved_kwh."
        self.booked: list[tuple[list[int], Floats]] = []

    def flush(self) -> None:
        entries, self._entries = self._entries, []
        if entries:
            hours = np.array([entry.interval.hours for entry in entries])[:, None]
            lost_kwh = hours * self.site.zero
            for name, device in self.site.devices.items():
                if device.role is Role.LOAD:
                    lines = device.account(Log(name, entries, hours))
                    lost_kwh = lost_kwh + sum(kwh for line, kwh in lines.items() if line.startswith(self.line))
            by_row = lost_kwh.sum(axis=1, keepdims=True) if self.site.name else lost_kwh
            self.booked.append(([entry.interval.step for entry in entries], by_row))


def _count_shortfalls(world: World, critical: bool) -> None:
    world.state.recorders = {name: _Shortfalls(site, critical) for name, site in world.sites.items()}


def _counted_kwh(world: World) -> Floats:
    """By step, and by row of the top-level site."""
    lost_kwh = np.zeros((world.timeline.steps, world.sites[""].rows))
    for recorder in world.state.recorders.values():
        recorder.flush()
        for steps, amounts_kwh in cast(_Shortfalls, recorder).booked:
            np.add.at(lost_kwh, steps, amounts_kwh)
    return lost_kwh


@dataclass
class _Triage:
    """Switches off all but the critical part of each load, and then lets the controllers decide."""

    site: Site
    crew: Crew

    def decide(self, mail: Mail, interval: Interval, known: tuple[Event, ...]) -> None:
        for name, device in self.site.devices.items():
            if device.role is Role.LOAD and device.kind != "feeder":
                mail.set_points[name] = SetPoint(np.minimum(mail.offers[name].shed_kw[0], 0), "only critical load")
        self.crew.decide(mail, interval, known)

    def learn(self, mail: Mail, interval: Interval) -> None:
        self.crew.learn(mail, interval)

    def warnings(self) -> list[str]:
        return self.crew.warnings()


def _prepare(world: World, drill: Drill) -> None:
    crews = world.state.crews
    for name, crew in crews.items():
        if drill.by_rules and isinstance(crew, SiteCrew):
            crew.posts = [post for post in crew.posts if isinstance(post.controller, RULES)]
        crews[name] = _Triage(world.sites[name], crew) if drill.critical else crew
    _count_shortfalls(world, drill.critical)


def _world(blueprint: Blueprint, sites: Sequence[Site], state: RunState) -> World:
    return World(blueprint.timeline, sites, state, blueprint.keys.seed)


def _agenda(blueprint: Blueprint, devices: Sequence[str], first: int, last: int) -> Agenda:
    """The scenario's own events, and the loss of some devices between two steps."""
    timeline = blueprint.timeline
    start_s, end_s = timeline.edges_s[[first, last]].tolist()
    entries = [loss_of(blueprint, name, start_s, end_s - start_s) for name in devices]
    return Agenda([*blueprint.events, *(event for _, event in parse_events(entries, timeline, blueprint.places))])


def _run_forks(blueprint: Blueprint, normal: World, drill: Drill, found: Floats) -> None:
    for number, first in enumerate(drill.starts):
        while normal.steps < first:
            normal.step()
        last = min(first + drill.length, normal.timeline.steps)
        for loss, devices in enumerate(drill.losses):
            state = deepcopy(normal.state)
            state.agenda, state.news_due_s = _agenda(blueprint, devices, first, last), None
            _prepare(fork := _world(blueprint, blueprint.sites, state), drill)
            while fork.steps < last:
                fork.step()
            found[loss, number, : last - first] = _counted_kwh(fork)[first:last, 0]
    normal.step()


def _run_rows(blueprint: Blueprint, normal: World, drill: Drill, found: Floats) -> None:
    timeline, starts = normal.timeline, drill.starts
    rows = min(-(-drill.length // starts.step), len(starts))
    site, worlds = _widened_site(normal.sites[""], rows), []
    for devices in drill.losses:
        agenda = _agenda(blueprint, devices, 0, timeline.steps)
        state = RunState(agenda, normal.state.interval, {"": site.initial_states()}, {"": blueprint.crew(site)}, {})
        worlds.append(_world(blueprint, [site], state))
        _prepare(worlds[-1], drill)
    for step in range(min(starts[-1] + drill.length, timeline.steps)):
        for world in worlds:
            if step in starts:
                fresh, states = np.arange(rows) == starts.index(step) % rows, world.state.states[""]
                world.state.states[""] = {
                    name: {key: np.where(fresh, values, states[name][key]) for key, values in state.items()}
                    for name, state in normal.state.states[""].items()
                }
            world.step()
        normal.step()
    for loss, world in enumerate(worlds):
        lost_kwh = _counted_kwh(world)
        for number, first in enumerate(starts):
            own_kwh = lost_kwh[first : first + drill.length, number % rows]
            found[loss, number, : len(own_kwh)] = own_kwh


class _WideFeed(Feed):
    """The same inputs in every row."""

    def __init__(self, feed: Feed, rows: int) -> None:
        self.feed, self.rows, self.series = feed, rows, feed.series

    def read(self, interval: Interval, state: Values) -> dict[str, Floats]:
        inputs = self.feed.read(interval, {key: values[..., :1] for key, values in state.items()})
        return {key: values.repeat(self.rows, axis=-1) for key, values in inputs.items()}


def _widened(value: Any, rows: int) -> Any:
    """A device of one row as a table of equal rows."""
    if isinstance(value, np.ndarray):
        return value.repeat(rows) if value.shape == (1,) else value
    if not isinstance(value, Shared):
        return value
    twin = copy(value)
    vars(twin).update({key: _widened(part, rows) for key, part in vars(value).items()})
    return twin


def _widened_site(site: Site, rows: int) -> Site:
    feeds: Mapping[str, Feed] = {name: _WideFeed(feed, rows) for name, feed in site.feeds.items()}
    return Site("", rows, [_widened(device, rows) for device in site.devices.values()], feeds)
