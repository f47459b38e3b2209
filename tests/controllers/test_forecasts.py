"""What each forecast says, and what it may know."""

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from helpers import at, boiler, column, demand, engine, grid, heat_pump, milp, pv, refusal, run, site, store


class Watcher(hg.Controller):
    """Keeps what it is shown in each step."""

    vectorised = True

    def __init__(self, look):
        self.look, self.sights = look, []

    def decide(self, seen):
        self.sights.append(self.look(seen))
        return {}


def sights(look, forecast, hours, devices, steps=None, **keys):
    simulation = hg.Simulation(site(hours, devices, [{"kind": Watcher(look), "forecast": forecast}], **keys))
    for _ in range(steps or hours):
        simulation.step()
    return simulation.state.stacks[""].entries[0].controller.sights


def ahead(device, key, horizon="24h"):
    return lambda seen: seen.forecast(device, key, horizon)[0].tolist()


def stay(day, arrive, depart, energy_kwh):
    times = (pd.Timestamp(at(0)) + pd.Timedelta(days=day, hours=hour) for hour in (arrive, depart))
    return dict(zip(("arrive", "depart"), map(str, times), strict=True), energy_kwh=energy_kwh)


def commuter(*stays):
    return {"kind": "ev", "capacity_kwh": 60, "charger_kw": 4, "charge_efficiency": 1, "sessions": list(stays)}


def stays_in_hours(seen):
    start_s, stays = seen.timeline.start_s, seen.horizon(86400, 0).expect_stays("car")
    return [((arrive_s - start_s) / 3600, (depart_s - start_s) / 3600, kwh) for arrive_s, depart_s, kwh in stays]


PRESENT = 30
VIEWS = {
    "load": ahead("load", "power_kw"),
    "sun": ahead("pv", "availability"),
    "cop": ahead("pump", "efficiency"),
    "price": ahead("grid", "import_price"),
    "group": ahead("homes.electricity", "power_kw"),
    "base": lambda seen: seen.base_load_kw(np.arange(48)).tolist(),
    "stays": stays_in_hours,
}


def town(later):
    """Two days, in which everything after the first 30 hours is scaled by `later`."""
    wave = (0.6 + 0.3 * np.sin(np.arange(48.0))) * np.where(np.arange(48) < PRESENT, 1, later)
    devices = {"load": demand(5 * wave), "pv": pv(wave), "grid": grid(wave), "pump": heat_pump(cop=5 * wave)}
    devices |= {"car": commuter(stay(0, 18, 31, 20), stay(1, 18 * later, 23, 9 * later)), "battery": store()}
    return devices, {"homes": {"count": 3, "devices": {"load": demand(wave)}}}


def changed_by_the_future(forecast):
    def look(seen):
        return {name: view(seen) for name, view in VIEWS.items()}

    first, second = (sights(look, forecast, 48, own, PRESENT, households=homes) for own, homes in map(town, (1, 0.5)))
    return {name for one, other in zip(first, second, strict=True) for name in VIEWS if one[name] != other[name]}


BLIND = [
    {"kind": "persistence"},
    {"kind": "persistence", "period": "1h"},
    {"kind": "series", "series": {"load.power_kw": 3}},
    *({"kind": kind, "around": "persistence"} for kind in ("noise", "worst", "best")),
]


@pytest.mark.parametrize("forecast", BLIND)
def test_only_perfect_touches_the_future(forecast):
    assert changed_by_the_future(forecast | {"inputs": "all"}) == set()


@pytest.mark.parametrize("kind", ["perfect", "noise", "worst", "best"])
def test_perfect_does_and_so_do_errors_around_it(kind):
    assert changed_by_the_future(kind) == set(VIEWS)


def test_inputs_choose_what_is_known():
    assert changed_by_the_future("persistence") == {"price"}
    chosen = {"kind": "persistence", "inputs": ["grid.import_price", "pump.cop", "car"]}
    assert changed_by_the_future(chosen) == {"load", "sun", "group", "base"}
    assert changed_by_the_future({"kind": "persistence", "inputs": ["homes"]}) == set(VIEWS) - {"group", "base"}


@pytest.mark.parametrize(
    "controller", [milp(replan_every="3h"), {"kind": "mopso_gra", "horizon": "3h", "particles": 10, "iterations": 1}]
)
def test_a_blind_controller_acts_alike_until_the_futures_part(controller):
    controllers = [{"kind": "valley_filling"}, controller]
    blind = [each | {"forecast": {"kind": "persistence", "inputs": "all"}} for each in controllers]
    first, second = (run(48, own, blind, households=homes).flows for own, homes in map(town, (1, 0.5)))
    pd.testing.assert_frame_equal(first[:PRESENT], second[:PRESENT], check_exact=True)
    assert not first.equals(second)


def test_persistence_repeats_the_last_period_or_else_the_present():
    devices = {"load": demand(list(range(1, 9))), "grid": grid()}
    seen = sights(ahead("load", "power_kw", "5h"), {"kind": "persistence", "period": "3h"}, 8, devices)
    assert seen[:4] == [[1, 1, 1, 1, 1], [2, 2, 1, 2, 2], [3, 1, 2, 3, 1], [4, 2, 3, 4, 2]]


def test_persistence_expects_yesterdays_stay():
    devices = {"grid": grid(), "car": commuter(stay(0, 18, 31, 20), stay(1, 20, 23, 9))}
    seen = sights(stays_in_hours, "persistence", 48, devices)
    assert (seen[17], seen[20]) == ([], [(18, 31, 20), (42, 55, 20)])
    assert seen[44] == [(44, 47, 9)]


def test_bounds_widen_or_narrow_the_gap_between_sources_and_loads():
    devices = {"load": demand(5), "pv": pv([0.5, 0.2, 0.8, 0.95]), "grid": grid(), "car": commuter(stay(0, 3, 4, 2))}

    def look(seen):
        return [*ahead("load", "power_kw")(seen), *ahead("pv", "availability")(seen), *stays_in_hours(seen)[0]]

    worst, best = (sights(look, kind, 4, devices, 1)[0] for kind in ("worst", "best"))
    assert worst == pytest.approx([5, 5.5, 4.5, 4.5, 0.5, 0.18, 0.88, 1, 3.2, 4, 2.2])
    assert best == pytest.approx([5, 4.5, 5.5, 5.5, 0.5, 0.22, 0.72, 0.855, 2.8, 4, 1.8])


def test_a_temperature_errs_in_kelvin():
    room = {"kind": "room", "heat_loss_w_per_k": 100, "heating_kw": 5, "outdoor_c": 0}
    seen = sights(ahead("room", "outdoor_c"), {"kind": "worst", "error_k": 2}, 3, {"room": room, "boiler": boiler()})
    assert seen[0] == [0, -2, -2]


def test_noise_is_unbiased_and_correlated_and_grows_with_lead_time():
    homes = {"count": 1000, "devices": {"load": demand(1)}}
    watcher = Watcher(lambda seen: seen.forecast("load", "power_kw", "25h").to_numpy() - 1)
    homes["controllers"] = [{"kind": watcher, "forecast": {"kind": "noise", "error": 0.2}}]
    simulation = hg.Simulation(site(25, {"grid": grid()}, households={"homes": homes}))
    simulation.step()
    errors = simulation.state.stacks["homes"].entries[0].controller.sights[0]
    assert errors[[0, 6, 24]].std(axis=1) == pytest.approx([0, 0.1, 0.2], rel=0.1)
    assert np.abs(errors.mean(axis=1)).max() < 0.03
    alike = np.corrcoef(errors[1:])
    assert np.diag(alike, 1).mean() > 0.9
    assert np.diag(alike, 6).mean() == pytest.approx(1 / np.pi, abs=0.06)
    assert np.diag(alike, 12).mean() == pytest.approx(0, abs=0.06)


def test_noise_follows_the_seed_whatever_the_step():
    look, devices = ahead("load", "power_kw"), {"load": demand(1), "grid": grid()}
    hourly, other = (sights(look, "noise", 24, devices, 1, seed=seed)[0] for seed in (0, 1))
    assert sights(look, "noise", 24, devices, 1, step="30min")[0][::2] == pytest.approx(hourly)
    assert hourly != other


def test_noise_stays_in_range():
    devices = {"load": demand(1), "pv": pv(0.5), "grid": grid(), "engine": engine()}
    inputs = ("pv", "availability"), ("engine", "efficiency"), ("load", "power_kw"), ("grid", "import_limit_kw")
    forecast = {"kind": "noise", "error": 1, "inputs": "all", "correlation": "1h"}
    seen = sights(lambda seen: [ahead(*each, "7d")(seen) for each in inputs], forecast, 168, devices, 1)[0]
    assert [min(values) for values in seen] == [0, 0.001, 0, np.inf]
    assert [max(values) for values in seen[:2]] == [1, 1]


def test_an_own_series_is_read_from_a_file_and_kept_in_a_saved_run(tmp_path):
    (tmp_path / "said.csv").write_text(
        "time,Load (W)\n" + "".join(f"{at(n)},{w}\n" for n, w in enumerate((9, 0, 3000)))
    )
    forecast = {
        "kind": "series",
        "series": {"load.power_kw": {"file": str(tmp_path / "said.csv"), "column": "Load (W)"}},
    }
    devices = {"load": demand([1, 1, 5]), "grid": grid([0.1, 0.2, 0.9]), "battery": store()}
    assert sights(ahead("load", "power_kw"), forecast, 3, devices) == [[1, 0, 3], [1, 3], [5]]
    # The plan stores the 3 kWh that it expects, and the grid takes up the difference.
    result = run(3, devices, [milp(forecast=forecast)])
    assert column(result, "grid.electricity_kw") == [4, 1, 2]
    result.save(tmp_path / "run")
    (tmp_path / "said.csv").unlink()
    pd.testing.assert_frame_equal(hg.run(tmp_path / "run").flows, result.flows)


@pytest.mark.parametrize("kind", ["persistence", "noise", "worst", "best"])
def test_a_wrong_forecast_costs_more_and_leaves_nothing_unserved(kind):
    # The battery should take just the day's load each night: any more is lost by standing, and any less is dear.
    devices = {
        "load": demand(1 + 0.5 * np.sin(np.arange(48) / 9)),
        "battery": store(capacity_kwh=50, loss_per_hour=0.01),
    }
    devices["grid"] = grid({"time_of_use": {"00:00": 0.1, "07:00": 0.3}})
    perfect, wrong = (run(48, devices, [milp("48h", replan_every="2h", forecast=f)]).summary for f in ("perfect", kind))
    assert wrong["operating_cost"] > perfect["operating_cost"] + 1e-3
    assert wrong["unserved_kwh"]["electricity"] == pytest.approx(0, abs=1e-6)


def test_a_boiler_that_was_planned_off_meets_a_load_that_was_not_foreseen():
    devices = {"heat": demand([0, 0, 7, 0], "heat"), "boiler": boiler()}
    assert column(run(4, devices, [milp(forecast="persistence")]), "boiler.heat_kw") == [0, 0, 7, 0]


def test_a_thermostat_holds_when_it_is_colder_than_was_planned_for():
    room = {"kind": "room", "heat_loss_w_per_k": 100, "heating_kw": 5, "outdoor_c": [10, 0, 0, 0]}
    result = run(4, {"room": room, "boiler": boiler()}, [milp(forecast="persistence")])
    assert column(result, "room.air_c") == [20] * 4


def test_load_is_not_shed_for_a_shortage_that_does_not_come():
    devices = {"load": demand([9, 3, 3]), "grid": grid(import_limit_kw=5), "battery": store(discharge_kw=0)}
    assert column(run(3, devices, [milp(forecast="persistence")]), "load.electricity_kw") == [-5, -3, -3]


@pytest.mark.parametrize(
    ("forecast", "words"),
    [
        ("persistance", "Did you mean 'persistence'"),
        ({"kind": "noise", "error": 10}, "forecast.error: 10 is more than the value itself"),
        ({"kind": "noise", "correlation": "0h"}, "forecast.correlation: it is under a minute"),
        ({"kind": "persistence", "error": 0.1}, "'error' is an unknown key"),
        ({"kind": "persistence", "period": "90min"}, "forecast.period: 90min is not a whole number of 1h steps"),
        ({"kind": "worst", "inputs": ["load.power"]}, "Did you mean 'load.power_kw'"),
        ("series", "forecast.series: this key is missing"),
        ({"kind": "series", "series": {"lod.power_kw": 1}}, "Did you mean 'load.power_kw'"),
        ({"kind": "series", "series": {"load.power_kw": [1, -1]}}, "series.load.power_kw: -1 at 2023-01-02 01:00"),
    ],
)
def test_a_faulty_forecast_is_refused(forecast, words):
    assert words in refusal(site, 2, {"load": demand(1), "grid": grid()}, [milp(forecast=forecast)])
