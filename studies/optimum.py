"""The perfect-foresight optimum, with every event announced.

For one site it is one `milp` window over the whole run. With household groups it is the program in `central/`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from ..agents.devices.store import Store
from ..controllers.milp.controller import Milp
from ..controllers.stack import ControllerStack
from ..environment.errors import InputError
from ..environment.timeline import format_duration
from ..scenarios.scenario import Scenario
from ..simulation.simulation import Simulation
from .central.run import central_optimum, check_plannable
from .figures import figures
from .running.bundle import Bundle, Bundler

MAX_NODES = 2000
NOTICEABLE_SHARE = 1e-4  # of a plan's cost


def obstacle(scenario: Scenario) -> str | None:
    """Why a scenario has no optimum, if it has none."""
    if scenario.blueprint.has_agents:
        return "There is no optimum here, as no plan can foresee what the scenario's agents will do."
    try:
        if scenario.blueprint.keys.households:
            check_plannable(scenario)
    except InputError as error:
        return f"There is no optimum here, as {error}"
    return None


def task_for(scenario: Scenario, bundler: Bundler, mip_gap: float, like: Mapping[str, Any] | None = None) -> Any:
    """What `run` needs. The optimum is to leave the stores at least as full as the run that it is `like` did."""
    if scenario.blueprint.keys.households:
        return {"mip_gap": mip_gap, "ends_kwh": like and like["stored_kwh"]}
    return bundler.pack(_changes(scenario, mip_gap) | (_final_socs(scenario, like["figures"]) if like else {}))


def _changes(scenario: Scenario, mip_gap: float) -> dict[str, Any]:
    timeline = scenario.blueprint.timeline
    whole = format_duration(timeline.steps * timeline.step_s)
    milp = {"kind": "milp", "horizon": whole, "replan_every": whole, "mip_gap": mip_gap, "max_nodes": MAX_NODES}
    events = [event | {"announced": True} for event in scenario.blueprint.written["events"]]
    return {"controllers": [milp], "events": events}


def _final_socs(scenario: Scenario, found: Mapping[str, Any]) -> dict[str, float]:
    """The changes that make the stores end at least as full as they did in a run."""
    stores = [name for name, device in scenario.blueprint.sites[-1].devices.items() if isinstance(device, Store)]
    return {f"devices.{name}.final_soc": min(found[f"devices.{name}.final_soc"], 1.0) for name in stores}


def run(bundle: Bundle, task: Mapping[str, Any]) -> dict[str, Any]:
    if "ends_kwh" in task:
        return _run_central(bundle.open(), task["ends_kwh"], task["mip_gap"])
    simulation = Simulation(bundle.open(task))
    result = simulation.finish()
    milp = cast(Milp, cast(ControllerStack, simulation.state.stacks[""]).entries[0].controller)
    return {"figures": figures(result), "exact": milp.methods.keys() == {"relaxation"}, "troubles": milp.warnings()}


def _run_central(scenario: Scenario, ends_kwh: Mapping[str, float] | None, mip_gap: float) -> dict[str, Any]:
    result, planned, gap = central_optimum(scenario, ends_kwh, mip_gap, MAX_NODES)
    if result is None:
        return {"figures": planned, "exact": True, "troubles": [], "only_a_bound": True}
    troubles = []
    if scenario.blueprint.keys.feeder:
        troubles.append("takes what the feeder loses as given, and looks at neither its voltages nor its loadings")
    if gap is not None and gap > mip_gap + 1e-9:
        troubles.append(f"stopped after {MAX_NODES:,} branches, with a gap of {100 * gap:.2g} %")
    cost, planned_cost = result.summary["operating_cost"], planned["operating_cost"]
    if abs(cost - planned_cost) > NOTICEABLE_SHARE * (1 + abs(planned_cost)):
        troubles.append(f"planned a cost of {planned_cost:,.2f}, which came to {cost:,.2f} on the true plant")
    return {"figures": figures(result), "exact": gap is None, "troubles": troubles}


def notes(optima: Sequence[Mapping[str, Any]], mip_gap: float) -> list[str]:
    if any(each.get("only_a_bound") for each in optima):
        return [
            "The optimum is a lower bound, so the true losses may be smaller. It has too many choices to search, and "
            "lets units run, and flows go each way, for parts of a step."
        ]
    if troubles := [text for each in optima for text in each["troubles"]]:
        return [f"The optimum is not proven, so the true losses may be larger: its solver {troubles[0]}."]
    if all(each["exact"] for each in optima) or not mip_gap:
        return []
    return [f"The optimum is only within its gap of {100 * mip_gap:g} %, so a loss may be out by that share of it."]
