"""A co-simulation FMU as a device.

An FMU's state lies in native memory and cannot be copied. So the run's state holds only the inputs that led to it,
and a fork or a step back starts a new instance and plays those again.
"""

from collections.abc import Mapping
from math import gcd, inf
from pathlib import Path
from typing import Any

from ..agents.devices.custom import METHODS, Device, ExternalState
from ..environment.arrays import Ints
from ..environment.errors import refuse
from ..environment.timeline import HOUR_S, parse_duration_s
from ..scenarios.devices.custom_keys import CURVES, LIKES
from ..scenarios.devices.stores import StorageKeys
from ..scenarios.schema.amounts import number
from ..scenarios.schema.base import mapping, under
from .fmu_file import FmuFile, Instance, Port, Stepping

__all__ = ["Fmu"]

_STOCKS = ("soc", "energy_kwh")


class _FmuState(ExternalState):
    """An FMU's state after an interval. It hands its running `instance` on to the first state that follows it."""

    def __init__(self, model: "Fmu", before: "_FmuState | None", sent: Mapping[Port, float], length_s: int) -> None:
        self.model, self.before, self.sent, self.length_s = model, before, sent, length_s
        self.outputs: dict[str, float] = {}
        self.instance: Instance | None = None

    def take_instance(self, sent: Mapping[Port, float]) -> Instance:
        instance, self.instance = self.instance, None
        if instance is not None:
            return instance
        past, state = [], self
        while state.before is not None:
            past.append(state)
            state = state.before
        instance = self.model._start(past[-1].sent if past else sent)
        for each in reversed(past):
            if self.model._run(instance, each.sent, each.length_s) != each.outputs:
                cause = "the FMU gave other outputs for the same inputs, so it cannot be forked or stepped back"
                raise refuse("", cause, "Run it forwards only, or fix its random seed by a parameter")
        return instance

    def __repr__(self) -> str:
        return f"<state of {self.model._file.name}>"


class Fmu(Device):
    """`send` gives the FMU's variables their values by name, and `read` names what its variables stand for."""

    def __init__(
        self,
        file: Path,
        like: str,
        read: Mapping[str, str],
        send: Mapping[str, str] | None = None,
        parameters: Mapping[str, float] | None = None,
        max_step: str | None = None,
    ) -> None:
        with under("file"):
            self._file = fmu = FmuFile(Path(file))
        settable, readable = fmu.variables("input", "parameter"), fmu.variables("output", "local")
        with under("send"):
            pairs = mapping(send or {}, "{P: flow_kw}").items()
            self._sent = [Port(settable, key, str(name), "input or parameter") for key, name in pairs]
        with under("read"):
            pairs = mapping(read, "{soc: SOC}").items()
            self._read = {key: Port(readable, str(name), key, "output") for key, name in pairs}
            is_store = issubclass(LIKES.get(str(like), object), StorageKeys)
            unreadable = set(CURVES) if is_store else {*CURVES, *_STOCKS}
            for key in self._read.keys() & unreadable:
                remedy = "Read availability, power_kw or cop; or for a store soc, charge_kw or discharge_kw"
                raise refuse(key, f"an FMU that is like a {like} cannot give this", remedy)
        with under("parameters"):
            pairs = mapping(parameters or {}, "{R: 0.01}").items()
            self._parameters = {Port(settable, key, "", "parameter"): number(value) for key, value in pairs}
        with under("max_step"):
            self._stepping = Stepping(longest_s=parse_duration_s(max_step or "0s") or inf)
        self._identity = fmu.content, send, read, parameters, max_step
        self._start_outputs = self._outputs(Instance(fmu, self._parameters))
        self.like = like
        names = dict.fromkeys(port.name for port in self._sent)
        self.inputs = tuple(name for name in names if name not in ("flow_kw", "hours", *_STOCKS))

    def _methods(self) -> set[str]:
        methods = self._read.keys() & METHODS
        if "power_kw" in methods and "availability" in LIKES[self.like].model_fields:
            methods = methods - {"power_kw"} | {"availability"}
        return methods | {"initial_state", "advance"}

    def _expect_intervals(self, edges_s: Ints) -> None:
        stepping = self._stepping._replace(common_s=gcd(*edges_s.tolist()), end_s=int(edges_s.max()))
        vars(self)["_stepping"] = stepping  # the device is in use by now, and refuses a plain assignment

    def _outputs(self, instance: Instance) -> dict[str, float]:
        return {key: instance.read(port) for key, port in self._read.items()}

    def _start(self, sent: Mapping[Port, float]) -> Instance:
        at_rest = {port: 0.0 if port.name == "flow_kw" else value for port, value in sent.items()}
        return Instance(self._file, self._parameters | at_rest)

    def _run(self, instance: Instance, sent: Mapping[Port, float], length_s: int) -> dict[str, float]:
        instance.run(sent, length_s, self._stepping)
        outputs = self._outputs(instance)
        if instance.time_s == self._stepping.end_s:
            instance.close()
        return outputs

    def _values(self, now: Any, flow_kw: float) -> dict[Port, float]:
        return {port: flow_kw if port.name == "flow_kw" else getattr(now, port.name) for port in self._sent}

    def _present(self, now: Any) -> dict[str, float]:
        """The outputs at the start of the interval."""
        state: _FmuState = now.fmu
        return self._outputs(self._start(self._values(now, 0.0))) if state.before is None else state.outputs

    def _gauges(self, outputs: Mapping[str, float]) -> dict[str, float]:
        return {key: value for key, value in outputs.items() if key not in (*METHODS, *_STOCKS)}

    def _stock(self, now: Any, outputs: Mapping[str, float]) -> dict[str, float]:
        if "soc" in outputs:
            return {"energy_kwh": outputs["soc"] * now.capacity_kwh}
        return {"energy_kwh": outputs["energy_kwh"]} if "energy_kwh" in outputs else {}

    def availability(self, now: Any) -> float:
        outputs = self._present(now)
        return outputs["availability"] if "availability" in outputs else float(outputs["power_kw"] / now.capacity_kw)

    def power_kw(self, now: Any) -> float:
        return self._present(now)["power_kw"]

    def cop(self, now: Any) -> float:
        return self._present(now)["cop"]

    def charge_kw(self, now: Any) -> float:
        return self._present(now)["charge_kw"]

    def discharge_kw(self, now: Any) -> float:
        return self._present(now)["discharge_kw"]

    def initial_state(self) -> dict[str, Any]:
        return {"fmu": _FmuState(self, None, {}, 0), **self._gauges(self._start_outputs)}

    def advance(self, now: Any, flow_kw: float) -> dict[str, Any]:
        before: _FmuState = now.fmu
        if before.model is not self and before.model._identity != self._identity:
            cause = "an FMU's file, parameters and wiring cannot change during a run"
            raise refuse("", cause, "Change them in the scenario, and run that")
        state = _FmuState(before.model, before, before.model._values(now, flow_kw), round(now.hours * HOUR_S))
        instance = before.take_instance(state.sent)
        if before.before is None:
            for own_kwh in self._stock(now, self._outputs(instance)).values():
                if abs(own_kwh - now.energy_kwh) > 1e-6 * now.capacity_kwh:
                    cause = f"the FMU starts with {own_kwh:g} kWh, but initial_soc gives {now.energy_kwh:g}"
                    raise refuse("", cause, "Send initial_soc to the FMU's parameter for it")
        state.outputs, state.instance = before.model._run(instance, state.sent, state.length_s), instance
        return {"fmu": state, **self._gauges(state.outputs), **self._stock(now, state.outputs)}
