"""Warnings about a scenario that can run, but is unlikely to do what was meant."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ...agents.devices.converter import Converter
from ...agents.devices.demand import Demand, Feeder
from ...controllers.milp.controller import Milp
from ...controllers.milp.penalties import SAFE_PRICE_SHARE
from ...environment.arrays import some
from ...environment.messages import Event
from ...environment.roles import Member, Role
from ...environment.site import Site
from ...environment.timeline import Timeline
from ...environment.weather import Weather
from ..devices.base import DeviceKeys
from ..devices.converters import HeatPumpKeys
from ..devices.panels import PanelKeys
from .blueprint import Blueprint
from .sites import SiteDraft
from .unserved import homes_without_supply

CURVED_EFFICIENCY = 0.25  # near enough, for a unit whose efficiency depends on its load


def warnings_about(blueprint: Blueprint, raised_unserved_cost: bool) -> list[str]:
    """Those of reading and building, and then these."""
    sources, keys, drafts = blueprint.sources, blueprint.keys, blueprint.drafts
    found = [*sources.reader.warnings, *sources.warnings, *_unsupplied(blueprint.sites)]
    found += [text for group in blueprint.sites[:-1] for text in homes_without_supply(group)]
    found += _missed_events(blueprint.events, blueprint.timeline)
    for site in blueprint.sites:
        found += _unit_slips(site, drafts[site.name].keys, keys.currency, sources.weather)
    if any(isinstance(each.controller, Milp) for draft in drafts.values() for each in draft.controllers):
        found += _cheap_shedding(drafts.values(), keys.unserved_cost_per_kwh, raised_unserved_cost)
    return list(dict.fromkeys(found))


def _supplied(sites: Sequence[Site]) -> set[tuple[str, str]]:
    """The nodes, as site and carrier, that something can put energy into."""
    supplied: set[tuple[str, str]] = set()
    while True:
        before = len(supplied)
        for site in sites:
            meters = {link.meter for link in site.links}
            for device in site.devices.values():
                if isinstance(device, Converter):
                    if device.source is None or (site.name, device.source) in supplied:
                        supplied |= {(site.name, carrier) for carrier in device.carriers}
                elif device.role is Role.STORE:
                    if some(device.initial_state()["energy_kwh"]):
                        supplied.add((site.name, device.carrier))
                elif device.role in (Role.SOURCE, Role.CONNECTION) and device.name not in meters:
                    supplied.add((site.name, device.carrier))
            for link in site.links:
                if ("", link.carrier) in supplied or (
                    link.carrier == "electricity" and (site.name, link.carrier) in supplied
                ):
                    supplied |= {("", link.carrier), (site.name, link.carrier)}
        if len(supplied) == before:
            return supplied


def _unsupplied(sites: Sequence[Site]) -> Iterator[str]:
    supplied = _supplied(sites)
    for site in sites:
        for carrier, node in site.network.nodes.items():
            if (site.name, carrier) in supplied:
                continue
            if names := [site.path(each.name) for each in (*node.loads, *node.takers) if _wants(site, each)]:
                yield f"Nothing can supply {carrier} to {', '.join(names)}. Add a device that makes {carrier}."


def _wants(site: Site, device: Member) -> bool:
    if isinstance(device, Demand):
        return some(site.feeds[device.name].series["power_kw"].summed())
    return not isinstance(device, Feeder)


def dearest_energy(drafts: Iterable[SiteDraft]) -> tuple[float, str]:
    """The most that a kWh costs to buy, or to make from a bought fuel, and the device that it comes from."""
    found = [(0.0, "")]
    for draft in drafts:
        rows = draft.resolver.rows
        for name, feed in draft.feeds.items():
            series, path = feed.series, f"{draft.name}.{name}".lstrip(".")
            if "import_price" in series:
                found.append((float(series["import_price"].summed().max()) / rows, path))
            elif "price_per_kwh" in series:
                stated = series["efficiency"].summed() if "efficiency" in series else CURVED_EFFICIENCY * rows
                efficiency = np.maximum(stated, 0.1 * rows)
                found.append((float((series["price_per_kwh"].summed() / efficiency).max()), path))
    return max(found)


def _cheap_shedding(drafts: Iterable[SiteDraft], unserved_cost_per_kwh: float, raised: bool) -> Iterator[str]:
    """For a scenario that an optimiser runs. `raised` says that the default was too low for its prices."""
    most, name = dearest_energy(drafts)
    start = f"{name} costs up to {most:g} a kWh"
    if raised:
        yield (
            f"{start}, too much for the default cost of unmet demand, so that is taken as {unserved_cost_per_kwh:g}. "
            "Raise unserved_cost_per_kwh yourself to choose the figure."
        )
    elif most > unserved_cost_per_kwh:
        yield (
            f"{start}, which is more than unserved_cost_per_kwh ({unserved_cost_per_kwh:g}), "
            "so milp will shed load rather than pay. Raise unserved_cost_per_kwh."
        )
    elif most > SAFE_PRICE_SHARE * unserved_cost_per_kwh:
        yield (
            f"{start}, which is so near unserved_cost_per_kwh ({unserved_cost_per_kwh:g}) that milp may leave cars "
            "and stores short rather than pay. Raise unserved_cost_per_kwh."
        )


def _unit_slips(
    site: Site, keys: Mapping[str, DeviceKeys | None], currency: str | None, weather: Weather | None
) -> Iterator[str]:
    """Values that are possible, but far more often in the wrong unit."""
    for name, own in keys.items():
        series, path = site.feeds[name].series, site.path(name)
        first = {key: float(each.at(0).max()) for key, each in series.items()}
        if first.get("co2_kg_per_kwh", 0) > 2:
            yield f"{path} has {first['co2_kg_per_kwh']:g} kg of CO2 a kWh. If that is in grams, divide by 1000."
        for key in ("import_price", "price_per_kwh"):
            if key in series and currency in ("GBP", "EUR", "USD") and np.median(series[key].summed()) > 5 * site.rows:
                yield f"{path} mostly pays over 5 {currency} a kWh. If that is in pence or cents, divide by 100."
        if isinstance(own, HeatPumpKeys) and isinstance(own.cop, float) and own.cop < 1:
            yield f"{path} has a cop of {own.cop:g}, worse than a resistance heater. It is heat over electricity."
        if isinstance(own, PanelKeys) and weather and isinstance(own.azimuth_deg, float) and own.tilt_deg:
            towards_pole = np.cos(np.radians(own.azimuth_deg)) * np.sign(weather.latitude) > 0.7
            if towards_pole and abs(weather.latitude) > 20:
                yield f"{path} faces away from the sun. azimuth_deg runs clockwise from north, so south is 180."


def planned_on_keys(sites: Sequence[Site], planner: str) -> Iterator[str]:
    """For a study that takes a plan to be the best that can be done."""
    if names := [
        site.path(name) for site in sites for name, each in site.devices.items() if hasattr(each, "user_model")
    ]:
        yield (
            f"{planner} is planned on the keys of {', '.join(names)}, and knows nothing of the methods of "
            f"{'its class' if len(names) == 1 else 'their classes'}, so it may be neither possible nor the best."
        )


def _missed_events(events: Sequence[Event], timeline: Timeline) -> Iterator[str]:
    for event in events:
        if event.end_s <= timeline.start_s or event.start_s >= timeline.end_s:
            yield f"The {event.title} at {timeline.label(event.start_s)} lies outside the run. Check its date."
