"""What a run keeps of its feeder: series for each interval, and the energy that each branch has lost."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from ..arrays import Flags, Floats
from .power_flow import PowerFlows

_EXACT = ("home_voltage_pu", "min_voltage_pu", "max_voltage_pu", "transformer_loading")
# These are the bulk of the record, and seven digits are more than a network's data have.
_SINGLE = ("home_unbalance", "bus_voltage_pu", "section_current_a")
_JOINED_AT = 256  # so many small pieces are joined into one


class FeederRecord:
    """Each piece has a line for each of some intervals. It is NaN where the feeder was dead, or has no solution."""

    def __init__(self) -> None:
        self.pieces: list[dict[str, Floats]] = []
        self.recent: list[dict[str, Floats]] = []
        self.loss_kwh: dict[str, Floats] = {}

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = copy(self)  # what is booked never changes, so only the containers are copied
        twin.pieces, twin.recent, twin.loss_kwh = list(self.pieces), list(self.recent), dict(self.loss_kwh)
        return twin

    def add(self, flows: PowerFlows, hours: Floats, live: Flags) -> None:
        """`live` marks the intervals in which the feeder had a supply."""
        used = live & flows.converged
        piece: dict[str, Any] = {key: getattr(flows, key) for key in _EXACT}
        piece |= {key: getattr(flows, key).astype(np.float32) for key in _SINGLE}
        if not used.all():
            piece = {key: np.where(used, values.T, np.nan).T for key, values in piece.items()}
        piece["unsolved"] = live & ~flows.converged
        self.recent.append(piece)
        if len(self.recent) >= _JOINED_AT:
            self.pieces, self.recent = [*self.pieces, _joined(self.recent)], []
        for kind, loss_kw in (("section", flows.section_loss_kw), ("transformer", flows.transformer_loss_kw)):
            before = self.loss_kwh.get(kind, np.zeros(loss_kw.shape[1]))
            # Adding in order of time makes the total the same wherever batches end.
            self.loss_kwh[kind] = np.vstack([before, (loss_kw * hours[:, None])[used]]).cumsum(axis=0)[-1].copy()

    def latest(self) -> dict[str, Floats]:
        """The last interval's line of each series. It is empty before the first."""
        pieces = self.recent or self.pieces
        return {key: values[-1] for key, values in pieces[-1].items()} if pieces else {}

    def series(self) -> dict[str, Floats]:
        return _joined([*self.pieces, *self.recent])


def _joined(pieces: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
