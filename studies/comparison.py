"""Runs side by side, and what a controller loses against perfect foresight."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Annotated, Any

import pandas as pd

from ..analysis.result import Result
from ..analysis.summary import NOTICEABLE_KWH
from ..environment.errors import refuse
from ..environment.messages import tidy
from ..environment.roles import CARRIERS
from ..scenarios.build.advice import planned_on_keys
from ..scenarios.replacement import as_entry, replacing_controllers
from ..scenarios.scenario import Scenario
from ..scenarios.schema.amounts import SHARE, plain
from ..scenarios.schema.base import Checked, mapping, parse, reading, under
from ..simulation.simulation import ScenarioLike, Simulation, as_scenario
from . import optimum
from .central.sites import stored_kwh
from .figures import OVERLOADS, figures
from .findings.charts import Chart
from .findings.findings import Findings
from .keys import StudyKeys, keys_among, listed, numbered, refusing_unknown_keys
from .running.bundle import Bundle, Bundler
from .running.runner import Runner, running_study

OPTIMUM = "optimum"
_ALWAYS = ("operating_cost", "unserved_cost", "stored_energy_cost", "adjusted_cost", "co2_kg", "unserved_kwh")
_FLOWS = ("import_kwh", "export_kwh", "peak_import_kw", "curtailed_kwh", "spilled_kwh")
_STORED = tuple(f"stored_change_kwh.{carrier}" for carrier in CARRIERS)
_FEEDER = ("min_voltage_pu", "max_voltage_pu", "hours_out_of_limits", "overload_hours", "loss_kwh", "unsolved_steps")
_IF_ANY = ("ev_shortfall_kwh", "cold_degree_hours", *_FLOWS, *_STORED, "chp_efficiency", "renewable_share")


class CompareKeys(StudyKeys):
    controllers: Annotated[Any, Checked(listed, "list of controllers", {"type": "array"})] = ("fel", "milp")
    bound: bool = True
    mip_gap: Annotated[float, plain(SHARE)] = 1e-3


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """A column for each run. `adjusted_cost` also charges for unserved energy and for running the stores down."""
    if not isinstance(results, Mapping) or not results or not all(isinstance(r, Result) for r in results.values()):
        raise refuse("", "these are not named results", 'Give a dict such as {"as planned": hg.run(scenario), ...}')
    for key in ("start", "end", "currency"):
        values = [result.summary[key] for result in results.values()]
        if len({value if key == "currency" else pd.Timestamp(value) for value in values}) > 1:
            cause = f"the runs differ in their {key} ({', '.join(map(str, dict.fromkeys(values)))})"
            raise refuse("", cause, "Compare runs of one period in one currency, or compare their indicators")
    runs = {name: figures(result) for name, result in results.items()}
    unserved_price = next(iter(results.values())).scenario["unserved_cost_per_kwh"]
    return _side_by_side(runs, unserved_price, _stores_at_mean_cost(runs))


def _stores_at_mean_cost(runs: Mapping[str, Mapping[str, Any]]) -> dict[str, float]:
    """What each run took from its stores, at one price for all: their mean cost for a kWh served."""
    served_kwh = sum(each["demand_kwh"] - each["unserved_kwh"] for each in runs.values())
    price = max(sum(each["operating_cost"] for each in runs.values()), 0) / served_kwh if served_kwh > 0 else 0.0
    return {name: 0.0 - price * sum(each[key] for key in _STORED) for name, each in runs.items()}


def _missed_kwh(found: Mapping[str, Any]) -> float:
    return float(found["unserved_kwh"] + found["ev_shortfall_kwh"])


def _side_by_side(
    runs: Mapping[str, Mapping[str, Any]], unserved_price: float, stored_costs: Mapping[str, float]
) -> pd.DataFrame:
    columns = {}
    for name, found in runs.items():
        costs = {"unserved_cost": unserved_price * _missed_kwh(found), "stored_energy_cost": stored_costs[name]}
        columns[name] = {**found, **costs, "adjusted_cost": found["operating_cost"] + sum(costs.values())}
    priced = ["annual_cost", "lcoe"] if any(each.get("annuity") for each in runs.values()) else []
    always = [*_ALWAYS, *(key for key in OVERLOADS if any(key in each for each in runs.values()))]
    if_any = [*_IF_ANY, *(f"feeder.{key}" for key in _FEEDER), *priced]
    table = pd.DataFrame(columns).reindex([*always, *if_any]).astype(float).rename_axis("measure")
    return table[table.index.isin(always) | (table.abs() > 1e-6).any(axis=1)]


@refusing_unknown_keys(CompareKeys)
def compare_controllers(
    scenario: ScenarioLike,
    *,
    controllers: Collection[Any] | None = ("fel", "milp"),
    bound: bool | None = True,
    mip_gap: float | None = 1e-3,
    name: str | None = None,
    runner: Runner | None = None,
) -> Findings:
    """Run a scenario under each controller, beside the best that could be done with the whole future known.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        controllers: Each is a kind, a controller of your own, or keys such as `{"kind": "milp", "horizon": "6h"}`.
            A kind that the scenario uses keeps the keys that it has there.
        bound: Whether to work out the perfect-foresight optimum.
        mip_gap: How far from the best the optimum may be, as a share.
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    keys = parse(CompareKeys, keys_among(locals(), CompareKeys))
    base = as_scenario(scenario)
    bundler = Bundler(base)
    uses = Counter(["measure", OPTIMUM])  # the table's own columns, whose names no controller may take
    cases = {}
    for index, entry in enumerate(keys.controllers):
        with under(f"controllers.{index}"):
            entry = mapping(as_entry(entry), "")
            changes = replacing_controllers(base.to_dict(), base.blueprint.sites, entry)
        kind = entry.get("kind")
        title = kind.rpartition(":")[2] if isinstance(kind, str) else getattr(kind, "__name__", type(kind).__name__)
        with reading(f"controllers.{index}"):
            base.with_changes(changes)
        cases[numbered(str(entry.get("name") or title), uses)] = bundler.pack(changes)
    obstacle = optimum.obstacle(base) if keys.bound else None
    bounded, notes = keys.bound and not obstacle, [obstacle] if obstacle else []
    price = base.blueprint.keys.unserved_cost_per_kwh

    with running_study(runner, ["compare", bundler.bundle, cases, bounded, keys.mip_gap]) as running:
        outcomes = dict(zip(cases, running.gather(_run, bundler.bundle, list(cases.values())), strict=True))
        failures = {name: each.error for name, each in outcomes.items() if each.error}
        done = {name: each.value for name, each in outcomes.items() if each.value}
        notes += [f"{name}: {text}" for name, value in done.items() for text in value["warnings"]]
        runs = {name: value["figures"] for name, value in done.items()}
        stored_costs = _stores_at_mean_cost(runs)
        method = "the mean cost of a kWh served"
        if bounded:
            # The optimum is found again for the way that each run left its stores, so they need no price.
            likes = {OPTIMUM: None, **done}
            tasks = [optimum.task_for(base, bundler, keys.mip_gap, like) for like in likes.values()]
            optima = dict(zip(likes, running.gather(optimum.run, bundler.bundle, tasks), strict=True))
            errors = [each.error for each in optima.values() if each.error]
            bounded = not errors
            if bounded:
                best = {name: each.value["figures"] for name, each in optima.items()}
                least = {name: found["operating_cost"] + price * _missed_kwh(found) for name, found in best.items()}
                runs[OPTIMUM] = best[OPTIMUM]
                stored_costs = {name: least[OPTIMUM] - least[name] for name in runs}
                method = "what it would cost the optimum to end with the same stores"
                notes[:0] = optimum.notes([each.value for each in optima.values()], keys.mip_gap)
            else:
                failures[OPTIMUM] = errors[0]
        table = _side_by_side(runs, price, stored_costs)
        notes.insert(0, f"adjusted_cost adds unserved energy at {price:g} a kWh, and values the stores at {method}.")
        if bounded:
            table = _with_losses(table)
            notes += [*planned_on_keys(base.blueprint.sites, "The optimum")] or _under_optimum_notes(table)
        notes += _unvalued_notes(base, cars_valued=bounded and bool(base.blueprint.keys.households))
        title = keys.name or f"Controllers of {base.name}"
        currency = base.blueprint.keys.currency or ""
        shown = "loss" if bounded else "adjusted_cost"
        bars = pd.DataFrame({"x": table.iloc[table.index.get_loc(shown)], "y": table.columns})
        chart = Chart("Loss against the optimum" if bounded else "Adjusted cost", "bars", bars, currency)
        tables = {"comparison": table.reset_index()}
        return running.conclude(Findings("compare", title, tables, {shown: chart} if runs else {}, {}, notes, failures))


def _run(bundle: Bundle, changes: Mapping[str, Any]) -> dict[str, Any]:
    simulation = Simulation(bundle.open(changes))
    result = simulation.finish()
    left_kwh = stored_kwh(simulation.blueprint.sites, simulation.state.states)
    return {"figures": figures(result), "warnings": result.summary["warnings"], "stored_kwh": left_kwh}


def _with_losses(table: pd.DataFrame) -> pd.DataFrame:
    adjusted = table.T["adjusted_cost"]
    loss, optimum_cost = adjusted - adjusted[OPTIMUM], abs(adjusted[OPTIMUM])
    rows = pd.DataFrame({"loss": loss, "loss_share": loss / (optimum_cost or float("nan"))}).T
    split = _ALWAYS.index("adjusted_cost") + 1
    return pd.concat([table[:split], rows, table[split:]]).rename_axis("measure")


def _under_optimum_notes(table: pd.DataFrame) -> list[str]:
    """A run that overloads the grid more than the optimum does has that to thank for some of its cost."""
    loss, optimum_cost = table.T["loss"], abs(table.T["adjusted_cost"][OPTIMUM])
    overload_kwh = table.T.get("overload_kwh", loss * 0)
    more_kwh = overload_kwh - overload_kwh[OPTIMUM]
    notes = []
    for name in loss.index:
        if more_kwh[name] > NOTICEABLE_KWH:
            notes.append(
                f"{name} carries {tidy(more_kwh[name])} kWh more above the grid's rating than the optimum, which pays "
                "to keep to it. Its loss puts no price on that."
            )
        elif loss[name] < -1e-6 * (1 + optimum_cost):
            notes.append(
                f"{name} comes out under the optimum, which is exact only to its gap, sees curves as straight pieces, "
                "and pays to avoid spills, to keep rooms warm and to serve loads in order of priority."
            )
    return notes


def _unvalued_notes(scenario: Scenario, *, cars_valued: bool) -> list[str]:
    kinds = {device.kind for site in scenario.blueprint.sites for device in site.devices.values()}
    kinds -= {"ev"} if cars_valued else set()
    left = [text for kind, text in (("ev", "the charge in cars"), ("room", "the warmth of rooms")) if kind in kinds]
    return [f"No value is put on {' or '.join(left)} at the end."] if left else []
