"""The energy of a trip, and synthetic use of cars."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hearthgrid.agents.physics.driving import trip_kwh_per_km
from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s
from hearthgrid.inputs.travel.days import KM_PER_MILE, Day, overnight_stays
from hearthgrid.inputs.travel.synthetic import TYPICAL_KM_PER_YEAR, Drivers, synthetic_stays

LONDON = ZoneInfo("Europe/London")


def run(start, end):
    return Timeline(epoch_s(start, LONDON), epoch_s(end, LONDON), 3600, LONDON)


def fleet(timeline, cars, km=TYPICAL_KM_PER_YEAR, seed=1):
    keys = {"kwh_per_km": np.full(cars, 0.2), "km_per_year": np.full(cars, km)}
    return synthetic_stays(timeline, **keys, seed=seed, name="cars")


def listing(stays):
    return list(zip(stays.row, stays.arrive_s, stays.depart_s, stays.energy_kwh, strict=True))


def outings(km_per_year, days):
    drivers = Drivers.draw(km_per_year, 1, "cars")
    each_day = [drivers.outings(date(2023, 1, 2) + timedelta(days=n)) for n in range(days)]
    return [np.array(each) for each in zip(*each_day, strict=True)]


@pytest.fixture(scope="module")
def typical():
    return outings(np.full(4000, TYPICAL_KM_PER_YEAR), 28)


def test_energy_by_hand():
    # At 60 km the road factor is halfway from 0.88 to 1.18, and at 10 °C half the cold applies.
    assert trip_kwh_per_km(0.2, np.array([60.0]), 25.0) == pytest.approx(0.2 * 1.03)
    assert trip_kwh_per_km(0.2, np.array([60.0]), 10.0) == pytest.approx(0.2 * (1.03 + 0.5 * (0.15 + 2 / 65)))
    assert trip_kwh_per_km(0.2, np.array([0.0]), 0.0) == pytest.approx(0.2 * (0.88 + 0.15 + 2 / 5))


def test_mixed_driving_meets_the_rating_and_loses_a_fifth_of_its_range_at_freezing(typical):
    made, _, _, km, _ = typical
    mild, freezing = (np.average(trip_kwh_per_km(1.0, km[made], c), weights=km[made]) for c in (23.0, 0.0))
    assert mild == pytest.approx(1, abs=0.02)
    assert 1 - mild / freezing == pytest.approx(0.2, abs=0.02)


def test_trips_match_published_statistics(typical):
    made, _, _, km, trip_h = typical
    assert 2 * made.sum() / 4000 / 4 == pytest.approx(25e9 / 27e6 / 52.14, rel=0.06)  # RAC Foundation
    assert 60 * trip_h[made].mean() == pytest.approx(20, rel=0.05)
    assert km[made].mean() / KM_PER_MILE == pytest.approx(3253 / 395, rel=0.05)  # National Travel Survey
    assert made[:, 0].sum() / made.sum() == pytest.approx(0.20, abs=0.02)
    weekday, saturday, sunday = (made[first::7].sum() for first in (0, 5, 6))
    assert weekday > saturday > sunday


@pytest.mark.parametrize("km_per_year", [2000.0, TYPICAL_KM_PER_YEAR, 60_000.0])
def test_cars_drive_the_distance_asked_for(km_per_year):
    made, _, _, km, _ = outings(np.full(2000, km_per_year), 56)
    assert 2 * km[made].sum() / 2000 * 365 / 56 == pytest.approx(km_per_year, rel=0.03)


def test_stays_are_in_order_and_span_the_ends_of_the_run():
    timeline = run("2023-03-20 03:00", "2023-04-10 03:00")
    stays = fleet(timeline, 500)
    same_car = np.diff(stays.row) == 0
    assert np.all(np.diff(stays.row) >= 0)
    assert np.all(stays.arrive_s[1:][same_car] >= stays.depart_s[:-1][same_car])
    assert np.all((stays.depart_s > stays.arrive_s) & (stays.energy_kwh > 0))
    assert np.all((stays.depart_s > timeline.start_s) & (stays.arrive_s < timeline.end_s))
    assert min(np.sum(stays.arrive_s < timeline.start_s), np.sum(stays.depart_s > timeline.end_s)) > 480
    assert np.bincount(timeline.stamps(stays.arrive_s).hour).argmax() in (16, 17, 18)
    assert np.bincount(timeline.stamps(stays.depart_s).hour).argmax() in (7, 8)


def test_a_car_does_not_depend_on_the_fleet_or_the_run():
    short = run("2023-10-27 12:00", "2023-10-31")
    longer = listing(fleet(run("2023-09-01", "2023-12-01"), 40))
    expected = [each for each in longer if each[0] < 7 and each[1] < short.end_s and each[2] > short.start_s]
    assert listing(fleet(short, 7)) == expected
    assert listing(fleet(short, 7, seed=2)) != expected


def test_a_car_that_is_never_driven_stays_at_home():
    timeline = run("2023-01-02", "2023-01-09")
    [(_, arrive_s, depart_s, energy_kwh)] = listing(fleet(timeline, 1, km=0.0))
    assert (arrive_s < timeline.start_s, depart_s > timeline.end_s, energy_kwh) == (True, True, 0)
    with pytest.raises(InputError, match="km_per_year"):
        fleet(timeline, 1, km=-1.0)


def test_days_become_stays_across_a_change_of_the_clocks():
    # Not back on Wednesday until after Thursday's departure; back on Saturday in the hour that the clocks skip.
    diary = {21: (8, 18, 1), 22: (9, 31, 2), 23: (6, 17, 4), 25: (10, 25.5, 8), 27: (8, 18, 16)}

    def drive(day):
        leave_h, back_h, kwh = diary.get(day.day, (0, 0, 0)) if day.month == 3 else (0, 0, 0)
        return Day(*(np.array([each]) for each in (kwh > 0, 3600.0 * leave_h, 3600.0 * back_h, float(kwh))))

    timeline = run("2023-03-22", "2023-03-27")
    stays = listing(overnight_stays(timeline, 1, drive))
    assert [(timeline.label(a)[8:], timeline.label(d)[8:], kwh) for _, a, d, kwh in stays] == [
        ("21 18:00", "22 09:00", 1),
        ("23 17:00", "25 10:00", 2 + 4),
        ("26 02:00", "27 08:00", 8),
    ]
