"""Synthetic hourly weather from a location and twelve monthly means.

Each month is made whole and then cut to the run, and every random number is tied to its own day or hour. So the
weather at an instant is the same in any run. Months follow the time zone of the longitude, whatever the run's.
"""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...environment.arrays import Floats, Ints, share
from ...environment.errors import Fault, InputError
from ...environment.timeline import HOUR_S, Timeline
from ...environment.weather import Sun, Weather, find_sun

# The greatest share of the light above the atmosphere that may reach the ground over a month.
MAX_CLEARNESS = 0.85

_BLOCK = 1024
_NOISE_LAGS = 48


class _Stream(IntEnum):
    DAILY_CLOUD = 1
    HOURLY_CLOUD = 2
    TEMPERATURE = 3
    WIND = 4


@dataclass(frozen=True)
class _Climate:
    latitude: float
    longitude: float
    temperature_c: Floats
    irradiation_kwh_per_m2_day: Floats
    wind_m_per_s: float
    seed: int

    @property
    def offset_h(self) -> int:
        return round(self.longitude / 15)

    def sun(self, hours: Ints) -> Sun:
        starts_s = (hours - self.offset_h) * HOUR_S
        return find_sun(self.latitude, self.longitude, starts_s, starts_s + HOUR_S)

    def noise(self, stream: _Stream, at: Ints, persistence: float) -> Floats:
        """Standard normal numbers for rising days or hours, each correlated with the last by `persistence`."""
        first = int(at[0]) - _NOISE_LAGS + 1
        blocks = range(first // _BLOCK, int(at[-1]) // _BLOCK + 1)
        keys = ([self.seed % 2**64, int(stream), block % 2**32] for block in blocks)
        white = np.concatenate([np.random.default_rng(key).standard_normal(_BLOCK) for key in keys])
        # A moving average is used because an autoregression would depend on the hour at which it was started.
        weights = persistence ** np.arange(_NOISE_LAGS)
        series = np.convolve(white[first % _BLOCK :], weights / np.linalg.norm(weights), "valid")
        return np.asarray(series[at - at[0]], dtype=np.float64)


def synthetic_weather(
    timeline: Timeline,
    *,
    latitude: float,
    longitude: float,
    monthly_temperature_c: Sequence[float],
    monthly_irradiation_kwh_per_m2_day: Sequence[float],
    seed: int,
    wind_m_per_s: float = 3,
) -> Weather:
    """Hourly weather in which every calendar month has the given means, January first.

    Irradiation is global, on the level. The altitude is recorded as 0: the means already hold its effect.
    """
    _check_ranges(
        ("latitude", [latitude], 1, -90, 90),
        ("longitude", [longitude], 1, -180, 180),
        ("wind_m_per_s", [wind_m_per_s], 1, 0, 30),
        ("monthly_temperature_c", monthly_temperature_c, 12, -75, 45),
        ("monthly_irradiation_kwh_per_m2_day", monthly_irradiation_kwh_per_m2_day, 12, 0, np.inf),
    )
    temperatures = np.array(monthly_temperature_c, dtype=np.float64)
    irradiations = np.array(monthly_irradiation_kwh_per_m2_day, dtype=np.float64)
    climate = _Climate(latitude, longitude, temperatures, irradiations, wind_m_per_s, int(seed))
    _check_sky(climate)

    edges_h = np.arange(timeline.start_s // HOUR_S, -(-timeline.end_s // HOUR_S) + 1)
    hours = edges_h[:-1] + climate.offset_h
    first, last = hours[[0, -1]].astype("datetime64[h]").astype("datetime64[M]").astype(np.int64)
    months = np.concatenate([_month(climate, month) for month in range(first, last + 1)], axis=1)
    return Weather(latitude, longitude, 0, edges_h * HOUR_S, *months[:, hours - _first_hour(first)])


def _check_ranges(*arguments: tuple[str, Sequence[float], int, float, float]) -> None:
    faults = []
    for name, values, count, low, high in arguments:
        if len(values) != count:
            faults.append(Fault(name, f"it has {len(values)} values", "Give twelve, from January to December"))
        elif wrong := [value for value in values if not low <= value <= high]:
            remedy = f"Use {low} or more" if high == np.inf else f"Use {low} to {high}"
            faults.append(Fault(name, f"{wrong[0]:g} is out of range", remedy))
    if faults:
        raise InputError(*faults)


def _check_sky(climate: _Climate) -> None:
    """Judge all twelve months in one fixed year, so that a climate is accepted for every run or for none."""
    edges = np.array([_first_hour((2001 - 1970) * 12 + month) for month in range(13)])
    above = climate.sun(np.arange(edges[0], edges[-1])).horizontal_w_per_m2
    limits = MAX_CLEARNESS * np.add.reduceat(above, edges[:-1] - edges[0]) / np.diff(edges) * 24 / 1000
    over = [
        f"{calendar.month_name[month + 1]} has {given:g} (at most {np.floor(limit * 100) / 100:g})"
        for month, (given, limit) in enumerate(zip(climate.irradiation_kwh_per_m2_day, limits, strict=True))
        if given > limit
    ]
    if over:
        cause = f"this is more than the sky allows at latitude {climate.latitude:g}: {', '.join(over)}"
        remedy = "Give kWh/m² a day on the level, from January to December, and a negative latitude for the south"
        raise InputError(Fault("monthly_irradiation_kwh_per_m2_day", cause, remedy))


def _first_hour(month: int) -> int:
    """The first hour of a month, where both hours and months are counted from 1970."""
    return int(np.datetime64(int(month), "M").astype("datetime64[h]").astype(np.int64))


def _month(climate: _Climate, month: int) -> Floats:
    """One month of hourly weather, with a row for each series of `Weather` in the order of its fields."""
    hours = np.arange(_first_hour(month), _first_hour(month + 1))
    sun = climate.sun(hours)
    ghi = _global_w_per_m2(climate, hours, sun, climate.irradiation_kwh_per_m2_day[month % 12] * 1000 / 24)
    wind = np.exp(0.55 * climate.noise(_Stream.WIND, hours, 0.9))
    temperature = _temperature_c(climate, month, hours, sun, ghi)
    return np.array([temperature, ghi, *sun.split(ghi), wind * climate.wind_m_per_s / wind.mean()])


def _global_w_per_m2(climate: _Climate, hours: Ints, sun: Sun, mean_w_per_m2: float) -> Floats:
    """A clear sky, dimmed by cloud whose usual amount is found so that the month has its mean."""
    # Long paths through the air dim a low sun.
    clear = sun.horizontal_w_per_m2 * (0.5 + 0.3 * np.sqrt(sun.cos_zenith))
    if mean_w_per_m2 == 0 or not clear.any():
        return np.zeros(len(hours))
    # Deserts and high ground have clearer skies than that, and still need room for some cloud.
    clear *= max(1, mean_w_per_m2 / clear.mean() / 0.95)
    cloud = 1.5 * climate.noise(_Stream.DAILY_CLOUD, hours // 24, 0.4)
    cloud += 0.8 * climate.noise(_Stream.HOURLY_CLOUD, hours, 0.7)
    low, high = -20.0, 20.0
    for _ in range(30):
        usual = (low + high) / 2
        ghi: Floats = clear * (0.08 + 0.92 / (1 + np.exp(usual + cloud)))
        low, high = (usual, high) if ghi.mean() > mean_w_per_m2 else (low, usual)
    return ghi * (mean_w_per_m2 / float(ghi.mean()))


def _temperature_c(climate: _Climate, month: int, hours: Ints, sun: Sun, ghi: Floats) -> Floats:
    """The season, warm and cold spells, and a daily cycle that is wider under a clear sky."""
    around = np.arange(month - 1, month + 2)
    middles = [(_first_hour(each) + _first_hour(each + 1)) / 2 for each in around.tolist()]
    season = np.interp(hours, middles, climate.temperature_c[around % 12])

    days = np.arange(hours[0] // 24 - 1, hours[-1] // 24 + 2)
    noons = days * 24 + 12
    # Spells are mild where the seasons are, and stronger in winter than in summer.
    swing_k = np.ptp(climate.temperature_c)
    spread_k = min(1 + 0.2 * swing_k, 3.7) * (1 + 0.6 * (climate.temperature_c.mean() - season) / max(swing_k, 10))
    spells = spread_k * np.interp(hours, noons, climate.noise(_Stream.TEMPERATURE, days, 0.7))

    # The day's range follows its clearness, and fades as the polar night comes on.
    above = sun.horizontal_w_per_m2.reshape(-1, 24).mean(axis=1)
    clearness = np.minimum(share(ghi.reshape(-1, 24).mean(axis=1), above), 1)
    range_k = np.interp(hours, noons[1:-1], (2 + 13 * clearness) * np.minimum(np.sqrt(above / 250), 1))
    # Coldest at 05:00 and warmest at 14:30, by the sun.
    solar_hour = hours + 0.5 + climate.longitude / 15 - climate.offset_h
    cycle = -range_k / 2 * np.cos(np.interp((solar_hour - 5) % 24, [0, 9.5, 24], [0, np.pi, 2 * np.pi]))

    temperature = season + spells + cycle
    # An arch that is zero at both ends brings the month to its mean without a jump into the next.
    arch = np.sin(np.pi * (np.arange(len(hours)) + 0.5) / len(hours))
    missing_k = climate.temperature_c[month % 12] - temperature.mean()
    return np.asarray(temperature + missing_k * arch / arch.mean(), dtype=np.float64)
