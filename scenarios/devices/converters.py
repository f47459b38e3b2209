"""Each kind of converter, with a constant efficiency or a non-linear model."""

from collections.abc import Collection
from functools import lru_cache, partial
from typing import Annotated, Any

import numpy as np

from ...agents.devices.commitment import Commitment
from ...agents.devices.converter import Converter
from ...agents.devices.curve import Curve
from ...agents.devices.curved import CurvedConverter
from ...agents.physics.costs import stack_wear_per_hour
from ...agents.physics.engines import turbine_capacity_share
from ...agents.physics.part_load import MODELS
from ...environment.arrays import Floats
from ...environment.errors import InputError, refuse, suggest
from ...environment.series import Feed, Series
from ...environment.timeline import HOUR_S, parse_duration_s
from ..schema.amounts import EFFICIENCY, Amount, CarnotShare, Efficiency, Positive, Range, Share, Size, Temperature
from ..schema.base import Checked, Duration, Faults, under, whole
from ..schema.meanings import missing_remedy
from .base import Built, Context, DeviceKeys
from .models import MODEL, parse_model

# What each kind of converter makes, and from which carrier. None is its fuel.
CONVERSIONS = {
    "chp": ("electricity", None),
    "fuel_cell": ("electricity", None),
    "boiler": ("heat", None),
    "electric_heater": ("heat", "electricity"),
    "heat_pump": ("heat", "electricity"),
    "electric_chiller": ("cooling", "electricity"),
    "absorption_chiller": ("cooling", "heat"),
    "electrolyser": ("hydrogen", "electricity"),
}
COP = Range(1e-3, 50)


class ConverterKeys(DeviceKeys):
    """Keys that every converter takes."""

    capacity_kw: Size
    """Its rating: the output, which for a prime mover is electric. An electrolyser is rated by its input."""
    min_load: Share = None
    """The least that it gives while on, as a share of capacity, or of `unit_kw`; by default 0, or its model's."""
    min_up: Duration = "0d"
    """How long it must stay on after a start."""
    min_down: Duration = "0d"
    """How long it must stay off after a stop."""
    ramp_per_hour: Positive = None
    """The fastest change, as a share of capacity. A start or stop may always span `min_load`."""
    max_starts_per_day: Annotated[int | None, whole(0, 1440)] = None
    """The most starts in a local calendar day."""
    start_cost: Size = 0.0
    """The cost of each start."""
    running_cost_per_hour: Size = 0.0
    """The cost of each hour that it is on."""
    initial_kw: Size = 0.0
    """Where it stands before the run, on the scale of `capacity_kw`. It has been so for long enough to change."""
    excludes: list[str] = []  # noqa: RUF012
    """Converters that may not run at the same time as this one."""
    standby: bool | None = None
    """Whether settlement may start it when its node is short; by default if it heats or cools and may start freely."""

    def build(self, context: Context) -> Built:
        return _converter(self, context)


class ModelledKeys(ConverterKeys):
    """Keys of a converter that can follow a non-linear model in place of a constant efficiency."""

    model: Annotated[Any, Checked(parse_model, "a model's name, or `{kind: NAME}` with its parameters", MODEL)] = None
    """`yuan_sofc`, `jing_sofc`, `cao_fuel_cell`, `pem`, `das_engine` or `das_turbine`; to electrolyse, `alkaline`."""
    unit_kw: Positive = None
    """With a model, makes it a bank of units of this rating, of which as few run as can."""
    segments: Annotated[int, whole(1, 20)] = 3
    """The straight pieces in which an optimiser sees the model."""
    ageing: bool = False
    """Whether the model ages with each hour that it runs. Its stack is replaced at the end of each life."""
    wear_cost: bool = False
    """Whether each hour that it runs is charged its share of `capital_cost_per_kw` over the model's life."""


class PrimeMoverKeys(ModelledKeys):
    """Makes electricity, and heat that can be recovered. Give `efficiency` and `heat_to_power`, or a `model`."""

    fuel: str
    """A name in `fuels`, or `hydrogen` from the site's own node."""
    efficiency: Annotated[Any, Amount(EFFICIENCY, "share")] = None
    """Electricity over fuel, such as 0.4."""
    heat_to_power: Size = None
    """The most heat that can be recovered for each kWh of electricity, or 0. The rest bypasses at no cost."""
    outdoor_c: Temperature = None
    """The air that derates `das_turbine`; by default from the weather."""


class BoilerKeys(ConverterKeys):
    """Makes heat from a fuel."""

    fuel: str
    """A name in `fuels`, or `hydrogen` from the site's own node."""
    efficiency: Annotated[Any, Amount(Range(1e-3, 1.11, "would create energy"), "share")]
    """Heat over fuel, such as 0.9. Above 1 only if `condensing`."""
    condensing: bool = False
    """Whether it recovers the heat of condensation, which the lower heating value leaves out."""


class HeaterKeys(ConverterKeys):
    """Makes heat from electricity by resistance."""

    efficiency: Annotated[Any, Amount(EFFICIENCY, "share")]
    """Heat over electricity, such as 0.98."""


class HeatPumpKeys(ConverterKeys):
    """Makes heat from electricity."""

    cop: Annotated[Any, Amount(COP, "number", CarnotShare)]
    """Heat over electricity, such as 3."""


class ChillerKeys(ConverterKeys):
    """Makes cooling from electricity, or by absorption from heat."""

    cop: Annotated[Any, Amount(COP, "number")]
    """Cooling over its input."""


class ElectrolyserKeys(ModelledKeys):
    """Makes hydrogen from electricity. Its set-point is its hydrogen output."""

    efficiency: Efficiency = None
    """Hydrogen over electricity, such as 0.68; or give a `model`."""


def _converter(keys: ConverterKeys, context: Context) -> Built:
    resolver, (carrier, source) = context.resolver, CONVERSIONS[keys.kind]
    rating_kw, initial_kw = resolver.size(keys, "capacity_kw"), resolver.size(keys, "initial_kw")
    running_cost, fuel = resolver.number(keys, "running_cost_per_hour"), None
    own: dict[str, Any]
    if isinstance(keys, ModelledKeys) and _has_model(keys):
        own, series = _modelled(keys, context, rating_kw)
        curve = own["curve"]
        output_per_rating = resolver.full(curve.output_per_rating)
        min_load_kw = np.minimum(own["unit_kw"], rating_kw * output_per_rating) * curve.min_output
        if keys.wear_cost:
            price = resolver.number(keys, "capital_cost_per_kw") * rating_kw
            running_cost = running_cost + stack_wear_per_hour(price, curve.life_hours, 0.0)
    else:
        own, series = _linear(keys, context)
        output_per_rating = series["efficiency"].at(0) if carrier == "hydrogen" else resolver.full(1)
        min_load_kw = resolver.number(keys, "min_load", 0.0) * (rating_kw * output_per_rating)
    if isinstance(keys, PrimeMoverKeys | BoilerKeys):
        source, prices = _fuel(keys.fuel, context)
        fuel, series = None if source else keys.fuel, series | prices
    capacity_kw, before_kw = rating_kw * output_per_rating, initial_kw * output_per_rating
    outside = (before_kw > capacity_kw) | ((before_kw > 0) & (before_kw < min_load_kw * (1 - 1e-9)))
    remedy = "Give 0, or a power between its minimum load and capacity_kw"
    context.require("initial_kw", outside, lambda row: f"it cannot run at {initial_kw[row]:g} kW", remedy)
    commitment = Commitment(
        capacity_kw=capacity_kw,
        min_load_kw=min_load_kw,
        ramp_kw_per_hour=None if keys.ramp_per_hour is None else resolver.number(keys, "ramp_per_hour") * capacity_kw,
        min_up_hours=parse_duration_s(keys.min_up) / HOUR_S,
        min_down_hours=parse_duration_s(keys.min_down) / HOUR_S,
        max_starts_per_day=keys.max_starts_per_day,
        start_cost=resolver.number(keys, "start_cost"),
        running_cost_per_hour=running_cost,
        initial_kw=before_kw,
        always_switched=bool(_rivals(keys, context)) or "curve" in own,
    )
    # A boiler or chiller that is free to start follows its thermostat when a plan turns out to be short.
    standby = carrier in ("heat", "cooling") and not commitment.switched if keys.standby is None else keys.standby
    device = (CurvedConverter if "curve" in own else Converter)(
        **context.common(keys, carrier),
        **own,
        source=source,
        fuel=fuel,
        commitment=commitment,
        excludes=frozenset(keys.excludes),
        standby=standby,
    )
    return device, Feed(series)


def _has_model(keys: ModelledKeys) -> bool:
    """Whether a model is named. It and the constant efficiency exclude each other."""
    faults, fields = Faults(), type(keys).model_fields
    for key in [key for key in ("efficiency", "heat_to_power") if key in fields]:
        with faults.under(key):
            if keys.model is None and getattr(keys, key) is None:
                raise refuse("", "this key is missing", missing_remedy(type(keys), key))
            if keys.model is not None and getattr(keys, key) is not None:
                raise refuse("", "the model sets this", "Remove it; the model's own parameters go inside `model`")
    for option in ("unit_kw", "ageing", "wear_cost"):
        with faults.under(option):
            if keys.model is None and getattr(keys, option):
                raise refuse("", "this needs a non-linear model", "Add `model`, or remove it")
    faults.raise_any()
    return keys.model is not None


@lru_cache(maxsize=32)
def _curve(kind: str, parameters: tuple[tuple[str, Any], ...], min_load: float | None, ages: bool) -> Curve:
    model = partial(MODELS[kind], **dict(parameters))
    return Curve(model, model(1.0).min_load if min_load is None else min_load, ages)


def _modelled(keys: ModelledKeys, context: Context, rating_kw: Floats) -> tuple[dict[str, Any], dict[str, Series]]:
    resolver, parameters = context.resolver, dict(keys.model)
    kind = parameters.pop("kind")
    if (kind == "alkaline") != isinstance(keys, ElectrolyserKeys):
        fitting = [name for name in MODELS if (name == "alkaline") == isinstance(keys, ElectrolyserKeys)]
        raise refuse("model", f"{kind} is not a model of a {keys.kind}", f"Use one of: {', '.join(fitting)}")
    if keys.min_load is not None and not (isinstance(keys.min_load, float) and keys.min_load >= 0.01):
        raise refuse("min_load", "a model needs one lowest load of at least 0.01", "Give that, or leave it out")
    if keys.wear_cost and keys.capital_cost_per_kw is None:
        raise refuse("wear_cost", "the unit has no price", "Add capital_cost_per_kw")
    with under("model"):
        curve = _curve(kind, tuple(sorted(parameters.items())), keys.min_load, keys.ageing)
    if keys.ageing and not np.ptp(curve.most("output", curve.level(np.array([0, curve.life_hours])))):
        raise refuse(
            "ageing", f"with these parameters {kind} does not age", "Give it a drift or a rise, or remove this"
        )
    availability = resolver.steady(1)
    if kind == "das_turbine":
        availability = resolver.shaped(turbine_capacity_share(resolver.outdoor(keys).summed() / resolver.rows))
    unit_kw = np.minimum(resolver.number(keys, "unit_kw", rating_kw), rating_kw) * curve.output_per_rating
    heat_to_power = resolver.full(curve.most("heat", np.zeros(1)).item())
    own = {"curve": curve, "unit_kw": unit_kw, "segments": keys.segments, "heat_to_power": heat_to_power}
    return own, {"availability": availability}


def _linear(keys: ConverterKeys, context: Context) -> tuple[dict[str, Any], dict[str, Series]]:
    resolver = context.resolver
    heat_to_power = resolver.full(0)
    if isinstance(keys, ElectrolyserKeys):
        efficiency = resolver.steady(resolver.number(keys, "efficiency"))
    else:
        efficiency = resolver.series(keys, "cop" if hasattr(keys, "cop") else "efficiency")
    if isinstance(keys, PrimeMoverKeys):
        best, heat_to_power = resolver.highest(efficiency), resolver.number(keys, "heat_to_power")
        whole = best * (1 + heat_to_power)
        cause = "with an efficiency of {:g}, power and heat would be {:.0%} of the fuel, which would create energy"
        remedy = "Lower heat_to_power or efficiency, so that efficiency x (1 + heat_to_power) is at most 1"
        context.require("heat_to_power", whole > 1 + 1e-9, lambda row: cause.format(best[row], whole[row]), remedy)
    elif isinstance(keys, BoilerKeys) and not keys.condensing:
        best, remedy = resolver.highest(efficiency), "Give a share of at most 1, or add `condensing: true`"
        context.require("efficiency", best > 1, lambda row: f"{best[row]:g} would create energy", remedy)
    return {"heat_to_power": heat_to_power}, {"efficiency": efficiency}


def _fuel(name: str, context: Context) -> tuple[str | None, dict[str, Series]]:
    """The carrier that a burner draws, or else the series of its bought fuel."""
    if name in context.fuels:
        if (series := context.fuels[name]) is None:
            raise InputError  # the fuel's own fault is reported where it is defined
        return None, {**series, "carbon_price_per_kg": context.carbon_price}
    if name != "hydrogen":
        remedy = suggest(name, [*context.fuels, "hydrogen"])
        raise refuse("fuel", f"there is no fuel '{name}'", f"{remedy}; or add it under `fuels`, with a price_per_kwh")
    return name, {}


def _rivals(keys: ConverterKeys, context: Context) -> Collection[str]:
    units = {name: each for name, each in context.siblings.items() if isinstance(each, ConverterKeys | None)}
    for name in keys.excludes:
        if name not in units or name == context.name:
            raise refuse(
                "excludes", f"'{name}' is not another converter here", suggest(name, units.keys() - {context.name})
            )
        if keys.initial_kw and getattr(units[name], "initial_kw", 0):
            raise refuse("excludes", f"it and {name} both run at the start", "Set initial_kw to 0 for one of them")
    return [*keys.excludes, *(name for name, other in units.items() if other and context.name in other.excludes)]
