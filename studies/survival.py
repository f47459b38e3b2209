"""The chance of getting through an outage of each length, over all the times at which it could begin."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from ..agents.demand import Demand
from ..analysis.summary import NOTICEABLE_KWH
from ..environment.arrays import some
from ..environment.errors import refuse, suggest
from ..environment.roles import Role
from ..environment.timeline import HOUR_S, format_duration, parse_duration_s
from ..scenarios.blueprint import Blueprint
from ..scenarios.schema.base import Duration, parse
from ..scenarios.simulation import ScenarioLike, as_scenario
from .breakdowns import device_names
from .charts import Chart
from .contingencies import Drill, in_rows, replaced_note, shortfalls_kwh
from .findings import Findings
from .keys import Names, OutageStudyKeys
from .parcel import Packer, Parcel
from .runner import Runner, session

FORK_BATCHES = 16  # each repeats the normal run up to its own starts
SHOWN_HOURS = (1, 2, 4, 8, 12, 24, 48, 72, 168, 336)


class SurvivalKeys(OutageStudyKeys):
    lose: Names = None
    """The devices that fail together; by default the grid."""
    longest: Duration | None = None
    """The longest outage; by default 72h, or the run if that is shorter."""
    every: Duration | None = None
    """The time from one start to the next; by default an hour, or a step if that is longer."""
    serve: Literal["all", "critical"] = "all"
    """The load that must be served. With `critical`, the rest is switched off when the outage begins."""


def survival(scenario: ScenarioLike, *, runner: Runner | None = None, **keys: Any) -> Findings:
    """Start an outage at every hour of a run, and find how long it is until some load goes unserved."""
    own, base = parse(SurvivalKeys, keys), as_scenario(scenario)
    blueprint = base.blueprint
    drill, parcel = _drill(blueprint, own), Packer.of(base).parcel
    size = len(drill.starts) if in_rows(blueprint, drill.by_rules) else -(-len(drill.starts) // FORK_BATCHES)
    tasks = [drill._replace(starts=drill.starts[n : n + size]) for n in range(0, len(drill.starts), size)]
    with session(runner, ["survival", parcel, drill]) as running:
        outcomes = running.gather(_run, parcel, tasks)
        label = blueprint.timeline.label
        failures = {
            f"outages from {label(blueprint.timeline.edges_s[tasks[number].starts[0]])}": error
            for number, _, error in outcomes
            if error
        }
        done = [(tasks[number].starts, value) for number, value, _ in outcomes if value]
        return running.conclude(_findings(blueprint, own.name or f"Outages at {base.name}", drill, done, failures))


def _drill(blueprint: Blueprint, keys: SurvivalKeys) -> Drill:
    timeline, known = blueprint.timeline, device_names(blueprint)
    lose = keys.lose or [name for name, each in blueprint.sites[-1].devices.items() if each.role is Role.CONNECTION]
    if not lose:
        raise refuse("lose", "the scenario has no grid to lose", "Name the devices that fail")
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
    return Drill([lose], starts, steps("longest", 72), keys.during == "rules", keys.serve == "critical")


def _run(parcel: Parcel, drill: Drill) -> dict[str, Any]:
    """The steps that each outage is survived for, and by length the unserved energy of all that fit in the run."""
    (lost_kwh,), normal_kwh = shortfalls_kwh(parcel.open().blueprint, drill)
    held = np.cumprod(lost_kwh <= NOTICEABLE_KWH, axis=1).sum(axis=1)
    unserved_kwh = np.nansum(lost_kwh.cumsum(axis=1), axis=0)
    return {"held": held.tolist(), "unserved_kwh": unserved_kwh.tolist(), "normal_kwh": float(normal_kwh.sum())}


def _findings(
    blueprint: Blueprint, name: str, drill: Drill, done: list[tuple[range, dict[str, Any]]], failures: dict[str, str]
) -> Findings:
    timeline, lengths = blueprint.timeline, np.arange(1, drill.length + 1)
    starts = np.array([step for steps, _ in done for step in steps], np.int64)
    held = np.array([steps for _, value in done for steps in value["held"]], np.int64)
    room, step_hours = np.minimum(timeline.steps - starts, drill.length), timeline.step_s / HOUR_S
    # An outage counts only towards the lengths that end within the run.
    counts = pd.Series([np.count_nonzero(room >= length) for length in lengths])
    curve = pd.DataFrame({"hours": lengths * step_hours, "starts": counts})
    curve["chance"] = pd.Series([np.count_nonzero(held >= length) for length in lengths]) / counts
    lost_kwh = sum((np.array(value["unserved_kwh"]) for _, value in done), np.zeros(drill.length))
    curve["mean_unserved_kwh"] = lost_kwh / counts
    times = timeline.stamps(timeline.edges_s[starts])
    by_start = pd.DataFrame({"start": times, "survived_hours": held * step_hours, "lost_load": held < room})

    load = "critical load" if drill.critical else "load"
    notes = [f"The chance that all {load} is served without {' and '.join(drill.losses[0])}."]
    if len(failed := by_start[by_start["lost_load"]]):
        worst = failed.iloc[int(failed["survived_hours"].argmin())]
        notes.append(f"The worst start is {worst['start']:%Y-%m-%d %H:%M}, which lasts {worst['survived_hours']:g} h.")
    if any(value["normal_kwh"] > NOTICEABLE_KWH for _, value in done):
        notes.append(f"The normal run itself leaves some {load} unserved, so not every failure is due to the outage.")
    if not drill.by_rules:
        notes.append("Controllers are told that each outage is of the longest length, so a planner may ration early.")
    notes += replaced_note(blueprint, drill.by_rules)
    line = pd.DataFrame({"x": [0, *curve["hours"]], "y": [1, *curve["chance"]]})
    charts = {"survival": Chart("Chance of surviving an outage", "lines", line, "length, hours", "chance")}
    if len(whole := by_start[room == drill.length]):
        means = whole.groupby(whole["start"].dt.hour)["survived_hours"].mean()
        line = pd.DataFrame({"x": means.index, "y": means.to_numpy()})
        title = f"Mean hours survived, of at most {drill.length * step_hours:g}"
        charts["by_hour"] = Chart(title, "points", line, "hour of the day at which it begins", "hours")
    chosen = curve[curve["hours"].isin(SHOWN_HOURS) | np.isin(lengths, (1, drill.length))].reset_index(drop=True)
    tables = {"survival": curve, "starts": by_start, "overview": chosen}
    return Findings("survival", name, tables, charts, {"starts": len(starts)}, notes, failures, ["overview"])
