"""Weather files: those that pvlib ships, and synthetic ones written here in each format."""

import contextlib
import random
import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest

from hearthgrid.agents.physics.solar import plane_irradiance_w_per_m2, pv_availability
from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s, mean_between, parse_duration_s
from hearthgrid.inputs.weather.files import read_weather

PVLIB = Path(pvlib.__path__[0]) / "data"
SHARED = Path(__file__).parents[3] / "shared" / "data" / "weather"
SERIES = "temperature_c", "ghi_w_per_m2", "dni_w_per_m2", "dhi_w_per_m2", "wind_m_per_s"
TEMPERATURE, GHI, DNI, DHI, WIND = 6, 13, 14, 15, 21  # fields of an EPW row


def run(start="2023-06-02", duration="2d", zone="UTC", step_s=3600):
    start_s = epoch_s(start, ZoneInfo(zone))
    return Timeline(start_s, start_s + parse_duration_s(duration), step_s, ZoneInfo(zone))


def sky(start="2023-06-01", days=4, longitude=0.0, zone_h=0.0, minutes=60, sampled_min=None):
    """A steady sky at 45° N, by local start time. The temperature spells out the month and day: 6.02 on 2 June."""
    starts = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
    sampled = starts + pd.Timedelta(minutes=(minutes / 2 if sampled_min is None else sampled_min) - 60 * zone_h)
    sun = pvlib.solarposition.spa_python(sampled, 45, longitude).set_axis(starts)
    height = np.cos(np.radians(sun["zenith"])).clip(lower=0)
    light = {"ghi": 700 * height, "dni": 500.0 * (height > 0), "dhi": 200 * height}
    weather = {"temp": starts.month + starts.day / 100, "wind": starts.hour / 10}
    return pd.DataFrame(light | weather).round(2).join(sun[["zenith", "azimuth"]])


def epw(table, longitude=0.0, zone_h=0.0, minutes=60, changes=(), comment=""):
    """Each of `changes` is rows, a field, and what to put there. Row 0 is line 9."""
    rows = []
    for at, ghi, dni, dhi, temp, wind, *_ in table.itertuples():
        date = [at.year, at.month, at.day, at.hour + 1, at.minute + minutes]
        rows.append([*date, "?9", temp, *[9] * 6, ghi, dni, dhi, *[9] * 5, wind, *[9] * 13])
    for numbers, field, value in changes:
        for number in numbers:
            rows[number][field] = value
    head = [f"LOCATION,Besançon,-,FRA,synthetic,0,45.0,{longitude},{zone_h},250.0", "DESIGN CONDITIONS,0"]
    head += ["TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0", "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0"]
    head += ["COMMENTS 1,", f"COMMENTS 2,{comment}", f"DATA PERIODS,1,{60 // minutes},Data,Sunday,1/1,12/31"]
    return "\n".join(head + [",".join(map(str, row)) for row in rows]) + "\n"


def pvgis(columns, about, minute):
    table = pd.DataFrame(columns).round(2)
    table.index = table.index.strftime(f"%Y%m%d:%H{minute:02}").rename("time" if minute else "time(UTC)")
    head = "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t0.000\nElevation (m):\t250\n"
    return f"{head}{about}\n{table.to_csv(lineterminator=chr(10))}\nT2m: 2-m air temperature (degree Celsius)\n"


def pvgis_year(table):
    columns = {"T2m": table.temp, "G(h)": table.ghi, "Gb(n)": table.dni, "Gd(h)": table.dhi, "WS10m": table.wind}
    return pvgis(columns, "Irradiance Time Offset (h): 0.1667\nmonth,year\n6,2023", 0)


def pvgis_hourly(table, slope=0, azimuth=0, light=None):
    columns = (light or {"G(i)": table.ghi}) | {"T2m": table.temp, "WS10m": table.wind}
    return pvgis(columns, f"\nSlope: {slope} deg. (optimum)\nAzimuth: {azimuth} deg. ", 10)


def tmy3(table):
    head = '1,"TOWN, NORTH",XX,0.0,45.0,0.0,250\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),'
    rows = [f"{at:%m/%d/%Y},{at.hour + 1:02}:00,{','.join(map(str, row[:5]))}\n" for at, *row in table.itertuples()]
    return f"{head}Dry-bulb (C),Wspd (m/s)\n{''.join(rows)}"


JUNE = sky()
SAMPLED = sky(sampled_min=10)
FORMATS = {"epw": epw(JUNE), "tmy3": tmy3(JUNE), "year": pvgis_year(SAMPLED), "hourly": pvgis_hourly(SAMPLED)}


@pytest.fixture
def read(tmp_path):
    def read(content, timeline=None):
        path = tmp_path / "site.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_weather(path, timeline or run())

    return read


@pytest.fixture(scope="module")
def year():
    return epw(sky("2001-01-01", 365))


def over(timeline, weather, values):
    return mean_between(weather.edges_s, values, timeline.edges_s)


@pytest.mark.parametrize(("name", "zone"), [("723170TYA.CSV", "Etc/GMT+5"), ("703165TY.csv", "Etc/GMT+9")])
def test_tmy3_reads_as_pvlib_reads_it(name, zone):
    weather, warnings = read_weather(PVLIB / name, run("2023-01-01", "365d", zone))
    peer, site = pvlib.iotools.read_tmy3(PVLIB / name, coerce_year=2023)
    assert (weather.latitude, weather.longitude) == (site["latitude"], site["longitude"])
    np.testing.assert_array_equal(weather.edges_s[1:], peer.index.as_unit("s").astype("int64"))
    for ours, theirs in zip(SERIES, ["temp_air", "ghi", "dni", "dhi", "wind_speed"], strict=True):
        np.testing.assert_array_equal(getattr(weather, ours), peer[theirs])
    assert not warnings


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_is_told_by_content_and_has_its_light_at_the_right_time(read, kind):
    weather, warnings = read(FORMATS[kind])
    assert (weather.latitude, weather.longitude, weather.altitude_m, warnings) == (45, 0, 250, [])
    high = weather.sun.risen == 1
    np.testing.assert_allclose(weather.ghi_w_per_m2[high], 700 * weather.sun.cos_zenith[high], atol=0.2)
    assert weather.temperature_c[[1, 30]] == pytest.approx([6.02, 6.03])


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kathmandu", "America/St_Johns", "Europe/London"])
def test_the_files_own_clock_holds_in_any_zone(read, zone):
    timeline = run("2023-06-02 00:00+05:30", "1d", zone, step_s=900)
    weather, _ = read(epw(sky(longitude=80, zone_h=5.5), 80, 5.5), timeline)
    # Hour 1 is the one that starts at local midnight, when the wind is 0.
    np.testing.assert_allclose(over(timeline, weather, weather.wind_m_per_s), np.repeat(np.arange(24) / 10, 4))


@pytest.mark.parametrize(
    ("start", "days"),
    [
        ("2030-12-30", [12.30, 12.31, 1.01, 1.02]),
        ("2024-02-27", [2.27, 2.28, 2.28, 3.01]),
        ("1900-02-27", [2.27, 2.28, 3.01, 3.02]),
    ],
)
def test_a_typical_year_fits_any_dates(read, year, start, days):
    weather, warnings = read(year, run(start, "4d"))
    np.testing.assert_allclose(weather.temperature_c, np.repeat(days, 24))
    assert not warnings


def test_a_typical_year_repeats(read, year):
    weather, _ = read(year, run("2023-01-01", "1096d"))
    np.testing.assert_array_equal(weather.ghi_w_per_m2[:8760], weather.ghi_w_per_m2[-8760:])


@pytest.mark.parametrize(("start", "days"), [("2023-02-28", [2.28, 3.01]), ("2028-02-28", [2.28, 2.29])])
def test_a_leap_day_in_the_file_is_used_only_in_leap_years(read, start, days):
    assert read(epw(sky("2020-02-27", 5)), run(start))[0].temperature_c[::24] == pytest.approx(days)


@pytest.mark.parametrize(("asked", "given"), [(2020, 20), (2021, 21), (2010, 20), (2030, 21)])
def test_a_file_of_several_years_gives_the_nearest(read, asked, given):
    table = pd.concat([sky(f"20{each}-06-01", sampled_min=10).assign(temp=each) for each in (20, 21)])
    weather, warnings = read(pvgis_hourly(table), run(f"{asked}-06-02"))
    assert set(weather.temperature_c) == {given}
    assert ["nearest year" in warning for warning in warnings] == [True] * (asked != 2000 + given)


def test_an_epw_file_may_have_several_records_an_hour(read):
    table = sky(minutes=15)
    np.testing.assert_array_equal(read(epw(table, minutes=15))[0].ghi_w_per_m2, table.ghi[96:288])


@pytest.mark.parametrize("rows_zone_h", [0, 1])
def test_an_epw_file_from_pvgis_is_placed_by_its_daylight(read, rows_zone_h):
    table = sky(zone_h=rows_zone_h, sampled_min=10)
    weather, _ = read(epw(table, zone_h=1, comment="Irradiance Time Offset (h):-0.8333"))
    high = weather.sun.risen == 1
    np.testing.assert_allclose(weather.ghi_w_per_m2[high], 700 * weather.sun.cos_zenith[high], atol=0.2)


def test_level_irradiance_is_recovered_from_a_tilted_plane(read):
    sun, ghi = (SAMPLED.zenith, SAMPLED.azimuth), SAMPLED.ghi
    split = pvlib.irradiance.erbs(ghi, SAMPLED.zenith, 153)
    plane = pvlib.irradiance.get_total_irradiance(
        35, 190, *sun, split["dni"], ghi, split["dhi"], dni_extra=1327, albedo=0.2, model="haydavies"
    )
    parts = {"Gb(i)": plane["poa_direct"], "Gd(i)": plane["poa_sky_diffuse"], "Gr(i)": plane["poa_ground_diffuse"]}
    for light in parts, {"G(i)": plane["poa_global"]}:
        weather, [warning] = read(pvgis_hourly(SAMPLED, 35, 10, light))
        assert "estimated" in warning
        # With the sun behind the plane, a dull sky and a clear one light it alike.
        facing = pvlib.irradiance.aoi(35, 190, *sun)[24:73].to_numpy() < 75
        np.testing.assert_allclose(weather.ghi_w_per_m2[facing], ghi[24:73][facing], atol=1)
        assert weather.ghi_w_per_m2.sum() == pytest.approx(ghi[24:73].sum(), rel=0.05)
        np.testing.assert_allclose(plane_irradiance_w_per_m2(weather, 35, 190), plane["poa_global"][24:73], atol=0.1)


@pytest.mark.parametrize(("field", "code"), [(GHI, ""), (GHI, 9999), (DNI, 9999), (DHI, "NA")])
def test_one_missing_irradiance_comes_from_the_other_two(read, field, code):
    weather, _ = read(epw(JUNE, changes=[(range(96), field, code)]))
    high = weather.sun.zenith_deg < 80
    for name in "ghi", "dni", "dhi":
        np.testing.assert_allclose(getattr(weather, f"{name}_w_per_m2")[high], JUNE[name][24:72][high], atol=0.5)


def test_short_gaps_are_filled_and_counted(read):
    changes = [(range(34, 38), field, 9999) for field in (GHI, DNI, DHI)]
    weather, warnings = read(epw(JUNE, changes=[*changes, ([47], TEMPERATURE, 99.9), ([30, 31], WIND, 999)]))
    assert weather.temperature_c[23] == pytest.approx(6.025)
    assert weather.wind_m_per_s[6:8] == pytest.approx([0.6, 0.7])
    np.testing.assert_allclose(weather.ghi_w_per_m2, JUNE.ghi[24:72], atol=0.2)
    for warning, words in zip(warnings, ["temperature .* 1 h .*line 56", "global .* 4 h", "wind .* 2 h"], strict=True):
        assert re.match(f"site.dat: the {words}", warning)


def test_a_gap_outside_the_run_is_no_concern(read):
    assert not read(epw(JUNE, changes=[(range(24), TEMPERATURE, 99.9)]))[1]


def test_a_file_without_wind_has_a_breeze_and_a_warning(read):
    weather, [warning] = read(epw(JUNE, changes=[(range(96), WIND, 999)]))
    assert set(weather.wind_m_per_s) == {3}
    assert "no wind speed" in warning


def test_daylight_an_hour_out_is_reported(read):
    assert "60 min behind the sun" in read(epw(sky(days=30, zone_h=1)))[1][0]


def test_parts_that_do_not_add_up_to_global_irradiance_are_reported(read):
    _, [warning] = read(epw(JUNE.assign(ghi=JUNE.ghi * 1.25)))
    assert "add up to 80% of global" in warning


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (epw(JUNE, changes=[(range(30, 37), TEMPERATURE, 99.9)]), "line 42: the temperature is missing.* 7 h"),
        (epw(JUNE, changes=[(range(0, 96, 2), TEMPERATURE, "")]), "temperature is missing.* 24 h"),
        (epw(JUNE, changes=[(range(96), field, "") for field in (GHI, DNI)]), "global irradiance is missing"),
        (epw(JUNE[:48]), "no rows for 24 h of the run, as at 2023-06-03"),
        (epw(JUNE, changes=[([3], TEMPERATURE, "warm")]), "line 12: 'warm' under temperature"),
        (epw(JUNE, changes=[([3], TEMPERATURE, "6,5")]), "line 12: the row has 36 fields, not 35"),
        (epw(JUNE, changes=[([3], 2, 31)]), "line 12: there is no day 31 of month 6"),
        (epw(JUNE, changes=[([3], 3, 25)]), "line 12: the hour is out of range"),
        (epw(JUNE, changes=[([3], 3, 3)]), "line 12: it has the time of line 11"),
        (epw(JUNE)[:-40], "line 104: the row has"),
        (epw(JUNE, zone_h=480), "line 1: the time zone is '480'"),
        (epw(sky(longitude=-75, zone_h=-5), 75, -5), "falls at night.*west are negative"),
        (epw(JUNE[:0]), "no rows of weather"),
        (tmy3(JUNE).replace("Wspd", "Wind"), "line 2: there is no column Wspd"),
        (tmy3(JUNE.astype(int).astype(str).replace("0", '"1,013"')), "line 3: '1,013' .* thousands separator"),
        (FORMATS["hourly"].replace("G(i)", "P"), r"line 7: there is no column G\(h\)"),
        (pvgis_hourly(SAMPLED, 35, 90), "cannot be told.*slope of 0"),
        (pvgis_hourly(SAMPLED, "-"), "line 5: the slope.*fixed plane"),
        (FORMATS["year"].partition("\n")[2], "gives the latitude"),
        ("time,load\n2023-06-01,1\n", "not an EPW file"),
        ("", "not an EPW file"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_a_fault_is_named(read, content, words):
    with pytest.raises(InputError, match=f"^site.dat.*{words}"):
        read(content)


def each_line(text, change):
    return "\n".join(change(line) for line in text.splitlines())


def by_semicolons(text):
    return text.replace('"TOWN, NORTH"', "TOWN").replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("cp1252"),
        by_semicolons,
        lambda text: text.replace(",", "\t"),
        lambda text: each_line(text, lambda line: line + ",,"),
        lambda text: each_line(text.replace('"', ""), lambda line: '"' + line.replace(",", '","') + '"'),
        lambda text: "My site\n\n" + text.upper().replace(",", " , ").replace("\n", "\n\n"),
        lambda text: text + "\n".join(text.splitlines()[40:20:-1]),
        lambda text: text.replace("2023,6,", "2023.0,6.0,").replace("(", "\uff08") + "2 m above the ground\n",
    ],
    ids=["utf-16", "code page", "semicolons", "tabs", "padded", "quoted", "typed", "repeated", "retyped"],
)
def test_a_file_saved_another_way_reads_the_same(read, kind, resave):
    clean, other = read(FORMATS[kind])[0], read(resave(FORMATS[kind]))[0]
    for name in "latitude", "altitude_m", "edges_s", *SERIES:
        np.testing.assert_array_equal(getattr(other, name), getattr(clean, name))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", FORMATS)
def test_a_damaged_file_is_read_or_refused(read, kind):
    draw = random.Random(0)
    for _ in range(40):
        text = FORMATS[kind]
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(draw.choice([300, len(text)]))
            junk = draw.choice(["", ",", "\n", '"', "-", "x", "9" * 25, "1e999", "nan", ";", "²"])
            text = text[:at] + junk + text[at + draw.choice([0, 1, 5, 200]) :]
        with contextlib.suppress(InputError):
            weather, _ = read(text)
            assert all(np.isfinite(getattr(weather, name)).all() for name in SERIES)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the published files are not part of the project")
@pytest.mark.parametrize(
    ("name", "mean_c", "kwh_per_m2"),
    [
        ("beijing_cswd.epw", 12.65, 1400.8),
        ("shanghai_hongqiao_tmyx.epw", 17.02, 1470.8),
        ("xiamen_tmyx.epw", 21.41, 1567.8),
        ("london_home_energy_model.epw", 11.48, None),
        ("pvgis_tmy_45n_8e.csv", None, 1435.9),
    ],
)
def test_published_years_have_their_totals(name, mean_c, kwh_per_m2):
    timeline = run("2023-01-01", "365d")
    weather, _ = read_weather(SHARED / name, timeline)
    if mean_c:
        assert over(timeline, weather, weather.temperature_c).mean() == pytest.approx(mean_c, abs=0.005)
    if kwh_per_m2:
        assert over(timeline, weather, weather.ghi_w_per_m2).sum() / 1000 == pytest.approx(kwh_per_m2, abs=0.05)
    assert weather.ghi_w_per_m2.sum() > 1.5 * weather.dhi_w_per_m2.sum() > 0


@pytest.mark.skipif(not SHARED.is_dir(), reason="the published files are not part of the project")
def test_an_array_in_berlin_yields_a_little_more_than_pvgis_says():
    weather, _ = read_weather(SHARED / "pvgis_hourly_berlin_2023_1000kwp.csv", run("2023-01-01", "365d"))
    assert 1 < pv_availability(weather, tilt_deg=37, azimuth_deg=180).sum() / 1018.4839 < 1.1
