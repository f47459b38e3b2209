"""Solving one window.

The relaxation is solved first. Most often it is whole and flows one way, and is the answer. Otherwise a search from its
basis settles what is open. Only a large or stubborn window goes to HiGHS's MIP solver.
"""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from ...agents.devices.linear import Program, highest
from ...environment.arrays import Flags, Floats, some
from .highs import NoSolution, as_array, configure, load, release_threads, run_mip, scaling
from .relaxation import Bases, Relaxation
from .search import Search

# Beyond so many open entries or nodes, the MIP solver's own cuts pay. A window with more columns gets fewer nodes.
MOST_ENTRIES, MOST_NODES, USUAL_COLUMNS = 100, 1000, 1000


@dataclass
class Solution:
    """`values` and `duals` have a line for each variable or constraint. `proven` is false if a node limit was hit."""

    values: Floats
    duals: Floats
    objective: float
    bases: Bases
    method: str
    proven: bool = True


def solve(program: Program, bases: Bases, typical_price: float, gap: float, max_nodes: int) -> Solution:
    """One-way pairs get their switches only once a plan without them has flowed both ways."""
    if not program.ways and pays_both_ways(program):
        program.tighten()
    try:
        while True:
            relaxation = Relaxation(program, typical_price, bases)
            if solution := _finish(relaxation, gap, max_nodes):
                return solution
            program.tighten()
            bases = relaxation.bases
    finally:
        release_threads()


def pays_both_ways(program: Program) -> Any:
    """Whether a connection ever buys for less than it sells, so that the plain relaxation is not worth trying."""
    variables = program.variables
    trades = [(variables[bought], variables[sold]) for _, _, bought, sold in program.trades if sold is not None]
    return reduce(or_, [highest(-sold.rate - bought.rate) > 0 for bought, sold in trades], False)


def _finish(relaxation: Relaxation, gap: float, max_nodes: int) -> Solution | None:
    """Make the relaxation's answer whole and one-way. Return None if that needs switches which it does not have."""
    values, method, proven = relaxation.values, "relaxation", True
    switched = len(relaxation.ways) > 0
    entries = np.count_nonzero(relaxation.both_ways(values))
    if entries and not switched:
        return None
    if len(relaxation.integers):
        entries += np.count_nonzero(relaxation.fractional(values))
    if entries:
        search = Search(relaxation, gap)
        columns = len(relaxation.problem.cost) * relaxation.ring.fine
        nodes = min(MOST_NODES * USUAL_COLUMNS // max(columns, USUAL_COLUMNS), max_nodes)
        complete = entries <= MOST_ENTRIES and search.run(nodes)
        if search.needs_switches:
            return None
        if complete and (polished := _polish(search)) is not None:
            method, values = "search", polished
        else:
            method = "mip"
            values, proven = _solve_as_mip(relaxation, search.suspects, gap, max_nodes)
        if not switched and some(relaxation.both_ways(values)):
            return None
    problem, duals = relaxation.problem, relaxation.by_time(as_array(relaxation.solution.row_dual))
    objective = (float(problem.cost.ravel().dot(values)) + problem.offset) * problem.scale
    return Solution(relaxation.by_time(values), duals * problem.scale, objective, relaxation.bases, method, proven)


def _polish(search: Search) -> Floats | None:
    """Solve again with every choice fixed and no cuts, which gives exact flows and the marginal prices."""
    relaxation, best = search.relaxation, search.best
    if best is None or not len(relaxation.integers):
        relaxation.solution = search.solution
        return best
    whole, directions = best[relaxation.integers].round(), relaxation.directions(best)
    # A switch that is fixed without need would distort the prices.
    for fixed in (search.suspects[: len(directions)], slice(None)):
        columns = np.append(relaxation.integers, relaxation.ways[fixed])
        values = relaxation.solve_with(columns, np.append(whole, directions[fixed]))
        if values is not None and not some(relaxation.both_ways(values)):
            break
    return values


def _solve_as_mip(relaxation: Relaxation, suspects: Flags, gap: float, max_nodes: int) -> tuple[Floats, bool]:
    """Return the MIP solver's plan, and whether it is proven.

    Only the pairs seen to flow both ways get whole switches, until the third attempt gives them to all.
    The solver is not given the search's best plan: from a poor start it can take hundreds of times as long.
    """
    problem, highs, ways = relaxation.problem, relaxation.highs, relaxation.ways
    allowed = max(gap * relaxation.money(relaxation.values), 1e-6)
    configure(highs, {"mip_rel_gap": 0.0, "mip_abs_gap": allowed, "mip_max_nodes": max_nodes})
    cost = problem.cost.copy()
    cost[list(problem.integers)] += problem.tie_break[list(problem.integers)]
    attempt = 0
    while True:
        integers = np.append(relaxation.integers, ways[suspects[: len(ways)]])
        load(highs, problem, cost, integers)
        with scaling(highs):
            found, proven = run_mip(highs)
        # Without its tie-breaks a pair may flow both ways for nothing, so look again with them.
        values = relaxation.solve_with(integers, found[integers].round())
        if values is None:
            raise NoSolution("its plan holds only within the solver's tolerance")
        if attempt == 2 or not len(ways) or not some(both := relaxation.both_ways(values)):
            return values, proven
        suspects = suspects | both if attempt == 0 else np.ones_like(both)
        attempt += 1
