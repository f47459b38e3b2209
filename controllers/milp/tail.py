"""What lies beyond a window: a tail of coarse steps, which the devices describe like any others.

The tail follows the days after the window, at least as far as the plan's known deadlines. Its inputs are forecasts, or,
where the user has set a horizon, the last day before that horizon repeated. One lean step then stands for the rest of
the run: with no sun, so that stores are worth filling, and at the lowest prices, so that nothing is bought to hoard.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple, cast

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.linear import Number, either, highest, larger, smaller
from ...agents.devices.stays import ExpectedStays
from ...agents.devices.store import Store
from ...environment.arrays import Floats, Ints, Shared
from ...environment.messages import Event
from ...environment.roles import Role
from ...environment.timeline import DAY_S, HOUR_S
from ..forecasts.forecast import Horizon
from ..observation import Observation
from .coarsen import coarsen

WEEK_S = 7 * DAY_S
LONGEST_S = 32 * DAY_S  # a month's demand charge is the furthest deadline that is followed day by day
FORECAST_STEPS = 168  # how far a tail of forecasts reaches, if that is more than a week
STEPS_A_DAY, MOST_STEPS = 8, 192  # coarse ones
ROUGH_STEPS_A_DAY = 4  # enough for a guess in which nothing falls due
LONGEST_KEPT = 400  # steps; longer tails seldom repeat, and would fill the cache with large arrays
# Agreed or chosen ahead, and so no forecast.
KNOWN_AHEAD = frozenset({"import_limit_kw", "export_limit_kw", "min_c", "max_c"})
PRICES = frozenset({"import_price", "export_price", "price_per_kwh", "carbon_price_per_kg", "co2_kg_per_kwh"})


@dataclass(frozen=True)
class TailLayout(Shared):
    """Where the coarse steps end. It is kept for a day, so that each window can start from the last one's basis.

    A window takes the first `count` edges after its own end, and more if those stop short of `reach_s`.
    `passed` is how many went by before this layout.
    """

    edges_s: list[int]
    count: int
    reach_s: int
    passed: int
    until_s: int
    rough: bool
    spared_until_s: int  # windows that begin before this may do without a tail


class _Spans(NamedTuple):
    """The steps that each interval is the mean of, end to end and counted from the present one."""

    steps: Ints
    repeated: Ints  # the same, where the last day stands in for all that follows the window
    firsts: Ints  # where each interval's steps begin
    shares: Floats  # one over how many they are


def _repeated(steps: Ints, end: int, period: int) -> Ints:
    return np.where(steps < end, steps, end - period + (steps - end) % period)


@lru_cache(maxsize=2048)
def _spans(end: int, split: tuple[int, ...], ends: tuple[int, ...], lean_steps: int, period: int) -> _Spans:
    """`end` is the window's, and `ends` the coarse steps'. `split` has the window's steps if events split any.

    The lean step takes the mean of the last whole days, each of `lean_steps`, that the tail has read.
    """
    firsts = [*(split or range(end)), *(min(first, last - 1) for first, last in pairwise((end, *ends)))]
    lasts = [*(step + 1 for step in split or range(end)), *ends]
    if lean_steps:
        days = max((ends[-1] - end) // lean_steps, 1)
        firsts.append(max(ends[-1] - days * lean_steps, end - period))
        lasts.append(ends[-1])
    sizes = np.subtract(lasts, firsts)
    places = sizes.cumsum() - sizes
    steps = np.arange(sizes.sum()) + np.repeat(firsts - places, sizes)
    return _Spans(steps, _repeated(steps, end, period), places, 1 / sizes)


class Lookahead(Horizon):
    """A window and its tail. `committed_s` of it will be carried out, and `layout` is the last window's."""

    def __init__(
        self, seen: Observation, row: Any, horizon_s: int, committed_s: int, guessed: bool, layout: TailLayout | None
    ) -> None:
        super().__init__(
            seen.timeline, seen._site, seen._forecast, seen.offers, seen.interval, seen.events, horizon_s, row
        )
        self.layout, self.guessed, self._devices = layout, guessed, seen.devices
        self._end_s, self._end_step = self.edges_s.item(-1), self.steps.item(-1) + 1
        self._has_tail = False
        if not self.hours_after:
            return
        deadlines_s = self._deadlines_s()
        if layout and seen.interval.start_s < layout.spared_until_s and not deadlines_s and self.hours_after > 24:
            return
        self._day_steps = max(round(DAY_S / self._timeline.step_s), 1)
        self._period = min(self._day_steps, self._end_step)  # what repeats: a day, or all that has been seen
        due_s = min(max(deadlines_s, default=0), self._end_s + LONGEST_S)
        if layout is None or not self._suits(layout, due_s):
            dispensable = not deadlines_s and self._end_matters_little(horizon_s - committed_s)
            layout = self.layout = self._lay_out(due_s, dispensable)
        first = bisect_right(layout.edges_s, self._end_s)
        edges_s = layout.edges_s[first:]
        if deadlines_s:
            edges_s = sorted({*edges_s, *(at_s for at_s in deadlines_s if at_s <= due_s)})
        self._extend(edges_s[: max(layout.count, bisect_left(edges_s, max(due_s, layout.reach_s)) + 1)])
        self.passed = layout.passed + first

    def _deadlines_s(self) -> list[int]:
        """The known times beyond the window that the plan must see: devices' own, and the edges of events."""
        end_s, run_end_s = self._end_s, self._timeline.end_s
        times_s = [at_s for device in self._with_deadlines() for at_s in device.deadlines_s(self)]
        for event in self._events:
            if event.start_s < end_s + WEEK_S and self._looks_to(event):
                times_s += [event.start_s, event.end_s]
        if run_end_s < end_s + WEEK_S and self._rations():
            times_s.append(run_end_s)
        return [min(at_s, run_end_s) for at_s in times_s if at_s > end_s]

    def _looks_to(self, event: Event) -> bool:
        return self._concerns(event)

    def _with_deadlines(self) -> Iterable[DeviceModel]:
        return self._devices.values()

    def _rations(self) -> bool:
        """Whether the site has no connection, and loads of several ranks. The whole run is then like an outage."""
        return len(self._site.network.ranks) > 2 and self._off_grid()

    def _off_grid(self) -> bool:
        return all(device.role is not Role.CONNECTION for device in self._site.network.direct)

    def _suits(self, layout: TailLayout, due_s: int) -> bool:
        reaches = layout.edges_s[-1] >= max(due_s, self._end_s + 1)
        return reaches and self._interval.start_s < layout.until_s and not (layout.rough and due_s)

    def _end_matters_little(self, spare_s: int) -> bool:
        """Whether each store could be filled and emptied three times in the part of a window that is never used."""
        if not self.guessed or spare_s < DAY_S / 2 or self._period < self._day_steps:
            return False
        return all(3 * store.cycle_hours(self.row) * HOUR_S <= spare_s for store in self._stores)

    @property
    def _stores(self) -> list[Store]:
        return [device for device in self._devices.values() if isinstance(device, Store)]

    def _lay_out(self, due_s: int, dispensable: bool) -> TailLayout:
        """Cut the days ahead where their inputs change most, with a day to spare for the window to move into."""
        timeline, end_s, rough = self._timeline, self._end_s, self.guessed and not due_s
        reach_s = self._reach_s(due_s)
        steps = np.arange(self._end_step, min(timeline.step_at(reach_s - 1) + 1 + self._day_steps, timeline.steps))
        most = ceil(len(steps) / self._day_steps) * (ROUGH_STEPS_A_DAY if rough else STEPS_A_DAY)
        firsts = coarsen(self._inputs_in(steps), min(most, MOST_STEPS))
        edges_s = timeline.edges_s[np.append(steps[firsts[1:]], steps[-1] + 1)].tolist()
        count = bisect_left(edges_s, reach_s) + 1
        before = self.layout
        passed = 0 if before is None else before.passed + bisect_right(before.edges_s, end_s)
        now_s = self._interval.start_s
        return TailLayout(edges_s, count, reach_s, passed, now_s + DAY_S, rough, now_s + WEEK_S * dispensable)

    def _reach_s(self, due_s: int) -> int:
        timeline, reach_s = self._timeline, max(due_s, self._end_s + DAY_S)
        if self.guessed:
            return reach_s
        ahead_s = max(WEEK_S, FORECAST_STEPS * timeline.step_s)
        return timeline.end_s if timeline.end_s <= self._end_s + 2 * ahead_s else max(reach_s, self._end_s + ahead_s)

    def _inputs_in(self, steps: Ints) -> Floats:
        """A line for each input that changes in some steps of the tail, scaled to the range of 0 to 1."""
        lines = [np.zeros(len(steps))]
        true_steps = np.append(self.steps[0], steps)  # a forecast is asked for from the present step
        repeated_steps = _repeated(true_steps, self._end_step, self._period)
        for name, device in self._devices.items():
            if not device.present[self.row]:
                continue
            if "stays_done" in self._offers[name].state:
                lines.append(self._plugged(name, steps))
            for key in self.inputs(name):
                asked = true_steps if self._reads_ahead(name, key) else repeated_steps
                values = self._forecast.expect(name, key, asked, self.row, self._offers)
                if isinstance(values, np.ndarray):
                    values = np.minimum(values[1:], 1e9)  # a limit may be infinite
                    if span := np.ptp(values):
                        lines.append((values - values.min()) / span)
        return np.array(lines)

    def _plugged(self, car: str, steps: Ints) -> Floats:
        edges_s, plugged = self._timeline.edges_s, np.zeros(len(steps))
        for arrive_s, depart_s, _ in self._stays_until(car, edges_s.item(steps[-1] + 1)):
            plugged[(edges_s[steps + 1] > arrive_s) & (edges_s[steps] < depart_s)] = 1.0
        return plugged

    def _reads_ahead(self, device: str, key: str) -> bool:
        return not self.guessed or (key in KNOWN_AHEAD and self._forecast.knows(device, key))

    def _extend(self, tail_s: list[int]) -> None:
        """Add the coarse steps and the lean one, and work out which of the run's steps each is the mean of."""
        timeline, fine, self._has_tail = self._timeline, self.fine, True
        # Before a whole day has been seen, the whole tail is lean, and ends with a step for load yet to be seen.
        self._blind = self.guessed and self._end_step < self._day_steps
        # Off the grid, a guess that the sun will shine is no ground to leave stores empty, even near the run's end.
        wary = (self.guessed or bool(self.uncertain)) and self._off_grid()
        self.lean = self._blind or wary or tail_s[-1] < timeline.end_s
        self.final = fine + len(tail_s) - (tail_s[-1] == timeline.end_s)
        least_s = WEEK_S if wary or tail_s[-1] == timeline.end_s else 0
        lean_s = [max(tail_s[-1] + least_s, timeline.end_s)] * self.lean
        self._set_edges(np.concatenate((self.edges_s, tail_s + lean_s)))

        now = self._interval.step
        ends = tuple([step - now for step in timeline.edges_s.searchsorted(tail_s).tolist()])
        split = () if self._end_step - now == fine else tuple((self.steps - now).tolist())
        make = _spans if ends[-1] <= LONGEST_KEPT else _spans.__wrapped__
        self._spans = make(self._end_step - now, split, ends, self._day_steps * self.lean, self._period)
        self._read_steps = (self._spans.repeated if self.guessed else self._spans.steps) + now

    def expect(self, device: str, key: str) -> Number:
        if not self._has_tail:
            return super().expect(device, key)
        known = key in KNOWN_AHEAD and self._reads_ahead(device, key)
        steps = self._spans.steps + self._interval.step if known else self._read_steps
        values = self._forecast.expect(device, key, steps, self.row, self._offers)
        if isinstance(values, np.ndarray) and values.shape[-1] == len(steps):
            means: Floats = np.add.reduceat(values, self._spans.firsts, axis=-1) * self._spans.shares
        elif self.lean and (key == "availability" or (self._blind and key == "power_kw")):
            means = values + np.zeros(len(self.hours))
        else:
            return values
        if self.lean:
            return self._made_lean(device, key, means)
        return means

    def _made_lean(self, device: str, key: str, means: Floats) -> Floats:
        first = self.fine if self._blind else -1
        if key in PRICES:
            means[..., first:] = larger(-highest(-means), 0.0)
        elif key == "availability" and self._devices[device].role is Role.SOURCE:
            means[..., first:] = 0.0
        elif key == "power_kw":
            least_kw = self._unseen_kw() if self._blind else 0.0
            means = means + 0 * least_kw if self._blind else means
            means[..., -1:] = np.maximum(means[..., -1:], least_kw)
        return means

    def _unseen_kw(self) -> Any:
        """A load that would empty the smallest store within the lean step."""
        smallest_kwh: Number = np.inf
        for size_kwh in (self.of(store.capacity_kwh) for store in self._stores):
            smallest_kwh = smaller(smallest_kwh, either(size_kwh > 0, size_kwh, np.inf))
        return either(smallest_kwh < np.inf, smallest_kwh, 0.0) / self.hours.item(-1)

    def expect_stays(self, device: str) -> ExpectedStays:
        """In the lean step no car arrives."""
        return cast(ExpectedStays, self._stays_until(device, self.edges_s.item(-1 - self.lean)))

    @property
    def _last_day_s(self) -> tuple[int, int]:
        """The present time, and the start of the window's last day."""
        return self._interval.start_s, self._end_s - DAY_S

    def _stays_until(self, car: str, until_s: int) -> Any:
        if not self.guessed:
            return self._stays_before(car, until_s)
        stays = self._stays_before(car, self._end_s)
        if until_s <= self._end_s:
            return stays
        ended = self._forecast.stay_feed(car).behind(self.row, self._stays_done(car), *self._last_day_s)
        last_day = ended + [stay for stay in stays if stay[0] >= self._end_s - DAY_S]
        for shift_s in range(DAY_S, until_s - self._end_s + DAY_S, DAY_S):
            for arrive_s, depart_s, energy_kwh in last_day:
                if (stays[-1][1] if stays else 0) <= arrive_s + shift_s < until_s:
                    stays.append((arrive_s + shift_s, depart_s + shift_s, energy_kwh))
        return stays
