"""An observation as a vector of numbers, and a vector of actions as set-points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..controllers.observation import Observation
from ..environment.arrays import Floats
from ..environment.errors import refuse
from ..environment.messages import Reason, SetPoint
from ..environment.roles import Role
from ..environment.timeline import DAY_S

_INPUTS = ("power_kw", "availability", "import_price", "export_price", "price_per_kwh", "outdoor_c")


@dataclass(frozen=True)
class Features:
    """`devices` are those that are commanded, and `steps_ahead` how many forecast values follow each input."""

    devices: Sequence[str]
    steps_ahead: int

    def columns(self, seen: Observation) -> Iterator[tuple[str, Floats | float]]:
        """Each feature's name, and its value in each row. None depends on another controller's set-points."""
        time = seen.time
        angle = 2 * np.pi * (time.hour * 3600 + time.minute * 60 + time.second) / DAY_S
        yield "day_sin", np.sin(angle)
        yield "day_cos", np.cos(angle)
        yield "weekend", time.weekday() >= 5
        yield "islanded", seen.site_islanded
        # Past the end of the run, the last value holds.
        steps = np.minimum(seen.interval.step + np.arange(self.steps_ahead + 1), seen.timeline.steps - 1)
        ahead_s = (self.steps_ahead + 1) * seen.timeline.step_s
        windows = [seen.horizon(ahead_s, row) for row in range(seen.rows if self.steps_ahead else 0)]
        own = {name: device for name, device in sorted(seen.devices.items()) if device.kind != "feeder"}
        if len(own) < len(seen.devices):
            for ahead, load_kw in enumerate(seen.base_load_kw(steps)):
                yield f"base_load_kw+{ahead}" if ahead else "base_load_kw", load_kw
        for name, device in own.items():
            offer = seen.offers[name]
            yield from ((f"{name}.{key}", values) for key, values in device.gauges(offer.state).items())
            if name in self.devices:
                yield from ((f"{name}.min_kw", offer.min_kw), (f"{name}.max_kw", offer.max_kw))
            if device.role is Role.LOAD and "power_kw" not in offer.inputs:
                yield f"{name}.default_kw", offer.default_kw
            for key in (key for key in _INPUTS if key in offer.inputs):
                yield f"{name}.{key}", offer.inputs[key]
                forecasts = np.zeros((len(steps), len(windows)))
                for row, window in enumerate(windows):
                    by_interval = np.broadcast_to(window.expect(name, key), len(window.hours))
                    forecasts[:, row] = by_interval[window.steps.searchsorted(steps)]
                for ahead in range(1, len(steps)):
                    yield f"{name}.{key}+{ahead}", forecasts[ahead]

    def read(self, seen: Observation) -> dict[str, NDArray[np.float32]]:
        return {name: np.full(seen.rows, values, np.float32) for name, values in self.columns(seen)}

    def checked(self, actions: Any, shape: tuple[int, ...]) -> Floats:
        """Actions as a line for each row."""
        try:
            table = np.array(actions, np.float64)
        except (TypeError, ValueError):
            table = np.array(np.nan)
        if table.shape != shape or not np.isfinite(table).all():
            remedy = f"Give a number from -1 to 1 for each of: {', '.join(self.devices)}"
            raise refuse("action", f"it is not finite numbers in the shape {shape}", remedy)
        return table.reshape(-1, len(self.devices)).clip(-1, 1)

    def set_points(self, seen: Observation, actions: Floats) -> dict[str, SetPoint]:
        """An action is a share of the most that a device offers to give, or if it is negative to draw."""
        points = {}
        for name, shares in zip(self.devices, actions.T, strict=True):
            offer = seen.offers[name]
            power_kw = shares * np.where(shares > 0, offer.max_kw, np.maximum(-offer.min_kw, 0))
            points[name] = SetPoint(power_kw, Reason(["the policy's action is {}"], [shares]))
        return points
