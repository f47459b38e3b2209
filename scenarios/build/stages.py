"""A scenario is checked, then read, then built. Each stage goes on past a fault, so that all are reported at once."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import ceil, log10
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...analysis.assets import Asset
from ...controllers.milp.group import LEAST_HOMES
from ...controllers.milp.penalties import SAFE_PRICE_SHARE
from ...environment.errors import refuse
from ...environment.messages import Event
from ...environment.router import Wiring
from ...environment.series import Series
from ..check.scenario import CheckedScenario, CheckedSite, check_members, check_scenario
from ..devices.base import read_series
from ..devices.custom_keys import CustomKeys
from ..events import build_event
from ..plugins import Plugins
from ..read import read_inputs, read_site
from ..resolve import Resolver
from ..schema.base import Faults, dump
from ..schema.top import MAX_AGENTS, FuelKeys, GroupKeys, LinkOutageKeys, ScenarioKeys
from ..sizes import Sizes
from ..sources import Sources
from . import advice
from .blueprint import Blueprint, places_of
from .capital import capital
from .community import build_community, written_market
from .controllers import build_controllers
from .coordination import attach_planners
from .forecasts import attach_forecasts
from .fuses import attach_fuses
from .sites import SharedPrices, SiteDraft, connect, start_group
from .wiring import build_wiring


def make_blueprint(raw: Any, folder: Path, allow_plugins: bool) -> Blueprint:
    faults = Faults()
    checked = check_scenario(raw, Plugins(folder, allow_plugins), faults)
    sources = read_inputs(checked, folder, faults)
    blueprint = build(checked, sources, faults)
    sources.warnings = advice.warnings_about(blueprint, raised_unserved_cost=blueprint.keys is not checked.keys)
    _announce_intervals(blueprint)
    return blueprint


def with_top_rows(blueprint: Blueprint, devices: Mapping[str, Any], rows: int, allow_plugins: bool) -> Blueprint:
    """The top-level site alone, from other keys for its devices, which may give each of some rows its own sizes."""
    faults, keys, site = Faults(), blueprint.keys, CheckedSite("")
    sources = replace(
        blueprint.sources, warnings=[], contents={}, series={}, files={}, replaced={}, built={}, planes={}
    )
    check_members(site, devices, keys.controllers, Plugins(sources.folder, allow_plugins), faults)
    read_site(site, sources)
    top = SiteDraft("", Resolver(sources, "", rows), watched=())
    top.build_devices(site, blueprint.prices, faults)
    top.controllers = build_controllers(site, sources, keys.unserved_cost_per_kwh, faults)
    faults.raise_any()
    events = [event for event in blueprint.events if not event.group or event.kind == "islanding"]
    assets = blueprint.capital | capital(top, keys.economics)
    parts: dict[str, Any] = {"sites": [top.site()], "drafts": {"": top}, "events": events, "capital": assets}
    return replace(blueprint, sources=sources, sizes=Sizes(), community=None, **parts)


def build(checked: CheckedScenario, sources: Sources, faults: Faults) -> Blueprint:
    top = SiteDraft("", Resolver(sources, ""))
    prices = _build_prices(checked, top.resolver, faults)
    top.build_devices(checked.top, prices, faults)
    groups = _build_groups(checked.groups, top, prices, faults)
    drafts = {draft.name: draft for draft in (top, *groups)}
    terms = None
    if checked.keys.feeder is not None:
        from .feeder import attach_feeder, feeder_terms

        with faults.under("feeder"):
            attach_feeder(checked, drafts)
            terms = feeder_terms(checked.keys.feeder, sources)
    if "hydrogen" in prices.fuels and any("hydrogen" in d.carriers for each in drafts.values() for d in each.devices):
        cause = "hydrogen is both a bought fuel and a carrier here, so `fuel: hydrogen` could mean either"
        faults.found += refuse("fuels.hydrogen", cause, "Give the bought fuel another name").faults
    keys = _with_unserved_cost(checked.keys, drafts.values())
    for site in (checked.top, *checked.groups):
        if draft := drafts.get(site.name):
            together = draft.resolver.rows >= LEAST_HOMES and all(each.suits_batches for each in draft.devices)
            draft.controllers = build_controllers(site, sources, keys.unserved_cost_per_kwh, faults, together)
            draft.build_agents(site, faults)
    attach_planners(drafts, faults)
    wiring = build_wiring(checked, drafts.values(), faults)
    events = _build_events(checked, drafts, wiring, faults)
    for draft in () if faults.found else drafts.values():  # a forecast may name any input, so all must be sound
        with faults.under():
            attach_forecasts(draft)
    assets: dict[str, Asset] = {}
    for draft in drafts.values():
        with faults.under():
            assets |= capital(draft, keys.economics)
    faults.raise_any()

    community = build_community(checked, drafts)
    written = _written(checked, keys, top, groups)
    drafts = {draft.name: draft for draft in (*sorted(groups, key=lambda each: each.name), top)}
    sites = [draft.site() for draft in drafts.values()]
    attach_fuses(drafts, sites, checked.timeline)
    return Blueprint(keys, checked, sources, sites, drafts, wiring, events, written, assets, prices, community, terms)


def _build_prices(checked: CheckedScenario, resolver: Resolver, faults: Faults) -> SharedPrices:
    carbon = resolver.steady(0)
    with faults.under():
        carbon = resolver.series(checked.keys, "carbon_price_per_kg")
    fuels: dict[str, Mapping[str, Series] | None] = dict.fromkeys(checked.fuels)
    for name, keys in checked.fuels.items():
        if keys is not None:
            with faults.under(path := f"fuels.{name}"):
                fuels[name] = read_series(resolver.part(path), keys, dict.fromkeys(FuelKeys.model_fields))
    return SharedPrices(fuels, carbon)


def _build_groups(
    sites: Sequence[CheckedSite], top: SiteDraft, prices: SharedPrices, faults: Faults
) -> list[SiteDraft]:
    groups, agents = [], 0
    for site in sites:
        keys = cast(GroupKeys, site.group)
        with faults.under(site.path()):
            group = start_group(site.name, keys, top.resolver.sources)
            agents += group.resolver.rows * (1 + len(keys.devices) + len(keys.controllers) + len(site.agents))
            if agents > MAX_AGENTS:
                raise refuse("count", f"{agents:,} agents are more than the limit of {MAX_AGENTS:,}", "Use fewer homes")
            group.build_devices(site, prices, faults)
            connect(group, keys, top, prices)
            groups.append(group)
    return groups


def _with_unserved_cost(keys: ScenarioKeys, drafts: Collection[SiteDraft]) -> ScenarioKeys:
    """The default suits pounds, euros and dollars. Against higher prices it rises to a round figure well above them."""
    price, _ = advice.dearest_energy(drafts)
    if "unserved_cost_per_kwh" in keys.model_fields_set or price <= SAFE_PRICE_SHARE * keys.unserved_cost_per_kwh:
        return keys
    return keys.model_copy(update={"unserved_cost_per_kwh": 10.0 ** ceil(log10(20 * price))})


class _AnyName(list[str]):
    def __contains__(self, name: object) -> bool:
        return True


def _build_events(
    checked: CheckedScenario, drafts: Mapping[str, SiteDraft], wiring: Wiring, faults: Faults
) -> list[Event]:
    # An event is not at fault for naming a group that has a fault of its own.
    faulty_groups = set(checked.keys.households or ()) - drafts.keys()
    places = {**places_of(drafts.values()), **dict.fromkeys(faulty_groups, (MAX_AGENTS, _AnyName()))}
    events, sound = [], not faults.found
    for index, keys in checked.events.items():
        with faults.under(f"events.{index}"):
            if sound or not isinstance(keys, LinkOutageKeys):  # it may name an agent that has a fault
                events.append(build_event(keys, wiring, places))
    return events


def _written(
    checked: CheckedScenario, keys: ScenarioKeys, top: SiteDraft, groups: Sequence[SiteDraft]
) -> dict[str, Any]:
    """The scenario as a saved run writes it, with every default filled in."""
    replaced = top.resolver.sources.replaced
    sections = ("weather", "fuels", "devices", "households", "controllers", "events", "agents", "links", "market")
    written: dict[str, Any] = dump(keys.model_copy(update=dict.fromkeys(sections)), replaced)
    if checked.weather:
        written["weather"] = dump(checked.weather, replaced)
    if checked.fuels:
        written["fuels"] = dump(checked.fuels, replaced)
    written |= top.written() | {"events": dump(list(checked.events.values()), {})}
    if checked.links:
        written["links"] = dump(list(checked.links.values()), {})
    if checked.market:
        written["market"] = written_market(checked.market, replaced)
    if groups:
        written["households"] = {group.name: group.written() for group in groups}
    return written


def _announce_intervals(blueprint: Blueprint) -> None:
    """An outside model may need one length of step that fits every interval, and to know when the run ends."""
    timeline = blueprint.timeline
    all_keys: list[object] = [keys for draft in blueprint.drafts.values() for keys in draft.keys.values()]
    own_devices = [keys.own_device for keys in all_keys if isinstance(keys, CustomKeys)]
    events_s = [edge_s for event in blueprint.events for edge_s in (event.start_s, event.end_s)]
    inside_s = [edge_s for edge_s in events_s if timeline.start_s < edge_s < timeline.end_s]
    for device in own_devices:
        device._expect_intervals(np.array([*timeline.edges_s[1:], *inside_s], np.int64) - timeline.start_s)
