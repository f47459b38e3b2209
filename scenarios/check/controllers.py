"""A site's list of controllers: what each is, what it is called, and which devices it commands."""

import inspect
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import create_model

from ...controllers.base import Controller
from ...controllers.forecasts.predictors import BASE_LOAD
from ...environment.errors import InputError, refuse, suggest
from ..devices.base import DeviceKeys
from ..devices.cars import EvKeys
from ..devices.grid import GridKeys
from ..plugins import Plugins, is_plugin
from ..schema.amounts import ANY, NOT_NEGATIVE, SHARE, Amount, amount_of
from ..schema.base import Faults, Keys, parse, parse_kind, under
from ..schema.controllers import KINDS, ChargingKeys, ControllerKeys
from ..schema.forecasts import SeriesKeys
from ..schema.top import FuelKeys

Devices = Mapping[str, DeviceKeys | None]  # a site's, with None for any that has a fault of its own


@dataclass
class CheckedController:
    """`place` is its key in the scenario. A user's own is made already, from the `options` of its constructor.

    `series` holds each series of its forecast as a model of one key, which is the name of the input.
    """

    name: str
    keys: ControllerKeys
    own: Controller | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    place: str = ""
    devices: tuple[str, ...] = ()
    series: dict[str, Keys] = field(default_factory=dict)


def check_controllers(entries: Sequence[Any], path: str, devices: Devices, plugins: Plugins) -> list[CheckedController]:
    faults, checked = Faults(), list[CheckedController]()
    commanders: dict[str, str] = {}  # by device
    for index, entry in enumerate(entries):
        with faults.under(index):
            controller = _check_entry(entry, plugins)
            controller.place = f"{path}.{index}"
            controller.name = _free_name(controller, [*(other.name for other in checked), *devices])
            checked.append(controller)
            _claim_listed(controller, devices, commanders)
            with under("forecast.series"):
                controller.series = check_forecast_series(controller.keys.forecast, devices)
    faults.raise_any()
    for controller in checked:
        if controller.keys.devices is None:
            _claim_rest(controller, devices, commanders)
    return checked


def _check_entry(entry: Any, plugins: Plugins) -> CheckedController:
    if isinstance(entry, Controller | type):
        entry = {"kind": entry}
    kind = entry.get("kind") if isinstance(entry, Mapping) else None
    names_plugin = isinstance(kind, str) and kind not in KINDS and is_plugin(kind, "controllers")
    if names_plugin or isinstance(kind, Controller | type):
        return _check_users_controller(entry, plugins)
    keys = parse_kind(KINDS, entry)
    return CheckedController(keys.name or keys.kind, keys)


def _check_users_controller(entry: Mapping[str, Any], plugins: Plugins) -> CheckedController:
    """Keys that are not the framework's go to its constructor."""
    kind = entry["kind"]
    if isinstance(kind, str):
        made, path = plugins.load(kind, "controllers", Controller), kind  # type: ignore[type-abstract]
    else:
        made = kind if isinstance(kind, type) else type(kind)
        path = f"{made.__module__}:{made.__qualname__}"
        if not issubclass(made, Controller):
            raise refuse("kind", f"{made.__name__} is not a controller", "Derive it from hearthgrid.Controller")
    options = {key: value for key, value in entry.items() if key not in ControllerKeys.model_fields}
    common = {key: value for key, value in entry.items() if key not in options}
    keys = parse(ControllerKeys, common | {"kind": path})
    if not isinstance(kind, Controller):
        _check_users_class(made, options)
    elif options:
        raise refuse(next(iter(options)), "the controller is already made", "Pass this to its constructor instead")
    try:
        own = deepcopy(kind if isinstance(kind, Controller) else made(**options))
    except InputError as error:
        raise error.within("kind") from error
    except Exception as error:
        cause = f"{made.__name__} cannot be made and copied ({type(error).__name__}: {error})"
        raise refuse("kind", cause, "Check its keys against its constructor; keep no open files in it") from error
    return CheckedController(keys.name or made.__name__, keys, own, options)


def _check_users_class(made: type[Controller], options: Mapping[str, Any]) -> None:
    if "decide" in getattr(made, "__abstractmethods__", ()):
        raise refuse("kind", f"{made.__name__} has no method `decide`", "Add `def decide(self, seen)`")
    parameters = inspect.signature(made).parameters
    if all(each.kind is not each.VAR_KEYWORD for each in parameters.values()):
        for key in options:
            if key not in parameters:
                known = [*parameters, *ControllerKeys.model_fields]
                raise refuse(key, f"the constructor of {made.__name__} takes no '{key}'", suggest(key, known))


def _free_name(controller: CheckedController, used: Sequence[str]) -> str:
    if controller.keys.name and controller.name in used:
        raise refuse("name", f"'{controller.name}' is already in use", "Choose another name")
    name, number = controller.name, 1
    while name in used:
        number += 1
        name = f"{controller.name}_{number}"
    return name


def _claim_listed(controller: CheckedController, devices: Devices, commanders: dict[str, str]) -> None:
    keys = controller.keys
    for name in keys.devices or ():
        if name not in devices:
            raise refuse("devices", f"there is no device '{name}'", suggest(name, devices))
        if name in commanders:
            raise refuse("devices", f"{name} is already commanded by {commanders[name]}", "List it only once")
        if isinstance(keys, ChargingKeys) and not isinstance(devices[name], EvKeys | None):
            raise refuse("devices", f"{name} is not an ev", f"List only cars under {keys.kind}")
        commanders[name] = controller.name
    controller.devices = tuple(sorted(keys.devices or ()))


def _claim_rest(controller: CheckedController, devices: Devices, commanders: dict[str, str]) -> None:
    left = [name for name in devices if name not in commanders]
    if isinstance(controller.keys, ChargingKeys):
        left = [name for name in left if isinstance(devices[name], EvKeys)]
    controller.devices = tuple(sorted(left))
    commanders |= dict.fromkeys(left, controller.name)


def input_amount(name: str, devices: Devices) -> Amount:
    """The form and range of an input that can be forecast, by a name such as `load.power_kw`."""
    owner, _, key = name.partition(".")
    keys = devices.get(owner)
    if name == BASE_LOAD[1]:
        return Amount(NOT_NEGATIVE, "power")
    if keys is None and key in ("electricity_kw", "heat_kw"):  # a household group, which may feed in
        return Amount(ANY, "power")
    for model in (type(keys) if keys else Keys, GridKeys, FuelKeys):  # a meter is like a grid, and a burner has a fuel
        if amount := amount_of(model, key):
            return amount
    return Amount(SHARE, "share") if key == "availability" else Amount(ANY, "number")


def check_forecast_series(forecast: Any, devices: Devices) -> dict[str, Keys]:
    """Each takes the forms, unit and range of the input that it stands for."""
    faults, series = Faults(), dict[str, Keys]()
    for name, value in forecast.series.items() if isinstance(forecast, SeriesKeys) else ():
        if (amount := input_amount(name, devices)).quantity:
            with faults.under():
                only_key: dict[str, Any] = {name: (Annotated[Any, amount], ...)}
                series[name] = parse(create_model("Series", __base__=Keys, **only_key), {name: value})
                forecast.series[name] = getattr(series[name], name)  # a saved run keeps it as checked
    faults.raise_any()
    return series
