"""The feeder in the closed loop: its losses are a load on the top-level node, and its voltages reach the meters.

The losses follow from what the homes draw, and where supply is short, what they may draw follows from the losses. The
two are then settled in turn until they agree. Where the losses can only add to the grid's flow, and nobody is looking,
intervals wait to be solved in a batch.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ..arrays import NOTICEABLE_KW, Flags, Floats, some
from ..bus import Mail
from ..log import Entry
from ..messages import Offer
from ..recorder import Recorder
from ..roles import FEEDER
from ..series import Values
from ..settlement import Settlement
from ..site import Site
from ..tree import feeder_offer, settle_site
from .power_flow import FeederModel, PowerFlows
from .record import FeederRecord

MAX_ROUNDS = 40
BATCH_INTERVALS = 256

Settled = dict[str, Settlement]
States = dict[str, dict[str, Values]]


class _Waiting(NamedTuple):
    """An interval that has been metered with no losses."""

    entry: Entry
    offers: Mapping[str, Offer]
    draws_kw: Floats


class FeederLoop:
    """It belongs to a world and not to its state, and holds nothing between steps unless it is `batching`."""

    def __init__(self, model: FeederModel, top: Site, groups: Sequence[Site]) -> None:
        self.model, self.top = model, top
        self.groups = [next(site for site in groups if site.name == name) for name in model.groups]
        self.batching = False
        self._node = top.network.nodes["electricity"]
        self._solved: tuple[Floats, PowerFlows] | None = None
        self._waiting: list[_Waiting] = []
        self._deferred: tuple[Mapping[str, Offer], Floats] | None = None

    @property
    def only_grid_responds(self) -> bool:
        """Whether the top level has no plant that losses could move, and one grid that keeps no peak."""
        network, grids = self.top.network, self._node.connections
        has_plant = network.units or self._node.stores or self._node.kept_on_site
        return len(grids) == 1 and not has_plant and not grids[0].initial_state()

    def offer(self, ready: Settled, out: Mapping[str, Flags]) -> Offer:
        """The losses of what the homes draw on trial, for the top level's controllers. A batch has none of those."""
        if self.batching:
            return self._loss_offer(0.0)
        return self._loss_offer(_loss_kw(self._solve(self._draws_kw(_meters_kw(ready), out))))

    def settle(
        self, settle: Callable[[], Settled], mail: Mapping[str, Mail], out: Mapping[str, Flags], ready: Settled
    ) -> Settled:
        """`settle` settles every site with the offers that are in the mail."""
        top_mail, self._deferred = mail[""], None
        if self.batching and self._may_wait(top_mail, out):
            settled = settle()
            if self._nothing_curtailed(settled, ready):
                self._deferred = settled[""].offers, self._draws_kw(_meters_kw(settled), out)
                return settled
        settled = {site.name: ready.get(site.name) or settle_site(site, mail[site.name]) for site in self.groups}
        loss_kw = _loss_kw(self._solve(self._draws_kw(_meters_kw(settled), out)))
        for _ in range(MAX_ROUNDS):
            top_mail.offers[FEEDER] = self._loss_offer(loss_kw)
            settled = settle()
            offered_kw, loss_kw = loss_kw, _loss_kw(self._solve(self._draws_kw(_meters_kw(settled), out)))
            if abs(loss_kw - offered_kw) <= NOTICEABLE_KW / 10:
                return settled
        top_mail.offers[FEEDER] = self._loss_offer(0.0)  # `meter` finds that this is not the loss, and reports it
        return settle()

    def meter(
        self, last: Mapping[str, Entry], out: Mapping[str, Flags], states: States, top: Recorder, record: FeederRecord
    ) -> None:
        """Book an interval that has been metered, at once or with its batch. That includes the top level's entry."""
        if self._deferred is not None:
            self._waiting.append(_Waiting(last[""], *self._deferred))
            self._deferred = None
            if len(self._waiting) >= BATCH_INTERVALS:
                self.catch_up(states, top, record)
            return
        self.catch_up(states, top, record)
        top.add(last[""])
        mail = last[""].mail
        meters_kw = {name: last[name].mail.deliveries["meter"].flows_kw["electricity"] for name in self.model.groups}
        draws_kw = self._draws_kw(meters_kw, out)
        flows, offered_kw = self._solve(draws_kw), mail.offers[FEEDER].inputs["power_kw"].item()
        if abs(offered_kw - _loss_kw(flows)) > NOTICEABLE_KW:
            flows = replace(flows, converged=np.zeros(1, bool))
        live = self._is_live(mail, out, draws_kw)
        known = np.full(self.model.homes, live and flows.converged.item())
        for name, places in self.model.groups.items():
            known[places] &= f"{name}.electricity" not in out
        flows = replace(flows, home_voltage_pu=np.where(known, flows.home_voltage_pu, np.nan))
        record.add(flows, np.array([last[""].interval.hours]), np.array([live]))
        self._show_voltages(flows, states)

    def catch_up(self, states: States, top: Recorder, record: FeederRecord) -> None:
        """Solve the intervals that wait, and settle the top level again with their losses."""
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        flows = self.model.solve([each.draws_kw for each in waiting])
        for (entry, offers, _), loss_kw in zip(waiting, np.nan_to_num(flows.loss_kw).tolist(), strict=True):
            mail = entry.mail
            mail.offers[FEEDER] = self._loss_offer(loss_kw)
            offers = {**offers, FEEDER: mail.offers[FEEDER]}
            mail.deliveries = Settlement(self.top.network, offers, mail.set_points, self.top.zero).deliveries()
            top.add(entry)
        record.add(flows, np.array([each.entry.interval.hours for each in waiting]), np.ones(len(waiting), bool))
        self._show_voltages(flows, states)

    def _may_wait(self, mail: Mail, out: Mapping[str, Flags]) -> bool:
        return not out and not mail.set_points and mail.offers[self._node.connections[0].name].max_kw.item() == inf

    def _nothing_curtailed(self, settled: Settled, ready: Settled) -> bool:
        """Losses would otherwise take what is curtailed, and not add to the grid's flow."""
        top, grid = settled[""], self._node.connections[0].name
        homes_as_on_trial = all(each is ready.get(name) for name, each in settled.items() if name)
        return homes_as_on_trial and top.kw[grid].item() > top.offers[grid].min_kw.item()

    def _draws_kw(self, meters_kw: Mapping[str, Floats], out: Mapping[str, Flags]) -> Floats:
        """A group that is islanded by itself is off the feeder."""
        parts = [site.zero if f"{site.name}.electricity" in out else meters_kw[site.name] for site in self.groups]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _solve(self, draws_kw: Floats) -> PowerFlows:
        if self._solved is None or some(self._solved[0] != draws_kw):
            self._solved = draws_kw, self.model.solve(draws_kw)
        return self._solved[1]

    def _loss_offer(self, loss_kw: float) -> Offer:
        return feeder_offer(np.array([-loss_kw]), (self.top.zero,))

    def _is_live(self, mail: Mail, out: Mapping[str, Flags], draws_kw: Floats) -> bool:
        """It is dead if nothing covers its losses, or if it has no grid and carries nothing."""
        lacking_kw = mail.offers[FEEDER].inputs["power_kw"] + mail.deliveries[FEEDER].flows_kw["electricity"]
        has_grid = any(grid.name not in out for grid in self._node.connections)
        return lacking_kw.item() <= NOTICEABLE_KW and (has_grid or some(np.abs(draws_kw) > NOTICEABLE_KW))

    def _show_voltages(self, flows: PowerFlows, states: States) -> None:
        for name, places in self.model.groups.items():
            meter = {**states[name]["meter"], "voltage_pu": flows.home_voltage_pu[-1, places].copy()}
            states[name] = {**states[name], "meter": meter}


def _meters_kw(settled: Settled) -> dict[str, Floats]:
    return {name: each.kw["meter"] for name, each in settled.items() if name}


def _loss_kw(flows: PowerFlows) -> float:
    """A flow that did not converge is never used."""
    return float(flows.loss_kw.item()) if flows.converged.item() else 0.0
