"""When a converter may start, stop and change its output: the same limits for the plant and for an optimiser."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, Shared, some
from ...environment.messages import UnitOffer, tidy
from ...environment.series import Values
from ...environment.timeline import HOUR_S, Interval, format_duration
from .linear import Number, Program, Term, Tracked, UnitVariables, Variable, change_from, highest

LONG_AGO_HOURS = 1e9
TINY_HOURS = 1e-7


@dataclass(eq=False, kw_only=True)
class Commitment(Shared):
    """A ramp limits the change in output between intervals, but a start or stop may always span the minimum load.

    An outage or a lack of input stops a unit at once, and `min_down` then counts from that stop.
    """

    capacity_kw: Floats
    min_load_kw: Floats
    ramp_kw_per_hour: Floats | None
    min_up_hours: float
    min_down_hours: float
    max_starts_per_day: int | None
    start_cost: Floats
    running_cost_per_hour: Floats
    initial_kw: Floats
    always_switched: bool

    def __post_init__(self) -> None:
        self._timed = bool(self.min_up_hours or self.min_down_hours)
        self._counts_starts = self._timed or self.max_starts_per_day is not None or some(self.start_cost)
        # A unit with none of these has no state of being on apart from its output, and needs no binary variable.
        self.switched = (
            self._counts_starts or self.always_switched or some(self.min_load_kw + self.running_cost_per_hour)
        )
        self.slack_kw = 1e-7 * self.capacity_kw  # so that a solver's rounding never trips a unit
        self._zero = np.zeros_like(self.capacity_kw)
        self._never = self._zero > 0

    def initial_state(self) -> Values:
        state = {"output_kw": self.initial_kw, "on": np.sign(self.initial_kw)}
        if self._timed:
            state["hours_since_switch"] = self._zero + LONG_AGO_HOURS
        if self.max_starts_per_day is not None:
            state |= {"starts_today": self._zero, "day": self._zero}
        return state

    def offer(self, state: Values, inputs: Values, interval: Interval, most_kw: Floats) -> UnitOffer:
        floor_kw, must_run, zero = self.min_load_kw, self._never, self._zero
        if most_kw is not self.capacity_kw:
            floor_kw = np.minimum(floor_kw, most_kw)
        if self.ramp_kw_per_hour is not None:
            before_kw, ramp_kw = state["output_kw"], self.ramp_kw_per_hour * interval.hours
            most_kw = np.minimum(most_kw, np.maximum(before_kw + ramp_kw, floor_kw))
            must_run = before_kw > np.maximum(ramp_kw, floor_kw) + self.slack_kw
            floor_kw = np.minimum(np.maximum(floor_kw, before_kw - ramp_kw), most_kw)
        if self._timed:
            on, hours = state["on"] > 0, state["hours_since_switch"]
            must_run = must_run | (on & (hours < self.min_up_hours - TINY_HOURS))
            most_kw = most_kw * (on | (hours >= self.min_down_hours - TINY_HOURS))
        if self.max_starts_per_day is not None:
            if state["day"][0] != interval.day:
                state = {**state, "starts_today": zero, "day": zero + interval.day}
            most_kw = most_kw * ((state["on"] > 0) | (state["starts_today"] < self.max_starts_per_day))
        least_kw = zero if must_run is self._never else floor_kw * must_run
        return UnitOffer(least_kw, most_kw, least_kw, state, inputs, floor_kw=floor_kw, must_run=must_run)

    def advance(self, before: Values, output_kw: Floats, on: Flags, hours: float) -> dict[str, Floats]:
        state = {**before, "output_kw": output_kw, "on": on.astype(np.float64)}
        if self._timed:
            state["hours_since_switch"] = before["hours_since_switch"] * (state["on"] == before["on"]) + hours
        if self.max_starts_per_day is not None:
            state["starts_today"] = before["starts_today"] + (state["on"] > before["on"])
        return state

    def limit(self, offer: UnitOffer, commanded_kw: float, row: int) -> str | None:
        """The limit that forbids a set-point, by its scenario key."""
        state = offer.state
        on = state["on"][row] > 0
        since_hours = state["hours_since_switch"][row] if self._timed else inf
        if commanded_kw > offer.max_kw[row]:
            if not on and since_hours < self.min_down_hours - TINY_HOURS:
                return f"min_down is {_text(self.min_down_hours)}, and it stopped {_text(since_hours)} ago"
            if not on and self.max_starts_per_day is not None and state["starts_today"][row] >= self.max_starts_per_day:
                return f"max_starts_per_day is {self.max_starts_per_day}"
            if self.ramp_kw_per_hour is not None and offer.max_kw[row] < self.capacity_kw[row]:
                return f"ramp_per_hour allows at most {tidy(offer.max_kw[row])} kW"
        elif commanded_kw < offer.floor_kw[row]:
            if commanded_kw <= 0 and on and since_hours < self.min_up_hours - TINY_HOURS:
                return f"min_up is {_text(self.min_up_hours)}, and it started {_text(since_hours)} ago"
            if offer.floor_kw[row] > self.min_load_kw[row] or (commanded_kw <= 0 and offer.must_run[row]):
                return f"ramp_per_hour allows no less than {tidy(offer.floor_kw[row])} kW"
            if commanded_kw > 0:
                return f"min_load is {tidy(self.min_load_kw[row])} kW"
        return None

    def formulate(
        self, program: Program, name: str, output: int, state: Values, most_kw: Number, *, can_starve: bool
    ) -> int | None:
        """Add the limits on `output`, and return the on/off variable if there is one.

        A unit that draws on a node trips when its input fails. That has a price, so that a plan always exists.
        """
        window = program.window
        in_service = window.in_service(name)
        trips: list[Term] = []
        if can_starve and (self.min_up_hours or self.ramp_kw_per_hour is not None):
            trip_cost = 500 * program.unserved_cost * window.of(self.capacity_kw) * window.step_hours
            trip = program.add(Variable(f"{name}.trip", 1.0, cost=trip_cost))
            program.trips.append(trip)
            trips = [(trip, -1.0, 0)]
        on = None
        if self.switched:
            rate = program.price(window.of(self.running_cost_per_hour))
            was_on = window.of(state["on"])
            on = program.add(Variable(f"{name}.on", in_service, rate=rate, tie_break=1.0, integer=True, before=was_on))
            least_kw = np.minimum(window.of(self.min_load_kw), most_kw)
            program.constrain(f"{name}.capacity_kw", [(output, 1.0, 0), (on, -most_kw, 0)], upper=0.0)
            program.constrain(f"{name}.min_load", [(output, 1.0, 0), (on, -least_kw, 0)], lower=0.0)
            program.tracked.append(Tracked(name, "on", on, 0.5))
            min_load = len(program.constraints) - 1
            changes = self._formulate_starts(program, name, on, state, trips) if self._counts_starts else ()
            program.committed_units[name] = UnitVariables(name, output, on, min_load, *changes)
        if self.ramp_kw_per_hour is not None:
            ramp_kw = window.of(self.ramp_kw_per_hour) * window.hours
            rise: list[Term] = [(output, 1.0, 0), (output, -1.0, 1)]
            fall: list[Term] = [(output, -1.0, 0), (output, 1.0, 1)]
            fall += [(trip, -window.of(self.capacity_kw), 0) for trip, _, _ in trips]
            allowed_kw: Number = ramp_kw
            if on is not None:
                span_kw = np.maximum(ramp_kw, window.of(self.min_load_kw))
                rise += [(on, -span_kw, 0), (on, span_kw - ramp_kw, 1)]
                fall += [(on, -span_kw, 1), (on, span_kw - ramp_kw, 0)]
                allowed_kw = 0.0
            slack_kw = window.of(self.slack_kw) * (np.arange(len(window.hours)) == 0) / 2
            program.constrain(f"{name}.ramp_per_hour", rise, upper=allowed_kw)
            # Capacity that is lost takes the output down with it, however fast.
            top_kw = most_kw + 0 * ramp_kw
            before_kw = top_kw[-1] if program.cyclic else window.of(state["output_kw"])
            slack_kw = slack_kw + np.maximum(-change_from(before_kw, top_kw), 0)
            program.constrain(f"{name}.ramp_per_hour", fall, upper=np.where(in_service, allowed_kw + slack_kw, inf))
        return on

    def _formulate_starts(
        self, program: Program, name: str, on: int, state: Values, trips: list[Term]
    ) -> tuple[int, int]:
        window = program.window
        start = program.add(
            Variable(f"{name}.start_cost", 1.0, cost=program.price(window.of(self.start_cost)), tie_break=1)
        )
        stop = program.add(Variable(f"{name}.stop", 1.0))
        program.constrain(f"{name}.switch", [(on, 1.0, 0), (on, -1.0, 1), (start, -1.0, 0), (stop, 1.0, 0)], 0.0, 0.0)
        if self._timed:
            was_on = window.of(state["on"])
            elapsed_hours = (window.edges_s[:-1] - window.edges_s[0]) / HOUR_S
            since_hours = window.of(state["hours_since_switch"]) + elapsed_hours
            # An outage ends a run, and with it the duty to stay on.
            outages = (np.zeros(len(elapsed_hours)) == window.in_service(name)).cumsum()
            if self.min_up_hours:
                held = was_on * _held(window.hours, window.fine, self.min_up_hours - since_hours) * (outages == 0)
                terms = _recent(program, start, self.min_up_hours, outages)
                program.constrain(f"{name}.min_up", [*terms, (on, -1.0, 0), *trips], upper=-held)
            if self.min_down_hours:
                held = (1 - was_on) * _held(window.hours, window.fine, self.min_down_hours - since_hours)
                terms = _recent(program, stop, self.min_down_hours, outages * 0)
                program.constrain(f"{name}.min_down", [*terms, (on, 1.0, 0)], upper=1.0 - held)
        if self.max_starts_per_day is not None:
            key = f"{name}.max_starts_per_day"
            so_far = window.of(state["starts_today"])
            count = program.add(Variable(key, self.max_starts_per_day, before=so_far, wraps=False))
            same_day = np.append(True, window.days[1:] == window.days[:-1]) * 1.0
            program.constrain(key, [(count, 1.0, 0), (count, -same_day, 1), (start, -1.0, 0)], 0.0, 0.0)
        return start, stop


def _held(hours: Floats, fine: int, left_hours: Floats) -> Floats:
    """The share of each interval for which a unit must stay as it is, given how much of its least time is left."""
    held = (left_hours > TINY_HOURS).astype(np.float64)
    if some(in_tail := held[..., fine:]):
        in_tail *= np.minimum(left_hours[..., fine:] / hours[fine:], 1.0)
    return held


def _recent(program: Program, variable: int, span_hours: float, runs: Ints) -> list[Term]:
    """The sum of a variable over the intervals that began less than `span_hours` before, within one run."""
    window, hours = program.window, program.window.hours
    if window.lean:  # the last interval is so long that no start or stop holds for a share of it worth counting
        hours = np.append(hours[:-1], LONG_AGO_HOURS)
    shares = _shares_within(hours.tobytes(), window.fine, runs.tobytes(), program.cyclic, span_hours)
    return [(variable, line, lag) for lag, line in enumerate(shares)]


@lru_cache(maxsize=256)
def _shares_within(hours_bytes: bytes, fine: int, runs_bytes: bytes, cyclic: bool, span_hours: float) -> Floats:
    """For each lag, the share of each interval that a start or stop so long before still holds.

    Most windows have the same answer, so the arrays come as bytes, which the cache can hash.
    """
    hours, runs = np.frombuffer(hours_bytes), np.frombuffer(runs_bytes, np.int64)
    length, elapsed_hours = len(hours), np.append(0.0, hours[:-1].cumsum())
    if cyclic:  # look back into a copy of the window
        elapsed_hours = np.append(elapsed_hours - hours.sum(), elapsed_hours)
        runs = np.append(runs - runs[-1], runs)
    index = np.arange(len(elapsed_hours))
    first = elapsed_hours.searchsorted(elapsed_hours - span_hours + TINY_HOURS, side="right")
    reach = np.minimum(index - np.maximum(first, runs.searchsorted(runs)), length - 1)[-length:]
    lags = np.arange(int(highest(reach)) + 1)[:, None]
    since_hours = elapsed_hours[-length:] - elapsed_hours.take(index[-length:] - lags, mode="clip")
    return np.asarray((reach >= lags) * _held(hours, fine, span_hours - since_hours))


def _text(hours: float) -> str:
    return format_duration(hours * HOUR_S)
