"""Compare eco-town without electric cars and with three ways of charging them, and plot the town's load."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ...analysis.result import Result
from ...analysis.text import aligned, format_number
from ...environment.errors import refuse
from ...simulation.simulation import run
from ..scenario import load_example
from .picture import picture_options, write_picture

CASES: dict[str, dict[str, Any]] = {
    "no EVs": {"households.homes.devices.car": None, "households.homes.controllers": None},
    **{
        kind: {"households.homes.controllers.0.kind": kind}
        for kind in ("uncontrolled", "valley_filling", "coordinated")
    },
}
COLOURS = dict(zip(CASES, ("#8b97a3", "#d1495b", "#2a9d8f", "#3d5a80"), strict=True))
DAYS_SHOWN = 3


def load_kw(result: Result) -> "pd.Series[float]":
    return result.groups["homes.electricity_kw"]


def table(results: Mapping[str, Result]) -> str:
    base_kw, base_cost = load_kw(results["no EVs"]).max(), results["uncontrolled"].summary["operating_cost"]
    rows = [("", "peak kW", "vs no EVs", "cost GBP", "vs uncontrolled", "import kWh", "EV shortfall kWh")]
    for name, result in results.items():
        peak_kw, cost = load_kw(result).max(), result.summary["operating_cost"]
        rows.append(
            (
                name,
                format_number(peak_kw, 0),
                f"{100 * (peak_kw / base_kw - 1):+.1f} %",
                format_number(cost, 0),
                f"{100 * (cost / base_cost - 1):+.1f} %",
                format_number(result.summary["import_kwh"], 0),
                format_number(result.summary["ev_shortfall_kwh"], 0),
            )
        )
    return "\n".join(aligned(rows))


def plot(results: Mapping[str, Result]) -> Figure:
    """The days round the highest peak, and the whole run's load duration curve."""
    picture = Figure(figsize=(11, 4.2), layout="constrained")
    days, curve = picture.subplots(1, 2, sharey=True, width_ratios=(5, 2))
    highest = load_kw(results["uncontrolled"])
    steps = 24 * DAYS_SHOWN
    first = max(0, min(int(highest.argmax()) - steps // 2, len(highest) - steps))
    for name, result in results.items():
        shown, duration = load_kw(result).iloc[first : first + steps], result.load_duration("homes.electricity_kw")
        if name == "no EVs":
            days.fill_between(shown.index, shown, step="post", color=COLOURS[name], alpha=0.3, linewidth=0)
        days.step(shown.index, shown, where="post", color=COLOURS[name], label=name)
        curve.step(duration.index, duration, color=COLOURS[name])
    zone = pd.DatetimeIndex(highest.index).tz
    locator = AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    days.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    days.set(title="Round the highest peak", ylabel="Electric load of homes and cars, kW", ylim=0, xmargin=0)
    curve.set(title="Load duration", xlabel="hours at or above", xmargin=0)
    for axes in (days, curve):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
    picture.legend(loc="outside lower center", ncols=len(results), frameon=False)
    return picture


def main(arguments: Sequence[str] | None = None) -> dict[str, Result]:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.ev_charging", description=__doc__)
    parser.add_argument("--days", type=int, default=7, metavar="N", help="how long to simulate (7)")
    with picture_options(parser, arguments, "ev-charging.png") as options:
        if options.days < 1:
            raise refuse("--days", f"{options.days} is too few", "Give 1 or more")
        span = {"time.duration": f"{options.days}d"}
        results = {name: run(load_example("eco-town", span | changes)) for name, changes in CASES.items()}
        print(table(results))
        write_picture(plot(results), options.out, dpi=110)
    return results


if __name__ == "__main__":
    main()
