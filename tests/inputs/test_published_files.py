"""Real exports against their published totals. They are other people's files, kept outside the project."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hearthgrid.inputs.series.inspection import inspect_file
from hearthgrid.inputs.tables.table import read_table

DATA = Path(__file__).parents[3] / "shared" / "data"

pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the public data files are not here")


@pytest.mark.parametrize(
    ("file", "keys", "total_kwh", "within_kwh"),
    [
        ("exports/octopus_consumption_export.csv", {}, 5666.885, 5e-4),
        ("exports/discovergy_cumulative_meter_2019.csv", {"zone": "Europe/Berlin"}, 5740.237, 5e-4),
        ("exports/enedis_linky_load_curve.csv", {"stamps": "end"}, 5830.467, 5e-4),
        ("exports/enel_day_by_96_quarter_hours.csv", {"unit": "kWh"}, 269.281, 5e-4),
        ("exports/e_redes_load_profile.xlsx", {"zone": "Europe/Lisbon", "stamps": "end"}, 12632.109, 5e-4),
        ("exports/energyplus_eplusmtr_joules.csv", {}, 611.919, 5e-4),
        ("exports/pymgrid_large_hotel_baltimore_kw.csv", {"step": "1h"}, 2482812.3, 0.05),
        ("weather/pvgis_hourly_berlin_2023_1000kwp.csv", {"column": "P"}, 1018483.9, 0.05),
    ],
)
def test_totals(file, keys, total_kwh, within_kwh):
    series = inspect_file(DATA / file, **keys).series[0]
    assert (series.total_kwh, series.gaps) == (pytest.approx(total_kwh, abs=within_kwh), 0)


def test_mean_price():
    assert inspect_file(DATA / "exports/entsoe_day_ahead_2019.csv").series[0].mean == pytest.approx(0.0376666, abs=5e-8)


def test_hot_water_in_litres_a_day():
    series = inspect_file(DATA / "exports/dhw_iea_annex42.csv").series
    assert [24 * each.mean for each in series] == pytest.approx([100, 200, 300], rel=1e-3)


def test_charging_sessions_and_trips():
    sessions = read_table(DATA / "ev/norway_trondheim_apartment_sessions.csv")
    assert (len(sessions), len(set(sessions.texts("user id")))) == (6878, 97)
    assert sessions.numbers("El_kWh").values.sum() == pytest.approx(87493.28)
    assert np.count_nonzero(sessions.times("End_plugout", ZoneInfo("UTC")).unusable) == 34
    lengths_km = read_table(DATA / "ev/mid2017_trip_diary_sample.csv").numbers("wegkm").values
    assert (len(lengths_km), lengths_km[lengths_km < 1000].sum()) == (2124, pytest.approx(18868.44))
