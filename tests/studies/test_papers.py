"""The papers' examples and studies, against what the papers print and what optimality guarantees."""

import json

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.scenarios.examples import yuan_cases
from hearthgrid.studies.bundled import run_bundled
from hearthgrid.studies.papers import das_tables, jing_sites
from hearthgrid.studies.running.runner import Runner
from hearthgrid.studies.sizing.candidates import shared_limits
from hearthgrid.studies.sizing.check import check
from helpers import demand, engine, grid, pv, refusal, run, site

WEATHER = hg.load("sofc-home").to_dict()["weather"]


def quick(name):
    found = run_bundled(name, quick=True, runner=Runner(workers=1))
    assert not found.failures
    return found


def wanted_kw(scenario, *names):
    feeds = scenario.blueprint.sites[-1].feeds
    return sum(feeds[name].series["power_kw"].summed() for name in names)


def test_a_building_load_follows_the_weather_and_its_shape():
    shape = {"time_of_use": {"00:00": 0.5, "12:00": 2}}
    load = {"base_kw": 10, "heating_kw_per_k": 3, "cooling_kw_per_k": 7, "balance_c": 5, "shape": shape}
    scenario = site(24 * 20, {"load": demand(load)}, weather=WEATHER)
    air_c, factor = scenario.blueprint.sources.weather.temperature_c, np.tile(np.repeat([0.5, 2], 12), 20)
    assert air_c.min() < 5 < air_c.max()
    expected_kw = (10 + np.where(air_c < 5, 3 * (5 - air_c), 7 * (air_c - 5))) * factor
    assert wanted_kw(scenario, "load") == pytest.approx(expected_kw)


def test_a_building_load_has_its_spread_and_the_same_energy_in_any_run(tmp_path):
    devices = {"load": demand({"base_kw": 10, "spread": 0.5}), "grid": grid()}
    fine_kw = wanted_kw(site(24 * 100, devices, step="15min"), "load")
    assert (fine_kw.mean(), fine_kw.std()) == pytest.approx((10, 5), rel=0.03)
    later = site(6, devices).with_changes({"time.start": "2023-01-03 02:00"})
    assert wanted_kw(later, "load") == pytest.approx(fine_kw[104:128].reshape(6, 4).mean(axis=1))
    assert wanted_kw(hg.load(hg.run(later).save(tmp_path / "run")), "load") == pytest.approx(wanted_kw(later, "load"))


def test_a_building_load_in_a_group_and_its_refusals():
    def homes(**keys):
        return {"homes": {"count": 50, "devices": {"load": demand({"base_kw": 2, **keys}, share=0.4)}}}

    assert run(1, {"grid": grid()}, households=homes(shape=3)).summary["import_kwh"] == pytest.approx(20 * 2 * 3)
    assert "power_kw.spread: every home would get the same" in refusal(site, 1, households=homes(spread=0.1))
    assert "heating_kw_per_k: the scenario has no weather" in refusal(site, 1, households=homes(heating_kw_per_k=1))


@pytest.fixture(scope="module")
def ten_cases(tmp_path_factory):
    picture = tmp_path_factory.mktemp("yuan") / "cases.png"
    cases = yuan_cases.main(["--out", str(picture)])
    assert picture.read_bytes().startswith(b"\x89PNG")
    return cases


@pytest.mark.parametrize(("case", "printed"), [("1-1", (68.53, 11.82, 415.41)), ("1-2", (63.33, 16.88, 516.93))])
def test_yuans_baseline(ten_cases, case, printed):
    for key, value, within in zip(("efficiency", "cost", "co2"), printed, (0.05, 0.02, 0.2), strict=True):
        assert ten_cases.loc[case, key] == pytest.approx(value, abs=within)


def test_yuans_car_adds_what_table_6_says(ten_cases):
    added = ten_cases.loc["1-2"] - ten_cases.loc["1-1"]
    assert added[["cost", "co2"]].tolist() == pytest.approx([16.88 - 11.82, 516.93 - 415.41], abs=0.005)


@pytest.mark.parametrize("car", "12")
def test_yuans_system_betters_the_conventional_one(ten_cases, car):
    gain = ten_cases.loc[f"2-{car}"] - ten_cases.loc[f"1-{car}"]
    assert np.sign(gain[["efficiency", "cost", "co2"]]).tolist() == [1, -1, -1]
    assert ten_cases.loc[f"2-{car}", ["unserved_kwh", "ev_shortfall_kwh"]].sum() < 1e-6


def test_yuans_stack_cannot_charge_the_car_when_islanded(ten_cases):
    assert (ten_cases.loc[["4-2", "5-2"], "ev_shortfall_kwh"] > 9.6 - 8 * 0.8 - 0.96).all()


def test_yuans_script_refuses_a_power_that_the_stack_cannot_give(capsys):
    with pytest.raises(SystemExit, match="2"):
        yuan_cases.main(["--stack-kw", "5"])
    assert "--stack-kw: the stack cannot give 5 kW" in capsys.readouterr().err


def test_lis_repair_of_a_209_kw_shortfall():
    """Section 6.3: the 123 kW boiler becomes 332 kW, and the 114 kW fuel cell, which had no room, 347 kW."""
    devices = {
        "heat": demand(123 + 209, "heat"),
        "sun": pv(1, 123 / 0.9 - 114),
        "boiler": {"kind": "electric_heater", "efficiency": 0.9, "capacity_kw": {"size": [0, 1000], "unit": 1}},
        "cell": engine(capacity_kw={"size": [0, 1000], "unit": 1}),
    }
    scenario = site(1, devices)
    checked = check(scenario, np.array([123.0, 114]), shared_limits(scenario.blueprint.sizes, {}), 0, enlarge=True)
    assert (checked.holds, checked.design.tolist()) == (True, [332, 347])


def test_the_island_lives_on_hydrogen_in_winter_and_makes_it_in_summer():
    for start, sign in (("2023-01-10", -1), ("2023-06-10", 1)):
        year = hg.Simulation(hg.load("hydrogen-island", {"time.start": start}))
        year.run_to(pd.Timestamp(start) + pd.Timedelta("3D"))
        summary = year.result().summary
        assert (summary["lpsp"], np.sign(summary["stored_change_kwh"]["hydrogen"])) == (pytest.approx(0), sign)


def test_lis_study():
    found = quick("li-strategies")
    costs = found.table.set_index("case")
    least = costs["cost_k_eur"] * (1 - costs["mip_gap"])
    for looser, tighter in (("S1", "S3"), ("S3", "S2"), ("S1", "stacks aged"), ("stacks aged", "all aged")):
        assert least[looser] <= costs.loc[tighter, "cost_k_eur"]
    assert costs["unserved"].max() < 1e-6
    assert found.tables["year"]["net_drawn_nm3"].item() > 0  # on a January day


@pytest.mark.parametrize(
    ("ratio", "printed"),
    [
        ("60:40", (28.88, 29.53, 17.95, 49.44)),
        ("40:60", (17.95, 18.35, 28.88, 56.26)),
        ("30:70", (13.46, 13.76, 33.69, 65.64)),
    ],
)
def test_das_loads_have_the_printed_means_and_deviations(ratio, printed):
    scenario = das_tables.settlement(f"engine FEL {ratio} ga")
    loads_kw = wanted_kw(scenario, "steady", "load"), wanted_kw(scenario, "hot_water")
    assert [figure for kw in loads_kw for figure in (kw.mean(), kw.std())] == pytest.approx(printed, rel=0.06)


def test_das_modules_each_give_the_same_energy_but_for_a_misprint():
    pv_kwh = [62_573, 59_111, 62_060, 62_444, 61_355, 61_483, 50_007, 62_380, 55_392, 63_406, 62_765, 63_727]
    each_kwh = pd.Series(pv_kwh, das_tables.COLUMNS) / [column.modules for column in das_tables.COLUMNS.values()]
    assert each_kwh.index[abs(each_kwh - 64.112) > 0.002].tolist() == ["turbine FEL/FTL 60:40 ga"]
    sun = hg.load("remote-chp").blueprint.sites[-1].feeds["pv"].series["availability"].summed()
    assert 0.135 * sun.sum() / 4 / 0.95 == pytest.approx(64.112, rel=0.1)


def test_das_study(command):
    status, output, _ = command("study", "das-tables", "--quick", "--json", "--workers", 1)
    assert not status
    table = pd.DataFrame(json.loads(output)["tables"]["columns"]).set_index(["source", "case"])
    own, sized = table.loc["the paper's sizes"], table.loc["sized here"]
    both, electric, turbine, more_heat = own.loc[list(das_tables.QUICK), "chp_efficiency"]
    assert more_heat > both > electric > turbine
    assert (sized["lpsp"] <= sized["max_lpsp"] + 1e-9).all()


def test_jings_buildings_emit_what_table_6_says():
    for case, factor, tonnes in (("Shanghai hotel", 0.95, 4550), ("Beijing hospital", 1.01, 5185)):
        building = jing_sites.building(case)
        power, heat, cooling = (wanted_kw(building, name).sum() for name in ("load", "heating", "cooling"))
        assert building.to_dict()["devices"]["grid"]["co2_kg_per_kwh"] == factor
        assert factor * (power + cooling / 4) + 0.18 * heat / 0.85 == pytest.approx(1000 * tonnes, rel=0.005)


def test_jings_study(tmp_path):
    found = quick("jing-sites")
    for _, designs in found.tables["designs"].groupby("case"):
        ordered = designs.set_index("design").loc[["least cost", "compromise", "least CO2"]]
        assert ordered["cost_k_usd"].is_monotonic_increasing
        assert ordered["co2_t"].is_monotonic_decreasing
        assert ordered["ces"].between(30, 75).all()  # a third to two thirds, as in Table 7
    ranking = found.table.set_index("row")
    assert sorted(ranking["rank"]) == [1, 2, 3, 4, 5, 6]
    assert ranking.loc[["Beijing hotel, least CO2", "Beijing hotel, compromise"], "paper_rank"].tolist() == [1, 3]
    assert (found.save(tmp_path / "out") / "fronts.png").exists()


def test_caos_study():
    found = quick("cao-town")
    cost, slack = found.table.set_index("case")["cost_k_gbp"].rename(int), 1.001
    assert (cost.index.tolist(), cost[1]) == (list(range(1, 20)), cost[15])
    assert all(cost[off + 1] <= cost[off] * slack for off in range(2, 20, 2))  # a grid can only help
    assert all(cost[case - 2] < cost[case + 2] < cost[case] for case in (4, 5, 10, 11, 16, 17))  # no cars, smart, not
    loosest, tightest = found.tables["lolp"]["cost_k_gbp"]
    assert loosest <= tightest * slack


@pytest.mark.parametrize(
    ("words", "message"),
    [(["jing-site"], "jing-sites"), (["mine.yaml", "--quick"], "only a bundled study has a quick setting")],
)
def test_a_misnamed_study_is_refused(command, words, message):
    status, _, error = command("study", *words)
    assert (status, message in error) == (2, True)
