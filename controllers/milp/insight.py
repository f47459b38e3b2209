"""Why a plan is as it is. The window is built again from what the controller saw, and solved with one thing changed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from ...agents.linear import Constraint, Number, Program
from ...environment.arrays import Flags, Floats
from ...environment.messages import tidy
from ..observation import Observation
from .highs import NoSolution
from .planner import Plan, Settings, build_program, solve_in_order
from .relaxation import Bases
from .solver import Solution

# Limits over time. One binds if the plan would do otherwise now without it.
_RULES = {"min_up", "min_down", "ramp_per_hour", "max_starts_per_day", "min_load", "excludes"}
_RULES |= {"final_soc", "reserve_kwh", "depart", "min_c"}
# Ratings. One binds if the plan is at it.
_RATINGS = {"capacity_kw", "charge_kw", "discharge_kw", "import_limit_kw", "export_limit_kw", "charger_kw"}
_RATINGS |= {"heating_kw", "max_c"}
_FORECASTS = ("power_kw", "availability", "import_price", "outdoor_c")
_TIE = ", which is a tie to within mip_gap"
SHOWN = 6
CLOSE = 1e-5


def _listed(values: Number, index: int) -> str:
    if not isinstance(values, np.ndarray):
        return f"{tidy(values)} throughout"
    return ", ".join(map(tidy, values[index : index + SHOWN])) + " and on" * (len(values) > index + SHOWN)


@dataclass
class Sight:
    """What one row's plan was made from."""

    seen: Observation
    row: int
    settings: Settings
    bases: Bases

    def _program(self) -> Program:
        return build_program(self.seen, self.row, self.settings)

    def _solve(self, *changes: Callable[[Program], None]) -> tuple[Program, Solution] | None:
        program = self._program()
        for change in changes:
            change(program)
        try:
            return program, solve_in_order(program, self.bases, self.settings)
        except NoSolution:
            return None

    def _flow_kw(self, program: Program, solution: Solution, device: str) -> Floats:
        carrier = self.seen.devices[device].carrier
        parts = [solution.values[variable] * factor for variable, factor, _ in program.flows[carrier][device]]
        return sum(parts, np.zeros(solution.values.shape[1]) + program.fixed_kw[carrier].get(device, 0.0))

    def explain(self, plan: Plan, index: int, device: str) -> list[str]:
        program, timeline = self._program(), self.seen.timeline
        window, span = program.window, f"{tidy(program.window.hours.sum())} h"
        lines = [
            f"It planned {span} from {timeline.label(plan.edges_s[0])}. In kW: {_listed(plan.flows_kw[device], index)}."
        ]
        for event in self.seen.events:
            lines.append(
                f"It knew of the {event.title} from {timeline.label(event.start_s)} to {timeline.label(event.end_s)}."
            )
        for name, offer in sorted(self.seen.offers.items()):
            other = self.seen.devices[name]
            if other.present[self.row] and other.carrier in self.seen.devices[device].carriers:
                expected = [(key, window.expect(name, key)) for key in _FORECASTS if key in offer.inputs]
                expected = [(key, each) for key, each in expected if key != "availability" or np.any(each != 1)]
                lines += [f"It expected {name}.{key}: {_listed(values, index)}." for key, values in expected]
        prices = "; ".join(f"{carrier} {plan.price_words(carrier, index)}" for carrier in plan.prices)
        lines.append(f"Marginal prices: {prices}.")
        binding = [
            *self._ratings_reached(program, plan, index, device),
            *self._rules_that_bind(program, plan, index, device),
        ]
        return lines + (binding or ["None of its limits binds."])

    def _ratings_reached(self, program: Program, plan: Plan, index: int, device: str) -> Iterator[str]:
        def at(bound: Number) -> float:
            return float(np.broadcast_to(bound, len(program.window.hours))[index])

        for variable, values in zip(program.variables, plan.solution.values, strict=False):
            owner, _, key = variable.name.rpartition(".")
            value, upper = values[index], at(variable.upper)
            if owner != device:
                continue
            if key == "soc" and (value > upper - CLOSE or value < at(variable.lower) + CLOSE):
                yield f"{'max_soc' if value > upper - CLOSE else 'min_soc'} binds: it will hold {tidy(value)} kWh."
            elif key in _RATINGS and upper > 0:
                # A connection's bound may be only what the site can use.
                rating = at(program.window.expect(device, key)) if key.endswith("_limit_kw") else upper
                if value > rating - CLOSE:
                    yield f"{key} binds, at {tidy(value)}."

    def _rules_that_bind(self, program: Program, plan: Plan, index: int, device: str) -> Iterator[str]:
        for name in _rules(program, device):
            if freed := self._solve(_without(name)):
                flow_kw, saving = self._flow_kw(*freed, device)[index], plan.solution.objective - freed[1].objective
                if abs(flow_kw - plan.flows_kw[device][index]) > CLOSE and saving > self._doubt(plan):
                    key, gain = name.rpartition(".")[2], _gap(program, plan.solution, *freed, "less")
                    yield f"{key} binds: without it the flow would be {tidy(flow_kw)} kW, and the plan would {gain}."

    def _doubt(self, plan: Plan) -> float:
        return max(self.settings.mip_gap * abs(plan.solution.objective), 1e-7)

    def _forced(self, device: str, power_kw: float, when: Flags) -> Callable[[Program], None]:
        def force(program: Program) -> None:
            carrier = self.seen.devices[device].carrier
            fixed_kw = program.fixed_kw[carrier].get(device, 0.0)
            bounds = (np.where(when, power_kw - fixed_kw, side) for side in (-inf, inf))
            program.constrain("asked", program.flows[carrier][device], *bounds)
            if device in program.duties and not power_kw:
                program.constrain("asked", [(program.duties[device].on, 1.0, 0)], upper=np.where(when, 0, inf))

        return force

    def _ties(self, plan: Plan, other: Solution) -> bool:
        return bool(abs(other.objective - plan.solution.objective) <= self._doubt(plan))

    def why_not(self, plan: Plan, index: int, device: str, power_kw: float) -> list[str]:
        program = self._program()
        places = np.arange(len(program.window.hours))
        force = self._forced(device, power_kw, places == index)
        if forced := self._solve(force):
            tie = self._ties(plan, forced[1])
            lines = [f"The plan would {_gap(*forced, program, plan.solution, 'more')}{_TIE * tie}."]
            for name, flows_kw in sorted(plan.flows_kw.items()):
                if name != device and abs((flow_kw := self._flow_kw(*forced, name)[index]) - flows_kw[index]) > CLOSE:
                    lines.append(f"{name} would go from {tidy(flows_kw[index])} to {tidy(flow_kw)} kW.")
            # Where only the timing is open, the cause shows in doing without the device altogether.
            idle = self._solve(self._forced(device, 0.0, places >= index)) if tie and not power_kw else None
            if idle and not self._ties(plan, idle[1]):
                loss = _gap(*idle, program, plan.solution, "more")
                lines.append(f"But with no flow from now to its end, the plan would {loss}.")
            return lines
        names = _rules(program, None)
        if culprits := [name for name in names if self._solve(_without(name), force)]:
            return [f"No plan allows it, because of {' together with '.join(culprits)}."]
        if names and self._solve(*map(_without, names), force):
            return [f"No plan allows it, because of several of: {', '.join(names)}."]
        return ["No plan allows it: the ratings of the devices on its nodes cannot give or take that much."]


def _rules(program: Program, device: str | None) -> list[str]:
    """The limits over time of one device, or of all. Either of two rivals may be the one that names the other."""

    def concerns(constraint: Constraint) -> bool:
        owners = {program.variables[variable].name.rpartition(".")[0] for variable, _, _ in constraint.terms}
        return constraint.name.rpartition(".")[2] in _RULES and (device is None or device in owners)

    return list(dict.fromkeys(each.name for each in program.constraints if concerns(each)))


def _without(name: str) -> Callable[[Program], None]:
    def drop(program: Program) -> None:
        program.constraints = [c._replace(lower=-inf, upper=inf) if c.name == name else c for c in program.constraints]

    return drop


def _misses(program: Program, solution: Solution) -> tuple[float, float, float]:
    """A plan's cost without its penalties, its unmet kWh, and its spills and missed targets."""
    hours, cost, unmet_kwh, missed = program.window.hours, solution.objective, 0.0, 0.0
    for number, _ in program.sheds:
        cost -= float((program.variables[number].rate * solution.values[number]) @ hours)
        unmet_kwh += float(solution.values[number] @ hours)
    for number in program.last_resorts:
        cost -= float(np.sum(program.variables[number].cost * solution.values[number]))
        missed += float(solution.values[number].sum())
    return cost, unmet_kwh, missed


def _gap(worse: Program, its: Solution, better: Program, other: Solution, way: str) -> str:
    """How much worse one plan is than another, in words. `way` is "more" from its side, and "less" from the other's."""
    cost, unmet_kwh, missed = np.subtract(_misses(worse, its), _misses(better, other))
    words = [f"leave {tidy(unmet_kwh)} kWh {way} unserved"] * int(unmet_kwh > CLOSE)
    words += [f"spill or miss targets {way}"] * int(missed > CLOSE)
    if cost >= -CLOSE:
        return " and ".join([*words, f"cost {tidy(abs(cost))} {way}"])
    other_way = f"cost {tidy(-cost)} {'less' if way == 'more' else 'more'}"
    return f"{' and '.join(words)}, though it would {other_way}" if words else other_way
