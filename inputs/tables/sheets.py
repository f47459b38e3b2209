"""The rows of cells in delimited text or in a workbook, before any is known to be a header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...environment.arrays import Ints
from ...environment.errors import InputError, refuse, suggest
from ..series.keys import DecimalMark
from ..text import MAX_FILE_BYTES
from .numerals import number_form
from .shapes import Cells, flags, is_missing, shape_of
from .stamps import stamp_form
from .words import plain

MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 50_000_000

CellKind = Literal["empty", "number", "date", "clock", "text"]
VALUE_KINDS = ("number", "date", "clock")

# Separators in order of preference. The first never occurs in decoded text, so it stands for a file of one column.
_DELIMITERS = ("\x00", "\t", ";", "|", ",", " ")
_ROWS = pa.large_list(pa.large_string())


def kind_of(cell: str) -> CellKind:
    return _kind_of_shape(shape_of(cell))


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> CellKind:
    form = number_form(shape)
    if form.point or form.comma:
        return "number"
    if matches := stamp_form(shape):
        return "date" if {"month", "name", "first"} & matches[0].groupdict().keys() else "clock"
    return "empty" if is_missing(shape) else "text"


def check_size(name: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    limits = ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"))
    for count, limit, what in limits:
        if count > limit:
            raise refuse(name, f"there are more {what} than the limit of {limit:,}", "Keep only what the run needs")


class Sheet:
    """Rows of trimmed text, of any widths. `lines` holds the line of the file that each begins on."""

    def __init__(self, rows: Cells, lines: Ints, delimiter: str = "", title: str = "") -> None:
        self.lines, self.delimiter, self.title = lines, delimiter, title
        self._starts: Ints = rows.offsets.to_numpy()
        self._cells = pa.concat_arrays([pc.utf8_trim_whitespace(rows.flatten()), pa.array([""], pa.large_string())])
        filled = np.flatnonzero(flags(pc.not_equal(self._cells, "")))
        owners = np.searchsorted(self._starts, filled, side="right") - 1
        # A width leaves out trailing separators.
        self.widths: Ints = np.zeros(len(lines), np.int64)
        self.widths[owners] = filled - self._starts[owners] + 1

    def row(self, index: int) -> list[str]:
        return list(self._cells.slice(self._starts[index], self.widths[index]).to_pylist())

    def column(self, index: int, rows: Ints) -> Cells:
        return self._cells.take(np.where(index < self.widths[rows], self._starts[rows] + index, len(self._cells) - 1))


def split_text(text: str, name: str, decimal: DecimalMark | None) -> Sheet:
    check_size(name, rows=text.count("\n"))
    text = _half_width(text)
    lines = text.split("\n")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[])", text[:200]):
        raise refuse(name, "this is JSON, XML or a web page, not a table", "Save the data as CSV, xlsx or Parquet")
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines, decimal)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    check_size(name, cells=len(lines) + text.count(delimiter))
    if '"' in text:
        sheet = _pack_rows(_quoted_rows(lines, delimiter, name), name, delimiter)
    else:
        rows = pc.split_pattern(pa.array(lines, pa.large_string()), delimiter).cast(_ROWS)
        sheet = Sheet(rows, np.arange(1, len(lines) + 1), delimiter)
    check_size(name, columns=int(sheet.widths.max(initial=0)))
    return sheet


def _half_width(text: str) -> str:
    """Text without the full-width digits and signs that East Asian keyboards type."""
    return text if text.isascii() else re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _delimiter(lines: list[str], decimal: DecimalMark | None) -> str:
    """The separator that leaves the most text standing as whole numbers and times."""
    sample = [line[:400] for line in lines[:40] + lines[40 :: len(lines) // 40 + 1] if line.strip()]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split(line, delimiter) for line in sample]
        value_characters = sum(len(cell) for row in rows for cell in row if kind_of(cell) in VALUE_KINDS)
        split_rows = -1 if delimiter == " " else sum(len(row) > 1 for row in rows)
        return value_characters, split_rows

    whole = "".join(sample)
    scores = {each: score(each) for each in _DELIMITERS if each in whole or each == "\x00"}
    # Spaces also part the words and numbers of titles and names, so they count only when nothing else is regular.
    spaced = [sum(kind_of(cell) in VALUE_KINDS for cell in line.split()) for line in sample]
    few_pairs = 2 * sum(count > 1 for count in spaced) <= np.count_nonzero(spaced)
    if few_pairs or any(2 * split > len(sample) for _, split in scores.values()):
        scores.pop(" ", None)
    best = max(scores, key=scores.__getitem__)
    if best == "\x00" and "," in scores and decimal != "comma":
        # Rows such as 1,5 are one column only if a header without a comma says so.
        first = next((n for n, line in enumerate(sample) if kind_of(line.strip(' "')) == "number"), 0)
        if scores[","][1] >= len(sample) - first and (first == 0 or len(_split(sample[first - 1], ",")) > 1):
            return ","
    return best


def _quoted_rows(lines: list[str], delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    # An empty line is added at the end. A row that runs on into it has a quotation mark left open.
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row and (reader.line_num > len(lines) or reader.line_num - line > 20):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise refuse(f"{name}, line {line}", "a quotation mark is never closed", "Close it or remove it") from None


def _pack_rows(rows: Iterator[tuple[int, list[str]]], name: str, delimiter: str = "", title: str = "") -> Sheet:
    """Pack rows a batch at a time, since Python's strings take many times the room."""
    batches, lines, cells = [pa.array([], _ROWS)], [], 0
    while batch := list(islice(rows, 2000)):
        batches.append(pa.array([row for _, row in batch], _ROWS))
        lines += [line for line, _ in batch]
        cells += len(batches[-1].values)
        check_size(name, rows=len(lines), cells=cells)
    return Sheet(pa.concat_arrays(batches), np.array(lines, dtype=np.int64), delimiter, title)


def split_workbook(content: bytes, name: str, wanted: str | None) -> Sheet:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > 2 * MAX_FILE_BYTES:
                cause = f"unpacked, the workbook is larger than the limit of {2 * MAX_FILE_BYTES:,} bytes"
                raise refuse(name, cause, "Save the sheet as CSV")
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            sheet = _choose_sheet(book.worksheets, name, wanted)
            return _pack_rows(enumerate(_texts(sheet), 1), name, title=sheet.title)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile, the XML parser or openpyxl
        cause = f"this is not a readable xlsx workbook ({type(error).__name__})"
        raise refuse(name, cause, "Unpack it if it is an archive, or save it again as xlsx or CSV") from None


def _choose_sheet(sheets: list[Any], name: str, wanted: str | None) -> Any:
    if wanted is not None:
        if named := [sheet for sheet in sheets if plain(sheet.title) == plain(wanted)]:
            return named[0]
        raise refuse(name, f"there is no sheet '{wanted}'", suggest(wanted, (sheet.title for sheet in sheets)))
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(shown) > 1:
        # A cover or a page of notes has few rows with numbers in them.
        counts = [sum("number" in map(kind_of, row) for row in islice(_texts(sheet), 100)) for sheet in shown]
        shown = [sheet for sheet, count in zip(shown, counts, strict=True) if 8 * count > max(counts)] or shown[:1]
    if len(shown) > 1:
        titles = ", ".join(f"'{sheet.title}'" for sheet in shown)
        raise refuse(name, f"several sheets hold data: {titles}", "Name one with `sheet`")
    return shown[0]


def _texts(sheet: Any) -> Iterable[list[str]]:
    sheet.reset_dimensions()  # many writers state them wrongly
    return ([_text(cell) for cell in row] for row in sheet.iter_rows())


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * value:.12f}%"
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, datetime) and value.date() <= date(1900, 1, 1):
        value = value - datetime(1899, 12, 31)  # 24:00
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else _half_width(str(value))
