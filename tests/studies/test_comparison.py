"""Runs side by side, and controllers against the optimum."""

import pytest

from hearthgrid.studies.comparison import compare, compare_controllers
from hearthgrid.studies.running.runner import Runner
from helpers import Script, car, demand, engine, grid, islanding, milp, refusal, run, site, store


def compared(scenario, *controllers, **keys):
    found = compare_controllers(scenario, controllers=controllers, runner=Runner(workers=1), **keys)
    return found.table.set_index("measure").T, " ".join(found.notes)


def test_neither_shedding_nor_emptying_a_store_looks_like_a_saving():
    devices = {"load": demand(5), "grid": grid(0.2), "battery": store(initial_soc=1)}
    idle = [Script(battery=[0, 0])]
    without = {"load": demand(5), "grid": grid(0.2)}
    runs = {"idle": run(2, devices, idle), "drained": run(2, devices), "cut": run(2, without, [], [islanding(1, 1)])}
    table = compare(runs)
    assert table.loc["operating_cost"].tolist() == pytest.approx([2, 0, 1])
    assert table.loc["adjusted_cost"].tolist() == pytest.approx([2, 10 * 3 / 25, 51])
    assert "differ in their end" in refusal(compare, runs | {"longer": run(3, devices)})
    assert "not named results" in refusal(compare, list(runs.values()))


def test_the_optimum_knows_of_an_unannounced_outage():
    devices = {"load": demand(5), "grid": grid([0.1, 0.3, 0.2]), "battery": store()}
    table, notes = compared(site(3, devices, [milp()], [islanding(2, 1)]), "fel", "milp")
    # The optimum stores 5 kWh at 0.10 for the outage. The planner stores it too, but spends it an hour early.
    assert table["adjusted_cost"]["optimum"] == pytest.approx(2.5)
    assert table["loss"]["fel"] == pytest.approx(0.5 + 1.5 + 50 - 2.5)
    assert table["loss"]["milp"] == pytest.approx(1 + 50 - 2.5)
    assert "gap" not in notes


def test_a_store_left_full_is_valued_at_what_the_optimum_would_pay():
    scenario = site(2, {"load": demand(1), "grid": grid([0.1, 0.5]), "battery": store(capacity_kwh=3)})
    wise, rash = ({"kind": Script(battery=kw), "name": name} for name, kw in (("wise", [-3, 1]), ("rash", [0, -2])))
    table, _ = compared(scenario, wise, rash)
    # Both end with 2 kWh, which the optimum would buy at 0.10.
    assert table["stored_energy_cost"].tolist() == pytest.approx([-0.2, -0.2, 0])
    assert table["loss"].tolist() == pytest.approx([0, 0.1 + 3 * 0.5 - 0.4, 0], abs=1e-9)


def test_a_bound_that_needed_branching_says_so():
    scenario = site(2, {"load": demand([30, 80]), "grid": grid(), "chp": engine(min_load=0.5, start_cost=1)})
    table, notes = compared(scenario, "fel", mip_gap=0.01)
    assert table["adjusted_cost"]["optimum"] == pytest.approx(30 * 0.2 + 80 * 0.1 + 1)
    assert "only within its gap of 1 %" in notes


def test_a_kind_keeps_the_scenarios_keys_and_the_cars_keep_their_controller():
    devices = {"load": demand([4, 0]), "grid": grid([0.1, 0.5]), "battery": store(), "car": car((0, 2, 4))}
    scenario = site(2, devices, [{"kind": "valley_filling"}, milp(reserve_kwh={"battery": 1})])
    table, _ = compared(scenario, "fel", "uncontrolled", "milp", milp(reserve_kwh=None), bound=False)
    assert table["peak_import_kw"]["fel"] == pytest.approx(4)
    assert table["peak_import_kw"]["uncontrolled"] >= 8
    stored_kwh = table["stored_change_kwh.electricity"].to_dict()
    assert stored_kwh == pytest.approx({"fel": 0, "uncontrolled": 1, "milp": 1, "milp (2)": 0})


def test_homes_have_a_bound_too_and_a_wrong_controller_is_refused():
    homes = {"homes": {"count": 2, "devices": {"load": demand(1), "battery": store()}}}
    scenario = site(2, {"grid": grid([0.1, 0.5])}, households=homes)
    table, _ = compared(scenario, "fel", "milp")
    assert table["operating_cost"].to_dict() == pytest.approx({"fel": 1.2, "milp": 0.4, "optimum": 0.4})
    assert "Did you mean 'milp'" in refusal(compared, scenario, "mlip")
    assert "the scenario has none" in refusal(compared, scenario, "valley_filling")


def test_a_user_s_controller_goes_only_where_its_devices_are():
    own = {"kind": Script, "battery": [-1, 0]}
    homes = {"count": 2, "devices": {"load": demand(1), "battery": store()}}
    for top, in_homes in (({}, []), ({"engine": engine()}, [own])):
        devices, group = {"grid": grid([0.01, 0.02]), **top}, homes | {"controllers": in_homes}
        table, _ = compared(site(2, devices, [milp()], households={"homes": group}), own)
        assert table["operating_cost"]["Script"] == pytest.approx(4 * 0.01 + 2 * 0.02)


def test_a_controller_that_names_its_devices_leaves_the_others_to_theirs():
    devices = {"load": demand(1), "grid": grid([0.1, 0.5]), "battery": store(), "idle": store()}
    own = {"kind": Script, "idle": [0, 0], "devices": ["idle"]}
    for listed in ([milp()], [own, milp()]):
        table, _ = compared(site(2, devices, listed), own, bound=False)
        assert table["operating_cost"]["Script"] == pytest.approx(2 * 0.1)
