"""A window's program with its whole variables left free, as it stands in HiGHS."""

from functools import lru_cache
from typing import Any

import highspy
import numpy as np

from ...agents.devices.linear import Program
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Shared
from .highs import OPTIMAL, NoSolution, as_array, load, run, scaling, shared_highs
from .matrix import Indices, Problem, Ring

WHOLE = 1e-7


class Bases(Shared, dict[tuple[bool, bool], tuple[tuple[int, ...], Any]]):
    """The last basis of each form of the problem, tightened or not and with a tail or not, each with its shape.

    Nothing else passes from one solve to the next, so a fork that carries these stays identical.
    """


@lru_cache(maxsize=64)
def _columns(variables: tuple[int, ...], length: int, fine: int) -> Indices:
    """Those of the fine intervals, as nothing need be whole or flow one way in the tail."""
    return np.asarray((np.array(variables)[:, None] * length + np.arange(fine)).astype(np.int32).ravel())


class Relaxation:
    """Making one solves it, from the last window's basis. `values` are then its answer, and `basis` its own basis.

    `forward` and `backward` are the columns of the one-way pairs, and `ways` those of their switches, if it has any.
    """

    def __init__(self, program: Program, typical_price: float, bases: Bases) -> None:
        self.program, self.ring, self.highs = program, Ring.of(program.window), shared_highs()
        self.problem = problem = Problem.of(program, typical_price, self.ring)
        size = self.ring.length, self.ring.fine
        self.integers, self.ways = _columns(problem.integers, *size), _columns(tuple(program.ways), *size)
        self.forward = _columns(tuple([forward for forward, _ in program.one_way]), *size)
        self.backward = _columns(tuple([backward for _, backward in program.one_way]), *size)
        shape = (*problem.cost.shape, len(problem.row_lower))
        form = bool(program.ways), self.ring.fine < self.ring.length
        self.load(bases[form][1] if form in bases and bases[form][0] == shape else None)
        if (values := self.solve()) is None:
            self.highs.clearSolver()  # a basis from another window can be singular
            with scaling(self.highs):
                values = self.solve()
            if values is None:
                raise NoSolution.of(self.highs)
        self.values, self.basis = values, self.highs.getBasis()
        self._stored_worth = self._worth_of_storing()
        self.bases = Bases({**bases, form: (shape, self.basis)})

    def load(self, basis: highspy.HighsBasis | None) -> None:
        """Hand it to HiGHS afresh, with no cuts and nothing fixed."""
        load(self.highs, self.problem, self.problem.cost + self.problem.tie_break)
        if basis is not None:
            self.highs.setBasis(basis)

    def solve(self) -> Floats | None:
        run(self.highs)
        if self.highs.getModelStatus() != OPTIMAL:
            return None
        self.solution = self.highs.getSolution()
        return as_array(self.solution.col_value)

    def solve_with(self, columns: Indices, values: Floats) -> Floats | None:
        """The best plan in which some columns are fixed."""
        self.load(self.basis)
        self.highs.changeColsBounds(len(columns), columns, values, values)
        return self.solve()

    def fractional(self, values: Floats) -> Flags:
        return np.abs(values.take(self.integers) - 0.5) < 0.5 - WHOLE

    def both_ways(self, values: Floats) -> Flags:
        return np.minimum(values.take(self.forward), values.take(self.backward)) > NOTICEABLE_KW

    def directions(self, values: Floats) -> Floats:
        """The setting of each switch that suits a plan."""
        return (values[self.forward] > values[self.backward])[: len(self.ways)].astype(np.float64)

    def by_time(self, values: Floats) -> Floats:
        """The values of all columns or rows, as a table in order of time."""
        return values.reshape(-1, self.ring.length).take(self.ring.columns, axis=1)

    def money(self, values: Floats) -> float:
        """What a plan costs in its fine intervals, without penalties, and the worth of what they store or use up.

        `mip_gap` is a share of this.
        """
        program, cost, fine = self.program, self.problem.cost, self.ring.fine
        paid = (cost * values.reshape(cost.shape))[:, :fine].sum(axis=1)
        paid[program.penalties] = 0.0
        return abs(float(paid.sum()) + self.problem.offset * (fine == self.ring.length)) + self._stored_worth

    def _worth_of_storing(self) -> float:
        """At the tail's own prices, but no dearer than bought energy, as a shortage in the tail is a penalty too."""
        program, fine = self.program, self.ring.fine
        if fine == self.ring.length or not program.stocks:
            return 0.0
        values, duals, worth = self.by_time(self.values), self.by_time(as_array(self.solution.row_dual)), 0.0
        for stock in program.stocks:
            change_kwh = values[stock.variable, fine - 1] - program.variables[stock.variable].before
            worth += abs(change_kwh) * min(abs(duals[stock.balance, fine]), 1 / program.window.step_hours)
        return float(worth)
