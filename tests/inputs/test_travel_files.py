"""Charging records and trip diaries."""

import re
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s
from hearthgrid.inputs.travel.diary import TripDiary, diary_stays, read_diary
from hearthgrid.inputs.travel.records import ChargingRecords, read_users, recorded_stays

LONDON = ZoneInfo("Europe/London")
SHARED = Path(__file__).parents[3] / "shared" / "data" / "ev"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public files are absent")

RECORDS = {"file": "cars.csv", "car": "user", "arrive": "in", "depart": "out", "energy": "energy"}
DIARY = {"file": "cars.csv", "car": "car", "depart": "start", "arrive": "end", "distance": "length"}


def run(start, end):
    return Timeline(epoch_s(start, LONDON), epoch_s(end, LONDON), 3600, LONDON)


def listing(stays, timeline):
    columns = zip(stays.row, stays.arrive_s, stays.depart_s, stays.energy_kwh, strict=True)
    return [(row, timeline.label(arrive_s), timeline.label(depart_s), kwh) for row, arrive_s, depart_s, kwh in columns]


def weekly(user, weeks, first=date(2023, 1, 2)):
    """Every Monday night, with the number of the week as the energy."""
    days = [first + timedelta(weeks=week) for week in range(weeks)]
    return [f"{user},{day} 18:00,{day + timedelta(days=1)} 07:00,{week + 1}" for week, day in enumerate(days)]


def lost(warnings):
    """The rows, and the energy or distance, that warnings say were left out."""
    found = re.findall(r"left out ([\d,]+) of [\d,]+ rows(?: \(([\d,.]+))?", "\n".join(warnings))
    return np.array([[float(each.replace(",", "") or 0) for each in pair] for pair in found]).sum(axis=0)


@pytest.fixture
def recorded(tmp_path):
    def load(lines, start, end, rows=1, header="user,in,out,energy", **keys):
        (tmp_path / "cars.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        timeline, spec = run(start, end), ChargingRecords(**RECORDS | keys)
        users, zone, warnings = read_users(spec, tmp_path, timeline.zone)
        stays, notes = recorded_stays(spec, users, zone, timeline, rows=rows, seed=1, name="cars")
        return listing(stays, timeline), "\n".join(warnings + notes)

    return load


@pytest.fixture
def diary(tmp_path):
    def write(lines, header="car,start,end,length", **keys):
        (tmp_path / "cars.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        return TripDiary(**DIARY | {"driven_share": 1, "jitter_minutes": 0} | keys), tmp_path

    return write


def sampled(file, timeline, cars=1):
    diary, warnings = read_diary(*file)
    stays, notes = diary_stays(file[0], diary, timeline, kwh_per_km=np.full(cars, 0.2), seed=1, name="cars")
    return stays, warnings + notes


@pytest.mark.parametrize("dates", ["repeat", "recorded"])
def test_records_that_cover_the_run_are_used_as_they_are(recorded, dates):
    assert recorded(weekly("A", 6), "2023-01-10", "2023-01-16 20:00", dates=dates) == (
        [(0, "2023-01-09 18:00", "2023-01-10 07:00", 2), (0, "2023-01-16 18:00", "2023-01-17 07:00", 3)],
        "",
    )


def test_other_dates_keep_the_weekday_the_clock_and_the_time_of_year(recorded):
    # 2 January 2023 and 9 weeks is 6 March; 104 weeks later is Monday 3 March 2025.
    stays, warnings = recorded(weekly("A", 12), "2025-03-03", "2025-03-05")
    assert stays == [(0, "2025-03-03 18:00", "2025-03-04 07:00", 10)]
    assert "moved by whole weeks" in warnings
    # Week 27 has no record in any year, and 27 is 5 more than twice the 11 whole weeks. It is on summer time.
    assert recorded(weekly("A", 12), "2023-07-10", "2023-07-12")[0] == [(0, "2023-07-10 18:00", "2023-07-11 07:00", 6)]


def test_cars_that_share_a_user_take_different_weeks(recorded):
    lines = weekly("A", 6) + weekly("B", 6) + weekly("C", 2)
    stays, warnings = recorded(lines, "2023-01-09", "2023-01-11", rows=6)
    assert [kwh for *_, kwh in stays] == [2, 2, 3, 3, 4, 4]
    assert "6 cars share 2 users" in warnings
    assert "left out 1 of 3 users" in warnings
    assert recorded(lines, "2023-01-09", "2023-01-11", rows=3)[0] == stays[:3]
    assert "2 cars are exact copies" in recorded(lines, "2023-01-09", "2023-01-11", rows=12)[1]


def test_a_stay_ends_where_a_repeated_week_begins(recorded):
    lines = ["A,2023-01-02 06:00,2023-01-02 09:00,1", "A,2023-01-08 20:00,2023-01-09 08:00,2"]
    assert recorded(lines, "2023-01-09", "2023-01-10")[0] == [
        (0, "2023-01-08 20:00", "2023-01-09 06:00", 2),
        (0, "2023-01-09 06:00", "2023-01-09 09:00", 1),
    ]


def test_users_can_be_picked(recorded):
    lines = weekly("Ann", 6) + weekly("Bob", 2, first=date(2023, 1, 9))
    stays, _ = recorded(lines, "2023-01-09", "2023-01-11", rows=2, pick=["bob", "Ann"])
    assert [(row, kwh) for row, *_, kwh in stays] == [(0, 1), (1, 2)]
    assert "drew 1 of 2 users" in recorded(lines, "2023-01-09", "2023-01-11", dates="recorded")[1]
    assert "more than a week" in recorded(lines, "2023-01-09", "2023-02-11", pick="Bob", dates="recorded")[1]


def test_unusable_records_are_counted_by_cause(recorded):
    bad = {
        "A,soon,2023-01-05 07:00,1": "no usable plug-in time",
        "A,2023-01-04 18:00,NA,2": "no usable plug-out time",
        "A,2023-01-05 18:00,2023-01-06 07:00,": "no energy",
        "A,2023-01-06 18:00,2023-01-07 07:00,99": "an energy that is a missing-value code",
        ",2023-01-07 18:00,2023-01-08 07:00,4": "no user",
        "A,2023-01-08 18:00,2023-01-08 07:00,8": "a plug-out that is not after",
        "A,2023-01-10 18:00,2099-01-01 00:00,16": "a stay of more than 90 days",
        "A,2023-01-02 18:00,2023-01-03 07:00,1": "the same values",
        "A,2023-01-02 23:00,2023-01-03 09:00,32": "a start before the end",
    }
    stays, warnings = recorded([*weekly("A", 10), *bad], "2023-01-02", "2023-01-12", missing=[99])
    assert [kwh for *_, kwh in stays] == [1, 2]
    for line, cause in enumerate(bad.values(), 12):
        assert re.search(f"cars.csv, line {line}: left out 1 of 19 rows.* with {cause}", warnings)
    assert lost([warnings]).tolist() == [9, 1 + 2 + 4 + 8 + 16 + 1 + 32]


def test_records_with_other_columns_units_and_zones(recorded):
    keys = {"arrive": ["Day", "From"], "depart": ["Day", "To"], "energy": "Energy", "car": None, "zone": "Europe/Oslo"}
    lines = ["1.0;02.01.2023;08:00;16:30;7500,5", "2.0;02.01.2023;09:00;10:00;100"]
    keys |= {"header": "Site;Day;From;To;Energy (Wh)", "where": {"Site": 1}, "date_order": "day_first"}
    stays, _ = recorded(lines, "2023-01-02", "2023-01-03", **keys)
    assert stays == [(0, "2023-01-02 07:00", "2023-01-02 15:30", pytest.approx(7.5005))]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"energy": "enrgy"}, "Did you mean 'energy'"),
        ({"unit": "kW"}, "not a unit of energy"),
        ({"unit": "MWh"}, "line 2: only 0 of 3 rows.*`unit`"),
        ({"arrive": "out", "depart": "in"}, "line 2: .*not after the plug-in"),
        ({"pick": "Z"}, "no row has 'Z'"),
        ({"pick": "A", "car": None}, "no column of users"),
        ({"zone": "Oslo"}, "not a time zone"),
        ({"dates": "recorded", "rows": 2}, "2 cars but only 1 user"),
        ({"dates": "recorded", "end": "2022-02-01"}, "from 2023-01-02 to 2023-01-17: .*dates: repeat"),
    ],
)
def test_faults_in_records_name_a_remedy(recorded, keys, words):
    with pytest.raises(InputError, match=words):
        recorded(weekly("A", 3), **{"start": "2022-01-02", "end": "2023-01-09"} | keys)


def test_dates_alone_are_not_plug_in_times(recorded):
    with pytest.raises(InputError, match="a date and a time of day"):
        recorded(["A,2023-01-02,2023-01-03,5"], "2023-01-02", "2023-01-09")


@pytest.mark.parametrize(("model", "keys"), [(ChargingRecords, RECORDS), (TripDiary, DIARY)])
def test_mappings_can_be_saved_and_refuse_unknown_keys(model, keys):
    spec = model(**keys, where={"site": [1, "B"]}, missing=[99])
    assert model.model_validate_json(spec.model_dump_json()) == spec
    assert all(field.description for field in model.model_fields.values())
    with pytest.raises(ValidationError):
        model(**keys, colour="red")


def test_diary_days_are_drawn_by_type(diary):
    lines = ["1,17:00,18:00,60,Tue", "1,07:00,08:00,60,Tue", "2,23:30,00:30,60,Saturday", "3,11:00,12:00,60,7"]
    timeline = run("2023-01-06 12:00", "2023-01-09")
    stays, warnings = sampled(diary(lines, "car,start,end,length,day", weekday="day"), timeline)
    trip_kwh = 60 * 0.2 * (1.03 + (20 - 4.5) / 20 * (0.15 + 2 / 65))
    assert listing(stays, timeline) == [
        (0, "2023-01-06 18:00", "2023-01-07 23:30", pytest.approx(2 * trip_kwh)),
        (0, "2023-01-08 00:30", "2023-01-08 11:00", pytest.approx(trip_kwh)),
        (0, "2023-01-08 12:00", "2023-01-09 07:00", pytest.approx(trip_kwh)),
    ]
    assert "only 1 Sunday" in warnings[-1]


def test_a_month_with_enough_days_stands_alone_and_others_borrow(diary):
    days = ((2, "2017-01-16", 17), (40, "2017-07-17", 19), (40, "2017-02-13", 17))
    file = diary([f"{car},{day} 08:00,{day} {hour}:00,9" for cars, day, hour in days for car in range(cars)])
    for start, end, hour, warned in (("2023-07-04", "2023-07-06", 19, False), ("2023-01-10", "2023-01-12", 17, True)):
        stays, warnings = sampled(file, run(start, end), 50)
        assert set(run(start, end).stamps(stays.arrive_s).hour) == {hour}
        assert bool(warnings) == warned


def test_weights_idle_days_and_jitter(diary):
    keys = {"weight": "weight", "driven_share": 0.6, "jitter_minutes": 10}
    file = diary(["1,08:00,12:00,9,3", "2,08:00,18:00,9,1"], "car,start,end,length,weight", **keys)
    timeline = run("2023-01-09", "2023-01-19")
    stays, warnings = sampled(file, timeline, 1000)
    minutes = stays.arrive_s[stays.arrive_s > timeline.start_s] % 86400 // 60
    assert len(minutes) / 10_000 == pytest.approx(0.6, abs=0.02)
    assert np.mean(minutes < 15 * 60) == pytest.approx(0.75, abs=0.02)
    assert set(minutes[minutes < 15 * 60]) == set(range(710, 731))
    assert "no `weekday` or `date`" in warnings[0]
    few = listing(sampled(file, timeline, 2)[0], timeline)
    assert few == listing(stays, timeline)[: len(few)]


@pytest.mark.parametrize(
    ("unit", "times"), [("s", "27000,91800"), ("min", "450,1530"), ("h", "7.5,25.5"), ("hhmm", "0730,2530")]
)
def test_diary_times_as_numbers_and_lengths_in_miles(diary, unit, times):
    read, _ = read_diary(*diary([f"1,{times},10"], "car,start,end,length (miles)", time_unit=unit))
    assert (read.leave_s[0], read.back_s[0], read.trip_km[0]) == pytest.approx((27000, 91800, 16.09344))


def test_unusable_trips_are_counted_by_cause(diary):
    bad = {
        "1,12:00,12:30,9999": "a distance that is a missing-value code",
        "1,13:00,13:30,?": "no distance",
        "1,,14:30,1": "no usable start time",
        "1,16:00,15:30,2": "an end before the start",
        "1,08:15,08:45,4": "a start before the end",
    }
    read, warnings = read_diary(*diary([*(f"{car},08:00,08:30,10" for car in range(6)), *bad]))
    assert read.trip_km.tolist() == [10] * 6
    for line, cause in enumerate(bad.values(), 8):
        assert re.search(f"line {line}: left out 1 of 11 rows.* with {cause}", "\n".join(warnings))


@pytest.mark.parametrize(
    ("line", "words"),
    [("1,450,480,5,1", "line 2: .*`time_unit`"), ("1,07:30,08:00,5,0", "line 2: weekday 0 could be Monday or Sunday")],
)
def test_a_diary_is_not_guessed_at(diary, line, words):
    with pytest.raises(InputError, match=words):
        read_diary(*diary([line], "car,start,end,length,day", weekday="day"))


@needs_shared
def test_the_trondheim_records():
    keys = {"arrive": "Start_plugin", "depart": "End_plugout", "energy": "El_kWh", "car": "User_ID"}
    spec = ChargingRecords(file="norway_trondheim_apartment_sessions.csv", zone="Europe/Oslo", **keys)
    users, _, warnings = read_users(spec, SHARED, LONDON)
    kept_kwh = np.concatenate([user.energy_kwh for user in users])
    assert lost(warnings) + np.array([len(kept_kwh), kept_kwh.sum()]) == pytest.approx([6878, 87_493.28], abs=0.01)
    assert re.search("left out 34 .* no usable plug-out", warnings[0])

    year = run("2023-01-01", "2024-01-01")
    users, zone, _ = read_users(spec, SHARED, year.zone)
    stays, _ = recorded_stays(spec, users, zone, year, rows=300, seed=1, name="cars")
    same_car = np.diff(stays.row) == 0
    assert np.array_equal(np.unique(stays.row), np.arange(300))
    assert np.all(stays.arrive_s[1:][same_car] >= stays.depart_s[:-1][same_car])


@needs_shared
def test_the_mid_diary():
    keys = {"car": "HP_ID_Reg", "depart": "W_SZ", "arrive": "W_AZ", "time_unit": "s", "distance": "wegkm"}
    keys |= {"weekday": "ST_WOTAG", "month": "ST_MONAT", "weight": "W_GEW"}
    read, warnings = read_diary(TripDiary(file="mid2017_trip_diary_sample.csv", **keys), SHARED)
    kept = np.array([len(read.trip_km), read.trip_km.sum()])
    assert lost(warnings) + kept == pytest.approx([2124, 18_868.44], abs=0.01)
