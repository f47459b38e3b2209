"""The feeder with its homes on it, and its power flow for any table of their draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import acos, tan
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Flags, Floats, Shared
from ..errors import refuse
from .circuit import LOW_VOLTAGE_V, PHASES, Circuit
from .sections import into_sections

_TURN = np.exp(2j * np.pi / 3)
# The library's models are kept apart from all that is copied or pickled, and each process builds its own.
_MODELS: "WeakKeyDictionary[FeederModel, Any]" = WeakKeyDictionary()


@dataclass(frozen=True)
class PowerFlows:
    """Each array has a line for each case that was solved. One that has not `converged` holds NaN throughout.

    A home on three phases has the voltage of the one that is furthest from 1 p.u. A current or loading is that of the
    highest phase, and a loading of 1 is the rated current. Buses and sections are those of `FeederModel.sections`.
    """

    converged: Flags
    loss_kw: Floats
    home_voltage_pu: Floats
    home_unbalance: Floats  # the negative sequence as a share of the positive
    bus_voltage_pu: Floats  # by case, bus and phase
    min_voltage_pu: Floats  # over the low-voltage buses
    max_voltage_pu: Floats
    section_current_a: Floats
    section_loss_kw: Floats
    transformer_loading: Floats
    transformer_loss_kw: Floats


class FeederModel(Shared):
    """`groups` has the places of each group's homes among all on the feeder, which take its load points in order.

    A home draws at `power_factor`, and exports at a power factor of 1.
    """

    def __init__(self, circuit: Circuit, groups: Mapping[str, slice], power_factor: float, by_phase: bool) -> None:
        self.homes = max(places.stop for places in groups.values())
        self.circuit = replace(circuit, points=circuit.points[: self.homes])
        self.groups, self.power_factor, self.by_phase = groups, power_factor, by_phase
        self.sections, section_of_line = into_sections(self.circuit)
        self.section_of_line = np.array(section_of_line, np.int64)
        self.line_max_a = np.array([line.max_a or np.nan for line in circuit.lines])
        self.section_max_a = np.array([line.max_a or np.nan for line in self.sections.lines])
        self._transformer_a = np.array([circuit.rated_a(each) for each in circuit.transformers])
        number = {name: place for place, name in enumerate(self.sections.buses)}
        self.bus_of_home = np.array([number[point.bus] for point in self.circuit.points])
        self._low_voltage = np.array([bus.voltage_v <= LOW_VOLTAGE_V for bus in self.sections.buses.values()])
        self._on_phase = np.array([[point.phase in (None, each) for each in PHASES] for point in self.circuit.points])
        self._phase_shares = self._on_phase / self._on_phase.sum(axis=1, keepdims=True)

    def solve(self, draws_kw: Any, reactive_kvar: Any = None) -> PowerFlows:
        """Solve a table with a line for each case and a column for each home. An export is negative.

        `reactive_kvar` is what the homes absorb, in place of what the power factor gives. No case affects another.
        """
        power_kw = self._table(draws_kw, "draws_kw")
        if reactive_kvar is None:
            reactive_kvar = np.maximum(power_kw, 0) * tan(acos(self.power_factor))
        reactive_kvar = np.broadcast_to(self._table(reactive_kvar, "reactive_kvar"), power_kw.shape)
        outputs, converged = self._library_model().solve(self._in_watts(power_kw), self._in_watts(reactive_kvar))
        converged &= np.isfinite(outputs["node"]["u_pu"]).all(axis=(1, 2))
        for columns in outputs.values():
            for values in columns.values():
                values[~converged] = np.nan
        return self._power_flows(outputs, converged)

    def line_loading(self, flows: PowerFlows) -> Floats:
        """By case and line of the whole circuit. It is NaN for a line that has no rating."""
        return np.where(flows.converged[:, None], self.by_line(flows.section_current_a) / self.line_max_a, np.nan)

    def by_line(self, by_section: Floats) -> Floats:
        """For each line of the whole circuit, the value of its section. A dead end has none, and gets 0."""
        padded = np.concatenate([by_section, np.zeros((*by_section.shape[:-1], 1))], axis=-1)
        return padded[..., self.section_of_line]

    @cached_property
    def no_load(self) -> PowerFlows:
        return self.solve(np.zeros(self.homes))

    def _table(self, values: Any, name: str) -> Floats:
        table = np.atleast_2d(np.asarray(values, np.float64))
        if table.ndim != 2 or table.shape[1] != self.homes or not len(table):
            cause = f"its shape is {table.shape}, and the feeder has {self.homes:,} homes"
            raise refuse(name, cause, "Give a line for each case, and a column for each home")
        if not np.isfinite(table).all():  # the library would read NaN as no change
            raise refuse(name, "a value is missing or infinite", "Give 0 for a home that draws nothing")
        return table

    def _in_watts(self, power_kw: Floats) -> Floats:
        return np.ascontiguousarray(1000 * (power_kw[..., None] * self._phase_shares if self.by_phase else power_kw))

    def _library_model(self) -> Any:
        if self not in _MODELS:
            from .library import LibraryModel

            _MODELS[self] = LibraryModel(self.sections, self.by_phase)
        return _MODELS[self]

    def _power_flows(self, outputs: Mapping[str, Mapping[str, Floats]], converged: Flags) -> PowerFlows:
        bus_pu = outputs["node"]["u_pu"]
        at_homes_pu, low_voltage_pu = bus_pu[:, self.bus_of_home], bus_pu[:, self._low_voltage]
        home_pu, unbalance = at_homes_pu[..., 0], 0 * at_homes_pu[..., 0]
        if self.by_phase:
            furthest = np.where(self._on_phase, np.abs(at_homes_pu - 1), -1.0).argmax(axis=2)
            home_pu = np.take_along_axis(at_homes_pu, furthest[..., None], axis=2)[..., 0]
            unbalance = _unbalance(at_homes_pu, outputs["node"]["u_angle"][:, self.bus_of_home])
        none = dict.fromkeys(("p_from", "p_to", "i_from", "i_to"), np.zeros((len(converged), 0, 1)))
        lines, transformers = outputs.get("line", none), outputs.get("transformer", none)
        section_loss_kw, transformer_loss_kw = _loss_kw(lines), _loss_kw(transformers)
        loss_kw = np.maximum(section_loss_kw.sum(axis=1) + transformer_loss_kw.sum(axis=1), 0)
        return PowerFlows(
            converged=converged,
            loss_kw=np.where(converged, loss_kw, np.nan),
            home_voltage_pu=home_pu,
            home_unbalance=unbalance,
            bus_voltage_pu=bus_pu,
            min_voltage_pu=low_voltage_pu.min(axis=(1, 2)),
            max_voltage_pu=low_voltage_pu.max(axis=(1, 2)),
            section_current_a=_highest(np.maximum(lines["i_from"], lines["i_to"])),
            section_loss_kw=section_loss_kw,
            transformer_loading=_highest(transformers["i_to"]) / self._transformer_a,
            transformer_loss_kw=transformer_loss_kw,
        )


def _phases(values: Floats) -> list[Floats]:
    """numpy reduces a short last axis far more slowly than it joins a few whole arrays."""
    return [values[..., phase] for phase in range(values.shape[-1])]


def _highest(by_phase: Floats) -> Floats:
    return np.asarray(np.maximum.reduce(_phases(by_phase)))


def _loss_kw(branches: Mapping[str, Floats]) -> Floats:
    return np.asarray(np.add.reduce(_phases(branches["p_from"] + branches["p_to"])) / 1000)


def _unbalance(voltage_pu: Floats, angle: Floats) -> Floats:
    a, b, c = _phases(voltage_pu * np.exp(1j * angle))
    return np.asarray(np.abs(a + _TURN**2 * b + _TURN * c) / np.abs(a + _TURN * b + _TURN**2 * c))
