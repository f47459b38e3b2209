"""The keys under `sizing`, which `hearthgrid size` reads and a run ignores."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from ...environment.errors import refuse, suggest
from .amounts import ANY, NOT_NEGATIVE, SHARE, number, plain
from .base import Checked, Duration, Keys, mapping, named, parse, shown, under, whole
from .forecasts import AnyForecast

SEASONS = {"winter": [12, 1, 2], "spring": [3, 4, 5], "summer": [6, 7, 8], "autumn": [9, 10, 11]}
# Each figure that a search can aim at, and 1 if less of it is better or else -1.
OBJECTIVES = {"annual_cost": 1, "lcoe": 1, "annual_co2_kg": 1, "lpsp": 1, "chp_efficiency": -1}


def _seasons(value: Any) -> dict[str, list[int]]:
    seasons = {}
    for name, months in mapping(value, "{winter: [11, 12, 1, 2], rest: [3, 4, 5, 6, 7, 8, 9, 10]}").items():
        with under(name):
            if not isinstance(months, list | tuple):
                raise refuse("", f"{shown(months)} is not a list of months", "Write it like [12, 1, 2]")
            seasons[name] = [whole(1, 12).check(month) for month in months]
    listed = [month for months in seasons.values() for month in months]
    if wrong := [month for month in range(1, 13) if listed.count(month) != 1]:
        raise refuse("", f"month {wrong[0]} is listed {listed.count(wrong[0])} times", "Put each month in one season")
    return seasons


class DaysKeys(Keys):
    """Typical days that stand for the run, each weighted by the days that it stands for."""

    kind: Literal["clusters", "seasons", "peaks"]
    """The means of clusters of like days, the mean of each season, or each season's peak day for each load."""
    count: Annotated[int, whole(1, 1000)] = 12
    """How many clusters."""
    seasons: Annotated[Any, Checked(_seasons, "seasons and their months", {"type": "object"})] = SEASONS
    """The months of each season; by default four seasons, from December to February on."""
    split_week: bool = False
    """Whether each season has a mean weekday, Saturday and Sunday."""
    keep_peaks: bool = False
    """Whether the day of each carrier's highest load stands for itself, as a mean would smooth it away."""


def _days(value: Any) -> DaysKeys:
    if isinstance(value, Mapping | DaysKeys):
        keys = parse(DaysKeys, value)
    elif isinstance(value, str):
        keys = parse(DaysKeys, {"kind": value})
    else:
        keys = DaysKeys(kind="clusters", count=whole(1, 1000).check(value))
    unused = {"clusters": ("seasons", "split_week"), "seasons": ("count",)}
    for key in unused.get(keys.kind, ("count", "split_week", "keep_peaks")):
        if getattr(keys, key) != DaysKeys.model_fields[key].default:
            raise refuse(key, f"days of the kind {keys.kind} make no use of it", "Remove it")
    return keys


class LimitKeys(Keys):
    """A limit that several sizes share, such as the area of a roof."""

    sum: Annotated[Any, named(number, "{pv.capacity_kw: 6.7, collector.area_m2: 1}", "sizes and their factors")]
    """Each size, as `DEVICE.KEY`, and what one of it counts for."""
    at_most: Annotated[float | None, plain(ANY)] = None
    """The most that the sum may be."""
    at_least: Annotated[float | None, plain(ANY)] = None
    """The least that the sum may be."""


def _limit(value: Any) -> LimitKeys:
    limit = parse(LimitKeys, value)
    if limit.at_most is None and limit.at_least is None:
        raise refuse("", "it limits nothing", "Add at_most or at_least")
    return limit


def _objectives(value: Any) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names:
        raise refuse("", f"{shown(value)} is not a list of objectives", "Write it like [lcoe, chp_efficiency]")
    for name in names:
        if not isinstance(name, str) or name not in OBJECTIVES:
            raise refuse("", f"{shown(name)} is not an objective", suggest(name, OBJECTIVES))
    return list(dict.fromkeys(names))


_DAYS = {"anyOf": [{"type": "integer"}, {"enum": ["clusters", "seasons", "peaks"]}, {"model": DaysKeys}]}
_LIMITS = named(_limit, "{roof: {sum: {pv.capacity_kw: 6.7}, at_most: 500}}", "shared limits, by name", LimitKeys)
_OBJECTIVES = {"anyOf": [{"enum": list(OBJECTIVES)}, {"type": "array", "items": {"enum": list(OBJECTIVES)}}]}


class SizingKeys(Keys):
    """How the open sizes are chosen."""

    method: Literal["milp", "ga", "nsga2"] = "milp"
    """Sizes and dispatch in one program, or a genetic search around the closed loop for one objective or several."""
    days: Annotated[Any, Checked(_days, "a number of clusters, `seasons`, `peaks`, or keys", _DAYS)] = None
    """Typical days to size on; by default the whole run."""
    cyclic: bool | None = None
    """Whether stores must end as they began, so that their first fill is not free; by default on typical days."""
    forecast: AnyForecast = "perfect"
    """`worst` or `best` sizes on the bounds of the loads and the weather, in place of their true values."""
    age: Duration = "0d"
    """How long devices with `ageing` have run at the start. A typical day adds the time up to its date."""
    limits: Annotated[Any, _LIMITS] = None
    """Limits on sums of sizes."""
    max_lpsp: Annotated[float | None, plain(SHARE)] = None
    """The most unserved energy, as a share of demand. Without it, unserved energy has `unserved_cost_per_kwh`."""
    max_annual_co2_kg: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """The most CO2 in a year."""
    max_lolp: Annotated[float | None, plain(SHARE)] = None
    """For `milp`: the highest chance that electric load is lost, from each device's `forced_outage_rate`."""
    max_elns_kw: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """For `milp`: the most expected electric load not supplied, summed over the steps of a year."""
    mip_gap: Annotated[float, plain(SHARE)] = 1e-3
    """For `milp`: how far from the best the design may be, as a share."""
    time_limit: Duration = "10min"
    """For `milp`: how long one search among whole choices may take. It then gives its best design, and says so."""
    objectives: Annotated[Any, Checked(_objectives, "one objective, or a list", _OBJECTIVES)] = None
    """For `ga` one, by default `annual_cost`. For `nsga2` several, by default that and `annual_co2_kg`."""
    population: Annotated[int | None, whole(4, 10_000)] = None
    """The candidates in a generation; by default 100 as rows, or else five for each size and at least 10."""
    generations: Annotated[int, whole(1, 100_000)] = 100
    """The most generations."""
    patience: Annotated[int, whole(1, 100_000)] = 6
    """The search stops after this many generations in a row with no gain."""
    tolerance: Annotated[float, plain(SHARE)] = 1e-3
    """A gain of no more than this share counts as none."""
    pick: Literal["linmap", "topsis", "shannon"] = "linmap"
    """How the design is chosen from a front."""
    check: Literal["report", "enlarge"] | None = None
    """Run the design through the whole run in closed loop and report any shortfall, or enlarge it until it holds."""
