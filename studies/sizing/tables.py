"""The programs that dispatch would solve in each period, side by side, for one row of sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.linear import Program, Term
from ...controllers.forecasts.forecast import Forecast, Horizon
from ...controllers.forecasts.predictors import Future
from ...controllers.milp.matrix import Problem
from ...controllers.milp.penalties import price_debts, price_misses
from ...controllers.milp.planner import add_devices, join_nodes
from ...environment.arrays import Floats, Ints
from ...environment.events import Agenda
from ...scenarios.build.blueprint import Blueprint
from .backup import filling_spells
from .conditions import Conditions
from .days import Period
from .reserves import Loss, add_losses


class Block(NamedTuple):
    """One period's program."""

    period: Period
    program: Program
    losses: list[Loss]
    first_column: int

    def columns(self, variable: int) -> Ints:
        length = len(self.program.window.hours)
        return self.first_column + variable * length + np.arange(length)

    @property
    def yearly_hours(self) -> Floats:
        """The hours in a year that each interval stands for."""
        return self.program.window.hours * self.period.weight


class Tables(NamedTuple):
    """`numbers` holds all that may change with the sizes, and `rows` and `columns` where its `entries` lie.

    `money`, `co2` and `misses` are a year's cost, CO2 and penalties for each column. `fixed` is the cost and the CO2
    that depend on no column. `flows` is the fixed part of each device's flow, in the order of `fixed_flows`, and
    `factors` the factor on each of the `flow_terms`.
    """

    blocks: list[Block]
    numbers: dict[str, Floats]
    rows: Ints
    columns: Ints
    tie_breaks: Floats


@dataclass
class Formulator:
    """`blueprint` is a top-level site whose rows have different sizes. `rates` are the outage rates that count."""

    blueprint: Blueprint
    conditions: Conditions
    rates: Mapping[str, float] | None

    def _program(self, period: Period, row: int, cost_weight: float) -> tuple[Program, list[Loss]]:
        blueprint, timeline, site = self.blueprint, self.blueprint.timeline, self.blueprint.sites[-1]
        start_s, next_s = timeline.edges_s[period.first : period.first + 2].tolist()
        interval = timeline.interval(start_s, next_s, period.first)
        offers = site.offers(self.conditions.states(blueprint, site, period), interval, {})
        forecast = Forecast(Future(timeline, site.feeds, {}, lambda: blueprint.drafts[""].resolver.steady(0)), {})
        events, length_s = Agenda(blueprint.events).events, period.steps * timeline.step_s
        window = Horizon(timeline, site, forecast, offers, interval, events, length_s, row)
        program = Program(window, cost_weight, 1 - cost_weight, blueprint.keys.unserved_cost_per_kwh)
        program.cyclic = self.conditions.cyclic
        add_devices(program, cast(Mapping[str, DeviceModel], site.devices), offers, site.network)
        if cost_weight:
            price_debts(program)
        self._add_targets(program)
        losses = [] if self.rates is None else add_losses(program, site, self.rates)
        join_nodes(program)
        for variable in program.variables:
            if variable.name.endswith(".trip"):  # a plan that knows the future never starts what it cannot feed
                variable.upper = variable.cost = 0.0
        return program, losses

    def _add_targets(self, program: Program) -> None:
        window = program.window
        for stock in program.stocks:
            if stock.final_kwh is not None and not program.cyclic:
                at_end = np.append(np.zeros(len(window.hours) - 1), stock.final_kwh)
                program.target(f"{stock.device}.final_soc", stock.variable, at_end)
            if reserve_kwh := self.conditions.reserves_kwh.get(stock.device):
                floor_kwh = np.where(window.islanded, 0.0, reserve_kwh)
                for _, intervals in filling_spells(program):  # `add_filling` sets their floor
                    floor_kwh[intervals] = 0.0
                program.target(f"{stock.device}.reserve_kwh", stock.variable, floor_kwh)

    def tables(self, row: int) -> Tables:
        blocks: list[Block] = []
        parts: list[dict[str, Floats]] = []
        rows, columns, tie_breaks = [], [], []
        fixed = np.zeros(2)
        first_column = first_row = 0
        for period in self.conditions.periods:
            program, losses = self._program(period, row, cost_weight=1.0)
            carbon, _ = self._program(period, row, cost_weight=0.0)
            money, co2_kg = _costs(program), _costs(carbon)
            money[program.overloads] = co2_kg[program.overloads] = 0.0
            price_misses(program)
            problem, weight = Problem.of(program, 1.0), period.weight
            entries_per_column = np.diff(problem.pattern.starts, append=len(problem.values))
            owners = np.repeat(np.arange(problem.cost.size), entries_per_column)
            unused = (problem.upper == 0) & np.array([[each.name.endswith(".trip")] for each in program.variables])
            part = {key: getattr(problem, key) for key in ("lower", "upper", "row_lower", "row_upper")}
            part["money"] = money * weight
            part["co2"] = co2_kg * weight
            part["misses"] = (_costs(program) - money) * weight
            part["flows"] = np.ravel(list(fixed_flows(program).values()))
            zero = np.zeros(len(program.window.hours))
            part["factors"] = np.ravel([zero + factor for _, (_, factor, _) in flow_terms(program)])
            parts.append(part | {"entries": problem.values * ~unused.ravel()[owners]})
            rows.append(problem.pattern.rows + first_row)
            columns.append(owners + first_column)
            tie_breaks.append(problem.tie_break * problem.scale * weight)
            fixed += np.array([program.offset, carbon.offset]) * weight
            blocks.append(Block(period, program, losses, first_column))
            first_column += problem.cost.size
            first_row += problem.row_lower.size
        numbers = {key: np.concatenate([part[key] for part in parts], axis=None) for key in parts[0]} | {"fixed": fixed}
        return Tables(
            blocks, numbers, np.concatenate(rows), np.concatenate(columns), np.concatenate(tie_breaks, axis=None)
        )


def fixed_flows(program: Program) -> dict[tuple[str, str], Floats]:
    """By carrier and device."""
    zero = np.zeros(len(program.window.hours))
    return {(carrier, name): zero + kw for carrier, own in program.fixed_kw.items() for name, kw in own.items()}


def flow_terms(program: Program) -> Iterator[tuple[tuple[str, str], Term]]:
    """Each term of a planned flow, with its carrier and device."""
    for carrier, (spill, _) in program.nodes.items():
        for name, terms in program.flows[carrier].items():
            yield from (((carrier, name), term) for term in terms)
        yield (carrier, "spill"), (spill, -1.0, 0)


def _costs(program: Program) -> Floats:
    return np.array([each.rate * program.window.hours + each.cost for each in program.variables])
