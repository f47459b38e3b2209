"""Dates, times of day, zones and both changes of the clocks."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pandas as pd
import pytest

from input_files import read, read_with_warnings, refusal, timeline

HOURS = [datetime(2023, 1, 13, 11, tzinfo=UTC) + timedelta(hours=n) for n in range(3)]
MIDDAY = timeline("2023-01-13 11:00")
ONE_HOUR = timedelta(hours=1)


def table(header, stamps, values=None):
    values = values or range(1, len(stamps) + 1)
    return "\n".join([f"{header};load", *(f"{stamp};{value}" for stamp, value in zip(stamps, values, strict=True))])


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("time", "%Y/%m/%d %H:%M"),
        ("time", "%d/%m/%Y %H:%M"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%m/%d/%y %I %p"),
        ("time", "%d.%m.%y %H.%M"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%a, %d %b %Y %H:%M:%S GMT"),
        ("time", "%B %d, %Y %I:%M%p"),
        ("time", "%d. Januar %Y %H:%M"),
        ("time", "%d/%m/%Y %Hh%M"),
        ("time", "%Y年%m月%d日 %H:%M"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%Y%m%d%H"),
        ("time", " %m/%d  %H:%M:%S"),
        ("Date;Time", "%d/%m/%Y;%H:%M"),
        ("Time;Date", "%I:%M %p;%Y-%m-%d"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M:%S"),
        ("Date;Time", "%Y%m%d;%H%M"),
        ("Exported;time", "2023-02-01 09:00;%Y-%m-%d %H:%M"),
    ],
)
def test_ways_to_write_a_stamp(tmp_path, header, pattern):
    assert read(tmp_path, table(header, [hour.strftime(pattern) for hour in HOURS]), MIDDAY) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("time", lambda t: f"{t.timestamp():.0f}"),
        ("timestamp", lambda t: f"{1000 * t.timestamp():.0f}"),
        ("date", lambda t: f"{44939 + t.hour / 24:.4f}"),
        ("date", lambda t: f"{44939 + t.hour / 24:.8f}".replace(".", ",")),
        ("date;time", lambda t: f"44939;{t.hour / 24:.6f}"),
        ("time", lambda t: f"{t + 5.5 * ONE_HOUR:%Y-%m-%d %H:%M}+05:30"),
        ("time", lambda t: f"{t - 5 * ONE_HOUR:%Y-%m-%d %H:%M}-05:00"),
        ("time", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M} CET"),
        ("time (UTC+8)", lambda t: f"{t + 8 * ONE_HOUR:%Y-%m-%d %H:%M}"),
        ("time;UTC offset", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M};+01:00"),
        ("Time zone: Europe/Oslo\ntime", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M}"),
        ("Site;Time zone\nA;-7\ntime", lambda t: f"{t - 7 * ONE_HOUR:%Y-%m-%d %H:%M}"),
        ("# local_time in Europe/Oslo, time in UTC\ntime", lambda t: f"{t:%Y-%m-%d %H:%M}"),
        ("local;time_utc", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}"),
        ("interval", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + ONE_HOUR:%d.%m.%Y %H:%M}"),
        ("interval", lambda t: f"{t:%Y-%m-%dT%H:%MZ}/{t + ONE_HOUR:%Y-%m-%dT%H:%MZ}"),
        ("interval", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + ONE_HOUR:%H:%M}"),
        ("date;interval", lambda t: f"{t:%Y-%m-%d;%H:%M}-{t + ONE_HOUR:%H:%M}"),
        ("date;start time;end time", lambda t: f"{t:%Y-%m-%d;%H:%M;%H:59}"),
        ("to;from", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}"),
        ("interval end", lambda t: f"{t + ONE_HOUR:%Y-%m-%d %H:%M}"),
        ("date;hour ending", lambda t: f"{t:%Y-%m-%d};{t.hour + 1}"),
        ("date;time", lambda t: f"{'2023-01-13' if t.hour == 11 else ''};{t:%H:%M}"),
        ("time", lambda t: f"{t + timedelta(seconds=t.hour % 3 - 1):%Y-%m-%d %H:%M:%S}"),
        ("time", lambda t: f"{t:%Y-%m-%d %H}:10"),
    ],
)
def test_stamps_that_take_working_out(tmp_path, header, stamp):
    assert read(tmp_path, table(header, [stamp(hour) for hour in HOURS]), MIDDAY) == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("date;hour", "2023-01-13;{start}"),
        ("date;hour", "2023-01-13;{end}"),
        ("date;time", "2023-01-13;{end:02}:00"),
        ("time", "01/13 {end:02}:00:00"),
        ("Year;Month;Day;Hour", "2023;1;13;{end}"),
        ("Month;Day;Hour;Minute", "1;13;{start};0"),
        ("Month;Day;Hour;Minute", "1;13;{end};60"),
    ],
)
def test_hours_from_0_start_their_interval_and_hours_to_24_end_it(tmp_path, header, stamp):
    text = table(header, [stamp.format(start=n, end=n + 1) for n in range(24)])
    assert read(tmp_path, text, timeline(duration="1d")) == list(range(1, 25))


def test_a_few_numbered_hours_need_the_key(tmp_path):
    text = table("date;hour", [f"2023-01-13;{n}" for n in (1, 2, 3)])
    assert "`stamps: end`" in refusal(tmp_path, text)
    assert read(tmp_path, text, stamps="end") == [1, 2, 3]


def test_day_and_month_that_could_be_swapped(tmp_path):
    text = table("time", [f"01/02/2023 0{n}:00" for n in range(3)])
    message = refusal(tmp_path, text, timeline("2023-02-01"))
    assert "1 February or 2 January" in message
    assert "date_order" in message
    assert read(tmp_path, text, timeline("2023-02-01"), date_order="day_first") == [1, 2, 3]
    assert read(tmp_path, text, timeline("2023-01-02"), date_order="month_first") == [1, 2, 3]


def test_two_unrelated_columns_of_times_need_the_key(tmp_path):
    text = table("measured;billed", [f"{t:%Y-%m-%d %H:%M};2023-03-{t.hour} 09:00" for t in HOURS])
    assert "`time_column`" in refusal(tmp_path, text, MIDDAY)
    assert read(tmp_path, text, MIDDAY, time_column="measured") == [1, 2, 3]


def test_stamps_that_may_end_their_intervals_are_pointed_out(tmp_path):
    text = table("time", pd.date_range("2023-01-12 01:00", "2023-01-14 00:00", freq="h"))
    values, warnings = read_with_warnings(tmp_path, text)
    assert values == [24, 25, 26]
    assert "`stamps: end`" in warnings[0]
    assert read_with_warnings(tmp_path, text, stamps="end") == ([25, 26, 27], [])


def test_dates_without_a_year_take_each_year_of_the_run(tmp_path):
    text = table("time", [f"{t:%m/%d %H:%M}" for t in pd.date_range("2023-01-01", periods=730, freq="12h")])
    assert read(tmp_path, text, timeline("2030-12-31", "2d", "12h")) == [729, 730, 1, 2]


CHANGES = [("2023-03-26", 23), ("2023-10-29", 25)]


def berlin(day, hours, step="1h"):
    run = timeline(day, f"{hours}h", step, "Europe/Berlin")
    return run, run.stamps(run.edges_s), list(range(1, run.steps + 1))


@pytest.mark.parametrize(("day", "hours"), CHANGES)
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize(
    "form", ["local", "newest first", "sorted", "doubled", "offsets", "end", "end by old clock", "from to", "periods"]
)
def test_both_changes_of_the_clocks(tmp_path, day, hours, step, form):
    run, edges, values = berlin(day, hours, step)
    wall = edges.tz_localize(None)
    stamps = {
        "offsets": edges[:-1],
        "end": wall[1:],
        "end by old clock": wall[:-1] + pd.Timedelta(step),
        "from to": [f"{start};{end}" for start, end in pairwise(wall)],
        "periods": [f"{day};{n}" for n in values],
    }.get(form, wall[:-1])
    header, *rows = table({"from to": "from;to", "periods": "date;period"}.get(form, "time"), stamps).split("\n")
    order = {"newest first": rows[::-1], "sorted": sorted(rows, key=lambda row: row[:19]), "doubled": rows + rows}
    text = "\n".join([header, *order.get(form, rows)])
    assert read(tmp_path, text, run, stamps="end" if form.startswith("end") else None) == values


def test_an_hour_that_does_not_exist_shows_another_zone(tmp_path):
    text = table("time", pd.date_range("2023-03-26", periods=72, freq="h"))
    run = timeline("2023-03-27", zone="Europe/Berlin")
    assert "'2023-03-26 02:00:00' does not exist in Europe/Berlin" in refusal(tmp_path, text, run)
    assert read(tmp_path, text, run, zone="UTC+1") == [24, 25, 26]


def test_the_autumn_hour_given_once_is_a_gap(tmp_path):
    text = table("time", pd.date_range("2023-10-29", periods=24, freq="h"))
    assert "gap from 2023-10-29 02:00+01:00" in refusal(tmp_path, text, berlin("2023-10-29", 25)[0])


def test_local_stamps_read_as_utc_are_pointed_out(tmp_path):
    text = table("time", berlin("2023-10-29", 25)[1].tz_localize(None))
    assert "`zone`" in read_with_warnings(tmp_path, text, timeline("2023-10-29 10:00"))[1][0]


@pytest.mark.parametrize(
    "names",
    [
        [f"{n:02}:00" for n in range(24)],
        [f"{(n + 1) % 24:02}:00" for n in range(24)],
        [f"{n:02}:00-{(n + 1) % 24:02}:00" for n in range(24)],
        [str(n) for n in range(24)],
        [str(n + 1) for n in range(24)],
        [f"H{n + 1}" for n in range(24)],
    ],
    ids=lambda names: names[-1],
)
def test_a_day_in_each_row(tmp_path, names):
    rows = [f"A;{13 + day}.01.2023;{';'.join(str(24 * day + n + 0.5) for n in range(24))};999" for day in range(2)]
    text = "\n".join([f"Meter;Date;{';'.join(names)};Total", *rows])
    assert read(tmp_path, text, timeline(duration="2d")) == [n + 0.5 for n in range(48)]


@pytest.mark.parametrize(("day", "hours"), CHANGES)
def test_a_day_in_each_row_with_a_column_for_the_extra_hour(tmp_path, day, hours):
    run, _, values = berlin(day, hours)
    text = f"Date;{';'.join(f'H{n}' for n in range(1, 26))}\n{day};{';'.join(map(str, values))}"
    assert read(tmp_path, text, run) == values


def test_days_and_months_follow_the_calendar(tmp_path):
    run = berlin("2023-03-26", 23)[0]
    assert read(tmp_path, "day,kWh / 2023-03-24,1 / 2023-03-25,1 / 2023-03-26,46", run) == [2] * 23
    months = "month,kWh / 2023-01,744 / 2023-02,1344 / 2023-03,2232"
    assert read(tmp_path, months, timeline("2023-01-01", "90d", "1d")) == [1] * 31 + [2] * 28 + [3] * 31
    bills = "from,to,kWh / 2023-01-01,2023-01-10,240 / 2023-01-11,2023-01-12,96"
    assert read(tmp_path, bills, timeline("2023-01-01", "12d", "1d")) == [1] * 10 + [2] * 2
