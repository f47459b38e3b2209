"""Matplotlib figures of a run."""

# mypy: allow-untyped-calls
# (matplotlib.dates has no annotations)

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..environment.errors import refuse, suggest
from ..environment.roles import CARRIERS
from ..environment.timeline import epoch_s, parse_zone
from .palette import OUTAGE, UNSERVED, colours
from .report.link_outages import LINK_OUTAGE, of_links

Time = str | datetime | None
LoadDuration = Callable[[str | None], "pd.Series[float]"]
MOST_STEPS = 3000  # more than a screen can show


def literal(name: object) -> str:
    """Matplotlib reads dollars as mathematics, and hides a label that begins with an underscore."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _mark_events(axes: Axes, edges: Any, events: pd.DataFrame, label: str | None, **style: Any) -> None:
    for begins, ends in zip(dates.date2num([*events["start"]]), dates.date2num([*events["end"]]), strict=True):
        if begins < edges[-1] and ends > edges[0]:
            axes.axvspan(begins, ends, linewidth=0, label=label, **style)
            label = None  # only the first gets an entry in the legend


class Plots:
    """Each method returns a figure. `start` and `end` choose a part of the run."""

    def __init__(self, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], duration: LoadDuration) -> None:
        self._summary, self._tables, self._load_duration = summary, tables, duration
        self.colours = colours(summary)

    def dispatch(self, carrier: str | None = None, *, start: Time = None, end: Time = None) -> Figure:
        """For each carrier, supply above the line and use below it, with the stores underneath."""
        used = [each for each in CARRIERS if f"spill.{each}_kw" in self._tables["flows"]]
        if carrier is not None and carrier not in used:
            raise refuse("carrier", f"this run has no '{carrier}'", suggest(carrier, used))
        carriers = used if carrier is None else [carrier]
        with_stores = carrier is None and bool(self._gauges(".soc"))
        heights = [3] * len(carriers)
        figure, axes = self._panels([*heights, 2] if with_stores else heights)
        for each, panel in zip(carriers, axes, strict=False):
            self._draw_carrier(panel, each, start, end)
        if with_stores:
            self._draw_gauges(axes[-1], ".soc", start, end)
        return figure

    def stores(self, *, start: Time = None, end: Time = None) -> Figure:
        """How full each store is, and how warm each room."""
        suffixes = [suffix for suffix in (".soc", ".air_c") if self._gauges(suffix)]
        if not suffixes:
            raise refuse("", "this run has no stores", "Use plot.dispatch()")
        figure, axes = self._panels([3] * len(suffixes))
        for suffix, panel in zip(suffixes, axes, strict=True):
            self._draw_gauges(panel, suffix, start, end)
        return figure

    def load_duration(self, column: str | None = None) -> Figure:
        """The curve of `Result.load_duration`."""
        figure, (axes,) = self._panels([4])
        curve = self._load_duration(column)
        axes.stairs(curve.to_numpy(), np.append(0, curve.index), baseline=None, linewidth=1.5)
        axes.set(xlabel="hours at or above", ylabel=literal(column or "Net import, kW"), xlim=(0, curve.index[-1]))
        return figure

    def _panels(self, heights: Sequence[int]) -> tuple[Figure, list[Axes]]:
        size = (11, 0.8 + 0.85 * sum(heights))
        figure, grid = plt.subplots(
            len(heights), sharex=True, squeeze=False, figsize=size, height_ratios=heights, layout="constrained"
        )
        figure.suptitle(literal(self._summary["name"]), x=0.01, ha="left", fontweight="bold")
        for axes in grid[:, 0]:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(axis="y", alpha=0.3)
            axes.set_axisbelow(True)
        return figure, list(grid[:, 0])

    def _gauges(self, suffix: str) -> list[str]:
        return [str(name) for name in self._tables["states"] if str(name).endswith(suffix)]

    def _part(self, table: pd.DataFrame, start: Time, end: Time) -> tuple[pd.DataFrame, Any, str]:
        """Return the chosen steps, their edges, and a note if they had to be averaged to be seen."""
        index = pd.DatetimeIndex(table.index)
        end_stamp = pd.Timestamp(self._summary["end"]).tz_convert(index.tz)
        edges = pd.DatetimeIndex(index.append(pd.DatetimeIndex([end_stamp])))
        edges_s = edges.as_unit("s").astype(np.int64).to_numpy()
        zone = parse_zone(str(index.tz))
        first = 0 if start is None else max(int(np.searchsorted(edges_s, epoch_s(start, zone), side="right")) - 1, 0)
        last = len(index) if end is None else min(int(np.searchsorted(edges_s, epoch_s(end, zone))), len(index))
        if first >= last:
            raise refuse("", "no step lies between start and end", f"Give times from {edges[0]} to {edges[-1]}")
        table, edges, note = table.iloc[first:last], edges[first : last + 1], ""
        if len(table) > MOST_STEPS:
            unit, name = ("h", "hourly") if edges[-1] - edges[0] <= pd.Timedelta(hours=MOST_STEPS) else ("D", "daily")
            table, note = table.resample(unit).mean(), f"\n{name} means"
            edges = pd.DatetimeIndex(table.index.append(edges[-1:]))
        return table, dates.date2num(edges.tz_convert("UTC").tz_localize(None).to_numpy()), note

    def _draw_carrier(self, axes: Axes, carrier: str, start: Time, end: Time) -> None:
        suffix, accounts = f".{carrier}_kw", self._tables["accounts"]
        flows = self._tables["flows"].filter(regex=rf"\{suffix}$").rename(columns=lambda n: n.removesuffix(suffix))
        if (unserved := f"unserved_kwh.{carrier}") in accounts:
            flows = flows.assign(**{".unserved": -accounts[unserved] / accounts["hours"]})
        by_side = pd.concat({1: flows.clip(lower=0), -1: flows.clip(upper=0)}, axis=1)
        parts, edges, note = self._part(by_side, start, end)
        labelled = set()
        for side in (1, -1):
            base = np.zeros(len(edges))
            for name, values in pd.DataFrame(parts[side]).items():
                if values.abs().max() > 1e-6:
                    top = base + np.append(values.to_numpy(), values.iloc[-1])
                    style: dict[str, Any] = {"facecolor": self.colours.get(str(name), "grey"), "linewidth": 0}
                    if name == ".unserved":
                        style |= {"facecolor": "none", "edgecolor": UNSERVED, "hatch": "//////"}
                    label = None if name in labelled else literal(str(name).lstrip("."))
                    axes.fill_between(edges, base, top, step="post", label=label, **style)
                    base = top
                    labelled.add(name)
        axes.axhline(0, color="black", linewidth=0.6)
        self._finish(axes, edges, f"{carrier.capitalize()}, kW{note}")

    def _draw_gauges(self, axes: Axes, suffix: str, start: Time, end: Time) -> None:
        table, edges, note = self._part(self._tables["states"][self._gauges(suffix)], start, end)
        label, scale = ("State of charge, %", 100) if suffix == ".soc" else ("Room, °C", 1)
        for column, values in table.items():
            name = str(column).removesuffix(suffix)
            axes.plot(edges[1:], values * scale, color=self.colours[name], label=literal(name))
        if suffix == ".soc":
            axes.set_ylim(-3, 103)
        self._finish(axes, edges, label + note)

    def _finish(self, axes: Axes, edges: Any, label: str) -> None:
        zone, events = pd.DatetimeIndex(self._tables["flows"].index).tz, self._tables["events"]
        links = of_links(events)
        _mark_events(axes, edges, events[~links], "outage", color=OUTAGE, alpha=0.18, zorder=0)
        # A link's outage cuts no power, so it is only a strip along the top.
        _mark_events(axes, edges, events[links], "link outage\n(messages only)", color=LINK_OUTAGE, ymin=0.975)
        locator = dates.AutoDateLocator(tz=zone)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        axes.set(xlim=(edges[0], edges[-1]), ylabel=label)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), frameon=False, fontsize="small")
