"""A site's list of controllers: what each is, and which devices it commands."""

import inspect
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, cast

from ...controllers.base import Controller
from ...controllers.charging.strategies import Coordinated, Uncontrolled, ValleyFilling
from ...controllers.milp.controller import Milp
from ...controllers.milp.planner import MilpSettings
from ...controllers.forecasts.predictors import Input, Predictor
from ...controllers.rules.das import PowerManagement
from ...controllers.rules.follow import FollowLoad, Mode
from ...controllers.swarm import controller as swarm
from ...controllers.swarm.search import Flight
from ...controllers.swarm.trial import Exchange
from ...environment.errors import refuse, suggest
from ...environment.timeline import DAY_S, HOUR_S, format_duration, parse_duration_s
from ..plugins import is_plugin, load_plugin
from .resolve import Sources
from ..schema.base import Faults, dump, parse, parse_kind, under
from ..schema.controllers import KINDS, ChargingKeys, ControllerKeys, CriteriaWeights, DasKeys, MilpKeys, ReserveKeys, RuleKeys, SwarmKeys, Weights
from .devices.base import DeviceKeys
from .devices.cars import EvKeys
from .devices.stores import StorageKeys

_CHARGERS = {"uncontrolled": Uncontrolled, "valley_filling": ValleyFilling, "coordinated": Coordinated}
STRATEGIC_KINDS = ("fuel_cell", "electrolyser")
# Under the co2 objective, money still decides between plans that emit the same.
_OBJECTIVES = {"cost": (1.0, 0.0), "co2": (1e-3, 1.0)}


@dataclass
class ControllerSpec:
    """A controller as it is before the run. Each run takes a copy."""

    name: str
    keys: ControllerKeys
    controller: Controller
    written: dict[str, Any]  # how a saved run writes it
    devices: tuple[str, ...] = ()
    place: str = ""  # its key in the scenario
    predictors: Mapping[Input, Predictor] = field(default_factory=dict)


@dataclass
class ControllerBuilder:
    """`devices` holds a site's devices, with None for any that has a fault of its own."""

    sources: Sources
    devices: Mapping[str, DeviceKeys | None]
    unserved_cost_per_kwh: float
    allow_plugins: bool

    def build_all(self, entries: Sequence[Any], path: str) -> list[ControllerSpec]:
        faults, made = Faults(), []
        taken: dict[str, str] = {}
        for index, entry in enumerate(entries):
            with faults.under(index):
                made.append(each := self._make(entry))
                self._name(each, [other.name for other in made[:-1]])
                self._claim(each, taken)
                each.place = f"{path}.{index}"
                if isinstance(each.controller, swarm.Swarm):
                    each.controller.names = path, each.name
        faults.raise_any()
        for each in made:
            if each.keys.devices is None:
                cars_only = isinstance(each.keys, ChargingKeys)
                left = [name for name in self.devices if name not in taken]
                each.devices = tuple(sorted(n for n in left if not cars_only or isinstance(self.devices[n], EvKeys)))
                taken |= dict.fromkeys(each.devices, each.name)
            if not each.devices:
                self.sources.warnings.append(f"{path}: no device is left for {each.name} to command.")
            elif isinstance(each.keys, MilpKeys) and each.keys.strategy:
                kinds = {getattr(self.devices[name], "kind", None) for name in each.devices}
                if kinds.isdisjoint(STRATEGIC_KINDS):
                    cause = f"{each.name} commands no fuel_cell or electrolyser, so its strategy changes nothing"
                    self.sources.warnings.append(f"{path}: {cause}.")
        return [each for each in made if each.devices]

    def _name(self, each: ControllerSpec, used: Sequence[str]) -> None:
        if each.keys.name and each.name in (*used, *self.devices):
            raise refuse("name", f"'{each.name}' is already in use", "Choose another name")
        stem, number = each.name, 1
        while each.name in (*used, *self.devices):
            number += 1
            each.name = f"{stem}_{number}"

    def _claim(self, each: ControllerSpec, taken: dict[str, str]) -> None:
        for name in each.keys.devices or ():
            if name not in self.devices:
                raise refuse("devices", f"there is no device '{name}'", suggest(name, self.devices))
            if name in taken:
                raise refuse("devices", f"{name} is already commanded by {taken[name]}", "List it only once")
            if isinstance(each.keys, ChargingKeys) and not isinstance(self.devices[name], EvKeys | None):
                raise refuse("devices", f"{name} is not an ev", f"List only cars under {each.keys.kind}")
            taken[name] = each.name
        each.devices = tuple(sorted(each.keys.devices or ()))

    def _make(self, entry: Any) -> ControllerSpec:
        entry = {"kind": entry} if isinstance(entry, Controller | type) else entry
        kind = entry.get("kind") if isinstance(entry, Mapping) else None
        if isinstance(kind, Controller | type) or (
            isinstance(kind, str) and kind not in KINDS and is_plugin(kind, "controllers")
        ):
            return self._users_controller(entry)
        keys = parse_kind(KINDS, entry)
        return ControllerSpec(keys.name or keys.kind, keys, self._built_in(keys), dump(keys, self.sources.replaced))

    def _built_in(self, keys: ControllerKeys) -> Controller:
        if isinstance(keys, MilpKeys):
            return Milp(self._settings(keys))
        if isinstance(keys, SwarmKeys):
            return swarm.Swarm(_swarm_settings(keys), self.sources.seed)
        if isinstance(keys, DasKeys):
            return PowerManagement(cast(Mode, keys.kind.removeprefix("das_")))
        if isinstance(keys, RuleKeys):
            return FollowLoad(cast(Mode, keys.kind), self._reserves_kwh(keys))
        return _CHARGERS[keys.kind]()  # type: ignore[abstract]

    def _reserves_kwh(self, keys: ReserveKeys) -> dict[str, float]:
        stores = [name for name, device in self.devices.items() if isinstance(device, StorageKeys | None)]
        for name in keys.reserve_kwh or ():
            if name not in stores:
                raise refuse(f"reserve_kwh.{name}", f"there is no store '{name}'", suggest(name, stores))
        return keys.reserve_kwh or {}

    def _settings(self, keys: MilpKeys) -> MilpSettings:
        replan_s = HOUR_S if keys.replan_every is None else parse_duration_s(keys.replan_every)
        horizon_s = max(DAY_S, replan_s) if keys.horizon is None else parse_duration_s(keys.horizon)
        if not horizon_s:
            raise refuse("horizon", "a horizon of 0 plans nothing", "Give a duration such as 24h")
        if keys.replan_every is None:
            replan_s = min(replan_s, horizon_s)
        if replan_s > horizon_s:
            cause = (
                f"{format_duration(replan_s)} is longer than the horizon of {keys.horizon}, so the plan would run out"
            )
            raise refuse("replan_every", cause, "Shorten it, or lengthen the horizon")
        objective = keys.objective
        cost, co2 = (objective.cost, objective.co2) if isinstance(objective, Weights) else _OBJECTIVES[objective]
        return MilpSettings(
            horizon_s=horizon_s,
            guesses_tail=keys.horizon is not None,
            replan_every_s=replan_s,
            replan_on_deviation=keys.replan_on_deviation,
            mip_gap=keys.mip_gap,
            max_nodes=keys.max_nodes,
            cost_weight=cost or 1e-3 * co2,
            co2_weight=co2,
            unserved_cost_per_kwh=self.unserved_cost_per_kwh,
            reserve_kwh=self._reserves_kwh(keys),
        )

    def _users_controller(self, entry: Mapping[str, Any]) -> ControllerSpec:
        """A user's controller. Keys that are not the framework's go to its constructor."""
        kind, sources = entry["kind"], self.sources
        options = {key: value for key, value in entry.items() if key not in ControllerKeys.model_fields}
        if isinstance(kind, str):
            made = load_plugin(kind, "controllers", Controller, sources.folder, self.allow_plugins)  # type: ignore[type-abstract]
            written = sources.keep_plugin(kind)
        else:
            made = kind if isinstance(kind, type) else type(kind)
            written = f"{made.__module__}:{made.__qualname__}"
            if not issubclass(made, Controller):
                raise refuse("kind", f"{made.__name__} is not a controller", "Derive it from hearthgrid.Controller")
        keys = parse(ControllerKeys, {key: entry[key] for key in entry.keys() - options.keys()} | {"kind": written})
        if options and isinstance(kind, Controller):
            raise refuse(next(iter(options)), "the controller is already made", "Pass this to its constructor instead")
        if not isinstance(kind, Controller):
            _check_users_class(made, options)
        with under("kind"):
            try:
                controller = deepcopy(kind if isinstance(kind, Controller) else made(**options))
            except Exception as error:
                cause = f"{made.__name__} cannot be made and copied ({type(error).__name__}: {error})"
                raise refuse("", cause, "Check its keys against its constructor; keep no open files in it") from error
        return ControllerSpec(
            keys.name or made.__name__, keys, controller, dump(keys, sources.replaced) | dump(options, {})
        )


def _check_users_class(made: type[Controller], options: Mapping[str, Any]) -> None:
    if "decide" in getattr(made, "__abstractmethods__", ()):
        raise refuse("kind", f"{made.__name__} has no method `decide`", "Add `def decide(self, seen)`")
    parameters = inspect.signature(made).parameters
    if all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        for key in options:
            if key not in parameters:
                known = [*parameters, *ControllerKeys.model_fields]
                raise refuse(key, f"the constructor of {made.__name__} takes no '{key}'", suggest(key, known))


def _swarm_settings(keys: SwarmKeys) -> swarm.SwarmSettings:
    given = keys.weights or CriteriaWeights()
    if not any(weights := (given.efficiency, given.cost, given.co2)):
        raise refuse("weights", "every weight is 0", "Give efficiency, cost or co2 a weight above 0")
    flight = Flight(
        keys.particles, keys.iterations, keys.first_inertia, keys.last_inertia, keys.own_pull, keys.swarm_pull
    )
    horizon_s, exchange = parse_duration_s(keys.horizon or "0h"), Exchange(keys.grid_efficiency, keys.heat_worth)
    return swarm.SwarmSettings(keys.kind == "mopso_gra", flight, weights, horizon_s, exchange)
