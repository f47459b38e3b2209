"""A scenario as a Gymnasium environment. Importing this registers `hearthgrid/Dispatch-v0`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..controllers.base import Controller
from ..controllers.observation import Observation
from ..environment.errors import refuse
from ..environment.messages import SetPoint
from ..environment.timeline import parse_duration_s
from ..scenarios.schema.amounts import HUGE
from ..scenarios.schema.base import under
from ..simulation.simulation import ScenarioLike, as_scenario
from .episode import Episode, Relay, commanded, handed_over
from .extras import need
from .features import Features

need("gymnasium", "gym")

import gymnasium  # noqa: E402
from gymnasium.vector import AutoresetMode, VectorEnv  # noqa: E402
from gymnasium.vector.utils import batch_space  # noqa: E402

__all__ = ["DispatchEnv", "DispatchVectorEnv", "Policy"]

Vector = NDArray[np.float32]


def _table(columns: Mapping[str, Vector]) -> Vector:
    return np.stack(list(columns.values()), axis=1)


class _Task:
    """What both kinds of environment share: the scenario with a place for the actions, and the spaces of one row."""

    def __init__(
        self, source: ScenarioLike, rows: int, group: str, devices: Sequence[str] | None, horizon: str, forecast: Any
    ) -> None:
        scenario, self.rows, self.group = as_scenario(source), rows, group
        with under("horizon"):
            steps_ahead = parse_duration_s(horizon) // scenario.blueprint.timeline.step_s
        self.features = Features(commanded(scenario, group, devices), steps_ahead)
        relay = {"kind": Relay, "name": "policy", "devices": list(self.features.devices), "forecast": forecast}
        count = {f"households.{group}.count": rows} if group else {}
        self.scenario = scenario.with_changes(handed_over(scenario, group, relay) | count)
        self.episode = Episode(self.scenario, group, rows, self.features)
        self._seeded = False
        self.names = tuple(self.episode.observe())
        self.observations = gymnasium.spaces.Box(-HUGE, HUGE, (len(self.names),), np.float32)
        self.actions = gymnasium.spaces.Box(-1, 1, (len(self.features.devices),), np.float32)

    def reset(self, seed: int | None, options: Mapping[str, Any] | None, random: np.random.Generator) -> Vector:
        """Until it is given a seed, every episode is the scenario as written. After that, each has a new seed."""
        changes = dict(options or {})
        self._seeded |= seed is not None
        if self._seeded:
            changes.setdefault("seed", int(random.integers(2**31)) if seed is None else seed)
        scenario = self.scenario.with_changes(changes) if changes else self.scenario
        self.episode = Episode(scenario, self.group, self.rows, self.features)
        columns = self.episode.observe()
        if tuple(columns) != self.names:
            raise refuse("options", "they change what is observed", "Make a new environment for that scenario")
        return _table(columns)


class DispatchEnv(gymnasium.Env[Vector, Vector]):
    """One interval a step. The reward is minus the operating cost, with unserved energy at the scenario's price.

    `devices` are those that the actions command, at the top level or in one home of `group`. The observation holds
    each input's `forecast` to the `horizon`. The `options` of `reset` are dotted keys to change for one episode.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        devices: Sequence[str] | None = None,
        group: str = "",
        horizon: str = "0h",
        forecast: Any = None,
    ) -> None:
        self._task = task = _Task(scenario, 1, group, devices, horizon, forecast)
        self.observation_space, self.action_space = task.observations, task.actions
        self.observation_names, self.action_names = task.names, tuple(task.features.devices)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        return self._task.reset(seed, options, self.np_random)[0], {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        episode = self._task.episode
        reward, figures = episode.act(episode.features.checked(action, (len(self.action_names),)))
        info = {key: values.item() for key, values in figures.items()}
        return _table(episode.observe())[0], reward.item(), False, not episode.world.running, info


class DispatchVectorEnv(VectorEnv[Any, Any, Any]):
    """Many environments as the rows of one simulation: copies of the site, or the homes of `group`."""

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int,
        *,
        devices: Sequence[str] | None = None,
        group: str = "",
        horizon: str = "0h",
        forecast: Any = None,
    ) -> None:
        if num_envs < 1:
            raise refuse("num_envs", f"{num_envs} is too few", "Give 1 or more")
        self._task = task = _Task(scenario, num_envs, group, devices, horizon, forecast)
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = task.observations, task.actions
        self.observation_space = batch_space(task.observations, num_envs)
        self.action_space = batch_space(task.actions, num_envs)
        self.observation_names, self.action_names = task.names, tuple(task.features.devices)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        return self._task.reset(seed, options, self.np_random), {}

    def step(self, actions: Vector) -> tuple[Vector, Any, Any, Any, dict[str, Any]]:
        episode, rows = self._task.episode, self.num_envs
        if not episode.world.running:
            return self.reset()[0], np.zeros(rows), np.zeros(rows, bool), np.zeros(rows, bool), {}
        rewards, figures = episode.act(episode.features.checked(actions, (rows, len(self.action_names))))
        info: dict[str, Any] = {key: each.copy() for key, each in figures.items()}
        info |= {f"_{key}": np.ones(rows, bool) for key in figures}  # Gymnasium's mask of the rows that have the key
        return _table(episode.observe()), rewards, np.zeros(rows, bool), np.full(rows, not episode.world.running), info


class Policy(Controller):
    """A function from one observation of `env` to one action, as a controller for any scenario of the same devices."""

    vectorised = True

    def __init__(self, env: Any, act: Callable[[Vector], Any]) -> None:
        bare = getattr(env, "unwrapped", env)
        if not isinstance(bare, DispatchEnv | DispatchVectorEnv):
            raise refuse("env", f"a {type(bare).__name__} is not a Dispatch environment", "Give the one it learnt in")
        self._features, self._names, self._act = bare._task.features, bare.observation_names, act

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        features, columns = self._features, self._features.read(seen)
        if missing := [name for name in self._names if name not in columns]:
            cause = f"the policy observes {missing[0]}, which this site does not have"
            raise refuse("", cause, "Use it where the devices are those of its environment")
        lines = _table({name: columns[name] for name in self._names})
        actions = [features.checked(self._act(line), (len(features.devices),)) for line in lines]
        return features.set_points(seen, np.concatenate(actions))


gymnasium.register(
    "hearthgrid/Dispatch-v0", f"{__name__}:DispatchEnv", vector_entry_point=f"{__name__}:DispatchVectorEnv"
)
