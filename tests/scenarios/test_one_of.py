"""Devices of which each home has at most one, and the warning of homes that are left with none."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import boiler, demand, grid, heat_pump, refusal, site, store

HEATERS = {"heating": demand(6, "heat"), "pump": heat_pump(), "boiler": boiler()}
THIRD = {"heater": {"kind": "electric_heater", "capacity_kw": 9, "efficiency": 1}}


def town(*choices, count=100, devices=HEATERS, group=None, **keys):
    homes = {"count": count, "devices": devices, "one_of": list(choices) or None, **(group or {})}
    return site(1, {"grid": grid(0.2)}, households={"homes": homes}, **keys)


def owners(scenario, name):
    return set(np.flatnonzero(scenario.blueprint.sites[0].devices[name].present).tolist())


def test_each_home_has_one_heater_in_exactly_the_shares():
    scenario = town({"pump": 0.3, "boiler": 0.7})
    summary = hg.run(scenario).summary
    assert owners(scenario, "pump") ^ owners(scenario, "boiler") == set(range(100))
    assert summary["operating_cost"] == pytest.approx(30 * 2 * 0.2 + 70 * 6 * 0.05)
    assert summary["warnings"] == []


@pytest.mark.parametrize("count", [1, 2, 5, 7, 100])
def test_rounding_leaves_no_home_out_and_gives_none_two(count):
    shares = {"pump": 0.35, "boiler": 0.35, "heater": 0.3}
    scenario = town(shares, count=count, devices=HEATERS | THIRD)
    assert sorted(home for name in shares for home in owners(scenario, name)) == list(range(count))
    assert all(abs(len(owners(scenario, name)) - share * count) <= 1 for name, share in shares.items())


def test_the_homes_depend_on_the_seed_alone_and_a_larger_share_keeps_them():
    small = owners(town({"pump": 0.3, "boiler": 0.7}), "pump")
    assert owners(town({"boiler": 0.7, "pump": 0.3}), "pump") == small
    assert owners(town({"pump": 0.3, "boiler": 0.7}, seed=1), "pump") != small
    assert owners(town({"pump": 0.6, "boiler": 0.4}), "pump") > small
    three = town({"pump": 0.2, "heater": 0.1, "boiler": "rest"}, devices=HEATERS | THIRD)
    more = three.with_changes({"households.homes.one_of.0.pump": 0.5})
    assert owners(more, "pump") > owners(three, "pump")
    assert owners(more, "heater") == owners(three, "heater")
    assert len(owners(more, "boiler")) == 40


def test_a_sweep_changes_one_share_and_prices_only_the_homes_that_have_the_device():
    priced = HEATERS | {"pump": heat_pump(cop=6, capital_cost_per_kw=10, lifetime_years=20)}
    shares = {"households.homes.one_of.0.pump": [0, 0.5]}
    measures = ["operating_cost", "payback_years"]
    scenario = town({"pump": 0.3, "boiler": "rest"}, devices=priced)
    table = hg.sweep(scenario, grid=shares, measures=measures, runner=hg.Runner(workers=1)).table
    # A pump costs 1,000, and saves 0.10 an hour against a boiler.
    assert table["operating_cost"].tolist() == pytest.approx([30, 25])
    assert table["payback_years"][1] == pytest.approx(1000 / (0.1 * 8760), rel=1e-3)


def test_a_saved_run_and_a_run_in_parts_have_the_same_homes(tmp_path):
    scenario = town({"pump": 0.3, "boiler": "rest"})
    whole = hg.run(scenario)
    whole.save(tmp_path / "run")
    assert owners(hg.load(tmp_path / "run"), "pump") == owners(scenario, "pump")
    in_parts = hg.run_in_parts(scenario, 3, runner=hg.Runner(workers=1))
    assert in_parts.homes["bill"].tolist() == pytest.approx(whole.homes["bill"].tolist())


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ([{"pump": 0.6, "boiler": 0.7}], "one_of.0: the shares add up to 1.3"),
        ([{"pump": 30, "boiler": 70}], "one_of.0.pump: 30 is more than the whole"),
        ([{"pump": -0.1}], "one_of.0.pump: -0.1"),
        ([{"pump": {"column": "has"}}], "is not one share"),
        ([{"pump": "rest", "boiler": "rest"}], "only one device can have the rest"),
        ([{"pumpp": 0.5}], "one_of.0.pumpp: the group has no device 'pumpp'. Did you mean 'pump'"),
        ([{"pump": 0.5}, {"pump": 0.1}], "one_of.1.pump: pump is in an earlier set too"),
        ({"pump": 0.5}, "is not a list"),
        (["pump", "boiler"], "{heat_pump: 0.3, boiler: 0.7}"),
    ],
)
def test_bad_sets_are_refused(choices, words):
    assert words in refusal(town, group={"one_of": choices})


def test_a_share_of_its_own_clashes():
    assert "Remove devices.pump.share" in refusal(town, {"pump": 0.5}, devices=HEATERS | {"pump": heat_pump(share=0.5)})


def test_homes_with_no_heater_are_counted_and_a_full_tank_does_not_hide_them():
    halves = HEATERS | {"pump": heat_pump(share=0.5), "boiler": boiler(share=0.5)}
    cold = hg.run(town(devices=halves)).homes["unserved_kwh.heat"] > 0
    assert 15 < cold.sum() < 35
    for devices in (halves, halves | {"tank": store("heat_store", initial_soc=1)}):
        (warning,) = town(devices=devices).warnings
        assert f"In {cold.sum()} of 100 homes, such as homes/{cold.argmax()}, nothing can supply heat" in warning
        assert "`one_of`" in warning
    assert "In 20 of 100 homes" in town({"pump": 0.3, "boiler": 0.5}).warnings[0]


def test_only_homes_that_have_the_load_and_no_other_supply_are_counted():
    few = {"heating": demand(6, "heat"), "pump": heat_pump(share=0.5)}
    assert town(devices=few, group={"heat_network": {"loss": 0}}).warnings == []
    assert town(devices=few | {"heating": demand(0, "heat")}).warnings == []
    chiller = {"kind": "absorption_chiller", "capacity_kw": 5, "cop": 0.7}
    chain = {"cooling": demand(1, "cooling"), "chiller": chiller, "boiler": boiler(share=0.9)}
    assert "In 10 of 100 homes" in town(devices=chain).warnings[0]
