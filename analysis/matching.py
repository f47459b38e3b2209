"""How much of the electricity that a site makes reaches its own loads, followed step by step and through its stores."""

from collections.abc import Callable, Mapping
from math import sqrt
from typing import Any

import numpy as np

from ..environment.arrays import Floats, positive
from .result import Result
from .text import named_devices


def matched_electricity_kwh(result: Result) -> float:
    """Follow the site's own power to its loads.

    In each step that power goes first to converters, as in Jing et al.'s Eq 22b, then to loads and cars, and then to
    stores. Stores give what they hold of it to the site first, and what they bought to the grid first.

    Homes count together with the top level, so power that a neighbour uses is used on site.
    """
    devices = dict(named_devices(result.summary))
    hours = result.accounts["hours"].to_numpy()

    def flows_kwh(chosen: Callable[[Mapping[str, Any]], bool]) -> Floats:
        """A column for each chosen device."""
        names = [f"{name}.electricity_kw" for name, figures in devices.items() if chosen(figures)]
        return np.asarray(result.flows.filter(names).to_numpy(float) * hours[:, None])

    plant_kwh = flows_kwh(lambda figures: "curtailed_kwh" in figures or "running_hours" in figures).sum(axis=1)
    load_kwh = positive(-flows_kwh(lambda figures: "demand_kwh" in figures or figures["kind"] == "ev").sum(axis=1))
    direct_kwh = np.clip(plant_kwh, 0, load_kwh)
    stores = [each for each in devices.values() if "stored_change_kwh" in each and each["carrier"] == "electricity"]
    if not stores:
        return float(direct_kwh.sum())

    stores_kwh = flows_kwh(lambda figures: "stored_change_kwh" in figures).sum(axis=1)
    charged_kwh, discharged_kwh = positive(-stores_kwh), positive(stores_kwh)
    gained_kwh = sum(each["stored_change_kwh"] for each in stores)
    efficiency = _one_way_efficiency(float(charged_kwh.sum()), float(discharged_kwh.sum()), gained_kwh)
    # From here on, stored energy is counted as what it would give at the terminals.
    level_kwh = np.append(0.0, (charged_kwh * efficiency**2 - discharged_kwh).cumsum())
    level_kwh -= level_kwh.min()
    own_in_kwh = np.clip(plant_kwh - load_kwh, 0, charged_kwh) * efficiency**2
    to_converters_kwh = np.clip(-plant_kwh, 0, discharged_kwh)
    to_loads_kwh = np.minimum(load_kwh - direct_kwh, discharged_kwh - to_converters_kwh)
    steps = np.column_stack([own_in_kwh, to_converters_kwh, to_loads_kwh, level_kwh[1:]])[stores_kwh != 0].tolist()
    # The first fill is the site's own as far as the run leaves as much of its own behind.
    _, left_kwh = _follow_own_energy(steps, 0.0)
    through_stores_kwh, _ = _follow_own_energy(steps, min(left_kwh, level_kwh.item(0)))
    return float(direct_kwh.sum()) + through_stores_kwh


def _one_way_efficiency(charged_kwh: float, discharged_kwh: float, gained_kwh: float) -> float:
    """The e for which `e charged - discharged / e = gained`, so that it stands for all of the stores' losses."""
    if not charged_kwh:
        return 1.0
    root_kwh = sqrt(gained_kwh**2 + 4 * charged_kwh * discharged_kwh)
    return min((gained_kwh + root_kwh) / (2 * charged_kwh), 1.0)


def _follow_own_energy(steps: list[list[float]], own_kwh: float) -> tuple[float, float]:
    """The site's own energy that the stores give to its loads, and that they hold at the end."""
    matched_kwh = 0.0
    for own_in_kwh, to_converters_kwh, to_loads_kwh, level_kwh in steps:
        own_kwh = max(own_kwh + own_in_kwh - to_converters_kwh, 0.0)
        used_kwh = min(own_kwh, to_loads_kwh)
        matched_kwh += used_kwh
        own_kwh = min(own_kwh - used_kwh, level_kwh)
    return matched_kwh, own_kwh
