"""Heaters with a minimum load, which cycle while rooms swing within their comfort band."""

from typing import cast

import numpy as np

from ...environment.arrays import TINY_KW, Floats, total
from ...environment.messages import UnitOffer
from ...environment.settlement import DOWN, UP
from .draft import Draft, Queue


def cycle_heaters(draft: Draft, queue: Queue, need_kw: Floats) -> Floats:
    """Cover a need for heat, at a minimum load where stores and rooms take the surplus. Returns what is left."""
    seen, node = draft.seen, draft.network.nodes["heat"]
    buffers_kw = [room.buffer_kw(seen.offers[room.name], seen.expected_kw(room.name)) for room in node.buffers]
    buffer_kw = total(buffers_kw, draft.zero)
    room_kw = buffer_kw + draft.reach_kw("heat", DOWN, connections=False) - draft.net_kw["heat"]
    room_kw = np.where(buffer_kw > TINY_KW, room_kw, 0.0)
    left_kw = draft.cover_within(queue, need_kw, room_kw)
    if not all(unit.restarts_freely for unit in node.makers):
        nothing_stored = draft.reach_kw("heat", UP, connections=False) <= TINY_KW
        _run_on(draft, room_kw * (nothing_stored & (need_kw <= TINY_KW)))
    return left_kw


def _run_on(draft: Draft, room_kw: Floats) -> None:
    """A heater that could not start again at once warms the rooms first, so that they last through its rest."""
    for unit in draft.network.nodes["heat"].makers:
        if unit.restarts_freely or (unit.source == "electricity" and draft.seen.site_islanded):
            continue
        offer = cast(UnitOffer, draft.offers[unit.name])
        stopping = (offer.state["on"] > 0) & (draft.output_kw[unit.name] == 0)
        wanted_kw = offer.floor_kw * (stopping & (offer.floor_kw <= room_kw))
        added_kw = draft.add(unit, wanted_kw, draft.spare_budget_kw)
        draft.runs_on = {**draft.runs_on, unit.name: added_kw > 0}
        room_kw = room_kw - added_kw
