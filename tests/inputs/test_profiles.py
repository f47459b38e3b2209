"""Synthetic household demand: its calibration, and its independence of the run."""

import copy
import tracemalloc
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s, parse_duration_s
from hearthgrid.inputs import synthetic_loads as profiles
from hearthgrid.inputs.synthetic_loads import TYPICAL_KWH_PER_YEAR, household_profile

KINDS = list(TYPICAL_KWH_PER_YEAR)
# Elexon's Profile Class 1 adds up to about this in a year, so its figures can be compared unscaled.
ELEXON_KWH = 3900.0


def run(start, end, step="30min", zone="Europe/London"):
    zone = ZoneInfo(zone)
    return Timeline(epoch_s(start, zone), epoch_s(end, zone), parse_duration_s(step), zone)


def profile(timeline, homes, kind="electricity", kwh=None, seed=1, name="homes"):
    return household_profile(kind, timeline, np.full(homes, kwh or TYPICAL_KWH_PER_YEAR[kind]), seed, name)


def table(timeline, homes, *args, **keys):
    series = profile(timeline, homes, *args, **keys)
    return np.array([series.at(step) for step in range(timeline.steps)])


@pytest.mark.parametrize("kind", KINDS)
def test_each_home_uses_its_own_energy_in_a_year(kind):
    year, asked_kwh = run("2023-01-01", "2024-01-01", "1d"), np.linspace(0, 5000, 100)
    series = household_profile(kind, year, asked_kwh, 1, "homes")
    used_kwh = year.hours @ np.array([series.at(step) for step in range(year.steps)])
    assert used_kwh == pytest.approx(asked_kwh, rel=0.12)
    assert used_kwh.sum() == pytest.approx(asked_kwh.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("day", "published_kw"),
    [
        ("2023-01-18", {3.5: 0.20, 7.5: 0.63, 12: 0.49, 18: 0.92, 22: 0.67}),  # winter weekday
        ("2023-01-21", {7.5: 0.46, 12: 0.59, 18: 0.89}),  # winter Saturday
        ("2023-01-22", {7.5: 0.38, 12: 0.77, 18: 0.92}),  # winter Sunday
        ("2023-08-09", {3.5: 0.19, 7.5: 0.39, 18: 0.51, 21.5: 0.56}),  # high summer weekday, on summer time
    ],
)
def test_a_town_follows_elexons_profile(day, published_kw):
    town_kw = profile(run(day, f"{day} 23:30"), 20_000, kwh=ELEXON_KWH).summed() / 20_000
    assert {hour: town_kw[int(2 * hour)] for hour in published_kw} == pytest.approx(published_kw, rel=0.1)


def test_hot_water_follows_sap_through_the_year_and_comes_later_on_sundays():
    def day_kw(day):
        return profile(run(day, f"{day} 23:00", "1h"), 10_000, "hot_water").summed()

    january, july, sunday = day_kw("2023-01-18"), day_kw("2023-07-19"), day_kw("2023-01-22")
    assert january.sum() / july.sum() == pytest.approx(1.10 * 41.2 / (0.90 * 30.4), rel=0.03)
    assert january.argmax() == july.argmax() == 7
    assert sunday[:8].sum() < 0.6 * january[:8].sum()


def test_a_home_is_spiky_and_a_town_is_not():
    power_kw = table(run("2023-01-09", "2023-02-06"), 1000, kwh=ELEXON_KWH)
    # Above the average day's peak of 0.92 kW, and below the 1.5 kW that networks are designed for.
    assert 0.92 < power_kw.mean(axis=1).max() < 1.5
    assert np.median(power_kw.max(axis=0)) > 4 * 0.92
    assert np.median(power_kw) < 0.6 * power_kw.mean()
    assert power_kw.min() > 0


def test_homes_keep_their_own_habits():
    power_kw = table(run("2023-01-02", "2023-02-27", "1h"), 60).reshape(2, 28, 24, 60).mean(axis=1)
    first, second = power_kw - power_kw.mean(axis=2, keepdims=True)
    alike = np.corrcoef(first.T, second.T)[:60, 60:]
    assert np.diag(alike).mean() > 0.5
    assert abs(alike.mean()) < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_a_home_depends_on_seed_name_and_row_alone(kind):
    short = run("2023-03-25 13:30", "2023-03-27 02:00")
    few = table(short, 3, kind)
    assert np.array_equal(few, table(run("2023-03-24", "2023-03-29"), 50, kind)[75 : 75 + short.steps, :3])
    assert not np.array_equal(few, table(short, 3, kind, seed=2))
    assert not np.array_equal(few, table(short, 3, kind, name="flats"))


@pytest.mark.parametrize("zone", ["Europe/London", "America/Santiago", "Asia/Kathmandu"])
@pytest.mark.parametrize("step", ["7min", "15min", "1h", "7h", "1d"])
@pytest.mark.parametrize("start", ["2023-03-25 05:00", "2023-08-30 05:00", "2023-10-25 05:00"])
def test_energy_is_the_same_at_any_step(start, step, zone):
    start_s, step_s = epoch_s(start, ZoneInfo(zone)), parse_duration_s(step)
    end = f"{np.datetime64(start) + np.timedelta64(7, 'D')}"
    end_s = epoch_s(end, ZoneInfo(zone)) if step == "1d" else start_s + 7 * 86400
    coarse, fine = (Timeline(start_s, end_s, each, ZoneInfo(zone)) for each in (step_s, 60))
    used_kwh = np.cumsum([0, *profile(fine, 2).summed() / 60])
    expected_kwh = np.diff(np.interp(coarse.edges_s, fine.edges_s, used_kwh))
    assert profile(coarse, 2).summed() * coarse.hours == pytest.approx(expected_kwh)


@pytest.mark.parametrize("sunday", ["2023-03-26", "2023-10-29"])
def test_the_morning_keeps_to_the_clock_when_it_changes(sunday):
    def morning_kw(day):
        return profile(run(f"{day} 05:00", f"{day} 12:00", "1h"), 20_000, "hot_water").summed() / 20_000

    assert morning_kw(sunday) == pytest.approx(morning_kw(str(np.datetime64(sunday) - 7)), abs=0.04)


@pytest.mark.parametrize("block_values", [1_000_000, 35])
def test_every_way_of_asking_agrees(monkeypatch, block_values):
    monkeypatch.setattr(profiles, "_BLOCK_VALUES", block_values)
    timeline = run("2023-10-25 06:00", "2023-11-03", "1h")
    power_kw, series = table(timeline, 5), profile(timeline, 5)
    for steps in ([], [7], [30, 30, 31, 29], range(10, 58), range(timeline.steps)):
        steps = np.array(steps, dtype=np.int64)
        assert np.array_equal(series.over(steps, 3), power_kw[steps, 3])
    assert series.summed() == pytest.approx(power_kw.sum(axis=1))
    assert np.array_equal(series.at(2), power_kw[2])
    assert copy.deepcopy(series) is series


def test_a_look_ahead_works_out_each_day_once(monkeypatch):
    days, stream = [], profiles.stream
    timeline = run("2023-03-20", "2023-04-01", "1h")
    series = profile(timeline, 4)
    monkeypatch.setattr(profiles, "stream", lambda *names: days.append(names) or stream(*names))
    for step in range(timeline.steps):
        series.at(step)
        for row in range(4):
            series.over(np.arange(step, min(step + 48, timeline.steps)), row)
    assert len(days) == 12


def test_memory_does_not_grow_with_the_run():
    timeline = run("2023-01-01", "2023-03-02", "1h")
    series = profile(timeline, 1000)
    tracemalloc.start()
    kept = [series.at(step) for step in range(0, timeline.steps, 24)]
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(kept) == 60
    assert held_bytes < 8 * 1000 * timeline.steps / 4


@pytest.mark.parametrize(("kind", "kwh", "words"), [("hot water", 1, "hot_water"), ("electricity", -1, "negative")])
def test_bad_input_is_refused(kind, kwh, words):
    with pytest.raises(InputError, match=words):
        profile(run("2023-01-01", "2023-01-02"), 1, kind, kwh)
