"""Li et al.'s island sized under three strategies, with ageing and on a forecast's bounds, and then run for a year."""

from typing import Any

import numpy as np
import pandas as pd

from ...agents.physics.gases import convert_hydrogen
from ...scenarios.scenario import Scenario, load_example
from ...scenarios.schema.sizing import SEASONS, DaysKeys
from ...simulation.simulation import run
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..running.runner import StudyRun
from ..sizing.days import typical_periods
from .cases import Line, on_devices, run_cases, sized

STACKS = ("fuel_cell", "electrolyser")
# Each case's strategy, what ages, its forecast, and the paper's total cost in thousands of euros (Tables 6, 8 and 10).
CASES = {
    "S1": ("S1", (), "perfect", 406.83),
    "S2": ("S2", (), "perfect", 964.24),
    "S3": ("S3", (), "perfect", 1272.9),
    "stacks aged": ("S1", STACKS, "perfect", 401.72),
    "all aged": ("S1", (*STACKS, "battery"), "perfect", 786.60),
    "worst case": ("S1", (), "worst", 390.60),
    "best case": ("S1", (), "best", 452.88),
}
CHECKED = "S2"  # the design that section 6.3 runs through the year
AGE = "182d"  # the middle of the year over which the paper ages its plant
# Assumed. Battery and heat store stop at about the paper's sizes, as larger ones would carry one season into the next.
RANGES = {
    "pv.capacity_kw": (300, 2000),
    "fuel_cell.capacity_kw": (20, 200),
    "electrolyser.capacity_kw": (20, 600),
    "battery.capacity_kwh": (0, 850),
    "heat_store.capacity_kwh": (0, 3000),
    "heater.capacity_kw": (0, 400),
    "air_conditioner.capacity_kw": (0, 150),
    "absorption.capacity_kw": (0, 150),
}
TANK, MOST_TANK_KWH = "hydrogen.capacity_kwh", 500_000


def _island(case: str) -> Scenario:
    strategy, ageing, *_ = CASES[case]
    ages = on_devices({f"{name}.ageing": name in ageing for name in (*STACKS, "battery")})
    return load_example("hydrogen-island", ages | {"controllers.0.strategy": strategy})


def _short_year(island: Scenario, seasons: dict[str, list[int]], step: str) -> tuple[Scenario, float]:
    """The paper's days, on which each load peaks in each season, in a row, and how many days each stands for.

    The paper's days each start with free hydrogen. Here winter has only what the other days made. A kWh carried from
    day to day stands for that many in the real tank, and is priced so.
    """
    blueprint, keys = island.with_changes({"time.step": step}).blueprint, island.to_dict()["devices"]
    peaks = typical_periods(blueprint, DaysKeys(kind="peaks", seasons=seasons))
    # A day on which two loads peak, or whose season has no cooling, weighs more, and so comes more often.
    count = 3 * len(seasons)
    ends = np.cumsum([day.weight for day in peaks])
    days = [peaks[index] for index in ends.searchsorted((np.arange(count) + 0.5) * ends[-1] / count)]
    changes: dict[str, Any] = {}
    for name, device in keys.items():
        if key := {"demand": "power_kw", "pv": "availability", "solar_thermal": "availability"}.get(device["kind"]):
            values = blueprint.sites[-1].feeds[name].series[key].summed()
            changes[f"{name}.{key}"] = np.concatenate([values[day.first : day.first + day.steps] for day in days])
    repeats = 365 / len(days)
    changes |= {key: {"size": list(ends)} for key, ends in RANGES.items()}
    changes[TANK] = {"size": [0, MOST_TANK_KWH / repeats]}
    changes["hydrogen.capital_cost_per_kwh"] = keys["hydrogen"]["capital_cost_per_kwh"] * repeats
    run_keys = {"time.duration": f"{len(days)}d", "time.step": step, "controllers.0.reserve_kwh": None}
    return island.with_changes(on_devices(changes) | run_keys), repeats


def _year(island: Scenario, sizes: Line, quick: bool) -> Line:
    """Section 6.3. As there, the tank is too large to fill or empty, so that its swing can be read."""
    vast_kwh = 10 * MOST_TANK_KWH
    changes = on_devices(sizes | {TANK: vast_kwh, "hydrogen.initial_soc": 0.5}) | {"controllers.0.reserve_kwh": None}
    result = run(island.with_changes(changes | ({"time.duration": "1d"} if quick else {})))
    held_nm3 = convert_hydrogen(np.append(0.5, result.states["hydrogen.soc"]) * vast_kwh, "kwh", "nm3")
    unserved_kw = result.accounts.filter(like="unserved_kwh").sum(axis=1) / result.accounts["hours"]
    line = {"lpsp": result.summary["lpsp"], "peak_unserved_kw": float(unserved_kw.max())}
    return line | {"swing_nm3": float(np.ptp(held_nm3)), "net_drawn_nm3": float(held_nm3[0] - held_nm3[-1])}


def _design(quick: bool, case: str) -> list[Line]:
    _, ageing, forecast, paper_k_eur = CASES[case]
    island = _island(case)
    seasons, step = ({"year": list(range(1, 13))}, "6h") if quick else (SEASONS, "1h")
    short, repeats = _short_year(island, seasons, step)
    found, sizes = sized(short, cyclic=True, forecast=forecast, age=AGE if ageing else None, mip_gap=0.01)
    sizes, summary = {key: sizes[key] for key in RANGES} | {TANK: sizes[TANK] * repeats}, found.summary
    line = {"cost_k_eur": summary["annual_cost"] / 1000, "paper_k_eur": paper_k_eur}
    line |= {"annuity_k_eur": summary["annuity"] / 1000, "mip_gap": summary["mip_gap"], "unserved": summary["lpsp"]}
    line |= sizes | {"tank_nm3": float(convert_hydrogen(sizes[TANK], "kwh", "nm3"))}
    return [line | (_year(island, sizes, quick) if case == CHECKED else {})]


def study(running: StudyRun, quick: bool) -> Findings:
    found, failures = run_cases(running, _design, quick, list(CASES))
    tables = {
        "costs": found[["case", "cost_k_eur", "paper_k_eur", "annuity_k_eur", "unserved", "mip_gap"]],
        "sizes": found.set_index("case")[[*RANGES, "tank_nm3"]].T.round().rename_axis("size").reset_index(),
    }
    if CHECKED not in failures:
        columns = ["case", "tank_nm3", "swing_nm3", "net_drawn_nm3", "lpsp", "peak_unserved_kw"]
        tables["year"] = found.loc[found["case"] == CHECKED, columns]
    bars = pd.DataFrame({"x": found["cost_k_eur"], "y": found["case"]})
    return Findings(
        "li-strategies",
        "Li et al.'s stand-alone microgrid",
        tables,
        {"costs": Chart("Annual cost", "bars", bars, "thousand EUR")},
        notes=["The loads are not the paper's, so compare only the costs' order. Each is within mip_gap of the least."],
        failures=failures,
        shown=list(tables),
    )
