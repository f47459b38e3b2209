"""Heaters whose minimum load is more than a room loses."""

import pytest

from helpers import Script, boiler, column, grid, heat_pump, run

# It loses 0.15 x (20 - 12) = 1.2 kW at min_c, and 1.8 kW at max_c.
ROOM = {"kind": "room", "heat_loss_w_per_k": 150, "heating_kw": 10, "outdoor_c": 12, "min_c": 20, "max_c": 24}
PUMP = heat_pump(capacity_kw=10, cop=4, min_load=0.3)


def assert_cycles_in_band(result, heater="heater", hours=48):
    assert result.summary["spilled_kwh"]["heat"] == pytest.approx(0, abs=1e-9)
    assert result.summary["cold_degree_hours"] + result.summary["warm_degree_hours"] == pytest.approx(0, abs=1e-6)
    heat_kw = result.flows[f"{heater}.heat_kw"]
    assert heat_kw.min() == 0
    assert heat_kw.mean() < 1.8 + 4 * 5.5 / hours  # the most that the room can lose, and its fabric hold


@pytest.mark.parametrize("kind", [None, "fel", "ftl", "fcl", "fel_ftl", "das_fel"])
@pytest.mark.parametrize("heater", [PUMP, boiler(capacity_kw=10, min_load=0.3)], ids=["pump", "boiler"])
def test_the_surplus_of_a_minimum_load_warms_the_room(kind, heater):
    assert_cycles_in_band(run(48, {"grid": grid(), "heater": heater, "room": ROOM}, [{"kind": kind}] if kind else []))


@pytest.mark.parametrize("step", ["5min", "30min", "2h"])
@pytest.mark.parametrize("limits", [{}, {"min_up": "2h"}, {"min_down": "2h"}, {"max_starts_per_day": 3}], ids=str)
def test_a_heater_s_timing_limits_leave_the_room_in_its_band(step, limits):
    assert_cycles_in_band(run(48, {"grid": grid(), "heater": PUMP | limits, "room": ROOM}, step=step))


def test_several_rooms_in_a_home_share_the_surplus():
    half = ROOM | {"heat_loss_w_per_k": 75, "heating_kw": 2}
    group = {"count": 1, "devices": {"heater": PUMP, "up": half, "down": half | {"max_c": 22}}}
    assert_cycles_in_band(run(48, {"grid": grid()}, households={"homes": group}), "homes.heater", 24)


def test_a_heat_pump_cycles_rather_than_leave_a_mild_day_to_the_resistance_heater():
    backup = {"kind": "electric_heater", "capacity_kw": 5, "efficiency": 1}
    result = run(48, {"grid": grid(), "heater": PUMP, "backup": backup, "room": ROOM})
    assert_cycles_in_band(result)
    assert result.flows["backup.heat_kw"].max() == 0


def test_a_room_takes_no_more_than_keeps_it_under_max_c():
    # With no fabric the air settles within the step, so 1.8 kW holds it at max_c.
    result = run(12, {"grid": grid(), "heater": PUMP, "room": ROOM | {"fabric_kwh_per_k": 0}}, step="12h")
    assert (column(result, "room.heat_kw"), column(result, "spill.heat_kw")) == ([-1.8], [-1.2])


def test_a_room_comes_before_a_dump_load_but_is_not_warmed_to_use_up_the_sun():
    dump = {"kind": "dump_load", "carrier": "heat", "capacity_kw": 9}
    assert column(run(1, {"grid": grid(), "heater": PUMP, "room": ROOM, "dump": dump}), "room.heat_kw") == [-3]
    collector = {"kind": "solar_thermal", "area_m2": 10, "availability": 0.7}
    assert column(run(1, {"collector": collector, "room": ROOM}), "room.heat_kw") == [-1.2]


def test_a_room_that_a_controller_holds_back_takes_no_surplus():
    result = run(1, {"grid": grid(), "heater": PUMP, "room": ROOM}, [Script(room=[-1])])
    assert column(result, "room.heat_kw") == [-1]
