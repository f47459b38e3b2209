"""What agents say to each other. One message carries all the rows of a device.

A flow is positive when the device supplies its carrier and negative when it draws it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .arrays import Flags, Floats, some
from .series import Values


@dataclass(slots=True)
class Offer:
    """The flows that a device can have in this interval, and the state and inputs that they follow from."""

    min_kw: Floats
    max_kw: Floats
    default_kw: Floats  # the flow that it has without a set-point
    state: Values
    inputs: Values
    # A load's flow once it is shed at each of its ranks. A deferrable load adds its flow while its cars wait.
    shed_kw: Sequence[Floats] = ()
    out: Flags | None = None  # rows that an event has taken out of service

    def without(self, rows: Flags) -> Self:
        """The offer with some rows out of service."""
        low, high, default = (np.where(rows, 0.0, kw) for kw in (self.min_kw, self.max_kw, self.default_kw))
        shed = [np.where(rows, 0.0, kw) for kw in self.shed_kw]
        return replace(self, min_kw=low, max_kw=high, default_kw=default, shed_kw=shed, out=rows)


@dataclass(slots=True, kw_only=True)
class UnitOffer(Offer):
    """A converter is off, or gives between `floor_kw` and `max_kw`. `max_kw` is 0 where it may not start."""

    floor_kw: Floats
    must_run: Flags

    def without(self, rows: Flags) -> Self:
        return replace(Offer.without(self, rows), must_run=self.must_run & ~rows)


class Branches(Protocol):
    """A number for each row: an array, or something that works out only the row that is read."""

    def item(self, row: int, /) -> int: ...


class Reason(NamedTuple):
    """Why each row got its set-point: the text that its `branch` picks, filled with its own `values`.

    The words are put together only when they are read.
    """

    texts: Sequence[str] | Mapping[int, str]
    values: Sequence[Floats] = ()
    branch: Branches | None = None

    @classmethod
    def by_row(cls, texts: Sequence[str]) -> "Reason":
        return cls(texts, (), np.arange(len(texts)))

    def text(self, row: int) -> str:
        words = self.texts[0 if self.branch is None else self.branch.item(row)]
        if self.values and "{" in words:
            return words.format(*[tidy(each.item(row)) for each in self.values])
        return words


def tidy(number: float) -> str:
    """A number for reading, with four digits and no exponent. What is under 0.00005 reads as 0."""
    return f"{number:,.0f}" if abs(number) >= 1000 else f"{round(number, 4) + 0.0:.4g}"


@dataclass(slots=True)
class SetPoint:
    """The flow that a controller wants of a device, and why.

    A store discharges when `power_kw` is positive. For a converter it is the output, and anything above 0 means on.
    `on` can keep a unit running at no output. `hold` forbids settlement to turn a unit down to avoid a surplus.
    """

    power_kw: Floats | float
    reason: Reason | str
    on: Flags | bool | None = None
    hold: Flags | bool = False

    def why(self, row: int) -> str:
        return self.reason if isinstance(self.reason, str) else self.reason.text(row)

    def filled(self, rest: "SetPoint") -> "SetPoint":
        """With the rows that it leaves undecided, as NaN, taken from another."""
        if not some(free := np.isnan(self.power_kw)):
            return self
        reason = Reason(_MixedReasons(self, rest, free), (), np.arange(len(free)))
        on = np.where(free, False if rest.on is None else rest.on, False if self.on is None else self.on)
        power_kw, hold = np.where(free, rest.power_kw, self.power_kw), np.where(free, rest.hold, self.hold)
        if isinstance(rest, BackupSetPoint):
            return BackupSetPoint(power_kw, reason, on, hold, spare_kw=np.where(free, rest.spare_kw, np.inf))
        return SetPoint(power_kw, reason, on, hold)


@dataclass
class _MixedReasons(Sequence[str]):
    """Each row's reason from one of two set-points, put into words only when it is read."""

    first: SetPoint
    rest: SetPoint
    from_rest: Flags

    def __len__(self) -> int:
        return len(self.from_rest)

    def __getitem__(self, row: Any) -> Any:
        return (self.rest if self.from_rest[row] else self.first).why(row)


@dataclass(slots=True, kw_only=True)
class BackupSetPoint(SetPoint):
    """The set-point of a store or fuel cell that is kept from cars. It passes `spare_kw` only once the cars wait."""

    spare_kw: Floats


@dataclass(slots=True)
class Delivery:
    """What a device really exchanged, by carrier."""

    flows_kw: Mapping[str, Floats]
    on: Flags | None = None
    asked_kw: Floats | None = None  # its set-point, within its own limits, before the nodes were settled


@dataclass(frozen=True)
class Event:
    """An islanding of the site or of a `group`, or an outage of a `device`, in one `row` or in all."""

    kind: str
    start_s: int
    end_s: int
    announced: bool = False
    group: str = ""
    device: str = ""
    row: int | None = None

    @property
    def title(self) -> str:
        place = "/".join(str(part) for part in (self.group, self.row, self.device) if part not in ("", None))
        return f"{self.kind} of {place}" if place else self.kind


@dataclass(frozen=True)
class Notice:
    """An event begins or ends."""

    event: Event
    begins: bool


Body = Offer | SetPoint | Delivery | Notice
