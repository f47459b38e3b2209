"""The report's fixed charts, as plotly's dicts. Each is None where there is nothing to draw."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...environment.messages import tidy
from ..result import Result

Figure = dict[str, Any]
CURVE_POINTS = 600
NOTICEABLE = 0.005

_COLOURS = {
    "fuel": "#bc6c4a",
    "import": "#3d5a80",
    "export": "#2a9d8f",
    "demand_charges": "#7b8cde",
    "starts": "#f4c430",
    "running": "#9c6ade",
    "upkeep": "#aab4be",
    "carbon": "#5c5c5c",
}
_FUEL_COLOURS = ("#bc6c4a", "#e0b589", "#8d5b3f", "#d4a5a5")


def times(result: Result) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(result.flows.index)


def _stacked_bars(parts: pd.DataFrame, labels: Mapping[str, str], *, upright: bool) -> list[Figure]:
    along, size = ("x", "y") if upright else ("y", "x")
    return [
        {
            "type": "bar",
            "orientation": "v" if upright else "h",
            "name": labels[name],
            along: parts.index.tolist(),
            size: parts[name].round(4).tolist(),
            f"{size}hoverformat": ",.2f",
            "marker": {"color": _COLOURS.get(name, _FUEL_COLOURS[n % len(_FUEL_COLOURS)])},
        }
        for n, name in enumerate(sorted(labels, key=lambda name: name in _COLOURS and name != "fuel"))
    ]


def account(result: Result, line: str, unit: str) -> Figure | None:
    """The parts of an account, such as `cost`, by the hour, day or month. The legend gives their totals."""
    accounts = result.accounts
    parts = accounts[[name for name in accounts if str(name).startswith(f"{line}.")]]
    parts = parts.rename(columns=lambda name: name.partition(".")[2])
    sums = {str(name): total for name, total in parts.sum().items() if abs(total) >= NOTICEABLE}
    if not sums:
        return None
    hours, longest = accounts["hours"].sum(), accounts["hours"].max()
    if hours > 100 * 24:
        code, period, stamp = "M", "a month", "%b %Y"
    elif hours > 72 or longest > 1:
        code, period, stamp = "D", "a day", "%a %d %b"
    else:
        code, period, stamp = "h", "an hour", "%d %b %H:%M"
    parts = parts.groupby(times(result).tz_localize(None).to_period(code)).sum()
    parts.index = pd.PeriodIndex(parts.index).strftime(stamp)
    labels = {name: f"{name.replace('_', ' ')} ({tidy(total)})" for name, total in sums.items()}
    layout = {"barmode": "relative", "hovermode": "x unified", "showlegend": True, "height": 300}
    layout["xaxis"] = {"type": "category", "nticks": 5, "tickangle": 0}
    layout["yaxis"] = {"title": {"text": f"{unit} {period}".strip()}}
    return {"data": _stacked_bars(parts, labels, upright=True), "layout": layout}


def totals(by_run: Mapping[str, Mapping[str, float]], unit: str) -> Figure | None:
    """A bar of parts for each run."""
    parts = pd.DataFrame(list(by_run.values()), index=list(by_run)).fillna(0.0)
    labels = {str(name): str(name).replace("_", " ") for name, each in parts.items() if each.abs().max() >= NOTICEABLE}
    if not labels:
        return None
    layout = {"barmode": "relative", "hovermode": "y unified", "showlegend": True, "height": max(300, 32 * len(parts))}
    layout["xaxis"] = {"title": {"text": unit}, "showgrid": True}
    layout["yaxis"] = {"type": "category", "autorange": "reversed", "showgrid": False, "ticklabelstandoff": 8}
    return {"data": _stacked_bars(parts, labels, upright=False), "layout": layout}


def load_durations(named: Mapping[str, Result]) -> Figure | None:
    """For each run, the load of each household group, and the net import if it is the only run or has no groups.

    Where the grid has a rating, that is drawn too, and the net import always.
    """
    curves, ratings_kw = [], set()
    for run, result in named.items():
        columns: dict[str, str | None] = {name: f"{name}.electricity_kw" for name in result.summary["households"]}
        if (rating_kw := _rating_kw(result)) is not None:
            ratings_kw.add(rating_kw)
        if len(named) == 1 or not columns or rating_kw is not None:
            columns["net import"] = None
        for label, column in columns.items():
            curve = result.load_duration(column)
            if curve.abs().max() >= NOTICEABLE:
                kept = curve.iloc[np.unique(np.linspace(0, len(curve) - 1, CURVE_POINTS).round().astype(int))]
                hours = [0, *np.round(kept.index, 3).tolist()]
                load_kw = [round(kept.iloc[0], 4), *kept.round(4).tolist()]
                name = f"{run}: {label}" if run else label
                shape = "vh" if len(kept) == len(curve) else "linear"
                curves.append({"name": name, "x": hours, "y": load_kw, "mode": "lines", "line": {"shape": shape}})
    curves += [_rating_line(rating_kw, curves) for rating_kw in sorted(ratings_kw) if curves]
    layout = {"showlegend": True, "height": 300, "xaxis": {"title": {"text": "hours at or above"}}}
    layout["yaxis"] = {"title": {"text": "kW"}, "rangemode": "tozero"}
    return {"data": curves, "layout": layout} if curves else None


def _rating_kw(result: Result) -> float | None:
    """That of the only grid. The net import of several says nothing of any one's rating."""
    grids = [keys for keys in result.scenario.get("devices", {}).values() if keys.get("kind") == "grid"]
    return grids[0].get("rating_kw") if len(grids) == 1 else None


def _rating_line(rating_kw: float, curves: list[Figure]) -> Figure:
    """It is drawn for export too if any curve goes below 0."""
    end_hours = max(curve["x"][-1] for curve in curves)
    hours: list[float | None] = [0, end_hours]
    levels_kw: list[float | None] = [rating_kw, rating_kw]
    if any(curve["y"][-1] < 0 for curve in curves):
        hours, levels_kw = [*hours, None, *hours], [*levels_kw, None, -rating_kw, -rating_kw]
    line = {"dash": "dash", "color": "#c1121f", "width": 1}
    return {"name": f"rating, {tidy(rating_kw)} kW", "x": hours, "y": levels_kw, "mode": "lines", "line": line}


def spread(values: "pd.Series[float]", label: str) -> Figure:
    """A histogram over homes."""
    known = values.dropna().round(4)
    counts, edges = np.histogram(known, bins=min(30, max(5, len(known) // 4)))
    bars = {
        "type": "bar",
        "x": ((edges[:-1] + edges[1:]) / 2).tolist(),
        "y": counts.tolist(),
        "customdata": [f"{tidy(low)} to {tidy(high)}" for low, high in pairwise(edges)],
        "hovertemplate": "%{customdata}: %{y} homes<extra></extra>",
    }
    axes = {"xaxis": {"title": {"text": label}}, "yaxis": {"title": {"text": "homes"}}}
    return {"data": [bars], "layout": {"height": 210, "bargap": 0.08, **axes}}
