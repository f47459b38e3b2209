"""Which column of a table holds the series, and in what unit."""

import re
from itertools import pairwise

import numpy as np

from ...environment.arrays import Floats
from ...environment.errors import refuse
from ..tables import words
from ..tables.numerals import number_form
from ..tables.shapes import as_text, shape_of
from ..tables.table import Column, Table
from ..tables.units import OWN_UNITS, MeasuringUnit, Quantity, fit, parse_unit, unit_in

_EXAMPLES: dict[Quantity, str] = {
    "power": "kW, W or kWh",
    "price": "EUR/MWh or p/kWh",
    "carbon": "kg/kWh or g/kWh",
    "share": "'%' or '1'",
    "temperature": "C, F or K",
    "number": "'1'",
}


def value_columns(table: Table, time_columns: tuple[int, ...]) -> list[int]:
    """The columns that could hold a series. An empty one counts: it may be the one that was meant."""
    found = []
    for index, labels in enumerate(table.labels):
        kind = table.kind(index)
        named = labels[0] and not words.REMARK.within(labels[0])
        if index not in time_columns and (kind == "number" or (kind == "empty" and named)):
            found.append(index)
    if len(found) == 1:
        return found
    return [index for index in found if not _is_metadata(table, index)] or found


def _is_metadata(table: Table, index: int) -> bool:
    """Whether a column only numbers the rows, names the meter or rates the reading."""
    name = table.labels[index][0]
    if unit_in(name):
        return False
    if words.REMARK.covers(name) or (words.ZONE.covers(name) and not words.TIME.covers(name)):
        return True
    if words.SOURCE.within(name) and len(table.text(index, 0)) > 6 and table.text(index, 0).isdigit():
        return len(table.cells[index].unique()) == 1
    if name and not (words.COUNTER.covers(name) or (words.SOURCE.covers(name) and "id" in words.words_in(name))):
        return False
    steps = np.diff(table.numbers(index).values[:1000])
    return bool((steps == 1).all() or (name and len(set(steps)) <= 2))


def choose_column(table: Table, time_columns: tuple[int, ...], quantity: Quantity) -> int:
    """The column of the series: the only one with numbers, or else the only one whose unit suits the quantity."""
    found = value_columns(table, time_columns)
    if not found:
        names = ", ".join(f"'{name}'" for name in table.names[:20])
        cause = f"no column holds numbers beside the time (the columns are {names})"
        raise refuse(table.name, cause, "Name the `column`, or export the file again with its values")
    if len(found) == 1:
        return found[0]
    units = {index: header_unit(table, index) or _unit_in_cell(table.text(index, 0)) for index in found}
    fitting = [i for i, unit in units.items() if (_measures(unit, quantity) if unit else table.kind(i) != "empty")]
    if len(fitting) == 1 and (units[fitting[0]] or _unit_column(table)):
        return fitting[0]
    names = ", ".join(f"'{table.names[index]}'" for index in found[:20])
    remedy = "Name one with `column`"
    if table.delimiter == "," and len(table.cells) == 2 and not time_columns:
        remedy += ", or add `decimal: comma` if each row is one number"
    raise refuse(table.name, f"several columns could be meant: {names}", remedy)


def _unit_in_cell(cell: str) -> MeasuringUnit | None:
    return parse_unit(number_form(shape_of(cell)).unit)


def _measures(unit: MeasuringUnit, quantity: Quantity) -> bool:
    return fit(unit, quantity) is not None and (quantity, unit.kind) != ("price", "energy")


def header_unit(table: Table, index: int) -> MeasuringUnit | None:
    name, *others = table.labels[index]
    alone = parse_unit(name) if len(name) > 1 or name in ("W", "%") else None
    found = [alone or unit_in(name), *(parse_unit(label) or unit_in(label) for label in others if label)]
    return next((unit for unit in found if unit), None)


def stated_unit(table: Table, index: int, column: Column) -> MeasuringUnit | None:
    """The unit that the file gives: in the cells, the header, a column of units, or a note above or below."""
    if column.unit:
        unit, heading = parse_unit(column.unit), header_unit(table, index)
        # A sign in the cells under "EUR/MWh" adds nothing to it.
        return heading if unit and heading and (unit.kind, heading.kind) == ("money", "price") else unit
    return header_unit(table, index) or _unit_column(table) or _unit_in_notes(table, table.names[index])


def _unit_column(table: Table) -> MeasuringUnit | None:
    texts = []
    for kind in (words.CURRENCY, words.UNIT):
        index = next((index for index, name in enumerate(table.names) if kind.covers(name)), None)
        if index is None:
            continue
        distinct = [text for text in as_text(table.cells[index]).unique().to_pylist() if text]
        if len({text.lower() for text in distinct}) > 1 and any(map(parse_unit, distinct[:20])):
            cause = f"the rows are in several units: {', '.join(distinct[:20])}"
            remedy = f"Choose the rows with `where: {{{table.names[index]}: {distinct[0]}}}`"
            raise refuse(table.name, cause, remedy)
        texts += distinct[:1]
    if not texts:
        # The unit may end a description that every row repeats, such as "Active import (kWh)".
        for index, cells in enumerate(table.cells):
            inside = re.search(r"[(\[]([^()\[\]]{2,}|W)[)\]]$", table.text(index, 0))
            if inside and len(cells.unique()) == 1:
                texts.append(inside[1])
    candidates = ["/".join(texts), *reversed(texts)] if texts else []
    return next(filter(None, map(parse_unit, candidates)), None)


def _unit_in_notes(table: Table, name: str) -> MeasuringUnit | None:
    for row, below in pairwise([*table.notes, []]):
        key, _, rest = " ".join(row).lstrip("# ").partition(":")
        if rest and (key.strip() == name or words.UNIT.covers(key)) and (unit := parse_unit(rest) or unit_in(rest)):
            return unit
        for index, cell in enumerate(row):
            if words.UNIT.covers(cell):
                for text in row[index + 1 : index + 2] + below[index : index + 1]:
                    if unit := parse_unit(text):
                        return unit
    # A title such as "Consumption in kWh". One with a number in it may give a total or a rating instead.
    titles = [" ".join(row) for row in table.titles if len(row) == 1]
    units = {unit_in(title) for title in titles if not re.search(r"(?<!\d)\d{1,3}(?!\d)", title)}
    units.discard(None)
    return units.pop() if len(units) == 1 else None


def resolve_unit(place: str, given: str | None, stated: MeasuringUnit | None, quantity: Quantity) -> MeasuringUnit:
    """The unit to read in: the one given in `unit`, else the file's, else the key's own."""
    unit = stated if given is None else parse_unit(given)
    if given is not None and unit is None:
        raise refuse(place, f"'{given}' is not a known unit", f"Write a `unit` such as {_EXAMPLES[quantity]}")
    if unit is None:
        return OWN_UNITS[quantity]
    if given is not None and (quantity, unit.kind) in (("share", "power"), ("share", "energy")):
        return unit  # output in kW, which `scale` divides by the capacity
    if fitted := fit(unit, quantity):
        return fitted
    remedy = f"Choose another `column`, or give a `unit` such as {_EXAMPLES[quantity]} and convert with `scale`"
    raise refuse(place, f"{unit.text} is not a unit of {quantity}", remedy)


def check_one_source(table: Table, times_s: Floats) -> None:
    """Refuse a table that holds several meters or sensors one under the other. Their rows would be interleaved."""
    for index, name in enumerate(table.names):
        if not words.SOURCE.within(name) or words.REMARK.within(name) or unit_in(name):
            continue
        if table.kind(index) != "text" and "id" not in words.words_in(name):
            continue
        coded = as_text(table.cells[index]).dictionary_encode()
        labels, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        if 1 < len(labels) <= len(table) // 2:
            # A meter that replaces another changes the label once.
            changes = np.count_nonzero(np.diff(codes[np.argsort(times_s, kind="stable")]))
            if changes >= len(labels):
                cause = f"column '{name}' shows several series in one table: {', '.join(labels[:10])}"
                remedy = f"Choose one with `where: {{{name}: {labels[0]}}}`, or add them with `repeats: sum`"
                raise refuse(table.name, cause, remedy)
