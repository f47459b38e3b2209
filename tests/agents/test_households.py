"""Household groups: draws, meters, bills, shared limits and islanding."""

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from helpers import (
    at,
    boiler,
    car,
    column,
    demand,
    engine,
    grid,
    heat_pump,
    islanding,
    milp,
    outage,
    pv,
    refusal,
    run,
    site,
    store,
)


def group(count, devices, **keys):
    return {"homes": {"count": count, "devices": devices, "record_homes": "all", **keys}}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "homes.csv").write_text("Load (kW);Has battery;Battery kWh\n1;1;2,5\n2;0;\n6;1;10\n")
    return str(tmp_path / "homes.csv")


class Threshold(hg.Controller):
    """Has a memory, and in some steps leaves its battery to the rule."""

    def __init__(self):
        self.highest_kw = 0.0

    def decide(self, seen):
        self.highest_kw = max(self.highest_kw, seen.net_load_kw())
        if seen["battery"].soc > 0.4:
            return {}
        return {"battery": hg.SetPoint(seen.net_load_kw() - self.highest_kw, "tops up under the peak so far")}


@pytest.mark.parametrize(
    ("controllers", "hours"),
    [([{"kind": "fel_ftl"}], 48), ([milp("4h")], 4), ([Threshold()], 12)],
    ids=["rule", "milp", "own"],
)
def test_a_home_in_a_group_of_1000_behaves_exactly_as_it_does_alone(controllers, hours):
    sun = np.maximum(np.sin(np.arange(hours) / 4), 0)
    room = {"kind": "room", "heat_loss_w_per_k": {"normal": [150, 30]}, "heating_kw": 8, "outdoor_c": 2}
    devices = {
        "load": demand({"profile": "electricity"}),
        "house": room,
        "pump": heat_pump(capacity_kw=6, cop={"uniform": [2, 4]}),
        "chp": engine(capacity_kw={"uniform": [0.5, 1]}, heat_to_power=1, min_load=0.4, min_up="2h"),
        "pv": pv(sun, {"uniform": [2, 6]}),
        "battery": store(capacity_kwh={"uniform": [3, 12]}, charge_efficiency=0.9, initial_soc=0.5),
        "car": car((1.5, 9, {"uniform": [2, 20]})),
    }
    tariff = grid({"time_of_use": {"00:00": 0.08, "02:00": 0.3}}, export_price=0.05)
    homes = group(1000, devices, controllers=controllers, record_homes=[617])
    town = hg.Simulation(site(hours, {"grid": tariff}, households=homes))
    log = town.bus.log(kind="offer")
    together = town.finish()

    own = town.agents["homes/617"].devices
    inputs = {name: [m.body.inputs for m in log if m.agent == f"homes.{name}"] for name in ("load", "car")}
    alone = run(
        hours,
        {
            "load": demand([each["power_kw"][617] for each in inputs["load"]]),
            "house": room | {"heat_loss_w_per_k": own["house"].loss_kw_per_k * 1000},
            "pump": devices["pump"] | {"cop": own["pump"].efficiency},
            "chp": devices["chp"] | {"capacity_kw": own["chp"].capacity_kw},
            "pv": pv(sun, own["pv"].capacity_kw),
            "battery": devices["battery"] | {"capacity_kwh": own["battery"].capacity_kwh},
            "car": car((1.5, 9, inputs["car"][1]["arrival_need_kwh"][0, 617])),
            "grid": tariff | {"export_limit_kw": None},
        },
        controllers,
    )
    for name, values in alone.flows.drop(columns=alone.flows.filter(like="spill.")).items():
        twin = together.home_flows[f"homes/617/{name.replace('grid', 'meter')}"]
        np.testing.assert_allclose(twin, values, rtol=0, atol=1e-9, err_msg=name)
    assert together.homes.loc["homes/617", "bill"] == pytest.approx(alone.summary["operating_cost"], abs=1e-9)


def test_draws_follow_their_distributions_and_depend_only_on_seed_and_name():
    def sizes(seed, count=2000, **more):
        devices = {
            "pv": pv(1, {"normal": [4, 1]}),
            "battery": store(capacity_kwh={"uniform": [5, 15]}, share=0.4),
            **more,
        }
        return run(1, {"grid": grid()}, households=group(count, devices, record_homes=[]), seed=seed).homes

    homes = sizes(1)
    assert (homes["pv.capacity_kw"].mean(), homes["pv.capacity_kw"].std()) == pytest.approx((4, 1), abs=0.08)
    assert (homes["battery.capacity_kwh"] > 0).sum() == 800
    assert homes["battery.capacity_kwh"].sum() / 800 == pytest.approx(10, abs=0.35)
    assert sizes(1, 10, a=pv(1, {"uniform": [0, 1]}))["pv.capacity_kw"].equals(homes["pv.capacity_kw"].iloc[:10])
    assert not np.allclose(sizes(2)["pv.capacity_kw"], homes["pv.capacity_kw"])


def test_a_normal_draw_stays_in_its_range():
    battery = store(charge_efficiency={"normal": [0.95, 0.2]})
    agents = hg.Simulation(site(1, households=group(200, {"battery": battery}))).agents
    drawn = agents.select(lambda agent: agent.kind == "battery").get("charge_efficiency")
    assert len(set(drawn)) == 200
    assert 0 < min(drawn) < max(drawn) < 1


def test_homes_from_a_table_ride_through_on_their_own_batteries(table):
    battery = store(
        capacity_kwh={"column": "Battery kWh"}, share={"column": "Has battery"}, discharge_kw=9, initial_soc=1
    )
    homes = group(None, {"load": demand({"column": "Load"}), "battery": battery}, table=table)
    result = run(2, {"grid": grid()}, [], [islanding(0, 2)], step="30min", households=homes)
    assert result.homes["unserved_kwh.electricity"].tolist() == pytest.approx([0, 4, 2])
    assert result.homes["unserved_hours.electricity"].tolist() == [0, 2, 0.5]
    assert result.summary["households"]["homes"]["homes_that_lost_power"] == 2
    assert result.summary["agents"] == 1 + 3 + 3 + 2


def test_a_blank_cell_that_a_home_needs_is_refused(table):
    homes = group(None, {"battery": store(capacity_kwh={"column": "Battery kWh"})}, table=table)
    assert "homes.csv, line 3" in refusal(site, 1, households=homes)


def test_bills_use_the_meter_tariff_and_are_not_an_operating_cost():
    homes = group(2, {"load": demand(2), "pv": pv([0, 0.5])}, meter={"import_price": 0.5, "export_price": 0.1})
    result = run(2, {"grid": grid(export_price=0.05)}, households=homes)
    assert result.homes["bill"].tolist() == pytest.approx([0.7, 0.7])
    assert result.summary["operating_cost"] == pytest.approx(4 * 0.2 - 6 * 0.05)
    assert result.homes["load_factor"].tolist() == [0.5, 0.5]
    assert result.load_duration().to_dict() == {1: 4, 2: -6}


def test_a_transformer_limit_takes_from_cars_alike_before_any_load(table):
    homes = group(None, {"load": demand({"column": "Load"}), "car": car((0, 2, 8))}, table=table)
    result = run(2, {"grid": grid(import_limit_kw=[15, 6])}, households=homes)
    assert [column(result, f"homes/{n}/car.electricity_kw") for n in range(3)] == [[-2, 0]] * 3
    assert result.home_flows.filter(like="load").iloc[1].tolist() == pytest.approx([-1, -2, -3])
    assert result.homes["ev_shortfall_kwh"].tolist() == pytest.approx([6] * 3)


def test_community_plant_carries_an_islanded_town_but_not_a_group_that_is_cut_off():
    homes = group(2, {"load": demand(3)}) | {"flats": {"count": 1, "devices": {"load": demand(4)}}}
    events = [islanding(0, 2), islanding(1, 1, group="homes")]
    result = run(2, {"grid": grid(), "engine": engine()}, [], events, households=homes)
    assert column(result, "engine.electricity_kw") == [10, 4]


def test_surplus_with_nowhere_to_go_is_curtailed_in_the_homes():
    result = run(1, {"school": demand(5), "grid": grid()}, households=group(2, {"pv": pv(1)}))
    assert result.homes["curtailed_kwh"].tolist() == pytest.approx([7.5, 7.5])


def test_an_outage_can_take_one_home_s_device():
    result = run(
        1, {"grid": grid(export_price=0)}, [], [outage("homes/1/pv", 0, 1)], households=group(3, {"pv": pv(1)})
    )
    assert result.homes["export_kwh"].tolist() == [10, 0, 10]


@pytest.mark.parametrize("controllers", [[], [milp()]])
def test_a_heat_network_loses_its_share_and_is_limited_by_its_plant(controllers):
    homes = group(2, {"heating": demand([4.5, 18], "heat")}, heat_network={"loss": 0.1, "import_price": 0.1})
    result = run(2, {"boiler": boiler(capacity_kw=20)}, controllers, households=homes)
    assert column(result, "boiler.heat_kw") == [10, 20]
    assert column(result, "homes.network.heat_kw") == [-1, -2]
    assert result.homes["bill"].tolist() == pytest.approx([1.35, 1.35])


def test_heat_stays_in_the_home_without_a_network():
    result = run(1, {"boiler": boiler()}, households=group(2, {"heating": demand(3, "heat")}))
    assert result.summary["unserved_kwh"]["heat"] == 6
    assert "Nothing can supply heat to homes.heating" in result.summary["warnings"][0]


def test_a_community_battery_is_planned_for_the_homes():
    devices = {"grid": grid([0.1, 1]), "battery": store()}
    result = run(2, devices, [milp()], households=group(2, {"load": demand([0, 2])}))
    assert result.summary["operating_cost"] == pytest.approx(0.4)


def test_a_vectorised_controller_sees_every_home_at_once():
    class HalfFull(hg.Controller):
        vectorised = True

        def decide(self, seen):
            return {"battery": hg.SetPoint(-seen["battery"].capacity_kwh / 2, "to half")}

    homes = group(5, {"battery": store(capacity_kwh={"uniform": [1, 9]})}, controllers=[HalfFull()])
    assert run(1, {"grid": grid()}, households=homes).home_flows.filter(like="soc").iloc[0].tolist() == pytest.approx(
        [0.5] * 5
    )


def test_by_default_nothing_is_kept_for_each_home_and_step():
    def kept(count):
        simulation = hg.Simulation(
            site(48, {"grid": grid()}, households=group(count, {"load": demand(1)}, record_homes=[]))
        )
        simulation.finish()
        recorder = simulation.state.recorders["homes"]
        recorder.flush()
        return sum(values.size for batch in recorder.batches + recorder.watched_batches for values in batch.values())

    assert kept(2000) == kept(2)


def test_mesa_finds_and_collects_the_agents():
    import mesa

    homes = group(3, {"load": demand(2), "battery": store(initial_soc=1)})
    simulation = hg.Simulation(site(2, {"grid": grid()}, households=homes))
    batteries = simulation.agents.select(lambda agent: agent.kind == "battery")
    collector = mesa.DataCollector({"mean_soc": lambda model: batteries.agg("soc", np.mean)}, {"kind": "kind"})
    while simulation.running:
        simulation.step()
        collector.collect(simulation)
    assert collector.get_model_vars_dataframe()["mean_soc"].tolist() == pytest.approx([0.8, 0.6])
    assert isinstance(collector.get_agent_vars_dataframe(), pd.DataFrame)
    assert collector.get_agent_vars_dataframe().loc[2, "kind"].value_counts()["household"] == 3
    assert simulation.agents["homes/2/battery"].electricity_kw == 2
    assert len({agent.unique_id for agent in simulation.agents}) == len(simulation.agents) == 10
    assert sorted(map(len, simulation.agents_by_type.values())) == [3, 7]
    assert "homes/2/battery" in refusal(simulation.agents.__getitem__, "homes/2/batery")
    assert f"{simulation.now:%Y-%m-%d %H:%M}" == at(2)


@pytest.mark.parametrize("cut", [islanding(1, 1, announced=True), outage("grid", 1, 1, announced=True)])
def test_a_home_s_milp_prepares_for_the_loss_of_the_community_s_grid(cut):
    homes = group(2, {"load": demand(2), "battery": store(charge_efficiency=0.8)}, controllers=[milp()])
    assert run(2, {"grid": grid()}, [], [cut], households=homes).summary["import_kwh"] == pytest.approx(2 * 4.5)


def test_a_transformer_that_holds_the_homes_back_is_reported():
    summary = run(3, {"grid": grid(import_limit_kw=4)}, households=group(2, {"car": car((0, 3, 4))})).summary
    assert summary["warnings"] == ["grid was at import_limit_kw for 2 h. Remove that to see what the homes want."]
