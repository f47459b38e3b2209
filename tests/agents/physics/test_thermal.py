"""Rooms, tanks and heat pumps."""

import numpy as np
import pytest
from scipy.linalg import expm

from hearthgrid.agents.physics import thermal
from helpers import Script, boiler, column, demand, grid, heat_pump, milp, run


def room(**keys):
    return {"kind": "room", "heat_loss_w_per_k": 150, "heating_kw": 10, "outdoor_c": 0, "min_c": 20, **keys}


@pytest.mark.parametrize(
    ("air_kg", "w_per_k", "hours", "share_left"),
    [(1778, 650.6, 0.5, 0.5195), (1778, 650.6, 1, 0.2698), (245, 150, 0.5, 0.334), (245, 150, 1, 0.112)],
)
def test_without_fabric_a_room_decays_as_cao_s_does(air_kg, w_per_k, hours, share_left):
    house = room(air_m3=air_kg / 1.225, heat_loss_w_per_k=w_per_k, fabric_kwh_per_k=0, heating_kw=0)
    result = run(hours, {"house": house}, step=f"{hours}h")
    assert result.states["house.air_c"].iloc[0] / 20 == pytest.approx(share_left, abs=1e-3)


@pytest.mark.parametrize("hours", [1 / 60, 1, 24])
def test_the_step_is_the_matrix_exponential(hours):
    air, fabric, loss, coupling = 0.07, 5.5, 0.15, 1.5
    exact = expm(
        np.array([[-(loss + coupling) / air, coupling / air], [coupling / fabric, -coupling / fabric]]) * hours
    )
    step = thermal.room_step(*(np.array([value]) for value in (air, fabric, loss, coupling)), hours)
    np.testing.assert_allclose(np.ravel(step), exact.ravel(), rtol=1e-9)


def test_a_steady_heat_gives_the_same_temperature_at_any_step():
    devices = {"house": room(), "boiler": boiler()}
    ends = [
        run(6, devices, [Script(house=[-1] * 360)], step=step).states["house.air_c"].iloc[-1] for step in ("1min", "6h")
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-9)


def test_the_thermostat_replaces_what_is_lost_and_a_small_radiator_leaves_discomfort():
    assert column(run(2, {"house": room(gains_kw=0.5), "boiler": boiler()}), "house.heat_kw") == [-2.5, -2.5]
    summary = run(3, {"house": room(heating_kw=2.4, initial_c=16), "boiler": boiler()}).summary
    assert summary["cold_degree_hours"] == pytest.approx(3 * 4)


def test_milp_pre_heats_within_the_comfort_band():
    devices = {"house": room(max_c=22), "pump": heat_pump(), "grid": grid([0.05] * 4 + [1] * 2)}
    planned, plain = run(6, devices, [milp()]), run(6, devices)
    assert plain.summary["operating_cost"] == pytest.approx(0.2 + 2)
    assert planned.summary["operating_cost"] < plain.summary["operating_cost"]
    assert planned.states["house.air_c"].iloc[3] == pytest.approx(22)
    assert planned.states["house.air_c"].between(20 - 1e-6, 22 + 1e-6).all()


def test_cao_s_tank():
    tank = {
        "kind": "hot_water_tank",
        "radius_m": 0.25,
        "height_m": 1,
        "charge_kw": 5,
        "discharge_kw": 5,
        "initial_soc": 0.5,
    }
    devices = {"tank": tank, "taps": demand(1, "heat"), "boiler": boiler()}
    result = run(0.5, devices, [Script(boiler=[3])], step="30min")
    assert result.states["tank.soc"].iloc[0] == pytest.approx(0.5956, abs=1e-4)


def test_a_cop_follows_the_outdoor_temperature():
    pump = heat_pump(cop={"carnot_share": 0.5, "supply_c": 46.85, "outdoor_c": [6.85, -33.15]})
    result = run(2, {"heating": demand(8, "heat"), "pump": pump, "grid": grid()})
    assert column(result, "grid.electricity_kw") == [2, 4]


def test_a_cold_room_s_unserved_heat_is_what_comfort_would_have_taken():
    summary = run(5, {"house": room(initial_c=10), "boiler": boiler(capacity_kw=1.5)}).summary
    assert (summary["demand_kwh"]["heat"], summary["unserved_kwh"]["heat"]) == pytest.approx((15, 7.5))
