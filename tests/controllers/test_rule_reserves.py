"""Reserves under the rules, and backups that are kept from cars. Every expected value is worked out by hand."""

import pytest

from helpers import boiler, car, column, demand, engine, grid, heat_pump, islanding, milp, outage, pv, run, store

RULES = ["fel", "ftl", "fcl", "fel_ftl"]
CELL = engine(kind="fuel_cell", fuel="hydrogen", efficiency=0.5)


def keeping(kind="fel", **reserve_kwh):
    return [{"kind": kind, "reserve_kwh": reserve_kwh}]


def homes(devices, controllers=(), count=2, **keys):
    return {"homes": {"count": count, "devices": devices, "controllers": [*controllers], "record_homes": "all", **keys}}


def unserved_kwh(result):
    return pytest.approx(sum(result.summary["unserved_kwh"].values()), abs=1e-6)


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize("cut", [None, islanding(0, 3), outage("grid", 0, 3)])
def test_a_generator_fills_the_reserve_with_what_it_can_spare(kind, cut):
    devices = {"load": demand(1), "engine": engine(capacity_kw=3), "battery": store(charge_efficiency=0.8)}
    result = run(3, devices | ({"grid": grid()} if cut else {}), keeping(kind, battery=2.4), [cut] if cut else [])
    assert column(result, "engine.electricity_kw") == [3, 2, 1]
    assert "keeps a reserve full" in result.decisions.query("device == 'engine'")["reason"].iloc[0]


@pytest.mark.parametrize("kind", RULES)
def test_an_islanded_home_s_generator_fills_its_reserve(kind):
    devices = {"load": demand(1), "engine": engine(capacity_kw=3), "battery": store()}
    result = run(2, {"grid": grid()}, [], [islanding(0, 2)], households=homes(devices, keeping(kind, battery=3)))
    assert column(result, "homes/1/battery.electricity_kw") == [-2, -1]


@pytest.mark.parametrize("kind", RULES)
def test_an_islanded_home_starts_its_generator_rather_than_count_on_its_meter(kind):
    devices = {"load": demand(1), "engine": engine(capacity_kw=4, min_load=0.5), "battery": store()}
    result = run(1, {"grid": grid()}, [], [islanding(0, 1)], households=homes(devices, [{"kind": kind}]))
    assert unserved_kwh(result) == 0


def test_two_generators_recharge_the_battery_for_the_hours_after_one_fails():
    plant = {"first": engine(capacity_kw=1), "second": engine(capacity_kw=1)}
    devices = {"load": demand([1, 2, 2]), "grid": grid(), "battery": store(capacity_kwh=2, initial_soc=0.5), **plant}
    result = run(3, devices, keeping(battery=2), [islanding(0, 3), outage("second", 1, 2)])
    assert column(result, "battery.electricity_kw") == [-1, 1, 1]


def test_a_generator_starts_at_its_minimum_load_for_a_reserve_if_the_surplus_fits():
    devices = {"load": demand(1), "engine": engine(capacity_kw=6, min_load=0.5), "battery": store(initial_soc=0.5)}
    assert column(run(4, devices, keeping(battery=5)), "engine.electricity_kw") == [3, 0, 0, 3]
    devices["battery"] = store(initial_soc=1)
    assert column(run(3, devices, keeping(battery=10)), "engine.electricity_kw") == [0, 0, 3]


def test_a_heat_pump_starts_at_its_minimum_load_for_a_reserve():
    devices = {"taps": demand(1, "heat"), "pump": heat_pump(capacity_kw=6, min_load=0.5), "grid": grid()}
    result = run(4, devices | {"tank": store("heat_store", initial_soc=0.5)}, keeping(tank=5))
    assert column(result, "pump.heat_kw") == [3, 0, 0, 3]


@pytest.mark.parametrize("kind", ["ftl", "fel_ftl"])
def test_a_heat_led_engine_fills_a_tank_s_reserve(kind):
    devices = {"taps": demand(2, "heat"), "chp": engine(heat_to_power=2, efficiency=0.3), "tank": store("heat_store")}
    result = run(2, devices | {"grid": grid(export_price=0)}, keeping(kind, tank=4))
    assert column(result, "chp.electricity_kw") == [3, 1]


def test_a_leaking_tank_ends_each_step_at_its_reserve():
    devices = {"boiler": boiler(), "tank": store("heat_store", initial_soc=0.5, loss_per_hour=0.1)}
    assert column(run(2, devices, keeping(tank=5)), "tank.soc") == [0.5, 0.5]


def test_a_fuel_cell_burns_the_hydrogen_reserve_only_for_what_the_grid_cannot_cover():
    devices = {"load": demand(2), "cell": CELL, "tank": store("hydrogen_tank", initial_soc=1)}
    result = run(4, devices | {"grid": grid(import_limit_kw=[9, 9, 1.5, 9])}, keeping(tank=8), [islanding(3, 1)])
    assert column(result, "cell.electricity_kw") == [1, 0, 0.5, 2]
    assert "keep stored fuel" in result.decisions.query("device == 'cell'")["reason"].iloc[1]


def test_one_reserve_is_not_filled_from_another():
    devices = {"pump": heat_pump(), "tank": store("heat_store"), "battery": store(initial_soc=0.6)}
    assert column(run(2, devices, keeping(tank=9, battery=5)), "battery.electricity_kw") == [1, 0]


def test_a_tank_s_reserve_is_released_while_islanded():
    devices = {"taps": demand(3, "heat"), "pump": heat_pump(), "tank": store("heat_store", initial_soc=0.6)}
    result = run(2, devices | {"grid": grid(), "battery": store(initial_soc=1)}, keeping(tank=6), [islanding(0, 2)])
    assert column(result, "tank.heat_kw") == [3, 3]


HOUSE = {"load": demand(1), "battery": store(initial_soc=1), "car": car((0, 12, 20))}
CONTROLLERS = [
    [],
    *([{"kind": kind}] for kind in (*RULES, "das_fel", "uncontrolled", "valley_filling", "coordinated")),
    [{"kind": "coordinated"}, *keeping(battery=10)],
]


@pytest.mark.parametrize("controllers", CONTROLLERS, ids=str)
@pytest.mark.parametrize("in_homes", [False, True])
@pytest.mark.parametrize(("cut", "step"), [(islanding(0, 6), "1h"), (outage("grid", 0, 5.75), "30min")])
def test_a_car_waits_for_the_grid_rather_than_drain_the_battery(controllers, in_homes, cut, step):
    if in_homes:
        result = run(12, {"grid": grid()}, [], [cut], step, households=homes(HOUSE, controllers))
    else:
        result = run(12, {"grid": grid(), **HOUSE}, controllers, [cut], step)
    assert (unserved_kwh(result), result.summary["ev_shortfall_kwh"]) == (0, pytest.approx(0, abs=1e-5))
    assert result.flows.filter(like="car.electricity").loc[:"2023-01-02 05:00"].abs().to_numpy().max() < 1e-9


@pytest.mark.parametrize("kind", [*RULES, "das_fel"])
def test_in_an_outage_a_car_takes_what_sun_and_generator_can_spare(kind):
    devices = {**HOUSE, "pv": pv([0.3, 0]), "grid": grid(), "engine": engine(capacity_kw=1.5)}
    result = run(2, devices, [{"kind": kind}], [islanding(0, 2)])
    first_kw, second_kw = result.flows["battery.electricity_kw"]
    assert (result.flows["car.electricity_kw"].iloc[0], first_kw) == pytest.approx((-3.5, 0))
    assert second_kw <= 1 + 1e-9


def test_in_an_outage_the_reserve_is_refilled_before_a_car_charges():
    devices = {**HOUSE, "battery": store(), "pv": pv(0.5), "grid": grid()}
    result = run(3, devices, keeping(battery=5), [islanding(0, 3)])
    assert column(result, "car.electricity_kw") == [0, -3, -4]
    assert "kept from cars" in result.decisions.query("device == 'battery'")["reason"].iloc[0]


def test_a_car_does_not_drain_the_hydrogen_in_an_outage():
    devices = {"load": demand(1), "cell": CELL, "tank": store("hydrogen_tank", initial_soc=1), "car": HOUSE["car"]}
    result = run(5, devices | {"grid": grid()}, [], [islanding(0, 5)])
    assert column(result, "cell.electricity_kw") == [1] * 5


def test_a_car_behind_a_weak_connection_leaves_the_reserve_alone():
    result = run(3, {**HOUSE, "grid": grid(import_limit_kw=2)}, keeping(battery=6))
    assert column(result, "car.electricity_kw") == [-4, -1, -1]


def test_a_transformer_s_limit_does_not_put_the_homes_reserves_into_their_cars():
    result = run(1, {"grid": grid(import_limit_kw=4)}, households=homes(HOUSE, keeping(battery=10)))
    assert (column(result, "homes.car.electricity_kw"), column(result, "homes.battery.electricity_kw")) == ([-2], [0])


@pytest.mark.parametrize(("generator_kw", "cars_kw", "battery_kw"), [(1, 0, 1), (5, -3, 0)])
@pytest.mark.parametrize("priority", [0, -5])
def test_the_homes_cars_draw_on_a_community_s_generator_but_not_its_battery(
    generator_kw, cars_kw, battery_kw, priority
):
    devices = {"grid": grid(), "engine": engine(capacity_kw=generator_kw), "battery": store(initial_soc=1)}
    group = homes({"load": demand(1, priority=priority), "car": HOUSE["car"]})
    result = run(1, devices, [], [islanding(0, 1)], households=group)
    assert column(result, "homes.car.electricity_kw") == [cars_kw]
    assert (column(result, "battery.electricity_kw"), unserved_kwh(result)) == ([battery_kw], 0)


def test_only_the_home_that_has_lost_its_meter_keeps_its_battery_from_its_car():
    result = run(1, {"grid": grid()}, [], [outage("homes/1/meter", 0, 1)], households=homes(HOUSE))
    assert [column(result, f"homes/{row}/battery.electricity_kw") for row in (0, 1)] == [[5], [1]]


def test_off_the_grid_a_car_waits_while_the_generator_is_out():
    result = run(2, {**HOUSE, "engine": engine(capacity_kw=3)}, [], [outage("engine", 1, 1)])
    assert column(result, "car.electricity_kw") == [-4, 0]


def test_one_car_does_not_charge_from_another():
    devices = {"load": demand(1), "grid": grid(), "van": car((0, 2, 10), supplies="home"), "car": HOUSE["car"]}
    result = run(1, devices, [], [islanding(0, 1)])
    assert (column(result, "van.electricity_kw"), column(result, "car.electricity_kw")) == ([1], [0])


def test_a_car_that_can_supply_its_home_does_so_after_the_battery():
    devices = {**HOUSE, "battery": store(initial_soc=0.1), "car": car((0, 2, 10), supplies="home"), "grid": grid()}
    assert column(run(2, devices, [], [islanding(0, 2)]), "car.electricity_kw") == [0, 1]


@pytest.mark.parametrize(("controllers", "priority"), [([], 0), ([milp()], -1)])
def test_a_car_of_ordinary_priority_or_a_plan_may_still_use_the_battery(controllers, priority):
    devices = {**HOUSE, "car": car((0, 1, 3), priority=priority), "grid": grid()}
    assert column(run(1, devices, controllers, [islanding(0, 1)]), "car.electricity_kw") == [-3]
