"""The scenario reference and its JSON Schema, both made from the models that check a scenario."""

import inspect
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

from ..agents.physics.part_load import MODELS
from .devices import registry
from .devices.base import DeviceKeys
from .devices.converters import ConverterKeys, ModelledKeys
from .devices.models import parameters
from .devices.stores import StorageKeys
from .schema import agents, controllers, feeder, markets, network_control, top
from .schema.amounts import Amount, FileSeries, TimeOfUse
from .schema.base import Checked, dump
from .schema.meanings import meaning_of
from .sizes import SizeKeys

Kinds = Mapping[str, type[BaseModel]]


def _checked(field: FieldInfo) -> Checked | None:
    inner = [each for option in get_args(field.annotation) for each in getattr(option, "__metadata__", ())]
    return next((each for each in (*field.metadata, *inner) if isinstance(each, Checked)), None)


def _plain_shape(field: FieldInfo) -> dict[str, Any]:
    annotation: Any = field.annotation
    return TypeAdapter(annotation).json_schema()


def _title(model: type[BaseModel]) -> str:
    return model.__name__.removesuffix("Keys")


def _by_kind(kinds: Kinds) -> dict[str, Any]:
    """A kind that is not listed is a plug-in, whose keys are its own."""
    cases = [{"if": {"properties": {"kind": {"const": kind}}}, "then": {"model": each}} for kind, each in kinds.items()]
    kind = {"anyOf": [{"enum": list(kinds)}, {"type": "string"}]}
    return {"type": "object", "required": ["kind"], "properties": {"kind": kind}, "allOf": cases}


def _named(shape: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": shape}


def _listed(shape: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": shape}


_SECTIONS = {
    "weather": {"anyOf": [{"model": top.WeatherFileKeys}, {"model": top.SyntheticWeatherKeys}]},
    "fuels": _named({"model": top.FuelKeys}),
    "devices": _named({"$ref": "#/$defs/device"}),
    "households": _named({"model": top.GroupKeys}),
    "controllers": _listed({"$ref": "#/$defs/controller"}),
    "events": _listed(_by_kind(top.EVENT_KINDS)),
    "agents": _named({"type": "object", "required": ["kind"], "properties": {"kind": {"type": "string"}}}),
    "links": _listed({"model": agents.LinkKeys}),
    "market": _by_kind(markets.MARKET_KINDS),
    "overrides": _listed({"model": top.OverrideKeys}),
    "changes": _listed({"model": top.ChangeKeys}),
}
_PAIR = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
_VARIED = {"uniform": _PAIR, "normal": _PAIR, "column": {"type": ["string", "number"]}}
_SHARED = {
    "number": {
        "anyOf": [
            {"type": "number"},
            {"type": "object", "properties": _VARIED, "additionalProperties": False, "maxProperties": 1},
            {"model": SizeKeys},
        ]
    },
    "series": {
        "anyOf": [{"$ref": "#/$defs/number"}, _listed({"type": "number"}), {"model": TimeOfUse}, {"model": FileSeries}]
    },
    "device": _by_kind(registry.KINDS),
    "controller": _by_kind(controllers.KINDS),
}


class _Schema:
    """Follows every model that can be reached from a scenario's."""

    def __init__(self) -> None:
        self.models: dict[type[BaseModel], dict[str, Any]] = {}
        self.root = self._model(top.ScenarioKeys)
        self.shared = self._expand(_SHARED)

    def _expand(self, shape: Any) -> Any:
        if isinstance(shape, list):
            return [self._expand(each) for each in shape]
        if not isinstance(shape, Mapping):
            return shape
        if isinstance(model := shape.get("model"), type):
            self._model(model)
            return {"$ref": f"#/$defs/{_title(model)}"}
        if "section" in shape:
            return self._expand(_SECTIONS.get(shape["section"], {"type": "object"}))
        return {key: self._expand(each) for key, each in shape.items()}

    def _model(self, model: type[BaseModel]) -> dict[str, Any]:
        if model not in self.models:
            fields = model.model_fields
            made = self.models[model] = {"type": "object", "description": inspect.getdoc(model)}
            made["properties"] = {key: self._field(field, meaning_of(model, key)) for key, field in fields.items()}
            made |= {"required": [key for key in fields if fields[key].is_required()], "additionalProperties": False}
        return self.models[model]

    def _field(self, field: FieldInfo, meaning: str) -> dict[str, Any]:
        checked = _checked(field)
        shape = _plain_shape(field) if checked is None else checked.shape
        if isinstance(checked, Amount) and checked.extras:
            shape = {"anyOf": [shape, *({"model": model} for model in checked.extras)]}
        return {"description": meaning, **self._expand(shape)}


def json_schema() -> dict[str, Any]:
    """For editors. It knows keys and their forms; `hearthgrid check` also knows ranges, files and how parts fit."""
    schema = _Schema()
    named = {_title(model): made for model, made in schema.models.items() if model is not top.ScenarioKeys}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema.root, "$defs": schema.shared | named}


def _type_words(field: FieldInfo) -> str:
    if checked := _checked(field):
        models = [checked.shape["model"]] if "model" in checked.shape else getattr(checked, "extras", ())
        links = [f"[{_title(model)}](#{_title(model).lower()})" for model in models]
        return links[0] if "model" in checked.shape else "; or ".join([checked.words, *links])
    shape = _plain_shape(field)
    words = {"string": "text", "boolean": "true or false", "array": "list", "object": "keys", "integer": "whole number"}
    options = [each for each in shape.get("anyOf", [shape]) if each.get("type") != "null"]
    values = [
        f"`{value}`" for each in options for value in each.get("enum", [each["const"]] if "const" in each else [])
    ]
    return ", ".join(values) or " or ".join(words.get(each.get("type"), "number") for each in options)


def _default_words(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = dump(field.default, {})
    if value in (None, [], {}):
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`".replace('"', "")


def _section(model: type[BaseModel], kinds: list[str], listed: set[type[BaseModel]]) -> Iterator[str]:
    bases = [base for base in model.__mro__[1:] if base in listed]
    yield f"### {_title(model)}\n"
    if kinds:
        yield f"`kind`: {', '.join(f'`{kind}`' for kind in kinds)}\n"
    also = ", ".join(f"[{_title(base)}](#{_title(base).lower()})" for base in bases)
    yield " ".join((model.__doc__ or "").split()) + f" It also takes the keys of {also}." * bool(bases) + "\n"
    inherited = {key: meaning_of(base, key) for base in bases for key in base.model_fields}
    own = {key: field for key, field in model.model_fields.items() if inherited.get(key) != meaning_of(model, key)}
    if own:
        yield "| Key | Takes | Default | Meaning |\n|---|---|---|---|"
        for key, field in own.items():
            meaning = " ".join(meaning_of(model, key).split())
            yield f"| `{key}` | {_type_words(field)} | {_default_words(field)} | {meaning} |"
        yield ""


MARK = "<!-- `make docs` writes all that follows. -->\n"


def reference_page(page: str) -> str:
    """The page with all that follows its mark written anew."""
    reached = list(_Schema().models)
    parts: dict[str, list[type[BaseModel]]] = {
        "Devices": [DeviceKeys, ConverterKeys, ModelledKeys, StorageKeys],
        "Controllers": [controllers.ControllerKeys],
        "Agents": [agents.AgentKeys, agents.LinkKeys, agents.NeighbourKeys, agents.MessageLimitKeys],
        "Network control": list(network_control.KINDS.values()),
        "Markets": [markets.CostSharingKeys, markets.MarketKeys],
        "The feeder": [model for model in reached if model.__module__ == feeder.__name__],
    }
    kinds: dict[type[BaseModel], list[str]] = {}
    tables: dict[str, Kinds] = {
        "Devices": registry.KINDS,
        "Controllers": controllers.KINDS,
        "Markets": markets.MARKET_KINDS,
    }
    for title, table in tables.items():
        for kind, model in table.items():
            kinds.setdefault(model, []).append(kind)
            parts[title] += [model] * (model not in parts[title])
    listed: set[type[BaseModel]] = {model for models in parts.values() for model in models}
    scenario = [model for model in reached if model.__module__ == top.__name__]
    rest = [model for model in reached if model not in (*listed, *scenario)]
    lines = [page[: page.index(MARK)] + MARK]
    for title, models in {"The scenario": scenario, **parts, "Parts of other keys": rest}.items():
        lines.append(f"## {title}\n")
        for model in models:
            lines += _section(model, kinds.get(model, []), listed)
    lines.append("### Model\n\nThe parameters of each converter `model`, which [physics](physics.md) explains.\n")
    lines.append("| `kind` | Parameters and defaults |\n|---|---|")
    for kind in MODELS:
        lines.append(f"| `{kind}` | {', '.join(f'`{key}` {value:.4g}' for key, value in parameters(kind).items())} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_text(reference_page(file.read_text("utf-8")), "utf-8")
