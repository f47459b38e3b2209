"""Planned charging within a home's meter limit and the grid's. Each case has room for its cars, by the sum shown."""

import pytest

import hearthgrid as hg
from helpers import car, column, demand, grid, heat_pump, pv, run, site, store

pytestmark = pytest.mark.parametrize("kind", ["valley_filling", "coordinated"])

# Its valley is the last three hours, into which a car that knew of no fuse would put all of its charging.
SCHOOL = demand({"time_of_use": {"00:00": 50, "05:00": 10}})
HEATING = {"heating": demand({"time_of_use": {"00:00": 0, "05:00": 6}}, "heat"), "pump": heat_pump()}


def fast_car(*stays, **keys):
    return car(*stays, charger_kw=7, **keys)


def homes(kind, devices, count=2, **keys):
    return {"count": count, "devices": devices, "controllers": [{"kind": kind}], "record_homes": "all", **keys}


def behind_a_meter(kind, devices, limit_kw=4, step="1h"):
    group = homes(kind, {"load": demand(1), **devices}, meter={"import_limit_kw": limit_kw})
    return run(8, {"school": SCHOOL, "grid": grid()}, step=step, households={"homes": group})


def assert_charged_as_planned(result):
    assert result.summary["ev_shortfall_kwh"] == pytest.approx(0, abs=1e-4)
    assert (result.decisions["commanded_kw"] - result.decisions["delivered_kw"]).abs().max() < 1e-4


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_what_a_meter_cannot_carry_in_the_valley_moves_to_other_hours(kind, step):
    # 3 h of 3 kW fit in the valley, and the other 9 kWh take 5 h.
    result = behind_a_meter(kind, {"car": fast_car((0, 8, 18))}, step=step)
    hourly_kw = result.home_flows["homes/0/car.electricity_kw"].resample("1h").mean()
    assert hourly_kw.tolist() == pytest.approx([-1.8] * 5 + [-3] * 3, abs=1e-4)


@pytest.mark.parametrize(
    ("devices", "limit_kw"),
    [
        ({"car": fast_car((0, 8, 17.5)), **HEATING}, 4),  # 5 x 3 + 3 x 1 = 18
        ({"car": fast_car((0, 8, 19))}, [5] * 5 + [1] * 3),  # 5 x 4 = 20
        ({"car": fast_car((0, 8, 11)), "van": fast_car((0, 8, 12))}, 4),  # 8 x 3 = 24
        ({"car": fast_car((0, 8, 12)), "van": fast_car((2, 6, 11))}, 4),  # the van needs nearly all of its 4 x 3
        ({"car": fast_car((0.5, 7.25, 22))}, 4),  # 7 x 3, and a quarter of an hour at 7 kW
        ({"car": fast_car((0, 8, 30)), "pv": pv([0] * 5 + [0.3] * 3)}, 4),  # 5 x 3 + 3 x 6 = 33
    ],
    ids=["heat pump", "changing limit", "two cars", "a second car comes later", "parts of steps", "pv"],
)
def test_a_plan_leaves_room_for_all_else_behind_the_meter(kind, devices, limit_kw):
    assert_charged_as_planned(behind_a_meter(kind, devices, limit_kw))


def test_a_plan_leaves_room_for_a_heated_room(kind):
    room = {"kind": "room", "heat_loss_w_per_k": 150, "heating_kw": 9, "outdoor_c": 0}  # 3 kW of heat, 1 kW of power
    assert_charged_as_planned(behind_a_meter(kind, {"car": fast_car((0, 8, 15.5)), "room": room, "pump": heat_pump()}))


def test_a_car_that_the_meter_alone_would_leave_short_takes_all_that_it_can_get(kind):
    # With the battery's help it draws 7 kW for two hours, and then the meter's 3 kW for six.
    result = behind_a_meter(kind, {"car": fast_car((0, 8, 40)), "battery": store(initial_soc=1)})
    assert result.homes["ev_shortfall_kwh"].tolist() == pytest.approx([8, 8])
    assert "may leave it short" in result.decisions["reason"].str.cat()


def test_a_top_level_car_keeps_within_the_grid_s_limit(kind):
    # The pump takes 2 kW of the last three hours' 4.
    devices = {"load": demand([3] * 5 + [1] * 3), "grid": grid(import_limit_kw=5), "car": fast_car((0, 8, 16))}
    result = run(8, devices | HEATING, [{"kind": kind}])
    assert column(result, "car.electricity_kw") == [-2] * 8


@pytest.mark.parametrize("heated", ["homes", "top", "network"])
def test_a_fleet_keeps_within_the_transformer(kind, heated):
    # 5 x (60 - 50) + 3 x (60 - 10 - 20) = 140
    devices, own = {"school": SCHOOL, "grid": grid(import_limit_kw=60)}, {"car": fast_car((0, 8, 13.5))}
    keys = {}
    if heated == "homes":
        own |= HEATING
    elif heated == "network":
        own["heating"], devices["pump"], keys["heat_network"] = HEATING["heating"], heat_pump(), {"loss": 0}
    else:
        devices |= HEATING | {"heating": demand([0] * 5 + [60] * 3, "heat")}
    assert_charged_as_planned(run(8, devices, households={"homes": homes(kind, own, 10, **keys)}))


def test_cars_that_stay_long_leave_the_transformer_to_those_that_leave_early(kind):
    # Five cars need 38 of the first four hours' 40 kWh, and five more 38 of the rest.
    own = {"early": fast_car((0, 4, 7.6)), "late": fast_car((0, 8, 7.6))}
    devices = {"load": demand(2), "grid": grid(import_limit_kw=12)}
    assert_charged_as_planned(run(8, devices, households={"homes": homes(kind, own, 5)}))


def test_a_car_that_comes_early_does_not_put_off_what_a_later_one_leaves_no_room_for(kind):
    # The van needs 14 of the last three hours' 15 kWh, so the car must take 9 of the first five hours' 10.
    devices = {"load": demand([4] * 5 + [1] * 3), "car": fast_car((0, 8, 10)), "van": fast_car((5, 8, 14))}
    assert_charged_as_planned(run(8, devices | {"grid": grid(import_limit_kw=6)}, [{"kind": kind}]))


def test_a_plan_leaves_room_for_an_electrolyser_with_a_curve(kind):
    plant = {"maker": {"kind": "electrolyser", "capacity_kw": 3, "model": "alkaline"}, "fuel": demand(1, "hydrogen")}
    assert_charged_as_planned(behind_a_meter(kind, {"car": fast_car((0, 8, 9)), **plant}))


def test_two_groups_share_the_transformer(kind):
    # 5 x 10 + 3 x 50 = 200
    group = homes(kind, {"car": fast_car((0, 8, 19))}, 5)
    devices = {"school": SCHOOL, "grid": grid(import_limit_kw=60)}
    assert_charged_as_planned(run(8, devices, households={"north": group, "south": group}))


def test_limits_that_never_bind_change_nothing(kind):
    def cars_kw(**limit):
        own = {"load": demand({"profile": "electricity"}), "car": car(trips="synthetic")}
        group = homes(kind, own, 30, meter=limit, record_homes=[])
        return run(24 * 6, {"grid": grid(**limit)}, households={"homes": group}).flows["homes.car.electricity_kw"]

    assert cars_kw(import_limit_kw=1000).tolist() == pytest.approx(cars_kw().tolist(), abs=1e-4)


def test_a_fork_that_brings_in_a_fuse_plans_within_it(kind):
    group = homes(kind, {"load": demand(1), "car": fast_car((0, 8, 18))})
    simulation = hg.Simulation(site(8, {"school": SCHOOL, "grid": grid()}, households={"homes": group}))
    simulation.step()
    assert_charged_as_planned(simulation.fork({"households.homes.meter.import_limit_kw": 4}).finish())
