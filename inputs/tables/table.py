"""A table from a CSV, xlsx or Parquet file: named columns that can be read as numbers, times or text."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import InputError, refuse, suggest
from ...environment.timeline import DAY_S
from ..series.keys import DateOrder, DecimalMark
from ..text import decode, read_bytes
from .numerals import Numerals
from .outline import outline
from .shapes import Cells, as_text, flags, is_text
from .sheets import CellKind, Sheet, check_size, kind_of, split_text, split_workbook
from .stamps import Stamps, numbered_stamps, read_stamps, stored_stamps
from .words import plain
from .zones import wall_to_utc_s, zone_in

_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "gb18030", "cp932", "cp949", "cp950", "cp850")
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces", "\x00": "one column"}


@dataclass(frozen=True)
class Column:
    """A value for each row of a table, with NaN where the cell is unusable.

    `unit` is the one written in the cells, as in "12 kW".
    """

    values: Floats
    unit: str = ""

    @property
    def unusable(self) -> Flags:
        return np.isnan(self.values)


@dataclass(frozen=True)
class Table:
    """Columns are given by name, or by position from 0. `lines` holds the line of the file that each row is on."""

    name: str
    form: str
    labels: list[list[str]]
    cells: list[Cells]
    lines: Ints
    # Rows with more cells than the header. Nothing in them can be trusted to be in its column.
    overlong: Flags
    titles: list[list[str]] = field(default_factory=list)
    footers: list[list[str]] = field(default_factory=list)
    empty_lines: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    delimiter: str = ""
    # Whether the file had a day in each row, now spread over many.
    unfolded: bool = False
    decimal: DecimalMark | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [labels[0] or str(number) for number, labels in enumerate(self.labels, 1)]

    @property
    def notes(self) -> list[list[str]]:
        """The rows above the header and below the data."""
        return self.titles + self.footers

    def column_place(self, index: int) -> str:
        return f"{self.name}, column '{self.names[index]}'"

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def find(self, name: str) -> int | None:
        """The position of a column, forgiving case, spaces and a unit left out. Raises if several match."""
        names = [[labels[0]] for labels in self.labels]
        joined = [[*each, " ".join(each), " ".join(each[::-1])] for each in self.labels]
        stages: list[tuple[Callable[[str], str], str, list[list[str]]]] = [
            (str, name, names),
            (plain, plain(name), names),
            (_unpunctuated, _unpunctuated(name), names),
            (_unpunctuated, _unpunctuated(name), joined),
            (_without_brackets, _unpunctuated(name), names),
            *((plain, plain(garbled), names) for garbled in _misdecoded(name)),
        ]
        for tidy, wanted, labels in stages:
            found = [index for index, each in enumerate(labels) if wanted and wanted in map(tidy, each)]
            if len(found) > 1:
                listed = ", ".join(f"{index + 1} ('{self.names[index]}')" for index in found[:10])
                raise refuse(self.name, f"'{name}' could be any of columns {listed}", "Give the `column` by its number")
            if found:
                return found[0]
        return int(name) - 1 if re.fullmatch("[0-9]{1,5}", name) and 0 < int(name) <= len(names) else None

    def index(self, column: str | int) -> int:
        """As `find`, but a column that is not there is refused."""
        found = column if isinstance(column, int) else self.find(column)
        if found is None:
            raise refuse(self.name, f"there is no column '{column}'", suggest(column, self.names[:100]))
        return found

    def take(self, rows: Ints) -> "Table":
        cells = [each.take(rows) for each in self.cells]
        return replace(self, cells=cells, lines=self.lines[rows], overlong=self.overlong[rows])

    def where(self, column: str, text: str) -> "Table":
        """The rows that hold `text` in a column."""
        cells = as_text(self.cells[self.index(column)])
        rows = np.flatnonzero(flags(pc.equal(pc.utf8_lower(cells), text.strip().lower())))
        if not len(rows):
            remedy = suggest(text, cells.unique()[:20].to_pylist())
            raise refuse(self.name, f"no row has '{text}' as '{column}'", remedy)
        return self.take(rows)

    def texts(self, column: str | int) -> list[str]:
        return list(as_text(self.cells[self.index(column)]).to_pylist())

    def text(self, column: str | int, row: int) -> str:
        """One cell, cut to a length that suits a message."""
        return str(as_text(self.cells[self.index(column)].slice(row, 1))[0])[:60]

    def kind(self, column: str | int) -> CellKind:
        """What a column mostly holds, judged from rows all through it."""
        cells = self.cells[self.index(column)]
        if not is_text(cells):
            return "date" if _holds_dates(cells) else "number"
        cells = cells.filter(pc.not_equal(cells, ""))
        sample = cells.take(np.arange(0, len(cells), len(cells) // 101 + 1))
        kinds = [kind_of(cell) for cell in sample.to_pylist()]
        # A column with a few numbers among many unreadable cells is still meant to hold numbers.
        values = [kind for kind in kinds if kind not in ("empty", "text")]
        if values and 4 * len(values) >= kinds.count("text"):
            return max(sorted(set(values)), key=values.count)
        return "text" if "text" in kinds else "empty"

    def numbers(self, column: str | int) -> Column:
        """A column as finite numbers. Raises only if its decimal mark is in doubt."""
        index = self.index(column)
        cells = self.cells[index]
        if is_text(cells):
            numerals = Numerals(cells)
            values, unit = numerals.read(self._decimal_mark(numerals, index))
            return Column(np.where(self.overlong, np.nan, values), unit)
        if _holds_dates(cells):
            return Column(np.full(len(self), np.nan))
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return Column(np.where(np.isfinite(values), values, np.nan))

    def stamps(self, column: str | int, date_order: DateOrder | None = None) -> Stamps:
        """A column as dates and times of day, as written. Raises only if day and month could be swapped."""
        index = self.index(column)
        cells = self.cells[index]
        if _holds_dates(cells):
            return stored_stamps(cells)
        numbered = numbered_stamps(self.numbers(index).values) if self.kind(index) == "number" else None
        if numbered is not None:
            return numbered
        try:
            return read_stamps(as_text(cells), date_order)
        except InputError as error:
            raise error.within(self.column_place(index)) from None

    def times(
        self, column: str | int, zone: tzinfo, *, clock: str | int | None = None, date_order: DateOrder | None = None
    ) -> Column:
        """A column as seconds since 1970 in UTC, with the time of day from the column `clock` if there is one.

        A time with no offset is in the zone that the header names, or else in `zone`. One that the clocks skip is
        unusable, and one that they show twice is taken as the first.
        """
        stamps = self.stamps(column, date_order)
        wall_s = stamps.wall_s if clock is None else stamps.day * DAY_S + self.times_of_day(clock).values
        local_s, _ = wall_to_utc_s(wall_s, zone_in(self.names[self.index(column)]) or zone)
        times_s = np.where(np.isnan(stamps.offset_s), local_s, wall_s - stamps.offset_s)
        return Column(np.where(self.overlong | stamps.yearless, np.nan, times_s))

    def times_of_day(self, column: str | int) -> Column:
        """A column such as 07:30 or 7:30 PM, as seconds since midnight."""
        return Column(np.where(self.overlong, np.nan, self.stamps(column, "day_first").clock_s))

    def _decimal_mark(self, numerals: Numerals, index: int) -> DecimalMark:
        """The decimal mark that the column shows, or else the rest of the table, or else that suits the separator."""
        if self.decimal:
            return self.decimal
        majority = numerals.point_majority
        if majority or not numerals.doubtful.any():
            return "point" if majority >= 0 else "comma"
        others = [each.slice(0, 2000) for each in self.cells[:100] if is_text(each)]
        row = int(numerals.doubtful.argmax())
        cell = self.text(index, row)
        if "." in cell and self.delimiter == ",":
            return "point"
        if majority := sum(Numerals(each).point_majority for each in others):
            return "point" if majority > 0 else "comma"
        if not numerals.has_hundreds:
            if "," in cell and self.delimiter == ";":
                return "comma"
            dotted_dates = any(re.match(r"\d+\.\d+\.\d", str(each[0])) for each in others)
            if "." in cell and self.delimiter != ";" and not dotted_dates:
                return "point"
        cause = f"the mark in '{cell}' could be a decimal mark or could separate thousands"
        raise refuse(self.place(row), cause, "Add `decimal: point` or `decimal: comma`")


def _holds_dates(cells: Cells) -> bool:
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type))


def _unpunctuated(name: str) -> str:
    """A name without its punctuation, but with any sign: A+ and A- are different registers."""
    return re.sub(r"[\s_.,:;()\[\]]|(?<=\w)-(?=\w)", "", plain(name))


def _without_brackets(name: str) -> str:
    return _unpunctuated(re.sub(r"[(\[][^()\[\]]*[)\]]", "", name))


def _misdecoded(name: str) -> list[str]:
    """How a name looks when its file's code page is taken for the Western one."""
    forms = []
    for code_page in () if name.isascii() else _CODE_PAGES:
        for western in ("cp1252", "latin-1"):
            with suppress(UnicodeError):
                forms.append(name.encode(code_page).decode(western))
    return forms


def read_table(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Table:
    """Read a table of at least one row. Its format is told from its content, whatever the file is called."""
    content = read_bytes(path)
    if content.startswith(b"PAR1"):
        table = _read_parquet(content, path.name)
    elif content.startswith(b"PK\x03\x04"):
        rows = split_workbook(content, path.name, sheet)
        table = _from_sheet(rows, path.name, f"workbook, sheet '{rows.title}'")
    else:
        text, encoding = decode(content, path.name, encoding)
        rows = split_text(text, path.name, decimal)
        table = _from_sheet(rows, path.name, f"text in {encoding}, {_SEPARATORS.get(rows.delimiter, rows.delimiter)}")
    if not len(table) or not table.cells:
        cause = "the file has no rows of data" if content.strip() else "the file is empty"
        raise refuse(path.name, cause, "Export it again, or name another file")
    return replace(table, decimal=decimal)


def _from_sheet(sheet: Sheet, name: str, form: str) -> Table:
    found = outline(sheet)
    labels, body = found.labels, found.body
    widest = int(sheet.widths[body].max(initial=0))
    if not sheet.delimiter:
        labels = labels + [[""] for _ in range(widest - len(labels))]  # a workbook's cells cannot slip sideways
    check_size(name, rows=len(body), columns=len(labels), cells=len(body) * len(labels))
    overlong = sheet.widths[body] > len(labels)
    if 2 * overlong.sum() > len(body):
        row = body[overlong.argmax()]
        cause = f"the row has {sheet.widths[row]} cells but the header has {len(labels)}"
        remedy = "Name every column, and put quotation marks round numbers that hold the separator"
        raise refuse(f"{name}, line {sheet.lines[row]}", cause, remedy)
    cells = [sheet.column(index, body) for index in range(len(labels))]
    between = np.arange(found.header_end, body[-1]) if len(body) else body
    empty_lines = sheet.lines[between[sheet.widths[between] == 0]]
    lines = sheet.lines[body]
    return Table(name, form, labels, cells, lines, overlong, found.titles, found.footers, empty_lines, sheet.delimiter)


def _read_parquet(content: bytes, name: str) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.metadata.num_row_groups)]
        rows, columns = sum(group.num_rows for group in groups), file.metadata.num_columns
        check_size(name, rows, columns, max(rows * columns, sum(group.total_byte_size for group in groups) // 32))
        stored = file.read(use_threads=False)
        stored.validate(full=True)
        named = zip(stored.column_names, stored.columns, strict=True)
        kept = [(label, column) for label, column in named if not pa.types.is_nested(column.type)]
        cells = [_stored_cells(column.combine_chunks()) for _, column in kept]
    except (pa.ArrowException, OSError, ValueError):
        raise refuse(name, "this is not a readable Parquet file", "Write it again, or save it as CSV") from None
    lines = np.arange(1, stored.num_rows + 1)
    return Table(name, "Parquet", [[label] for label, _ in kept], cells, lines, np.zeros(len(lines), np.bool_))


def _stored_cells(cells: Cells) -> Cells:
    """Numbers and dates stay as they are stored, so that they are read exactly. All else becomes text."""
    kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal)
    if _holds_dates(cells) or any(is_kind(cells.type) for is_kind in kinds):
        return cells
    return pc.utf8_trim_whitespace(pc.fill_null(cells.cast(pa.large_string()), ""))
