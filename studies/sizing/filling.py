"""What a reserve lacks while it fills, in the sizing program."""

import numpy as np

from ...controllers.milp.penalties import LAST_RESORT
from ...environment.arrays import Floats, Ints
from ...scenarios.build.blueprint import Blueprint
from .backup import FILLING_HOURS, filling_spells
from .conditions import Conditions
from .joint import JointProgram
from .problem import Part
from .tables import Block


def add_filling(joint: JointProgram, probed: Blueprint, conditions: Conditions) -> None:
    """While a reserve fills, it may lack what it lacked at first, and no more. `probed` has the rows of `probes`.

    The total `filling` is a penalty on that lack, and has no weight while the sizes are chosen. Over a whole spell it
    is less than the price of unserved load, which a reserve gives way to.
    """
    site, unserved_cost = probed.sites[-1], probed.keys.unserved_cost_per_kwh
    for block in joint.blocks:
        for stock in block.program.stocks:
            if not (reserve_kwh := conditions.reserves_kwh.get(stock.device)):
                continue
            energy = block.columns(stock.variable)
            for before, intervals in filling_spells(block.program):
                if before is None:
                    first_kwh = conditions.states(probed, site, block.period)[stock.device]["energy_kwh"]
                    first = _first_fill(joint, first_kwh)
                else:
                    first = energy.item(before)
                lack = _add_lack(joint, block, energy, intervals, reserve_kwh, unserved_cost)
                _limit_lack(joint, lack, first, reserve_kwh)


def _first_fill(joint: JointProgram, probed_kwh: Floats) -> int:
    """A column that equals what a store starts with."""
    fixed_kwh, factors = joint.linear_in_sizes(probed_kwh)
    ends_kwh = factors * np.array([joint.lower[joint.size_columns], joint.upper[joint.size_columns]])
    least_kwh, most_kwh = fixed_kwh + ends_kwh.min(axis=0).sum(), fixed_kwh + ends_kwh.max(axis=0).sum()
    first = int(joint.add_columns(least_kwh, np.array([most_kwh])).item())
    joint.add_entries(joint.add_rows(1, [(first, 1.0)], fixed_kwh, fixed_kwh), joint.size_columns, -factors)
    return first


def _add_lack(
    joint: JointProgram, block: Block, energy: Ints, intervals: Ints, reserve_kwh: float, unserved_cost: float
) -> Ints:
    """A store can also miss its floor, as when it leaks and nothing can charge it."""
    lack, miss = (joint.add_columns(0.0, np.full(len(intervals), reserve_kwh)) for _ in range(2))
    joint.add_rows(len(intervals), [(energy[intervals], 1.0), (lack, 1.0), (miss, 1.0)], lower=reserve_kwh)
    penalty = block.yearly_hours[intervals] * unserved_cost
    joint.count("filling", lack, penalty / (2 * FILLING_HOURS))
    joint.count("misses", miss, penalty * LAST_RESORT)
    return lack


def _limit_lack(joint: JointProgram, lack: Ints, first: int, reserve_kwh: float) -> None:
    """lack <= max(reserve - first, 0). That takes a switch only if `first` can lie on either side of the reserve."""
    if joint.lower[first] >= reserve_kwh:
        joint.upper[lack] = 0.0
        return
    parts: list[Part] = [(lack, 1.0), (first, 1.0)]
    if (most_spare_kwh := joint.upper.item(first) - reserve_kwh) > 0:
        full = int(joint.add_columns(0.0, np.ones(1), True).item())
        joint.add_rows(len(lack), [(lack, 1.0), (full, reserve_kwh)], upper=reserve_kwh)
        parts.append((full, -most_spare_kwh))
    joint.add_rows(len(lack), parts, upper=reserve_kwh)
