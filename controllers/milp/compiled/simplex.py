"""The dual simplex method and the bound-flipping ratio test, as in Koberstein's "The Dual Simplex Method".

Of equally good pivots it takes the first, so the same program and starting basis always give the same plan.
"""

from math import inf, isinf

from .basis import (
    LEAST_PIVOT,
    TINY,
    add_column,
    add_eta,
    factorise,
    has_room,
    solve_backward,
    solve_forward,
    transformed_column,
)
from .workspace import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    COLUMNS,
    INFEASIBLE,
    MOST_UPDATES,
    PIVOTS,
    ROWS,
    SOLVED,
    STUCK,
    UPDATES,
    Workspace,
    compiled,
)

PRIMAL_TOLERANCE = DUAL_TOLERANCE = 1e-8
MOST_RESIDUAL = 1e-7
FAR = 1e6  # stands in for a bound that a variable lacks. No plan is accepted in which it binds.


@compiled
def optimise(work: Workspace) -> int:
    """From the factorised basis. An answer stands once it has been worked out afresh, and checked against the rows."""
    most_pivots, doubted = work.counts[PIVOTS] + 20 * work.counts[ROWS] + 100, False
    while work.counts[PIVOTS] < most_pivots:
        _find_duals(work)
        find_values(work)
        before, outcome = work.counts[PIVOTS], SOLVED
        while outcome == SOLVED and work.counts[UPDATES] < MOST_UPDATES and has_room(work):
            row = _leaving_row(work)
            if row < 0:
                break
            outcome = _pivot(work, row)
        pivoted, full = work.counts[PIVOTS] > before, work.counts[UPDATES] >= MOST_UPDATES or not has_room(work)
        if full and work.counts[UPDATES]:
            factorise(work)
        elif outcome == STUCK or (not pivoted and (full or (outcome == SOLVED and not _holds(work)))):
            if doubted and not work.counts[UPDATES]:
                return STUCK
            doubted = True
            work.counts[PIVOTS] += 1
            factorise(work)
        elif not pivoted:
            return outcome
    return STUCK


@compiled
def go_on(work: Workspace, cutoff: float) -> int:
    """Pivot on after a bound has moved, with no check at the end. It gives up once the cost reaches `cutoff`."""
    for _ in range(20 * work.counts[ROWS] + 100):
        if work.counts[UPDATES] >= MOST_UPDATES or not has_room(work):
            factorise(work)
            _find_duals(work)
            find_values(work)
        if objective(work) >= cutoff:  # in the dual simplex it only rises
            return INFEASIBLE
        row = _leaving_row(work)
        if row < 0:
            return SOLVED
        if not has_room(work) or _pivot(work, row) != SOLVED:
            break
    return optimise(work)


@compiled
def objective(work: Workspace) -> float:
    paid = 0.0
    for column in range(work.counts[COLUMNS]):
        paid += work.cost[column] * work.value[column]
    return paid


@compiled
def _bound(work: Workspace, variable: int, status: int) -> float:
    return float(max(work.lower[variable], -FAR) if status == AT_LOWER else min(work.upper[variable], FAR))


@compiled
def _find_duals(work: Workspace) -> None:
    columns, rows = work.counts[COLUMNS], work.counts[ROWS]
    for row in range(rows):
        work.dual[row] = work.cost[work.basic[row]]
    solve_backward(work, work.dual)
    for column in range(columns):
        work.reduced_cost[column] = work.cost[column]
    for row in range(rows):
        work.reduced_cost[columns + row] = -work.dual[row]
        for entry in range(work.row_start[row], work.row_start[row + 1]):
            work.reduced_cost[work.row_column[entry]] -= work.dual[row] * work.row_value[entry]


@compiled
def find_values(work: Workspace) -> None:
    """Put each nonbasic variable at the bound that its reduced cost asks for, and solve for the rest."""
    columns, rows, needed = work.counts[COLUMNS], work.counts[ROWS], work.by_row
    for row in range(rows):
        needed[row] = 0.0
    for variable in range(columns + rows):
        status, reduced_cost = work.status[variable], work.reduced_cost[variable]
        if status == BASIC:
            work.reduced_cost[variable] = 0.0
            continue
        if abs(reduced_cost) > 10 * DUAL_TOLERANCE:
            status = AT_LOWER if reduced_cost > 0 else AT_UPPER
        elif isinf(work.lower[variable] if status == AT_LOWER else work.upper[variable]):
            status = AT_UPPER if status == AT_LOWER else AT_LOWER
        work.status[variable] = status
        work.value[variable] = value = _bound(work, variable, status)
        if value != 0.0:
            add_column(work, variable, -value, needed)
    solve_forward(work, needed)
    for row in range(rows):
        work.value[work.basic[row]] = needed[row]


@compiled
def _holds(work: Workspace) -> bool:
    """Whether the values meet every row, with none far out. NaN fails each comparison."""
    columns = work.counts[COLUMNS]
    for row in range(work.counts[ROWS]):
        residual = work.value[columns + row]
        for entry in range(work.row_start[row], work.row_start[row + 1]):
            value = work.value[work.row_column[entry]]
            if not abs(value) < FAR / 2:
                return False
            residual += work.row_value[entry] * value
        if not (abs(residual) < MOST_RESIDUAL and abs(work.value[columns + row]) < FAR / 2):
            return False
    return True


@compiled
def _excess(work: Workspace, variable: int) -> float:
    """How far a variable lies above its bounds, or if negative below them."""
    value = work.value[variable]
    return float(max(value - work.upper[variable], 0.0) + min(value - work.lower[variable], 0.0))


@compiled
def _leaving_row(work: Workspace) -> int:
    """The one that is furthest out of bounds by its Devex weight, or -1 if none is."""
    best, highest = -1, 0.0
    for row in range(work.counts[ROWS]):
        excess = _excess(work, work.basic[row])
        if abs(excess) > PRIMAL_TOLERANCE and excess * excess > highest * work.weight[row]:
            best, highest = row, excess * excess / work.weight[row]
    return best


@compiled
def _price_row(work: Workspace, row: int) -> int:
    """Put a row of the tableau in `alpha`, and the variables that have an entry there in `listed`. Returns how many."""
    columns, rows, inverse, count = work.counts[COLUMNS], work.counts[ROWS], work.by_row, 0
    for each in range(rows):
        inverse[each] = 0.0
    inverse[row] = 1.0
    solve_backward(work, inverse)
    for each in range(rows):
        if abs(inverse[each]) <= TINY:
            continue
        if work.status[columns + each] != BASIC:
            work.alpha[columns + each], work.listed[count] = inverse[each], columns + each
            count += 1
        for entry in range(work.row_start[each], work.row_start[each + 1]):
            column = work.row_column[entry]
            if work.status[column] != BASIC:
                if work.alpha[column] == 0.0:
                    work.listed[count] = column
                    count += 1
                total = work.alpha[column] + inverse[each] * work.row_value[entry]
                work.alpha[column] = total if total != 0.0 else 1e-100  # it stays listed, and is listed once
    return count


@compiled
def _entering(work: Workspace, listed: int, excess: float) -> tuple[int, int]:
    """The variable that enters, or -1 if none can; and how many at the start of `queue` go to their other bound."""
    queue, ratio, count = work.queue, work.ratio, 0
    for place in range(listed):
        variable = work.listed[place]
        way = 1.0 if work.status[variable] == AT_LOWER else -1.0
        alpha = work.alpha[variable] * way * (1.0 if excess > 0 else -1.0)
        if alpha > LEAST_PIVOT and work.lower[variable] < work.upper[variable]:
            queue[count], ratio[count] = variable, max(work.reduced_cost[variable] * way, 0.0) / alpha
            count += 1
    rest = abs(excess)
    for flips in range(count):
        nearest = flips
        for place in range(flips + 1, count):
            if ratio[place] < ratio[nearest]:
                nearest = place
        queue[flips], queue[nearest] = queue[nearest], queue[flips]
        ratio[flips], ratio[nearest] = ratio[nearest], ratio[flips]
        variable = queue[flips]
        other = work.upper[variable] if work.status[variable] == AT_LOWER else work.lower[variable]
        rest -= abs(work.alpha[variable] * (other - work.value[variable]))
        if rest <= PRIMAL_TOLERANCE:
            return _steadiest(work, flips, count), flips
    return -1, 0


@compiled
def _steadiest(work: Workspace, first: int, end: int) -> int:
    """Of the candidates whose ratio is the least to within the tolerance, the one with the largest pivot."""
    reach, best = inf, work.queue[first]
    for place in range(first, end):
        reach = min(reach, work.ratio[place] + DUAL_TOLERANCE / abs(work.alpha[work.queue[place]]))
    for place in range(first + 1, end):
        if work.ratio[place] <= reach and abs(work.alpha[work.queue[place]]) > abs(work.alpha[best]):
            best = work.queue[place]
    return int(best)


@compiled
def _flip(work: Workspace, flips: int) -> None:
    moved = work.by_row
    for row in range(work.counts[ROWS]):
        moved[row] = 0.0
    for place in range(flips):
        variable = work.queue[place]
        work.status[variable] = status = AT_UPPER if work.status[variable] == AT_LOWER else AT_LOWER
        value = _bound(work, variable, status)
        add_column(work, variable, value - work.value[variable], moved)
        work.value[variable] = value
    solve_forward(work, moved)
    for row in range(work.counts[ROWS]):
        work.value[work.basic[row]] -= moved[row]


@compiled
def _pivot(work: Workspace, row: int) -> int:
    """Bring a row's variable to the bound that it has passed, and out of the basis."""
    leaving, column = work.basic[row], work.other_by_row
    excess, listed = _excess(work, leaving), _price_row(work, row)
    entering, flips = _entering(work, listed, excess)
    outcome, dual_step = INFEASIBLE, 0.0
    if entering >= 0:
        transformed_column(work, entering, column)
        agree = abs(column[row] - work.alpha[entering]) <= 1e-6 * abs(column[row])
        outcome, dual_step = (SOLVED if agree else STUCK), work.reduced_cost[entering] / work.alpha[entering]
    for place in range(listed):
        work.reduced_cost[work.listed[place]] -= dual_step * work.alpha[work.listed[place]]
        work.alpha[work.listed[place]] = 0.0
    if outcome != SOLVED:
        return outcome
    if flips:
        _flip(work, flips)
    bound = work.upper[leaving] if excess > 0 else work.lower[leaving]
    primal_step, weight = (work.value[leaving] - bound) / column[row], work.weight[row] / column[row] ** 2
    for each in range(work.counts[ROWS]):
        if column[each] != 0.0:
            work.value[work.basic[each]] -= primal_step * column[each]
            work.weight[each] = max(work.weight[each], weight * column[each] ** 2)
    work.value[leaving], work.reduced_cost[leaving], work.weight[row] = bound, -dual_step, max(weight, 1.0)
    work.value[entering] += primal_step
    work.status[leaving] = AT_UPPER if excess > 0 else AT_LOWER
    work.status[entering], work.reduced_cost[entering], work.basic[row] = BASIC, 0.0, entering
    add_eta(work, row, column)
    work.counts[UPDATES] += 1
    work.counts[PIVOTS] += 1
    return SOLVED
