"""Cars and their charging."""

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.agents.devices import stays
from helpers import car, column, demand, grid, islanding, milp, refusal, run, site

BASE = demand([5, 8, 10, 6, 3, 2, 2, 4])


def charging(kind):
    return [{"kind": kind}]


@pytest.mark.parametrize("controllers", [[], charging("valley_filling"), charging("coordinated"), [milp()]])
@pytest.mark.parametrize("step", ["10min", "1h", "1d"])
def test_several_stays_in_one_step_are_each_served_or_short(controllers, step):
    result = run(
        24, {"grid": grid(), "car": car((1, 2.25, 6), (2.5, 2.75, 0.5), (2.75, 9, 10))}, controllers, step=step
    )
    assert (result.summary["import_kwh"], result.summary["ev_shortfall_kwh"]) == pytest.approx((15.5, 1), abs=1e-5)


def test_valley_filling_catches_up_after_an_outage():
    # 4/3 kWh is drawn, the next hour is lost, and the rest is shared by two valleys of 8 kW.
    devices = {"load": BASE, "grid": grid(), "car": car((3, 7, 9))}
    result = run(8, devices, charging("valley_filling"), [islanding(4, 1)])
    assert column(result, "car.electricity_kw") == [0, 0, 0, -4 / 3, 0, -23 / 6, -23 / 6, 0]


def test_with_no_valley_a_car_charges_evenly():
    result = run(4, {"load": demand(3), "grid": grid(), "car": car((0, 4, 6))}, charging("valley_filling"))
    assert column(result, "car.electricity_kw") == [-1.5] * 4


def test_what_does_not_fit_in_the_valley_goes_to_the_peak():
    result = run(2, {"load": demand([1, 9]), "grid": grid(), "car": car((0, 2, 6))}, charging("valley_filling"))
    assert column(result, "car.electricity_kw") == [-4, -2]


def test_the_peak_is_that_of_the_days_that_the_stay_touches():
    load_kw = np.ones(72)
    load_kw[[12, 23, 36, 60]] = 3, 2, 5, 50
    stay = {"sessions": [{"arrive": "2023-01-02 23:00", "depart": "2023-01-03 01:00", "energy_kwh": 7}]}
    result = run(72, {"load": demand(load_kw), "grid": grid(), "car": car(**stay)}, charging("valley_filling"))
    assert result.flows["car.electricity_kw"].iloc[23:25].tolist() == pytest.approx([-3, -4])


@pytest.mark.parametrize(("kind", "peak_kw"), [("valley_filling", 2 + 8 * 60 / 33), ("coordinated", (17 + 60) / 5)])
def test_a_large_fleet_builds_a_peak_unless_it_is_coordinated(kind, peak_kw):
    homes = {"homes": {"count": 20, "devices": {"car": car((3, 8, 3))}, "controllers": charging(kind)}}
    summary = run(8, {"load": BASE, "grid": grid()}, households=homes).summary
    assert (summary["peak_import_kw"], summary["ev_shortfall_kwh"]) == pytest.approx((peak_kw, 0), abs=1e-3)


def test_a_late_car_fills_in_round_one_that_is_already_planned():
    devices = {"load": demand(0), "grid": grid(), "first": car((0, 2, 4)), "second": car((1, 4, 7))}
    assert run(4, devices, charging("coordinated")).flows["grid.electricity_kw"].tolist() == pytest.approx(
        [2, 3, 3, 3], abs=1e-4
    )


def test_milp_honours_a_departure_beyond_its_horizon():
    devices = {"grid": grid(np.linspace(1, 0.1, 10)), "car": car((0, 8, 22))}
    assert run(10, devices, [milp("2h")]).summary["ev_shortfall_kwh"] == 0


@pytest.mark.parametrize(("supplies", "flow_kw"), [("nothing", 0), ("home", 1), ("grid", 4)])
def test_a_car_supplies_only_what_it_may(supplies, flow_kw):
    devices = {
        "load": demand(1),
        "grid": grid([1, 0.1], export_price=[0.9, 0]),
        "car": car((0, 2, 0), supplies=supplies),
    }
    assert column(run(2, devices, [milp()]), "car.electricity_kw") == [flow_kw, -flow_kw]


def test_a_car_carries_its_home_through_an_outage_down_to_min_soc():
    vehicle = car((0, 3, 45), supplies="home", min_soc=0.2)
    result = run(3, {"load": demand(2), "grid": grid(), "car": vehicle}, events=[islanding(0, 3)])
    assert column(result, "car.electricity_kw") == [2, 1, 0]


def test_driving_empties_the_battery():
    def drawn_kwh(**keys):
        homes = {
            "homes": {"count": 50, "devices": {"car": car(trips="synthetic", capacity_kwh=900, charger_kw=99, **keys)}}
        }
        return run(24 * 14, {"grid": grid()}, households=homes).summary["import_kwh"]

    assert drawn_kwh(kwh_per_km=0.3, charge_efficiency=0.75) == pytest.approx(4 * drawn_kwh(kwh_per_km=0.1), rel=0.03)


@pytest.mark.parametrize(
    ("vehicle", "words"),
    [
        (car((5, 3, 1)), "leaves before"),
        (car((0, 3, 1), (2, 5, 1)), "before it leaves"),
        (car((0, 3, 61)), "more than its battery"),
        (car(), "sessions or trips"),
    ],
)
def test_impossible_stays_are_refused(vehicle, words):
    assert words in refusal(site, 8, {"car": vehicle})


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
@pytest.mark.parametrize("controller", ["valley_filling", "milp"])
def test_stays_that_are_drawn_as_the_run_goes_are_those_that_are_drawn_at_once(zone, controller, monkeypatch, tmp_path):
    (tmp_path / "homes.csv").write_text("km\n0\n300\n" + "12000\n" * 19)
    fleet = car(trips="synthetic", km_per_year={"column": "km"}, share=0.9)
    plan = {"kind": controller, "forecast": "persistence"} | ({"replan_every": "1d"} if controller == "milp" else {})
    homes = {"table": "homes.csv", "devices": {"car": fleet, "load": demand(1)}, "controllers": [plan]}
    time = {"start": "2023-03-08", "step": "4h", "duration": "30d", "zone": zone}
    keys = {"time": time, "devices": {"grid": grid()}, "households": {"homes": homes}, "folder": tmp_path}
    at_once = hg.run(hg.Scenario(**keys))
    assert at_once.summary["devices"]["homes"]["car"]["drawn_kwh"]["electricity"] > 15 * 30 * 3
    monkeypatch.setattr(stays, "CAR_DAYS_AT_ONCE", 0)
    monkeypatch.setattr(stays, "STRETCH_DAYS", 3)
    simulation = hg.Simulation(hg.Scenario(**keys))
    assert simulation.finish().homes.equals(at_once.homes)
    simulation.back(100)
    assert simulation.finish().homes.equals(at_once.homes)
