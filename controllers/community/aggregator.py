"""The `aggregator`: it asks the homes for their plans at one price after another, and allocates the best mix."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, cast

import numpy as np

from ...environment.agent_messages import AgentMessage
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Ints
from ...environment.messages import SetPoint
from ...environment.payload import PerHome
from ...environment.timeline import HOUR_S, mean_between
from ..milp.highs import NoSolution
from ..milp.planner import MilpSettings
from ..observation import Observation
from .grants import Grant, next_allocations
from .master import Master, Mix
from .negotiation import Agreement, GroupAnswers, Negotiation
from .planner import CommunityMilp, Members, draws_in
from .protocol import AGREED, ALLOCATION, DRAW_REQUEST, EXPECTED_DRAW, PRICE, price_field
from .terms import Allocation

ATTEMPTS = 8  # how often a request or an allocation is sent to a home that does not answer
WAITED_FOR = 90  # it waits for as long as this percentage of the last answers took
SOONEST_S = HOUR_S  # how long after one negotiation the next may begin, if that is before it is due
OFF_ALLOCATION = 0.02  # of all that the homes trade: how far a group's draw may be from what was allocated
COUNTS = ("negotiations", "rounds", "most_rounds", "unsettled", "late", "homes_unheard")


@dataclass(frozen=True)
class AggregatorSettings:
    """`share_kw` is the least and the most that a home draws when it has no allocation."""

    rounds: int
    gap: float
    measure_link_cost: bool
    share_kw: tuple[float, float] = (-inf, inf)


class Aggregator(CommunityMilp):
    """It then plans the top-level plant as `milp` does, on the draws that it has allocated."""

    def __init__(self, settings: MilpSettings, own: AggregatorSettings, groups: Sequence[Members] = ()) -> None:
        super().__init__(settings, groups)
        self.own, self.counts = own, dict.fromkeys(COUNTS, 0)
        self.last: Agreement | None = None
        self._links = [link for group in groups for link in group.links]
        flexible = [group for group in groups if group.flexible]
        self._grants = {each.name: Grant(Allocation.of_shares(each.homes, own.share_kw)) for each in flexible}
        self._talk: Negotiation | None = None
        self._silent: dict[str, Flags] = {}  # the homes that have not yet said what they expect to draw
        self._round_trip_s, self._answer_times_s = 0.0, Counter[float]()
        self._next_round_s = self._next_grant_s = inf
        self._requests_left = self._grants_left = self._grants_sent = 0
        self._unfinished = False  # whether there is cause to negotiate again before that is due

    @property
    def _now_s(self) -> float:
        return float(self._router.recipients.clock.env.now)

    def _wait(self) -> float:
        """Be woken when the answers to what was just sent should be in, and return that time."""
        self._router.wake_after_talk(self._mailbox, self._round_trip_s)
        return round(self._now_s + self._round_trip_s, 3)

    def before_decide(self, seen: Observation) -> None:
        if not self._grants:
            super().before_decide(seen)
            return
        if self._talk is not None and self._next_round_s == inf:
            self._end(self._talk, "no home had answered")
        if self._talk is None:  # or else its answers are still on their way
            early = self._unfinished and self.last is not None and self._now_s >= self.last.asked_s + SOONEST_S
            if early or self._will_be_due(seen):
                self._begin(seen)

    def _begin(self, seen: Observation) -> None:
        if self._answer_times_s:
            times_s, counts = zip(*self._answer_times_s.items(), strict=True)
            self._round_trip_s = float(np.percentile(np.repeat(times_s, counts), WAITED_FOR, method="higher"))
            self._answer_times_s = Counter()
        master, groups, first = Master(seen, self.settings, self._links, 0.0), {}, 0
        for name, expected in self.expected.items():
            members = expected.members
            expected.move_to(master.edges_s)
            self._silent[name] = np.ones(members.homes, bool)
            if members.flexible:
                groups[name] = GroupAnswers(members, slice(first, first + len(members.links)))
            first += len(members.links)
        grid_prices = master.grid_prices()
        prices = np.tile(grid_prices[0], (len(self._links), 1))
        if self.last is not None:
            earlier = mean_between(self.last.edges_s, self.last.prices, master.edges_s)
            prices = np.where(np.isnan(earlier), prices, earlier)
        self._talk = Negotiation(self._now_s, master.edges_s, grid_prices, groups, prices)
        self._requests_left = 1 if self._round_trip_s else ATTEMPTS
        self._request_draws(self._talk)

    def _heading(self, talk: Negotiation, number: int) -> dict[str, Any]:
        prices = {"grid_price": talk.grid_prices[0], "grid_export_price": talk.grid_prices[1]}
        return {"round": number, **prices, "edges_s": talk.edges_s.tolist(), "asked_s": self._now_s}

    def _request_draws(self, talk: Negotiation) -> None:
        """With the first prices, as over a slow link there may be no time for a second round."""
        self._requests_left -= 1
        for name, silent in self._silent.items():
            self._send_to(name, np.flatnonzero(silent), DRAW_REQUEST, self._heading(talk, 0))
        self._send_prices(talk, self._silent)

    def _send_prices(self, talk: Negotiation, homes: Mapping[str, Flags]) -> None:
        for name, answers in talk.groups.items():
            prices = zip(answers.members.links, talk.asked_of(answers, self._router.wiring.seed), strict=True)
            fields = {price_field(link.carrier): PerHome(table) for link, table in prices}
            self._send_to(name, np.flatnonzero(homes[name]), PRICE, fields | self._heading(talk, talk.number))
        self._next_round_s = self._wait()

    def on_message(self, message: AgentMessage) -> None:
        super().on_message(message)
        name, talk, rows = message.route.sender.label, self._talk, cast(Ints, message.sender_rows)
        if name not in self.expected or not self._grants:
            return
        if message.kind == AGREED:
            if name in self._grants:
                self._grants[name].take_agreement(rows, message["round"])
        elif "asked_s" in message:
            self._answer_times_s[round(self._now_s - message["asked_s"], 3)] += len(rows)
            if talk is not None and message["asked_s"] >= talk.asked_s:
                self._silent[name][rows] &= message.kind != EXPECTED_DRAW
                if (answers := talk.groups.get(name)) is not None:
                    answers.take(message["round"], rows, draws_in(message, answers.members.links), message["cost"])
                if self._next_round_s == inf:  # the links are slower than it thought, and this is only the fastest
                    self._round_trip_s = self._now_s - message["asked_s"]
                    self._next_round_s = self._wait()

    def on_wake(self) -> None:
        if self._talk is not None and self._now_s >= self._next_round_s:
            self._next_round_s = inf
            self._go_on(self._talk)
        elif self._now_s >= self._next_grant_s:
            self._grant()

    def _go_on(self, talk: Negotiation) -> None:
        if self._requests_left and not talk.rounds and any(silent.any() for silent in self._silent.values()):
            self._request_draws(talk)
        elif any(answers.answered(0).any() for answers in talk.groups.values()):  # or else it waits for the first
            seen = self._router.recipients.observation(self._mailbox)
            try:
                self._take_round(talk, seen)
            except NoSolution as error:
                self._note(f"found no mix of the homes' plans ({error}), and allocated nothing new", seen)
                self._end(talk, "its solver had failed")

    def _take_round(self, talk: Negotiation, seen: Observation) -> None:
        most_kw = talk.most_kw() + np.abs(self._fixed_kw(talk)).max()
        master = Master(seen, self.settings, self._links, 2 * most_kw + 1)
        overdue = not np.array_equal(master.edges_s, talk.edges_s)
        if overdue:
            talk.move_to(master.edges_s)
        master.expect(self._fixed_kw(talk), talk.first_draws_kw())
        mix = talk.close_round(master)
        if talk.rounds[-1].gap <= self.own.gap:
            cause = None
        elif overdue or self._now_s + self._round_trip_s >= seen.interval.end_s:
            cause = "the links left no time for more"
        elif talk.number >= self.own.rounds:
            cause = "it had used all its rounds"
        else:
            talk.open_round()
            self._send_prices(talk, {name: answers.answered(0) for name, answers in talk.groups.items()})
            return
        self._allocate(talk, mix, master.limits_kw)
        self._end(talk, cause)

    def _fixed_kw(self, talk: Negotiation) -> Floats:
        """By feeder, the draw of the homes that take no part. One that plans may use all of the limit that it holds."""
        sums_kw = []
        for name, expected in self.expected.items():
            expected.move_to(talk.edges_s)
            apart = ~talk.groups[name].answered(0) if name in talk.groups else np.ones(expected.members.homes, bool)
            draws_kw = np.nan_to_num(expected.by_home_kw()[:, apart])
            if name in self._grants and apart.any():
                most_kw = self._grants[name].held.over(talk.edges_s, apart).most_kw
                draws_kw[0] = np.where(np.isfinite(most_kw), np.maximum(most_kw, draws_kw[0]), draws_kw[0])
            sums_kw.append(draws_kw.sum(axis=1))
        return np.concatenate(sums_kw)

    def _allocate(self, talk: Negotiation, mix: Mix, limits_kw: Floats) -> None:
        """Each home may stray from its draw by an equal share of the room that the mix leaves at the grid."""
        homes = sum(answers.answered(0).sum() for answers in talk.groups.values())
        more_kw, less_kw = np.maximum(limits_kw + np.array([-mix.import_kw, mix.import_kw]), 0) / homes
        for answers, draws_kw in talk.mixed_draws_kw(mix):
            name, carriers = answers.members.name, [link.carrier for link in answers.members.links]
            by_carrier = (dict(zip(carriers, each, strict=True)) for each in (draws_kw, talk.prices[answers.feeders]))
            most_kw, least_kw = draws_kw[0] + more_kw, draws_kw[0] - less_kw
            wanted = Allocation(self.own.share_kw, talk.edges_s, most_kw, least_kw, *by_carrier)
            self._grants[name].want(wanted, taking_part := answers.answered(0))
            self.expected[name].take(np.flatnonzero(taking_part), talk.edges_s, draws_kw[:, taking_part])
        self.mark_outdated(1, np.zeros(1, np.int64), True)
        self._grants_left = 2 * ATTEMPTS  # limits are lowered first, and then raised
        self._grant()

    def _grant(self) -> None:
        self._next_grant_s = inf
        if self._grants_left and any(grant.open.any() for grant in self._grants.values()):
            self._grants_left, self._grants_sent = self._grants_left - 1, self._grants_sent + 1
            for name, rows, fields in next_allocations(self._grants, self._grants_sent):
                self._send_to(name, rows, ALLOCATION, fields)
            self._next_grant_s = self._wait()

    def _end(self, talk: Negotiation, cause: str | None) -> None:
        """`cause` is why it ends before the gap has closed, if it does."""
        unheard = sum(int((~answers.answered(0)).sum()) for answers in talk.groups.values())
        self._talk, self.last = None, Agreement(talk.asked_s, talk.edges_s, talk.prices, talk.rounds, unheard, cause)
        self._unfinished = bool(cause or unheard)
        counts = self.counts
        counts["negotiations"] += 1
        counts["rounds"] += len(talk.rounds)
        counts["most_rounds"] = max(counts["most_rounds"], len(talk.rounds))
        counts["unsettled"] += cause is not None
        counts["late"] += bool(talk.rounds) and self._now_s > talk.asked_s
        counts["homes_unheard"] += unheard

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        if self.settings.replan_on_deviation and self._grants:
            self._unfinished |= any(self._deviations(seen))
        return super().decide(seen)

    def _deviations(self, seen: Observation) -> Iterator[bool]:
        """Whether each group is about to draw other than was expected."""
        for expected in self.expected.values():
            interval = int(expected.edges_s.searchsorted(seen.interval.start_s, side="right")) - 1
            draws_kw = expected.by_home_kw()[0, :, min(interval, len(expected.edges_s) - 2)]
            gap_kw = seen.offers[expected.members.links[0].feeder].inputs["power_kw"].item() - draws_kw.sum()
            yield bool(abs(gap_kw) > OFF_ALLOCATION * np.abs(draws_kw).sum() + NOTICEABLE_KW)
