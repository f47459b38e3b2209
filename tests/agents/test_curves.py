"""Non-linear and ageing plant in closed loop."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import Script, boiler, column, demand, engine, grid, milp, pv, refusal, run, site, store

DIESEL_KWH_PER_KG = 10 / 0.3377 / 2.4731  # Das and Al-Abdeli's 33.77 % at 10 kW and 2.4731 kg/h


def modelled(model, capacity_kw=100, **keys):
    return {"kind": "fuel_cell", "fuel": "gas", "capacity_kw": capacity_kw, "model": model, **keys}


def test_the_plant_follows_jing_s_part_load_curve():
    load_kw = np.array([30, 50, 70, 100])
    result = run(4, {"load": demand(load_kw), "cell": modelled("jing_sofc")})
    assert (load_kw / result.accounts["fuel_kwh.gas"]).tolist() == pytest.approx([0.425, 0.471, 0.481, 0.479], abs=1e-3)


def test_a_bank_runs_as_few_of_das_s_engines_as_it_can():
    bank = modelled("das_engine", 90, unit_kw=30)
    result = run(5, {"load": demand([8, 10, 30, 40, 90]), "bank": bank, "grid": grid()})
    fuel_kg = [0, 2.4731, 6.7691, 2 * 4.6111, 3 * 6.7691]
    assert (result.accounts["fuel_kwh.gas"] / DIESEL_KWH_PER_KG).tolist() == pytest.approx(fuel_kg, rel=1e-3)


@pytest.mark.parametrize("controllers", [[], [milp()]])
def test_warm_air_derates_the_turbine(controllers):
    turbine = modelled("das_turbine", 30, outdoor_c=[10, 35], ramp_per_hour=0.05, initial_kw=30)
    result = run(2, {"load": demand(50), "turbine": turbine, "grid": grid(1)}, controllers)
    assert column(result, "turbine.electricity_kw") == [30, 24]


@pytest.mark.parametrize("price", [0.08, 0.0845, 0.09])
def test_milp_sees_a_curve_that_is_not_convex(price):
    load = np.linspace(0.3, 1, 701)
    efficiency = 0.494 * load**3 - 1.196 * load**2 + 0.945 * load + 0.236  # Jing's Eq 13c
    best = min(np.min(4 * load / efficiency + 100 * (1 - load) * price), 100 * price)
    result = run(1, {"load": demand(100), "cell": modelled("jing_sofc", segments=7), "grid": grid(price)}, [milp()])
    assert result.summary["operating_cost"] == pytest.approx(best, rel=2e-4)


def test_settlement_takes_up_the_difference_from_the_straight_pieces():
    devices = {
        "load": demand(60),
        "heating": demand(45, "heat"),
        "cell": modelled("pem", segments=1),
        "boiler": boiler(),
    }
    result = run(1, devices, [milp()])
    assert result.summary["lpsp"] == pytest.approx(0, abs=1e-9)
    assert "the heat node was short" in result.decisions["difference"].tolist()


def test_a_fuel_cell_short_of_hydrogen_gives_what_its_curve_allows():
    # At 500 mA/cm2, Li's cell gives 0.7209 V of the 1.253 V that hydrogen's lower heating value is worth.
    power_kw = 100 * (500 * 0.7209) / (700 * 0.6573)
    tank = store("hydrogen_tank", capacity_kwh=power_kw * 1.253 / 0.7209, discharge_kw=999, initial_soc=1)
    result = run(1, {"load": demand(100), "cell": modelled("pem", fuel="hydrogen"), "tank": tank}, [Script(cell=[100])])
    assert result.flows["cell.electricity_kw"].iloc[0] == pytest.approx(power_kw, rel=1e-3)
    assert result.summary["balance_error_kwh"] < 1e-8


@pytest.mark.parametrize("controllers", [[], [milp("1d")]])
def test_a_stack_ages_is_seen_to_and_starts_new_in_each_run(controllers):
    cell = modelled({"kind": "pem", "drift_v_per_hour": 1e-5}, ageing=True)
    scenario = site(24 * 300, {"load": demand(100), "cell": cell, "grid": grid(1)}, controllers, step="1d")
    first, second = hg.run(scenario), hg.run(scenario)
    left = 1 - 1e-5 * 7200 / 0.6573
    assert first.flows["cell.electricity_kw"].iloc[[0, -1]].tolist() == pytest.approx([100, 100 * left], rel=5e-3)
    assert first.summary["devices"]["cell"]["lost_capacity_kw"] == pytest.approx(100 * (1 - left), rel=0.04)
    assert not any(first.decisions["difference"])
    assert first.summary == second.summary


def test_cao_s_heat_to_power_ratio_rises_a_tenth_and_the_stack_is_replaced():
    devices = {"load": demand(80), "heating": demand(999, "heat"), "cell": modelled("cao_fuel_cell", ageing=True)}
    result = run(24 * 1826, devices, step="1d")
    assert (result.flows["cell.heat_kw"] / 80).iloc[[0, -2, -1]].tolist() == pytest.approx([0.8, 0.88, 0.8], abs=1e-3)
    assert result.summary["devices"]["cell"]["replacements"] == 1


def test_a_battery_fades_by_cycles_and_the_lost_energy_is_booked():
    battery = store(
        ageing=True, life_cycles=5, end_of_life_share=0.5, charge_kw=10, wear_cost=True, capital_cost_per_kwh=10
    )
    result = run(2, {"load": demand(5), "grid": grid(0), "battery": battery}, [Script(battery=[-10, 4])])
    figures = result.summary["devices"]["battery"]
    assert column(result, "battery.health") == [0.95, 0.93]
    assert figures["lost_capacity_kwh"] == pytest.approx(0.7)
    assert figures["loss_kwh"] == pytest.approx(0.5 + 5.5 * 2 / 95)
    assert result.summary["cost_breakdown"]["upkeep"] == pytest.approx(4 * 2)


def test_pv_keeps_its_ramp_up_by_itself_and_down_by_plan():
    devices = {"pv": pv([1, 1, 1, 0], ramp_per_hour=0.3), "grid": grid(export_price=0.1)}
    assert column(run(4, devices), "pv.electricity_kw") == [3, 6, 9, 0]
    result = run(4, devices, [milp()])
    assert (column(result, "pv.electricity_kw"), result.summary["curtailed_kwh"]) == ([3, 6, 3, 0], pytest.approx(18))


def test_a_unit_on_standby_is_started_by_settlement():
    devices = {"load": demand([8, 30]), "battery": store(), "engine": engine(min_load=0.1, standby=True)}
    result = run(2, devices, [Script(engine=[0, 0], battery=[0, 0])])
    assert (column(result, "engine.electricity_kw"), column(result, "battery.electricity_kw")) == ([10, 28], [-2, 2])


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (modelled("sofc"), "not a model"),
        (modelled("alkaline"), "not a model of a fuel_cell"),
        (modelled("pem", efficiency=0.5), "the model sets this"),
        (modelled({"kind": "yuan_sofc", "hydrogen_shar": 0.2}), "Did you mean 'hydrogen_share'"),
        (modelled({"kind": "yuan_sofc", "hydrogen_share": 2}), "model.hydrogen_share"),
        (modelled("jing_sofc", ageing=True), "does not age"),
        (engine(ageing=True), "needs a non-linear model"),
        (engine(heat_to_power=None), "heat_to_power: this key is missing"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(device, words):
    assert words in refusal(site, 1, {"it": device})
