"""The keys that say how a series file is to be read."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

DateOrder = Literal["day_first", "month_first", "year_first"]
DecimalMark = Literal["point", "comma"]


class SeriesFile(BaseModel):
    """A column of a table, matched to the run by time. Most files need only `file`, or `file` and `column`."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    file: str = Field(description="A CSV, xlsx or Parquet file, relative to the scenario file.")
    column: str | None = Field(
        default=None, description="The column of values: its name, or its number counted from 1."
    )
    unit: str | None = Field(
        default=None,
        description="The unit of the values, such as W, kWh or EUR/MWh; else from the header, else the key's own. "
        "An energy unit means energy per interval.",
    )
    zone: str | None = Field(default=None, description="The zone of stamps that have no offset; else the scenario's.")
    stamps: Literal["start", "end"] | None = Field(
        default=None, description="Which end of its interval a stamp marks; the start unless the file shows otherwise."
    )
    cumulative: bool | None = Field(default=None, description="Whether the values are the readings of an energy meter.")
    step: str | None = Field(
        default=None, description="How long a row lasts, such as 15min. A file with no time stamps starts with the run."
    )
    gaps: Literal["refuse", "interpolate", "hold"] = Field(
        default="refuse",
        description="Refuse a gap inside the run, fill it with a straight line, or hold the value before it.",
    )
    repeats: Literal["refuse", "first", "last", "mean", "sum"] = Field(
        default="refuse", description="What to make of rows with the same time and different values."
    )
    time_column: str | tuple[str, ...] | None = Field(
        default=None, description="The column of time stamps, or a list such as [Date, Hour] or [From, To]."
    )
    date_order: DateOrder | None = Field(default=None, description="How to read a date such as 01/02/2023.")
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark, for a number such as 1,234.")
    where: dict[str, str] | None = Field(
        default=None, description="Read only the rows that hold these texts in these columns, such as {meter: A}."
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook, where several hold data.")
    encoding: str | None = Field(
        default=None, description="The code page of a file that is not Unicode, such as cp1250."
    )
