"""Heat exchangers and their chain, against closed forms and arithmetic."""

import numpy as np
import pytest

from hearthgrid.agents.physics import exchangers
from hearthgrid.agents.physics.exchangers import Exchanger

GAS = np.array(553.15), np.array(2.0)  # 280 °C and 2 W/K


@pytest.mark.parametrize(
    ("ratio", "expected"), [(0, 1 - np.exp(-2)), (0.5, (1 - np.exp(-1)) / (1 - 0.5 * np.exp(-1))), (1, 2 / 3)]
)
def test_two_transfer_units_there_and_back(ratio, expected):
    assert exchangers.counterflow_effectiveness(2, ratio) == pytest.approx(expected)
    assert exchangers.counterflow_transfer_units(expected, ratio) == pytest.approx(2)


def test_the_smaller_stream_sets_the_heat_and_none_flows_backwards():
    assert exchangers.exchanged_w(0.6, np.array([2.0, 9.0]), 400, 5, 300) == pytest.approx([120, 300])
    assert exchangers.exchanged_w(0.6, 2, 300, 5, 400) == 0


def test_each_link_cools_the_gas_for_the_next():
    # 280 °C falls by 0.4 * 200 to 200, by 0.6 * 190 to 86, and by 0.7 * 51 to 50.3.
    assert exchangers.recover(*GAS) == pytest.approx((160, 228, 71.4, 273.15 + 50.3))


def test_heat_that_one_use_leaves_goes_to_the_next():
    taken = exchangers.recover(*GAS, freezer_w=exchangers.freezer_heat_w(32), hot_water_w=0)
    assert taken[:3] == pytest.approx((40, 0, 0.7 * 2 * (260 - 35)))


def test_cool_gas_cannot_drive_the_freezer():
    assert exchangers.recover(np.array(343.15), np.array(2.0))[:2] == pytest.approx((0, 0.6 * 2 * 60))


def test_perfect_exchangers_take_no_more_than_the_gas_holds():
    taken = exchangers.recover(*GAS, chain=(Exchanger(1, 275),) * 3)
    assert taken == pytest.approx((2 * 255, 0, 0, 298.15))
