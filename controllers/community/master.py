"""The aggregator's own program: the top-level plant, fed by a mix of the plans that the homes have answered.

This is the master problem of Dantzig and Wolfe's decomposition. Its duals are the prices for the next round.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, cast

import numpy as np

from ...agents.devices.connection import Connection
from ...agents.devices.demand import Feeder
from ...agents.devices.linear import Program, Term, Variable
from ...environment.arrays import Floats, Ints
from ...environment.messages import Offer
from ...environment.roles import FEEDER
from ...environment.site import Link
from ...environment.tree import feeder_offer
from ..milp.highs import OPTIMAL, NoSolution, as_array, new_highs, pass_model, release_threads, run, run_mip
from ..milp.matrix import Problem
from ..milp.penalties import LEAN_SHEDDING, SAFE_PRICE_SHARE, typical_price
from ..milp.planner import MilpSettings, WarmStart, build_program
from ..milp.relaxation import Bases
from ..milp.solver import pays_both_ways
from ..observation import Observation
from .protocol import ELECTRICITY

# Of the cost of unmet demand. At this price cars wait, but no home sheds its load: the plant does that, and fairly.
HIGHEST_PRICE = 0.9
MOST_NODES = 200


@dataclass(eq=False, repr=False, kw_only=True)
class OpenFeeder(Feeder):
    """A feeder whose draw is the program's to choose, up to `most_kw` either way. Its constraint is filled in later."""

    loss: float
    most_kw: float

    def formulate(self, program: Program, offer: Offer) -> None:
        window, name = program.window, self.name
        limit_kw = self.most_kw * window.in_service(name)
        drawn, given = (program.add(Variable(f"{name}.{key}", limit_kw, tie_break=0.1)) for key in ("drawn", "given"))
        program.flow(name, self.carrier, drawn, -1.0)
        program.flow(name, self.carrier, given, 1.0)
        shortage = np.full(len(window.hours), HIGHEST_PRICE)
        shortage[len(shortage) - window.lean :] = LEAN_SHEDDING
        short = program.add(Variable(f"{name}.unserved", inf, rate=shortage * program.unserved_cost))
        surplus = program.add(Variable(f"{name}.curtailed", inf, rate=SAFE_PRICE_SHARE * program.unserved_cost))
        terms: list[Term] = [(drawn, 1 - self.loss, 0), (given, self.loss - 1, 0), (short, 1.0, 0), (surplus, -1.0, 0)]
        program.constrain(f"{name}.homes", terms, 0.0, 0.0)


class Plans(NamedTuple):
    """The plans on offer, each that of one bundle of homes. `draws_kw` is by plan, feeder and interval."""

    bundles: Ints
    costs: Floats
    draws_kw: Floats


class Mix(NamedTuple):
    """A weight for each plan. The rest is by feeder and interval, or by interval.

    `turnover` is the money that changes hands in the steps that are planned in detail.
    """

    weights: Floats
    cost: float
    short_kw: Floats
    import_kw: Floats
    turnover: float


class _Columns(NamedTuple):
    """Columns that join the plant's: the row and value of each entry, with a line for each column."""

    costs: Floats
    rows: Ints
    values: Floats


class Master:
    """`edges_s` are those of its intervals but the lean one. `most_kw` is a draw that no feeder comes near."""

    def __init__(self, seen: Observation, settings: MilpSettings, links: Sequence[Link], most_kw: float) -> None:
        feeders = {link.feeder: _opened(seen.devices[link.feeder], link, most_kw) for link in links}
        idle = dict.fromkeys(feeders, feeder_offer(np.zeros(1), ()))
        if FEEDER in seen.devices:  # the network's losses, whose offer is made only when it is read
            idle[FEEDER] = seen.offers[FEEDER]
        seen = replace(seen, devices={**seen.devices, **feeders}, offers={**seen.offers, **idle})
        settings = replace(settings, together=True)
        self.program = program = build_program(seen, 0, settings, WarmStart(Bases()))
        if pays_both_ways(program):
            program.tighten()
        program.cuts.clear()
        self.links, window = links, program.window
        self.length, self.real = len(window.hours), len(window.hours) - window.lean
        self.edges_s, self.hours = window.edges_s[: self.real + 1], window.hours[: self.real]
        self.problem = Problem.of(program, typical_price(program))
        constraints = [each.name for each in program.constraints]
        self._rows = self._places([constraints.index(f"{link.feeder}.homes") for link in links])
        self._whole = self._places([*self.problem.integers, *program.ways])[:, : window.fine].ravel()
        self._choices: Floats | None = None
        self._load_kw = np.zeros(self._rows.shape)
        self.fine, self.limits_kw = window.fine, self._limits_kw(seen)

    def _places(self, numbers: Sequence[int]) -> Ints:
        """The columns of some variables, or the rows of some constraints, with a line for each."""
        return np.array(numbers, np.int64).reshape(-1, 1) * self.length + np.arange(self.length)

    @property
    def _grids(self) -> list[tuple[str, int, int | None]]:
        return [(name, bought, sold) for name, carrier, bought, sold in self.program.trades if carrier == ELECTRICITY]

    def grid_prices(self) -> Floats:
        """For import and then for export. With no grid, the first is what a plan takes stored energy to be worth."""
        variables, nothing = self.program.variables, np.zeros(self.length)
        charged = [variables[bought].rate + nothing for _, bought, _ in self._grids]
        paid = [nothing - variables[sold].rate for _, _, sold in self._grids if sold is not None]
        worth = nothing + LEAN_SHEDDING * self.program.unserved_cost
        return np.array([np.min(charged or [worth], axis=0), np.max(paid or [nothing], axis=0)])[:, : self.real]

    def _limits_kw(self, seen: Observation) -> Floats:
        """The most that the grid connections should import, and then export, in each interval."""
        window, limits_kw = self.program.window, np.zeros((2, self.length))
        for name, _, sold in self._grids:
            rating_kw = window.of(cast(Connection, seen.devices[name]).rating_kw)
            for side, key in enumerate(["import_limit_kw"] if sold is None else ["import_limit_kw", "export_limit_kw"]):
                limit_kw = np.minimum(window.expect(name, key), rating_kw)
                limits_kw[side] += np.where(window.in_service(name), limit_kw, 0.0)
        return limits_kw[:, : self.real]

    def expect(self, fixed_kw: Floats, flexible_kw: Floats) -> None:
        """By feeder and interval, what is drawn besides the plans, and about what those draw.

        In the lean step the homes draw their mean, so that the plant's stores are worth something.
        """
        mean_kw = np.maximum(fixed_kw + flexible_kw, 0) @ self.hours / self.hours.sum()
        self._load_kw = np.column_stack([fixed_kw, mean_kw])[:, : self.length]

    def best_mix(self, plans: Plans) -> Mix:
        """What must be whole is chosen here, and then held."""
        columns = [self._plan_columns(plans)]
        if len(self._whole):
            self._choices = None
            self._choices = self._solve(columns, plans, whole=True)[0][self._whole].round()
        values, _, cost = self._solve(columns, plans)
        own = values[: self.problem.cost.size].reshape(-1, self.length)[:, : self.real]
        import_kw = np.zeros(self.real)
        for _, bought, sold in self._grids:
            import_kw = import_kw + own[bought] - (0.0 if sold is None else own[sold])
        names = [each.name for each in self.program.variables]
        short_kw = own[[names.index(f"{link.feeder}.unserved") for link in self.links]]
        money = np.abs(own * self.problem.cost[:, : self.real])[:, : self.fine].sum(axis=1) * self.problem.scale
        penalties = [n for n, name in enumerate(names) if name.endswith((".unserved", ".curtailed"))]
        money[[*self.program.penalties, *penalties]] = 0.0
        weights = values[self.problem.cost.size :].clip(0)
        return Mix(weights, cost, short_kw, import_kw, float(money.sum()))

    def prices_near(self, plans: Plans, centre: Floats, reach: Floats) -> tuple[Floats, float]:
        """The best prices within `reach` of others, and the cost if the homes would go along with them.

        With few plans, the duals alone would swing wildly. This is the box step of Marsten, Hogan and Blankenship.
        """
        columns = [self._plan_columns(plans), self._trade(centre + reach, 1.0), self._trade(centre - reach, -1.0)]
        _, duals, cost = self._solve(columns, plans)
        return self._prices(duals), cost

    def _prices(self, duals: Floats) -> Floats:
        return np.asarray(duals[self._rows[:, : self.real]] * self.problem.scale / self.hours)

    def _plan_columns(self, plans: Plans) -> _Columns:
        count, rows = len(plans.costs), self._rows[:, : self.real].ravel()
        rows = np.column_stack([np.tile(rows, (count, 1)), self.problem.row_lower.size + plans.bundles])
        values = np.column_stack([-plans.draws_kw.reshape(count, -1), np.ones(count)])
        return _Columns(plans.costs / self.problem.scale, rows, values)

    def _trade(self, prices: Floats, sign: float) -> _Columns:
        """Columns that supply each feeder's homes at a price, or with a `sign` of -1 take from them."""
        costs = (sign * prices * self.hours / self.problem.scale).ravel()
        return _Columns(costs, self._rows[:, : self.real].reshape(-1, 1), np.full((len(costs), 1), sign))

    def _solve(self, added: Sequence[_Columns], plans: Plans, whole: bool = False) -> tuple[Floats, Floats, float]:
        """The values of the columns, the duals of the rows, and the cost. Each bundle's weights add up to 1."""
        problem, count = self.problem, sum(len(each.costs) for each in added)
        cost = np.concatenate([(problem.cost + problem.tie_break).ravel(), *(each.costs for each in added)])
        lower, upper = np.append(problem.lower, np.zeros(count)), np.append(problem.upper, np.full(count, inf))
        if self._choices is not None:
            lower[self._whole] = upper[self._whole] = self._choices
        ones = np.ones(plans.bundles.max() + 1)
        row_lower, row_upper = np.append(problem.row_lower, ones), np.append(problem.row_upper, ones)
        row_lower[self._rows] = row_upper[self._rows] = self._load_kw
        lengths = np.concatenate([np.full(len(each.costs), each.rows.shape[1]) for each in added])
        starts = np.append(problem.pattern.starts, len(problem.values) + lengths.cumsum() - lengths)
        rows = np.concatenate([problem.pattern.rows, *(each.rows.ravel() for each in added)])
        values = np.concatenate([problem.values, *(each.values.ravel() for each in added)])
        integrality = np.zeros(len(cost), np.int32)
        integrality[self._whole] = whole
        highs = new_highs({"threads": 1, "mip_max_nodes": MOST_NODES, "presolve": "choose" if whole else "off"})
        matrix = starts.astype(np.int32), rows.astype(np.int32), values
        pass_model(highs, 0.0, cost, (lower, upper, row_lower, row_upper), matrix, integrality)
        try:
            if whole:
                return run_mip(highs)[0], np.zeros(0), 0.0
            run(highs)
        finally:
            release_threads()
        if highs.getModelStatus() != OPTIMAL:
            raise NoSolution.of(highs)
        solution = highs.getSolution()
        return as_array(solution.col_value), as_array(solution.row_dual), highs.getObjectiveValue() * problem.scale


def _opened(feeder: object, link: Link, most_kw: float) -> OpenFeeder:
    assert isinstance(feeder, Feeder)
    same = {key: getattr(feeder, key) for key in ("name", "kind", "carrier", "present", "upkeep_per_kwh", "ranks")}
    return OpenFeeder(**same, loss=link.loss, most_kw=most_kw)
