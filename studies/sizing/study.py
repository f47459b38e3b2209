"""The studies `size` and `front`."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Annotated, Any, Literal

from ...environment.errors import InputError, refuse
from ...environment.timeline import HOUR_S, parse_duration_s
from ...scenarios.build.advice import planned_on_keys
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.scenario import Scenario
from ...scenarios.schema.base import Faults, parse, whole
from ...scenarios.schema.forecasts import BoundsKeys
from ...scenarios.schema.sizing import SizingKeys
from ...simulation.simulation import ScenarioLike, as_scenario
from ..keys import StudyKeys, keys_among, refusing_unknown_keys
from ..running.bundle import Bundler
from ..running.runner import Runner, running_study
from .backup import reserve_notes, reserves_kwh
from .candidates import shared_limits, unfit_for_rows
from .check import check
from .conditions import Conditions
from .days import typical_periods
from .genetic import Trials, objectives_of, search
from .given import given_loads, given_names
from .optimum import Optimiser
from .outcome import Sizing, picks_of, present
from .slopes import not_linear


class SizeStudyKeys(SizingKeys, StudyKeys):
    """Each key takes the place of the same one under the scenario's `sizing`."""


class FrontKeys(SizeStudyKeys):
    points: Annotated[int, whole(2, 200)] = 11
    along: Literal["annual_co2_kg", "annual_cost"] = "annual_co2_kg"


@refusing_unknown_keys(SizeStudyKeys, unless_none=True)
def size(
    scenario: ScenarioLike,
    *,
    method: str | None = None,
    days: int | str | Mapping[str, Any] | None = None,
    cyclic: bool | None = None,
    forecast: str | Mapping[str, Any] | None = None,
    age: str | timedelta | None = None,
    limits: Mapping[str, Mapping[str, Any]] | None = None,
    max_lpsp: float | None = None,
    max_annual_co2_kg: float | None = None,
    max_lolp: float | None = None,
    max_elns_kw: float | None = None,
    mip_gap: float | None = None,
    time_limit: str | timedelta | None = None,
    objectives: str | Sequence[str] | None = None,
    population: int | None = None,
    generations: int | None = None,
    patience: int | None = None,
    tolerance: float | None = None,
    pick: Literal["linmap", "topsis", "shannon"] | None = None,
    check: str | None = None,
    name: str | None = None,
    runner: Runner | None = None,
) -> Sizing:
    """Choose the sizes that a scenario leaves open.

    An argument that is None takes its value from the scenario's `sizing`, or else has the default given here.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        method: "milp", the default, finds sizes and dispatch in one program. "ga" and "nsga2" are genetic searches
            around the closed loop, for one objective and for several.
        days: Typical days to size on, as a number of clusters, "seasons", "peaks" or keys; by default the whole run.
        cyclic: Whether stores must end as they began, so that their first fill is not free; by default on typical days.
        forecast: "worst" or "best" sizes on the bounds of the loads and the weather; by default "perfect".
        age: How long devices with `ageing` have run at the start; by default "0d".
        limits: Limits on sums of sizes, such as `{"roof": {"sum": {"pv.capacity_kw": 6.7}, "at_most": 500}}`.
        max_lpsp: The most unserved energy, as a share of demand. Without it, unserved energy has its price.
        max_annual_co2_kg: The most CO2 in a year.
        max_lolp: For "milp", the highest chance that electric load is lost, from each device's `forced_outage_rate`.
        max_elns_kw: For "milp", the most expected electric load not supplied, summed over the steps of a year.
        mip_gap: For "milp", how far from the best a design may be, as a share; by default 0.001.
        time_limit: For "milp", how long one search among whole choices may take; by default "10min".
        objectives: One for "ga", by default "annual_cost". Several for "nsga2", by default that and "annual_co2_kg".
        population: The candidates in a generation; by default 100 as rows, or else five for each size and at least 10.
        generations: The most generations; by default 100.
        patience: The search stops after this many generations in a row with no gain; by default 6.
        tolerance: A gain of no more than this share counts as none; by default 0.001.
        pick: How the design is chosen from a front; by default "linmap".
        check: "report" runs the design through the whole run in closed loop and reports any shortfall. "enlarge" also
            enlarges the design until it holds.
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    given = keys_among(locals(), SizeStudyKeys)
    return _study(as_scenario(scenario), SizeStudyKeys, given, runner)


@refusing_unknown_keys(FrontKeys, unless_none=True)
def front(
    scenario: ScenarioLike,
    *,
    points: int | None = 11,
    along: Literal["annual_co2_kg", "annual_cost"] | None = "annual_co2_kg",
    method: str | None = "milp",
    days: int | str | Mapping[str, Any] | None = None,
    cyclic: bool | None = None,
    forecast: str | Mapping[str, Any] | None = None,
    age: str | timedelta | None = None,
    limits: Mapping[str, Mapping[str, Any]] | None = None,
    max_lpsp: float | None = None,
    max_annual_co2_kg: float | None = None,
    max_lolp: float | None = None,
    max_elns_kw: float | None = None,
    mip_gap: float | None = None,
    time_limit: str | timedelta | None = None,
    objectives: str | Sequence[str] | None = None,
    population: int | None = None,
    generations: int | None = None,
    patience: int | None = None,
    tolerance: float | None = None,
    pick: Literal["linmap", "topsis", "shannon"] | None = None,
    check: str | None = None,
    name: str | None = None,
    runner: Runner | None = None,
) -> Sizing:
    """Find the designs that trade annual cost against CO2, by epsilon constraints on the program of `size`.

    The arguments that are not listed here are as in `size`.

    Args:
        points: How many designs to look for, both ends included.
        along: The figure that is capped at even steps, while the other is made least.
        method: Only "milp" finds a front. For a genetic search, call `size` with the method "nsga2".
        objectives: Only "annual_cost" is accepted, as the two figures of a front are fixed.
        population, generations, patience, tolerance: Settings of the genetic searches, which have no effect here.
    """
    given = keys_among(locals(), FrontKeys)
    return _study(as_scenario(scenario), FrontKeys, given, runner)


def _study(scenario: Scenario, model: type[SizeStudyKeys], given: Mapping[str, Any], runner: Runner | None) -> Sizing:
    blueprint = scenario.blueprint
    given = {key: value for key, value in given.items() if value is not None}
    written = dict(scenario.to_dict().get("sizing") or {})
    keys = parse(model, written | given)
    try:
        return _sized(scenario, keys, runner, [model.__name__, written | given])
    except InputError as error:
        # A fault in a key that the scenario gave, or in one of its sizes, is placed in its file.
        faults = Faults()
        for fault in error.faults:
            head = fault.place.partition(".")[0].partition(",")[0]
            with faults.under("sizing" if head in written.keys() - given.keys() else None):
                raise InputError(fault) from None
        own = [each for each in faults.found if each.place.partition(".")[0] in scenario.to_dict()]
        rest = [each for each in faults.found if each not in own]
        raise InputError(*blueprint.locate(InputError(*own)).faults, *rest) from None


def _refuse_misfits(blueprint: Blueprint, keys: SizeStudyKeys) -> None:
    if not blueprint.sizes.free:
        raise refuse("", "no size is left open", "Write one like `capacity_kw: {size: [0, 500]}`")
    for asset in blueprint.capital.values():
        if not asset.has_life:
            group, device = asset.site, asset.device
            place = f"households.{group}.devices.{device}" if group else f"devices.{device}"
            raise refuse(place, "it has a price but no life", "Add lifetime_years, or economics.project_years")
    if keys.forecast != "perfect" and not isinstance(keys.forecast, BoundsKeys):
        raise refuse("forecast", "sizing takes only the bounds of a forecast", "Write worst or best, or remove it")
    if keys.method == "milp":
        if keys.objectives not in (None, ["annual_cost"]):
            raise refuse("objectives", "milp makes the annual cost least", "Use --method ga or nsga2, or a front")
        for path in unfit_for_rows(blueprint):
            if path.startswith("households."):
                cause = "milp takes the homes as they are, and sizes only top-level devices"
                raise refuse(path, cause, "Use --method ga, which gives every home the same size")
            raise not_linear(path)
        return
    if isinstance(keys, FrontKeys):
        raise refuse("method", "a front is found by milp", "Remove this, or size with the method nsga2")
    for key in ("max_lolp", "max_elns_kw"):
        if getattr(keys, key) is not None:
            raise refuse(key, f"{keys.method} does not plan reserves", "Use --method milp, or max_lpsp")
    if keys.days and any(device.kind == "ev" for site in blueprint.sites for device in site.devices.values()):
        raise refuse("days", "a car's stays run over midnight, so a day cannot be run alone", "Remove it, or use milp")
    if keys.forecast != "perfect" and len(blueprint.sites) > 1:
        raise refuse("forecast", f"{keys.method} cannot bound the loads inside homes", "Remove it, or use milp")


def _sized(scenario: Scenario, keys: SizeStudyKeys, runner: Runner | None, identity: list[Any]) -> Sizing:
    blueprint, sizes = scenario.blueprint, scenario.blueprint.sizes
    tell = runner and runner.progress
    _refuse_misfits(blueprint, keys)
    limits = shared_limits(sizes, keys.limits or {})
    scenario.with_changes(sizes.changes(sizes.low))  # the smallest design must be sound too

    def progress(total: int) -> Callable[[int], object]:
        if tell:
            tell(0, total)
        return lambda done: tell(done, total) if tell else None

    def conditions(seen: Blueprint) -> Conditions:
        on_days = keys.days is not None
        forecast = None if keys.forecast == "perfect" else keys.forecast
        cyclic = on_days if keys.cyclic is None else keys.cyclic
        periods, age_hours = typical_periods(seen, keys.days), parse_duration_s(keys.age) / HOUR_S
        return Conditions(periods, on_days, cyclic, forecast, age_hours, reserves_kwh(blueprint))

    with running_study(runner, [*identity, Bundler(scenario).bundle]) as running:
        if keys.method == "milp":
            given = given_loads(blueprint, given_names(blueprint, keys.days is not None))
            tried, aims = conditions(given.attach(blueprint)), ["annual_cost", "annual_co2_kg"]
            optimiser = Optimiser(scenario, keys, tried, limits, given)
            if isinstance(keys, FrontKeys):
                found = optimiser.found(optimiser.front(keys.points, keys.along, progress(keys.points)))
            else:
                found = optimiser.found([optimiser.with_reserves_filled(optimiser.cheapest())])
            found.notes.extend(planned_on_keys(blueprint.sites[-1:], "The design"))
            if given.loads_kw:
                names = ", ".join(given.loads_kw)
                found.notes.append(f"Run once under their own controllers, and taken as loads: {names}.")
        else:
            tried, aims = conditions(blueprint), objectives_of(keys)
            trials = Trials(scenario, keys, tried, limits, running)
            found = search(trials, progress(keys.generations) if trials.as_rows else lambda done: None)
        found.notes.extend(reserve_notes(blueprint))
        checked = None
        if keys.check:
            design = found.designs[picks_of(found, aims)[keys.pick]]
            checked = check(scenario, design, limits, keys.max_lpsp or 0.0, enlarge=keys.check == "enlarge")
        kind = "front" if isinstance(keys, FrontKeys) else "size"
        findings = present(kind, keys.name, scenario, keys, tried, found, aims, checked)
        running.conclude(findings)
        return findings
