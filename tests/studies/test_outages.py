"""Surviving an outage, and Cao et al.'s reliability indices."""

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.studies.outages.reliability import outage_probabilities, reliability, reliability_indices
from hearthgrid.studies.outages.survival import survival
from hearthgrid.studies.running.runner import Runner
from helpers import car, demand, engine, grid, heat_pump, milp, outage, pv, refusal, site, store

HERE = Runner(workers=1)


def backed_up(**keys):
    """The battery holds 6 kWh, and covers a load of 2 kW in the normal run until it is empty."""
    return site(8, {"load": demand(2, critical_share=0.25), "grid": grid(), "battery": store(initial_soc=0.6)}, **keys)


@pytest.mark.parametrize("step", ["1h", "30min"])
def test_each_outage_begins_from_the_normal_runs_state(step):
    found = survival(backed_up(step=step), longest="4h")
    assert found.tables["starts"]["survived_hours"].tolist() == [3, 2, 1, 0, 0, 0, 0, 0]
    curve = found.table.set_index("hours").loc[[1, 2, 3, 4]]
    assert curve["chance"].tolist() == pytest.approx([3 / 8, 2 / 7, 1 / 6, 0])
    assert curve["mean_unserved_kwh"][4] == pytest.approx((2 + 4 + 6 + 8 + 8) / 5)


def test_the_critical_load_alone_lasts_longer():
    starts = survival(backed_up(), longest="6h", serve="critical").tables["starts"]
    assert starts["survived_hours"].tolist()[:4] == [6, 6, 4, 0]
    assert starts["lost_load"].tolist()[:4] == [False, False, True, True]


def test_rows_give_what_forks_of_the_run_give():
    random = np.random.default_rng(1)
    devices = {
        "load": demand(random.uniform(1, 6, 20).tolist()),
        "room": {"kind": "room", "heat_loss_w_per_k": 200, "heating_kw": 8, "outdoor_c": 0},
        "pv": pv(random.uniform(0, 1, 20).tolist(), 8),
        "chp": engine(capacity_kw=3, heat_to_power=1, min_load=0.5, min_down="2h", max_starts_per_day=2),
        "cell": {"kind": "fuel_cell", "fuel": "gas", "capacity_kw": 0.8, "model": "yuan_sofc"},
        "pump": heat_pump(),
        "battery": store(capacity_kwh=4, initial_soc=1, charge_efficiency=0.9, ageing=True),
        "car": car((2.5, 9, 12), (13, 18.2, 6)),
        "grid": grid(),
    }
    scenario = site(20, devices, [{"kind": "ftl"}], [outage("chp", 6.5, 3)])
    found, lost_kwh = survival(scenario, longest="5h", every="2h"), []
    simulation = hg.Simulation(scenario)
    for hour in range(0, 16, 2):
        simulation.run_to(f"2023-01-02 {hour:02}:00")
        fork = simulation.fork(events=[hg.Islanding(start=simulation.now, duration="5h")])
        lost_kwh.append(fork.finish().accounts.filter(like="unserved_kwh").sum(axis=1)[hour : hour + 5].to_numpy())
    held = np.cumprod(np.array(lost_kwh) < 1e-5, axis=1).sum(axis=1).tolist()
    assert len(set(held)) > 2
    assert found.tables["starts"]["survived_hours"][:8].tolist() == held
    assert found.table["mean_unserved_kwh"][4] == pytest.approx(np.sum(lost_kwh) / 8)


def test_a_planners_reserve_counts_whoever_runs_the_outage():
    scenario = backed_up(controllers=[milp(reserve_kwh={"battery": 6})])
    by_rules, by_plan = (survival(scenario, longest="4h", during=d, runner=HERE) for d in ("rules", "controllers"))
    assert by_rules.table["chance"].tolist() == [1, 1, 1, 0]
    # The planner sheds in the third hour to keep the critical load in the fourth, unless the run ends first.
    assert by_plan.table["chance"].tolist() == pytest.approx([1, 1, 1 / 6, 0])
    assert "rules stand in for milp" in str(by_rules)
    assert "stand in" not in str(by_plan)


def test_a_community_survives_while_no_home_loses_load():
    homes = {"homes": {"count": 2, "devices": {"load": demand(1)}}}
    scenario = site(4, {"grid": grid(), "battery": store(initial_soc=0.6)}, households=homes)
    assert survival(scenario, runner=HERE).tables["starts"]["survived_hours"].tolist() == [3, 2, 1, 0]


def test_caos_limit_lets_pv_go_uncovered_for_438_hours():
    (chance,) = outage_probabilities(np.array([0.02]))
    found = reliability_indices(chance, 10.0 * (np.arange(8760) < 438), np.ones(8760))
    assert found == pytest.approx({"elns_kw": 87.6, "eens_kwh": 87.6, "lole_hours": 8.76, "lolp": 0.001})


@pytest.mark.parametrize("during", ["rules", "controllers"])
def test_a_failure_loses_what_the_others_reserve_cannot_cover(during):
    devices = {
        "load": demand([30, 60, 90, 120]),
        "big": engine(capacity_kw=70, forced_outage_rate=0.1),
        "small": engine(capacity_kw=40, efficiency=0.3, forced_outage_rate=0.2),
    }
    found = reliability(site(4, devices), during=during)
    # Only the big one is out 8 % of the time, only the small one 18 %, and neither 72 %.
    eens_kwh = np.array([0.08 * (20 + 50 + 80), 0.18 * (20 + 50), 0.72 * 10]) * 8760 / 4
    assert found.table["eens_kwh"].tolist() == pytest.approx([*eens_kwh, eens_kwh.sum()])
    assert found.summary["lolp"] == pytest.approx((0.08 * 3 + 0.18 * 2 + 0.72) / 4)
    assert "2.000% of the time" in str(found)


def test_refusals():
    assert "no device can fail" in refusal(reliability, backed_up())
    assert "no grid to lose" in refusal(survival, site(1, {"load": demand(1)}))
    assert "Did you mean 'battery'" in refusal(survival, backed_up(), lose="batery")
    assert "up to 8h" in refusal(survival, backed_up(), longest="9h")
    assert "whole number of 1h steps" in refusal(survival, backed_up(), every="90min")
    assert "no demand has a critical share" in refusal(survival, site(1, {"grid": grid()}), serve="critical")
