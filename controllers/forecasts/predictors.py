"""Ways to predict an input. Only `Perfect` reads a series beyond the present step.

Noise and bounds distort another prediction, and so know as much of the future as that one does.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple, cast

import numpy as np

from ...agents.devices.stays import Stay, StayFeed
from ...environment.arrays import Floats, Ints, Shared, clip, of_rows
from ...environment.seeds import stream
from ...environment.series import Feed, Series
from ...environment.timeline import DAY_S, Interval, Timeline

Input = tuple[str, str]  # a device and a key

BASE_LOAD: Input = ("", "base_load_kw")
STAYS = "stays"
KNOTS_PER_DRAW = 64


@dataclass(frozen=True, eq=False)
class Future(Shared):
    """What will really happen at a site. The sums over many homes are worked out when first asked for.

    A home is always asked about by its number in the whole group. In a part, `feeds` begin with the home `first_row`.
    """

    timeline: Timeline
    feeds: Mapping[str, Feed]
    bases_kw: Mapping[str, Callable[[], Series]]  # for each household group, its demands less its sources
    community_kw: Callable[[], Series]  # every electricity demand in the scenario
    first_row: int = 0

    def over(self, device: str, key: str, steps: Ints, row: Any) -> Floats:
        return self.series(device, key).over(steps, 0 if (device, key) == BASE_LOAD else row - self.first_row)

    def series(self, device: str, key: str) -> Series:
        if (device, key) == BASE_LOAD:
            return self.community_kw()
        return self.bases_kw[device]() if device in self.bases_kw else self.feeds[device].series[key]


class Question(NamedTuple):
    """Some steps of one row or of several, as they are expected in step `now`. Those up to `now` have been measured."""

    future: Future
    steps: Ints
    now: int
    row: Any


class StayQuestion(NamedTuple):
    """One car's unfinished stays that begin before `until_s`. Those that begin within `interval` are known."""

    future: Future
    device: str
    row: int
    stays_done: int
    interval: Interval
    until_s: int

    @property
    def _feed(self) -> StayFeed:
        return cast(StayFeed, self.future.feeds[self.device])

    def true_stays(self, until_s: int) -> list[Stay]:
        return self._feed.ahead(self.row - self.future.first_row, self.stays_done, self.interval.start_s, until_s)

    def ended_stays(self, since_s: int) -> list[Stay]:
        return self._feed.behind(self.row - self.future.first_row, self.stays_done, self.interval.start_s, since_s)


class Predictor(ABC, Shared):
    @abstractmethod
    def values(self, device: str, key: str, asked: Question) -> Floats: ...

    @abstractmethod
    def stays(self, asked: StayQuestion) -> list[Stay]: ...


class Perfect(Predictor):
    def values(self, device: str, key: str, asked: Question) -> Floats:
        return asked.future.over(device, key, asked.steps, asked.row)

    def stays(self, asked: StayQuestion) -> list[Stay]:
        return asked.true_stays(asked.until_s)


@dataclass(frozen=True, eq=False)
class Persistence(Predictor):
    """The last period repeats. Where the run has not lasted that long, the present value holds."""

    period_steps: int

    def values(self, device: str, key: str, asked: Question) -> Floats:
        periods_back = np.maximum(-((asked.now - asked.steps) // self.period_steps), 0)
        past = asked.steps - periods_back * self.period_steps
        return asked.future.over(device, key, np.where(past < 0, asked.now, past), asked.row)

    def stays(self, asked: StayQuestion) -> list[Stay]:
        period_s, now_s = self.period_steps * asked.future.timeline.step_s, asked.interval.end_s
        expected = asked.true_stays(now_s)
        recent = asked.ended_stays(now_s - period_s) + [stay for stay in expected if stay[0] >= now_s - period_s]
        for shift_s in range(period_s, asked.until_s - now_s + period_s, period_s):
            for arrive_s, depart_s, energy_kwh in recent:
                last_left_s = expected[-1][1] if expected else -inf
                if last_left_s <= arrive_s + shift_s < asked.until_s:
                    expected.append((arrive_s + shift_s, depart_s + shift_s, energy_kwh))
        return expected


@dataclass(frozen=True, eq=False)
class Supplied(Predictor):
    """A user's own series for some inputs, and `base` for the rest."""

    base: Predictor
    series: Mapping[Input, Series]

    def values(self, device: str, key: str, asked: Question) -> Floats:
        values = self.base.values(device, key, asked)
        if (own := self.series.get((device, key))) is None:
            return values
        return np.where(asked.steps > asked.now, own.over(asked.steps, asked.row), values)

    def stays(self, asked: StayQuestion) -> list[Stay]:
        return self.base.stays(asked)


@dataclass(frozen=True, eq=False)
class Distorted(Predictor):
    """`base`, off by a multiple of `error` as a share, or of `error_k` for a temperature, within each input's range."""

    base: Predictor
    error: float
    error_k: float
    ranges: Mapping[Input, tuple[float, float]]

    @abstractmethod
    def _multiples(self, device: str, key: str, asked: Question) -> Floats: ...

    @abstractmethod
    def _stay_multiples(self, asked: StayQuestion, arrive_s: Floats) -> tuple[Floats, Floats]:
        """For the time until each arrival, and for its energy."""

    def values(self, device: str, key: str, asked: Question) -> Floats:
        values = self.base.values(device, key, asked)
        low, high = self.ranges[device, key]
        size = self.error_k if key.endswith("_c") else self.error * np.abs(np.where(np.isinf(values), 0.0, values))
        moved = values + size * self._multiples(device, key, asked) * (asked.steps > asked.now)
        return clip(moved, np.minimum(values, low), np.maximum(values, high))

    def stays(self, asked: StayQuestion) -> list[Stay]:
        now_s, stays = asked.interval.end_s, self.base.stays(asked)
        expected = [stay for stay in stays if stay[0] < now_s]
        if coming := stays[len(expected) :]:
            delays, extras = self._stay_multiples(asked, np.array([stay[0] for stay in coming]))
            for (arrive_s, depart_s, energy_kwh), delay, extra in zip(coming, delays, extras, strict=True):
                arrive_s += round((arrive_s - now_s) * self.error * delay)
                arrive_s = max(arrive_s, now_s, expected[-1][1] if expected else now_s)
                if arrive_s < min(depart_s, asked.until_s):
                    expected.append((arrive_s, depart_s, energy_kwh * max(1 + self.error * float(extra), 0.0)))
        return expected


@lru_cache(maxsize=30_000)
def _draws(seed: int, *names: str | int) -> Floats:
    """Each window asks for the same ones as the last, and making a generator takes far longer than using it."""
    return stream(seed, "forecast", *names).standard_normal(KNOTS_PER_DRAW)


@dataclass(frozen=True, eq=False)
class Noisy(Distorted):
    """Normal errors whose spread grows with the square root of the lead time, and is the stated one a day ahead.

    Each time has one draw for the whole run, so that a forecast closes in on what it predicts as that comes nearer.
    """

    correlation_s: int
    seed: int
    site: str

    def _noise(self, times_s: Ints | Floats, *names: Any) -> Floats:
        """Independent draws at knots, blended so that the variance is 1 everywhere, whatever the step.

        If the last name is an array of rows, there is a line for each.
        """
        knots, part = np.divmod(times_s / self.correlation_s, 1)
        first, last = int(knots.min()) // KNOTS_PER_DRAW, (int(knots.max()) + 1) // KNOTS_PER_DRAW
        blocks = range(first, last + 1)
        if isinstance(rows := names[-1], np.ndarray):
            draws = np.hstack(
                [[_draws(self.seed, *names[:-1], row, block) for row in rows.tolist()] for block in blocks]
            )
        else:
            draws = np.concatenate([_draws(self.seed, *names, block) for block in blocks])
        index, angle = knots.astype(np.int64) - first * KNOTS_PER_DRAW, part * np.pi / 2
        return np.asarray(draws[..., index] * np.cos(angle) + draws[..., index + 1] * np.sin(angle))

    def _multiples(self, device: str, key: str, asked: Question) -> Floats:
        edges_s = asked.future.timeline.edges_s
        times_s = edges_s[asked.steps]
        # Each load errs on its own. All devices and homes share the errors of weather and prices.
        owner = (self.site, device, asked.row) if key in ("power_kw", "gains_kw") else ()
        growth = np.sqrt(np.maximum(times_s - edges_s[asked.now], 0) / DAY_S)
        return np.asarray(growth * self._noise(times_s, key, *owner))

    def _stay_multiples(self, asked: StayQuestion, arrive_s: Floats) -> tuple[Floats, Floats]:
        growth = np.sqrt((arrive_s - asked.interval.end_s) / DAY_S)
        owner = self.site, asked.device, asked.row
        return growth * self._noise(arrive_s, "arrive", *owner), growth * self._noise(arrive_s, "energy", *owner)


class Contribution(NamedTuple):
    """An input's part in the surplus of a carrier: `kw` for each unit of it, negative for a load."""

    input: Input
    kw: Floats


@dataclass(frozen=True, eq=False)
class Bounded(Distorted):
    """Li et al.'s Eq. 51. In each step the worst case widens the gap between a carrier's sources and its loads,
    whichever is the larger, and the best case narrows it. Any other input moves to its adverse or its kind side.
    """

    sign: int  # 1 for the worst case, -1 for the best
    balances: Sequence[Sequence[Contribution]]

    def _multiples(self, device: str, key: str, asked: Question) -> Floats:
        for terms in self.balances:
            if (own_kw := dict(terms).get((device, key))) is not None:
                surplus_kw = sum(self.base.values(*term.input, asked) * of_rows(term.kw, asked.row) for term in terms)
                return np.asarray(np.where(surplus_kw > 0, self.sign, -self.sign) * np.sign(of_rows(own_kw, asked.row)))
        return np.full(len(asked.steps), -self.sign if key in _WORSE_WHEN_LOW else self.sign, np.float64)

    def _stay_multiples(self, asked: StayQuestion, arrive_s: Floats) -> tuple[Floats, Floats]:
        multiples = np.full(len(arrive_s), self.sign, np.float64)
        return multiples, multiples


_WORSE_WHEN_LOW = {
    "availability",
    "outdoor_c",
    "gains_kw",
    "max_c",
    "efficiency",
    "export_price",
    "import_limit_kw",
    "export_limit_kw",
}
