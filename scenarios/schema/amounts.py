"""Numbers and series: the forms that they take, and the ranges that they must lie in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from ...environment.arrays import Flags, Floats
from ...environment.errors import InputError, refuse, suggest
from ...inputs.series.keys import SeriesFile
from ...inputs.tables.units import Quantity
from ...inputs.yaml_file import scalar
from .base import Checked, Faults, Keys, mapping, parse, shown, under

HUGE = 1e12


@dataclass(frozen=True)
class Range:
    """`too_high` says what a value above the range would mean."""

    low: float = -HUGE
    high: float = HUGE
    too_high: str = ""

    @property
    def words(self) -> str:
        above_zero = 0 < self.low <= 1e-3  # so small a bound is there only to rule out 0
        if self.high < HUGE:
            return f"above 0, up to {self.high:g}" if above_zero else f"{self.low:g} to {self.high:g}"
        if above_zero:
            return "above 0"
        return f"{self.low:g} or more" if self.low > -HUGE else "of either sign"

    def excludes(self, values: Floats) -> Flags:
        return ~((values >= self.low) & (values <= self.high))

    def fault(self, value: float, when: str = "") -> InputError:
        if self.words.startswith(("above", "of")):
            remedy = f"Give a number {self.words}"
        else:
            remedy = f"Give a number {'from' if self.high < HUGE else 'of'} {self.words}"
        if np.isnan(value):
            return refuse("", f"the value{when} is missing or not a number", remedy)
        if value > self.high and self.too_high:
            return refuse("", f"{value:g}{when} {self.too_high}", f"{remedy}: a share, not a percentage")
        cause = "is negative" if value < 0 <= self.low else "is too small" if value < self.low else "is too large"
        return refuse("", f"{value:g}{when} {cause}", remedy)


ANY = Range()
NOT_NEGATIVE = Range(0)
POSITIVE = Range(1e-6)
SHARE = Range(0, 1, "is more than the whole")
EFFICIENCY = Range(1e-3, 1, "would create energy")
CELSIUS = Range(-100, 400)


def number(value: Any, limits: Range = ANY) -> float:
    if isinstance(value, str) and value.strip():
        value = scalar(value.strip())
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refuse("", f"{shown(value)} is not a number", "Write a plain number such as 2.5, in the key's own unit")
    checked = float(min(max(value, -1e300), 1e300)) if isinstance(value, int) else float(value)
    if not limits.low <= checked <= limits.high:
        raise limits.fault(checked)
    return checked


def plain(limits: Range) -> Checked:
    """A number that is the same for every home."""
    return Checked(lambda value: number(value, limits), f"number, {limits.words}", {"type": "number"})


@dataclass(frozen=True)
class Varied:
    """A number that differs from home to home, or from one candidate size to the next. `form` is its key."""

    form: Literal["uniform", "normal", "column", "size"]
    values: tuple[float, ...] | str

    def tolist(self) -> dict[str, Any]:
        return {self.form: self.values if isinstance(self.values, str) else list(self.values)}


_VARIED = ("uniform", "normal", "column", "size")


def _varied(keys: Mapping[str, Any], limits: Range) -> Varied:
    if len(keys) != 1 or (form := next(iter(keys))) not in _VARIED:
        unknown = next((key for key in keys if key not in _VARIED), None)
        if unknown is None:
            raise refuse("", "this is not a number", "Give one number, or one of uniform, normal, column and size")
        raise refuse(unknown, f"'{unknown}' is an unknown key here", suggest(unknown, _VARIED))
    pair = keys[form]
    if form == "size":  # sound ones have been given numbers before the keys are checked
        raise refuse(form, "a size cannot be left open in this way", "Write {size: [low, high]}")
    if form == "column":
        return Varied("column", str(pair))
    with under(form):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise refuse(
                "", f"{shown(pair)} is not a pair", "Write [mean, sd]" if form == "normal" else "Write [low, high]"
            )
        first, second = number(pair[0], limits), number(pair[1], NOT_NEGATIVE if form == "normal" else limits)
        if form != "normal" and first > second:
            raise refuse("", f"{first:g} is above {second:g}", "Write the lower one first")
    return Varied(form, (first, second))  # type: ignore[arg-type]


def _scalar(value: Any, limits: Range) -> float | Varied:
    if isinstance(value, Varied):
        return value
    return _varied(mapping(value, ""), limits) if isinstance(value, Mapping) else number(value, limits)


class Amount(Checked):
    """An annotation: a number, or if `quantity` is given a series, whose values lie within `limits`.

    `extras` are further forms that it takes, each known by its first key.
    """

    def __init__(self, limits: Range, quantity: Quantity | None = None, *extras: type[BaseModel]) -> None:
        self.limits, self.quantity, self.extras = limits, quantity, extras
        kind = "series" if quantity else "number"
        super().__init__(self._check, f"{kind}, {limits.words}", {"$ref": f"#/$defs/{kind}"})

    def _check(self, value: Any) -> Any:
        if self.quantity is None:
            if isinstance(value, list | tuple | np.ndarray | pd.Series) or (
                isinstance(value, Mapping) and "file" in value
            ):
                raise refuse("", "this key cannot change over time", "Give one number")
            return _scalar(value, self.limits)
        if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex):
            value = value.to_numpy()
        if isinstance(value, pd.Series):
            return value.copy()
        if isinstance(value, list | tuple | np.ndarray):
            return _listed(value)
        if not isinstance(value, Mapping):
            return _scalar(value, self.limits)
        forms: dict[str, type[BaseModel]] = {"file": FileSeries, "time_of_use": TimeOfUse}
        forms |= {next(iter(model.model_fields)): model for model in self.extras}
        for key, model in forms.items():
            if key in value:
                return parse(model, value)
        if len(value) == 1 and next(iter(value)) in _VARIED:
            return _scalar(value, self.limits)
        known = {key for model in forms.values() for key in model.model_fields}
        if (unknown := next((key for key in value if key not in known), None)) is not None:
            raise refuse(str(unknown), f"'{unknown}' is an unknown key", suggest(unknown, [*forms, *_VARIED[:3]]))
        raise refuse("", "this is not a series", f"Give a number, a list, or a mapping with {' or '.join(forms)}")


def amount_of(model: type[BaseModel], key: str) -> Amount | None:
    """The form and range of a key, if it is a number or a series."""
    field = model.model_fields.get(key)
    return next((each for each in field.metadata if isinstance(each, Amount)), None) if field else None


def _listed(values: Any) -> Floats:
    """One value a step. Gaps and ranges are checked once the steps' times are known."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and values.ndim == 1:
        return values.astype(np.float64)
    numbers = []
    for index, value in enumerate(np.atleast_1d(values) if isinstance(values, np.ndarray) else values):
        with under(index):
            numbers.append(np.nan if value is None or (isinstance(value, float) and value != value) else number(value))
    return np.array(numbers, np.float64)


def _bands(value: Any) -> dict[str, float | Varied]:
    faults, bands = Faults(), {}
    for text, amount in mapping(value, '{"07:00": 0.17, "23:00": 0.08}').items():
        with faults.under(text):
            found = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::00)?", text.strip())
            if not found:
                raise refuse("", f"'{text}' is not a time of day", 'Write it as "07:00", from "00:00" to "23:59"')
            if (clock := f"{int(found[1]):02}:{found[2]}") in bands:
                raise refuse("", f"{clock} is given twice", "Remove one of them")
            bands[clock] = _scalar(amount, ANY)
    faults.raise_any()
    if not bands:
        raise refuse("", "it has no times", 'Write it like {"07:00": 0.17, "23:00": 0.08}')
    return dict(sorted(bands.items()))


Bands = Annotated[Any, Checked(_bands, "times of day and values", {"type": "object"})]
Size = Annotated[Any, Amount(NOT_NEGATIVE)]
Positive = Annotated[Any, Amount(POSITIVE)]
Share = Annotated[Any, Amount(SHARE)]
Efficiency = Annotated[Any, Amount(EFFICIENCY)]
Celsius = Annotated[Any, Amount(CELSIUS)]
Price = Annotated[Any, Amount(ANY, "price")]
Carbon = Annotated[Any, Amount(NOT_NEGATIVE, "carbon")]
Power = Annotated[Any, Amount(NOT_NEGATIVE, "power")]
Temperature = Annotated[Any, Amount(CELSIUS, "temperature")]


class TimeOfUse(Keys):
    """Values by local time of day. A step that spans two of them gets their time-weighted mean."""

    time_of_use: Bands
    """Each value holds from its local time to the next, round midnight."""
    weekend: Bands = None
    """The same for Saturday and Sunday."""


class FileSeries(SeriesFile):
    """A column of a table, matched to the run by time and brought to its step with energy kept."""

    scale: Annotated[Any, Amount(ANY)] = Field(1.0, description="A factor on every value.")


class Profile(Keys):
    """A synthetic UK household load, different in each home."""

    profile: Literal["electricity", "hot_water"]
    """Which load."""
    kwh_per_year: Size = None
    """The expected yearly energy; by default a typical UK home's."""


class BuildingLoad(Keys):
    """A synthetic load: a base and a part that follows the weather, times a shape and a random factor."""

    base_kw: Size
    """The load in mild weather, which may be 0."""
    heating_kw_per_k: Size = None
    """What it gains for each kelvin that the air is under `balance_c`."""
    cooling_kw_per_k: Size = None
    """What it gains for each kelvin that the air is over `balance_c`."""
    balance_c: Annotated[float, plain(CELSIUS)] = 16.0
    """The outdoor temperature from which those count."""
    shape: Annotated[Any, Amount(NOT_NEGATIVE, "number")] = 1.0
    """A factor on it all, such as a time-of-use table. One that averages 1 leaves the mean as it is."""
    spread: Annotated[float, plain(Range(0, 10))] = 0.0
    """The standard deviation of a random factor, which is drawn for each quarter hour and averages 1."""


class CarnotShare(Keys):
    """A COP that follows the outdoor temperature."""

    carnot_share: Efficiency
    """The share of the ideal COP that is reached, such as 0.45."""
    supply_c: Annotated[float, plain(Range(20, 200))]
    """The temperature of the heat that is supplied."""
    outdoor_c: Temperature = None
    """The source's temperature; by default from the weather."""
