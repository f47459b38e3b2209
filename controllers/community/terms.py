"""How a home's program takes an aggregator's prices and allocation in the place of its own tariff."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ...agents.devices.linear import Number, Program, Term, Variable, Window, highest, in_any_row
from ...environment.arrays import Flags, Floats, Ints, Shared
from ...environment.timeline import mean_between
from ..milp.matrix import costs_of
from ..milp.penalties import SAFE_PRICE_SHARE, TAIL_DISCOUNT, price_debts
from ..milp.shared_tail import SharedLookahead
from ..observation import Observation
from .protocol import ELECTRICITY, with_lines

STRAYING = 0.5  # of the dearest price: what a kWh off the allocation costs, within its limits
OVERSTEPPING = 0.1  # of the cost of unmet demand: what a kWh beyond them costs, so a home serves its loads first


@dataclass(frozen=True)
class Allocation(Shared):
    """What each home was last told, by home and interval. A draw or a price is NaN where it was told none.

    `most_kw` and `least_kw` limit its draw of electricity. For a time that it was told nothing of, it keeps within
    `share_kw`: its least and its most of an equal share of the grid's limits.
    """

    share_kw: tuple[float, float]
    edges_s: Ints
    most_kw: Floats
    least_kw: Floats
    draws_kw: Mapping[str, Floats] = field(default_factory=dict)
    prices: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of_shares(cls, homes: int, share_kw: tuple[float, float] = (-inf, inf)) -> "Allocation":
        return cls(share_kw, np.arange(2), np.full((homes, 1), share_kw[1]), np.full((homes, 1), share_kw[0]))

    def over(self, edges_s: Ints, rows: Any = slice(None)) -> "Allocation":
        """The same in other intervals, for some homes."""

        def moved(table: Floats, outside: float = np.nan) -> Floats:
            return mean_between(self.edges_s, table[rows], edges_s, outside)

        limits_kw = moved(self.most_kw, self.share_kw[1]), moved(self.least_kw, self.share_kw[0])
        draws_kw, prices = ({key: moved(table) for key, table in each.items()} for each in (self.draws_kw, self.prices))
        return Allocation(self.share_kw, edges_s, *limits_kw, draws_kw, prices)

    def updated(self, rows: Ints, told: "Allocation") -> "Allocation":
        """After some homes have been told another, which has a line for each of them or one for all."""
        old = self.over(told.edges_s)
        unknown = np.full(old.most_kw.shape, np.nan)

        def merged(own: Mapping[str, Floats], new: Mapping[str, Floats]) -> dict[str, Floats]:
            return {key: with_lines(own.get(key, unknown), rows, new.get(key, np.nan)) for key in {**own, **new}}

        limits_kw = with_lines(old.most_kw, rows, told.most_kw), with_lines(old.least_kw, rows, told.least_kw)
        tables = merged(old.draws_kw, told.draws_kw), merged(old.prices, told.prices)
        return Allocation(self.share_kw, told.edges_s, *limits_kw, *tables)


@dataclass(frozen=True)
class Outlook(Shared):
    """The intervals that the aggregator plans, and in two lines what the grid charges and pays the community."""

    edges_s: Ints
    grid_prices: Floats

    def same_as(self, other: "Outlook") -> bool:
        return np.array_equal(self.edges_s, other.edges_s) and np.array_equal(self.grid_prices, other.grid_prices)

    def prices_in(self, window: Window) -> list[Floats]:
        """As in any lean step, the time beyond has the lowest prices, so that nothing is bought to hoard."""
        return [mean_between(self.edges_s, line, window.edges_s, max(line.min(), 0.0)) for line in self.grid_prices]


class CommunityLookahead(SharedLookahead):
    """A home's tail reaches as far as the aggregator's. While islanded, prices say what the neighbours can spare."""

    def __init__(self, outlook: Outlook, *arguments: Any) -> None:
        self._outlook = outlook
        super().__init__(*arguments)

    def _reach_s(self, due_s: int) -> int:
        return max(super()._reach_s(due_s), self._outlook.edges_s.item(-1))

    @cached_property
    def stranded(self) -> Flags:
        return np.zeros(len(self.hours), bool)


@dataclass(frozen=True)
class AggregatorTerms(Shared):
    """A home plans at any `asked_prices`, which are by home and interval, and otherwise follows its allocation.

    With no `outlook` it has not heard from an aggregator, and plans at its own tariff.
    """

    allocation: Allocation
    outlook: Outlook | None = None
    asked_prices: Mapping[str, Floats] | None = None

    def window(self, seen: Observation, *arguments: Any) -> SharedLookahead:
        if self.outlook is None:
            return SharedLookahead(seen, *arguments)
        return CommunityLookahead(self.outlook, seen, *arguments)

    @property
    def sets_prices(self) -> bool:
        return self.outlook is not None

    def apply(self, program: Program) -> None:
        if self.outlook is not None:
            _take_grid_price(program, self.outlook)
        if self.outlook is not None and self.asked_prices is not None:
            for carrier, price in self.asked_prices.items():
                _set_price(
                    program,
                    carrier,
                    mean_between(self.outlook.edges_s, price[program.window.row], program.window.edges_s),
                )
        else:
            _follow(program, self.allocation.over(program.window.edges_s, program.window.row))

    def own_cost(self, program: Program, values: Floats) -> Any:
        """What a plan costs each home, less all that it pays the community in the outlook's intervals."""
        meters = {variable for _, _, *pair in program.trades for variable in pair}
        later = program.window.edges_s[:-1] >= (self.outlook.edges_s[-1] if self.outlook else 0)
        cost = np.zeros(values.shape[1:-1])
        for number, (variable, costs) in enumerate(zip(program.variables, costs_of(program), strict=True)):
            if number < len(values) and ".allocation" not in variable.name and costs.any():
                cost = cost + (values[number] * (costs * later if number in meters else costs)).sum(axis=-1)
        return cost


def _meter(program: Program, carrier: str) -> tuple[str, int, int | None]:
    return next((name, bought, sold) for name, traded, bought, sold in program.trades if traded == carrier)


def _take_grid_price(program: Program, outlook: Outlook) -> None:
    """A home's own tariff and demand charge stay inside the community, so they have no part in its cost."""
    name, bought, sold = _meter(program, ELECTRICITY)
    window, variables = program.window, program.variables
    price, export_price = outlook.prices_in(window)
    variables[bought].rate = np.where(window.islanded, variables[bought].rate, price)
    if sold is not None:
        variables[sold].rate = -np.minimum(export_price, _less_in_tail(price, window))
    for variable in variables:
        if variable.name == f"{name}.demand_charge_per_kw_month":
            variable.cost = 0.0
    price_debts(program)


def _less_in_tail(price: Floats, window: Window) -> Floats:
    """Costs in the tail are discounted, so there a meter that sold at its buying price would trade with itself."""
    return price - 2 * TAIL_DISCOUNT * np.abs(price) * (np.arange(len(window.hours)) >= window.fine)


def _set_price(program: Program, carrier: str, price: Floats) -> None:
    """The one price at which a home both buys and sells. Where it is NaN, the meter keeps those that it has."""
    _, bought, sold = _meter(program, carrier)
    variables, unknown = program.variables, np.isnan(price)
    variables[bought].rate = np.where(unknown, variables[bought].rate, price)
    if sold is not None:
        variables[sold].rate = np.where(unknown, variables[sold].rate, -_less_in_tail(price, program.window))


def _follow(program: Program, allocation: Allocation) -> None:
    """draw = allocated + above - below + over - under, where the first two stay within the allocation's limits."""
    window = program.window
    real = np.arange(len(window.hours)) < len(window.hours) - window.lean
    straying = STRAYING * highest(np.abs(program.variables[_meter(program, ELECTRICITY)[1]].rate) * ~window.islanded)
    # On a tie it oversteps late, as a wider allocation may yet come.
    overstepping = OVERSTEPPING * program.unserved_cost * np.linspace(1.001, 1, len(window.hours))
    highest_price = SAFE_PRICE_SHARE * program.unserved_cost  # a price that shuts out load is for the rounds alone
    for name, carrier, bought, _ in program.trades:
        if carrier in allocation.prices:
            _set_price(program, carrier, np.clip(allocation.prices[carrier], -highest_price, highest_price))
        least_kw, most_kw = (allocation.least_kw, allocation.most_kw) if carrier == ELECTRICITY else (-inf, inf)
        draw_kw = allocation.draws_kw.get(carrier, np.nan)
        allocated = ~np.isnan(draw_kw)
        if not in_any_row(binds := real & (allocated | np.isfinite(least_kw) | np.isfinite(most_kw))):
            continue
        draw_kw = np.clip(np.nan_to_num(draw_kw), least_kw, most_kw)
        terms: list[Term] = list(program.flows[carrier][name])
        # To draw less must keep part of its worth, or a home would curtail sun that it had not foreseen.
        straying_below = np.clip(STRAYING * program.variables[bought].rate, 0.0, straying)
        for room_kw, sign, rate in ((most_kw - draw_kw, -1.0, straying), (draw_kw - least_kw, 1.0, straying_below)):
            within = Variable(f"{name}.allocation", np.where(binds, room_kw, 0.0), rate=rate * allocated)
            beyond_kw: Number = np.where(binds & np.isfinite(room_kw), inf, 0.0)
            beyond = Variable(f"{name}.allocation_limit", beyond_kw, rate=overstepping)
            terms += [(program.add(within), sign, 0), (program.add(beyond), sign, 0)]
        program.constrain(f"{name}.allocation", terms, np.where(binds, draw_kw, -inf), np.where(binds, draw_kw, inf))
