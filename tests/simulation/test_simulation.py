"""The bus, users' controllers and forks."""

import gc
import weakref

import numpy as np
import pytest

import hearthgrid as hg
from helpers import Script, at, column, demand, engine, grid, islanding, refusal, run, site, store

HOME = {"load": demand([1, 2, 3]), "grid": grid([0.1, 0.2, 0.3]), "battery": store()}


def controller(decide):
    return type("Mine", (hg.Controller,), {"decide": lambda self, seen: decide(seen)})()


def test_the_phases_come_in_order_and_an_event_splits_its_step():
    simulation = hg.Simulation(site(3, HOME, events=[islanding(0.5, 5)]))
    log = simulation.bus.log()
    simulation.step()
    phases = ["offer"] * 3 + ["set_point"] + ["delivery"] * 3
    assert [message.kind for message in log] == [*phases, "event", *phases]
    assert str(log.messages[7]) == "2023-01-02 00:30 event environment: islanding begins"
    assert log.table().query("kind == 'delivery' and agent == 'load'")["electricity_kw"].tolist() == [-1, 0]
    assert simulation.steps == 1


def test_a_listener_gets_only_what_it_asked_for_and_cannot_change_it():
    simulation, heard = hg.Simulation(site(3, HOME)), []
    simulation.bus.subscribe(heard.append, kind="delivery", agent="grid")
    simulation.step()
    simulation.bus.unsubscribe(heard.append)
    simulation.step()
    assert [message.fields() for message in heard] == [{"electricity_kw": 1}]
    with pytest.raises(ValueError, match="read-only"):
        heard[0].body.flows_kw["electricity"][0] = 0
    assert "Did you mean 'battery'" in refusal(simulation.bus.log, agent="batery")


def test_a_user_s_simpy_process_shares_the_clock():
    simulation, seen = hg.Simulation(site(3, HOME)), []

    def watch(env):
        yield env.timeout(5400)
        seen.append((simulation.steps, simulation.phase))

    simulation.clock.env.process(watch(simulation.clock.env))
    simulation.finish()
    assert seen == [(1, "meter")]


def test_a_controller_sees_state_ratings_forecasts_and_only_announced_events():
    notes = []

    def decide(seen):
        battery = seen["battery"]
        notes.append((seen.time.hour, battery.soc, battery.capacity_kwh, seen.net_load_kw(), len(seen.events)))
        notes.append(seen.forecast("grid", "import_price", "2h").tolist())
        return {"battery": hg.SetPoint(-1, "why not")}

    run(3, HOME, [controller(decide)], [islanding(2.5, 1), islanding(2.75, 1, announced=True)])
    assert notes[:4] == [(0, 0, 10, 1, 1), [0.1, 0.2], (1, 0.1, 10, 2, 1), [0.2, 0.3, 0.3]]


def test_what_a_controller_leaves_alone_follows_the_rule():
    result = run(3, {**HOME, "engine": engine()}, [Script(battery=[-1, 0, 0])])
    assert column(result, "engine.electricity_kw") == [2, 2, 3]
    assert result.decisions.groupby("device")["controller"].first().to_dict() == {"battery": "Script", "engine": "fel"}


def scribble(seen):
    seen.offers["battery"].state["energy_kwh"][0] = 10


@pytest.mark.parametrize(
    ("decide", "words"),
    [
        (lambda seen: 1 / (seen.time.hour - 1) and {}, "at 2023-01-02 01:00: it raised ZeroDivisionError"),
        (lambda seen: {"battery": hg.SetPoint(np.nan, "")}, "at 2023-01-02 00:00: its set-point for battery is NaN"),
        (lambda seen: {"battery": hg.SetPoint([1, 2], "")}, "not one number"),
        (lambda seen: {"battery": 3}, "not a SetPoint"),
        (lambda seen: {"batery": hg.SetPoint(1, "")}, "Did you mean 'battery'"),
        (lambda seen: None, "returned NoneType"),
        (lambda seen: seen["battery"].charge, "Did you mean 'charge_kw'"),
        (lambda seen: setattr(seen["battery"], "soc", 1), "cannot change a device"),
        (lambda seen: seen.devices["battery"].capacity_kwh.fill(99), "read-only"),
        (scribble, "read-only"),
    ],
)
def test_a_controller_at_fault_is_named_with_the_time(decide, words):
    with pytest.raises(hg.ControllerError) as caught:
        run(3, HOME, [controller(decide)])
    assert "controller Mine at" in str(caught.value)
    assert words in str(caught.value)


def test_each_run_has_its_own_copy_of_a_controller():
    class Counter(hg.Controller):
        count = 0

        def decide(self, seen):
            self.count += 1
            return {"battery": hg.SetPoint(-self.count, "more each time")}

    scenario = site(3, HOME, [Counter()])
    assert [column(hg.run(scenario), "battery.electricity_kw") for _ in range(2)] == [[-1, -2, -3]] * 2


def test_a_fork_meets_its_event_and_leaves_the_original_alone():
    simulation = hg.Simulation(site(3, HOME))
    simulation.run_to(at(1))
    storm = simulation.fork(events=[hg.Islanding(start=simulation.now, duration="1h")])
    assert storm.finish().summary["unserved_kwh"]["electricity"] == 2
    assert simulation.finish().summary["lpsp"] == 0
    assert "before the fork" in refusal(simulation.fork, events=[hg.Islanding(start=at(0), duration="1h")])


def test_a_finished_simulation_is_not_kept_alive():
    simulation = hg.Simulation(site(3, HOME))
    assert len(simulation.agents) == 3
    simulation.finish()
    reference = weakref.ref(simulation)
    del simulation
    gc.collect()
    assert reference() is None


def test_a_dropped_scenario_is_freed_without_the_collector():
    scenario = hg.load("eco-town", {"time.duration": "2h", "households.homes.count": 3})
    reference = weakref.ref(scenario.blueprint.sites[0])
    gc.disable()
    try:
        hg.run(scenario)
        del scenario
        assert reference() is None
    finally:
        gc.enable()


def test_a_user_s_own_mesa_agent_joins_and_a_device_cannot_be_written_to():
    import mesa

    simulation = hg.Simulation(site(3, HOME))
    battery, mine = simulation.agents["battery"], mesa.Agent(simulation)
    assert mine in simulation.agents
    assert sorted(simulation.agents.get("unique_id")) == [1, 2, 3, 4]
    battery.label = "mine"
    with pytest.raises(AttributeError, match="override or fork"):
        battery.soc = 0.9


def test_set_points_in_watts_or_with_the_wrong_sign_are_pointed_out():
    script = Script(battery=[-9, -3000, 0], engine=[0, 0, -2])
    watts, sign = run(3, {**HOME, "engine": engine()}, [script]).summary["warnings"]
    assert "battery over 100 times its rating. Set-points are in kW (first at 2023-01-02 01:00)" in watts
    assert "engine a negative set-point" in sign
