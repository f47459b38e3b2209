"""The keys of a low-voltage feeder."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from ...environment.errors import refuse
from .amounts import CELSIUS, NOT_NEGATIVE, POSITIVE, Range, plain
from .base import Checked, Keys, each_checked, nested, parse, shown

_OHMS = plain(Range(0, 1e4))
_PER_UNIT = plain(Range(0.5, 1.5))


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise refuse("", f"{shown(value)} is not a name", "Give a word or a whole number")
    return str(value)


_NAME = Checked(_name, "name", {"type": ["string", "integer"]})

# `from` cannot be written as a field of a class.
_ENDS: dict[str, Any] = {
    "from": (Annotated[str, _NAME], Field(description="The bus at one end.")),
    "to": (Annotated[str, _NAME], Field(description="The bus at the other end.")),
}
LineEnds: Any = create_model("LineEnds", __base__=Keys, **_ENDS)


class LineKeys(LineEnds):  # type: ignore[misc]
    """A three-phase line or cable. Its ohms are for one phase and its whole length."""

    r_ohm: Annotated[float, _OHMS]
    """Its resistance."""
    x_ohm: Annotated[float, _OHMS]
    """Its reactance."""
    max_a: Annotated[float | None, plain(POSITIVE)] = None
    """Its rated current. Without it the line has no loading."""
    r0_ohm: Annotated[float | None, _OHMS] = None
    """Its zero-sequence resistance, which a flow by phase needs."""
    x0_ohm: Annotated[float | None, _OHMS] = None
    """Its zero-sequence reactance."""
    length_m: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """Its length, for the report's drawings."""
    name: Annotated[str | None, _NAME] = None
    """Its name in results; by default those of its ends."""


class PointKeys(Keys):
    """Where a home connects. A bus's name alone stands for a home on all three phases."""

    bus: Annotated[str, _NAME]
    """Its bus."""
    phase: Literal["a", "b", "c"] | None = None
    """Its phase."""


class FeederTableKeys(Keys):
    """A table of a feeder's lines, line codes, load points or coordinates."""

    file: str
    """A CSV, xlsx or Parquet file."""
    decimal: Literal["point", "comma"] | None = None
    """Its decimal mark, where that is in doubt."""
    sheet: str | None = None
    """The sheet of a workbook, where several hold data."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as cp1250."""


class TransformerKeys(Keys):
    """A delta-wye transformer that feeds the bus `source`."""

    rating_kva: Annotated[float, plain(POSITIVE)]
    """Its rating."""
    impedance_pu: Annotated[float, plain(Range(1e-4, 0.5, "is more than any transformer has"))]
    """Its short-circuit voltage, such as 0.04."""
    load_loss_kw: Annotated[float, plain(NOT_NEGATIVE)]
    """What its windings lose at its rating."""
    no_load_loss_kw: Annotated[float, plain(NOT_NEGATIVE)] = 0.0
    """What its core loses at all times."""


class ThermalKeys(Keys):
    """How the transformers heat up. The defaults are IEC 60076-7's for an oil-filled distribution transformer."""

    ambient_c: Annotated[float | None, plain(CELSIUS)] = None
    """The air around them; by default the weather's temperature, or 20 without weather."""
    top_oil_rise_k: Annotated[float, plain(Range(0, 200))] = 55.0
    """The top oil above the air, at rated load."""
    hot_spot_rise_k: Annotated[float, plain(Range(0, 200))] = 23.0
    """The hot spot above the top oil, at rated load."""
    loss_ratio: Annotated[float, plain(Range(0, 100))] = 5.0
    """The load loss at rated load over the no-load loss."""


def _listed(check: Callable[[Any], Any], value: Any, example: str) -> list[Any]:
    if not isinstance(value, list | tuple) or not value:
        raise refuse("", f"{shown(value)} is not a list with something in it", f"Write it like {example}")
    return each_checked(check, value)


def _list_or_table(check: Callable[[Any], Any], entry: Mapping[str, Any], words: str, example: str) -> Checked:
    def either(value: Any) -> Any:
        if isinstance(value, Mapping | FeederTableKeys):
            return parse(FeederTableKeys, value)
        return _listed(check, value, f"{example}, or {{file: ...}}")

    return Checked(either, words, {"anyOf": [{"type": "array", "items": entry}, {"model": FeederTableKeys}]})


def _point(value: Any) -> PointKeys:
    return parse(PointKeys, value if isinstance(value, Mapping | PointKeys) else {"bus": _name(value)})


_LINES = _list_or_table(
    lambda value: parse(LineKeys, value),
    {"model": LineKeys},
    "list of lines, or a table",
    "[{from: source, to: a, r_ohm: 0.1, x_ohm: 0.02}]",
)
_POINTS = _list_or_table(
    _point, {"anyOf": [_NAME.shape, {"model": PointKeys}]}, "list of load points, or a table", "[a, {bus: b, phase: c}]"
)
_GROUPS = Checked(lambda value: _listed(_name, value, "[homes]"), "list of groups", {"type": "array"})


class FeederKeys(Keys):
    """The low-voltage network that the homes are on. Give a `file`, or else `voltage_v`, `lines` and `points`."""

    homes: Annotated[Any, _GROUPS]
    """The household groups whose homes take the load points, in order."""
    file: str | None = None
    """A network as the JSON of pandapower or of power-grid-model."""
    voltage_v: Annotated[float | None, plain(Range(100, 1000))] = None
    """The rated voltage between lines, such as 400."""
    lines: Annotated[Any, _LINES] = None
    """The lines."""
    points: Annotated[Any, _POINTS] = None
    """The load points. With a `file` they take the place of its own."""
    line_codes: Annotated[Any, nested(FeederTableKeys)] = None
    """The ohms per length of each type of line that a table of lines names."""
    coordinates: Annotated[Any, nested(FeederTableKeys)] = None
    """Each bus's x and y, for the report's drawing."""
    source: Annotated[str | None, _NAME] = None
    """The bus at which `lines` are fed; by default the one named `source`."""
    source_pu: Annotated[float | None, _PER_UNIT] = None
    """The voltage that the source holds; by default the file's set-point, or 1."""
    transformer: Annotated[Any, nested(TransformerKeys)] = None
    """A transformer between the source and `lines`."""
    power_factor: Annotated[float, plain(Range(0.5, 1, "is more than 1"))] = 1.0
    """The lagging power factor of what a home draws. An export has a power factor of 1."""
    balanced: bool = False
    """Whether to spread every home over all three phases, whatever phase its point has."""
    min_voltage_pu: Annotated[float, _PER_UNIT] = 0.9
    """The lowest voltage that is within limits, as a share of its bus's rated voltage."""
    max_voltage_pu: Annotated[float, _PER_UNIT] = 1.1
    """The highest voltage that is within limits."""
    nominal_v: Annotated[float, plain(Range(50, 600))] = 230.0
    """The voltage from phase to neutral against which EN 50160 is judged."""
    thermal: Annotated[Any, nested(ThermalKeys)] = ThermalKeys()
    """How the transformers heat up."""
