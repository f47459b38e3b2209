"""Li et al.'s cells, the units of hydrogen, and ageing."""

import numpy as np
import pytest

from hearthgrid.agents.physics import ageing, hydrogen
from hearthgrid.agents.physics.gases import convert_hydrogen

LI_NM3_PER_KWH = 0.427


def test_the_pem_cell():
    assert hydrogen.pem_v(np.array([1000.0, 5000, 7000])) == pytest.approx([0.8683, 0.7209, 0.6573], abs=1e-4)
    assert hydrogen.pem_v(0) == pytest.approx(1.031, abs=1e-4)


def test_the_papers_heat_includes_condensation():
    assert hydrogen.pem_heat_to_power(0.7209, condensing=True) == pytest.approx(1.05, abs=0.005)
    assert hydrogen.pem_heat_to_power(0.7209) == pytest.approx(1.253 / 0.7209 - 1, abs=1e-3)


def test_the_alkaline_cell_at_80_c():
    currents = np.array([1000.0, 2000, 3000])
    assert hydrogen.alkaline_v(currents) == pytest.approx([1.5949, 1.7102, 1.8029], abs=1e-4)
    assert hydrogen.faraday_efficiency(currents) == pytest.approx([0.9366, 0.9540, 0.9573], abs=1e-4)
    assert 21 * hydrogen.alkaline_v(2000) == pytest.approx(35.9, abs=0.05)


def test_hydrogen_follows_faradays_law():
    nm3_per_hour = 1000 * 3600 / (2 * 96485) * 0.022414
    used_kw, made_kw = (
        hydrogen.pem_hydrogen_w_per_m2(1000, 0.8) / 1000,
        hydrogen.alkaline_hydrogen_w_per_m2(1000) / 1000,
    )
    assert convert_hydrogen(used_kw, "kwh", "nm3") == pytest.approx(nm3_per_hour / 0.8, rel=1e-4)
    assert convert_hydrogen(made_kw, "kwh", "nm3") == pytest.approx(nm3_per_hour * 0.9366, rel=1e-4)


def test_the_units_of_hydrogen():
    assert convert_hydrogen(1, "kg", "kwh") == pytest.approx(33.33, rel=1e-3)
    assert convert_hydrogen(1, "nm3", "kwh") == pytest.approx(3.00, rel=2e-3)
    assert convert_hydrogen(1, "nm3", "kg") == pytest.approx(0.0899, rel=1e-3)


def test_the_papers_tanks_imply_an_efficiency_that_no_loaded_cell_has():
    efficiency = 1 / convert_hydrogen(LI_NM3_PER_KWH, "nm3", "kwh")
    hours = convert_hydrogen(np.array([1065.0, 1220, 1903]), "nm3", "kwh") * efficiency / 100
    assert hours == pytest.approx([24.9, 28.5, 44.6], abs=0.1)
    assert efficiency == pytest.approx(0.78, abs=0.005)
    assert efficiency * hydrogen.LOWER_HEATING_V == pytest.approx(0.978, abs=0.002)


def test_a_year_moves_the_voltages_as_table_4_says():
    pem_ohm_m2 = ageing.aged_ohm_m2(8760, ageing.PEM_DRIFT_V_PER_HOUR, 7000)
    alkaline_ohm_m2 = ageing.aged_ohm_m2(8760, ageing.ALKALINE_DRIFT_V_PER_HOUR, 3000)
    assert hydrogen.pem_v(7000, pem_ohm_m2) - hydrogen.pem_v(7000) == pytest.approx(-0.0327, rel=1e-3)
    assert hydrogen.alkaline_v(3000, 80, alkaline_ohm_m2) - hydrogen.alkaline_v(3000) == pytest.approx(0.263, rel=1e-3)


def test_a_year_costs_the_stacks_behind_table_4_their_kilowatts():
    pem_left = ageing.stack_capacity_share(8760, ageing.PEM_DRIFT_V_PER_HOUR, 0.6573)
    alkaline_left = ageing.stack_capacity_share(8760, ageing.ALKALINE_DRIFT_V_PER_HOUR, 1.8029)
    # The table's two rates imply stacks of 28,800 and 6,850 cell-amperes.
    assert 28.8 * 0.6573 * (1 - pem_left) == pytest.approx(0.002582 * 365, rel=1e-3)
    assert 6.85 * 1.8029 * (1 - alkaline_left) == pytest.approx(0.004933 * 365, rel=1e-3)


def test_a_battery_fades_with_its_cycles():
    cycles = ageing.battery_cycles(np.array([0.0, 2e4, 4e4, 1e6]), np.array(10.0))
    assert ageing.battery_capacity_share(cycles) == pytest.approx([1, 0.9, 0.8, 0])


def test_caos_ratio_rises_by_a_tenth_in_five_years():
    assert ageing.aged_heat_to_power(0.8, 8760 * np.array([0, 2.5, 5])) == pytest.approx([0.8, 0.84, 0.88])
