"""Settlement over the tree of nodes: homes, then the community, then the grid.

Each group is first settled as if the community could give or take anything. The top-level site then sees it as one
load. If that load is shed or curtailed, the homes get limits on their meters and are settled again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from .arrays import TINY_KW, Flags, Floats, clip, level_off, some, total
from .bus import Mail
from .messages import Offer
from .roles import UNNOTICED
from .settlement import Settlement
from .site import Link, Site

# Limits only tighten from round to round. A group that still does not fit after this many is cut off.
MAX_ROUNDS = 30


class _FeederFlows(Sequence[Floats]):
    """A feeder's flow as the homes shed each rank in turn, and last as their cars wait.

    It is worked out only when the community is short.
    """

    def __init__(self, homes: Settlement, link: Link) -> None:
        self.homes, self.link = homes, link
        self.node = homes.network.nodes[link.carrier]
        self.import_kw = np.maximum(homes.kw[link.meter], homes.zero)
        self.export_kw = self.import_kw - homes.kw[link.meter]

    def _lacking_kw(self, rank: int) -> Floats:
        return -self.homes.headroom_kw(self.link.carrier, rank, set(), connected=False)

    @cached_property
    def unshed_kw(self) -> list[Floats]:
        """What each home draws once it has turned to its own plant, then as its cars wait, then with its backups."""
        homes, lacking_kw = self.homes, self._lacking_kw(UNNOTICED)
        withheld_kw = homes.withheld_kw(self.node)
        cars_kw = total([np.maximum(-homes.asked_kw[car.name], 0) for car in self.node.deferrable], homes.zero)
        levels_kw = lacking_kw + withheld_kw, lacking_kw + withheld_kw - cars_kw, lacking_kw - cars_kw
        return [clip(level_kw, 0.0, self.import_kw) for level_kw in levels_kw]

    @cached_property
    def imports_kw(self) -> list[Floats]:
        """What each home draws as things stand, and then at each rank. No home is made to export."""
        imports_kw = [self.import_kw]
        for rank in self.homes.network.ranks[:-1]:
            lacking_kw = self.unshed_kw[0] if rank == UNNOTICED else self._lacking_kw(rank)
            imports_kw.append(np.clip(lacking_kw, 0, imports_kw[-1]))
        return [*imports_kw, self.homes.zero]

    def _levels_kw(self, top_guarded: bool) -> list[Floats]:
        """What each home draws at each stage of cutting back. Cars wait first, unless priorities say otherwise."""
        if not self.node.deferrable:
            return self.imports_kw
        car_rank = max(car.shed_ranks[0] for car in self.node.deferrable)
        others = [load for load in self.node.loads if not load.deferrable]
        cars_go_first = all(load.shed_ranks[0] > car_rank for load in others)
        cars_go_first &= all(car.shed_ranks[0] == car_rank for car in self.node.deferrable)
        if not (cars_go_first or top_guarded or some(self.homes.guarded(self.node))):
            return self.imports_kw
        return list(accumulate([self.import_kw, *self.unshed_kw, *self.imports_kw[2:]], np.minimum))

    def flow_kw(self, import_kw: Floats) -> Floats:
        return np.array([(self.export_kw.sum() - import_kw.sum()) / (1 - self.link.loss)])

    def __len__(self) -> int:
        return len(self.homes.network.ranks) + bool(self.node.deferrable)

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]  # counted from the start, where `index` is negative
        if place == len(self.homes.network.ranks):
            return self.flow_kw(self.unshed_kw[1])
        return self.flow_kw(self.imports_kw[1:][index])

    def limits_kw(self, granted_kw: float, top_guarded: bool) -> tuple[Floats, Floats]:
        """The most that each home may import and export if the feeder's flow is to be `granted_kw`.

        No home loses a load while another still has one of lower rank, and within a rank all share alike.
        """
        net_import_kw = -granted_kw * (1 - self.link.loss)
        budget_kw = net_import_kw + self.export_kw.sum()
        if budget_kw >= self.import_kw.sum():
            return self.import_kw, level_off(self.export_kw, self.import_kw.sum() - net_import_kw)
        levels_kw = self._levels_kw(top_guarded)
        level = next(n for n, kw in enumerate(levels_kw) if kw.sum() <= max(budget_kw, 0))
        firm_kw, wanted_kw = levels_kw[level], levels_kw[level - 1]
        return firm_kw + level_off(wanted_kw - firm_kw, budget_kw - firm_kw.sum()), self.export_kw


def settle_site(site: Site, mail: Mail) -> Settlement:
    return Settlement(site.network, mail.offers, mail.set_points, site.zero)


def feeder_offer(flow_kw: Floats, shed_kw: Sequence[Floats]) -> Offer:
    return Offer(np.minimum(flow_kw, 0), np.maximum(flow_kw, 0), flow_kw, {}, {"power_kw": -flow_kw}, shed_kw)


def feeder_offers(group: Site, homes: Settlement, out: Mapping[str, Flags]) -> dict[str, Offer]:
    """How the top-level site sees a settled group."""
    offers = {}
    for link in group.links:
        needs = _FeederFlows(homes, link)
        offer = feeder_offer(needs.flow_kw(needs.import_kw), needs)
        offers[link.feeder] = offer.without(out[link.feeder]) if link.feeder in out else offer
    return offers


def settle_tree(
    top: Site, groups: Sequence[Site], mail: Mapping[str, Mail], out: Mapping[str, Flags], ready: dict[str, Settlement]
) -> dict[str, Settlement]:
    """Settle every site. `ready` holds the groups that were settled already, with no limits from above."""
    if not groups:
        return {"": settle_site(top, mail[""])}
    settled = {group.name: ready.get(group.name) or settle_site(group, mail[group.name]) for group in groups}
    offers = dict(mail[""].offers)
    for attempt in range(MAX_ROUNDS + len(groups) + 1):
        for group in groups:
            if settled[group.name] is not ready.get(group.name):  # or its offers are in the mail already
                offers |= feeder_offers(group, settled[group.name], out)
        settled[""] = Settlement(top.network, offers, mail[""].set_points, top.zero)
        misfits = [group for group in groups if not _fits(group, offers, settled[""])]
        if not misfits:
            break
        for group in misfits:
            limited = dict(settled[group.name].offers)
            guarded = some(settled[""].guarded(top.network.nodes["electricity"]))
            for link in group.links:
                import_kw = export_kw = group.zero
                if attempt < MAX_ROUNDS:
                    granted_kw = settled[""].kw[link.feeder].item()
                    import_kw, export_kw = _FeederFlows(settled[group.name], link).limits_kw(granted_kw, guarded)
                limited[link.meter] = replace(limited[link.meter], min_kw=-export_kw, max_kw=import_kw)
            settled[group.name] = Settlement(group.network, limited, mail[group.name].set_points, group.zero, guarded)
    return settled


def _fits(group: Site, offers: Mapping[str, Offer], top: Settlement) -> bool:
    gaps_kw = [top.kw[link.feeder] + offers[link.feeder].inputs["power_kw"] for link in group.links]
    return all(abs(gap_kw.item()) <= TINY_KW * (1 + group.rows) for gap_kw in gaps_kw)
