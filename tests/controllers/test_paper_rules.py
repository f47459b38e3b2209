"""Das and Al-Abdeli's power management, and Li et al.'s strategies."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import column, demand, engine, grid, milp, pv, refusal, run, site, store
from random_systems import random_keys


def plant(electric_kw, heat_kw, pv_kw, stored_kwh):
    """A 30 kW engine that starts at 9 kW and gives 1.5 kW of heat for each, and a heater of 80 %."""
    return {
        "load": demand(electric_kw),
        "heat": demand(heat_kw, "heat"),
        "pv": pv(1, capacity_kw=pv_kw),
        "battery": store(capacity_kwh=100, charge_kw=100, discharge_kw=100, initial_soc=stored_kwh / 100),
        "engine": engine(capacity_kw=30, min_load=0.3, efficiency=0.35, heat_to_power=1.5),
        "heater": {"kind": "electric_heater", "capacity_kw": 100, "efficiency": 0.8},
    }


# The loads, PV and charge; then the engine, heater and battery, the unmet electricity and heat, and the reason.
BOTH = [
    ((10, 8, 30, 0), (0, 8, -10, 0, 0), "sources cover"),
    ((20, 8, 5, 25), (0, 8, 25, 0, 0), "battery can give 25 kW, which covers the deficit of 25 kW"),
    ((12, 4, 10, 3), (0, 0.8, 3, 0, 3.2), "deficit of 7 kW is under the start threshold of 9 kW"),
    ((8, 40, 0, 5), (0, 0, 5, 3, 40), "electric load of 8 kW is under the start threshold of 9 kW"),
    ((20, 8, 5, 24), (15, 0, 0, 0, 0), "electric load of 15 kW, net of sources, as the battery's 24 kW cannot"),
    ((12, 8, 8, 0), (9, 0, -5, 0, 0), "follows the electric load of 4 kW"),
    ((50, 0, 0, 5), (30, 0, 5, 15, 0), "follows the electric load of 50 kW"),
]
CASES = [(kind, *case) for kind in ("das_fel", "das_fel_ftl") for case in BOTH] + [
    ("das_fel", (10, 36, 0, 5), (10, 4, 5, 0, 17), "follows the electric load of 10 kW"),
    ("das_fel_ftl", (10, 36, 0, 5), (24, 0, -14, 0, 0), "follows the heat load of 36 kW"),
    ("das_fel_ftl", (10, 70, 0, 5), (30, 20, 5, 0, 5), "follows the heat load of 70 kW"),
]


@pytest.mark.parametrize(("kind", "given", "expected", "words"), CASES)
def test_each_branch_of_the_power_management(kind, given, expected, words):
    result = run(1, plant(*given), [{"kind": kind}])
    flows, unserved = result.flows.iloc[0], result.summary["unserved_kwh"]
    found = [*flows[["engine.electricity_kw", "heater.heat_kw", "battery.electricity_kw"]]]
    assert [*found, unserved["electricity"], unserved["heat"]] == pytest.approx(expected, abs=1e-6)
    assert words in result.decisions.set_index("device")["reason"]["engine"]


def test_power_made_for_heat_is_dumped_once_the_battery_is_full():
    devices = plant(10, 36, 0, 0) | {"battery": store(capacity_kwh=4), "dump": {"kind": "dump_load", "capacity_kw": 50}}
    result = run(1, devices, [{"kind": "das_fel_ftl"}])
    assert column(result, "engine.electricity_kw") == [24]
    assert column(result, "dump.electricity_kw") == [-10]


@pytest.mark.parametrize(("pv_kw", "soc"), [(20, 0.519972), (0, 0.473893)])
def test_an_inverter_as_losses_gives_the_papers_e1_and_e2(pv_kw, soc):
    losses = {"charge_efficiency": 0.85 / 0.95, "discharge_efficiency": 0.95}
    battery = store(capacity_kwh=100.8, charge_kw=100, discharge_kw=100, initial_soc=0.5, **losses)
    devices = {"load": demand(10), "pv": pv(0.95, capacity_kw=pv_kw), "battery": battery}
    result = run(0.25, devices, [{"kind": "das_fel"}], step="15min")
    assert result.summary["devices"]["battery"]["final_soc"] == pytest.approx(soc, abs=1e-6)


@pytest.mark.parametrize("kind", ["das_fel", "das_fel_ftl"])
def test_rows_decide_as_they_would_alone(kind, tmp_path):
    loads = sorted({given for _, given, _, _ in CASES})
    (tmp_path / "rows.csv").write_text("e,h,p,s\n" + "".join(f"{e},{h},{p},{s / 100}\n" for e, h, p, s in loads))
    devices = plant({"column": "e"}, {"column": "h"}, {"column": "p"}, 0)
    devices["battery"]["initial_soc"] = {"column": "s"}
    meter = {"import_limit_kw": 0, "export_limit_kw": 0}
    group = {"table": str(tmp_path / "rows.csv"), "devices": devices, "controllers": [{"kind": kind}], "meter": meter}
    together = run(3, households={"rows": group | {"record_homes": "all"}}).home_flows
    for row, given in enumerate(loads):
        alone = run(3, plant(*given), [{"kind": kind}]).flows
        for name in ("engine.electricity_kw", "heat.heat_kw", "battery.electricity_kw"):
            assert together[f"rows/{row}/{name}"].tolist() == pytest.approx(alone[name].tolist())


@pytest.mark.parametrize("seed", range(10))
def test_the_power_management_runs_any_system(seed):
    keys = random_keys(seed, "rule") | {"controllers": [{"kind": ("das_fel", "das_fel_ftl")[seed % 2]}]}
    result = hg.run(hg.Scenario(**keys))
    assert result.summary["balance_error_kwh"] < 1e-6
    assert np.isfinite(result.flows.to_numpy()).all()


def fuel_cell_site(**keys):
    """The fuel cell is worth running only in the first hour. After it each kWh loses 0.10 - 0.05."""
    cell = engine(kind="fuel_cell", **keys)
    return {"load": demand(100), "grid": grid([1, *[0.05] * 6]), "cell": cell, "chp": engine(capacity_kw=0.5)}


@pytest.mark.parametrize(("strategy", "least_kw", "hours"), [(None, 0, 1), ("S1", 10, 3), ("S2", 50, 5), ("S3", 50, 3)])
def test_a_strategy_holds_a_fuel_cell_on_across_windows(strategy, least_kw, hours):
    result = run(7, fuel_cell_site(), [milp("2h", replan_every="1h", strategy=strategy)])
    assert result.flows["cell.electricity_kw"].tolist()[1:] == pytest.approx(
        [least_kw] * (hours - 1) + [0] * (7 - hours)
    )
    assert result.flows["chp.electricity_kw"].tolist()[1:] == pytest.approx([0] * 6)
    assert result.scenario["devices"]["cell"]["min_up"] == "0d"


def test_a_strategy_never_loosens_a_units_own_limits():
    result = run(7, fuel_cell_site(min_load=0.3, min_up="4h"), [milp(strategy="S1")])
    assert result.flows["cell.electricity_kw"].tolist()[1:] == pytest.approx([30, 30, 30, 0, 0, 0])


def test_a_strategy_governs_an_electrolyser():
    # 1 kWh of hydrogen is wanted, but S3 means three hours at half of 10 kW.
    devices = {"grid": grid(), "use": demand([1, 0, 0, 0], "hydrogen"), "tank": store("hydrogen_tank")}
    devices["stack"] = {"kind": "electrolyser", "capacity_kw": 10, "efficiency": 0.6}
    assert column(run(4, devices, [milp(strategy="S3")]), "stack.electricity_kw") == [-5, -5, -5, 0]


def test_a_strategy_that_is_unknown_or_idle_is_reported():
    devices = {"load": demand(1), "grid": grid()}
    assert "'S1', 'S2' or 'S3'" in refusal(site, 1, devices, [milp(strategy="S4")])
    assert "its strategy changes nothing" in run(1, devices, [milp(strategy="S1")]).summary["warnings"][0]
