"""The five works that are timed, on synthetic inputs."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

Keys = dict[str, Any]


def _write_series(file: Path, days: int) -> None:
    """Half-hourly shapes with a day, a week, a year and weather that lasts some days."""
    random, time = np.random.default_rng(1), pd.date_range("2023-01-01", periods=48 * days, freq="30min", name="time")
    hour, winter = time.hour + time.minute / 60, np.cos(2 * np.pi * (time.dayofyear - 15) / 365).to_numpy()

    def drift(days_apart: float) -> Any:
        knots = random.standard_normal(int(days / days_apart) + 2)
        return np.interp(np.arange(len(time)) / 48 / days_apart, np.arange(len(knots)), knots)

    def hump(at_hour: float, width_hours: float) -> Any:
        return np.exp(-(((hour - at_hour) / width_hours) ** 2)).to_numpy()

    sun = np.maximum(hump(12, 4 - winter) - 0.1, 0) * (0.6 - 0.3 * winter) * np.clip(0.8 + 0.4 * drift(1), 0.1, 1.1)
    outdoor_c = 9 - 14 * winter + 4 * drift(2) + 6 * hump(15, 5)
    at_work = hump(13, 5) * (time.dayofweek < 5)
    # The price turns negative on some sunny days, which is what makes a home's window hard.
    wholesale = 0.09 + 0.02 * winter + 0.03 * drift(0.5) + 0.06 * hump(18, 2) - 0.13 * sun
    columns = {
        "sun": sun,
        "home_kw": (0.25 + 0.3 * hump(8, 1.5) + 0.6 * hump(19, 2.5)) * random.lognormal(-0.1, 0.5, len(time)),
        "import_price": 2.1 * wholesale,
        "export_price": np.maximum(0.95 * wholesale, 0),
        "power": 0.6 + 0.4 * at_work + 0.02 * drift(0.1),
        "heat": 0.05 + np.maximum(16 - outdoor_c, 0) / 30,
        "cooling": np.maximum(outdoor_c - 14, 0) / 18 * (0.6 + 0.4 * at_work),
    }
    pd.DataFrame(columns, time).round(4).to_csv(file, date_format="%Y-%m-%d %H:%M")


def _column(name: str, scale: object = 1) -> Keys:
    return {"file": "series.csv", "column": name, "scale": scale}


def _demand(carrier: str, column: str, scale: object) -> Keys:
    return {"kind": "demand", "carrier": carrier, "power_kw": _column(column, scale)}


def _pv(capacity_kw: object) -> Keys:
    return {"kind": "pv", "capacity_kw": capacity_kw, "availability": _column("sun")}


def _store(kind: str, capacity_kwh: object, power_kw: float, efficiency: float, soc: float, **keys: float) -> Keys:
    powers = {"charge_kw": power_kw, "discharge_kw": power_kw}
    efficiencies = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    return {"kind": kind, "capacity_kwh": capacity_kwh, **powers, **efficiencies, "initial_soc": soc, **keys}


def _unit(kind: str, capacity_kw: float, **keys: object) -> Keys:
    return {"kind": kind, "capacity_kw": capacity_kw, **keys}


def _scenario(step: str, days: int, devices: Keys, replan_every: str | None = None, **keys: object) -> Keys:
    plan = {"kind": "milp", "horizon": "24h", "replan_every": replan_every, "mip_gap": 0.001}
    time = {"start": "2023-01-01", "step": step, "duration": f"{days}d"}
    return {"time": time, "devices": devices, "controllers": [plan] if replan_every else [], **keys}


def _works() -> dict[str, Keys]:
    prices = {key: _column(key) for key in ("import_price", "export_price")}
    home = {
        "load": _demand("electricity", "home_kw", 1),
        "grid": {"kind": "grid", **prices, "import_limit_kw": 14, "export_limit_kw": 3.68},
        "pv": _pv(4),
        "battery": _store("battery", 9.5, 3, 0.95, 0.5, min_soc=0.1),
    }
    tariff = {"time_of_use": {"06:00": 0.11, "08:00": 0.19, "11:00": 0.11, "18:00": 0.19, "22:00": 0.045}}
    dwell = {"min_load": 0.3, "min_up": "4h", "min_down": "3h", "start_cost": 25}
    hospital = {
        "power": _demand("electricity", "power", 950),
        "heating": _demand("heat", "heat", 1200),
        "cooling": _demand("cooling", "cooling", 1100),
        "grid": {"kind": "grid", "import_price": tariff, "export_price": 0.03},
        "pv": _pv(300),
        "sofc": _unit("fuel_cell", 580, fuel="gas", efficiency=0.48, heat_to_power=0.72, **dwell),
        "boiler": _unit("boiler", 1500, fuel="gas", efficiency=0.85),
        "heat_pump": _unit("heat_pump", 250, cop=3.5),
        "chiller": _unit("electric_chiller", 1200, cop=4),
        "absorption": _unit("absorption_chiller", 600, cop=1),
        "battery": _store("battery", 300, 150, 0.95, 0.5, min_soc=0.1, final_soc=0.5),
        "tank": _store("heat_store", 1000, 500, 0.95, 0, loss_per_hour=0.05),
    }
    dwell = {"min_load": 0.5, "min_up": "3h", "start_cost": 5, "running_cost_per_hour": 10}
    island = {
        "power": _demand("electricity", "power", 70),
        "heating": _demand("heat", "heat", 50),
        "cooling": _demand("cooling", "cooling", 90),
        "lab": {"kind": "demand", "carrier": "hydrogen", "power_kw": 5},
        "pv": _pv(900),
        "fuel_cell": _unit("fuel_cell", 200, fuel="hydrogen", efficiency=0.55, heat_to_power=0.6, **dwell),
        "electrolyser": _unit("electrolyser", 400, efficiency=0.68, **dwell),
        "hydrogen": _store("hydrogen_tank", 2_000_000, 400, 1, 0.5),
        "battery": _store("battery", 600, 200, 0.95, 0.7, min_soc=0.5, max_soc=0.9),
        "heater": _unit("electric_heater", 200, efficiency=0.9),
        "air_conditioner": _unit("electric_chiller", 250, cop=3),
        "absorption": _unit("absorption_chiller", 100, cop=0.7),
        "tank": _store("heat_store", 1500, 200, 0.9, 0.1),
    }
    each_home = {
        "load": _demand("electricity", "home_kw", {"uniform": [0.5, 1.5]}),
        "heating": _demand("heat", "heat", {"uniform": [2, 4]}),
        "heat_pump": _unit("heat_pump", 6, cop={"uniform": [2.5, 3.5]}),
        "pv": _pv({"uniform": [2, 6]}),
        "battery": _store("battery", {"uniform": [5, 13]}, 3, 0.95, 0.5),
        "car": {"kind": "ev", "capacity_kwh": 60, "charger_kw": 3.5, "charge_efficiency": 0.9, "trips": "synthetic"},
    }
    homes = {"count": 1700, "devices": each_home, "controllers": [{"kind": "valley_filling"}, {"kind": "fel"}]}
    own_plan = {"kind": "milp", "horizon": "24h", "replan_every": "1h"}
    grid = {"grid": {"kind": "grid", "import_price": prices["import_price"], "export_price": 0.05}}
    return {
        "home-year-rule": _scenario("30min", 350, home, controllers=[{"kind": "fel"}]),
        "home-year": _scenario("30min", 350, home | {"battery": home["battery"] | {"final_soc": 0.5}}, "30min"),
        "hospital-year": _scenario("1h", 365, hospital, "1h", fuels={"gas": {"price_per_kwh": 0.04}}),
        "hydrogen-year": _scenario("1h", 365, island, "24h"),
        "community-year": _scenario("1h", 350, grid, households={"homes": homes}),
        "smart-town": _scenario("1h", 7, grid, households={"homes": homes | {"controllers": [own_plan]}}),
    }


def write_works(folder: Path, days: int = 365) -> Path:
    """A scenario file for each work, and the series that they read, for `days`."""
    _write_series(folder / "series.csv", days)
    for name, keys in _works().items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return folder
