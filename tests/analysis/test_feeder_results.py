"""What is made of a feeder's power flows: limits, EN 50160 and the transformer's heat."""

from math import exp

import numpy as np
import pytest

import hearthgrid as hg
from feeders import farm, line, loss_kw
from hearthgrid.agents.physics.transformers import ageing_rate, hot_spot_c
from hearthgrid.analysis.feeder.en50160 import judge
from helpers import outage, pv


def drawing(voltage_pu):
    """What the farm draws at a voltage."""
    return 400 * voltage_pu * 400 * (1 - voltage_pu) / 0.2 / 1000


def test_hours_out_of_limits_are_counted_on_each_interval():
    network = {"min_voltage_pu": 0.96, "max_voltage_pu": 1.04}
    events = [outage("farm.load", 0.25, 0.75)]
    result = hg.run(farm([38, 0, 38], devices={"pv": pv([0, 1, 0], 42)}, network=network, events=events))
    home = result.homes.iloc[0]
    assert (home["undervoltage_hours"], home["overvoltage_hours"]) == (1.25, 1)
    assert result.summary["feeder"]["hours_out_of_limits"] == 2.25
    assert result.feeder["min_voltage_pu"].iloc[0] == pytest.approx(0.95)
    assert result.voltages.iloc[0, 0] == pytest.approx(0.25 * 0.95 + 0.75)
    assert result.feeder["loss_kw"].tolist() == pytest.approx([0.5, 2, 2])
    assert "outside 0.96 to 1.04 p.u. for 2.25 h, at 1 of 1 homes" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("minutes", "voltage_pu", "share", "met"),
    [(10, 0.88, 0.95, True), (20, 0.88, 0.9, False), (10, 0.84, 0.95, False), (5, 0.84, 1, True)],
)
def test_en_50160_judges_ten_minute_means(minutes, voltage_pu, share, met):
    """Of 20 means, one may lie below 90 %, but none below 85 %. Five minutes at 84 % make a mean of 92 %."""
    power_kw = [drawing(voltage_pu)] * (minutes // 5) + [0] * (40 - minutes // 5)
    result = hg.run(farm(power_kw, step="5min", time={"start": "2023-01-02", "step": "5min", "duration": "200min"}))
    assert tuple(result.homes.iloc[0][["en50160_share_in_range", "meets_en50160"]]) == (share, met)
    assert result.summary["feeder"]["homes_failing_en50160"] == (not met)


def test_en_50160_is_in_volts_and_needs_a_short_step():
    """1.06 p.u. of 416 V is 254.6 V, which is above 230 V and 10 %."""
    network = {"voltage_v": 416, "source_pu": 1.06}
    figures = hg.run(farm(0, step="10min", network=network)).summary["feeder"]
    assert (figures["homes_failing_en50160"], figures["homes_out_of_limits"]) == (1, 0)
    assert hg.run(farm(0, step="15min", network=network)).summary["feeder"]["homes_failing_en50160"] is None


def test_en_50160_takes_the_worst_week_counts_unbalance_and_leaves_out_interruptions():
    voltage, unbalance = np.ones((2016, 3)), np.zeros((2016, 3))
    voltage[-63:, 0], unbalance[-63:, 1], voltage[:500, 2] = 0.89, 0.021, np.nan
    shares, met = judge(600 * np.arange(2017), voltage, unbalance)
    assert (shares.tolist(), met.tolist()) == ([1 - 63 / 1008, 1, 1], [False, False, True])


def test_the_hot_spot_is_that_of_transformer_thermal_model():
    """Its version 0.6.0 gives 107.6 and 148.29 °C in steady state."""
    found_c = hot_spot_c(np.array([1, 1.3, 1.3]), np.array([1, 3, 1000]), np.full(3, 20), 60, 27.6, 5)
    oil_rise_k = 60 * ((1 + 5 * 1.69) / 6) ** 0.8 - 60
    assert found_c == pytest.approx([107.6, 148.29 - oil_rise_k * exp(-1), 148.29], abs=0.01)
    assert ageing_rate(np.array([98, 110, 92])).tolist() == [1, 4, 0.5]


def test_a_transformer_at_its_rated_current_ages_by_the_air_around_it():
    transformer = {"rating_kva": 40, "impedance_pu": 1e-4, "load_loss_kw": 0}
    result = hg.run(farm(38, 5, network={"transformer": transformer, "thermal": {"ambient_c": 26}}))
    found = result.transformers.iloc[0][["max_loading", "max_hot_spot_c", "loss_of_life_hours"]]
    assert found.tolist() == pytest.approx([1, 26 + 55 + 23, 2 * 5], rel=1e-4)

    cold = hg.load("sofc-home").to_dict()["weather"] | {"monthly_temperature_c": [-20] * 12}
    in_winter = hg.run(farm(38, 5, network={"transformer": transformer}, weather=cold))
    assert in_winter.summary["feeder"]["max_hot_spot_c"] < 0 + 55 + 23


def test_a_line_with_no_rating_has_no_loading():
    result = hg.run(farm(38, network={"lines": [line(max_a=None)]}))
    assert result.summary["feeder"]["max_line_loading"] is None
    assert result.lines["loss_kwh"].item() == pytest.approx(loss_kw(38))
    assert "Highest current" in str(result)
    assert "loading" not in str(result)
