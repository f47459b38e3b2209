"""The report's card on who loses the energy that network control holds back."""

import pandas as pd

from ..result import Result
from ..text import Row, format_number, network_control_text
from .page import Html, card, chart, table, tag

MOST_LISTED = 5
_TITLES = {
    "control_curtailed_kwh": "Generation curtailed, kWh",
    "control_withheld_kwh": "Draw withheld, kWh",
    "control_hours": "Time at a limit, h",
    "ev_shortfall_kwh": "EV shortfall, kWh",
    "cold_degree_hours": "Below comfort, K h",
}
_PHASE_MARKS = {
    "a": ("#3d5a80", "circle"),
    "b": ("#e76f51", "square"),
    "c": ("#2a9d8f", "diamond"),
    "abc": ("#9c6ade", "circle"),
}


def _along_feeder(homes: pd.DataFrame, key: str) -> Html:
    traces = []
    for phase, own in homes.groupby("phase"):
        colour, symbol = _PHASE_MARKS[str(phase)]
        points = {"x": own["path_ohm"].round(5).tolist(), "y": own[key].round(3).tolist(), "text": list(own.index)}
        look = {"mode": "markers", "marker": {"color": colour, "symbol": symbol, "size": 8, "opacity": 0.8}}
        traces.append(points | look | {"name": f"phase {phase}", "hovertemplate": "%{text}: %{y:,.2f}<extra></extra>"})
    layout = {
        "xaxis": {"title": {"text": "Ohms of line from the transformer"}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": _TITLES[key]}, "rangemode": "tozero"},
        "showlegend": len(traces) > 1,
        "hovermode": "closest",
        "height": 300,
    }
    return chart({"data": traces, "layout": layout})


def who_loses(result: Result) -> Html:
    homes, note = result.homes.dropna(subset="path_ohm"), network_control_text(result.summary)
    shown = [key for key in _TITLES if key in homes and homes[key].max() >= 0.005]
    if not result.summary["network_control"]["homes_limited"]:
        return card("Who loses to network control", note=note)
    rows: list[Row] = [("homes that lose most", "bus", "ohms", *(_TITLES[key] for key in shown))]
    for name, home in homes.sort_values(shown, ascending=False, kind="stable").head(MOST_LISTED).iterrows():
        losses = [format_number(home[key], 2) for key in shown]
        rows.append((str(name), home["bus"], format_number(home["path_ohm"], 3), *losses))
    charts = tag("div.columns", *(_along_feeder(homes, key) for key in shown))
    return card("Who loses to network control", charts, table(rows, left=(0, 1)), note=note)
