"""Network control on feeders of one line, whose flows are worked out by hand in `feeders`."""

from math import sqrt

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import hearthgrid as hg
from feeders import farm, line, volts
from hearthgrid.controllers.network_control.dimming import simultaneity
from helpers import Script, agent, at, car, demand, grid, heat_pump, milp, once, pv, refusal, site, store

# Behind 0.2 ohms, 440 V takes an export of 440 * 40 / 0.2 W, and 360 V a draw of 360 * 40 / 0.2 W.
MOST_EXPORT_KW, MOST_DRAW_KW = 88, 72
STACKS = {
    "rules": ([], []),
    "milp": ([milp()], []),
    "wrong forecast": ([{"kind": "milp", "forecast": "persistence"}], []),
    "aggregator": ([{"kind": "milp"}], [{"kind": "aggregator"}]),
}


def operator(kind, **keys):
    return {"operator": {"kind": kind, **keys}}


def cut(start, hours):
    return {"kind": "link_outage", "from": "operator", "to": "farm", "start": at(start), "duration": f"{hours}h"}


def under(stack, **group):
    homes, top = STACKS[stack]
    return {"group": {"controllers": homes, **group}, "controllers": top}


def flows(result, device):
    if device == "meter":
        return result.groups["farm.electricity_kw"].tolist()
    return result.flows[f"farm.{device}.electricity_kw"].tolist()


def on_curve_kw(rating_kw, r_ohm=0.2):
    def gap_kw(output_kw):
        return output_kw - rating_kw * np.interp(volts(-output_kw, r_ohm) / sqrt(3), [253, 260], [1, 0.2])

    return brentq(gap_kw, 0, rating_kw)


def sunny(rating_kw=200, sun=(1, 1, 0.1, 1), **keys):
    devices = {"pv": pv(list(sun), rating_kw)}
    return farm(0, len(sun), devices=devices, agents=operator("volt_watt"), **keys)


@pytest.mark.parametrize("stack", STACKS)
def test_volt_watt_settles_on_its_curve_in_every_step(stack):
    result, kw = hg.run(sunny(**under(stack))), on_curve_kw(200)
    assert flows(result, "pv") == pytest.approx([kw, kw, 20, kw], abs=1e-3)
    assert result.homes["control_curtailed_kwh"].item() == pytest.approx(3 * (200 - kw), abs=1e-2)
    assert result.homes["control_curtailed_share"].item() == pytest.approx(3 * (200 - kw) / 620, abs=1e-4)
    assert result.summary["curtailed_kwh"] == pytest.approx(3 * (200 - kw), abs=1e-2)
    assert result.homes["control_hours"].item() == 3


def test_volt_watt_settles_at_half_hours_on_a_steep_curve():
    steep = operator("volt_watt", start_v=253, end_v=253.1, end_share=0)
    result = hg.run(farm(0, 2, devices={"pv": pv(1, 500)}, agents=steep, step="30min"))
    kw = brentq(lambda kw: kw - 500 * np.interp(volts(-kw) / sqrt(3), [253, 253.1], [1, 0]), 0, 500)
    assert flows(result, "pv") == pytest.approx([kw] * 4, abs=1e-3)


def test_the_far_home_loses_the_energy_and_the_page_says_so(tmp_path):
    network = {"lines": [line(r_ohm=0.01), line("a", "b", 0.2)], "points": ["a", "b"]}
    result = hg.run(sunny(120, [1], network=network, group={"count": 2}))
    far_v = result.homes["max_voltage_pu"].iloc[1] * 400 / sqrt(3)
    lost_kwh = 120 * (far_v - 253) / 7 * 0.8
    assert lost_kwh > 10
    assert result.homes["control_curtailed_kwh"].tolist() == pytest.approx([0, lost_kwh], abs=1e-3)
    assert result.homes["path_ohm"].tolist() == pytest.approx([0.01, 0.21])
    figures = result.summary["network_control"]
    assert (figures["homes_limited"], figures["most_curtailed_home"], figures["far_half_curtailed_share"]) == (
        1,
        "farm/1",
        1,
    )
    assert "most at farm/1" in hg.write_report(result, tmp_path / "page.html").read_text(encoding="utf-8")


def test_an_inverter_has_no_curve_until_one_arrives_and_then_keeps_it():
    result = hg.run(sunny(120, [1] * 4, events=[cut(0, 1), cut(2, 2)]))
    assert flows(result, "pv") == pytest.approx([120, *[on_curve_kw(120)] * 3], abs=1e-3)
    assert result.summary["messages"] == {"sent": 3, "lost": 1}


def test_a_community_battery_follows_what_the_inverters_really_give():
    top = {"grid": grid(export_price=0.1), "battery": store(capacity_kwh=1000, charge_kw=500)}
    assert hg.run(sunny(sun=[1], top=top)).summary["import_kwh"] == pytest.approx(0, abs=1e-3)


def charger(kw=11, kwh=50, until=4):
    return car((0, until, kwh), charger_kw=kw)


def dimmed(devices, load_kw=20, max_a=1, hours=1, keys=None, **more):
    network = {"lines": [line(max_a=max_a)]}
    return farm(load_kw, hours, devices=devices, network=network, agents=operator("dimming", **(keys or {})), **more)


HEATED = {"heating": demand(60, "heat"), "pump": heat_pump(capacity_kw=60)}  # it draws 20 kW


@pytest.mark.parametrize(
    ("devices", "keys", "guaranteed_kw"),
    [
        ({"a": charger()}, {}, 4.2),
        ({"a": charger(3.7)}, {}, 3.7),
        ({"a": charger(), "small": charger(3.7)}, {}, 4.2 + 3.7),
        ({"a": charger(), "b": charger()}, {}, 7.56),
        ({"a": charger(), "b": charger(), "c": charger()}, {}, 10.5),
        ({"a": charger(), "b": charger(), **HEATED}, {}, 14.3),
        (HEATED, {}, 8),
        ({"a": charger(), "b": charger(), **HEATED}, {"energy_manager": False}, 4.2 + 4.2 + 8),
    ],
)
def test_dimming_leaves_the_guaranteed_minimum_and_the_household(devices, keys, guaranteed_kw):
    result = hg.run(dimmed(devices, keys=keys))
    assert flows(result, "load") == [-20]
    assert flows(result, "meter") == pytest.approx([20 + guaranteed_kw])


def test_simultaneity_falls_to_a_floor():
    assert simultaneity(np.array([2, 3, 8, 9, 12])) == pytest.approx([0.8, 0.75, 0.5, 0.45, 0.45])


def test_an_energy_manager_adds_the_homes_own_surplus():
    result = hg.run(dimmed({"car": charger(), "pv": pv(1, 5)}, load_kw=2))
    assert flows(result, "car") == pytest.approx([-7.2])


@pytest.mark.parametrize("stack", STACKS)
def test_dimming_goes_no_deeper_than_the_line_needs(stack):
    most_kw = sqrt(3) * 40 * (400 - sqrt(3) * 40 * 0.2) / 1000  # 40 A, at the voltage that it leaves
    scenario = dimmed({"car": charger(kwh=22, until=2)}, max_a=40, hours=3, **under(stack))
    result = hg.run(scenario)
    assert flows(result, "meter") == pytest.approx([most_kw, most_kw, 20], abs=0.01)
    assert result.summary["feeder"]["overload_hours"] == 0
    assert result.homes["control_withheld_kwh"].item() == pytest.approx(2 * (31 - most_kw), abs=0.02)
    assert result.homes["ev_shortfall_kwh"].item() == pytest.approx(2 * (31 - most_kw), abs=0.02)


def test_an_order_to_dim_that_is_lost_or_late():
    assert flows(hg.run(dimmed({"car": charger()}, hours=3, events=[cut(1, 1)])), "car") == pytest.approx(
        [-4.2, -11, -4.2]
    )
    late = [{"from": "operator", "to": "farm", "delay": "5min"}]
    assert flows(hg.run(dimmed({"car": charger()}, hours=3, links=late)), "car") == pytest.approx([-11, -4.2, -4.2])


def enveloped(load_kw, devices, hours=None, **keys):
    return farm(load_kw, hours, devices=devices, agents=operator("envelopes"), **keys)


@pytest.mark.parametrize("stack", STACKS)
def test_envelopes_keep_the_voltage_at_its_limits(stack):
    devices = {"pv": pv([1, 0, 0.1], 200), "car": car((1, 2, 100), charger_kw=100, capacity_kwh=100)}
    result = hg.run(enveloped([2, 12, 2], devices, **under(stack)))
    assert flows(result, "meter") == pytest.approx([-MOST_EXPORT_KW, MOST_DRAW_KW, -18], abs=0.06)
    assert result.summary["feeder"]["hours_out_of_limits"] == 0
    assert result.homes["control_curtailed_kwh"].item() == pytest.approx(198 - MOST_EXPORT_KW, abs=0.06)
    assert result.homes["control_hours"].item() == 2


@pytest.mark.parametrize(
    ("homes", "top", "count"),
    [
        ([milp()], [], 1),
        ([milp()], [], 20),
        ([milp()], [{"kind": "aggregator"}], 1),
        ([{"kind": "valley_filling"}], [], 1),
    ],
)
def test_a_plan_charges_early_for_an_envelope_that_will_be_narrow(homes, top, count):
    """The cheap hour and the valley come last, when a neighbour's load leaves the car 12 kW."""
    network = {"lines": [line(r_ohm=0.2 / count, max_a=1e4)], "points": ["a"] * (count + 1), "homes": ["farm", "mill"]}
    mill = {"count": 1, "devices": {"load": demand([0, 60 * count, 0])}}
    devices = {"load": demand(0), "car": car((0, 2, 50), charger_kw=50)}
    top_devices = {"grid": grid([0.3, 0.1, 0.3]), "works": demand([200 * count, 0, 0])}
    scenario = farm(
        0,
        3,
        top_devices,
        network | {"homes": ["farm"]},
        devices,
        {"count": count, "controllers": homes},
        controllers=top,
    )
    changes = {"households.mill": mill, "feeder.homes": network["homes"], "agents": operator("envelopes")}
    result = hg.run(scenario.with_changes(changes))
    assert flows(result, "car") == pytest.approx([-38 * count, -12 * count, 0], abs=0.03 * count)


@pytest.mark.parametrize("stack", STACKS)
def test_no_envelope_sheds_a_households_own_demand(stack):
    result = hg.run(enveloped([1, 80, 1], {"car": car((1, 2, 4))}, events=[cut(0, 3)], **under(stack)))
    assert flows(result, "meter") == pytest.approx([1, 80, 1])


@pytest.mark.parametrize("stack", STACKS)
def test_a_home_keeps_its_last_envelope_and_then_falls_back(stack):
    scenario = enveloped(0, {"pv": pv(1, 200)}, 4, events=[cut(1, 2)], **under(stack))
    scenario = scenario.with_changes({"agents.operator.horizon": "2h", "agents.operator.fallback_export_kw": 3})
    assert flows(hg.run(scenario), "pv") == pytest.approx([88, 88, 3, 88], abs=0.06)
    assert "falls back on an import of 1.5 kW" in hg.Simulation(scenario).explain("farm/0", at=at(2))


def test_what_a_plan_curtails_for_an_earlier_envelope_is_booked_to_control():
    """In the second hour the limit widens from 4 to 8 kW. What is curtailed in the third is the home's own choice."""
    mine = agent(step=lambda self: self.send("farm", "envelope", export_limit_kw=[8, 8] if self.now.hour else [4, 4]))
    group = {"controllers": [Script(pv=[4, 4, 4])]}
    result = hg.run(farm(0, 3, devices={"pv": pv(1, 10)}, group=group, agents={"mine": mine}))
    assert result.summary["network_control"]["curtailed_kwh"] == pytest.approx(6 + 6)


def test_envelopes_hold_by_phase_when_one_phase_draws_and_another_exports():
    network = {"lines": [line(r0_ohm=0.8, x0_ohm=0)], "points": [{"bus": "a", "phase": each} for each in "ab"]}
    devices = {"pv": pv(1, 30), "car": charger(40)}  # the car could take it all, but waits
    scenario = enveloped(0, devices, 1, network=network, group={"controllers": [Script(car=[0])]})
    garage = {"count": 1, "devices": {"car": charger(22)}}
    scenario = scenario.with_changes({"households.garage": garage, "feeder.homes": ["farm", "garage"]})
    figures = hg.run(scenario).summary["feeder"]
    assert 0 <= min(1.1 - figures["max_voltage_pu"], figures["min_voltage_pu"] - 0.9) < 1e-3


@pytest.mark.parametrize(
    ("scenario", "device", "words"),
    [
        (sunny, "pv", "volt-watt turned it down, at 25"),
        (lambda: dimmed({"car": charger()}), "car", "dimmed it, with a limit of 4.2 kW"),
        (lambda: enveloped(0, {"pv": pv(1, 200)}), "pv", "envelope allows an export of 8"),
    ],
)
def test_explanations_name_the_control(scenario, device, words):
    simulation = hg.Simulation(scenario())
    assert words in simulation.explain(f"farm/0/{device}")
    assert "operator" in simulation.explain("farm/0")
    assert "Its messages that arrived" in simulation.explain("operator")


def busy(stack):
    devices = {"pv": pv([0, 1, 1, 0, 1, 0], 200), "car": car((0, 6, 300), charger_kw=100, capacity_kwh=300)}
    agents = {kind: {"kind": kind} for kind in ("volt_watt", "envelopes")} | operator("dimming", max_loading=0.3)
    links = [{"from": "*", "to": "farm", "delay": "70min", "loss": 0.2}] if stack != "aggregator" else []
    return farm(2, 6, devices=devices, agents=agents, links=links, **under(stack))


@pytest.mark.parametrize("stack", STACKS)
def test_forks_checkpoints_and_saved_runs_give_the_same(stack, tmp_path):
    scenario = busy(stack)
    whole, simulation = hg.run(scenario), hg.Simulation(scenario)
    assert whole.summary["network_control"]["homes_limited"] == 1
    simulation.run_to(at(3))
    simulation.save_checkpoint(tmp_path / "half.checkpoint")
    resumed = hg.Simulation(scenario, checkpoint=tmp_path / "half.checkpoint")
    whole.save(tmp_path / "run")
    for result in (simulation.fork().finish(), resumed.finish(), hg.run(hg.load(tmp_path / "run"))):
        pd.testing.assert_frame_equal(result.flows, whole.flows)
        pd.testing.assert_frame_equal(result.homes, whole.homes)


@pytest.mark.parametrize("stack", ["rules", "milp"])
def test_a_fork_takes_control_away_and_brings_it(stack):
    scenario = enveloped(0, {"pv": pv(1, 100)}, 2, **under(stack))
    for before, agents, expected_kw in (
        (scenario, {}, [88, 100]),
        (scenario.with_changes({"agents": {}}), operator("envelopes"), [100, 88]),
    ):
        simulation = hg.Simulation(before)
        simulation.step()
        assert flows(simulation.fork(changes={"agents": agents}).finish(), "pv") == pytest.approx(expected_kw, abs=0.06)


def sending(kind, **fields):
    mine = agent(step=once(lambda self: self.send("farm/0", kind, **fields)))
    return farm(0, 3, devices={"pv": pv(1, 10)}, agents={"mine": mine})


def test_a_users_agent_can_send_an_envelope():
    assert flows(hg.run(sending("envelope", export_limit_kw=[3, 5])), "pv") == [3, 5, 10]


def test_bad_keys_and_messages_are_refused():
    assert "the scenario has none" in refusal(site, 1, {"grid": grid()}, agents=operator("dimming"))
    assert "top level" in refusal(farm, 1, group={"agents": operator("volt_watt")})
    assert "not above start_v" in refusal(farm, 1, agents=operator("volt_watt", end_v=250))
    assert "Did you mean 'horizon'" in refusal(farm, 1, agents=operator("envelopes", horizn="2h"))
    assert "of this kind too" in refusal(farm, 1, agents=operator("dimming") | {"other": {"kind": "dimming"}})
    assert "0 or more" in refusal(hg.run, sending("envelope", export_limit_kw=-1))
    assert "it has no limit_kw" in refusal(hg.run, sending("dim"))
    assert "does not fall" in refusal(hg.run, sending("volt_watt", start_v=260, end_v=250, end_share=0))
