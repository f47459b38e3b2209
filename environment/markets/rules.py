"""Sharing rules, which are applied to the metered flows after the fact.

The grid sells at b and buys at s. D is what the members buy, G what they sell, and Q = min(D, G) is shared.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats, positive
from .market import Market, Trading


class _TwoPrices(Market, ABC):
    """All buyers pay one price, and all sellers get another."""

    def settle(self, trading: Trading) -> Floats:
        if not trading.shared_kwh:
            return trading.at_prices(trading.import_price, trading.export_price)
        local_price = self.local_price(trading)
        bought_share, sold_share = trading.shared_kwh / trading.demand_kwh, trading.shared_kwh / trading.supply_kwh
        return trading.at_prices(
            bought_share * local_price + (1 - bought_share) * trading.import_price,
            sold_share * local_price + (1 - sold_share) * trading.export_price,
        )

    @abstractmethod
    def local_price(self, trading: Trading) -> float:
        """The price of Q. The rest of D or G is traded with the grid, and each member has the same mix."""


class MidMarket(_TwoPrices):
    """The mid-market rate, (b + s) / 2."""

    def local_price(self, trading: Trading) -> float:
        return (trading.import_price + trading.export_price) / 2


class SupplyDemandRatio(_TwoPrices):
    """b s / ((b - s) r + s), which falls from b to s as the ratio r = G / D rises to 1, and stays at s beyond."""

    def local_price(self, trading: Trading) -> float:
        buy, sell = trading.import_price, trading.export_price
        ratio = trading.supply_kwh / trading.demand_kwh
        # At s = 0 the formula gives s for any r. Below that it has a pole, so s is kept.
        if ratio >= 1 or not 0 < sell < buy:
            return sell
        return buy * sell / ((buy - sell) * ratio + sell)


class BillSharing(_TwoPrices):
    """Shared energy is free: buyers split the grid's bill, and sellers split what it pays."""

    def local_price(self, trading: Trading) -> float:
        return 0.0


class PlantShares(Market):
    """The plant's output is allotted to the homes, and takes the place of their imports. Homes do not trade.

    With fixed keys, home i holds a share k of the output P. It is allotted min(c, k P) of its import c, and is paid s
    for the rest of k P. Pro rata, it is allotted c min(1, P / C), and the plant sells what is left.
    """

    balanced = False  # what is settled as an export may cancel a neighbour's import on the wire

    def __init__(self, allocation: str = "fixed") -> None:
        self.allocation = allocation

    def settle(self, trading: Trading) -> Floats:
        output_kwh = max(-trading.net_kwh.item(-1), 0.0)
        if self.allocation == "fixed":
            given_kwh = trading.plant_shares * output_kwh
        else:
            covered = min(output_kwh / trading.demand_kwh, 1.0) if trading.demand_kwh else 0.0
            given_kwh = positive(trading.net_kwh) * covered
        left_kwh = trading.net_kwh - given_kwh
        left_kwh[-1] += given_kwh.sum()
        return np.asarray(trading.grid_cost(left_kwh))
