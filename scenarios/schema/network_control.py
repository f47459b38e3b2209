"""The keys of the network operator's built-in agents."""

from typing import Annotated, Literal

from .amounts import NOT_NEGATIVE, SHARE, Range, plain
from .base import Duration, Keys

Volts = Annotated[float, plain(Range(50, 1000))]
Loading = Annotated[float, plain(Range(1e-3, 3, "is far more than a cable or transformer can carry"))]


class VoltWattKeys(Keys):
    """An agent that gives the PV on the feeder a volt-watt curve, by default AS/NZS 4777.2's for region A."""

    kind: Literal["volt_watt"]
    start_v: Volts = 253.0
    """The voltage from phase to neutral above which the output is limited."""
    end_v: Volts = 260.0
    """The voltage at which the limit has fallen to `end_share`."""
    end_share: Annotated[float, plain(SHARE)] = 0.2
    """The share of its rating that PV may give at `end_v` and above."""


class DimmingKeys(Keys):
    """An agent that dims chargers, heat pumps, chillers and batteries under §14a EnWG."""

    kind: Literal["dimming"]
    max_loading: Loading = 1.0
    """The share of its rating to which it keeps each line and transformer."""
    energy_manager: bool = True
    """Whether a home's devices share one limit. Otherwise each has its own."""


class EnvelopeKeys(Keys):
    """An agent that gives each home on the feeder limits on its import and export."""

    kind: Literal["envelopes"]
    horizon: Duration = "1d"
    """How far ahead the limits reach, at the least."""
    max_loading: Loading = 1.0
    """The share of its rating to which it keeps each line and transformer."""
    fallback_import_kw: Annotated[float, plain(NOT_NEGATIVE)] = 1.5
    """What a home may draw while it has no envelope, if its own demand is not more."""
    fallback_export_kw: Annotated[float, plain(NOT_NEGATIVE)] = 1.5
    """What a home may export while it has no envelope."""


KINDS: dict[str, type[Keys]] = {"volt_watt": VoltWattKeys, "dimming": DimmingKeys, "envelopes": EnvelopeKeys}
