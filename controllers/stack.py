"""The controllers of one site, called in order, with what they return checked."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..agents.devices.base import DeviceModel
from ..environment.agent_messages import AgentMessage
from ..environment.arrays import NOTICEABLE_KW, Floats, Ints, some
from ..environment.bus import Mail
from ..environment.errors import ControllerError, faults_in_users_code, refuse, suggest
from ..environment.mailbox import Mailbox
from ..environment.messages import Event, Reason, SetPoint
from ..environment.roles import Role
from ..environment.router import Router
from ..environment.site import Site
from ..environment.timeline import Interval, Timeline
from .base import Controller
from .forecasts.forecast import Forecast
from .observation import Observation
from .rules.follow import FollowLoad

FALLBACK = "fel"
_RATINGS = ("capacity_kw", "charge_kw", "discharge_kw", "charger_kw")


def is_built_in(controller: Controller) -> bool:
    return type(controller).__module__.startswith(__package__)


@dataclass
class StackEntry:
    """A controller, its name in results, and the devices that it may command."""

    name: str
    controller: Controller
    devices: tuple[str, ...]
    forecast: Forecast


class ControllerStack:
    """Calls each controller in turn. Stores and converters that are left without a set-point then follow `fel`."""

    def __init__(
        self,
        timeline: Timeline,
        site: Site,
        entries: Sequence[StackEntry],
        forecast: Forecast,
        agents_forecasts: Mapping[str, Forecast],
    ) -> None:
        self.timeline, self.site, self.entries = timeline, site, list(entries)
        self._agents_forecasts = agents_forecasts
        self.router: Router | None = None  # it is lent for the time of a decision, so that no copy takes it along
        # A controller that sees plain numbers has a copy for each row, so that each home has its own memory.
        self._copies = {
            entry.name: [entry.controller, *(deepcopy(entry.controller) for _ in range(site.rows - 1))]
            for entry in entries
            if not entry.controller.vectorised
        }
        self._dispatched = [n for n in sorted(site.devices) if site.devices[n].role in (Role.STORE, Role.CONVERTER)]
        self._slips: dict[str, str] = {}  # warnings of unlikely set-points, and when each was first sent
        self._fallback = StackEntry(FALLBACK, FollowLoad("fel"), (), forecast)
        # For an explanation: the row to watch, and the controller behind each set-point with what it saw.
        self.watched_row: int | None = None
        self.deciders: dict[str, tuple[Controller, Observation]] = {}
        self.heard_by_deciders: dict[str, AgentMessage | None] = {}
        self.households: Any = None  # in a group that has been asked what it will draw, whoever answers for it

    @property
    def forecast(self) -> Forecast:
        """The site's own view of the future: that of its first controller which may be wrong, if it has one."""
        return next((each.forecast for each in self.entries if each.forecast.uncertain), self._fallback.forecast)

    @property
    def forecasts(self) -> list[Forecast]:
        return [*(each.forecast for each in (*self.entries, self._fallback)), *self._agents_forecasts.values()]

    @property
    def posts(self) -> list[StackEntry]:
        """`entries`, as the manual of release 0.1.0 calls it."""
        return self.entries

    def decide(self, mail: Mail, interval: Interval, known: tuple[Event, ...]) -> None:
        """Set-points that are already in `mail` are a user's overrides, and stand."""
        for entry in self.entries:
            self._call(entry, entry.devices, mail, interval, known)
        partly_set = []  # devices whose set-point leaves some homes undecided
        if self.site.rows > 1:
            partly_set = [name for name, point in mail.set_points.items() if some(np.isnan(point.power_kw))]
        if left := tuple(name for name in self._dispatched if name not in mail.set_points or name in partly_set):
            self._call(self._fallback, left, mail, interval, known)
        for name in set(partly_set) - set(left):
            mail.set_points[name] = mail.set_points[name].filled(SetPoint(mail.offers[name].default_kw, ""))

    def learn(self, mail: Mail, interval: Interval) -> None:
        for entry in self.entries:
            entry.forecast.learn(mail, interval)
        for forecast in self._agents_forecasts.values():
            forecast.learn(mail, interval)

    def controller(self, name: str, row: int | None) -> Controller | None:
        """The one that decides for a home. It is None where a study has put the rules in its place."""
        entry = next((each for each in self.entries if each.name == name), None)
        if entry is None:
            return None
        return self._copies[name][row or 0] if name in self._copies else entry.controller

    def observation(self, name: str, mail: Mail, interval: Interval, known: tuple[Event, ...]) -> Observation:
        """What an agent or a controller of this site sees, for all rows. With no name, it is the households' view."""
        entry = next((each for each in self.entries if each.name == name), None)
        if entry is not None:
            return self._seen(entry.forecast, entry.devices, mail, interval, known)
        controls = tuple(sorted(key for key, each in self.site.devices.items() if each.kind not in ("meter", "feeder")))
        return self._seen(self._agents_forecasts[name] if name else self.forecast, controls, mail, interval, known)

    def _seen(
        self, forecast: Forecast, controls: tuple[str, ...], mail: Mail, interval: Interval, known: tuple[Event, ...]
    ) -> Observation:
        devices = cast("Mapping[str, DeviceModel]", self.site.devices)
        parts = devices, mail.offers, controls, mail.set_points, known
        return Observation(self.timeline, interval, *parts, None, self.site, forecast, self.watched_row)

    def take_over(self, rebuilt: "ControllerStack", rows: Ints) -> None:
        """Go on with the plant of a stack that was built after agents had changed some rows. Nothing is forgotten."""
        self.site, fresh = rebuilt.site, {entry.name: entry for entry in rebuilt.entries}
        for entry in self.entries:
            entry.forecast.take_over(fresh[entry.name].forecast)
            if type(entry.controller) is type(fresh[entry.name].controller):
                entry.controller._plant_changed(fresh[entry.name].controller, rows)
        self._fallback.forecast.take_over(rebuilt._fallback.forecast)
        for name, forecast in self._agents_forecasts.items():
            forecast.take_over(rebuilt._agents_forecasts[name])

    def warnings(self) -> list[str]:
        found = []
        for entry in self.entries:
            for controller in self._copies.get(entry.name, [entry.controller]):
                found += [f"{self.site.path(entry.name)}: {text}" for text in controller.warnings()]
        return [*dict.fromkeys(found), *(f"{text} (first at {time})." for text, time in self._slips.items())]

    def _call(
        self, entry: StackEntry, controls: tuple[str, ...], mail: Mail, interval: Interval, known: tuple[Event, ...]
    ) -> None:
        seen = self._seen(entry.forecast, controls, mail, interval, known)
        if is_built_in(entry.controller):
            points = entry.controller.decide(seen)
        else:
            points = self._call_users_controller(entry, seen)
            self._note_slips(entry, points, interval)
        if (row := self.watched_row) is not None:
            copies, mailbox = self._copies.get(entry.name), self._mailbox(entry, row)
            decider = (copies[row], replace(seen.kept(), row=row)) if copies else (entry.controller, seen.kept())
            for name in controls:
                open_rows = seen.open_rows(name)
                if open_rows is None or open_rows[row]:
                    self.deciders[name] = decider
                    self.heard_by_deciders[name] = None if mailbox is None else mailbox.heard
        for name, point in points.items():
            earlier = mail.set_points.get(name)
            mail.set_points[name] = point if earlier is None else earlier.filled(point)
            mail.senders.setdefault(name, self.site.path(entry.name))

    def _note_slips(self, entry: StackEntry, points: Mapping[str, SetPoint], interval: Interval) -> None:
        """Warn of a wrong sign or unit. Asking for a little too much is common and harmless, so that passes."""
        for name, point in points.items():
            device = self.site.devices[name]
            rating_kw = max(getattr(device, key, self.site.zero).max() for key in _RATINGS)
            if device.role in (Role.CONVERTER, Role.SOURCE) and some(np.asarray(point.power_kw) < -NOTICEABLE_KW):
                text = f"it sent {name} a negative set-point. A converter's or source's is its output"
            elif rating_kw and some(np.abs(point.power_kw) > 100 * rating_kw):
                text = f"it sent {name} over 100 times its rating. Set-points are in kW"
            else:
                continue
            self._slips.setdefault(f"{self.site.path(entry.name)}: {text}", self.timeline.label(interval.start_s))

    def _call_users_controller(self, entry: StackEntry, seen: Observation) -> dict[str, SetPoint]:
        """Name the controller and the time if it fails."""
        seen = seen.for_users()
        try:
            if entry.controller.vectorised:
                return _checked(self._ask(entry, entry.controller, seen, None), seen.controls, self.site.rows)
            by_row = []
            for row, controller in enumerate(self._copies[entry.name]):
                by_row.append(_checked(self._ask(entry, controller, seen.of_home(row), row), seen.controls, 1))
            return _joined(by_row)
        except Exception as error:
            place = f"controller {self.site.path(entry.name)} at {self.timeline.label(seen.interval.start_s)}"
            raise ControllerError(*faults_in_users_code(error, place, "Define it as decide(self, seen)")) from error

    def _mailbox(self, entry: StackEntry, row: int | None) -> Mailbox | None:
        if self.router is None or is_built_in(entry.controller):
            return None
        return self.router.mailbox(self.router.wiring.directory.endpoints[self.site.path(entry.name)], row)

    def _ask(self, entry: StackEntry, controller: Controller, seen: Observation, row: int | None) -> Any:
        if self.router is None or (mailbox := self._mailbox(entry, row)) is None:
            return controller.decide(seen)
        with controller._connected(self.router, mailbox):
            return controller.decide(seen)


def _checked(points: Any, controls: tuple[str, ...], rows: int) -> dict[str, SetPoint]:
    example = 'Return a dict such as {"battery": SetPoint(-3, "the price is low")}, or {} for no set-points'
    if not isinstance(points, Mapping):
        raise refuse("", f"it returned {type(points).__name__}, not set-points", example)
    checked = {}
    for name, point in points.items():
        if name not in controls:
            raise refuse("", f"it sent a set-point to '{name}', which it does not control", suggest(name, controls))
        if not isinstance(point, SetPoint) or not isinstance(point.reason, str | Reason):
            raise refuse("", f"what it returned for {name} is not a SetPoint with a reason", example)
        try:
            power_kw = np.broadcast_to(np.array(point.power_kw, np.float64), rows)
            on = None if point.on is None else np.broadcast_to(np.array(point.on, bool), rows)
            hold = np.broadcast_to(np.array(point.hold, bool), rows)
            if isinstance(point.reason, Reason):
                point.why(rows - 1)
        except (TypeError, ValueError, IndexError, AttributeError):
            wanted = "one number" if rows == 1 else f"one number, or one for each of the {rows} homes"
            raise refuse("", f"its set-point for {name} is not {wanted}", "Give the power in kW") from None
        if some(bad := ~np.isfinite(power_kw)):
            cause = f"its set-point for {name} is {'NaN' if np.isnan(power_kw[bad][0]) else 'infinite'}"
            raise refuse("", cause, "Return a finite power in kW")
        checked[name] = SetPoint(power_kw, point.reason, on, hold if some(hold) else False)
    return checked


def _joined(by_row: Sequence[Mapping[str, SetPoint]]) -> dict[str, SetPoint]:
    """One set-point a device from those of each home. NaN marks a home that gave none, for the rule to fill in."""
    if len(by_row) == 1:
        return dict(by_row[0])
    joined = {}
    for name in sorted({name for points in by_row for name in points}):
        points = [points.get(name) for points in by_row]
        joined[name] = SetPoint(
            np.array([np.nan if point is None else cast(Floats, point.power_kw)[0] for point in points]),
            Reason.by_row(["" if point is None else point.why(0) for point in points]),
            np.array([point is not None and bool(point.on) for point in points]),
            np.array([point is not None and bool(point.hold) for point in points]),
        )
    return joined
