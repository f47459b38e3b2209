"""A mixed-integer program that grows by columns and rows, with named totals to minimise or to limit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import inf
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse import coo_array, csc_array

from ...agents.devices.linear import Number
from ...controllers.milp.highs import NoSolution, configure, new_highs, pass_model, release_threads, run_mip
from ...controllers.milp.matrix import Indices
from ...environment.arrays import Flags, Floats, Ints

Part = tuple[Ints | int, Number]  # columns and their factors
PENALTIES = ("shedding", "misses")  # the totals that are not real money


class Answer(NamedTuple):
    """The value of each column, and the share by which their objective may lie above the best."""

    values: Floats
    gap: float


class SparseProgram:
    def __init__(self) -> None:
        self.lower, self.upper, self.whole = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self.constants: dict[str, float] = {}
        self._entries: list[Sequence[Floats]] = []
        self._totals: dict[str, list[Part]] = {}

    def add_columns(self, lower: Number, upper: Floats, whole: Flags | bool = False) -> Ints:
        first = len(self.upper)
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(upper)))
        self.whole = np.append(self.whole, np.broadcast_to(whole, len(upper)))
        self.upper = np.append(self.upper, upper)
        return np.arange(first, len(self.upper))

    def add_rows(self, count: int, parts: Sequence[Part], lower: Number = -inf, upper: Number = inf) -> Ints:
        """Each part has one column and factor for each row, or the same for all."""
        rows = np.arange(count) + len(self.row_upper)
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))
        for columns, factors in parts:
            self.add_entries(rows, columns, factors)
        return rows

    def add_entries(self, rows: Ints, columns: Ints | int, values: Number) -> None:
        self._entries.append(np.broadcast_arrays(rows, columns, values))

    def count(self, total: str, columns: Ints | int, factors: Number) -> None:
        """Add some columns to a total."""
        self._totals.setdefault(total, []).append((columns, factors))

    def factors(self, total: str) -> Floats:
        factors = np.zeros(len(self.upper))
        for columns, each in self._totals.get(total, ()):
            np.add.at(factors, columns, each)
        return factors

    def total(self, total: str, values: Floats) -> float:
        return float(self.factors(total)[: len(values)] @ values) + self.constants.get(total, 0.0)

    def solve(
        self,
        weights: Mapping[str, float],
        caps: Mapping[str, float],
        gap: float,
        limit_s: float,
        start: Floats | None = None,
        *,
        relaxed: bool = False,
        options: Mapping[str, object] | None = None,
    ) -> Answer:
        """Minimise a weighted sum of totals, with some totals capped. `start` may lack the newest columns."""
        cost = sum((weight * self.factors(total) for total, weight in weights.items()), np.zeros(len(self.upper)))
        offset = sum(weight * self.constants.get(total, 0.0) for total, weight in weights.items())
        main_total = next(iter(weights))
        scale = _typical(weights[main_total] * self.factors(main_total))
        whole = np.zeros_like(self.whole) if relaxed else self.whole
        integers = np.flatnonzero(whole).astype(np.int32)
        matrix, row_lower, row_upper = self._capped_rows(caps)

        # HiGHS keeps its own defaults here, as the options for dispatch are tuned to small windows.
        highs = new_highs({"mip_rel_gap": gap, "time_limit": limit_s if len(integers) else inf})
        configure(highs, options or {})
        highs.cbMipInterrupt.subscribe(lambda event: None)  # Python sees a Ctrl-C only while it is running
        bounds = self.lower, self.upper, row_lower, row_upper
        layout = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        pass_model(highs, offset / scale, cost / scale, bounds, layout, whole.astype(np.int32))
        if start is not None and len(known := integers[integers < len(start)]):
            highs.setSolution(len(known), known, start[known].round())
        try:
            found, proven = run_mip(highs)
            if not len(integers):
                return Answer(found, 0.0)
            # HiGHS takes its gap as a share of the whole objective, which load that nothing can serve would swell.
            penalty = sum(weights.get(total, 0.0) * self.total(total, found) for total in PENALTIES) / scale
            rest = max(abs(highs.getObjectiveValue() - penalty), 1e-9)
            if proven and _gap_left(highs) > max(gap * rest, 1e-6):
                configure(highs, {"mip_rel_gap": 0.0, "mip_abs_gap": gap * rest})
                found, _ = run_mip(highs)
            reached = _gap_left(highs) / rest if _gap_left(highs) > 1e-6 else 0.0
            return Answer(_polish(highs, integers, found), reached)
        finally:
            release_threads()

    def _capped_rows(self, caps: Mapping[str, float]) -> tuple[csc_array, Floats, Floats]:
        """Return the matrix and the lower and upper bounds of its rows, with one more row for each cap."""
        rows, columns, values = (np.concatenate(each) for each in zip(*self._entries, strict=True))
        row_lower, row_upper = self.row_lower, self.row_upper
        for total, cap in caps.items():
            factors = self.factors(total)
            used, scale = np.flatnonzero(factors), _typical(factors)
            rows, columns = np.append(rows, np.full(len(used), len(row_upper))), np.append(columns, used)
            values, row_lower = np.append(values, factors[used] / scale), np.append(row_lower, -inf)
            row_upper = np.append(row_upper, (cap - self.constants.get(total, 0.0)) / scale)
        matrix = coo_array((values, (rows, columns)), (len(row_upper), len(self.upper))).tocsc()
        matrix.data[np.abs(matrix.data) <= 1e-9] = 0.0
        matrix.eliminate_zeros()
        return matrix, row_lower, row_upper


def _typical(factors: Floats) -> float:
    return float(np.median(np.abs(factors[factors != 0]))) if factors.any() else 1.0


def _gap_left(highs: highspy.Highs) -> float:
    return float(highs.getObjectiveValue() - highs.getInfo().mip_dual_bound)


def _polish(highs: highspy.Highs, integers: Indices, found: Floats) -> Floats:
    """Solve again with every choice fixed, so that no flow leaks through a switch that is 0 only within tolerance."""
    choices = found[integers].round()
    configure(highs, {"time_limit": inf})
    highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8))
    highs.changeColsBounds(len(integers), integers, choices, choices)
    with suppress(NoSolution):
        found, _ = run_mip(highs)
    return found
