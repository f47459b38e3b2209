"""Gases and solid oxide fuel cells, against Yuan et al.'s Table 4, Cantera and arithmetic."""

import numpy as np
import pytest

from hearthgrid.agents.physics import gases, sofc
from hearthgrid.agents.physics.gases import gas
from hearthgrid.agents.physics.sofc import Sofc
from hearthgrid.environment.errors import InputError

CELL = Sofc()
BLENDS = 0, 0.2006, 0.5, 0.9, 0.999, 1
# The paper prints 3.87 for the CO, with which the row adds up to 100.15.
ANODE_EXHAUST = gas(h2=6.89, co=3.72, co2=26.81, h2o=61.96, n2=0.62)
# Kelvin, mol/s and per cent, at 400 mA/cm².
TABLE_4 = {
    1: (298, 6.77e-5, gas(h2=20.06, ch4=78.35, n2=1.59)),
    2: (1006, 2.39e-4, gas(h2=10.62, ch4=22.20, co=2.66, co2=19.22, h2o=44.40, n2=0.90)),
    3: (298, 3.3e-3, gas(n2=79, o2=21)),
    4: (1055, 3.3e-3, gas(n2=79, o2=21)),
    5: (1273, 3.45e-4, ANODE_EXHAUST),
    6: (1273, 1.71e-4, ANODE_EXHAUST),
    7: (1273, 1.74e-4, ANODE_EXHAUST),
    8: (1273, 3.2e-3, gas(n2=81.57, o2=18.43)),
    9: (1353, 3.3e-3, gas(co2=1.58, h2o=3.57, n2=77.60, o2=17.25)),
}
ATOMS = np.array(
    [gas(h2=2, ch4=4, h2o=2), gas(ch4=1, co=1, co2=1), gas(co=1, co2=2, h2o=1, o2=2), gas(n2=2)]  # H, C, O, N
)


def per_cent(node):
    return 100 * node.mol_per_s / node.mol_per_s.sum()


@pytest.mark.parametrize("number", TABLE_4)
def test_each_node_has_the_flow_and_gas_of_table_4(number):
    _, flow, shares = TABLE_4[number]
    node, is_air = sofc.nodes(4000, CELL)[number], shares[gases.O2] > 0
    # Flows of air are printed to two figures.
    assert node.mol_per_s.sum() == (pytest.approx(flow, abs=0.065e-3) if is_air else pytest.approx(flow, rel=0.003))
    assert per_cent(node) == pytest.approx(shares, abs=0.02 if is_air else 0.03)


def test_the_air_recycle_and_overall_utilisation_that_table_4_implies():
    at = sofc.nodes(4000, CELL)
    assert at[3].mol_per_s.sum() == pytest.approx(3.29e-3, rel=0.01)
    assert sofc.recycle_share(CELL) == pytest.approx(0.496, abs=0.003)
    assert 40 / (2 * 96485) / (at[1].mol_per_s @ gas(h2=1, ch4=4)) == pytest.approx(0.916, abs=0.003)


def test_the_true_shift_constant_moves_the_exhaust_a_little():
    shares = per_cent(sofc.nodes(4000, Sofc(shift_constant=0.604))[5])
    assert shares == pytest.approx(gas(h2=6.29, co=4.36, co2=26.17, h2o=62.56, n2=0.62), abs=0.06)
    assert shares == pytest.approx(ANODE_EXHAUST, abs=0.7)


@pytest.mark.parametrize("hydrogen_share", BLENDS)
@pytest.mark.parametrize("shift_constant", [0.5, 1, 3])
def test_any_blend_keeps_its_atoms_and_meets_its_settings(hydrogen_share, shift_constant):
    cell = Sofc(hydrogen_share, fuel_utilisation=0.7, steam_to_carbon=2.5, shift_constant=shift_constant)
    flow = {number: node.mol_per_s * 1e4 for number, node in sofc.nodes(2000, cell).items()}
    assert min(moles.min() for moles in flow.values()) >= 0
    assert ATOMS @ (flow[1] + flow[3]) == pytest.approx(ATOMS @ flow[9])
    assert ATOMS @ (flow[2] + flow[4]) == pytest.approx(ATOMS @ (flow[5] + flow[8]))
    assert flow[2][gases.H2O] == pytest.approx(2.5 * flow[2][gases.CH4])
    assert flow[2] @ gas(h2=1, co=1, ch4=4) * 0.7 == pytest.approx(1e4 * 20 / (2 * 96485.33))
    h2, _, co, co2, h2o, _, _ = flow[5]
    assert h2 * co2 == pytest.approx(shift_constant * co * h2o)


def test_the_fuel_of_table_4():
    fuel = gases.blend_fuel()
    assert (fuel.kg_per_mol, fuel.j_per_mol) == pytest.approx((0.01342, 677.3e3), rel=0.002)
    assert (fuel.kwh_per_kg * 3.6, fuel.kwh_per_m3) == pytest.approx((50.47, 7.957), rel=0.002)
    assert fuel.co2_kg_per_kwh * fuel.kwh_per_kg == pytest.approx(2.57, abs=0.005)
    assert gases.yuan_co2_kg_per_kwh() * fuel.kwh_per_kg == pytest.approx(2.67)


def test_hydrogen_takes_the_carbon_out_of_a_blend():
    assert gases.blend_fuel(0).co2_kg_per_kwh == pytest.approx(44.01 / 802.6 * 3.6, rel=1e-3)
    assert gases.blend_fuel(1).co2_kg_per_kwh == gases.yuan_co2_kg_per_kwh(1) == 0
    assert gases.blend_fuel(1).kwh_per_kg == pytest.approx(120 / 3.6, rel=1e-3)


@pytest.mark.parametrize(
    ("kelvin", "cantera_kj_per_mol"),
    [
        (600, [8.823, 13.173, 8.946, 12.904, 10.501, 8.905, 9.245]),
        (1273, [29.077, 60.214, 30.929, 48.601, 37.759, 30.590, 32.374]),
    ],
)
def test_sensible_heat_is_canteras(kelvin, cantera_kj_per_mol):
    heat_j = 1000 * np.array(cantera_kj_per_mol)
    assert gases.sensible_heat_j(np.eye(7), kelvin) == pytest.approx(heat_j, abs=75)
    assert gases.gas_temperature_k(np.eye(7), heat_j) == pytest.approx(kelvin, abs=2)


def test_fuel_power_and_efficiency_at_the_point_of_table_4():
    volts, fuel_w, power_w = sofc.cell_v(4000, CELL), sofc.fuel_w(4000, CELL), sofc.power_w(4000, CELL)
    assert (fuel_w, 71 * fuel_w) == pytest.approx((45.85, 3256), rel=0.005)
    assert (71 * power_w, power_w / fuel_w) == pytest.approx((2840 * volts, 0.872 * volts), rel=0.005)


def test_the_voltage_at_100_and_400_ma_per_cm2():
    assert sofc.cell_v(np.array([1000.0, 4000.0]), CELL) == pytest.approx([0.730, 0.617], abs=1e-3)


def test_a_limiting_current_costs_voltage_and_then_all_of_it():
    limited = Sofc(limiting_a_per_m2=8000)
    assert sofc.cell_v(4000, CELL) - sofc.cell_v(4000, limited) == pytest.approx(
        8.314 * 1273 / 192971 * np.log(2), rel=1e-3
    )
    assert sofc.cell_v(np.array([8000.0, 9000.0]), limited).tolist() == [0, 0]


def test_the_printed_temperatures_do_not_close_the_energy_balance():
    at = sofc.nodes(4000, CELL)
    sensible_w = {n: gases.sensible_heat_j(at[n].mol_per_s, TABLE_4[n][0]) for n in at}
    held_w = {n: sensible_w[n] + gases.heating_value_j(at[n].mol_per_s) for n in at}
    assert held_w[2] + held_w[4] - held_w[5] - held_w[8] - 40 * 0.6 == pytest.approx(-10.5, abs=0.3)
    assert sensible_w[4] == pytest.approx(77.5, rel=0.01)
    assert sofc.heat_loss_w(4000, CELL) < 0


@pytest.mark.parametrize("hydrogen_share", BLENDS)
@pytest.mark.parametrize("air_utilisation", [0.15, 0.5])
def test_the_fuel_leaves_as_power_exhaust_and_loss(hydrogen_share, air_utilisation):
    cell = Sofc(hydrogen_share, air_utilisation=air_utilisation, preheater_effectiveness=0.8)
    currents = np.array([0.0, 500, 4000])
    kelvin, w_per_k = sofc.exhaust(currents, cell)
    left_w = w_per_k * (kelvin - 298.15) + np.maximum(sofc.heat_loss_w(currents, cell), 0)
    assert left_w + sofc.power_w(currents, cell) == pytest.approx(sofc.fuel_w(currents, cell))


def test_every_bad_setting_is_refused_at_once():
    with pytest.raises(InputError) as error:
        Sofc(hydrogen_share=20, temperature_k=700, fuel_utilisation=float("nan"))
    assert [fault.place for fault in error.value.faults] == ["hydrogen_share", "temperature_k", "fuel_utilisation"]


def test_jings_curve():
    expected = [0.425, 0.454, 0.471, 0.479, 0.481, 0.479, 0.478, 0.479]
    assert sofc.jing_efficiency(np.linspace(0.3, 1, 8)) == pytest.approx(expected, abs=1e-3)
