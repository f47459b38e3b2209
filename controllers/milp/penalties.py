"""What a plan pays for what is not money: unmet demand, spills, missed targets, and charging that it puts off."""

from functools import lru_cache
from typing import cast

import numpy as np

from ...agents.devices.linear import Number, Program, highest
from ...environment.arrays import Floats

# Each of these is a multiple of the cost of unmet demand.
LAST_RESORT = 10.0
GUESSED_SHEDDING = 2 / 3  # load is not shed now for one of its own rank that is only a guess
FORECAST_SHEDDING = 0.999
TAIL_TARGET = 0.25  # under any load, as the tail is too rough to be worth shedding for
LEAN_SHEDDING = 1 / 15  # what stored energy is worth where nothing makes it at a price
SAFE_PRICE_SHARE = 0.2  # a price up to this is under every penalty that should outweigh it, even after losses

# Costs in the tail count for a little less, so that on a tie energy is bought late and used early.
TAIL_DISCOUNT = 2e-3


def typical_price(program: Program) -> float:
    """The highest price of bought energy."""
    if program.typical_price is None:
        prices = [highest(np.abs(price)) if isinstance(price, np.ndarray) else abs(price) for price in program.prices]
        program.typical_price = max(prices, default=0.0) or LEAN_SHEDDING * program.unserved_cost
    return program.typical_price


def price_misses(program: Program, peak_charge: float = 0.0) -> None:
    """Each rank of load costs more to shed than the one below: up to 100 times the cost of unmet demand.

    Ranks below 0, such as a car's, cost between a half and the whole of it. `peak_charge` is outweighed too, even where
    one short interval would set the peak.
    """
    window, cost = program.window, program.unserved_cost
    if peak_charge:
        cost += 4 * peak_charge / window.hours[: window.fine].min()
    ranks = sorted({rank for _, rank in program.sheds})
    below = sum(rank < 0 for rank in ranks)
    factor = min(10.0, 100 ** (1 / max(len(ranks) - below - 1, 1)))
    for variable, rank in program.sheds:
        place = ranks.index(rank) - below
        multiple = factor**place if place >= 0 else 1 + place / below / 2
        rates = _shedding_rates(len(window.hours), window.fine, window.guessed) * (cost * multiple)
        program.variables[variable].rate = rates
    price_prudence(program)


def price_prudence(program: Program, weight: float = 1.0) -> None:
    """Spills, missed targets, and shortage in the lean step. None of these is worth shedding real load for."""
    _price_last_resorts(program, weight * LAST_RESORT)
    if program.window.lean:  # in it, load goes short only where it cannot be bought
        rate = max(LEAN_SHEDDING * program.unserved_cost, 1.01 * typical_price(program))
        for variable, _ in program.sheds:
            cast(Floats, program.variables[variable].rate)[-1] = weight * rate


@lru_cache(maxsize=64)
def _shedding_rates(length: int, fine: int, guessed: bool) -> Floats:
    """Where it makes no other difference, shed later: the future may turn out better than expected."""
    rates = 1 + 1e-4 * np.arange(length, 0, -1) / length
    rates[fine:] *= GUESSED_SHEDDING if guessed else FORECAST_SHEDDING
    return rates


def _price_last_resorts(program: Program, multiple: float) -> None:
    window, unserved_cost = program.window, program.unserved_cost
    cost: Number = multiple * (unserved_cost * window.step_hours + program.peak_charge)
    spill_cost = cost
    if window.fine < len(window.hours):
        in_tail = TAIL_TARGET * unserved_cost + program.peak_charge / window.step_hours
        cost = np.full(len(window.hours), cost)
        spill_cost = in_tail * window.hours
        spill_cost[: window.fine], cost[window.fine :] = cost[0], in_tail
    for variable in program.last_resorts:
        program.variables[variable].cost = cost
    for spill, _ in program.nodes.values():
        program.variables[spill].cost = spill_cost


def price_debts(program: Program) -> None:
    """On a tie, a car is charged in good time. One that stays beyond the run buys the rest at the mean price."""
    window = program.window
    for need in program.charging_needs:
        cost = np.zeros(len(window.hours))
        if window.fine < len(cost):
            cost[window.fine - 1] = 2 * TAIL_DISCOUNT * typical_price(program) / need.efficiency
        if need.outlasts:
            cost[-1] = 0.999 * _mean_price(program, need.carrier) / need.efficiency
        program.variables[need.variable].cost = cost


def _mean_price(program: Program, carrier: str) -> float:
    hours = program.window.hours
    rates = [program.variables[bought].rate for _, traded, bought, _ in program.trades if traded == carrier]
    means = [float(np.sum(rate * hours) / hours.sum()) for rate in rates]
    return max(min(means), 0.0) if means else typical_price(program)
