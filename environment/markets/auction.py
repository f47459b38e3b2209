"""The double auction: bids sorted downwards meet offers sorted upwards, while the bid is at least the offer."""

import numpy as np

from ..arrays import Floats, clip
from .market import Market, OrderBook

# Sums of the same energies may differ by this share in their last digits, which must not make another bid marginal.
_ROUNDING = 1e-12


class _BookSide:
    """The buyers or the sellers, with equal prices taken together as one level, and the keenest level first."""

    def __init__(self, book: OrderBook, sign: int) -> None:
        self.bids = np.flatnonzero(sign * book.energy_kwh > 0)
        keys, self.level_of_bid = np.unique(-sign * book.prices[self.bids], return_inverse=True)
        self.prices = -sign * keys
        self.level_kwh = np.bincount(self.level_of_bid, sign * book.energy_kwh[self.bids], len(keys))
        self.ends_kwh = self.level_kwh.cumsum()


class DoubleAuction(Market):
    """The volume gives the most declared surplus. Bids at the marginal price are all cut by the same share."""

    def __init__(self, price_rule: str = "midpoint") -> None:
        self.price_rule = price_rule

    def clear(self, book: OrderBook) -> tuple[Floats, Floats]:
        accepted_kwh, prices = np.zeros(len(book.prices)), np.zeros(len(book.prices))
        buyers, sellers = _BookSide(book, 1), _BookSide(book, -1)
        if not len(buyers.bids) or not len(sellers.bids):
            return accepted_kwh, prices

        # Cut the volume into pairs, in each of which one level of buyers faces one level of sellers.
        most_kwh = min(buyers.ends_kwh[-1], sellers.ends_kwh[-1])
        edges_kwh = np.union1d([0.0], np.minimum(np.concatenate([buyers.ends_kwh, sellers.ends_kwh]), most_kwh))
        pair_kwh = np.diff(edges_kwh)
        buying, selling = (side.ends_kwh.searchsorted(edges_kwh[1:]) for side in (buyers, sellers))
        matched = (buyers.prices[buying] >= sellers.prices[selling]) & (pair_kwh > _ROUNDING * edges_kwh[1:])
        if not matched.any():
            return accepted_kwh, prices

        pair_kwh, buying, selling = pair_kwh[matched], buying[matched], selling[matched]
        pair_cost = pair_kwh * self._pair_prices(buyers.prices[buying], sellers.prices[selling])
        for side, levels in ((buyers, buying), (sellers, selling)):
            traded_kwh = np.bincount(levels, pair_kwh, len(side.prices))
            cost = np.bincount(levels, pair_cost, len(side.prices))
            filled = clip(traded_kwh / side.level_kwh, 0.0, 1.0)
            accepted_kwh[side.bids] = book.energy_kwh[side.bids] * filled[side.level_of_bid]
            prices[side.bids] = (cost / np.where(traded_kwh > 0, traded_kwh, 1.0))[side.level_of_bid]
        return accepted_kwh, prices

    def _pair_prices(self, bids: Floats, offers: Floats) -> Floats | float:
        if self.price_rule == "midpoint":
            return float(bids[-1] + offers[-1]) / 2
        if self.price_rule == "highest_offer":
            return float(offers[-1])
        return (bids + offers) / 2 if self.price_rule == "pair_midpoint" else bids
