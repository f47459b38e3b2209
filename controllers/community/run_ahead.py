"""What homes expect to draw, found by running a copy of them ahead through the future that they forecast."""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import replace

import numpy as np

from ...agents.devices.stays import StayFeed, Stays
from ...environment.arrays import Floats, Ints
from ...environment.bus import Mail
from ...environment.messages import Event
from ...environment.series import Feed, Series, Values
from ...environment.site import Site
from ...environment.timeline import DAY_S, HOUR_S, Interval
from ...environment.tree import settle_site
from ..base import Controller
from ..forecasts.forecast import Forecast
from ..forecasts.predictors import BASE_LOAD, STAYS, Future
from ..observation import Observation
from ..stack import ControllerStack, is_built_in
from ..swarm.controller import Swarm

KEPT_S = 3 * HOUR_S  # a run ahead that may have gone astray serves for this long, as a new one costs a day's steps


class RunAhead:
    """It goes on from where it stopped for as long as the homes do as it foresaw.

    A swarm would be too slow to run twice, and a user's controller may send messages, so the rules stand in for those.
    """

    def __init__(self) -> None:
        self._controllers: dict[str, Controller] = {}
        self._edges_s: list[int] = []
        self._states: list[Mapping[str, Values]] = []  # at each edge
        self._draws_kw: list[Floats] = []  # in each interval, by meter and home
        self._events: tuple[Event, ...] = ()
        self._checked_s = 0

    def expect(self, stack: ControllerStack, seen: Observation, until_s: int) -> tuple[Ints, Floats]:
        """The edges of some intervals from now on, and the draws in them by meter, home and interval."""
        now_s, forecast = seen.interval.start_s, stack.forecast
        past = max(int(np.searchsorted(self._edges_s, now_s, side="right")) - 1, 0)
        del self._edges_s[:past], self._states[:past], self._draws_kw[:past]
        if forecast.uncertain:
            if self._is_outdated(seen, certain=False) or self._edges_s[-1] < until_s:
                self._begin(stack, seen)
                self._run(stack, seen, _as_forecast(stack.site, forecast, seen, until_s), until_s + KEPT_S)
        else:
            if self._is_outdated(seen, certain=True):
                self._begin(stack, seen)
            self._run(stack, seen, forecast.future, until_s)
        return np.array(self._edges_s), np.stack(self._draws_kw, axis=-1)

    def _is_outdated(self, seen: Observation, *, certain: bool) -> bool:
        now_s = seen.interval.start_s
        if not self._draws_kw or seen.events != self._events:
            return True
        if now_s < self._checked_s + KEPT_S:
            return False
        self._checked_s = now_s
        return not (certain and self._edges_s[0] == now_s and self._foresaw(seen))

    def _foresaw(self, seen: Observation) -> bool:
        pairs = [(state[key], seen.offers[name].state[key]) for name, state in self._states[0].items() for key in state]
        return all(np.array_equal(foreseen, measured) for foreseen, measured in pairs)

    def _begin(self, stack: ControllerStack, seen: Observation) -> None:
        copied = [each for each in stack.entries if is_built_in(each.controller) and type(each.controller) is not Swarm]
        self._controllers = {each.name: deepcopy(each.controller) for each in copied}
        self._edges_s, self._draws_kw = [seen.interval.start_s], []
        self._states = [{name: offer.state for name, offer in seen.offers.items()}]
        self._events, self._checked_s = seen.events, seen.interval.start_s

    def _run(self, real: ControllerStack, seen: Observation, future: Future, until_s: int) -> None:
        site, forecast, timeline = copy(real.site), Forecast(future, {}), seen.timeline
        site.feeds, forecast.envelope = future.feeds, real.forecast.envelope
        entries = [
            replace(each, controller=self._controllers[each.name], forecast=forecast)
            for each in real.entries
            if each.name in self._controllers
        ]
        stack = ControllerStack(timeline, site, entries, forecast, {})
        while (now_s := self._edges_s[-1]) < min(until_s, timeline.end_s):
            known = tuple(event for event in self._events if event.end_s > now_s)
            self._take_interval(stack, timeline.expected_interval(now_s, timeline.step_at(now_s), known), known)

    def _take_interval(self, stack: ControllerStack, interval: Interval, known: tuple[Event, ...]) -> None:
        """As the world does, but with a community that gives all that the homes want."""
        site = stack.site
        out = site.out_of_service([event for event in known if event.start_s <= interval.start_s])
        mail = Mail(site.offers(self._states[-1], interval, out))
        stack.decide(mail, interval, known)
        if stack.forecast.envelope is not None:
            mail.offers["meter"] = stack.forecast.meter_within_envelope(mail.offers, interval.step)
        settled = settle_site(site, mail)
        mail.deliveries = settled.deliveries()
        self._states.append(site.metered(mail, interval))
        self._draws_kw.append(np.array([settled.kw[link.meter] for link in site.links]))
        self._edges_s.append(interval.end_s)


class _ForecastSeries:
    """A series as it is expected in one step."""

    constant = False

    def __init__(self, forecast: Forecast, device: str, key: str, now: int, rows: int) -> None:
        self._forecast, self._input, self._now, self._rows = forecast, (device, key), now, np.arange(rows)

    def at(self, step: int) -> Floats:
        return self.over(np.array([step]), self._rows)[..., 0] + np.zeros(len(self._rows))

    def over(self, steps: Ints, row: int | Ints) -> Floats:
        return self._forecast.predict(*self._input, steps, self._now, row)

    def summed(self) -> Floats:
        return np.asarray(self.over(np.arange(self._forecast.future.timeline.steps), self._rows).sum(axis=0))


def _as_forecast(site: Site, forecast: Forecast, seen: Observation, until_s: int) -> Future:
    """A future in which all happens as it is expected now."""
    feeds, now = dict(site.feeds), seen.interval.step
    for device, key in forecast.uncertain:
        if key == STAYS:
            feeds[device] = _expected_stays(forecast, device, seen, until_s + 2 * DAY_S)
        else:
            feeds[device] = Feed(feeds[device].series | {key: _ForecastSeries(forecast, device, key, now, site.rows)})
    base_load: Series = _ForecastSeries(forecast, *BASE_LOAD, now, 1)
    return Future(seen.timeline, feeds, {}, lambda: base_load)


def _expected_stays(forecast: Forecast, car: str, seen: Observation, until_s: int) -> StayFeed:
    done = seen.offers[car].state["stays_done"].astype(np.int64)
    table = forecast.expect_stays_of(car, np.arange(seen.rows), done, seen.interval, until_s)
    rows, places = np.isfinite(table[:, :, 0]).nonzero()
    return StayFeed(Stays(rows, *table[rows, places].T), seen.rows, omitted=done)
