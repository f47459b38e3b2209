"""Engines, micro-turbines and the CHP relation, against their papers and arithmetic."""

import numpy as np
import pytest

from hearthgrid.agents.physics import engines
from hearthgrid.agents.physics.engines import ENGINE, TURBINE

POWERS_KW = np.array([10.0, 20, 30])


@pytest.mark.parametrize(
    ("mover", "kg_per_hour", "per_cent"),
    [
        (ENGINE, [2.4731, 4.6111, 6.7691], [33.77, 36.23, 37.02]),
        (TURBINE, [3.8424, 6.9894, 10.1464], [21.66, 23.82, 24.61]),
    ],
)
def test_fuel_and_efficiency(mover, kg_per_hour, per_cent):
    assert engines.fuel_kg_per_hour(POWERS_KW, mover) == pytest.approx(kg_per_hour, rel=1e-3)
    assert 100 * POWERS_KW / engines.bank_fuel_kw(POWERS_KW, mover) == pytest.approx(per_cent, rel=1e-3)


def test_the_fewest_units_share_the_load():
    powers_kw = np.array([0, 30, 30 + 1e-12, 40, 90])
    assert engines.running_units(powers_kw).tolist() == [0, 1, 1, 2, 3]
    kg_per_hour = np.array([0, 6.7691, 6.7691, 2 * 4.6111, 3 * 6.7691])
    assert engines.bank_fuel_kw(powers_kw, ENGINE) == pytest.approx(kg_per_hour * 43_100 / 3600)


def test_hot_air_lowers_a_turbines_output_and_starts_the_next_sooner():
    assert engines.turbine_capacity_share(np.array([-5, 18, 26.5, 35])) == pytest.approx([1, 1, 0.9, 0.8])
    assert engines.bank_fuel_kw(np.array(60.0), TURBINE, 0.8) == pytest.approx(3 * 6.9894 * 43_250 / 3600)


def test_caos_chp_unit():
    assert engines.chp_heat_kw(100, 0.35, 0.15) == pytest.approx(142.857, abs=1e-3)
    assert engines.chp_heat_kw(100, 0.6, 0.5) == 0
