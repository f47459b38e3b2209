"""The keys of a user's own device: those of the kind that it is like, its inputs, and its constructor's arguments."""

import inspect
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, cast

from pydantic import Field, create_model

from ...agents.devices.custom import METHODS, Device, users_code
from ...agents.devices.custom_shapes import SERIES
from ...agents.devices.source import Source
from ...environment.errors import refuse, suggest
from ...environment.series import Feed
from ...inputs.tables.units import Quantity
from ...inputs.text import read_bytes
from ..plugins import Plugins, is_plugin
from ..schema.amounts import ANY, SHARE, Amount, Size
from ..schema.base import Keys, parse, parse_kind, reading, under
from .base import Built, Carrier, Context, DeviceKeys
from .converters import ChillerKeys, ConverterKeys, HeatPumpKeys, ModelledKeys, PrimeMoverKeys
from .loads import DemandKeys
from .panels import PanelKeys
from .registry import KINDS
from .stores import StorageKeys

# The inputs that the weather gives, and its own name for each.
WEATHER = {"outdoor_c": "temperature_c"} | {
    key: key for key in ("wind_m_per_s", "ghi_w_per_m2", "dni_w_per_m2", "dhi_w_per_m2")
}
CURVES = {"efficiency", "heat_to_power"}
STATEFUL = {"initial_state", "advance"}
_QUANTITIES: dict[str, Quantity] = {"kw": "power", "c": "temperature", "price": "price"}


class SourceKeys(DeviceKeys):
    """Any source that needs no fuel, such as a wind turbine. Curtailing is free."""

    carrier: Carrier = "electricity"
    """What it gives."""
    capacity_kw: Size
    """The rated power."""
    availability: Annotated[Any, Amount(SHARE, "share")]
    """What it is expected to give, as a share of its capacity."""

    def build(self, context: Context) -> Built:
        device = Source(**context.common(self, self.carrier), capacity_kw=context.resolver.size(self, "capacity_kw"))
        return device, Feed({"availability": context.resolver.series(self, "availability")})


class CustomKeys:
    """Marks the keys of a user's device. Their `kind` is the one that it is like."""

    own_device: ClassVar[Device]
    class_path: ClassVar[str]


# The methods that each family of kinds can have, beside those of a state.
_FAMILIES: dict[Any, set[str]] = {
    SourceKeys | PanelKeys: {"availability"},
    DemandKeys: {"power_kw"},
    StorageKeys: {"charge_kw", "discharge_kw"},
    PrimeMoverKeys: CURVES,
    HeatPumpKeys | ChillerKeys: {"cop", "efficiency"},
    ConverterKeys: {"efficiency"},
}
LIKES = {"source": SourceKeys} | {kind: model for kind, model in KINDS.items() if issubclass(model, tuple(_FAMILIES))}


def check_device(entry: Any, plugins: Plugins) -> DeviceKeys:
    """The keys of any device, built in or a user's own."""
    kind = entry.get("kind") if isinstance(entry, Mapping) else entry
    if isinstance(kind, Device) or (isinstance(kind, type) and kind is entry):
        example = f'{{"kind": {getattr(kind, "__name__", type(kind).__name__)}, ...}}'
        raise refuse("", "a device is given as its class and its keys", f"Write {example}, with its arguments as keys")
    if isinstance(kind, type):
        if not issubclass(kind, Device):
            raise refuse("kind", f"{kind.__name__} is not a device", "Derive it from hearthgrid.Device")
        made, path = kind, f"{kind.__module__}:{kind.__qualname__}"
    elif isinstance(kind, str) and kind is not entry and kind not in KINDS and is_plugin(kind, "devices"):
        made, path = plugins.load(kind, "devices", Device), kind
    else:
        return parse_kind(KINDS, entry)
    given = _arguments(made, entry)
    options = {key: value for key, value in given.items() if value is not None}
    if "file" in options:
        options["file"] = plugins.folder / str(entry["file"])
        with reading("file"):
            read_bytes(options["file"])  # so that a missing file is not left to the user's constructor to report
    with users_code(lambda: ""):
        own = made(**options)
    with under("kind"):
        _check_class(own)
    vars(own)["_in_use"] = True
    return _check_keys(own, path, given, entry)


def _arguments(made: type[Device], entry: Mapping[str, Any]) -> dict[str, Any]:
    """Every argument of a class's constructor, with None for those that the entry leaves to their defaults."""
    given = {}
    for name, each in inspect.signature(made).parameters.items():
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            given[name] = entry.get(name)
            if given[name] is None and each.default is each.empty:
                raise refuse(name, "this key is missing", f"Add it: the constructor of {made.__name__} needs it")
    return given


def _check_class(own: Device) -> None:
    """Refuse a class whose methods would silently never be called."""
    title, like, methods = type(own).__name__, getattr(own, "like", None), own._methods()
    if not isinstance(like, str) or like not in LIKES:
        cause = f"{title} does not say which kind it is `like`" if like is None else f"a device cannot be like {like!r}"
        raise refuse("", cause, suggest(like, LIKES))
    if not isinstance(own.inputs, tuple | list) or not all(_is_name(each) for each in own.inputs):
        raise refuse("", f"the inputs of {title} are not a tuple of names", 'Write inputs = ("wind_m_per_s",)')
    fitting = next(names for family, names in _FAMILIES.items() if issubclass(LIKES[like], family)) | STATEFUL
    for name in sorted(methods):
        if name not in fitting or not callable(getattr(type(own), name)):
            cause = (
                f"a {like} makes no use of {title}.{name}" if name not in fitting else f"{title}.{name} is no method"
            )
            raise refuse("", cause, f"Rename it. The methods of a {like} are: {', '.join(sorted(fitting))}")
    for name, each in inspect.getmembers(type(own), callable):
        near = get_close_matches(name, fitting - methods, n=1, cutoff=0.88)
        if near and name not in METHODS and not name.startswith("_") and not inspect.isclass(each):
            raise refuse("", f"{title}.{name} would never be called", f"Did you mean '{near[0]}'? If not, rename it")
    if not methods:
        raise refuse("", f"{title} has no method that a {like} calls", f"Write one of: {', '.join(sorted(fitting))}")
    if "initial_state" in methods and "advance" not in methods:
        raise refuse("", f"{title} has a state that nothing changes", "Add `def advance(self, now, flow_kw)`")
    if methods & CURVES and (methods - CURVES or own.inputs):
        cause = f"{title} has a part-load curve, which can depend on the load alone"
        raise refuse("", cause, f"Remove its {', '.join(sorted(methods - CURVES)) or 'inputs'}")


def _is_name(name: object) -> bool:
    return isinstance(name, str) and name.isidentifier() and not name.startswith("_")


def worked_out(own: Device) -> set[str]:
    """The keys that the class gives, so that the scenario does not."""
    methods = own._methods()
    if methods & CURVES:
        return {"cop"} if "cop" in LIKES[own.like].model_fields else methods
    return set() if methods & STATEFUL else (methods & SERIES.keys()) - set(own.inputs)


def _check_keys(own: Device, path: str, given: Mapping[str, Any], entry: Mapping[str, Any]) -> DeviceKeys:
    """Check an entry against a model that is made for its class. `given` are the constructor's arguments."""
    like, title, methods = LIKES[own.like], type(own).__name__, own._methods()
    fields: dict[str, Any] = dict.fromkeys(given, (Any, None))
    for name in given.keys() & {*like.model_fields, *own.inputs}:
        cause = f"{title} takes '{name}' in its constructor, but that is a key of a {own.like}, or an input"
        raise refuse("kind", cause, f"Rename the argument, or remove it and read now.{name}")
    for name in (name for name in own.inputs if name not in like.model_fields):
        quantity = _QUANTITIES.get(name.rpartition("_")[2], "number")
        about = Field(None if name in WEATHER else ..., description=f"A number or a series, which {title} reads.")
        fields[name] = Annotated[Any, Amount(ANY, quantity)], about
    for name in worked_out(own):
        fields[name] = Annotated[Any, *like.model_fields[name].metadata], None
    unused = {"model", "unit_kw", "ageing", "wear_cost"} if issubclass(like, ModelledKeys) else set()
    for name in sorted(worked_out(own) | unused):
        if entry.get(name):
            raise refuse(name, f"{title} gives its own {'model' if name in unused else name}", "Remove this key")
    if methods & CURVES and "segments" not in like.model_fields:
        fields["segments"] = Annotated[int, *ModelledKeys.model_fields["segments"].metadata], 3
    if issubclass(like, DemandKeys) and methods & STATEFUL and entry.get("power_kw") is None:
        cause = f"{title} has a state, so its power cannot be worked out ahead"
        raise refuse("power_kw", cause, "Add this key: what controllers should expect it to want")
    with users_code(lambda: "kind"):
        model = create_model(title, __base__=cast(tuple[type[Keys], ...], (like, CustomKeys)), **fields)
    custom = cast(type[CustomKeys], model)
    custom.own_device, custom.class_path = own, path
    return cast(DeviceKeys, parse(model, {**entry, "kind": own.like}))
