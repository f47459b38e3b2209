"""A scenario, checked and resolved into all that a run needs. Every fault in it is found in one pass."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cache, cached_property
from math import ceil, log10
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.devices.demand import Demand
from ...agents.devices.source import Source
from ...analysis.assets import Asset
from ...controllers.stack import StackEntry, ControllerStack
from ...controllers.forecasts.forecast import Forecast
from ...controllers.milp.controller import Milp
from ...controllers.milp.penalties import SAFE_PRICE_SHARE
from ...controllers.forecasts.predictors import Future
from ...environment.arrays import Floats
from ...environment.errors import InputError, refuse
from ...environment.events import Agenda
from ...environment.messages import Event
from ...environment.recorder import Recorder
from ...environment.series import ScaledSeries, Series
from ...environment.site import Link, Site
from ...environment.timeline import DAY_S, Timeline, epoch_s, local_time, parse_duration_s, parse_zone
from ...environment.world import Controllers, RunState
from . import advice
from .capital import capital
from .devices.base import read_series
from .controllers import ControllerSpec
from ..events import Places, parse_events
from .forecasts import attach_forecasts
from .fuses import attach_fuses
from ...inputs.series.reader import SeriesReader
from .resolve import Resolver, Sources
from ..schema.base import Faults, dump, mapping, parse, reading, under
from .devices.custom_keys import CustomKeys
from ..schema.top import MAX_AGENTS, FuelKeys, GroupKeys, ScenarioKeys, SyntheticWeatherKeys, TimeKeys, WeatherFileKeys
from .sites import SiteDraft, Surroundings, check_name, connect, start_group
from ..sizes import Sizes
from ...inputs.weather.synthetic import synthetic_weather


@dataclass
class Blueprint:
    """`sites` holds the groups, and last the top-level site. `written` is the scenario as a saved run keeps it.

    Open `sizes` are built at their largest, and cannot be run. `locate` gives faults their lines in the file.
    """

    keys: ScenarioKeys
    sources: Sources
    sites: list[Site]
    drafts: dict[str, SiteDraft]
    events: list[Event]
    written: dict[str, Any]
    capital: dict[str, Asset]
    around: Surroundings
    sizes: Sizes = field(default_factory=Sizes)
    locate: Callable[[InputError], InputError] = lambda error: error

    @property
    def timeline(self) -> Timeline:
        return self.sources.timeline

    @property
    def places(self) -> Places:
        return _places(list(self.drafts.values()))

    @property
    def agent_count(self) -> int:
        count = 0
        for draft in self.drafts.values():
            count += sum(int(device.present.sum()) for device in draft.devices if device.name in draft.keys)
            count += draft.resolver.rows * (bool(draft.name) + len(draft.controllers))
        return count

    @cached_property
    def futures(self) -> dict[str, Future]:
        # These functions must not hold `self`: a cycle would keep a finished run's arrays until the collector came.
        steps, sites = self.timeline.steps, self.sites

        def series(total_kw: Callable[[], Floats]) -> Callable[[], Series]:
            return cache(lambda: ScaledSeries(total_kw(), np.ones(1)))

        def base(group: Site, link: Link) -> Callable[[], Series]:
            return series(lambda: _net_kw(steps, [group], link.carrier, sources=True) / (1 - link.loss))

        community = series(lambda: _net_kw(steps, sites, "electricity", sources=False))
        bases = {link.feeder: base(group, link) for group in self.sites for link in group.links}
        return {
            site.name: Future(self.timeline, site.feeds, {} if site.name else bases, community) for site in self.sites
        }

    def stack(self, site: Site) -> Controllers:
        future = self.futures[site.name]
        controllers: list[ControllerSpec] = self.drafts[site.name].controllers
        entries = [
            StackEntry(each.name, deepcopy(each.controller), each.devices, Forecast(future, each.predictors, site.first_row))
            for each in controllers
        ]
        return ControllerStack(self.timeline, site, entries, Forecast(future, {}))

    def start(self) -> RunState:
        if self.sizes.free:
            raise self.locate(self.sizes.refusal())
        timeline = self.timeline
        return RunState(
            Agenda(self.events),
            timeline.interval(timeline.start_s, timeline.start_s, 0),
            {site.name: site.initial_states() for site in self.sites},
            {site.name: self.stack(site) for site in self.sites},
            {site.name: Recorder(site, self.drafts[site.name].watched) for site in self.sites},
        )


def _net_kw(steps: int, sites: Sequence[Site], carrier: str, *, sources: bool) -> Floats:
    net_kw = np.zeros(steps)
    for site in sites:
        for device in site.network.direct:
            if device.carrier == carrier and isinstance(device, Demand):
                net_kw += site.feeds[device.name].series["power_kw"].summed()
            elif device.carrier == carrier and isinstance(device, Source) and sources:
                net_kw -= site.feeds[device.name].series["availability"].summed() * device.capacity_kw.mean()
    return net_kw


def _places(drafts: Sequence[SiteDraft]) -> Places:
    return {each.name: (each.resolver.rows, [*each.keys, *(link.meter for link in each.links)]) for each in drafts}


def make_timeline(keys: TimeKeys) -> Timeline:
    with under("zone"):
        zone = parse_zone(keys.zone)
    with under("start"):
        start_s = epoch_s(keys.start, zone)
    step_s = parse_duration_s(keys.step)
    if (keys.duration is None) == (keys.end is None):
        raise refuse("", "the run needs either a duration or an end", "Give one of them, such as `duration: 7d`")
    if keys.duration is None:
        with under("end"):
            end_s = epoch_s(keys.end, zone)
        return Timeline(start_s, end_s, step_s, zone)
    length_s = parse_duration_s(keys.duration)
    if step_s == DAY_S and not length_s % DAY_S:
        length_s = round((local_time(start_s, zone) + timedelta(seconds=length_s)).timestamp()) - start_s
    return Timeline(start_s, start_s + length_s, step_s, zone)


def _top_keys(raw: Any, faults: Faults) -> ScenarioKeys:
    """The top-level keys that are sound. A stand-in for a faulty `time` lets the other keys be checked."""
    given = dict(mapping(raw, "time: {...} and devices: {...}, each on a line of its own"))
    if "kind" in given and "time" not in given:
        raise refuse("kind", "this is a study, not a scenario", "Run it with `hearthgrid study`")
    try:
        return parse(ScenarioKeys, given)
    except InputError as error:
        faults.found += error.faults
        wrong = {fault.place.partition(".")[0] for fault in error.faults}
    sound = {key: value for key, value in given.items() if key not in wrong}
    return parse(ScenarioKeys, {"time": _STAND_IN} | sound)


_STAND_IN = TimeKeys(start="2001-01-01", step="1h", duration="1h")


def _weather(entry: Mapping[str, Any], sources: Sources) -> Any:
    if "file" in entry:
        from ...inputs.weather.files import read_weather

        keys = parse(WeatherFileKeys, entry)
        with reading("file"):
            sources.weather, warnings = read_weather(sources.folder / keys.file, sources.timeline)
        sources.warnings += warnings
        sources.keep_keys(keys)
        return keys
    means = parse(SyntheticWeatherKeys, entry)
    sources.weather = synthetic_weather(sources.timeline, seed=sources.seed, **dict(means))
    return means


def resolve(raw: Any, folder: Path, allow_plugins: bool) -> Blueprint:
    faults = Faults()
    keys = _top_keys(raw, faults)
    timeline, timed = make_timeline(_STAND_IN), False
    if keys.time is not _STAND_IN:
        with faults.under("time"):
            timeline, timed = make_timeline(keys.time), True
    sources = Sources(folder, timeline, keys.seed, SeriesReader(folder, timeline, keys.currency), timed=timed)
    root, parts = Resolver(sources, ""), {}
    if keys.weather is not None:
        with faults.under("weather"):
            sources.weather_named = True
            parts["weather"] = _weather(keys.weather, sources)
    carbon_price = root.steady(0)
    with faults.under():
        carbon_price = root.series(keys, "carbon_price_per_kg")
    fuels: dict[str, Mapping[str, Series] | None] = dict.fromkeys(keys.fuels or ())
    for name, entry in (keys.fuels or {}).items():
        with faults.under(f"fuels.{name}"):
            check_name(name, ())
            fuel = parts.setdefault("fuels", {})[name] = parse(FuelKeys, entry)
            fuels[name] = read_series(root.part(f"fuels.{name}"), fuel, dict.fromkeys(FuelKeys.model_fields))

    around = Surroundings(sources, fuels, carbon_price, keys.unserved_cost_per_kwh, allow_plugins)
    top = SiteDraft("", root)
    top.fill(keys.devices or {}, keys.controllers, around, faults)
    groups = _groups(keys, top, around, faults)
    if not keys.devices and not keys.households and not faults.found:
        faults.found += refuse("devices", "there is nothing to simulate", "Add devices or households").faults
    if "hydrogen" in fuels and any("hydrogen" in d.carriers for each in (top, *groups) for d in each.devices):
        cause = "hydrogen is both a bought fuel and a carrier here, so `fuel: hydrogen` could mean either"
        faults.found += refuse("fuels.hydrogen", cause, "Give the bought fuel another name").faults
    events = []
    with faults.under("events"):
        events = parse_events(keys.events, timeline, {**_places([top, *groups]), **_broken(keys, groups)})
    for draft in () if faults.found else (top, *groups):  # a forecast may name any input, so all must be sound
        with faults.under():
            attach_forecasts(draft)
    priced: dict[str, Asset] = {}
    for draft in (top, *groups):
        with faults.under():
            priced |= capital(draft, keys.economics)
    faults.raise_any()

    drafts = {draft.name: draft for draft in (*sorted(groups, key=lambda each: each.name), top)}
    sites = [draft.site() for draft in drafts.values()]
    given_cost, keys = keys.unserved_cost_per_kwh, _scale_unserved_cost(keys, sites, drafts.values())
    attach_fuses(drafts, sites, timeline)
    written = dump(keys.model_copy(update=dict.fromkeys(_PARTS)), sources.replaced) | dump(parts, sources.replaced)
    written |= top.written() | {"events": dump([each for each, _ in events], {})}
    if groups:
        written["households"] = {group.name: group.written() for group in groups}
    blueprint = Blueprint(keys, sources, sites, drafts, [event for _, event in events], written, priced, around)
    _advise(blueprint, raised=keys.unserved_cost_per_kwh != given_cost)
    _announce_intervals(blueprint)
    return blueprint


_PARTS = ("weather", "fuels", "devices", "households", "controllers", "events")


class _Anything(list[str]):
    def __contains__(self, name: object) -> bool:
        return True


def _broken(keys: ScenarioKeys, groups: Sequence[SiteDraft]) -> Places:
    """An event is not at fault for naming a group that has a fault of its own."""
    return dict.fromkeys(set(keys.households or ()) - {group.name for group in groups}, (MAX_AGENTS, _Anything()))


def _groups(keys: ScenarioKeys, top: SiteDraft, around: Surroundings, faults: Faults) -> list[SiteDraft]:
    groups, agents = [], 0
    for name, entry in (keys.households or {}).items():
        with faults.under(f"households.{name}"):
            check_name(name, ("spill", *top.keys))
            own = parse(GroupKeys, entry)
            group = start_group(name, own, around.sources)
            agents += group.resolver.rows * (1 + len(own.devices) + len(own.controllers))
            if agents > MAX_AGENTS:
                raise refuse("count", f"{agents:,} agents are more than the limit of {MAX_AGENTS:,}", "Use fewer homes")
            group.fill(own.devices, own.controllers, around, faults)
            connect(group, own, top, around)
            groups.append(group)
    return groups


def _scale_unserved_cost(keys: ScenarioKeys, sites: Sequence[Site], drafts: Iterable[SiteDraft]) -> ScenarioKeys:
    """The default suits pounds, euros and dollars. Against higher prices it rises to a round figure well above them."""
    most, _ = advice.dearest_energy(sites)
    if "unserved_cost_per_kwh" in keys.model_fields_set or most <= SAFE_PRICE_SHARE * keys.unserved_cost_per_kwh:
        return keys
    cost = 10.0 ** ceil(log10(20 * most))
    for draft in drafts:
        for each in draft.controllers:
            if isinstance(each.controller, Milp):
                each.controller.settings = replace(each.controller.settings, unserved_cost_per_kwh=cost)
    return keys.model_copy(update={"unserved_cost_per_kwh": cost})


def _announce_intervals(blueprint: Blueprint) -> None:
    """An outside model may need one length of step that fits every interval, and to know when the run ends."""
    timeline = blueprint.timeline
    all_keys: list[object] = [keys for draft in blueprint.drafts.values() for keys in draft.keys.values()]
    own_devices = [keys.own_device for keys in all_keys if isinstance(keys, CustomKeys)]
    events_s = [edge_s for event in blueprint.events for edge_s in (event.start_s, event.end_s)]
    inside_s = [edge_s for edge_s in events_s if timeline.start_s < edge_s < timeline.end_s]
    for device in own_devices:
        device._expect_intervals(np.array([*timeline.edges_s[1:], *inside_s], np.int64) - timeline.start_s)


def _advise(blueprint: Blueprint, raised: bool) -> None:
    sources = blueprint.sources
    found = [*sources.reader.warnings, *sources.warnings, *advice.unsupplied(blueprint.sites)]
    found += advice.missed_events(blueprint.events, blueprint.timeline)
    for site in blueprint.sites:
        found += advice.unit_slips(site, blueprint.drafts[site.name].keys, blueprint.keys.currency, sources.weather)
    if any(isinstance(each.controller, Milp) for draft in blueprint.drafts.values() for each in draft.controllers):
        found += advice.cheap_shedding(blueprint.sites, blueprint.keys.unserved_cost_per_kwh, raised)
    sources.warnings = list(dict.fromkeys(found))
