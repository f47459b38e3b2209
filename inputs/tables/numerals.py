"""Numbers written with either decimal mark, thousands separators, or a unit beside them."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...environment.arrays import Flags, Floats
from ..series.keys import DecimalMark
from .shapes import LONGEST_VALUE, Cells, Shapes, flags
from .units import parse_unit

_MINUS = "\u2212\u2013"
_SPACERS = " '\u00a0\u202f\u2009\u2019"
_CELL = re.compile(
    rf"[-+{_MINUS}]?(?P<before>[€£$¥]?)\s?[-{_MINUS}]?"
    rf"(?P<digits>[0.,](?:[0.,{_SPACERS}]*[0.,])?)(?:[eE][-+]?0+)?\s*(?P<after>[^0]*)"
)
_FORMS = {
    mark: re.compile(rf"(0+|0{{1,3}}([{group}{_SPACERS}]00)*([{group}{_SPACERS}]000)+)([{point}]0*)?|[{point}]0+")
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}


@dataclass(frozen=True)
class NumberForm:
    """Which decimal marks make a shape a number, and the unit written beside it."""

    point: bool = False
    comma: bool = False
    unit: str = ""


@lru_cache(maxsize=4096)
def number_form(shape: str) -> NumberForm:
    match = _CELL.fullmatch(shape) if len(shape) <= LONGEST_VALUE else None
    if match is None or len(re.findall(f"[-+{_MINUS}]", shape[: match.start("digits")])) > 1:
        return NumberForm()
    unit = match["before"] + match["after"]
    if unit and (unit == "-" or parse_unit(unit) is None):
        return NumberForm()
    digits = match["digits"]
    return NumberForm(bool(_FORMS["point"].fullmatch(digits)), bool(_FORMS["comma"].fullmatch(digits)), unit)


class Numerals:
    """A column of text, with what it shows about its decimal mark."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.shapes = cells, Shapes(cells)
        self.forms = [number_form(shape) for shape in self.shapes.texts]
        point = self.shapes.spread([form.point for form in self.forms])
        comma = self.shapes.spread([form.comma for form in self.forms])
        has_point, has_comma = (self.shapes.spread([mark in shape for shape in self.shapes.texts]) for mark in ".,")
        either = point & comma & (has_point | has_comma)
        if either.any():
            # No number is written 0,123 to mean a hundred and twenty-three.
            small = either & flags(pc.match_substring_regex(cells, r"^\D*0[.,]"))
            point = point & ~(small & has_comma)
            comma = comma & ~(small & has_point)
            either = either & ~small
        self.readable: dict[DecimalMark, Flags] = {"point": point, "comma": comma}
        self.doubtful: Flags = either

    @property
    def point_majority(self) -> int:
        """How many more cells need a decimal point than need a decimal comma."""
        return int(self.readable["point"].sum()) - int(self.readable["comma"].sum())

    @property
    def has_hundreds(self) -> bool:
        """Whether there are cells such as 987, which is how a column of 1.234 would go below a thousand."""
        return any(shape.lstrip("-") == "000" for shape in self.shapes.texts)

    def read(self, mark: DecimalMark) -> tuple[Floats, str]:
        """The values, with NaN for each cell that is not a finite number, and the unit that the cells carry."""
        units: Counter[str] = Counter()
        for form, count in zip(self.forms, np.bincount(self.shapes.codes), strict=True):
            units[form.unit] += int(count) if form.unit else 0
        unit = max(units, key=units.__getitem__, default="")
        usable = self.readable[mark] & self.shapes.spread([form.unit in ("", unit) for form in self.forms])
        cells = self.cells.filter(pa.array(usable))
        shapes = (shape for shape, form in zip(self.shapes.texts, self.forms, strict=True) if form.point or form.comma)
        used = set("".join(shapes))
        if unit:
            cells = pc.replace_substring_regex(cells, r"[^0-9]+$", "")
        changes = dict.fromkeys(used - set("0.,eE+-"), "") | dict.fromkeys(_MINUS, "-")
        changes |= {",": ""} if mark == "point" else {".": "", ",": "."}
        for old in sorted(used & changes.keys(), reverse=True):  # the point goes before the comma becomes one
            cells = pc.replace_substring(cells, old, changes[old])
        values = np.full(len(usable), np.nan)
        values[usable] = cells.cast(pa.float64()).to_numpy()
        return np.where(np.isfinite(values), values, np.nan), unit
