"""The four shapes, with a user's methods called in each interval. An optimiser still sees the plain shape."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ...environment.arrays import Flags, Floats, Shared, clip
from ...environment.errors import refuse
from ...environment.messages import Delivery, Offer, tidy
from ...environment.series import Values
from ...environment.timeline import Interval, Timeline
from .base import DeviceModel, fields_of
from .converter import Converter
from .custom import Call, Device
from .demand import Demand
from .source import Source
from .store import Store

# For each method that stands in for a series: the input that it gives, and that input's range.
SERIES = {"availability": ("availability", 0, 1), "power_kw": ("power_kw", 0, inf), "cop": ("efficiency", 1e-3, 50)}
ROUNDING = 1e-6  # the share of a store's capacity by which a user's sums, or an FMU's solver, may be out


def ratings(device: DeviceModel) -> dict[str, Floats]:
    return {key: each for key, each in fields_of(device).items() if isinstance(each, np.ndarray) and key != "present"}


class UserModel(Shared):
    """A user's `Device` in one scenario. `title` names it in a fault, and `state` is its part of the first state."""

    def __init__(self, own: Device, title: str, timeline: Timeline, state: Values, in_group: bool) -> None:
        self.own, self.title, self.timeline, self.state, self.in_group = own, title, timeline, state, in_group
        self.methods = own._methods()
        self.numbers = [key for key, values in state.items() if not values.dtype.hasobject]

    def place(self, time_s: int, row: int) -> str:
        home = f" in home {row}" if self.in_group else ""
        return f"{self.title}{home} at {self.timeline.label(time_s)}"


@dataclass(eq=False, repr=False, kw_only=True)
class _Customised(DeviceModel):
    user_model: UserModel

    @cached_property
    def _own_ratings(self) -> dict[str, Floats]:
        return ratings(self)

    @cached_property
    def _active(self) -> Flags:
        """A device of no size is left out, as sizing tries it, and a user's sums may well divide by its size."""
        return self.present & (getattr(self, "capacity_kwh", getattr(self, "capacity_kw", self.zero + 1)) > 0)

    def _call(self, state: Values, inputs: Values, interval: Interval, flow_kw: Floats | float = 0.0) -> Call:
        user_model, rows = self.user_model, len(self.present)
        values: dict[str, Any] = {**self._own_ratings, **inputs, **state, **self.gauges(state), "hours": interval.hours}
        values["time"] = lambda: user_model.timeline.local(interval.start_s)
        if "cop" in user_model.methods:
            values["cop"] = values.pop("efficiency")
        # A swarm's trials have a line for each particle.
        shape = np.broadcast_shapes(rows, np.shape(flow_kw), *(each.shape for each in state.values()))
        active = np.broadcast_to(self._active, shape)
        return Call(user_model.own, values, active, lambda index: user_model.place(interval.start_s, index % rows))

    def initial_state(self) -> Values:
        return {**super().initial_state(), **self.user_model.state}

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Any:
        for method in self.user_model.methods & SERIES.keys():
            key, low, high = SERIES[method]
            inputs = {**inputs, key: self._call(state, inputs, interval).number(method, low, high)}
        return super().offer(state, inputs, interval)  # type: ignore[safe-super]

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        user_model, flow_kw = self.user_model, delivery.flows_kw[self.carrier]
        state = {**super().meter(offer, delivery, interval), **{key: offer.state[key] for key in user_model.state}}
        if "advance" not in user_model.methods:
            return state
        if flow_kw.ndim > 1 and len(user_model.numbers) < len(user_model.state):
            cause = "a swarm tries out thousands of steps for each decision, and an FMU can take only the real one"
            raise refuse(user_model.place(interval.start_s, 0), cause, "Use milp or a rule at this site")
        call = self._call(offer.state, offer.inputs, interval, flow_kw)
        state |= call.advanced(flow_kw, {key: state[key] for key in (*user_model.state, "energy_kwh") if key in state})
        return self._conserved(call, offer.state, state, flow_kw * interval.hours)

    def _conserved(self, call: Call, before: Values, after: Values, given_kwh: Floats) -> Values:
        return after

    def gauges(self, state: Values) -> Values:
        return {**super().gauges(state), **{key: state[key] for key in self.user_model.numbers}}


@dataclass(eq=False, repr=False, kw_only=True)
class CustomSource(_Customised, Source):
    """A source whose availability depends on its state."""


@dataclass(eq=False, repr=False, kw_only=True)
class CustomDemand(_Customised, Demand):
    """A demand whose power depends on its state."""


@dataclass(eq=False, repr=False, kw_only=True)
class CustomConverter(_Customised, Converter):
    """A converter with a state, on which its COP may depend."""


@dataclass(eq=False, repr=False, kw_only=True)
class CustomStore(_Customised, Store):
    """A store with limits or losses of its own. It can lose energy in any way, but never gain more than it draws."""

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        offer: Offer = super().offer(state, inputs, interval)
        if methods := sorted(self.user_model.methods & {"charge_kw", "discharge_kw"}):
            call = self._call(state, inputs, interval)
            own_kw = {f"own_{method}": call.number(method, 0, inf) for method in methods}
            min_kw = np.maximum(offer.min_kw, -own_kw.get("own_charge_kw", inf))
            max_kw = np.minimum(offer.max_kw, own_kw.get("own_discharge_kw", inf))
            offer = replace(offer, min_kw=min_kw, max_kw=max_kw, inputs={**inputs, **own_kw})
        return offer

    def _conserved(self, call: Call, before: Values, after: Values, given_kwh: Floats) -> Values:
        most_kwh = before["energy_kwh"] - given_kwh
        made_kwh = after["energy_kwh"] - most_kwh
        call.require(
            made_kwh > ROUNDING * self.capacity_kwh,
            lambda index: f"it would create {made_kwh.item(index):.4g} kWh of energy",
            "Keep energy_kwh at or under now.energy_kwh - flow_kw * now.hours; a flow is positive when it discharges",
        )
        energy_kwh = clip(after["energy_kwh"], 0, np.minimum(most_kwh, self._full_kwh(after)))
        return {**after, "energy_kwh": np.maximum(energy_kwh, 0)}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        method, most_kw = ("discharge_kw", offer.max_kw[row]) if commanded_kw > 0 else ("charge_kw", -offer.min_kw[row])
        under_rating = most_kw < getattr(self, method)[row]
        if under_rating and method in self.user_model.methods and offer.inputs[f"own_{method}"][row] == most_kw:
            return f"{self.kind}.{method} allows {tidy(most_kw)} kW"
        return super().limit(offer, commanded_kw, row)
