"""The rules `das_fel` and `das_fel_ftl`: the power management of Das and Al-Abdeli's section 2.6.

Unlike `fel`, the battery comes before the engines, which start only for a deficit that reaches their minimum load.
Electricity is served before heat, and heat that the rule leaves unmet is shed even if an engine could make it up.
"""

from typing import cast

import numpy as np

from ...environment.arrays import TINY_KW, Floats, clip, some, total
from ...environment.messages import Reason, SetPoint, UnitOffer
from ...environment.settlement import UP
from .draft import Draft
from .follow import Dispatch, FollowLoad, set_points

_SOURCES_COVER, _BATTERY_COVERS, _UNABLE, _SMALL_DEFICIT, _SMALL_LOAD, _POWER, _HEAT, _OTHERS_COVER, _HELD = range(9)
_TEXTS = {
    _SOURCES_COVER: "off: sources cover the electric and the heat load",
    _BATTERY_COVERS: "off: the battery can give {1} kW, which covers the deficit of {0} kW",
    _UNABLE: "off: it cannot run now",
    _SMALL_DEFICIT: "off: the deficit of {0} kW is under the start threshold of {2} kW",
    _SMALL_LOAD: "off: the electric load of {3} kW is under the start threshold of {2} kW",
    _POWER: "follows the electric load of {4} kW, net of sources, "
    "as the battery's {1} kW cannot cover a deficit of {0} kW",
    _HEAT: "follows the heat load of {5} kW, which takes more than the electric load of {4} kW, net of sources",
    _OTHERS_COVER: "off: other engines cover the deficit of {0} kW",
    _HELD: "cannot stop yet",
}
_HEAT_TEXTS = ("served in full", "{0} kW of heat is unmet, after recovered heat and what power is left for heaters")


class PowerManagement(FollowLoad):
    def _dispatch(self, start: Draft) -> dict[str, SetPoint]:
        draft, reasons = _DasDispatch(self.mode, start).finish()
        return set_points(draft, reasons) | _shed_heat(draft)


class _DasDispatch(Dispatch):
    def _lacking_kw(self, draft: Draft, carrier: str) -> Floats:
        return -draft.net_kw[carrier] - draft.reach_kw(carrier, UP, connections=False)

    def _follow(self) -> tuple[Draft, dict[str, Reason]]:
        draft, heaters = self.start, self.queues.get("heat", [])
        for carrier in ("cooling", "hydrogen"):  # the paper has neither: what makes them counts as load
            if queue := self.queues.get(carrier):
                draft.lacking_kw[carrier] = self._lacking_kw(draft, carrier)
                draft.cover(queue, draft.lacking_kw[carrier], None, force=True)
        reasons = self._run_engines(draft) if self.movers else {}
        if heaters:
            draft.lacking_kw["heat"] = self._lacking_kw(draft, "heat")
            draft.cover(heaters, draft.lacking_kw["heat"], lambda unit: _spare_kw(draft, unit.source), force=True)
        return draft, reasons

    def _run_engines(self, draft: Draft) -> dict[str, Reason]:
        node, zero = self.nodes["electricity"], self.zero
        heat_kw = np.maximum(self._lacking_kw(draft, "heat"), 0) if "heat" in self.nodes else zero
        net_kw = -draft.net_kw["electricity"]
        battery_kw = draft.reach_kw("electricity", UP, connections=False)
        running_kw = total([draft.output_kw[unit.name] for unit in node.makers], zero)
        load_kw = total([net_kw, running_kw, *(draft.seen.expected_kw(source.name) for source in node.sources)], zero)

        # The deficit is what both loads would lack with no engine. Heat that nothing else can make counts as it is.
        heated = draft.copy()
        cold_kw = heated.cover(self.queues.get("heat", []), heat_kw, None, force=True)
        deficit_kw, cold = -heated.net_kw["electricity"], cold_kw > TINY_KW
        if some(cold):
            deficit_kw = np.where(cold, np.maximum(deficit_kw, 0) + cold_kw, deficit_kw)
        threshold_kw = np.full_like(zero, np.inf)
        for unit in node.makers:
            floor_kw = cast(UnitOffer, draft.offers[unit.name]).floor_kw
            threshold_kw = np.minimum(threshold_kw, np.where(draft.high_kw[unit.name] > 0, floor_kw, np.inf))

        start_kw = threshold_kw - TINY_KW
        branch = np.where(deficit_kw < start_kw, _SMALL_DEFICIT, np.where(load_kw < start_kw, _SMALL_LOAD, _POWER))
        branch = np.where(threshold_kw == np.inf, _UNABLE, branch)
        covered = deficit_kw > TINY_KW  # as a number, this is _BATTERY_COVERS or else _SOURCES_COVER
        branch = np.where(cold | (deficit_kw > battery_kw + TINY_KW), branch, covered)
        starts = branch == _POWER
        if some(starts):
            wanted_kw = np.where(starts, np.maximum(net_kw, threshold_kw - running_kw), 0.0)
            draft.cover(self.movers, wanted_kw, draft.budget_kw, force=True)
            if self.mode == "fel_ftl" and "heat" in self.nodes:
                branch = np.where(self._raise_for_heat(draft, starts * 1.0) > TINY_KW, _HEAT, branch)

        values = deficit_kw, battery_kw, threshold_kw, load_kw, np.maximum(net_kw, 0), heat_kw
        reasons = {}
        for unit in node.makers:
            idle = np.where(draft.high_kw[unit.name] > 0, _OTHERS_COVER, _UNABLE)
            own = np.where((draft.output_kw[unit.name] > 0) == starts, branch, np.where(starts, idle, _HELD))
            reasons[unit.name] = Reason(_TEXTS, values, own)
        return reasons

    def _raise_for_heat(self, draft: Draft, started: Floats) -> Floats:
        """Raise the engines that have started until they cover the heat load. Returns the power that was added."""
        added_kw = self.zero
        for unit, rows in self.movers:
            lacking_kw = np.maximum(self._lacking_kw(draft, "heat"), 0) * (started if rows is None else started * rows)
            if unit.recovers_heat and some(lacks := lacking_kw > TINY_KW):
                offer, now_kw = draft.offers[unit.name], draft.output_kw[unit.name]
                more_kw = (unit.output_for_heat_kw(offer, unit.heat_kw(offer, now_kw) + lacking_kw) - now_kw) * lacks
                added_kw = added_kw + draft.add(unit, more_kw, draft.spare_budget_kw, force=True)
        return added_kw


def _spare_kw(draft: Draft, carrier: str | None) -> Floats:
    """What is left of a heater's input once the node's own loads are served, with the engines as they are."""
    return draft.net_kw[cast(str, carrier)] + draft.reach_kw(cast(str, carrier), UP)


def _shed_heat(draft: Draft) -> dict[str, SetPoint]:
    """Shed the heat that is unmet, as settlement would otherwise raise a running engine for the heaters."""
    seen = draft.seen
    if "heat" not in draft.net_kw:
        return {}
    unmet_kw = left_kw = -draft.net_kw["heat"] - draft.reach_kw("heat", UP)
    if not some(unmet := unmet_kw > TINY_KW):
        return {}
    loads = [load for load in draft.network.nodes["heat"].loads if load.name in seen.controls]
    flows_kw = {load.name: seen.offers[load.name].default_kw for load in loads}
    for rank in draft.network.ranks:
        for load in (load for load in loads if rank in load.shed_ranks):
            room_kw = seen.offers[load.name].shed_kw[load.shed_ranks.index(rank)] - flows_kw[load.name]
            shed_kw = clip(left_kw * unmet, 0.0, room_kw)
            flows_kw[load.name], left_kw = flows_kw[load.name] + shed_kw, left_kw - shed_kw
    return {
        name: SetPoint(flow_kw, Reason(_HEAT_TEXTS, (unmet_kw,), flow_kw > seen.offers[name].default_kw))
        for name, flow_kw in flows_kw.items()
    }
