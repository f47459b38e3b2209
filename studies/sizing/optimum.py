"""The method `milp`: the cheapest design, or the epsilon-constraint front between annual cost and CO2."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd

from ...controllers.milp.highs import NoSolution
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.messages import tidy
from ...environment.timeline import parse_duration_s
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.scenario import Scenario
from ...scenarios.schema.sizing import SizingKeys
from ..choice import non_dominated
from ..outages.breakdowns import forced_outage_rates
from .candidates import Limits, as_rows
from .conditions import Conditions
from .filling import add_filling
from .given import Given
from .joint import JointProgram
from .outcome import Found
from .problem import Answer
from .renewals import Renewals
from .reserves import CARRIER
from .slopes import probes
from .tables import Formulator

BOTH_WAYS_KW = 1e-4
SECOND_AIM = 1e-4  # the weight that keeps a point of a front from being beaten in the aim that is only capped
_CAPS = {"max_lpsp": "unserved", "max_annual_co2_kg": "co2", "max_lolp": "lolp", "max_elns_kw": "elns"}


def _outage_rates(blueprint: Blueprint, keys: SizingKeys) -> dict[str, float] | None:
    asked = [key for key in ("max_lolp", "max_elns_kw") if getattr(keys, key) is not None]
    if not asked:
        return None
    electric = {device.name for device in blueprint.drafts[""].devices if device.carrier == CARRIER}
    rates = {name: rate for name, rate in sorted(forced_outage_rates(blueprint).items()) if name in electric}
    if not rates:
        raise refuse(asked[0], "no top-level supplier of electricity can fail", "Give one a forced_outage_rate")
    return rates


class Optimiser:
    """Under the bounds of a forecast, which side is the worse is settled on the design that is best without them."""

    joint: JointProgram

    def __init__(
        self, scenario: Scenario, keys: SizingKeys, conditions: Conditions, limits: Limits, given: Given
    ) -> None:
        self.keys, sizes = keys, scenario.blueprint.sizes
        about = None
        if conditions.forecast is not None:
            plain = Optimiser(scenario, keys, replace(conditions, forecast=None), limits, given)
            about = given.attach(plain._plant(plain.cheapest()))
        tried = conditions.apply(given.attach(as_rows(scenario, probes(sizes))), about)
        formulator = Formulator(tried, conditions, _outage_rates(tried, keys))
        self.joint = joint = JointProgram(formulator, sizes, limits, given)
        if keys.max_lolp is not None:
            joint.add_loss_switches()
        self.caps = {total: getattr(keys, key) for key, total in _CAPS.items() if getattr(keys, key) is not None}
        if keys.max_lpsp is not None:
            self.caps["unserved"] *= joint.demand_kwh
        self._scenario, self._on_days = scenario, conditions.on_days
        add_filling(joint, tried, conditions)
        self._renewals = Renewals(joint, tried)
        self._renewals.add_to_cost(self._plant(self.cheapest()) if self._renewals.nonlinear else tried)

    def _plant(self, answer: Answer) -> Blueprint:
        return as_rows(self._scenario, self.joint.design(answer.values)[None])

    def _solve(self, weights: Mapping[str, float], caps: Mapping[str, float], start: Floats | None = None) -> Answer:
        """Solve, giving pairs that may not flow together their switches only once they are seen to do so."""
        joint, gap = self.joint, self.keys.mip_gap
        limit_s = float(parse_duration_s(self.keys.time_limit))
        caps = {**self.caps, **caps}
        try:
            if joint.whole.any() and start is None:
                self._tighten(joint.solve(weights, caps, gap, limit_s, relaxed=True).values, everywhere=self._on_days)
            attempts = count()
            while True:
                answer = joint.solve(weights, caps, gap, limit_s, start)
                if not self._tighten(answer.values, everywhere=self._on_days or next(attempts) > 3):
                    return answer
        except NoSolution as error:
            named = [key for key in (*_CAPS, "limits") if getattr(self.keys, key) is not None]
            if "infeasible" in str(error) and named:
                cause = "no design within the ranges keeps " + ("it" if len(named) == 1 else "them all")
                raise refuse(", ".join(named), cause, "Loosen a limit, or widen the ranges") from None
            remedy = "Raise time_limit, or use fewer days" if "limit" in str(error) else "Use --method ga"
            raise refuse("method", f"milp found no design ({error})", remedy) from None

    def _tighten(self, values: Floats, *, everywhere: bool) -> bool:
        joint, found = self.joint, False
        for index, (first, second) in enumerate(joint.pairs):
            both = np.minimum(values[first], values[second]) > BOTH_WAYS_KW
            if both.any():
                found = True
                both |= everywhere
                joint.add_one_way(first[both], second[both])
                joint.pairs[index] = first[~both], second[~both]
        return found

    def _cost_weights(self) -> dict[str, float]:
        # Within max_lpsp, unserved energy is free. A trace of its price still sheds the lowest ranks first.
        shedding = 1.0 if self.keys.max_lpsp is None else 1e-6
        return {"money": 1.0, "shedding": shedding, "misses": 1.0, "tie_breaks": 1.0}

    def cheapest(self) -> Answer:
        return self._solve(self._cost_weights(), {})

    def with_reserves_filled(self, answer: Answer) -> Answer:
        """The same design, with a plan that fills each reserve as soon as it can, as a controller does."""
        if not self.joint.total("filling", answer.values):
            return answer
        joint, sizes = self.joint, self.joint.size_columns
        joint.lower[sizes] = joint.upper[sizes] = answer.values[sizes]
        filled = self._solve(self._cost_weights() | {"filling": 1.0}, {}, answer.values)
        return Answer(filled.values, max(answer.gap, filled.gap))

    def front(self, points: int, along: str, progress: Callable[[int], object]) -> list[Answer]:
        """From the cleanest design to the cheapest. None may serve less, or spill more, than the cheapest does."""
        joint, cheapest = self.joint, self.cheapest()
        progress(1)

        def reached(total: str, answer: Answer) -> float:
            value = joint.total(total, answer.values)
            return value + 1e-8 * (1 + abs(value))

        held = ["misses", "shedding"] if self.keys.max_lpsp is None else ["misses"]
        service = {total: reached(total, cheapest) for total in held}
        if (co2_kg := reached("co2", cheapest)) < 1e-6:
            return [cheapest]
        kg_per_cost = co2_kg / (1 + abs(reached("money", cheapest)))
        for_cost = {"money": 1.0, "co2": SECOND_AIM / kg_per_cost, "tie_breaks": 1.0}
        for_co2 = {"co2": 1.0, "money": SECOND_AIM * kg_per_cost, "tie_breaks": kg_per_cost}
        least = self._solve(for_co2, service, cheapest.values)
        answers = [self._solve(for_cost, service | {"co2": reached("co2", least)}, least.values)]
        capped, weights = ("co2", for_cost) if along == "annual_co2_kg" else ("money", for_co2)
        for cap in np.linspace(reached(capped, answers[0]), reached(capped, cheapest), points)[1:-1].tolist():
            progress(len(answers) + 1)
            start = answers[-1] if capped == "co2" else cheapest  # either keeps this cap
            answers.append(self._solve(weights, service | {capped: cap}, start.values))
        progress(points)
        answers.append(cheapest)
        aims = np.array([[joint.total(total, each.values) for total in ("money", "co2")] for each in answers])
        aims = (aims / (1 + np.abs(aims).max(axis=0))).round(6)
        distinct = np.unique(aims, axis=0, return_index=True)[1]
        return [answers[index] for index in sorted(distinct[non_dominated(aims[distinct])])]

    def _figures(self, answer: Answer) -> dict[str, float]:
        joint, values = self.joint, answer.values
        cost, annuity, unserved_kwh = (joint.total(total, values) for total in ("money", "annuity", "unserved"))
        if self._renewals.assets:
            error = self._renewals.error(values, self._plant(answer))
            cost, annuity = cost - error, annuity - error
        unserved_kwh = max(round(unserved_kwh, 5), 0.0)
        figures = {"annual_cost": cost, "annuity": annuity, "annual_operating_cost": cost - annuity}
        figures |= {"annual_co2_kg": joint.total("co2", values), "annual_unserved_kwh": unserved_kwh}
        return figures | {"lpsp": unserved_kwh / (joint.demand_kwh or 1.0)}

    def _dispatch(self, values: Floats) -> Iterator[pd.DataFrame]:
        for block, flows_kw in zip(self.joint.blocks, self.joint.flows_kw(values), strict=True):
            times = self._scenario.blueprint.timeline.stamps(block.program.window.edges_s[:-1])
            when = {"period": block.period.name, "time": times, "hours_per_year": block.yearly_hours}
            for stock in block.program.stocks:
                flows_kw[f"{stock.device}.energy_kwh"] = values[block.columns(stock.variable)]
            yield pd.DataFrame(when | flows_kw)

    def found(self, answers: Sequence[Answer]) -> Found:
        joint, keys = self.joint, self.keys
        plans = [pd.concat(self._dispatch(each.values)).assign(point=n) for n, each in enumerate(answers, 1)]
        dispatch = pd.concat(plans, ignore_index=True)
        powers = dispatch.columns[dispatch.columns.str.endswith(("_kw", "_kwh"))]
        dispatch[powers] = dispatch[powers].round(7) + 0.0
        designs = np.array([joint.design(answer.values) for answer in answers])
        figures = pd.DataFrame([self._figures(answer) for answer in answers])
        found = Found(designs, figures, {"dispatch": dispatch[["point", *dispatch.columns[:-1]]]})
        found.summary["mip_gap"] = gap = min(max(answer.gap for answer in answers), 1.0)
        if gap > keys.mip_gap + 1e-9:
            found.notes.append(f"The search reached time_limit, so a design may be up to {gap:.2%} from the best.")
        if names := self._renewals.nonlinear:
            found.notes.append(
                f"What wear costs is not linear in the sizes of {', '.join(names)}, so the design may not be the best. "
                "Tie the power to the capacity with `times`, or use --method ga."
            )
        spilled_kwh = -dispatch.filter(regex=r"^spill\.").sum(axis=1) @ dispatch["hours_per_year"] / len(answers)
        if spilled_kwh > 1e-3:
            remedy = "Add a store or a dump_load to take it."
            found.notes.append(f"The plan spills {tidy(spilled_kwh)} kWh a year. {remedy}")
        return found
