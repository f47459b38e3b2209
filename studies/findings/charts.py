"""A study's charts. Each is described once, and drawn by matplotlib for a picture or by plotly for the report."""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from itertools import cycle
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 130
COLOURS = ("#3d5a80", "#e76f51", "#2a9d8f", "#9c6ade", "#f4c430", "#8d5b3f", "#48bfe3", "#c2559c")
LIMIT_COLOUR = "#333333"
MARKERS = (("o", "circle"), ("s", "square"), ("^", "triangle-up"), ("D", "diamond"), ("v", "triangle-down"))


@dataclass(frozen=True, eq=False)
class Chart:
    """`data` has the columns `x` and `y`, and may have `series`, and `low` and `high` for an interval along x.

    Where `y` is text, its values run down the page. Bars lie flat and start from `base`. `grouped` bars lie
    side by side. A `limit` on y is a dashed line, and `first_colour` lets a series keep its colour from chart to chart.
    """

    title: str
    style: Literal["bars", "grouped", "lines", "points"]
    data: pd.DataFrame
    x_title: str
    y_title: str = ""
    base: float = 0.0
    limit: float | None = None
    limit_name: str = ""
    first_colour: int = 0

    @property
    def _categories(self) -> list[str]:
        return [] if pd.api.types.is_numeric_dtype(self.data["y"]) else list(dict.fromkeys(self.data["y"]))

    @property
    def _bars_in_group(self) -> int:
        return self.data["series"].nunique() if self.style == "grouped" else 1

    def _series(self) -> Iterator[tuple[str, pd.DataFrame, str, tuple[str, str]]]:
        groups = self.data.groupby("series", sort=False) if "series" in self.data else [("", self.data)]
        for (name, part), colour, marker in zip(groups, cycle(COLOURS[self.first_colour :]), cycle(MARKERS)):
            yield str(name), part, colour, marker

    def draw(self) -> "Figure":
        import matplotlib.pyplot as plt

        from ...analysis.plots import literal

        categories = self._categories
        height = min(1.6 + 0.35 * len(categories) * self._bars_in_group, 40) if categories else 4.5
        figure, axes = plt.subplots(figsize=(9, height), layout="constrained")
        for number, (name, part, colour, (marker, _)) in enumerate(self._series()):
            x, y = part["x"], part["y"].map(categories.index) if categories else part["y"]
            look: dict[str, Any] = {"color": colour, "label": literal(name)}
            if self.style == "bars":  # each narrower than the last, so that none hides another
                axes.barh(y, x - self.base, 0.7 / (1 + number / 2), self.base, **look)
            elif self.style == "grouped":
                width = 0.8 / self._bars_in_group
                axes.barh(y - 0.4 + width * (number + 0.5), x - self.base, width, self.base, **look)
            elif self.style == "lines":
                axes.plot(x, y, **look)
            else:
                spread = [x - part["low"], part["high"] - x] if "low" in part else None
                axes.errorbar(x, y, xerr=spread, fmt=marker, capsize=3, markersize=8 if number else 6, **look)
        if categories:
            axes.set_yticks(range(len(categories)), [literal(each) for each in categories])
            axes.set_ylim(len(categories) - 0.5, -0.5)
        if self.limit is not None:
            axes.axhline(self.limit, color=LIMIT_COLOUR, linestyle="--", linewidth=1, label=literal(self.limit_name))
        if self.style in ("bars", "grouped"):
            axes.use_sticky_edges = False
            axes.axvline(self.base, color="#333333", linewidth=0.8)
        if "series" in self.data:
            figure.legend(loc="outside right upper", frameon=False)
        axes.set(title=literal(self.title), xlabel=literal(self.x_title), ylabel=literal(self.y_title), axisbelow=True)
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
        return figure

    def plotly(self) -> dict[str, Any]:
        traces, categories = [], self._categories
        for number, (name, part, colour, (_, marker)) in enumerate(self._series()):
            x = part["x"]
            trace: dict[str, Any] = {"name": name, "x": x.tolist(), "y": part["y"].tolist()}
            trace["marker"] = {"color": colour}
            if self.style in ("bars", "grouped"):
                trace |= {"type": "bar", "orientation": "h", "base": self.base, "x": (x - self.base).tolist()}
                if self.style == "bars":
                    trace["width"] = 0.7 / (1 + number / 2)
            else:
                trace |= {"mode": "lines" if self.style == "lines" else "markers"}
                trace["marker"] = {"color": colour, "symbol": marker, "size": 11 if number else 8}
            if "low" in part:
                trace["error_x"] = {"array": (part["high"] - x).tolist(), "arrayminus": (x - part["low"]).tolist()}
            traces.append(trace)
        if self.limit is not None:
            ends = self.data["x"].agg(["min", "max"]).tolist()
            line = {"dash": "dash", "color": LIMIT_COLOUR, "width": 1}
            traces.append({"name": self.limit_name, "x": ends, "y": [self.limit] * 2, "mode": "lines", "line": line})
        down = {"type": "category", "categoryarray": categories[::-1]} if categories else {}
        if self.style == "grouped":  # a group's bars then run down the page too
            down |= {"categoryarray": categories, "autorange": "reversed"}
        layout = {
            "xaxis": {"title": {"text": self.x_title}, "showgrid": True},
            "yaxis": {"title": {"text": self.y_title}, "automargin": True, **down},
            "barmode": "group" if self.style == "grouped" else "overlay",
            "showlegend": "series" in self.data,
            "height": 130 + 30 * len(categories) * self._bars_in_group if categories else 380,
        }
        return {"data": traces, "layout": layout}


@dataclass(frozen=True, eq=False)
class Picture:
    """A chart of which only the PNG was kept. It can be shown as a `Chart` is, but has no data."""

    title: str
    png: bytes

    def draw(self) -> "Figure":
        import matplotlib.pyplot as plt

        pixels = plt.imread(BytesIO(self.png))
        height, width = pixels.shape[:2]
        figure = plt.figure(figsize=(width / DOTS_PER_INCH, height / DOTS_PER_INCH))
        axes = figure.add_axes((0, 0, 1, 1))
        axes.imshow(pixels)
        axes.set_axis_off()
        return figure

    def plotly(self) -> dict[str, Any]:
        source = f"data:image/png;base64,{b64encode(self.png).decode()}"
        trace = {"type": "image", "source": source, "hoverinfo": "skip"}
        return {"data": [trace], "layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}, "height": 480}}
