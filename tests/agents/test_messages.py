"""Whom a message reaches, when, and with what."""

from datetime import timedelta

import networkx
import numpy as np
import pytest

import hearthgrid as hg
from helpers import agent, at, car, column, demand, grid, once, refusal, site, store, street


def note(self, message):
    self.record(sender=message.sender, kind=message.kind, kw=message.get("kw"))


Listener = agent(on_message=note)


def sends(to, hour=0, vectorised=False, **fields):
    return agent(vectorised, step=once(lambda self: self.send(to, "news", **fields), hour), on_message=note)


def heard(scenario, *columns):
    records = hg.run(scenario).records
    return [tuple(line) if len(line) > 1 else line[0] for line in records.reindex(columns=columns or ["agent"]).values]


def test_what_is_due_at_one_instant_goes_in_the_written_order():
    order = []

    class Talker(hg.Agent):
        def step(self):
            order.append(f"step {self.name}")
            if self.name == "b":
                self.wake(after="1h") if self.now.hour == 0 else self.send("a", "fresh")
            elif self.name == "a" and self.now.hour == 0:
                self.send("b", "delayed")

        def on_message(self, message):
            order.append(message.kind)
            if message.kind == "delayed":
                self.send("homes/0/c", "answer")

        def on_wake(self):
            order.append("woken")

        def after_talk(self):
            if self.name == "a":
                self.send("homes/1/c", "last word")

    class Decider(hg.Controller):
        def decide(self, seen):
            order.append("decide")
            self.send("a", "decided")
            return {}

    def process(env):
        yield env.timeout(3600)
        order.append(f"process after {simulation.steps} step")

    links = [{"from": "a", "to": "b", "delay": "1h"}]
    top = {"grid": grid(), "battery": store()}
    agents = {"b": Talker, "a": Talker}
    simulation = hg.Simulation(street(2, agents, {"c": Talker}, 2, top=top, links=links, controllers=[Decider]))
    simulation.clock.env.process(process(simulation.clock.env))
    simulation.step()
    simulation.bus.subscribe(lambda message: order.append(message.kind), agent="grid")
    order.clear()
    simulation.step()
    steps = ["step a", "step b", "step homes/0/c", "step homes/1/c"]
    assert order == [
        *("process after 1 step", "offer", "delayed", "woken"),
        *(*steps, "answer", "fresh", "last word", "decide", "decided", "delivery"),
    ]


def test_simpy_alone_can_run_the_run():
    simulation = hg.Simulation(street(3, {"operator": sends("homes.keeper", 1)}, {"keeper": Listener}))
    simulation.clock.env.run()
    assert (simulation.steps, len(simulation.result().records)) == (3, 3)


@pytest.mark.parametrize(
    ("to", "recipients"),
    [
        ("other", ["other"]),
        ("homes/1/keeper", ["homes/1/keeper"]),
        ("homes.keeper", ["homes/0/keeper", "homes/1/keeper", "homes/2/keeper"]),
        (["homes/2/keeper", "other"], ["homes/2/keeper", "other"]),
    ],
)
def test_a_message_reaches_those_that_it_names(to, recipients):
    scenario = street(1, {"operator": sends(to), "other": Listener}, {"keeper": Listener})
    assert heard(scenario) == recipients
    assert hg.run(scenario).summary["messages"] == {"sent": len(recipients), "lost": 0}


def test_a_home_reaches_its_own_members_and_all_other_homes():
    assert heard(street(1, None, {"a": sends("./b"), "b": Listener}, 2), "sender", "agent") == [
        ("homes/0/a", "homes/0/b"),
        ("homes/1/a", "homes/1/b"),
    ]
    assert heard(street(1, None, {"a": sends("homes.a")}, 2), "sender", "agent") == [
        ("homes/0/a", "homes/1/a"),
        ("homes/1/a", "homes/0/a"),
    ]


def test_a_topic_reaches_those_that_have_subscribed_and_not_left():
    class Subscriber(Listener):
        def __init__(self):
            if self.row:
                self.subscribe("prices")

        def on_message(self, message):
            note(self, message)
            if self.row == 1:
                self.unsubscribe("prices")

    operator = agent(step=lambda self: self.send("topic:prices", "price"))
    assert heard(street(2, {"operator": operator}, {"keeper": Subscriber})) == [f"homes/{n}/keeper" for n in (1, 2, 2)]
    (warning,) = hg.run(street(1, {"operator": sends("topic:price")}, {"keeper": Subscriber})).summary["warnings"]
    assert "operator sent to topic:price, to which no other agent had subscribed" in warning


def test_only_the_homes_in_an_agents_share_have_it():
    scenario = street(1, {"operator": sends("homes.keeper")}, {"keeper": {"kind": Listener, "share": 0.4}}, 10)
    assert len(heard(scenario)) == 4
    assert hg.run(scenario).summary["agents"] == 1 + 10 * 3 + 1 + 4


def test_a_constructor_gets_the_other_keys_each_drawn_for_its_home(tmp_path):
    (tmp_path / "homes.csv").write_text("patience\n3\n5\n")

    def begin(self, patience, share, mood):
        self.record(patience=patience, share=share, mood=mood)

    keeper = {"kind": agent(__init__=begin), "patience": {"column": "patience"}, "share": 0.5}
    keeper["mood"] = {"uniform": [1, 2]}
    records = hg.run(street(1, None, {"keeper": keeper}, 2, group={"table": "homes.csv"}, folder=tmp_path)).records
    assert records[["patience", "share"]].values.tolist() == [[3, 0.5], [5, 0.5]]
    assert records["mood"].between(1, 2).all()
    assert records["mood"].nunique() == 2


@pytest.mark.parametrize("vectorised", [False, True])
def test_each_home_gets_its_own_entry_and_a_list_goes_whole_to_all(vectorised):
    def on_message(self, message):
        assert message["prices"] == [7, 8, 9]
        self.record(kw=message["kw"])

    operator = sends("homes.keeper", kw=hg.PerHome([1, 2, 3]), prices=[7, 8, 9])
    scenario = street(1, {"operator": operator}, {"keeper": agent(vectorised, on_message=on_message)})
    assert heard(scenario, "agent", "kw") == [(f"homes/{row}/keeper", row + 1) for row in range(3)]


def test_neither_the_sender_nor_a_recipient_can_change_a_message():
    def step(self):
        plan, levels = [1], np.ones(2)
        self.send("homes.keeper", "plan", plan=plan, levels=levels)
        plan.append(2)
        levels[0] = 5

    def on_message(self, message):
        message["plan"].append(3)
        self.record(
            length=len(message["plan"]), level=message["levels"][0], frozen=not message["levels"].flags.writeable
        )

    scenario = street(1, {"operator": agent(step=step)}, {"keeper": agent(on_message=on_message)}, 2)
    assert heard(scenario, "length", "level", "frozen") == [(1, 1, True)] * 2


@pytest.mark.parametrize("vectorised", [False, True])
def test_neighbours_hear_each_other(vectorised):
    def step(self):
        self.send(self.neighbours, "size", kw=10.0 * (self.rows if vectorised else self.row))

    def on_message(self, message):
        rows = message.rows if vectorised else [self.row]
        for row, kw in zip(rows, np.atleast_1d(message["kw"]), strict=True):
            self.record(home=row, kw=kw)

    group = {"neighbours": {"kind": "edges", "edges": [[0, 1], [1, 2]]}}
    scenario = street(1, None, {"owner": agent(vectorised, step=step, on_message=on_message)}, 4, group=group)
    assert sorted(heard(scenario, "home", "kw")) == [(0, 10), (1, 0), (1, 20), (2, 10)]


@pytest.mark.parametrize(("kind", "edges"), [("ring", 60), ("small_world", 60), ("random", 60), ("scale_free", 56)])
def test_a_neighbourhood_is_drawn_from_the_seed(kind, edges):
    def graph(seed):
        scenario = street(1, None, {"owner": Listener}, 30, group={"neighbours": {"kind": kind}}, seed=seed)
        return hg.Simulation(scenario).agents["homes/0/owner"].graph

    assert graph(1).number_of_edges() == edges  # Barabási and Albert add 2 edges for each home after the second
    assert networkx.utils.graphs_equal(graph(1), graph(1))
    assert networkx.utils.graphs_equal(graph(1), graph(2)) == (kind == "ring")


def test_a_vectorised_agent_is_called_once_and_acts_only_for_the_homes_that_heard():
    def on_message(self, message):
        self.command("battery", -1.0 - np.arange(3), "asked")
        self.reply(message, "done", kw=10.0 * self.rows)

    def on_answer(self, message):
        self.record(rows_=str(message.rows.tolist()), kw=str(message["kw"].tolist()), sender=message.sender)

    operator = agent(step=lambda self: self.send("homes.keeper", "go"), on_message=on_answer)
    links = [{"from": "operator", "to": "homes/1", "loss": 1}]
    scenario = street(1, {"operator": operator}, {"keeper": agent(True, on_message=on_message)}, links=links)
    assert heard(scenario, "rows_", "kw", "sender") == [("[0, 2]", "[0.0, 20.0]", "homes.keeper")]
    result = hg.run(scenario)
    assert column(result, "homes.battery.electricity_kw") == [-1 - 3 + 1]  # home 1 covers its load
    assert result.summary["messages"] == {"sent": 5, "lost": 1}


def test_a_vectorised_agent_wakes_the_homes_that_it_picks():
    step = once(lambda self: self.wake(at=at(0.75), rows=self.rows > 0))
    keeper = agent(True, step=step, on_wake=lambda self: self.record(minute=self.now.minute + 0 * self.rows))
    assert heard(street(1, None, {"keeper": keeper}), "agent", "minute") == [
        ("homes/1/keeper", 45),
        ("homes/2/keeper", 45),
    ]


def test_inside_an_interval_an_agent_sees_its_start_and_nothing_of_what_is_to_come():
    def on_wake(self):
        self.record(soc=self.seen["battery"].soc, hours=self.seen.hours, mesa=self.model.agents["battery"].soc)

    sleeper = agent(step=once(lambda self: self.wake(after="10min")), on_wake=on_wake)
    cut = [{"kind": "islanding", "start": at(0.5), "duration": "1h"}]
    devices = {"load": demand(2), "grid": grid(), "battery": store(initial_soc=0.5)}
    assert heard(site(1, devices, events=cut, agents={"a": sleeper}), "soc", "hours", "mesa") == [(0.5, 1, 0.5)]


def test_a_top_level_agent_sees_the_homes_draw_and_has_a_forecast_of_its_own():
    def step(self):
        self.record(net_kw=self.seen.net_load_kw(), next_kw=self.seen.forecast("load", "power_kw", "2h").iloc[1])

    top = {"grid": grid(), "load": demand([2, 7])}
    agents = {"a": agent(step=once(step)), "b": {"kind": agent(step=once(step)), "forecast": "persistence"}}
    assert heard(street(2, agents, top=top), "net_kw", "next_kw") == [(5, 7), (5, 2)]


def test_an_agent_sees_a_groups_draw_and_its_cars_stay_under_way_and_to_come():
    def look(self):
        arrive, depart, kwh = self.seen.next_stay("car")
        self.record(
            now=f"{self.seen['car'].wanted_kwh} {self.seen['car'].hours_left}", next=f"{arrive:%H} {depart:%H} {kwh}"
        )

    operator = agent(step=once(lambda self: self.record(now=str(self.seen["homes"].power_kw), next="")))
    scenario = street(9, {"a": operator}, {"driver": agent(step=once(look))}, 1, {"car": car((0, 2, 6), (5, 8, 7))})
    assert heard(scenario, "now", "next") == [("4.0", ""), ("6.0 2.0", "05 08 7.0")]


def test_an_agents_draws_depend_on_the_seed_and_its_name_alone():
    drawer = agent(step=lambda self: self.record(numpy=self.rng.random(), python=self.random.random()))
    alone = heard(street(1, {"b": drawer}), "numpy", "python")
    assert heard(street(1, {"b": drawer, "a": drawer}), "numpy", "python")[1:] == alone
    assert heard(street(1, {"a": drawer}), "numpy", "python") != alone
    assert heard(street(1, {"b": drawer}, seed=1), "numpy", "python") != alone


def test_an_agent_may_use_names_that_the_contract_does_not_reserve():
    def begin(self):
        self.rows, self.graph, self.neighbours, self.kind = 1, 2, 3, 4

    mine = agent(
        __init__=begin, step=lambda self: self.record(sum=self.rows + self.graph + self.neighbours + self.kind)
    )
    assert heard(street(1, {"a": mine}), "sum") == [10]


def delays_s(delay, count=2000, **keys):
    def on_message(self, message):
        self.record(delay_s=(message.time - message.sent) / timedelta(seconds=1))

    links = [{"from": "operator", "to": "homes", "delay": delay, **keys}]
    keepers = {"keeper": agent(on_message=on_message)}
    return np.array(heard(street(6, {"operator": sends("homes.keeper")}, keepers, count, links=links), "delay_s"))


@pytest.mark.parametrize(
    ("delay", "mean_s", "sd_s"),
    [
        ("250ms", 0.25, 0),
        ({"uniform": ["1min", "3min"]}, 120, 120 / 12**0.5),
        ({"exponential": "2min"}, 120, 120),
        ({"normal": ["10min", "1min"]}, 600, 60),
        ({"normal": ["0s", "100s"]}, 100 * (2 / np.pi) ** 0.5, 100 * (1 - 2 / np.pi) ** 0.5),  # the half normal
    ],
)
def test_a_delay_has_its_distribution(delay, mean_s, sd_s):
    drawn_s = delays_s(delay)
    assert drawn_s.mean() == pytest.approx(mean_s, abs=4 * sd_s / 2000**0.5)
    assert drawn_s.std() == pytest.approx(sd_s, rel=0.1)


def test_a_link_loses_its_share():
    assert len(delays_s("1s", loss=0.3)) == pytest.approx(1400, abs=4 * (2000 * 0.3 * 0.7) ** 0.5)


def test_homes_meet_the_same_fate_one_by_one_as_all_at_once_whatever_else_is_sent():
    def on_message(self, message):
        for sender in [message.sender] if message.rows is None else [f"homes/{row}/a" for row in message.rows]:
            self.record(sender=sender)

    def fates(vectorised, **others):
        links = [{"from": "*", "to": "*", "loss": 0.5, "delay": {"uniform": ["1s", "9min"]}}]
        in_homes = {"a": agent(vectorised, step=lambda self: self.send("operator", "hello"))}
        scenario = street(3, {"operator": agent(on_message=on_message), **others}, in_homes, 20, links=links)
        return heard(scenario, "time", "sender")

    assert 15 < len(fates(False)) < 45
    assert fates(False) == fates(True) == fates(True, noise=sends("homes.a"))


def test_the_last_link_that_matches_applies_and_one_goes_both_ways_only_if_it_says_so():
    def minutes(*links):
        keeper = agent(on_message=lambda self, message: self.reply(message, "back"))
        operator = agent(step=once(lambda self: self.send("homes.keeper", "out")), on_message=note)
        return [
            time.minute for time in heard(street(1, {"operator": operator}, {"keeper": keeper}, 2, links=links), "time")
        ]

    slow, quick = {"from": "operator", "to": "homes", "delay": "20min"}, {"from": "*", "to": "homes/1", "delay": "5min"}
    assert (minutes(slow, quick), minutes(quick, slow)) == ([5, 20], [20, 20])
    assert minutes(slow | {"both_ways": True}, quick) == [25, 40]


def test_a_cut_loses_what_is_on_its_way_and_neither_splits_a_step_nor_cuts_power():
    operator = agent(step=lambda self: self.send("homes.keeper", "news"))
    cut = hg.LinkOutage(start=at(1.25), duration="45min", sender="operator", to="homes/0")
    links = [{"from": "operator", "to": "homes", "delay": "30min"}]
    result = hg.run(street(3, {"operator": operator}, {"keeper": Listener}, 2, events=[cut], links=links))
    assert [(time.hour, name[6]) for time, name in result.records[["time", "agent"]].values] == [
        *((0, "0"), (0, "1"), (1, "1"), (2, "0"), (2, "1"))
    ]
    assert (result.summary["messages"], result.summary["lpsp"]) == ({"sent": 6, "lost": 1}, 0)
    assert result.events["event"].tolist() == ["outage of the link from operator to homes/0"]
    assert result.messages.query("lost")[["recipient", "count"]].values.tolist() == [["homes.keeper", 1]]


def test_the_table_of_messages_is_short_and_counts_every_one():
    keeper = agent(step=lambda self: self.send("operator", "load", kw=self.row))
    table = hg.run(street(1, {"operator": Listener}, {"keeper": keeper}, 300, group={"record_homes": [7]})).messages
    assert table[["sender", "count", "content"]].values.tolist() == [
        ["homes.keeper", 299, "such as kw=0"],
        ["homes/7/keeper", 1, "kw=7"],
    ]
    links = [{"from": "*", "to": "*", "delay": {"uniform": ["1s", "50min"]}}]
    table = hg.run(street(1, {"operator": Listener}, {"keeper": keeper}, 300, links=links)).messages
    assert (len(table), table["count"].sum(), table["time"].is_monotonic_increasing) == (101, 300, True)


def test_a_listener_hears_agents_by_kind_and_by_recipient():
    simulation = hg.Simulation(
        street(1, {"operator": sends("homes.keeper", kw=hg.PerHome([1, 2, 3]))}, {"keeper": Listener})
    )
    by_kind, by_home = simulation.bus.log(kind="news"), simulation.bus.log(agent="homes/2/keeper")
    simulation.step()
    (message,) = by_kind
    assert isinstance(message, hg.Message)
    assert (by_home.messages, message.fields(2)) == ([message], {"kw": 3})
    assert str(message) == "2023-01-02 00:00 news operator -> homes.keeper: kw=[1, 2, 3] (3 messages)"
    assert "Did you mean 'homes.keeper'" in refusal(simulation.bus.log, agent="homes.keepr")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"links": [{"from": "operater", "to": "*"}]}, "links.0.from: there is no agent 'operater'. Did you mean"),
        ({"links": [{"from": "*", "to": "homes/9"}]}, "links.0.to: there is no home 9"),
        ({"links": [{"to": "*"}]}, "links.0.from: this key is missing"),
        ({"links": [{"from": "*", "to": "*", "loss": 10}]}, "links.0.loss"),
        ({"links": [{"from": "*", "to": "*", "delay": 5}]}, "links.0.delay: 5 is not a duration"),
        ({"links": [{"from": "*", "to": "*", "delay": {"uniform": ["2s", "1s"]}}]}, "shorter one first"),
        ({"links": [{"from": "*", "to": "*", "delay": {"gauss": "1s"}}]}, "is not a delay"),
        ({"links": [{"from": "fel", "to": "*"}], "controllers": [{"kind": "fel"}]}, "wired to its own devices"),
        ({"events": [hg.LinkOutage(start=at(0), duration="1h", to="nobody")]}, "events.0.to: there is no agent"),
        ({"group": {"neighbours": {"kind": "ring", "degree": 4}}}, "3 homes cannot have 4 neighbours each"),
        ({"group": {"neighbours": {"kind": "ring", "degree": 1}}}, "needs an even degree"),
        ({"group": {"neighbours": {"kind": "edges", "edges": [[0, 3]]}}}, "there is no home 3"),
        ({"group": {"neighbours": {"kind": "edges"}}}, "Give both, or neither"),
        ({"in_homes": {"battery": Listener}}, "agents.battery: the name 'battery' is already in use"),
        ({"in_homes": {"keeper": {"kind": "keeper"}}}, "'keeper' names no class"),
        ({"in_homes": {"keeper": {"kind": dict}}}, "Derive it from hearthgrid.Agent"),
        ({"in_homes": {"keeper": {"kind": Listener, "limit": 1}}}, "the constructor of Mine takes no 'limit'"),
        ({"in_homes": {"keeper": agent(__init__=lambda self, model: None)}}, "Take it out of the constructor"),
    ],
)
def test_a_fault_in_the_keys_is_named(keys, words):
    assert words in refusal(street, 1, {"operator": Listener}, **keys)
