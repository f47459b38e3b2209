"""Sizing keeps the reserves of the scenario's controllers."""

import pytest

import hearthgrid as hg
from helpers import boiler, demand, grid, islanding, pv, refusal, site, store

HERE = hg.Runner(workers=1)
EVENING = {"time_of_use": {"18:00": 1, "00:00": 0}}


def home(yearly_per_kwh=20, **keys):
    """The evening takes 6 kWh. Each kWh of battery that covers it saves 109.5 a year."""
    sized = {"capacity_kwh": {"size": [0, 40], "unit": 1}, "capital_cost_per_kwh": yearly_per_kwh, "lifetime_years": 1}
    sun = pv({"time_of_use": {"06:00": 1, "12:00": 0}}, 3)
    return {"load": demand(EVENING), "pv": sun, "battery": store(**sized | keys)}


def keeping(kwh, kind="fel"):
    return [{"kind": kind, "reserve_kwh": {"battery": kwh}}]


def sized(devices, controllers, step="6h", events=(), **keys):
    return hg.size(site(96, {"grid": grid(0.3), **devices}, controllers, events, step), runner=HERE, **keys)


def capacity_kwh(found):
    return found.summary["sizes"]["battery"]["capacity_kwh"]


@pytest.mark.parametrize("kind", ["fel", "ftl", "fcl", "fel_ftl", "milp"])
@pytest.mark.parametrize("keys", [{}, {"days": 1}, {"cyclic": True}])
def test_the_evening_is_stored_on_top_of_the_reserve(kind, keys):
    assert capacity_kwh(sized(home(), keeping(5, kind), **keys)) == 11


@pytest.mark.parametrize("method", ["milp", "ga", "nsga2"])
def test_a_battery_that_does_not_pay_is_still_large_enough_for_its_reserve(method):
    assert capacity_kwh(sized(home(500, max_soc=0.5), keeping(5), method=method)) == 10


def test_a_search_keeps_the_reserve_in_each_home():
    homes = {"homes": {"count": 2, "devices": home(500, capacity_kwh={"size": [0, 8], "unit": 2})}}
    homes["homes"]["controllers"] = keeping(5)
    found = hg.size(site(24, {"grid": grid(0.3)}, step="6h", households=homes), method="ga", runner=HERE)
    assert found.summary["sizes"]["homes"]["battery"]["capacity_kwh"] == 6


@pytest.mark.parametrize("keys", [{"charge_kw": {"size": "capacity_kwh", "times": 0.2}}, {"initial_soc": 0.2}])
def test_a_design_does_not_grow_only_to_fill_its_reserve_at_once(keys):
    found = sized(home(**{"charge_kw": 2} | keys), keeping(5), "1h")
    assert capacity_kwh(found) == 11
    # It takes 2 or 2.2 kWh in each hour from the start.
    assert found.tables["dispatch"]["battery.energy_kwh"][2:].min() == pytest.approx(5)


def test_the_reserve_is_spent_in_an_islanding_and_has_time_to_refill():
    devices = home(500, charge_kw=1, initial_soc=1) | {"load": demand(1), "pv": pv(0)}
    assert capacity_kwh(sized(devices, keeping(5), "1h", [islanding(10, 5)])) == 5


def test_a_store_that_starts_with_its_reserve_never_spends_it_to_save_money():
    devices = home(initial_soc=0.5) | {"load": demand([4, 0, 0, 0]), "pv": pv(0), "grid": grid([1, 0, 0, 0])}
    assert capacity_kwh(hg.size(site(4, devices, keeping(5)))) == 18  # half of it is the reserve and the dear hour


def test_an_islanding_that_leaves_the_reserve_whole_does_not_free_it():
    devices = home(initial_soc=1) | {"load": demand([0, 4, 0, 0, 0, 0]), "pv": pv(0), "grid": grid([0, 1, 0, 0, 0, 0])}
    assert capacity_kwh(hg.size(site(6, devices, keeping(5), [islanding(0, 1)]))) == 9


def test_a_heat_stores_reserve_counts_too():
    tank = store("heat_store", capacity_kwh={"size": [0, 40]}, capital_cost_per_kwh=1, lifetime_years=1)
    assert capacity_kwh(sized({"heat": demand(1, "heat"), "boiler": boiler(), "battery": tank}, keeping(7, "ftl"))) == 7


@pytest.mark.parametrize("method", ["milp", "ga"])
def test_a_reserve_beyond_the_range_is_named(method):
    found = sized(home(), keeping(50), method=method)
    assert capacity_kwh(found) == 40
    assert "battery holds at most 40 kWh, short of its reserve_kwh of 50" in str(found)


def test_a_search_refuses_limits_that_leave_no_room_for_the_reserve():
    limits = {"room": {"sum": {"battery.capacity_kwh": 1}, "at_most": 4}}
    assert "could hold its reserve_kwh" in refusal(sized, home(), keeping(5), method="ga", limits=limits)
