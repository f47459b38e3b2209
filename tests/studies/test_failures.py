"""Plant that fails during an outage, against arithmetic and the tests of REopt.jl."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import demand, engine, grid, milp, refusal, site, store

HERE = hg.Runner(workers=1)


def survival(scenario, **keys):
    return hg.survival(scenario, runner=HERE, **keys)


def generators(count, rate, capacity_kw=1):
    return {f"unit{n}": engine(capacity_kw=capacity_kw, forced_outage_rate=rate) for n in range(count)}


def test_reopts_two_generators():
    battery = store(capacity_kwh=2, charge_kw=1, discharge_kw=1, initial_soc=0.5)
    devices = {"load": demand([1, 2, 2]), "battery": battery, **generators(2, 0.2)}
    found = survival(site(3, devices, [milp(reserve_kwh={"battery": 2})]), every="3h", during="controllers")
    assert found.table["chance"].tolist() == pytest.approx([1, 0.8704, 0.557056])


def test_reopts_generator_that_may_not_start_beside_four_hours_of_battery():
    battery = store(capacity_kwh=400, charge_kw=100, discharge_kw=100, initial_soc=1)
    devices = {"load": demand(100), "grid": grid(0.01), "battery": battery, **generators(1, 1 - 0.98 * 0.9, 100)}
    scenario = site(48, devices, [{"kind": "fel", "reserve_kwh": {"battery": 400}}])
    found = survival(scenario, longest="24h", mean_time_to_failure={"unit0": "100h"})
    assert found.table["chance"].iloc[-1] == pytest.approx(0.99**20 * 0.9 * 0.98)


@pytest.mark.parametrize("during", ["rules", "controllers"])
@pytest.mark.parametrize("step", ["1h", "30min", "2h"])
def test_either_of_two_generators_will_do_at_any_step(during, step):
    scenario = site(6, {"load": demand(1), "grid": grid(), **generators(2, 0.1)}, step=step)
    found = survival(scenario, longest="4h", every="2h", during=during)
    curve, both_out = found.table.set_index("hours"), (1 - 0.9 ** np.arange(1, 5)) ** 2
    assert curve["chance"][[2, 4]].tolist() == pytest.approx(1 - both_out[[1, 3]])
    assert found.tables["starts"]["chance"].tolist() == pytest.approx(1 - both_out[[3, 3, 1]])
    if step != "2h":
        assert curve["mean_unserved_kwh"][4] == pytest.approx(both_out.sum())
        assert found.tables["starts"]["survived_hours"][0] == pytest.approx(4 - both_out.sum())


@pytest.mark.parametrize(("rate", "within"), [(0.02, 0.02), (0.0005, 0.15)])
def test_a_sample_of_histories_finds_even_a_small_risk(rate, within):
    scenario = site(400, {"load": demand(2), "grid": grid(), **generators(3, rate)})
    found = survival(scenario, longest="48h", histories=200)
    out = 1 - (1 - rate) ** 48
    assert 1 - found.table["chance"].iloc[-1] == pytest.approx(3 * out**2 * (1 - out) + out**3, rel=within)
    assert "200 of 117,649 histories" in str(found)


def test_a_rate_that_is_not_followed_is_named():
    homes = {"homes": {"count": 2, "devices": {"load": demand(1), **generators(1, 0.1)}}}
    assert "homes.unit0 never fails here" in str(survival(site(2, {"grid": grid()}, households=homes)))


def test_a_mean_time_to_failure_is_checked():
    scenario = site(2, {"load": demand(1), "grid": grid(), **generators(1, 0.1)})
    assert "Did you mean 'unit0'" in refusal(survival, scenario, mean_time_to_failure={"unit": "9h"})
    assert "under an hour" in refusal(survival, scenario, mean_time_to_failure={"unit0": "9min"})
    assert "not a duration" in refusal(survival, scenario, mean_time_to_failure={"unit0": 9})


def test_the_rule_that_stands_in_for_a_planner_keeps_its_reserve():
    # In the first hour the grid has room for the load. In the second only the battery can cover the peak.
    battery = store(capacity_kwh=2, initial_soc=1)
    devices = {"load": demand([2, 4]), "grid": grid(import_limit_kw=2), "battery": battery, **generators(1, 0, 2)}
    scenario = site(2, devices, [milp(reserve_kwh={"battery": 2})])
    assert survival(scenario, lose="unit0", every="2h").table["chance"].tolist() == [1, 1]
