"""Converters: prime movers, boilers, heaters, heat pumps, chillers and electrolysers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

from ...environment.arrays import Flags, Floats, positive, share, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, UnitOffer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import Interval
from .base import DeviceModel
from .commitment import Commitment
from .linear import Number, Program, Term, Variable, highest, larger


class Lines(NamedTuple):
    """A converter's input and most heat as sums of terms, and each for a kWh of output at full load."""

    input: list[Term]
    heat: list[Term]
    input_per_kwh: Number
    heat_per_kwh: float


@dataclass(eq=False, repr=False, kw_only=True)
class Converter(DeviceModel):
    """Makes `carrier` from a bought `fuel`, or from the carrier `source`:

        output = efficiency * input        0 <= recovered heat <= heat_to_power * output

    Its set-point and all of its limits are on the output. Heat that is not recovered bypasses at no cost.
    """

    role = Role.CONVERTER

    source: str | None
    fuel: str | None
    heat_to_power: Floats
    commitment: Commitment
    excludes: frozenset[str]
    standby: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        self.recovers_heat = some(self.heat_to_power)
        self.carriers = tuple(c for c in (self.carrier, self.source, "heat" if self.recovers_heat else None) if c)
        self.capacity_kw, self.min_load_kw = self.commitment.capacity_kw, self.commitment.min_load_kw
        self.committed, self.slack_kw = self.commitment.switched, self.commitment.slack_kw
        self.restarts_freely = not self.commitment.min_down_hours and self.commitment.max_starts_per_day is None

    def input_kw(self, offer: Offer, output_kw: Floats) -> Floats:
        return output_kw / offer.inputs["efficiency"]

    def output_kw(self, offer: Offer, input_kw: Floats) -> Floats:
        return input_kw * offer.inputs["efficiency"]

    def heat_kw(self, offer: Offer, output_kw: Floats) -> Floats:
        """The most heat that can be recovered."""
        return output_kw * self.heat_to_power

    def output_for_heat_kw(self, offer: Offer, heat_kw: Floats) -> Floats:
        return share(heat_kw * (self.heat_to_power > 0), self.heat_to_power)

    def initial_state(self) -> Values:
        return self.commitment.initial_state()

    def offer(self, state: Values, inputs: Values, interval: Interval) -> UnitOffer:
        return self.commitment.offer(state, inputs, interval, self.capacity_kw)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        output_kw, on = delivery.flows_kw[self.carrier], cast(Flags, delivery.on)
        return self.commitment.advance(offer.state, output_kw, on, interval.hours)

    @property
    def suits_batches(self) -> bool:
        """A unit that is switched on and off leaves a search too many choices."""
        return not self.commitment.switched

    def _most_kw(self, program: Program, offer: Offer) -> Number:
        return cast(Number, program.window.of(self.capacity_kw))

    def _lines(self, program: Program, offer: Offer, output: int, on: int | None, most_kw: Number) -> Lines:
        input_per_kwh = 1 / program.window.expect(self.name, "efficiency")
        heat_per_kwh = program.window.of(self.heat_to_power)
        return Lines([(output, input_per_kwh, 0)], [(output, heat_per_kwh, 0)], input_per_kwh, heat_per_kwh)

    def formulate(self, program: Program, offer: Offer) -> None:
        window, name = program.window, self.name
        capacity_kw, most_kw = window.of(self.capacity_kw), self._most_kw(program, offer)
        price = program.price(window.of(self.upkeep_per_kwh))
        made = Variable(f"{name}.capacity_kw", most_kw * window.in_service(name), rate=price)
        made.before = window.of(offer.state["output_kw"])
        output = program.add(made)
        program.flow(name, self.carrier, output, 1.0)
        on = self.commitment.formulate(program, name, output, offer.state, most_kw, can_starve=bool(self.source))
        lines = self._lines(program, offer, output, on, most_kw)
        # The tie-break is above a source's, so that a converter is never run just to use up a surplus.
        made.tie_break = 2.0 * larger(1.0, highest(lines.input_per_kwh))
        if self.source:
            for variable, coefficient, _ in lines.input:
                program.flow(name, self.source, variable, -coefficient)
        else:
            co2_kg = window.expect(name, "co2_kg_per_kwh")
            money = window.expect(name, "price_per_kwh") + co2_kg * window.expect(name, "carbon_price_per_kg")
            fuel_price = program.price(money, co2_kg)
            program.prices.append(fuel_price * lines.input_per_kwh)
            for variable, coefficient, _ in lines.input:
                program.variables[variable].rate = program.variables[variable].rate + fuel_price * coefficient
        if self.recovers_heat:
            heat = program.add(Variable(f"{name}.heat_to_power", capacity_kw * lines.heat_per_kwh))
            program.constrain(f"{name}.heat_to_power", [*lines.heat, (heat, -1.0, 0)], lower=0.0)
            program.flow(name, "heat", heat, 1.0)

    def _logged(self, log: Log) -> Offer:
        """As much of a batch's offers as the curves need."""
        return Offer(self.zero, self.zero, self.zero, {}, {"efficiency": log.input("efficiency")})

    def account(self, log: Log) -> Mapping[str, Floats]:
        output_kw, on, offers = log.flows_kw[self.carrier], log.after("on"), self._logged(log)
        lines = {"starts": positive(on - log.before("on")), "running_hours": on * log.hours}
        if self.committed:
            lines["cost.starts"] = lines["starts"] * self.commitment.start_cost
            lines["cost.running"] = lines["running_hours"] * self.commitment.running_cost_per_hour
        if self.recovers_heat:
            lines["bypassed_heat_kwh"] = (self.heat_kw(offers, output_kw) - log.flows_kw["heat"]) * log.hours
        if self.fuel:
            fuel_kwh = lines[f"fuel_kwh.{self.fuel}"] = self.input_kw(offers, output_kw) * log.hours
            co2_kg = lines[f"co2_kg.{self.fuel}"] = fuel_kwh * log.input("co2_kg_per_kwh")
            lines["cost.fuel"] = fuel_kwh * log.input("price_per_kwh")
            lines["cost.carbon"] = co2_kg * log.input("carbon_price_per_kg")
        return {**super().account(log), **lines}

    def gauges(self, state: Values) -> Values:
        return {"on": state["on"]}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        if cause := self.commitment.limit(cast(UnitOffer, offer), commanded_kw, row):
            return cause
        if commanded_kw > offer.max_kw[row]:
            return f"capacity_kw allows {tidy(offer.max_kw[row])} kW of {self.carrier}"
        return "its output cannot be negative" if commanded_kw < 0 else "a unit that excludes it is running"
