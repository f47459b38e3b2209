"""The base class of every market, and what it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, Ints, positive


@dataclass(frozen=True, kw_only=True)
class _MarketPeriod:
    """The members are the homes of each group in turn, and last the community's plant. `groups` has their places."""

    time: datetime
    hours: float
    import_price: float
    export_price: float
    groups: Mapping[str, slice]

    def grid_cost(self, net_kwh: Any) -> Any:
        """What some energy costs at the grid's prices. It is bought where it is positive, and sold elsewhere."""
        return net_kwh * np.where(net_kwh > 0, self.import_price, self.export_price)


@dataclass(frozen=True, kw_only=True)
class Trading(_MarketPeriod):
    """One interval as it was metered. Each array has an entry for each member, and energy is positive if bought.

    `cleared_kwh` and `cleared_cost` are the interval's part of what was agreed when the step's bids were cleared.
    """

    net_kwh: Floats
    plant_shares: Floats
    cleared_kwh: Floats
    cleared_cost: Floats

    @cached_property
    def demand_kwh(self) -> float:
        return float(positive(self.net_kwh).sum())

    @cached_property
    def supply_kwh(self) -> float:
        return float(positive(-self.net_kwh).sum())

    @property
    def shared_kwh(self) -> float:
        """What passes from member to member, and so never reaches the grid."""
        return min(self.demand_kwh, self.supply_kwh)

    @property
    def community_cost(self) -> float:
        """What the grid charges for the members' sum."""
        return float(self.grid_cost(self.demand_kwh - self.supply_kwh))

    def at_prices(self, buy_price: float, sell_price: float) -> Floats:
        """Each member's payment, if all buyers pay one price and all sellers get another."""
        return self.net_kwh * np.where(self.net_kwh > 0, buy_price, sell_price)


@dataclass(frozen=True, kw_only=True)
class OrderBook(_MarketPeriod):
    """The bids for one step, with an entry for each. `energy_kwh` is positive to buy and negative to sell."""

    members: Ints
    energy_kwh: Floats
    prices: Floats


class Market:
    """A local market. Define `settle` to share out each interval's cost, or `clear` to take bids.

    Keep all that it remembers in its attributes: each fork and replay works on a deep copy of them.
    """

    balanced: ClassVar[bool] = True  # whether the payments are meant to add up. If they then do not, the run warns

    def settle(self, trading: Trading) -> Any:
        """What each member pays for an interval. By default, what was not cleared is traded with the grid."""
        return trading.cleared_cost + trading.grid_cost(trading.net_kwh - trading.cleared_kwh)

    def clear(self, book: OrderBook) -> tuple[Any, Any]:
        """The energy that is accepted of each bid, with the bid's sign, and its price for a kWh."""
        return np.zeros(len(book.prices)), 0.0


def takes_bids(market: Market) -> bool:
    return type(market).clear is not Market.clear
