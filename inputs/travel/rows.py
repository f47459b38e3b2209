"""What the readers of charging records and trip diaries share: their common keys, and a tally of unusable rows."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from ...environment.arrays import Flags, Floats, Ints
from ...environment.errors import refuse, suggest
from ..series.keys import DateOrder, DecimalMark
from ..tables.table import Table, read_table

Columns = str | tuple[str, ...]

_BLANKS = ("", "na", "n/a", "nan", "null", "none", "-")


class TravelFile(BaseModel):
    """The keys of any file of cars' use. A column is given by its name, or by its number counted from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    file: str = Field(description="A CSV, xlsx or Parquet file, relative to the scenario file.")
    where: dict[str, Columns] | None = Field(
        None, description="Read only the rows that hold this value, or one of these, in each of these columns."
    )
    missing: tuple[float, ...] = Field((), description="Numbers that stand for a missing energy or distance.")
    date_order: DateOrder | None = Field(None, description="How to read a date such as 01/02/2023.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark, for a number such as 1,234.")
    sheet: str | None = Field(None, description="The sheet of a workbook, where several hold data.")
    encoding: str | None = Field(None, description="The code page of a file that is not Unicode, such as cp1250.")

    def read(self, folder: Path) -> Table:
        table = read_table(folder / self.file, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)
        for column, wanted in (self.where or {}).items():
            table = rows_holding(table, column, listed(wanted))
        return table


def listed(values: Columns) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else values


def label(text: str) -> str:
    """A code or a name, the same whether it was saved as 1 or 1.0, or in capitals."""
    whole, _, fraction = text.strip().replace(",", ".").partition(".")
    with suppress(ValueError):
        if whole.lstrip("-").isdigit() and fraction and int(fraction) == 0:
            return whole
    return " ".join(text.casefold().split())


def labels(table: Table, column: str) -> tuple[Ints, list[str]]:
    """The distinct labels of a column in order, and which of them each row has."""
    which, texts = pd.factorize(np.array(table.texts(column), dtype=object))
    tidy = [label(text) for text in texts]
    names = sorted(set(tidy))
    position = {name: index for index, name in enumerate(names)}
    return np.array([position[name] for name in tidy], dtype=np.int64)[which], names


def rows_holding(table: Table, column: str, wanted: tuple[str, ...]) -> Table:
    which, names = labels(table, column)
    for text in wanted or ("",):
        if label(text) not in names:
            raise refuse(table.name, f"no row has '{text}' as '{column}'", suggest(label(text), names[:20]))
    return table.take(np.flatnonzero(np.isin(which, [names.index(label(text)) for text in wanted])))


def identify(table: Table, columns: Columns) -> Ints:
    """A number for each distinct value of some columns, whatever the order of the rows. -1 where one is blank."""
    number, blank = np.zeros(len(table), np.int64), np.zeros(len(table), np.bool_)
    for column in listed(columns):
        which, names = labels(table, column)
        number = np.unique(number * len(names) + which, return_inverse=True)[1]
        blank |= np.array([name in _BLANKS for name in names])[which]
    return np.where(blank, -1, number)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class RowFilter:
    """Sets rows aside, each under the first cause that applies to it, and says what was lost.

    `amounts` is the energy or distance of each row, and NaN where that is not known.
    """

    def __init__(self, table: Table, amounts: Floats, unit: str) -> None:
        self.kept: Flags = np.ones(len(table), np.bool_)
        self._table, self._amounts, self._unit = table, amounts, unit
        self._lost: list[tuple[Ints, str, str, str]] = []
        self.drop(table.overlong, "more cells than the header", "Put quotation marks round text that holds a separator")

    def drop(self, unusable: Flags, cause: str, remedy: str, column: str | None = None) -> None:
        """Set rows aside. The report puts `cause` after the word "with", and quotes the first one's `column`."""
        rows = np.flatnonzero(unusable & self.kept)
        if len(rows):
            cell = f" ('{self._table.text(column, rows.item(0))}')" if column else ""
            self._lost.append((rows, cause, cell, remedy))
            self.kept[rows] = False

    def drop_overlaps(self, owner: Ints, start_s: Floats, end_s: Floats, remedy: str) -> Ints:
        """Keep the earlier of two rows of one owner that overlap. Returns the rows left, by owner and then time."""
        rows = np.flatnonzero(self.kept)
        rows = rows[np.lexsort([each[rows] for each in (self._amounts, end_s, start_s, owner)])]
        values = np.column_stack([each[rows] for each in (owner, start_s, end_s, self._amounts)])
        repeats, overlaps = np.zeros((2, len(self.kept)), np.bool_)
        repeats[rows[1:]] = (values[1:] == values[:-1]).all(axis=1)
        latest, busy_until_s = -1, 0.0
        for row, (each, from_s, to_s, _) in zip(rows.tolist(), values.tolist(), strict=True):
            if each == latest and from_s < busy_until_s:
                overlaps[row] = True
            else:
                latest, busy_until_s = each, to_s
        self.drop(repeats, "the same values as another", "Remove the repeated rows")
        self.drop(overlaps, "a start before the end of the same car's row before", remedy)
        return rows[self.kept[rows]]

    def report(self) -> list[str]:
        """A warning for each cause. Losing most rows points to a wrong mapping, and is refused."""
        table = self._table
        if 2 * self.kept.sum() < len(table):
            rows, cause, cell, remedy = max(self._lost, key=lambda each: len(each[0]))
            left = f"only {self.kept.sum():,} of {counted(len(table), 'row')} can be used"
            first = f"this is the first of {len(rows):,} with {cause}{cell}"
            raise refuse(table.place(rows.item(0)), f"{left}; {first}", remedy)
        warnings = []
        for rows, cause, cell, _ in self._lost:
            amount = np.nansum(self._amounts[rows])
            lost = f"{len(rows):,} of {len(table):,} rows" + (f" ({amount:,.2f} {self._unit})" if amount else "")
            warnings.append(f"{table.place(rows.item(0))}: left out {lost} with {cause}; this is the first{cell}")
        return warnings
