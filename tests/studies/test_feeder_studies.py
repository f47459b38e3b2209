"""Studies of a scenario that has a feeder."""

import pytest

import hearthgrid as hg
from feeders import farm, volts
from hearthgrid.studies.central.run import central_optimum
from helpers import engine, grid, islanding, store


def test_workers_solve_the_feeder():
    grid_of_loads = {"households.farm.devices.load.power_kw": [38, 72]}
    found = hg.sweep(farm(1), grid=grid_of_loads, measures="feeder.min_voltage_pu", runner=hg.Runner(workers=2))
    assert found.tables["runs"]["feeder.min_voltage_pu"].tolist() == pytest.approx([0.95, 0.9])


def test_the_central_optimum_stores_enough_for_an_islands_losses():
    top = {"grid": grid(), "battery": store(capacity_kwh=100, charge_kw=100, discharge_kw=100)}
    optimum = central_optimum(farm([0, 38], top=top, events=[islanding(1, 1)]))
    assert optimum.result.summary["unserved_kwh"]["electricity"] == pytest.approx(0, abs=0.01)
    assert optimum.result.voltages.iloc[1, 0] == pytest.approx(volts(38) / 400, abs=1e-5)
    assert optimum.planned["operating_cost"] == pytest.approx(0.2 * 40, abs=0.01)


def test_the_optimum_says_that_it_takes_the_losses_as_given():
    found = hg.compare_controllers(farm(38), controllers=["fel"], runner=hg.Runner(workers=1))
    assert "takes what the feeder loses as given" in " ".join(str(found).split())


@pytest.mark.parametrize("method", ["milp", "ga"])
def test_sizing_covers_the_losses(method):
    chp = engine(capacity_kw={"size": [30, 50]}, capital_cost_per_kw=100, lifetime_years=10)
    search = {"population": 10, "generations": 8} if method == "ga" else {}
    found = hg.size(farm(38, 2, top={"chp": chp}, sizing={"method": method, **search}), runner=hg.Runner(workers=1))
    assert found.tables["sizes"]["value"].item() == pytest.approx(40, abs=0.5)


def test_a_comparison_has_the_feeders_figures():
    table = hg.compare({"light": hg.run(farm(38)), "heavy": hg.run(farm(72))})
    assert table.loc["feeder.loss_kwh"].tolist() == pytest.approx([2, 8])
