"""The plan that sizing shows is one that the chosen plant could carry out."""

import numpy as np
import pytest

import hearthgrid as hg
from helpers import boiler, demand, grid, site, store

CARRIERS = ["electricity", "heat", "hydrogen"]
MOVERS = ["pem", "yuan_sofc", "jing_sofc", "cao_fuel_cell", "das_engine"]


def open_size(random, **keys):
    size = {"size": [0, 500], "unit": 5} if random.random() < 0.5 else {"size": [0, random.uniform(100, 500)]}
    return {"capacity_kw": size, "capital_cost_per_kw": random.uniform(10, 50), "lifetime_years": 1, **keys}


@pytest.mark.parametrize("seed", range(10))
def test_every_carrier_balances_with_curves_and_open_sizes(seed):
    random = np.random.default_rng(seed)
    model = MOVERS[seed % len(MOVERS)]
    devices = {
        **{f"{carrier}_load": demand(random.uniform(4, 10, 4).tolist(), carrier) for carrier in CARRIERS},
        "grid": grid([0.01, 2, 0.01, 2]),
        "boiler": boiler(),
        "tank": store("hydrogen_tank", capacity_kwh=50, charge_kw=50, discharge_kw=50),
        "stack": open_size(random, kind="electrolyser", model="alkaline", segments=int(random.integers(1, 4))),
        "mover": open_size(random, kind="fuel_cell", model=model, fuel="hydrogen" if model == "pem" else "gas"),
    }
    found = hg.size(site(4, devices), cyclic=seed >= 5)
    plan, sizes = found.tables["dispatch"], found.summary["sizes"]
    for carrier in CARRIERS:
        assert plan.filter(like=f".{carrier}_kw").sum(axis=1).abs().max() < 1e-4, carrier
    assert 0 < -plan["stack.electricity_kw"].min() <= sizes["stack"]["capacity_kw"] + 1e-4
    assert 0 < plan["mover.electricity_kw"].max() <= sizes["mover"]["capacity_kw"] + 1e-4
