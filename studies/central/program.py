"""The sites' programs side by side in one matrix, joined at the feeders, priced and solved."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ...controllers.milp.matrix import TIE_BREAK, costs_of
from ...controllers.milp.penalties import typical_price
from ...controllers.milp.relaxation import WHOLE
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Ints, some
from ..sizing.problem import Answer, Part, SparseProgram
from .sites import SiteProgram

# A kWh of a spill or of a missed target costs this share of unmet demand: above any price, and no reason to shed.
MISS_SHARE = 0.45
RANK_STEP = 1e-4  # a load of higher priority costs this much more to shed, which only decides ties
_WEIGHTS = dict.fromkeys(("money", "shedding", "misses", "tie_breaks"), 1.0)
_TRIES = 2  # before every pair gets a whole switch
# Branching takes minutes for ten homes with switched heat pumps, so only small programs get it.
MOST_COLUMNS, MOST_OPEN = 5000, 60


class CentralAnswer(NamedTuple):
    """`values` has a table for each site's program, by variable, row and interval. `figures` are the plan's own.

    `gap` is the share by which the cost may lie above the least, or None if no branching was needed. A plan that
    leaves choices `open` cannot be carried out, and its cost is a lower bound.
    """

    values: list[Floats]
    figures: dict[str, float]
    gap: float | None
    open: int


def solve_centrally(
    sites: Sequence[SiteProgram], ends_kwh: Mapping[str, float] | None, gap: float, max_nodes: int
) -> CentralAnswer:
    """One-way pairs get their switches only once a plan has flowed both ways."""
    central = CentralProgram(sites, ends_kwh)
    values, small = central.relaxation(), len(central.upper) <= MOST_COLUMNS
    if some(central.both_ways(values)):
        for each in sites:
            each.program.tighten()
        central = CentralProgram(sites, ends_kwh)
        values = central.relaxation()
    fractional = np.abs(values - values.round())[central.whole] > WHOLE
    left_open, reached = int(fractional.sum() + central.both_ways(values).sum()), None
    if small and 0 < left_open <= MOST_OPEN:
        (values, reached), left_open = _branch(central, values, gap, max_nodes), 0
    totals = ["unserved_kwh", "ev_shortfall_kwh", *["overload_kwh"] * bool(sites[-1].program.overloads)]
    figures = {"operating_cost": central.total("money", values)} | {key: central.total(key, values) for key in totals}
    return CentralAnswer([values[columns] for columns in central.columns], figures, reached, left_open)


def _branch(central: "CentralProgram", values: Floats, gap: float, max_nodes: int) -> Answer:
    """Only the pairs seen to flow both ways get whole switches, until the last attempt gives them to all."""
    for attempt in range(_TRIES + 1):
        if some(both := central.both_ways(values)):
            central.make_switches_whole(both | (attempt == _TRIES))
        elif attempt:
            break
        values, reached = central.solve(_WEIGHTS, {}, gap, inf, options={"mip_max_nodes": max_nodes})
    return Answer(values, reached)


class CentralProgram(SparseProgram):
    """`columns` has a table for each of the `sites`, of which the last is the top level.

    With `ends_kwh`, stores and cars end with at least that energy, in the place of any `final_soc`.
    """

    def __init__(self, sites: Sequence[SiteProgram], ends_kwh: Mapping[str, float] | None) -> None:
        super().__init__()
        self.sites, self._ends_given, top = sites, ends_kwh is not None, sites[-1].program
        self._hours, self._price = top.window.hours, typical_price(top)
        self._ranks = sorted({rank for each in sites for _, rank in each.program.sheds})
        # Load is not shed to save a demand charge, even where one short interval would set the peak.
        self._unserved_cost = top.unserved_cost + 4 * top.peak_charge / self._hours.min()
        self.constants["money"] = 0.0
        self.columns = [self._add_variables(each) for each in sites]
        for each, columns in self._each_site():
            self._add_constraints(each, columns)
            self._add_costs(each, columns)
        self._join_feeders()
        if ends_kwh is None:
            self._add_final_socs()
        else:
            self._add_ends(ends_kwh)

    def relaxation(self) -> Floats:
        """With many homes, the interior-point method takes a fraction of the simplex's time."""
        return self.solve(_WEIGHTS, {}, 0.0, inf, relaxed=True, options={"solver": "ipm"}).values

    def _each_site(self) -> Iterator[tuple[SiteProgram, Ints]]:
        return zip(self.sites, self.columns, strict=True)

    def _add_variables(self, site: SiteProgram) -> Ints:
        variables = site.program.variables
        lower, upper, integer = (
            site.table([getattr(each, key) for each in variables]) for key in ("lower", "upper", "integer")
        )
        whole = (integer > 0) & (lower < upper)
        return self.add_columns(lower.ravel(), upper.ravel(), whole.ravel()).reshape(upper.shape)

    def _add_constraints(self, site: SiteProgram, columns: Ints) -> None:
        constraints, length = site.program.constraints, site.shape[1]
        bounds = np.array([site.table([getattr(each, key) for each in constraints]) for key in ("lower", "upper")])
        rows = len(self.row_upper) + np.arange(bounds[0].size).reshape(bounds[0].shape)
        for number, constraint in enumerate(constraints):
            for variable, coefficient, lag in constraint.terms:
                factors, before = site.table([coefficient, site.program.variables[variable].before])
                earlier = columns[variable, :, : length - lag]
                self.add_entries(rows[number, :, lag:].ravel(), earlier.ravel(), factors[:, lag:].ravel())
                if lag == 1:
                    bounds[:, number, :, 0] -= factors[:, 0] * before[:, 0]
        self.add_rows(rows.size, [], bounds[0].ravel(), bounds[1].ravel())

    def _add_costs(self, site: SiteProgram, columns: Ints) -> None:
        """All unmet demand has one price, as it has in `adjusted_cost`."""
        program, hours = site.program, self._hours
        costs, totals = site.table(costs_of(program)), ["money"] * len(columns)
        for variable in program.penalties:
            totals[variable] = "misses"
        costs[program.last_resorts] = MISS_SHARE * self._unserved_cost
        costs[[spill for spill, _ in program.nodes.values()]] *= hours
        for variable, rank in program.sheds:
            totals[variable] = "shedding"
            costs[variable] = self._unserved_cost * (1 + RANK_STEP * self._ranks.index(rank)) * hours
        for need in program.charging_needs if self._ends_given else ():
            # The given end stands in for the duty to keep a departure after the run within reach.
            costs[need.shortfall, :, -1] *= 1 - site.table([need.outlasts])[0, :, -1]
        for total, own_columns, own_costs in zip(totals, columns, costs, strict=True):
            self.count(total, own_columns, own_costs)
        cars = {need.shortfall for need in program.charging_needs}
        for variable, _ in program.sheds:
            total = "ev_shortfall_kwh" if variable in cars else "unserved_kwh"
            self.count(
                total, columns[variable], hours * (costs[variable] > 0) * program.booked_shares.get(variable, 1.0)
            )
        self.count("overload_kwh", columns[program.overloads], hours)
        tie_breaks = site.table([each.tie_break for each in program.variables])
        self.count("tie_breaks", columns, tie_breaks * hours * (TIE_BREAK * self._price))
        self.constants["money"] += float(site.table([program.offset])[0, :, 0].sum())

    def _join_feeders(self) -> None:
        """What a feeder sends, less its loss, is what its homes' meters take."""
        top, top_columns, rows = self.sites[-1].program, self.columns[-1], {}
        for each, columns in self._each_site():
            for link in each.site.links:
                if link.feeder not in rows:
                    terms = top.flows[link.carrier][link.feeder]
                    sent: list[Part] = [(top_columns[flow, 0], sign * (1 - link.loss)) for flow, sign, _ in terms]
                    rows[link.feeder] = self.add_rows(len(self._hours), sent, 0.0, 0.0)
                for flow, sign, _ in each.program.flows[link.carrier][link.meter]:
                    self.add_entries(np.tile(rows[link.feeder], each.shape[0]), columns[flow].ravel(), sign)

    def _add_targets(self, least_kwh: Floats) -> Ints:
        """Rows that are to reach some energies, and pay for what they miss."""
        missed = self.add_columns(0.0, np.full(len(least_kwh), inf))
        self.count("misses", missed, MISS_SHARE * self._unserved_cost)
        return self.add_rows(len(missed), [(missed, 1.0)], lower=least_kwh)

    def _add_final_socs(self) -> None:
        for each, columns in self._each_site():
            for stock in each.program.stocks:
                if stock.final_kwh is not None:
                    rows = self._add_targets(each.table([stock.final_kwh])[0, :, -1])
                    self.add_entries(rows, columns[stock.variable, :, -1], 1.0)

    def _add_ends(self, ends_kwh: Mapping[str, float]) -> None:
        """A group's stores of one name count together, and so do its cars."""
        held: dict[str, list[Part]] = defaultdict(list)
        for each, columns in self._each_site():
            for stock in each.program.stocks:
                held[each.site.path(stock.device)].append((columns[stock.variable, :, -1], 1.0))
            for need in each.program.charging_needs:
                still_there = each.table([need.outlasts])[0, :, -1]
                held[each.site.path(need.device)].append((columns[need.variable, :, -1], -still_there))
        for path, parts in held.items():
            row = self._add_targets(np.array([ends_kwh[path]]))
            for own_columns, factors in parts:
                self.add_entries(row, own_columns, factors)

    def _pairs(self) -> Iterator[tuple[SiteProgram, Ints, int]]:
        """The one-way pairs by their place. A meter's is left out: at no price, both ways is the same as the net."""
        for each, columns in self._each_site():
            meters = [(bought, sold) for _, _, bought, sold in each.program.trades if each.site.name]
            yield from ((each, columns, n) for n, pair in enumerate(each.program.one_way) if pair not in meters)

    def both_ways(self, values: Floats) -> Flags:
        """For each entry of each pair, whether a plan has both of its flows."""
        least_kw = [values[columns[list(each.program.one_way[n])]].min(axis=0) for each, columns, n in self._pairs()]
        return np.concatenate([np.zeros(0), *map(np.ravel, least_kw)]) > NOTICEABLE_KW

    def make_switches_whole(self, wanted: Flags) -> None:
        switches = np.concatenate([columns[each.program.ways[n]].ravel() for each, columns, n in self._pairs()])
        self.whole[switches[wanted]] = True
