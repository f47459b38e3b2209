"""The calls to HiGHS that dispatch and sizing share."""

import struct
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from ...environment.arrays import Floats
from .matrix import Indices, Problem

OPTIMAL = highspy.HighsModelStatus.kOptimal
_AT_A_LIMIT = (highspy.HighsModelStatus.kTimeLimit, highspy.HighsModelStatus.kSolutionLimit)  # of time, or of nodes

_WINDOW_OPTIONS = {
    "threads": 1,
    "simplex_dual_edge_weight_strategy": 1,  # Devex needs no set-up, which is most of a warm solve
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # ties are broken already
    "simplex_scale_strategy": 0,  # scaling is a quarter of a warm solve, and the costs are near 1 already
    "mip_feasibility_tolerance": 1e-7,
    # These take most of the time on problems as small as a window.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 10,
}
_local = threading.local()


class NoSolution(Exception):
    """The solver ended without a plan."""

    @classmethod
    def of(cls, highs: highspy.Highs) -> "NoSolution":
        return cls(highs.modelStatusToString(highs.getModelStatus()).lower())


def configure(highs: highspy.Highs, options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:  # HiGHS does not raise
            raise RuntimeError(f"HiGHS {highs.version()} refuses the option {name}={value}")


def new_highs(options: Mapping[str, Any] = _WINDOW_OPTIONS) -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    configure(highs, {"output_flag": False, **options})
    return highs


def shared_highs() -> highspy.Highs:
    """The solver object that serves every window of a thread."""
    if not hasattr(_local, "highs"):
        _local.highs = new_highs()
    return _local.highs  # type: ignore[no-any-return]


def load(highs: highspy.Highs, problem: Problem, cost: Floats, integers: Indices | None = None) -> None:
    bounds = problem.lower.ravel(), problem.upper.ravel(), problem.row_lower.ravel(), problem.row_upper.ravel()
    matrix = problem.pattern.starts, problem.pattern.rows, problem.values
    whole = np.zeros(cost.size, np.int32)
    if integers is not None:
        whole[integers] = 1
    pass_model(highs, problem.offset, cost.ravel(), bounds, matrix, whole)


def pass_model(
    highs: highspy.Highs,
    offset: float,
    cost: Floats,
    bounds: tuple[Floats, Floats, Floats, Floats],
    matrix: tuple[Indices, Indices, Floats],
    whole: Indices,
) -> None:
    """`bounds` are the lower and upper of the columns and then of the rows. `matrix` is starts, rows and values."""
    sizes = len(cost), len(bounds[2]), len(matrix[2])
    by_column = minimise = 1
    status = highs.passModel(*sizes, by_column, minimise, offset, cost, *bounds, *matrix, whole)
    if status == highspy.HighsStatus.kError:
        raise NoSolution("its numbers are out of the solver's range")


def run(highs: highspy.Highs) -> None:
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS has one pool of threads for a process, and will not run if other code gave that another size.
        release_threads()
        highs.run()


def run_mip(highs: highspy.Highs) -> tuple[Floats, bool]:
    """Solve the loaded model. Return the best values found, and whether they are proven to be within the gap."""
    run(highs)
    failure = NoSolution.of(highs)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:  # presolve now and then says so wrongly
        configure(highs, {"presolve": "off"})
        run(highs)
        configure(highs, {"presolve": "choose"})
    status = highs.getModelStatus()
    feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if status == OPTIMAL or (feasible and status in _AT_A_LIMIT):
        return as_array(highs.getSolution().col_value), status == OPTIMAL
    raise failure


@contextmanager
def scaling(highs: highspy.Highs) -> Iterator[None]:
    """Turn on HiGHS's own scaling, which pays only in a solve that has no basis to start from."""
    configure(highs, {"simplex_scale_strategy": 2})
    try:
        yield
    finally:
        configure(highs, {"simplex_scale_strategy": 0})


def release_threads() -> None:
    """Drop HiGHS's pool of threads, so that the next solve, a user's own too, may ask for any number."""
    highspy.Highs.resetGlobalScheduler(True)


def as_array(numbers: list[float]) -> Floats:
    """This is several times faster than `np.array`, which looks at the type of each number."""
    return np.frombuffer(struct.pack(f"{len(numbers)}d", *numbers))
