"""The Gymnasium environments, against Gymnasium's own checks and the native run."""

import numpy as np
import pytest

import hearthgrid as hg
from hearthgrid.studies.comparison import compare_controllers
from hearthgrid.studies.running.runner import Runner
from helpers import boiler, car, column, demand, grid, islanding, milp, refusal, site, store

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from hearthgrid.coupling.gym import Policy  # noqa: E402

NAME = "hearthgrid/Dispatch-v0"
DEVICES = {"load": demand([1, 5, 5]), "battery": store(), "grid": grid([0.1, 0.5, 0.3])}


def play(env, actions):
    env.reset()
    return [env.step(np.array(each, np.float32)) for each in actions]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keys", [{}, {"horizon": "2h", "forecast": "persistence"}])
def test_it_passes_gymnasiums_checks(keys):
    check_env(gymnasium.make(NAME, scenario=hg.load("sofc-home", {"time.duration": "6h"}), **keys).unwrapped)


def test_an_action_is_a_share_of_the_offer_and_the_reward_is_the_cost():
    env = gymnasium.make(NAME, scenario=site(3, DEVICES, [milp()]), horizon="1h")
    steps = play(env, [[-1], [0.5], [1]])
    assert [each[1] for each in steps] == pytest.approx([-0.6, -1.25, -0.75])
    assert [each[2:4] for each in steps] == [(False, False), (False, False), (False, True)]
    first, _, last = (dict(zip(env.unwrapped.observation_names, each[0], strict=True)) for each in steps)
    keys = ("battery.soc", "load.power_kw", "grid.import_price", "grid.import_price+1")
    assert [first[key] for key in keys] == pytest.approx([0.5, 5, 0.5, 0.3])
    assert last["battery.soc"] == 0
    assert "Call reset" in refusal(env.step, np.zeros(1, np.float32))


def test_an_event_splits_a_step_and_unserved_energy_is_priced():
    steps = play(gymnasium.make(NAME, scenario=site(3, DEVICES, events=[islanding(0.5, 0.5)])), [[0], [0]])
    assert [each[1] for each in steps] == pytest.approx([-0.05, -5])
    assert steps[1][4]["unserved_kwh"] == 0.5


def test_the_scenarios_controllers_keep_the_other_devices():
    devices = DEVICES | {"other": store(), "heat": demand(8, "heat"), "boiler": boiler()}
    env = gymnasium.make(NAME, scenario=site(3, devices, [milp(devices=["battery", "other"])]), devices=["battery"])
    assert sum(each[1] for each in play(env, [[0]] * 3)) == pytest.approx(-(0.6 + 1.5 + 1.2))


def test_a_car_can_be_commanded():
    env = gymnasium.make(NAME, scenario=site(2, {"car": car((0, 2, 6)), "grid": grid()}), devices=["car"])
    assert [each[1] for each in play(env, [[-1], [0]])] == pytest.approx([-0.8, -20])


def test_seeds_and_options_change_the_episode():
    env = gymnasium.make(NAME, scenario=site(3, DEVICES | {"load": demand({"profile": "electricity"})}))
    loads = [env.reset(seed=seed)[0].tolist() for seed in (None, None, 0, 1, None)]
    assert loads[0] == loads[1] == loads[2] != loads[3] != loads[4]
    place = env.unwrapped.observation_names.index("battery.soc")
    assert env.reset(options={"devices.battery.initial_soc": 0.25})[0][place] == 0.25


def test_a_vector_environment_is_the_rows_of_one_run():
    keys = {"scenario": hg.load("sofc-home", {"time.duration": "4h"}), "horizon": "1h"}
    rows, apart = (gymnasium.make_vec(NAME, 3, mode, **keys) for mode in (None, "sync"))
    assert type(rows).__name__ == "DispatchVectorEnv"
    assert rows.reset()[0] == pytest.approx(apart.reset()[0])
    rows.action_space.seed(0)
    for _ in range(11):  # past the end, and into the next episode
        actions = rows.action_space.sample()
        for ours, theirs in zip(rows.step(actions)[:4], apart.step(actions)[:4], strict=True):
            assert ours == pytest.approx(theirs, abs=1e-6)


def test_the_homes_of_a_group_each_pay_their_own_bill():
    homes = {"homes": {"count": 9, "devices": {"load": demand({"uniform": [1, 2]}), "battery": store()}}}
    scenario = site(2, {"grid": grid(), "battery": store()}, households=homes)
    env = gymnasium.make_vec(NAME, 2, scenario=scenario, group="homes")
    loads_kw = env.reset()[0][:, env.observation_names.index("load.power_kw")]
    assert loads_kw[0] != loads_kw[1]
    assert env.step(np.array([[-1], [0]]))[1] == pytest.approx(-0.2 * (loads_kw + np.array([5, 0])))
    assert "Name a `group`" in refusal(gymnasium.make_vec, NAME, 2, scenario=scenario)
    top = gymnasium.make(NAME, scenario=scenario)
    load_kw = top.reset()[0][top.unwrapped.observation_names.index("base_load_kw")]
    assert top.step(np.array([-1], np.float32))[1] == pytest.approx(-0.2 * (load_kw + 5))


def test_a_policy_runs_as_a_controller_and_is_compared_with_the_optimum():
    env = gymnasium.make(NAME, scenario=site(3, DEVICES))
    price = env.unwrapped.observation_names.index("grid.import_price")
    policy = Policy(env, lambda observation: [-1 if observation[price] < 0.2 else 0.5])
    assert column(hg.run(site(3, DEVICES, [policy])), "battery.electricity_kw") == [-5, 2.5, 1.25]
    found = compare_controllers(site(3, DEVICES), controllers=[policy], runner=Runner(workers=1))
    table = found.tables["comparison"].set_index("measure")
    assert table.loc["operating_cost"].to_dict() == pytest.approx({"Policy": 2.975, "optimum": 2.1})
    other = site(3, {"battery": store(), "grid": grid()}, [policy])
    assert "observes load.power_kw" in refusal(hg.run, other)


def test_bad_devices_and_actions_are_refused():
    assert "Did you mean 'battery'" in refusal(gymnasium.make, NAME, scenario=site(3, DEVICES), devices=["batery"])
    env = gymnasium.make(NAME, scenario=site(3, DEVICES)).unwrapped
    for action in ([np.nan], [1, 1], "full"):
        assert "for each of: battery" in refusal(env.step, action)
