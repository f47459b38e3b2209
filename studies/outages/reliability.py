"""Cao et al.'s reliability indices, from each device's forced outage rate."""

from typing import Any

import numpy as np
import pandas as pd

from ...analysis.economics import runs_per_year
from ...analysis.summary import NOTICEABLE_KWH
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...scenarios.schema.base import parse
from ...simulation.simulation import ScenarioLike, as_scenario
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..keys import During, OutageStudyKeys, keys_among, refusing_unknown_keys
from ..running.bundle import Bundle, Bundler
from ..running.runner import Runner, running_study
from .breakdowns import forced_outage_rates
from .contingencies import Contingencies, Shortfall, replaced_note, run_outages


def outage_probabilities(rates: Floats) -> Floats:
    """Eq 34: the chance that each device alone is out."""
    return np.asarray(rates * np.where(np.eye(len(rates), dtype=bool), 1.0, 1 - rates).prod(axis=1))


def reliability_indices(chance: float, lost_kw: Floats, hours: Floats) -> dict[str, float]:
    """Eqs 30 to 33 for one state of the plant, for a year, from the load that it would lose in each step."""
    scale = runs_per_year(float(hours.sum()))
    short = lost_kw * hours > NOTICEABLE_KWH
    return {
        "elns_kw": chance * float(lost_kw @ short) * scale,
        "eens_kwh": chance * float((lost_kw * hours) @ short) * scale,
        "lole_hours": chance * float(hours @ short) * scale,
        "lolp": chance * float(hours @ short / hours.sum()),
    }


@refusing_unknown_keys(OutageStudyKeys)
def reliability(
    scenario: ScenarioLike, *, during: During | None = "rules", name: str | None = None, runner: Runner | None = None
) -> Findings:
    """Work out a year's expected load and energy not supplied (ELNS, EENS) and loss of load (LOLE, LOLP).

    In each step, each device with a `forced_outage_rate` is taken away in turn, and the rest make up for it.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        during: What runs the plant in an outage: "rules", which is quick, or the scenario's keys "controllers".
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    keys = parse(OutageStudyKeys, keys_among(locals(), OutageStudyKeys))
    base = as_scenario(scenario)
    blueprint, bundle = base.blueprint, Bundler(base).bundle
    for group in blueprint.sites[:-1]:
        for name in forced_outage_rates(blueprint, group.name):
            cause = "only the failures of top-level devices can be studied in this way"
            raise refuse(f"households.{group.name}.devices.{name}.forced_outage_rate", cause, "Remove it")
    rates = forced_outage_rates(blueprint)
    if not rates:
        raise refuse("", "no device can fail", "Give a device a forced_outage_rate, such as 0.02")
    outages = Contingencies([[name] for name in rates], range(blueprint.timeline.steps), 1, keys.during == "rules")
    title = keys.name or f"Reliability of {base.name}"
    chances = np.array(list(rates.values()))
    with running_study(runner, ["reliability", bundle, outages]) as running:
        ((_, lost_kwh, error),) = running.gather(_run, bundle, [outages])
        if error:
            raise refuse("", f"the run failed ({error.rstrip('.')})", "Try the scenario with `hearthgrid run`")
        hours = blueprint.timeline.hours
        state_chances = [*outage_probabilities(chances), float((1 - chances).prod())]
        rows: list[dict[str, Any]] = [
            {"out": out, "probability": chance, **reliability_indices(chance, np.array(kwh) / hours, hours)}
            for out, chance, kwh in zip([*rates, "(nothing)"], state_chances, lost_kwh, strict=True)
        ]
        totals = {key: float(sum(row[key] for row in rows)) for key in list(rows[0])[1:]}
        table = pd.DataFrame([*rows, {"out": "(total)", **totals}])
        notes = ["The figures are for a year.", *replaced_note(blueprint, outages.by_rules)]
        if len(rates) > 1:
            notes.append(f"Two or more devices are out {1 - totals['probability']:.3%} of the time, which is left out.")
        bars = pd.DataFrame({"x": table["eens_kwh"], "y": table["out"]})[:-1]
        charts = {"eens": Chart("Expected energy not supplied, by what is out", "bars", bars, "kWh a year")}
        summary = {key: value for key, value in totals.items() if key != "probability"}
        return running.conclude(Findings("reliability", title, {"reliability": table}, charts, summary, notes))


def _run(bundle: Bundle, outages: Contingencies) -> list[list[float]]:
    lost_kwh = np.zeros((len(outages.losses), len(outages.starts)))

    def take(shortfall: Shortfall) -> None:
        lost_kwh[shortfall.loss, shortfall.start] = shortfall.lost_kwh.item()

    normal_kwh = run_outages(bundle.open().blueprint, outages, take)
    return [*lost_kwh.tolist(), normal_kwh.tolist()]
