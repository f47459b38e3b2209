"""The heating and ageing of an oil-filled distribution transformer, after IEC 60076-7."""

import numpy as np

from ...environment.arrays import Floats

# The standard's constants for a distribution transformer with natural cooling.
OIL_EXPONENT, WINDING_EXPONENT = 0.8, 1.6
OIL_HOURS = 3.0  # k11 of 1, times the oil's time constant of 180 minutes
WINDING_HOURS = 8 / 60  # k22 of 2, times the winding's time constant of 4 minutes


def hot_spot_c(
    loading: Floats, hours: Floats, ambient_c: Floats, top_oil_rise_k: float, hot_spot_rise_k: float, loss_ratio: float
) -> Floats:
    """The hot spot at the end of each interval, from the steady state of the first.

    At a steady loading K it is ambient + top_oil_rise ((1 + R K²) / (1 + R))^0.8 + hot_spot_rise K^1.6, where R is the
    `loss_ratio`. The oil and the winding each move towards that with a time constant of their own.
    """
    losses = (1 + loss_ratio * loading**2) / (1 + loss_ratio)
    top_oil_c = _lagged(ambient_c + top_oil_rise_k * losses**OIL_EXPONENT, hours / OIL_HOURS)
    return top_oil_c + _lagged(hot_spot_rise_k * loading**WINDING_EXPONENT, hours / WINDING_HOURS)


def ageing_rate(hot_spot_c: Floats) -> Floats:
    """The hours of life that plain paper loses in an hour. It doubles with every 6 K above 98 °C."""
    return np.asarray(2 ** np.minimum((hot_spot_c - 98) / 6, 100))  # the cap only keeps an absurd overload finite


def _lagged(steady: Floats, time_constants: Floats) -> Floats:
    value, values = steady.item(0), []
    for target, kept in zip(steady.tolist(), np.exp(-time_constants).tolist(), strict=True):
        value = target + (value - target) * kept
        values.append(value)
    return np.array(values)
