"""Inverting a curve, and refusing parameters for which a model has no meaning."""

from collections.abc import Callable

import numpy as np

from ...environment.arrays import Floats
from ...environment.errors import Fault, InputError

HALVINGS = 56


def invert(curve: Callable[[Floats], Floats], target: Floats | float, low: float, high: float) -> Floats:
    """Where a curve reaches each target, by bisection. Having reached it, the curve must not fall below it again.

    A target that is met from the start gives exactly `low`, so that no power means no current.
    """
    below, step = np.full(np.shape(target), low, dtype=np.float64), high - low
    for _ in range(HALVINGS):
        step /= 2
        below = below + step * (curve(below + step) < target)
    return below


def require(**ranges: tuple[float, float, float]) -> None:
    """Refuse every parameter, given as `name=(low, value, high)`, that is outside its range."""
    faults = []
    for name, (low, value, high) in ranges.items():
        if not low <= value <= high:
            remedy = f"Use a value from {low:g} to {high:g}" if high < np.inf else f"Use {low:g} or more"
            faults.append(Fault(name, f"{value:g} is outside the model's range", remedy))
    if faults:
        raise InputError(*faults)
