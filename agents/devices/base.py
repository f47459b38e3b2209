"""What all devices have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...environment.arrays import Flags, Floats, Shared, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import Interval
from .linear import Program, Window


@dataclass(eq=False, repr=False, kw_only=True)
class DeviceModel(ABC, Shared):
    """The ratings and physics of a device, with an entry for each row in every array.

    It holds neither state nor series, so a controller may look at it freely. `present` marks the rows that have it.
    """

    role: ClassVar[Role]
    buffers: ClassVar[bool] = False

    name: str
    kind: str
    carrier: str
    present: Flags
    upkeep_per_kwh: Floats
    carriers: tuple[str, ...] = field(init=False)
    shed_ranks: Sequence[int] = field(init=False, default=())
    grid_forming: bool = False
    kept_on_site: bool = False
    deferrable: bool = False

    def __post_init__(self) -> None:
        self.carriers = (self.carrier,)
        self.zero = np.zeros(len(self.present))

    def __repr__(self) -> str:
        return f"<{self.kind} {self.name}>"

    def initial_state(self) -> Values:
        return {}

    @abstractmethod
    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        """The flows that physics allows in this interval."""

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        """The state at the end of the interval."""
        return offer.state

    def buffer_kw(self, offer: Offer, asked_kw: Floats) -> Floats:
        """How much more than `asked_kw` a load that `buffers` can take without harm."""
        return self.zero

    @abstractmethod
    def formulate(self, program: Program, offer: Offer) -> None:
        """Describe the window's rows to an optimiser, starting from the state in `offer`."""

    @property
    def suits_batches(self) -> bool:
        """Whether `formulate` takes a window of several rows, and leaves choices that a plain search can settle."""
        return True

    def deadlines_s(self, window: Window) -> Sequence[int]:
        """The known times up to which a plan must see this device, wherever its window ends."""
        return ()

    def account(self, log: Log) -> Mapping[str, Floats]:
        """Energy, money and CO2 for each interval and row, by line."""
        if not some(self.upkeep_per_kwh):
            return {}
        flow_kw = log.flows_kw[self.carrier]
        worked_kw = -flow_kw if self.role is Role.DUMP else np.maximum(flow_kw, 0)
        return {"cost.upkeep": self.upkeep_per_kwh * worked_kw * log.hours}

    def gauges(self, state: Values) -> Values:
        """The state as a user wants to read it."""
        return {}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        """Which of its own limits keeps the device from a set-point."""
        return f"its flow must lie between {tidy(offer.min_kw[row])} and {tidy(offer.max_kw[row])} kW"


def fields_of(owner: object) -> dict[str, Any]:
    """The fields of a device, and of the parts that it is made of."""
    found: dict[str, Any] = {}
    for key in getattr(owner, "__dataclass_fields__", ()):
        value = getattr(owner, key)
        found |= fields_of(value) if hasattr(value, "__dataclass_fields__") else {key: value}
    return found
