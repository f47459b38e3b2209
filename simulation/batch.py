"""What `mesa.batch_run` reads from a simulation."""

from types import SimpleNamespace
from typing import Any

import mesa

from ..analysis.result import Result


def collector_of(result: Result) -> Any:
    """A Mesa `DataCollector` that holds the run's totals so far, as they stood after each step."""
    accounts = result.accounts
    grids = [f"{name}.electricity_kw" for name, each in result.summary["devices"].items() if each.get("kind") == "grid"]
    grid_kwh = result.flows[grids].mul(accounts["hours"], axis=0)
    by_step = {
        "operating_cost": accounts.filter(regex=r"^cost\."),
        "co2_kg": accounts.filter(regex=r"^co2_kg\."),
        "unserved_kwh": accounts.filter(regex=r"^unserved_kwh\."),
        "net_import_kwh": grid_kwh,
    }
    totals = {name: table.sum(axis=1).cumsum().tolist() for name, table in by_step.items()}
    collector = mesa.DataCollector({name: lambda model, name=name: getattr(model, name) for name in totals})
    for step, values in enumerate(zip(*totals.values(), strict=True), 1):
        collector.collect(SimpleNamespace(steps=step, time=step, **dict(zip(totals, values, strict=True))))
    return collector
