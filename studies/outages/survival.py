"""The chance of getting through an outage of each length, over all the times at which it could begin."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from ...agents.devices.demand import Demand
from ...analysis.summary import NOTICEABLE_KWH
from ...environment.arrays import some
from ...environment.errors import refuse, suggest
from ...environment.roles import Role
from ...environment.timeline import HOUR_S, format_duration, parse_duration_s
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.schema.base import Duration, named, parse, whole
from ...simulation.simulation import ScenarioLike, as_scenario
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..keys import During, Names, OutageStudyKeys, keys_among, refusing_unknown_keys
from ..running.bundle import Bundle, Bundler
from ..running.runner import Outcome, Runner, running_study
from .breakdowns import device_names, forced_outage_rates
from .contingencies import Contingencies, Shortfall, replaced_note, run_outages
from .failures import Failures, failure_chances

Batch = tuple[Contingencies, Outcome]  # some of the starts, and what came of them
FORK_BATCHES = 16  # each repeats the normal run up to its own starts
SHOWN_HOURS = (1, 2, 4, 8, 12, 24, 48, 72, 168, 336)
# By default, as many histories of failures are tried as these allow.
ROW_STEPS, FORK_STEPS, MOST_ROWS = 20_000_000, 10_000, 50_000
FEWEST_AS_ROWS, FEWEST_AS_FORKS = 32, 8


def _mean_time_s(value: Any) -> int:
    if (time_s := parse_duration_s(value)) < HOUR_S:
        raise refuse("", f"{value} is under an hour, and plant can fail only once an hour", "Give a time such as 200h")
    return time_s


class SurvivalKeys(OutageStudyKeys):
    lose: Names = None
    longest: Duration | None = None
    every: Duration | None = None
    serve: Literal["all", "critical"] = "all"
    mean_time_to_failure: Annotated[Any, named(_mean_time_s, "{generator: 200h}")] = None
    histories: Annotated[int | None, whole(1, MOST_ROWS)] = None


@refusing_unknown_keys(SurvivalKeys)
def survival(
    scenario: ScenarioLike,
    *,
    lose: str | Collection[str] | None = None,
    longest: str | timedelta | None = None,
    every: str | timedelta | None = None,
    serve: Literal["all", "critical"] | None = "all",
    during: During | None = "rules",
    mean_time_to_failure: Mapping[str, str | timedelta] | None = None,
    histories: int | None = None,
    name: str | None = None,
    runner: Runner | None = None,
) -> Findings:
    """Start an outage at every hour of a run, and find how long it is until some load goes unserved.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        lose: The devices that fail together; by default the grid.
        longest: The longest outage; by default "72h", or the run if that is shorter.
        every: The time from one start to the next; by default an hour, or a step if that is longer.
        serve: The load that must be served. With "critical", the rest is switched off when the outage begins.
        during: What runs the plant in an outage: "rules", which is quick, or the scenario's own "controllers".
        mean_time_to_failure: How long some devices last in an outage, such as `{"generator": "200h"}`. Such a
            device's `forced_outage_rate` is then the chance that it does not start.
        histories: The most histories of failures to try from each start; by default as many as the study's size allows.
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    keys = parse(SurvivalKeys, keys_among(locals(), SurvivalKeys))
    base = as_scenario(scenario)
    blueprint = base.blueprint
    outages, bundle = _contingencies(blueprint, keys), Bundler(base).bundle
    size = len(outages.starts) if outages.in_rows(blueprint) else -(-len(outages.starts) // FORK_BATCHES)
    tasks = [outages._replace(starts=outages.starts[n : n + size]) for n in range(0, len(outages.starts), size)]
    with running_study(runner, ["survival", bundle, outages]) as running:
        outcomes = running.gather(_run, bundle, tasks)
        title = keys.name or f"Outages at {base.name}"
        return running.conclude(_findings(blueprint, title, outages, zip(tasks, outcomes, strict=True)))


def _contingencies(blueprint: Blueprint, keys: SurvivalKeys) -> Contingencies:
    timeline, known = blueprint.timeline, device_names(blueprint)
    lose = keys.lose or [name for name, each in blueprint.sites[-1].devices.items() if each.role is Role.CONNECTION]
    rates = _outage_rates(blueprint, keys, lose)
    if not lose and not rates:
        remedy = "Name the devices that fail, or give some a forced_outage_rate"
        raise refuse("lose", "the scenario has no grid to lose", remedy)
    for name in lose:
        if name not in known:
            raise refuse("lose", f"there is no device '{name}'", suggest(name, known))
    devices = [device for site in blueprint.sites for device in site.devices.values()]
    if keys.serve == "critical" and not any(isinstance(d, Demand) and some(d.critical_share) for d in devices):
        raise refuse("serve", "no demand has a critical share", "Give a demand a critical_share, or serve all")

    def steps(key: str, default_hours: int) -> int:
        if (text := getattr(keys, key)) is None:
            return min(max(default_hours * HOUR_S // timeline.step_s, 1), timeline.steps)
        count, rest_s = divmod(parse_duration_s(text), timeline.step_s)
        if rest_s or not 1 <= count <= timeline.steps:
            step, run = format_duration(timeline.step_s), format_duration(timeline.step_s * timeline.steps)
            raise refuse(key, f"{text} does not fit the run", f"Give a whole number of {step} steps, up to {run}")
        return count

    starts = range(0, timeline.steps, steps("every", 1))
    outages = Contingencies([lose], starts, steps("longest", 72), keys.during == "rules", keys.serve == "critical")
    times_s = keys.mean_time_to_failure or {}
    chances = [failure_chances(rate, times_s.get(name), timeline.step_s, outages.steps) for name, rate in rates.items()]
    most = keys.histories or _affordable_histories(blueprint, outages)
    return outages._replace(failures=Failures(list(rates), chances, most, blueprint.keys.seed))


def _outage_rates(blueprint: Blueprint, keys: SurvivalKeys, lose: list[str]) -> dict[str, float]:
    """The forced outage rate of each top-level device that can fail during the outage."""
    top, times_s = blueprint.drafts[""], keys.mean_time_to_failure or {}
    plant = [each.name for each in top.devices if each.role not in (Role.LOAD, Role.CONNECTION)]
    in_service = {name: top.keys.get(name) for name in sorted(plant) if name not in lose}
    rates = {name: device.forced_outage_rate for name, device in in_service.items() if device}
    for name in times_s:
        if name not in rates:
            cause = f"'{name}' is not top-level plant that the outage leaves in service"
            raise refuse("mean_time_to_failure", cause, suggest(name, rates))
    return {name: rate for name, rate in rates.items() if rate or name in times_s}


def _affordable_histories(blueprint: Blueprint, outages: Contingencies) -> int:
    outage_steps = len(outages.starts) * outages.steps
    if not outages.in_rows(blueprint):
        return max(FORK_STEPS // outage_steps, FEWEST_AS_FORKS)
    return max(min(ROW_STEPS // outage_steps, MOST_ROWS // outages.overlapping), FEWEST_AS_ROWS)


def _run(bundle: Bundle, outages: Contingencies) -> dict[str, Any]:
    """Sum the chance of survival and the unserved kWh by length, and keep each start's mean steps and final risk."""
    survived, unserved_kwh = np.zeros((2, outages.steps))
    held, risks = np.zeros((2, len(outages.starts)))

    def take(shortfall: Shortfall) -> None:
        chances, lost_kwh = shortfall.chances, shortfall.lost_kwh
        failed = np.logical_or.accumulate(lost_kwh > NOTICEABLE_KWH, axis=1)
        risk = np.minimum(chances @ failed, 1.0).round(14)
        survived[: len(risk)] += 1 - risk
        unserved_kwh[: len(risk)] += chances @ lost_kwh.cumsum(axis=1)
        held[shortfall.start], risks[shortfall.start] = (1 - risk).sum(), risk[-1]

    normal_kwh = run_outages(bundle.open().blueprint, outages, take)
    found = {"survived": survived, "unserved_kwh": unserved_kwh, "held": held, "risks": risks}
    return {key: values.tolist() for key, values in found.items()} | {"normal_kwh": float(normal_kwh.sum())}


def _failure_notes(blueprint: Blueprint, outages: Contingencies) -> Iterator[str]:
    failures = outages.failures
    if failures.devices:
        pairs = zip(failures.devices, failures.chances, strict=True)
        risks = ", ".join(f"{name} {1 - chances[-1]:.1%}" for name, chances in pairs)
        yield f"Plant that fails is not repaired. The chance that it fails within the longest outage: {risks}."
    if failures.tried < failures.possible:
        yield (
            f"From each start, {failures.tried:,} of {failures.possible:,} histories of failures were tried, so the "
            "chances are estimates. Raise `histories` to refine them."
        )
    for group in blueprint.sites[:-1]:
        for name in forced_outage_rates(blueprint, group.name):
            yield f"{group.path(name)} never fails here, as only top-level plant follows its forced_outage_rate."


def _findings(blueprint: Blueprint, name: str, outages: Contingencies, batches: Iterable[Batch]) -> Findings:
    timeline, lengths = blueprint.timeline, np.arange(1, outages.steps + 1)
    done, failures = [], {}
    for task, outcome in batches:
        if outcome.error:
            failures[f"outages from {timeline.label(timeline.edges_s[task.starts[0]])}"] = outcome.error
        else:
            done.append((task.starts, outcome.value))
    starts = np.array([step for steps, _ in done for step in steps], np.int64)
    held, risks = (np.array([each for _, value in done for each in value[key]]) for key in ("held", "risks"))
    steps_in_run = np.minimum(timeline.steps - starts, outages.steps)
    step_hours = timeline.step_s / HOUR_S
    # An outage counts only towards the lengths that end within the run.
    counts = pd.Series([np.count_nonzero(steps_in_run >= length) for length in lengths])
    curve = pd.DataFrame({"hours": lengths * step_hours, "starts": counts})
    for column, key in (("chance", "survived"), ("mean_unserved_kwh", "unserved_kwh")):
        curve[column] = sum((np.array(value[key]) for _, value in done), np.zeros(outages.steps)) / counts
    times = timeline.stamps(timeline.edges_s[starts])
    by_start = pd.DataFrame({"start": times, "survived_hours": held * step_hours, "lost_load": risks > 0})
    by_start["chance"] = 1 - risks

    load = "critical load" if outages.critical else "load"
    without = f" without {' and '.join(outages.losses[0])}" if outages.losses[0] else ""
    notes = [f"The chance that all {load} is served{without}.", *_failure_notes(blueprint, outages)]
    # An outage that the run's end cuts short has a low mean, however safe it is.
    compared = steps_in_run == outages.steps if outages.failures.devices else True
    failed = by_start[by_start["lost_load"] & compared]
    if len(failed):
        worst = failed.iloc[int(failed["survived_hours"].argmin())]
        lasts = f"{worst['survived_hours']:.4g} h" + (" on average" if outages.failures.devices else "")
        notes.append(f"The worst start is {worst['start']:%Y-%m-%d %H:%M}, which lasts {lasts}.")
    if any(value["normal_kwh"] > NOTICEABLE_KWH for _, value in done):
        notes.append(f"The normal run itself leaves some {load} unserved, so not every failure is due to the outage.")
    if not outages.by_rules:
        notes.append("Controllers are told that each outage is of the longest length, so a planner may ration early.")
    notes += replaced_note(blueprint, outages.by_rules)
    line = pd.DataFrame({"x": [0, *curve["hours"]], "y": [1, *curve["chance"]]})
    charts = {"survival": Chart("Chance of surviving an outage", "lines", line, "length, hours", "chance")}
    complete = by_start[steps_in_run == outages.steps]
    if len(complete):
        means = complete.groupby(complete["start"].dt.hour)["survived_hours"].mean()
        line = pd.DataFrame({"x": means.index, "y": means.to_numpy()})
        title = f"Mean hours survived, of at most {outages.steps * step_hours:g}"
        charts["by_hour"] = Chart(title, "points", line, "hour of the day at which it begins", "hours")
    chosen = curve[curve["hours"].isin(SHOWN_HOURS) | np.isin(lengths, (1, outages.steps))].reset_index(drop=True)
    tables = {"survival": curve, "starts": by_start, "overview": chosen}
    return Findings("survival", name, tables, charts, {"starts": len(starts)}, notes, failures, ["overview"])
