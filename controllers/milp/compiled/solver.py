"""From a program of many rows to the compiled solver's arrays, and the call that solves some of those rows."""

from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ....agents.devices.linear import Number, Program
from ....environment.arrays import Ints
from ..matrix import TIE_BREAK, costs_of
from .search import solve_home
from .windows import Answers, Places, Windows
from .workspace import Workspace

MOST_NODES = 2000  # beyond these, HiGHS's cuts pay


def _solver(source: str) -> Any:
    """numba keeps what it has compiled until this one file changes, or `source`, which stands for all the others."""

    def solve_homes(work: Workspace, windows: Windows, answers: Answers, places: Places, homes: Ints) -> None:
        for home in homes if len(source) else homes[:0]:
            answers.outcome[home] = solve_home(work, windows, answers, places, home)

    options: Any = {"nogil": True, "no_cfunc_wrapper": True}
    try:
        return numba.njit(solve_homes, cache=True, **options)
    except RuntimeError:  # no folder can be written to, so each process compiles it again
        return numba.njit(solve_homes, **options)


_SOURCE = sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()
_solve_homes = _solver(_SOURCE)


class _Numbers:
    """Lays numbers end to end, each as small as it is, and says where each lies."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self._size = 0
        self._places: dict[Any, tuple[int, int, int]] = {}

    def place(self, number: Number) -> tuple[int, int, int]:
        """Its start, and its strides by home and by interval."""
        key = (id(number),) if isinstance(number, np.ndarray) else number
        if key not in self._places:
            table = np.atleast_2d(number)
            homes, intervals = table.shape
            self._places[key] = self._size, intervals * (homes > 1), int(intervals > 1)
            self._size += table.size
            self.parts.append(table)  # this also keeps its id from being used again
        return self._places[key]


def solve_rows(
    program: Program, size: tuple[int, int], typical_price: Any, gap: float, nodes: int, answers: Answers, homes: Ints
) -> None:
    """Solve some homes of a program, cut to a `size` of variables and constraints, which may leave out its switches."""
    window, numbers = program.window, _Numbers()
    variables, constraints = program.variables[: size[0]], program.constraints[: size[1]]
    costs = costs_of(program, size[0])
    of_variables = [
        [numbers.place(number) for number in (each.lower, each.upper, cost, each.tie_break, each.before)]
        for each, cost in zip(variables, costs, strict=True)
    ]
    of_constraints = [[numbers.place(each.lower), numbers.place(each.upper)] for each in constraints]
    terms = [term for each in constraints for term in each.terms]
    coefficients = [numbers.place(coefficient) for _, coefficient, _ in terms]
    switches = program.ways if program.ways and size[0] > program.ways[0] else [-1] * len(program.one_way)
    windows = Windows(
        np.concatenate(numbers.parts, axis=None, dtype=np.float64),
        np.array(of_variables, np.int64),
        np.array(of_constraints, np.int64),
        np.cumsum([0, *(len(each.terms) for each in constraints)]),
        np.array([(variable, lag) for variable, _, lag in terms], np.int64),
        np.array(coefficients, np.int64),
        np.flatnonzero([each.integer for each in variables]),
        np.array([(*pair, switch) for pair, switch in zip(program.one_way, switches, strict=True)], np.int64).reshape(
            -1, 3
        ),
        np.isin(np.arange(size[0]), program.penalties),
        np.ravel(typical_price * window.step_hours) + np.zeros(len(answers.outcome)),
        window.hours * (TIE_BREAK / window.step_hours),
        window.fine,
        float(gap),
        min(nodes, MOST_NODES),
    )
    length = len(window.hours)
    columns, rows = size[0] * length, size[1] * length
    indices = np.empty((size[0], length), np.int64), np.empty((size[1], length), np.int64)
    places = Places(*indices, np.empty(columns, np.int64), np.empty(columns), np.empty(columns))
    _solve_homes(Workspace.for_sizes(columns, rows, len(terms) * length), windows, answers, places, homes)
