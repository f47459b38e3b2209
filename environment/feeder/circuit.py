"""A feeder as plain values: buses, lines, transformers and load points, which refer to each other by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

PHASES = "abc"
WINDINGS = ("y", "yn", "d", "z", "zn")  # in the order of power-grid-model's numbers for them
LOW_VOLTAGE_V = 1000.0


class Busbar(NamedTuple):
    """`voltage_v` is its rated voltage between lines, and `place` its east and north in any one unit."""

    voltage_v: float
    place: tuple[float, float] | None = None


class Line(NamedTuple):
    """Values are for the whole length. A 0 in a name marks the zero sequence, and None what the source leaves out."""

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    max_a: float | None = None
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    length_m: float | None = None
    c_nf: float = 0.0
    c0_nf: float = 0.0
    loss_tangent: float = 0.0


class PowerTransformer(NamedTuple):
    """Its voltages are those at the tap that it stands on. Values in p.u. are of its rating."""

    name: str
    from_bus: str
    to_bus: str
    from_v: float
    to_v: float
    rating_kva: float
    impedance_pu: float
    load_loss_kw: float
    no_load_loss_kw: float = 0.0
    no_load_current_pu: float = 0.0
    windings: tuple[str, str] | None = ("d", "yn")
    clock: int = 11
    earthing_ohm: tuple[float, float] = (0.0, 0.0)  # resistance and reactance, on its `to` side


class LoadPoint(NamedTuple):
    """Where a home can connect. With no `phase` it draws equally on all three."""

    bus: str
    phase: str | None = None


@dataclass(frozen=True)
class Circuit:
    """An ideal source holds the bus `source` at `source_pu`. Only what is in service is listed."""

    buses: Mapping[str, Busbar]
    lines: tuple[Line, ...]
    transformers: tuple[PowerTransformer, ...]
    points: tuple[LoadPoint, ...]
    source: str
    source_pu: float = 1.0
    frequency_hz: float = 50.0

    def rated_a(self, transformer: PowerTransformer) -> float:
        """A transformer's rated current on its `to` side."""
        return 1000 * transformer.rating_kva / (sqrt(3) * self.buses[transformer.to_bus].voltage_v)

    def walk(self) -> dict[str, Line | PowerTransformer | None]:
        """Each bus that the source reaches, nearest first, with the branch that leads to it."""
        branches: dict[str, list[Line | PowerTransformer]] = {name: [] for name in self.buses}
        for branch in self.branches:
            branches[branch.from_bus].append(branch)
            branches[branch.to_bus].append(branch)
        reached: dict[str, Line | PowerTransformer | None] = {self.source: None}
        queue = [self.source]
        for bus in queue:
            for branch in branches[bus]:
                if (beyond := other_end(branch, bus)) not in reached:
                    reached[beyond] = branch
                    queue.append(beyond)
        return reached

    @property
    def branches(self) -> tuple[Line | PowerTransformer, ...]:
        return (*self.lines, *self.transformers)


def other_end(branch: Line | PowerTransformer, bus: str) -> str:
    return branch.to_bus if branch.from_bus == bus else branch.from_bus
