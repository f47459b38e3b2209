"""Steps, zones, clock changes and tariffs."""

import numpy as np
import pandas as pd
import pytest

from helpers import column, demand, grid, refusal, run, site


def bought(time, price, power_kw=1):
    return run(0, {"load": demand(power_kw), "grid": grid(price)}, time=time)


@pytest.mark.parametrize("step", ["1min", "20min", "1h", "1d"])
def test_a_tariff_follows_the_local_clock_through_the_long_day_at_any_step(step):
    # 00:00 to 07:30 lasts 8.5 hours on this day.
    time = {"start": "2023-10-29", "end": "2023-10-30", "step": step, "zone": "Europe/London"}
    summary = bought(time, {"time_of_use": {"07:30": 0.3, "00:00": 0.1}}).summary
    assert (summary["import_kwh"], summary["operating_cost"]) == pytest.approx((25, 0.85 + 16.5 * 0.3))


def test_daily_steps_begin_at_local_midnight():
    result = bought({"start": "2024-03-30", "duration": "3d", "step": "1d", "zone": "Europe/Berlin"}, 1)
    assert result.accounts["hours"].tolist() == [24, 23, 24]
    assert set(result.flows.index.hour) == {0}


def test_a_leap_year_has_366_days():
    assert bought({"start": "2024-01-01", "end": "2025-01-01", "step": "1d"}, 1).summary["import_kwh"] == 8784


def test_months_turn_at_local_midnight():
    time = {"start": "2023-06-30 23:00", "step": "1h", "duration": "2h", "zone": "Asia/Kolkata"}
    devices = {"load": demand([5, 3]), "grid": grid(0, demand_charge_per_kw_month=1)}
    assert run(0, devices, time=time).summary["operating_cost"] == 8


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ({"start": "2023-03-26 01:30"}, "does not exist"),
        ({"start": "2023-10-29 01:30"}, "2023-10-29 01:30+01:00 or 2023-10-29 01:30+00:00"),
        ({"start": "26/03/2023"}, "2023-01-16"),
        ({"step": "30s"}, "1min to 1d"),
        ({"step": 15}, "15min"),
        ({"duration": "90min"}, "whole number"),
        ({"end": "2023-02-01"}, "either a duration or an end"),
        ({"zone": "London"}, "Europe/London"),
        ({"step": "1min", "duration": "36500d"}, "limit"),
    ],
)
def test_a_time_that_cannot_be_used_is_refused(time, words):
    time = {"start": "2023-01-02", "step": "1h", "duration": "2h", "zone": "Europe/London"} | time
    assert words in refusal(site, 0, {"grid": grid()}, time=time)


def test_a_pandas_series_is_matched_by_time_with_energy_kept():
    index = pd.date_range("2023-01-01 23:00", periods=8, freq="30min")
    result = run(2, {"load": demand(pd.Series(np.arange(8.0), index)), "grid": grid()})
    assert column(result, "grid.electricity_kw") == [2.5, 4.5]
