"""The report's cards on who gains and who loses, by what they own."""

from collections.abc import Mapping
from textwrap import fill

import pandas as pd

from ..bills import NOTICEABLE_MONEY
from ..result import Result
from ..text import Row, community_rows, community_text, format_number
from .figures import Figure
from .page import Html, card, chart, table, tag

MOST_CLASSES = 12  # homes that own something rarer are shown together
_OUTCOMES = {"pay less": "#2a9d8f", "the same": "#aab4be", "pay more": "#e76f51"}


def _classes(homes: pd.DataFrame) -> "pd.Series[str]":
    """What each home owns, after its group's name if there are several groups."""
    classes = homes["owns"] if homes["group"].nunique() == 1 else homes["group"] + ": " + homes["owns"]
    counts = classes.groupby(classes).size().sort_values(ascending=False, kind="stable")
    if len(counts) <= MOST_CLASSES:
        return classes
    return classes.where(classes.isin(counts.index[: MOST_CLASSES - 1]), "all others")


def by_ownership(homes: pd.DataFrame) -> pd.DataFrame:
    """A row for each class of homes, with the one that saves most first."""
    savings = homes["bill_alone"] - homes["bill"]
    outcomes = {"pay less": savings >= NOTICEABLE_MONEY, "pay more": savings <= -NOTICEABLE_MONEY}
    grouped = homes[["bill_alone", "bill"]].assign(saving=savings, **outcomes).groupby(_classes(homes))
    classes = grouped[["bill_alone", "bill", "saving"]].mean().join(grouped[list(outcomes)].sum())
    classes = classes.assign(homes=grouped.size(), least=grouped["saving"].min(), most=grouped["saving"].max())
    classes["the same"] = classes["homes"] - classes["pay less"] - classes["pay more"]
    return classes.sort_values("saving", ascending=False, kind="stable")


def _bars(classes: pd.DataFrame, bars: list[Figure], title: str) -> Html:
    """Bars are placed by number, so that a long label can be wrapped without joining two classes."""
    places, labels = list(range(len(classes))), [fill(str(name), 18) for name in classes.index]
    layout = {"barmode": "stack", "height": 130 + 38 * len(classes), "showlegend": len(bars) > 1, "margin": {"t": 48}}
    layout["xaxis"] = {"title": {"text": title}, "showgrid": True, "zeroline": True, "tickangle": 0}
    unruled = {"showgrid": False, "zeroline": False}
    layout["yaxis"] = {"tickvals": places, "ticktext": labels, "autorange": "reversed", **unruled}
    return chart({"data": [{"type": "bar", "orientation": "h", "y": places} | bar for bar in bars], "layout": layout})


def who_pays(result: Result) -> Html:
    classes, money = by_ownership(result.homes), result.summary["currency"]
    savings = classes["saving"].round(4)
    colours = [_OUTCOMES["pay less" if each >= 0 else "pay more"] for each in savings]
    saving_bar = {"x": savings.tolist(), "marker": {"color": colours}, "hovertemplate": "%{x:,.2f}<extra></extra>"}
    count_bars = [
        {"x": classes[name].tolist(), "name": name, "marker": {"color": colour}, "hovertemplate": "%{x:,} homes"}
        for name, colour in _OUTCOMES.items()
    ]
    saving_title = f"Mean saving, {money}" if money else "Mean saving"
    charts = tag("div.columns", _bars(classes, [saving_bar], saving_title), _bars(classes, count_bars, "Homes"))

    rows: list[Row] = [("owns", "homes", "alone", "bill", "saving", "least", "most", "pay more")]
    for name, each in classes.iterrows():
        homes, losers = (format_number(each[key], 0) for key in ("homes", "pay more"))
        amounts = [format_number(each[key], 2) for key in ("bill_alone", "bill", "saving", "least", "most")]
        rows.append((str(name), homes, *amounts, losers))
    totals = [("all homes", money or ""), *(row[:2] for row in community_rows(result.summary))]
    key = tag("p.note", "Money is for a mean home, over the run. Least and most are the savings of single homes.")
    note = f"{community_text(result.summary)} Alone, a home pays its meter's prices for the same flows."
    return card("Who pays", charts, tag("div.bills", tag("div", table(rows), key), table(totals)), note=note)


def bills_compared(named: Mapping[str, Result]) -> str:
    """Each run's mean bills, if all have the same homes. A run of release 0.1.0 does not say what they own."""
    first, *others = (result.homes for result in named.values())
    if "owns" not in first or not all(first.index.equals(each.index) for each in others):
        return ""
    classes = _classes(first)
    bills = pd.DataFrame({name: result.homes["bill"] for name, result in named.items()}).groupby(classes).mean()
    rows: list[Row] = [("owns", "homes", *named)]
    for name, means in bills.iterrows():
        rows.append((str(name), f"{(classes == name).sum():,}", *(format_number(each, 2) for each in means)))
    return card("Mean bills", table(rows), note="Homes are classed by what they own in the first run.")
