"""Sizing by one program. Each expected value is arithmetic, or a search over closed-loop runs."""

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.analysis.indicators import indicators
from hearthgrid.studies.outages.reliability import reliability
from hearthgrid.studies.sizing.study import front, size
from helpers import boiler, car, demand, engine, grid, islanding, milp, pv, refusal, site, store

EXACT = {"mip_gap": 1e-7}


def priced(yearly, key="capital_cost_per_kw"):
    """With no interest and a life of one year, the price is the annuity."""
    return {key: yearly, "lifetime_years": 1}


def between(low, high, **keys):
    return {"size": [low, high], **keys}


def sizes_of(found):
    return found.table.set_index("size")["value"].to_dict()


def closed_loop_cost(scenario, **changes):
    return indicators(hg.run(scenario.with_changes(changes)))["annual_cost"]


@pytest.mark.parametrize(("yearly", "capacity_kw"), [(100, 40), (300, 30), (500, 20), (700, 10), (900, 0)])
def test_an_engine_takes_each_slice_of_load_that_runs_long_enough_to_pay(yearly, capacity_kw):
    # It saves 0.10 a kWh, and the four slices run for 8,760, 6,570, 4,380 and 2,190 hours.
    devices = {
        "load": demand([10, 20, 30, 40]),
        "grid": grid(),
        "chp": engine(capacity_kw=between(0, 90), **priced(yearly)),
    }
    found = size(site(4, devices))
    made_kwh = 2190 * np.minimum([10, 20, 30, 40], capacity_kw).sum()
    assert found.summary["sizes"] == {"chp": {"capacity_kw": pytest.approx(capacity_kw)}}
    assert found.summary["annual_cost"] == pytest.approx(yearly * capacity_kw + 0.2 * 219_000 - 0.1 * made_kwh)
    assert found.summary["annual_co2_kg"] == pytest.approx(0.5 * made_kwh)


def test_whole_units_are_not_a_rounded_optimum():
    chp = engine(capacity_kw=between(0, 100, unit=25), **priced(300))
    # 30 kW would be best. The second unit would save 0.1 x 2,190 x (5 + 15) = 4,380, and cost 7,500.
    found = size(site(4, {"load": demand([10, 20, 30, 40]), "grid": grid(), "chp": chp}), **EXACT)
    assert sizes_of(found) == {"chp.capacity_kw": 25}


def test_the_minimum_load_follows_the_size():
    chp = engine(capacity_kw=between(0, 100), min_load=0.5, **priced(10))
    # At 20 kW it serves 10 + 20 + 10; at 35 kW it could serve only the 35.
    found = size(site(3, {"load": demand([10, 35, 10]), "grid": grid(), "chp": chp}), **EXACT)
    assert sizes_of(found) == {"chp.capacity_kw": pytest.approx(20)}
    assert found.summary["annual_cost"] == pytest.approx(200 + 2920 * (0.1 * 40 + 0.2 * 15))


def test_with_commitment_and_a_curve_it_finds_the_best_of_the_closed_loop_runs():
    load_kw = [12, 14, 30, 55, 60, 41, 22, 9]
    cell = {"kind": "fuel_cell", "fuel": "gas", "model": "jing_sofc", "capacity_kw": between(0, 70, unit=10)}
    cell |= {"ramp_per_hour": 0.5, "max_starts_per_day": 1, "start_cost": 0.4, "min_up": "2h", **priced(260)}
    devices = {"load": demand(load_kw), "heat": demand(15, "heat"), "grid": grid(), "boiler": boiler(), "cell": cell}
    scenario = site(8, devices, [milp()])
    costs = {kw: closed_loop_cost(scenario, **{"devices.cell.capacity_kw": kw}) for kw in range(0, 80, 10)}
    best_kw = min(costs, key=costs.get)
    found = size(scenario, **EXACT)
    assert 0 < best_kw < 70
    assert sizes_of(found) == {"cell.capacity_kw": best_kw}
    assert found.summary["annual_cost"] == pytest.approx(costs[best_kw], rel=2e-3)  # the plant follows the true curve


def test_upkeep_a_carbon_price_and_a_sized_connection_are_costed_as_a_run_costs_them():
    devices = {
        "load": demand([5, 9, 14, 6]),
        "grid": grid(
            0.3, co2_kg_per_kwh=0.4, import_limit_kw=between(0, 50), demand_charge_per_kw_month=3, **priced(40)
        ),
        "pv": pv([0, 0.5, 1, 0.2], between(0, 50), upkeep_per_kwh=0.02, upkeep_share_per_year=0.1, **priced(400)),
    }
    found = size(site(4, devices, [milp()], carbon_price_per_kg=0.05))
    run = indicators(hg.run(found.scenario()))
    assert sizes_of(found)["grid.import_limit_kw"] == pytest.approx(5)
    for key in ("annual_cost", "annuity", "annual_co2_kg"):
        assert found.summary[key] == pytest.approx(run[key])


def test_a_shared_roof_goes_to_what_earns_most_for_its_area():
    collector = {"kind": "solar_thermal", "area_m2": between(0, 100), "availability": 0.5, **priced(1)}
    devices = {"load": demand(100), "heat": demand(10, "heat"), "grid": grid(0.1), "boiler": boiler()}
    devices |= {"pv": pv(0.5, between(0, 100), **priced(1)), "collector": collector}
    # A square metre saves 0.025 an hour as a collector until the heat is met at 20, and 0.01 as PV.
    roof = {"roof": {"sum": {"pv.capacity_kw": 5, "collector.area_m2": 1}, "at_most": 60}}
    assert sizes_of(size(site(2, devices), limits=roof)) == pytest.approx(
        {"pv.capacity_kw": 8, "collector.area_m2": 20}
    )


def arbitrage(prices, **keys):
    rate = {"size": "capacity_kwh", "times": 0.5}
    battery = store(capacity_kwh=between(0, 100), charge_kw=rate, discharge_kw=rate, **keys)
    return {"load": demand(10), "grid": grid(prices), "battery": battery | priced(10, "capital_cost_per_kwh")}


def test_a_rating_can_follow_a_capacity():
    found = size(site(2, arbitrage([0.1, 0.3])))
    assert sizes_of(found) == pytest.approx(
        {"battery.capacity_kwh": 20, "battery.charge_kw": 10, "battery.discharge_kw": 10}
    )


def test_a_cyclic_store_carries_energy_round_and_gets_none_free():
    empty, full = site(2, arbitrage([0.3, 0.1])), site(2, arbitrage([0.3, 0.1], initial_soc=1))
    assert size(empty).summary["annual_cost"] == pytest.approx(4380 * 4)
    assert "first fill of battery is free" in str(size(full))
    for scenario in (empty, full):
        assert size(scenario, cyclic=True).summary["annual_cost"] == pytest.approx(200 + 4380 * 2)


def test_a_store_does_not_burn_energy_by_flowing_both_ways():
    devices = arbitrage(-0.1, charge_efficiency=0.5)
    # Over one cyclic hour it could only waste, which a store that flows one way cannot.
    assert sizes_of(size(site(1, devices), cyclic=True))["battery.capacity_kwh"] == 0


def test_a_least_run_wraps_round_a_cyclic_day():
    chp = engine(capacity_kw=between(0, 10), min_load=1, min_up="3h", **priced(1))
    for load_kw, capacity_kw in (([10, 0, 0, 10, 10], 10), ([10, 0, 0, 0, 10], 0)):
        found = size(site(5, {"load": demand(load_kw), "grid": grid(), "chp": chp}), cyclic=True, **EXACT)
        assert sizes_of(found) == {"chp.capacity_kw": pytest.approx(capacity_kw)}


def test_an_outage_is_planned_for():
    devices = {"load": demand([5, 7, 9]), "grid": grid(0.05), "chp": engine(capacity_kw=between(0, 20), **priced(100))}
    assert sizes_of(size(site(3, devices, events=[islanding(1, 1)]))) == {"chp.capacity_kw": pytest.approx(7)}


def test_max_lpsp_gives_up_the_peak():
    devices = {"load": demand([10, 10, 10, 20]), "chp": engine(capacity_kw=between(0, 50), **priced(100))}
    found = size(site(4, devices), max_lpsp=0.1)
    assert sizes_of(found) == {"chp.capacity_kw": pytest.approx(15)}
    assert found.summary["lpsp"] == pytest.approx(0.1)


def backed_up():
    sun = pv(1, 100, forced_outage_rate=0.02)
    return site(
        4, {"load": demand([10, 20, 30, 40]), "pv": sun, "chp": engine(capacity_kw=between(0, 50), **priced(100))}
    )


@pytest.mark.parametrize(("lolp", "capacity_kw"), [(0.02, 0), (0.0101, 20), (0.005, 30), (0.001, 40)])
def test_lolp_sets_how_many_steps_may_go_uncovered(lolp, capacity_kw):
    assert sizes_of(size(backed_up(), max_lolp=lolp, **EXACT)) == {"chp.capacity_kw": pytest.approx(capacity_kw)}


def test_the_elns_that_is_kept_is_the_one_that_the_reliability_study_finds():
    elns_kw = 0.02 * 2190 * (5 + 15)
    found = size(backed_up(), max_elns_kw=elns_kw)
    assert sizes_of(found) == {"chp.capacity_kw": pytest.approx(25)}
    assert reliability(found.scenario()).summary["elns_kw"] == pytest.approx(elns_kw)


def test_a_reserve_is_held_to_the_ramp_and_to_a_stores_energy():
    slow = backed_up().with_changes({"devices.chp.ramp_per_hour": 0.5, "devices.chp.capacity_kw": between(0, 100)})
    slow = slow.with_changes({"devices.load.power_kw": 10, "devices.chp.upkeep_per_kwh": 1})
    assert sizes_of(size(slow, max_elns_kw=0, cyclic=True)) == {"chp.capacity_kw": pytest.approx(20)}
    battery = store(capacity_kwh=between(0, 99), charge_kw=50, discharge_kw=50, discharge_efficiency=0.8, min_soc=0.5)
    stored = slow.with_changes({"devices.chp": battery | priced(1, "capital_cost_per_kwh")})
    assert sizes_of(size(stored, max_elns_kw=0, cyclic=True)) == {"chp.capacity_kwh": pytest.approx(25)}


@pytest.mark.parametrize(("kind", "capacity_kw"), [("worst", 11), ("best", 9)])
def test_the_bounds_of_a_forecast_move_the_load(kind, capacity_kw):
    scenario = site(2, {"load": demand(10), "chp": engine(capacity_kw=between(0, 50), **priced(1))})
    assert sizes_of(size(scenario, forecast=kind)) == {"chp.capacity_kw": pytest.approx(capacity_kw)}


def test_an_aged_battery_must_be_larger():
    scenario = site(2, arbitrage([0.1, 0.3], ageing=True, life_cycles=1000, end_of_life_share=0.8))
    scenario = scenario.with_changes({"devices.battery.charge_kw": 10, "devices.battery.discharge_kw": 10})
    assert sizes_of(size(scenario, age="500d"))["battery.capacity_kwh"] == pytest.approx(10 / 0.9)


def test_homes_and_cars_are_loads_under_their_own_controllers():
    home = {"load": demand([1, 2, 1, 1]), "heat": demand(4, "heat"), "boiler": boiler()}
    devices = {"car": car((1, 4, 4)), "chp": engine(capacity_kw=between(0, 50), **priced(100))}
    scenario = site(4, devices, households={"homes": {"count": 3, "devices": home}})
    found = size(scenario)
    assert sizes_of(found) == {"chp.capacity_kw": pytest.approx(6 + 4)}
    assert found.summary["annual_cost"] == pytest.approx(1000 + 2190 * (0.1 * 19 + 0.05 * 48))
    # Charged by the plan, the car fills the valleys: 3 + 2 and 3 + 2 lie under the homes' own peak.
    assert sizes_of(size(scenario.with_changes({"controllers": [milp()]}))) == {"chp.capacity_kw": pytest.approx(6)}


def clean_or_cheap(capacity_kw):
    devices = {"load": demand(10), "grid": grid(0.1, co2_kg_per_kwh=0.5), "pv": pv(1, capacity_kw, **priced(1000))}
    return site(2, devices)


@pytest.mark.parametrize("along", ["annual_co2_kg", "annual_cost"])
def test_a_front_runs_from_the_cleanest_design_to_the_cheapest(along):
    found = front(clean_or_cheap(between(0, 20)), points=5, along=along)
    capacity_kw = np.array([10, 7.5, 5, 2.5, 0])
    assert found.table["pv.capacity_kw"].tolist() == pytest.approx(capacity_kw, abs=1e-4)
    assert found.table["annual_cost"].tolist() == pytest.approx(8760 + 124 * capacity_kw)
    assert found.table["annual_co2_kg"].tolist() == pytest.approx(4380 * (10 - capacity_kw), abs=0.1)
    assert found.table["lpsp"].max() < 1e-9  # shedding load would be the easy way to emit less
    assert found.summary["picks"]["linmap"] == 3
    assert found.scenario(2).to_dict()["devices"]["pv"]["capacity_kw"] == pytest.approx(7.5, abs=1e-4)


def test_a_front_has_no_point_twice_and_may_have_only_one():
    found = front(clean_or_cheap(between(0, 20, unit=5)), points=9, **EXACT)
    assert found.table["pv.capacity_kw"].tolist() == [10, 5, 0]
    cheap = clean_or_cheap(between(0, 8)).with_changes({"devices.pv.capital_cost_per_kw": 1})
    assert front(cheap).table["pv.capacity_kw"].tolist() == pytest.approx([8])


TANK = {"kind": "hot_water_tank", "height_m": 1, "charge_kw": 1, "discharge_kw": 1, "initial_soc": 0}


@pytest.mark.parametrize(
    ("device", "key"),
    [
        (store(charge_efficiency=between(0.5, 1)), "charge_efficiency"),
        (engine(efficiency=between(0.3, 0.4)), "efficiency"),
        (TANK | {"radius_m": between(0.2, 1), "wall_w_per_m2_k": 0}, "radius_m"),
        (pv(0.5, tilt_deg=between(0, 60)), "tilt_deg"),
        (
            {"kind": "chp", "fuel": "gas", "model": "das_engine", "unit_kw": 30, "capacity_kw": between(30, 90)},
            "capacity_kw",
        ),
    ],
)
def test_what_is_not_linear_is_sent_to_the_genetic_search(device, key):
    message = refusal(size, site(2, {"load": demand(1), "grid": grid(), "it": device}))
    assert f"devices.it.{key}" in message
    assert "--method ga" in message


def test_limits_that_cannot_be_kept_are_named():
    small = {"site": {"sum": {"chp.capacity_kw": 1}, "at_most": 5}}
    assert "max_lolp, limits: no design" in refusal(size, backed_up(), max_lolp=0, limits=small)
