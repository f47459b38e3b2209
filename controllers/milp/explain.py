"""Why a plan is as it is. The window is built again from what the controller saw, and solved with one thing changed."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from ...agents.devices.linear import Constraint, Number, Program, Variable
from ...environment.arrays import NOTICEABLE_KW, Flags, Floats
from ...environment.messages import tidy
from ...environment.roles import Role
from ..observation import Observation
from .highs import NoSolution
from .planner import MilpSettings, Plan, WarmStart, build_program, marginal_prices, solve_in_order
from .solver import Solution

# Limits over time. One binds if the plan would do otherwise now without it.
_RULES = {"min_up", "min_down", "ramp_per_hour", "max_starts_per_day", "min_load", "excludes"}
_RULES |= {"final_soc", "reserve_kwh", "depart", "min_c", "rating_kw"}
# Ratings. One binds if the plan is at it.
_RATINGS = {"capacity_kw", "charge_kw", "discharge_kw", "import_limit_kw", "export_limit_kw", "charger_kw"}
_RATINGS |= {"heating_kw", "max_c"}
_FORECASTS = ("power_kw", "availability", "import_price", "outdoor_c")
_TIE = ", which is a tie to within mip_gap"
SHOWN = 6
CLOSE = 1e-5
PROBE_KW = 1e-4  # the extra load whose cost is a marginal price

Change = Callable[[Program], None]


def _listed(values: Number, index: int, fine: int) -> str:
    if not isinstance(values, np.ndarray):
        return f"{tidy(values)} throughout"
    shown = values[:fine][index : index + SHOWN]
    return ", ".join(map(tidy, shown)) + " and on" * (fine > index + SHOWN)


@dataclass
class PlanExplainer:
    """What one row's plan was made from. `deviation` says why it was made before it was due, if it was."""

    seen: Observation
    row: int
    settings: MilpSettings
    start: WarmStart
    deviation: str | None

    def _program(self, lifted: Collection[str] = ()) -> Program:
        program = build_program(self.seen, self.row, self.settings, self.start, lifted)
        program.constraints = [
            each._replace(lower=-inf, upper=inf) if each.name in lifted else each for each in program.constraints
        ]
        return program

    def _solve(self, *changes: Change, lifted: Collection[str] = ()) -> tuple[Program, Solution] | None:
        program = self._program(lifted)
        for change in changes:
            change(program)
        try:
            return program, solve_in_order(program, self.start.bases, self.settings)
        except NoSolution:
            return None

    def _flow_kw(self, program: Program, solution: Solution, device: str) -> Floats:
        carrier = self.seen.devices[device].carrier
        parts = [solution.values[variable] * factor for variable, factor, _ in program.flows[carrier][device]]
        return sum(parts, np.zeros(solution.values.shape[1]) + program.fixed_kw[carrier].get(device, 0.0))

    def explain(self, plan: Plan, index: int, device: str) -> list[str]:
        program = self._program()
        prices = "; ".join(f"{carrier} {self._price_words(plan, carrier, index)}" for carrier in plan.prices)
        binding = [*self._ratings_reached(program, plan, index, device), *self._rules_that_bind(plan, index, device)]
        return [
            *self._outline(program, plan, index, device),
            *self._expectations(program, index, device),
            f"Marginal prices: {prices}.",
            *(binding or [self._ratings_ahead(program, plan, index, device)]),
        ]

    def _outline(self, program: Program, plan: Plan, index: int, device: str) -> Iterator[str]:
        window, label = program.window, self.seen.timeline.label
        span, flows = tidy(window.hours[: window.fine].sum()), _listed(plan.flows_kw[device], index, window.fine)
        yield f"It planned {span} h from {label(plan.edges_s[0])}. In kW: {flows}."
        if self.deviation:
            yield f"It planned anew then because {self.deviation}."
        if window.fine < len(window.hours):
            basis = "taking the last day to repeat" if window.guessed else "from the same forecast"
            yield f"It looked on in coarse steps to {label(plan.edges_s[-1 - window.lean])}, {basis}."
        for event in self.seen.events:
            yield f"It knew of the {event.title} from {label(event.start_s)} to {label(event.end_s)}."

    def _expectations(self, program: Program, index: int, device: str) -> Iterator[str]:
        window = program.window
        for name, offer in sorted(self.seen.offers.items()):
            other = self.seen.devices[name]
            if not other.present[self.row] or other.carrier not in self.seen.devices[device].carriers:
                continue
            if other.role is Role.CONNECTION and self.settings.terms and self.settings.terms.sets_prices:
                continue
            for key in filter(offer.inputs.__contains__, _FORECASTS):
                values = self.seen.horizon(self.settings.horizon_s, self.row).expect(name, key)
                if key != "availability" or np.any(values != 1):
                    yield f"It expected {name}.{key}: {_listed(values, index, window.fine)}."

    def _price_words(self, plan: Plan, carrier: str, index: int) -> str:
        """At a corner, a kWh more costs more than a kWh less saves, and the plan's own price may be any between."""
        words, own = plan.price_words(carrier, index), plan.prices[carrier].item(index)
        more, less = (self._probe(plan, carrier, index, extra_kw) for extra_kw in (PROBE_KW, -PROBE_KW))
        if own <= plan.spill_price or more is None or tidy(more) == tidy(own):
            return words
        saved = "would be spilled" if less is None or less <= plan.spill_price else f"saves {tidy(less)}"
        return f"{tidy(more)} a kWh, while a kWh less {saved}"

    def _probe(self, plan: Plan, carrier: str, index: int, extra_kw: float) -> float | None:
        """A node's price with a little more or less load, and every on/off choice as in the plan."""

        def change(program: Program) -> None:
            fine, number = np.arange(len(program.window.hours)) < program.window.fine, program.nodes[carrier][1]
            for variable, values in zip(program.variables, plan.solution.values, strict=False):
                if variable.integer:
                    _pin(variable, values.round(), fine)
            for pair in program.one_way:
                for own, other in (pair, pair[::-1]):
                    _pin(program.variables[own], 0.0, fine & (plan.solution.values[other] > NOTICEABLE_KW))
            program.cuts.clear()  # they were worked out for the load as it was
            demand_kw = program.constraints[number].lower + extra_kw * (np.arange(len(fine)) == index)
            program.constraints[number] = program.constraints[number]._replace(lower=demand_kw, upper=demand_kw)

        if not (probed := self._solve(change)):
            return None
        return marginal_prices(*probed, carrier).item(index)

    def _at_ratings(self, program: Program, plan: Plan, device: str) -> Iterator[tuple[str, Flags, Floats]]:
        """For each of a device's ratings: its key, the intervals in which the plan is at it, and the plan's values."""
        for variable, values in zip(program.variables, plan.solution.values, strict=False):
            owner, _, key = variable.name.rpartition(".")
            if owner == device and key == "soc":
                yield "max_soc", values > variable.upper - CLOSE, values
                yield "min_soc", values < variable.lower + CLOSE, values
            elif owner == device and key in _RATINGS:
                # A connection's bound may be only what the site can use.
                rating = program.window.expect(device, key) if key.endswith("_limit_kw") else variable.upper
                yield key, (values > rating - CLOSE) & (variable.upper > 0), values

    def _ratings_reached(self, program: Program, plan: Plan, index: int, device: str) -> Iterator[str]:
        for key, reached, values in self._at_ratings(program, plan, device):
            if reached[index]:
                value = tidy(values[index])
                yield f"{key} binds: it will hold {value} kWh." if key.endswith("_soc") else f"{key} binds, at {value}."

    def _ratings_ahead(self, program: Program, plan: Plan, index: int, device: str) -> str:
        """What a store, a car or a room does now also depends on the limits that it will meet."""
        ahead, label = [], self.seen.timeline.label
        if self.seen.devices[device].role in (Role.STORE, Role.LOAD):
            for key, reached, _ in self._at_ratings(program, plan, device):
                if len(later := np.flatnonzero(reached[index:])):
                    ahead.append(f"{key} from {label(plan.edges_s[index + later[0]])}")
        return (
            f"No limit binds yet, but its plan meets {' and '.join(ahead)}." if ahead else "None of its limits binds."
        )

    def _rules_that_bind(self, plan: Plan, index: int, device: str) -> list[str]:
        """Each alone; or else all together, as when a unit could pay its way only without two of them."""
        names = _rules(self._program(), device)
        found = [line for name in names if (line := self._binds(plan, index, device, [name]))]
        if not found and len(names) > 1 and (line := self._binds(plan, index, device, names)):
            return [line]
        return found

    def _binds(self, plan: Plan, index: int, device: str, names: list[str]) -> str | None:
        if not (freed := self._solve(lifted=names)):
            return None
        flow_kw, saving = self._flow_kw(*freed, device)[index], plan.solution.objective - freed[1].objective
        if abs(flow_kw - plan.flows_kw[device][index]) <= CLOSE or saving <= self._doubt(plan):
            return None
        keys = [name.rpartition(".")[2] for name in names]
        subject = f"{keys[0]} binds: without it" if len(keys) == 1 else f"{' and '.join(keys)} bind: without them"
        gain = _gap(self._program(), plan.solution, *freed, "less")
        return f"{subject} the flow would be {tidy(flow_kw)} kW, and the plan would {gain}."

    def _doubt(self, plan: Plan) -> float:
        """How far from the best the solver may have stopped."""
        program = self._program()
        paid = _costs(program, plan.solution)
        paid[program.penalties] = 0.0
        return max(self.settings.mip_gap * abs(paid[:, : program.window.fine].sum()), 1e-7)

    def _forced(self, device: str, power_kw: float, when: Flags) -> Change:
        def force(program: Program) -> None:
            carrier = self.seen.devices[device].carrier
            fixed_kw = program.fixed_kw[carrier].get(device, 0.0)
            bounds = (np.where(when, power_kw - fixed_kw, side) for side in (-inf, inf))
            program.constrain("asked", program.flows[carrier][device], *bounds)
            if device in program.committed_units and not power_kw:
                program.constrain("asked", [(program.committed_units[device].on, 1.0, 0)], upper=np.where(when, 0, inf))

        return force

    def _ties(self, plan: Plan, other: Solution) -> bool:
        return bool(abs(other.objective - plan.solution.objective) <= self._doubt(plan))

    def why_not(self, plan: Plan, index: int, device: str, power_kw: float) -> list[str]:
        program = self._program()
        places = np.arange(len(program.window.hours))
        past, force = _past(program, plan, index), self._forced(device, power_kw, places == index)
        if forced := self._solve(past, force):
            tie = self._ties(plan, forced[1])
            lines = [f"The plan would {_gap(*forced, program, plan.solution, 'more')}{_TIE * tie}."]
            for name, flows_kw in sorted(plan.flows_kw.items()):
                if name != device and abs((flow_kw := self._flow_kw(*forced, name)[index]) - flows_kw[index]) > CLOSE:
                    lines.append(f"{name} would go from {tidy(flows_kw[index])} to {tidy(flow_kw)} kW.")
            # Where only the timing is open, the cause shows in doing without the device altogether.
            idle = self._solve(past, self._forced(device, 0.0, places >= index)) if tie and not power_kw else None
            if idle and not self._ties(plan, idle[1]):
                loss = _gap(*idle, program, plan.solution, "more")
                lines.append(f"But with no flow from now to its end, the plan would {loss}.")
            return lines
        names = _rules(program, None)
        if culprits := [name for name in names if self._solve(past, force, lifted=[name])]:
            return [f"No plan allows it, because of {' together with '.join(culprits)}."]
        if names and self._solve(past, force, lifted=names):
            return [f"No plan allows it, because of several of: {', '.join(names)}."]
        return ["No plan allows it: the ratings of the devices on its nodes cannot give or take that much."]


def _rules(program: Program, device: str | None) -> list[str]:
    """The limits over time of one device, or of all. Either of two rivals may be the one that names the other."""

    def concerns(constraint: Constraint) -> bool:
        owners = {program.variables[variable].name.rpartition(".")[0] for variable, _, _ in constraint.terms}
        return constraint.name.rpartition(".")[2] in _RULES and (device is None or device in owners)

    return list(dict.fromkeys(each.name for each in program.constraints if concerns(each)))


def _pin(variable: Variable, values: Number, when: Flags) -> None:
    variable.lower, variable.upper = np.where(when, values, variable.lower), np.where(when, values, variable.upper)


def _keys(program: Program) -> list[tuple[str, int]]:
    """Names that tell the variables apart, and that hold when a lifted limit adds another."""
    names = [variable.name for variable in program.variables]
    return [(name, names[:number].count(name)) for number, name in enumerate(names)]


def _past(program: Program, plan: Plan, index: int) -> Change:
    """What has been carried out of a plan cannot be planned again."""
    planned = dict(zip(_keys(program), plan.solution.values, strict=False))

    def keep(program: Program) -> None:
        done = np.arange(len(program.window.hours)) < index
        flows = {variable for node in program.flows.values() for terms in node.values() for variable, _, _ in terms}
        for number, key in enumerate(_keys(program)):
            if key in planned and (number in flows or program.variables[number].integer):
                _pin(program.variables[number], planned[key], done)

    return keep


def _costs(program: Program, solution: Solution) -> Floats:
    """What a plan pays for each variable in each interval."""
    hours = program.window.hours
    costs = np.array([each.rate * hours + each.cost for each in program.variables])
    return np.asarray(costs * solution.values[: len(costs)])


def _misses(program: Program, solution: Solution) -> tuple[float, float, float, float]:
    """A plan's cost without its penalties, its unmet kWh, its spills and missed targets, and its kWh of overload.

    What goes short in the lean step is no forecast of shedding. It is the worth of stored energy, and so a cost.
    """
    paid, hours = _costs(program, solution), program.window.hours
    sheds, followed = [variable for variable, _ in program.sheds], len(hours) - program.window.lean
    paid[sheds, :followed] = paid[program.last_resorts] = paid[program.trips] = paid[program.overloads] = 0.0
    paid[program.cutbacks] = 0.0
    unmet_kwh = (solution.values[sheds] * hours)[:, :followed].sum()
    overload_kwh = (solution.values[program.overloads] * hours).sum()
    return float(paid.sum()), float(unmet_kwh), float(solution.values[program.last_resorts].sum()), float(overload_kwh)


def _gap(worse: Program, its: Solution, better: Program, other: Solution, way: str) -> str:
    """How much worse one plan is than another, in words. `way` is "more" from its side, and "less" from the other's."""
    cost, unmet_kwh, missed, overload_kwh = np.subtract(_misses(worse, its), _misses(better, other))
    words = [f"leave {tidy(unmet_kwh)} kWh {way} unserved"] * int(unmet_kwh > CLOSE)
    words += [f"spill or miss targets {way}"] * int(missed > CLOSE)
    words += [f"carry {tidy(overload_kwh)} kWh {way} above rating_kw"] * int(overload_kwh > CLOSE)
    if cost >= -CLOSE:
        return " and ".join([*words, f"cost {tidy(abs(cost))} {way}"])
    other_way = f"cost {tidy(-cost)} {'less' if way == 'more' else 'more'}"
    return f"{' and '.join(words)}, though it would {other_way}" if words else other_way
