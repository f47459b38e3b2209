"""The community's ledger: what each home has gained in the market, and what the community has been paid.

A home's bill is what its meter books, less its gain, plus its share of what the community's income leaves uncovered.
"""

from collections.abc import Mapping
from copy import deepcopy
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ..agent_messages import AgentMessage
from ..arrays import NOTICEABLE_KW, Floats, Ints
from ..bus import Mail
from ..messages import Offer, tidy
from ..site import Site
from ..timeline import Interval, Timeline
from .checks import adds_up, payments_of
from .market import Market, Trading
from .terms import CommunityTerms

# What is kept for each step. The first two are 1 where costs were shared, and where there was a market too.
STEP_LINES = (
    "sharing",
    "trading",
    "income",
    "demand_kwh",
    "supply_kwh",
    "shared_kwh",
    "cleared_kwh",
    "paid",
    "earned",
    "leftover",
    "kept_by_supplier",
)


class Bid(NamedTuple):
    """A message's bids as arrays, with an entry for each home that sent it."""

    message: AgentMessage
    members: Ints
    energy_kwh: Floats
    prices: Floats


class Contracts(NamedTuple):
    """What each member has agreed to buy in one step, and for how much."""

    step: int
    energy_kwh: Floats
    cost: Floats


class Ledger:
    """The markets' part of a run's state. `bids` are by the step that they are for."""

    def __init__(self, terms: CommunityTerms, steps: int) -> None:
        self.gains = np.zeros(len(terms.plant_shares))
        self.by_step = {line: np.zeros(steps) for line in STEP_LINES}
        self.market: Market | None = None
        self.settings = ""
        self.bids: dict[int, list[Bid]] = {}
        self.contracts = Contracts(-1, self.gains, self.gains)
        self.bid_counts = {"in_time": 0, "late": 0}
        self.warnings: dict[str, str] = {}  # by topic
        self.homes_peak: tuple[int, float] | None = None  # a month, and the homes' highest joint draw in it
        self.follow(terms)

    def follow(self, terms: CommunityTerms) -> None:
        self.cost_key, self.plant_shares, self.kind = terms.cost_key, terms.plant_shares, terms.kind
        if type(terms.market) is not type(self.market) or terms.settings != self.settings:
            self.market, self.settings = deepcopy(terms.market), terms.settings

    def book(
        self, terms: CommunityTerms, top: Site, mail: Mapping[str, Mail], interval: Interval, timeline: Timeline
    ) -> None:
        """Enter an interval that has been settled."""
        lines = {}
        if self.market is not None:
            lines = self._trade(self.market, terms, self._trading(terms, mail, interval, timeline))
            self.homes_peak = None
        elif terms.grid is not None:
            lines = {"income": self._grid_bill_of_homes(terms, top, mail[""], interval)}
        for line, amount in lines.items():
            self.by_step[line][interval.step] += amount
        self.by_step["sharing"][interval.step] = 1.0
        self.by_step["trading"][interval.step] = self.market is not None

    def _trading(
        self, terms: CommunityTerms, mail: Mapping[str, Mail], interval: Interval, timeline: Timeline
    ) -> Trading:
        homes_kw = np.concatenate([_flow_kw(mail[group], "meter") for group in terms.groups])
        plant_kw = _flow_kw(mail[""], str(terms.grid)).item() - homes_kw.sum()
        net_kw = np.append(homes_kw, plant_kw if abs(plant_kw) > NOTICEABLE_KW else 0.0)
        # A step's contracts are delivered evenly, so each interval of a split step takes its part.
        contracts = self.contracts
        part = interval.hours / timeline.hours.item(interval.step) if contracts.step == interval.step else 0.0
        return Trading(
            time=timeline.local(interval.start_s),
            hours=interval.hours,
            net_kwh=net_kw * interval.hours,
            plant_shares=terms.plant_shares,
            cleared_kwh=contracts.energy_kwh * part,
            cleared_cost=contracts.cost * part,
            **period_terms(terms, mail[""]),
        )

    def _trade(self, market: Market, terms: CommunityTerms, trading: Trading) -> dict[str, float]:
        payments = payments_of(market, trading)
        leftover = 0.0
        if not adds_up(payments, trading.community_cost):
            leftover = float(payments.sum()) - trading.community_cost
        self._warn(market, trading, leftover)
        self.gains = self.gains + (trading.grid_cost(trading.net_kwh) - payments)
        kept = leftover if terms.supplier_keeps_leftover else 0.0
        return {
            "income": float(payments[:-1].sum()) - kept,
            "demand_kwh": trading.demand_kwh,
            "supply_kwh": trading.supply_kwh,
            "shared_kwh": trading.shared_kwh,
            "cleared_kwh": float(np.abs(trading.cleared_kwh).sum()) / 2,
            "paid": float((payments * (trading.net_kwh > 0)).sum()),
            "earned": -float((payments * (trading.net_kwh < 0)).sum()),
            "leftover": leftover,
            "kept_by_supplier": kept,
        }

    def _warn(self, market: Market, trading: Trading, leftover: float) -> None:
        if leftover and market.balanced and type(market).settle is not Market.settle:
            self.warn_of_imbalance(market, trading.time, trading.community_cost + leftover, trading.community_cost)
        if trading.shared_kwh and trading.export_price > trading.import_price:
            self.warnings.setdefault(
                "prices",
                f"The grid paid more for export than it charged for import, first at {trading.time:%Y-%m-%d %H:%M}. "
                "Sharing then loses money, so a home may pay more than it would alone.",
            )

    def warn_of_imbalance(self, market: Market, time: datetime, paid: float, due: float) -> None:
        self.warnings.setdefault(
            "balance",
            f"The market {type(market).__name__} does not balance its budget: at {time:%Y-%m-%d %H:%M} its payments "
            f"add up to {tidy(paid)}, and not to {tidy(due)}. The difference counts as leftover. "
            "If that is meant, give its class `balanced = False`.",
        )

    def _grid_bill_of_homes(self, terms: CommunityTerms, top: Site, mail: Mail, interval: Interval) -> float:
        """What the grid would charge for the homes' joint draw, with no plant. Their supplier bears that."""
        grid: Any = top.devices[str(terms.grid)]
        offer = mail.offers[grid.name]
        draw_kw = -sum(_flow_kw(mail, f"{group}.electricity").item() for group in terms.groups)
        price = _input(offer, "export_price")
        if draw_kw > 0:
            carbon_price = _input(offer, "co2_kg_per_kwh") * _input(offer, "carbon_price_per_kg")
            price = _input(offer, "import_price") + carbon_price + grid.upkeep_per_kwh.item()
        bill = draw_kw * interval.hours * price
        if "month_peak_kw" in offer.state:
            if self.homes_peak is None or self.homes_peak[0] != interval.month:
                self.homes_peak = interval.month, offer.state["month_peak_kw"].item()
            rise_kw = max(draw_kw - self.homes_peak[1], 0.0)
            self.homes_peak = interval.month, self.homes_peak[1] + rise_kw
            bill += rise_kw * grid.demand_charge_per_kw_month.item()
        return float(bill)


def period_terms(terms: CommunityTerms, top: Mail) -> dict[str, Any]:
    """What a market is told of the grid and the members. A grid that takes no export pays nothing for it."""
    offer = top.offers[str(terms.grid)]
    return {key: _input(offer, key) for key in ("import_price", "export_price")} | {"groups": dict(terms.groups)}


def _input(offer: Offer, key: str) -> float:
    return float(offer.inputs[key].item()) if key in offer.inputs else 0.0


def _flow_kw(mail: Mail, device: str) -> Floats:
    return mail.deliveries[device].flows_kw["electricity"]
