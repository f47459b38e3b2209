"""Checking keys against a model, with every fault found at once and put in a user's words.

A fault's place is a dotted key, which grows as the fault is passed outwards.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, core_schema

from ...environment.errors import Fault, InputError, refuse, suggest
from ...environment.timeline import format_duration, parse_duration_s, parse_time
from .meanings import missing_remedy

Model = TypeVar("Model", bound=BaseModel)


class Keys(BaseModel):
    """A part of a scenario. The text under each field is its entry in the reference."""

    model_config: ClassVar[ConfigDict] = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, coerce_numbers_to_str=True
    )


def placed(key: object, error: InputError) -> list[Fault]:
    return [Fault(f"{key}.{f.place}" if f.place else str(key), f.cause, f.remedy) for f in error.faults]


@contextmanager
def under(key: object) -> Iterator[None]:
    """Place any fault under a key."""
    try:
        yield
    except InputError as error:
        raise InputError(*placed(key, error)) from None


@contextmanager
def reading(key: str) -> Iterator[None]:
    """Place a file's faults after the key that names it."""
    try:
        yield
    except InputError as error:
        raise error.within(key) from None


class Faults:
    """Collects faults, so that checking can go on after one."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    @contextmanager
    def under(self, key: object = None) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += error.faults if key is None else placed(key, error)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


class _Carried(ValueError):
    """Takes faults through pydantic."""


class Checked:
    """An annotation: a field that `check` validates, and that `shape` describes in JSON Schema."""

    def __init__(self, check: Callable[[Any], Any], words: str, shape: Mapping[str, Any]) -> None:
        self.check, self.words, self.shape = check, words, shape

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self._validate)

    def _validate(self, value: Any) -> Any:
        try:
            return self.check(value)
        except InputError as error:
            raise _Carried(error) from None


def shown(value: object) -> str:
    text = "nothing" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def mapping(value: Any, example: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise refuse(
            "",
            "it is empty" if value is None else f"{shown(value)} is not a set of keys and values",
            f"Write it like {example}",
        )
    return {str(key): item for key, item in value.items()}


def parse(model: type[Model], value: Any) -> Model:
    """Validate a mapping. A key whose value is null counts as not given."""
    if isinstance(value, model):
        return value
    fields = model.model_fields
    required = [key for key, field in fields.items() if field.is_required()]
    given = mapping(value, "{" + ", ".join(f"{key}: ..." for key in (required or list(fields))[:3]) + "}")
    faults, meant = [], set()
    for key in given.keys() - fields.keys():
        meant.update(get_close_matches(key, fields, n=1))
        remedy = suggest(key, fields)
        if key.isdigit() and given[key] is None:
            remedy = "If it is the end of a number, write the number with a decimal point and no separators"
        elif ":" in key and given[key] is None:
            remedy = "Put a space after the colon"
        faults.append(Fault(key, f"'{key}' is an unknown key", remedy))
    faults.sort(key=lambda fault: fault.place)
    try:
        parsed = model.model_validate({key: item for key, item in given.items() if key in fields and item is not None})
    except ValidationError as error:
        for problem in error.errors():
            place = ".".join(map(str, problem["loc"]))
            if isinstance(carried := problem.get("ctx", {}).get("error"), _Carried):
                faults += placed(place, carried.args[0])
            elif problem["type"] == "missing" and place in fields:
                if place not in meant:
                    faults.append(Fault(place, "this key is missing", missing_remedy(model, place)))
            else:
                wanted = problem["msg"].replace("Input should", "It should").replace("Value error, ", "").rstrip(".")
                faults.append(Fault(place, f"{shown(problem['input'])} cannot be used", wanted))
        raise InputError(*faults) from None
    if faults:
        raise InputError(*faults)
    return parsed


def parse_kind(kinds: Mapping[str, type[Model]], value: Any) -> Model:
    """Validate a mapping against the model that its `kind` names."""
    kind = mapping(value, f"{{kind: {next(iter(kinds))}, ...}}").get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        cause = "this key is missing" if kind is None else f"{shown(kind)} is an unknown kind"
        raise refuse("kind", cause, suggest(kind, kinds))
    return parse(kinds[kind], value)


def nested(model: type[BaseModel]) -> Checked:
    return Checked(lambda value: parse(model, value), f"keys of {model.__name__}", {"model": model})


def named(check: Callable[[Any], Any], example: str, text: str = "", model: type[BaseModel] | None = None) -> Checked:
    """A mapping whose values all pass one check. `model` has their keys, for the reference."""

    def check_all(value: Any) -> dict[str, Any]:
        faults, entries = Faults(), {}
        for name, entry in mapping(value, example).items():
            with faults.under(name):
                entries[name] = check(entry)
        faults.raise_any()
        return entries

    inner = {"additionalProperties": {"model": model}} if model else {}
    return Checked(check_all, text or f"such as {example}", {"type": "object", **inner})


def each_checked(check: Callable[[Any], Any], entries: Iterable[Any]) -> list[Any]:
    """Check every entry of a list, and report the faults of all under their numbers."""
    faults, checked = Faults(), []
    for index, entry in enumerate(entries):
        with faults.under(index):
            checked.append(check(entry))
    faults.raise_any()
    return checked


def dump(value: Any, replaced: Mapping[int, Any]) -> Any:
    """Checked keys as plain JSON values, defaults included. `replaced` stands in for some parts, by identity."""
    value = replaced.get(id(value), value)
    if isinstance(value, BaseModel):
        return {key: dump(item, replaced) for key, item in value if item is not None}
    if isinstance(value, Mapping):
        return {key: dump(item, replaced) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [dump(item, replaced) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def whole(low: int, high: int) -> Checked:
    def check(value: Any) -> int:
        number = value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value
        if isinstance(number, bool) or not isinstance(number, int | float) or not low <= number <= high or number % 1:
            raise refuse("", f"{shown(value)} cannot be used", f"Give a whole number from {low:,} to {high:,}")
        return int(number)

    return Checked(check, f"whole number, {low:,} to {high:,}", {"type": "integer", "minimum": low, "maximum": high})


_TEXT = {"type": "string"}
Duration = Annotated[str, Checked(lambda value: format_duration(parse_duration_s(value)), "duration", _TEXT)]
Moment = Annotated[str, Checked(lambda value: parse_time(value).isoformat(" "), "time", _TEXT)]
