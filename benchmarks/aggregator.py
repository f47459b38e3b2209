"""The aggregator beside ADMM on one day's plan, and its time in a town: python benchmarks/aggregator.py

ADMM is the sharing form of Boyd et al., in which each home solves a quadratic program in every round. For both methods
the count is of the rounds until the plan is good enough, which only the optimum can tell.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any, NamedTuple

import highspy
import numpy as np
import pandas as pd
from measure import HEARTHGRID, duration, setting, timed, timed_run
from speed import PUBLIC
from town import as_text
from works import write_works

import hearthgrid as hg
from hearthgrid.studies.central.run import central_optimum

HOURS, HOMES, LIMIT_KW = 24, 40, 70.0
BATTERY_KW, CHARGER_KW, EFFICIENCY, EXPORT_PRICE = 3.0, 7.0, 0.95, 0.04
ARRIVAL, DEPARTURE = 6, 19  # in hours from noon
PENALTIES, MOST_ROUNDS = (0.03, 0.1, 0.3, 1.0), 150
LOSS, OVERLOAD = 0.01, 0.001  # good enough: as shares of the optimum's cost, and of the limit
TOWN_LIMIT_KW = 3400


class Day(NamedTuple):
    """Synthetic. The first two are by hour, and the rest by home."""

    prices: Any
    load_kw: Any
    scales: Any
    batteries_kwh: Any
    cars_kwh: Any


def synthetic_day(seed: int) -> Day:
    rng = np.random.default_rng(seed)
    prices = 0.2 + 0.12 * np.cos((np.arange(HOURS) - 4) / HOURS * 2 * np.pi) + rng.uniform(-0.03, 0.03, HOURS)
    by_home = rng.uniform(0.5, 1.5, HOMES), rng.uniform(2, 12, HOMES), rng.uniform(3, 25, HOMES)
    return Day(prices, rng.uniform(0.2, 1, HOURS), *by_home)


def as_scenario(day: Day, folder: Path) -> hg.Scenario:
    table = {"scale": day.scales, "battery": day.batteries_kwh, "car": day.cars_kwh}
    pd.DataFrame(table).to_csv(folder / "homes.csv", index=False)
    pd.DataFrame({"load_kw": day.load_kw}).to_csv(folder / "load.csv", index=False)
    noon = np.datetime64("2023-01-16T12:00")
    stay = {key: str(noon + np.timedelta64(hour, "h")) for key, hour in (("arrive", ARRIVAL), ("depart", DEPARTURE))}
    load_kw = {"file": str(folder / "load.csv"), "column": "load_kw", "step": "1h", "scale": {"column": "scale"}}
    battery = {"kind": "battery", "charge_kw": BATTERY_KW, "discharge_kw": BATTERY_KW, "initial_soc": 0}
    battery |= {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY}
    car = {"kind": "ev", "capacity_kwh": 60, "charger_kw": CHARGER_KW, "charge_efficiency": 1}
    devices = {
        "load": {"kind": "demand", "carrier": "electricity", "power_kw": load_kw},
        "battery": battery | {"capacity_kwh": {"column": "battery"}},
        "car": car | {"sessions": [stay | {"energy_kwh": {"column": "car"}}]},
    }
    homes = {"homes": {"table": str(folder / "homes.csv"), "devices": devices, "controllers": [{"kind": "milp"}]}}
    grid = {"kind": "grid", "import_price": day.prices.tolist(), "export_price": EXPORT_PRICE}
    return hg.Scenario(
        time={"start": str(noon), "step": "1h", "duration": f"{HOURS}h"},
        devices={"grid": grid | {"import_limit_kw": LIMIT_KW}},
        households=homes,
        controllers=[{"kind": "aggregator", "replan_every": f"{HOURS}h", "rounds": MOST_ROUNDS}],
    )


def home_program(day: Day, home: int) -> highspy.Highs:
    """Its first columns are the home's draws, and each has half its square as a cost."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("qp_iteration_limit", 2000)  # its active-set method now and then cycles at the optimum
    draws = [highs.addVariable(-highs.inf) for _ in range(HOURS)]
    stored, charged = 0, 0
    for hour, draw in enumerate(draws):
        charge, discharge = highs.addVariable(0, BATTERY_KW), highs.addVariable(0, BATTERY_KW)
        car = highs.addVariable(0, CHARGER_KW * (ARRIVAL <= hour < DEPARTURE))
        level = highs.addVariable(0, day.batteries_kwh[home])
        highs.addConstr(draw - charge + discharge - car == day.scales[home] * day.load_kw[hour])
        highs.addConstr(level - stored - EFFICIENCY * charge + (1 / EFFICIENCY) * discharge == 0)
        stored, charged = level, charged + car
    highs.addConstr(charged == day.cars_kwh[home])
    starts = np.minimum(np.arange(highs.getNumCol()), HOURS)
    highs.passHessian(highs.getNumCol(), HOURS, 1, starts, np.arange(HOURS), np.ones(HOURS))
    return highs


def admm_rounds(day: Day, penalty: float, least_cost: float, most_rounds: int) -> int | None:
    programs = [home_program(day, home) for home in range(HOMES)]
    draws_kw, grid_kw, scaled_price = np.zeros((HOMES, HOURS)), np.zeros(HOURS), day.prices / penalty
    for number in range(1, most_rounds + 1):
        targets_kw = draws_kw - draws_kw.mean(axis=0) + grid_kw - scaled_price
        for home, highs in enumerate(programs):
            highs.changeColsCost(HOURS, np.arange(HOURS), -targets_kw[home])
            highs.run()
            draws_kw[home] = highs.getSolution().col_value[:HOURS]
        wanted_kw = draws_kw.mean(axis=0) + scaled_price
        bought_kw = np.clip(wanted_kw - day.prices / penalty, 0, LIMIT_KW / HOMES)
        grid_kw = bought_kw + np.minimum(wanted_kw - EXPORT_PRICE / penalty, 0)
        scaled_price, total_kw = wanted_kw - grid_kw, draws_kw.sum(axis=0)
        cost = np.maximum(day.prices * total_kw, EXPORT_PRICE * total_kw).sum()
        if cost <= (1 + LOSS) * least_cost and total_kw.max() <= (1 + OVERLOAD) * LIMIT_KW:
            return number
    return None


def compare_methods(seed: int, folder: Path) -> None:
    day = synthetic_day(seed)
    scenario = as_scenario(day, folder)
    least_cost = central_optimum(scenario).planned["operating_cost"]
    simulation, began = hg.Simulation(scenario), process_time()
    simulation.step()
    own_s, rounds = process_time() - began, simulation.state.stacks[""].entries[0].controller.last.rounds
    loss = simulation.finish().summary["operating_cost"] / least_cost - 1
    least_saving = rounds[-1].saving - (LOSS - loss) * least_cost
    enough = next(n for n, each in enumerate(rounds, 1) if each.saving >= least_saving and each.short_kwh < 1e-6)
    ending = f"it stops by itself after {len(rounds)}, in {duration(own_s)}, with a loss of {loss:.2%}"
    print(f"day {seed}, aggregator: {enough} rounds; {ending}")
    for penalty in PENALTIES:
        began = process_time()
        found = admm_rounds(day, penalty, least_cost, MOST_ROUNDS)
        count = f"{found} rounds" if found else f"not there in {MOST_ROUNDS} rounds"
        print(f"  ADMM with a penalty of {penalty}: {count}, {duration(process_time() - began)}", flush=True)


def time_town(file: Path) -> None:
    timed(HEARTHGRID, "run", file, "--set=time.duration=1h")  # the first use compiles the solver
    for title, limit in (("no limit", {}), (f"{TOWN_LIMIT_KW:,} kW", {"devices.grid.rating_kw": TOWN_LIMIT_KW})):
        alone = timed_run(file, as_text(limit))
        steered = timed_run(file, as_text(limit | {"controllers": [{"kind": "aggregator"}]}))
        print(f"smart-town with {title}: {steered.processor_s / alone.processor_s:.2f} times the processor time")
        for name, run in (("alone", alone), ("aggregator", steered)):
            answer = run.answer
            figures = f"cost {answer['operating_cost']:,.0f}, peak {answer['peak_import_kw']:,.0f} kW"
            times = f"{duration(run.processor_s)} ({duration(run.seconds)} by the clock), {run.peak_mb:.0f} MB"
            print(f"  {name}: {times}, {figures}, {answer.get('aggregator', '')}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--synthetic", action="store_true", help=f"use generated inputs even if {PUBLIC} exists")
    parser.add_argument("--only", choices=("methods", "town"))
    given = parser.parse_args()
    print(setting())
    with TemporaryDirectory() as name:
        for seed in () if given.only == "town" else range(3):
            compare_methods(seed, Path(name))
        if given.only != "methods":
            folder = PUBLIC if PUBLIC.is_dir() and not given.synthetic else write_works(Path(name))
            time_town(folder / "smart-town.yaml")


if __name__ == "__main__":
    main()
