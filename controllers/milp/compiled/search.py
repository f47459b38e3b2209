"""Solving one home's window: its relaxation, and then branch and bound, depth first, on what that leaves open."""

from math import inf

from .basis import factorise
from .simplex import find_values, go_on, objective, optimise
from .windows import NOT_LOADED, Answers, Places, Windows, load_columns, load_rows, transpose, write_basis, write_plan
from .workspace import AT_LOWER, BASIC, COLUMNS, INFEASIBLE, NEEDS_SWITCHES, SOLVED, STUCK, Workspace, compiled

FLOWS_KW, WHOLE = 1e-6, 1e-7
NONE_OPEN, NO_SWITCH = -1, -2  # in place of a column to branch on


@compiled
def _open_choice(work: Workspace, windows: Windows, places: Places) -> tuple[int, float]:
    """The column to branch on and its likelier value.

    Integers come first, the earliest first. Then comes the pair that earns most by flowing both ways.
    """
    for interval in range(windows.fine if len(windows.integers) else 0):
        for variable in windows.integers:
            column = places.column[variable, interval]
            if column != NOT_LOADED and WHOLE < work.value[column] < 1 - WHOLE:
                return column, 1.0 if work.value[column] > 0.5 else 0.0
    best, side, most = NONE_OPEN, 0.0, 0.0
    for pair in range(len(windows.pairs)):
        for interval in range(windows.fine):
            forward, backward = (
                places.column[windows.pairs[pair, 0], interval],
                places.column[windows.pairs[pair, 1], interval],
            )
            if forward == NOT_LOADED or backward == NOT_LOADED:
                continue
            both_kw = min(work.value[forward], work.value[backward])
            if both_kw > FLOWS_KW:
                if windows.pairs[pair, 2] < 0:
                    return NO_SWITCH, 0.0
                earned = max(-work.cost[forward] - work.cost[backward], 1e-3) * both_kw
                if earned > most:
                    best, most = places.column[windows.pairs[pair, 2], interval], earned
                    side = 1.0 if work.value[forward] > work.value[backward] else 0.0
    return best, side


@compiled
def _money(work: Workspace, windows: Windows, places: Places) -> float:
    """What a plan costs in its fine intervals, without penalties. The gap is a share of this."""
    paid = 0.0
    for variable in range(len(windows.variables)):
        for interval in range(0 if windows.penalties[variable] else windows.fine):
            column = places.column[variable, interval]
            if column != NOT_LOADED:
                paid += work.cost[column] * work.value[column]
    return abs(paid)


@compiled
def _search(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> int:
    """From the solved relaxation. Each node goes on from the last one's basis."""
    depth, cutoff, outcome = 0, inf, SOLVED
    for node in range(windows.most_nodes):
        answers.nodes[home] = node
        column, side = _open_choice(work, windows, places) if outcome == SOLVED else (NONE_OPEN, 0.0)
        if outcome == SOLVED and column == NONE_OPEN and depth:  # a plan is checked before it is taken
            outcome = optimise(work)
            column, side = _open_choice(work, windows, places) if outcome == SOLVED else (NONE_OPEN, 0.0)
        if outcome == STUCK or column == NO_SWITCH:
            return STUCK if outcome == STUCK else NEEDS_SWITCHES
        bound = objective(work)
        if outcome == SOLVED and column == NONE_OPEN and bound < cutoff:
            write_plan(work, windows, answers, places, home)
            if not depth:
                return SOLVED
            cutoff = bound - max(windows.gap * _money(work, windows, places), 1e-6)
        if column != NONE_OPEN:
            places.branched[depth], places.other_side[depth], places.parent_bound[depth] = column, 1 - side, bound
            work.lower[column] = work.upper[column] = side
            depth += 1
        else:
            depth = _turn_back(work, places, depth, cutoff)
            if not depth:
                return SOLVED if cutoff < inf else INFEASIBLE
        if column == NONE_OPEN or work.status[column] != BASIC:
            find_values(work)
        outcome = go_on(work, cutoff)
    return STUCK


@compiled
def _turn_back(work: Workspace, places: Places, depth: int, cutoff: float) -> int:
    """Take the other side of the last branch that may still hold a better plan. Returns its depth, or 0 for none."""
    while depth and places.parent_bound[depth - 1] >= cutoff:
        depth -= 1
        work.lower[places.branched[depth]], work.upper[places.branched[depth]] = 0.0, 1.0
    if depth:
        column = places.branched[depth - 1]
        work.lower[column] = work.upper[column] = places.other_side[depth - 1]
        places.parent_bound[depth - 1] = inf  # both of its sides have now been taken
    return depth


@compiled
def solve_home(work: Workspace, windows: Windows, answers: Answers, places: Places, home: int) -> int:
    load_columns(work, windows, answers, places, home)
    if not load_rows(work, windows, answers, places, home):
        return INFEASIBLE
    transpose(work)
    outcome = STUCK
    for attempt in range(2):
        for variable in range(work.counts[COLUMNS] if attempt else 0):  # the last window's basis has led astray
            work.status[variable] = AT_LOWER
        factorise(work)
        outcome = optimise(work)
        if outcome == SOLVED:
            write_basis(work, windows, answers, places, home)
            return _search(work, windows, answers, places, home)
    return outcome
