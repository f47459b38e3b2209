"""An FMU's file, and its running instances, through FMPy."""

import shutil
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import BytesIO
from math import ceil, gcd
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from ..environment.errors import refuse, suggest
from ..environment.timeline import format_duration
from ..inputs.text import read_bytes
from .extras import need

need("fmpy", "fmi")

import fmpy  # noqa: E402
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.simulation import instantiate_fmu  # noqa: E402

# By the end of a name: the units that an FMU may declare, each as a factor and an offset that give the name's own.
_UNITS = {
    "kw": {"kW": (1.0, 0.0), "W": (1e-3, 0.0), "MW": (1e3, 0.0)},
    "kwh": {"kWh": (1.0, 0.0), "kW.h": (1.0, 0.0), "Wh": (1e-3, 0.0), "W.h": (1e-3, 0.0), "J": (1 / 3.6e6, 0.0)},
    "c": {"degC": (1.0, 0.0), "°C": (1.0, 0.0), "K": (1.0, -273.15)},
    "soc": {"1": (1.0, 0.0), "%": (0.01, 0.0)},
}
_WHOLE = ("Integer", "Enumeration", *(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)))
_ERROR, _FATAL = 3, 4  # the statuses of a call


class Port:
    """One of an FMU's variables, as the quantity `name`: in that name's unit, and negated by a `-` before either."""

    def __init__(self, variables: Mapping[str, Any], variable: str, name: str, what: str) -> None:
        sign = -1.0 if variable.startswith("-") != name.startswith("-") else 1.0
        self.variable, self.name = variable.removeprefix("-"), name.removeprefix("-")
        if self.variable not in variables:
            raise refuse("", f"the FMU has no {what} '{self.variable}'", suggest(self.variable, variables))
        found = variables[self.variable]
        self.reference, self.type, self.is_input = found.valueReference, found.type, found.causality == "input"
        if self.type not in ("Real", "Float32", "Float64", "Boolean", *_WHOLE) or getattr(found, "dimensions", None):
            raise refuse("", f"{self.variable} is not a single number", "Use another variable")
        unit = found.unit or getattr(found.declaredType, "unit", None)
        units = _UNITS.get(self.name.rpartition("_")[2])
        if unit and units and unit not in units:
            cause = f"{self.variable} is in {unit}, which cannot be turned into {self.name}"
            raise refuse("", cause, f"Use a variable in {', '.join(units)}")
        factor, offset = units[unit] if unit and units else (1.0, 0.0)
        self._factor = factor * sign
        self._offset = 0.0 if found.relativeQuantity else offset * sign  # a difference of 1 K is one of 1 °C

    def _method(self, fmu: Any, verb: str) -> Any:
        listed = "Int64" if hasattr(fmu, "getInt64") else "Integer"
        return getattr(fmu, verb + (listed if self.type == "Enumeration" else self.type))

    def get(self, fmu: Any) -> float:
        return float(self._method(fmu, "get")([self.reference])[0] * self._factor + self._offset)

    def set(self, fmu: Any, value: float) -> None:
        own = (value - self._offset) / self._factor
        self._method(fmu, "set")([self.reference], [round(own) if self.type in ("Boolean", *_WHOLE) else own])


def _stated_relative(root: ElementTree.Element, section: str) -> dict[str, bool]:
    """By name, each `relativeQuantity` that is written. FMI 3 puts it beside the name, and FMI 2 one element down."""
    stated = {}
    for entry in root.iterfind(f"{section}/*"):
        for element in (entry, *entry):
            if "relativeQuantity" in element.attrib:
                stated[entry.attrib["name"]] = element.attrib["relativeQuantity"].strip() in ("true", "1")
    return stated


class FmuFile:
    """It keeps the file's content, as a study's copy of the file is gone by the time that it runs."""

    def __init__(self, path: Path) -> None:
        self.name, self.content = path.name, read_bytes(path)
        try:
            self.description = fmpy.read_model_description(BytesIO(self.content))
        except Exception as error:
            cause = f"{self.name} cannot be read as an FMU ({' '.join(str(error).split())[:200]})"
            raise refuse("", cause, "Export it again, for FMI 2 or 3") from error
        if self.description.coSimulation is None or self.description.fmiVersion.startswith("1"):
            raise refuse("", f"{self.name} is not for co-simulation in FMI 2 or 3", "Export it again as that")
        if fmpy.platform not in (platforms := fmpy.supported_platforms(BytesIO(self.content))):
            cause = f"{self.name} has no binary for {fmpy.platform}, only for: {', '.join(platforms) or 'none'}"
            raise refuse("", cause, "Export it for this system, or if it holds its source, run `fmpy compile` on it")
        self._mark_differences()
        self._folder = self._unpacked(self)

    def _mark_differences(self) -> None:
        """Set each variable's `relativeQuantity`, from its own attribute or else its type's.

        The XML is read for this, as FMPy drops the variable's attribute, or cannot tell it from one that is left out.
        """
        with ZipFile(BytesIO(self.content)) as archive:
            root = ElementTree.fromstring(archive.read("modelDescription.xml"))
        of_types, of_variables = _stated_relative(root, "TypeDefinitions"), _stated_relative(root, "ModelVariables")
        for variable in self.description.modelVariables:
            inherited = of_types.get(getattr(variable.declaredType, "name", ""), False)
            variable.relativeQuantity = of_variables.get(variable.name, inherited)

    def variables(self, *causalities: str) -> dict[str, Any]:
        return {each.name: each for each in self.description.modelVariables if each.causality in causalities}

    def _unpacked(self, owner: object) -> str:
        folder = mkdtemp(prefix="hearthgrid-fmu-")
        weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
        return str(fmpy.extract(BytesIO(self.content), folder))

    def folder_for(self, instance: object) -> str:
        """A library that allows one instance is loaded from a new copy for each."""
        alone = self.description.coSimulation.canBeInstantiatedOnlyOncePerProcess
        return self._unpacked(instance) if alone else self._folder


class Stepping(NamedTuple):
    """How an FMU is taken through a run. `common_s` is the longest time that divides all of the run's intervals."""

    longest_s: float
    common_s: int = 1
    end_s: int | None = None

    def steps_in(self, length_s: int) -> int:
        return max(ceil(length_s / self.longest_s - 1e-9), 1)


class _Native:
    """An instance in native memory, and the worst status that it has given, which says what may still be called."""

    def __init__(self, fmu: Any) -> None:
        self.fmu, self.status, self.started = fmu, 0, False

    @contextmanager
    def called(self) -> Iterator[Any]:
        try:
            yield self.fmu
        except FMICallException as error:
            self.status = max(self.status, error.status)
            raise

    def terminate(self) -> None:
        running, self.started = self.started, False
        if running and self.status < _ERROR:
            with self.called() as fmu:
                fmu.terminate()

    def release(self) -> None:
        with suppress(FMICallException):  # it has been dropped, so there is no run left to stop
            self.terminate()
        if self.status < _FATAL:
            self.fmu.freeInstance()


class Instance:
    """One running copy of an FMU. Its time 0 is the start of the run. It is terminated when closed or dropped."""

    def __init__(self, file: FmuFile, start: Mapping[Port, float]) -> None:
        self.time_s = 0
        self._file, self._own_time_s = file, 0.0  # the FMU's time is the sum of its steps, rounding and all
        try:
            self._native = _Native(instantiate_fmu(file.folder_for(self), file.description, "CoSimulation"))
            self._release = weakref.finalize(self, self._native.release)
            with self._native.called() as fmu:
                for port, value in start.items():
                    port.set(fmu, value)
                if file.description.fmiVersion.startswith("2"):
                    fmu.setupExperiment(startTime=0.0)
                fmu.enterInitializationMode()
                fmu.exitInitializationMode()
            self._native.started = True
        except Exception as error:
            raise refuse("", f"{file.name} cannot be started ({error})", "Check its parameters and its log") from error

    def read(self, port: Port) -> float:
        with self._native.called() as fmu:
            return port.get(fmu)

    def run(self, inputs: Mapping[Port, float], length_s: int, stepping: Stepping) -> None:
        """Hold some inputs for a time, in equal steps."""
        count, step_s = self._steps(length_s, stepping)
        try:
            with self._native.called() as fmu:
                for port, value in inputs.items():
                    if port.is_input:
                        port.set(fmu, value)
                for _ in range(count):
                    answer = fmu.doStep(self._own_time_s, step_s)
                    self._own_time_s += step_s
                    if isinstance(answer, tuple) and answer[1]:
                        raise refuse("", f"{self._file.name} asked to end the run", "Shorten the run, or see its log")
        except FMICallException as error:
            cause = f"{self._file.name} failed in its step ({str(error).rstrip('.')})"
            raise refuse("", cause, "Check what it is sent, or give a shorter max_step") from error
        self.time_s += length_s

    def _steps(self, length_s: int, stepping: Stepping) -> tuple[int, float]:
        """How many steps an interval takes, and the seconds in each."""
        if self._file.description.coSimulation.canHandleVariableCommunicationStepSize:
            count = stepping.steps_in(length_s)
            return count, length_s / count
        common_s = stepping.common_s
        per_common = stepping.steps_in(common_s)
        count, left_over = divmod(length_s * per_common, common_s)
        if left_over:  # a fork has added an event, which was not known when the step was chosen
            cause = (
                f"{self._file.name} takes steps of one length only, here {common_s / per_common:g} s, "
                f"and an event has cut this interval to {length_s} s"
            )
            fitting = format_duration(gcd(common_s, length_s))
            raise refuse("", cause, f"Give it max_step: {fitting}, or list the event in the scenario")
        return count, common_s / per_common

    def close(self) -> None:
        """End its run, so that it writes out whatever it keeps, and free it."""
        try:
            self._native.terminate()
        except FMICallException as error:
            cause = f"{self._file.name} failed as it was terminated ({str(error).rstrip('.')})"
            raise refuse("", cause, "See its log") from error
        finally:
            self._release()
