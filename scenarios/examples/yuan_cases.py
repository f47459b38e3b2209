"""Run the ten cases of Yuan, Liu and Bucknall's home for a winter day, print them as their Table 6, and plot them."""

import argparse
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...agents.physics import costs
from ...analysis.indicators import indicators
from ...analysis.result import Result
from ...analysis.text import aligned
from ...controllers.stack import ControllerStack
from ...controllers.swarm.controller import Swarm
from ...environment.errors import refuse
from ...simulation.simulation import Simulation
from ..scenario import Scenario, load_example
from .picture import picture_options, write_picture

# Each system's name, its swarm, and whether it has the grid. Case N-1 is system N without the car, and N-2 with it.
SYSTEMS = {
    "1": ("conventional", None, True),
    "2": ("grid, mopso_gra", "mopso_gra", True),
    "3": ("grid, mopso", "mopso", True),
    "4": ("island, mopso_gra", "mopso_gra", False),
    "5": ("island, mopso", "mopso", False),
}
# Table 6: efficiency in per cent, pence an hour, grams of CO2 an hour, and the grey grade.
PUBLISHED = {
    "1-1": (68.53, 11.82, 415.41, np.nan),
    "1-2": (63.33, 16.88, 516.93, np.nan),
    "2-1": (80.28, 7.19, 196.46, 0.78),
    "2-2": (69.54, 11.87, 293.87, 0.77),
    "3-1": (65.20, 10.41, 220.35, 0.60),
    "3-2": (59.98, 15.27, 315.92, 0.61),
    "4-1": (90.05, 5.65, 189.76, 0.91),
    "4-2": (86.88, 7.56, 285.22, 0.92),
    "5-1": (87.64, 5.94, 196.83, 0.89),
    "5-2": (85.68, 7.92, 292.23, 0.88),
}
CRITERIA = {"efficiency": "efficiency %", "cost": "cost p/h", "co2": "CO2 g/h", "grade": "grade"}
COLOURS = ("#8b97a3", "#3d5a80", "#48bfe3", "#d1495b", "#f4a261")

# The paper's loads are only a picture. These flat ones, and the boiler's gas price, are fitted to its case 1-1.
ELECTRICITY_KW, HEAT_KW = 13.07 / 24, 35.1 / 24
FREEZER_KW, FREEZER_COP = 0.06, 1.5  # assumed; its electricity is part of that load
GRID_EFFICIENCY = 0.4235 * 0.905  # Table 2, with the middle of its range for the network
STACK_M2, STACK_KW, LEAST_KW = 0.71, 0.8, 0.2
MOST_KW = 1.75  # what the stack gives at the current of Table 4


def _priced(kind: str, size_kw: float, price_gbp: Any, **keys: Any) -> dict[str, Any]:
    money = {"capital_cost_per_kw": float(price_gbp) / size_kw, "upkeep_per_kwh": costs.YUAN_UPKEEP_GBP_PER_KWH[kind]}
    return {"kind": kind, "capacity_kw": size_kw, **money, **keys}


def _new_plant(stack_kw: float) -> dict[str, Any]:
    """Section 5's. The exchangers' areas, the heat pump's size, and the prices of PV and battery are assumed."""
    stack_gbp = costs.sofc_price_gbp(STACK_M2) + 4 * costs.exchanger_price_gbp(0.1)
    model = {"kind": "yuan_sofc", "rated_w_per_m2": 1000 * stack_kw / STACK_M2}
    battery = {"kind": "battery", "capacity_kwh": 1.6, "charge_kw": 0.2, "discharge_kw": 0.2}
    battery |= {"min_soc": 0.2, "max_soc": 0.8, "initial_soc": 0.5, "charge_efficiency": 0.95}
    battery |= {"discharge_efficiency": 0.95, "capital_cost_per_kwh": 500}
    freezer_gbp = costs.absorption_chiller_price_gbp(FREEZER_KW)
    return {
        "fuel_cell": _priced("fuel_cell", stack_kw, stack_gbp, fuel="blend", model=model, min_load=LEAST_KW / stack_kw),
        "heat_pump": _priced("heat_pump", 3, costs.heat_pump_price_gbp(1), cop=3),
        "chiller": _priced("absorption_chiller", FREEZER_KW, freezer_gbp, cop=0.8),
        "pv": _priced("pv", 0.11, 165, model="single_diode", module="sm55"),
        "battery": battery | {"upkeep_per_kwh": costs.YUAN_UPKEEP_GBP_PER_KWH["battery"]},
    }


def scenario(case: str, stack_kw: float = STACK_KW, seed: int = 0) -> Scenario:
    """One of the cases of Table 1, with the weather and tariff of `sofc-home`."""
    (_, swarm, connected), home = SYSTEMS[case[0]], load_example("sofc-home").to_dict()
    devices: dict[str, Any] = {
        "load": {"kind": "demand", "carrier": "electricity", "power_kw": ELECTRICITY_KW - FREEZER_KW / FREEZER_COP},
        "heating": {"kind": "demand", "carrier": "heat", "power_kw": HEAT_KW},
        "freezer": {"kind": "demand", "carrier": "cooling", "power_kw": FREEZER_KW},
    }
    if connected:
        devices["grid"] = home["devices"]["grid"] | {"export_price": None}
    if swarm:
        devices |= _new_plant(stack_kw)
    else:
        devices["boiler"] = {"kind": "boiler", "fuel": "gas", "capacity_kw": 10, "efficiency": 0.97}
        devices["chiller"] = {"kind": "electric_chiller", "capacity_kw": FREEZER_KW, "cop": FREEZER_COP}
    controllers: list[dict[str, Any]] = [{"kind": swarm or "fel"}]
    if case.endswith("2"):  # 9.6 kWh at a steady rate from 20:00 to 04:00, of which the day sees both ends
        stays = [("2011-01-10 00:00", "2011-01-10 04:00"), ("2011-01-10 20:00", "2011-01-11 00:00")]
        sessions = [{"arrive": arrive, "depart": depart, "energy_kwh": 4.8} for arrive, depart in stays]
        car = {"kind": "ev", "capacity_kwh": 16, "charger_kw": 1.2, "charge_efficiency": 1}
        devices["car"] = car | {"sessions": sessions}
        controllers.insert(0, {"kind": "uncontrolled", "devices": ["car"]})
    return Scenario(
        time={"start": "2011-01-10", "step": "1h", "duration": "1d"},
        seed=seed,
        economics={"interest_rate": 0.005, "project_years": 20},
        weather=home["weather"],
        fuels={"gas": {"price_per_kwh": 0.0255, "co2_kg_per_kwh": 0.18385}, "blend": home["fuels"]["gas"]},
        devices=devices,
        controllers=controllers,
    )


def efficiency(result: Result) -> float:
    """The mean of Eq. 22 over the hours."""
    flows = result.flows

    def total_kw(carrier: str, *names: str) -> "pd.Series[float]":
        return flows.filter([f"{name}.{carrier}_kw" for name in names]).sum(axis=1)

    used_kw = -total_kw("electricity", "load", "chiller", "heat_pump", "car") + total_kw("heat", "fuel_cell", "boiler")
    fuel_kw = result.accounts.filter(like="fuel_kwh").sum(axis=1) / result.accounts["hours"]
    return float((used_kw / (fuel_kw + total_kw("electricity", "grid") / GRID_EFFICIENCY)).mean())


def measure(plant: Scenario) -> dict[str, float]:
    """A line of Table 6, what makes up its cost and CO2, and what it left undone."""
    simulation = Simulation(plant)
    result, controller = simulation.finish(), cast(ControllerStack, simulation.state.stacks[""]).entries[-1].controller
    summary, spent = result.summary, result.summary["cost_breakdown"]
    pence = {"cost.capital": 100 * (indicators(result)["annuity"] or 0) / 8760}
    pence |= {f"cost.{key}": 100 * spent[key] / 24 for key in ("upkeep", "fuel", "import")}
    grams = {"co2.fuel": 0.0, "co2.import": 1000 * summary["co2_breakdown_kg"].get("import", 0) / 24}
    grams["co2.fuel"] = 1000 * summary["co2_kg"] / 24 - grams["co2.import"]
    grades = [each.grades.item(0) for each in controller.decisions] if isinstance(controller, Swarm) else [np.nan]
    line = {"efficiency": 100 * efficiency(result), "cost": sum(pence.values()), "co2": sum(grams.values())}
    short = {"unserved_kwh": sum(summary["unserved_kwh"].values()), "ev_shortfall_kwh": summary["ev_shortfall_kwh"]}
    return line | {"grade": float(np.mean(grades))} | pence | grams | short


def table(cases: pd.DataFrame) -> str:
    headings = [text for heading in CRITERIA.values() for text in (heading, "paper")]
    rows = [["case", "system", *headings, "unserved kWh", "car short kWh"]]
    for case, line in cases.iterrows():
        figures = [each for pair in zip(line[list(CRITERIA)], PUBLISHED[str(case)], strict=True) for each in pair]
        figures += [line["unserved_kwh"], line["ev_shortfall_kwh"]]
        rows.append([str(case), SYSTEMS[str(case)[0]][0], *("-" if np.isnan(x) else f"{x:.2f}" for x in figures)])
    return "\n".join(aligned(rows, (0, 1)))


def _short(cases: pd.DataFrame) -> "pd.Series[str]":
    """A star for each case that looks better than it is."""
    return (cases["unserved_kwh"] + cases["ev_shortfall_kwh"]).map(lambda kwh: "*" * (kwh > 0.01))


def _breakdown(axes: Axes, cases: pd.DataFrame, criterion: str, title: str) -> None:
    names, below = cases.index + _short(cases), np.zeros(len(cases))
    for part, colour in {"capital": "#8b97a3", "upkeep": "#2a9d8f", "fuel": "#e76f51", "import": "#3d5a80"}.items():
        if (column := f"{criterion}.{part}") in cases:
            axes.bar(names, cases[column], bottom=below, color=colour, label=part)
            below = below + cases[column].to_numpy()
    published = [PUBLISHED[case][list(CRITERIA).index(criterion)] for case in cases.index]
    axes.plot(names, published, "D", color="white", markeredgecolor="black", label="the paper's total")
    axes.set_title(title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _radar(axes: Axes, cases: pd.DataFrame) -> None:
    """Fig. 14, with each figure as a share of the best, so that further out is better."""
    with_car = cases[cases.index.str.endswith("2")]
    merits = with_car[list(CRITERIA)] ** np.array([1, -1, -1, 1])
    angles = np.pi / 4 + np.linspace(0, 2 * np.pi, len(CRITERIA) + 1)
    for case, star, line, colour in zip(
        with_car.index, _short(with_car), (merits / merits.max()).to_numpy(), COLOURS, strict=True
    ):
        name, swarm, _ = SYSTEMS[case[0]]
        style = ".--" if swarm == "mopso" else "o-"  # so that it shows where the two swarms agree
        axes.plot(angles, [*line, line[0]], style, color=colour, label=f"{case}{star} {name}")
    axes.set_xticks(angles[:-1], ["efficiency", "low cost", "low CO2", "grade"])
    axes.tick_params(axis="x", pad=14)
    axes.set(title="With the car, as a share of the best", ylim=(0, 1.05), yticks=[0.25, 0.5, 0.75, 1])
    axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.05), ncols=2)


def plot(cases: pd.DataFrame) -> Figure:
    picture = Figure(figsize=(12, 5.6), layout="constrained")
    places = picture.add_gridspec(2, 2, width_ratios=(5, 4))
    _breakdown(picture.add_subplot(places[0, 0]), cases, "cost", "Cost, pence an hour")
    _breakdown(picture.add_subplot(places[1, 0]), cases, "co2", "CO2, grams an hour")
    _radar(picture.add_subplot(places[:, 1], polar=True), cases)
    if _short(cases).any():
        picture.supxlabel("* leaves load unserved or the car short, which flatters it", fontsize="medium")
    return picture


def main(arguments: Sequence[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.yuan_cases", description=__doc__)
    parser.add_argument("--stack-kw", type=float, default=STACK_KW, metavar="KW", help="the stack's limit (0.8)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the swarms and the weather (0)")
    with picture_options(parser, arguments, "yuan-cases.png") as options:
        if not LEAST_KW <= options.stack_kw <= MOST_KW:
            raise refuse(
                "--stack-kw", f"the stack cannot give {options.stack_kw:g} kW", f"Give {LEAST_KW} to {MOST_KW}"
            )
        cases = pd.DataFrame({case: measure(scenario(case, options.stack_kw, options.seed)) for case in PUBLISHED}).T
        print(table(cases))
        write_picture(plot(cases), options.out, dpi=90)
    return cases


if __name__ == "__main__":
    main()
