"""A converter whose efficiency depends on its load and age."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...environment.arrays import Floats, share
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, UnitOffer, tidy
from ...environment.series import Values
from ...environment.timeline import Interval
from .converter import Converter, Lines
from .curve import Curve
from .linear import Number, Program, Term, Variable


@dataclass(eq=False, repr=False, kw_only=True)
class CurvedConverter(Converter):
    """A bank of equal units of `unit_kw`, of which as few run as can, at equal load. Most banks have one.

    The plant follows `curve`. An optimiser sees `segments` straight pieces, and settlement takes up the difference.
    With ageing, the stack is replaced at the end of each life.
    """

    curve: Curve
    unit_kw: Floats
    segments: int

    def initial_state(self) -> Values:
        return {**super().initial_state(), "age_hours": self.zero}

    def offer(self, state: Values, inputs: Values, interval: Interval) -> UnitOffer:
        level = self.curve.level(state["age_hours"])
        available = self.curve.most("output", level) * inputs["availability"]
        inputs = {**inputs, "available": available}
        return self.commitment.offer(state, inputs, interval, self.capacity_kw * available)

    def _forward(self, key: str, output_kw: Floats, unit_kw: Floats, available: Floats, age_hours: Floats) -> Floats:
        """The bank's `input` or `heat` at an output."""
        running_kw = unit_kw * np.maximum(np.ceil(share(output_kw, unit_kw * available) - 1e-9), 1)
        return running_kw * self.curve.read(key, "output", share(output_kw, running_kw), self.curve.level(age_hours))

    def _backward(self, key: str, offer: Offer, flow_kw: Floats, side: float) -> Floats:
        """The output at an `input` or `heat`. These jump as each unit starts; inside a jump, `side` picks an end."""
        curve, available = self.curve, offer.inputs["available"]
        level = curve.level(offer.state["age_hours"])
        full = np.floor(share(np.minimum(flow_kw, 1e15), self.unit_kw * curve.read(key, "output", available, level)))
        running_kw = self.unit_kw * (full + 1)
        shared_kw = running_kw * curve.read("output", key, share(flow_kw, running_kw), level)
        return np.asarray(np.maximum(shared_kw, self.unit_kw * available * full * (1 + side)))

    def input_kw(self, offer: Offer, output_kw: Floats) -> Floats:
        return self._forward("input", output_kw, self.unit_kw, offer.inputs["available"], offer.state["age_hours"])

    def heat_kw(self, offer: Offer, output_kw: Floats) -> Floats:
        return self._forward("heat", output_kw, self.unit_kw, offer.inputs["available"], offer.state["age_hours"])

    def output_kw(self, offer: Offer, input_kw: Floats) -> Floats:
        return self._backward("input", offer, input_kw, 0.0)

    def output_for_heat_kw(self, offer: Offer, heat_kw: Floats) -> Floats:
        return self._backward("heat", offer, heat_kw, 1e-8)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        state = dict(super().meter(offer, delivery, interval))
        if self.curve.ages:
            state["age_hours"] = (state["age_hours"] + state["on"] * interval.hours) % self.curve.life_hours
        return state

    @property
    def suits_batches(self) -> bool:
        return False

    def _most_kw(self, program: Program, offer: Offer) -> Number:
        row = program.window.row
        aged = self.curve.most("output", self.curve.level(offer.state["age_hours"][row : row + 1])).item()
        return self.capacity_kw.item(row) * aged * program.window.expect(self.name, "availability")

    def _lines(self, program: Program, offer: Offer, output: int, on: int | None, most_kw: Number) -> Lines:
        """output = first point * on + the pieces, each of which is used only once the one before it is full."""
        assert on is not None, "a unit with a curve has a minimum load"
        name, row = self.name, slice(program.window.row, program.window.row + 1)
        top_kw, unit_kw = float(np.max(most_kw)), self.unit_kw[row]
        points_kw = np.linspace(min(self.min_load_kw[row].item(), top_kw), top_kw, self.segments + 1)
        available, age_hours = share(np.array([top_kw]), self.capacity_kw[row]), offer.state["age_hours"][row]
        input_kw = self._forward("input", points_kw, unit_kw, available, age_hours)
        heat_kw = self._forward("heat", points_kw, unit_kw, available, age_hours)
        width_kw = points_kw[1] - points_kw[0]
        pieces = [program.add(Variable(f"{name}.model", width_kw)) for _ in range(self.segments)]
        bends = np.abs(np.diff([input_kw, heat_kw], 2)).max(initial=0) > 1e-7 * width_kw  # or any order will do
        for number, piece in enumerate(pieces, 1):
            unused = program.add(Variable(f"{name}.model", width_kw))
            program.constrain(f"{name}.model", [(piece, 1.0, 0), (unused, 1.0, 0), (on, -width_kw, 0)], 0.0, 0.0)
            if bends and number < len(pieces):
                program.one_way.append((unused, pieces[number]))

        under = None
        if f"{name}.min_load" in program.lifted:  # the first piece then goes on down to no load
            under = program.add(Variable(f"{name}.under_min_load", points_kw.item(0)))
            program.constrain(f"{name}.model", [(under, 1.0, 0), (on, -points_kw.item(0), 0)], upper=0.0)
            program.one_way.append((under, pieces[0]))

        def terms(values_kw: Floats) -> list[Term]:
            slopes = share(np.diff(values_kw), np.asarray(width_kw)).tolist()
            above: list[Term] = [(piece, slope, 0) for piece, slope in zip(pieces, slopes, strict=True)]
            below: list[Term] = [] if under is None else [(under, -slopes[0], 0)]
            return [(on, values_kw.item(0), 0), *above, *below]

        # The first point lies lower while the weather holds the unit under its minimum load.
        lowest: Term = (on, np.minimum(points_kw[0], most_kw), 0)
        program.constrain(f"{name}.model", [lowest, *terms(points_kw)[1:], (output, -1.0, 0)], 0.0, 0.0)
        rated_kw = max(top_kw, 1e-9)
        return Lines(terms(input_kw), terms(heat_kw), max(input_kw[-1] / rated_kw, 1e-9), heat_kw[-1] / rated_kw)

    def _logged(self, log: Log) -> Offer:
        state, inputs = {"age_hours": log.before("age_hours")}, {"available": log.input("available")}
        return Offer(self.zero, self.zero, self.zero, state, inputs)

    def account(self, log: Log) -> Mapping[str, Floats]:
        lines = dict(super().account(log))
        if self.curve.ages:
            before, after = log.before("age_hours"), log.after("age_hours")
            was, now = (self.curve.most("output", self.curve.level(age)) for age in (before, after))
            lines["lost_capacity_kw"] = np.maximum(was - now, 0) * self.capacity_kw
            lines["replacements"] = np.where(after < before, 1.0, 0.0)
        return lines

    def gauges(self, state: Values) -> Values:
        gauges = dict(super().gauges(state))
        if self.curve.ages:
            gauges["health"] = self.curve.most("output", self.curve.level(state["age_hours"]))
        return gauges

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        most_kw = self.capacity_kw[row] * offer.inputs["available"][row]
        if commanded_kw > most_kw and offer.max_kw[row] >= most_kw and most_kw < self.capacity_kw[row] * (1 - 1e-9):
            return f"age or warm air leaves {tidy(most_kw)} kW of its capacity_kw"
        return super().limit(offer, commanded_kw, row)
