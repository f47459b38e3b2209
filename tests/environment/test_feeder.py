"""The feeder in the closed loop."""

import pickle
import subprocess
import sys
from math import sqrt

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from feeders import farm, feeder, line, loss_kw, volts
from hearthgrid.environment.feeder.power_flow import FeederModel
from helpers import agent, car, column, demand, grid, islanding, milp, pv, refusal, site, store


def balanced(result):
    assert result.flows.sum(axis=1).abs().max() < 1e-8
    return result


def test_losses_come_from_the_grid_and_cost_its_price():
    result = balanced(hg.run(farm([38, 0, 72])))  # 72 kW leaves 360 V, and loses 8 kW
    assert column(result, "feeder.electricity_kw") == [-2, 0, -8]
    assert result.voltages["farm/0"].tolist() == pytest.approx([0.95, 1, 0.9])
    assert result.summary["operating_cost"] == pytest.approx(0.2 * 120)
    assert result.homes["bill"].item() == pytest.approx(0.2 * 110)


def test_losses_count_against_an_import_limit_and_a_rating():
    result = balanced(hg.run(farm(72, top={"grid": grid(import_limit_kw=40, rating_kw=39)})))
    assert result.summary["import_kwh"] == pytest.approx(40)
    assert result.summary["unserved_kwh"]["electricity"] == pytest.approx(72 - 38)
    assert result.summary["feeder"]["min_voltage_pu"] == pytest.approx(0.95)
    assert result.summary["overload_kwh"] == pytest.approx(1)


def test_an_export_limit_curtails_only_what_the_losses_leave():
    top = {"grid": grid(export_price=0.1, export_limit_kw=40)}
    result = balanced(hg.run(farm(0, top=top, devices={"pv": pv(1, 60)})))
    assert result.summary["curtailed_kwh"] == pytest.approx(60 - 42)
    assert result.summary["feeder"]["max_voltage_pu"] == pytest.approx(1.05)


def test_an_island_pays_its_losses_from_its_store_and_is_dead_once_that_is_empty():
    top = {"grid": grid(), "battery": store(capacity_kwh=40, discharge_kw=50, initial_soc=1)}
    network = {"transformer": {"rating_kva": 1e6, "impedance_pu": 1e-4, "load_loss_kw": 0, "no_load_loss_kw": 0}}
    result = balanced(hg.run(farm([38, 38], top=top, network=network, events=[islanding(0, 2)])))
    assert column(result, "battery.electricity_kw") == [40, 0]
    assert result.voltages["farm/0"].tolist() == pytest.approx([0.95, np.nan], nan_ok=True)
    assert result.summary["feeder"]["unsolved_steps"] == 0


def test_a_dead_transformer_loses_nothing():
    network = {"transformer": {"rating_kva": 100, "impedance_pu": 0.04, "load_loss_kw": 1, "no_load_loss_kw": 0.3}}
    result = balanced(hg.run(farm([0, 5], network=network, events=[islanding(1, 1)])))
    assert result.flows["feeder.electricity_kw"].tolist() == pytest.approx([-0.3, 0], abs=1e-3)
    assert result.transformers["loss_kwh"].item() == pytest.approx(0.3, abs=1e-3)


def test_a_group_that_is_islanded_or_not_listed_is_off_the_feeder():
    homes = {name: {"count": 1, "devices": {"load": demand(19)}} for name in ("a", "b", "elsewhere")}
    network = feeder(homes=["b", "a"], points=["a", "a"])
    events = [islanding(1, 1, group="a")]
    result = balanced(hg.run(site(2, {"grid": grid()}, events=events, households=homes, feeder=network)))
    assert column(result, "feeder.electricity_kw") == [-2, -loss_kw(19)]
    assert result.voltages.iloc[1].to_dict() == pytest.approx({"b/0": volts(19) / 400, "a/0": np.nan}, nan_ok=True)


@pytest.mark.parametrize("controller", [{"kind": "fel"}, milp("2h", replan_every="1h"), {"kind": "mopso"}])
def test_the_top_level_covers_the_losses_too(controller):
    top = {"grid": grid(1.0), "battery": store(capacity_kwh=500, discharge_kw=50, initial_soc=1)}
    result = balanced(hg.run(farm([38, 38], top=top, controllers=[controller])))
    assert result.flows["battery.electricity_kw"].tolist() == pytest.approx([40, 40], abs=0.2)


@pytest.mark.parametrize("sharing", [{"market": {"kind": "mid_market"}}, {"cost_sharing": {}}])
def test_a_community_shares_the_cost_of_the_losses(sharing):
    home = hg.run(farm(38, **sharing)).homes.iloc[0]
    assert (home["bill_alone"], home["bill"]) == pytest.approx((0.2 * 38, 0.2 * 40))


@pytest.mark.parametrize("limit_kw", [None, 1000])
def test_a_step_that_does_not_converge_is_reported_and_never_used(limit_kw):
    """The line can carry 400² / (4 x 0.2) = 200 kW at most."""
    result = balanced(hg.run(farm([38, 250, 38], top={"grid": grid(import_limit_kw=limit_kw)})))
    assert column(result, "feeder.electricity_kw") == [-2, 0, -2]
    assert result.feeder["converged"].tolist() == [True, False, True]
    assert result.voltages["farm/0"].isna().tolist() == [False, True, False]
    figures = result.summary["feeder"]
    assert (figures["min_voltage_pu"], figures["unsolved_steps"]) == pytest.approx((0.95, 1))
    assert result.lines["loss_kwh"].item() == pytest.approx(4)
    assert "did not converge in 1 of 3 steps, first at 2023-01-02 01:00" in result.summary["warnings"][0]


def test_homes_agents_and_breakpoints_see_the_last_voltage():
    watcher = agent(step=lambda self: self.record(voltage_pu=self.seen["meter"].voltage_pu))
    group = {"agents": {"watcher": watcher}, "meter": {"demand_charge_per_kw_month": 1}}
    simulation = hg.Simulation(farm([38, 72, 0], group=group))
    simulation.break_on("farm.meter.voltage_pu < 0.92")
    assert "farm/0/meter.voltage_pu is 0.9" in simulation.resume().reason
    assert simulation.agents["farm/0"].voltage_pu == pytest.approx(0.9)
    assert simulation.state.feeder.latest()["section_current_a"] == pytest.approx([200 / sqrt(3)])
    assert simulation.finish().records["voltage_pu"].tolist() == pytest.approx([1, 0.95, 0.9])


def test_a_home_on_one_phase_meets_the_loop_impedance():
    """(2 x 0.2 + 0.8) / 3 = 0.4 ohms, through which 20 A drop 8 V. The neutral lifts the other phases."""
    phase_v = 400 / sqrt(3)
    network = {"lines": [line(r0_ohm=0.8, x0_ohm=0)], "points": [{"bus": "a", "phase": "b"}]}
    figures = hg.run(farm((phase_v - 8) * 20 / 1000, network=network)).summary["feeder"]
    assert figures["min_voltage_pu"] == pytest.approx(1 - 8 / phase_v)
    assert figures["max_voltage_pu"] == pytest.approx(abs(phase_v - 4 * np.exp(2j * np.pi / 3)) / phase_v)
    assert (figures["max_current_a"], figures["loss_kwh"]) == pytest.approx((20, 20**2 * 0.4 / 1000))
    assert figures["max_unbalance"] == pytest.approx((0.2 * 20 / 3) / (phase_v - 0.2 * 20 / 3), rel=1e-5)


def test_lines_in_series_in_a_ring_and_at_a_dead_end_each_get_their_own_figures():
    lines = [line(end="m", r_ohm=0.1), line("a", "m", 0.3), line(r_ohm=0.4, max_a=20), line("m", "stub")]
    lines += [line("a", "x"), line("x", "y"), line("y", "a")]
    result = hg.run(farm(38, network={"lines": lines}))
    current_a = 100 / sqrt(3) / 2
    assert result.lines["max_current_a"].tolist() == pytest.approx([current_a] * 3 + [0] * 4)
    assert result.lines["loss_kwh"].tolist() == pytest.approx([0.25, 0.75, 1, 0, 0, 0, 0])
    assert result.lines["overload_hours"].tolist() == [0, 0, 1, 0, 0, 0, 0]
    assert "'source-a', was overloaded for 1 h, at up to 144 %" in result.summary["warnings"][0]


def test_any_table_of_draws_can_be_solved_apart_from_the_run():
    model = farm(1).blueprint.sites[-1].feeder
    flows = model.solve([[38], [250], [-42]])
    assert flows.converged.tolist() == [True, False, True]
    assert flows.home_voltage_pu[:, 0].tolist() == pytest.approx([0.95, np.nan, 1.05], nan_ok=True)
    assert model.line_loading(flows)[:, 0] == pytest.approx(np.array([1, np.nan, 1]) / 2 / sqrt(3), nan_ok=True)
    assert "missing or infinite" in refusal(model.solve, [[np.nan]])
    assert "a column for each home" in refusal(model.solve, [[1, 2]])


def sunny_street():
    """It has runs of intervals that can wait for a batch, and between them some that cannot."""
    load = demand({"profile": "electricity", "kwh_per_year": 9000})
    homes = {"farm": {"count": 3, "devices": {"load": load, "pv": pv([0, 0, 0, 0, 0.1, 1] * 50, 4)}}}
    lines = [line(r0_ohm=0.8, x0_ohm=0.1, x_ohm=0.05), line("a", "b", r0_ohm=0.6, x0_ohm=0)]
    points = [{"bus": "a", "phase": "a"}, {"bus": "b", "phase": "c"}, "b"]
    transformer = {"rating_kva": 50, "impedance_pu": 0.04, "load_loss_kw": 1, "no_load_loss_kw": 0.1}
    network = feeder(lines=lines, points=points, transformer=transformer, power_factor=0.9)
    top = {"grid": grid(export_price=0.1, export_limit_kw=9), "lamps": demand(0.3)}
    return site(50, top, events=[islanding(3.05, 1)], step="10min", households=homes, feeder=network)


def assert_same(one, other):
    assert one.summary == other.summary
    exact = {"check_exact": True, "check_index_type": False, "check_freq": False}
    for name, table in one._tables.items():
        numbers = [each.select_dtypes(["number", "bool"]) for each in (table, other._tables[name])]
        pd.testing.assert_frame_equal(*numbers, **exact)


def test_batches_give_the_same_bits_as_single_steps(monkeypatch):
    scenario, sizes, solve = sunny_street(), [], FeederModel.solve
    monkeypatch.setattr(FeederModel, "solve", lambda self, kw: sizes.append(np.size(kw) // 3) or solve(self, kw))
    one_by_one = hg.Simulation(scenario).finish(lambda steps: None)
    assert max(sizes) == 1
    assert_same(balanced(hg.run(scenario)), one_by_one)
    assert max(sizes) > 1


def test_a_process_that_reads_voltages_is_never_kept_waiting():
    simulation, seen = hg.Simulation(farm([38, 72, 0])), []

    def watch(env):
        for _ in range(2):
            yield env.timeout(3600)
            seen.append(simulation.agents["farm/0"].voltage_pu)

    simulation.clock.env.process(watch(simulation.clock.env))
    simulation.finish()
    assert seen == pytest.approx([0.95, 0.9])


def test_forks_steps_back_checkpoints_and_saved_runs_repeat_the_run(tmp_path):
    scenario = sunny_street()
    whole, simulation = hg.run(scenario), hg.Simulation(scenario)
    simulation.run_to("2023-01-02 08:00")
    simulation.back(5)
    assert_same(simulation.fork().finish(), whole)
    simulation._finish(lambda steps: steps == 100 and simulation.save_checkpoint(tmp_path / "at.zip"))
    assert_same(hg.Simulation(scenario, checkpoint=tmp_path / "at.zip").finish(), whole)
    assert_same(hg.open_run(whole.save(tmp_path / "run")), whole)
    assert hg.run(tmp_path / "run").summary["feeder"] == whole.summary["feeder"]


def test_a_fork_may_change_the_homes_but_not_the_feeder():
    simulation = hg.Simulation(farm([38, 38]))
    simulation.step()
    result = simulation.fork({"households.farm.devices.load.power_kw": 72}).finish()
    assert result.voltages["farm/0"].tolist() == pytest.approx([0.95, 0.9])
    assert "cannot be added, removed or changed" in refusal(simulation.fork, {"feeder.power_factor": 0.9})


def test_a_model_that_has_solved_can_be_pickled_into_another_process():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).solve([38]).loss_kw.item())"
    content = pickle.dumps(farm(1).blueprint.sites[-1].feeder)
    done = subprocess.run([sys.executable, "-c", program], input=content, capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(2)


def test_a_scenario_with_no_feeder_imports_none_of_it():
    program = "import sys, hearthgrid as hg; hg.Simulation('sofc-home').step(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, text=True).stdout.split()
    assert [name for name in modules if "power_grid" in name or "feeder" in name.replace("schema.feeder", "")] == []


def test_homes_on_a_feeder_cannot_be_split():
    assert "power flow depends on all homes" in refusal(hg.run_in_parts, farm(1), 2)


def test_a_top_level_agent_sees_the_losses_before_anyone_has_decided():
    operator = agent(step=lambda self: self.record(net_kw=self.seen.net_load_kw()))
    assert hg.run(farm([38, 72], agents={"operator": operator})).records["net_kw"].tolist() == pytest.approx([40, 80])


def test_an_aggregator_leaves_room_for_the_losses_under_a_rating():
    """38 kW at the home fill a rating of 40 kW, so some of the car's charge must wait for the dear hours."""
    devices = {"car": car((0, 4, 18), charger_kw=12)}
    top = {"grid": grid([0.1, 0.1, 0.3, 0.3], rating_kw=40)}
    group = {"controllers": [{"kind": "milp"}]}
    result = balanced(hg.run(farm(30, 4, top, devices=devices, group=group, controllers=[{"kind": "aggregator"}])))
    assert (result.summary["overload_kwh"], result.summary["ev_shortfall_kwh"]) == pytest.approx((0, 0), abs=0.01)
