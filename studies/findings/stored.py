"""A study's tables and charts as plain values, and back. The CSV files beside them lose types, zones and order."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from .charts import Chart, Picture

FINDINGS_FILE = "findings.json"


def to_plain(
    tables: Mapping[str, pd.DataFrame], charts: Mapping[str, Chart | Picture], shown: Sequence[str]
) -> dict[str, Any]:
    return {
        "tables": {name: _plain_table(table) for name, table in tables.items()},
        "charts": {name: _plain_chart(chart) for name, chart in charts.items()},
        "shown": list(shown),
    }


def _plain_table(table: pd.DataFrame) -> list[dict[str, Any]]:
    table = table.reset_index(drop=table.index.name is None)
    return [{"name": name, **_plain_column(column)} for name, column in table.items()]


def _plain_column(column: "pd.Series[Any]") -> dict[str, Any]:
    values = [None if missing else value for value, missing in zip(column.tolist(), column.isna(), strict=True)]
    if column.dtype.kind != "M":
        return {"type": str(column.dtype), "values": values}
    zone = column.dt.tz
    times = [value and value.isoformat() for value in values]
    return {"type": "time", "unit": column.dt.unit, "zone": zone and str(zone), "values": times}


def _plain_chart(chart: Chart | Picture) -> dict[str, Any]:
    if isinstance(chart, Picture):
        return {"title": chart.title}  # the PNG is all that there is of it
    return {each.name: getattr(chart, each.name) for each in fields(chart)} | {"data": _plain_table(chart.data)}


def table_from(columns: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame({number: _column_from(column) for number, column in enumerate(columns)})
    return table.set_axis([column["name"] for column in columns], axis="columns")


def _column_from(column: Mapping[str, Any]) -> "pd.Series[Any]":
    values = pd.Series(column["values"], dtype=object)
    if column["type"] == "time":
        times = pd.to_datetime(values, utc=True, format="ISO8601")
        return times.dt.tz_convert(_zone(column["zone"])).dt.as_unit(column["unit"])
    # Under pandas 2, the type `str` would turn a missing value into a word.
    typed = values.astype(column["type"])
    return typed.where(values.notna()) if column["type"] == "str" else typed


def _zone(name: str | None) -> ZoneInfo | str | None:
    """Given a place's name, pandas 2 would make a zone of pytz, which a run's own times do not equal."""
    return ZoneInfo(name) if name and "/" in name else name


def chart_from(keys: Mapping[str, Any]) -> Chart:
    return Chart(**{**keys, "data": table_from(keys["data"])})
