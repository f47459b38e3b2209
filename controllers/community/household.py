"""The homes' side: they say what they expect to draw, answer prices, and take allocations."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...environment.agent_messages import AgentMessage
from ...environment.arrays import Floats, Ints, some
from ...environment.errors import refuse
from ...environment.messages import tidy
from ...environment.timeline import DAY_S, mean_between
from ..base import Controller
from ..milp.controller import Milp
from ..observation import Observation
from ..stack import ControllerStack
from .protocol import ALLOCATION, DRAW_REQUEST, ELECTRICITY, PRICE, draw_field, price_field, with_lines
from .run_ahead import RunAhead
from .terms import AggregatorTerms, Allocation, Outlook

SAME_KW = 1e-4  # a plan this near to a new allocation is not made again
ECHOED = ("round", "asked_s")


class Answered(NamedTuple):
    """For an explanation: the prices that the watched home was asked in one round, and the draws that it answered."""

    edges_s: Ints
    prices: Floats
    draws_kw: Floats


class Households:
    """One group's. A reply has a line for each home of the group, and NaN for a home that has no answer."""

    def __init__(self, homes: int) -> None:
        self._ahead = RunAhead()
        self._answerer: Milp | None = None  # it plans at asked prices, apart from the plan that the homes follow
        self._older_outlook = np.zeros(homes, bool)  # whose plan was made before the last outlook came
        self._sent_s, self._round = np.full(homes, -np.inf), np.zeros(homes)  # of each home's allocation
        self._answered: dict[int, Answered] = {}  # by round

    def answer(self, stack: ControllerStack, seen: Observation, message: AgentMessage, rows: Ints) -> dict[str, Any]:
        milp, edges_s = sole_milp([entry.controller for entry in stack.entries]), _edges_s(message, seen)
        echo = {key: message[key] for key in ECHOED if key in message} | {"edges_s": edges_s.tolist()}
        if message.kind == DRAW_REQUEST and (milp is None or "grid_price" not in message):
            return self._expected(stack, seen, edges_s, milp) | echo
        if milp is None:
            raise refuse("", "these homes do not plan", "Give the group one controller, of the kind milp")
        if milp.settings.terms is None:
            terms = AggregatorTerms(Allocation.of_shares(seen.rows))
            milp.settings = replace(milp.settings, terms=terms, together=True)
        if message.kind == ALLOCATION:
            self._take_allocation(milp, seen, message, rows, edges_s)
            return echo
        prices = _line(message, "grid_price", edges_s), _line(message, "grid_export_price", edges_s, 0.0)
        self._take_outlook(milp, Outlook(edges_s, np.array([np.atleast_2d(each)[0] for each in prices])))
        if message.kind == PRICE:
            return self._planned_at_price(milp, seen, message, rows, edges_s) | echo
        outdated = rows[self._older_outlook[rows]]
        self._older_outlook[rows] = False
        milp.mark_outdated(seen.rows, outdated, True)
        return self._expected(stack, seen, edges_s, milp) | echo

    def _take_outlook(self, milp: Milp, outlook: Outlook) -> None:
        """Plans' costs can be compared only under one outlook."""
        terms = cast(AggregatorTerms, milp.settings.terms)
        if terms.outlook is None or not terms.outlook.same_as(outlook):
            milp.settings = replace(milp.settings, terms=replace(terms, outlook=outlook))
            self._older_outlook[:], self._answered = True, {}

    def _expected(self, stack: ControllerStack, seen: Observation, edges_s: Ints, milp: Milp | None) -> dict[str, Any]:
        if milp is not None:
            milp.plan_ahead(seen)
            return _planned_draws(milp, seen, edges_s)
        own_edges_s, draws_kw = self._ahead.expect(stack, seen, edges_s.item(-1))
        draws_kw = mean_between(own_edges_s, draws_kw, edges_s)
        return {draw_field(link.carrier): draws_kw[number] for number, link in enumerate(stack.site.links)}

    def _planned_at_price(
        self, milp: Milp, seen: Observation, message: AgentMessage, rows: Ints, edges_s: Ints
    ) -> dict[str, Any]:
        terms, carriers = cast(AggregatorTerms, milp.settings.terms), [link.carrier for link in seen._site.links]
        asked = [each for each in carriers if each == ELECTRICITY or price_field(each) in message]
        unasked = np.zeros((seen.rows, len(edges_s) - 1))
        prices = {each: with_lines(unasked, rows, _line(message, price_field(each), edges_s)) for each in asked}
        self._answerer = answerer = self._answerer or type(milp)(milp.settings)
        answerer.settings = replace(milp.settings, terms=replace(terms, asked_prices=prices), replan_on_deviation=False)
        answerer.plan_rows(replace(seen, watched_row=None), np.isin(np.arange(seen.rows), rows))
        fields = _planned_draws(answerer, seen, edges_s)
        if (row := seen.watched_row) is not None and row in rows:
            lines = prices[ELECTRICITY][row], fields[draw_field(ELECTRICITY)][row]
            self._answered[message.get("round", 1)] = Answered(edges_s, *lines)
        return fields

    def _take_allocation(self, milp: Milp, seen: Observation, message: AgentMessage, rows: Ints, edges_s: Ints) -> None:
        """One that was overtaken on its way by a later one is dropped."""
        terms, number = cast(AggregatorTerms, milp.settings.terms), message.get("round", 0)
        sent_s = self._sent_s[rows]
        newer = (sent_s < message.sent_s) | ((sent_s == message.sent_s) & (self._round[rows] <= number))

        def lines(key: str, default: float = np.nan) -> Floats:
            table: Floats = np.broadcast_to(_line(message, key, edges_s, default), (len(newer), len(edges_s) - 1))
            return table.compress(newer, axis=0)

        carriers = [link.carrier for link in seen._site.links]
        draws_kw, prices = ({each: lines(name(each)) for each in carriers} for name in (draw_field, price_field))
        most_kw = lines("most_kw", np.inf)
        least_kw = np.minimum(lines("least_kw", -np.inf), most_kw)  # a new floor may come before the room above it
        told = Allocation(terms.allocation.share_kw, edges_s, most_kw, least_kw, draws_kw, prices)
        rows = rows[newer]
        self._sent_s[rows], self._round[rows] = message.sent_s, number
        milp.settings = replace(milp.settings, terms=replace(terms, allocation=terms.allocation.updated(rows, told)))
        planned = _planned_draws(milp, seen, edges_s)
        fits = np.ones(len(rows), bool)
        for carrier, draw_kw in draws_kw.items():
            allowed_kw = np.clip(draw_kw, told.least_kw, told.most_kw) if carrier == ELECTRICITY else draw_kw
            fits &= (np.abs(planned[draw_field(carrier)][rows] - allowed_kw) <= SAME_KW).all(axis=1)
        milp.mark_outdated(seen.rows, rows, ~fits)

    def explain(self, stack: ControllerStack, now_s: int, row: int) -> Iterator[str]:
        """What a home was asked and allocated for the present interval."""
        milp, timeline = sole_milp([entry.controller for entry in stack.entries]), stack.timeline
        if milp is None or (terms := cast("AggregatorTerms | None", milp.settings.terms)) is None:
            return
        for place, (number, each) in enumerate(self._answered.items()):
            if not place:
                yield f"At {timeline.label(each.edges_s.item(0))} the home was asked for its draw in this interval:"
            price, draw_kw = mean_between(each.edges_s, np.array(each[1:]), np.array([now_s, now_s + 1]))[:, 0]
            yield f"  round {number}: at {tidy(price)} a kWh it answered {tidy(round(draw_kw, 9))} kW"
        now = terms.allocation.over(np.array([now_s, now_s + 1]), row)
        limit = f", and at most {tidy(now.most_kw.item())} kW" if some(np.isfinite(now.most_kw)) else ""
        if ELECTRICITY not in now.draws_kw or some(np.isnan(now.draws_kw[ELECTRICITY])):
            yield f"No allocation for this time has reached the home, so it draws what suits itself{limit}."
            return
        draw, price = (tidy(each[ELECTRICITY].item()) for each in (now.draws_kw, now.prices))
        sent = timeline.label(self._sent_s.item(row))
        yield f"Its allocation, sent at {sent}, is to draw {draw} kW at a price of {price} a kWh{limit}."


def sole_milp(controllers: Sequence[Controller]) -> Milp | None:
    """Only a home whose one controller is `milp` knows its draw from its plan, and can move it."""
    return controllers[0] if len(controllers) == 1 and isinstance(controllers[0], Milp) else None


def _edges_s(message: AgentMessage, seen: Observation) -> Ints:
    """By default, the steps of the next day."""
    timeline, step = seen.timeline, seen.interval.step
    if "edges_s" not in message:
        return timeline.edges_s[step : step + -(-DAY_S // timeline.step_s) + 1]
    edges_s = np.asarray(message["edges_s"])
    if edges_s.dtype.kind not in "iuf" or edges_s.ndim != 1 or len(edges_s) < 2 or not (np.diff(edges_s) >= 1).all():
        raise refuse("", "its edges_s are not rising times", "Give a list of two or more, in seconds since 1970")
    return edges_s.astype(np.int64)


def _line(message: AgentMessage, key: str, edges_s: Ints, default: float | None = None) -> Floats:
    """A field with a value for each interval, and perhaps a line for each home."""
    if key not in message and default is None:
        raise refuse("", f"it has no {key}", "Add it: one number, or one for each interval")
    try:
        values = np.array(message.get(key, default), np.float64)
        if key in message and np.isnan(values).any():
            raise ValueError
        return values + np.zeros(len(edges_s) - 1)
    except (TypeError, ValueError):
        wanted = f"one number, or one for each of its {len(edges_s) - 1} intervals"
        raise refuse("", f"its {key} is not {wanted}", "For each home's own, use hg.PerHome(table)") from None


def _planned_draws(milp: Milp, seen: Observation, edges_s: Ints) -> dict[str, Floats]:
    """The lean step stands for no real time, so it is left out."""
    links, cost = seen._site.links, np.full(seen.rows, np.nan)
    draws_kw = np.full((len(links), seen.rows, len(edges_s) - 1), np.nan)
    for following in milp.followings(seen):
        plan, places = following.plan, () if following.places is None else following.places
        real = len(plan.edges_s) - 1 - plan.lean
        for table, link in zip(draws_kw, links, strict=True):
            flows_kw = plan.flows_kw[link.meter][places][..., :real]
            table[following.rows] = mean_between(plan.edges_s[: real + 1], flows_kw, edges_s)
        if plan.own_cost is not None:
            cost[following.rows] = plan.own_cost[places]
    fields = {draw_field(link.carrier): table for table, link in zip(draws_kw, links, strict=True)}
    return fields if milp.settings.terms is None else fields | {"cost": cost}
