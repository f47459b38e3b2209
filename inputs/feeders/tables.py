"""Tables of a feeder's lines, line codes, load points and coordinates, such as the IEEE publishes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...environment.errors import refuse, suggest
from ...environment.feeder.circuit import PHASES, Line, LoadPoint
from ..tables.table import Table

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}
_RATINGS = ("max_a", "normamps", "ampacity")
_ALL_PHASES = ("", "abc", "3", "123")
# Each of a line's values, with the columns that give it in a table of line codes and per km in a table of lines.
_PER_LENGTH = {
    "r_ohm": ("r1", "r_ohm_per_km"),
    "x_ohm": ("x1", "x_ohm_per_km"),
    "r0_ohm": ("r0", "r0_ohm_per_km"),
    "x0_ohm": ("x0", "x0_ohm_per_km"),
    "c_nf": ("c1", "c_nf_per_km"),
    "c0_nf": ("c0", "c0_nf_per_km"),
}


class LineCode(NamedTuple):
    """A type of line. `per_m` has what it gives of a line's values."""

    per_m: dict[str, float]
    max_a: float | None


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower().replace("/", "per").replace("ω", "ohm"))


class _NamedColumns:
    """Columns by any of their usual names, whatever their case and punctuation."""

    def __init__(self, table: Table) -> None:
        self.table, self._names = table, [_bare(name) for name in table.names]
        if table.overlong.any():
            place = table.place(int(table.overlong.argmax()))
            raise refuse(place, "the row has more cells than the header", "Quote any cell that holds the separator")

    def _find(self, names: Sequence[str], required: bool) -> int | None:
        for name in map(_bare, names):
            if self._names.count(name) > 1:
                raise refuse(self.table.name, f"there are several columns '{name}'", "Keep one of them")
            if name in self._names:
                return self._names.index(name)
        if required:
            remedy = f"Name one {' or '.join(names)}. The columns are: {', '.join(self.table.names[:30])}"
            raise refuse(self.table.name, f"there is no column '{names[0]}'", remedy)
        return None

    def texts(self, *names: str, required: bool = False) -> list[str]:
        index = self._find(names, required)
        texts = [""] * len(self.table) if index is None else [text.strip() for text in self.table.texts(index)]
        if required and "" in texts:
            raise refuse(self.table.place(texts.index("")), f"its '{names[0]}' is empty", "Fill it in")
        return texts

    def numbers(self, *names: str) -> list[float | None]:
        """None stands for an empty cell, or a column that is not there."""
        if (index := self._find(names, False)) is None:
            return [None] * len(self.table)
        column, texts = self.table.numbers(index), self.table.texts(index)
        for row in np.flatnonzero(column.unusable).tolist():
            if texts[row].strip():
                cause = f"'{self.table.text(index, row)}' under '{self.table.names[index]}' is not a number"
                raise refuse(self.table.place(row), cause, "Write a plain number")
        if column.unit:
            cause = f"its cells are in {column.unit}"
            raise refuse(self.table.column_place(index), cause, "Write plain numbers, in the unit of the header")
        return [None if np.isnan(value) else value for value in column.values.tolist()]

    def metres(self, row: int, unit: str) -> float:
        if unit.lower() not in _METRES:
            cause = f"'{unit}' is no unit of length" if unit else "its length has no unit"
            remedy = f"Add a column `units` with one of {', '.join(_METRES)}, or name the unit as in length_m"
            raise refuse(self.table.place(row), cause, remedy)
        return _METRES[unit.lower()]


def read_line_codes(table: Table) -> dict[str, LineCode]:
    """By their names in lower case."""
    columns, codes = _NamedColumns(table), {}
    per_unit = {key: columns.numbers(names[0]) for key, names in _PER_LENGTH.items()}
    per_km = {key: columns.numbers(names[1]) for key, names in _PER_LENGTH.items()}
    units, ratings_a = columns.texts("units", "unit"), columns.numbers(*_RATINGS)
    for row, name in enumerate(columns.texts("name", "line_code", "code", "std_type", required=True)):
        if name.lower() in codes:
            raise refuse(table.place(row), f"the line code '{name}' is listed twice", "Keep one of them")
        per_m = {}
        for key in _PER_LENGTH:
            if (value := per_km[key][row]) is not None:
                per_m[key] = value / 1000
            elif (value := per_unit[key][row]) is not None:
                per_m[key] = value / columns.metres(row, units[row])
        codes[name.lower()] = LineCode(per_m, ratings_a[row])
    return codes


def _lengths_m(columns: _NamedColumns) -> list[float | None]:
    units, lengths_m = columns.texts("units", "unit"), columns.numbers("length")
    for row, length in enumerate(lengths_m):
        lengths_m[row] = length and length * columns.metres(row, units[row])
    for unit, metres in _METRES.items():
        for row, length in enumerate(columns.numbers(f"length_{unit}")):
            if length is not None:
                lengths_m[row] = length * metres
    return lengths_m


def read_lines(table: Table, codes: dict[str, LineCode] | None) -> list[Line]:
    """A value is taken for the whole line, or else per km, or else from the line's code."""
    columns, lines = _NamedColumns(table), []
    starts = columns.texts("from", "from_bus", "bus1", "from_node", required=True)
    ends = columns.texts("to", "to_bus", "bus2", "to_node", required=True)
    names, phases, lengths_m = columns.texts("name"), columns.texts("phases"), _lengths_m(columns)
    code_names = columns.texts("line_code", "code", "std_type", required=codes is not None)
    whole = {key: columns.numbers(key) for key in _PER_LENGTH}
    per_km = {key: columns.numbers(names[1]) for key, names in _PER_LENGTH.items()}
    ratings_a, ratings_ka = columns.numbers(*_RATINGS), columns.numbers("max_i_ka")
    for row, length_m in enumerate(lengths_m):
        place, code = table.place(row), LineCode({}, None)
        if _bare(phases[row]) not in _ALL_PHASES:
            raise refuse(place, f"the line has the phases '{phases[row]}'", "Give every line all three, as ABC")
        if codes is not None:
            if code_names[row].lower() not in codes:
                raise refuse(place, f"there is no line code '{code_names[row]}'", suggest(code_names[row], codes))
            code = codes[code_names[row].lower()]
        per_m = code.per_m | {key: value / 1000 for key in per_km if (value := per_km[key][row]) is not None}
        values = {} if length_m is None else {key: value * length_m for key, value in per_m.items()}
        values |= {key: value for key in whole if (value := whole[key][row]) is not None}
        if not {"r_ohm", "x_ohm"} <= values.keys():
            remedy = "Give r_ohm and x_ohm; or a length with r_ohm_per_km and x_ohm_per_km, or with `line_codes`"
            raise refuse(place, "the line has no resistance or no reactance", remedy)
        rating_ka = ratings_ka[row]
        rated_a = (ratings_a[row], rating_ka and 1000 * rating_ka, code.max_a)
        max_a = next((each for each in rated_a if each is not None), None)
        name = names[row] or f"{starts[row]}-{ends[row]}"
        lines.append(Line(name, starts[row], ends[row], max_a=max_a, length_m=length_m, **values))
    return lines


def read_points(table: Table) -> list[LoadPoint]:
    columns, points = _NamedColumns(table), []
    buses, phases = columns.texts("bus", "node", "bus1", required=True), columns.texts("phase", "phases")
    by_name: dict[str, str | None] = dict.fromkeys(("", "abc"))
    for number, phase in enumerate(PHASES, 1):
        by_name |= {phase: phase, f"l{number}": phase}
    for row, (bus, phase) in enumerate(zip(buses, phases, strict=True)):
        if _bare(phase) not in by_name:
            raise refuse(table.place(row), f"'{phase}' is no phase", "Write A, B or C, or ABC for all three")
        points.append(LoadPoint(bus, by_name[_bare(phase)]))
    return points


def read_coordinates(table: Table) -> dict[str, tuple[float, float]]:
    columns = _NamedColumns(table)
    buses = columns.texts("bus", "bus_name", "name", "node", required=True)
    easts, norths = columns.numbers("x", "longitude", "lon"), columns.numbers("y", "latitude", "lat")
    places = {}
    for row, (bus, east, north) in enumerate(zip(buses, easts, norths, strict=True)):
        if east is None or north is None:
            raise refuse(table.place(row), f"the bus '{bus}' has no x or no y", "Give both, in columns of those names")
        places[bus] = east, north
    return places
