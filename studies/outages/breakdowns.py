"""Outages drawn at random."""

from collections.abc import Mapping
from typing import Annotated, Any

from ...analysis.economics import YEAR_HOURS
from ...environment.errors import refuse
from ...environment.messages import Event
from ...environment.seeds import stream
from ...environment.timeline import HOUR_S, parse_duration_s
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.schema.amounts import Range, plain
from ...scenarios.schema.base import Duration, Keys, parse

YEAR_S = YEAR_HOURS * HOUR_S


class BreakdownKeys(Keys):
    """The times to a failure and to its repair are both exponential."""

    per_year: Annotated[float, plain(Range(0, YEAR_HOURS))]
    """How many outages a year, on average."""
    mean_duration: Duration
    """How long one lasts, on average."""


def breakdown_keys(value: Any) -> dict[str, Any]:
    keys = parse(BreakdownKeys, value)
    if not (mean_s := parse_duration_s(keys.mean_duration)) or mean_s * keys.per_year >= YEAR_S:
        cause = "so many outages of this length would fill the year" if mean_s else "an outage would last no time"
        raise refuse("mean_duration", cause, "Give a duration such as 6h, shorter than the time between outages")
    return {"per_year": keys.per_year, "mean_s": mean_s}


def loss_of(blueprint: Blueprint, device: str, start_s: int, length_s: int) -> dict[str, Any]:
    """The keys of the event that takes a device away. To lose the only grid connection is to be islanded."""
    islands = blueprint.sites[-1].islanded_by(Event("outage", start_s, start_s + length_s, device=device))
    what = {"kind": "islanding"} if islands else {"kind": "outage", "device": device}
    return what | {"start": blueprint.timeline.local(start_s).isoformat(), "duration": f"{length_s}s"}


def device_names(blueprint: Blueprint) -> list[str]:
    return [f"{site}.{name}".lstrip(".") for site, draft in blueprint.drafts.items() for name in draft.keys]


def forced_outage_rates(blueprint: Blueprint, site: str = "") -> dict[str, float]:
    """The rate of each device of a site that can fail."""
    devices = blueprint.drafts[site].keys
    return {name: keys.forced_outage_rate for name, keys in devices.items() if keys and keys.forced_outage_rate}


def draw_outages(blueprint: Blueprint, rates: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Events from the scenario's seed. Each device has its own stream, so that all variants meet the same outages."""
    timeline, events = blueprint.timeline, []
    for name in device_names(blueprint):
        if name not in rates or not rates[name]["per_year"]:
            continue
        random = stream(blueprint.keys.seed, "outages", name)
        down_s = rates[name]["mean_s"]
        up_s = YEAR_S / rates[name]["per_year"] - down_s
        # The run may begin in an outage, as often as any other moment lies in one.
        begins_down = random.random() < down_s / (up_s + down_s)
        first_up_s = round(random.exponential(up_s))
        at_s = timeline.start_s if begins_down else timeline.start_s + first_up_s
        while at_s < timeline.end_s:
            length_s = min(max(round(random.exponential(down_s)), 1), timeline.end_s - at_s)
            events.append(loss_of(blueprint, name, at_s, length_s))
            at_s += length_s + round(random.exponential(up_s))
    return events
