"""An operator keeps a street under a limit by messages that arrive late or never. Loads and trips are synthetic."""

import argparse
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

import hearthgrid as hg

from ...analysis.text import aligned
from .picture import picture_options, write_picture

HOMES, LIMIT_KW, MARGIN_KW = 100, 120, 10  # the margin is for loads that rise before the next set-point
LOSSES = (0, 0.1, 0.2, 0.3, 0.5, 0.7, 1)
LASTS = {"5min": "#d1495b", "15min": "#3d5a80", "30min": "#2a9d8f"}  # how long a set-point lasts, and its colour


class Operator(hg.Agent):
    """Asks the homes what they want, and grants each the same share of what it could do without."""

    def __init__(self, target_kw: float, lasts: str) -> None:
        self.target_kw, self.lasts = target_kw, lasts
        self.least_kw, self.flexible_kw = np.zeros(HOMES), np.zeros(HOMES)  # as each home last told it

    def step(self) -> None:
        self.send("homes", "state_request")
        self.wake(after="2min")  # no one tells it of a loss, so it waits for a fixed time

    def on_message(self, message: hg.AgentMessage) -> None:
        # A home's flow is negative when it draws.
        self.least_kw[message.rows] = -message["max_kw"]
        self.flexible_kw[message.rows] = message["max_kw"] - message["default_kw"]

    def on_wake(self) -> None:
        share = np.clip((self.target_kw - self.least_kw.sum()) / max(self.flexible_kw.sum(), 1e-9), 0, 1)
        granted_kw = self.least_kw + share * self.flexible_kw
        self.send("homes", "set_point", power_kw=hg.PerHome(-granted_kw), duration=self.lasts, reason="the limit")


def street(loss: float, lasts: str) -> hg.Scenario:
    """The homes have no code of their own. The grid has no limit either, so that an overload can be seen."""
    load = {"kind": "demand", "carrier": "electricity", "power_kw": {"profile": "electricity"}}
    car = {"kind": "ev", "capacity_kwh": 60, "charger_kw": 7, "charge_efficiency": 0.9, "trips": "synthetic"}
    return hg.Scenario(
        time={"start": "2023-01-16 12:00", "step": "5min", "duration": "1d", "zone": "Europe/London"},
        seed=1,
        devices={"grid": {"kind": "grid", "import_price": 0.25}},
        households={"homes": {"count": HOMES, "devices": {"load": load, "car": car}}},
        agents={"operator": {"kind": Operator, "target_kw": LIMIT_KW - MARGIN_KW, "lasts": lasts}},
        links=[{"from": "*", "to": "*", "delay": "20s", "loss": loss}],
    )


def excess_kwh(result: hg.Result) -> float:
    return float((result.flows["grid.electricity_kw"] - LIMIT_KW).clip(lower=0).sum()) * 5 / 60


def table(results: Mapping[tuple[float, str], hg.Result]) -> str:
    rows = [("loss", *(f"{lasts}: {heading}" for lasts in LASTS for heading in ("peak kW", "kWh over")))]
    for loss in LOSSES:
        runs = [results[loss, lasts] for lasts in LASTS]
        figures = [f"{value:.1f}" for run in runs for value in (run.summary["peak_import_kw"], excess_kwh(run))]
        rows.append((f"{100 * loss:.0f} %", *figures))
    shortfall_kwh = max(result.summary["ev_shortfall_kwh"] for result in results.values())
    return "\n".join([*aligned(rows), f"The cars left at most {shortfall_kwh:.1f} kWh short in any run."])


def plot(results: Mapping[tuple[float, str], hg.Result]) -> Figure:
    picture = Figure(figsize=(11, 4.2), layout="constrained")
    day, cost = picture.subplots(1, 2, width_ratios=(2, 1))
    hours = 12 + np.arange(24 * 12) / 12
    base_kw = -results[0, "5min"].flows["homes.load.electricity_kw"]
    day.fill_between(hours, base_kw, step="post", color="#dce0e4", linewidth=0, label="without cars")
    for loss, colour in ((1, "#8b97a3"), (0.3, LASTS["5min"]), (0, "black")):
        load_kw = results[loss, "5min"].flows["grid.electricity_kw"]
        day.step(hours, load_kw, where="post", color=colour, linewidth=1.2, label=f"{100 * loss:.0f} % lost")
    day.axhline(LIMIT_KW, color="black", linestyle="--", linewidth=1, label="limit")
    day.set_ylim(0, 190)
    day.set_xticks(range(14, 25, 2), [f"{hour % 24:02}:00" for hour in range(14, 25, 2)])
    day.set(title="The evening, with set-points of 5 minutes", ylabel="Load of the street, kW", xlim=(14, 24))
    day.legend(loc="upper left", frameon=False, ncols=3, columnspacing=1)
    for lasts, colour in LASTS.items():
        over_kwh = [excess_kwh(results[loss, lasts]) for loss in LOSSES]
        cost.plot(100 * np.array(LOSSES), over_kwh, "o-", color=colour, label=lasts)
    cost.set(title="What loss costs", xlabel="messages lost, %", ylabel="Energy over the limit, kWh")
    cost.legend(title="A set-point lasts", frameon=False)
    for axes in (day, cost):
        axes.spines[["top", "right"]].set_visible(False)
    return picture


def main(arguments: Sequence[str] | None = None) -> dict[tuple[float, str], hg.Result]:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.demand_response", description=__doc__)
    with picture_options(parser, arguments, "demand-response.png") as options:
        results = {(loss, lasts): hg.run(street(loss, lasts)) for loss in LOSSES for lasts in LASTS}
        print(table(results))
        write_picture(plot(results), options.out, dpi=110)
    return results


if __name__ == "__main__":
    main()
