"""One negotiation's rounds: the plans that the homes have answered, and the prices to ask next."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, Shared
from ...environment.messages import tidy
from ...environment.seeds import stream
from ...environment.timeline import Timeline, mean_between
from .master import Master, Mix, Plans
from .planner import Members

BUNDLES = 40  # a group's homes are mixed in so many. More need fewer rounds, but slow the aggregator's own program
# How far a round may move a price, at first and at least, as shares of the dearest one. That reach grows for as long as
# the price is pushed the same way, and otherwise shrinks.
FIRST_REACH, LEAST_REACH, GROWTH, SHRINKAGE = 0.04, 0.004, 2.0, 0.65
JITTER = 0.4  # of the reach: how far the price that a bundle is asked may be from the round's
LEAST_MONEY = 0.1  # of what the homes trade: it stands for the community's turnover where that is less


class Round(NamedTuple):
    """`prices` are for electricity. `saving` is the mix's against the draws that the homes first expected.

    `gap` is what this round saved and what the next may save, as a share of the money that changes hands.
    """

    prices: Floats
    answered: int
    peak_import_kw: float
    short_kwh: float
    saving: float
    gap: float


@dataclass(frozen=True)
class Agreement(Shared):
    """A negotiation that has ended. `cause` is why it did so before its gap had closed, if it did."""

    asked_s: float
    edges_s: Ints
    prices: Floats
    rounds: list[Round]
    homes_unheard: int
    cause: str | None

    def in_words(self, timeline: Timeline, now_s: int) -> Iterator[str]:
        interval = min(int(self.edges_s.searchsorted(now_s, side="right")), len(self.edges_s) - 1) - 1
        span = f"{timeline.label(self.asked_s)}, for the time until {timeline.label(self.edges_s.item(-1))}"
        yield f"It negotiated at {span}. Each round's price is that of the present interval:"
        for number, each in enumerate(self.rounds, 1):
            asked = f"round {number}: {tidy(each.prices.item(interval))} a kWh, answered by {each.answered:,} homes"
            short = f", and leaves {tidy(each.short_kwh)} kWh short" if each.short_kwh > 1e-6 else ""
            peak = f"imports up to {tidy(max(each.peak_import_kw, 0.0))} kW"
            yield f"  {asked}; the best mix saves {tidy(round(each.saving, 6))}, {peak}{short}"
        if any(each.short_kwh > 1e-6 for each in self.rounds):
            yield "A saving counts each kWh that is short at its penalty."
        yield f"It stopped because {self.cause or 'another round promised less than its gap'}."
        if self.homes_unheard:
            yield f"It did not hear from {self.homes_unheard:,} homes, and kept room for the limits that they hold."


@dataclass
class GroupAnswers:
    """One group's. Each round has draws by meter, home and interval, and each home's own cost of them, or else NaN.

    Round 0 holds what the homes expect to draw as things stand. Only homes that have said so take part.
    """

    members: Members
    feeders: slice
    draws_kw: list[Floats] = field(default_factory=list)
    costs: list[Floats] = field(default_factory=list)

    def open_round(self, intervals: int) -> None:
        self.draws_kw.append(np.zeros((len(self.members.links), self.members.homes, intervals)))
        self.costs.append(np.full(self.members.homes, np.nan))

    def take(self, number: int, rows: Ints, draws_kw: Floats, costs: Floats) -> None:
        self.draws_kw[number][:, rows], self.costs[number][rows] = np.nan_to_num(draws_kw), costs

    def answered(self, number: int) -> Flags:
        return np.isfinite(self.costs[number]) & np.isfinite(self.costs[0])

    @property
    def starts(self) -> Ints:
        """The first home of each bundle."""
        count = min(self.members.homes, BUNDLES)
        return np.arange(count) * self.members.homes // count

    def by_home(self, by_bundle: Floats) -> Floats:
        return by_bundle.repeat(np.diff(self.starts, append=self.members.homes), axis=0)

    def complete(self, number: int) -> tuple[Floats, Floats]:
        """A round's draws, and their costs above round 0's. A home that gave no answer in it repeats round 0's."""
        answered, draws_kw = self.answered(number), self.draws_kw[number]
        if not answered.all():
            draws_kw = np.where(answered[:, None], draws_kw, self.draws_kw[0] * self.answered(0)[:, None])
        return draws_kw, np.where(answered, self.costs[number] - self.costs[0], 0.0)


class Negotiation:
    """`prices` are by feeder and interval: those of the open round, and in the end those that go with the mix."""

    def __init__(
        self, asked_s: float, edges_s: Ints, grid_prices: Floats, groups: Mapping[str, GroupAnswers], prices: Floats
    ) -> None:
        self.asked_s, self.edges_s, self.grid_prices = asked_s, edges_s, grid_prices
        self.groups, self.prices = groups, prices
        self.number = -1
        self.rounds: list[Round] = []
        self._dearest = max(float(np.abs(grid_prices).max()), 1e-9)
        self._reach, self._last_move = np.full(prices.shape, FIRST_REACH * self._dearest), np.zeros(prices.shape)
        self._first_cost = 0.0
        self.open_round()  # for the draws as things stand
        self.open_round()

    def open_round(self) -> None:
        self.number += 1
        for answers in self.groups.values():
            answers.open_round(len(self.edges_s) - 1)

    def move_to(self, edges_s: Ints) -> None:
        """For answers that come after their step has ended."""

        def moved(table: Floats) -> Floats:
            return mean_between(self.edges_s, table, edges_s, 0.0)

        self.prices, self.grid_prices = moved(self.prices), moved(self.grid_prices)
        self._reach, self._last_move = moved(self._reach), moved(self._last_move)
        for answers in self.groups.values():
            answers.draws_kw = list(map(moved, answers.draws_kw))
        self.edges_s = edges_s

    def asked_of(self, answers: GroupAnswers, seed: int) -> Floats:
        """This round's prices by meter, home and interval.

        At one price all bundles would answer alike, and the mix could move load in one direction only.
        """
        prices, reach = self.prices[answers.feeders], self._reach[answers.feeders]
        rng = stream(seed, "aggregator", answers.members.name, int(self.asked_s), self.number)
        jitter = JITTER * reach * rng.uniform(-1, 1, (len(answers.starts), *prices.shape))
        return answers.by_home(prices + jitter).swapaxes(0, 1)

    def most_kw(self) -> float:
        """A generous guess at the most that the homes could draw or feed in: their peaks of two rounds, added up."""
        tables_kw = [table for answers in self.groups.values() for table in answers.draws_kw[:2]]
        return sum(float(np.abs(table).max(axis=2).sum()) for table in tables_kw)

    def first_draws_kw(self) -> Floats:
        """By feeder and interval, what the homes that take part expect to draw as things stand."""
        return np.asarray(self._plans(0).draws_kw.sum(axis=0))

    def _plans(self, rounds: int) -> Plans:
        """In order of group, round and bundle."""
        bundles, costs, draws_kw, first = [], [], [], 0
        for answers in self.groups.values():
            starts = answers.starts
            for number in range(rounds + 1):
                own_kw, own_costs = answers.complete(number)
                sums_kw = np.zeros((len(starts), *self.prices.shape))
                sums_kw[:, answers.feeders] = np.add.reduceat(own_kw, starts, axis=1).swapaxes(0, 1)
                bundles.append(first + np.arange(len(starts)))
                costs.append(np.add.reduceat(own_costs, starts))
                draws_kw.append(sums_kw)
            first += len(starts)
        return Plans(np.concatenate(bundles), np.concatenate(costs), np.concatenate(draws_kw))

    def close_round(self, master: Master) -> Mix:
        """Find the best mix of all the plans so far, and the next prices."""
        if not self.rounds:
            self._first_cost = master.best_mix(self._plans(0)).cost
        plans, asked = self._plans(self.number), self.prices
        mix = master.best_mix(plans)
        self.prices, hoped_cost = master.prices_near(plans, asked, self._reach)
        self._adapt_reach(self.prices - asked)

        groups, saving = self.groups.values(), self._first_cost - mix.cost
        answered, taking_part = (sum(int(each.answered(n).sum()) for each in groups) for n in (self.number, 0))
        traded_kw = sum(np.abs(each.draws_kw[0][0]).sum(axis=0) for each in groups)
        traded = (traded_kw * np.abs(self.grid_prices[0]) * master.hours)[: master.fine].sum()
        gain = saving - (self.rounds[-1].saving if self.rounds else 0.0)
        gap = (gain + mix.cost - hoped_cost) / max(mix.turnover, LEAST_MONEY * traded, 1e-9)
        # The homes that did not answer may have as much to gain as those that did.
        gap = max(gap, 0.0) * taking_part / answered if answered else np.inf
        short_kwh = float((mix.short_kw * master.hours).sum())
        self.rounds.append(Round(asked[0], answered, float(mix.import_kw.max()), short_kwh, saving, float(gap)))
        return mix

    def _adapt_reach(self, move: Floats) -> None:
        pushed_on = (np.abs(move) >= 0.99 * self._reach) & (move * self._last_move >= 0)
        self._reach = np.maximum(self._reach * np.where(pushed_on, GROWTH, SHRINKAGE), LEAST_REACH * self._dearest)
        self._last_move = move

    def mixed_draws_kw(self, mix: Mix) -> Iterator[tuple[GroupAnswers, Floats]]:
        """Each group's draws by meter, home and interval. They are 0 for a home that has taken no part."""
        first = 0
        for answers in self.groups.values():
            mixed_kw, count = np.zeros_like(answers.draws_kw[0]), len(answers.starts)
            for number in range(self.number + 1):
                if (weights := mix.weights[first : first + count]).any():
                    mixed_kw += answers.complete(number)[0] * answers.by_home(weights)[:, None]
                first += count
            yield answers, mixed_kw
