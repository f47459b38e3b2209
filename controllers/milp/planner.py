"""One window's plan: the devices' descriptions, joined at the nodes, priced and solved."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np

from ...agents.device import Device
from ...agents.linear import Program, Term, highest, times
from ...environment.arrays import NOTICEABLE_KW, Floats, Ints, Shared, some, total
from ...environment.messages import Offer, tidy
from ...environment.nodes import Network
from ...environment.roles import Role
from ..forecast import Horizon
from ..observation import Observation
from .relaxation import Bases
from .solver import Solution, solve
from .trades import bound_trades
from .worth import SCARCITY_SHARE, final_floor_kwh, value_debts, value_stocks, worths

LAST_RESORT_FACTOR = 10.0  # times the cost of unmet demand


@dataclass(frozen=True)
class Settings:
    horizon_s: int
    replan_every_s: int
    mip_gap: float
    max_nodes: int
    cost_weight: float
    co2_weight: float
    unserved_cost_per_kwh: float
    reserve_kwh: Mapping[str, float]


@dataclass
class Plan(Shared):
    """Each array has an entry for each interval. `flows_kw` holds every device's flow of its own carrier."""

    edges_s: Ints
    flows_kw: dict[str, Floats]
    on: dict[str, Floats]
    moved: dict[str, Floats]  # for a demand or source, how much is shed or curtailed
    unserved_kw: dict[str, Floats]  # for a room, how far it is left short of its thermostat
    spilled_kw: dict[str, Floats]
    prices: dict[str, Floats]  # the marginal price of each carrier, per kWh
    solution: Solution
    spill_price: float

    def price_words(self, carrier: str, index: int) -> str:
        """An idle node has no price: any from a spill's up to the cheapest supply's would fit the plan."""
        price, idle = self.prices[carrier].item(index), self.spilled_kw[carrier].item(index) <= NOTICEABLE_KW
        return "nothing, as none is wanted" if idle and price <= self.spill_price else f"{tidy(price)} a kWh"


def add_devices(program: Program, devices: Mapping[str, Device], offers: Mapping[str, Offer], network: Network) -> None:
    for name in sorted(devices):
        devices[name].formulate(program, offers[name])
    for first, second in network.rivals:
        terms: list[Term] = [(program.duties[unit.name].on, 1.0, 0) for unit in (first, second)]
        program.constrain(f"{first.name}.excludes", terms, upper=1.0)


def build_program(seen: Observation, row: int, settings: Settings) -> Program:
    """A window's whole program, ready to be solved."""
    window = seen.horizon(settings.horizon_s, row)
    weight = settings.cost_weight + settings.co2_weight
    program = Program(window, settings.cost_weight, settings.co2_weight, settings.unserved_cost_per_kwh * weight)
    add_devices(program, seen.devices, seen.offers, seen.network)
    _fix_given(program, seen)
    _steer_stocks(program, window, settings)
    bound_trades(program)
    join_nodes(program)
    price_misses(program)
    if program.peak_charge:  # a demand charge on one short interval would otherwise outweigh the load in it
        for variable, _ in program.sheds:
            program.variables[variable].rate = program.variables[variable].rate + 2 * program.peak_charge / window.hours
    return program


def make_plan(seen: Observation, row: int, settings: Settings, bases: Bases) -> Plan:
    program = build_program(seen, row, settings)
    window, solution = program.window, solve_in_order(program, bases, settings)
    program.cuts.clear()  # they refer back to it, and would leave every window to the garbage collector
    values, nothing = solution.values, np.zeros(len(window.hours))
    plan = Plan(window.edges_s, {}, {}, {}, {}, {}, {}, solution, -0.99 * LAST_RESORT_FACTOR * program.unserved_cost)
    for name, device in seen.devices.items():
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
    plan.on = {name: values[duty.on] for name, duty in program.duties.items()}
    for carrier, (spill, balance) in program.nodes.items():
        plan.spilled_kw[carrier], plan.prices[carrier] = values[spill], solution.duals[balance] / window.hours
    return plan


def typical_price(program: Program) -> float:
    prices = [highest(np.abs(route.price)) for route in program.routes if route.source is None]
    return max(prices, default=0.0) or SCARCITY_SHARE * program.unserved_cost


def _fix_given(program: Program, seen: Observation) -> None:
    """Earlier controllers' set-points hold for the first interval. After it, they are assumed to follow the plan."""
    row = program.window.row
    for name in sorted(seen.given):
        device, open_rows = seen.devices[name], seen.open_rows(name)
        if device.role is not Role.CONNECTION and open_rows is not None and not open_rows[row]:
            fixed_kw = program.fixed_kw[device.carrier].get(name, 0.0)
            flow_kw = seen.expected_kw(name).item(row) - fixed_kw
            first = np.arange(len(program.window.hours)) == 0
            slacks = [(program.last_resort(f"{name}.set_point"), sign, 0) for sign in (1.0, -1.0)]
            terms = program.flows[device.carrier][name] + slacks
            program.constrain(f"{name}.set_point", terms, np.where(first, flow_kw, -inf), np.where(first, flow_kw, inf))


def _steer_stocks(program: Program, window: Horizon, settings: Settings) -> None:
    if not program.stocks and not program.debts:
        return
    worth = worths(program.routes, program.unserved_cost)
    value_debts(program, worth)
    if window.hours_after:
        value_stocks(program, worth)
    for stock in program.stocks:
        if stock.final_kwh is not None:
            hours = max(window.hours_after - window.disturbed_hours_after, 0.0)
            if (floor_kwh := final_floor_kwh(stock, worth[stock.carrier].firm_kw, hours)) > 0:
                at_end = np.append(np.zeros(len(window.hours) - 1), floor_kwh)
                program.target(f"{stock.device}.final_soc", stock.variable, at_end)
        if reserve_kwh := settings.reserve_kwh.get(stock.device):
            # The reserve is there to be used while islanded.
            floor = np.where(window.islanded, 0.0, min(reserve_kwh, stock.max_kwh))
            program.target(f"{stock.device}.reserve_kwh", stock.variable, floor)


def join_nodes(program: Program) -> None:
    for carrier in sorted(program.flows):
        spill = program.last_resort(f"spill.{carrier}")
        program.nodes[carrier] = spill, len(program.constraints)
        terms = [term for terms in program.flows[carrier].values() for term in terms]
        demand_kw = -program.net_fixed_kw(carrier)
        program.constrain(f"balance.{carrier}", [*terms, (spill, -1.0, 0)], demand_kw, demand_kw)


def price_misses(program: Program) -> None:
    """Each rank of load costs more to shed than the one below: up to 100 times the cost of unmet demand.

    Ranks below 0, such as a car's, cost between a half and the whole of it.
    """
    ranks = sorted({rank for _, rank in program.sheds})
    below = sum(rank < 0 for rank in ranks)
    factor = min(10.0, 100 ** (1 / max(len(ranks) - below - 1, 1)))
    cost = program.unserved_cost * _sooner_is_dearer(len(program.window.hours))
    for variable, rank in program.sheds:
        place = ranks.index(rank) - below
        multiple = factor**place if place >= 0 else 1 + place / below / 2
        program.variables[variable].rate = times(cost, multiple)
    _price_last_resorts(program, LAST_RESORT_FACTOR)


@lru_cache(maxsize=4)
def _sooner_is_dearer(length: int) -> Floats:
    """Where it makes no other difference, shed later: the future may turn out better than expected."""
    return 1 + 1e-4 * np.arange(length, 0, -1) / length


def _price_last_resorts(program: Program, factor: float) -> None:
    cost = factor * (program.unserved_cost * highest(program.window.hours) + program.peak_charge)
    for variable in program.last_resorts:
        program.variables[variable].cost = cost


def solve_in_order(program: Program, bases: Bases, settings: Settings) -> Solution:
    """Serve load first, then avoid spills and missed targets, then cut cost.

    One price cannot rank all three, as a small load may need a large spill. So a plan that sheds is solved again with
    spills and misses free. If that serves more, its shedding becomes a limit on the first problem.
    """
    options = typical_price(program), settings.mip_gap, settings.max_nodes
    solution = solve(program, bases, *options)
    sheds = [variable for variable, _ in program.sheds]
    if not some(solution.values.take(sheds, axis=0) > NOTICEABLE_KW):
        return solution

    def loss(plan: Solution) -> float:
        return sum(float((program.variables[n].rate * plan.values[n]) @ program.window.hours) for n in sheds)

    _price_last_resorts(program, 0.0)
    generous = solve(program, solution.bases, *options)
    _price_last_resorts(program, LAST_RESORT_FACTOR)
    if loss(generous) >= loss(solution) * (1 - 1e-6):
        return solution
    for number in sheds:
        program.variables[number].upper = np.clip(generous.values[number], 0, program.variables[number].upper)
    return solve(program, solution.bases, *options)
