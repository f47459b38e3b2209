"""One window's plan: the devices' descriptions, joined at the nodes, priced and solved."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any, Protocol, cast

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.linear import Number, Program, Stock, Term, Window, highest, in_any_row, smaller
from ...agents.devices.stays import ExpectedStays
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats, Ints, Shared, some, total
from ...environment.messages import Offer, tidy
from ...environment.nodes import Network
from ...environment.roles import Role
from ..forecasts.predictors import STAYS, Input
from ..observation import Observation
from .penalties import LAST_RESORT, price_debts, price_misses, price_prudence, typical_price
from .relaxation import Bases
from .shared_tail import SharedLookahead
from .solver import Solution, solve
from .tail import Lookahead, TailLayout
from .trades import bound_trades


class Terms(Protocol):
    """What a home has agreed with its community, in the place of its own tariff."""

    @property
    def sets_prices(self) -> bool: ...

    def window(self, seen: Observation, *arguments: Any) -> Lookahead: ...

    def apply(self, program: Program) -> None: ...

    def own_cost(self, program: Program, values: Floats) -> Any: ...


@dataclass(frozen=True)
class MilpSettings:
    """`guesses_tail` forbids it to read a forecast beyond `horizon_s`. Homes that plan `together` share one tail."""

    horizon_s: int
    guesses_tail: bool
    replan_every_s: int
    replan_on_deviation: bool
    mip_gap: float
    max_nodes: int
    cost_weight: float
    co2_weight: float
    unserved_cost_per_kwh: float
    reserve_kwh: Mapping[str, float]
    together: bool = False
    terms: Terms | None = None


@dataclass(frozen=True)
class WarmStart(Shared):
    """All that one window hands to the next. `water_values` are what the last tail found a stored kWh to be worth."""

    bases: Bases
    layout: TailLayout | None = None
    water_values: Mapping[str, float] = field(default_factory=dict)


@dataclass
class Expectations(Shared):
    """What a plan takes for granted: forecasts that may prove wrong, and the state at the end of each interval."""

    inputs: dict[Input, Number]
    stays: dict[str, ExpectedStays]
    states: list[tuple[str, str, Floats, Number]]  # device, key, planned values and tolerance

    @classmethod
    def of(cls, program: Program, window: Lookahead, values: Floats) -> "Expectations":
        uncertain = window.uncertain
        inputs = {(device, key): window.expect(device, key) for device, key in uncertain if key != STAYS}
        stays = {device: window.expect_stays(device) for device, key in uncertain if key == STAYS}
        states = [(each.device, each.key, values[each.variable], each.tolerance) for each in program.tracked]
        return cls(inputs, stays, states)


@dataclass
class Plan(Shared):
    """Each array has an entry for each interval, the tail's too, and in a batch's plan a line for each home.

    `flows_kw` holds each device's own carrier.
    """

    edges_s: Ints
    solution: Solution
    spill_price: float
    warm_start: WarmStart
    flows_kw: dict[str, Floats] = field(default_factory=dict)
    on: dict[str, Floats] = field(default_factory=dict)
    moved: dict[str, Floats] = field(default_factory=dict)  # for a demand or source, how much is shed or curtailed
    unserved_kw: dict[str, Floats] = field(default_factory=dict)  # for a room, how far it is left short
    spilled_kw: dict[str, Floats] = field(default_factory=dict)
    prices: dict[str, Floats] = field(default_factory=dict)  # the marginal price of each carrier, per kWh
    expectations: Expectations | None = None
    lean: bool = False  # whether the last interval stands for all the rest of the run
    own_cost: Any = None  # under a community's terms

    def price_words(self, carrier: str, *index: int) -> str:
        """An idle node has no price: any from a spill's up to the cheapest supply's would fit the plan."""
        price, idle = self.prices[carrier].item(index), self.spilled_kw[carrier].item(index) <= NOTICEABLE_KW
        return "nothing, as none is wanted" if idle and price <= self.spill_price else f"{tidy(price)} a kWh"


def add_devices(
    program: Program, devices: Mapping[str, DeviceModel], offers: Mapping[str, Offer], network: Network
) -> None:
    for name in sorted(devices):
        devices[name].formulate(program, offers[name])
    for first, second in network.rivals:
        terms: list[Term] = [(program.committed_units[unit.name].on, 1.0, 0) for unit in (first, second)]
        program.constrain(f"{first.name}.excludes", terms, upper=1.0)


def build_program(
    seen: Observation, row: int | Ints, settings: MilpSettings, start: WarmStart, lifted: Collection[str] = ()
) -> Program:
    """The whole program of a window and its tail, ready to be solved. Devices may leave out the `lifted` limits."""
    kind: Any = settings.terms.window if settings.terms else SharedLookahead if settings.together else Lookahead
    window = kind(seen, row, settings.horizon_s, settings.replan_every_s, settings.guesses_tail, start.layout)
    weight = settings.cost_weight + settings.co2_weight
    program = Program(window, settings.cost_weight, settings.co2_weight, settings.unserved_cost_per_kwh * weight)
    program.lifted = lifted
    add_devices(program, seen.devices, seen.offers, seen.network)
    _fix_given(program, seen)
    add_targets(program, settings.reserve_kwh)
    if window.hours_after and window.fine == len(window.hours):
        _value_stocks(program, start.water_values)
    bound_trades(program)
    join_nodes(program)
    price_debts(program)
    price_misses(program, program.peak_charge)
    if settings.terms:
        settings.terms.apply(program)
    return program


def make_plan(seen: Observation, row: int, settings: MilpSettings, start: WarmStart) -> Plan:
    program = build_program(seen, row, settings, start)
    window, solution = cast(Lookahead, program.window), solve_in_order(program, start.bases, settings)
    water_values = start.water_values if window.fine == len(window.hours) else _water_values(program, solution)
    return plan_from(seen, program, solution, settings, WarmStart(solution.bases, window.layout, water_values))


def plan_from(
    seen: Observation, program: Program, solution: Solution, settings: MilpSettings, next_start: WarmStart
) -> Plan:
    program.cuts.clear()  # they refer back to it, and would leave every window to the garbage collector
    window, values = cast(Lookahead, program.window), solution.values
    spill_price = -0.99 * LAST_RESORT * program.unserved_cost
    plan = Plan(window.edges_s, solution, spill_price, next_start)
    fill_flows(plan, program, seen.devices)
    plan.prices = {carrier: marginal_prices(program, solution, carrier) for carrier in program.nodes}
    plan.lean, plan.own_cost = window.lean, settings.terms and settings.terms.own_cost(program, values)
    if seen.events and some(window.stranded):
        _leave_to_neighbours(plan, program)
    if settings.replan_on_deviation and settings.replan_every_s > seen.timeline.step_s:
        plan.expectations = Expectations.of(program, window, values)
    return plan


def fill_flows(plan: Plan, program: Program, devices: Mapping[str, DeviceModel]) -> None:
    """Read from a plan's solution what each device is to do."""
    values = plan.solution.values
    nothing = np.zeros(values.shape[1:])
    for name, device in devices.items():
        terms = program.flows[device.carrier][name]
        flow_kw = total([values[variable] * coefficient for variable, coefficient, _ in terms], nothing)
        if name in program.fixed_kw[device.carrier]:
            plan.moved[name] = flow_kw
            flow_kw = flow_kw + program.fixed_kw[device.carrier][name]
        plan.flows_kw[name] = flow_kw
    for variable, _ in program.sheds:
        name, _, key = program.variables[variable].name.rpartition(".")
        if key == "unserved" and name not in plan.moved:
            plan.unserved_kw[name] = values[variable]
    plan.on = {name: values[unit.on] for name, unit in program.committed_units.items()}
    plan.spilled_kw = {carrier: values[spill] for carrier, (spill, _) in program.nodes.items()}


def _water_values(program: Program, solution: Solution) -> dict[str, float]:
    """The least that a kWh in each store is worth at any time in the tail, so that none is hoarded for its sake."""
    in_tail = solution.duals[:, program.window.fine :]
    return {stock.device: max(-highest(in_tail[stock.balance]), 0.0) for stock in program.stocks}


def _value_stocks(program: Program, water_values: Mapping[str, float]) -> None:
    """For a window that does without its tail."""
    for stock in program.stocks:
        energy, value = program.variables[stock.variable], water_values[stock.device]
        energy.cost = cost = np.zeros(program.window.fine)
        cost[-1] = -value
        program.offset += value * energy.before


def marginal_prices(program: Program, solution: Solution, carrier: str) -> Floats:
    """What a kWh more of load would cost in each interval: the dual of the balance, and of all else that it moves."""
    duals = solution.duals[program.nodes[carrier][1]]
    for node, constraint, switch, constant in program.load_cuts:
        if node == carrier and constraint < len(solution.duals):  # a later try, not taken, may have added the cut
            duals = duals + solution.duals[constraint] * (solution.values[switch] + constant)
    return np.asarray(duals / program.window.hours)


def _leave_to_neighbours(plan: Plan, program: Program) -> None:
    """A stranded home whose stores are spent gains nothing by shedding, and its neighbours may have power to spare."""
    spent = program.window.stranded
    for stock in program.stocks:
        spent = spent & (plan.solution.values[stock.variable] <= program.variables[stock.variable].lower + 1e-6)
    for shed_kw in (plan.moved, plan.unserved_kw):
        shed_kw |= {name: np.where(spent & (kw > 0), 0.0, kw) for name, kw in shed_kw.items()}


def _fix_given(program: Program, seen: Observation) -> None:
    """Earlier controllers' set-points hold for the first interval. After it, they are assumed to follow the plan."""
    window = program.window
    for name in sorted(seen.given):
        device, open_rows = seen.devices[name], cast(Flags, seen.open_rows(name))
        if device.role is not Role.CONNECTION and in_any_row(given := window.of(~open_rows)):
            flow_kw = window.of(seen.expected_kw(name)) - program.fixed_kw[device.carrier].get(name, 0.0)
            first = (np.arange(len(window.hours)) == 0) & given
            slacks = [(program.last_resort(f"{name}.set_point"), sign, 0) for sign in (1.0, -1.0)]
            terms = program.flows[device.carrier][name] + slacks
            program.constrain(f"{name}.set_point", terms, np.where(first, flow_kw, -inf), np.where(first, flow_kw, inf))


def add_targets(program: Program, reserves_kwh: Mapping[str, float]) -> None:
    window = program.window
    for stock in program.stocks:
        if stock.final_kwh is not None and in_any_row(due := (stock.final_kwh > 0) & _may_fall_short(stock, window)):
            at_end_kwh = (np.arange(len(window.hours)) == window.final) * stock.final_kwh
            program.target(f"{stock.device}.final_soc", stock.variable, at_end_kwh, due)
        if reserve_kwh := reserves_kwh.get(stock.device):
            # The reserve is there to be used while islanded.
            floor_kwh = np.where(window.islanded, 0.0, smaller(reserve_kwh, stock.max_kwh))
            program.target(f"{stock.device}.reserve_kwh", stock.variable, floor_kwh)


def _may_fall_short(stock: Stock, window: Window) -> Any:
    """Whether the run's end is so near that `final_soc` can bear on this plan. Without it the plan is the smaller."""
    if window.fine == len(window.hours):
        return window.hours_after <= 0
    far = window.lean and window.final == len(window.hours) - 1
    return not far or stock.charge_kw * window.hours.item(-1) <= 50 * stock.max_kwh


def join_nodes(program: Program) -> None:
    for carrier in sorted(program.flows):
        spill = program.last_resort(f"spill.{carrier}")
        program.nodes[carrier] = spill, len(program.constraints)
        terms = [term for terms in program.flows[carrier].values() for term in terms]
        demand_kw = -program.net_fixed_kw(carrier)
        program.constrain(f"balance.{carrier}", [*terms, (spill, -1.0, 0)], demand_kw, demand_kw)


def solve_in_order(program: Program, bases: Bases, settings: MilpSettings) -> Solution:
    """Serve load first, then avoid spills and missed targets, then cut cost.

    One price cannot rank all three, as a small load may need a large spill. So a plan that sheds is solved again with
    spills, misses and the lean step free. If that serves more, its shedding becomes a limit on the first problem.
    """
    options = typical_price(program), settings.mip_gap, settings.max_nodes
    solution = solve(program, bases, *options)
    sheds, fine = [variable for variable, _ in program.sheds], program.window.fine
    if not some(solution.values.take(sheds, axis=0)[:, :fine] > NOTICEABLE_KW):
        return solution

    def loss(plan: Solution) -> float:
        hours = program.window.hours[:fine]
        return sum(float((program.variables[n].rate * plan.values[n])[:fine] @ hours) for n in sheds)

    price_prudence(program, 0.0)
    generous = solve(program, solution.bases, *options)
    price_prudence(program)
    if loss(generous) >= loss(solution) * (1 - 1e-6):
        return solution
    for number in sheds:
        most_kw = program.variables[number].upper + np.zeros(len(program.window.hours))
        most_kw[:fine] = np.clip(generous.values[number, :fine], 0, most_kw[:fine])
        program.variables[number].upper = most_kw
    return solve(program, solution.bases, *options)
