"""Random series written in random dialects are read back, and damaged files are read or refused."""

import contextlib
import csv
import io
import random
import warnings
from itertools import pairwise

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.inputs.series.inspection import inspect_file
from hearthgrid.inputs.tables.table import read_table
from input_files import read, timeline, write

DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%d %b %Y", "%b %d, %Y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
# Each run crosses a change of the clocks, or would in another zone. A day above 12 settles the order of the date.
RUNS = [
    ("2023-03-25", "Europe/Berlin"),
    ("2023-10-28", "Europe/London"),
    ("2024-11-02", "America/New_York"),
    ("2024-02-28", "Asia/Kolkata"),
    ("2023-12-31", "UTC"),
]


def random_file(rng):
    """The bytes of a file, its run, its keys, and the kW that it holds."""
    (start, zone), minutes = rng.choice(RUNS), rng.choice([15, 30, 60])
    run = timeline(start, "2d", f"{minutes}min", zone)
    edges, hours = run.stamps(run.edges_s), minutes / 60
    unit, kw = rng.choice([("kW", 1), ("W", 1e-3), ("MW", 1e3), ("kWh", 1 / hours), ("Wh", 1e-3 / hours)])
    numbers = np.array([round(rng.uniform(0, 5000), 2) for _ in range(run.steps)])
    date, clock = rng.choice(DATES), rng.choice(CLOCKS)
    keys = {"date_order": "month_first" if date.startswith("%m") else "day_first"} if "11-02" in start else {}
    stamps = [f"{time:{date} {clock}}" for time in edges]
    form = rng.choice(["stamp", "offset", "split", "interval", "from to", "end", "meter"])
    names, times = {
        "offset": (["Time"], [[time.isoformat()] for time in edges]),
        "split": (["Date", "Time"], [[f"{time:{date}}", f"{time:{clock}}"] for time in edges]),
        "interval": (["Interval"], [[f"{a} - {b}"] for a, b in pairwise(stamps)]),
        "from to": (["From", "To"], [list(pair) for pair in pairwise(stamps)]),
        "end": (["Time"], [[stamp] for stamp in stamps[1:]]),
    }.get(form, (["Time"], [[stamp] for stamp in stamps]))
    keys |= {"stamps": "end"} if form == "end" else {}
    written = numbers
    if form == "meter":
        unit, kw, written, keys["cumulative"] = "kWh", 1 / hours, np.cumsum([70_000, *numbers]), True
    group, point = rng.choice([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")])
    cells = [f"{number:,.2f}".translate({ord(","): group, ord("."): point}) for number in written]
    rows = [[*time, cell] for time, cell in zip(times, cells, strict=False)]
    if form == "offset":
        rows = rng.sample(rows + rows[:5], len(rows) + 5)
    elif rng.random() < 0.3:
        rows.reverse()
    rows.insert(0, [*names, rng.choice(["Zählwert ({})", "LOAD [{}] ", "load_{}"]).format(unit)])
    if rng.random() < 0.3:
        rows = [row[-1:] + row[:-1] for row in rows]
    rows.insert(rng.randrange(len(rows)), [])
    above = rng.choice([[], [["Export"], []], [["# made by hand"]], [["Meter", "12345"], ["From", "2020-01-01"]]])
    below = rng.choice([[], [[], ["End of report"]], [["Total", *[""] * (len(names) - 1), "12"]]])
    text = io.StringIO()
    style = {"quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), "lineterminator": rng.choice(["\n", "\r\n"])}
    spare = [""] * rng.randrange(2)
    csv.writer(text, delimiter=rng.choice(",;\t"), **style).writerows(row + spare for row in above + rows + below)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    return text.getvalue().encode(encoding), run, keys, numbers * kw


@pytest.mark.parametrize("seed", range(10))
def test_random_series_in_random_dialects_are_read_back(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(20):
        content, run, keys, expected_kw = random_file(rng)
        np.testing.assert_allclose(read(tmp_path, content, run, **keys), expected_kw, rtol=1e-6)


SPLINTERS = [b'"', b",", b";", b"\n", b"\x00", b"\xff", b"-", b":", b"9" * 30, b"1e999", b"24:00", b"#", b"0", b" - "]


def damage(rng, content):
    content = bytearray(content[: rng.choice([60, 200, 1000, None])])
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(content) + 1)
        other = rng.randrange(len(content) + 1)
        patch = rng.choice([b"", rng.choice(SPLINTERS), rng.randbytes(1), content[other : other + 40]])
        content[at : at + rng.choice([0, 1, 1, 20])] = patch
    return bytes(content)


def read_or_refuse(folder, content, run, keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with contextlib.suppress(InputError):
            values = read(folder, content, run, **keys)
            assert len(values) == run.steps
            assert np.isfinite(values).all()
        with contextlib.suppress(InputError):
            str(inspect_file(folder / "data.csv", **keys))


@pytest.mark.parametrize("seed", range(10))
def test_damaged_text_is_read_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    extras = [{}, {"gaps": "interpolate"}, {"gaps": "hold", "repeats": "mean"}, {"step": "1h"}, {"cumulative": True}]
    for _ in range(3):
        content, run, keys, _ = random_file(rng)
        for _ in range(10):
            read_or_refuse(tmp_path, damage(rng, content), run, keys | rng.choice(extras))


def test_damaged_workbooks_and_parquet_are_read_or_refused(tmp_path):
    rng, frame = random.Random(0), pd.DataFrame({"time": pd.date_range("2023-01-13", periods=3, freq="h"), "kW": 1.5})
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in frame.itertuples(index=False):
        book.active.append(list(row))
    book.save(saved)
    for content in (saved.getvalue(), frame.to_parquet()):
        assert len(read_table(write(tmp_path, content))) == 3
        for _ in range(40):
            at = rng.randrange(len(content))
            read_or_refuse(tmp_path, content[:at] + rng.randbytes(2) + content[at + 2 :], timeline(), {})
