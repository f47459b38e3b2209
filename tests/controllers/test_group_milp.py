"""Homes that plan together get the plans that HiGHS finds for each alone, however they are batched."""

import os

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.controllers.milp import batch, group
from hearthgrid.controllers.milp.compiled import solver
from hearthgrid.controllers.milp.planner import WarmStart, build_program, solve_in_order
from hearthgrid.controllers.milp.relaxation import Bases
from hearthgrid.scenarios.build import stages
from hearthgrid.simulation import checkpoint
from helpers import agent, at, column, demand, grid, islanding, once, outage, site, store, street

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", 24)))
HOMES = group.LEAST_HOMES


def random_town(seed, hours=30):
    """Each device and key that a batch can describe turns up in some of these."""
    random = np.random.default_rng(seed)
    step = str(random.choice(["1h", "1h", "30min", "2h"]))
    steps = hours * 2 // {"30min": 1, "1h": 2, "2h": 4}[step]

    def series(low, high):
        return random.uniform(low, high, steps).round(3).tolist()

    def sometimes(chance, **keys):
        return keys if random.random() < chance else {}

    def varied(low, high):
        return {"uniform": [low, high]}

    lossy = {"charge_efficiency": varied(0.85, 0.98), "discharge_efficiency": 0.95, "initial_soc": varied(0, 1)}
    battery = store(capacity_kwh=varied(3, 12), charge_kw=3, discharge_kw=varied(1, 4), share=0.8, **lossy)
    battery |= sometimes(0.3, min_soc=0.3, loss_per_hour=varied(0, 0.02)) | sometimes(0.3, final_soc=varied(0, 0.8))
    car = {"kind": "ev", "capacity_kwh": 50, "charger_kw": 3.5, "charge_efficiency": 0.9, "trips": "synthetic"}
    car |= {"share": 0.7} | sometimes(0.3, supplies="home", discharge_kw=3, min_soc=0.7)
    room = {"kind": "room", "heat_loss_w_per_k": varied(80, 200), "heating_kw": 8, "outdoor_c": series(-2, 12)}
    pump = {"kind": "heat_pump", "capacity_kw": varied(3, 7), "cop": varied(2.5, 3.5)}
    pump |= sometimes(0.25, ramp_per_hour=0.5)
    engine = {"kind": "chp", "fuel": "gas", "capacity_kw": 1, "efficiency": varied(0.2, 0.3), "heat_to_power": 2}
    panels = {"kind": "pv", "capacity_kw": varied(0, 6), "availability": series(0, 0.7)}
    devices = {
        "load": demand({"profile": "electricity"} if random.random() < 0.5 else series(0.2, 2)),
        "pv": panels | sometimes(0.2, ramp_per_hour=0.4, upkeep_per_kwh=0.01),
        "battery": battery,
        "water": demand(series(0, 2), "heat"),
        "pump": pump,
        **({"dump": {"kind": "dump_load", "carrier": "heat", "capacity_kw": 9}} if "ramp_per_hour" in pump else {}),
        **sometimes(0.7, car=car),
        **sometimes(0.4, room=room | {"min_c": {"time_of_use": {"07:00": varied(18, 21), "22:00": 16}}}),
        **sometimes(0.4, tank=store("heat_store", loss_per_hour=0.02, **lossy)),
        **sometimes(0.2, engine=engine),
    }
    pays_to_draw = random.random() < 0.4 and "supplies" not in car  # both at once would take HiGHS minutes
    meter = {"import_price": series(-0.03 if pays_to_draw else 0.08, 0.4), "export_price": 0.05}
    meter |= sometimes(0.3, import_limit_kw=varied(2, 8)) | sometimes(0.2, demand_charge_per_kw_month=varied(0, 2))
    plan = {
        "kind": "milp",
        "mip_gap": 1e-5,
        "forecast": str(random.choice(["perfect", "persistence", "noise", "worst"])),
    }
    plan |= (
        {"max_nodes": 200}
        | sometimes(0.7, horizon=str(random.choice(["6h", "12h"])))
        | sometimes(0.4, replan_every="4h")
    )
    plan |= sometimes(0.2, reserve_kwh={"battery": 2})
    first = [{"kind": "uncontrolled"}] if "car" in devices and random.random() < 0.2 else []
    events = [islanding(5.5, 3, announced=bool(random.random() < 0.5))] * int(random.random() < 0.3)
    events += [outage("homes/3/pump", 2, 4)] * int(random.random() < 0.3)
    homes = {"controllers": [*first, plan], "meter": meter, "record_homes": [1]}
    return street(hours, count=HOMES, devices=devices, group=homes, events=events, step=step, seed=seed)


def broken_by(program, values):
    """How far a plan lies outside its program's bounds and constraints."""
    gaps = [np.maximum(each.lower - own, own - each.upper) for each, own in zip(program.variables, values, strict=True)]
    for each in program.constraints:
        total = np.zeros(values.shape[1])
        for number, coefficient, lag in each.terms:
            before = [0.0] * (lag - 1) + [program.variables[number].before * (lag == 1)] * bool(lag)
            total = total + coefficient * np.append(before, values[number])[: len(total)]
        gaps.append(np.maximum(each.lower - total, total - each.upper))
    fine = values[:, : program.window.fine]
    gaps += [np.minimum(fine[first], fine[second]) for first, second in program.one_way]
    gaps += [np.abs(own - own.round()) for each, own in zip(program.variables, fine, strict=True) if each.integer]
    return max(gap.max() for gap in gaps)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_compiled_solver_reaches_the_objective_that_highs_finds_for_each_home_alone(seed, monkeypatch):
    compared = []

    class Checked(batch.HomeBatch):
        def __init__(self, seen, rows, settings, inherited):
            super().__init__(seen, rows, settings, inherited)
            for row in rows[self.solved][seen.interval.step % 7 :: 10].tolist():
                program, own = build_program(seen, row, settings, WarmStart(Bases())), self.plan_of(row).solution
                assert broken_by(program, own.values) < 2e-6
                # Tie-breaks may cost 1e-5 of the dearest price for each kWh, and tightening moves the tail a little.
                if (expected := solve_in_order(program, Bases(), settings)).proven:
                    assert own.objective == pytest.approx(expected.objective, rel=4e-5, abs=2e-3)
                    compared.append(row)

    monkeypatch.setattr(batch, "HomeBatch", Checked)
    simulation = hg.Simulation(random_town(seed))
    simulation.run_to(at(12))
    assert len(compared) >= 4
    assert simulation.result().summary["balance_error_kwh"] < 1e-6


def assert_same(result, expected):
    assert result.summary == expected.summary
    assert result.homes.equals(expected.homes)
    assert result.decisions.equals(expected.decisions)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_homes_result_does_not_depend_on_batches_cores_or_parts(seed, monkeypatch):
    town = random_town(seed, 12).with_changes({"events": []})
    expected = hg.run(town)
    in_parts = hg.run_in_parts(town, 3, runner=hg.Runner(workers=1))
    assert in_parts.homes["bill"].tolist() == pytest.approx(expected.homes["bill"].tolist(), abs=1e-9)
    monkeypatch.setattr(group, "MOST_IN_A_BATCH", 3)
    for cores in (1, 2):
        monkeypatch.setattr(group, "cores", lambda cores=cores: cores)
        assert_same(hg.run(town), expected)


@pytest.mark.parametrize("seed", SEEDS[1::4])
def test_a_fork_a_step_back_and_a_checkpoint_give_the_identical_run(seed, tmp_path):
    simulation = hg.Simulation(town := random_town(seed, 12))
    simulation.run_to(at(6))
    simulation.save_checkpoint(file := tmp_path / "saved.zip")
    fork, expected = simulation.fork(), simulation.finish()
    assert checkpoint.read_checkpoint(file, town.definition)[1] is not None
    simulation.back(2)
    for other in (fork, hg.Simulation(town, checkpoint=file), simulation):
        assert_same(other.finish(), expected)


@pytest.mark.parametrize("seed", SEEDS[2::4])
def test_explain_tells_of_the_plan_that_the_home_followed(seed):
    simulation = hg.Simulation(random_town(seed, 12))
    decision = simulation.finish().decisions.query("device == 'homes/1/pump'").iloc[3]
    text = simulation.explain("homes/1/pump", decision["time"])
    assert decision["reason"] in text
    assert "It planned" in text
    assert "why not 0.5 kW" in simulation.why_not("homes/1/pump", 0.5, decision["time"])


def arbitrage(count=HOMES, **keys):
    """Each home buys 2 kWh at 0.1 and 0.2 in place of 0.5, as its battery takes 1 kW."""
    devices = {"load": demand([1, 1, 3]), "battery": store(charge_kw=1)}
    homes = {"controllers": [{"kind": "milp"}]}
    return street(3, count=count, devices=devices, group=homes, top={"grid": grid([0.1, 0.2, 0.5])}, **keys)


def test_each_home_gets_the_plan_that_arithmetic_gives():
    simulation = hg.Simulation(arbitrage())
    assert simulation.finish().homes["bill"].tolist() == pytest.approx([0.2 + 0.4 + 0.5] * HOMES)
    assert isinstance(simulation.state.stacks["homes"].entries[0].controller, group.GroupMilp)
    assert "charge_kw binds, at 1" in simulation.explain("homes/7/battery", at(0))
    assert "would cost 0.4 more" in simulation.why_not("homes/7/battery", 0, at(0))


def test_a_home_with_an_event_a_command_or_a_change_of_its_own_plans_round_it():
    def act(self):
        if self.row == 1:
            self.command("battery", 0, "not now")
        if self.row == 2:
            self.change({"battery.charge_kw": 5})

    result = hg.run(
        arbitrage(in_homes={"a": agent(step=once(act))}, events=[outage("homes/0/battery", 1, 1, announced=True)])
    )
    assert result.homes["bill"][:4].tolist() == pytest.approx([0.2 + 0.2 + 1, 0.1 + 0.4 + 1, 0.2 + 0.6, 1.1])


def test_a_unit_that_is_switched_is_planned_alone_or_if_an_agent_makes_it_so_in_its_batch():
    engine = {"kind": "chp", "fuel": "gas", "capacity_kw": 4, "efficiency": 0.4, "heat_to_power": 0}

    def street_with(in_homes=None, **keys):
        devices = {"load": demand([1, 1, 3]), "engine": engine | keys}
        homes = {"controllers": [{"kind": "milp"}]}
        return street(3, None, in_homes, HOMES, devices, homes, {"grid": grid(0.15, export_price=0)})

    # At its least load of 2 kW it burns 0.2 an hour, against 0.15 for the grid's kWh.
    simulation = hg.Simulation(street_with(min_load=0.5))
    assert column(simulation.finish(), "homes.engine.electricity_kw") == [0, 0, 3 * HOMES]
    assert not isinstance(simulation.state.stacks["homes"].entries[0].controller, group.GroupMilp)
    keys = {"engine.min_load": 0.5, "engine.start_cost": 0.01}
    changer = {"a": agent(True, step=once(lambda self: self.change(keys)))}
    assert column(hg.run(street_with(changer)), "homes.engine.electricity_kw") == [HOMES, 0, 3 * HOMES]


def test_highs_plans_the_homes_that_the_compiled_solver_gives_up_on(monkeypatch):
    monkeypatch.setattr(solver, "MOST_NODES", 0)
    assert column(hg.run(arbitrage()), "homes.battery.electricity_kw") == [-HOMES, -HOMES, 2 * HOMES]


def test_bills_are_within_one_percent_of_planning_each_home_alone(monkeypatch):
    car = {"kind": "ev", "capacity_kwh": 60, "charger_kw": 3.5, "charge_efficiency": 0.9, "trips": "synthetic"}
    battery = store(capacity_kwh={"uniform": [5, 13]}, charge_efficiency=0.95, discharge_efficiency=0.95)
    devices = {"load": demand({"profile": "electricity"}), "battery": battery, "car": car}
    prices = (0.2 + 0.1 * np.sin(np.arange(48) / 24 * 2 * np.pi) + 0.02 * np.cos(np.arange(48))).tolist()
    homes = {"homes": {"count": HOMES, "devices": devices, "controllers": [{"kind": "milp", "horizon": "24h"}]}}
    together = hg.run(site(48, {"grid": grid(prices)}, households=homes)).homes["bill"]
    monkeypatch.setattr(stages, "LEAST_HOMES", HOMES + 1)
    alone = hg.run(site(48, {"grid": grid(prices)}, households=homes)).homes["bill"]
    assert together.tolist() == pytest.approx(alone.tolist(), rel=0.01)


def test_rooms_that_differ_only_in_their_heating_are_planned_together():
    room = {"kind": "room", "heat_loss_w_per_k": 200, "outdoor_c": 0, "min_c": 20, "initial_c": 20}
    pump = {"kind": "heat_pump", "capacity_kw": 8, "cop": 4}
    devices = {"room": room | {"heating_kw": {"uniform": [6, 9]}}, "pump": pump}
    result = hg.run(street(2, count=HOMES, devices=devices, group={"controllers": [{"kind": "milp"}]}))
    assert result.summary["import_kwh"] == pytest.approx(HOMES * 2 * 4 / 4)
