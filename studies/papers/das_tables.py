"""Das and Al-Abdeli's Tables 3 and 4: each column run at the paper's sizes, and sized anew by a genetic search."""

from typing import Any, NamedTuple

import pandas as pd

from ...agents.physics.costs import DAS_COMPONENTS
from ...analysis.indicators import indicators
from ...scenarios.scenario import Scenario, load_example
from ...simulation.simulation import run
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..running.runner import StudyRun
from .cases import Line, on_devices, run_cases, sized


class TableColumn(NamedTuple):
    """As printed. Energies are in kWh, and `rwhp` is in per cent."""

    modules: int
    batteries: int
    units: int
    lpsp: float
    power_kwh: float
    rwhp: float
    fuel_kwh: float


# By prime mover, strategy, ratio of electric to heat load, and method: `ga` for one objective and `nsga2` for two.
COLUMNS = {
    "engine FEL/FTL 60:40 ga": TableColumn(976, 42, 2, 0, 25_724, 76, 69_139),
    "engine FEL 60:40 ga": TableColumn(922, 50, 2, 0.0111, 33_453, 35, 90_824),
    "engine FEL/FTL 60:40 nsga2": TableColumn(968, 25, 2, 0, 27_602, 77, 74_203),
    "engine FEL 60:40 nsga2": TableColumn(974, 44, 1, 0.0077, 32_265, 35, 87_588),
    "turbine FEL/FTL 60:40 ga": TableColumn(967, 32, 1, 0.0009, 27_398, 78, 110_090),
    "turbine FEL 60:40 ga": TableColumn(959, 43, 1, 0.0085, 33_105, 37, 132_130),
    "turbine FEL/FTL 60:40 nsga2": TableColumn(780, 15, 1, 0.0096, 35_318, 72, 142_630),
    "turbine FEL 60:40 nsga2": TableColumn(973, 37, 1, 0.0079, 33_393, 37, 133_280),
    "engine FEL/FTL 40:60 ga": TableColumn(864, 48, 7, 0.0530, 24_981, 97, 67_612),
    "engine FEL/FTL 30:70 ga": TableColumn(989, 50, 7, 0.0957, 18_694, 115, 50_707),
    "turbine FEL/FTL 40:60 ga": TableColumn(979, 50, 4, 0.0414, 22_670, 99, 90_277),
    "turbine FEL/FTL 30:70 ga": TableColumn(994, 50, 4, 0.0993, 18_956, 115, 75_932),
}
QUICK = ("engine FEL/FTL 60:40 ga", "engine FEL 60:40 ga", "turbine FEL/FTL 60:40 nsga2", "engine FEL/FTL 30:70 ga")
# Section 2's mean electric and heat loads in kW, and the spread that gives the heat its standard deviation.
LOADS = {"60:40": (28.88, 17.95, 1.62), "40:60": (17.95, 28.88, 1.01), "30:70": (13.46, 33.69, 1.01)}
# What is counted, the size of one, and the fewest and most of Table 2.
ITEMS = {
    "modules": ("pv.capacity_kw", 0.135, 100, 1000),
    "batteries": ("battery.capacity_kwh", 2.4, 10, 50),
    "units": ("engines.capacity_kw", 30, 1, 10),
}
FORTNIGHT = {"time.start": "2016-08-08", "time.duration": "14d"}  # what the search sees: the middle of the season
MAX_LPSP, MARGIN = 0.015, 0.005  # Table 2, and the paper's tolerance on it


def settlement(case: str, quick: bool = False) -> Scenario:
    """`remote-chp` with a column's prime mover, strategy and loads."""
    mover, strategy, ratio, _ = case.split()
    example = load_example("remote-chp", {"time.duration": "1d"} if quick else {})
    electric_kw, heat_kw, spread = LOADS[ratio]
    keys = example.to_dict()["devices"]
    factor = electric_kw / LOADS["60:40"][0]
    changes: dict[str, Any] = {
        "steady.power_kw": keys["steady"]["power_kw"] * factor,
        "load.power_kw.base_kw": keys["load"]["power_kw"]["base_kw"] * factor,
        "hot_water.power_kw.base_kw": heat_kw,
        "hot_water.power_kw.spread": spread,
    }
    others: dict[str, Any] = {"controllers.0.kind": "das_fel" if strategy == "FEL" else "das_fel_ftl"}
    if mover == "turbine":
        turbine = DAS_COMPONENTS["turbine"]
        own = {"model": "das_turbine", "fuel": "gas", "capital_cost_per_kw": turbine.price_usd / 30}
        changes["engines"] = keys["engines"] | own | {"life_cycle_co2_kg_per_kwh": turbine.life_cycle_co2_kg_per_kwh}
        others["fuels"] = {"gas": {"price_per_kwh": 3.3 * 0.0036, "co2_kg_per_kwh": 0.2}}  # 3.30 $/GJ; CO2 assumed
    return example.with_changes(on_devices(changes) | others)


def _tried(scenario: Scenario, counts: dict[str, int]) -> Line:
    plant = scenario.with_changes(on_devices({key: counts[item] * unit for item, (key, unit, *_) in ITEMS.items()}))
    result = run(plant)
    found: dict[str, Any] = indicators(result)
    engines = result.summary["devices"]["engines"]
    line = {"lpsp": found["lpsp"], "power_kwh": engines["supplied_kwh"]["electricity"]}
    line |= {"rwhp": 100 * found["recovered_heat_to_power"], "chp_efficiency": 100 * found["chp_efficiency"]}
    line |= {"coe": found["lcoe"], "lce_t": found["annual_life_cycle_co2_kg"] / 1000}
    line |= {"heat_share": 100 * found["recovered_heat_share"], "rp": 100 * found["renewable_penetration"]}
    return counts | line


def _column(quick: bool, case: str) -> list[Line]:
    scenario, paper, method = settlement(case, quick), COLUMNS[case], case.split()[-1]
    printed = paper._asdict() | {"chp_efficiency": paper.power_kwh * (100 + paper.rwhp) / paper.fuel_kwh}
    searched = scenario if quick else scenario.with_changes(FORTNIGHT)
    # Where even the largest plant breaks the limit, as in the paper's Table 4, the limit is eased to just above it.
    least = _tried(searched, {item: most for item, (*_, most) in ITEMS.items()})["lpsp"]
    max_lpsp = max(MAX_LPSP, least + MARGIN)
    ranges = {key: {"size": [fewest * unit, most * unit], "unit": unit} for key, unit, fewest, most in ITEMS.values()}
    _, sizes = sized(
        searched.with_changes(on_devices(ranges)),
        method=method,
        objectives=["lcoe", "chp_efficiency"] if method == "nsga2" else ["lcoe"],
        max_lpsp=max_lpsp,
        **({"population": 8, "generations": 1} if quick else {"population": 200, "generations": 8}),
    )
    chosen = {item: round(sizes[key] / unit) for item, (key, unit, *_) in ITEMS.items()}
    return [
        {"source": "published", **printed},
        {"source": "the paper's sizes", **_tried(scenario, {item: getattr(paper, item) for item in ITEMS})},
        {"source": "sized here", **_tried(scenario, chosen), "max_lpsp": max_lpsp},
    ]


def study(running: StudyRun, quick: bool) -> Findings:
    found, failures = run_cases(running, _column, quick, QUICK if quick else list(COLUMNS))
    table = found.drop(columns="fuel_kwh").round(dict.fromkeys(("power_kwh", "rwhp", "heat_share", "rp", "lce_t"), 0))
    points = pd.DataFrame({"x": found["chp_efficiency"], "y": found["case"], "series": found["source"]})
    notes = [
        "coe is in USD a kWh served, and lce_t in tonnes a year. rwhp, chp_efficiency, heat_share and rp are in "
        f"per cent. Where no design keeps an LPSP of {MAX_LPSP}, max_lpsp is {MARGIN} above the largest design's."
    ]
    if not quick:
        notes.append("The search sees a fortnight, and its design is then run for the season.")
    return Findings(
        "das-tables",
        "Das and Al-Abdeli's stand-alone CHP systems",
        {"columns": table.round({"chp_efficiency": 1})},
        {"efficiency": Chart("CHP efficiency", "points", points, "%")},
        notes=notes,
        failures=failures,
    )
