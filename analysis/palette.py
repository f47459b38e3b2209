"""The colour of each device, the same in every chart."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from .text import named_devices

OUTAGE, UNSERVED = "#555555", "#d00000"

_BY_KIND = {
    "demand": "#aab4be",
    "room": "#c9b8a8",
    "grid": "#3d5a80",
    "pv": "#f4c430",
    "solar_thermal": "#f9a03f",
    "battery": "#2a9d8f",
    "heat_store": "#9c6ade",
    "hot_water_tank": "#b583d6",
    "cold_store": "#4ea8de",
    "hydrogen_tank": "#00a6a6",
    "fuel_cell": "#e76f51",
    "chp": "#bc4749",
    "boiler": "#8d5b3f",
    "heat_pump": "#6a994e",
    "electric_heater": "#f497b6",
    "electric_chiller": "#48bfe3",
    "absorption_chiller": "#7b8cde",
    "electrolyser": "#90d5c3",
    "ev": "#c2559c",
    "dump_load": "#5c5c5c",
}
_SPARE = ("#74808c", "#d9cfa6", "#98c1d9", "#a3b18a", "#d4a5a5", "#6d597a", "#e0b589", "#84a59d")


def networks(summary: Mapping[str, Any]) -> list[str]:
    """The names under which the flows have the losses of heat networks and of the feeder."""
    return [*(f"{group}.network" for group in summary["households"]), *(["feeder"] if "feeder" in summary else [])]


def colours(summary: Mapping[str, Any]) -> dict[str, str]:
    """The first device of a kind has the kind's colour, and any other a spare one."""
    free, spare = dict(_BY_KIND), cycle(_SPARE)
    named = {name: free.pop(figures["kind"], "") or next(spare) for name, figures in named_devices(summary)}
    return named | {"spill": "#111111"} | dict.fromkeys(networks(summary), "#4a4e69")
