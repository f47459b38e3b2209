"""The tail of homes that plan together. Its steps follow the clock, so they are the same whichever homes share them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.stays import NO_STAY
from ...environment.arrays import Floats
from ...environment.messages import Event
from ...environment.timeline import DAY_S, HOUR_S
from .tail import Lookahead, TailLayout

NEAR_S = 2 * DAY_S
NEAR_STEP_S, FAR_STEP_S = 3 * HOUR_S, 6 * HOUR_S


class SharedLookahead(Lookahead):
    """A car's departure gets no edge of its own here. The car is plugged in for a share of the step that holds it."""

    def _looks_to(self, event: Event) -> bool:
        return True

    def _with_deadlines(self) -> Iterable[DeviceModel]:
        return [device for name, device in self._devices.items() if "stays_done" not in self._offers[name].state]

    def _suits(self, layout: TailLayout, due_s: int) -> bool:
        return False

    def _end_matters_little(self, spare_s: int) -> bool:
        return False

    def _lay_out(self, due_s: int, dispensable: bool) -> TailLayout:
        timeline, end_s, reach_s = self._timeline, self._end_s, self._reach_s(due_s)
        times_s = np.arange(end_s // NEAR_STEP_S + 1, (reach_s + FAR_STEP_S) // NEAR_STEP_S + 1) * NEAR_STEP_S
        times_s = times_s[(times_s <= end_s + NEAR_S) | (times_s % FAR_STEP_S == 0)]
        steps = np.unique(np.minimum(timeline.edges_s.searchsorted(times_s), timeline.steps))
        return TailLayout(timeline.edges_s[steps].tolist(), 1, reach_s, 0, 0, False, 0)

    def _stays_until(self, car: str, until_s: int) -> Any:
        if isinstance(self.row, int) or not self.guessed:
            return super()._stays_until(car, until_s)
        stays = self._stays_before(car, self._end_s)
        if until_s <= self._end_s:
            return stays
        ended = self._forecast.stay_feed(car).table_behind(self.row, self._stays_done(car), *self._last_day_s)
        return _with_last_day_repeated(stays, ended, self._end_s, until_s)


def _with_last_day_repeated(stays: Floats, ended: Floats, end_s: int, until_s: int) -> Floats:
    """Each car comes again as it did in the day before `end_s`, unless it is still there from an earlier stay."""
    known = np.concatenate([ended, stays], axis=1).swapaxes(0, 1)
    last_left_s = np.where(np.isfinite(stays[:, :, 1]), stays[:, :, 1], 0).max(axis=1)
    columns = list(stays.swapaxes(0, 1))
    for shift_s in range(DAY_S, until_s - end_s + DAY_S, DAY_S):
        for stay in known:
            again = stay + np.array([shift_s, shift_s, 0])
            comes = (stay[:, 0] >= end_s - DAY_S) & (again[:, 0] >= last_left_s) & (again[:, 0] < until_s)
            columns.append(np.where(comes[:, None], again, NO_STAY))
            last_left_s = np.where(comes, again[:, 1], last_left_s)
    table = np.stack(columns, axis=1)
    never = np.isinf(table[:, :, 0])
    in_order = never.argsort(axis=1, kind="stable")[:, : max((~never).sum(axis=1).max(), 1)]
    return np.take_along_axis(table, in_order[:, :, None], axis=1)
