"""The rules `fel`, `ftl`, `fcl` and `fel_ftl`.

Prime movers follow a load, stores take surplus and cover deficit, other converters make what is still lacking, and
the grid comes last. The electric load includes heat pumps and chillers, and the heat load absorption chillers.
"""

from collections.abc import Callable, Mapping
from typing import Literal, cast

import numpy as np

from ...environment.arrays import TINY_KW, Flags, Floats, clip, some, total
from ...environment.messages import Reason, SetPoint
from ...environment.roles import Unit
from ...environment.settlement import DOWN, UP
from ..base import Controller
from ..observation import Observation
from . import reasons as why
from .backup import sparing_backups
from .cycling import cycle_heaters
from .draft import Draft, Queue, merit_order

Mode = Literal["fel", "ftl", "fcl", "fel_ftl"]


class FollowLoad(Controller):
    vectorised = True

    def __init__(self, mode: Mode, reserve_kwh: Mapping[str, float] | None = None) -> None:
        self.mode, self.reserve_kwh = mode, reserve_kwh

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        return sparing_backups(self._dispatch, seen, self.reserve_kwh)

    def _dispatch(self, draft: Draft) -> dict[str, SetPoint]:
        if not draft.network.units:
            return set_points(draft, {})
        return set_points(*Dispatch(self.mode, draft).finish())


def set_points(draft: Draft, reasons: Mapping[str, Reason]) -> dict[str, SetPoint]:
    """A draft's converters, and the stores that even out what they leave."""
    points = {name: SetPoint(draft.output_kw[name], reasons[name]) for name in draft.output_kw}
    for carrier, node in draft.network.nodes.items():
        if node.stores:
            net_kw = draft.net_kw[carrier]
            for name, flow_kw in draft.store_flows_kw(carrier).items():
                branch = why.StoreBranches(net_kw, flow_kw, draft.has_reserve(name), draft.capped.get(name))
                points[name] = SetPoint(flow_kw, Reason(why.STORE_TEXTS, (np.abs(net_kw),), branch))
    return points


class Dispatch:
    """The converters' part of one decision."""

    def __init__(self, mode: Mode, start: Draft) -> None:
        self.mode, self.start, self.zero = mode, start, start.zero
        self.nodes = start.network.nodes
        self.queues = {carrier: merit_order(node.makers, start.seen) for carrier, node in self.nodes.items()}
        self.movers = self.queues.get("electricity", [])
        self.absorbers = [(unit, rows) for unit, rows in self.queues.get("cooling", []) if unit.source == "heat"]

    def finish(self) -> tuple[Draft, dict[str, Reason]]:
        draft, reasons = self._follow()
        self._electrolyse_surplus(draft)
        for carrier, lacking_kw in draft.lacking_kw.items():
            for unit in self.nodes[carrier].makers:
                branch = why.MakerBranches(lacking_kw, draft.output_kw[unit.name], draft.runs_on.get(unit.name))
                reasons[unit.name] = Reason(why.MAKER_TEXTS[carrier], (lacking_kw,), branch)
        return draft, reasons

    def _serve(self, draft: Draft) -> Draft:
        """Meet the demand for cooling, heat and hydrogen, given the prime movers' output."""
        if self.absorbers:
            # Under fcl the recovered heat is meant for the chillers; otherwise they get what the heat load leaves.
            first_kw = np.maximum(-self.start.net_kw["heat"], 0) if self.mode == "fcl" else self.zero
            draft.cover(self.absorbers, -draft.net_kw["cooling"], lambda unit: draft.net_kw["heat"] + first_kw)
        for carrier, queue in self.queues.items():
            if queue and carrier != "electricity":
                self._make(draft, carrier, queue)
        return draft

    def _make(self, draft: Draft, carrier: str, queue: Queue) -> None:
        """Make what a node lacks after its stores, and what their reserves lack."""
        node = self.nodes[carrier]
        need_kw = draft.lacking_kw[carrier] = -draft.net_kw[carrier] - draft.willing_kw(carrier)
        if node.buffers and any(unit.committed for unit in node.makers):
            need_kw = cycle_heaters(draft, queue, need_kw)
        else:
            need_kw = draft.cover(queue, need_kw, draft.spare_budget_kw)
        if not some(need_kw > TINY_KW):
            return
        if draft.keeps_reserve(carrier):
            room_kw = draft.reach_kw(carrier, DOWN, connections=False) - draft.net_kw[carrier]
            draft.cover_within(queue, np.maximum(need_kw - draft.import_kw(carrier), 0), room_kw)
        # Rather than leave demand unserved, a unit runs at its minimum load though that makes a surplus. After that it
        # asks for input that other loads want, and settlement decides by priority.
        need_kw = -draft.net_kw[carrier] - draft.reach_kw(carrier, UP)
        need_kw = draft.cover(queue, need_kw, draft.budget_kw, force=True)
        draft.cover(queue, need_kw, None, force=True)

    def _electrolyse_surplus(self, draft: Draft) -> None:
        """Electricity that the batteries cannot take goes into the hydrogen tanks before it goes to the grid."""
        if queue := self.queues.get("hydrogen"):
            spare_kw = -draft.reach_kw("electricity", DOWN, connections=False)
            for mover, _ in self.movers:
                if mover.source:
                    spare_kw = np.where(draft.output_kw[mover.name] > 0, -np.inf, spare_kw)
            room_kw = draft.reach_kw("hydrogen", DOWN) - draft.net_kw["hydrogen"]
            draft.cover(queue, room_kw, lambda unit: draft.net_kw["electricity"] + spare_kw)

    def _heat_to_follow_kw(self) -> Floats:
        if self.mode == "fel" or "heat" not in self.nodes:
            return self.zero
        draft = self.start.copy()
        if self.absorbers:
            draft.cover(self.absorbers, -draft.net_kw["cooling"], None)
        return (self.start.net_kw["heat"] if self.mode == "fcl" else 0) - draft.net_kw["heat"]

    def _led_by_heat(self, heat_kw: Floats) -> Draft:
        """The prime movers at the outputs that give some heat, with no regard to minimum loads."""
        draft = self.start.copy()
        for unit, rows in self.movers:
            if unit.recovers_heat and some(heat_kw > TINY_KW):
                offer, now_kw = draft.offers[unit.name], draft.output_kw[unit.name]
                had_kw = unit.heat_kw(offer, now_kw)
                more_kw = np.maximum(heat_kw, 0) * (1 if rows is None else rows)
                wanted_kw = unit.output_for_heat_kw(offer, had_kw + more_kw)
                draft.run(unit, clip(wanted_kw, now_kw, draft.most_kw(unit, draft.spare_budget_kw)))
                heat_kw = heat_kw - (unit.heat_kw(offer, draft.output_kw[unit.name]) - had_kw)
        return draft

    def _shifted(self, led: Draft, least: Draft, extra_kw: Floats) -> Draft:
        """`led` with more power from the cheapest movers, or less from the dearest, but no less than in `least`."""
        draft = led.copy()
        more_kw, less_kw = np.maximum(extra_kw, 0), np.maximum(-extra_kw, 0)
        if some(more_kw):
            for unit, rows in self.movers:
                wanted_kw = draft.output_kw[unit.name] + (more_kw if rows is None else more_kw * rows)
                most_kw = draft.most_kw(unit, draft.spare_budget_kw)
                more_kw = more_kw - draft.run(unit, np.minimum(wanted_kw, most_kw))
        if some(less_kw):
            for unit, rows in reversed(self.movers):
                wanted_kw = draft.output_kw[unit.name] - (less_kw if rows is None else less_kw * rows)
                less_kw = less_kw + draft.run(unit, np.maximum(wanted_kw, least.output_kw[unit.name]))
        return draft

    def _follow(self) -> tuple[Draft, dict[str, Reason]]:
        """Every converter's output, and the prime movers' reasons."""
        if not self.movers:
            return self._serve(self.start), {}
        start, zero = self.start, self.zero
        electric = self.mode in ("fel", "fel_ftl")
        heat_kw = heat_load_kw = self._heat_to_follow_kw()
        if self.mode in ("ftl", "fel_ftl") and start.keeps_reserve("heat"):
            heat_kw = heat_load_kw + start.refill_kw("heat")
        led = least = self._led_by_heat(heat_kw)
        if some(heat_kw > TINY_KW):
            burners = [unit for unit in self.nodes["heat"].makers if unit.source != "electricity"]
            other_kw = total([start.high_kw[u.name] - start.output_kw[u.name] for u in burners], zero)
            least = self._led_by_heat(heat_load_kw - other_kw - start.reach_kw("heat", UP))

        def surplus_kw(extra_kw: Floats) -> Floats:
            return self._serve(self._shifted(led, least, extra_kw)).net_kw["electricity"]

        node = self.nodes["electricity"]
        first_kw = surplus_kw(zero)
        outlet_kw = start.reach_kw("electricity", DOWN) - total([start.offers[d.name].min_kw for d in node.dumps], zero)
        if electric:
            lowest_kw = start.refill_kw("electricity") if start.keeps_reserve("electricity") else zero
        else:
            lowest_kw = -start.willing_kw("electricity") - start.import_kw("electricity")
        goal_kw = clip(first_kw, lowest_kw, outlet_kw)
        extra_kw = goal_kw - first_kw
        if node.takers and "heat" in self.nodes and some(extra_kw):
            # More recovered heat relieves heat pumps and chillers, which changes the load that is being followed.
            extra_kw = _root(lambda trial_kw: surplus_kw(trial_kw) - goal_kw, -extra_kw)
        ideal = self._shifted(led, least, extra_kw)
        served = self._commit(ideal, heat_kw)

        power_kw = total([served.output_kw[unit.name] for unit in node.makers], zero) - served.net_kw["electricity"]
        led_by = why.COOLING_LOAD if self.mode == "fcl" else why.HEAT_LOAD
        leads = why.ELECTRIC_LOAD if self.mode == "fel" else np.where(extra_kw < -TINY_KW, why.POWER_UNUSED, led_by)
        if heat_kw is not heat_load_kw:
            leads = np.where((leads == why.HEAT_LOAD) & (heat_kw > heat_load_kw + TINY_KW), why.HEAT_RESERVE, leads)
        leads = np.where(extra_kw > TINY_KW, why.ELECTRIC_LOAD if electric else why.POWER_SHORT, leads)
        if start.keeps_reserve("electricity"):
            leads = np.where((extra_kw > TINY_KW) & (lowest_kw > TINY_KW), why.POWER_RESERVE, leads)
        reasons = {}
        for unit in node.makers:
            part_kw, output_kw = ideal.output_kw[unit.name], served.output_kw[unit.name]
            idle = np.where(start.high_kw[unit.name] > 0, why.NO_LOAD, why.CANNOT_RUN)
            idle = np.where(part_kw > TINY_KW, why.UNDER_MIN_LOAD, idle)
            branch = np.where(output_kw > 0, leads, idle)
            if unit.source:
                branch = np.where(self._keeps_fuel(unit, served), why.KEEPS_FUEL, branch)
            reasons[unit.name] = Reason(why.MOVER_TEXTS, (power_kw, heat_kw, part_kw, output_kw), branch)
        return served, reasons

    def _keeps_fuel(self, mover: Unit, served: Draft) -> Flags:
        """The rows in which a fuel cell leaves a deficit only to spare its tank."""
        output_kw = served.output_kw[mover.name]
        held = served.capped.get(mover.name, self.zero > 0) & (output_kw >= served.high_kw[mover.name] - TINY_KW)
        if served.keeps_reserve(cast(str, mover.source)):
            at_reserve = (served.spare_budget_kw(mover) <= TINY_KW) & (served.budget_kw(mover) > TINY_KW)
            held = held | (at_reserve & (output_kw < served.high_kw[mover.name]))
        return held & (served.net_kw["electricity"] < -TINY_KW)

    def _commit(self, ideal: Draft, heat_kw: Floats) -> Draft:
        """Bring the movers within their minimum loads, and start those that a load or a reserve cannot do without."""
        start = self.start
        draft, unplaced_kw = self._within_min_loads(ideal)
        served = self._serve(draft.copy())
        if some(unplaced_kw > TINY_KW):
            needed = self._short_kw(served) > TINY_KW
            for carrier in {"heat", "cooling"} & self.nodes.keys():
                needed |= (heat_kw > TINY_KW) & (served.net_kw[carrier] + start.reach_kw(carrier, UP) < -TINY_KW)
            draft.cover(self.movers, unplaced_kw * needed, draft.spare_budget_kw, force=True)
            if start.keeps_reserve("electricity"):
                net_kw = served.net_kw["electricity"]
                missed = net_kw + start.willing_kw("electricity") + start.import_kw("electricity") < -TINY_KW
                room_kw = start.reach_kw("electricity", DOWN, connections=False) - net_kw
                draft.cover_within(self.movers, unplaced_kw * (missed & ~needed), room_kw)
            served = self._serve(draft.copy())
        if start.keeps_reserve("hydrogen") and some((short_kw := self._short_kw(served)) > TINY_KW):
            draft.cover(self.movers, short_kw, draft.budget_kw, force=True)
            served = self._serve(draft)
        return served

    def _short_kw(self, served: Draft) -> Floats:
        """The electricity that stores and grid cannot cover."""
        stores_kw = self.start.reach_kw("electricity", UP, connections=False)
        return -served.net_kw["electricity"] - stores_kw - self.start.import_kw("electricity")

    def _within_min_loads(self, ideal: Draft) -> tuple[Draft, Floats]:
        """Each mover takes its part if it can, or passes it to the next. Returns what none could take, too."""
        draft, passed_kw = self.start.copy(), self.zero
        for unit, rows in self.movers:
            part_kw = ideal.output_kw[unit.name] - draft.output_kw[unit.name]
            here = 1 if rows is None else rows
            taken_kw = draft.add(unit, (part_kw + passed_kw) * here, draft.spare_budget_kw)
            passed_kw = passed_kw + part_kw * here - taken_kw
        return draft, passed_kw


def _root(error: Callable[[Floats], Floats], at_zero: Floats) -> Floats:
    """Where a piecewise-linear function with a slope of at least 1 crosses zero, by the Illinois method.

    A row stops moving once it is found, so that its answer does not depend on the other rows.
    """
    far, far_error = np.zeros_like(at_zero), at_zero
    near = -at_zero
    near_error = error(near)
    searching = near_error * far_error < 0
    for _ in range(30):
        searching &= np.abs(near_error) > TINY_KW
        if not some(searching):
            break
        step = near_error * (near - far) / np.where(searching, near_error - far_error, 1.0)
        trial = np.where(searching, near - step, near)
        trial_error = error(trial)
        crossed = trial_error * near_error < 0
        far, far_error = np.where(crossed, near, far), np.where(crossed, near_error, far_error / 2)
        near, near_error = trial, trial_error
    return near
