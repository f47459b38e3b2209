"""Cuts that tie a unit's running and resting to the other flows on its nodes.

In a relaxation a unit runs a third on all day, and so needs neither starts nor a store. The cuts say what running whole
implies. While a unit rests, something else covers the node's deficit, in each interval and over the whole spell:

    other supply[t] >= deficit[t] * (1 - on[t])
    a store's stock at the start + sum of other supply >= sum of deficit[t] * (1 - on[first] - starts up to t)

The second is the (l, S) inequality of lot sizing with start-ups. The like holds for the surplus of a minimum load and a
store's room, for a unit that draws on the node, and backwards from a spell's end. No whole plan breaks any of them.
"""

from collections.abc import Iterator
from itertools import product
from math import inf
from typing import NamedTuple, cast

import highspy
import numpy as np

from ...agents.devices.linear import Program, Stock, UnitVariables
from ...environment.arrays import Floats, Ints, some
from .relaxation import Relaxation

ROUNDS, EACH_ROUND = 10, 12  # rounds of cuts, and the most spells of one family in a round
LEAST_BREACH = 0.02  # as a share of the energy that the cut is about
LONGEST = 200  # intervals; the work grows with their square


class Cut(NamedTuple):
    """The sum of `factors` times the variables is at least `least`. It has a line for each variable."""

    factors: Floats
    least: float


class Strain(NamedTuple):
    """The deficit (`way` 1) or surplus (-1) on a node while a unit is `running`, or while it is not.

    `forced_kwh` is its size in each interval, and `relief` says what each variable takes off it.
    """

    unit: UnitVariables
    running: bool
    way: int
    forced_kwh: Floats
    relief: Floats

    def breached(self, table: Floats) -> Iterator[Cut]:
        """The cuts of single intervals that a relaxed plan breaks."""
        on = table[self.unit.on]
        breach_kwh = self.forced_kwh * (on if self.running else 1 - on) - (self.relief * table).sum(axis=0)
        for index in np.flatnonzero((breach_kwh > LEAST_BREACH * self.forced_kwh) & (self.forced_kwh > 0)).tolist():
            factors, forced_kwh = np.zeros_like(self.relief), self.forced_kwh.item(index)
            factors[:, index] = self.relief[:, index]
            factors[self.unit.on, index] += -forced_kwh if self.running else forced_kwh
            yield Cut(factors, forced_kwh * (not self.running))


class Spells:
    """The cuts of a strain that a store meets, followed `forwards` from a spell's start or back from its end."""

    def __init__(self, program: Program, strain: Strain, stock: Stock, forwards: bool) -> None:
        unit, running, way, forced_kwh, self._relief = strain
        energy, length = program.variables[stock.variable], len(forced_kwh)
        self._on, self._energy, self._running, self._forwards = unit.on, stock.variable, running, forwards
        self._change = cast(int, unit.stop if running == forwards else unit.start)  # what ends a spell
        self._order: Ints = np.arange(length) if forwards else np.arange(length)[::-1]
        self._before_kwh, self._within = energy.before, np.tri(length).T
        # In the order in which they are followed: for each first interval, the most that is forced by each later one.
        summed_kwh = (forced_kwh[self._order] * self._within).cumsum(axis=1)
        self._forced_kwh = np.maximum.accumulate(np.maximum(summed_kwh, 0), axis=1)
        self._rise_kwh = np.diff(self._forced_kwh, axis=1, prepend=0)
        self._worth = stock.discharge_efficiency if way > 0 else 1 / stock.charge_efficiency
        if (way > 0) == forwards:  # what counts is the stock above the floor, or else the room under the ceiling
            self._limit_kwh = min(float(np.min(energy.lower)), energy.before)
        else:
            self._limit_kwh, self._worth = max(float(np.max(energy.upper)), energy.before), -self._worth

    def breached(self, table: Floats) -> Iterator[Cut]:
        """The cuts that a relaxed plan breaks the most."""
        order, on, changes, energy_kwh = self._order, table[self._on], table[self._change], table[self._energy]
        if self._forwards:
            energy_kwh = np.append(self._before_kwh, energy_kwh[:-1])
        else:
            changes = np.append(changes[1:], 0)
        changed = changes[order].cumsum()
        lasts = ((on if self._running else 1 - on)[order] + changed)[:, None] - changed
        relief_kwh = (self._relief * table).sum(axis=0)[order]
        breach_kwh = (self._rise_kwh * lasts - relief_kwh * self._within).cumsum(axis=1)
        breach_kwh -= (self._worth * (energy_kwh[order] - self._limit_kwh))[:, None]
        ends = breach_kwh.argmax(axis=1)
        cells = np.arange(len(order)), ends
        breach = breach_kwh[cells] / np.maximum(self._forced_kwh[cells], 1e-3)
        for first in np.argsort(-breach, kind="stable")[:EACH_ROUND].tolist():
            if breach[first] > LEAST_BREACH and ends[first] >= first:
                yield self._cut(first, ends.item(first))

    def _cut(self, first: int, last: int) -> Cut:
        spell, forced_kwh = self._order[first : last + 1], self._forced_kwh[first, first : last + 1]
        factors, least = np.zeros_like(self._relief), self._worth * self._limit_kwh
        factors[:, spell] = self._relief[:, spell]
        factors[self._on, spell[0]] += -forced_kwh[-1] if self._running else forced_kwh[-1]
        factors[self._change, spell[1:] + (not self._forwards)] += forced_kwh[-1] - forced_kwh[:-1]
        if (edge := spell[0] - self._forwards) >= 0:
            factors[self._energy, edge] = self._worth
        else:
            least -= self._worth * self._before_kwh
        return Cut(factors, least + forced_kwh[-1] * (not self._running))


def _strain(program: Program, unit: UnitVariables, carrier: str, running: bool, way: int) -> Strain:
    hours, variables = program.window.hours, program.variables
    forced_kw, relief = -way * program.net_fixed_kw(carrier) + 0 * hours, np.zeros((len(variables), len(hours)))
    relief[program.nodes[carrier][0]] = way < 0
    least = {unit.output: unit.least_kw(program), unit.on: 1.0}
    for device, terms in program.flows[carrier].items():
        for variable, coefficient, _ in terms:
            eases = np.maximum(way * coefficient, 0)
            if device == unit.device:
                strains = np.maximum(-way * coefficient, 0) * least.get(variable, 0.0)
                forced_kw += running * (strains - eases * variables[variable].upper)
            elif way < 0 and device in program.fixed_kw[carrier]:  # curtailing is free, so all of it is counted on
                forced_kw -= eases * variables[variable].upper
            else:
                relief[variable] += eases
    fine = program.window.fine  # in the tail, a unit may well run for a part of the time
    return Strain(unit, running, way, (forced_kw * hours)[:fine], (relief * hours)[:, :fine])


def _on_store(program: Program, strain: Strain, stock: Stock) -> Strain:
    """What is left to one store, with its own losses allowed for."""
    forced_kwh, relief = strain.forced_kwh, strain.relief.copy()
    relief[[variable for variable, _, _ in program.flows[stock.carrier][stock.device]]] = 0.0
    round_trip = stock.charge_efficiency * stock.discharge_efficiency
    if strain.way > 0:
        return strain._replace(forced_kwh=np.maximum(forced_kwh, forced_kwh * round_trip), relief=relief)
    # By discharging, a store makes more room than it delivers. Leaking makes room too.
    most_kwh = max(stock.max_kwh, program.variables[stock.variable].before)
    hours = program.window.hours[: program.window.fine]
    leaked_kwh = (1 - (1 - stock.loss_per_hour) ** hours) * most_kwh / stock.charge_efficiency
    forced_kwh = np.minimum(forced_kwh, forced_kwh / round_trip) - leaked_kwh
    return strain._replace(forced_kwh=forced_kwh, relief=relief / round_trip)


def families(program: Program) -> Iterator[Strain | Spells]:
    cases = (False, 1), (True, 1), (True, -1)
    for unit, carrier, (running, way) in product(program.committed_units.values(), program.nodes, cases):
        if unit.device not in program.flows[carrier]:
            continue
        if some((strain := _strain(program, unit, carrier, running, way)).forced_kwh > 0):
            yield strain
            for stock, forwards in product(program.stocks if unit.start is not None else (), (True, False)):
                if stock.carrier == carrier:
                    yield Spells(program, _on_store(program, strain, stock), stock, forwards)


def add_cuts(relaxation: Relaxation) -> Floats | None:
    """Add cuts in rounds, and keep those that bind. Returns the relaxation's answer with them."""
    highs, rows, values, ring = relaxation.highs, relaxation.highs.getNumRow(), relaxation.values, relaxation.ring
    kept = list(families(relaxation.program)) if relaxation.ring.fine <= LONGEST else []
    for _ in range(ROUNDS):
        table = relaxation.by_time(values)[:, : ring.fine]
        if not (cuts := [cut for family in kept for cut in family.breached(table)]):
            break
        factors = np.array([cut.factors for cut in cuts])
        lines, variables, intervals = places = factors.nonzero()
        columns = variables * ring.length + ring.columns[intervals]
        bounds = np.array([cut.least for cut in cuts]), np.full(len(cuts), inf)
        starts = lines.searchsorted(np.arange(len(cuts))).astype(np.int32)
        highs.addRows(len(cuts), *bounds, len(lines), starts, columns.astype(np.int32), factors[places])
        if (solved := relaxation.solve()) is None:
            return None
        values = solved
    if highs.getNumRow() == rows:
        return values
    statuses = enumerate(highs.getBasis().row_status[rows:], rows)
    slack = np.array([row for row, status in statuses if status == highspy.HighsBasisStatus.kBasic], np.int32)
    highs.deleteRows(len(slack), slack)
    return relaxation.solve()
