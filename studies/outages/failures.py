"""The ways in which plant can fail during an outage, each with its chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ...environment.arrays import Floats, Ints
from ...environment.seeds import stream
from ...environment.timeline import HOUR_S


def failure_chances(outage_rate: float, mean_time_s: int | None, step_s: int, length: int) -> list[float]:
    """The chance that a device fails at the start of each step of an outage, and last that it never does.

    The device can fail as each hour begins, whatever the step. The outage rate is that hourly chance. If there is a
    mean time to failure, it sets the hourly chance instead, and the outage rate is the chance of being out already.
    """
    ready, hourly = (1.0, outage_rate) if mean_time_s is None else (1 - outage_rate, HOUR_S / mean_time_s)
    hours_begun = -(-np.arange(1, length + 1) * step_s // HOUR_S)
    working = ready * (1 - hourly) ** hours_begun
    return [float(chance) for chance in -np.diff(working, prepend=1.0, append=0.0)]


@dataclass(frozen=True)
class Failures:
    """`chances` has each device's `failure_chances`. At most `most` histories are tried from each start."""

    devices: Sequence[str] = ()
    chances: Sequence[Sequence[float]] = ()
    most: int = 1
    seed: int = 0

    @property
    def possible(self) -> int:
        return prod(int(np.count_nonzero(each)) for each in self.chances)

    @property
    def tried(self) -> int:
        return min(self.possible, self.most)

    def histories(self, start: int) -> tuple[Ints, Floats]:
        """A line for each history, with the step of the outage at which each device fails, and each line's chance.

        These are all the histories, or a sample with the same means. Each start draws its own, so that errors cancel.
        """
        steps, chances = np.zeros((1, 0), np.int64), np.ones(1)
        random = stream(self.seed, "failures", start) if self.possible > self.most else None
        for own in map(np.array, self.chances):
            options = np.flatnonzero(own)
            chances = np.outer(chances, own[options]).ravel()
            kept = np.arange(len(chances))
            if random is not None and len(chances) > self.most:
                kept, chances = _thinned(chances, self.most, random.random())
            steps = np.column_stack([steps[kept // len(options)], options[kept % len(options)]])
        return steps, chances


def _thinned(chances: Floats, count: int, offset: float) -> tuple[Ints, Floats]:
    """Some of the entries, and their new chances. The likeliest stay as they are, so that rare ones get the sample.

    Each of the others is kept in proportion to its chance, by evenly spaced draws, and they share what is left alike.
    """
    order = np.argsort(-chances, kind="stable")
    shares = chances[order[::-1]].cumsum()[::-1][:count] / np.arange(count, 0, -1)
    certain = int(np.count_nonzero(chances[order[: count - 1]] >= shares[:-1]))
    others = np.sort(order[certain:])
    draws = (offset + np.arange(count - certain)) * shares[certain]
    drawn = np.minimum(np.searchsorted(chances[others].cumsum(), draws, side="right"), len(others) - 1)
    kept = np.concatenate([order[:certain], others[drawn]])
    weights = np.concatenate([chances[order[:certain]], np.full(len(drawn), shares[certain])])
    by_place = np.argsort(kept, kind="stable")
    return kept[by_place], weights[by_place]
