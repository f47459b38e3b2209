"""What would go unserved if devices were lost at each of many times, from the state that the normal run has then.

Outages that overlap in time are the rows of one simulation, which runs beside the normal one on the same clock. When
an outage has lasted its length, its row takes the normal run's state and begins the next. A year of them therefore
costs about as much as one more run. Homes are rows already, and a planner has one plan for each row, so with either
of those each outage is a fork. Where plant can fail, an outage has a row or a fork for each history of failures.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, NamedTuple, cast

import numpy as np

from ...controllers.forecasts.forecast import Forecast
from ...controllers.rules.das import PowerManagement
from ...controllers.rules.follow import FollowLoad
from ...controllers.stack import ControllerStack, StackEntry
from ...environment.arrays import Flags, Floats, Shared
from ...environment.bus import Mail
from ...environment.events import Agenda
from ...environment.log import Log
from ...environment.messages import Offer, SetPoint
from ...environment.recorder import BATCH_VALUES, Recorder
from ...environment.roles import Role
from ...environment.series import Feed, Values
from ...environment.site import Site
from ...environment.timeline import Interval
from ...environment.world import RunState, World
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.events import parse_events
from ...scenarios.schema.controllers import ReserveKeys
from ...simulation.agent_model import AgentModel, in_force
from .breakdowns import loss_of
from .failures import Failures

RULES = (FollowLoad, PowerManagement)  # they remember nothing, so a row can begin afresh at any step


class Contingencies(NamedTuple):
    """The outages to try. Each of `losses` names devices that fail together, from each of the steps in `starts`."""

    losses: Sequence[Sequence[str]]
    starts: range
    steps: int  # how long each outage lasts
    by_rules: bool
    critical: bool = False
    failures: Failures = Failures()

    @property
    def overlapping(self) -> int:
        """The most outages that are under way at once."""
        return min(-(-self.steps // self.starts.step), len(self.starts))

    def in_rows(self, blueprint: Blueprint) -> bool:
        return self.by_rules and len(blueprint.sites) == 1 and not blueprint.has_agents


class Shortfall(NamedTuple):
    """What one outage leaves unserved. `loss` and `start` are indices into the lists of its `Contingencies`.

    `lost_kwh` has a line for each history of failures, and a column for each step that lies within the run.
    """

    loss: int
    start: int
    chances: Floats
    lost_kwh: Floats


def replaced_note(blueprint: Blueprint, by_rules: bool) -> list[str]:
    controllers = [each for draft in blueprint.drafts.values() for each in draft.controllers]
    names = sorted({each.name for each in controllers if not isinstance(each.controller, RULES)})
    if by_rules and names:
        return [f"In an outage the default rules stand in for {', '.join(names)}; `during: controllers` keeps them."]
    return []


def run_outages(blueprint: Blueprint, outages: Contingencies, take: Callable[[Shortfall], object]) -> Floats:
    """Call `take` with each outage as it ends, and return the kWh that the normal run leaves unserved in each step."""
    normal = AgentModel(blueprint, blueprint.start())
    _record_unserved(normal, outages.critical)
    run = _run_rows if outages.in_rows(blueprint) else _run_forks
    for shortfall in run(blueprint, normal, outages):
        take(shortfall)
    return _take_unserved_kwh(normal, 0, normal.timeline.steps)[:, 0]


class _UnservedRecorder(Recorder):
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


def _record_unserved(world: World, critical: bool) -> None:
    world.state.recorders = {name: _UnservedRecorder(site, critical) for name, site in world.sites.items()}


def _take_unserved_kwh(world: World, first: int, last: int) -> Floats:
    """Empty the recorders into a table with a line for each step from `first` and a column for each top-level row."""
    lost_kwh = np.zeros((last - first, world.sites[""].rows))
    for recorder in world.state.recorders.values():
        recorder.flush()
        booked = cast(_UnservedRecorder, recorder).booked
        for steps, amounts_kwh in booked:
            for step, amount_kwh in zip(steps, amounts_kwh, strict=True):
                lost_kwh[step - first] += amount_kwh
        booked.clear()
    return lost_kwh


class _CriticalLoadOnly(AgentModel):
    """Switches off all but the critical part of each load, and then lets the controllers decide."""

    def _decide_site(self, site: Site, mail: Mail) -> None:
        for name, device in site.devices.items():
            if device.role is Role.LOAD and device.kind != "feeder":
                mail.set_points[name] = SetPoint(np.minimum(mail.offers[name].shed_kw[0], 0), "only critical load")
        super()._decide_site(site, mail)


def _fallback_rules(blueprint: Blueprint, site: Site) -> Iterator[StackEntry]:
    """`fel` runs a removed controller's plant by default, and needs an entry only to keep that one's reserve."""
    for each in blueprint.drafts[site.name].controllers:
        if isinstance(each.keys, ReserveKeys) and each.keys.reserve_kwh and not isinstance(each.controller, RULES):
            plant = tuple(name for name in each.devices if site.devices[name].role in (Role.STORE, Role.CONVERTER))
            forecast = Forecast(blueprint.futures[site.name], {})
            yield StackEntry(each.name, FollowLoad("fel", each.keys.reserve_kwh), plant, forecast)


def _outage_world(blueprint: Blueprint, state: RunState, outages: Contingencies, sites: Any = None) -> World:
    """Users' agents go on acting in an outage, even where the rules stand in for the controllers."""
    now = in_force(blueprint, state)
    for site in sites or now.sites if outages.by_rules else ():
        stack = cast(ControllerStack, state.stacks[site.name])
        stack.entries = [entry for entry in stack.entries if isinstance(entry.controller, RULES)]
        stack.entries += _fallback_rules(now, site)
    world = (_CriticalLoadOnly if outages.critical else AgentModel)(blueprint, state, sites)
    _record_unserved(world, outages.critical)
    return world


def _agenda(blueprint: Blueprint, firsts: Mapping[str, int], last: int, own: Agenda) -> Agenda:
    """The run's own events, and the loss of some devices, each from its first step."""
    timeline, entries = blueprint.timeline, []
    for name, first in firsts.items():
        start_s, end_s = timeline.edges_s[[first, last]].tolist()
        entries.append(loss_of(blueprint, name, start_s, end_s - start_s))
    return Agenda([*own.listed, *(event for _, event in parse_events(entries, blueprint.wiring, blueprint.places))])


def _run_forks(blueprint: Blueprint, normal: World, outages: Contingencies) -> Iterator[Shortfall]:
    for number, first in enumerate(outages.starts):
        while normal.steps < first:
            normal.step()
        last = min(first + outages.steps, normal.timeline.steps)
        failure_steps, chances = outages.failures.histories(first)
        # Histories that differ only after the run's end need one fork.
        distinct, index = np.unique(np.minimum(first + failure_steps, last), axis=0, return_inverse=True)
        for loss, devices in enumerate(outages.losses):
            lost_kwh = []
            for steps in distinct.tolist():
                failed = {name: step for name, step in zip(outages.failures.devices, steps, strict=True) if step < last}
                state = deepcopy(normal.state)
                state.agenda = _agenda(blueprint, dict.fromkeys(devices, first) | failed, last, state.agenda)
                state.next_event_s = None
                fork = _outage_world(blueprint, state, outages)
                while fork.steps < last:
                    fork.step()
                lost_kwh.append(_take_unserved_kwh(fork, first, last)[:, 0])
            yield Shortfall(loss, number, chances, np.array(lost_kwh)[index.ravel()])
    normal.step()


def _run_rows(blueprint: Blueprint, normal: World, outages: Contingencies) -> Iterator[Shortfall]:
    starts, tried = outages.starts, outages.failures.tried
    site = _RepeatedSite(normal.sites[""], outages.overlapping * tried, outages.failures.devices)
    worlds = []
    for devices in outages.losses:
        agenda = _agenda(blueprint, dict.fromkeys(devices, 0), normal.timeline.steps, normal.state.agenda)
        state = RunState(agenda, normal.state.interval, {"": site.initial_states()}, {"": blueprint.stack(site)}, {})
        worlds.append(_outage_world(blueprint, state, outages, [site]))

    def rows_of(number: int) -> slice:
        first_row = number % outages.overlapping * tried
        return slice(first_row, first_row + tried)

    end = min(starts[-1] + outages.steps, normal.timeline.steps)
    batch = max(outages.steps, BATCH_VALUES // site.rows)
    under_way: dict[int, Floats] = {}  # for each outage that has begun, the chances of its histories
    lost_kwh = np.zeros((len(worlds), 0, site.rows))
    for batch_first in range(0, end, batch):
        batch_last = min(batch_first + batch, end)
        for step in range(batch_first, batch_last):
            if step in starts:
                number = starts.index(step)
                failure_steps, under_way[number] = outages.failures.histories(step)
                site.failure_steps[rows_of(number)] = step + failure_steps
                for world in worlds:
                    _restart_rows(world, rows_of(number), normal)
            for world in (*worlds, normal):
                world.step()
        counted_kwh = np.array([_take_unserved_kwh(world, batch_first, batch_last) for world in worlds])
        lost_kwh = np.concatenate([lost_kwh[:, -outages.steps :], counted_kwh], axis=1)
        ended = [number for number in under_way if min(starts[number] + outages.steps, end) <= batch_last]
        for number in ended:
            chances = under_way.pop(number)
            place = starts[number] - batch_last + lost_kwh.shape[1]
            for loss, own_kwh in enumerate(lost_kwh[:, place : place + outages.steps, rows_of(number)]):
                yield Shortfall(loss, number, chances, own_kwh.T)


def _restart_rows(world: World, rows: slice, normal: World) -> None:
    fresh, states = np.zeros(world.sites[""].rows, bool), world.state.states[""]
    fresh[rows] = True
    world.state.states[""] = {
        name: {key: np.where(fresh, values, states[name][key]) for key, values in state.items()}
        for name, state in normal.state.states[""].items()
    }


class _RepeatedFeed(Feed):
    """The same inputs in every row."""

    def __init__(self, feed: Feed, rows: int) -> None:
        self.feed, self.rows, self.series = feed, rows, feed.series

    def read(self, interval: Interval, state: Values) -> dict[str, Floats]:
        inputs = self.feed.read(interval, {key: values[..., :1] for key, values in state.items()})
        return {key: values.repeat(self.rows, axis=-1) for key, values in inputs.items()}


def _repeated(value: Any, rows: int) -> Any:
    """A device of one row as a table of equal rows."""
    if isinstance(value, np.ndarray):
        return value.repeat(rows) if value.shape == (1,) else value
    if not isinstance(value, Shared):
        return value
    twin = copy(value)
    vars(twin).update({key: _repeated(part, rows) for key, part in vars(value).items()})
    return twin


class _RepeatedSite(Site):
    """A site of one row as equal rows. `failure_steps` holds, by row, the step from which each of `failing` is out."""

    def __init__(self, site: Site, rows: int, failing: Sequence[str]) -> None:
        feeds = {name: _RepeatedFeed(feed, rows) for name, feed in site.feeds.items()}
        super().__init__("", rows, [_repeated(device, rows) for device in site.devices.values()], feeds)
        self.failing, self.failure_steps = failing, np.zeros((rows, len(failing)), np.int64)

    def offers(self, states: Mapping[str, Values], interval: Interval, out: Mapping[str, Flags]) -> dict[str, Offer]:
        out = dict(out)
        for name, steps in zip(self.failing, self.failure_steps.T, strict=True):
            out[name] = (steps <= interval.step) | out.get(name, False)
        return super().offers(states, interval, out)
