"""The language in which a device describes itself to an optimiser.

Every variable and constraint has one entry for each interval of a window. A term `(variable, coefficient, lag)` means
the coefficient times the variable's value `lag` intervals earlier. Names are `device.key`, with the scenario's key
where there is one, so that a limit that binds can be named to the user.

A window is of one row or of many. For one, a number is a float or an array over the intervals. For many, it may also be
a column with an entry for each row, or a table of rows by intervals. The helpers here take all of these, and keep
floats as floats, which cost far less than arrays.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, some
from .stays import ExpectedStays

Number = Floats | float
Term = tuple[int, Number, int]


def highest(values: Number) -> Any:
    """Each row's highest value. For one row, it avoids the overhead of `np.max`, which dominates in a window."""
    if not isinstance(values, np.ndarray):
        return values
    return float(values.item(values.argmax())) if values.ndim == 1 else values.max(axis=1, keepdims=True)


def summed(values: Floats) -> Any:
    """Each row's sum over the intervals."""
    return float(values.sum()) if values.ndim == 1 else values.sum(axis=1, keepdims=True)


def larger(first: Number, second: Number) -> Any:
    return max(first, second) if type(first) is type(second) is float else np.maximum(first, second)


def smaller(first: Number, second: Number) -> Any:
    return min(first, second) if type(first) is type(second) is float else np.minimum(first, second)


def either(condition: Any, if_so: Number, if_not: Number) -> Any:
    if isinstance(condition, np.ndarray):
        return np.where(condition, if_so, if_not)
    return if_so if condition else if_not


def in_any_row(condition: Any) -> bool:
    return some(condition) if isinstance(condition, np.ndarray) else bool(condition)


def change_from(before: Number, values: Floats) -> Floats:
    """Each interval's value less that of the one before it."""
    if values.ndim == 1 and not isinstance(before, np.ndarray):
        return np.diff(values, prepend=before)
    values = values + 0 * before
    return np.diff(values, prepend=before + 0 * values[:, :1])


def times(values: Number, factor: Number) -> Number:
    """A product in which the factor is most often the number 1."""
    return values if isinstance(factor, float) and factor == 1 else values * factor


class Window(Protocol):
    """The intervals that a plan covers, and what is expected of them in one row or in several.

    The first `fine` of them are the run's own steps. Any others are a coarse tail, which is never carried out. In it an
    integer may be a fraction, which reads as a share of the time, and a one-way pair may flow both ways in turn.
    """

    row: Any  # one row's number, or an array of several
    edges_s: Ints
    hours: Floats
    fine: int
    final: int  # the interval in which the run ends, or else the last
    step_hours: float
    hours_after: float  # from the last fine interval's end to the run's
    guessed: bool  # whether the tail repeats the last day, for want of a forecast
    lean: bool  # whether the tail's last interval stands for all the rest of the run
    passed: int  # how many coarse intervals earlier windows have moved past

    @property
    def month_end_s(self) -> int: ...

    @property
    def days(self) -> Ints: ...

    @property
    def months(self) -> Ints: ...

    @property
    def islanded(self) -> Flags: ...

    @property
    def stranded(self) -> Flags: ...

    def of(self, by_row: Any) -> Any:
        """Its own row's entry of a rating or a state, or its rows' as a column."""

    def expect(self, device: str, key: str) -> Number:
        """The forecast of one of a device's inputs."""

    def expect_stays(self, device: str) -> ExpectedStays:
        """A car's stays in the window."""

    def in_service(self, device: str) -> Number:
        """1, or 0 in the intervals that a known event takes the device out."""


@dataclass(slots=True)
class Variable:
    """`rate` is paid per hour and `cost` once. `tie_break` only decides between plans of equal cost.

    `before` is the value before the window. In a cyclic program its last value takes that place, if it `wraps`.
    """

    name: str
    upper: Number
    lower: Number = 0.0
    rate: Number = 0.0
    cost: Number = 0.0
    tie_break: Number = 0.0
    integer: bool = False
    before: Any = 0.0
    wraps: bool = True


class Constraint(NamedTuple):
    name: str
    terms: Sequence[Term]
    lower: Number
    upper: Number


class Stock(NamedTuple):
    """Stored energy, for the optimiser to steer to its targets."""

    device: str
    carrier: str
    variable: int
    balance: int  # the constraint that carries its energy from one interval to the next
    charge_kw: Any  # each of these is a float in a window of one row
    charge_efficiency: Any
    discharge_efficiency: Any
    loss_per_hour: Any
    max_kwh: Any
    final_kwh: Any


class ChargingNeed(NamedTuple):
    """Energy that a car still lacks. It `outlasts` the plan if the car leaves after the last interval."""

    variable: int
    carrier: str
    efficiency: Number
    outlasts: Any
    device: str
    shortfall: int  # the variable for what it lacks on leaving, or can no longer get by then


class Tracked(NamedTuple):
    """A variable that foretells a key of a device's state. A plan that is out by more than `tolerance` is made anew."""

    device: str
    key: str
    variable: int
    tolerance: Number


class UnitVariables(NamedTuple):
    """The variables of a committed unit, and the number of its `min_load` constraint."""

    device: str
    output: int
    on: int
    min_load: int
    start: int | None = None
    stop: int | None = None

    def least_kw(self, program: "Program") -> Number:
        """Read from the constraint, as an explanation may have lifted it."""
        constraint = program.constraints[self.min_load]
        return -constraint.terms[1][1] if constraint.lower == 0 else 0.0


class Program:
    """A mixed-integer linear program for each row of a window, to which each device adds its part.

    Sizing compares the programs of several sizes, so a device can be sized by any key that its part is linear in.
    """

    cyclic = False  # whether the window follows itself, as a typical day does
    lifted: Collection[str] = ()  # the limits that an explanation does without

    def __init__(self, window: Window, cost_weight: float, co2_weight: float, unserved_cost: float) -> None:
        self.window = window
        self.cost_weight, self.co2_weight, self.unserved_cost = cost_weight, co2_weight, unserved_cost
        self.variables: list[Variable] = []
        self.constraints: list[Constraint] = []
        self.offset: Any = 0.0
        self.peak_charge: Any = 0.0  # what one more kW of peak import can cost
        # By carrier and then device: the terms of its flow, and the part of its flow that is fixed.
        self.flows: dict[str, dict[str, list[Term]]] = defaultdict(lambda: defaultdict(list))
        self.fixed_kw: dict[str, dict[str, Number]] = defaultdict(dict)
        self.nodes: dict[str, tuple[int, int]] = {}  # each carrier's spill variable and balance constraint
        self.committed_units: dict[str, UnitVariables] = {}
        self.one_way: list[tuple[int, int]] = []  # pairs of which only one may be positive at a time
        self.ways: list[int] = []  # once tightened, a switch for each pair: 1 where the first may flow
        # Cuts that move with a node's load: carrier, constraint, and a switch and a number whose sum is the slope.
        self.load_cuts: list[tuple[str, int, int, float]] = []
        self.cuts: list[Callable[[], None]] = []  # each adds limits that hold for one-way flows, when they are needed
        self.trades: list[tuple[str, str, int, int | None]] = []  # connection, carrier, import, export
        self.sheds: list[tuple[int, int]] = []  # unmet demand and its rank
        self.booked_shares: dict[int, Number] = {}  # of such a variable, where a run books only a part as unserved
        self.last_resorts: list[int] = []  # misses that are worse than any cost, and better than unmet demand
        self.trips: list[int] = []  # stops that a lack of input forces on a unit
        self.overloads: list[int] = []  # flows above a rating, which are better than any unmet demand
        self.cutbacks: list[int] = []  # the homes' export that is curtailed, as it is only at the grid's own limit
        self.export_overloads: Any = False  # the intervals in which export passes a rating before it meets that limit
        self.prices: list[Number] = []  # of each energy that can be bought
        self.typical_price: Any = None  # once it has been worked out from those
        self.tracked: list[Tracked] = []
        self.stocks: list[Stock] = []
        self.charging_needs: list[ChargingNeed] = []
        self.kept_on_site: list[tuple[int, str]] = []  # supplies that may not flow while their carrier is exported

    @property
    def penalties(self) -> list[int]:
        """The variables whose cost is no money."""
        return [
            *self.last_resorts,
            *self.trips,
            *self.overloads,
            *self.cutbacks,
            *(variable for variable, _ in self.sheds),
        ]

    def add(self, variable: Variable) -> int:
        self.variables.append(variable)
        return len(self.variables) - 1

    def constrain(
        self, name: str, terms: Sequence[Term], lower: Number = -inf, upper: Number = inf, only: Any = True
    ) -> None:
        """In a window of several rows, `only` flags those that have this constraint."""
        if isinstance(only, np.ndarray):
            lower, upper = np.where(only, lower, -inf), np.where(only, upper, inf)
        self.constraints.append(Constraint(name, terms, lower, upper))

    def flow(self, device: str, carrier: str, variable: int, coefficient: Number) -> None:
        self.flows[carrier][device].append((variable, coefficient, 0))

    def price(self, money: Number, co2_kg: Number = 0.0) -> Number:
        """What some money and some CO2 count for in the objective."""
        money = times(money, self.cost_weight)
        return money + self.co2_weight * co2_kg if self.co2_weight else money

    def net_fixed_kw(self, carrier: str) -> Number:
        """The sum of the fixed flows at a node."""
        first, *rest = self.fixed_kw[carrier].values() or (0.0,)
        return sum(rest, first)

    def tighten(self) -> None:
        """Give each one-way pair its switch, and add the cuts. Most windows need neither."""
        for forward, backward in self.one_way:
            ahead, back = self.variables[forward], self.variables[backward]
            name = f"{ahead.name} or {back.name}.one_way"
            self.ways.append(way := self.add(Variable(name, 1.0)))
            # Among many rows, some may have one of the two flows only for the sake of others.
            both = isinstance(self.window.row, int) or np.asarray((ahead.upper > 0) & (back.upper > 0))
            self.constrain(name, [(forward, 1.0, 0), (way, -ahead.upper, 0)], upper=0.0, only=both)
            self.constrain(name, [(backward, 1.0, 0), (way, back.upper, 0)], upper=back.upper, only=both)
        for cut in self.cuts:
            cut()

    def last_resort(self, name: str) -> int:
        self.last_resorts.append(self.add(Variable(name, inf)))
        return self.last_resorts[-1]

    def target(self, name: str, variable: int, at_least: Number, only: Any = True) -> None:
        """A floor that the plan misses only where it is out of reach, or where load would go unserved."""
        self.constrain(name, [(variable, 1.0, 0), (self.last_resort(name), 1.0, 0)], lower=at_least, only=only)
