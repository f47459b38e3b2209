"""The sun's position, and synthetic weather."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s, parse_duration_s
from hearthgrid.environment.weather import find_sun
from hearthgrid.inputs.weather.synthetic import synthetic_weather

SERIES = "temperature_c", "ghi_w_per_m2", "dni_w_per_m2", "dhi_w_per_m2", "wind_m_per_s"
IRRADIATION = "monthly_irradiation_kwh_per_m2_day"


def climate(latitude, longitude, temperatures, irradiations):
    site = {"latitude": latitude, "longitude": longitude, "seed": 0}
    return site | {"monthly_temperature_c": temperatures, IRRADIATION: irradiations}


# Invented, in the manner of each kind of place.
TEMPERATE = climate(
    51.5, 0, [5, 5, 7, 10, 13, 16, 18, 18, 15, 12, 8, 5], [0.7, 1.3, 2.4, 3.9, 4.8, 5.2, 5, 4.2, 3, 1.8, 0.9, 0.6]
)
SOUTHERN_DESERT = climate(
    -24, 135, [30, 29, 26, 21, 16, 12, 12, 15, 20, 24, 27, 29], [9, 8.5, 7.5, 6.3, 5, 4.5, 4.8, 5.8, 7, 8.2, 9, 9.3]
)
POLAR = climate(
    78, 15, [-12, -13, -13, -10, -3, 3, 7, 6, 1, -5, -8, -10], [0, 0.01, 0.7, 2.9, 5, 5.5, 4.4, 2.6, 1, 0.1, 0, 0]
)


def run(start, duration, step="1h", zone="UTC"):
    start_s = epoch_s(start, ZoneInfo(zone))
    return Timeline(start_s, start_s + parse_duration_s(duration), parse_duration_s(step), ZoneInfo(zone))


def lag_one(values):
    return np.corrcoef(values[1:], values[:-1])[0, 1]


@pytest.mark.parametrize(("latitude", "longitude"), [(51.5, 0), (-34, 151), (5, -75), (78, 15), (-89, -179)])
def test_the_sun_is_where_pvlib_puts_it(latitude, longitude):
    starts_s = np.random.default_rng(0).integers(-(10**9), 3 * 10**9, 300)
    sun = find_sun(latitude, longitude, starts_s, starts_s + 3600)
    peer = pvlib.solarposition.spa_python(pd.to_datetime(starts_s + 1800, unit="s", utc=True), latitude, longitude)
    apart = pvlib.irradiance.aoi(sun.zenith_deg, sun.azimuth_deg, peer["zenith"], peer["azimuth"])
    assert apart[sun.risen == 1].max() < 0.01


def test_an_hour_of_sunrise_has_the_sun_of_its_lit_part():
    # At the equinox on the equator the sun rises at 06:07.5 (the equation of time) and climbs 15° an hour.
    start_s = np.array([epoch_s("2023-03-21 05:20", ZoneInfo("UTC"))])
    sun = find_sun(0, 0, start_s, start_s + 3600)
    assert sun.risen == pytest.approx(12.5 / 60, abs=0.02)
    assert 90 - sun.zenith_deg == pytest.approx(15 * 12.5 / 60 / 2, abs=0.15)


def test_a_day_above_the_atmosphere_at_the_equinox_is_the_normal_irradiance_over_pi():
    edges_s = run("2023-03-21", "1d").edges_s
    sun = find_sun(0, 0, edges_s[:-1], edges_s[1:])
    assert sun.horizontal_w_per_m2.mean() == pytest.approx(1366.1 / 0.996**2 / np.pi, rel=0.005)


def test_global_irradiance_is_split_as_pvlib_splits_it():
    edges_s = run("2023-06-01 08:00", "8h").edges_s
    sun, ghi = find_sun(45, 0, edges_s[:-1], edges_s[1:]), np.linspace(50, 700, 8)
    peer = pvlib.irradiance.erbs(ghi, sun.zenith_deg, 152)
    np.testing.assert_allclose(sun.split(ghi), [peer["dni"], peer["dhi"]], rtol=1e-6)


@pytest.mark.parametrize("place", [TEMPERATE, SOUTHERN_DESERT, POLAR])
def test_every_month_has_its_means_and_a_possible_sky(place):
    zone = f"Etc/GMT{-place['longitude'] // 15:+d}"
    timeline = run("2023-07-01", "731d", zone=zone)
    weather = synthetic_weather(timeline, **place, wind_m_per_s=4)
    stamps = timeline.stamps(weather.edges_s[:-1])
    frame = pd.DataFrame({name: getattr(weather, name) for name in SERIES})
    for (_, month), means in frame.groupby([stamps.year, stamps.month]).mean().iterrows():
        assert means["temperature_c"] == pytest.approx(place["monthly_temperature_c"][month - 1], abs=1e-9)
        assert means["ghi_w_per_m2"] * 24 / 1000 == pytest.approx(place[IRRADIATION][month - 1])
        assert means["wind_m_per_s"] == pytest.approx(4)

    sun = weather.sun
    assert (frame[list(SERIES[1:])] >= 0).all().all()
    assert (weather.ghi_w_per_m2 <= sun.horizontal_w_per_m2 + 1e-9).all()
    assert (weather.dni_w_per_m2 <= sun.normal_w_per_m2).all()
    np.testing.assert_allclose(weather.dni_w_per_m2 * sun.cos_zenith + weather.dhi_w_per_m2, weather.ghi_w_per_m2)
    assert np.abs(np.diff(weather.temperature_c)).max() < 3


@pytest.mark.parametrize(
    "timeline",
    [
        run("2023-12-30", "5d"),
        run("2024-02-29 11:20", "50min", step="5min"),
        run("2023-10-28", "73h", step="1d", zone="Europe/London"),
        run("2024-01-01", "1d", step="15min", zone="Asia/Kathmandu"),
    ],
)
def test_the_weather_at_an_instant_is_the_same_in_any_run(timeline):
    whole, part = (synthetic_weather(each, **TEMPERATE) for each in (run("2023-10-01", "200d"), timeline))
    assert part.edges_s[0] <= timeline.start_s
    assert part.edges_s[-1] >= timeline.end_s
    at = np.searchsorted(whole.edges_s, part.edges_s[:-1])
    for name in SERIES:
        np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[at])


def test_another_seed_or_year_has_other_weather():
    cases = [("2023-06-01", 0), ("2023-06-01", 1), ("2023-06-01", -1), ("1923-06-01", 0)]
    weeks = [synthetic_weather(run(start, "7d"), **TEMPERATE | {"seed": seed}) for start, seed in cases]
    assert len({round(week.temperature_c.mean(), 6) for week in weeks}) == len(cases)


def test_days_vary_and_persist_as_in_a_real_year():
    """The peer is the TMY3 year for Greensboro; the generator is told only its monthly means."""
    path = f"{pvlib.__path__[0]}/data/723170TYA.CSV"
    real, site = pvlib.iotools.read_tmy3(path)
    timeline = run("2023-01-01", "365d", zone="Etc/GMT+5")
    months = timeline.stamps(timeline.edges_s[:-1]).month.to_numpy()
    means = real[["temp_air", "ghi"]].groupby(months).mean()
    place = climate(site["latitude"], site["longitude"], list(means["temp_air"]), list(means["ghi"] * 24 / 1000))
    made = synthetic_weather(timeline, **place)

    def anomalies(hourly):
        daily = pd.Series(np.reshape(hourly, (-1, 24)).mean(axis=1))
        return (daily - daily.groupby(months[::24]).transform("mean")).to_numpy()

    for ours, theirs in (made.temperature_c, real["temp_air"].to_numpy()), (made.ghi_w_per_m2, real["ghi"].to_numpy()):
        assert anomalies(ours).std() == pytest.approx(anomalies(theirs).std(), rel=0.35)
        assert lag_one(anomalies(ours)) == pytest.approx(lag_one(anomalies(theirs)), abs=0.15)
        our_day, their_day = ours.reshape(-1, 24).mean(axis=0), theirs.reshape(-1, 24).mean(axis=0)
        assert abs(our_day.argmax() - their_day.argmax()) <= 1
        assert np.ptp(our_day) == pytest.approx(np.ptp(their_day), rel=0.15)
    assert made.dhi_w_per_m2.sum() == pytest.approx(real["dhi"].sum(), rel=0.15)


@pytest.mark.parametrize(
    ("change", "place", "words"),
    [
        ({"latitude": -51.5}, IRRADIATION, "June has 5.2"),
        ({"latitude": 80}, IRRADIATION, r"December has 0.6 \(at most 0\)"),
        ({IRRADIATION: [3.6 * value for value in TEMPERATE[IRRADIATION]]}, IRRADIATION, "kWh/m² a day"),
        ({IRRADIATION: [-1] * 12}, IRRADIATION, "0 or more"),
        ({"monthly_temperature_c": [10] * 11}, "monthly_temperature_c", "11 values"),
        ({"monthly_temperature_c": [283] * 12}, "monthly_temperature_c", "283 is out of range"),
        ({"longitude": float("nan")}, "longitude", "out of range"),
    ],
)
def test_an_impossible_climate_is_refused_whichever_month_is_run(change, place, words):
    with pytest.raises(InputError, match=words) as refusal:
        synthetic_weather(run("2023-03-20", "1d"), **TEMPERATE | change)
    assert [fault.place for fault in refusal.value.faults] == [place]
