"""Markets' rules, by worked examples and as properties. Money is in pence: the grid sells at 30 and buys at 10."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from hearthgrid.environment.markets.auction import DoubleAuction
from hearthgrid.environment.markets.market import OrderBook, Trading
from hearthgrid.environment.markets.rules import BillSharing, MidMarket, PlantShares, SupplyDemandRatio

PRICE_RULES = ("midpoint", "highest_offer", "pair_midpoint", "pay_as_bid")
repeatable = settings(deadline=None, derandomize=True, database=None)
energies = st.integers(-4, 4).map(float) | st.floats(-50, 50).map(lambda kwh: round(kwh, 4))
members = st.lists(energies, min_size=2, max_size=9).map(np.array)
prices = st.sampled_from([0.0, 10.0, 30.0]) | st.floats(-20, 60).map(lambda price: round(price, 3))
any_prices = st.tuples(prices, prices)
usual_prices = any_prices.map(lambda pair: (max(pair), min(pair)))
bids = st.lists(
    st.tuples(energies.filter(bool), st.sampled_from([0, 0.5, 1]) | st.floats(0, 1)), min_size=1, max_size=9
)


def period(buy=30, sell=10):
    return {"time": datetime(2023, 1, 2), "hours": 1, "import_price": buy, "export_price": sell, "groups": {}}


def trading(net_kwh, buy=30, sell=10, cleared=(0, 0)):
    weights = np.append(np.arange(1, len(net_kwh)), 0)
    cleared_kwh, cleared_cost = (np.zeros(len(net_kwh)) + each for each in cleared)
    arrays = {"net_kwh": np.array(net_kwh, float), "plant_shares": weights / weights.sum()}
    return Trading(**arrays, cleared_kwh=cleared_kwh, cleared_cost=cleared_cost, **period(buy, sell))


def cleared(energy_kwh, limits, rule="midpoint"):
    arrays = {"energy_kwh": np.array(energy_kwh, float), "prices": np.array(limits, float)}
    return DoubleAuction(rule).clear(OrderBook(members=np.arange(len(limits)), **arrays, **period()))


def behind_one_meter(net_kwh, buy, sell):
    return net_kwh * (buy if net_kwh > 0 else sell)


def alone(net_kwh, buy, sell):
    return np.array([behind_one_meter(each, buy, sell) for each in net_kwh])


@pytest.mark.parametrize(
    ("market", "short", "long"),
    [
        (MidMarket(), [93.333, 46.667, -60, -20], [20, 40, -60, -30]),
        (SupplyDemandRatio(), [74.286, 37.143, -38.571, -12.857], [10, 20, -40, -20]),
        (BillSharing(), [40, 20, 0, 0], [0, 0, -20, -10]),
    ],
)
def test_a_rule_gives_the_bills_worked_by_hand(market, short, long):
    assert market.settle(trading([4, 2, -3, -1])) == pytest.approx(short, abs=1e-3)
    assert market.settle(trading([1, 2, -4, -2])) == pytest.approx(long, abs=1e-3)
    assert market.settle(trading([1, 2])).tolist() == [30, 60]
    assert market.settle(trading([-1, 0])).tolist() == [-10, 0]


def test_the_ratio_rule_keeps_to_the_export_price_where_its_formula_has_a_pole():
    # (30 + 10) * 1/4 - 10 = 0. The buyer gets 1 kWh at -10 and 3 at 30.
    assert SupplyDemandRatio().settle(trading([4, -1], sell=-10)).tolist() == [80, 10]


@repeatable
@given(st.sampled_from([MidMarket(), SupplyDemandRatio(), BillSharing()]), members, any_prices)
def test_a_rule_balances_its_budget_at_any_prices(market, net_kwh, pair):
    paid = market.settle(trading(net_kwh, *pair)).sum()
    assert paid == pytest.approx(behind_one_meter(net_kwh.sum(), *pair), abs=1e-7)


@repeatable
@given(st.sampled_from([MidMarket(), SupplyDemandRatio()]), members, usual_prices)
def test_no_member_pays_more_than_alone(market, net_kwh, pair):
    assert (market.settle(trading(net_kwh, *pair)) <= alone(net_kwh, *pair) + 1e-7).all()


@repeatable
@given(st.sampled_from(["fixed", "pro_rata"]), members, usual_prices)
def test_plant_shares_cover_the_grids_bill_and_allot_no_more_than_there_is(allocation, net_kwh, pair):
    (buy, sell), output_kwh = pair, max(-net_kwh[-1], 0)
    paid = PlantShares(allocation).settle(trading(net_kwh, *pair))
    assert paid.sum() >= behind_one_meter(net_kwh.sum(), *pair) - 1e-7
    shared_kwh = min(output_kwh, net_kwh.clip(0).sum())
    saved = alone(net_kwh, *pair).sum() - paid.sum()
    assert saved <= (buy - sell) * shared_kwh + 1e-7
    if allocation == "pro_rata":
        assert saved == pytest.approx((buy - sell) * shared_kwh, abs=1e-7)
    if sell >= 0:
        assert (paid <= alone(net_kwh, *pair) + 1e-7)[:-1].all()


def test_pro_rata_no_home_is_allotted_more_than_it_imports():
    assert PlantShares("pro_rata").settle(trading([5, 2, 1, -10])).tolist() == [0, 0, 0, -20]


def test_tied_bids_are_cut_by_the_same_share():
    accepted_kwh, price = cleared([1, 2, 6, -5], [28, 20, 20, 12])
    assert accepted_kwh.tolist() == [1, 1, 3, -5]
    assert price.tolist() == [16] * 4


def test_rounding_makes_no_bid_marginal():
    # 0.1 + 0.2 is a little over 0.3, and that dust must not bring the offer at 19 into the price.
    assert cleared([0.1, 0.2, -0.3, -1], [20, 20, 10, 19])[1][0] == pytest.approx(15)


@repeatable
@given(st.sampled_from(PRICE_RULES), bids, usual_prices)
def test_an_auction_balances_and_no_bidder_who_delivers_loses(rule, book, pair):
    (buy, sell), (energy_kwh, places) = pair, np.array(book).T
    limits = sell + places * (buy - sell)
    accepted_kwh, price = cleared(energy_kwh, limits, rule)
    assert (accepted_kwh.sum(), accepted_kwh @ price) == pytest.approx((0, 0), abs=1e-6)
    assert ((accepted_kwh / energy_kwh >= 0) & (accepted_kwh / energy_kwh <= 1)).all()
    assert (accepted_kwh * (limits - price) >= -1e-7).all()
    contracts = np.append(accepted_kwh, 0), np.append(accepted_kwh * price, 0)
    paid = DoubleAuction().settle(trading([*energy_kwh, 0], *pair, contracts))
    assert (paid[:-1] <= alone(energy_kwh, *pair) + 1e-7).all()
    assert paid.sum() >= behind_one_meter(energy_kwh.sum(), *pair) - 1e-6


@repeatable
@given(bids, st.randoms(use_true_random=False))
def test_an_auction_finds_the_surplus_of_a_linear_program_in_any_order(book, random):
    energy_kwh, limits = np.array(book).T * [[1], [30]]
    accepted_kwh, _ = cleared(energy_kwh, limits)
    best = linprog(-limits, A_eq=[np.ones(len(book))], b_eq=[0], bounds=[sorted((0, each)) for each in energy_kwh])
    assert accepted_kwh @ limits == pytest.approx(-best.fun, abs=1e-4)
    order = random.sample(range(len(book)), len(book))
    assert cleared(energy_kwh[order], limits[order])[0] == pytest.approx(accepted_kwh[order], abs=1e-9)
