"""Small feeders whose flows can be worked out by hand."""

from math import sqrt

from helpers import demand, grid, site


def line(start="source", end="a", r_ohm=0.2, **keys):
    return {"from": start, "to": end, "r_ohm": r_ohm, "x_ohm": 0, "max_a": 200, **keys}


def feeder(**keys):
    return {"voltage_v": 400, "lines": [line()], "points": ["a"], "homes": ["farm"], **keys}


def farm(power_kw, hours=None, top=None, network=None, devices=None, group=None, **keys):
    """One home at the end of 0.2 ohms. V (400 - V) / 0.2 = 38 kW gives 380 V, and 20² / 0.2 is a loss of 2 kW."""
    homes = {"farm": {"count": 1, "devices": {"load": demand(power_kw), **(devices or {})}, **(group or {})}}
    top = {"grid": grid(export_price=0.1)} if top is None else top
    hours = hours or (len(power_kw) if isinstance(power_kw, list) else 1)
    return site(hours, top, households=homes, feeder=feeder(**(network or {})), **keys)


def volts(power_kw, r_ohm=0.2):
    return 200 + sqrt(200**2 - 1000 * power_kw * r_ohm)


def loss_kw(power_kw, r_ohm=0.2):
    return (400 - volts(power_kw, r_ohm)) ** 2 / r_ohm / 1000
