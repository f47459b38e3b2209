"""A sweep's payback is against the like case without the device."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import boiler, demand, grid, heat_pump, outage, pv, site, store

HERE = hg.Runner(workers=1)
PRICE, SIZE = "devices.grid.import_price", "devices.battery.capacity_kwh"


def home(**keys):
    """Each kWh of battery, up to 6, costs 365 and saves one kWh a day: it pays back in 1 / price years."""
    battery = store(capacity_kwh=6, capital_cost_per_kwh=365, lifetime_years=20)
    devices = {"load": demand([0, 0.5]), "pv": pv([1, 0], 0.5), "grid": grid(0.2), "battery": battery}
    return site(24, devices, step="12h", **keys)


def paybacks(scenario, **keys):
    found = hg.sweep(scenario, measures=["payback_years"], runner=HERE, **keys)
    assert not found.failures
    return pytest.approx(found.table["payback_years"].tolist(), nan_ok=True), list(found.table["payback_baseline"])


def test_a_change_of_tariff_is_not_credited_to_the_battery():
    years, baselines = paybacks(home(), grid={SIZE: [0, 6], PRICE: [0.5, 0.2]})
    assert years == [np.nan, np.nan, 2, 5]
    assert baselines[2:] == [f"battery.capacity_kwh = 0, grid.import_price = {price}" for price in (0.5, 0.2)]


def test_the_baseline_need_not_come_first():
    variants = {"with": {}, "without": {"devices.battery": None}}
    assert paybacks(home(), variants=variants) == ([5, np.nan], ["without", ""])


def test_a_baseline_that_is_not_among_the_cases_is_run():
    scenario = home(controllers=[{"kind": "fel", "reserve_kwh": {"battery": 0}}], events=[outage("battery", 0, 1)])
    none = {"devices.battery": None, "controllers": [], "events": []}
    variants = {"none": none, "dear": {PRICE: 0.5, "events.0.start": "2023-01-02 12:00", "events.0.duration": "6h"}}
    assert paybacks(scenario, variants=variants, replications=2) == ([np.nan, 4], ["", "dear, without battery"])


@pytest.mark.parametrize(
    ("keys", "years", "last_baseline"),
    [
        ({"grid": {SIZE: [3, 12]}}, [5, 10], "without battery"),
        ({"grid": {SIZE: [3], PRICE: [0.5, 0.1]}}, [2, 10], "grid.import_price = 0.1, without battery"),
        ({"sensitivity": {"devices.battery.capital_cost_per_kwh": [73, 730]}}, [5, 1, 10], "without battery"),
    ],
)
def test_with_the_device_in_every_case_each_is_run_without_it(keys, years, last_baseline):
    found, baselines = paybacks(home(), **keys)
    assert (found, baselines[-1]) == (years, last_baseline)


def test_priced_plant_that_all_cases_share_stays_in_the_baseline():
    scenario = home().with_changes({"devices.pv.capital_cost_per_kw": 1000, "devices.pv.lifetime_years": 20})
    assert paybacks(scenario, grid={SIZE: [6, 0]})[0] == [5, np.nan]


def test_a_battery_in_each_home():
    devices = home().to_dict()["devices"]
    scenario = site(24, {"grid": devices.pop("grid")}, step="12h", households={"h": {"count": 3, "devices": devices}})
    grid_of = {"households.h.devices.battery.capacity_kwh": [6], PRICE: [0.5, 0.2]}
    assert paybacks(scenario, grid=grid_of)[0] == [2, 5]


def test_a_device_that_replaces_another_pays_back_against_it():
    # The boiler's heat costs 0.05 a kWh, and the heat pump's a third of the price.
    old = boiler(capacity_kw=1, capital_cost_per_kw=124, lifetime_years=20)
    new = heat_pump(capacity_kw=1, capital_cost_per_kw=1000, lifetime_years=20)
    scenario = site(1, {"heat": demand(1, "heat"), "grid": grid(0.09), "boiler": old})
    swap = {"devices.boiler": None, "devices.pump": new}
    years, baselines = paybacks(scenario, variants={"pump": swap, "boiler": {}, "cheap": swap | {PRICE: 0.03}})
    assert (years, baselines) == ([5, np.nan, 2.5], ["boiler", "", "cheap, without pump"])


def test_notes_say_what_a_payback_leaves_out():
    def notes(scenario):
        return str(hg.sweep(scenario, measures="payback_years", runner=HERE))

    assert "leaves more load unserved" in notes(home().with_changes({"devices.grid": None}))
    assert "none has plant with a price" in notes(home().with_changes({"devices.battery": None}))
