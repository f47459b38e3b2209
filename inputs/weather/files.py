"""A weather file's records laid over the calendar of a run, with short gaps filled."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...agents.physics.solar import transpose_w_per_m2
from ...environment.arrays import Flags, Floats, Ints, share
from ...environment.errors import InputError, refuse
from ...environment.timeline import DAY_S, HOUR_S, Timeline
from ...environment.weather import Sun, Weather, find_sun
from ..text import read_text
from .formats import LEAP_YEAR, QUANTITIES, WeatherFile, parse_weather

MAX_WEATHER_BYTES = 64 * 2**20
MAX_FILL_HOURS = 3  # from the nearest known value
_LEAP_YEAR_S = int(np.datetime64(LEAP_YEAR, "s").astype(np.int64))
_LEAP_DAY = 59  # 29 February, counted from 0


def read_weather(path: Path, timeline: Timeline) -> tuple[Weather, list[str]]:
    """The weather over a run, and warnings. The kind of file is told from its content."""
    text = read_text(path, max_bytes=MAX_WEATHER_BYTES)
    notes: list[str] = []
    try:
        file = parse_weather(text)
        weather = _lay_over(file, _offset_s(file, notes), timeline, notes)
    except InputError as error:
        raise error.within(path.name) from None
    return weather, [f"{path.name}: {note}" for note in notes]


def _in_range(file: WeatherFile, key: str) -> Floats:
    _, low, high = QUANTITIES[key]
    return np.where((file.values[key] >= low) & (file.values[key] <= high), file.values[key], np.nan)


def _offset_s(file: WeatherFile, notes: list[str]) -> int:
    """How far the file's clock is ahead of UTC. It is checked against daylight, which reveals a wrong sign."""
    ghi, dhi = _in_range(file, "ghi"), _in_range(file, "dhi")
    light = np.maximum(np.nan_to_num(np.where(np.isnan(ghi), dhi, ghi)), 0)
    trials = []
    for offset_s in file.offsets_s:
        starts_s = _LEAP_YEAR_S + file.dates[2] - offset_s
        sun = find_sun(*file.site[:2], starts_s, starts_s + file.step_s)
        # The middle of the daylight is a circular mean of the time of day, in which one degree is four minutes.
        phase = np.exp(2j * np.pi * (starts_s % DAY_S) / DAY_S)
        file_noon = (light * phase).sum()
        solar_noon = (sun.horizontal_w_per_m2 * phase).sum()
        late_min = 4 * np.angle(file_noon * np.conj(solar_noon), deg=True)
        trials.append((abs(late_min), late_min, light[sun.zenith_deg > 96].sum(), offset_s))
    _, late_min, at_night, offset_s = min(trials)
    remedy = "Check the latitude, longitude and time zone at the top of the file; south and west are negative"
    if at_night > 0.03 * light.sum() + len(light):
        raise refuse("", f"{at_night / light.sum():.0%} of its sunlight falls at night", remedy)
    # The check is skipped for a few days, where cloud shifts the daylight, and for a tilted plane, whose noon differs.
    if abs(late_min) > 45 and len(light) * file.step_s >= 28 * DAY_S and not file.plane_deg:
        side = "behind" if late_min > 0 else "ahead of"
        notes.append(f"its daylight is {abs(late_min):.0f} min {side} the sun. {remedy}")
    return offset_s


def _match_records(file: WeatherFile, clock_s: Ints) -> tuple[Ints, Flags]:
    """The index of the record for each time on the file's clock, or -1, and whether it comes from another year."""
    lines, years, starts_s = file.dates
    # Keys sort by time of year and then by year, so the neighbours of a wanted key are its nearest years.
    keys, first, inverse = np.unique(starts_s * 10_000 + years, return_index=True, return_inverse=True)
    table = np.nan_to_num(np.array(list(file.values.values())))
    differs = (table != table[:, first[inverse]]).any(axis=0)
    if differs.any():
        cause = f"it has the time of line {lines[first[inverse]][differs][0]}, and other values"
        raise refuse(f"line {lines[differs][0]}", cause, "Remove one of the two")

    moments = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
    day = moments.day_of_year.to_numpy(np.int64) - 1 + (~moments.is_leap_year & (moments.month > 2))
    if not (starts_s // DAY_S == _LEAP_DAY).any():
        day[day == _LEAP_DAY] = _LEAP_DAY - 1
    slots_s, run_years = day * DAY_S + clock_s % DAY_S, moments.year.to_numpy(np.int64)
    wanted = slots_s * 10_000 + run_years
    around = keys[np.clip(np.searchsorted(keys, wanted) + np.array([[-1], [0]]), 0, len(keys) - 1)]
    nearest = np.where(np.abs(around[0] - wanted) < np.abs(around[1] - wanted), around[0], around[1])
    found = nearest // 10_000 == slots_s
    dated = not file.typical or len(np.unique(starts_s)) < len(keys)
    return np.where(found, first[np.searchsorted(keys, nearest)], -1), found & (nearest != wanted) & dated


def _lay_over(file: WeatherFile, offset_s: int, timeline: Timeline, notes: list[str]) -> Weather:
    # A day more on each side lets a gap at the run's edge be filled as it would be in a longer run.
    step_s, margin = file.step_s, DAY_S // file.step_s
    first = (timeline.start_s + offset_s) // step_s
    last = -(-(timeline.end_s + offset_s) // step_s)
    edges_s = np.arange(first - margin, last + margin + 1) * step_s - offset_s
    at, other_year = _match_records(file, edges_s[:-1] + offset_s)
    run, hours = slice(margin, -margin), step_s / HOUR_S
    if other_year[run].sum() > 1:
        notes.append(f"it does not cover {other_year[run].sum() * hours:g} h of the run, so its nearest year is used")

    def fill(values: Floats, key: str, needed: Flags | bool = True) -> Floats:
        name, low, high = QUANTITIES[key]
        known = np.flatnonzero(~np.isnan(values))
        gaps = margin + np.flatnonzero((np.isnan(values) & needed)[run])
        if not len(gaps):
            return np.nan_to_num(values)
        bounds = np.concatenate([[-np.inf], known, [np.inf]])
        after = np.searchsorted(bounds, gaps)
        far = gaps[np.minimum(gaps - bounds[after - 1], bounds[after] - gaps) * hours > MAX_FILL_HOURS]
        worst = far[0] if len(far) else gaps[0]
        place = f"line {file.dates[0, at[worst]]}" if at[worst] >= 0 else ""
        amount = f"{len(gaps) * hours:g} h of the run, as at {timeline.label(edges_s[worst])}"
        if len(far) or len(gaps) > max(0.1 * (last - first), 2 * MAX_FILL_HOURS / hours):
            cause = f"the {name} is missing, or outside {low} to {high}," if place else "the file has no rows"
            limit = f"gaps are filled up to {MAX_FILL_HOURS} h from a known value, and up to a tenth of the run"
            raise refuse(place, f"{cause} for {amount}", f"Use a fuller file or other dates: {limit}")
        line = f" ({place})" if place else ""
        notes.append(f"the {name} is missing or impossible for {amount}{line}, and was interpolated")
        return np.interp(np.arange(len(values)), known, values[known])

    temperature, wind, ghi, dni, dhi = (np.where(at >= 0, _in_range(file, key)[at], np.nan) for key in QUANTITIES)
    temperature = fill(temperature, "temp_air")
    if np.isnan(_in_range(file, "wind_speed")).all():
        notes.append("it has no wind speed, so 3 m/s is assumed")
        wind = np.full(len(at), 3.0)
    sun = find_sun(*file.site[:2], edges_s[:-1], edges_s[1:])
    ghi, dni, dhi = (np.maximum(light, 0) for light in (ghi, dni, dhi))
    if file.plane_deg:
        notes.append(f"irradiance on the level is estimated from that on its plane, tilted by {file.plane_deg[0]:g}°")
        ghi = _level_w_per_m2(sun, ghi, *file.plane_deg)
    elif file.typical:
        derived_h = np.count_nonzero(((ghi > 0) & np.isnan(dni + dhi))[run]) * hours
        if derived_h:
            notes.append(f"direct or diffuse irradiance is missing or impossible for {derived_h:g} h, and was derived")

    ghi = np.where(np.isnan(ghi), dhi + dni * sun.cos_zenith, ghi)
    # Clearness is interpolated, not irradiance, so that a gap over noon keeps its peak.
    above = sun.horizontal_w_per_m2
    clearness = fill(np.where(above > 0, np.minimum(share(ghi, above), 1), np.nan), "ghi", above > 0)
    ghi = np.where(np.isnan(ghi), np.fmax(clearness * above, dhi), ghi)
    dni = np.where(np.isnan(dni), np.where(np.isnan(dhi), sun.split(ghi)[0], sun.direct(ghi - dhi)), dni)
    dhi = np.where(np.isnan(dhi), np.maximum(ghi - dni * sun.cos_zenith, 0), dhi)
    total = ghi[run].sum()
    excess = (dhi + dni * sun.cos_zenith - ghi)[run].sum()
    if abs(excess) > 0.05 * total > 500:
        notes.append(f"direct and diffuse light, which devices use, add up to {1 + excess / total:.0%} of global")
    series = temperature, ghi, dni, dhi, fill(wind, "wind_speed")
    return Weather(*file.site, edges_s[run], *(values[run] for values in series))


def _level_w_per_m2(sun: Sun, plane_w_per_m2: Floats, tilt_deg: float, azimuth_deg: float) -> Floats:
    """By bisection, the global irradiance that would put just this much light on the plane."""
    low, high = np.zeros(len(plane_w_per_m2)), np.maximum(0.9 * sun.horizontal_w_per_m2, 1.3 * plane_w_per_m2)
    for _ in range(24):
        ghi = (low + high) / 2
        dim = transpose_w_per_m2(sun, ghi, *sun.split(ghi), tilt_deg, azimuth_deg) < plane_w_per_m2
        low, high = np.where(dim, ghi, low), np.where(dim, high, ghi)
    return np.minimum(low, high)  # a missing value stays missing
