"""Branch and bound on a window's relaxation.

A node costs a few pivots from its parent's basis. On problems as small as a window that is quicker than HiGHS's own MIP
solver, most of whose time goes on setting up.
"""

from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import highspy
import numpy as np

from ...environment.arrays import Flags, Floats, some
from .cuts import add_cuts
from .highs import OPTIMAL, configure
from .relaxation import Relaxation

FEW_ENTRIES = 16  # so few open integers are settled before cuts would pay
LAST_WEIGHT = 0.05  # early choices narrow the later ones, so the last interval's count for this much of the first's
_SETTLED = (OPTIMAL, highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound)


class _Move(NamedTuple):
    """An integer is sent down (`side` 0) or up (1), by `distance`."""

    side: int
    entry: int
    distance: float


class _Subproblem(NamedTuple):
    """`bound` and `basis` are its parent's. `lower` and `upper` are the limits of the integers and the switches."""

    bound: float
    number: int
    lower: Floats
    upper: Floats
    basis: highspy.HighsBasis
    move: _Move | None


class Search:
    """Looks for the best plan whose integers are whole and whose pairs flow one way.

    `best` is the best that it has found, and `solution` what HiGHS gave with it. `suspects` marks the pairs that have
    flowed both ways. In a relaxation without switches, it gives up at the first of those.
    """

    def __init__(self, relaxation: Relaxation, gap: float) -> None:
        self.relaxation, self.highs, self.gap = relaxation, relaxation.highs, gap
        self.best: Floats | None = None
        self.solution = relaxation.solution
        self.suspects = relaxation.both_ways(relaxation.values)
        self._columns = np.append(relaxation.integers, relaxation.ways)
        self._cutoff = inf
        self._numbers = count()
        # For each side and integer: the rise in cost for a whole move, summed over its tries, and how many those were.
        self._rises, self._tries = np.zeros((2, 2, len(relaxation.integers)))

    @property
    def needs_switches(self) -> bool:
        return not len(self.relaxation.ways) and some(self.suspects)

    def run(self, nodes: int) -> bool:
        """Follow a branch to its end, and go on from the lowest bound. Returns whether the search was complete."""
        relaxation, problem = self.relaxation, self.relaxation.problem
        values: Floats | None = relaxation.values
        if np.count_nonzero(relaxation.fractional(relaxation.values)) > FEW_ENTRIES:
            values = add_cuts(relaxation)
        node = _Subproblem(
            -inf, 0, problem.lower.take(self._columns), problem.upper.take(self._columns), relaxation.basis, None
        )
        waiting: list[_Subproblem] = []
        try:
            for _ in range(nodes):
                children = None if values is None else self._branch(node, values)
                if self.needs_switches or (values is None and self.highs.getModelStatus() not in _SETTLED):
                    break
                if children:
                    node = children[0]
                    heappush(waiting, children[1])
                elif waiting and waiting[0].bound < self._cutoff:
                    node = heappop(waiting)
                    self.highs.setBasis(node.basis)
                else:
                    return True
                values = self._solve(node)
            return False
        finally:
            configure(self.highs, {"objective_bound": inf})

    def _solve(self, node: _Subproblem) -> Floats | None:
        """A node's plan, unless it has none that is better than the best."""
        self.highs.changeColsBounds(len(self._columns), self._columns, node.lower, node.upper)
        values = self.relaxation.solve()
        bound = self._cutoff if values is None else min(self.highs.getObjectiveValue(), self._cutoff)
        if node.move and bound < inf:
            side, entry, distance = node.move
            self._rises[side, entry] += (bound - node.bound) / distance
            self._tries[side, entry] += 1
        return values if bound < self._cutoff else None

    def _branch(self, node: _Subproblem, values: Floats) -> tuple[_Subproblem, _Subproblem] | None:
        """The two ways to settle one open entry, the likelier first. A plan with nothing open becomes the best."""
        relaxation, bound, integers = self.relaxation, self.highs.getObjectiveValue(), len(self.relaxation.integers)
        fall = rise = None
        if integers and some(fractional := relaxation.fractional(values)):
            shares = values.take(relaxation.integers)
            entry = self._likeliest_integer(shares, fractional)
            rises, fall, rise = shares[entry] > 0.5, _Move(0, entry, shares[entry]), _Move(1, entry, 1 - shares[entry])
        elif some(both := relaxation.both_ways(values)):
            self.suspects = self.suspects | both
            if self.needs_switches:
                return None
            pair, rises = self._likeliest_pair(values, both)
            entry = integers + pair
        else:
            self.best, self.solution = values, relaxation.solution
            self._cutoff = bound - max(self.gap * relaxation.money(values), 1e-6)
            configure(self.highs, {"objective_bound": self._cutoff})
            return None
        basis, raised, lowered = self.highs.getBasis(), node.lower.copy(), node.upper.copy()
        raised[entry], lowered[entry] = 1.0, 0.0
        down = _Subproblem(bound, next(self._numbers), node.lower, lowered, basis, fall)
        up = _Subproblem(bound, next(self._numbers), raised, node.upper, basis, rise)
        return (up, down) if rises else (down, up)

    def _likeliest_integer(self, shares: Floats, fractional: Flags) -> int:
        """The one likely to raise the bound most on both sides, by what it has added so far: its pseudo-costs."""
        relaxation, usual = self.relaxation, (self._rises.sum(axis=1) + 1) / (self._tries.sum(axis=1) + 1)
        down, up = (self._rises + 0.1 * usual[:, None]) / (self._tries + 0.1)
        lateness = relaxation.ring.intervals[relaxation.integers % relaxation.ring.length] / relaxation.ring.fine
        scores = np.maximum(down * shares, 1e-6) * np.maximum(up * (1 - shares), 1e-6) * LAST_WEIGHT**lateness
        return int((scores * fractional).argmax())

    def _likeliest_pair(self, values: Floats, both: Flags) -> tuple[int, bool]:
        """The pair that earns most by flowing both ways, and whether its forward flow is the larger."""
        forward, backward, cost = self.relaxation.forward, self.relaxation.backward, self.relaxation.problem.cost
        ahead, back = values.take(forward), values.take(backward)
        earned = np.maximum(-cost.take(forward) - cost.take(backward), 1e-3) * np.minimum(ahead, back)
        pair = int((earned * both).argmax())
        return pair, ahead[pair] > back[pair]
