"""Tables as files for other programs."""

from pathlib import Path

import pandas as pd

from ..environment.errors import refuse
from .writing import check_free, replacing

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_575, 16_384


def _inert(value: object) -> object:
    """A spreadsheet would run text that begins like a formula; an apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def write_table(table: pd.DataFrame, path: Path, overwrite: bool) -> Path:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".parquet"):
        cause = f"'{suffix}' is not a format that can be written"
        raise refuse(str(path), cause, "End the name in .csv, .xlsx or .parquet")
    check_free(path, overwrite)
    table = table.reset_index(drop=table.index.name is None)
    if suffix == ".xlsx" and (len(table) > MAX_SHEET_ROWS or len(table.columns) > MAX_SHEET_COLUMNS):
        raise refuse(str(path), "the table is too large for a worksheet", "Write .csv or .parquet")
    if suffix != ".parquet":
        for name, column in table.items():
            if isinstance(column.dtype, pd.DatetimeTZDtype):
                table[name] = column.astype(str)  # a worksheet's dates have no offset, so the autumn hour would repeat
            elif not pd.api.types.is_numeric_dtype(column):
                table[name] = column.map(_inert)
        table = table.rename(columns=_inert)
    with replacing(path, overwrite) as draft:
        if suffix == ".csv":
            # Excel reads names as UTF-8 only after a byte-order mark.
            table.to_csv(draft, index=False, encoding="utf-8" if _ascii(table) else "utf-8-sig")
        elif suffix == ".xlsx":
            table.replace(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", regex=True).to_excel(draft, index=False)
        else:
            table.to_parquet(draft, index=False)
    return path


def _ascii(table: pd.DataFrame) -> bool:
    texts = [text for _, column in table.select_dtypes(exclude="number").items() for text in column.unique()]
    return all(str(text).isascii() for text in (*table.columns, *texts))
