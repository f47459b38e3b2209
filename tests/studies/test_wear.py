"""A device that ages out is paid for again: in a run's summary, in paybacks and in sizing."""

from math import inf

import pytest

import hearthgrid as hg
from hearthgrid.analysis import economics
from helpers import demand, grid, milp, pv, site, store

HERE = hg.Runner(workers=1)
NINE_YEARS = {"project_years": 9}


def battery(**keys):
    """Cycled by 6 kWh a day, it does 219 cycles a year and lasts three years. It saves 657 a year."""
    ages = {"ageing": True, "life_cycles": 657, "end_of_life_share": 1, "capital_cost_per_kwh": 300}
    return store(**ages | keys)


def home(load_kw=0.5, **keys):
    return {"load": demand([0, load_kw] * 2), "pv": pv([1, 0] * 2, 0.5), "battery": battery(**keys)}


def two_days(devices, economics=NINE_YEARS, **keys):
    return site(48, {"grid": grid(0.3), **devices}, step="12h", economics=economics, **keys)


def capital(scenario, name="battery"):
    return hg.run(scenario).summary["capital"][name]


def test_a_run_too_short_to_see_a_replacement_pays_for_it():
    result = hg.run(two_days(home()))
    assert result.summary["capital"]["battery"]["wear_life_years"] == pytest.approx(3)
    assert hg.indicators(result)["annual_cost"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("keys", "annuity"),
    [
        ({"lifetime_years": 1.5}, 2000),  # age ends its life first
        ({"lifetime_years": 6}, 1000),
        ({"replacement_share": 0.5}, (3000 + 2 * 1500) / 9),
        ({"ageing": False}, 3000 / 9),
    ],
)
def test_age_or_wear_ends_a_life_whichever_is_first(keys, annuity):
    assert capital(two_days(home(**keys)))["annuity"] == pytest.approx(annuity)


def test_renewals_are_discounted_and_without_a_project_fall_within_the_lifetime():
    present = 3000 + 1500 / 1.1**3 + 1500 / 1.1**6
    found = capital(two_days(home(lifetime_years=9, replacement_share=0.5), {"interest_rate": 0.1}))
    assert sum(found["annuity"] / 1.1**year for year in range(1, 10)) == pytest.approx(present)


def test_wear_that_the_operating_cost_pays_for_is_not_counted_again():
    assert capital(two_days(home(wear_cost=True)))["annuity"] == pytest.approx(3000 / 9)


def test_each_home_wears_out_its_own_battery(tmp_path):
    (tmp_path / "homes.csv").write_text("cycles\n657\n219\n100000\n")
    homes = {"homes": {"table": "homes.csv", "devices": home(life_cycles={"column": "cycles"})}}
    scenario = two_days({}, households=homes, folder=tmp_path)
    assert capital(scenario, "homes.battery")["annuity"] == pytest.approx(3000 / 3 + 3000 / 1 + 3000 / 9)


def stack(kind, **keys):
    """It lasts 30,000 hours."""
    model = {"fuel": "gas", "model": "pem"} if kind == "fuel_cell" else {"model": "alkaline"}
    return {"kind": kind, "capacity_kw": 10, "ageing": True, "capital_cost_per_kw": 300, **model, **keys}


@pytest.mark.parametrize("kind", ["fuel_cell", "electrolyser"])
@pytest.mark.parametrize(("loads_kw", "hours"), [([4, 4], 8760), ([4, 0], 4380)])
def test_a_stack_wears_with_each_hour_that_it_runs(kind, loads_kw, hours):
    load = {"load": demand(loads_kw)} if kind == "fuel_cell" else {"load": demand(loads_kw, "hydrogen"), "grid": grid()}
    scenario = site(2, load | {"stack": stack(kind)}, economics={"project_years": 20})
    assert capital(scenario, "stack")["annuity"] == pytest.approx(3000 * hours / 30_000)


@pytest.mark.parametrize(
    ("keys", "years"),
    [
        ({}, None),  # 657 a year never pays for 3,000 in every third
        ({"replacement_share": 0.2}, (3000 + 600) / 657),
        ({"replacement_share": 0.4}, (3000 + 2 * 1200) / 657),
        ({"capital_cost_per_kwh": 150}, 1500 / 657),
    ],
)
def test_a_payback_has_to_cover_the_renewals_before_it(keys, years, tmp_path):
    scenario = two_days(home(**keys))
    saved = hg.open_run(hg.run(scenario).save(tmp_path / "run"))
    found = hg.indicators(saved, hg.run(scenario.with_changes({"devices.battery": None})))
    assert found["payback_years"] == pytest.approx(years)


def test_a_renewal_that_is_avoided_can_repay_the_capital():
    payback, renewal = economics.payback_with_renewals_years, economics.Renewal
    assert payback(100, 0, 0, [renewal(-60, 2)]) == 4
    assert payback(100, 0, 0.5, [renewal(-60, 2)]) == inf  # they are worth 60 / 1.25 in all
    assert payback(100, 10, 0, [renewal(60, 2), renewal(-60, 2)]) == 10


@pytest.mark.parametrize("method", ["milp", "ga"])
@pytest.mark.parametrize(("life_cycles", "capacity_kwh", "cost"), [(657, 0, 657), (1095, 6, 600), (10_000, 6, 200)])
def test_sizing_buys_a_battery_only_if_its_wear_pays(method, life_cycles, capacity_kwh, cost):
    # A kWh through the battery saves 0.3, and wears away 300 / life_cycles.
    scenario = two_days(home(capacity_kwh={"size": [0, 12], "unit": 6}, life_cycles=life_cycles))
    summary = hg.size(scenario, method=method, runner=HERE).summary
    assert summary["annual_cost"] == pytest.approx(cost)
    assert (summary["sizes"]["battery"]["capacity_kwh"] >= 6) == bool(capacity_kwh)


@pytest.mark.parametrize("power", [{"size": "capacity_kwh", "times": 0.5}, {"size": [0, 5]}])
def test_the_annuity_of_a_design_is_that_of_its_run(power):
    own = {"capacity_kwh": {"size": [0, 12]}, "life_cycles": 1500, "capital_cost_per_kwh": 200}
    devices = home(**own, discharge_kw=power, capital_cost_per_kw=50)
    found = hg.size(two_days(devices, {"project_years": 9, "interest_rate": 0.05}))
    price = 6 * 200 + 50 * (3 if "times" in power else 0.5)
    life = 1500 / 365
    present = price * (1 + 1.05**-life + 1.05 ** (-2 * life) - (3 - 9 / life) * 1.05**-9)
    assert sum(found.summary["annuity"] / 1.05**year for year in range(1, 10)) == pytest.approx(present)
    assert ("may not be the best" in str(found)) == ("times" not in power)


@pytest.mark.parametrize("method", ["milp", "ga"])
def test_sizing_pays_for_the_stacks_that_a_design_uses_up(method):
    devices = {"load": demand(4, "hydrogen"), "grid": grid(0)}
    devices["stack"] = stack("electrolyser", capacity_kw={"size": [0, 40], "unit": 10})
    found = hg.size(site(2, devices, [milp()], economics={"project_years": 20}), method=method, runner=HERE)
    assert found.summary["annual_cost"] == pytest.approx(3000 * 8760 / 30_000)


def test_sizing_leaves_out_a_stack_whose_renewals_cost_more_than_it_saves():
    # It saves at most 0.02 x 8,760 = 175 a year for each kW, which costs 50 a year to own and 292 to wear out.
    cell = stack("fuel_cell", capacity_kw={"size": [0, 10]}, capital_cost_per_kw=1000)
    keys = {"economics": {"project_years": 20}, "fuels": {"gas": {"price_per_kwh": 0}}}
    found = hg.size(site(2, {"load": demand(4), "grid": grid(0.02), "stack": cell}, **keys))
    assert found.summary["annual_cost"] == pytest.approx(4 * 8760 * 0.02)


@pytest.mark.parametrize("method", ["milp", "ga"])
def test_sizing_counts_the_wear_in_homes(method):
    spare = {"roof": pv(0, {"size": [0, 1], "unit": 1}, capital_cost_per_kw=90)}
    scenario = two_days(spare, households={"homes": {"count": 2, "devices": home()}})
    assert hg.size(scenario, method=method, runner=HERE).summary["annuity"] == pytest.approx(2000)
