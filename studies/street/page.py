"""The street's charts, tables and page."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..findings.charts import Chart
from ..findings.findings import TEXT_WIDTH, Findings
from . import words
from .words import NO_CONTROL, OWNERS, WAYS, Street

if TYPE_CHECKING:
    from ...analysis.report import Section

_UPTAKE = "Uptake of cars and heat pumps, %"
_TABLE_UNDER = {"overload": "ways", "who": "owners"}  # the charts that have a table under them


class StreetFindings(Findings):
    """The finding comes first. `summary["captions"]` has what is said above each chart."""

    def sections(self) -> list["Section"]:
        from ...analysis.report import Section

        sections: list[Section] = []
        for name, chart in self.charts.items():
            table = self.tables[_TABLE_UNDER[name]] if name in _TABLE_UNDER else None
            title = chart.title if sections else self.summary["finding"]
            caption = _unbroken(self.summary["captions"][name])
            sections.append(Section(_unbroken(title), table, _figure(name, chart.plotly()), caption))
        return [*sections, Section("What is assumed", pd.DataFrame({"": self._remarks()}))]

    def __str__(self) -> str:
        name, _, rest = super().__str__().partition("\n\n")
        return "\n\n".join([name, textwrap.fill(self.summary["finding"], TEXT_WIDTH), rest])


def _unbroken(text: str) -> str:
    return text.replace(" %", "\N{NO-BREAK SPACE}%")


def _figure(name: str, figure: dict[str, Any]) -> dict[str, Any]:
    layout = figure["layout"]
    if name != "who":
        layout["hovermode"] = "x unified"
        layout["yaxis"] |= {"rangemode": "tozero", "hoverformat": ",.2f" if name == "cost" else ",.0f"}
    if name == "day":
        hours = list(range(0, 24, 6))
        layout["xaxis"] |= {"tickvals": hours, "ticktext": [f"{hour:02}:00" for hour in hours]}
    return figure


def _points(lines: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    return pd.DataFrame({"x": lines[x], "y": lines[y], "series": lines["way"]}).reset_index(drop=True)


def _with_change(lines: pd.DataFrame, key: str) -> pd.DataFrame:
    """Each line's `change` of bill against the line under no control that has the same `key`."""
    uncontrolled = lines[lines["way"] == NO_CONTROL].set_index(key)["bill_per_week"]
    return lines.assign(change=lines["bill_per_week"] - lines[key].map(uncontrolled))


def _fixed(values: "pd.Series[float]", digits: int) -> "pd.Series[float]":
    return values.round(digits) + 0.0  # so that no zero has a sign


def _ways(cases: pd.DataFrame, currency: str) -> pd.DataFrame:
    columns = {
        "peak_kw": ("Peak, kW", 0),
        "overload_hours": ("Overload, hours", 0),
        "overload_kwh": ("Overload, kWh", 0),
        "bill_per_week": (f"Mean bill, {currency} a week", 2),
        "ev_shortfall_kwh": ("Cars short, kWh", 0),
        "cold_degree_hours": ("Rooms cold, degree-hours", 0),
    }
    figures = {title: _fixed(cases[key], digits) for key, (title, digits) in columns.items()}
    return pd.DataFrame({"Way": cases["way"], **figures}).reset_index(drop=True)


def _owners(homes: pd.DataFrame, currency: str) -> pd.DataFrame:
    """A row for each class of homes, with its mean bill under each way."""
    counts = homes.loc[homes["way"] == NO_CONTROL, "owns"].value_counts()
    counts = counts[[owns for owns in OWNERS if owns in counts]]
    bills = homes.pivot_table("bill_per_week", "owns", "way").loc[counts.index]
    columns = {f"{way}, {currency} a week": _fixed(bills[way], 2) for way in WAYS}
    return pd.DataFrame({"Homes": counts, **columns}).rename_axis("Owns").reset_index()


def street_findings(street: Street, tables: Mapping[str, pd.DataFrame], failures: Mapping[str, str]) -> StreetFindings:
    """`tables` has `cases`, `hours` and `homes`, each with a column for the `uptake` and the `way`."""
    cases, most = _with_change(tables["cases"], "uptake"), tables["cases"]["uptake"].max()
    last = {name: table[table["uptake"] == most] for name, table in tables.items()}
    changes, owners = _with_change(last["homes"], "home"), _owners(last["homes"], street.currency)
    by_class = changes.groupby(["way", "owns"])[["change"]].mean()
    means = by_class.loc[[(way, owns) for way in WAYS[1:] for owns in owners["Owns"]]].round(2).reset_index()

    rating: dict[str, Any] = {"limit": street.rating_kw, "limit_name": f"Rating, {street.rating_kw:,g} kW"}
    change = f"Change of bill, {street.currency} a week"
    peaks, overloads, costs = (_points(cases, "uptake", key) for key in ("peak_kw", "overload_kwh", "change"))
    day, gains = _points(last["hours"], "hour", "peak_kw"), _points(means, "change", "owns")
    charts = {
        "peak": Chart("The transformer's peak", "lines", peaks, _UPTAKE, "Peak draw, kW", **rating),
        "overload": Chart("How large the overload is", "lines", overloads, _UPTAKE, "Energy above the rating, kWh"),
        "day": Chart(
            f"When the overload falls, at {most} % uptake", "lines", day, "Time of day", "Highest draw, kW", **rating
        ),
        "cost": Chart("What each way costs, against no control", "lines", costs, _UPTAKE, change),
        "who": Chart(f"Who gains and who loses, at {most} % uptake", "grouped", gains, change, first_colour=1),
    }
    captions = {
        "peak": f"The highest hourly draw of {street.homes:,} synthetic homes in winter.",
        "overload": f"Totals for the whole street over {24 * street.days:g} hours. The table is for {most} % uptake.",
        "day": words.when(street, last["hours"]),
        "cost": words.cost(street, last["cases"]),
        "who": f"Mean weekly bills against no control, by what a home owns. {words.who(street, changes)}",
    }
    firsts = words.first_overloads(street, cases)
    summary = {"finding": words.finding(street, cases), "first_overload": {way: firsts.get(way) for way in WAYS}}
    return StreetFindings(
        "street-uptake",
        "Cars and heat pumps on one street",
        {**tables, "ways": _ways(last["cases"], street.currency), "owners": owners},
        charts,
        summary | {"captions": captions},
        notes=[*words.assumptions(street), f"The tables of ways and of owners are for {most} % uptake."],
        failures=failures,
        shown=("ways", "owners"),
    )
