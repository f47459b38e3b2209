"""Stepping, breakpoints, overrides, forks and explanations."""

import io
from pathlib import Path

import pandas as pd
import pytest

import hearthgrid as hg
from helpers import Script, at, car, column, demand, engine, grid, heat_pump, islanding, milp, refusal, site, store

MIN_UP = Path(__file__).parents[1] / "cases" / "dispatch" / "min-up-across-windows.yaml"
HOME = {"load": demand(2), "grid": grid(), "battery": store(initial_soc=0.7)}


def simulation(*args, **keys):
    return hg.Simulation(site(*args, **keys))


def test_a_step_can_be_taken_by_phase_and_by_message():
    run = simulation(2, HOME)
    assert [(len(run.step_phase()), run.phase) for _ in range(3)] == [(0, "offer"), (3, "decide"), (1, "settle")]
    assert [message.kind for message in run.messages] == ["offer"] * 3 + ["set_point"]
    assert str(run.step_message()) == "2023-01-02 00:00 delivery battery: electricity_kw=2"
    assert sum(1 for _ in iter(run.step_message, None)) == 2 + 7
    assert run.finish().summary == hg.run(run.source).summary


@pytest.mark.parametrize(
    ("condition", "hours", "words"),
    [
        ("event", 4.5, "the islanding begins"),
        ("battery.soc < 0.2", 3, "battery.soc is 0.1"),
        (lambda run: run.agents["grid"].electricity_kw > 1.5, 4.5, "true"),
        ("start engine", 4.5, "engine starts"),
        ("stop", 5.5, "engine stops"),
        ("unserved", 4.5, "load goes without 0.5 kW"),
        ("unfollowed engine", 4.5, "capacity_kw"),
    ],
)
def test_a_breakpoint_stops_the_run_where_it_should(condition, hours, words):
    class Backup(hg.Controller):
        def decide(self, seen):
            return {"engine": hg.SetPoint(9 * seen.islanded, "for outages only")}

    run = simulation(8, {**HOME, "engine": engine(capacity_kw=1.5)}, [Backup()], [islanding(4.5, 1)])
    run.break_on(condition)
    stop = run.resume()
    assert f"{stop.time:%Y-%m-%d %H:%M}" == at(hours)
    assert words in stop.reason


def test_a_lasting_condition_stops_the_run_once_and_can_name_any_home():
    homes = {"homes": {"count": 3, "devices": {"load": demand(2), "battery": store(initial_soc=0.7)}}}
    run = simulation(8, {"grid": grid()}, households=homes)
    run.break_on("homes.battery.soc <= 0.3")
    assert "homes/0/battery" in run.resume().reason
    assert (run.resume(), run.running) == (None, False)
    assert "Did you mean 'soc'" in refusal(run.break_on, "homes/1/battery.sco < 1")


def test_stepping_back_undoes_an_override_and_listeners_hear_no_replay():
    run = simulation(60, HOME)
    run.run_to("2023-01-03 20:00")
    run.override("battery", -5, "2h")
    run.step()
    assert run.agents["battery"].soc == 0.5
    log = run.bus.log()
    run.back(3)
    assert (run.steps, len(log)) == (42, 0)
    assert run.finish().flows.equals(hg.run(run.source).flows)


def test_an_override_replaces_a_set_point_that_was_already_sent_and_the_plant_still_rules():
    run = simulation(2, HOME)
    while run.phase != "settle":
        run.step_phase()
    run.override("battery", -9)
    assert (run.phase, run.messages[-1].sender) == ("settle", "override")
    assert column(run.finish(), "battery.electricity_kw") == [-3, 2]


def test_an_override_of_one_home_leaves_the_others_to_their_controller():
    devices = {"load": demand(2), "battery": store(initial_soc=0.5)}
    homes = {"homes": {"count": 2, "devices": devices, "controllers": [milp()], "record_homes": "all"}}
    run = simulation(1, {"grid": grid()}, households=homes)
    run.override("homes/1/battery", -1)
    assert run.finish().home_flows.filter(like="battery.electricity").iloc[0].tolist() == pytest.approx([2, -1])


def test_a_fork_with_other_keys_parts_where_it_should_and_is_saved_so_that_it_replays(tmp_path):
    prices = pd.Series([0.1, 0.1, 0.1, 0.1, 1, 1], pd.date_range(at(0), periods=6, freq="h"))
    run = simulation(6, HOME | {"grid": grid(prices)})
    run.run_to(at(1))
    fork = run.fork(
        {"devices.battery.upkeep_per_kwh": 0.01, "devices.grid.import_price": prices * 2}, controllers=[milp()]
    )
    fork.run_to(at(5))
    fork.override("battery", 1)
    forked = fork.finish()
    difference = run.finish().difference(forked)
    assert at(1) <= f"{difference.time:%Y-%m-%d %H:%M}" <= at(3)
    assert difference.totals.loc["operating_cost"].tolist()[:2] == pytest.approx([4.1, 5 * 0.2 + 2 + 0.04])
    assert hg.run(forked.save(tmp_path / "run")).flows.equals(forked.flows)
    fork.back(6)
    assert fork.agents["battery"].upkeep_per_kwh == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.duration": "9h"}, "cannot change"),
        ({"devices.extra": store()}, "cannot be added"),
        ({"devices.battery.capacity_kwh": 1}, "holds more"),
    ],
)
def test_a_fork_that_cannot_be_is_refused(changes, words):
    assert words in refusal(simulation(2, HOME).fork, changes)


def test_the_milp_s_explanation_names_min_up_and_the_start():
    run = hg.Simulation(MIN_UP)
    text = run.explain("engine", "2023-01-02 04:00")
    assert "started at 2023-01-02 02:00" in text
    assert "min_up binds: without it the flow would be 0 kW, and the plan would cost 6 less" in text
    assert "load.power_kw: 20 throughout" in text
    assert "electricity 0.1 a kWh." in text
    assert run.steps == 0
    assert "Why not stay off? The plan would leave 20 kWh more unserved" in run.explain("engine", "2023-01-02 02:00")


@pytest.mark.parametrize(
    ("power_kw", "words"),
    [(0, "because of engine.min_up"), (20, "cost 2 more"), (5, "engine.min_load"), (90, "capacity_kw allows 50")],
)
def test_why_not_gives_the_cost_or_the_limit(power_kw, words):
    assert words in hg.Simulation(MIN_UP).why_not("engine", power_kw, "2023-01-02 04:00")


def test_a_shed_load_is_explained_by_what_each_supplier_could_give():
    devices = {**HOME, "load": demand(8), "heating": demand(3, "heat"), "pump": heat_pump()}
    run = simulation(2, devices, events=[islanding(0.5, 1)])
    text = run.explain("load", at(0.75))
    assert "at 2023-01-02 00:30, for 30min" in text
    assert "grid: 0 kW (out of service in the islanding)" in text
    assert "battery: 5 kW (discharge_kw is 5)" in text
    assert "its electricity was short" in run.explain("heating", at(0.75))
    assert "only milp" in refusal(run.why_not, "battery", 1)


def test_charging_rules_swarms_and_homes_are_explained():
    devices = {"load": demand([9, 3, 5]), "car": car((1, 3, 5)), "engine": engine()}
    homes = {"homes": {"count": 2, "devices": devices, "controllers": [{"kind": "valley_filling"}, {"kind": "fel"}]}}
    run = simulation(3, {"grid": grid()}, households=homes)
    run.step()
    assert "5 kWh from the network before it leaves at 2023-01-02 03:00" in run.explain("homes/1/car")
    assert "the valley is 12 kW deep, under a peak of 18 kW" in run.explain("homes/1/car")
    assert "follows the electric load: 6 kW" in run.explain("homes/1/engine")
    assert "engine gives 6 kW" in run.explain("homes/1/fel")
    assert "car draws 3 kW" in run.explain("homes/1")
    assert "Chosen: " in simulation(1, {**HOME, "engine": engine()}, [{"kind": "mopso_gra"}]).explain("engine")


def test_a_user_s_controller_can_add_lines():
    class Wordy(Script):
        def explain(self, seen, device, row):
            return [f"It saw {seen[device].soc:.0%}."]

    assert "It saw 60%." in simulation(2, HOME, [Wordy(battery=[1, 1])]).explain("battery", at(1))


def talk(command, monkeypatch, *lines):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines)))
    return command("debug", MIN_UP)


def test_the_prompt_takes_commands_from_a_pipe(command, monkeypatch):
    lines = ["help", "break start engine", "continue", "messages engine", "clear", "to 04:00", "explain engine"]
    lines += ["why_not engine 0", "back 2", "show engine", "phase", "message", "fork dark islanding=3h controller=fel"]
    lines += ["override engine 15", "step", "diff", "switch main", "agents", "summary", "save run"]
    status, out, error = talk(command, monkeypatch, *lines)
    assert (status, error) == (0, "")
    for words in (
        "Stopped at 2023-01-02 02:00",
        "set_point milp -> engine",
        "min_up binds",
        "first part in the step at",
    ):
        assert words in out
    assert hg.open_run("run").summary["operating_cost"] == pytest.approx(22)


def test_a_bad_command_is_reported_and_the_rest_still_run(command, monkeypatch):
    status, out, error = talk(command, monkeypatch, "stpe", "step x", "show", "to 2030-01-01", "fork a b", "step")
    assert (status, error.count("Error:")) == (2, 5)
    assert "Did you mean 'step'" in error
    assert "step 1 of 6" in out


def test_the_prompt_completes_commands_and_names():
    from hearthgrid.cli.prompt import Prompt

    prompt = Prompt(
        simulation(1, {"grid": grid()}, households={"homes": {"count": 2, "devices": {"battery": store()}}})
    )
    assert prompt.completenames("ex") == ["explain"]
    assert prompt.completedefault("ho", "show ho") == ["homes/"]
    assert prompt.completedefault("homes/1/", "show homes/1/") == ["homes/1/battery"]


def test_a_saved_run_is_explained_and_a_replay_that_differs_is_reported(command):
    command("run", MIN_UP, "--out", "run")
    words = ("explain", "run", "--at", "2023-01-02 04:00", "--agent", "engine")
    status, out, error = command(*words)
    assert (status, "min_up binds" in out, error) == (0, True, "")
    assert "cost 2 more" in command(*words, "--why-not", 20)[1]
    scenario = Path("run/scenario.json")
    scenario.write_text(scenario.read_text().replace('"min_up": "4h"', '"min_up": "1h"'))
    _, out, error = command(*words)
    assert "does not match what was saved. At 2023-01-02 03:00" in error
    assert "Saved: milp commanded 10 kW" in out


STREET = """time: {start: 2023-01-02, step: 1h, duration: 2h}
devices: {grid: {kind: grid, import_price: [0.1, 0.5]}}
households:
  homes:
    count: 2
    devices:
      load: {kind: demand, carrier: electricity, power_kw: 1}
      pv: {kind: pv, capacity_kw: 1, availability: 0, share: 0.5}
      battery: {kind: battery, capacity_kwh: 2, charge_kw: 2, discharge_kw: 2, initial_soc: 0,
                charge_efficiency: 1, discharge_efficiency: 1}
"""


def test_the_prompt_changes_the_controller_of_homes_and_helps_with_their_names(command, monkeypatch, tmp_path):
    (tmp_path / "street.yaml").write_text(STREET)
    lines = ["fork plan controller=milp", "explain homes/0/battery", "explain homes/1/battery", "save run"]
    lines += ["show homes.battery", "show homes/0/pv", "show homes/1/pv", "fork other devices.grid={kind: grid}"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines)))
    _, out, error = command("debug", "street.yaml")
    assert hg.open_run("run").summary["operating_cost"] == pytest.approx(2 * 2 * 0.1)
    assert out.count("It expected pv.availability") == 1
    for words in ("such as homes/0/battery", "in the share with a pv", "put the whole of KEY=VALUE in quotes"):
        assert error.count(words) == 1


def test_a_flow_whose_time_is_a_tie_is_explained_by_the_need_for_it():
    """The engine must make 5 kWh for the last hour, in any hour, and the battery can keep them."""
    devices = {"load": demand([0, 0, 5]), "battery": store(), "engine": engine(capacity_kw=5)}
    text = simulation(3, devices, [milp()]).why_not("engine", 0)
    assert "cost 0 more, which is a tie to within mip_gap" in text
    assert "with no flow from now to its end, the plan would leave 5 kWh more unserved" in text
