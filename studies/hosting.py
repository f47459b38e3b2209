"""The `hosting` study: how many homes can have PV, a car or a heat pump before the feeder passes a limit."""

from collections.abc import Mapping
from functools import cache
from math import ceil
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..analysis.result import Result
from ..environment.errors import InputError, refuse
from ..environment.seeds import stream
from ..scenarios.scenario import Scenario
from ..scenarios.schema import network_control
from ..scenarios.schema.base import mapping, parse, under, whole
from ..simulation.simulation import ScenarioLike, Simulation, as_scenario
from .findings.findings import Findings
from .findings.hosting import WITH_CONTROL, WITHOUT_CONTROL, hosting_findings
from .keys import Names, StudyKeys, keys_among, refusing_unknown_keys
from .running.bundle import Bundle, Bundler
from .running.runner import Runner, running_study
from .uptake import Uptake, uptake_of

STRIDES = 10  # by default, homes are added in so many strides


class HostingKeys(StudyKeys):
    add: Any = None
    replace: Names = None
    control: Any = None
    trials: Annotated[int, whole(1, 100_000)] = 20
    stride: Annotated[int | None, whole(1, 1_000_000)] = None
    seed: Annotated[int | None, whole(0, 2**32)] = None


class HostingTrial(NamedTuple):
    """One random order of the homes, under the agents of one case."""

    order: list[int]
    agents: Mapping[str, Any]
    stride: int


@refusing_unknown_keys(HostingKeys)
def hosting(
    scenario: ScenarioLike,
    *,
    add: str | list[str] | Mapping[str, Any] | None = None,
    replace: str | list[str] | None = None,
    control: str | list[str] | Mapping[str, Any] | None = None,
    trials: int | None = 20,
    stride: int | None = None,
    seed: int | None = None,
    name: str | None = None,
    runner: Runner | None = None,
) -> Findings:
    """Give devices to homes on the feeder in a random order, until a limit binds, with and without network control.

    Args:
        scenario: A `Scenario`, a scenario file or a bundled name. It must have a feeder.
        add: What each home gets: the names of some of the homes' devices, or new devices' keys by name.
        replace: The devices that such a home gives up, such as its boiler.
        control: Kinds of network control, or their agents' keys by name; by default those of the scenario.
        trials: How many random orders are tried.
        stride: How many homes are added between runs; by default a tenth. The stride that binds is then halved.
        seed: Decides the orders; by default the scenario's.
        name: A title for the findings.
        runner: Where the runs are made and kept; by default on every core, and in no folder.
    """
    keys = parse(HostingKeys, keys_among(locals(), HostingKeys))
    base = as_scenario(scenario)
    if base.blueprint.sites[-1].feeder is None:
        raise refuse("", "the scenario has no feeder, and so no limit that could bind", "Add a `feeder`")
    uptake, cases = uptake_of(base, keys.add, keys.replace or []), _cases(base, keys.control)
    homes = len(uptake.candidates)
    with under("control"):
        for agents in cases.values():
            base.with_changes(_with_agents(base.to_dict(), agents))
    try:
        base.with_changes(uptake.changes(range(homes)))
    except InputError as error:
        raise error.within("add") from None
    bundler = Bundler(base)
    uptake = uptake._replace(new_devices=bundler.pack(uptake.new_devices))
    seed = base.blueprint.keys.seed if keys.seed is None else keys.seed
    orders = [stream(seed, "hosting", str(number)).permutation(homes).tolist() for number in range(keys.trials)]
    labels = [(case, number) for case in cases for number in range(keys.trials)]
    tasks = [HostingTrial(orders[number], cases[case], keys.stride or ceil(homes / STRIDES)) for case, number in labels]
    shared = bundler.bundle, uptake
    with running_study(runner, ["hosting", shared, tasks]) as running:
        outcomes = list(zip(labels, running.gather(_run_trial, shared, tasks), strict=True))
        rows = [{"case": case, "trial": number, **each.value} for (case, number), each in outcomes if not each.error]
        failures = {f"trial {number} {case}": each.error for (case, number), each in outcomes if each.error}
        if not rows:
            cause = f"every trial failed ({next(iter(failures.values())).rstrip('.')})"
            raise refuse("", cause, "Try the scenario with `hearthgrid run`")
        title = keys.name or f"Hosting capacity of {base.name}"
        return running.conclude(hosting_findings(title, " and ".join(uptake.added), homes, rows, failures))


def _is_control(entry: Any) -> bool:
    return isinstance(entry, Mapping) and isinstance(entry.get("kind"), str) and entry["kind"] in network_control.KINDS


def _cases(base: Scenario, control: Any) -> dict[str, dict[str, Any]]:
    """The top level's agents, without control and with it."""
    agents = dict(base.to_dict().get("agents") or {})
    others = {name: entry for name, entry in agents.items() if not _is_control(entry)}
    if control is None:
        return {WITHOUT_CONTROL: others} | ({WITH_CONTROL: agents} if agents.keys() != others.keys() else {})
    with under("control"):
        if isinstance(control, str | list | tuple):
            control = {str(kind): {"kind": kind} for kind in ([control] if isinstance(control, str) else control)}
        control = mapping(control, "{operator: {kind: envelopes}}")
    return {WITHOUT_CONTROL: others} | ({WITH_CONTROL: others | control} if control else {})


def _with_agents(keys: Mapping[str, Any], agents: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that give the top level these agents. Links and cuts that name any others go with them."""
    gone = set(keys.get("agents") or ()) - set(agents)

    def stays(entry: Any) -> bool:
        if isinstance(entry, Mapping):
            return not gone & {entry.get("from"), entry.get("to")}
        return not gone & {getattr(entry, "sender", None), getattr(entry, "to", None)}

    kept = {key: [each for each in keys[key] if stays(each)] for key in ("links", "events") if keys.get(key)}
    return {"agents": dict(agents), **kept}


def _run_trial(shared: tuple[Bundle, Uptake], trial: HostingTrial) -> dict[str, Any]:
    bundle, uptake = shared
    case = _with_agents(bundle.keys, trial.agents)

    @cache
    def with_homes(count: int) -> tuple[dict[str, Any] | None, dict[str, float]]:
        scenario = bundle.open(case | uptake.changes(trial.order[:count]))
        result = Simulation(scenario).finish()
        return _limit_passed(result), {"kw": uptake.rating_kw(scenario, trial.order[:count]), **_costs(result)}

    most = len(trial.order)
    fits, binds = 0, None
    for count in (*range(0, most, trial.stride), most):
        if with_homes(count)[0]:
            binds = count
            break
        fits = count
    while binds is not None and binds - fits > 1:
        middle = (fits + binds) // 2
        fits, binds = (fits, middle) if with_homes(middle)[0] else (middle, binds)
    limit = {"limit": "none", "at": ""} if binds is None else with_homes(binds)[0] or {}
    return {"homes": fits, **with_homes(fits)[1], **limit, "passed_before": binds == 0}


def _limit_passed(result: Result) -> dict[str, Any] | None:
    """The limit that a run passes, and where. Of several, it is the one that is passed for longest."""
    figures, homes, terms = result.summary["feeder"], result.homes, result.scenario["feeder"]
    if figures["unsolved_steps"]:
        return {"limit": "no solution", "at": ""}
    steps, hours, passed = result.feeder, result.accounts["hours"], []
    if (over := steps["max_voltage_pu"] > terms["max_voltage_pu"]).any():
        passed.append((hours[over].sum(), "overvoltage", homes["max_voltage_pu"].idxmax()))
    if (under := steps["min_voltage_pu"] < terms["min_voltage_pu"]).any():
        passed.append((hours[under].sum(), "undervoltage", homes["min_voltage_pu"].idxmin()))
    for kind, table in (("line", result.lines), ("transformer", result.transformers)):
        if table["overload_hours"].any():
            passed.append((table["overload_hours"].max(), f"{kind} loading", table["max_loading"].idxmax()))
    if not passed:
        return None
    _, limit, place = passed[int(np.argmax([each[0] for each in passed]))]
    return {"limit": limit, "at": str(place)}


def _costs(result: Result) -> dict[str, float]:
    """What the homes go without. Control can make room for any number of devices by leaving them idle."""
    summary, control = result.summary, result.summary.get("network_control", {})
    return {
        "curtailed_kwh": control.get("curtailed_kwh", 0.0),
        "withheld_kwh": control.get("withheld_kwh", 0.0),
        "ev_shortfall_kwh": summary["ev_shortfall_kwh"],
        "unserved_kwh": sum(summary["unserved_kwh"].values()),
        "cold_degree_hours": summary["cold_degree_hours"],
    }
