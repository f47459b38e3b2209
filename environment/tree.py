"""Settlement over the tree of nodes: homes, then the community, then the grid.

Each group is first settled as if the community could give or take anything. The top-level site then sees it as one
load. If that load is shed or curtailed, the homes get limits on their meters and are settled again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import TINY_KW, Flags, Floats, level_off
from .bus import Mail
from .messages import Offer
from .settlement import Settlement
from .site import Link, Site

# Limits only tighten from round to round. A group that still does not fit after this many is cut off.
MAX_ROUNDS = 30


class _Needs(Sequence[Floats]):
    """A feeder's flow as the homes shed each rank in turn. It is worked out only when the community is short."""

    def __init__(self, homes: Settlement, link: Link) -> None:
        self.homes, self.link = homes, link
        self.import_kw = np.maximum(homes.kw[link.meter], homes.zero)
        self.export_kw = self.import_kw - homes.kw[link.meter]

    @cached_property
    def imports_kw(self) -> list[Floats]:
        """What each home draws as things stand, and then at each rank. No home is made to export."""
        imports_kw = [self.import_kw]
        for rank in self.homes.network.ranks[:-1]:
            headroom_kw = self.homes.headroom_kw(self.link.carrier, rank, set(), connected=False)
            imports_kw.append(np.clip(-headroom_kw, 0, imports_kw[-1]))
        return [*imports_kw, self.homes.zero]

    def flow_kw(self, import_kw: Floats) -> Floats:
        return np.array([(self.export_kw.sum() - import_kw.sum()) / (1 - self.link.loss)])

    def __len__(self) -> int:
        return len(self.homes.network.ranks)

    def __getitem__(self, index: Any) -> Any:
        return self.flow_kw(self.imports_kw[1:][index])

    def limits_kw(self, granted_kw: float) -> tuple[Floats, Floats]:
        """The most that each home may import and export if the feeder's flow is to be `granted_kw`.

        No home loses a load while another still has one of lower rank, and within a rank all share alike.
        """
        net_import_kw = -granted_kw * (1 - self.link.loss)
        budget_kw = net_import_kw + self.export_kw.sum()
        if budget_kw >= self.import_kw.sum():
            return self.import_kw, level_off(self.export_kw, self.import_kw.sum() - net_import_kw)
        level = next(n for n, kw in enumerate(self.imports_kw) if kw.sum() <= max(budget_kw, 0))
        firm_kw, wanted_kw = self.imports_kw[level], self.imports_kw[level - 1]
        return firm_kw + level_off(wanted_kw - firm_kw, budget_kw - firm_kw.sum()), self.export_kw


def settle_site(site: Site, mail: Mail) -> Settlement:
    return Settlement(site.network, mail.offers, mail.set_points, site.zero)


def feeder_offer(flow_kw: Floats, shed_kw: Sequence[Floats]) -> Offer:
    return Offer(np.minimum(flow_kw, 0), np.maximum(flow_kw, 0), flow_kw, {}, {"power_kw": -flow_kw}, shed_kw)


def feeder_offers(group: Site, homes: Settlement, out: Mapping[str, Flags]) -> dict[str, Offer]:
    """How the top-level site sees a settled group."""
    offers = {}
    for link in group.links:
        needs = _Needs(homes, link)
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
            for link in group.links:
                import_kw = export_kw = group.zero
                if attempt < MAX_ROUNDS:
                    granted_kw = settled[""].kw[link.feeder].item()
                    import_kw, export_kw = _Needs(settled[group.name], link).limits_kw(granted_kw)
                limited[link.meter] = replace(limited[link.meter], min_kw=-export_kw, max_kw=import_kw)
            settled[group.name] = Settlement(group.network, limited, mail[group.name].set_points, group.zero)
    return settled


def _fits(group: Site, offers: Mapping[str, Offer], top: Settlement) -> bool:
    gaps_kw = [top.kw[link.feeder] + offers[link.feeder].inputs["power_kw"] for link in group.links]
    return all(abs(gap_kw.item()) <= TINY_KW * (1 + group.rows) for gap_kw in gaps_kw)
