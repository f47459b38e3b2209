from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml

from hearthgrid.environment.errors import InputError
from hearthgrid.inputs.series.inspection import inspect_file
from hearthgrid.inputs.series.reader import SeriesFile, SeriesReader
from hearthgrid.inputs.tables.table import read_table
from input_files import hourly, timeline, write

SESSIONS = """Charging sessions

User;Plug in;Plug out;Energy (kWh);Leaves
anna;01.01.1970 02:00;NA;1,5;07:30

ben;02.01.1970 01:00;02.01.1970 02:00;broken;7:30 PM
anna;03.01.1970 01:00;03.01.1970 03:00;3;
Total;;;4,5
"""


def test_bad_cells_become_nan_and_keep_their_lines(tmp_path):
    table = read_table(write(tmp_path, SESSIONS))
    assert table.names == ["User", "Plug in", "Plug out", "Energy (kWh)", "Leaves"]
    assert list(table.lines) == [4, 6, 7]
    assert table.texts("user") == ["anna", "ben", "anna"]
    energy = table.numbers("energy")
    np.testing.assert_array_equal(energy.values, [1.5, np.nan, 3])
    assert table.place(energy.unusable.argmax()) == "data.csv, line 6"
    np.testing.assert_array_equal(table.times("plug_out", ZoneInfo("Europe/Oslo")).values, [np.nan, 90_000, 180_000])
    np.testing.assert_array_equal(table.times_of_day("leaves").values, [27_000, 70_200, np.nan])
    assert list(table.where("user", "Anna").lines) == [4, 7]


@pytest.mark.parametrize(
    "text",
    [
        "name,size / a,unknown / b,2 / c,3 / d,",
        "name,size / a,big / b,2 / c,3 / d,small",
        "name,size / a, / b,2 / c,3 / d,n/a",
        "Latitude,52 / Longitude,1 /  / name,size / a,1 / b,2 / c,3 / d,4",
        "name,size / a,big / b,big / c,small / d,big",
    ],
)
def test_a_table_of_names_keeps_every_row(tmp_path, text):
    assert read_table(write(tmp_path, text)).texts("name") == ["a", "b", "c", "d"]


def test_inspection_shows_each_series_and_a_line_that_reads_it(tmp_path):
    text = hourly("100,20", "101,30", "103,", "106,10", header="time,Reading (kWh),Price: day (p/kWh)")
    inspection = inspect_file(write(tmp_path, text), zone=None)
    meter, price = inspection.series
    assert (meter.total_kwh, meter.step, meter.start, meter.end) == (6, "1h", "2023-01-13 00:00", "2023-01-13 03:00")
    assert (price.gaps, price.first_gap, price.mean) == (1, "2023-01-13 02:00", pytest.approx(0.2))
    assert meter.line in str(inspection)
    spec = SeriesFile(**yaml.safe_load(meter.line)["power_kw"])
    assert list(SeriesReader(tmp_path, timeline(), None).read(spec, "power")) == [1, 2, 3]
    assert yaml.safe_load(price.line)["import_price"]["column"] == "Price: day (p/kWh)"


def test_inspection_refuses_an_unknown_key(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'column'"):
        inspect_file(write(tmp_path, hourly(1, 2)), colum="load")
