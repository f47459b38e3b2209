"""A run's messages, packed for messages.js in the blocks of record.py, and cut down to what a page can carry."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...environment.arrays import Ints
from ...environment.journal import MOST_LINES as MERGED_BEYOND
from .page import Html, packed

MOST_BYTES = 5_000_000  # of the page, for each run
MOST_LINES = 500_000  # lines that compress well still take time to pack and to unpack
MOST_IN_A_STEP = 500  # all of them are drawn at once


class PackedMessages(NamedTuple):
    """`lines` counts each step's lines in the result, and `kept` those that are in the blocks."""

    blocks: list[Html]
    lines: Ints
    kept: Ints

    @property
    def about(self) -> dict[str, Any]:
        limit = f"{MOST_IN_A_STEP:,} lines of a step, and {MOST_LINES:,} lines or {MOST_BYTES / 1e6:g} MB of a run"
        totals = {"lines": int(self.lines.sum()), "kept": int(self.kept.sum())}
        return {**totals, "limit": limit, "merged_beyond": MERGED_BEYOND}


def _milliseconds(stamps: Any) -> Ints:
    return np.asarray(pd.DatetimeIndex(stamps).as_unit("ms").astype(np.int64))


def _block(table: pd.DataFrame, step_starts_s: Ints) -> Html:
    """Times count from each line's own step, so most are small or repeat."""
    columns = {key: table[key].tolist() for key in ("sender", "recipient", "kind", "count", "lost", "content")}
    times_ms = _milliseconds(table["time"])
    columns["after_ms"] = (times_ms - 1000 * step_starts_s).tolist()
    columns["delay_ms"] = (times_ms - _milliseconds(table["sent"])).tolist()
    return packed("lines", json.dumps(columns, separators=(",", ":")).encode())


def pack_messages(table: pd.DataFrame, starts_s: Ints, block_steps: int) -> PackedMessages:
    """Every step's first line is kept before any step's second, so it is the busiest steps that lose their last."""
    firsts = np.searchsorted(_milliseconds(table["time"]), 1000 * starts_s)
    lines = np.diff(firsts, append=len(table))
    steps = np.repeat(np.arange(len(starts_s)), lines)
    places = np.arange(len(table)) - firsts[steps]
    wanted = np.argsort(places, kind="stable")[: min(MOST_LINES, int((places < MOST_IN_A_STEP).sum()))]
    while True:
        kept = np.sort(wanted)
        parts = np.split(kept, np.searchsorted(kept, firsts[block_steps::block_steps]))
        blocks = [_block(table.iloc[part], starts_s[steps[part]]) for part in parts]
        size = sum(map(len, blocks))
        if size <= MOST_BYTES or not len(kept):
            return PackedMessages(blocks, lines, np.bincount(steps[kept], minlength=len(starts_s)))
        # Size is only roughly in proportion to lines, and aiming a little low saves another round.
        wanted = wanted[: int(0.95 * len(wanted) * MOST_BYTES / size)]
