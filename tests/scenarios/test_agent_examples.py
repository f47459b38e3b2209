"""The bundled scripts with agents that act, against figures from arithmetic."""

import numpy as np
import pytest
from matplotlib.image import imread

import hearthgrid as hg
from hearthgrid.scenarios.examples import decentralised_charging, demand_response, pv_adoption

GRID = "grid.electricity_kw"


def run_script(script, tmp_path, capsys):
    """Gives its results, and the words of each line that it printed."""
    results = script.main(["--out", str(tmp_path / "picture.png")])
    assert imread(tmp_path / "picture.png").std() > 0
    return results, [line.split() for line in capsys.readouterr().out.splitlines()]


def steady_street(loss, lasts="5min", changes=None):
    """For two hours, 100 homes draw 0.5 kW each and their cars want 7 kW each."""
    stay = {"arrive": "2023-01-16 12:00", "depart": "2023-01-17 12:00", "energy_kwh": 40}
    car = {"kind": "ev", "capacity_kwh": 60, "charger_kw": 7, "charge_efficiency": 1, "sessions": [stay]}
    devices = {"load": {"kind": "demand", "carrier": "electricity", "power_kw": 0.5}, "car": car}
    steady = {"time.duration": "2h", "households.homes.devices": devices}
    return hg.run(demand_response.street(loss, lasts).with_changes(steady | (changes or {})))


def test_the_operator_holds_its_target_from_the_second_step():
    result = steady_street(loss=0)
    assert list(result.flows[GRID]) == pytest.approx([750] + [110] * 23)
    assert demand_response.excess_kwh(result) == pytest.approx((750 - 120) / 12)
    assert result.summary["messages"] == {"sent": 3 * 100 * 24, "lost": 0}


def test_an_answer_that_comes_after_the_operator_has_decided_counts_a_step_later():
    # The answers take 3 minutes there and back. Knowing of no load, the operator first grants nothing.
    result = steady_street(loss=0, changes={"links.0.delay": "90s"})
    assert list(result.flows[GRID]) == pytest.approx([750, 50] + [110] * 22)


def test_homes_that_hear_nothing_charge_at_once():
    result = steady_street(loss=1)
    assert list(result.flows[GRID]) == pytest.approx([750] * 24)
    assert result.summary["messages"] == {"sent": 2 * 100 * 24, "lost": 2 * 100 * 24}


@pytest.mark.parametrize(("lasts", "tries"), [("5min", 1), ("15min", 3)])
def test_a_car_runs_free_only_when_every_set_point_that_would_hold_was_lost(lasts, tries):
    # A free car draws 7 kW in place of 0.6. The second hour has at least 400 independent chances of that.
    free = 0.3**tries
    load_kw = steady_street(0.3, lasts).flows[GRID].iloc[12:].mean()
    assert load_kw == pytest.approx(110 + 640 * free, abs=3 * 640 * np.sqrt(free * (1 - free) * tries / 1200))


def test_demand_response_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(demand_response, "LOSSES", (0, 0.3, 1))
    monkeypatch.setattr(demand_response, "LASTS", {"5min": "red"})
    results, lines = run_script(demand_response, tmp_path, capsys)
    none, some, every = (demand_response.excess_kwh(result) for result in results.values())
    assert none < some < every
    assert [line[0] for line in lines[1:4]] == ["0", "30", "100"]
    alone = hg.run(demand_response.street(0, "5min").with_changes({"agents": None, "links": None}))
    assert list(results[1, "5min"].flows[GRID]) == pytest.approx(list(alone.flows[GRID]))


def loads_by_round(result):
    return result.records[["00:00", "01:00", "02:00", "03:00"]].to_numpy()


def test_the_rounds_fill_the_valley_and_the_cars_follow_their_plans():
    result = hg.run(decentralised_charging.street(gamma=0.25))
    loads = loads_by_round(result)
    assert loads[0] == pytest.approx([7.375, 5.375, 4.625, 6.625])
    assert loads[1] == pytest.approx([7.0313, 5.5313, 4.9688, 6.4688], abs=1e-4)
    squares = (loads**2).sum(axis=1)
    assert squares[[0, 1, -1]] == pytest.approx([148.5625, 146.5664, 145.5], abs=1e-4)
    assert np.diff(squares).max() < 1e-9

    grid_kw = result.flows[GRID].to_numpy()
    drawn_kw = -result.flows[[f"car{number}.electricity_kw" for number in (1, 2, 3)]].to_numpy().T
    assert grid_kw == pytest.approx([7, 5.5, 5.5, 6], abs=1e-4)
    assert grid_kw == pytest.approx(loads[-1])
    assert drawn_kw == pytest.approx(np.array([[0, 1.5, 2.5, 0], [1, 2, 0, 0], [0, 0, 2, 1]]), abs=1e-4)
    assert drawn_kw @ grid_kw == pytest.approx([22, 18, 17], abs=1e-4)
    assert result.summary["messages"] == {"sent": 40 * (3 + 3) + 3, "lost": 0}
    assert result.summary["warnings"] == []


def test_the_plans_of_the_first_round_already_fill_the_cars():
    result = hg.run(decentralised_charging.street(gamma=0.25, rounds=1))
    assert list(result.flows[GRID]) == pytest.approx([7.375, 5.375, 4.625, 6.625])
    assert result.summary["ev_shortfall_kwh"] == pytest.approx(0, abs=1e-9)


def test_cars_that_chase_the_price_swing_for_ever():
    loads = loads_by_round(hg.run(decentralised_charging.street(gamma=100)))
    assert loads[1::2] == pytest.approx(np.tile([7, 7, 4, 6], (20, 1)))
    assert loads[2::2] == pytest.approx(np.tile([7, 4, 6, 7], (19, 1)))


def test_cars_that_never_hear_of_an_agreement_charge_on_arrival():
    cut = {"links": [{"from": "car3_driver", "to": "utility", "loss": 1}]}
    result = hg.run(decentralised_charging.street(gamma=0.25).with_changes(cut))
    assert list(result.flows[GRID]) == pytest.approx([6 + 3 + 2, 2 + 1 + 1, 1 + 2, 5 + 1])


def test_decentralised_charging_runs(tmp_path, capsys):
    _, lines = run_script(decentralised_charging, tmp_path, capsys)
    assert ["grid", "7.000", "5.500", "5.500", "6.000", "145.5000"] in lines
    assert ["car1", "0.000", "1.500", "2.500", "0.000", "22.00"] in lines


def sunny_street(influence, chance, days):
    """Each home draws 0.5 kW, and PV always gives a quarter of its capacity."""
    changes = {
        "time": {"start": "2025-01-01", "step": "1d", "duration": f"{days}d"},
        "households.homes.devices.load.power_kw": 0.5,
        "households.homes.devices.pv.availability": 0.25,
    }
    return hg.Simulation(pv_adoption.street(influence, chance).with_changes(changes))


def test_each_purchase_gives_power_from_the_next_step_and_is_told_to_the_neighbours():
    result = sunny_street(influence=0, chance=1, days=40).finish()
    bought = result.records["time"]
    assert len(bought) == result.records["agent"].nunique() == 100
    assert list(result.flows[GRID]) == pytest.approx([50 - (bought < day).sum() for day in result.flows.index])
    assert result.summary["messages"] == {"sent": 100 * 4, "lost": 0}


def test_homes_alone_buy_at_their_own_chance():
    # Each decides ten times in the 300 days after the first.
    share = 1 - 0.9**10
    bought = len(sunny_street(influence=0, chance=0.1, days=301).finish().records)
    assert bought == pytest.approx(100 * share, abs=3 * np.sqrt(100 * share * (1 - share)))


def test_neighbours_only_bring_a_purchase_forward():
    simulation = sunny_street(influence=0.5, chance=0.01, days=301)
    together = simulation.finish().records.set_index("agent")
    alone = sunny_street(influence=0, chance=0.01, days=301).finish().records.set_index("agent")
    assert 0 < len(alone) < len(together)
    assert (together["time"][alone.index] <= alone["time"]).all()
    for name, (time, heard) in together.iterrows():
        times = together["time"].reindex(list(simulation.agents[name].neighbours))
        assert (times < time).sum() <= heard <= (times <= time).sum()
        assert heard > 0 or alone["time"][name] == time


def test_pv_adoption_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(pv_adoption, "YEARS", range(2025, 2026))
    monkeypatch.setattr(pv_adoption, "CASES", {"alone": 0, "with neighbours": 1})
    results, lines = run_script(pv_adoption, tmp_path, capsys)
    assert lines[1][0] == "2025"
    for result in results.values():
        owners = (result.homes["pv.capacity_kw"] == 4).sum()
        totals = [owners, result.summary["import_kwh"] / 1000, result.summary["export_kwh"] / 1000]
        assert list(pv_adoption.by_year(result).loc[2025]) == pytest.approx(totals)
        assert result.summary["demand_kwh"]["electricity"] == pytest.approx(100 * 2700, rel=0.01)
