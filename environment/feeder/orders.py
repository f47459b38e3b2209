"""What a network operator has told the homes, and what that has cost them. All are plain values in the run's state."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Shared

VOLT_WATT, DIM, ENVELOPE, CURVE_SET = "volt_watt", "dim", "envelope", "curve_set"
LIMIT_KEYS = ("import_limit_kw", "export_limit_kw")
LOWEST_EXPORT = "lowest_export_kw"  # of all the limits that a home has been sent for a step
LOSSES = ("control_curtailed_kwh", "control_withheld_kwh", "control_hours")


@dataclass(frozen=True, eq=False)
class Envelope(Shared):
    """Limits on a group's meters. Each table has a line for each home, and a column for each step from `first_step`.

    Where one is NaN, or has ended, `fallback_kw` holds. No import limit cuts a home's own `demands`.
    """

    sender: str
    demands: tuple[str, ...]
    fallback_kw: dict[str, float]
    sent_s: Floats
    first_step: int
    tables_kw: dict[str, Floats]

    @classmethod
    def empty(cls, sender: str, demands: tuple[str, ...], homes: int, fallback_kw: dict[str, float]) -> "Envelope":
        tables_kw = dict.fromkeys((*LIMIT_KEYS, LOWEST_EXPORT), np.full((homes, 1), np.nan))
        return cls(sender, demands, fallback_kw, np.full(homes, -np.inf), 0, tables_kw)

    @property
    def end_step(self) -> int:
        return self.first_step + int(self.tables_kw[LIMIT_KEYS[0]].shape[1])

    def told_kw(self, key: str, steps: Ints, row: Any = slice(None)) -> Floats:
        places = steps - self.first_step
        known = (places >= 0) & (steps < self.end_step)
        return np.where(known, self.tables_kw[key][row].take(places, axis=-1, mode="clip"), np.nan)

    def limit_kw(self, key: str, steps: Ints, row: Any = slice(None)) -> Floats:
        told_kw = self.told_kw(key, steps, row)
        return np.where(np.isnan(told_kw), self.fallback_kw[key], told_kw)

    def expected_kw(self, key: str, steps: Ints, row: Any, day_steps: int) -> Floats:
        """For a plan that begins with the first of `steps`. An envelope that still holds is taken to repeat."""
        if steps.item(0) < self.end_step:
            period = min(day_steps, self.end_step - self.first_step)
            steps = np.where(steps < self.end_step, steps, self.end_step - period + (steps - self.end_step) % period)
        return self.limit_kw(key, steps, row)

    def updated(self, rows: Ints, sent_s: float, first_step: int, lines_kw: dict[str, Floats]) -> "Envelope":
        """With new limits for some homes. A message that a later one has overtaken is dropped."""
        newer = self.sent_s[rows] <= sent_s
        length = lines_kw[LIMIT_KEYS[0]].shape[1]
        start = max(first_step, self.first_step)
        steps = np.arange(start, max(first_step + length, self.end_step))
        tables_kw = {key: self.told_kw(key, steps) for key in LIMIT_KEYS}
        for key, table_kw in tables_kw.items():
            told_kw = lines_kw[key][newer, start - first_step :]
            table_kw[rows[newer], : told_kw.shape[1]] = told_kw
        tables_kw[LOWEST_EXPORT] = np.fmin(self.told_kw(LOWEST_EXPORT, steps), tables_kw["export_limit_kw"])
        times_s = self.sent_s.copy()
        times_s[rows[newer]] = sent_s
        return replace(self, sent_s=times_s, first_step=start, tables_kw=tables_kw)


class VoltWattCurve(NamedTuple):
    """Each home's PV may give all of its rating up to `start_v`, falling in a line to `end_share` of it at `end_v`."""

    sender: str
    start_v: Floats
    end_v: Floats
    end_share: Floats  # 1 in a home that has no curve


class Dimming(NamedTuple):
    """`limit_kw` is infinite in a home that has no order. One holds to the end of the step in which it is first met."""

    sender: str
    limit_kw: Floats
    energy_manager: bool


class Effect(NamedTuple):
    """What the orders did to a group's homes in one interval. The first three are the rates of `LOSSES`."""

    curtailed_kw: Floats
    withheld_kw: Floats
    limited: Floats
    voltage_v: Floats  # at which the inverters settled, or NaN
    dimmed_to_kw: Floats


@dataclass
class NetworkOrders:
    """Maps are by group. `waiting` are the orders to dim that have come since the last interval was settled."""

    envelopes: dict[str, Envelope] = field(default_factory=dict)
    curves: dict[str, VoltWattCurve] = field(default_factory=dict)
    dimmings: dict[str, Dimming] = field(default_factory=dict)
    waiting: dict[str, Dimming] = field(default_factory=dict)
    effects: dict[str, Effect] = field(default_factory=dict)
    losses: dict[str, Floats] = field(default_factory=dict)  # by entry of `LOSSES` and home

    def forget(self, senders: set[str]) -> None:
        """The orders of an agent that a fork takes away go with it."""
        all_orders: list[dict[str, Any]] = [self.envelopes, self.curves, self.dimmings, self.waiting]
        for orders in all_orders:
            for group in [group for group, order in orders.items() if order.sender in senders]:
                del orders[group]

    def book(self, hours: float, step_ends: bool) -> None:
        for group, effect in self.effects.items():
            self.losses[group] = self.losses.get(group, 0.0) + np.array(effect[: len(LOSSES)]) * hours
        self.effects = {}
        if step_ends:
            self.dimmings = {}
