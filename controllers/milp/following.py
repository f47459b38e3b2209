"""Carrying out plans: the set-points that they give now, and whether the plant has left them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...agents.devices.linear import either, in_any_row, smaller
from ...agents.devices.stays import as_table
from ...environment.arrays import NOTICEABLE_KW, Floats
from ...environment.messages import Reason, SetPoint, tidy
from ...environment.timeline import Timeline
from ..observation import Observation
from .planner import Plan

INPUT_SHARE = 1e-3  # of its value: how far an input may be from its forecast
FLOW_SHARE = 0.01  # of a planned flow: how far it may lie beyond what the device now offers


class Following(NamedTuple):
    """A plan, its present interval, and the `rows` that follow it.

    That is one row's number, and all values here are then floats. Or it is an array, with their `places` in the plan.
    """

    plan: Plan
    interval: int
    rows: Any
    places: Any = None

    @classmethod
    def at(cls, plan: Plan, now_s: int, rows: Any, places: Any = None) -> "Following":
        return cls(plan, int(plan.edges_s.searchsorted(now_s, side="right")) - 1, rows, places)

    def planned(self, values: Any, earlier: int = 0) -> Any:
        """The entries of one of the plan's numbers for the present interval, or for one before it."""
        if not isinstance(values, np.ndarray):
            return values
        if values.ndim == 1:
            return values.item(self.interval - earlier)
        return values[self.places, min(self.interval - earlier, values.shape[1] - 1)]

    def own(self, by_row: Floats) -> Any:
        return by_row.item(self.rows) if self.places is None else by_row[self.rows]


# Whether each row has left its plan in some way, and for a single row the words that say how.
Deviation = tuple[Any, Callable[[], str]]


def deviations(following: Following, seen: Observation) -> Iterator[Deviation]:
    """Each way in which the plant or an earlier controller may have left the plan. Ask for words before the next."""
    plan = following.plan
    for name, point in seen.given.items():
        spoken = ~np.isnan(following.own(np.ravel(point.power_kw)))
        gap_kw = following.own(seen.expected_kw(name)) - following.planned(plan.flows_kw[name])
        yield spoken & (abs(gap_kw) > NOTICEABLE_KW), f"{name} had been given another set-point".__str__
    if plan.expectations is None:
        return
    if plan.expectations.inputs or plan.expectations.stays:
        yield from _wrong_forecasts(following, seen)
    for device, key, values, tolerance in plan.expectations.states if following.interval else ():
        measured = following.own(seen.offers[device].state[key])
        yield _differs(f"{device}.{key}", measured, following.planned(values, 1), following.planned(tolerance, 1))
    for node in seen.network.nodes.values():
        for each in (*node.stores, *node.makers):
            yield _out_of_reach(following, seen, each.name)


def _differs(name: str, measured: Any, expected: Any, tolerance: Any) -> Deviation:
    return abs(measured - expected) > tolerance, lambda: f"{name} was {tidy(measured)} and not {tidy(expected)}"


def _out_of_reach(following: Following, seen: Observation, name: str) -> Deviation:
    offer, flow_kw = seen.offers[name], following.planned(following.plan.flows_kw[name])
    slack_kw = FLOW_SHARE * abs(flow_kw) + 1e-4
    beyond = (flow_kw - following.own(offer.max_kw) > slack_kw) | (following.own(offer.min_kw) - flow_kw > slack_kw)
    return beyond, lambda: f"{name} could not keep to {tidy(flow_kw)} kW"


def _wrong_forecasts(following: Following, seen: Observation) -> Iterator[Deviation]:
    expectations, now, interval = following.plan.expectations, seen.horizon(0, following.rows), seen.interval
    assert expectations is not None
    for (device, key), values in expectations.inputs.items():
        measured: Any = now.expect(device, key)
        if isinstance(measured, np.ndarray):
            measured = measured.item(0) if measured.ndim == 1 else measured[:, 0]
        tolerance = INPUT_SHARE * abs(measured) + NOTICEABLE_KW
        yield _differs(f"{device}.{key}", measured, following.planned(values), tolerance)

    def under_way(stays: Floats) -> Floats:
        """By car, the sums of the arrivals, departures and energies of the stays that touch this interval."""
        touches = (stays[:, :, 0] < interval.end_s) & (stays[:, :, 1] > interval.start_s)
        return np.asarray(np.where(touches[:, :, None], stays, 0.0).sum(axis=1))

    for car, stays in expectations.stays.items():
        expected = as_table(stays)[slice(None) if following.places is None else following.places]
        differs = (np.abs(under_way(as_table(now.expect_stays(car))) - under_way(expected)) > 1e-9).any(axis=1)
        yield differs, f"{car} did not come and go as expected".__str__


def first_deviation(following: Following, seen: Observation) -> str | None:
    """In words, how a single row has left its plan."""
    return next((words() for differs, words in deviations(following, seen) if in_any_row(differs)), None)


class PlanReasons(Sequence[str]):
    """Each row's reason, put into words only when it is read."""

    def __init__(self, followings: Sequence[Following], rows: int, carrier: str, timeline: Timeline) -> None:
        self.followings, self.rows, self.carrier, self.timeline = followings, rows, carrier, timeline
        self._worded: dict[int, str] = {}
        self._alone: dict[int, Following] | None = None

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, row: int) -> str:  # type: ignore[override]
        if row not in self._worded:  # every device on the carrier gives the same reason
            self._worded[row] = self._words(row)
        return self._worded[row]

    def _words(self, row: int) -> str:
        if self._alone is None:
            self._alone = {each.rows: each for each in self.followings if each.places is None}
        found, at = self._alone.get(row), tuple[int, ...]()
        for each in self.followings if found is None else ():
            if each.places is not None and len(places := each.places[each.rows == row]):
                found, at = each, (places.item(),)
        if found is None:
            return "no plan was found, so the fel rule stands in"
        time, price = (
            self.timeline.label(found.plan.edges_s.item(0)),
            found.plan.price_words(self.carrier, *at, found.interval),
        )
        return f"plan of {time}, in which {self.carrier} is worth {price}"


def set_point(
    name: str, followings: Sequence[Following], seen: Observation, fallback: SetPoint | None, reason: Reason
) -> SetPoint | None:
    """A demand or source gets a set-point only to be shed or curtailed: otherwise it follows what really happens."""
    carrier, default_kw = seen.devices[name].carrier, seen.offers[name].default_kw
    power_kw = np.array(default_kw if fallback is None else fallback.power_kw)
    on, hold, spoken = None, None, fallback is not None
    for each in followings:
        plan = each.plan
        speaks = name not in plan.moved or abs(each.planned(plan.moved[name])) > 1e-9
        if not in_any_row(speaks):
            continue
        flow_kw, spoken = each.planned(plan.flows_kw[name]), True
        if name in plan.unserved_kw:  # it may be colder than was forecast
            served = each.planned(plan.unserved_kw[name]) <= NOTICEABLE_KW
            flow_kw = either(served, smaller(flow_kw, each.own(default_kw)), flow_kw)
        flow_kw = either(abs(flow_kw) > 1e-9, flow_kw, 0.0)
        if name in plan.on:
            on = np.zeros(seen.rows, bool) if on is None else on
            on[each.rows] = running = each.planned(plan.on[name]) > 0.5
            flow_kw = flow_kw * running
        power_kw[each.rows] = either(speaks, flow_kw, each.own(power_kw))
        if in_any_row(spills := speaks & (each.planned(plan.spilled_kw[carrier]) > NOTICEABLE_KW)):
            hold = np.zeros(seen.rows, bool) if hold is None else hold
            hold[each.rows] = spills
    return SetPoint(power_kw, reason, on, False if hold is None else hold) if spoken else None
