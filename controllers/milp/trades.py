"""Limits on a connection that follow from what else is on its node."""

from functools import partial

import numpy as np

from ...agents.devices.linear import Number, Program, Term, either, highest, in_any_row
from .penalties import TAIL_DISCOUNT

# A limit that only follows from others is loosened by this many kW. If it bound, it would take a part
# of the node's marginal price for itself.
MARGIN_KW = 1e-3


def bound_trades(program: Program, margin_kw: float = MARGIN_KW) -> None:
    """A connection imports no more than the site can use, and exports no more than it has without shedding load.

    This also gives a connection with no limits of its own the finite ones that a one-way switch needs.
    """
    sheds, links = {variable for variable, _ in program.sheds}, {name for name, *_ in program.trades}
    for name, carrier, bought, sold in program.trades:
        fixed_kw = program.net_fixed_kw(carrier)
        use_kw, spare_kw = -fixed_kw, fixed_kw
        draws, supplies = [], []
        for device, terms in program.flows[carrier].items():
            for term in terms if device != name else ():
                variable, coefficient, _ = term
                if variable not in sheds:
                    most_kw = program.variables[variable].upper * coefficient
                    if device in links:
                        most_kw = np.nan_to_num(most_kw, posinf=0.0, neginf=0.0)
                    if _first(coefficient) > 0:
                        spare_kw = spare_kw + most_kw
                        supplies.append(term)
                    else:
                        use_kw = use_kw - most_kw
                        draws.append((device, term))
        for index, most_kw in ((bought, use_kw), (sold, spare_kw)):
            if index is not None:
                implied_kw = np.maximum(most_kw, 0.0) + margin_kw
                program.variables[index].upper = np.minimum(program.variables[index].upper, implied_kw)
        if sold is not None:
            if program.window.fine < len(program.window.hours):
                _bar_trade_in_tail(program, bought, sold)
            program.one_way += [(supply, sold) for supply, kept in program.kept_on_site if kept == carrier]
            program.cuts.append(partial(_cut, program, name, carrier, (bought, sold), draws, supplies))


def _bar_trade_in_tail(program: Program, bought: int, sold: int) -> None:
    """The tail has no one-way rule, so there a connection must not earn by selling what it buys."""
    window, cost, earning = program.window, program.variables[bought].rate, -program.variables[sold].rate
    if in_any_row(pays := highest(earning * (1 + 2 * TAIL_DISCOUNT) - cost) >= 0):
        most = cost - 2 * TAIL_DISCOUNT * np.abs(cost) + np.zeros(len(window.hours))
        most[..., : window.fine] = np.inf
        program.variables[sold].rate = -either(pays, np.minimum(earning, most), earning)


def _first(coefficient: Number) -> float:
    return float(coefficient.flat[0]) if isinstance(coefficient, np.ndarray) else coefficient


def _cut(
    program: Program,
    name: str,
    carrier: str,
    pair: tuple[int, int],
    draws: list[tuple[str, Term]],
    supplies: list[Term],
) -> None:
    """The same two limits on the flows that are really planned, so that an idle site cannot trade with itself."""
    way, fixed = program.ways[program.one_way.index(pair)], program.fixed_kw[carrier]
    net_kw = program.net_fixed_kw(carrier)
    load_kw = sum(np.maximum(-each_kw, 0) for each_kw in fixed.values())
    used = [term for device, term in draws if device not in fixed]
    first = len(program.constraints)
    program.load_cuts += [(carrier, first, way, 0.0), (carrier, first + 1, way, -1.0)]
    program.constrain(f"{name}.one_way", [(pair[0], 1.0, 0), (way, -load_kw, 0), *used], upper=0.0)
    given = [(variable, -coefficient, 0) for variable, coefficient, _ in supplies]
    program.constrain(f"{name}.one_way", [(pair[1], 1.0, 0), (way, net_kw, 0), *given], upper=net_kw)
