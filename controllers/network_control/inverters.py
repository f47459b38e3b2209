"""Volt-watt: the outputs at which every inverter lies on its curve, at the voltages that those outputs cause.

Following the last voltage would swing between all and nothing wherever a kW moves the curve by more than a kW. So the
outputs are settled on a linear model of the feeder, in damped rounds, and that model is corrected by a true power flow.
"""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Floats, Shared, clip
from ...environment.feeder.orders import VoltWattCurve
from ...environment.feeder.power_flow import FeederModel

SETTLED_KW = 1e-5
MOST_FLOWS, MOST_ROUNDS = 300, 2000
PROBE_KW = 0.01


class VoltageModel(Shared):
    """`rise_v_per_kw` has a line for each home's voltage, and a column for each home that exports."""

    def __init__(self, model: FeederModel) -> None:
        self.model, circuit = model, model.circuit
        self.rated_v = np.array([circuit.buses[point.bus].voltage_v for point in circuit.points]) / sqrt(3)
        rise_pu = model.solve(-PROBE_KW * np.eye(model.homes)).home_voltage_pu - model.no_load.home_voltage_pu
        self.rise_v_per_kw = (rise_pu * self.rated_v / PROBE_KW).T

    def volts(self, draws_kw: Floats) -> Floats:
        return np.asarray(self.model.solve(draws_kw).home_voltage_pu[0] * self.rated_v)


class Inverters(NamedTuple):
    """For each home on the feeder. `free_kw` is what its PV would give with no curve."""

    curve: VoltWattCurve
    rating_kw: Floats
    free_kw: Floats

    def output_kw(self, voltage_v: Floats) -> Floats:
        _, start_v, end_v, end_share = self.curve
        along = clip((voltage_v - start_v) / (end_v - start_v), 0.0, 1.0)
        return np.minimum(self.free_kw, self.rating_kw * (1 - along * (1 - end_share)))

    def settle(self, voltages: VoltageModel, draws_at: Callable[[Floats], Floats]) -> tuple[Floats, bool]:
        """The voltages, and whether they settled. `draws_at` gives the meters' flows, and is last asked the answer."""
        output_kw = self.free_kw
        for _ in range(MOST_FLOWS):
            voltage_v = voltages.volts(draws_at(output_kw))
            if np.isnan(voltage_v).any():  # too much export for any solution, unless it is load that is too much
                least_kw = self.output_kw(self.curve.end_v)
                if (output_kw - least_kw).max() <= SETTLED_KW:
                    draws_at(self.free_kw)
                    return voltage_v, True  # the feeder itself reports such a step
                output_kw = (output_kw + least_kw) / 2
            elif np.abs(self.output_kw(voltage_v) - output_kw).max() <= SETTLED_KW:
                return voltage_v, True
            else:
                output_kw = self._on_linear_model(voltages.rise_v_per_kw, output_kw, voltage_v)
        return voltage_v, False

    def _on_linear_model(self, rise_v_per_kw: Floats, known_kw: Floats, known_v: Floats) -> Floats:
        _, start_v, end_v, end_share = self.curve
        fall_kw_per_v = self.rating_kw * (1 - end_share) / (end_v - start_v)
        gain = float((np.abs(rise_v_per_kw) @ fall_kw_per_v).max())
        output_kw = known_kw
        for _ in range(MOST_ROUNDS):
            gap_kw = self.output_kw(known_v + rise_v_per_kw @ (output_kw - known_kw)) - output_kw
            if np.abs(gap_kw).max() <= SETTLED_KW / 10:
                break
            output_kw = output_kw + gap_kw / (1 + gain)
        return output_kw
