"""What a feeder's results are judged by."""

from collections.abc import Mapping
from typing import NamedTuple

from ...environment.arrays import Floats


class FeederTerms(NamedTuple):
    """`ambient_c` has a value for each step, and `thermal` the rest of what `hot_spot_c` takes."""

    min_voltage_pu: float
    max_voltage_pu: float
    nominal_v: float
    ambient_c: Floats
    thermal: Mapping[str, float]
