"""The market on the agents' bus: it takes bids, clears them when the gate closes, and tells each bidder the result."""

from typing import Any

import numpy as np

from ..agent_messages import AgentMessage, GroupMessage
from ..arrays import Floats, Ints, share, some
from ..bus import Mail
from ..errors import AgentError, InputError, refuse, suggest
from ..payload import PerHome, described
from ..router import Router
from ..timeline import epoch_s
from .checks import adds_up, clearing_of
from .ledger import Bid, Contracts, Ledger, period_terms
from .market import Market, OrderBook, takes_bids
from .terms import MARKET, CommunityTerms

BID, CLEARED, LATE = "bid", "cleared", "late"
_FIELDS = ("buy_kwh", "sell_kwh", "price", "at")
_EXAMPLE = 'Write self.send("market", "bid", buy_kwh=2, price=0.2), or sell_kwh for an offer'
_LARGEST = 1e12


class Auctioneer:
    """It holds no state: the bids and contracts lie in the ledger."""

    def __init__(self, market: Market, terms: CommunityTerms, ledger: Ledger, router: Router) -> None:
        self.market, self.terms, self.ledger, self.router = market, terms, ledger, router
        self.timeline = router.wiring.timeline
        self.mailbox = router.mailbox(router.wiring.directory.endpoints[MARKET], None)

    def begin_step(self) -> None:
        if takes_bids(self.market):
            self.router.wake_after_talk(self.mailbox)

    def take(self, message: AgentMessage) -> None:
        """A bid that cannot be used is its sender's fault."""
        if not takes_bids(self.market):
            self.router.warn(f"{message.route.sender.label} sent '{message.kind}' to a market that takes no bids")
            return
        if isinstance(message, GroupMessage):
            message = message.part(message.rows.argsort())
        try:
            bid, step = self._bid(message), self._step_of(message)
        except InputError as error:
            place = f"agent {message.sender} at {self.timeline.label(message.sent_s)}"
            raise AgentError(*error.within(f"its '{message.kind}' to {MARKET}").within(place).faults) from None
        if step >= self.timeline.steps:
            return
        late = step <= self.ledger.contracts.step or self.timeline.edges_s[step] < message.time_s
        self.ledger.bid_counts["late" if late else "in_time"] += int(np.count_nonzero(bid.energy_kwh))
        if late:
            self.router.warn(
                f"a bid from {message.route.sender.label} came after its step's gate had closed, and was void. "
                "To bid for a later step, add at=TIME"
            )
            self._reply(message, LATE, {"at": self.timeline.local(self.timeline.edges_s[step])})
        else:
            self.ledger.bids.setdefault(step, []).append(bid)

    def _bid(self, message: AgentMessage) -> Bid:
        if message.kind != BID:
            raise refuse("", "the market does not know this kind of message", _EXAMPLE)
        for key in sorted(message.values.keys() - set(_FIELDS)):
            raise refuse("", f"a bid has no field '{key}'", suggest(key, _FIELDS))
        if "price" not in message or not ("buy_kwh" in message or "sell_kwh" in message):
            raise refuse("", "a bid needs an energy and a price", _EXAMPLE)
        buy_kwh, sell_kwh, prices = (_numbers(message, key) for key in ("buy_kwh", "sell_kwh", "price"))
        if some(buy_kwh < 0) or some(sell_kwh < 0):
            raise refuse("", "its energy is negative", "Give buy_kwh to buy and sell_kwh to sell, each 0 or more")
        if some((buy_kwh > 0) & (sell_kwh > 0)):
            raise refuse("", "it both buys and sells at one price", "Send two bids, or only the difference")
        return Bid(message, self._members(message), buy_kwh - sell_kwh, prices)

    def _members(self, message: AgentMessage) -> Ints:
        """An agent bids for its home, and one at the top level for the community's plant."""
        sender = message.route.sender
        group = sender.label.partition(".")[0]
        if group not in self.terms.groups:
            return np.array([len(self.terms.plant_shares) - 1])
        rows = np.array([sender.row]) if message.sender_rows is None else message.sender_rows
        return np.asarray(self.terms.groups[group].start + rows)

    def _step_of(self, message: AgentMessage) -> int:
        """The step that holds `at`, or else the first that begins when the bid is sent or later."""
        if message.get("at") is None:
            return int(self.timeline.edges_s.searchsorted(message.sent_s))
        time_s = epoch_s(message["at"], self.timeline.zone)
        if time_s < self.timeline.start_s:
            raise refuse("", f"{self.timeline.label(time_s)} lies before the run", "Give a time in a later step")
        return self.timeline.step_at(time_s)

    def close_gate(self, step: int, top: Mail) -> None:
        members = len(self.terms.plant_shares)
        bids = self.ledger.bids.pop(step, [])
        if not bids:
            self.ledger.contracts = Contracts(step, np.zeros(members), np.zeros(members))
            return
        bidders = np.concatenate([bid.members for bid in bids])
        energy_kwh = np.concatenate([bid.energy_kwh for bid in bids])
        prices = np.concatenate([bid.prices for bid in bids])
        # In the order of the members, so that a market sees the same book in whatever order the bids arrive.
        order = np.lexsort((energy_kwh, prices, bidders))
        order = order[energy_kwh[order] != 0]
        book = OrderBook(
            time=self.timeline.local(self.timeline.edges_s[step]),
            hours=self.timeline.hours.item(step),
            members=bidders[order],
            energy_kwh=energy_kwh[order],
            prices=prices[order],
            **period_terms(self.terms, top),
        )
        accepted_kwh, cost = np.zeros(len(bidders)), np.zeros(len(bidders))
        if len(order):
            accepted_kwh[order], cost[order] = clearing_of(self.market, book)
        if self.market.balanced and not adds_up(cost, 0.0):
            self.ledger.warn_of_imbalance(self.market, book.time, float(cost.sum()), 0.0)
        by_member = (np.bincount(bidders, each, members).astype(np.float64) for each in (accepted_kwh, cost))
        self.ledger.contracts = Contracts(step, *by_member)
        self._answer(bids, accepted_kwh, cost, book)

    def _answer(self, bids: list[Bid], accepted_kwh: Floats, cost: Floats, book: OrderBook) -> None:
        bought = accepted_kwh > 0
        volume_kwh = float(accepted_kwh[bought].sum())
        market_price = float(cost[bought].sum()) / volume_kwh if volume_kwh else None
        results = {
            "bought_kwh": np.maximum(accepted_kwh, 0.0),
            "sold_kwh": np.maximum(-accepted_kwh, 0.0) + 0.0,
            "price": share(cost * np.sign(accepted_kwh), np.abs(accepted_kwh)) + 0.0,
        }
        first = 0
        for message, members, _, _ in bids:
            fields: dict[str, Any] = {"at": book.time, "market_price": market_price}
            for key, values in results.items():
                own = values[first : first + len(members)]
                fields[key] = PerHome(own) if isinstance(message, GroupMessage) else own.item()
            self._reply(message, CLEARED, fields)
            first += len(members)

    def _reply(self, message: AgentMessage, kind: str, fields: dict[str, Any]) -> None:
        """A fork may have taken the bidder away since."""
        sender = message.route.sender
        endpoint = self.router.wiring.directory.endpoints.get(sender.label)
        if endpoint is not None and (sender.row is None or endpoint.present[sender.row]):
            self.router.cause = message
            self.router.reply(self.mailbox, message, kind, fields)


def _numbers(message: AgentMessage, key: str) -> Floats:
    """A field, with an entry for each home that sent the message."""
    value = message.get(key, 0.0)
    if isinstance(value, np.ndarray):
        sound = value.dtype.kind in "fiu" and value.ndim == (key in message.by_home)
    else:
        sound = isinstance(value, int | float) and not isinstance(value, bool)
    if not sound:
        remedy = "Give one number, or from a vectorised agent an array. To bid at several prices, send several bids"
        raise refuse("", f"its {key}, {described(value)}, is not one number for each bidder", remedy)
    if not np.all(abs(value) <= _LARGEST):
        raise refuse("", f"its {key} is NaN, infinite or beyond {_LARGEST:g}", "Give an ordinary number")
    return np.full(message.count, value, np.float64)
