"""What editing HiGHS's model in place would save, against handing each window over whole: python benchmarks/editing.py

A run's relaxations are kept, and solved again in both ways. Only the work inside HiGHS is timed.
"""

from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any
from unittest.mock import patch

import numpy as np
from measure import duration, setting
from works import write_works

import hearthgrid as hg
from hearthgrid.controllers.milp.highs import load, new_highs
from hearthgrid.controllers.milp.matrix import Problem, Ring


def problems_of(file: Path) -> list[Problem]:
    kept, make = [], Problem.of

    def keep(*given: Any) -> Problem:
        kept.append(make(*given))
        return kept[-1]

    with patch.object(Problem, "of", keep):
        hg.run(hg.load(file, {"time.duration": "30d"}))
    return [each for each in kept if (each.cost.shape, len(each.values)) == (kept[0].cost.shape, len(kept[0].values))]


def entries(problem: Problem) -> dict[tuple[int, int], float]:
    columns = np.searchsorted(problem.pattern.starts, np.arange(len(problem.values)), side="right") - 1
    return dict(zip(zip(problem.pattern.rows.tolist(), columns.tolist(), strict=True), problem.values, strict=True))


def seconds_each(problems: list[Problem], *, in_place: bool) -> float:
    """Finding the entries that have changed is not timed."""
    changes = [
        [(*cell, new.get(cell, 0.0)) for cell in old | new if old.get(cell) != new.get(cell)]
        for old, new in pairwise(map(entries, problems))
    ]
    highs, first = new_highs(), problems[0]
    columns, rows = (np.arange(table.size, dtype=np.int32) for table in (first.cost, first.row_lower))
    load(highs, first, first.cost)
    highs.run()
    began = process_time()
    for problem, cells in zip(problems[1:], changes, strict=True):
        cost = problem.cost + problem.tie_break
        if in_place:
            for cell in cells:
                highs.changeCoeff(*cell)
            highs.changeColsCost(len(columns), columns, cost.ravel())
            highs.changeColsBounds(len(columns), columns, problem.lower.ravel(), problem.upper.ravel())
            highs.changeRowsBounds(len(rows), rows, problem.row_lower.ravel(), problem.row_upper.ravel())
        else:
            basis = highs.getBasis()
            load(highs, problem, cost)
            highs.setBasis(basis)
        highs.run()
    return (process_time() - began) / len(changes)


if __name__ == "__main__":
    print(f"{setting()}\n{'a relaxation':<16}{'whole':>10}{'in place':>10}{'in place, no ring':>20}")
    with TemporaryDirectory() as folder:
        for work in ("home-year", "hospital-year"):
            file = write_works(Path(folder)) / f"{work}.yaml"
            turning = problems_of(file)
            with patch.object(Ring, "of", lambda window: Ring(len(window.hours), window.fine)):
                still = problems_of(file)
            ways = (turning, False), (turning, True), (still, True)
            times = [duration(min(seconds_each(each, in_place=way) for _ in range(3))) for each, way in ways]
            print(f"{work:<16}{times[0]:>10}{times[1]:>10}{times[2]:>20}")
