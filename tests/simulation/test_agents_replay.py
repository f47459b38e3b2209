"""A run with agents is still a value, which can be forked, stepped back, saved, stepped through and questioned."""

import io
from collections import defaultdict, deque
from datetime import timedelta

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.simulation import checkpoint
from helpers import agent, at, column, demand, grid, milp, once, pv, refusal, site, store, street

TABLES = ("flows", "decisions", "messages", "records", "changes", "events", "homes")


class Operator(hg.Agent):
    def __init__(self):
        self.recent, self.counts = deque(maxlen=3), defaultdict(int)
        self.same_counts = self.counts
        self.wake(after="17min")

    def step(self):
        self.send(["homes.battery", "homes"], "state_request")
        self.send("topic:prices", "price", price=self.rng.random(), until=self.now + timedelta(hours=1))
        self.record(grid_kw=self.model.agents["grid"].electricity_kw, counts=sum(self.same_counts.values()))

    def on_message(self, message):
        self.recent.append(message)
        self.counts[message.kind] += 1
        if message.sender == "homes":
            self.reply(message, "set_point", power_kw=hg.PerHome(message["last_kw"] / 2), duration="25min")

    def on_wake(self):
        self.wake(after=timedelta(minutes=self.random.uniform(20, 90)))
        if self.rng.random() < 0.3:
            self.begin_outage("homes/1/battery", duration="40min")


class Owner(hg.Agent):
    def __init__(self, keen):
        self.keen = keen
        self.subscribe("prices")

    def on_message(self, message):
        if message.kind == "price" and self.rng.random() < self.keen:
            night = {"time_of_use": {"00:00": message["price"], "06:00": 0.3}}
            self.change({"pv.capacity_kw": 4 * message["price"], "meter.import_price": night})
            self.send(self.neighbours, "bought", size=[message["price"]])
        elif message.kind == "bought":
            self.command("battery", -message["size"][0], "a neighbour bought", duration="50min")


class Reporters(hg.Agent):
    vectorised = True

    def step(self):
        self.send("operator", "soc", soc=self.seen["battery"].soc, rows=self.rng.random(self.group_size) < 0.5)


def busy(seed=0, **changes):
    devices = {"load": demand(1), "battery": store(initial_soc=0.5), "pv": pv(0.5, share=0)}
    in_homes = {"owner": {"kind": Owner, "keen": {"uniform": [0.1, 0.4]}}, "reporters": Reporters}
    group = {"neighbours": {"kind": "ring", "degree": 2}, "record_homes": [1], "controllers": [milp("3h")]}
    links = [{"from": "*", "to": "*", "delay": {"exponential": "40min"}, "loss": 0.15}]
    cut = hg.LinkOutage(start=at(5.1), duration="1h", to="operator")
    scenario = street(8, {"operator": Operator}, in_homes, 4, devices, group, links=links, events=[cut], seed=seed)
    return scenario.with_changes(changes)


def assert_same(result, expected):
    assert result.summary == expected.summary
    for name in TABLES:
        # Parquet holds a time in milliseconds, where a fresh result has seconds.
        assert getattr(result, name).to_csv() == getattr(expected, name).to_csv(), name


@pytest.fixture(scope="module", params=range(3))
def unbroken(request):
    result = hg.run(scenario := busy(request.param))
    assert min(len(getattr(result, name)) for name in TABLES) > 0
    assert result.summary["messages"]["lost"] > 0
    return scenario, result


def test_a_fork_after_any_message_and_a_step_back_give_the_identical_run(unbroken):
    scenario, expected = unbroken
    simulation = hg.Simulation(scenario)
    for number, _ in enumerate(iter(simulation.step_message, None)):
        if number % 83 == 20:
            assert_same(simulation.fork().finish(), expected)
    assert_same(simulation.result(), expected)
    simulation.back(5)
    assert_same(simulation.finish(), expected)


@pytest.mark.parametrize("hour", [0, 3, 6])
def test_a_checkpoint_takes_up_the_messages_on_their_way(unbroken, tmp_path, hour):
    scenario, expected = unbroken
    simulation = hg.Simulation(scenario)
    simulation.run_to(at(hour))
    simulation.save_checkpoint(file := tmp_path / "saved.zip")
    state = checkpoint.read_checkpoint(file, scenario.definition)[1]
    assert len(state.agents.traffic.pending) == len(simulation.state.agents.traffic.pending) > 0
    assert_same(hg.Simulation(scenario, checkpoint=file).finish(), expected)


def test_a_saved_fork_opens_whole_and_runs_again(unbroken, tmp_path):
    keys = unbroken[0].to_dict()
    keys["agents"] = {"operator": {"kind": f"{__file__}:Operator"}}
    in_homes = keys["households"]["homes"]["agents"]
    in_homes["owner"]["kind"], in_homes["reporters"] = f"{__file__}:Owner", {"kind": f"{__file__}:Reporters"}
    simulation = hg.Simulation(hg.Scenario(**keys, allow_plugins=True))
    simulation.run_to(at(3))
    cut = hg.LinkOutage(start=at(3.5), duration="1h")
    result = simulation.fork({"links.0.loss": 0.5, "households.homes.agents.owner.keen": 0.9}, events=[cut]).finish()
    assert_same(hg.open_run(result.save(tmp_path / "run")), result)
    assert_same(hg.run(hg.load(tmp_path / "run", allow_plugins=True)), result)
    assert "--allow-plugins" in refusal(hg.load, tmp_path / "run")


def test_the_order_of_listing_changes_nothing(unbroken):
    scenario, expected = unbroken
    in_homes = scenario.to_dict()["households"]["homes"]["agents"]
    assert_same(hg.run(scenario.with_changes({"households.homes.agents": dict(reversed(in_homes.items()))})), expected)


def test_every_explanation_agrees_with_the_record(unbroken):
    scenario, expected = unbroken
    simulation = hg.Simulation(scenario)
    simulation.finish()
    for decision in expected.decisions.query("device == 'homes/1/battery'").iloc[::3].itertuples():
        text = simulation.explain("homes/1/battery", decision.time)
        assert f"{decision.controller} commands" in text
        assert decision.reason in text
        assert "Warning" not in text


class Counter(hg.Agent):
    def __init__(self, by):
        self.by, self.count = by, 0
        self.wake(after="150min")

    def step(self):
        self.count += self.by
        self.record(count=self.count)

    def on_wake(self):
        self.record(count=-self.by)


def test_a_fork_makes_afresh_only_the_agents_whose_keys_it_changes():
    agents = {name: {"kind": Counter, "by": 1} for name in ("gone", "kept", "renewed")}
    simulation = hg.Simulation(site(3, {"grid": grid()}, agents=agents))
    simulation.run_to(at(2))
    fork = simulation.fork({"agents.renewed.by": 10, "agents.gone": None, "agents.added": {"kind": Counter, "by": 5}})
    assert fork.finish().records[6:][["agent", "count"]].values.tolist() == [
        *(["added", 5], ["kept", 3], ["renewed", 10], ["kept", -1])
    ]
    assert sorted(fork.agents.names) == ["added", "grid", "kept", "renewed"]


def relay():
    """An operator tells a hub, which tells the homes, which charge."""
    hub = agent(on_message=lambda self, message: self.send("homes.keeper", "charge", kw=hg.PerHome([1, 2, 3])))
    keeper = agent(on_message=lambda self, message: self.command("battery", -message["kw"], "the hub asked"))
    operator = agent(step=once(lambda self: self.send("hub", "alert", level="red")))
    links = [{"from": "hub", "to": "homes", "delay": "20min"}, {"from": "hub", "to": "homes/0", "loss": 1}]
    return street(3, {"operator": operator, "hub": hub}, {"keeper": keeper}, links=links)


def test_explain_shows_the_chain_of_messages_behind_a_set_point():
    lines = hg.Simulation(relay()).explain("homes/2/battery", at(1)).splitlines()
    assert lines[3:7] == [
        "homes/2/keeper commands -3 kW: the hub asked.",
        "  The messages behind it, the latest last:",
        "    2023-01-02 00:00 alert operator -> hub: level=red",
        "    2023-01-02 00:20 charge hub -> homes/2/keeper: kw=3 (sent at 00:00)",
    ]
    assert "It commands homes/2/battery to -3 kW" in hg.Simulation(relay()).explain("homes/2/keeper", at(1))
    assert "00:20 charge hub -> homes.keeper" in hg.Simulation(relay()).explain("homes/2/keeper", at(0))


def test_a_long_chain_shows_its_last_messages():
    def on_message(self, message):
        self.send("a", "next", n=message["n"] + 1) if message["n"] < 500 else self.command("battery", -1, "at last")

    talker = agent(step=lambda self: self.send("a", "next", n=0), on_message=on_message)
    text = hg.Simulation(site(1, {"grid": grid(), "battery": store()}, agents={"a": talker})).explain("battery")
    assert [line.rpartition("=")[2] for line in text.splitlines() if "next" in line] == list(map(str, range(493, 501)))
    assert "earlier ones are left out" in text


def test_the_debugger_steps_from_message_to_message_and_breaks_on_a_kind_or_a_sender():
    simulation = hg.Simulation(relay())
    talk = [each for each in iter(simulation.step_message, None) if each.kind in ("alert", "charge")]
    assert [(each.kind, each.time.minute, each.lost) for each in talk] == [
        *(("alert", 0, False), ("charge", 0, True), ("charge", 20, False))
    ]
    for condition, minute, phase in [
        ("message alert", 0, "decide"),
        ("message from hub", 20, "meter"),
        ("message charge from hub to homes/2/keeper", 20, "meter"),
        ("lost to homes/0/keeper", 0, "decide"),
    ]:
        simulation = hg.Simulation(relay())
        simulation.break_on(condition)
        assert (simulation.resume().time.minute, simulation.phase, simulation.steps) == (minute, phase, 0)
        assert simulation.resume() is None
    assert "Did you mean 'hub'" in refusal(simulation.break_on, "message from hubb")


def test_the_prompt_shows_agents_and_their_messages(command, monkeypatch):
    case = __file__.rpartition("simulation")[0] + "cases/agents/question-and-answer.yaml"
    typed = "break message answer from homes/2/keeper\ncontinue\nshow census\nmessages census\nagents homes/1/\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    status, out, _ = command("debug", case, "--allow-plugins")
    assert not status
    for words in (
        "by `message answer from homes/2/keeper`",
        "[1, 1, 1]",
        "question census -> homes.keeper",
        "1/keeper",
    ):
        assert words in out


def test_explain_and_back_say_when_state_outside_an_agent_makes_the_replay_differ():
    outside = [0]

    def step(self):
        outside[0] += 1
        self.command("battery", -outside[0] / 10, "by a global")

    simulation = hg.Simulation(site(3, {"grid": grid(), "battery": store()}, agents={"a": agent(step=step)}))
    simulation.finish()
    text = simulation.explain("battery", at(1))
    assert "Warning: this is from a replay that does not match the run. At 2023-01-02 00:00" in text
    assert "The run recorded: a commanded -0.2 kW" in text
    with pytest.warns(RuntimeWarning, match="Going back has not repeated the run"):
        simulation.back()


def test_a_simpy_process_stays_with_its_run_and_its_overrides_go_into_forks():
    simulation = hg.Simulation(site(4, {"grid": grid(), "battery": store()}))

    def process(env):
        for _ in range(2):
            yield env.timeout(1800)
            simulation.override("battery", -1)
            yield env.timeout(3600)

    simulation.clock.env.process(process(simulation.clock.env))
    simulation.step()
    fork = simulation.fork()
    assert column(simulation.finish(), "battery.electricity_kw") == [0, -1, -1, 0]  # asked at 00:30 and at 02:00
    assert column(fork.finish(), "battery.electricity_kw") == [0, -1, 0, 0]


def test_acting_for_an_agent_from_outside_works_and_is_warned_of():
    simulation = hg.Simulation(relay())
    simulation.run_to(at(2))
    simulation.agents["operator"].send("homes.battery", "set_point", power_kw=-0.5)
    result = simulation.finish()
    assert result.flows["homes.battery.electricity_kw"].iloc[2] == -1.5
    assert "operator was made to act from outside the run" in result.summary["warnings"][0]


def test_studies_run_the_agents_or_say_why_they_cannot():
    class Keeper(hg.Agent):
        def __init__(self, kw):
            self.kw = kw

        def step(self):
            if not self.seen.islanded:
                self.command("battery", -self.kw, "kept for a cut")

    battery = store(capital_cost_per_kwh=1, lifetime_years=10)
    home = site(4, {"load": demand(1), "grid": grid(), "battery": battery}, agents={"a": {"kind": Keeper, "kw": 1}})
    one = hg.Runner(workers=1)
    table = hg.sweep(home, grid={"agents.a.kw": [1, 2]}, runner=hg.Runner(workers=2)).table
    assert table["import_kwh"].tolist() == [8, 12]
    assert "agents will do" in str(hg.compare_controllers(home, controllers=["fel"], runner=one))
    lasted = hg.survival(home, longest="1h", runner=one).tables["starts"]
    assert lasted.iloc[:, -1].tolist() == [0, 1, 1, 1]
    sized = home.with_changes({"devices.battery.capacity_kwh": {"size": [1, 10]}})
    assert "agents: a linear program cannot foresee" in refusal(hg.size, sized, method="milp", runner=one)
    # The agent fills any battery for nothing, so the smallest is the best.
    found = hg.size(sized, method="ga", population=8, generations=6, runner=one)
    assert found.summary["sizes"]["battery"]["capacity_kwh"] < 2
    assert "the homes cannot be split" in refusal(hg.run_in_parts, relay(), 2, runner=one)


def test_a_town_whose_top_level_controller_talks_to_homes_is_not_split():
    class Caller(hg.Controller):
        def decide(self, seen):
            self.send("homes.battery", "set_point", power_kw=np.float32(1))
            return {}

    words = refusal(hg.run_in_parts, street(2, controllers=[Caller]), 2, runner=hg.Runner(workers=1))
    assert "Caller sends messages to homes.battery, so the homes cannot be split" in words


def test_a_replay_that_differs_only_in_a_tariff_is_told_too():
    prices = iter([0.3, 0.4, 0.5, 0.6])
    switcher = agent(step=once(lambda self: self.change({"meter.import_price": next(prices)})))
    simulation = hg.Simulation(street(3, None, {"a": switcher}, 1))
    simulation.finish()
    assert "homes/0/a changes meter.import_price otherwise" in simulation.explain("homes/0", at(1))


def test_a_fork_warns_that_a_controller_forgets_what_it_was_told():
    class Told(hg.Controller):
        def on_message(self, message):
            self.kw = 1

        def decide(self, seen):
            return {}

    operator = agent(step=once(lambda self: self.send("homes.Told", "news")))
    simulation = hg.Simulation(street(2, {"operator": operator}, group={"controllers": [Told]}))
    simulation.step()
    (warning,) = simulation.fork({"devices.grid.import_price": 1}).finish().summary["warnings"]
    assert warning == "homes.Told began afresh at 2023-01-02 01:00, and forgot what messages had told it."
