"""What a plan pays for what is not money: unmet demand, spills, missed targets, and charging that it puts off."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ...agents.devices.connection import OVERLOAD_SHARE
from ...agents.devices.linear import Number, Program, either, highest, in_any_row, larger, smaller, summed
from ...environment.arrays import Flags, Floats

# Each of these is a multiple of the cost of unmet demand.
LAST_RESORT = 10.0
GUESSED_SHEDDING = 2 / 3  # load is not shed now for one of its own rank that is only a guess
FORECAST_SHEDDING = 0.999
TAIL_TARGET = 0.25  # under any load, as the tail is too rough to be worth shedding for
LEAN_SHEDDING = 1 / 15  # what stored energy is worth where nothing makes it at a price
SAFE_PRICE_SHARE = 0.2  # a price up to this is under every penalty that should outweigh it, even after losses

# Costs in the tail count for a little less, so that on a tie energy is bought late and used early.
TAIL_DISCOUNT = 2e-3


def typical_price(program: Program) -> Any:
    """The highest price of bought energy."""
    if program.typical_price is None:
        dearest = reduce(larger, [larger(highest(price), highest(-price)) for price in program.prices], 0.0)
        program.typical_price = either(dearest > 0, dearest, LEAN_SHEDDING * program.unserved_cost)
    return program.typical_price


def price_misses(program: Program, peak_charge: Any = 0.0) -> None:
    """Each rank of load costs more to shed than the one below: up to 100 times the cost of unmet demand.

    Ranks below 0, such as a car's, cost between a half and the whole of it. `peak_charge` is outweighed too, even where
    one short interval would set the peak.
    """
    window, cost = program.window, program.unserved_cost
    if in_any_row(peak_charge):
        cost += 4 * peak_charge / window.hours[: window.fine].min()
    ranks = sorted({rank for _, rank in program.sheds})
    below = sum(rank < 0 for rank in ranks)
    factor = min(10.0, 100 ** (1 / max(len(ranks) - below - 1, 1)))
    for variable, rank in program.sheds:
        place = ranks.index(rank) - below
        multiple = factor**place if place >= 0 else 1 + place / below / 2
        rates = _shedding_rates(len(window.hours), window.fine, window.guessed) * (cost * multiple)
        program.variables[variable].rate = rates
    for variable in program.cutbacks if program.overloads else ():  # no home is curtailed to keep to a rating
        program.variables[variable].rate = program.export_overloads * (1.01 * OVERLOAD_SHARE * program.unserved_cost)
    price_prudence(program)


def price_prudence(program: Program, weight: float = 1.0) -> None:
    """Spills, missed targets, and shortage in the lean step. None of these is worth shedding real load for."""
    _price_last_resorts(program, weight * LAST_RESORT)
    if program.window.lean:  # in it, load goes short only where it cannot be bought
        rate = larger(LEAN_SHEDDING * program.unserved_cost, 1.01 * typical_price(program))
        lean = _from_interval(len(program.window.hours), -1)
        for variable, _ in program.sheds:
            program.variables[variable].rate = np.where(lean, weight * rate, program.variables[variable].rate)


@lru_cache(maxsize=64)
def _shedding_rates(length: int, fine: int, guessed: bool) -> Floats:
    """Where it makes no other difference, shed later: the future may turn out better than expected."""
    rates = 1 + 1e-4 * np.arange(length, 0, -1) / length
    rates[fine:] *= GUESSED_SHEDDING if guessed else FORECAST_SHEDDING
    return rates


@lru_cache(maxsize=256)
def _from_interval(length: int, first: int) -> Flags:
    return np.arange(length) >= first % length


def _price_last_resorts(program: Program, multiple: float) -> None:
    window, unserved_cost = program.window, program.unserved_cost
    cost: Number = multiple * (unserved_cost * window.step_hours + program.peak_charge)
    spill_cost = cost
    if window.fine < len(window.hours):
        in_tail = TAIL_TARGET * unserved_cost + program.peak_charge / window.step_hours
        tail = _from_interval(len(window.hours), window.fine)
        cost, spill_cost = np.where(tail, in_tail, cost), np.where(tail, in_tail * window.hours, cost)
    for variable in program.last_resorts:
        program.variables[variable].cost = cost
    for spill, _ in program.nodes.values():
        program.variables[spill].cost = spill_cost


def price_debts(program: Program) -> None:
    """On a tie, a car is charged in good time. One that stays beyond the run buys the rest at the mean price."""
    window = program.window
    for need in program.charging_needs:
        length = len(window.hours)
        cost: Number = 0.0
        if window.fine < length:
            cost = (np.arange(length) == window.fine - 1) * (
                2 * TAIL_DISCOUNT * typical_price(program) / need.efficiency
            )
        if in_any_row(need.outlasts):
            rest_price = 0.999 * _mean_price(program, need.carrier) / need.efficiency
            cost = np.where(_from_interval(length, -1) & need.outlasts, rest_price, cost)
        program.variables[need.variable].cost = cost


def _mean_price(program: Program, carrier: str) -> Any:
    hours = program.window.hours
    rates = [program.variables[bought].rate for _, traded, bought, _ in program.trades if traded == carrier]
    means = [summed(rate * hours) / float(hours.sum()) for rate in rates]
    return larger(reduce(smaller, means), 0.0) if means else typical_price(program)
