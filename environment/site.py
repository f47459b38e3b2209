"""A site: devices that share nodes. A household group is one site with a row for each home."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Flags, Shared, freeze
from .bus import Mail
from .messages import Event, Offer
from .nodes import Network
from .roles import Member, Role
from .series import Feed, Values
from .timeline import Interval

if TYPE_CHECKING:
    from .feeder.power_flow import FeederModel


@dataclass(frozen=True)
class Link:
    """A group's connection for one carrier: a `meter` in each home, and the `feeder` that the top-level node sees.

    `loss` is the share of what enters the network that does not reach the homes.
    """

    carrier: str
    meter: str
    feeder: str
    loss: float = 0.0
    grids: tuple[str, ...] = ()  # the top-level site's connections
    backed: bool = False  # whether the top-level site has plant of its own that gives electricity


class Site(Shared):
    """The devices and their feeds. The state is kept by the run. The top-level site's name is empty."""

    first_row = 0  # in a part of a group, the number of its first home
    feeder: "FeederModel | None" = None  # at the top level, the network that the homes are on

    def __init__(
        self, name: str, rows: int, devices: Sequence[Member], feeds: Mapping[str, Feed], links: Sequence[Link] = ()
    ) -> None:
        self.name, self.rows, self.feeds, self.links = name, rows, feeds, links
        self.group_rows = rows  # in a part of a group, how many homes the whole has
        self.devices = {device.name: device for device in devices}
        self.network = Network(devices)
        self.zero = np.zeros(rows)
        freeze([self.zero, *devices])  # controllers are shown the devices themselves

    def path(self, device: str) -> str:
        """A device's name in tables and messages."""
        return f"{self.name}.{device}" if self.name else device

    def agent(self, row: int, name: str = "") -> str:
        """The name of a home, such as `homes/17`, or of a device or controller in it."""
        return f"{self.name}/{self.first_row + row}/{name}".removesuffix("/") if self.name else name

    def initial_states(self) -> dict[str, Values]:
        return {name: device.initial_state() for name, device in self.devices.items()}

    def offers(self, states: Mapping[str, Values], interval: Interval, out: Mapping[str, Flags]) -> dict[str, Offer]:
        offers = {
            name: self.devices[name].offer(states[name], feed.read(interval, states[name]), interval)
            for name, feed in self.feeds.items()
        }
        for name, rows in out.items():
            if name in offers:
                offers[name] = offers[name].without(rows)
        return offers

    def metered(self, mail: Mail, interval: Interval) -> dict[str, Values]:
        """Each device's state at the end of a settled interval."""
        offers, deliveries = mail.offers, mail.deliveries
        return {name: device.meter(offers[name], deliveries[name], interval) for name, device in self.devices.items()}

    def stopped_by(self, event: Event) -> list[str]:
        """The devices here that an event takes out of service."""
        if event.kind == "outage":
            return [event.device] if event.group == self.name else []
        if self.name or event.kind != "islanding":
            return []
        if event.group:
            return [f"{event.group}.electricity"]
        return [name for name, device in self.devices.items() if device.role is Role.CONNECTION]

    def islanded_by(self, event: Event) -> bool:
        """An outage of the only grid connection is an islanding too."""
        if event.kind == "islanding":
            return event.group in ("", self.name)
        own = tuple(device.name for device in self.network.direct if device.role is Role.CONNECTION)
        grids = self.links[0].grids if self.links else own
        return not event.group and grids == (event.device,)

    def out_of_service(self, events: Sequence[Event]) -> dict[str, Flags]:
        """For each device that the events touch, the rows that they take out."""
        out: dict[str, Flags] = {}
        for event in events:
            rows = slice(None) if event.row is None else event.row
            for name in self.stopped_by(event):
                out.setdefault(name, np.zeros(self.rows, bool))[rows] = True
        return out
