"""A transformer's rating: what is reported above it, and the plans that keep to it."""

import pytest

import hearthgrid as hg
from hearthgrid.analysis.report.figures import load_durations
from helpers import at, car, column, demand, grid, islanding, milp, pv, refusal, run, site, store

KEYS = ["overload_hours", "overload_kwh", "peak_overload_kw"]
HERE = hg.Runner(workers=1)


def street(rating_kw=10, events=()):
    """The four homes draw 8, 16 and 10 kW, and then export 12."""
    homes = {"count": 4, "devices": {"load": demand([2, 4, 2.5, 0]), "pv": pv([0, 0, 0, 1], 3)}}
    top = {"grid": grid(0.2, export_price=0.05, rating_kw=rating_kw)}
    return site(4, top, events=events, households={"homes": homes})


def overload(result):
    return pytest.approx([result.summary[key] for key in KEYS], abs=1e-6)


def test_flow_above_the_rating_is_counted_either_way_and_sheds_nothing():
    result, unrated = hg.run(street()), hg.run(street(None))
    assert overload(result) == [2, 6 + 2, 6]
    assert result.accounts["overload_kwh"].tolist() == pytest.approx([0, 6, 0, 2])
    assert result.flows.equals(unrated.flows)
    assert result.summary["operating_cost"] == pytest.approx(34 * 0.2 - 12 * 0.05)
    assert "Energy above rating 8.0 kWh" in " ".join(str(result).split())
    assert "above rating" not in str(unrated)
    assert "rating_kw: -1" in refusal(street, -1)


def test_a_split_step_is_judged_on_its_intervals_also_in_parts():
    # The step's mean is 8 kW, which hides half an hour at 16.
    assert overload(hg.run(street(events=[islanding(1.5, 0.5)]))) == [1.5, 3 + 2, 6]
    lost_sun = {"kind": "outage", "device": "homes.pv", "start": at(3.25), "duration": "45min"}
    assert overload(hg.run_in_parts(street(events=[lost_sun]), 2, runner=HERE)) == [1.25, 6 + 0.5, 6]


def test_a_fork_can_change_the_rating():
    simulation = hg.Simulation(street(None))
    simulation.run_to(at(2))
    assert overload(simulation.fork(changes={"devices.grid.rating_kw": 9}).finish()) == [2, 1 + 3, 3]


def test_comparisons_sweeps_and_the_report_show_it(tmp_path):
    runs = {"small": hg.run(street()), "large": hg.run(street(20))}
    assert hg.compare(runs).loc[KEYS].to_dict("list") == {"small": [2, 8, 6], "large": [0, 0, 0]}
    table = hg.sweep(street(), grid={"devices.grid.rating_kw": [10, 14]}, runner=HERE).table
    assert table[KEYS].to_numpy().tolist() == [[2, 8, 6], [1, 2, 2]]
    assert hg.write_report(runs, tmp_path / "page.html").read_text("utf-8").count("Peak above rating") == 3
    assert load_durations({"": runs["small"]})["data"][-1]["y"] == [10, 10, None, -10, -10]


def test_milp_pays_to_keep_to_the_rating_and_says_why():
    devices = {"load": demand([2, 8]), "grid": grid([0.5, 0.1], rating_kw=5), "battery": store()}
    simulation = hg.Simulation(site(2, devices, [milp()]))
    assert "carry 3 kWh more above rating_kw" in str(simulation.why_not("battery", 0))
    result = simulation.finish()
    assert overload(result) == [0, 0, 0]
    assert result.summary["operating_cost"] == pytest.approx(5 * 0.5 + 5 * 0.1)


def test_milp_curtails_rather_than_overload_but_neither_sheds_nor_leaves_a_car_short():
    top = {"grid": grid(0.2, export_price=0.1, rating_kw=5), "pv": pv([0, 1])}
    result = run(2, top | {"load": demand([6, 0]), "car": car((0, 1, 3), charge_efficiency=0.75)}, [milp()])
    assert column(result, "grid.electricity_kw") == [10, -5]
    assert result.summary["operating_cost"] == pytest.approx(10 * 0.2 - 5 * 0.1)


@pytest.mark.parametrize(("rating_kw", "cost", "above_kwh"), [(5, 5 * 0.1 + 3 * 0.2, 0), (3, 5 * 0.1 + 3 * 0.2, 2)])
def test_the_central_optimum_keeps_to_it_where_it_can(rating_kw, cost, above_kwh):
    homes = {"count": 2, "devices": {"car": car((0, 2, 4))}}
    scenario = site(2, {"grid": grid([0.1, 0.2], rating_kw=rating_kw)}, households={"homes": homes})
    found = hg.compare_controllers(scenario, controllers=["uncontrolled"], runner=HERE)
    table = found.table.set_index("measure").T
    assert table["operating_cost"].tolist() == pytest.approx([0.8, cost])
    assert table["overload_kwh"].tolist() == pytest.approx([8 - rating_kw, above_kwh])
    assert "uncontrolled carries 3 kWh more above the grid's rating" in " ".join(found.notes)


def test_sizing_buys_a_battery_to_keep_to_it_and_counts_no_penalty_as_cost():
    priced = {"capital_cost_per_kwh": 100, "lifetime_years": 10}
    transformer = grid(0.1, rating_kw=5, capital_cost_per_kw=20, lifetime_years=10)
    battery = store(capacity_kwh={"size": [0, 10]}, discharge_kw=2, **priced)
    found = hg.size(site(24, {"load": demand([1] * 23 + [8]), "grid": transformer, "battery": battery}, [milp()]))
    # The battery can give only 2 of the 3 kW that are too much.
    assert found.summary["sizes"]["battery"]["capacity_kwh"] == pytest.approx(2)
    assert found.summary["annual_cost"] == pytest.approx(2 * 10 + 5 * 2 + 365 * 31 * 0.1, rel=1e-3)


@pytest.mark.parametrize("limit_kw", [None, 7])
def test_a_community_battery_makes_room_for_export_that_a_rating_will_not_curtail(limit_kw):
    top = {"grid": grid(export_price=0, rating_kw=5, export_limit_kw=limit_kw), "battery": store(initial_soc=1)}
    result = run(2, top, [milp()], households={"homes": {"count": 2, "devices": {"pv": pv([0, 1], 4)}}})
    assert column(result, "grid.electricity_kw") == [-3, -5]
