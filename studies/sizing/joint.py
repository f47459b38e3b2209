"""Sizes and dispatch in one program: the periods' programs, with each size as a variable that they share."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from ...controllers.milp.penalties import typical_price
from ...controllers.milp.trades import bound_trades
from ...environment.arrays import Floats, Ints
from ...scenarios.sizes import Sizes
from .candidates import Limits, ownership
from .given import Given
from .problem import Part, SparseProgram
from .reserves import most_load_kw
from .slopes import Slope, find_slopes, not_linear, probes
from .tables import Block, Formulator, fixed_flows, flow_terms

DEMAND_CHARGE = ".demand_charge_per_kw_month"


class JointProgram(SparseProgram):
    """The program that chooses sizes and dispatch together.

    Its totals are a year's `money`, `co2`, `unserved` energy, penalties for `shedding` and other `misses`, the
    `annuity` that is part of the money, `elns` and `lolp`, and `tie_breaks`.
    `pairs` holds the columns of which only one may be positive at a time.
    """

    def __init__(self, formulator: Formulator, sizes: Sizes, limits: Limits, given: Given) -> None:
        super().__init__()
        self.sizes = sizes
        largest = formulator.tables(0)
        self.blocks, numbers = largest.blocks, largest.numbers
        whole = np.concatenate([_by_interval(block, "integer") for block in self.blocks]) > 0
        self._slopes = find_slopes(sizes, formulator.tables, largest, whole)
        # From here on a size is counted from 0, in its own units if it has them.
        self._at_zero = {key: each.copy() for key, each in numbers.items()}
        for high, own in zip(sizes.high, self._slopes, strict=True):
            for key, (places, values) in own.items():
                self._at_zero[key][places] -= high * values
        self._scales = np.where(sizes.units > 0, sizes.units, 1.0)

        for block in self.blocks:
            bound_trades(block.program, margin_kw=0.0)
        traded = np.concatenate([_by_interval(block, "upper") for block in self.blocks])
        columns = self.add_columns(numbers["lower"], traded, whole)
        ends = (sizes.low / self._scales).round(9), (sizes.high / self._scales).round(9)
        self.size_columns = self.add_columns(*ends, sizes.units > 0)
        self._products: dict[tuple[int, int], int] = {}
        self._add_constraints(largest.rows, largest.columns)
        self._add_bounds()
        for factors, lower, upper in zip(*limits, strict=True):
            self.add_entries(self.add_rows(1, [], lower, upper), self.size_columns, factors * self._scales)

        self._add_demand_charges(formulator.conditions.on_days)
        self._add_totals(columns, given)
        self._add_ownership(*ownership(formulator.blueprint, given.wear_per_year))
        price = typical_price(self.blocks[0].program)
        self.count("tie_breaks", columns, largest.tie_breaks * price)
        # This tie-break keeps a size that costs nothing no larger than it needs to be.
        self.count("tie_breaks", self.size_columns, 1e-3 * price * self._scales)
        self.pairs: list[tuple[Ints, Ints]] = []
        for block in self.blocks:
            self.pairs += [(block.columns(first), block.columns(second)) for first, second in block.program.one_way]

    def _each_size(self) -> Iterator[tuple[int, float, Mapping[str, Slope]]]:
        return zip(self.size_columns.tolist(), self._scales.tolist(), self._slopes, strict=True)

    def _add_constraints(self, rows: Ints, columns: Ints) -> None:
        lower, upper = self._at_zero["row_lower"], self._at_zero["row_upper"]
        self.add_rows(len(lower), [], lower, upper)
        self.add_entries(rows, columns, self._at_zero["entries"])
        for path, (size, scale, own) in zip(self.sizes.free, self._each_size(), strict=True):
            moves = np.zeros((2, len(lower)))
            for side, key in enumerate(("row_lower", "row_upper")):
                moves[side, own[key].places] = own[key].values
            if not np.allclose(*moves[:, np.isfinite(lower) & np.isfinite(upper)]):
                raise not_linear(path)
            moved = np.where(np.isfinite(upper), moves[1], moves[0])
            self.add_entries(np.flatnonzero(moved), size, -scale * moved[moved != 0])

            places, values = own["entries"]
            switches = np.unique(np.concatenate([columns[places], own["money"].places, own["co2"].places]))
            products = self.products(switches, size)
            self.add_entries(rows[places], products[np.searchsorted(switches, columns[places])], values * scale)
            for key in ("money", "co2"):
                self.count(key, products[np.searchsorted(switches, own[key].places)], own[key].values * scale)

    def products(self, switches: Ints, size: int) -> Ints:
        """Columns that equal the size where a switch is 1, and are 0 where it is 0. Each is made once."""
        new = [switch for switch in switches.tolist() if (switch, size) not in self._products]
        for switch, column in zip(new, self._add_products(np.array(new, np.int64), size).tolist(), strict=True):
            self._products[switch, size] = column
        return np.array([self._products[switch, size] for switch in switches.tolist()], np.int64)

    def _add_products(self, switches: Ints, size: int) -> Ints:
        count, low, high = len(switches), self.lower.item(size), self.upper.item(size)
        products = self.add_columns(0.0, np.full(count, high))
        self.add_rows(count, [(products, 1.0), (switches, -high)], upper=0.0)
        self.add_rows(count, [(products, 1.0), (switches, -low)], lower=0.0)
        self.add_rows(count, [(products, 1.0), (size, -1.0), (switches, -low)], upper=-low)
        self.add_rows(count, [(products, 1.0), (size, -1.0), (switches, -high)], lower=-high)
        return products

    def _add_bounds(self) -> None:
        """A bound that moves with a size becomes a row, and the column's own bound the loosest that it can be."""
        for key, own_bounds, loosest in (("lower", self.lower, np.minimum), ("upper", self.upper, np.maximum)):
            columns = np.unique(np.concatenate([own[key].places for own in self._slopes]))
            rows = self.add_rows(len(columns), [(columns, 1.0)], **{key: self._at_zero[key][columns]})
            for (size, scale, own), span in zip(self._each_size(), self.sizes.high - self.sizes.low, strict=True):
                places, values = own[key]
                self.add_entries(rows[np.searchsorted(columns, places)], size, -scale * values)
                own_bounds[places] += loosest(-span * values, 0)

    def _add_demand_charges(self, on_days: bool) -> None:
        """Each month pays on the highest of the periods that stand for its days."""
        money = self._at_zero["money"]
        months = sorted({month for block in self.blocks for month in block.period.months})
        peaks: dict[str, Ints] = {}
        for block in self.blocks:
            for number, variable in enumerate(block.program.variables):
                if variable.name.endswith(DEMAND_CHARGE):
                    columns = block.columns(number)
                    ends = columns[money[columns] != 0]
                    if variable.name not in peaks:
                        peaks[variable.name] = self.add_columns(0.0, np.full(len(months), inf))
                        self.count("money", peaks[variable.name], np.max(variable.cost) * 12 / len(months))
                    own = peaks[variable.name][np.searchsorted(months, block.period.months)]
                    self.add_rows(len(own), [(own, 1.0), (ends[-1] if on_days else ends, -1.0)], lower=0.0)
                    money[columns] = 0.0

    def _add_totals(self, columns: Ints, given: Given) -> None:
        for key, fixed, more in zip(("money", "co2"), self._at_zero["fixed"], (given.cost, given.co2_kg), strict=True):
            self.count(key, columns, self._at_zero[key])
            self.constants[key] = float(fixed) + more
        for size, scale, own in self._each_size():
            for place, value in zip(*own["fixed"], strict=True):
                self.count(("money", "co2")[place], size, value * scale)
        misses = self._at_zero["misses"]
        self.demand_kwh = 0.0
        for block in self.blocks:
            program = block.program
            for variable, _ in program.sheds:
                sheds = block.columns(variable)
                self.count("unserved", sheds, block.yearly_hours)
                self.count("shedding", sheds, misses[sheds])
                misses[sheds] = 0.0
            step_hours = float(program.window.hours.sum()) / block.period.steps
            for variable, chance, _ in block.losses:
                self.count("elns", block.columns(variable), chance * block.yearly_hours / step_hours)
            for fixed_kw in fixed_flows(program).values():
                self.demand_kwh += float(np.maximum(-fixed_kw, 0) @ block.yearly_hours)
        self.count("misses", columns, misses)

    def _add_ownership(self, annuity: Floats, upkeep: Floats) -> None:
        for total, yearly in (("annuity", annuity), ("money", annuity + upkeep)):
            constant, factors = self.linear_in_sizes(yearly)
            self.count(total, self.size_columns, factors)
            self.constants[total] = self.constants.get(total, 0.0) + constant

    def linear_in_sizes(self, values: Floats) -> tuple[float, Floats]:
        """A figure with an entry for each of the `probes`, as a constant and a factor on each of `size_columns`."""
        steps = probes(self.sizes) - self.sizes.high
        half_steps = steps[1:-1:2].diagonal()  # the odd probes each take one size half way down
        slopes = (values[1:-1:2] - values[0]) / np.where(half_steps, half_steps, 1.0)
        wrong = ~np.isclose(values[0] + steps @ slopes, values, 1e-7, 1e-9 * values[0])
        if wrong.any():
            raise not_linear(list(self.sizes.free)[min((int(wrong.argmax()) - 1) // 2, len(slopes) - 1)])
        return float(values[0] - slopes @ self.sizes.high), slopes * self._scales

    def add_loss_switches(self) -> None:
        """Cao et al.'s Eq 40: a switch for each state and interval, which is 1 where load would be lost."""
        year_hours = sum(float(block.yearly_hours.sum()) for block in self.blocks)
        for block in self.blocks:
            length, load_kw = len(block.yearly_hours), most_load_kw(block.program)
            switches = [self.add_columns(0.0, np.ones(length), True) for _ in block.losses]
            for (variable, chance, most_kw), own in zip(block.losses, switches, strict=True):
                parts: list[Part] = [(block.columns(variable), 1.0), (own, -np.minimum(most_kw, load_kw))]
                if own is not switches[0]:  # more than the device's output is lost only where load is shed anyway
                    parts.append((switches[0], -load_kw))
                    self.add_rows(length, [(own, 1.0), (switches[0], -1.0)], lower=0.0)
                self.add_rows(length, parts, upper=0.0)
                self.count("lolp", own, chance * block.yearly_hours / year_hours)

    def add_one_way(self, first: Ints, second: Ints) -> None:
        ways = self.add_columns(0.0, np.ones(len(first)), True)
        self.add_rows(len(ways), [(first, 1.0), (ways, -self.upper[first])], upper=0.0)
        self.add_rows(len(ways), [(second, 1.0), (ways, self.upper[second])], upper=self.upper[second])

    def _at_design(self, key: str, values: Floats) -> Floats:
        """One of the tables, at the sizes in a solution."""
        table = self._at_zero[key].copy()
        for size, scale, own in self._each_size():
            table[own[key].places] += own[key].values * scale * values[size]
        return table

    def flows_kw(self, values: Floats) -> Iterator[dict[str, Floats]]:
        """For each block, the planned flows under the names that a run gives them.

        A factor can move with a size too: a unit's input at its lowest load is a factor on its switch.
        """
        fixed_kw, factors = self._at_design("flows", values), self._at_design("factors", values)
        for block in self.blocks:
            length = len(block.yearly_hours)
            flows_kw: dict[tuple[str, str], Floats] = {}
            for key in fixed_flows(block.program):
                flows_kw[key], fixed_kw = np.split(fixed_kw, [length])
            for carrier in block.program.nodes:
                for name in (*block.program.flows[carrier], "spill"):
                    flows_kw.setdefault((carrier, name), np.zeros(length))
            for key, (variable, _, _) in flow_terms(block.program):
                own, factors = np.split(factors, [length])
                flows_kw[key] = flows_kw[key] + values[block.columns(variable)] * own
            yield {f"{name}.{carrier}_kw": flow_kw for (carrier, name), flow_kw in flows_kw.items()}

    def design(self, values: Floats) -> Floats:
        chosen = values[self.size_columns]
        counted = np.where(self.sizes.units > 0, chosen.round(), chosen.round(6) + 0.0)
        return np.asarray(np.clip(counted * self._scales, self.sizes.low, self.sizes.high))


def _by_interval(block: Block, field: str) -> Floats:
    zero = np.zeros(len(block.program.window.hours))
    return np.concatenate([getattr(variable, field) + zero for variable in block.program.variables])
