"""Sweeps: variants, grids and sensitivities, each run once or replicated over seeds, weather and outages."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Annotated, Any, NamedTuple

import pandas as pd

from ..analysis.indicators import investment, paybacks, savings
from ..analysis.summary import NOTICEABLE_KWH
from ..environment.errors import refuse, suggest
from ..environment.seeds import stream
from ..scenarios.dotted import changed
from ..scenarios.scenario import Scenario
from ..scenarios.schema.base import Checked, Faults, mapping, named, parse, reading, shown, whole
from ..scenarios.sizes import short_name
from ..simulation.simulation import ScenarioLike, Simulation, as_scenario
from .baselines import SECTIONS, BaselineChooser, CaseScenario, path
from .figures import OVERLOADS, figures
from .findings.findings import Findings
from .keys import Names, StudyKeys, keys_among, listed, numbered, refusing_unknown_keys
from .outages.breakdowns import breakdown_keys, device_names, draw_outages
from .running.bundle import Bundle, Bundler
from .running.runner import Outcome, Runner, running_study
from .statistics import estimates, sweep_charts, tornado

MAX_RUNS = 1_000_000
MEASURES = ("operating_cost", "co2_kg", "import_kwh", "peak_import_kw", "unserved_kwh")
AGAINST_FIRST = ("opexs", "ces")
PAYBACKS = ("payback_years", "discounted_payback_years")
BASELINE = "payback_baseline"
BASE = "base"


def _pair(value: Any) -> list[Any]:
    if len(pair := listed(value)) != 2:
        raise refuse("", f"{shown(value)} is not a pair", "Write [low, high]")
    return pair


def _changes(value: Any) -> Mapping[str, Any]:
    return {} if value is None else mapping(value, "{devices.pv.capacity_kw: 6}, or {} for no change")


class SweepKeys(StudyKeys):
    variants: Annotated[Any, named(_changes, "{as built: {}, no PV: {devices.pv: null}}")] = None
    grid: Annotated[Any, named(listed, "{devices.pv.capacity_kw: [2, 4, 6]}")] = None
    sensitivity: Annotated[Any, named(_pair, "{fuels.gas.price_per_kwh: [0.03, 0.06]}")] = None
    replications: Annotated[int | None, whole(1, MAX_RUNS)] = None
    weather: Annotated[Any, Checked(listed, "list of weathers", {"type": "array"})] = None
    outages: Annotated[Any, named(breakdown_keys, "{grid: {per_year: 2, mean_duration: 6h}}")] = None
    measures: Names = None


@dataclass(frozen=True)
class Case:
    """One variation of the scenario. `settings` are its columns, and `places` the study's keys that chose it."""

    name: str
    changes: Mapping[str, Any]
    settings: Mapping[str, Any]
    places: tuple[str, ...]


class Baseline(NamedTuple):
    """What a case's payback is against, with an outcome for each replication."""

    name: str
    outcomes: Sequence[Outcome]


@refusing_unknown_keys(SweepKeys)
def sweep(
    scenario: ScenarioLike,
    *,
    variants: Mapping[str, Mapping[str, Any] | None] | None = None,
    grid: Mapping[str, Collection[Any]] | None = None,
    sensitivity: Mapping[str, Collection[Any]] | None = None,
    replications: int | None = None,
    weather: Collection[Any] | None = None,
    outages: Mapping[str, Mapping[str, Any]] | None = None,
    measures: str | Collection[str] | None = None,
    name: str | None = None,
    runner: Runner | None = None,
) -> Findings:
    """Run a scenario's variants, grid and sensitivities. In each replication all cases share their random draws.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name.
        variants: Named sets of changes to the scenario, such as `{"as built": {}, "no PV": {"devices.pv": None}}`.
        grid: A list of values for each of some dotted keys. Every combination is run, in every variant.
        sensitivity: A low and a high value for each of some dotted keys. Each is tried alone on the first case.
        replications: How many times each case is run, each with a new seed; by default once, or once for each weather.
        weather: Values for the scenario's `weather`, which the replications take in turn.
        outages: Devices that fail at random, such as `{"grid": {"per_year": 2, "mean_duration": "6h"}}`.
        measures: The figures to report, as indicators or dotted keys of a run's summary; by default cost, CO2,
            import, peak import, unserved energy, and overload if the grid has a rating.
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    keys = parse(SweepKeys, keys_among(locals(), SweepKeys))
    base = as_scenario(scenario)
    weathers = [{"weather": each} for each in keys.weather or ()] or [{}]
    replications = keys.replications or len(weathers)
    if replications % len(weathers):
        cause = f"{replications} replications would take some of the {len(weathers)} weathers more often than others"
        raise refuse("replications", cause, f"Give a multiple of {len(weathers)}")
    count = len(keys.variants or [BASE]) * prod(len(values) for values in (keys.grid or {}).values())
    if count * replications > MAX_RUNS:
        raise refuse("grid", f"{count * replications:,} runs are over the limit of {MAX_RUNS:,}", "Use fewer values")
    cases = _cases(keys)
    _check(base, cases, weathers, keys)

    bundler = Bundler(base)

    def tasks_of(changes: Sequence[Mapping[str, Any]]) -> list[tuple[Any, int]]:
        in_turn = weathers * (replications // len(weathers))
        # The weather comes first, so that a case can change one of its keys.
        return [(bundler.pack({**weather, **each}), n) for each in changes for n, weather in enumerate(in_turn)]

    tasks = tasks_of([case.changes for case in cases])
    shared = bundler.bundle, keys.outages
    with running_study(runner, ["sweep", shared, tasks]) as running:
        outcomes = running.gather(_run, shared, tasks)
        baselines = {}
        if set(PAYBACKS) & set(keys.measures or ()):
            written = changed(base.to_dict(), weathers[0])
            baselines = _baselines(written, cases, outcomes, lambda more: running.gather(_run, shared, tasks_of(more)))
        return running.conclude(_findings(base, keys, cases, outcomes, baselines))


def _baselines(
    keys: Mapping[str, Any],
    cases: Sequence[Case],
    outcomes: Sequence[Outcome],
    run: Callable[[Sequence[Mapping[str, Any]]], Sequence[Outcome]],
) -> dict[str, Baseline]:
    """Find each case's baseline, by the case's name. A baseline that is not among the cases is run now."""
    count = len(outcomes) // len(cases)
    ran = [(case, outcomes[n * count : (n + 1) * count]) for n, case in enumerate(cases)]
    ran = [(case, own) for case, own in ran if any(each.value for each in own)]
    setups = [CaseScenario(changed(keys, case.changes)) for case, _ in ran]
    capital_costs = [next(each.value["investment"]["capital_cost"] for each in own if each.value) for _, own in ran]
    chooser = BaselineChooser(setups, capital_costs)
    known = {setup.identity: Baseline(case.name, own) for setup, (case, own) in zip(setups, ran, strict=True)}
    wanted: dict[str, Hashable] = {}
    missing: dict[Hashable, tuple[str, Mapping[str, Any]]] = {}
    for setup, (case, _) in zip(setups, ran, strict=True):
        if (chosen := chooser.of(setup)) is None:
            continue
        baseline, lacked = chosen
        wanted[case.name] = baseline.identity
        if baseline.identity not in known:
            name = _name_without(case, [path(place) for place in lacked])
            changes = {key: value for key, value in case.changes.items() if key.partition(".")[0] not in SECTIONS}
            changes |= {key: baseline.keys.get(key) for key in SECTIONS if key in keys or key in baseline.keys}
            missing.setdefault(baseline.identity, (name, changes))
    more = run([changes for _, changes in missing.values()]) if missing else []
    for n, (identity, (name, _)) in enumerate(missing.items()):
        known[identity] = Baseline(name, more[n * count : (n + 1) * count])
    return {name: known[identity] for name, identity in wanted.items()}


def _name_without(case: Case, devices: Sequence[str]) -> str:
    """Cases that differ only in the devices share a baseline, so its name leaves out their settings."""
    name = f", {case.name}, "
    for key, value in case.changes.items():
        if short_name(key).rpartition(".")[0] in devices:
            name = name.replace(f", {_setting(key, value)}, ", ", ")
    return f"{name}without {' and '.join(devices)}".removeprefix(", ")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if value is None or isinstance(value, int):
        return shown(value)
    return value if isinstance(value, str) else getattr(value, "__name__", type(value).__name__)


def _short(key: str) -> str:
    return key.removeprefix("devices.").removeprefix("households.").removeprefix("fuels.")


def _setting(key: str, value: Any) -> str:
    return f"{_short(key)} = {_text(value)}"


def _cases(keys: SweepKeys) -> list[Case]:
    grid, uses = keys.grid or {}, Counter[str]()
    cases = []
    for variant, changes in (keys.variants or {"": {}}).items():
        for picks in product(*map(enumerate, grid.values())):
            names = [variant] if variant else []
            places = [f"variants.{variant}"] if variant else []
            settings = {"variant": variant} if variant and grid else {}
            values = {}
            for key, (index, value) in zip(grid, picks, strict=True):
                names.append(_setting(key, value))
                places.append(f"grid.{key}.{index}")
                settings[key] = value if isinstance(value, int | float) else _text(value)
                values[key] = value
            cases.append(Case(numbered(", ".join(names) or BASE, uses), {**changes, **values}, settings, tuple(places)))
    for key, pair in (keys.sensitivity or {}).items():
        for index, value in enumerate(pair):
            name = numbered(_setting(key, value), uses)
            cases.append(Case(name, {**cases[0].changes, key: value}, {}, (f"sensitivity.{key}.{index}",)))
    return cases


def _check(base: Scenario, cases: Sequence[Case], weathers: Sequence[Mapping[str, Any]], keys: SweepKeys) -> None:
    """Refuse a bad key or value before any run. Each choice is tried once, and not in every combination."""
    trials = [Case("", each, {}, (f"weather.{index}",)) for index, each in enumerate(weathers) if each]
    faults = Faults()
    known = set(AGAINST_FIRST + PAYBACKS + MEASURES)
    tried, devices = set[str](), set[str]()
    for case in (*trials, *cases):
        new = [place for place in case.places if place not in tried]
        if case.places and not new:
            continue
        tried.update(new)
        with faults.under(), reading(new[-1] if new else ""):
            changes = {**weathers[0], **case.changes}
            scenario = base.with_changes(changes) if changes else base
            devices.update(device_names(scenario.blueprint))
            if not known.issuperset(keys.measures or ()):
                simulation = Simulation(scenario)
                simulation.step()
                known.update(figures(simulation.result()))
        if faults.found:  # the other cases would repeat it
            break
    faults.raise_any()
    for key, given, names in (("measures", keys.measures, known), ("outages", keys.outages, devices)):
        for name in given or ():
            if name not in names:
                remedy = suggest(name, names)
                if len(remedy) > 400:  # too many names to list
                    guess = f"{remedy.partition(' Use that')[0]} " if remedy.startswith("Did") else ""
                    remedy = f"{guess}Use an indicator, or a dotted key of `hearthgrid run --json`"
                raise refuse(key, f"no case has '{name}'", remedy)


def _run(shared: tuple[Bundle, Mapping[str, Any]], task: tuple[Mapping[str, Any], int]) -> dict[str, Any]:
    (bundle, outages), (changes, replication) = shared, task
    seed = int(changes.get("seed", bundle.keys.get("seed")) or 0)
    if replication:  # the first is the scenario's own run
        seed = int(stream(seed, "replication", replication).integers(2**53))
    simulation = Simulation(bundle.open({**changes, "seed": seed}))
    if outages:
        simulation = simulation.fork(events=draw_outages(simulation.source.blueprint, outages))
    result = simulation.finish()
    warnings = result.summary["warnings"]
    return {"seed": seed, "investment": investment(result), "warnings": warnings, "figures": figures(result)}


def _payback_notes(baselines: Mapping[str, Baseline], serve_less: Sequence[str]) -> Iterator[str]:
    if not baselines:
        yield "No case has a payback, as none has plant with a price. Give it a capital_cost_per_kw or _per_kwh."
        return
    yield f"Each payback is against the case in {BASELINE}, which is the same but for the devices that are to pay back."
    for name in serve_less[:1]:
        yield f"The baseline '{name}' leaves more load unserved than its case. A payback gives that load no value."


def _findings(
    base: Scenario,
    keys: SweepKeys,
    cases: Sequence[Case],
    outcomes: Sequence[Outcome],
    baselines: Mapping[str, Baseline],
) -> Findings:
    replications = len(outcomes) // len(cases)
    priced = any(each.value and each.value["figures"]["annuity"] for each in outcomes)
    rated = any(each.value and OVERLOADS[0] in each.value["figures"] for each in outcomes)
    measures = keys.measures or [*["annual_cost"] * priced, *MEASURES, *OVERLOADS * rated]
    rows, warned, serve_less = [], [], []
    failures = {}
    for number, value, error in outcomes:
        case, replication = cases[number // replications], number % replications
        suffix = f", replication {replication}" if replications > 1 else ""
        row = {"case": case.name, **case.settings, "replication": replication}
        if value is None:
            failures[case.name + suffix] = error or ""
            rows.append(row | {"error": error})
            continue
        found, first = value["figures"], outcomes[replication].value
        found = found | (savings(found, first["figures"]) if first else {})
        if baseline := baselines.get(case.name):
            _, without, fault = baseline.outcomes[replication]
            if without is None:
                failures[baseline.name + suffix] = fault or ""
            else:
                found |= paybacks(value["investment"], without["investment"])
                if without["figures"]["unserved_kwh"] > found["unserved_kwh"] + NOTICEABLE_KWH:
                    serve_less.append(baseline.name)
        warned += value["warnings"][:1]
        row |= {"seed": value["seed"], **{name: found.get(name) for name in measures}}
        rows.append(row | {"warnings": " ".join(value["warnings"])})
    settings = [key for key in cases[0].settings if key not in ("seed", *measures)]
    runs = pd.DataFrame(rows, dtype=object).reindex(
        columns=["case", *settings, "replication", "seed", *measures, "warnings", "error"]
    )
    runs = runs.astype({"seed": "Int64"} | dict.fromkeys(measures, "float64")).infer_objects()
    spread = estimates(runs, measures)
    means = runs.groupby("case", sort=False)[measures].mean().reset_index()
    tables = {"cases": means, "runs": runs}
    notes = [f"{len(warned):,} of {len(runs):,} runs gave warnings, such as: {text}" for text in warned[:1]]
    if set(PAYBACKS) & set(measures):
        names = {case.name: baselines[case.name].name if case.name in baselines else "" for case in cases}
        tables["cases"] = means.assign(**{BASELINE: means["case"].map(names)})
        runs.insert(len(runs.columns) - 2, BASELINE, runs["case"].map(names))
        notes += _payback_notes(baselines, serve_less)
    if replications > 1:
        tables["intervals"] = spread
        note = f"Means of {replications:,} replications, with 95 % confidence intervals."
        if len(cases) > 1:
            note += f" A difference is from {cases[0].name}, on the same random draws."
        notes.insert(0, note)
        for name in measures:
            incomplete = spread["runs"][spread["measure"] == name].between(1, replications - 1).sum()
            if incomplete:
                notes.append(f"In {incomplete:,} case(s) {name} has no value in some runs, which its mean leaves out.")
    if keys.sensitivity:
        ends = iter(cases[-2 * len(keys.sensitivity) :])
        pairs = {_short(key): (next(ends).name, next(ends).name) for key in keys.sensitivity}
        labels = {_short(key): " to ".join(map(_text, pair)) for key, pair in keys.sensitivity.items()}
        tables["tornado"] = tornado(means, pairs, labels)
    charts = sweep_charts(spread, tables.get("tornado"))
    summary = {"cases": len(cases), "replications": replications}
    printed = ["cases", "intervals"] if replications > 1 else ["cases"]
    return Findings("sweep", keys.name or f"Sweep of {base.name}", tables, charts, summary, notes, failures, printed)
