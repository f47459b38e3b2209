"""Connections: a site's to the grid, and a home's meter to its community."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from ...environment.arrays import NOTICEABLE_KW, Floats, positive, some
from ...environment.log import Log
from ...environment.messages import Delivery, Offer, tidy
from ...environment.roles import Role
from ...environment.series import Values
from ...environment.timeline import Interval
from .base import DeviceModel
from .linear import Number, Program, Term, Variable, Window

# What a plan pays for a kWh above a rating, as a share of the cost of unmet demand. That outweighs any difference in
# price, and with the price added it is still under the half that a car's shortfall costs.
OVERLOAD_SHARE = 0.2


def _served(limit_kw: Number, in_service: Number) -> Number:
    """A limit, or 0 while out of service. A limit may be infinite, so it is not multiplied."""
    return np.where(in_service, limit_kw, 0.0) if isinstance(in_service, np.ndarray) or not in_service else limit_kw


@dataclass(eq=False, repr=False, kw_only=True)
class Connection(DeviceModel):
    """Imports or exports, one way at a time. Each calendar month pays the demand charge on its highest import.

    What a home pays at its meter (`internal`) stays inside the system, so it is booked as a bill and not as a cost.
    A flow may pass `rating_kw`, either way. That is booked as overload, and a plan avoids it where it can.
    """

    role = Role.CONNECTION

    exports: bool
    demand_charge_per_kw_month: Floats
    internal: bool = False
    rating_kw: Floats = field(default_factory=lambda: np.full(1, inf))
    no_load_voltage_pu: Floats | None = None  # a meter on a feeder also has the last interval's voltage in its state

    def __post_init__(self) -> None:
        super().__post_init__()
        self._charges_peak = some(self.demand_charge_per_kw_month)
        self.rating_kw = self.rating_kw + self.zero
        self._rated = some(self.rating_kw < inf)

    def initial_state(self) -> Values:
        state = {"month_peak_kw": self.zero, "month": self.zero} if self._charges_peak else {}
        return state if self.no_load_voltage_pu is None else state | {"voltage_pu": self.no_load_voltage_pu}

    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        if self._charges_peak and state["month"][0] != interval.month:
            state = {**state, "month_peak_kw": self.zero, "month": self.zero + interval.month}
        min_kw = -inputs["export_limit_kw"] if self.exports else self.zero
        return Offer(min_kw, inputs["import_limit_kw"], self.zero, state, inputs)

    def meter(self, offer: Offer, delivery: Delivery, interval: Interval) -> Values:
        if not self._charges_peak:
            return offer.state
        peak_kw = np.maximum(offer.state["month_peak_kw"], delivery.flows_kw[self.carrier])
        return {**offer.state, "month_peak_kw": peak_kw}

    def formulate(self, program: Program, offer: Offer) -> None:
        window, name = program.window, self.name
        in_service, co2_kg = window.in_service(name), window.expect(name, "co2_kg_per_kwh")
        levies = window.of(self.upkeep_per_kwh) + co2_kg * window.expect(name, "carbon_price_per_kg")
        price = program.price(window.expect(name, "import_price") + levies, co2_kg)
        limit_kw = window.expect(name, "import_limit_kw")
        program.prices.append(price)
        if self.internal and self.carrier == "electricity" and some(window.islanded):
            # The community may have power to share, but a home should not count on it while it has any of its own.
            price = np.where(window.islanded, 0.4 * program.unserved_cost, price)
            limit_kw = np.where(window.stranded, 0.0, limit_kw)
        bought = program.add(Variable(f"{name}.import_limit_kw", _served(limit_kw, in_service), rate=price))
        program.flow(name, self.carrier, bought, 1.0)
        sold = None
        if self.exports:
            upper_kw = _served(window.expect(name, "export_limit_kw"), in_service)
            rate = -program.price(window.expect(name, "export_price"))
            sold = program.add(Variable(f"{name}.export_limit_kw", upper_kw, rate=rate, tie_break=0.5))
            program.flow(name, self.carrier, sold, -1.0)
            program.one_way.append((bought, sold))
        program.trades.append((name, self.carrier, bought, sold))
        if self._rated:
            self._formulate_rating(program, [bought] if sold is None else [bought, sold])
        if self._charges_peak:
            self._formulate_peak(program, bought, window.of(offer.state["month_peak_kw"]))

    def deadlines_s(self, window: Window) -> Sequence[int]:
        """A peak is paid for once, and serves for the rest of its month."""
        return (window.month_end_s,) if self._charges_peak else ()

    def _formulate_rating(self, program: Program, flows: Sequence[int]) -> None:
        """import + export <= rating + overload, as only one of the two flows at a time."""
        overload = program.add(Variable(f"{self.name}.overload", inf, rate=OVERLOAD_SHARE * program.unserved_cost))
        program.overloads.append(overload)
        if self.exports:
            passable = program.variables[flows[-1]].upper > program.window.of(self.rating_kw)
            program.export_overloads = program.export_overloads | passable
        terms: list[Term] = [(overload, -1.0, 0), *((flow, 1.0, 0) for flow in flows)]
        program.constrain(f"{self.name}.rating_kw", terms, upper=program.window.of(self.rating_kw))

    def _formulate_peak(self, program: Program, bought: int, peak_so_far_kw: Number) -> None:
        """peak[t] >= import[t], and >= peak[t-1] within a month. Each month's last entry pays the charge."""
        window, name = program.window, f"{self.name}.demand_charge_per_kw_month"
        charge = program.cost_weight * window.of(self.demand_charge_per_kw_month)
        turns = window.months[1:] != window.months[:-1]
        cost = charge * np.append(turns, True)
        peak = program.add(Variable(name, inf, cost=cost, before=peak_so_far_kw, wraps=False))
        program.offset = program.offset - charge * peak_so_far_kw
        program.peak_charge = program.peak_charge + charge
        program.constrain(name, [(peak, 1.0, 0), (bought, -1.0, 0)], lower=0.0)
        program.constrain(name, [(peak, 1.0, 0), (peak, -1.0, 1)], lower=np.where(np.append(False, turns), -inf, 0.0))

    def account(self, log: Log) -> Mapping[str, Floats]:
        book = "bill" if self.internal else "cost"
        flow_kwh = log.flows_kw[self.carrier] * log.hours
        import_kwh = positive(flow_kwh)
        lines = {f"{book}.import": import_kwh * log.input("import_price")}
        if self.exports:
            lines[f"{book}.export"] = (flow_kwh - import_kwh) * log.input("export_price")
        if self._charges_peak:
            rise_kw = log.after("month_peak_kw") - log.before("month_peak_kw")
            lines[f"{book}.demand_charges"] = rise_kw * self.demand_charge_per_kw_month
        if self._rated:
            above_kw = np.abs(log.flows_kw[self.carrier]) - self.rating_kw
            lines["overload_hours"] = (above_kw > NOTICEABLE_KW) * log.hours
            lines["overload_kwh"] = above_kw * lines["overload_hours"] + 0.0
        if not self.internal:
            lines["co2_kg.import"] = import_kwh * log.input("co2_kg_per_kwh")
            lines["cost.carbon"] = lines["co2_kg.import"] * log.input("carbon_price_per_kg")
        return {**super().account(log), **lines}

    def gauges(self, state: Values) -> Values:
        return {"month_peak_kw": state["month_peak_kw"]} if self._charges_peak else {}

    def limit(self, offer: Offer, commanded_kw: float, row: int) -> str:
        if commanded_kw > 0:
            return f"import_limit_kw is {tidy(offer.max_kw[row])}"
        return f"export_limit_kw is {tidy(-offer.min_kw[row])}" if self.exports else "it has no export_price"
