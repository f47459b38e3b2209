"""Calling a market, which may be a user's, and checking what it returns."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, freeze, some
from ..errors import InputError, faults_in_users_code, refuse
from .market import Market, OrderBook, Trading

Answer = TypeVar("Answer")
ROUNDING = 1e-7  # of the energy or money that changes hands
_DUST = 1e-12
_SIGNATURES = "Define the methods as settle(self, trading) and clear(self, book)"


def payments_of(market: Market, trading: Trading) -> Floats:
    members = len(trading.net_kwh)
    remedy = f"Return one for each entry of trading.net_kwh: the {members - 1:,} homes, and last the community's plant"
    return _called(market, trading, lambda: _numbers(market.settle(trading), members, "payments from settle", remedy))


def clearing_of(market: Market, book: OrderBook) -> tuple[Floats, Floats]:
    """The energy that is accepted of each bid, and what that costs."""
    return _called(market, book, lambda: _clearing(market.clear(book), book))


def _called(market: Market, period: Trading | OrderBook, call: Callable[[], Answer]) -> Answer:
    freeze(period)
    try:
        return call()
    except Exception as error:
        place = f"market {type(market).__name__} at {period.time:%Y-%m-%d %H:%M}"
        raise InputError(*faults_in_users_code(error, place, _SIGNATURES)) from error


def _clearing(answer: Any, book: OrderBook) -> tuple[Floats, Floats]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise refuse("", "clear did not return a pair", "End it with `return accepted_kwh, prices`")
    bids, remedy = len(book.prices), "Return one for each entry of book.energy_kwh"
    accepted_kwh = _numbers(answer[0], bids, "energies from clear", remedy)
    prices = _numbers([answer[1]] * bids if np.isscalar(answer[1]) else answer[1], bids, "prices from clear", remedy)
    filled = accepted_kwh / book.energy_kwh
    if some(wrong := (filled < -ROUNDING) | (filled > 1 + ROUNDING)):
        cause = f"clear accepted {accepted_kwh[wrong][0]:g} kWh of a bid for {book.energy_kwh[wrong][0]:g} kWh"
        raise refuse("", cause, "Accept between none and all of each bid. A sale is negative")
    if not adds_up(accepted_kwh, 0.0):
        bought_kwh, sold_kwh = accepted_kwh[accepted_kwh > 0].sum(), abs(accepted_kwh[accepted_kwh < 0].sum())
        cause = f"clear accepted purchases of {bought_kwh:g} kWh, but sales of {sold_kwh:g} kWh"
        raise refuse("", cause, "Accept as much of one as of the other")
    return accepted_kwh, accepted_kwh * prices


def _numbers(values: Any, count: int, what: str, remedy: str) -> Floats:
    try:
        numbers = np.asarray(values)
    except ValueError:
        raise refuse("", f"the {what} are not one list of numbers", remedy) from None
    if numbers.dtype.kind not in "fiu":
        raise refuse("", f"the {what} are {'missing' if values is None else 'not numbers'}", remedy)
    if numbers.shape != (count,):
        raise refuse("", f"the {what} have the shape {numbers.shape}, and not ({count},)", remedy)
    if not np.isfinite(numbers).all():
        cause = f"one of the {what} is {'NaN' if np.isnan(numbers).any() else 'infinite'}"
        raise refuse("", cause, "Look for a division by zero, as when no one buys or no one sells")
    return numbers.astype(np.float64)


def adds_up(parts: Floats, whole: float) -> bool:
    return bool(abs(parts.sum() - whole) <= ROUNDING * np.abs(parts).sum() + _DUST)
