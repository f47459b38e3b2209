"""Cao et al.'s reserves (Eqs 36 to 39): the electric load that would be lost if a device failed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...agents.devices.converter import Converter
from ...agents.devices.linear import Number, Program, Term, Variable
from ...environment.roles import Member, Role
from ...environment.site import Site
from ..outages.reliability import outage_probabilities

CARRIER = "electricity"


class Loss(NamedTuple):
    """The load lost in one state of the plant, how likely the state is, and the most that its device can give."""

    variable: int
    chance: float
    most_kw: Number


def _reserve(program: Program, device: Member, most_kw: Number) -> int:
    """How much more a device could give at once. A committed unit must be running, and a store must hold the energy."""
    name, hours, row = device.name, program.window.hours, program.window.row
    reserve = program.add(Variable(f"{name}.reserve", np.inf))
    terms: list[Term] = [(reserve, 1.0, 0), *program.flows[CARRIER][name]]
    if name in program.committed_units:
        program.constrain(f"{name}.reserve", [*terms, (program.committed_units[name].on, -most_kw, 0)], upper=0.0)
    else:
        program.constrain(f"{name}.reserve", terms, upper=most_kw)
    if isinstance(device, Converter) and (ramp_kw := device.commitment.ramp_kw_per_hour) is not None:
        program.variables[reserve].upper = ramp_kw.item(row) * hours
    for stock in program.stocks:
        if stock.device == name:
            # What is left at the interval's end is free to be used in it.
            floor_kwh = program.variables[stock.variable].lower
            held: list[Term] = [(stock.variable, 1.0, 0), (reserve, -hours / stock.discharge_efficiency, 0)]
            program.constrain(f"{name}.reserve", held, lower=floor_kwh)
    return reserve


def add_losses(program: Program, site: Site, rates: Mapping[str, float]) -> list[Loss]:
    """The load lost while nothing is out, and then while each device alone is out.

    loss >= planned shedding + max(0, the device's flow - the reserves of the others)
    """
    flows, variables, node = program.flows[CARRIER], program.variables, site.network.nodes[CARRIER]
    most_kw = {
        device.name: sum(variables[n].upper for n, factor, _ in flows[device.name] if np.all(factor > 0))
        for device in node.direct + node.makers
        if device.role not in (Role.LOAD, Role.DUMP)
    }
    reserves = {name: _reserve(program, site.devices[name], kw) for name, kw in most_kw.items()}
    sheds = {number for number, _ in program.sheds}
    shed: list[Term] = [(n, -1.0, 0) for terms in flows.values() for n, _, _ in terms if n in sheds]
    chances = np.array(list(rates.values()))
    losses = [Loss(program.add(Variable("loss", np.inf)), float((1 - chances).prod()), np.inf)]
    program.constrain("loss", [(losses[0].variable, 1.0, 0), *shed], lower=0.0)
    for name, chance in zip(rates, outage_probabilities(chances).tolist(), strict=True):
        loss, fixed_kw = program.add(Variable(f"{name}.loss", np.inf)), program.fixed_kw[CARRIER].get(name, 0.0)
        losses.append(Loss(loss, chance, most_kw[name] + fixed_kw))
        own = [(variable, -factor, 0) for variable, factor, _ in flows[name]]
        # What would have been exported is not lost to any load, and is part of the connection's own reserve.
        others = [(reserve, 1.0, 0) for other, reserve in reserves.items() if other != name]
        program.constrain(f"{name}.loss", [(loss, 1.0, 0), *shed, *own, *others], lower=fixed_kw)
        program.constrain(f"{name}.loss", [(loss, 1.0, 0), *shed], lower=0.0)
    return losses


def most_load_kw(program: Program) -> Number:
    """The most electricity that the site could be using, and so the most that could be lost."""
    fixed_kw, sold = program.fixed_kw[CARRIER], {sold for *_, sold in program.trades}
    used = [term for name, terms in program.flows[CARRIER].items() if name not in fixed_kw for term in terms]
    drawn_kw = [-factor * program.variables[n].upper for n, factor, _ in used if np.all(factor < 0) and n not in sold]
    return sum([*drawn_kw, *(np.maximum(-kw, 0) for kw in fixed_kw.values())], 0.0)
