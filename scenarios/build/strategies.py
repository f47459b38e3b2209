"""Li et al.'s operating strategies (their Table 2), which keep fuel cells and electrolysers from idling and cycling.

A strategy tightens the units' own limits, so that plans, sizing and settlement all keep to it.
"""

from collections.abc import Sequence

from ...agents.physics.part_load import MODELS
from ...environment.errors import refuse
from ...environment.timeline import parse_duration_s
from ..check.controllers import CheckedController
from ..devices.base import DeviceKeys
from ..devices.converters import ModelledKeys
from ..schema.controllers import MilpKeys
from .controllers import STRATEGIC_KINDS

_LIMITS = {"S1": (0.1, "3h"), "S2": (0.5, "5h"), "S3": (0.5, "3h")}  # the least load, and the shortest run


def as_operated(name: str, keys: DeviceKeys, controllers: Sequence[CheckedController]) -> DeviceKeys:
    """A device's keys, with the limits of its controller's strategy where they are the tighter."""
    controller = next((each.keys for each in controllers if name in each.devices), None)
    if not isinstance(controller, MilpKeys) or not controller.strategy:
        return keys
    if not isinstance(keys, ModelledKeys) or keys.kind not in STRATEGIC_KINDS:
        return keys
    min_load, min_up = _LIMITS[controller.strategy]
    if not isinstance(keys.min_load, float | None):
        raise refuse("min_load", f"it differs by home, but strategy {controller.strategy} sets it", "Give one number")
    own = keys.min_load
    if own is None:
        own = MODELS[dict(keys.model)["kind"]](1.0).min_load if keys.model else 0.0
    limits = {"min_load": max(own, min_load), "min_up": max(keys.min_up, min_up, key=parse_duration_s)}
    return keys.model_copy(update=limits)
