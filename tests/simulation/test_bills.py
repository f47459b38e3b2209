"""Bills in whole runs with a market or shared costs. The grid sells at 30 and buys at 10."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hearthgrid as hg
from helpers import agent, at, boiler, demand, engine, grid, islanding, outage, pv, refusal, site, store

KINDS = ("mid_market", "supply_demand_ratio", "bill_sharing", "shares", "double_auction")
NET_KW, LIMITS = np.array([3.0, 2, -2, -3]), np.array([28, 16, 12, 22])


def home(net_kw, **keys):
    net_kw = np.array(net_kw, float)
    devices = {"load": demand(net_kw.clip(0).tolist()), "pv": pv(((-net_kw).clip(0) / 10).tolist())}
    return {"count": 1, "devices": devices, **keys}


def street(net_kw, market=None, top=None, hours=1, each=None, **keys):
    """A group of one home for each flow, named a, b, c and so on."""
    groups = {name: home(flow, **(each or {})) for name, flow in zip("abcd", net_kw, strict=False)}
    market = {"kind": market} if isinstance(market, str | type) else market
    devices = {"grid": grid(30, export_price=10), **(top or {})}
    return site(hours, {k: v for k, v in devices.items() if v}, households=groups, market=market, **keys)


def bills(scenario, column="bill"):
    return pytest.approx(hg.run(scenario).homes[column].tolist(), abs=1e-3)


class Bidder(hg.Agent):
    def __init__(self, ahead=0):
        self.ahead = ahead

    def step(self):
        index, later = "abcd".index(self.group), {"at": at(self.now.hour + self.ahead)} if self.ahead else {}
        energy = {"buy_kwh" if NET_KW[index] > 0 else "sell_kwh": abs(NET_KW[index])}
        self.send("market", "bid", price=LIMITS[index], **energy, **later)

    def on_message(self, message):
        self.record(heard=message.kind, **{key: each for key, each in message.fields().items() if key != "at"})


def auction(net_kw=NET_KW, ahead=0, links=None, hours=1, events=(), **keys):
    market = {"kind": "double_auction", "leftover": "supplier", **keys}
    each = {"agents": {"bidder": {"kind": Bidder, "ahead": ahead}}}
    return street(net_kw, market, hours=hours, each=each, links=links, events=events)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [75, 60, -50, -45]),
        ({"price_rule": "highest_offer"}, [66, 60, -44, -42]),
        ({"price_rule": "pair_midpoint"}, [65, 60, -40, -45]),
        ({"price_rule": "pay_as_bid"}, [84, 60, -56, -48]),
        ({"leftover": None}, [65, 50, -60, -55]),
        ({"events": [islanding(0.25, 0.5)]}, [75, 60, -50, -45]),
    ],
)
def test_the_auction_gives_the_bills_worked_by_hand(keys, expected):
    result = hg.run(auction(**keys))
    assert result.homes["bill"].tolist() == pytest.approx(expected)
    assert result.homes["bill_alone"].tolist() == pytest.approx([90, 60, -20, -30])
    assert (result.summary["community"]["leftover"], result.summary["operating_cost"]) == pytest.approx((40, 0))
    assert result.records[["bought_kwh", "sold_kwh"]].to_numpy().tolist() == [[3, 0], [0, 0], [0, 2], [0, 1]]
    assert result.market[["shared_kwh", "cleared_kwh"]].to_numpy().tolist() == [[5, 3]]


def test_what_is_cleared_but_not_delivered_is_settled_with_the_grid():
    # a takes 1 of its 3 kWh and sells 2 back. c delivers none of its 2 kWh, and buys them.
    assert bills(auction([1, 2, 0, -3])) == [75 - 20, 60, -50 + 60, -45]


def test_a_home_whose_bid_is_lost_trades_with_the_grid():
    # a buys all 3 kWh from d, at the mean of 28 and 22.
    assert bills(auction(links=[{"from": "c", "to": "market", "loss": 1}])) == [75, 60, -20, -75]
    assert bills(auction(links=[{"from": "market", "to": "*", "loss": 1}])) == [75, 60, -50, -45]


def test_a_delayed_bid_is_void_unless_it_is_for_a_later_step():
    links = [{"from": "*", "to": "market", "delay": "1min"}]
    late = hg.run(auction(links=links, hours=2))
    assert late.homes["bill"].tolist() == pytest.approx([180, 120, -40, -60])
    assert late.records["heard"].tolist() == ["late"] * 8
    assert late.summary["community"]["bids"] == {"in_time": 0, "late": 8}
    assert all(words in " ".join(late.summary["warnings"]) for words in ("No bid reached", "add at=TIME"))
    assert bills(auction(links=links, hours=2, ahead=1)) == [90 + 75, 120, -20 - 50, -30 - 45]


@pytest.mark.parametrize("rows", [None, [3, 0, 2, 1]])
def test_a_vectorised_agent_bids_last_and_delivers_what_it_hears_was_cleared(rows):
    def after_talk(self):
        for picked in [None] if rows is None else [rows[:3], rows[3:]]:
            self.send("market", "bid", buy_kwh=NET_KW.clip(0), sell_kwh=(-NET_KW).clip(0), price=LIMITS, rows=picked)

    def on_message(self, message):
        self.command("battery", message["sold_kwh"] - message["bought_kwh"], "as cleared")

    trader = agent(True, after_talk=after_talk, on_message=on_message)
    homes = {"count": 4, "devices": {"battery": store(initial_soc=0.5)}, "agents": {"trader": trader}}
    devices = {"grid": grid(30, export_price=10)}
    assert bills(site(1, devices, households={"homes": homes}, market={"kind": "double_auction"})) == [75, 0, -50, -25]


def test_a_top_level_agent_bids_for_the_plant():
    seller = agent(step=lambda self: self.send("market", "bid", sell_kwh=3, price=20), on_message=lambda *_: None)
    scenario = street([3, 2], "double_auction", {"roof": pv(0.3)}, each={"agents": {"bidder": Bidder}})
    # a pays 24 for each of the plant's 3 kWh, and both homes own half of that.
    assert bills(scenario.with_changes({"agents": {"seller": seller}})) == [72 - 36, 60 - 36]


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("offer", {}, "does not know this kind"),
        ("bid", {"buy_kw": 1, "price": 1}, "Did you mean 'buy_kwh'"),
        ("bid", {"buy_kwh": 1}, "needs an energy and a price"),
        ("bid", {"buy_kwh": -1, "price": 1}, "is negative"),
        ("bid", {"buy_kwh": 1, "sell_kwh": 1, "price": 1}, "both buys and sells"),
        ("bid", {"buy_kwh": [1, 2], "price": 1}, "not one number"),
        ("bid", {"buy_kwh": 1, "price": np.nan}, "NaN"),
        ("bid", {"buy_kwh": 1, "price": 1, "at": "noon"}, "not a date"),
    ],
)
def test_a_bad_bid_is_its_senders_fault(kind, fields, words):
    each = {"agents": {"bidder": agent(step=lambda self: self.send("market", kind, **fields))}}
    message = refusal(hg.run, street([1], "double_auction", each=each))
    assert "agent a/0/bidder at 2023-01-02 00:00" in message
    assert words in message


def test_another_market_says_that_it_takes_no_bids():
    result = hg.run(auction().with_changes({"market": {"kind": "mid_market"}}))
    assert result.homes["bill"].tolist() == pytest.approx([60, 40, -40, -60])
    assert "takes no bids" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"leftover": "supplier"}, [90, 0, -10]),
        ({}, [90 - 20 / 3, -20 / 3, -10 - 20 / 3]),
        ({"allocation": "pro_rata"}, [37.5, 15, 7.5]),
    ],
)
def test_shares_of_a_plant_give_the_bills_worked_by_hand(keys, expected):
    assert bills(street([5, 2, 1], {"kind": "shares", **keys}, {"roof": pv(0.6)})) == expected


def test_fixed_keys_follow_each_homes_share():
    scenario = street([5, 2, 1], "shares", {"roof": pv(0.6)})
    assert bills(scenario.with_changes({"households.a.plant_share": 4})) == [30, 30, 0]


# 4 kWh for 0.4 of gas, and 8,760 a year for the plant and 876 for its upkeep, which is 1.1 an hour.
PLANT = engine(capacity_kw=4, capital_cost_per_kw=21_900, lifetime_years=10, upkeep_share_per_year=0.01)


@pytest.mark.parametrize(
    ("key", "parts"),
    [("equal", [1 / 2, 1 / 2]), ("shares", [1 / 4, 3 / 4]), ("import", [2 / 5, 3 / 5]), ("peak", [1 / 3, 2 / 3])],
)
def test_the_plants_cost_is_shared_by_the_key_without_a_market(key, parts):
    scenario = street([[2, 2], [2, 4]], None, {"engine": PLANT}, hours=2, cost_sharing={"key": key})
    result = hg.run(scenario.with_changes({"households.b.plant_share": 3}))
    net_cost = 2 * (0.4 + 1.1 - 4 * 30)
    assert result.homes["bill"].tolist() == pytest.approx([120, 180] + net_cost * np.array(parts))
    assert result.summary["community"]["capital_cost"] == pytest.approx(2.2)


def test_the_plant_trades_in_the_market_and_its_income_is_shared():
    # Buyers pay (4 * 20 + 2 * 30) / 6 for a kWh. The plant earns 80, and costs 1.5.
    assert bills(street([2, 4], "mid_market", {"engine": PLANT})) == [140 / 3 - 39.25, 280 / 3 - 39.25]


def test_without_a_market_the_plant_is_credited_with_what_it_takes_off_the_grids_bill():
    top = {"grid": grid(30, export_price=10, demand_charge_per_kw_month=100, co2_kg_per_kwh=0.5), "roof": pv([0, 0.2])}
    scenario = street([[4, 6], [-1, -1]], None, top, hours=2, cost_sharing={}, carbon_price_per_kg=2)
    # It saves 2 kWh at 31, and lowers the peak from 5 to 3 kW.
    assert bills(scenario, "shared_cost") == [-131, -131]


def test_meter_prices_stay_on_the_bill_and_demand_charges_go_to_the_community():
    top = {"grid": grid(30, export_price=10, demand_charge_per_kw_month=100)}
    meter = {"import_price": 35, "export_price": 8, "demand_charge_per_kw_month": 100}
    scenario = street([4, -1], "mid_market", top, each={"meter": meter})
    # Each gains 10 on the shared kWh. The meters collect for 4 kW, and the grid charges for 3.
    assert bills(scenario, "bill_alone") == [540, -8]
    assert bills(scenario) == [540 - 10 - 50, -8 - 10 - 50]


def test_what_homes_pay_for_heat_or_with_no_grid_goes_to_the_community():
    each = {"meter": {"import_price": 1}, "heat_network": {"loss": 0, "import_price": 2}}
    scenario = street([1, 3], None, {"grid": None, "engine": engine(), "boiler": boiler()}, each=each, cost_sharing={})
    scenario = scenario.with_changes({"households.a.devices.heat": demand(8, "heat")})
    # The plant burns 0.4 for power and 0.4 for heat, and the meters collect 4 and 16.
    assert bills(scenario) == [17 - 9.6, 3 - 9.6]


flows = st.lists(st.lists(st.integers(-5, 5), min_size=3, max_size=3), min_size=4, max_size=4)
tariffs = st.lists(st.integers(-10, 40), min_size=3, max_size=3)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(flows, tariffs, st.none() | tariffs, st.sampled_from(["equal", "import", "peak"]))
def test_the_bills_add_up_to_the_costs_and_no_flow_changes(kind, net_kw, buy, sell, key):
    connection = grid(buy, export_price=sell, demand_charge_per_kw_month=7, import_limit_kw=6)
    top = {"grid": connection, "engine": PLANT, "battery": store(), "lights": demand(1)}
    events = [islanding(0.5, 1), outage("engine", 1.25, 1), islanding(2.5, 0.25, group="b")]
    plain = street(net_kw, None, top, hours=3, events=events)
    agents = {f"households.{name}.agents": {"bidder": Bidder} for name in "abcd"}
    result = hg.run(plain.with_changes({"market.kind": kind, "cost_sharing.key": key, **agents}))
    without = hg.run(plain)
    assert result.homes["bill"].sum() == pytest.approx(without.summary["operating_cost"] + 3.3, abs=1e-4)
    assert result.homes["bill_alone"].equals(without.homes["bill"])
    assert result.flows.equals(without.flows)
    assert result.summary["operating_cost"] == without.summary["operating_cost"]


def test_an_export_price_above_the_import_price_is_warned_of():
    result = hg.run(street([1, -1], "mid_market", {"grid": grid(10, export_price=30)}))
    assert result.homes["bill"].tolist() == [20, -20]
    assert any("Sharing then loses money" in text for text in result.summary["warnings"])


def test_a_home_owns_the_plant_that_it_has_a_capacity_of():
    devices = {"load": demand(1), "pv": pv(0.1, share=0.5), "battery": store(), "spare": store(capacity_kwh=0)}
    groups = {"a": {"count": 4, "devices": devices}, "b": {"count": 1, "devices": {"load": demand(1)}}}
    homes = hg.run(site(1, {"grid": grid()}, households=groups)).homes
    assert homes["owns"].value_counts().to_dict() == {"battery": 2, "battery, pv": 2, "nothing": 1}
    assert (homes["pv.capacity_kw"] > 0).equals(homes["owns"] == "battery, pv")


def market(**methods):
    return type("Mine", (hg.Market,), methods)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"settle": lambda self, trading: 1 / 0}, "ZeroDivisionError: division by zero. Mend test_bills.py, line"),
        ({"settle": lambda self, trading: None}, "are missing"),
        ({"settle": lambda self, trading: [1, 2, 3, 4]}, "the 4 homes, and last the community's plant"),
        ({"settle": lambda self, trading: trading.net_kwh * np.nan}, "is NaN"),
        ({"settle": lambda self, trading: trading.net_kwh.fill(0)}, "read-only"),
        ({"clear": lambda self, book: book.energy_kwh}, "did not return a pair"),
        ({"clear": lambda self, book: (2 * book.energy_kwh, 20)}, "accepted 6 kWh of a bid for 3 kWh"),
        ({"clear": lambda self, book: (book.energy_kwh.clip(0), 20)}, "purchases of 5 kWh, but sales of 0 kWh"),
    ],
)
def test_a_users_market_that_goes_wrong_is_named(methods, words):
    message = refusal(hg.run, auction().with_changes({"market": {"kind": market(**methods)}}))
    assert "market Mine at 2023-01-02 00:00" in message
    assert words in message


@pytest.mark.parametrize("balanced", [True, False])
@pytest.mark.parametrize(
    "method",
    [
        {"settle": lambda self, trading: trading.at_prices(22, 18)},
        {"clear": lambda self, book: (book.energy_kwh, np.where(book.energy_kwh > 0, 22, 18))},
    ],
)
def test_a_users_market_that_keeps_money_warns_unless_it_says_so(method, balanced):
    result = hg.run(auction().with_changes({"market.kind": market(**method, balanced=balanced)}))
    assert result.homes["bill"].tolist() == pytest.approx([66, 44, -36, -54])
    assert any("add up to 20, and not to 0" in text for text in result.summary["warnings"]) == balanced


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"market.kind": "midmarket"}, "Did you mean 'mid_market'"),
        ({"market.price_rule": "midpoint"}, "market.price_rule: 'price_rule' is an unknown key"),
        ({"market.kind": "mine.py:Mine"}, "allow_plugins"),
        ({"market.kind": market()}, "neither a method `settle`"),
        ({"market": {"kind": market(settle=min), "fee": 1}}, "takes no 'fee'"),
        ({"market.kind": "shares"}, "no community plant"),
        ({"households": None}, "no homes"),
        ({"devices": {"engine": engine()}}, "there is no grid"),
        ({"devices.second": grid(), "households.a.meter.import_price": 1}, "there are several: grid, second"),
        ({"devices.market": demand(1)}, "has that name too"),
        ({"households.a.plant_share": 0}, "no home has a share"),
    ],
)
def test_a_market_that_cannot_work_is_refused(changes, words):
    assert words in refusal(lambda: hg.run(street([1], "mid_market").with_changes(changes)))


PLUG_IN = """
import hearthgrid as hg

class Rising(hg.Market):
    def __init__(self, step):
        self.price, self.step = 12, step

    def clear(self, book):
        self.price += self.step
        buys = book.energy_kwh > 0
        bid_kwh, offered_kwh = book.energy_kwh[buys].sum(), -book.energy_kwh[~buys].sum()
        traded_kwh = min(bid_kwh, offered_kwh)
        return book.energy_kwh * traded_kwh / (buys * bid_kwh + ~buys * offered_kwh), self.price

class Trader(hg.Agent):
    def step(self):
        side, later = ("buy_kwh", "sell_kwh")[self.row % 2], self.now.replace(hour=self.now.hour + 2)
        self.send("market", "bid", price=self.rng.uniform(10, 30), at=later, **{side: self.rng.random()})

    def on_message(self, message):
        self.command("battery", message.get("sold_kwh", 0), "as cleared")

class Traders(hg.Agent):
    vectorised = True

    def step(self):
        self.send("market", "bid", price=self.rng.uniform(10, 30, 6), buy_kwh=0.5, at=self.now.replace(hour=5))

    def on_message(self, message):
        pass
"""


def town(folder, market):
    (folder / "own.py").write_text(PLUG_IN)
    devices = {"load": demand({"uniform": [0, 2]}), "pv": pv(0.3, share=0.5), "battery": store(initial_soc=0.5)}
    agents = {"trader": {"kind": f"{folder}/own.py:Trader"}, "traders": {"kind": f"{folder}/own.py:Traders"}}
    homes = {"count": 6, "devices": devices, "agents": agents, "plant_share": {"uniform": [1, 3]}}
    links = [{"from": "homes", "to": "market", "both_ways": True, "delay": {"uniform": ["0s", "3h"]}, "loss": 0.1}]
    top = {"grid": grid(30, export_price=10), "engine": PLANT, "roof": pv(0.4)}
    market = {**market, "kind": market["kind"].replace("own.py", f"{folder}/own.py")}
    return site(8, top, households={"homes": homes}, links=links, market=market, allow_plugins=True)


@pytest.mark.parametrize("keys", [{"kind": "double_auction"}, {"kind": "own.py:Rising", "step": 2}, {"kind": "shares"}])
def test_forks_replays_checkpoints_and_saved_runs_give_identical_bills(keys, tmp_path, monkeypatch):
    scenario = town(tmp_path, keys)
    whole, simulation = hg.run(scenario), hg.Simulation(scenario)
    assert whole.homes["market_gain"].abs().sum() > 1
    simulation.run_to(at(4))
    simulation.save_checkpoint(tmp_path / "run.zip")
    others = [simulation.fork().finish(), simulation.fork({"name": "again"}).finish()]
    for _ in range(4):
        simulation.step_phase()
        others.append(simulation.fork().finish())
    simulation.finish()
    simulation.back(5)
    whole.save(tmp_path / "run")
    others += [
        simulation.finish(),
        hg.open_run(tmp_path / "run"),
        hg.run(hg.load(tmp_path / "run", allow_plugins=True)),
    ]
    monkeypatch.setattr("hearthgrid.simulation.history.World.step", lambda _: pytest.fail("it ran from the start"))
    resumed = hg.Simulation(scenario, checkpoint=tmp_path / "run.zip")
    monkeypatch.undo()
    for other in (*others, resumed.finish()):
        assert other.homes.equals(whole.homes)
        assert other.market.equals(whole.market)
        assert other.summary["community"] == whole.summary["community"]


def test_a_fork_opens_and_closes_a_market(tmp_path):
    simulation = hg.Simulation(street([2, 4], None, {"engine": PLANT}, hours=3))
    simulation.step()
    opened = simulation.fork({"market.kind": "mid_market"})
    opened.step()
    result = opened.fork({"market": None}).finish()
    expected = [2 * 60 + 140 / 3 - 39.25, 2 * 120 + 280 / 3 - 39.25]
    assert result.homes["bill"].tolist() == pytest.approx(expected)
    assert bills(hg.load(result.save(tmp_path / "run"))) == expected


def test_a_fork_takes_up_another_class_of_the_same_name_or_other_settings():
    free, dear = (market(settle=lambda self, trading, price=price: price * trading.net_kwh) for price in (0, 20))
    simulation = hg.Simulation(street([1, -1], free, hours=2))
    simulation.step()
    assert simulation.fork({"market.kind": dear}).finish().homes["bill"].tolist() == [20, -20]
    simulation = hg.Simulation(auction(hours=2))
    simulation.step()
    assert simulation.fork({"market.price_rule": "pay_as_bid"}).finish().homes["bill"].iloc[0] == 75 + 84


def test_sizing_and_the_optimum_take_no_notice_of_a_market():
    scenario = street([2, 4], "mid_market", {"engine": PLANT})
    # The engine's 4 kWh cost 0.4, and the other 2 come from the grid.
    compared = hg.compare_controllers(scenario, controllers=["fel"], runner=hg.Runner(workers=1))
    assert compared.table.set_index("measure").loc["operating_cost"].tolist() == pytest.approx([60.4, 60.4])
    sized = hg.size(scenario.with_changes({"devices.engine.capacity_kw": {"size": [0, 5]}}), method="milp")
    assert sized.summary["sizes"]["engine"]["capacity_kw"] == pytest.approx(5)


def test_a_run_in_parts_shares_costs_and_refuses_a_market():
    scenario = street([2, 4], None, {"engine": PLANT}, cost_sharing={"key": "import"})
    result = hg.run_in_parts(scenario, 2, runner=hg.Runner(workers=1))
    assert result.homes["bill"].tolist() == pytest.approx([60 - 118.5 / 3, 120 - 2 * 118.5 / 3])
    assert "depend on all homes" in refusal(hg.run_in_parts, scenario.with_changes({"market.kind": "mid_market"}), 2)
