"""The plant keeps to its limits whatever it is told, and nodes settle in the stated order."""

import pytest

from helpers import (
    Script,
    boiler,
    column,
    demand,
    engine,
    grid,
    heat_pump,
    islanding,
    milp,
    outage,
    pv,
    run,
    store,
)


@pytest.mark.parametrize(
    ("limits", "commanded", "delivered", "cause"),
    [
        ({}, [150, -5, 50, 0], [100, 0, 50, 0], "capacity_kw"),
        ({"min_load": 0.3}, [10, 0, 40, 0], [30, 0, 40, 0], "min_load"),
        ({"min_load": 0.1, "min_up": "150min"}, [50, 0, 0, 0], [50, 10, 10, 0], "min_up"),
        ({"min_down": "2h"}, [50, 0, 50, 50], [50, 0, 0, 50], "min_down"),
        ({"max_starts_per_day": 1}, [50, 0, 50, 50], [50, 0, 0, 0], "max_starts_per_day"),
        ({"ramp_per_hour": 0.3}, [100, 100, 0, 0], [30, 60, 30, 0], "ramp_per_hour"),
        ({"ramp_per_hour": 0.1, "min_load": 0.5}, [100, 100, 0, 0], [50, 60, 50, 0], "ramp_per_hour"),
    ],
)
def test_a_converter_keeps_its_limits_and_names_the_one_that_binds(limits, commanded, delivered, cause):
    result = run(4, {"load": demand(200), "grid": grid(), "engine": engine(**limits)}, [Script(engine=commanded)])
    assert column(result, "engine.electricity_kw") == delivered
    assert result.decisions["commanded_kw"].tolist() == commanded
    assert result.decisions["delivered_kw"].tolist() == pytest.approx(delivered)
    assert cause in " ".join(result.decisions["difference"])


def test_the_start_limit_resets_at_local_midnight():
    time = {"start": "2023-07-01 21:00", "step": "1h", "duration": "4h", "zone": "Europe/Berlin"}
    devices = {"load": demand(50), "grid": grid(), "engine": engine(max_starts_per_day=1)}
    assert column(run(0, devices, [Script(engine=[5, 0, 5, 5])], time=time), "engine.electricity_kw") == [5, 0, 0, 5]


def test_of_two_rivals_the_running_one_keeps_its_place():
    devices = {"load": demand(200), "grid": grid(), "a": engine(excludes=["b"]), "b": engine()}
    result = run(3, devices, [Script(a=[0, 9, 9], b=[7, 7, 0])])
    assert (column(result, "a.electricity_kw"), column(result, "b.electricity_kw")) == ([0, 0, 9], [7, 7, 0])


def test_a_store_is_limited_by_rating_room_and_stock():
    battery = store(charge_efficiency=0.8, discharge_efficiency=0.5, min_soc=0.1, max_soc=0.7, initial_soc=0.1)
    result = run(4, {"load": demand(9), "grid": grid(), "battery": battery}, [Script(battery=[-9, -9, 0, 9])])
    assert column(result, "battery.electricity_kw") == [-5, -2.5, 0, 3]
    assert column(result, "battery.soc") == [0.5, 0.7, 0.7, 0.1]
    assert result.summary["devices"]["battery"]["loss_kwh"] == pytest.approx(4.5)


def test_the_summary_shows_that_a_full_start_paid_the_bill():
    summary = run(2, {"load": demand(3), "grid": grid(), "battery": store(initial_soc=1)}).summary
    assert (summary["operating_cost"], summary["stored_change_kwh"]["electricity"]) == (0, -6)


def test_an_island_turns_to_its_store_then_a_running_generator_and_never_starts_one():
    devices = {"load": demand(30), "battery": store(initial_soc=1), "on": engine(capacity_kw=20), "off": engine()}
    result = run(1, devices, [Script(battery=[0], on=[1], off=[0])])
    assert result.flows.iloc[0].tolist() == pytest.approx([-25, 5, 20, 0, 0])


def test_a_surplus_goes_to_the_store_then_the_generator_then_a_dump_and_is_curtailed_last():
    dump = {"kind": "dump_load", "capacity_kw": 2}
    devices = {"pv": pv(1), "battery": store(), "engine": engine(min_load=0.01), "dump": dump}
    result = run(1, devices, [Script(battery=[0], engine=[50])])
    assert result.flows.iloc[0].tolist() == pytest.approx([6, -5, 1, -2, 0])
    assert result.summary["curtailed_kwh"] == pytest.approx(4)


def test_a_store_that_does_not_form_the_grid_holds_its_set_point():
    devices = {"load": demand(4), "battery": store(initial_soc=1, grid_forming=False)}
    assert run(1, devices, [Script(battery=[1])]).summary["unserved_kwh"]["electricity"] == pytest.approx(3)


@pytest.mark.parametrize("controllers", [[], [milp()]])
def test_loads_are_shed_by_priority_and_critical_shares_last(controllers):
    loads = {"shop": demand(4, priority=-1), "ward": demand(4, critical_share=0.5), "office": demand(4, priority=5)}
    result = run(3, {**loads, "pv": pv([0.9, 0.5, 0.1])}, controllers)
    assert column(result, "shop.electricity_kw") == [-1, 0, 0]
    assert column(result, "ward.electricity_kw") == [-4, -2, -1]
    assert column(result, "office.electricity_kw") == [-4, -3, 0]
    assert result.summary["critical_unserved_kwh"]["electricity"] == pytest.approx(1)


def test_equal_loads_are_shed_in_proportion():
    assert run(1, {"a": demand(2), "b": demand(6), "pv": pv(0.4)}).flows.iloc[0, :2].tolist() == pytest.approx([-1, -3])


@pytest.mark.parametrize(("priority", "heat_kw", "lights_kw"), [(1, 6, 1), (-1, 0, 3)])
def test_a_heat_pump_is_cut_at_the_priority_of_the_heat_that_it_serves(priority, heat_kw, lights_kw):
    devices = {"heating": demand(6, "heat", priority=priority), "lights": demand(3), "pump": heat_pump(), "pv": pv(0.3)}
    result = run(1, devices)
    assert (column(result, "heating.heat_kw"), column(result, "lights.electricity_kw")) == ([-heat_kw], [-lights_kw])


def test_a_fuel_cell_and_an_electrolyser_cannot_feed_each_other():
    cell = engine(kind="fuel_cell", fuel="hydrogen", efficiency=0.99)
    electrolyser = {"kind": "electrolyser", "capacity_kw": 100, "efficiency": 0.99}
    result = run(1, {"cell": cell, "maker": electrolyser, "load": demand(0.01)}, [Script(cell=[90], maker=[90])])
    assert result.flows.abs().max().max() < 1e-9


@pytest.mark.parametrize("step", ["1min", "15min", "1h", "1d"])
def test_overlapping_events_give_the_same_answer_at_any_step(step):
    # The grid is down from 10:20 to 13:20. The battery's 2 kW is lost for the half hour from 11:00.
    events = [islanding(10 + 1 / 3, 2), islanding(11 + 1 / 3, 2), outage("battery", 11, 0.5)]
    devices = {"load": demand(3), "grid": grid(), "battery": store(discharge_kw=2, initial_soc=1)}
    summary = run(24, devices, [Script(battery=[0] * 1440)], events, step=step).summary
    assert summary["unserved_kwh"]["electricity"] == pytest.approx(1 * 2.5 + 3 * 0.5)
    assert (summary["import_kwh"], summary["peak_import_kw"]) == pytest.approx((63, 3))


def test_every_cost_and_emission_is_booked_under_its_own_heading():
    tariff = grid([0.2, 0.3], export_price=0.05, co2_kg_per_kwh=[0.5, 0.1], demand_charge_per_kw_month=2)
    unit = engine(start_cost=7, running_cost_per_hour=3, upkeep_per_kwh=0.01)
    devices = {"load": demand(30), "grid": tariff, "engine": unit}
    result = run(2, devices, [Script(engine=[20, 40])], carbon_price_per_kg=0.1)
    costs = {"fuel": 6, "import": 2, "export": -0.5, "demand_charges": 20, "starts": 7, "running": 6, "upkeep": 0.6}
    assert result.summary["cost_breakdown"] == pytest.approx(costs | {"carbon": 3.5})
    assert result.summary["co2_breakdown_kg"] == pytest.approx({"gas": 30, "import": 5})
    assert result.summary["operating_cost"] == pytest.approx(44.6)
    assert result.accounts.filter(like="cost.").sum().sum() == pytest.approx(44.6)


def test_a_collector_heats_before_the_boiler():
    collector = {"kind": "solar_thermal", "area_m2": 10, "availability": [0.2, 0.7]}
    result = run(2, {"heating": demand(5, "heat"), "collector": collector, "boiler": boiler()})
    assert column(result, "boiler.heat_kw") == [3, 0]
    assert result.summary["curtailed_kwh"] == pytest.approx(2)


def test_of_two_connections_the_cheaper_is_used_first():
    result = run(1, {"load": demand(5), "a": grid(0.3), "b": grid(0.1, import_limit_kw=3)})
    assert result.summary["operating_cost"] == pytest.approx(0.9)


def test_a_small_shortage_is_not_made_large_by_a_detour_through_heat():
    plant = {
        "chiller": {"kind": "electric_chiller", "capacity_kw": 50, "cop": 3},
        "absorber": {"kind": "absorption_chiller", "capacity_kw": 50, "cop": 0.7},
        "heater": {"kind": "electric_heater", "capacity_kw": 50, "efficiency": 1},
    }
    devices = {"cooling": demand(30, "cooling"), "grid": grid(import_limit_kw=9.9), **plant}
    result = run(1, devices, [Script(chiller=[30], absorber=[0], heater=[0])])
    assert result.summary["unserved_kwh"]["cooling"] == pytest.approx(0.1 * 3)
