"""What the environment needs of a device. It knows roles, never kinds."""

from collections.abc import Mapping, Sequence
from enum import Enum
from typing import ClassVar, Protocol

from .arrays import Flags, Floats
from .log import Log
from .messages import Delivery, Offer
from .series import Values
from .timeline import Interval

CARRIERS = ("electricity", "heat", "cooling", "hydrogen")

# Loads are shed from the lowest rank up. A rank is a priority, raised for the critical share of a load.
MAX_PRIORITY = 1000
CRITICAL = 3 * MAX_PRIORITY
UNNOTICED = -CRITICAL  # what stores and spare plant can cover, with no load shed
LAST_RANK = CRITICAL + MAX_PRIORITY + 1  # what is shed only once every load has been

FEEDER = "feeder"  # the top-level load that stands for a low-voltage feeder's losses


class Role(Enum):
    LOAD = "load"
    SOURCE = "source"
    STORE = "store"
    CONNECTION = "connection"
    CONVERTER = "converter"
    DUMP = "dump"


class Member(Protocol):
    """The ratings and physics of a device, for all of its rows. It holds no state and no series."""

    role: ClassVar[Role]

    name: str
    kind: str
    carrier: str
    carriers: tuple[str, ...]
    shed_ranks: Sequence[int]
    grid_forming: bool
    kept_on_site: bool  # what it supplies may not be exported
    deferrable: bool  # a load that is, or holds, cars which wait rather than draw on a backup
    buffers: ClassVar[bool]  # a load that can take more than it asks for
    present: Flags
    upkeep_per_kwh: Floats

    def initial_state(self) -> Values: ...

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer: ...

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values: ...

    def buffer_kw(self, offer: Offer, asked_kw: Floats) -> Floats: ...

    def account(self, log: Log) -> Mapping[str, Floats]: ...

    def gauges(self, state: Values) -> Values: ...

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str: ...


class Unit(Member, Protocol):
    """A converter. Its output is `carrier`; `source` is the carrier that it draws, if it burns no bought fuel."""

    source: str | None
    recovers_heat: bool
    committed: bool
    standby: bool  # settlement may start it
    restarts_freely: bool  # it has no `min_down` and no `max_starts_per_day`
    excludes: frozenset[str]
    capacity_kw: Floats
    min_load_kw: Floats
    slack_kw: Floats

    def input_kw(self, offer: Offer, output_kw: Floats) -> Floats: ...

    def output_kw(self, offer: Offer, input_kw: Floats) -> Floats: ...

    def heat_kw(self, offer: Offer, output_kw: Floats) -> Floats: ...

    def output_for_heat_kw(self, offer: Offer, heat_kw: Floats) -> Floats: ...
