"""The aggregator, against arithmetic and against the central optimum, which is one program and takes no messages."""

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.controllers.community.grants import Grant, next_allocations
from hearthgrid.controllers.community.terms import Allocation
from hearthgrid.studies.central.run import central_optimum
from helpers import agent, at, boiler, car, demand, engine, grid, heat_pump, islanding, once, pv, refusal, site, store

NIGHT = [0.2] * 4 + [0.1] * 2
LOSSY = [{"loss": 0.3}, {"loss": 0.8}, {"loss": 1}, {"delay": "20min", "loss": 0.2}]
SLOW = [{"delay": "2s"}, {"delay": "90min"}, {"delay": {"exponential": "15min"}}]
PLANS = [{"kind": "milp"}]


def town(hours, top, devices, count=4, aggregator=None, group=None, **keys):
    homes = {"count": count, "devices": devices, "controllers": PLANS, **(group or {})}
    return site(hours, top, [{"kind": "aggregator", **(aggregator or {})}], households={"homes": homes}, **keys)


def unequal_cars(limit="import_limit_kw", **keys):
    """Two cars want 30 kWh and two want 6, through 14 kW: 28 kWh at 0.1 and 44 at 0.2. An equal share is 21 kWh."""
    groups = {
        name: {"count": 2, "devices": {"car": car((0, 6, kwh), charger_kw=7)}, "controllers": PLANS}
        for name, kwh in (("far", 30), ("near", 6))
    }
    return site(6, {"grid": grid(NIGHT, **{limit: 14})}, [{"kind": "aggregator"}], households=groups, **keys)


def random_town(seed, count):
    dice, hours = np.random.default_rng(seed), 20

    def series(low, high):
        return dice.uniform(low, high, hours).round(3).tolist()

    sun = np.maximum(np.sin(np.arange(-6, hours - 6) / 12 * np.pi), 0).tolist()
    devices = {
        "load": demand(series(0.2, 1.2)),
        "pv": pv(sun, {"uniform": [0, 6]}),
        "battery": store(capacity_kwh={"uniform": [2, 10]}, charge_efficiency=0.9, share=0.5),
        "car": car((int(dice.integers(0, 6)), int(dice.integers(14, 20)), 20), charger_kw={"uniform": [3, 11]}),
        "heat": demand(series(1, 4), "heat"),
        "pump": heat_pump(cop={"uniform": [2, 4]}),
        "tank": store("heat_store", share=0.5, loss_per_hour=0.01),
    }
    top = {"grid": grid(series(0.08, 0.4), export_price=0.04, import_limit_kw=count * dice.uniform(2.4, 4))}
    if seed % 2:
        top["shared"] = store(capacity_kwh=4 * count, charge_kw=count, discharge_kw=count, charge_efficiency=0.9)
    if seed % 3 == 2:
        top["grid"]["demand_charge_per_kw_month"] = 0.3
    return town(hours, top, devices, count, group={"meter": {"import_price": 0.35}}, seed=seed)


def assert_served(summary):
    assert summary["ev_shortfall_kwh"] + sum(summary["unserved_kwh"].values()) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 5), (2, 8), (3, 25), (5, 60)])
def test_it_comes_within_one_percent_of_the_central_optimum(seed, count):
    scenario = random_town(seed, count)
    summary, least = hg.run(scenario).summary, central_optimum(scenario).planned["operating_cost"]
    assert_served(summary)
    assert least - 1e-6 <= summary["operating_cost"] <= 1.01 * least
    alone = hg.run(scenario.with_changes({"controllers": PLANS, "devices.grid.import_limit_kw": None}))
    assert alone.summary["operating_cost"] > 1.01 * least


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("limit", ["import_limit_kw", "rating_kw"])
def test_groups_share_a_limit_or_a_rating_by_need(limit, step):
    prices = {"time_of_use": {"00:00": 0.2, "04:00": 0.1}}
    summary = hg.run(unequal_cars(limit).with_changes({"devices.grid.import_price": prices, "time.step": step})).summary
    assert_served(summary)
    assert summary["peak_import_kw"] == pytest.approx(14, abs=1e-4)
    assert summary["operating_cost"] == pytest.approx(28 * 0.1 + 44 * 0.2, rel=2e-3)


def test_it_keeps_a_rating_against_export_too():
    """The homes have 16 kW to spare for an hour. The rating passes 10, and the rest waits in their batteries."""
    devices = {"pv": pv([0.4, 0, 0]), "battery": store()}
    summary = hg.run(town(3, {"grid": grid(0.5, export_price=[0.2, 0.1, 0.1], rating_kw=10)}, devices)).summary
    assert summary["overload_kwh"] == pytest.approx(0, abs=1e-4)
    assert summary["operating_cost"] == pytest.approx(-10 * 0.2 - 6 * 0.1, rel=2e-3)


def test_one_homes_sun_charges_anothers_car():
    groups = {
        "sunny": {"count": 1, "devices": {"pv": pv([0, 0.4, 0])}},
        "drivers": {"count": 1, "devices": {"car": car((0, 3, 4))}, "controllers": PLANS},
    }
    result = hg.run(
        site(3, {"grid": grid([0.1, 0.3, 0.3], export_price=0.02)}, [{"kind": "aggregator"}], households=groups)
    )
    assert result.summary["operating_cost"] == pytest.approx(0, abs=1e-3)
    assert "cannot steer sunny" in result.summary["warnings"][0]


def test_homes_buy_heat_from_the_network_when_the_community_makes_it_cheapest():
    """The boiler's heat costs 0.04 / 0.8 / 0.8 at the home. A heat pump's costs 0.1 and then 0.02."""
    devices = {"heat": demand(6, "heat"), "pump": heat_pump()}
    top = {"grid": grid([0.3, 0.06]), "boiler": boiler()}
    summary = hg.run(town(2, top, devices, group={"heat_network": {"loss": 0.2}})).summary
    assert summary["operating_cost"] == pytest.approx(24 * 0.0625 + 24 * 0.02, rel=2e-3)


def test_cars_gather_so_that_a_unit_with_a_minimum_load_can_run():
    """The engine gives no less than 14 kW, at 0.1. An equal share of the grid's limit would be 2.5 kW a car."""
    top = {"grid": grid(0.3, import_limit_kw=10), "engine": engine(capacity_kw=20, min_load=0.7)}
    summary = hg.run(town(4, top, {"car": car((0, 4, 4))})).summary
    assert_served(summary)
    assert summary["operating_cost"] == pytest.approx(16 * 0.1, rel=0.01)


def test_homes_draw_most_when_the_price_is_negative():
    top = {"grid": grid([0.2, -0.1, 0.2], export_price=0.05, import_limit_kw=12)}
    summary = hg.run(town(3, top, {"car": car((0, 3, 4))})).summary
    assert summary["operating_cost"] == pytest.approx(-12 * 0.1 + 4 * 0.2, abs=0.004)


@pytest.mark.parametrize("announced", [True, False])
def test_neighbours_batteries_carry_the_others_through_a_cut(announced):
    devices = {"load": demand(1), "battery": store(initial_soc=1, share=0.5)}
    events = [islanding(1, 4, announced=announced)]
    assert_served(hg.run(town(6, {"grid": grid([0.1] + [0.3] * 5)}, devices, events=events)).summary)


@pytest.mark.parametrize("forecast", ["persistence", {"kind": "noise", "error": 0.3}])
def test_under_wrong_forecasts_it_overloads_far_less_than_homes_alone(forecast):
    load = {"profile": "electricity", "kwh_per_year": 3000}
    devices = {"load": demand(load), "car": car(trips="synthetic", charger_kw=7)}
    top = {"grid": grid({"time_of_use": {"00:00": 0.08, "04:00": 0.3}}, rating_kw=45)}
    scenario = town(72, top, devices, 30, group={"controllers": [{"kind": "milp", "forecast": forecast}]})
    steered, alone = (hg.run(each).summary for each in (scenario, scenario.with_changes({"controllers": []})))
    assert alone["overload_kwh"] > 50
    assert steered["overload_kwh"] < 0.05 * alone["overload_kwh"]
    assert steered["ev_shortfall_kwh"] <= alone["ev_shortfall_kwh"] + 1e-3


def test_rounds_are_bounded_and_later_negotiations_start_from_the_last():
    scenario = random_town(1, 5)
    counts = hg.run(scenario).summary["aggregator"]
    assert counts["most_rounds"] > 3
    assert (counts["rounds"] - counts["most_rounds"]) / (counts["negotiations"] - 1) < counts["most_rounds"] / 3
    hurried = hg.run(scenario.with_changes({"controllers.0.rounds": 2})).summary["aggregator"]
    assert hurried["most_rounds"] == 2
    assert hurried["unsettled"]


@pytest.mark.parametrize(("watchful", "negotiations"), [(True, 3), (False, 2)])
def test_it_negotiates_again_an_hour_after_the_homes_leave_their_allocation(watchful, negotiations):
    group = {"controllers": [{"kind": "milp", "forecast": "persistence"}]}
    scenario = town(6, {"grid": grid()}, {"load": demand([1, 1, 1, 1, 3, 3])}, group=group)
    summary = hg.run(scenario.with_changes({"controllers.0.replan_on_deviation": watchful})).summary
    assert summary["aggregator"]["negotiations"] == negotiations


def test_homes_export_sun_that_they_had_not_foreseen():
    group = {"controllers": [{"kind": "milp", "forecast": "persistence"}]}
    scenario = town(3, {"grid": grid(0.3, export_price=0.05)}, {"pv": pv([0.1, 0.5, 0.5])}, group=group)
    assert hg.run(scenario).summary["export_kwh"] == pytest.approx(4 * 11)


def test_a_homes_own_tariff_and_demand_charge_do_not_sway_it():
    meter = {"import_price": NIGHT[::-1], "demand_charge_per_kw_month": 5}
    scenario = even_cars(group={"meter": meter}).with_changes({"devices.grid.rating_kw": None})
    assert hg.run(scenario).summary["operating_cost"] == pytest.approx(56 * 0.1, rel=2e-3)


def test_homes_with_a_short_horizon_look_as_far_as_it_does():
    """Each battery buys 5 kWh in the first hour, and sells them two days later."""
    top = {"grid": grid([0.1] + [0.6] * 47, export_price=[0.05] * 42 + [0.5] * 6)}
    group = {"controllers": [{"kind": "milp", "horizon": "2h"}]}
    scenario = town(48, top, {"battery": store(discharge_efficiency=0.9)}, 1, {"horizon": "48h"}, group)
    assert hg.run(scenario).summary["operating_cost"] == pytest.approx(5 * 0.1 - 4.5 * 0.5, rel=2e-3)


def ignore(self, message):
    pass


def both_ways(**link):
    return [{"from": "aggregator", "to": "*", **link}, {"from": "*", "to": "aggregator", **link}]


def even_cars(**keys):
    """Four cars want 14 kWh each through a rating of 14 kW, which an equal share of it allows."""
    return town(6, {"grid": grid(NIGHT, rating_kw=14)}, {"car": car((0, 6, 14), charger_kw=7)}, **keys)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("link", [*LOSSY, *SLOW], ids=str)
def test_it_keeps_the_limit_whatever_the_links_do(link, seed):
    summary = hg.run(even_cars(links=both_ways(**link), seed=seed, aggregator={"measure_link_cost": False})).summary
    assert_served(summary)
    assert summary["overload_kwh"] == pytest.approx(0, abs=1e-4)
    assert "link_cost" not in summary["aggregator"]


@pytest.mark.parametrize("link", [{"loss": 0.3}, {"delay": "5s"}], ids=str)
def test_over_fair_links_it_still_shares_by_need(link):
    summary = hg.run(unequal_cars(links=both_ways(**link))).summary
    assert_served(summary)
    assert summary["operating_cost"] == pytest.approx(11.6, rel=0.05)


def test_the_result_says_what_lost_messages_cost():
    """Unheard, the near cars take their share of 3.5 kW, and the far ones 9 kWh each above theirs."""
    summary = hg.run(unequal_cars("rating_kw", links=both_ways(loss=1))).summary
    costs = summary["aggregator"]["link_cost"]
    assert costs["operating_cost"] == pytest.approx(summary["operating_cost"] - 11.6, abs=0.03)
    assert costs["overload_kwh"] == pytest.approx(summary["overload_kwh"], abs=1e-4)
    assert costs["overload_kwh"] > 1
    assert "Against the same run over perfect links" in summary["warnings"][-1]
    assert "link_cost" not in hg.run(unequal_cars()).summary["aggregator"]


def test_homes_keep_their_allocation_while_the_link_is_cut():
    cut = {"kind": "link_outage", "from": "aggregator", "to": "far.milp", "start": at(0.5), "duration": "6h"}
    summary = hg.run(unequal_cars("rating_kw", events=[cut])).summary
    assert summary["aggregator"]["homes_unheard"]
    assert summary["overload_kwh"] == pytest.approx(0, abs=1e-4)
    assert summary["operating_cost"] == pytest.approx(11.6, rel=2e-3)


def test_it_keeps_room_for_homes_that_it_cannot_hear():
    """The near cars take 12 kWh of the cheap hours' 28 unheard, and hold a share of 7 kW. The far ones get the rest."""
    scenario = unequal_cars("rating_kw", links=[{"from": "near", "to": "aggregator", "loss": 1}])
    summary = hg.run(scenario.with_changes({"households.far.devices.car": car((0, 6, 14), charger_kw=7)})).summary
    assert summary["overload_kwh"] == pytest.approx(0, abs=1e-4)
    assert summary["operating_cost"] == pytest.approx((12 + 14) * 0.1 + 14 * 0.2, rel=2e-3)


def test_an_allocation_that_was_overtaken_is_dropped():
    def allocate(draws_kw):
        return lambda self: self.send("homes", "allocation", electricity_kw=draws_kw, edges_s=edges_s)

    edges_s = even_cars().blueprint.timeline.edges_s.tolist()
    slow = agent(step=once(allocate([0, 7, 7, 0, 0, 0])), on_message=ignore)
    fast = agent(step=once(lambda self: self.wake("10min")), on_wake=allocate([0, 0, 7, 7, 0, 0]), on_message=ignore)
    changes = {"agents": {"slow": slow, "fast": fast}, "links": [{"from": "slow", "to": "homes", "delay": "30min"}]}
    result = hg.run(even_cars().with_changes(changes | {"controllers": []}))
    assert result.flows["grid.electricity_kw"].tolist() == pytest.approx([0, 0, 28, 28, 0, 0])


def test_a_floor_above_the_limit_gives_way_to_it():
    own = agent(step=once(lambda self: self.send("homes", "allocation", least_kw=5, most_kw=2)), on_message=ignore)
    scenario = town(2, {"grid": grid()}, {"battery": store()}, agents={"own": own}).with_changes({"controllers": []})
    assert hg.run(scenario).flows["grid.electricity_kw"].tolist() == pytest.approx([8, 8])


def test_a_limit_is_raised_only_by_what_others_have_given_up():
    edges_s, everyone = np.array([0, 60]), np.ones(3, bool)
    grant = Grant(Allocation.of_shares(3, (-np.inf, 4.0)))
    grant.want(Allocation((0, 4), edges_s, np.array([[10.0], [1.0], [1.0]]), np.full((3, 1), -np.inf)), everyone)

    def sent(number):
        return next(next_allocations({"homes": grant}, number))[2]["most_kw"].values.ravel().tolist()

    assert sent(1) == [4, 1, 1]
    grant.take_agreement(np.array([0, 1]), 1)
    assert sent(2) == [7, 1, 1]
    grant.take_agreement(np.array([2]), 2)
    assert sent(3) == [10, 1, 1]


def test_it_learns_of_the_homes_by_message_alone():
    simulation, kinds = hg.Simulation(even_cars()), {}
    simulation.bus.subscribe(lambda m: isinstance(m, hg.AgentMessage) and kinds.setdefault(m.kind, set(m.fields())))
    simulation.finish()
    assert list(kinds) == ["draw_request", "price", "expected_draw", "planned_draw", "allocation", "agreed"]
    assert kinds["planned_draw"] == {"electricity_kw", "cost", "edges_s", "round", "asked_s"}


def test_explain_shows_the_rounds_and_the_prices_that_a_home_answered():
    simulation = hg.Simulation(unequal_cars())
    own = simulation.explain("aggregator", at=at(4))
    assert "It negotiated at 2023-01-02 03:00" in own
    assert "round 1: " in own
    assert "answered by 4 homes" in own
    assert "imports up to 14 kW" in own
    home = simulation.explain("far/1/car", at=at(4))
    assert "round 1: at " in home
    # In the cheap hours the limit binds, so a kWh is worth what it would cost in the dear ones.
    assert float(home.split("at a price of ")[1].split()[0]) == pytest.approx(0.2, abs=0.01)
    assert "meter.import_price" not in home
    deaf = hg.Simulation(even_cars(links=both_ways(loss=1))).explain("homes/0", at=at(4))
    assert "No allocation for this time has reached the home, so it draws what suits itself, and at most 3.5 kW" in deaf


@pytest.mark.parametrize("count", [4, 24])
def test_forks_checkpoints_and_saved_runs_repeat_it_with_messages_on_their_way(count, tmp_path):
    scenario = random_town(1, count)
    scenario = scenario.with_changes(
        {"links": both_ways(delay="25min", loss=0.1), "controllers.0.measure_link_cost": False}
    )
    simulation = hg.Simulation(scenario)
    simulation.run_to(at(5))
    fork = simulation.fork()
    simulation.save_checkpoint(tmp_path / "checkpoint")
    whole = simulation.finish()
    assert fork.finish().flows.equals(whole.flows)
    assert hg.Simulation(scenario, checkpoint=tmp_path / "checkpoint").finish().flows.equals(whole.flows)
    whole.save(tmp_path / "run")
    assert hg.open_run(tmp_path / "run").summary["aggregator"] == whole.summary["aggregator"]


def test_a_fork_can_bring_it_in_or_tighten_its_limit():
    simulation = hg.Simulation(even_cars().with_changes({"controllers": []}))
    simulation.step()
    steered = simulation.fork(controllers=[{"kind": "aggregator"}])
    tighter = steered.fork({"devices.grid.rating_kw": 12})
    assert simulation.finish().summary["peak_import_kw"] == pytest.approx(28)
    assert steered.finish().summary["peak_import_kw"] == pytest.approx(14, abs=1e-4)
    assert tighter.finish().summary["peak_import_kw"] == pytest.approx(12, abs=1e-4)


def test_compare_gives_the_homes_a_milp_for_it_to_steer():
    scenario = even_cars(group={"controllers": []}).with_changes({"controllers": []})
    found = hg.compare_controllers(scenario, controllers=["aggregator"], runner=hg.Runner(workers=1))
    assert found.table.set_index("measure").loc["operating_cost", "aggregator"] == pytest.approx(8.4, rel=2e-3)


def test_an_agent_of_ones_own_can_take_its_place():
    heard = []

    def ask(self):
        self.send("homes", "price", grid_price=0.2, electricity_price=[0.5, 0.1, 0.5, 0.2, 0.5, 0.5])
        self.send("homes/1", "allocation", electricity_kw=[7, 7, 0, 0, 0, 0])

    own = agent(step=once(ask), on_message=lambda _, message: heard.append(message))
    changes = {"controllers": [], "agents": {"own": own}, "households.homes.record_homes": [1]}
    result = hg.run(even_cars().with_changes(changes))
    assert heard[0]["electricity_kw"] == pytest.approx(np.array([[0, 7, 0, 7, 0, 0]] * 4))
    assert result.home_flows["homes/1/car.electricity_kw"].tolist() == pytest.approx([-7, -7, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"electricity_price": 0.1}, "it has no grid_price"),
        ({"grid_price": 0.1, "electricity_price": [1, 2]}, "one for each of its 6 intervals"),
        ({"grid_price": 0.1, "electricity_price": float("nan")}, "its electricity_price is not"),
        ({"grid_price": 0.1, "edges_s": [5, 1]}, "its edges_s are not rising times"),
    ],
)
def test_a_faulty_price_is_its_senders_fault(fields, words):
    own = agent(step=lambda self: self.send("homes", "price", **fields))
    message = refusal(hg.run, even_cars().with_changes({"controllers": [], "agents": {"own": own}}))
    assert "agent own at 2023-01-02 00:00" in message
    assert words in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"households": None}, "there are no households for it to steer"),
        ({"households.homes.controllers": [{"kind": "aggregator"}]}, "List it under the top-level controllers"),
        ({"controllers": [{"kind": "aggregator"}] * 2}, "cannot follow two aggregators"),
        ({"controllers.0.objective": "co2"}, "Give both the same objective"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, words):
    assert words in refusal(lambda: hg.run(even_cars().with_changes(changes)))


def test_it_cannot_run_in_parts():
    assert "an aggregator plans all homes together" in refusal(hg.run_in_parts, even_cars(), 2)
