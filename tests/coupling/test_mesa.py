"""Mesa's own tools on a simulation."""

import json

import mesa
import pytest

import hearthgrid as hg
from helpers import Script, agent, at, column, demand, grid, refusal, site, store, street


@pytest.fixture
def simulation():
    devices = {"load": demand(1), "battery": store()}
    homes = {"homes": {"count": 3, "devices": devices, "controllers": [Script(battery=[-1, -2, -3])]}}
    return hg.Simulation(site(3, {"grid": grid()}, households=homes))


def test_a_data_collector_reports_on_the_model_and_its_agents(simulation):
    collector = mesa.DataCollector(
        model_reporters={"grid_kw": lambda model: model.agents["grid"].electricity_kw, "time": "now"},
        agent_reporters={"name": "name", "soc": lambda agent: getattr(agent, "soc", None)},
        agenttype_reporters={type(simulation.agents["homes/0"]): {"import_kw": "import_kw"}},
    )
    while simulation.running:
        simulation.step()
        collector.collect(simulation)
    assert collector.get_model_vars_dataframe()["grid_kw"].tolist() == [6, 9, 12]
    socs = collector.get_agent_vars_dataframe().query("name == 'homes/2/battery'")["soc"].droplevel("AgentID")
    assert socs.to_dict() == pytest.approx({1: 0.1, 2: 0.3, 3: 0.6})
    homes = collector.get_agenttype_vars_dataframe(type(simulation.agents["homes/0"]))
    assert homes["import_kw"].tolist() == [2] * 3 + [3] * 3 + [4] * 3


def test_an_agent_set_selects_groups_sorts_and_sums(simulation):
    simulation.step()
    agents = simulation.agents
    assert isinstance(agents, mesa.agent.AgentSet)
    batteries = agents.select(lambda agent: agent.kind == "battery")
    assert batteries.get("soc") == [0.1] * 3
    assert batteries.agg("electricity_kw", sum) == -3
    assert batteries.sort("row").get("name")[0] == "homes/2/battery"
    assert set(batteries.shuffle()) == set(batteries)
    assert agents.groupby("kind").count()["household"] == 3
    assert agents.get("soc", handle_missing="default").count(None) == len(agents) - 3
    assert len(agents.select(agent_type=type(agents["grid"]))) == 7
    assert len(set(agents.get("unique_id"))) == len(agents) == 13
    agents.shuffle_do("step")


def test_run_model_runs_to_the_end(simulation):
    simulation.run_model()
    assert (simulation.steps, simulation.result().summary["import_kwh"]) == (3, 27)


@pytest.mark.skipif(not hasattr(mesa.Model, "run_for"), reason="this Mesa has no run_for")
def test_mesas_time_counts_steps(simulation):
    simulation.step()
    simulation.run_for(1)
    assert (simulation.time, simulation.steps) == (2, 2)
    simulation.run_until(9)
    assert (simulation.time, simulation.steps) == (3, 3)


class Charger(mesa.Agent):
    def step(self):
        self.model.override("battery", -1 - self.model.steps)


@pytest.fixture
def home():
    return hg.Simulation(site(4, {"grid": grid(), "battery": store(capacity_kwh=50)}))


@pytest.mark.parametrize("drive", [hg.Simulation.run_model, hg.Simulation.finish, hg.Simulation.resume])
def test_a_plain_mesa_agent_is_stepped_until_it_is_removed_and_a_replay_repeats_what_it_did(home, drive):
    charger = Charger(home)
    home.step()
    home.step()
    assert "An override commands -1 kW" in home.explain("battery", at(0))
    charger.remove()
    home.step()
    Charger(home)
    drive(home)
    assert column(home.result(), "battery.electricity_kw") == [-1, -2, 0, -4]


def test_a_plain_mesa_agent_that_raises_is_named(home):
    type("Faulty", (mesa.Agent,), {"step": lambda self: 1 / 0})(home)
    assert "agent Faulty 1 at 2023-01-02 00:00: it raised ZeroDivisionError" in refusal(home.step)


def test_users_agents_are_mesa_agents_that_a_collector_reads_after_a_step_back_too():
    counter = agent(count=0, step=lambda self: setattr(self, "count", self.count + 1 + self.row))
    simulation = hg.Simulation(street(3, None, {"counter": counter}, 2))
    assert isinstance(simulation.agents["homes/1/counter"], mesa.Agent)
    collector = mesa.DataCollector(agenttype_reporters={counter: {"count": "count"}})
    simulation.finish()
    simulation.back()
    collector.collect(simulation)
    assert collector.get_agenttype_vars_dataframe(counter)["count"].to_dict() == {(2, 1): 2, (2, 2): 4}
    assert sorted(simulation.agents.get("unique_id")) == list(range(1, 10))
    assert all(each.model is simulation for each in simulation.agents)


@pytest.mark.parametrize("processes", [1, 2])
def test_batch_run_varies_dotted_keys(tmp_path, processes):
    (file := tmp_path / "site.yaml").write_text(json.dumps(site(3, {"load": demand(1), "grid": grid(0.5)}).to_dict()))
    parameters = {"scenario": str(file), "devices.load.power_kw": [1, 2]}
    lines = mesa.batch_run(hg.Simulation, parameters, processes, data_collection_period=1, display_progress=False)
    costs = sorted((line["devices.load.power_kw"], line["operating_cost"]) for line in lines)
    assert costs == [(1, 0.5), (1, 1), (1, 1.5), (2, 1), (2, 2), (2, 3)]


def test_a_subclass_keeps_its_own_step_and_collector():
    class Mine(hg.Simulation):
        def __init__(self, load_kw, rng=None):
            super().__init__(site(2, {"load": demand(load_kw), "grid": grid()}))
            self.datacollector = mesa.DataCollector({"kw": lambda model: model.agents["grid"].electricity_kw})

        def step(self):
            super().step()
            self.datacollector.collect(self)

    assert [line["kw"] for line in mesa.batch_run(Mine, {"load_kw": [3, 4]}, display_progress=False)] == [3, 4]


needs_events = pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="this Mesa schedules no events")


@needs_events
@pytest.mark.parametrize("drive", [hg.Simulation.run_model, hg.Simulation.finish, lambda each: each.run_for(9)])
def test_scheduled_events_fire_when_so_many_steps_are_done(home, drive):
    from mesa.time import Schedule

    fired = []

    def charge():
        home.override("battery", -2)

    def note():
        fired.append((home.time, home.steps))

    home.schedule_event(charge, at=0)
    home.schedule_event(charge, after=3)
    home.schedule_recurring(note, Schedule(interval=2))
    drive(home)
    assert fired == [(2, 2), (4, 4)]
    assert column(home.result(), "battery.electricity_kw") == [-2, 0, 0, -2]


@needs_events
def test_an_event_fires_in_a_fork_and_after_a_step_back(home):
    fired = []

    def note():
        fired.append((home.steps, fork.steps))

    home.run_to(at(3))
    fork = home.fork()
    home.back(2)
    home.schedule_event(note, after=1)
    fork.schedule_event(note, after=1)
    home.finish()
    fork.finish()
    assert fired == [(2, 3), (4, 4)]
