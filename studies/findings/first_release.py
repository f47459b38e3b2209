"""The tables of a study that release 0.1.0 saved. It kept only CSV files, so their order and types are stated here."""

import csv
import io
import re
from collections.abc import Collection
from typing import Any

import pandas as pd

_SIZING = ("front", "sizes", "check", "stores", "days", "dispatch", "history", "candidates")
# By kind of study: its tables in order, and those that are printed if not only the first.
_TABLES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "sweep": (("cases", "runs", "intervals", "tornado"), ("cases", "intervals")),
    "survival": (("survival", "starts", "overview"), ("overview",)),
    "size": (_SIZING, _SIZING[:4]),
    "front": (_SIZING, _SIZING[:4]),
    "cao-town": (("cases", "changes", "lolp"), ("cases", "changes", "lolp")),
    "jing-sites": (("ranking", "designs", "fronts"), ("designs", "ranking")),
    "li-strategies": (("costs", "sizes", "year"), ("costs", "sizes", "year")),
}
_FIRST_CHARTS = ("survival", "ranking", "front")
_RUN_TEXTS = ("case", "variant", "measure", "key", "range", "warnings", "error", "out")
_DESIGN_TEXTS = ("period", "date", "size", "store", "plant", "charging", "change", "source", "row", "design")
_TEXTS = _RUN_TEXTS + _DESIGN_TEXTS  # the columns that hold text, whatever their cells look like
_LIKE_A_VALUE = re.compile(r"\s*([-+]?\d|(true|false)\s*$)", re.IGNORECASE)
_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d[+-]\d\d:\d\d"
_GUARD = re.compile(r"^'(?=\s*[=+\-@])")  # the apostrophe that keeps a spreadsheet from running a name


def table_order(kind: str, names: Collection[str]) -> tuple[list[str], list[str]]:
    """All the tables in the study's order, and those that are printed."""
    order, shown = _TABLES.get(kind, ((), ()))
    others = [name for name in names if name not in order]
    return [name for name in order if name in names] + others, [name for name in shown if name in names]


def chart_order(names: Collection[str]) -> list[str]:
    return sorted(names, key=lambda name: name not in _FIRST_CHARTS)


def parse_table(content: bytes, kind: str) -> pd.DataFrame:
    """A table as it was written. One that another program has saved in its own way raises ValueError."""
    header, rows = _cells(content)
    texts = [*_TEXTS, header[0]] if kind == "rank" else _TEXTS
    is_runs = kind == "sweep" and "replication" in header
    settings = header[: header.index("replication")] if is_runs else []  # these alone may mix numbers and text
    columns = {}
    for name, cells in pd.DataFrame(rows, columns=header, dtype=object).items():
        column = _column(cells, is_text=name in texts)
        if name not in (*texts, *settings):
            _check_one_type(column)
        columns[_GUARD.sub("", str(name))] = column
    table = pd.DataFrame(columns)
    if is_runs:
        table["seed"] = table["seed"].astype("Int64")
        warnings = ["" if pd.isna(text) else text for text in table["warnings"]]
        table["warnings"] = pd.Series(warnings).where(table["error"].isna())
    return table


def _cells(content: bytes) -> tuple[list[str], list[list[str]]]:
    lines = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), strict=True)
    header, *rows = [line for line in lines if any(map(str.strip, line))] or [[]]
    if len(header) < 2 or not all(header) or any(len(row) != len(header) for row in rows):
        raise ValueError("its lines are not a header and rows, with commas between the cells")
    return header, rows


def _column(cells: "pd.Series[Any]", is_text: bool) -> "pd.Series[Any]":
    given = cells[cells != ""]
    if not is_text and len(given):
        if given.isin(["True", "False"]).all():
            return cells.map({"True": True, "False": False})
        if given.str.fullmatch(_TIME).all():
            return pd.to_datetime(cells, utc=True)  # the file has each time's offset, but not the zone
    values = [_GUARD.sub("", cell) if is_text else _number_or_text(cell) for cell in given]
    return pd.Series(values, given.index, None if values else float, cells.name).reindex(cells.index)


def _check_one_type(column: "pd.Series[Any]") -> None:
    """A number, time or flag that has been spelt anew must not pass for text."""
    values = column.dropna().tolist()
    texts = [value for value in values if isinstance(value, str)]
    if texts and (len(texts) < len(values) or any(map(_LIKE_A_VALUE.match, texts))):
        raise ValueError(f"'{texts[0]}' in {column.name} is not as Hearthgrid wrote it")


def _number_or_text(cell: str) -> Any:
    """A number only where it is spelt as Python spells it, as all those that were written are."""
    for kind in (int, float):
        try:
            number = kind(cell)
        except ValueError:
            continue
        if repr(number) == cell:
            return number
    return _GUARD.sub("", cell)
