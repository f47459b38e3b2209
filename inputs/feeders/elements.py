"""One element of a network's JSON, whose values are checked as they are read."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from math import isnan
from typing import Any

from ...environment.errors import InputError, refuse
from ...environment.feeder.circuit import PHASES
from .checks import some_of

LARGEST = 1e15


def damaged(cause: str) -> InputError:
    return refuse("", cause, "Write the file again from the tool that made it")


@dataclass(frozen=True)
class NetworkElement:
    kind: str
    index: Any
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        name = self.values.get("name")
        return str(name).strip() if isinstance(name, str | int) and str(name).strip() else str(self.index)

    def fault(self, cause: str, remedy: str) -> InputError:
        return refuse(f"{self.kind} '{self.name}'", cause, remedy)

    def optional(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None or (isinstance(value, float) and isnan(value)):
            return None
        if not isinstance(value, int | float) or not abs(value) < LARGEST:
            raise self.fault(f"its {key} is {str(value)[:40]!r}", "Give a finite number")
        return float(value)

    def number(self, key: str, default: float | None = None) -> float:
        if (value := self.optional(key)) is not None:
            return value
        if default is None:
            raise self.fault(f"it has no {key}", "Add it")
        return default

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) <= 0:
            raise self.fault(f"its {key} is {value:g}", "Give a number above 0")
        return value

    def bus(self, key: str, known: Container[float]) -> float:
        if (index := self.number(key)) not in known:
            raise self.fault(f"its {key} is {index:g}, and there is no such bus", "Name one that the file lists")
        return index


def phase_of(powers: list[float]) -> str | None:
    """The one phase on which a load draws."""
    drawing = [phase for phase, power in zip(PHASES, powers, strict=True) if power]
    return drawing[0] if len(drawing) == 1 else None


def unclear_phases(loads: list[tuple[NetworkElement, list[float]]]) -> list[str]:
    """A warning for the loads whose powers show neither one phase nor all three."""
    names = [load.name for load, powers in loads if sum(map(bool, powers)) in (0, 2)]
    return [f"The powers of load {some_of(names)} show no single phase, so its home is on all three."] if names else []


def only_source(sources: list[NetworkElement], kind: str) -> NetworkElement:
    if len(sources) != 1:
        raise refuse("", f"a feeder has one {kind} in service, and this has {len(sources)}", "Keep exactly one")
    return sources[0]


def refuse_unsupported(elements: list[NetworkElement]) -> None:
    if elements:
        cause = "a feeder can hold only lines, switches and two-winding transformers"
        raise elements[0].fault(cause, "Remove it, or take it out of service")


def tap_factors(side_is_from: bool, change: float) -> tuple[float, float]:
    """What a tap does to the rated voltages on a transformer's two sides."""
    return (1 + change, 1.0) if side_is_from else (1.0, 1 + change)
