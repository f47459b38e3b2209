"""The keys of each kind of forecast."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from ...environment.errors import refuse, suggest
from .amounts import Range, plain
from .base import Checked, Duration, Keys, named, parse_kind, shown


class ForecastKeys(Keys):
    """What a controller expects of the future. `perfect` knows it."""

    kind: str
    """The kind of forecast."""


def _names(value: Any) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise refuse("", f"{shown(value)} is not a list of inputs", "Write it like [load, grid.import_price], or all")
    return list(names)


_NAMES = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]}


class UncertainKeys(ForecastKeys):
    inputs: Annotated[Any, Checked(_names, "list of inputs, or `all`", _NAMES)] = None
    """What it applies to, each as `DEVICE` or `DEVICE.KEY`. The rest is known. By default loads, weather and cars."""


class PersistenceKeys(UncertainKeys):
    """What was measured one period ago will happen again."""

    period: Duration = "1d"
    """The period that persistence repeats. One step holds the present value."""


_SERIES = named(lambda value: value, "{load.power_kw: {file: forecast.csv, column: Load}}", "inputs and their series")


class SeriesKeys(PersistenceKeys):
    """Your own series for some inputs, and persistence for the others that are not known."""

    series: Annotated[Any, _SERIES]
    """A series for each `DEVICE.KEY`, in any form that the key itself takes."""


class ErrorKeys(PersistenceKeys):
    error: Annotated[float, plain(Range(0, 1, "is more than the value itself"))] = 0.1
    """The error as a share of the value: a bound, or for noise the standard deviation a day ahead."""
    error_k: Annotated[float, plain(Range(0, 50))] = 1.5
    """The same for temperatures, in kelvin."""
    around: Literal["perfect", "persistence"] = "perfect"
    """The forecast that the error is added to."""


class NoiseKeys(ErrorKeys):
    """Seeded random errors that are correlated in time, and grow with the lead time."""

    correlation: Duration = "6h"
    """How long an error lasts: those this far apart are correlated by about a third."""


class BoundsKeys(ErrorKeys):
    """Li et al.'s robust bounds: the widest gap between sources and loads, or the narrowest."""


KINDS: dict[str, type[ForecastKeys]] = {
    "perfect": ForecastKeys,
    "persistence": PersistenceKeys,
    "noise": NoiseKeys,
    "series": SeriesKeys,
    **dict.fromkeys(("worst", "best"), BoundsKeys),
}


def _forecast(value: Any) -> str | ForecastKeys:
    if not isinstance(value, Mapping) and (not isinstance(value, str) or value not in KINDS):
        raise refuse("", f"{shown(value)} is not a kind of forecast", suggest(value, KINDS))
    keys = parse_kind(KINDS, {"kind": value} if isinstance(value, str) else value)
    return keys if isinstance(keys, UncertainKeys) else keys.kind


_FORECAST = {"anyOf": [{"enum": list(KINDS)}, *({"model": model} for model in dict.fromkeys(KINDS.values()))]}
AnyForecast = Annotated[Any, Checked(_forecast, "a kind of forecast, or its keys", _FORECAST)]
