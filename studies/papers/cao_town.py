"""Cao et al.'s 19 ways to supply `eco-town`, each sized at least cost, and what a tighter LOLP adds to one of them."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...environment.errors import refuse
from ...scenarios.scenario import Scenario, load_example
from ...simulation.simulation import run
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..running.runner import StudyRun
from .cases import Line, on_devices, run_cases, sized

PLANT = {"S1": ("chp",), "S2": ("fuel_cell", "pv"), "S3": ("fuel_cell", "chp", "pv"), "S4": ("chp",)}
CHARGING = ("none", "uncontrolled", "valley_filling")
# Table I: the plant, the way of charging, and whether there is a grid. Cases 1 and 15 are the same.
_TABLE = [("S1", "none", True), *product(("S2", "S3", "S4"), CHARGING, (False, True))]
CASES = {str(number): case for number, case in enumerate(_TABLE, 1)}
MAX_LOLP, MAX_ELNS_KW, PV_OUTAGE_RATE = 0.001, 1, 0.02  # section V
SWEPT, LOLPS = "8", (0.02, 0.005, 0.002, 0.001, 0)  # the paper's choice off the grid, and assumed limits
SWEPT_PV_KW = 1050  # the paper's. Only PV can fail, so a design that may leave it out would make any limit idle
GBP_PER_EUR = 0.85  # assumed
# Each size's range, which is assumed, and its price in euros from PyPSA's technology-data for 2020.
SIZES = {
    "fuel_cell": ({"size": [400, 2400], "unit": 400}, 1737),
    "chp": ({"size": [0, 2500]}, 788),
    "pv": ({"size": [0, 3000]}, 1329),
    "boiler": ({"size": [0, 8000]}, 80),
}
Loads = Mapping[str, Mapping[str, list[float]]]


def _span(quick: bool) -> dict[str, Any]:
    duration, step = ("2d", "3h") if quick else ("365d", "1h")
    return {"time.start": "2023-01-01", "time.duration": duration, "time.step": step}


def _homes(quick: bool, charging: str) -> dict[str, list[float]]:
    """What the homes draw under one way of charging, from a supply that never falls short."""
    cars = {"controllers.0.kind": charging} if charging != "none" else {"devices.car": None, "controllers": None}
    boiler = {"kind": "boiler", "fuel": "gas", "capacity_kw": 1e5, "efficiency": 1}
    supply = {"devices": {"grid": {"kind": "grid", "import_price": 0}, "boiler": boiler}, "controllers": None}
    changes = {f"households.homes.{key}": value for key, value in cars.items()}
    flows = run(load_example("eco-town", _span(quick) | supply | changes)).flows
    return {"electricity": flows["grid.electricity_kw"].tolist(), "heat": flows["boiler.heat_kw"].tolist()}


def _town(case: str, loads: Loads, quick: bool) -> Scenario:
    """The case's plant with its sizes open, and the homes as two loads. Eq. 18 does not price tanks, so they stay."""
    plant, charging, connected = CASES[case]
    changes: dict[str, Any] = {"fuel_cell.initial_kw": None} if "fuel_cell" in PLANT[plant] else {}
    if not connected:
        changes["grid"] = None
    for name, (size, price_eur) in SIZES.items():
        own = {f"{name}.capacity_kw": size, f"{name}.capital_cost_per_kw": price_eur * GBP_PER_EUR}
        changes |= own if name in (*PLANT[plant], "boiler") else {name: None}
    if "pv" in PLANT[plant]:
        changes |= {"pv.forced_outage_rate": PV_OUTAGE_RATE, "pv.ramp_per_hour": 0.1}  # Eq. 27
    changes["heater"] = {"kind": "electric_heater", "capacity_kw": 2500, "efficiency": 0.98}  # Eq. 26; assumed figures
    changes["dump"] = {"kind": "dump_load", "carrier": "heat", "capacity_kw": 2500}
    for carrier, power_kw in loads[charging].items():
        changes[carrier] = {"kind": "demand", "carrier": carrier, "power_kw": np.maximum(power_kw, 0)}
    others = {"households": None, "economics": {"interest_rate": 0.06, "project_years": 10}}  # the rate is assumed
    return load_example("eco-town", _span(quick) | others | on_devices(changes))


def _design(shared: tuple[Loads, bool], task: str) -> list[Line]:
    """A task is a case's number, which a limit on LOLP may follow."""
    loads, quick = shared
    case, _, lolp = task.partition(" at LOLP ")
    plant, charging, connected = CASES[case]
    # The sweep leaves ELNS free, as the paper's limit on it is so tight that no LOLP would matter.
    limits = {"max_lolp": float(lolp)} if lolp else {"max_lolp": MAX_LOLP, "max_elns_kw": MAX_ELNS_KW}
    fixed = {"pv.capacity_kw": SWEPT_PV_KW} if lolp else {}
    found, sizes = sized(
        _town(case, loads, quick).with_changes(on_devices(fixed)),
        days={"kind": "seasons", "split_week": not quick},
        max_lpsp=0,
        **(limits if "pv" in PLANT[plant] else {}),
    )
    summary, sizes = found.summary, sizes | fixed
    line = {"plant": plant, "charging": charging, "grid": connected, "max_lolp": float(lolp) if lolp else None}
    line |= {"cost_k_gbp": summary["annual_cost"] / 1000, "annuity_k_gbp": summary["annuity"] / 1000}
    line |= {"co2_t": summary["annual_co2_kg"] / 1000, "mip_gap": summary["mip_gap"]}
    return [line | {f"{name}_kw": round(sizes.get(f"{name}.capacity_kw", 0)) for name in SIZES}]


def _claims(cases: pd.DataFrame) -> pd.DataFrame:
    """The changes that section V states, in per cent."""
    by_case = cases.set_index("case")[["cost_k_gbp", "co2_t"]]
    by_plant = cases.groupby("plant")[["cost_k_gbp", "co2_t"]].mean()
    both = pd.concat([by_case, by_plant])
    cost, co2 = both["cost_k_gbp"], both["co2_t"]
    stated = [
        ("cost", cost, "5", "3", 27.47),
        ("cost", cost, "7", "5", -20.42),
        ("cost", cost, "18", "16", -12.45),
        ("CO2", co2, "18", "16", -3.89),
        ("cost", cost, "S4", "S2", -66.07),
        ("cost", cost, "S4", "S3", -27.85),
        ("CO2", co2, "S2", "S3", -17.09),
        ("CO2", co2, "S2", "S4", -23.04),
    ]
    lines = [
        (f"{name} of {own} against {other}", round(100 * (values[own] / values[other] - 1), 2), paper)
        for name, values, own, other, paper in stated
        if own in values and other in values
    ]
    return pd.DataFrame(lines, columns=["change", "per_cent", "paper"])


def study(running: StudyRun, quick: bool) -> Findings:
    loads = {}
    for number, value, error in running.gather(_homes, quick, CHARGING):
        if error is not None:
            raise refuse(CHARGING[number], f"the homes could not be run ({error.rstrip('.')})", "Try --workers 1")
        loads[CHARGING[number]] = value
    lolps = (LOLPS[0], LOLPS[-1]) if quick else LOLPS
    swept = [f"{SWEPT} at LOLP {lolp}" for lolp in lolps]
    found, failures = run_cases(running, _design, (loads, quick), [*CASES, *swept])
    is_swept = found["case"].isin(swept)
    cases = found[~is_swept].drop(columns="max_lolp")
    sweep = found[is_swept].drop(columns=["case", "plant", "charging", "grid"])
    points = pd.DataFrame({"x": cases["cost_k_gbp"], "y": cases["co2_t"], "series": cases["plant"]})
    line = pd.DataFrame({"x": 100 * sweep["max_lolp"], "y": sweep["cost_k_gbp"]})
    return Findings(
        "cao-town",
        "Cao et al.'s eco-town",
        {"cases": cases, "changes": _claims(cases), "lolp": sweep},
        {
            "cases": Chart("The 19 cases", "points", points, "thousand GBP a year", "tonnes of CO2 a year"),
            "lolp": Chart(f"Case {SWEPT}", "lines", line, "the highest LOLP, %", "thousand GBP a year"),
        },
        notes=[f"The last table is case {SWEPT} with {SWEPT_PV_KW:,} kW of PV, under each limit on LOLP."],
        failures=failures,
        shown=("cases", "changes", "lolp"),
    )
