"""Units, steps, gaps, meters, logs, Parquet and pandas."""

import numpy as np
import pandas as pd
import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.inputs.series.reader import SeriesFile, SeriesReader
from input_files import hourly, read, read_with_warnings, refusal, timeline, write


def rows(header, *cells):
    return " / ".join([header, *(f"2023-01-13 {cell}" for cell in cells)])


@pytest.mark.parametrize(
    ("name", "quantity", "expected"),
    [
        ("load", "power", 36),
        ("load_w", "power", 0.036),
        ("Load in MW", "power", 36_000),
        ("Power/kW", "power", 36),
        ("Heat [MWth]", "power", 36_000),
        ("phase_c_kwh", "power", 72),
        ("PowerW", "power", 0.036),
        ("power_W_avg", "power", 0.036),
        ("Load (1000 kW)", "power", 36_000),
        ("Energy (kilowatt-hours)", "power", 72),
        ("Wh", "power", 0.072),
        ("kWh used", "power", 72),
        ("energyMWh", "power", 72_000),
        ("Gas:Facility [J](Hourly)", "power", 72 / 3.6e6),
        ("Heat (GJ)", "power", 20_000),
        ("Flow (kWh/h)", "power", 36),
        ("energy(kWh/hh)", "power", 72),
        ("Output of the 5 MW array", "power", 36),
        ("Price (p/kWh)", "price", 0.36),
        ("A (p/kWh)", "price", 0.36),
        ("el p/kWh", "price", 0.36),
        ("price_p", "price", 0.36),
        ("Preis [ct/kWh]", "price", 0.36),
        ("Price [EUR/MWh]", "price", 0.036),
        ("price_eur_mwh", "price", 0.036),
        ("price_usd_per_mwh", "price", 0.036),
        ("Price €/ MWh", "price", 0.036),
        ("Ár (Ft/MWh)", "price", 0.036),
        ("Price (Â£/MWh)", "price", 0.036),
        ("price_mwh", "price", 0.036),
        ("Intensity (gCO₂eq/kWh)", "carbon", 0.036),
        ("co2_g_per_kwh", "carbon", 0.036),
        ("co2_per_kwh", "carbon", 36),
        ("t/MWh", "carbon", 36),
        ("Output (%)", "share", 0.36),
        ("Output (W/kWp)", "share", 0.036),
        ("Air (°F)", "temperature", 20 / 9),
        ("temp_k", "temperature", -237.15),
        ("Flow (L/h)", "number", 36),
    ],
)
def test_units_in_the_header(tmp_path, name, quantity, expected):
    text = rows(f"time;{name}", "00:00;36", "00:30;36")
    assert read(tmp_path, text, timeline(duration="1h"), quantity) == pytest.approx([expected])


@pytest.mark.parametrize(
    "text",
    [
        "Unit: W\n" + hourly(500, 500, 500),
        "Meter,Unit,Kind\nA,W,Mean\n" + hourly(500, 500, 500),
        "Load of flat A in W\n" + hourly(500, 500, 500),
        hourly(500, 500, 500) + "\nload: mean power (W)",
        hourly("500,Import (W)", "500,Import (W)", "500,Import (W)", header="time,load,Type"),
        hourly("500,W", "500,W", "500,W", header="time,load,Units"),
    ],
)
def test_units_elsewhere_in_the_file(tmp_path, text):
    assert read(tmp_path, text) == [0.5] * 3
    assert read(tmp_path, text, unit="kW") == [500] * 3


def test_a_unit_left_open_is_pointed_out(tmp_path):
    text = rows("time,Consumption", "00:00,1", "00:30,1")
    assert "`unit: kWh`" in read_with_warnings(tmp_path, text, timeline(duration="1h"))[1][0]
    assert "'PS'" in read_with_warnings(tmp_path, hourly(1, 2, 3, header="time,load [PS]"))[1][0]
    assert "EUR/kWh" in read_with_warnings(tmp_path, hourly(90, 80, 70), quantity="price", currency="EUR")[1][0]


def test_a_unit_of_something_else_is_refused(tmp_path):
    assert "m3 is not a unit of power" in refusal(tmp_path, hourly(1, 2, 3, header="time,Gas (m3)"))
    assert "'horses' is not a known unit" in refusal(tmp_path, hourly(1, 2, 3), unit="horses")


def test_the_only_column_with_a_fitting_unit_is_chosen(tmp_path):
    text = hourly("2,30", "2,30", "2,30", header="time,Load (kW),Price (p/kWh)")
    assert read(tmp_path, text) == [2] * 3
    assert read(tmp_path, text, quantity="price") == [0.3] * 3


def test_another_currency_is_refused(tmp_path):
    text = hourly(50, 50, 50, header="time,Price (EUR/MWh)")
    message = refusal(tmp_path, text, quantity="price", currency="GBP")
    assert all(word in message for word in ("EUR/MWh", "GBP", "`currency`", "`scale`"))
    assert read(tmp_path, text, quantity="price", currency="GBP", unit="GBP/MWh") == [0.05] * 3


def test_two_currencies_are_refused_when_the_scenario_states_none(tmp_path):
    write(tmp_path, hourly("1,1", "1,1", "1,1", header="time,a (EUR/MWh),b (p/kWh)"))
    reader = SeriesReader(tmp_path, timeline(), None)
    reader.read(SeriesFile(file="data.csv", column="a"), "price")
    with pytest.raises(InputError, match=r"p/kWh.*EUR/MWh"):
        reader.read(SeriesFile(file="data.csv", column="b"), "price")


@pytest.mark.parametrize(("step", "expected"), [("30min", [1, 1, 2, 2, 6, 6]), ("90min", [4 / 3, 14 / 3]), ("3h", [3])])
def test_energy_is_kept_at_any_step(tmp_path, step, expected):
    assert read(tmp_path, hourly(1, 2, 6), timeline(step=step)) == pytest.approx(expected)


@pytest.mark.parametrize("cell", ["", "unavailable", "NaN", "inf", "#DIV/0!", "-9999", None])
def test_a_gap_is_refused_or_filled_and_counted(tmp_path, cell):
    text = rows("time,load", "00:00,1", *([] if cell is None else [f"01:00,{cell}"]), "02:00,5", "03:00,5")
    message = refusal(tmp_path, text)
    assert all(word in message for word in ("line 3", "2023-01-13 01:00", "gaps: interpolate", cell or ""))
    values, warnings = read_with_warnings(tmp_path, text, timeline(step="30min"), gaps="interpolate")
    assert values == [1, 1, 3, 3, 5, 5]
    assert "1 gap of 1h" in warnings[0]
    assert read(tmp_path, text, gaps="hold") == [1, 1, 5]
    assert read_with_warnings(tmp_path, text, timeline("2023-01-13 02:00", "2h")) == ([5, 5], [])


def test_a_long_gap_is_filled_along_a_line(tmp_path):
    text = rows("time,load", "00:00,0", "01:00,1", "05:00,5", "06:00,6")
    assert read(tmp_path, text, timeline(duration="7h"), gaps="interpolate") == list(range(7))


def test_a_file_must_cover_the_run(tmp_path):
    message = refusal(tmp_path, hourly(1, 2, 3), timeline(duration="1d"), gaps="interpolate")
    assert "covers 2023-01-13 00:00 to 2023-01-13 03:00" in message
    assert "`stamps: end`" in refusal(tmp_path, rows("time,load", "01:00,1", "02:00,2", "03:00,3"))


@pytest.mark.parametrize(("repeats", "expected"), [("first", 2), ("last", 4), ("mean", 3), ("sum", 6)])
def test_repeated_stamps_with_different_values(tmp_path, repeats, expected):
    text = hourly(1, 2, 3) + "2023-01-13 01:00,4"
    message = refusal(tmp_path, text, gaps="interpolate")
    assert "2023-01-13 01:00 has rows with different values" in message
    assert "repeats" in message
    assert read(tmp_path, text, repeats=repeats) == [1, expected, 3]


def test_overlapping_intervals_are_refused(tmp_path):
    text = rows("interval,load", "00:00 - 02:00,1", "01:00 - 03:00,2")
    assert "overlaps" in refusal(tmp_path, text)


def test_two_sensors_in_one_table_are_not_interleaved(tmp_path):
    text = rows("time,state,entity_id", *(f"0{n}:00,1,a" for n in range(3)), *(f"0{n}:30,9,b" for n in range(3)))
    assert "`where: {entity_id: a}`" in refusal(tmp_path, text)
    assert read(tmp_path, text, where={"entity_id": "a"}) == [1, 1, 1]


def test_each_reading_of_a_log_holds_until_the_next(tmp_path):
    text = rows("time,load", "00:00,6", "00:10,0", "00:45,4", "02:20,1", "02:27,1", "03:00,0")
    values, warnings = read_with_warnings(tmp_path, text)
    assert values == pytest.approx([2, 4, 2])
    assert "irregular" in warnings[0]
    assert "'unavailable'" in refusal(tmp_path, text.replace("00:45,4", "00:45,unavailable"))


def test_a_long_silence_in_a_log_is_a_gap(tmp_path):
    times = pd.Timestamp("2023-01-12") + pd.to_timedelta([*(n * n for n in range(30)), 5000], "min")
    text = "time,load\n" + "\n".join(f"{time},2" for time in times)
    assert "gap" in refusal(tmp_path, text)
    assert read(tmp_path, text, gaps="hold") == [2, 2, 2]


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("steps", [("1h", "15min"), ("15min", "1h")])
def test_a_step_that_changes_part_of_the_way_through(tmp_path, stamps, steps):
    days = [pd.date_range(f"2023-01-{13 + n}", f"2023-01-{14 + n}", freq=step) for n, step in enumerate(steps)]
    lines = [f"{time},{48 / (len(day) - 1)}" for day in days for time in (day[1:] if stamps == "end" else day[:-1])]
    assert read(tmp_path, "\n".join(["time,kWh", *lines]), timeline(duration="2d"), stamps=stamps) == [2] * 48


def test_a_gap_as_long_as_the_earlier_step_is_still_a_gap(tmp_path):
    quarters = pd.date_range("2023-01-13", periods=40, freq="15min").delete([17, 18, 19])
    times = [*pd.date_range("2023-01-10", periods=72, freq="h"), *quarters]
    text = "\n".join(["time,kWh", *(f"{time},1" for time in times)])
    assert "gap from 2023-01-13 04:15" in refusal(tmp_path, text, timeline(duration="6h"))


def test_meter_readings(tmp_path):
    text = hourly(5000, 6000, 8000, 8500, header="time,Reading (Wh)")
    assert read(tmp_path, text, cumulative=True) == [1, 2, 0.5]
    assert "`cumulative: true`" in refusal(tmp_path, text)
    assert read(tmp_path, text, cumulative=False) == [5, 6, 8]


@pytest.mark.parametrize(
    ("readings", "words", "filled"),
    [
        ((100, 101, "", 107), "no value", [1, 3, 3]),
        (("", 101, 102, 105), "no value", [1, 1, 3]),
        ((100, 101, 0, 107), "backwards", [1, 3, 3]),
        ((100, 101, 9000, 107), "backwards", [1, 3, 3]),
        ((100, 101, 0, 3), "backwards", [1, 2, 3]),
    ],
)
def test_a_meter_that_skips_slips_or_is_reset(tmp_path, readings, words, filled):
    assert words in refusal(tmp_path, hourly(*readings), cumulative=True)
    assert read(tmp_path, hourly(*readings), cumulative=True, gaps="interpolate") == filled


@pytest.mark.parametrize(
    "run",
    [
        timeline("2023-10-29", "25h", "15min", "Europe/London"),
        timeline("2023-03-25", "47h", "1d", "Europe/London"),
        timeline("2023-10-29", "25h", "1d", "Europe/London"),
        timeline("2023-01-13 00:07", "1h"),
        timeline("2023-01-13 01:00", "1d"),
    ],
)
def test_parquet_reads_bit_for_bit(tmp_path, run):
    names = {"load.power_kw": "power", "MW (W).power_kw": "power", "grid.import_price": "price", "hp.cop": "number"}
    names |= {"grid.co2_kg_per_kwh": "carbon", "gas.price_per_kwh": "price", "5 kW array.availability": "share"}
    frame = pd.DataFrame(np.random.default_rng(0).random((run.steps, len(names))).cumsum(0), columns=list(names))
    frame.set_index(run.stamps(run.edges_s[:-1])).to_parquet(tmp_path / "series.parquet")
    reader = SeriesReader(tmp_path, run, "GBP")
    for name, quantity in names.items():
        assert np.array_equal(reader.read(SeriesFile(file="series.parquet", column=name), quantity), frame[name])
    assert reader.warnings == []


def test_a_pandas_series_follows_the_same_rules(tmp_path):
    reader = SeriesReader(tmp_path, timeline(zone="Asia/Shanghai"), None)
    local = pd.Series([1, 3, 5, 7, 9, 11], pd.date_range("2023-01-13", periods=6, freq="30min"))
    for each in (local, local.tz_localize("Asia/Shanghai").tz_convert("UTC"), local.to_period(), local[::-1]):
        assert list(reader.read_pandas(each, "power")) == [2, 6, 10]
    with pytest.raises(InputError, match="gap from 2023-01-13 01:00"):
        reader.read_pandas(local.drop(local.index[2]), "power")
    with pytest.raises(InputError, match="DatetimeIndex"):
        reader.read_pandas(pd.Series([1, 2, 3]), "power")


def test_a_file_is_parsed_once(tmp_path):
    path = write(tmp_path, hourly("1,2", "1,2", "1,2", header="time,a,b"))
    reader = SeriesReader(tmp_path, timeline(), None)
    reader.read(SeriesFile(file=path.name, column="a"), "power")
    path.unlink()
    assert list(reader.read(SeriesFile(file=path.name, column="b"), "power")) == [2, 2, 2]
