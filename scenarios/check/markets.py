"""A scenario's market: a built-in kind, or the user's class with the keys that go to its constructor."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from ...environment.errors import InputError, refuse
from ...environment.markets.auction import DoubleAuction
from ...environment.markets.market import Market, takes_bids
from ...environment.markets.rules import BillSharing, MidMarket, PlantShares, SupplyDemandRatio
from ..plugins import Plugins, is_plugin
from ..schema.base import parse, parse_kind
from ..schema.markets import MARKET_KINDS, MarketKeys
from .agents import check_arguments

_BUILT_IN: dict[str, type[Market]] = {
    "mid_market": MidMarket,
    "supply_demand_ratio": SupplyDemandRatio,
    "bill_sharing": BillSharing,
    "shares": PlantShares,
    "double_auction": DoubleAuction,
}


@dataclass
class CheckedMarket:
    """`options` are the keys that a user's constructor got."""

    keys: MarketKeys
    made: Market
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_built_in(self) -> bool:
        return self.keys.kind in _BUILT_IN


def check_market(entry: Mapping[str, Any], plugins: Plugins) -> CheckedMarket:
    kind = entry.get("kind")
    if isinstance(kind, type):
        if not issubclass(kind, Market):
            raise refuse("kind", f"{kind.__name__} is not a market", "Derive it from hearthgrid.Market")
        return _users_market(kind, f"{kind.__module__}:{kind.__qualname__}", entry)
    if isinstance(kind, Market):
        remedy = "Give the class as the kind, and its constructor's arguments as further keys"
        raise refuse("kind", "the run makes its market itself", remedy)
    if isinstance(kind, str) and kind not in MARKET_KINDS and is_plugin(kind, "markets"):
        return _users_market(plugins.load(kind, "markets", Market), kind, entry)
    keys = parse_kind(MARKET_KINDS, entry)
    settings = {key: value for key, value in keys if key not in MarketKeys.model_fields}
    return CheckedMarket(keys, _BUILT_IN[keys.kind](**settings))


def _users_market(kind: type[Market], path: str, entry: Mapping[str, Any]) -> CheckedMarket:
    options = {key: value for key, value in entry.items() if key not in MarketKeys.model_fields}
    keys = parse(MarketKeys, {key: value for key, value in entry.items() if key not in options} | {"kind": path})
    check_arguments(kind, options, MarketKeys)
    try:
        made = deepcopy(kind(**deepcopy(options)))
    except InputError as error:
        raise error.within("kind") from error
    except Exception as error:
        cause = f"{kind.__name__} cannot be made and copied ({type(error).__name__}: {error})"
        raise refuse("kind", cause, "Check its keys against its constructor; keep no open files in it") from error
    if kind.settle is Market.settle and not takes_bids(made):
        cause = f"{kind.__name__} has neither a method `settle` nor a method `clear`"
        raise refuse("kind", cause, "Add `def settle(self, trading)`")
    return CheckedMarket(keys, made, options)
