"""Short ways to write small scenarios."""

import json
from pathlib import Path

import pytest

import hearthgrid as hg

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data is not beside the project")

GAS = {"gas": {"price_per_kwh": 0.04, "co2_kg_per_kwh": 0.2}}


def at(hours):
    """A time on the first day of `site`."""
    return f"2023-01-02 {int(hours):02}:{round(hours % 1 * 60):02}"


def site(hours, devices=None, controllers=(), events=(), step="1h", **keys):
    time = {"start": "2023-01-02", "step": step, "duration": f"{hours}h"}
    keys = {"time": time, "fuels": GAS, **keys}
    return hg.Scenario(devices=devices, controllers=list(controllers), events=list(events), **keys)


def run(*args, **keys):
    return hg.run(site(*args, **keys))


def demand(power_kw, carrier="electricity", **keys):
    return {"kind": "demand", "carrier": carrier, "power_kw": power_kw, **keys}


def grid(import_price=0.2, **keys):
    return {"kind": "grid", "import_price": import_price, **keys}


def pv(availability, capacity_kw=10, **keys):
    return {"kind": "pv", "capacity_kw": capacity_kw, "availability": availability, **keys}


def store(kind="battery", **keys):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    return {"kind": kind, "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "initial_soc": 0, **lossless, **keys}


def engine(**keys):
    """Its power costs 0.10 a kWh."""
    return {"kind": "chp", "fuel": "gas", "capacity_kw": 100, "efficiency": 0.4, "heat_to_power": 0, **keys}


def boiler(**keys):
    return {"kind": "boiler", "fuel": "gas", "capacity_kw": 200, "efficiency": 0.8, **keys}


def heat_pump(**keys):
    return {"kind": "heat_pump", "capacity_kw": 100, "cop": 3, **keys}


def car(*stays, **keys):
    """Each stay is its arrival and departure in hours, and its energy."""
    sessions = [{"arrive": at(arrive), "depart": at(depart), "energy_kwh": kwh} for arrive, depart, kwh in stays]
    use = {"sessions": sessions} if stays else {}
    return {"kind": "ev", "capacity_kwh": 60, "charger_kw": 4, "charge_efficiency": 1, **use, **keys}


def milp(horizon="24h", **keys):
    return {"kind": "milp", "horizon": horizon, "replan_every": horizon, "mip_gap": 1e-7, **keys}


def islanding(start, hours, **keys):
    return {"kind": "islanding", "start": at(start), "duration": f"{hours}h", **keys}


def outage(device, start, hours, **keys):
    return {**islanding(start, hours, **keys), "kind": "outage", "device": device}


class Script(hg.Controller):
    """Sends listed set-points, one for each step."""

    def __init__(self, **powers_kw):
        self.powers_kw = powers_kw

    def decide(self, seen):
        return {name: hg.SetPoint(powers[seen.interval.step], "as listed") for name, powers in self.powers_kw.items()}


def agent(vectorised=False, **methods):
    """A class of agents with these methods."""
    return type("Mine", (hg.Agent,), {"vectorised": vectorised, **methods})


def once(action, hour=0):
    """A `step` that acts only in the step that begins at an hour of the first day."""
    return lambda self: self.now.hour + self.now.minute / 60 == hour and action(self)


def street(hours, agents=None, in_homes=None, count=3, devices=None, group=None, top=None, **keys):
    """Homes with a load of 1 kW and a half-full battery, behind a grid that takes export."""
    devices = devices or {"load": demand(1), "battery": store(initial_soc=0.5)}
    homes = {"count": count, "devices": devices, "agents": in_homes, **(group or {})}
    top = top or {"grid": grid(export_price=0)}
    return site(hours, top, agents=agents, households={"homes": homes}, **keys)


def column(result, name):
    """A column that compares equal to a list within rounding."""
    table = next(each for each in (result.flows, result.states, result.groups, result.home_flows) if name in each)
    return pytest.approx(table[name].tolist(), abs=1e-5)


def refusal(make, *args, **keys):
    with pytest.raises(hg.InputError) as caught:
        make(*args, **keys)
    return str(caught.value)


def strict_json(text):
    """Python's parser also takes `Infinity` and `NaN`, which are not JSON."""
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
