"""A run's headline figures and warnings, as plain values."""

from collections.abc import Iterator, Mapping, Sequence
from math import fsum
from typing import Any

import numpy as np
import pandas as pd

from ..agents.devices.store import Store
from ..environment.agent_state import AgentState
from ..environment.arrays import some
from ..environment.messages import tidy
from ..environment.roles import CARRIERS, Member, Role
from ..environment.site import Site
from ..environment.timeline import format_duration
from .assets import Asset
from .books import RecordedSeries
from .economics import runs_per_year

COSTS = ("fuel", "import", "export", "demand_charges", "starts", "running", "upkeep", "carbon")
NOTICEABLE_KWH = 1e-5
PERCENTILES = {"min": 0, "p10": 10, "median": 50, "p90": 90, "max": 100}


def _by_carrier(totals: Mapping[str, float]) -> dict[str, float]:
    return {carrier: totals.get(carrier, 0.0) for carrier in CARRIERS}


def summarise(
    books: RecordedSeries,
    facts: Mapping[str, Any],
    assets: Mapping[str, Asset],
    warnings: Sequence[str],
    tables: Mapping[str, pd.DataFrame],
) -> dict[str, Any]:
    timeline, end_s = books.timeline, books.world.state.interval.start_s
    costs = dict.fromkeys(COSTS, 0.0) | books.lines("cost")
    devices: dict[str, Any] = {}
    stored_kwh: dict[str, list[float]] = {carrier: [] for carrier in CARRIERS}
    grids = []
    for site, device in books.devices():
        figures = _device(books, site, device)
        siblings = devices.setdefault(site.name, {}) if site.name else devices
        siblings[device.name] = figures
        stored_kwh[device.carrier].append(figures.get("stored_change_kwh", 0.0))
        if device.role is Role.CONNECTION:
            grids.append(figures)
    import_kwh, export_kwh = (fsum(grid[key]["electricity"] for grid in grids) for key in ("supplied_kwh", "drawn_kwh"))
    demand_kwh, unserved_kwh = (_by_carrier(books.lines(line)) for line in ("demand_kwh", "unserved_kwh"))
    peak_kw = float(books.grid_kw().max())
    traffic = (books.world.state.agents or AgentState()).traffic
    node_errors_kwh = [recorder.balance_error_kwh for recorder in books.recorders.values()]
    summary = {
        **facts,
        "capital": {name: _capital(books, asset) for name, asset in assets.items()},
        "start": timeline.local(timeline.start_s).isoformat(),
        "end": timeline.local(end_s).isoformat(),
        "step": format_duration(timeline.step_s),
        "steps": len(books.index),
        "operating_cost": sum(costs.values()),
        "cost_breakdown": costs,
        "co2_kg": books.total("co2_kg"),
        "co2_breakdown_kg": books.lines("co2_kg"),
        "fuel_kwh": books.lines("fuel_kwh"),
        "import_kwh": import_kwh,
        "export_kwh": export_kwh,
        "peak_import_kw": peak_kw,
        "load_factor": import_kwh / float(books.hours.sum()) / peak_kw if peak_kw else 0.0,
        **_overload(books),
        "curtailed_kwh": books.total("curtailed_kwh"),
        "demand_kwh": demand_kwh,
        "unserved_kwh": unserved_kwh,
        "critical_unserved_kwh": _by_carrier(books.lines("critical_unserved_kwh")),
        "spilled_kwh": _by_carrier(books.lines("spilled_kwh")),
        "stored_change_kwh": {carrier: fsum(changes_kwh) for carrier, changes_kwh in stored_kwh.items()},
        "lpsp": sum(unserved_kwh.values()) / (sum(demand_kwh.values()) or 1.0),
        "ev_shortfall_kwh": books.total("ev_shortfall_kwh"),
        "ev_elsewhere_kwh": books.total("ev_elsewhere_kwh"),
        "cold_degree_hours": books.total("cold_degree_hours"),
        "warm_degree_hours": books.total("warm_degree_hours"),
        "balance_error_kwh": max(_tree_error_kwh(books), *node_errors_kwh),
        "messages": {"sent": traffic.sent, "lost": traffic.lost},
        "devices": devices,
        "households": {site.name: _group(books, site, tables["homes"]) for site in books.sites if site.name},
    }
    found = [*warnings, *books.world.state.past_warnings]
    found += [text for stack in books.world.state.stacks.values() for text in stack.warnings()]
    found += [f"{text} (first at {time})." for text, time in traffic.warnings.items()]
    return summary | {"warnings": [*found, *_shortfalls(books, summary, tables["accounts"])]}


def _overload(books: RecordedSeries) -> dict[str, float]:
    """How long, by how much energy and by how much at most the grid was above its rating. Nothing if it has none."""
    by_grid = [amounts for (_, line), amounts in books.series[""].items() if line == "overload_kwh"]
    if not by_grid:
        return {}
    above_kwh = np.sum(by_grid, axis=0)
    return {
        "overload_hours": float(books.hours[above_kwh > 0].sum()),
        "overload_kwh": float(above_kwh.sum()),
        "peak_overload_kw": float((above_kwh / books.hours).max()),
    }


def _capital(books: RecordedSeries, asset: Asset) -> dict[str, Any]:
    """The device is taken to be used in every year as it was in the run."""
    wear = asset.wear(books.recorders[asset.site].totals)
    return asset.figures(wear * runs_per_year(float(books.hours.sum())))


def _tree_error_kwh(books: RecordedSeries) -> float:
    """The largest gap between what a group's meters drew and what its feeder sent."""
    errors = [0.0]
    for site in books.sites:
        for link in site.links:
            line = f"{link.carrier}_kw"
            gap_kw = books.series[site.name][link.meter, line] + books.series[""][link.feeder, line] * (1 - link.loss)
            errors.append(float(np.abs(gap_kw * books.hours).max()))
    return max(errors)


def _device(books: RecordedSeries, site: Site, device: Member) -> dict[str, Any]:
    figures: dict[str, Any] = {"kind": device.kind, "carrier": device.carrier}
    figures |= {"supplied_kwh": _by_carrier({}), "drawn_kwh": _by_carrier({})}
    for (name, line), amounts in books.recorders[site.name].totals.items():
        if name == device.name:
            head, _, rest = line.partition(".")
            if head in ("supplied_kwh", "drawn_kwh"):
                figures[head][rest] = float(amounts.sum())
            else:
                figures[head] = figures.get(head, 0.0) + float(amounts.sum())
    if device.role is Role.CONNECTION:
        flow_kw, limit_kw = (books.series[site.name][device.name, line] for line in ("electricity_kw", "offer.max_kw"))
        figures["hours_at_import_limit"] = float(books.hours[(flow_kw > 0) & (flow_kw > limit_kw * (1 - 1e-9))].sum())
    if "starts" in figures:
        figures["starts"] = round(figures["starts"])
    if (soc := books.series[site.name].get((device.name, "gauge.soc"))) is not None:
        figures["final_soc"] = float(soc[-1])
    if isinstance(device, Store):
        now_kwh = books.world.state.states[site.name][device.name]["energy_kwh"]
        first_kwh = books.recorders[site.name].first_site.devices[device.name].initial_state()["energy_kwh"]
        figures["stored_change_kwh"] = float((now_kwh - first_kwh).sum())
    return figures


def _group(books: RecordedSeries, site: Site, homes: pd.DataFrame) -> dict[str, Any]:
    homes = homes[homes["group"] == site.name]
    load_kw = -books.series[""][f"{site.name}.electricity", "electricity_kw"]
    peak_kw = max(float(load_kw.max()), 0.0)
    mean_kw = float(np.average(np.maximum(load_kw, 0), weights=books.hours))
    unserved_hours = homes.get("unserved_hours.electricity", pd.Series([0.0])).fillna(0.0)
    spread = {}
    for key in ("bill", "import_kwh", "peak_import_kw", "ev_shortfall_kwh", "cold_degree_hours"):
        if key in homes and homes[key].notna().all():
            percentiles = np.percentile(homes[key].to_numpy(), list(PERCENTILES.values())).tolist()
            spread[key] = {"mean": float(homes[key].mean())} | dict(zip(PERCENTILES, percentiles, strict=True))
    return {
        "count": site.rows,
        "bills": float(homes["bill"].sum()),
        "peak_kw": peak_kw,
        "load_factor": mean_kw / peak_kw if peak_kw else 0.0,
        "homes_that_lost_power": int((unserved_hours > 0).sum()),
        "most_hours_without_power": float(unserved_hours.max()),
        "per_home": spread,
    }


def _shortfalls(books: RecordedSeries, summary: Mapping[str, Any], accounts: pd.DataFrame) -> Iterator[str]:
    for carrier, energy_kwh in summary["unserved_kwh"].items():
        if energy_kwh > NOTICEABLE_KWH:
            by_step = accounts[f"unserved_kwh.{carrier}"]
            first = (by_step > by_step.max() * 1e-6).idxmax()
            yield f"{tidy(energy_kwh)} kWh of {carrier} demand went unserved, from the step at {first:%Y-%m-%d %H:%M}."
    for carrier, energy_kwh in summary["spilled_kwh"].items():
        if energy_kwh > NOTICEABLE_KWH:
            yield f"{tidy(energy_kwh)} kWh of {carrier} was spilled. Add a store or a dump_load to take it."
    for site, device in books.devices():
        name = site.path(device.name)
        short_kwh = books.recorders[site.name].totals.get((device.name, "ev_shortfall_kwh"), site.zero)
        if some(short := short_kwh > NOTICEABLE_KWH):
            cars = f", in {short.sum():,} of {device.present.sum():,} cars" if site.name else ""
            yield f"{name} left {tidy(short_kwh.sum())} kWh short in all{cars}."
        feeds_homes = summary["households"] and device.role is Role.CONNECTION
        if feeds_homes and (hours := summary["devices"][name]["hours_at_import_limit"]):
            yield f"{name} was at import_limit_kw for {tidy(hours)} h. Remove that to see what the homes want."
        if isinstance(device, Store) and device.final_soc is not None and not books.world.running:
            soc = device.gauges(books.world.state.states[site.name][device.name])["soc"]
            if some(missed := (soc < device.final_soc - 1e-6) & (device.capacity_kwh > 0)):
                homes = f" in {missed.sum():,} homes" if site.name else ""
                figures = f"{soc[missed].mean():.1%}, short of its final_soc of {device.final_soc[missed].mean():.1%}"
                yield f"{name} ends at {figures}{homes}."
