"""Seeded random sites with days, weather and tariffs like real ones, for runs that are longer than a window."""

import numpy as np
import pandas as pd

from helpers import GAS, demand, grid, pv, store

START = pd.Timestamp("2023-03-28")  # a month turns within the run


def _time(hours):
    return str(START + pd.Timedelta(hours=int(hours)))


def random_site(seed, days=6, step_hours=2):
    random = np.random.default_rng(seed)
    hour = np.arange(0, days * 24, step_hours) % 24

    def chance(share):
        return random.random() < share

    def by_day(low, high):
        return random.uniform(low, high, days).repeat(24 // step_hours)

    def hump(at_hour, width_hours):
        return np.exp(-(((hour - at_hour) / width_hours) ** 2))

    load_kw = (0.5 + hump(8, 2) + 2 * hump(19, 3)) * by_day(0.6, 1.4) * random.lognormal(0, 0.2, len(hour))
    night_rate = np.where(hour < 6, 0.09, 0.3)
    price = night_rate if chance(0.5) else (0.15 + 0.2 * hump(18, 3)) * by_day(0.5, 1.6)
    terms = {"export_price": 0.04} if chance(0.6) else {}
    terms |= {"import_limit_kw": random.uniform(3, 6)} if chance(0.4) else {}
    terms |= {"demand_charge_per_kw_month": random.uniform(0.5, 4)} if chance(0.3) else {}
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "upkeep_per_kwh": 0.02 * chance(0.5)}
    final = {"final_soc": random.uniform(0.3, 0.9)} if chance(0.3) else {}
    devices = {
        "load": demand(load_kw, critical_share=0.4 * chance(0.5)),
        "grid": grid(price, **terms),
        "battery": store(capacity_kwh=random.choice([8, 20, 80]), initial_soc=random.random(), **losses, **final),
    }
    if chance(0.7):
        devices["pv"] = pv((hump(12, 3.5) - 0.1).clip(0) * by_day(0.1, 1), random.uniform(3, 10))
    if chance(0.4):
        arrivals = np.cumsum(random.integers(20, 70, 2)) - 10
        ends = np.append(arrivals[1:], days * 24) - 6
        sessions = [
            {"arrive": _time(arrive), "depart": _time(depart), "energy_kwh": random.uniform(8, 40)}
            for arrive, depart in zip(arrivals, ends, strict=True)
        ]
        devices["car"] = {"kind": "ev", "capacity_kwh": 60, "charger_kw": 7, "charge_efficiency": 0.9}
        devices["car"]["sessions"] = sessions
    if chance(0.4):
        devices["heating"] = demand((1 + 3 * hump(7, 3)) * by_day(0.3, 1.2), "heat")
        devices["pump"] = {"kind": "heat_pump", "capacity_kw": 6, "cop": 3}
        devices["tank"] = store("heat_store", capacity_kwh=30, loss_per_hour=0.01)
    elif chance(0.3):
        room = {"heat_loss_w_per_k": 150, "heating_kw": 8, "outdoor_c": by_day(-2, 10) + 6 * hump(15, 5)}
        devices["room"] = {"kind": "room", **room}
        devices["pump"] = {"kind": "heat_pump", "capacity_kw": 8, "cop": 3}
    if "car" in devices and chance(0.3):
        devices["car"]["supplies"] = "home"
    if chance(0.25):
        limits = {"min_load": 0.5, "start_cost": 0.2, "min_up": "4h"}
        devices["engine"] = {"kind": "chp", "fuel": "gas", "capacity_kw": 3, "efficiency": 0.18, **limits}
        devices["engine"]["heat_to_power"] = 0
    cut = {"start": _time(random.integers(24, 72)), "duration": f"{random.integers(6, 60)}h", "announced": True}
    return {
        "time": {"start": _time(0), "step": f"{step_hours}h", "duration": f"{days}d"},
        "fuels": GAS,
        "devices": devices,
        "events": [{"kind": "islanding", **cut}] if chance(0.4) else [],
    }
