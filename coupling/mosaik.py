"""A scenario as a simulator in a mosaik world: set-points in, flows out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from ..agents.view import DeviceAgent
from ..environment.bus import Message, PlantMessage
from ..environment.errors import refuse, suggest
from ..environment.messages import Delivery
from ..environment.roles import CARRIERS
from ..environment.timeline import HOUR_S, format_duration
from ..simulation.simulation import Simulation, as_scenario
from .extras import need

need("mosaik_api_v3", "mosaik")

import mosaik_api_v3  # noqa: E402

__all__ = ["Simulator"]

_FLOWS = {f"{carrier}_kw": carrier for carrier in CARRIERS}
_META: Any = {
    "type": "time-based",
    "models": {
        "Scenario": {"public": True, "params": ["scenario"], "attrs": []},
        "Device": {"public": False, "params": [], "attrs": ["set_point_kw", "soc", *_FLOWS]},
    },
}


class Simulator(mosaik_api_v3.Simulator):
    """Holds one scenario, whose children are its devices under their agents' names. Time 0 is the run's start.

    A device that is sent no `set_point_kw`, or None, is left to the scenario's controllers. A flow is the mean over
    the step that has just been taken, and `soc` is at its end.
    """

    def __init__(self) -> None:
        super().__init__(_META)  # type: ignore[no-untyped-call]
        self._simulation: Simulation | None = None
        self._energy_kwh: dict[tuple[str, str], Any] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **unknown: Any) -> Any:
        if unknown:
            raise refuse(next(iter(unknown)), "the simulator takes no parameters", "Give the scenario to Scenario()")
        self._resolution_s = time_resolution
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        if num != 1 or self._simulation is not None:
            raise refuse("Scenario", "a simulator holds only one", "Start a simulator for each")
        if (source := params.get("scenario")) is None:
            raise refuse("scenario", "it is missing", "Give a bundled name, a file, a Scenario or a Simulation")
        simulation = source if isinstance(source, Simulation) else Simulation(as_scenario(source))
        step_s = simulation.timeline.step_s
        if (step_s / self._resolution_s + 1e-9) % 1 > 1e-6:
            cause = f"the step of {format_duration(step_s)} is no multiple of {self._resolution_s:g} s"
            raise refuse("time_resolution", cause, "Give the world one that divides the step")
        simulation.bus.subscribe(self._count, kind="delivery")
        self._simulation, self._start_s = simulation, simulation.state.interval.start_s
        self._standing = simulation.definition.overrides
        children = [{"eid": each.name, "type": "Device"} for each in simulation.agents if isinstance(each, DeviceAgent)]
        return [{"eid": "/", "type": model, "children": children}]

    def _count(self, message: Message) -> None:
        """An event can split a step, so flows are summed over its intervals."""
        if not isinstance(message, PlantMessage):  # an agent may call a message of its own a delivery too
            return
        hours = cast(Simulation, self._simulation).state.interval.hours
        for carrier, flow_kw in cast(Delivery, message.body).flows_kw.items():
            self._energy_kwh[message.agent, carrier] += flow_kw * hours

    def step(self, time: int, inputs: Mapping[str, Any], max_advance: int) -> int:
        simulation = cast(Simulation, self._simulation)
        if not simulation.running:
            raise refuse("until", f"the scenario ends at mosaik's time {time}", f"Run the world until={time}")
        earlier = len(simulation.definition.overrides)
        for device, attributes in inputs.items():
            for attribute, senders in attributes.items():
                if attribute != "set_point_kw":
                    raise refuse(device, f"'{attribute}' is not an input", suggest(attribute, ["set_point_kw"]))
                powers_kw = [each for each in senders.values() if each is not None]
                if len(powers_kw) > 1:
                    raise refuse(device, f"it has set-points from {' and '.join(senders)}", "Connect only one")
                if powers_kw:
                    simulation.override(device, powers_kw[0])
        before_s = simulation.state.interval.start_s
        self._energy_kwh = defaultdict(float)
        # A step looks through every override, so it is not shown those of the steps before it.
        whole = simulation.definition
        simulation.definition = replace(whole, overrides=self._standing + whole.overrides[earlier:])
        try:
            simulation.step()
        finally:
            simulation.definition = whole
        after_s = simulation.state.interval.start_s
        self._hours = (after_s - before_s) / HOUR_S
        return round((after_s - self._start_s) / self._resolution_s)

    def get_data(self, outputs: Mapping[str, list[str]]) -> dict[str, Any]:
        return {name: {key: self._read(name, key) for key in keys} for name, keys in outputs.items()}

    def _read(self, name: str, key: str) -> float:
        agent = cast(Simulation, self._simulation).agents[name]
        path = ".".join(filter(None, (agent.group, name.rpartition("/")[2])))
        if (energy_kwh := self._energy_kwh.get((path, _FLOWS.get(key, "")))) is not None:
            return float(energy_kwh[agent.row] / self._hours)
        if key not in (values := agent.inspect()):
            raise refuse(name, f"it has no output '{key}'", suggest(key, values.keys() & {"soc", *_FLOWS}))
        return float(values[key])

    def finalize(self) -> None:
        if self._simulation is not None:
            self._simulation.bus.unsubscribe(self._count)
