"""What a plan takes for granted, so that it can tell when the plant has left it."""

from dataclasses import dataclass

import numpy as np

from ...agents.devices.linear import Number, Program
from ...agents.devices.stays import Stay
from ...environment.arrays import NOTICEABLE_KW, Floats, Shared
from ...environment.messages import tidy
from ..forecasts.predictors import STAYS, Input
from ..observation import Observation
from .tail import Lookahead

INPUT_SHARE = 1e-3  # of its value: how far an input may be from its forecast
FLOW_SHARE = 0.01  # of a planned flow: how far it may lie beyond what the device now offers


def _at(values: Number, index: int) -> float:
    return values.item(index) if isinstance(values, np.ndarray) else values


@dataclass
class Expectations(Shared):
    """The forecasts that may prove wrong, and the states that the plan leads to at the end of each interval."""

    inputs: dict[Input, Number]
    stays: dict[str, list[Stay]]
    states: list[tuple[str, str, Floats, Number]]  # device, key, planned values and tolerance

    @classmethod
    def of(cls, program: Program, window: Lookahead, values: Floats) -> "Expectations":
        uncertain = window.uncertain
        inputs = {(device, key): window.expect(device, key) for device, key in uncertain if key != STAYS}
        stays = {device: window.expect_stays(device) for device, key in uncertain if key == STAYS}
        states = [(each.device, each.key, values[each.variable], each.tolerance) for each in program.tracked]
        return cls(inputs, stays, states)

    def deviation(self, seen: Observation, row: int, index: int) -> str | None:
        """In words, the first thing that is not as the plan's interval `index` has it."""
        if self.inputs or self.stays:
            now = seen.horizon(0, row)
            for (device, key), values in self.inputs.items():
                expected, measured = _at(values, index), _at(now.expect(device, key), 0)
                if abs(measured - expected) > INPUT_SHARE * abs(measured) + NOTICEABLE_KW:
                    return f"{device}.{key} was {tidy(measured)} and not {tidy(expected)}"
            start_s, end_s = seen.interval.start_s, seen.interval.end_s
            for car, stays in self.stays.items():
                here = [stay for stay in now.expect_stays(car) if stay[0] < end_s]
                if here != [stay for stay in stays if stay[0] < end_s and stay[1] > start_s]:
                    return f"{car} did not come and go as expected"
        for device, key, values, tolerance in self.states if index else ():
            planned, measured = values.item(index - 1), seen.offers[device].state[key].item(row)
            if abs(measured - planned) > _at(tolerance, index - 1):
                return f"{device}.{key} was {tidy(measured)} and not {tidy(planned)}"
        return None


def out_of_reach(flows_kw: dict[str, Floats], seen: Observation, row: int, index: int) -> str | None:
    """In words, a store or converter that can no longer give its planned flow."""
    for node in seen.network.nodes.values():
        for device in (*node.stores, *node.makers):
            offer, flow_kw = seen.offers[device.name], flows_kw[device.name].item(index)
            beyond_kw = max(flow_kw - offer.max_kw.item(row), offer.min_kw.item(row) - flow_kw)
            if beyond_kw > FLOW_SHARE * abs(flow_kw) + 1e-4:
                return f"{device.name} could not keep to {tidy(flow_kw)} kW"
    return None
