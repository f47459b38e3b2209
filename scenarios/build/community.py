"""The terms on which a scenario's homes trade with each other and share the community's costs."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ...analysis.json_text import to_json
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.markets.rules import PlantShares
from ...environment.markets.terms import MARKET, CommunityTerms
from ...environment.roles import Role
from ..check.markets import CheckedMarket
from ..check.scenario import CheckedScenario
from ..schema.base import dump, under
from ..schema.markets import CostSharingKeys
from ..schema.top import GroupKeys
from .sites import SiteDraft


def build_community(checked: CheckedScenario, drafts: Mapping[str, SiteDraft]) -> CommunityTerms | None:
    market, sharing, top = checked.market, checked.keys.cost_sharing, drafts[""]
    if market is None and sharing is None:
        return None
    place = MARKET if market else "cost_sharing"
    groups = [drafts[name] for name in sorted(drafts) if name]
    if not groups:
        raise refuse(place, "there are no homes to share between", "Add `households`, or remove this key")
    grids = [device.name for device in top.devices if device.role is Role.CONNECTION]
    if len(grids) > 1:
        cause = f"shared energy is valued at the grid's prices, and there are several: {', '.join(grids)}"
        raise refuse(place, cause, "Join them into one grid connection")
    if market:
        _check_market_fits(market, top, groups, bool(grids))
    ends = np.cumsum([0, *(group.resolver.rows for group in groups)]).tolist()
    return CommunityTerms(
        market=market.made if market else None,
        kind=_title(market),
        settings=_settings(market),
        supplier_keeps_leftover=market is not None and market.keys.leftover == "supplier",
        cost_key=(sharing or CostSharingKeys()).key,
        groups={group.name: slice(ends[index], ends[index + 1]) for index, group in enumerate(groups)},
        plant_shares=_plant_shares(groups),
        grid=grids[0] if grids else None,
    )


def _check_market_fits(market: CheckedMarket, top: SiteDraft, groups: list[SiteDraft], has_grid: bool) -> None:
    if not has_grid:
        cause = "a market trades between the grid's two prices, and there is no grid"
        raise refuse(MARKET, cause, "Add a grid, or share the plant's cost with `cost_sharing: {key: import}` instead")
    names = [*top.keys, *(group.name for group in groups)]
    names += [agent.name for agent in top.agents] + [controller.name for controller in top.controllers]
    if MARKET in names:
        cause = f"messages reach the market as '{MARKET}', and a device, agent, controller or group has that name too"
        raise refuse(MARKET, cause, "Give the other another name")
    if isinstance(market.made, PlantShares) and not groups[0].links[0].backed:
        cause = "there is no community plant whose electricity the homes could share"
        raise refuse(f"{MARKET}.kind", cause, "Add one to the top-level devices, or choose a kind such as mid_market")


def _title(market: CheckedMarket | None) -> str:
    if market is None:
        return ""
    return market.keys.kind if market.is_built_in else type(market.made).__name__


def _settings(market: CheckedMarket | None) -> str:
    if market is None:
        return ""
    return to_json(dump(market.keys if market.is_built_in else market.options, {}), default=repr)


def _plant_shares(groups: list[SiteDraft]) -> Floats:
    """They add up to 1. The last is the plant's own, which is 0."""
    weights = []
    for group in groups:
        with under(group.resolver.path):
            weights.append(group.resolver.number(cast(GroupKeys, group.group), "plant_share", 1.0))
    shares = np.concatenate([*weights, [0.0]])
    if not shares.sum():
        place = f"{groups[0].resolver.path}.plant_share"
        raise refuse(place, "no home has a share of the plant", "Give some homes a share above 0")
    return np.asarray(shares / shares.sum())


def written_market(market: CheckedMarket, replaced: Mapping[int, Any]) -> dict[str, Any]:
    return {**dump(market.keys, replaced), **dump(market.options, {})}
