"""`winter-street` at each uptake of cars and heat pumps, under each way of running it."""

from itertools import product
from typing import Any

import pandas as pd

from ...environment.errors import refuse
from ...scenarios.scenario import Scenario, load_example
from ...simulation.simulation import Simulation
from ..findings.findings import Findings
from ..running.runner import StudyRun
from .page import street_findings
from .words import AGGREGATOR, BATTERY, NIGHT_TARIFF, NO_CONTROL, OWNERS, WAYS, Street

UPTAKES, QUICK_UPTAKES = (10, 20, 30, 40, 50, 60, 70, 80), (10, 80)  # per cent of the homes
# The first day is not counted. Each way then starts with about as much in its rooms, cars and battery as it ends with.
WARM_UP = pd.Timedelta(days=1)
DAYS_A_WEEK = 7
BATTERY_KWH_A_HOME, BATTERY_HOURS = 2.5, 2
_BATTERY = {  # assumed
    "kind": "battery",
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "initial_soc": 0.5,
    "capital_cost_per_kwh": 400,
    "lifetime_years": 15,
}
_QUICK = {"households.homes.count": 20, "devices.grid.rating_kw": 25, "time.duration": "2d"}
_TOTALS = ("overload_hours", "overload_kwh", "ev_shortfall_kwh", "cold_degree_hours")
_OWNS = dict(zip(("boiler", "boiler, car", "heat_pump", "car, heat_pump"), OWNERS, strict=True))


def _battery(homes: int) -> dict[str, Any]:
    capacity_kwh = BATTERY_KWH_A_HOME * homes
    power_kw = capacity_kwh / BATTERY_HOURS
    return _BATTERY | {"capacity_kwh": capacity_kwh, "charge_kw": power_kw, "discharge_kw": power_kw}


def _street(quick: bool) -> Scenario:
    return load_example("winter-street", _QUICK if quick else {})


def _varied(street: Scenario, uptake: int, way: str) -> Scenario:
    """The street with `uptake` per cent of its homes owning a car, and as many a heat pump."""
    battery = _battery(street.to_dict()["households"]["homes"]["count"])
    ways: dict[str, dict[str, Any]] = {
        NO_CONTROL: {"controllers": None, "households.homes.controllers": None},
        NIGHT_TARIFF: {"controllers": None},
        AGGREGATOR: {},
        BATTERY: {"controllers": [{"kind": "milp"}], "devices.store": battery},
    }
    shares = {f"households.homes.{key}": uptake / 100 for key in ("one_of.0.heat_pump", "devices.car.share")}
    return street.with_changes(shares | ways[way])


def _measure(quick: bool, task: tuple[int, str]) -> dict[str, Any]:
    """One run's figures after its warm-up. Bills are for a week of such days."""
    simulation = Simulation(_varied(_street(quick), *task))
    counted_from = simulation.now + WARM_UP
    simulation.run_to(counted_from)
    before, after = simulation.result(), simulation.finish()
    draw_kw = after.flows["grid.electricity_kw"][counted_from:]
    days = float(after.accounts["hours"][counted_from:].sum()) / 24
    weekly = DAYS_A_WEEK / days
    bills = (after.homes["bill"] - before.homes["bill"]) * weekly
    capital_cost = after.summary["community"]["capital_cost"] - before.summary["community"]["capital_cost"]
    totals = {key: after.summary[key] - before.summary[key] for key in _TOTALS}
    totals |= {"bill_per_week": bills.mean(), "capital_cost_per_week": capital_cost * weekly / len(bills)}
    by_hour_kw = draw_kw.groupby(pd.DatetimeIndex(draw_kw.index).hour).max()
    return {
        "days": days,
        "cases": [{"peak_kw": draw_kw.max(), **totals}],
        "hours": [{"hour": hour, "peak_kw": peak_kw} for hour, peak_kw in by_hour_kw.items()],
        "homes": [
            {"home": home, "owns": _OWNS[owns], "bill_per_week": bill}
            for home, (owns, bill) in enumerate(zip(after.homes["owns"], bills, strict=True))
        ],
    }


def study(running: StudyRun, quick: bool) -> Findings:
    tasks = list(product(QUICK_UPTAKES if quick else UPTAKES, WAYS))
    outcomes = list(zip(tasks, running.gather(_measure, quick, tasks), strict=True))
    errors = {task: outcome.error for task, outcome in outcomes if outcome.error is not None}
    failures = {f"{way} at {uptake} %": error for (uptake, way), error in errors.items()}
    # The ways are compared only at an uptake at which all of them ran.
    spoilt = {uptake for uptake, _ in errors}
    values = {task: outcome.value for task, outcome in outcomes if task[0] not in spoilt}
    if not values:
        case, error = next(iter(failures.items()))
        raise refuse(case, f"a run failed at every uptake ({error.rstrip('.')})", "Try --workers 1")
    tables = {}
    for name in ("cases", "hours", "homes"):
        lines = [{"uptake": task[0], "way": task[1], **line} for task, value in values.items() for line in value[name]]
        tables[name] = pd.DataFrame(lines)
    keys = _street(quick).to_dict()
    homes, days = keys["households"]["homes"]["count"], next(iter(values.values()))["days"]
    prices = keys["devices"]["grid"]["import_price"]["time_of_use"]
    street = Street(homes, keys["devices"]["grid"]["rating_kw"], days, keys["currency"], prices, _battery(homes))
    return street_findings(street, tables, failures)
