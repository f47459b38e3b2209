"""Three cars fill a valley by rounds of messages with a utility, which sees only their plans.

The method is from Gan, Topcu and Low, "Optimal decentralized protocol for electric vehicle charging" (2013).
"""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import bisect

import hearthgrid as hg

from ...analysis.text import aligned
from .picture import picture_options, write_picture

BASE_KW = {"00:00": 6, "01:00": 2, "02:00": 1, "03:00": 5}
CARS = {"car1": (4, 3, 0, 4), "car2": (3, 2, 0, 2), "car3": (3, 2, 2, 4)}  # kWh, kW, and the hours it comes and goes


class Utility(hg.Agent):
    """Broadcasts the total load, and adds up the plans that come back."""

    def __init__(self, rounds: int) -> None:
        self.rounds, self.round = rounds, 0
        self.plans: dict[str, Any] = {}

    def step(self) -> None:
        if self.now.hour == 0:
            self.base_kw = self.seen.forecast("base", "power_kw", "4h").to_numpy()
            self.send("topic:load", "proposed", load_kw=self.base_kw)

    def on_message(self, message: hg.AgentMessage) -> None:
        self.plans[message.sender] = message["plan_kw"]
        if len(self.plans) == len(CARS):
            load_kw = self.base_kw + sum(self.plans.values())
            self.round, self.plans = self.round + 1, {}
            self.record(round=self.round, **dict(zip(BASE_KW, load_kw, strict=True)))
            self.send("topic:load", "proposed" if self.round < self.rounds else "agreed", load_kw=load_kw)


class Driver(hg.Agent):
    """Moves its plan away from the hours of high load, and has its car follow the plan that is agreed."""

    def __init__(self, car: str, gamma: float) -> None:
        self.car, self.gamma, self.agreed = car, gamma, False
        self.need_kwh, charger_kw, arrive, depart = CARS[car]
        self.limit_kw = np.array([charger_kw * (arrive <= hour < depart) for hour in range(4)])
        self.plan_kw = np.zeros(4)
        self.subscribe("load")

    def on_message(self, message: hg.AgentMessage) -> None:
        if message.kind == "proposed":
            # The nearest feasible plan is the wish, raised until it holds the energy, and cut to the charger's limits.
            wish_kw = self.plan_kw - self.gamma * message["load_kw"]
            lift_kw = bisect(lambda kw: np.clip(wish_kw + kw, 0, self.limit_kw).sum() - self.need_kwh, -1e6, 1e6)
            self.plan_kw = np.clip(wish_kw + lift_kw, 0, self.limit_kw)
            self.reply(message, "plan", plan_kw=self.plan_kw)
        else:
            self.agreed = True

    def after_talk(self) -> None:
        if self.agreed:
            self.command(self.car, -self.plan_kw[self.now.hour], "the agreed plan")


def street(gamma: float, rounds: int = 40) -> hg.Scenario:
    devices: dict[str, Any] = {
        "grid": {"kind": "grid", "import_price": 0.2},
        "base": {"kind": "demand", "carrier": "electricity", "power_kw": {"time_of_use": BASE_KW}},
    }
    agents: dict[str, Any] = {"utility": {"kind": Utility, "rounds": rounds}}
    for car, (kwh, kw, arrive, depart) in CARS.items():
        stay = {"arrive": f"2023-01-16 {arrive:02}:00", "depart": f"2023-01-16 {depart:02}:00", "energy_kwh": kwh}
        devices[car] = {"kind": "ev", "capacity_kwh": 40, "charger_kw": kw, "charge_efficiency": 1, "sessions": [stay]}
        agents[f"{car}_driver"] = {"kind": Driver, "car": car, "gamma": gamma}
    return hg.Scenario(time={"start": "2023-01-16", "step": "1h", "duration": "4h"}, devices=devices, agents=agents)


def table(result: hg.Result) -> str:
    """The load by round, and then what really flowed. The price of a kWh is the load in its hour."""
    loads, grid_kw = result.records.set_index("round")[list(BASE_KW)], result.flows["grid.electricity_kw"]
    lines = {f"round {number}": loads.loc[number] for number in (1, 2, len(loads))} | {"grid": grid_kw}
    rows = [(name, *(f"{each:.3f}" for each in kw), f"{kw @ kw:.4f}", "") for name, kw in lines.items()]
    for car in CARS:
        drawn_kw = result.flows[f"{car}.electricity_kw"].abs()
        rows.append((car, *(f"{each:.3f}" for each in drawn_kw), "", f"{drawn_kw @ grid_kw:.2f}"))
    return "\n".join(aligned([("kW", *BASE_KW, "sum of squares", "pays"), *rows]))


def plot(results: Mapping[float, hg.Result]) -> Figure:
    picture = Figure(figsize=(11, 3.8), layout="constrained")
    *panels, costs = picture.subplots(1, 3)
    for axes, (gamma, result), colour in zip(panels, results.items(), ("#2a9d8f", "#d1495b"), strict=True):
        loads = result.records.set_index("round")[list(BASE_KW)]
        axes.bar(list(BASE_KW), list(BASE_KW.values()), color="#dce0e4", label="base load")
        for number, style, alpha in ((1, ":o", 0.4), (2, "--o", 0.6), (3, "-.o", 0.8), (len(loads), "-o", 1)):
            axes.plot(loads.loc[number], style, color=colour, alpha=alpha, label=f"round {number}")
        axes.set(title=f"Load by round, gamma = {gamma:g}", ylabel="kW", ylim=(0, 10), yticks=range(9))
        axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8, columnspacing=1)
        costs.plot((loads**2).sum(axis=1), ".-", color=colour, label=f"gamma = {gamma:g}")
    costs.set(title="Convergence", xlabel="round", ylabel="Sum of the squared loads, kW²")
    costs.legend(frameon=False)
    for axes in picture.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return picture


def main(arguments: Sequence[str] | None = None) -> dict[float, hg.Result]:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.decentralised_charging", description=__doc__)
    with picture_options(parser, arguments, "decentralised-charging.png") as options:
        results = {gamma: hg.run(street(gamma)) for gamma in (0.25, 100)}  # it converges below 1 / the number of cars
        print("\n\n".join(f"gamma = {gamma:g}\n{table(result)}" for gamma, result in results.items()))
        write_picture(plot(results), options.out, dpi=110)
    return results


if __name__ == "__main__":
    main()
