"""The perfect-foresight optimum: one `milp` window over the whole run, with every event announced."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from ..agents.devices.store import Store
from ..controllers.milp.controller import Milp
from ..controllers.stack import ControllerStack
from ..environment.timeline import format_duration
from ..scenarios.scenario import Scenario
from ..simulation.simulation import Simulation
from .figures import figures
from .running.bundle import Bundle

MAX_NODES = 2000


def changes(scenario: Scenario, mip_gap: float) -> dict[str, Any]:
    timeline = scenario.blueprint.timeline
    whole = format_duration(timeline.steps * timeline.step_s)
    milp = {"kind": "milp", "horizon": whole, "replan_every": whole, "mip_gap": mip_gap, "max_nodes": MAX_NODES}
    events = [event | {"announced": True} for event in scenario.blueprint.written["events"]]
    return {"controllers": [milp], "events": events}


def final_socs(scenario: Scenario, found: Mapping[str, Any]) -> dict[str, float]:
    """The changes that make the stores end at least as full as they did in a run."""
    stores = [name for name, device in scenario.blueprint.sites[-1].devices.items() if isinstance(device, Store)]
    return {f"devices.{name}.final_soc": min(found[f"devices.{name}.final_soc"], 1.0) for name in stores}


def run(bundle: Bundle, task: Mapping[str, Any]) -> dict[str, Any]:
    simulation = Simulation(bundle.open(task))
    result = simulation.finish()
    milp = cast(Milp, cast(ControllerStack, simulation.state.stacks[""]).entries[0].controller)
    return {"figures": figures(result), "exact": milp.methods.keys() == {"relaxation"}, "troubles": milp.warnings()}


def notes(optima: Sequence[Mapping[str, Any]], mip_gap: float) -> list[str]:
    if troubles := [text for each in optima for text in each["troubles"]]:
        return [f"The optimum is not proven, so the true losses may be larger: its solver {troubles[0]}."]
    if all(each["exact"] for each in optima) or not mip_gap:
        return []
    return [f"The optimum is only within its gap of {100 * mip_gap:g} %, so a loss may be out by that share of it."]
