"""Forecasts: the only way in which a controller learns of the future."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ...agents.devices.linear import Number
from ...agents.devices.stays import ExpectedStays, Stay, StayFeed, padded
from ...environment.arrays import Flags, Floats, Ints, column, of_rows
from ...environment.bus import Mail
from ...environment.messages import Event, Offer
from ...environment.site import Site
from ...environment.timeline import HOUR_S, Interval, Timeline
from .predictors import BASE_LOAD, STAYS, Future, Input, Perfect, Predictor, Question, StayQuestion

if TYPE_CHECKING:
    from ...environment.feeder.orders import Envelope

_PERFECT = Perfect()


class Forecast:
    """What one controller expects of a site's inputs. Those without a predictor are known. It knows nothing of events.

    What a household group will draw is no series: it follows from the homes' own decisions. It is expected to be
    the homes' expected demands less their sources, plus whatever else they have said that they will draw. Where they
    have not said, that is as at the same time the day before.
    """

    envelope: "Envelope | None" = None  # the limits that a network operator has sent to the homes' meters

    def __init__(self, future: Future, predictors: Mapping[Input, Predictor]) -> None:
        self._future, self._predictors, self._first_row = future, predictors, future.first_row
        self._extra_kw = {name: np.full(future.timeline.steps_per_day, np.nan) for name in future.bases_kw}
        self._told_kw: dict[str, tuple[int, Floats]] = {}  # by feeder: a first step, and the extra draw from then on
        self.steady = self._known_constants()

    def _known_constants(self) -> frozenset[Input]:
        feeds = {name: feed for name, feed in self._future.feeds.items() if name not in self._future.bases_kw}
        constant = {(name, key) for name in feeds for key, series in feeds[name].series.items() if series.constant}
        return frozenset(constant - self._predictors.keys())

    @property
    def future(self) -> Future:
        return self._future

    def tell(self, feeder: str, first: int, draw_kw: Floats) -> None:
        """Take what a group has said of its draw in the steps from `first` on. It is NaN where it has not."""
        steps = first + np.arange(len(draw_kw))
        self._told_kw[feeder] = first, draw_kw - self._future.bases_kw[feeder]().over(steps, 0)

    def learn(self, mail: Mail, interval: Interval) -> None:
        for name, extra_kw in self._extra_kw.items():
            drawn_kw = mail.offers[name].inputs["power_kw"] - self._future.bases_kw[name]().at(interval.step)
            extra_kw[interval.step % len(extra_kw)] = drawn_kw.item()

    def take_over(self, rebuilt: "Forecast") -> None:
        """Expect the series of a changed plant from now on, and keep what was learnt."""
        self._future, self._predictors = rebuilt._future, rebuilt._predictors
        self.steady = rebuilt.steady

    def inputs(self, device: str) -> Collection[str]:
        """The keys that can be asked for."""
        return ("power_kw",) if device in self._future.bases_kw else self._future.feeds[device].series.keys()

    def knows(self, device: str, key: str) -> bool:
        return (device, key) not in self._predictors

    @property
    def uncertain(self) -> list[Input]:
        """The inputs that may turn out other than expected."""
        groups = [(name, "power_kw") for name in self._extra_kw]
        return [each for each in dict.fromkeys([*self._predictors, *groups]) if each != BASE_LOAD]

    def _values(self, device: str, key: str, steps: Ints, now: int, row: int) -> Floats:
        predictor = self._predictors.get((device, key), _PERFECT)
        return predictor.values(device, key, Question(self._future, steps, now, row))

    def predict(self, device: str, key: str, steps: Ints, now: int, row: Any) -> Floats:
        """An input's values in any steps, as they are expected in step `now`."""
        return self._values(device, key, steps, now, 0 if (device, key) == BASE_LOAD else self._first_row + row)

    def _expect_group(self, name: str, steps: Ints, now_kw: float) -> Floats:
        base_kw, extra_kw = self._values(name, "power_kw", steps, steps.item(0), 0), self._extra_kw[name]
        day, extra_kw = len(extra_kw), extra_kw[steps % len(extra_kw)]
        if name in self._told_kw:
            first, told_kw = self._told_kw[name]
            days_beyond = np.maximum((steps - first - len(told_kw)) // day + 1, 0)
            places = steps - first - days_beyond * day
            told_kw = np.where(places >= 0, told_kw.take(places, mode="clip"), np.nan)
            extra_kw = np.where(np.isnan(told_kw), extra_kw, told_kw)
        expected_kw = base_kw + np.nan_to_num(extra_kw, nan=now_kw - base_kw[0])
        return np.where(steps == steps[0], now_kw, expected_kw)

    def expect_base_kw(self, steps: Ints, now: int) -> Floats:
        """The electricity demand of the whole community, without cars or plant, as expected in step `now`."""
        return self._values(*BASE_LOAD, steps, now, 0)

    def expect_stays(self, device: str, row: int, stays_done: int, interval: Interval, until_s: int) -> list[Stay]:
        predictor = self._predictors.get((device, STAYS), _PERFECT)
        return predictor.stays(StayQuestion(self._future, device, self._first_row + row, stays_done, interval, until_s))

    def expect_stays_of(self, device: str, rows: Ints, stays_done: Ints, interval: Interval, until_s: int) -> Floats:
        """As `expect_stays`, for several cars."""
        if self.knows(device, STAYS):
            return self.stay_feed(device).table_ahead(rows, stays_done, interval.start_s, until_s)
        cars = zip(rows.tolist(), stays_done.tolist(), strict=True)
        return padded([self.expect_stays(device, row, done, interval, until_s) for row, done in cars])

    def stay_feed(self, device: str) -> StayFeed:
        """For the stays that are over, which are no forecast."""
        return cast(StayFeed, self._future.feeds[device])

    def expect(self, device: str, key: str, steps: Ints, row: Any, offers: Mapping[str, Offer]) -> Number:
        """An input's values in some steps, of which the first is the present one. A known constant is one number."""
        own = self._expect(device, key, steps, row, offers)
        if self.envelope is None or device != "meter" or key not in self.envelope.fallback_kw:
            return own
        limit_kw = self.envelope.expected_kw(key, steps, row, self._future.timeline.steps_per_day)
        if key == "import_limit_kw":
            demands_kw = [self._expect(name, "power_kw", steps, row, offers) for name in self.envelope.demands]
            limit_kw = np.maximum(limit_kw, sum(demands_kw))
        return np.minimum(own, limit_kw)

    def meter_within_envelope(self, offers: Mapping[str, Offer], step: int) -> Offer:
        meter, steps = offers["meter"], np.array([step])
        rows = np.arange(len(meter.max_kw))
        import_kw, export_kw = (
            np.ravel(self.expect("meter", key, steps, rows, offers)) for key in ("import_limit_kw", "export_limit_kw")
        )
        return replace(meter, min_kw=np.maximum(meter.min_kw, -export_kw), max_kw=np.minimum(meter.max_kw, import_kw))

    def _expect(self, device: str, key: str, steps: Ints, row: Any, offers: Mapping[str, Offer]) -> Number:
        if device in self._future.bases_kw:
            return self._expect_group(device, steps, offers[device].inputs[key].item())
        if (device, key) in self.steady:
            return cast(Number, of_rows(offers[device].inputs[key], row))
        return self._values(device, key, steps, steps.item(0), self._first_row + row)


class Horizon:
    """The intervals from now to a horizon, cut at the run's end and split at known events, as one row expects them.

    `row` may also be an array of rows, none of which has an event of its own.
    """

    # These describe a coarse tail, which a plain horizon does not have.
    guessed = lean = False
    passed = 0

    def __init__(
        self,
        timeline: Timeline,
        site: Site,
        forecast: Forecast,
        offers: Mapping[str, Offer],
        interval: Interval,
        events: tuple[Event, ...],
        horizon_s: int,
        row: Any,
    ) -> None:
        self.row, self._timeline, self._site, self._forecast = row, timeline, site, forecast
        self._offers, self._interval, self._events = offers, interval, events
        last = min(interval.step + max(1, -(-horizon_s // timeline.step_s)), timeline.steps)
        edges_s = timeline.edges_s[interval.step : last + 1].copy()
        edges_s[0] = interval.start_s
        self.steps = np.arange(interval.step, last)
        end_s = edges_s.item(-1)
        event_edges_s = [at_s for event in events for at_s in (event.start_s, event.end_s)]
        if inner_s := [at_s for at_s in event_edges_s if interval.start_s < at_s < end_s]:
            edges_s = np.union1d(edges_s, inner_s)
            self.steps = np.searchsorted(timeline.edges_s, edges_s[:-1], side="right") - 1
        self.fine, self.final = len(self.steps), len(self.steps) - 1
        self.step_hours, self.hours_after = timeline.step_s / HOUR_S, (timeline.end_s - end_s) / HOUR_S
        self._set_edges(edges_s)

    def _set_edges(self, edges_s: Ints) -> None:
        self.edges_s = edges_s
        self.hours: Floats = (edges_s[1:] - edges_s[:-1]) / HOUR_S
        self._in_service: dict[str, Number] = {}
        for event in self._events:
            if event.start_s < edges_s[-1] and self._concerns(event):
                for name in self._site.stopped_by(event):
                    self._in_service[name] = np.where(self._during(event), 0.0, self.in_service(name))

    def _concerns(self, event: Event) -> bool:
        return event.row is None or (isinstance(self.row, int) and event.row == self.row)

    def of(self, by_row: Floats) -> Any:
        return by_row.item(self.row) if isinstance(self.row, int) else column(by_row, self.row)

    def _during(self, event: Event) -> Flags:
        return (self.edges_s[:-1] >= event.start_s) & (self.edges_s[:-1] < event.end_s)

    @cached_property
    def days(self) -> Ints:
        return self._timeline.days_at(np.minimum(self.edges_s[:-1], self._timeline.end_s - 1))

    @cached_property
    def months(self) -> Ints:
        return self._timeline.month_of_day[self.days]

    @cached_property
    def islanded(self) -> Flags:
        islanded = np.zeros(len(self.hours), bool)
        for event in self._events:
            if self._site.islanded_by(event):
                islanded |= self._during(event)
        return islanded

    @cached_property
    def stranded(self) -> Flags:
        """When a home is cut off from all supply but what its neighbours can spare."""
        stranded = np.zeros(len(self.hours), bool)
        for event in self._events if self._site.links else ():
            if self._site.islanded_by(event) and (event.group or not self._site.links[0].backed):
                stranded |= self._during(event)
        return stranded

    @property
    def uncertain(self) -> list[Input]:
        return self._forecast.uncertain

    @property
    def month_end_s(self) -> int:
        """The end of the calendar month in which it ends."""
        timeline = self._timeline
        day = int(timeline.midnights_s.searchsorted(self.edges_s.item(self.fine))) - 1
        return timeline.midnights_s.item(timeline.month_of_day.searchsorted(timeline.month_of_day[day], side="right"))

    def inputs(self, device: str) -> Collection[str]:
        return self._forecast.inputs(device)

    def expect(self, device: str, key: str) -> Number:
        forecast = self._forecast
        if (device, key) in forecast.steady and forecast.envelope is None:  # most are, so this is kept short
            return cast(Number, self.of(self._offers[device].inputs[key]))
        return forecast.expect(device, key, self.steps, self.row, self._offers)

    def expect_stays(self, device: str) -> ExpectedStays:
        return cast(ExpectedStays, self._stays_before(device, self.edges_s.item(-1)))

    def _stays_before(self, device: str, until_s: int) -> Any:
        expect: Any = self._forecast.expect_stays if isinstance(self.row, int) else self._forecast.expect_stays_of
        return expect(device, self.row, self._stays_done(device), self._interval, until_s)

    def _stays_done(self, device: str) -> Any:
        done = self._offers[device].state["stays_done"][self.row]
        return int(done) if isinstance(self.row, int) else done.astype(np.int64)

    def in_service(self, device: str) -> Number:
        return self._in_service.get(device, 1.0)
