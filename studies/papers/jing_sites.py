"""Jing et al.'s hospitals and hotels in three cities: a front for each, three designs from it, and their ranking."""

from typing import Any, NamedTuple

import pandas as pd

from ...agents.physics.part_load import MODELS
from ...analysis.indicators import on_site_indicators, saving
from ...scenarios.scenario import Scenario, load_example
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..ranking import rank
from ..running.runner import StudyRun
from ..sizing.study import front
from .cases import HERE, Line, on_devices, run_cases, sized


class City(NamedTuple):
    co2_kg_per_kwh: float  # Table 1
    latitude: float
    longitude: float
    monthly_temperature_c: list[float]
    monthly_irradiation_kwh_per_m2_day: list[float]


# Rounded monthly means of typical years: Beijing's from the China Meteorological Bureau and Tsinghua University, and
# Xiamen's from climate.onebuilding.org. Shanghai is as in `hospital-cchp`.
CITIES = {
    "Beijing": City(
        1.01,
        39.8,
        116.5,
        [-4, -2, 8, 14, 19, 24, 26, 26, 20, 13, 5, 0],
        [2.3, 3.3, 4.2, 5, 5.3, 5.2, 4.8, 4.6, 3.7, 3.2, 2.4, 2],
    ),
    "Xiamen": City(
        1.0,
        24.5,
        118.1,
        [13, 14, 16, 19, 24, 26, 29, 29, 27, 24, 20, 16],
        [3.3, 3.4, 4.1, 4.6, 4.5, 4.7, 5.8, 5.4, 4.7, 4.4, 3.5, 3.2],
    ),
}
LOADS = {"load": "electricity", "heating": "heat", "cooling": "cooling"}
# The year's GWh of those, derived from the bills in Table 6 at the assumed price of gas.
DEMANDS_GWH = {
    "Shanghai hospital": (3.47, 2.76, 2.55),
    "Shanghai hotel": (3.36, 3.48, 2.60),
    "Beijing hospital": (3.62, 5.40, 1.55),
    "Beijing hotel": (3.23, 6.14, 1.78),
    "Xiamen hospital": (3.55, 1.81, 3.81),
    "Xiamen hotel": (3.34, 2.02, 3.86),
}
QUICK = ("Beijing hotel", "Xiamen hospital")
# Assumed: a hotel's load is steadier than a hospital's, and highest in the evening.
HOTEL_SHAPE = {"time_of_use": {"07:00": 1, "17:00": 1.25, "23:00": 0.8}}
DESIGNS = ("least cost", "least CO2", "compromise")
# For each of those designs: thousands of dollars and tonnes of CO2 a year (Table 5), and OPEXS, CES and OEP (Table 7).
PUBLISHED = {
    "Shanghai hospital": ((770, 3124, 24, 33, 68), (839, 1559, 29, 65, 92), (805, 1924, 25, 57, 89)),
    "Shanghai hotel": ((759, 2520, 26, 45, 76), (833, 1532, 31, 66, 93), (779, 1775, 28, 61, 89)),
    "Beijing hospital": ((915, 2767, 28, 46, 77), (971, 1941, 27, 64, 92), (930, 2193, 26, 58, 87)),
    "Beijing hotel": ((867, 3030, 28, 39, 67), (930, 1714, 33, 66, 91), (890, 1943, 31, 61, 87)),
    "Xiamen hospital": ((879, 3001, 5, 39, 77), (988, 1564, 9, 68, 94), (917, 2025, 7, 59, 87)),
    "Xiamen hotel": ((858, 2041, 9, 57, 86), (956, 1441, 6, 69, 95), (886, 1590, 5, 66, 92)),
}
FIGURES = ("cost_k_usd", "co2_t", "opexs", "ces", "oep")
JUDGEMENTS = {"opexs": {"ces": 3, "oep": 5}, "ces": {"oep": 3}}  # assumed; on Table 7 they give the paper's top three
SEASONS = {"winter": [12, 1, 2, 3], "summer": [6, 7, 8, 9], "transition": [4, 5, 10, 11]}
ROOF = {"sum": {"pv.capacity_kw": 1 / 0.15, "collector.area_m2": 1}, "at_most": 500}  # Eq. 12; 0.15 kW/m² is assumed


def building(case: str) -> Scenario:
    """`hospital-cchp` in the case's city, with its loads scaled to the case's year."""
    city, use = case.split()
    changes: dict[str, Any] = {}
    if city in CITIES:
        changes["weather"] = weather = CITIES[city]._asdict()
        changes["devices.grid.co2_kg_per_kwh"] = weather.pop("co2_kg_per_kwh")
    if use == "hotel":
        changes |= on_devices({f"{name}.power_kw.shape": HOTEL_SHAPE for name in LOADS})
    scenario = load_example("hospital-cchp", changes)
    devices, feeds = scenario.to_dict()["devices"], scenario.blueprint.sites[-1].feeds
    scaled: dict[str, float] = {}
    for name, gwh in zip(LOADS, DEMANDS_GWH[case], strict=True):
        factor = 1e6 * gwh / float(feeds[name].series["power_kw"].summed().sum())
        own = devices[name]["power_kw"]
        scaled |= {f"{name}.power_kw.{key}": own[key] * factor for key in own if "_kw" in key}
    return scenario.with_changes(on_devices(scaled))


def _conventional() -> dict[str, Any]:
    """Table 6: the grid, a boiler and an electric chiller."""
    changes: dict[str, Any] = dict.fromkeys(("sofc", "heat_pump", "absorption", "pv", "battery"))
    return on_devices(changes | {f"{name}.capacity_kw": {"size": [0, 2500]} for name in ("boiler", "chiller")})


def _open_plant() -> dict[str, Any]:
    """The ranges of Table 2. The stores' rates are assumed."""
    most_kw = {"sofc": 580, "boiler": 1500, "absorption": 1200, "chiller": 1200, "heat_pump": 1200, "pv": 75}
    changes: dict[str, Any] = {f"{name}.capacity_kw": {"size": [0, kw]} for name, kw in most_kw.items()}
    rates = {key: {"size": "capacity_kwh", "times": 0.5} for key in ("charge_kw", "discharge_kw")}
    changes |= {f"battery.{key}": size for key, size in {"capacity_kwh": {"size": [0, 150]}, **rates}.items()}
    tank = {"kind": "heat_store", "capacity_kwh": {"size": [0, 1000]}, **rates, "initial_soc": 0, "loss_per_hour": 0.05}
    tank |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    collector = {"kind": "solar_thermal", "area_m2": {"size": [0, 500]}}
    changes["tank"] = tank | {"capital_cost_per_kwh": 25, "upkeep_per_kwh": 0.0003}
    changes["collector"] = collector | {"capital_cost_per_kw": 200, "upkeep_per_kwh": 0.001}
    return on_devices(changes | {"sofc.initial_kw": None})


def _oep(plan: pd.DataFrame) -> float | None:
    """Eqs 22 to 24 over a design's typical days. The heat that the fuel cell bypasses counts as made and not used."""
    kwh = plan.filter(regex="_kw$").mul(plan["hours_per_year"], axis=0).sum()

    def total(carrier: str, *names: str) -> float:
        return float(kwh.filter([f"{name}.{carrier}_kw" for name in names]).sum())

    full = MODELS["jing_sofc"](1.0)
    demand_kwh = {carrier: -total(carrier, name) for name, carrier in LOADS.items()}
    made_kwh = {"electricity": total("electricity", "sofc", "pv"), "cooling": total("cooling", "chiller", "absorption")}
    made_kwh["heat"] = total("heat", "boiler", "heat_pump", "collector")
    made_kwh["heat"] += total("electricity", "sofc") * float(full.heat / full.output)
    exported_kwh = float(plan["grid.electricity_kw"].clip(upper=0) @ plan["hours_per_year"])
    used_kwh = made_kwh["electricity"] + total("electricity", "chiller", "heat_pump") + exported_kwh
    return on_site_indicators(demand_kwh | {"electricity": used_kwh}, made_kwh, demand_kwh)["oep"]


def _front(quick: bool, case: str) -> list[Line]:
    scenario = building(case)
    days = {"kind": "seasons", "seasons": {"year": list(range(1, 13))} if quick else SEASONS}
    baseline = sized(scenario.with_changes(_conventional()), days=days)[0].summary
    limits = {"roof": ROOF, "buffer": {"sum": {"battery.capacity_kwh": 1, "pv.capacity_kw": -1}, "at_least": 0}}
    found = front(
        scenario.with_changes(_open_plant()),
        runner=HERE,
        days=days,
        limits=limits,
        along="annual_cost",
        points=3 if quick else 11,
        mip_gap=0.05 if quick else 0.004,
    )
    points, plans = found.tables["front"], found.tables["dispatch"].groupby("point")
    cheapest = points["point"].iloc[points["annual_cost"].argmin()]
    cleanest = points["point"].iloc[points["annual_co2_kg"].argmin()]
    picks = dict(zip(DESIGNS, (cheapest, cleanest, found.summary["picks"]["linmap"]), strict=True))
    lines = []
    for point in points.to_dict("records"):
        shares = {
            "opexs": saving(baseline["annual_operating_cost"], point["annual_operating_cost"]),
            "ces": saving(baseline["annual_co2_kg"], point["annual_co2_kg"]),
            "oep": _oep(plans.get_group(point["point"])),
        }
        line = {"point": point["point"], "design": [name for name, pick in picks.items() if pick == point["point"]]}
        line |= {"cost_k_usd": point["annual_cost"] / 1000, "co2_t": point["annual_co2_kg"] / 1000}
        line |= {key: 100 * (share or 0) for key, share in shares.items()}
        sizes = {str(key): value for key, value in point.items() if "." in str(key)}
        lines.append(line | sizes | {"mip_gap": found.summary["mip_gap"]})
    return lines


def _ranking(designs: pd.DataFrame) -> Findings:
    named = designs.set_index(designs["case"] + ", " + designs["design"])
    return rank(named, maximise=["opexs", "ces", "oep"], pairwise=JUDGEMENTS, runner=HERE)


def study(running: StudyRun, quick: bool) -> Findings:
    fronts, failures = run_cases(running, _front, quick, QUICK if quick else list(DEMANDS_GWH))
    lines = []
    for case, published in PUBLISHED.items():
        lines += [(case, design, *figures) for design, figures in zip(DESIGNS, published, strict=True)]
    paper = pd.DataFrame(lines, columns=["case", "design", *FIGURES])
    designs = fronts.explode("design").dropna(subset="design")
    ranked = _ranking(designs)
    order = ranked.table[["rank", "row", "gra", "opexs", "ces", "oep"]]
    order = order.assign(paper_rank=order["row"].map(_ranking(paper).table.set_index("row")["rank"]))
    beside = designs[["case", "design", *FIGURES]].merge(paper, on=["case", "design"], suffixes=("", "_paper"))
    beside = beside[["case", "design", *(name + suffix for name in FIGURES for suffix in ("", "_paper"))]].round(1)
    points = pd.DataFrame({"x": fronts["cost_k_usd"], "y": fronts["co2_t"], "series": fronts["case"]})
    return Findings(
        "jing-sites",
        "Jing et al.'s six buildings",
        {"ranking": order, "designs": beside, "fronts": fronts.assign(design=fronts["design"].str.join(" and "))},
        {**ranked.charts, "fronts": Chart("Fronts", "points", points, "thousand USD a year", "tonnes of CO2 a year")},
        notes=["OPEXS, CES and OEP are in per cent. paper_rank is from Table 7, under the same assumed judgements."],
        failures=failures,
        shown=("designs", "ranking"),
    )
