"""The built-in controllers, from their checked keys."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

from ...controllers.base import Controller
from ...controllers.charging.strategies import Coordinated, Uncontrolled, ValleyFilling
from ...controllers.community.aggregator import Aggregator, AggregatorSettings
from ...controllers.forecasts.predictors import Input, Predictor
from ...controllers.milp.controller import Milp
from ...controllers.milp.group import GroupMilp
from ...controllers.milp.planner import MilpSettings
from ...controllers.rules.das import PowerManagement
from ...controllers.rules.follow import FollowLoad, Mode
from ...controllers.swarm import controller as swarm
from ...controllers.swarm.search import SwarmParameters
from ...controllers.swarm.trial import EfficiencyRates
from ...environment.errors import refuse, suggest
from ...environment.timeline import DAY_S, HOUR_S, format_duration, parse_duration_s
from ..check.controllers import CheckedController, Devices
from ..check.scenario import CheckedSite
from ..devices.stores import StorageKeys
from ..schema import controllers as schema
from ..schema.base import Faults, Keys, dump
from ..sources import Sources

_CHARGERS = {"uncontrolled": Uncontrolled, "valley_filling": ValleyFilling, "coordinated": Coordinated}
STRATEGIC_KINDS = ("fuel_cell", "electrolyser")
# Under the co2 objective, money still decides between plans that emit the same.
_OBJECTIVES = {"cost": (1.0, 0.0), "co2": (1e-3, 1.0)}


@dataclass
class ControllerSpec:
    """A controller as it is before the run. Each run takes a copy."""

    name: str
    keys: schema.ControllerKeys
    controller: Controller
    written: dict[str, Any]  # how a saved run writes it
    devices: tuple[str, ...] = ()
    place: str = ""  # its key in the scenario
    series: Mapping[str, Keys] = field(default_factory=dict)  # those that its forecast is given
    predictors: Mapping[Input, Predictor] = field(default_factory=dict)


def build_controllers(
    site: CheckedSite, sources: Sources, unserved_cost: float, faults: Faults, together: bool = False
) -> list[ControllerSpec]:
    """Those that have a device to command. Homes that may plan `together` get a `milp` that plans them so."""
    specs, path = [], site.path("controllers")
    for each in site.controllers:
        with faults.under(each.place):
            controller = each.own or _built_in(each.keys, site.devices, sources.seed, unserved_cost)
            if together and type(controller) is Milp:
                controller = GroupMilp(controller.settings)
            if isinstance(controller, swarm.Swarm):
                controller.names = path, each.name
            written = dump(each.keys, sources.replaced) | dump(each.options, {})
            specs.append(
                ControllerSpec(each.name, each.keys, controller, written, each.devices, each.place, each.series)
            )
        if idleness := _idleness(each, site.devices):
            sources.warnings.append(f"{path}: {idleness}.")
    return [spec for spec in specs if spec.devices or spec.keys.kind == "aggregator"]


def _idleness(controller: CheckedController, devices: Devices) -> str | None:
    if not controller.devices and controller.keys.kind != "aggregator":
        return f"no device is left for {controller.name} to command"
    kinds = {getattr(devices[name], "kind", None) for name in controller.devices}
    if isinstance(controller.keys, schema.MilpKeys) and controller.keys.strategy and kinds.isdisjoint(STRATEGIC_KINDS):
        return f"{controller.name} commands no fuel_cell or electrolyser, so its strategy changes nothing"
    return None


def _built_in(keys: schema.ControllerKeys, devices: Devices, seed: int, unserved_cost: float) -> Controller:
    if isinstance(keys, schema.AggregatorKeys):
        own = AggregatorSettings(keys.rounds, keys.gap, keys.measure_link_cost)
        return Aggregator(_milp_settings(keys, devices, unserved_cost), own)
    if isinstance(keys, schema.MilpKeys):
        return Milp(_milp_settings(keys, devices, unserved_cost))
    if isinstance(keys, schema.SwarmKeys):
        return swarm.Swarm(_swarm_settings(keys), seed)
    if isinstance(keys, schema.DasKeys):
        return PowerManagement(cast(Mode, keys.kind.removeprefix("das_")))
    if isinstance(keys, schema.RuleKeys):
        return FollowLoad(cast(Mode, keys.kind), _reserves_kwh(keys, devices))
    return _CHARGERS[keys.kind]()  # type: ignore[abstract]


def _reserves_kwh(keys: schema.ReserveKeys, devices: Devices) -> dict[str, float]:
    stores = [name for name, device in devices.items() if isinstance(device, StorageKeys | None)]
    for name in keys.reserve_kwh or ():
        if name not in stores:
            raise refuse(f"reserve_kwh.{name}", f"there is no store '{name}'", suggest(name, stores))
    return keys.reserve_kwh or {}


def _milp_settings(keys: schema.MilpKeys, devices: Devices, unserved_cost: float) -> MilpSettings:
    replan_s = HOUR_S if keys.replan_every is None else parse_duration_s(keys.replan_every)
    horizon_s = max(DAY_S, replan_s) if keys.horizon is None else parse_duration_s(keys.horizon)
    if not horizon_s:
        raise refuse("horizon", "a horizon of 0 plans nothing", "Give a duration such as 24h")
    if keys.replan_every is not None and replan_s > horizon_s:
        cause = f"{format_duration(replan_s)} is longer than the horizon of {keys.horizon}, so the plan would run out"
        raise refuse("replan_every", cause, "Shorten it, or lengthen the horizon")
    objective = keys.objective
    cost, co2 = (objective.cost, objective.co2) if isinstance(objective, schema.Weights) else _OBJECTIVES[objective]
    return MilpSettings(
        horizon_s=horizon_s,
        guesses_tail=keys.horizon is not None,
        replan_every_s=min(replan_s, horizon_s),
        replan_on_deviation=keys.replan_on_deviation,
        mip_gap=keys.mip_gap,
        max_nodes=keys.max_nodes,
        cost_weight=cost or 1e-3 * co2,
        co2_weight=co2,
        unserved_cost_per_kwh=unserved_cost,
        reserve_kwh=_reserves_kwh(keys, devices),
    )


def _swarm_settings(keys: schema.SwarmKeys) -> swarm.SwarmSettings:
    given = keys.weights or schema.CriteriaWeights()
    if not any(weights := (given.efficiency, given.cost, given.co2)):
        raise refuse("weights", "every weight is 0", "Give efficiency, cost or co2 a weight above 0")
    flight = SwarmParameters(
        keys.particles, keys.iterations, keys.first_inertia, keys.last_inertia, keys.own_pull, keys.swarm_pull
    )
    horizon_s, exchange = parse_duration_s(keys.horizon or "0h"), EfficiencyRates(keys.grid_efficiency, keys.heat_worth)
    return swarm.SwarmSettings(keys.kind == "mopso_gra", flight, weights, horizon_s, exchange)
