"""Homes tell a top-level milp what they expect to draw, under their own forecasts."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import agent, at, car, column, demand, grid, heat_pump, islanding, once, refusal, site, store

DEAR_NOW = [0.3] * 4 + [0.2] * 4


def town(devices, top, hours=8, count=4, controllers=({"kind": "milp"},), group=None, **keys):
    homes = {"count": count, "devices": devices, **(group or {})}
    return site(hours, top, controllers, households={"homes": homes}, **keys)


def backed(capacity_kwh, **keys):
    return {"grid": grid(DEAR_NOW, **keys), "battery": store(capacity_kwh=capacity_kwh, discharge_kw=20, initial_soc=1)}


def told(devices, hours=6, hour=0, group=None, **keys):
    """What the homes answer an agent that asks them."""
    heard = []
    asker = agent(
        step=once(lambda self: self.send("homes", "draw_request"), hour), on_message=lambda _, m: heard.append(m)
    )
    hg.run(town(devices, {"grid": grid()}, hours, 2, (), group, agents={"asker": asker}, **keys))
    assert [message.kind for message in heard] == ["expected_draw"]
    return heard[0]["electricity_kw"]


def test_under_rules_they_count_cars_heat_pumps_and_batteries():
    devices = {"car": car((1, 6, 6)), "heat": demand([0, 0, 0, 9, 0, 0], "heat"), "pump": heat_pump()}
    assert told(devices) == pytest.approx(np.array([[0, 4, 2, 3, 0, 0]] * 2))
    devices = {"load": demand(2), "battery": store(initial_soc=0.5)}
    assert told(devices) == pytest.approx(np.array([[0, 0, 1, 2, 2, 2]] * 2))


def test_they_count_the_heat_that_a_room_will_lose():
    room = {"kind": "room", "heat_loss_w_per_k": 300, "heating_kw": 10, "fabric_kwh_per_k": 0.1}
    room |= {"outdoor_c": 0, "gains_kw": 0, "min_c": 20, "initial_c": 20}
    assert told({"room": room, "pump": heat_pump()})[0, -1] == pytest.approx(0.3 * 20 / 3, rel=0.02)


def test_homes_that_plan_tell_their_plans():
    group = {"controllers": [{"kind": "milp"}], "meter": {"import_price": [3, 3, 1, 3, 0.5, 3]}}
    assert told({"car": car((0, 6, 6))}, group=group, unserved_cost_per_kwh=100)[0] == pytest.approx([0, 0, 2, 0, 4, 0])


@pytest.mark.parametrize("kind", ["fel", "milp"])
def test_they_answer_under_their_own_forecast_and_not_from_the_truth(kind):
    group = {"controllers": [{"kind": kind, "forecast": "persistence"}]}
    devices = {"load": demand([1, 2, 7, 7, 7, 7]), "car": car((3, 6, 6))}
    assert told(devices, hour=1, group=group)[0] == pytest.approx([2] * 5)


def test_they_foresee_an_announced_outage_of_their_own_plant_and_no_other():
    devices = {"load": demand(1), "battery": store(initial_soc=1)}
    event = {"kind": "outage", "device": "homes.battery", "start": at(2.5), "duration": "1h"}
    assert told(devices, events=[event | {"announced": True}])[0] == pytest.approx([0, 0, 0.5, 0.5, 0, 0])
    assert told(devices, events=[event])[0] == pytest.approx([0] * 6)


def test_they_look_again_once_they_have_gone_another_way():
    """An agent empties the batteries in the first two hours, which the homes did not foresee."""

    def step(self):
        if self.now.hour in (0, 3):
            self.send("homes", "draw_request")
        if self.now.hour < 2:
            self.send("homes.battery", "set_point", power_kw=5)

    heard = []
    own = agent(step=step, on_message=lambda _, message: heard.append(message["electricity_kw"][0].tolist()))
    devices = {"load": demand(1), "battery": store(initial_soc=1)}
    hg.run(town(devices, {"grid": grid(export_price=0)}, 6, controllers=(), agents={"own": own}))
    assert heard == [[0] * 6, [1] * 3]


def test_a_community_battery_waits_for_the_cars():
    """From 06:00 the cars draw 16 kW for two hours through 10 kW, which takes all of the battery's 12 kWh."""
    result = hg.run(town({"load": demand([1] * 6 + [0] * 2), "car": car((6, 8, 8))}, backed(12, import_limit_kw=10)))
    assert result.summary["ev_shortfall_kwh"] == pytest.approx(0, abs=1e-6)
    assert result.flows["battery.electricity_kw"].iloc[6:].tolist() == pytest.approx([6, 6])


def test_a_community_battery_is_kept_for_the_heat_pumps_in_an_announced_cut():
    devices = {"load": demand([1] * 4 + [0] * 4), "heat": demand([0] * 4 + [6] * 4, "heat"), "pump": heat_pump()}
    top = backed(32)
    top["battery"]["charge_kw"] = 0
    summary = hg.run(town(devices, top, events=[islanding(4, 4, announced=True)])).summary
    assert summary["households"]["homes"]["homes_that_lost_power"] == 0
    assert summary["unserved_kwh"]["heat"] == pytest.approx(0, abs=1e-6)


def test_where_no_answer_comes_it_falls_back_on_the_homes_demands():
    top = backed(12, import_limit_kw=10)
    top["battery"]["charge_kw"] = 0
    devices = {"load": demand([1] * 6 + [0] * 2), "car": car((6, 8, 8))}
    assert hg.run(town(devices, top)).summary["ev_shortfall_kwh"] == pytest.approx(0, abs=1e-6)
    deaf = hg.run(town(devices, top, links=[{"from": "homes", "to": "milp", "loss": 1}]))
    assert deaf.summary["ev_shortfall_kwh"] == pytest.approx(12)
    assert deaf.summary["messages"] == {"sent": 2 * 4 * 8, "lost": 4 * 8}


def test_asking_changes_nothing_in_the_homes():
    devices = {"load": demand({"uniform": [0.5, 2]}), "car": car((1, 7, 9)), "battery": store(initial_soc=0.3)}
    group = {"controllers": [{"kind": "valley_filling"}, {"kind": "fel", "forecast": "noise"}]}
    asked, unasked = (
        hg.run(town(devices, backed(5), controllers=each, group=group)) for each in ([{"kind": "milp"}], [])
    )
    assert asked.summary["messages"]["sent"]
    assert asked.flows["homes.car.electricity_kw"].tolist() == column(unasked, "homes.car.electricity_kw")
    assert asked.homes["bill"].tolist() == pytest.approx(unasked.homes["bill"].tolist())


def test_a_town_in_parts_tells_the_same():
    devices = {"load": demand({"uniform": [0.5, 2]}), "car": car((4, 7, 9))}
    top = backed(30) | {"grid": grid([0.2, 0.1, 0.2, 0.25, 0.5, 0.45, 0.3, 0.2])}
    scenario = town(devices, top, count=5)
    whole, parts = hg.run(scenario), hg.run_in_parts(scenario, 2, runner=hg.Runner(workers=1))
    assert parts.flows["battery.electricity_kw"].tolist() == column(whole, "battery.electricity_kw")
    linked = scenario.with_changes({"links": [{"from": "milp", "to": "homes", "loss": 0.5}]})
    assert "asks the homes over links" in refusal(hg.run_in_parts, linked, 2)
