"""`milp` at the top level of a community. Before it plans, it asks the homes what they expect to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...environment.agent_messages import AgentMessage
from ...environment.arrays import Floats, Ints, Shared
from ...environment.mailbox import SomeHomes
from ...environment.messages import SetPoint
from ...environment.site import Link
from ...environment.timeline import DAY_S, mean_between
from ..milp.controller import Milp
from ..milp.planner import MilpSettings
from ..observation import Observation
from .protocol import DRAW_REQUEST, EXPECTED_DRAW, draw_field


@dataclass(frozen=True)
class Members(Shared):
    """All that the top level knows of a group: how many homes it has, how they are connected, and whether they plan."""

    name: str
    homes: int
    links: Sequence[Link]
    flexible: bool


class ExpectedDraws:
    """What each home of a group last said that it would draw: by meter, home and interval, and NaN where it has not."""

    def __init__(self, members: Members) -> None:
        self.members = members
        self.edges_s: Ints = np.arange(2)
        self.draws_kw = np.full((len(members.links), members.homes, 1), np.nan)

    def move_to(self, edges_s: Ints) -> None:
        if not np.array_equal(edges_s, self.edges_s):
            self.edges_s, self.draws_kw = edges_s, mean_between(self.edges_s, self.draws_kw, edges_s)

    def take(self, rows: Ints, edges_s: Ints, draws_kw: Floats) -> None:
        self.draws_kw[:, rows] = mean_between(edges_s, draws_kw, self.edges_s)

    def by_home_kw(self) -> Floats:
        """A home that has not said is taken to draw the mean of those that have."""
        known = ~np.isnan(self.draws_kw)
        if known.all():
            return self.draws_kw
        counts = known.sum(axis=1, keepdims=True)
        means_kw = np.nansum(self.draws_kw, axis=1, keepdims=True) / np.where(counts, counts, np.nan)
        return np.where(known, self.draws_kw, means_kw)

    def by_feeder_kw(self) -> dict[str, Floats]:
        sums_kw = self.by_home_kw().sum(axis=1)
        return {link.feeder: kw / (1 - link.loss) for link, kw in zip(self.members.links, sums_kw, strict=True)}


def draws_in(message: AgentMessage, links: Sequence[Link]) -> Floats:
    """By meter, home and interval."""
    return np.array([message[draw_field(link.carrier)] for link in links])


class CommunityMilp(Milp):
    """With no answer, it expects the homes' demands less their sources, plus what else they drew yesterday."""

    def __init__(self, settings: MilpSettings, groups: Sequence[Members] = ()) -> None:
        super().__init__(settings)
        self.expected = {group.name: ExpectedDraws(group) for group in groups}

    def before_decide(self, seen: Observation) -> None:
        if self.expected and self._will_be_due(seen):
            self._ask(seen)

    def _ask(self, seen: Observation) -> None:
        """For at least a day, which then repeats in the tail."""
        edges_s = seen.horizon(max(self.settings.horizon_s, DAY_S), 0).edges_s
        for name, expected in self.expected.items():
            expected.move_to(edges_s)
            self.send(name, DRAW_REQUEST, edges_s=edges_s.tolist())

    def _send_to(self, group: str, rows: Ints, kind: str, fields: dict[str, Any]) -> None:
        if len(rows):
            self.send(SomeHomes(group, rows), kind, **fields)

    def on_message(self, message: AgentMessage) -> None:
        expected = self.expected.get(message.route.sender.label)
        if expected is None:
            self._router.warn(f"{message.agent} was sent '{message.kind}', but it listens only to households")
        elif message.kind == EXPECTED_DRAW:
            rows = cast(Ints, message.sender_rows)
            expected.take(rows, np.array(message["edges_s"]), draws_in(message, expected.members.links))

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        self._tell_forecast(seen)
        return super().decide(seen)

    def _tell_forecast(self, seen: Observation) -> None:
        timeline, first = seen.timeline, seen.interval.step
        for expected in self.expected.values():
            last = int(timeline.edges_s.searchsorted(expected.edges_s[-1], side="right"))
            if len(steps_s := timeline.edges_s[first:last]) > 1:
                for feeder, draw_kw in expected.by_feeder_kw().items():
                    seen._forecast.tell(feeder, first, mean_between(expected.edges_s, draw_kw, steps_s))
