"""A user's own device, built as the kind that it is like and then given its own physics."""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import inf
from typing import Any, cast

import numpy as np

from ...agents.devices import custom
from ...agents.devices.base import DeviceModel
from ...agents.devices.converter import Converter
from ...agents.devices.curve import Curve
from ...agents.devices.curved import CurvedConverter
from ...agents.devices.custom import Call, ExternalState, users_code
from ...agents.devices.custom_shapes import (
    SERIES,
    CustomConverter,
    CustomDemand,
    CustomSource,
    CustomStore,
    UserModel,
    ratings,
)
from ...agents.physics.part_load import PartLoad
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.roles import Role
from ...environment.series import Feed, MixedSeries, ScaledSeries, Series
from ...environment.timeline import HOUR_S, mean_between
from ..resolve import Resolver
from ..schema.amounts import number
from ..schema.base import reading, under
from ..sources import Sources
from .base import Built, Context, DeviceKeys
from .converters import ElectrolyserKeys, ModelledKeys, PrimeMoverKeys
from .custom_keys import CURVES, WEATHER, CustomKeys, worked_out

LOWEST_LOAD = 1e-4  # where a curve begins if no min_load is given, as an efficiency at no load has no meaning
_SHAPES = {Role.SOURCE: CustomSource, Role.LOAD: CustomDemand, Role.STORE: CustomStore, Role.CONVERTER: CustomConverter}


def build_any(keys: DeviceKeys, context: Context) -> Built:
    if not isinstance(keys, CustomKeys):
        return keys.build(context)
    own, resolver = keys.own_device, context.resolver
    methods, title = own._methods(), type(own).__name__
    if methods & CURVES:
        return _curved(own, keys, context)
    device, feed = keys.model_copy(update=dict.fromkeys(worked_out(own), 1.0)).build(context)
    device.kind = title
    if methods <= SERIES.keys():
        (method,) = methods
        key = SERIES[method][0]
        inputs = {name: feed.series[key] if name == method else _given(name, keys, resolver) for name in own.inputs}
        return device, Feed(feed.series | {key: _ahead(own, method, inputs, resolver)})
    series = dict(feed.series)
    for name in (name for name in own.inputs if name not in {*series, *ratings(device), *methods}):
        if (given := _given(name, keys, resolver)) is None:
            given = resolver.shaped(resolver.sources.on_steps(_weather(name, resolver.sources)))
        series[name] = given
    for key in (SERIES[method][0] for method in methods & SERIES.keys()):
        if series[key].constant:  # a forecast would take the present value of a constant to last
            series[key] = MixedSeries(np.ones((resolver.sources.timeline.steps, 1)), series[key].at(0)[None])
    state = device.initial_state()
    with reading("kind"):
        own_state = _first_state(own, {*series, *ratings(device), *state, *device.gauges(state)}, resolver)
    name = resolver.path.removeprefix("households.").replace("devices.", "", 1)
    user_model = UserModel(own, f"device {name} ({title})", resolver.sources.timeline, own_state, resolver.in_group)
    return _SHAPES[device.role](**_parts(device), user_model=user_model), Feed(series)


def _parts(device: DeviceModel) -> dict[str, Any]:
    return {each.name: getattr(device, each.name) for each in fields(device) if each.init}


def _given(name: str, keys: DeviceKeys, resolver: Resolver) -> Series | None:
    """An input as the scenario gives it. None leaves it to the weather."""
    if (value := getattr(keys, name)) is None and name in WEATHER:
        return None
    if isinstance(value, float):
        return resolver.steady(value)
    if value is None or isinstance(value, str | int | list):
        raise refuse(name, "the class reads this as an input, but it is not a number", "Give a number")
    return resolver.series(keys, name)


def _weather(name: str, sources: Sources) -> Floats:
    return cast(Floats, getattr(sources.needed_weather(name), WEATHER[name]))


def _first_state(own: custom.Device, taken: set[str], resolver: Resolver) -> dict[str, Floats]:
    with users_code(lambda: "initial_state"):
        given = own.initial_state()
    if not isinstance(given, Mapping):
        raise refuse("initial_state", "it is not a dict", 'Return one such as {"cell_c": 20.0}')
    state = {}
    for key, value in given.items():
        with under(f"initial_state.{key}"):
            if key in {*taken, "time", "hours"} or not str(key).isidentifier():
                raise refuse("", "this name is in use, or is no name", "Choose another")
            state[key] = (
                np.full(resolver.rows, value, object)
                if isinstance(value, ExternalState)
                else resolver.full(number(value))
            )
    return state


def _ahead(own: custom.Device, method: str, inputs: Mapping[str, Series | None], resolver: Resolver) -> Series:
    """A method with no state, worked out for the whole run, so that it can be forecast as any other series is.

    It is asked on the weather's own intervals where those are shorter, as it need not be linear in the weather.
    """
    sources, timeline, (_, low, high) = resolver.sources, resolver.sources.timeline, SERIES[method]
    given = {name: series for name, series in inputs.items() if series is not None}
    weather = {name: _weather(name, sources) for name in inputs if name not in given}
    edges_s, shared = timeline.edges_s, dict[str, Any]()
    if weather and sources.weather:
        edges_s = np.union1d(edges_s, sources.weather.edges_s.clip(timeline.start_s, timeline.end_s))
        pieces = np.searchsorted(sources.weather.edges_s, edges_s[:-1], side="right") - 1
        shared = {name: values[pieces.clip(0, len(values) - 1)] for name, values in weather.items()}
    steps = np.searchsorted(timeline.edges_s, edges_s[:-1], side="right") - 1
    shared |= {"hours": np.diff(edges_s) / HOUR_S, "time": lambda: timeline.stamps(edges_s[:-1])}

    def shape(row: int) -> Floats:
        def place(index: int) -> str:
            home = f" in home {row}" * (resolver.in_group and varied)
            return f"{type(own).__name__}{home} at {timeline.label(edges_s.item(index))}"

        values = shared | {name: series.over(steps, row) for name, series in given.items()}
        call = Call(own, values, np.full(len(steps), resolver.present[row]), place)
        with reading("kind"):
            return mean_between(edges_s, call.number(method, low, high), timeline.edges_s)

    # Rows with the same inputs share the work and the memory.
    marks = [each.scale if isinstance(each, ScaledSeries) else np.arange(resolver.rows) for each in given.values()]
    present = resolver.full(1) * resolver.present
    own_marks = [present, *(present * each for each in marks)]
    varied = any(map(np.ptp, own_marks))
    return resolver.by_class(own_marks, shape)


def _curved(own: custom.Device, keys: DeviceKeys, context: Context) -> Built:
    keys, resolver, title = cast(ModelledKeys, keys), context.resolver, type(own).__name__
    for key in ("min_load", *(CURVES - own._methods())):
        if not isinstance(getattr(keys, key, None), float | None):
            raise refuse(key, f"{title} has one curve for all times and homes", "Give one number")
    for key in CURVES - own._methods():
        if isinstance(keys, PrimeMoverKeys) and getattr(keys, key) is None:
            raise refuse(key, "this key is missing", f"Add it, or give {title} a method of that name")
    with reading("kind"):
        lowest = max(keys.min_load or 0, LOWEST_LOAD)
        curve = Curve(lambda loads, ages: _part_load(own, keys, loads + 0 * ages), lowest, ages=False)
    level = np.zeros(1)
    efficiency = 1 / curve.most("input", level).item()
    full_load = {"efficiency": efficiency, "cop": efficiency, "heat_to_power": curve.most("heat", level).item()}
    plain, feed = keys.model_copy(update={key: full_load[key] for key in worked_out(own)}).build(context)
    limits = cast(Converter, plain).commitment
    limits = replace(limits, min_load_kw=limits.capacity_kw * curve.min_output, always_switched=True)
    parts: dict[str, Any] = _parts(plain) | {"kind": title, "commitment": limits}
    device = CurvedConverter(**parts, curve=curve, unit_kw=limits.capacity_kw, segments=keys.segments)
    series = {key: each for key, each in feed.series.items() if key != "efficiency"}
    return device, Feed(series | {"availability": resolver.steady(1)})


def _part_load(own: custom.Device, keys: DeviceKeys, loads: Floats) -> PartLoad:
    call = Call(
        own, {}, np.ones(loads.shape, bool), lambda at: f"{type(own).__name__} at a load of {loads.item(at):.4g}"
    )
    most = 50 if hasattr(keys, "cop") else 1.11 if getattr(keys, "condensing", False) else 1
    efficiency, heat_to_power = (
        call.number(key, 0, high, loads) if key in own._methods() else getattr(keys, key, 0.0) + 0 * loads
        for key, high in (("efficiency", most), ("heat_to_power", inf))
    )
    call.require(efficiency <= 0, lambda _: "its efficiency is 0", "Give a min_load at which it is above 0")
    call.require(
        (whole := efficiency * (1 + heat_to_power)) > most + 1e-9,
        lambda at: f"power and heat are {whole.item(at):.0%} of its fuel, which would create energy",
        "Keep efficiency x (1 + heat_to_power) at or under 1",
    )
    output = loads * efficiency if isinstance(keys, ElectrolyserKeys) else loads
    flows = {"input": output / efficiency, "output": output, "heat": output * heat_to_power}
    for name, flow in flows.items():
        call.require(
            np.diff(flow, prepend=0) < -1e-9,
            lambda _, name=name: f"its {name} falls as its load rises",  # type: ignore[misc]
            "Mend the curve, or give a min_load above that part of it",
        )
    return PartLoad(**flows, available=np.ones(loads.shape), min_load=0.0, life_hours=1.0)
