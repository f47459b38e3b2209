"""Merging neighbouring steps that are alike, as in Pineda and Morales's chronological time-period clustering."""

import numpy as np

from ...environment.arrays import Floats, Ints

SAME = 1e-12  # a smaller loss is rounding


def coarsen(inputs: Floats, most: int) -> Ints:
    """The first step of each run of steps that are taken as one. `inputs` has a line for each series.

    Equal steps always merge. While more than `most` runs are left, so do those whose merging adds least to the squared
    error, which is Ward's rule. Each round merges many pairs, as one at a time would take too long.
    """
    steps = inputs.shape[1]
    firsts = np.flatnonzero(np.append(True, np.square(np.diff(inputs)).sum(axis=0) > SAME))
    while (excess := len(firsts) - most) > 0:
        sizes = np.diff(firsts, append=steps)
        means = np.add.reduceat(inputs, firsts, axis=1) / sizes
        losses = np.square(np.diff(means)).sum(axis=0) * sizes[1:] * sizes[:-1] / (sizes[1:] + sizes[:-1])
        cheapest = np.argsort(losses, kind="stable")[: (excess + 1) // 2]
        merged: set[int] = set()
        for pair in cheapest.tolist():
            if pair - 1 not in merged and pair + 1 not in merged:  # a run merges once in a round
                merged.add(pair)
        firsts = np.delete(firsts, [pair + 1 for pair in merged])
    return firsts
