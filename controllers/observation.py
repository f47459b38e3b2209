"""What a controller sees: measured state, ratings, forecasts and announced events."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, cast

import numpy as np
import pandas as pd

from ..agents.devices.base import DeviceModel
from ..agents.devices.stays import Stay
from ..agents.view import readings
from ..environment.arrays import Flags, Floats, Ints, clip, freeze
from ..environment.errors import refuse, suggest
from ..environment.messages import Event, Offer, SetPoint
from ..environment.nodes import Network
from ..environment.roles import CARRIERS, Role
from ..environment.site import Site
from ..environment.timeline import DAY_S, Interval, Timeline, parse_duration_s
from .forecasts.forecast import Forecast, Horizon


class DeviceView:
    """A device's ratings, state, present inputs and offer as attributes, such as `soc` or `import_price`."""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values, name=name)

    def __getattr__(self, key: str) -> Any:
        raise AttributeError(f"{self.__dict__.get('name')} has no '{key}'. {suggest(key, self.__dict__)}")

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError("a controller cannot change a device. Return a set-point instead")

    def __repr__(self) -> str:
        return f"DeviceView({', '.join(f'{key}={value!r}' for key, value in self.__dict__.items())})"


class _GuardedOffers(Mapping[str, Offer]):
    """Read-only copies of some offers. Each is made when it is first read, as most never are."""

    def __init__(self, offers: Mapping[str, Offer]) -> None:
        self._offers, self._copies = dict(offers), dict[str, Offer]()

    def __getitem__(self, name: str) -> Offer:
        if name not in self._copies:
            freeze(offer := self._offers[name])
            self._copies[name] = replace(offer, state=dict(offer.state), inputs=dict(offer.inputs))
        return self._copies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._offers)

    def __len__(self) -> int:
        return len(self._offers)


@dataclass(slots=True)
class Observation:
    """One interval, as a controller sees it. `seen["battery"].soc` reads a device.

    `controls` names the devices that it may command, `given` holds the set-points of the controllers before it, and
    `events` are those that are in force or announced. `row` is the home, or None for a vectorised controller.
    """

    timeline: Timeline
    interval: Interval
    devices: Mapping[str, DeviceModel]
    offers: Mapping[str, Offer]
    controls: tuple[str, ...]
    given: Mapping[str, SetPoint]
    events: tuple[Event, ...]
    row: int | None
    _site: Site
    _forecast: Forecast
    watched_row: int | None = None  # the row that is about to be explained, if any

    @property
    def time(self) -> datetime:
        return self.timeline.local(self.interval.start_s)

    @property
    def hours(self) -> float:
        """The length of the interval."""
        return self.interval.hours

    @property
    def rows(self) -> int:
        return self._site.rows

    @property
    def network(self) -> Network:
        """The devices at each node, by role."""
        return self._site.network

    @property
    def site_islanded(self) -> bool:
        return any(event.start_s <= self.interval.start_s and self._site.islanded_by(event) for event in self.events)

    @property
    def islanded(self) -> Any:
        """A home is cut off by an outage of its own meter too. If only some homes are, a group gets a flag for each."""
        own_meter, now_s = (self._site.name or None, "meter"), self.interval.start_s
        cut_off = [each.row for each in self.events if (each.group, each.device) == own_meter and each.start_s <= now_s]
        if None in cut_off or self.site_islanded:
            return True
        return np.isin(np.arange(self.rows), np.array(cut_off)) if cut_off and self.row is None else self.row in cut_off

    @property
    def rows_with_events(self) -> list[int]:
        """The homes that a known event is for alone."""
        return [event.row for event in self.events if event.row is not None and event.group == self._site.name]

    def kept(self) -> "Observation":
        """A copy that stays as it is now, while the run goes on."""
        return replace(self, offers=dict(self.offers), given=dict(self.given), _forecast=deepcopy(self._forecast))

    def for_users(self) -> "Observation":
        """A copy through which a user's code cannot change the plant's tables."""
        freeze(self.given)
        given = {name: replace(point) for name, point in self.given.items()}
        return replace(self, devices=dict(self.devices), offers=_GuardedOffers(self.offers), given=given)

    def of_home(self, row: int) -> "Observation":
        """For a user's code that sees plain numbers."""
        own = replace(self, row=row)
        return own if self._site.group_rows == self.rows else cast(Observation, ObservationInPart(own))

    def __getitem__(self, name: str) -> DeviceView:
        name = name if name in self.devices or f"{name}.electricity" not in self.devices else f"{name}.electricity"
        return DeviceView(name, readings(self._device(name), self.offers[name], self.row, self.interval.start_s))

    def next_stay(self, car: str) -> tuple[datetime, datetime, float] | None:
        """When this home's car is next expected to arrive and to leave within a week, and the kWh that it will lack."""
        if "stays_done" not in self.offers[self._device(car).name].state or self.row is None:
            raise refuse("", f"{car} is not one car", "Name an ev, from an agent or controller that is not vectorised")
        stay = self.expect_next_stay(car, self.row, self.interval.end_s + 7 * DAY_S)
        return stay and (self.timeline.local(stay[0]), self.timeline.local(stay[1]), stay[2])

    def _device(self, name: str) -> DeviceModel:
        if name not in self.devices:
            raise refuse("", f"there is no device '{name}'", suggest(name, self.devices))
        return self.devices[name]

    def net_load_kw(self, carrier: str = "electricity") -> Any:
        """Loads less sources, with the flows that earlier controllers have set. Positive is a deficit."""
        if carrier not in CARRIERS:
            raise refuse("", f"there is no carrier '{carrier}'", suggest(carrier, CARRIERS))
        net_kw = self._site.zero
        node = self._site.network.nodes.get(carrier)
        if node is not None:
            for device in node.direct + node.makers:
                if device.role is not Role.CONNECTION:
                    net_kw = net_kw - self.expected_kw(device.name)
            for unit in node.takers:
                net_kw = net_kw + unit.input_kw(self.offers[unit.name], self.expected_kw(unit.name))
            for unit in node.recoverers:
                net_kw = net_kw - unit.heat_kw(self.offers[unit.name], self.expected_kw(unit.name))
        return net_kw if self.row is None else net_kw.item(self.row)

    def expected_kw(self, name: str) -> Floats:
        """In every row, the flow that a device's set-point so far will give, or else its default flow."""
        offer, point = self.offers[name], self.given.get(name)
        if point is None:
            return offer.default_kw
        power_kw = cast(Floats, point.power_kw)
        if (floor_kw := getattr(offer, "floor_kw", None)) is not None:
            power_kw = np.maximum(power_kw, floor_kw * (power_kw > 0))
        return np.where(np.isnan(power_kw), offer.default_kw, clip(power_kw, offer.min_kw, offer.max_kw))

    def open_rows(self, name: str) -> Flags | None:
        """The rows in which a device that has a set-point is still undecided. None if it has no set-point at all."""
        return np.isnan(self.given[name].power_kw) if name in self.given else None

    def horizon(self, horizon_s: int, row: int | Ints) -> Horizon:
        return Horizon(
            self.timeline, self._site, self._forecast, self.offers, self.interval, self.events, horizon_s, row
        )

    def base_load_kw(self, steps: Ints) -> Floats:
        """The expected electricity demand of the whole community in some steps, without cars or plant."""
        return self._forecast.expect_base_kw(steps, self.interval.step)

    def expect(self, device: str, key: str, steps: Ints, row: int) -> Floats:
        """One row's expected values of a device's input in some steps, of which the first is the present one."""
        return np.zeros(len(steps)) + self._forecast.expect(device, key, steps, row, self.offers)

    def expect_next_stay(self, car: str, row: int, until_s: int) -> Stay | None:
        """The first stay that a car is expected to begin after this interval and before a time."""
        stays_done = int(self.offers[car].state["stays_done"][row])
        stays = self._forecast.expect_stays(car, row, stays_done, self.interval, until_s)
        return next((stay for stay in stays if stay[0] >= self.interval.end_s), None)

    def forecast(self, device: str, key: str, horizon: str = "24h") -> Any:
        """A device's input, such as `power_kw`, from now to the horizon.

        It is a pandas Series, or for a vectorised controller a DataFrame with a column for each home.
        """
        inputs = self._forecast.inputs(self._device(device).name)
        if key not in inputs:
            raise refuse("", f"{device} has no input '{key}'", suggest(key, inputs))
        rows = range(self.rows) if self.row is None else [self.row]
        horizons = [self.horizon(parse_duration_s(horizon), row) for row in rows]
        columns = {each.row: np.zeros_like(each.hours) + each.expect(device, key) for each in horizons}
        table = pd.DataFrame(columns, index=self.timeline.stamps(horizons[0].edges_s[:-1]))
        return table if self.row is None else table[self.row].rename(key)


class ObservationInPart:
    """What one home's controller sees in a part of a group. It knows its home by its number in the whole group."""

    def __init__(self, seen: Observation) -> None:
        self._seen, self._first = seen, seen._site.first_row
        self.row, self.rows = self._first + (seen.row or 0), seen._site.group_rows

    @property
    def given(self) -> dict[str, SetPoint]:
        """The homes of other parts have NaN."""
        margins = self._first, self.rows - self._first - self._seen.rows
        return {
            name: SetPoint(np.pad(point.power_kw, margins, constant_values=np.nan), point.why(self._seen.row or 0))
            for name, point in self._seen.given.items()
        }

    def __getitem__(self, name: str) -> DeviceView:
        return self._seen[name]

    def __getattr__(self, key: str) -> Any:
        return getattr(self._seen, key)
