"""Commands, the built-in agents' answers, changes, outages and records, and what a bad agent is told."""

import threading
from pathlib import Path

import numpy as np
import pytest

import hearthgrid as hg
from helpers import Script, agent, at, boiler, car, column, demand, grid, milp, once, pv, refusal, site, store, street

HOME = {"load": demand(1), "grid": grid(export_price=0), "battery": store(initial_soc=0.5)}


def does(action, hour=0, vectorised=False, **methods):
    return agent(vectorised, step=once(action, hour), **methods)


@pytest.mark.parametrize("step", ["1h", "30min", "10min"])
def test_a_command_delivers_the_same_energy_at_any_step(step):
    mine = does(lambda self: self.command("battery", -3, "cheap", duration="80min"))
    result = hg.run(site(3, HOME, step=step, agents={"mine": mine}))
    assert result.summary["devices"]["battery"]["drawn_kwh"]["electricity"] == pytest.approx(4)


def test_a_later_command_takes_the_place_of_an_earlier_one_and_none_withdraws_it():
    def step(self):
        if self.now.hour != 1:
            self.command("battery", {0: -1, 2: -2, 3: None}[self.now.hour], "so", duration="9h")

    assert column(hg.run(site(4, HOME, agents={"a": agent(step=step)})), "battery.electricity_kw") == [-1, -1, -2, 1]


def test_an_override_goes_before_a_command_and_a_command_before_the_controllers():
    keeper = does(lambda self: self.row < 2 and self.command("battery", -2, "asked"))
    override = {"device": "homes/0/battery", "start": at(0), "duration": "1h", "power_kw": -4}
    group = {"controllers": [Script(battery=[-1])], "record_homes": "all"}
    decisions = hg.run(street(1, None, {"keeper": keeper}, group=group, overrides=[override])).decisions
    assert decisions[["delivered_kw", "reason"]].values.tolist() == [
        [-4, "set by hand"],
        [-2, "asked"],
        [-1, "as listed"],
    ]
    assert decisions["controller"].tolist()[1:] == ["homes/1/keeper", "homes.Script"]


def test_milp_plans_on_from_where_a_command_has_left_the_plant():
    devices = HOME | {"grid": grid([0.1, 0.2, 0.5]), "battery": store()}
    mine = does(lambda self: self.command("battery", 0, "not now"))
    assert column(hg.run(site(3, devices, [milp()], agents={"a": mine})), "battery.electricity_kw") == [0, -1, 1]


def asks(to, *keys, hour=1):
    def on_message(self, message):
        self.record(sender=message.sender, **{key: str(np.round(message[key], 6).tolist()) for key in keys})

    return {"asker": does(lambda self: self.send(to, "state_request"), hour, on_message=on_message)}


def answer(scenario):
    return hg.run(scenario).records.iloc[0, 2:].tolist()


def test_devices_cars_and_households_tell_their_state():
    devices = {"load": demand(1), "battery": store(initial_soc=0.5), "car": car((0, 4, 10))}

    def told(to, *keys):
        return answer(street(2, asks(to, *keys), count=2, devices=devices))

    # In the first hour the battery gave its 5 kWh to the load and the car.
    assert told("homes/1/battery", "soc", "last_kw", "min_kw") == ["homes/1/battery", "0.0", "5.0", "-5.0"]
    assert told("homes.car", "wanted_kwh", "hours_left") == ["homes.car", "[6.0, 6.0]", "[3.0, 3.0]"]
    assert told("homes/0", "default_kw", "min_kw", "max_kw") == ["homes/0", "-5.0", "-10.0", "-1.0"]
    assert told("grid", "import_price") == ["grid", "0.2"]


def test_an_aggregator_commands_homes_that_have_no_code_and_a_lost_set_point_leaves_them_to_their_rule():
    operator = does(lambda self: self.send("homes.battery", "set_point", power_kw=hg.PerHome([-1, -2, -3])))
    links = [{"from": "operator", "to": "homes/1", "loss": 1}]
    flows = hg.run(street(2, {"operator": operator}, links=links, group={"record_homes": "all"})).home_flows
    assert flows.filter(like="battery.electricity").values.tolist() == [[-1, 1, -3], [1, 1, 1]]


@pytest.mark.parametrize(("flow_kw", "battery_kw", "car_kw"), [(-3, 2, -4), (-2, 2, -3), (5, 2, 0), (-20, -5, -4)])
def test_a_household_meets_a_set_point_with_its_battery_and_then_its_car(flow_kw, battery_kw, car_kw):
    devices = {"load": demand(1), "battery": store(initial_soc=0.5, discharge_kw=2), "car": car((0, 4, 10))}
    operator = does(lambda self: self.send("homes/0", "set_point", power_kw=flow_kw))
    scenario = street(1, {"operator": operator}, count=2, devices=devices, group={"record_homes": "all"})
    flows = hg.run(scenario).home_flows.filter(regex="(battery|car).electricity")
    assert flows.values.tolist() == [[battery_kw, car_kw, 2, -4]]
    assert f"operator commands {flow_kw} kW" in hg.Simulation(scenario).explain("homes/0")


@pytest.mark.parametrize(("method", "flows_kw"), [("before_decide", [-6, -6]), ("decide", [3, -6])])
def test_a_top_level_controller_reaches_the_homes_devices(method, flows_kw):
    def send(self, seen):
        self.send("homes.battery", "set_point", power_kw=-2)
        return {}

    controller = type("Mine", (hg.Controller,), {"decide": lambda self, seen: {}, method: send})
    assert column(hg.run(street(2, controllers=[controller])), "homes.battery.electricity_kw") == flows_kw


def test_a_homes_controller_decides_on_a_price_that_it_was_sent_and_explain_shows_it():
    class Follower(hg.Controller):
        def on_message(self, message):
            self.price = message["price"]

        def decide(self, seen):
            return {"battery": hg.SetPoint(-self.price, "by the price")}

    operator = agent(
        step=lambda self: self.send("homes.Follower", "price", price=hg.PerHome([1, 2, 2 * self.now.hour]))
    )
    simulation = hg.Simulation(street(2, {"operator": operator}, group={"controllers": [Follower]}))
    assert column(simulation.finish(), "homes.battery.electricity_kw") == [-3, -5]
    assert "01:00 price operator -> homes/2/Follower: price=2" in simulation.explain("homes/2/battery", at(1))


def by_home(result, name):
    return result.home_flows.filter(like=name).T.values.round(6).tolist()


@pytest.mark.parametrize("size", [{"capacity_kw": 0}, {"capacity_kw": 9, "share": 0}])
@pytest.mark.parametrize("vectorised", [False, True])
def test_a_home_buys_pv_from_the_next_step_on(size, vectorised):
    def buy(self):
        if vectorised:
            self.change({"pv.capacity_kw": 2.0 * self.rows}, rows=[1, 2])
        elif self.row:
            self.change({"devices.pv.capacity_kw": 2 * self.row})

    devices = {"load": demand(1), "pv": pv(0.5, **size)}
    simulation = hg.Simulation(street(3, None, {"owner": does(buy, 1, vectorised)}, devices=devices))
    assert ("homes/2/pv" in simulation.agents.names) == ("share" not in size)
    result = simulation.finish()
    assert column(result, "homes.pv.electricity_kw") == [0, 0, 3]
    assert result.homes["pv.capacity_kw"].tolist() == [0, 2, 4]
    assert result.changes[["home", "key", "value"]].values.tolist() == [
        [f"homes/{n}", "pv.capacity_kw", f"{2.0 * n}"] for n in (1, 2)
    ]
    assert simulation.agents["homes/2/pv"].capacity_kw == 4
    simulation.back(2)
    assert ("homes/2/pv" in simulation.agents.names) == ("share" not in size)


@pytest.mark.parametrize("meter", [{}, {"meter": {"import_price": 0.2}}])
def test_a_home_switches_its_tariff_and_its_planner_follows_while_the_others_go_on(meter):
    night = {"time_of_use": {"00:00": 0.1, "02:00": 0.5}}
    owner = does(lambda self: self.row == 1 and self.change({"meter.import_price": night}))
    devices = {"load": demand(1), "battery": store(charge_efficiency=0.8)}
    group = {"controllers": [milp()], "record_homes": "all", **meter}
    result = hg.run(street(3, None, {"owner": owner}, 2, devices, group))
    assert by_home(result, "battery.electricity") == [[0, 0, 0], [0, -1.25, 1]]
    assert result.homes["bill"].tolist() == pytest.approx([0.6, 0.2 + 2.25 * 0.1])


def test_a_home_lowers_its_comfort_band():
    room = {"kind": "room", "heat_loss_w_per_k": 200, "heating_kw": 20, "outdoor_c": 0, "fabric_kwh_per_k": 0.01}
    owner = does(lambda self: self.row and self.change({"room.min_c": 15}))
    result = hg.run(street(12, None, {"owner": owner}, 2, {"room": room, "boiler": boiler()}, {"record_homes": "all"}))
    assert [kw[-1] for kw in by_home(result, "boiler.heat_kw")] == pytest.approx([0.2 * 20, 0.2 * 15], rel=0.01)
    too_warm = does(lambda self: self.row == 7 and self.change({"room.min_c": 25}))
    words = refusal(hg.run, street(2, None, {"owner": too_warm}, 9, {"room": room, "boiler": boiler()}))
    assert (
        "agent homes/7/owner at 2023-01-02 00:00: its change: households.homes.devices.room.min_c: it is above" in words
    )


def test_a_bought_battery_arrives_empty_and_a_bought_car_has_no_past():
    devices = {"battery": store(initial_soc=1, share=0), "car": car((0, 1, 3), (3, 4, 2), share=0)}
    owner = does(lambda self: self.change({"battery.capacity_kwh": 10, "car.capacity_kwh": 60}), 1)
    result = hg.run(street(4, None, {"owner": owner}, 1, devices))
    assert column(result, "grid.electricity_kw") == [0, 0, 0, 2]
    assert (result.summary["ev_shortfall_kwh"], result.summary["stored_change_kwh"]["electricity"]) == (0, 0)


def test_a_top_level_agent_changes_prices_that_the_homes_then_pay_and_controllers_keep_their_memory():
    class Counter(hg.Controller):
        count = 0

        def decide(self, seen):
            self.count += 1
            return {"battery": hg.SetPoint(-self.count / 2, "more each time")}

    top = {"grid": grid(), "heat": demand(8, "heat"), "boiler": boiler()}
    utility = does(lambda self: self.change({"grid.import_price": 1, "fuels.gas.price_per_kwh": 0.1}))
    result = hg.run(street(2, {"utility": utility}, count=1, top=top, group={"controllers": [Counter]}))
    assert result.homes["bill"].tolist() == pytest.approx([1.5 * 0.2 + 2 * 1])
    assert result.accounts["cost.fuel"].tolist() == pytest.approx([0.4, 1])


@pytest.mark.parametrize("load_kw", [5, 1])
def test_a_forks_key_overrules_an_agents_change_of_it_and_keeps_its_other_changes(load_kw):
    owner = does(lambda self: self.change({"pv.capacity_kw": 4, "load.power_kw": 3}))
    simulation = hg.Simulation(street(3, None, {"owner": owner}, 1, {"load": demand(1), "pv": pv(0.5, 0)}))
    simulation.run_to(at(2))
    fork = simulation.fork({"households.homes.devices.load.power_kw": load_kw}).finish()
    assert column(fork, "grid.electricity_kw") == [1, 1, load_kw - 2]
    again = fork.scenario | {"households": simulation.source.to_dict()["households"]}
    for change in again["changes"]:
        for group in change["set"].get("households", {}).values():
            group["agents"] = {"owner": owner}
    assert column(hg.run(hg.Scenario(**again)), "grid.electricity_kw") == [1, 1, load_kw - 2]


@pytest.mark.parametrize(
    ("place", "device", "served_kw"),
    [
        ("agents", None, [-2, 0, -1, -2]),
        ("agents", "homes", [-2, 0, -1, -2]),
        ("agents", "homes/1/load", [-2, -1, -1.5, -2]),
        ("in_homes", None, [-2, -1, -1.5, -2]),
    ],
)
def test_an_agent_begins_an_outage_from_the_next_step(place, device, served_kw):
    mine = does(lambda self: (place == "agents" or self.row) and self.begin_outage(device, duration="90min"))
    result = hg.run(street(4, **{place: {"mine": mine}}, count=2, devices={"load": demand(1)}))
    assert column(result, "homes.load.electricity_kw") == served_kw
    assert [(each.start.hour, each.end.minute) for each in result.events.itertuples()] == [(1, 30)]


def test_records_fill_a_table_that_is_saved_and_exported_as_text(tmp_path):
    def step(self):
        self.record(**({"mood": "=1+1", "kw": 1} if self.now.hour else {"kw": 0.5, "happy": np.True_}))

    result = hg.run(site(2, HOME, agents={"mine": agent(step=step)}))
    records = hg.open_run(result.save(tmp_path / "run")).records
    assert records.equals(result.records)
    assert (records["kw"].tolist(), records["time"].dt.hour.tolist()) == ([0.5, 1], [0, 1])
    assert "'=1+1" in Path(result.export(tmp_path / "records.csv")).read_text()


def forever(self):
    while True:
        self.send("homes/0/keeper", "spam")


def loop(self):
    values = []
    values.append(values)
    self.send("mine", "news", values=values)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda self: self.send("homes.keepr", "news"), "there is no agent 'homes.keepr'. Did you mean 'homes.keeper'"),
        (lambda self: self.send("keeper", "news"), "Write homes.keeper for every home's"),
        (lambda self: self.send("homes/3/keeper", "news"), "there is no home 3"),
        (lambda self: self.send(self, "news"), "which is no name"),
        (lambda self: self.send("mine", 3), "3 is not a kind of message"),
        (lambda self: self.send("mine", "news", lock=threading.Lock()), "field 'lock': a value of type lock cannot be"),
        (lambda self: self.send("mine", "news", who=[self]), "field 'who': a value of type Mine cannot be saved"),
        (loop, "holds itself"),
        (lambda self: self.send("homes.keeper", "news", kw=hg.PerHome([1, 2])), "has 2 entries, and not one for each"),
        (lambda self: self.send("homes.keeper", "news", rows=[1]), "send to a list of their names"),
        (lambda self: self.send(self.neighbours, "news"), "it has no neighbours"),
        (lambda self: self.send("homes.battery", "charge"), "its 'charge' to homes.battery: a device does not know"),
        (lambda self: self.send("homes.battery", "set_point", kw=1), "no field 'kw'"),
        (lambda self: self.send("homes.battery", "set_point", power_kw=[1, 2, 3]), "hg.PerHome"),
        (lambda self: self.send("homes", "set_point", power_kw=np.nan), "the set-point is NaN"),
        (lambda self: 1 / 0, "it raised ZeroDivisionError: division by zero. Mend helpers.py, line"),
        (lambda self: self.command("gird", 1, "why"), "Did you mean 'grid'"),
        (lambda self: self.command("homes.battery", 1, "why"), "by message"),
        (lambda self: self.command("grid", "1", "why"), "is not one number"),
        (lambda self: self.command("grid", 1, "why", duration=30), "30 is not a duration"),
        (lambda self: self.wake(at=at(0)), "which has passed"),
        (lambda self: self.change({"grid.import_prize": 1}), "Did you mean 'import_price'"),
        (lambda self: self.change({"homes.battery.min_soc": 1}), "no key of its own site or home"),
        (lambda self: self.change({"grid.import_limit_kw": -1}), "grid.import_limit_kw: -1 "),
        (lambda self: self.change({"grid.import_price": {"file": "a.csv"}}), "cannot read a file"),
        (lambda self: self.change({"grid.import_price": [1]}), "does not cover the run"),
        (lambda self: self.change({"grid.capital_cost_per_kw": 1}), "Give it a value in the scenario"),
        (lambda self: self.begin_outage("gird", duration="1h"), "Did you mean 'grid'"),
        (lambda self: self.record(plan=[1, 2]), "does not fit in a table's cell"),
        (lambda self: (self.record(kw=1), self.record(kw="one")), "an earlier one was a number"),
        (lambda self: self.record(time=1), "a column 'time' of their own"),
        (lambda self: setattr(self, "model", "linear"), "Give your attribute another name"),
        (lambda self: self.model.step(), "cannot step the run that is calling it"),
        (forever, "more than 2,000 messages and wake-ups fill this step; the last is 'spam' from mine"),
        (lambda self: self.wake(after="0s"), "not ended after 1,000 rounds at one instant; the last is a wake-up"),
    ],
)
def test_a_bad_agent_is_named_with_the_time_and_the_run_goes_no_further(action, words):
    mine = does(action, 1, on_wake=lambda self: self.wake(after="0s"))
    simulation = hg.Simulation(street(3, {"mine": mine}, {"keeper": agent()}, message_limits={"per_step": 2000}))
    for _ in range(2):
        with pytest.raises(hg.AgentError) as caught:
            simulation.finish()
        assert str(caught.value).startswith("agent mine at 2023-01-02 01:00: ")
        assert words in str(caught.value)
    simulation.run_to(at(0))
    simulation.step()
    assert simulation.steps == 1


def test_a_missing_field_and_a_wrong_signature_are_named():
    operator = {"operator": does(lambda self: self.send("homes.keeper", "news", kw=1))}
    links = [{"from": "*", "to": "*", "delay": "90s"}]
    words = refusal(hg.run, street(1, operator, {"keeper": agent(on_message=lambda self, m: m["kW"])}, links=links))
    assert "agent homes/0/keeper at 2023-01-02 00:01:30: " in words
    assert "the 'news' from operator has no field 'kW'. Did you mean 'kw'" in words
    assert "on_message(self, message)" in refusal(
        hg.run, street(1, operator, {"keeper": agent(on_message=lambda self: 0)})
    )


def test_asking_to_be_woken_needs_a_method_to_wake():
    assert "no method on_wake" in refusal(hg.run, site(1, HOME, agents={"a": does(lambda self: self.wake("1min"))}))


def test_a_flood_that_doubles_is_stopped_though_each_message_is_delayed():
    def on_message(self, message):
        self.send(["a", "a"], "twice")

    links = [{"from": "*", "to": "*", "delay": "1h"}]
    doubler = does(lambda self: self.send("a", "once"), on_message=on_message)
    scenario = site(24, HOME, agents={"a": doubler}, links=links, message_limits={"per_step": 1000})
    assert "agent a at 2023-01-02 10:00: more than 1,000 messages" in refusal(
        hg.run, scenario
    )  # 512 come, and 1,024 go


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (lambda self: (each for each in "ab"), "its attribute 'kept' cannot be copied"),
        (lambda self: self.model.agents["battery"], "its attribute 'kept': it holds the agent battery"),
        (lambda self: self.model, "it holds the model"),
    ],
)
def test_an_attribute_that_a_fork_cannot_take_along_is_named(kept, words):
    simulation = hg.Simulation(site(3, HOME, agents={"a": does(lambda self: setattr(self, "kept", kept(self)))}))
    simulation.step()
    assert "agent a at 2023-01-02 01:00: " in refusal(simulation.fork)
    assert words in refusal(simulation.fork)


def test_a_vectorised_agent_is_told_of_an_array_that_fits_no_homes_and_of_sending_all_to_all():
    def words(action):
        return refusal(hg.run, street(1, {"top": agent()}, {"keeper": does(action, vectorised=True)}))

    assert "agent homes.keeper at" in words(lambda self: self.send("top", "plan", kw=np.ones(24)))
    assert "use a list" in words(lambda self: self.send("top", "plan", kw=np.ones(24)))
    assert "./battery" in words(lambda self: self.send("homes.battery", "state_request"))
    assert "does not pick homes" in words(lambda self: self.record(kw=1, rows=[3]))


@pytest.mark.parametrize("edges", [[[0, 1], [2, 3]], [[0, 1], [0, 2]], [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]]])
def test_a_vectorised_agent_does_with_its_neighbours_messages_what_plain_ones_do(edges):
    def on_message(self, message):
        if message.kind == "mine":
            self.command("battery", -message["kw"], "as the last neighbour")
            self.reply(message, "echo", kw=10 * message["kw"] + 1 + (self.rows if self.vectorised else self.row))
        else:
            self.record(kw=message["kw"])

    def outcome(vectorised):
        tell = does(
            lambda self: self.send(self.neighbours, "mine", kw=1.0 + (self.rows if vectorised else self.row)),
            vectorised=vectorised,
            on_message=on_message,
        )
        group = {"neighbours": {"kind": "edges", "edges": edges}, "record_homes": "all"}
        result = hg.run(street(1, None, {"a": tell}, 4, group=group))
        return by_home(result, "battery.electricity"), sorted(result.records[["agent", "kw"]].values.tolist())

    pairs = [pair for edge in edges for pair in (edge, edge[::-1])]
    assert outcome(True)[1] == sorted([f"homes/{one}/a", 10 * (1 + one) + 1 + other] for one, other in pairs)
    assert outcome(True) == outcome(False)


def test_values_go_with_the_rows_in_the_order_given_unless_that_could_mean_two_things():
    def commanded(rows, values):
        keeper = does(lambda self: self.command("battery", np.array(values), "so", rows=rows), vectorised=True)
        return by_home(hg.run(street(1, None, {"a": keeper}, group={"record_homes": "all"})), "battery.electricity")

    assert commanded([2, 0], [-1, -2]) == [[-2], [1], [-1]]
    assert "in the order of the homes, or in that of `rows`" in refusal(commanded, [2, 0, 1], [-1, -2, -3])
    assert "names a home twice" in refusal(commanded, [1, 1], [-1, -2])


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_home_that_its_agent_cuts_off_knows_that_it_is_islanded(vectorised):
    cutter = does(lambda self: self.row == 1 and self.begin_outage(duration="1h"))
    watcher = does(lambda self: self.record(off=self.seen.islanded), 1, vectorised)
    assert hg.run(street(2, None, {"a": cutter, "b": watcher})).records["off"].tolist() == [False, True, False]


def test_what_would_pass_in_silence_is_refused_or_warned_of():
    def waits(self):
        yield

    assert "Mine.step would never run" in refusal(site, 1, HOME, agents={"a": agent(step=waits)})
    deaf = street(1, {"a": does(lambda self: self.send("homes.b", "news"))}, {"b": agent()})
    assert "homes.b was sent 'news', but has no method on_message" in hg.run(deaf).summary["warnings"][0]
    changer = {"a": does(lambda self: self.change({"load.power_kw": 4}))}
    result = hg.run(street(2, None, changer, 2, {"load": demand(1, share=0.5)}))
    assert len(result.changes) == 1
    assert "in a home of homes that has no load, to no effect" in result.summary["warnings"][0]


def test_the_home_whose_battery_would_overflow_is_the_one_that_is_named():
    shrinker = {"a": does(lambda self: self.change({"battery.capacity_kwh": 20 if self.row else 1}))}
    words = refusal(hg.run, street(2, None, shrinker))
    assert "agent homes/0/a at 2023-01-02 00:00: its change: homes/0/battery: it already holds more" in words
