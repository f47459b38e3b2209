"""The keys of a local market, and of how the community's costs are shared."""

from typing import Literal

from .base import Keys


class MarketKeys(Keys):
    """A local market over all homes and the community's plant. It moves money, and changes no flow."""

    kind: str
    """A built-in kind, or your own class as `file.py:Class`, whose constructor gets any other key."""
    leftover: Literal["community", "supplier"] = "community"
    """Who keeps what the members pay beyond the grid's bill. The community hands it back by its cost key."""


class SharesKeys(MarketKeys):
    """The community plant's output is allotted to the homes."""

    allocation: Literal["fixed", "pro_rata"] = "fixed"
    """By each home's `plant_share`, or in proportion to what it imports in the interval."""


class AuctionKeys(MarketKeys):
    """Agents bid for each step, and bids are matched with offers before the controllers decide."""

    price_rule: Literal["midpoint", "highest_offer", "pair_midpoint", "pay_as_bid"] = "midpoint"
    """The mean of the last matched bid and offer; the last matched offer; each pair's mean; or the buyer's bid."""


class CostSharingKeys(Keys):
    """The homes pay for the community's plant, and get what it earns."""

    key: Literal["shares", "equal", "import", "peak"] = "shares"
    """Each home's part follows its `plant_share`, is equal, or follows its import or its peak import over the run."""


MARKET_KINDS: dict[str, type[MarketKeys]] = {
    **dict.fromkeys(("mid_market", "supply_demand_ratio", "bill_sharing"), MarketKeys),
    "shares": SharesKeys,
    "double_auction": AuctionKeys,
}
