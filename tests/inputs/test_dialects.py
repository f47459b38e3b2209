"""The same three values, laid out and spelt in many ways."""

from datetime import datetime, time

import openpyxl
import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.inputs.series.reader import SeriesFile, SeriesReader
from hearthgrid.inputs.tables import sheets
from input_files import hourly, read, read_with_warnings, refusal, timeline

VALUES = [1234.5, 2.25, 3]
CLEAN = hourly(*VALUES)
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"

LAYOUTS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": hourly("1234,5", "2,25", "3", header="time;load", separator=";"),
    "quoted decimal commas": hourly('"1234,5"', '"2,25"', "3"),
    "thousands commas": hourly('"1,234.5"', 2.25, 3),
    "thousands points": hourly("1.234,5", "2,25", "3", header="time;load", separator=";"),
    "thousands spaces": hourly("1\u00a0234,5", "2,25", "3", header="time;load", separator=";"),
    "thousands apostrophes": hourly("1'234.5", 2.25, 3),
    "exponents": hourly("1.2345E+03", "+225e-2", "3."),
    "units in the cells": hourly("1234500 W", "2250 W", "3000 W"),
    "no header": BODY,
    "title": "Export for flat 2, 2023\n\n" + CLEAN,
    "details": "Meter,12345\nExported,2023-02-01 10:00\nLatitude,52.1\nLongitude,0.1\nHeight,4\n" + CLEAN,
    "date above": "2023-02-01 10:00\n" + CLEAN,
    "comments": f"# one, two\n{HEADER}\n# three\n{ROWS[0]}\n# 4,5\n{ROWS[1]}\n{ROWS[2]}",
    "commented header": "# " + CLEAN,
    "footer": CLEAN + "Total,1239.75\n\nAll rights reserved, 2023\n",
    "unlabelled total": CLEAN + ",1239.75\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "leading separators": "," + CLEAN.replace("\n", "\n,"),
    "stray spaces": CLEAN.replace(",", " ,  "),
    "units row": "time,load\n,W\n" + hourly(1234500, 2250, 3000, header=""),
    "group row": "When,What\n" + CLEAN,
    "header over two lines": hourly(1234500, 2250, 3000, header='time,"load\n(W)"'),
    "joined files": f"{HEADER}\n{ROWS[0]}\n{HEADER}\n{ROWS[1]}\n{ROWS[2]}",
    "unsorted": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[1]]),
    "repeated rows": CLEAN + BODY,
    "row numbers": "\n".join([f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
    "other columns": "\n".join(["Meter ID,time,load_kw,Notes,volts (V)", *(f"77,{row},,230" for row in ROWS)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_reads_as_the_clean_file(tmp_path, layout):
    assert read_with_warnings(tmp_path, LAYOUTS[layout]) == (pytest.approx(VALUES), [])


@pytest.mark.parametrize("column", ["Heat Load (kW)", " heat load (KW) ", "heat_load_kw", "Heat load", "3", 3])
def test_a_column_is_found_however_it_is_spelt(tmp_path, column):
    text = hourly("9,1", "9,2", "9,3", header="time,Other,Heat Load (kW) ")
    assert read(tmp_path, text, column=column) == [1, 2, 3]


@pytest.mark.parametrize(("name", "code_page"), [("Zużycie", "cp1250"), ("Мощность", "cp1251"), ("负荷", "gbk")])
def test_a_column_is_found_in_another_code_page(tmp_path, name, code_page):
    content = hourly("9,1", "9,2", "9,3", header=f"time,Other,{name}").encode(code_page)
    assert read(tmp_path, content, column=name) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("", {}, ["empty"]),
        ("time,load\n", {}, ["no rows"]),
        ('{"time": [1]}', {}, ["JSON"]),
        (CLEAN, {"column": "lode"}, ["no column 'lode'", "Did you mean 'load'"]),
        (hourly(1, 2, 3, header="time,A+"), {"column": "A-"}, ["no column 'A-'"]),
        (hourly("1,2", "1,2", "1,2", header="time,a,b"), {}, ["'a', 'b'", "`column`"]),
        (hourly(",2", ",2", ",2", header="time,a,b"), {}, ["'a', 'b'", "`column`"]),
        (hourly("1,2", "1,2", "1,2", header="time,a,a"), {"column": "a"}, ["2 ('a'), 3 ('a')", "number"]),
        (hourly('"1,234"', '"2,500"', 987), {}, ["line 2", "'1,234'", "`decimal"]),
        (hourly("1.234", "987", "1.050", header="time;load", separator=";"), {}, ["'1.234'", "`decimal"]),
        (hourly("15.000", "16.250", "18.000", header="time;load", separator=";"), {}, ["'15.000'", "`decimal"]),
        (hourly("1,5", "2,5", "3,5"), {}, ["line 2", "3 cells", "header has 2"]),
        (hourly(1, "1,234.5", 3), {}, ["line 3", "more cells"]),
        (hourly(1, '"2', 3), {}, ["line 3", "quotation mark"]),
        (hourly(1, "about 2", 3), {}, ["line 3", "'about 2'"]),
        (CLEAN.replace("2023-01-13 00:00", "oops"), {}, ["line 2", "'oops'"]),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, keys, words):
    message = refusal(tmp_path, text, **keys)
    assert all(word in message for word in words), message


def test_the_decimal_mark_is_settled_by_the_key_or_by_other_cells(tmp_path):
    text = hourly('"1,234"', '"2,500"', 987)
    assert read(tmp_path, text, decimal="point") == [1234, 2500, 987]
    assert read(tmp_path, text, decimal="comma") == [1.234, 2.5, 987]
    assert read(tmp_path, hourly('"1,234"', '"0,500"', 987)) == [1.234, 0.5, 987]
    beside = hourly("1.234;0,5", "987;0,5", "1.050;0,5", header="time;a;b", separator=";")
    assert read(tmp_path, beside, column="a") == [1234, 987, 1050]


@pytest.mark.parametrize(
    "text",
    [
        "load / 1.5 / 2 / 3",
        "1.5 / 2 / 3",
        "load / 1,5 / 2,0 / 3,0",
        "hour,load / 1,1.5 / 2,2 / 3,3",
        "Made on 2023-02-01 10:00 / Load [kW] / 1.5 / 2 / 3",
        ",0 / 0,1.5 / 1,2 / 2,3",
        "Site 4 / load / 1.5 /  / 2 / 3 / Total / 6.5",
        "time,load / 00:00,1.5 / 01:00,2 / 02:00,3",
    ],
)
def test_rows_without_stamps_start_with_the_run(tmp_path, text):
    assert read(tmp_path, text, timeline(step="30min"), step="1h") == [1.5, 1.5, 2, 2, 3, 3]
    assert "`step`" in refusal(tmp_path, text)


@pytest.mark.parametrize("rows", ["1 /  / 3", '1 / "" / 3', "1 / #N/A / 3 / 4", "1 / x / 3 / 4", "n/a / 2 / 3 / 4"])
def test_a_missing_value_never_moves_the_later_rows(tmp_path, rows):
    assert "gaps: interpolate" in refusal(tmp_path, f"load / {rows}", step="1h")


def test_limits_are_checked_before_parsing(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 5)
    assert "more cells than the limit" in refusal(tmp_path, CLEAN)


def read_workbook(folder, pages, quantity="power", number_format=None, **keys):
    book = openpyxl.Workbook()
    for title, rows in pages.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    book.save(folder / "data.xlsx")
    return list(SeriesReader(folder, timeline(), None).read(SeriesFile(file="data.xlsx", **keys), quantity))


def test_a_workbook_with_typed_dates_and_times(tmp_path):
    rows = [["Title"], [], ["Date", "Time", "Load"], *([datetime(2023, 1, 13), time(n), 1.234] for n in range(3))]
    assert read_workbook(tmp_path, {"Cover": [["Notes"]], "Data": rows}) == [1.234] * 3


def test_a_workbook_with_two_sheets_of_data_needs_one_named(tmp_path):
    pages = {name: [[datetime(2023, 1, 13, n), value] for n in range(3)] for name, value in (("A", 1), ("B", 2))}
    with pytest.raises(InputError, match=r"'A', 'B'.*`sheet`"):
        read_workbook(tmp_path, pages)
    assert read_workbook(tmp_path, pages, sheet="b") == [2, 2, 2]


def test_cells_formatted_as_percentages_are_not_divided_twice(tmp_path):
    rows = [["time", "Output (%)"], *([datetime(2023, 1, 13, n), 0.25] for n in range(3))]
    assert read_workbook(tmp_path, {"Data": rows}, "share", "0%") == [0.25] * 3
