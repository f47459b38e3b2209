"""Variants, grids, sensitivities and replications."""

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.studies.outages.breakdowns import breakdown_keys, draw_outages
from hearthgrid.studies.running.runner import Runner
from hearthgrid.studies.sweeps import sweep
from helpers import demand, grid, pv, refusal, site

HERE = Runner(workers=1)
PRICE, SIZE = "devices.grid.import_price", "devices.pv.capacity_kw"
OUTAGES = {"grid": {"per_year": 1500, "mean_duration": "2h"}}


def home(hours=2):
    return site(hours, {"load": demand(10), "grid": grid(0.2), "pv": pv(0.5, 4)})


def test_every_combination_in_every_variant():
    variants = {"no PV": {"devices.pv": None}, "PV": {}}
    measures = ["operating_cost", "devices.pv.supplied_kwh.electricity", "opexs"]
    found = sweep(home(), variants=variants, grid={PRICE: np.array([0.1, 0.3])}, measures=measures, runner=HERE)
    assert found.table["case"][3] == "PV, grid.import_price = 0.3"
    expected = np.array([[2, np.nan, 0], [6, np.nan, -2], [1.6, 4, 0.2], [4.8, 4, -1.4]])
    assert found.table[measures].to_numpy() == pytest.approx(expected, nan_ok=True)
    assert found.tables["runs"][["variant", PRICE]].values.tolist()[1:3] == [["no PV", 0.3], ["PV", 0.1]]


def test_a_tornado_has_the_widest_swing_first():
    found = sweep(home(), sensitivity={SIZE: [0, 6], PRICE: [0.1, 0.4]}, measures="operating_cost", runner=HERE)
    swings = found.tables["tornado"]
    assert swings["key"].tolist() == ["grid.import_price", "pv.capacity_kw"]
    assert swings[["base", "at_low", "at_high"]].values.ravel() == pytest.approx([3.2, 1.6, 6.4, 3.2, 4, 2.8])
    bars = found.plot().axes[0].patches
    assert [bar.get_x() + bar.get_width() for bar in bars] == pytest.approx([1.6, 4, 6.4, 2.8])


def test_variants_share_their_draws_while_replications_differ_and_repeat():
    homes = {"homes": {"count": 3, "devices": {"load": demand({"uniform": [1, 3]})}}}
    scenario = site(12, {"grid": grid(0.2)}, households=homes, seed=5)
    keys = {"variants": {"cheap": {}, "dear": {PRICE: 0.4}}, "replications": 4, "outages": OUTAGES}
    found = sweep(scenario, **keys, measures=["operating_cost", "demand_kwh", "unserved_kwh"], runner=HERE)
    cheap, dear = (part.reset_index() for _, part in found.tables["runs"].groupby("case"))
    assert dear["operating_cost"].tolist() == pytest.approx((2 * cheap["operating_cost"]).tolist())
    assert dear["unserved_kwh"].equals(cheap["unserved_kwh"])
    assert cheap["demand_kwh"].nunique() == cheap["unserved_kwh"].nunique() == 4
    again = sweep(scenario, **keys | {"replications": 2}, measures="unserved_kwh", runner=HERE)
    assert again.tables["runs"]["unserved_kwh"][:2].tolist() == cheap["unserved_kwh"][:2].tolist()
    alone = hg.run(scenario.with_changes({"seed": cheap["seed"][3]}))
    assert alone.summary["demand_kwh"]["electricity"] == pytest.approx(cheap["demand_kwh"][3])

    mean, half = cheap["operating_cost"].mean(), 3.1824 * cheap["operating_cost"].std() / 2  # Student's t for 3 degrees
    first, second = (found.tables["intervals"].iloc[row] for row in (0, 1))
    assert [first["low"], first["high"]] == pytest.approx([mean - half, mean + half], rel=1e-3)
    assert [second["difference_low"], second["difference_high"]] == pytest.approx([mean - half, mean + half], rel=1e-3)


def test_replications_take_the_weathers_in_turn():
    place = {"latitude": 50, "longitude": 0, "monthly_irradiation_kwh_per_m2_day": [1] * 12}
    weathers = [place | {"monthly_temperature_c": [celsius] * 12} for celsius in (-30, 40)]
    room = {"kind": "room", "heat_loss_w_per_k": 100, "heating_kw": 9}
    scenario = site(2, {"room": room}, weather=weathers[0])
    runs = sweep(scenario, weather=weathers, replications=4, measures="demand_kwh", runner=HERE).tables["runs"]
    assert (runs["demand_kwh"] > 0).tolist() == [True, False, True, False]
    assert "a multiple of 2" in refusal(sweep, scenario, weather=weathers, replications=3)


def test_outages_come_as_often_and_last_as_long_as_asked():
    rates = {"pv": breakdown_keys({"per_year": 2000, "mean_duration": "1h"})}
    events = pd.DataFrame(draw_outages(home(8760).blueprint, rates))
    assert len(events) == pytest.approx(2000, rel=0.07)
    assert events["duration"].str[:-1].astype(int).mean() == pytest.approx(3600, rel=0.07)


def test_a_combination_that_fails_loses_no_other():
    grid_keys = {"devices.pv.availability": [0.5, [0, 1]], "time.duration": ["2h", "3h"]}
    found = sweep(home(), grid=grid_keys, runner=HERE)
    assert found.table["import_kwh"].tolist() == pytest.approx([16, 24, 16, np.nan], nan_ok=True)
    assert "does not cover the run" in found.failures["pv.availability = [0, 1], time.duration = 3h"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"devices.pv.capacity": [1]}}, "Did you mean 'capacity_kw'"),
        ({"grid": {SIZE: [1, -1]}}, f"grid.{SIZE}.1: as changed: {SIZE}: -1 is negative"),
        ({"grid": {SIZE: 4}}, "4 is not a list"),
        ({"grid": {SIZE: range(2000), PRICE: range(2000)}}, "over the limit"),
        ({"sensitivity": {SIZE: [1]}}, "Write [low, high]"),
        ({"variants": {"a": {"devices.pvs": None}}}, "variants.a: devices.pvs"),
        ({"measures": ["anual_cost"]}, "Did you mean 'annual_cost'"),
        ({"outages": {"gird": OUTAGES["grid"]}}, "Did you mean 'grid'"),
        ({"outages": {"grid": {"per_year": 400, "mean_duration": "1d"}}}, "would fill the year"),
        ({"replication": 3}, "Did you mean 'replications'"),
    ],
)
def test_refusals_come_before_any_run(keys, message):
    assert message in refusal(sweep, home(), **keys, runner=Runner(progress=lambda *_: pytest.fail("it ran")))
