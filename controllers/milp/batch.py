"""The plans of many homes, described at once and solved by the compiled solver."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...agents.devices.linear import Program
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Ints, Shared, some
from ...environment.timeline import DAY_S
from ..observation import Observation
from .compiled.solver import solve_rows
from .compiled.windows import Answers
from .compiled.workspace import AT_LOWER, BASIC, NEEDS_SWITCHES, SOLVED
from .matrix import costs_of
from .penalties import price_prudence, typical_price
from .planner import MilpSettings, Plan, WarmStart, build_program, plan_from
from .relaxation import Bases
from .solver import Solution, pays_both_ways

Key = tuple[str, bool, int]  # a name, whether it is an integer's, and how many of that name come before it


@dataclass
class BatchBases(Shared):
    """The basis that each home of a batch was solved with, by variable or constraint, home and interval."""

    starts_s: Ints
    lean: bool
    variables: list[Key]
    constraints: list[Key]
    variable_status: Any
    constraint_status: Any


# The bases that some homes of an earlier batch left: their places in that batch, and in this one.
Inherited = tuple[BatchBases, Ints, Ints]


def _keys(names: Iterable[tuple[str, bool]]) -> list[Key]:
    """They tell a window's variables or constraints apart, and find each again in a window of another shape."""
    counts: Counter[tuple[str, bool]] = Counter()
    keys = []
    for name in names:
        keys.append((*name, counts[name]))
        counts[name] += 1
    return keys


def _names(program: Program) -> tuple[list[Key], list[Key]]:
    variables = _keys((each.name, each.integer) for each in program.variables)
    return variables, _keys((each.name, False) for each in program.constraints)


class HomeBatch:
    """Making one plans its `rows`. `solved` flags those that have a plan, and `searched` those that took a search."""

    def __init__(self, seen: Observation, rows: Ints, settings: MilpSettings, inherited: Sequence[Inherited]) -> None:
        self.program = program = build_program(seen, rows, settings, WarmStart(Bases()))
        self._seen, self._settings, self._inherited = seen, settings, inherited
        self._rows, self._homes = rows, len(rows)
        self._plain_size = len(program.variables), len(program.constraints)
        self._answers = self._started_answers(None)
        self._solve_in_order()
        answers, window = self._answers, program.window
        self.solved, self.searched = answers.outcome == SOLVED, answers.nodes > 0
        self.bases = BatchBases(window.edges_s[:-1], window.lean, *_names(program), *answers[2:4])
        self.plan = plan_from(seen, program, Solution(*answers[:2], 0.0, Bases(), ""), settings, WarmStart(Bases()))

    def plan_of(self, row: int) -> Plan:
        """One home's part, in terms of the program that it has alone, which an explanation builds again."""
        place, start = int(self._rows.searchsorted(row)), WarmStart(Bases())
        program, tables = build_program(self._seen, row, self._settings, start), []
        for table, keys, own_keys in zip(self._answers, _names(self.program), _names(program), strict=False):
            tables.append(table[[keys.index(key) for key in own_keys], place])
        objective = float((np.array(costs_of(program)) * tables[0]).sum() + program.offset)
        plan = plan_from(
            self._seen, program, Solution(tables[0], tables[1], objective, Bases(), ""), self._settings, start
        )
        plan.prices = {carrier: prices[place] for carrier, prices in self.plan.prices.items()}
        return plan

    def _started_answers(self, so_far: Answers | None) -> Answers:
        """Room for the answers, with each home's last basis moved on in time. It keeps what was solved `so_far`."""
        program, window = self.program, self.program.window
        shapes = [(len(part), self._homes, len(window.hours)) for part in (program.variables, program.constraints)]
        statuses = np.full(shapes[0], AT_LOWER, np.int8), np.full(shapes[1], BASIC, np.int8)
        outcome, nodes = np.zeros((2, self._homes), np.int64)
        answers = Answers(np.zeros(shapes[0]), np.zeros(shapes[1]), *statuses, outcome, nodes)
        for bases, there, here in self._inherited:
            intervals = _same_times(bases, window.edges_s[:-1], window.lean)
            old = (bases.variables, bases.variable_status), (bases.constraints, bases.constraint_status)
            for status, keys, (old_keys, old_status) in zip(statuses, _names(program), old, strict=True):
                numbers = {key: number for number, key in enumerate(old_keys)}
                kept = [(number, numbers[key]) for number, key in enumerate(keys) if key in numbers]
                new, known = np.array(kept, np.int64).reshape(-1, 2).T
                status[new[:, None], here] = old_status[known[:, None], there].take(intervals, axis=2)
        for new, old in zip(answers, so_far or (), strict=False):
            new[: len(old)] = old
        return answers

    def _solve(self, wanted: Flags) -> None:
        """One-way pairs get their switches only in the homes that flow both ways, or would be paid to."""
        program, settings = self.program, self._settings
        options = typical_price(program), settings.mip_gap, settings.max_nodes
        tight = wanted & np.ravel(pays_both_ways(program))
        if some(plain := wanted & ~tight):
            _forget_switches(self._answers, self._plain_size, plain)
            solve_rows(program, self._plain_size, *options, self._answers, np.flatnonzero(plain))
            tight = tight | (plain & (self._answers.outcome == NEEDS_SWITCHES))
        if some(tight):
            if not program.ways:
                program.tighten()
                self._answers = self._started_answers(self._answers)
                _forget_switches(self._answers, self._plain_size, plain)
            size = len(program.variables), len(program.constraints)
            solve_rows(program, size, *options, self._answers, np.flatnonzero(tight))

    def _solve_in_order(self) -> None:
        """As `solve_in_order`, in the homes whose plans shed load."""
        program, fine = self.program, self.program.window.fine
        self._solve(np.ones(self._homes, bool))
        sheds = [variable for variable, _ in program.sheds]
        shedding = (self._answers.values[sheds, :, :fine] > NOTICEABLE_KW).any(axis=(0, 2))
        if not some(shedding := shedding & (self._answers.outcome == SOLVED)):
            return
        first = [each[:, shedding] for each in self._answers[:2]]
        loss = self._loss(sheds)
        price_prudence(program, 0.0)
        self._solve(shedding)
        price_prudence(program)
        generous = shedding & (self._answers.outcome == SOLVED) & (self._loss(sheds) < loss * (1 - 1e-6))
        limited = generous[:, None] & (np.arange(len(program.window.hours)) < fine)
        for number in sheds if some(generous) else ():
            variable = program.variables[number]
            variable.upper = np.where(limited, np.clip(self._answers.values[number], 0, variable.upper), variable.upper)
        for table, kept in zip(self._answers[:2], first, strict=True):
            table[:, shedding] = 0.0
            table[: len(kept), shedding] = kept
        self._solve(generous)

    def _loss(self, sheds: list[int]) -> Floats:
        variables, window = self.program.variables, self.program.window
        paid = sum(variables[number].rate * window.hours * self._answers.values[number] for number in sheds)
        return cast(Floats, cast(Floats, paid)[:, : window.fine].sum(axis=1))


def _forget_switches(answers: Answers, plain_size: tuple[int, int], homes: Flags) -> None:
    """Homes that are solved without switches are left as if no other home had needed any."""
    variables, constraints = plain_size
    answers.duals[constraints:, homes] = 0.0
    answers.variable_status[variables:, homes], answers.constraint_status[constraints:, homes] = AT_LOWER, BASIC


def _same_times(bases: BatchBases, starts_s: Ints, lean: bool) -> Ints:
    """For each interval of a window, the one of an earlier window that was at its time, or else a day before it."""
    if bases.lean:
        starts_s = np.where(starts_s >= bases.starts_s[-1], starts_s - DAY_S, starts_s)
    intervals = np.maximum(bases.starts_s.searchsorted(starts_s, side="right") - 1, 0)
    if lean:
        intervals[-1] = len(bases.starts_s) - 1
    return intervals
