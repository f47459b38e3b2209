"""Where the header and the data lie among a sheet's titles, comments and footers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ...environment.arrays import Ints
from .shapes import Shapes, flags, is_missing
from .sheets import VALUE_KINDS, CellKind, Sheet, kind_of
from .units import parse_unit
from .words import TOTAL

# How many rows at each end are searched for titles and footers.
_MARGIN = 200
_COMMENT = r"^(#|//|```)"
_RowKinds = tuple[CellKind, ...]


@dataclass(frozen=True)
class Outline:
    """`labels` holds, for each column, its name and then whatever else the header says over or under it."""

    labels: list[list[str]]
    header_end: int
    body: Ints
    titles: list[list[str]]
    footers: list[list[str]]


def outline(sheet: Sheet) -> Outline:
    filled = np.flatnonzero(sheet.widths)
    head = [sheet.row(index) for index in filled[:_MARGIN]]
    kinds = [tuple(map(kind_of, row)) for row in head]
    usual = _usual_kinds(kinds)
    first = _first_data_row(head, kinds, usual, filled) if usual else 1
    labels, used = _header(head[:first], usual or (kinds[0] if kinds else ()))
    body = filled[first:]
    end = len(body)
    while usual and end > max(0, len(body) - _MARGIN) and _is_footer(sheet.row(body[end - 1]), usual):
        end -= 1
    footers = [sheet.row(index) for index in body[end:]]
    body = _without_remarks(sheet, body[:end], usual, head[:first])
    if not used:
        labels = [[""] for _ in range(int(sheet.widths[body].max(initial=0)))]
    titles = [row for index, row in enumerate(head[:first]) if index not in used]
    header_end = int(filled[first - 1] + 1 if used else body.min(initial=len(sheet.lines)))
    return Outline(labels, header_end, body, titles, footers)


def _usual_kinds(kinds: list[_RowKinds]) -> _RowKinds:
    """The kinds of cell in a row of data: those of the rows that hold most values between them."""
    counts = Counter(kinds)

    def weight(row: _RowKinds) -> tuple[int, int]:
        values = row.count("number") + row.count("clock") / 2 + 3 * row.count("date")
        return round(2 * values) * counts[row], kinds.index(row)

    usual = max(counts, key=weight, default=())
    return usual if set(usual) & set(VALUE_KINDS) else ()


def _holds(kinds: _RowKinds, usual: _RowKinds, wanted: tuple[str, ...]) -> bool:
    """Whether a row has a cell of a wanted kind where the data has one."""
    return any(kind == other and kind in wanted for kind, other in zip(kinds, usual, strict=False))


def _first_data_row(head: list[list[str]], kinds: list[_RowKinds], usual: _RowKinds, filled: Ints) -> int:
    wordy = [not set(row) & set(VALUE_KINDS) and "text" in row for row in kinds]
    first = kinds.index(usual)
    if "date" not in usual and "text" in usual:
        # Details such as "Latitude, 52" look like data here. An empty line and a full header set them apart.
        for index in range(first + 1, len(head) - 1):
            spaced = filled[index] > filled[index - 1] + 1
            if spaced and wordy[index] and len(head[index]) >= len(usual) and usual in kinds[index:]:
                first = index + 1
                break
    if _counts_columns(head[first]) and first == 0 and "date" not in usual and not head[first][0]:
        return 1
    # The first rows of data may have gaps or faults, and so not be of the usual kinds.
    while first > 0:
        above = first - 1
        row = kinds[above]
        if _holds(row, usual, ("date",)) or not set(row) - {"empty"}:
            first = above
        elif _holds(row, usual, VALUE_KINDS) and not _counts_columns(head[above]):
            if not any(wordy[index] and len(head[index]) >= len(usual) for index in range(above)):
                break
            if row.count("text") > usual.count("text") + 1 or ("date" in usual and "text" in row[1:2]):
                break
            first = above
        elif usual[0] == "text" and "date" not in usual and _is_under_header(head, wordy, above):
            first = above
        elif len(usual) == 1 and any(wordy[:above]) and re.search(r"^\S*\s?\d[\d.,]*\S*$", head[above][0]):
            first = above  # a spoilt number; taking it for the header would move every row
        else:
            break
    return first


def _is_under_header(head: list[list[str]], wordy: list[bool], index: int) -> bool:
    """Whether a row of a table of names lies under a full header, and is not its row of units."""
    width = max(map(len, head[index:]))
    headed = any(wordy[above] and len(head[above]) >= width for above in range(index))
    return headed and not any(map(parse_unit, head[index][1:]))


def _counts_columns(row: list[str]) -> bool:
    """Whether a row numbers its columns, as a header of hours does."""
    numbers = [int(cell) for cell in row if re.fullmatch("[0-9]{1,4}", cell)]
    return bool(numbers) and (numbers == [0] or (len(numbers) > 2 and set(np.diff(numbers)) == {1}))


def _header(rows: list[list[str]], usual: _RowKinds) -> tuple[list[list[str]], list[int]]:
    """The labels of each column, and which of the rows above the data gave them."""
    needed = max(min(2, len(usual)), (sum(kind != "empty" for kind in usual) + 1) // 2)
    values = [index for index, kind in enumerate(usual) if kind == "number"]

    near = range(len(rows) - 1, max(-1, len(rows) - 6), -1)
    wide = [index for index in near if len(rows[index]) >= needed and re.search(r"[\w%€£$]", "".join(rows[index]))]
    plain = [index for index in wide if not _is_comment(rows[index][0])]
    # A commented header counts only where there is no other.
    wide = plain or [index for index in wide[:1] if len(rows[index]) >= len(usual)]
    if not wide:
        return [], []
    used = [wide[0]]
    while used[-1] - 1 in wide and len(used) < 3 and len(rows[used[-1] - 1]) <= max(len(rows[wide[0]]), len(usual)):
        if not _is_units(rows[used[-1]], values) and set(map(kind_of, rows[used[-1] - 1])) & set(VALUE_KINDS):
            break
        used.append(used[-1] - 1)
    names = used[0]
    if len(used) > 1 and _is_units(rows[names], values, one_is_enough=not rows[names][0]):
        names = used[1]
    # Rows above the names hold groups or details such as "Unit, kWh". They count as labels and also as titles.
    order = [names, *(index for index in used if index != names)]
    labels = []
    for column in range(max(len(rows[index]) for index in used)):
        cells = [rows[index][column] if column < len(rows[index]) else "" for index in order]
        labels.append([" ".join(cell.split()) for cell in cells])
    labels[0][0] = re.sub(r"^(#|//) *(?=\w)", "", labels[0][0])
    return labels, [index for index in used if index >= names]


def _is_units(row: list[str], values: list[int], *, one_is_enough: bool = False) -> bool:
    """Whether a row gives units over the columns `values`: a known one, or brackets round each cell (or just one)."""
    cells = [row[index] for index in values if index < len(row) and row[index]]
    bracketed = [cell[0] in "([" for cell in cells]
    return any(map(parse_unit, cells)) or (any(bracketed) and (one_is_enough or all(bracketed)))


def _is_comment(cell: str) -> bool:
    return bool(re.match(_COMMENT, cell)) and cell != "#" and not is_missing(cell)


def _without_remarks(sheet: Sheet, body: Ints, usual: _RowKinds, above: list[list[str]]) -> Ints:
    """The rows of the body less comments, subtotals, and the headers of further files joined on."""
    cells = sheet.column(0, body)
    if usual[:1] and usual[0] in VALUE_KINDS:
        shapes = Shapes(cells)
        odd = shapes.spread([kind_of(shape) == "text" for shape in shapes.texts])
    else:
        odd = flags(pc.match_substring_regex(cells, _COMMENT))
        for row in above:
            odd = odd | flags(pc.equal(cells, row[0]))
    keep = np.ones(len(body), np.bool_)
    for index in np.flatnonzero(odd)[:100_000]:
        row = sheet.row(body[index])
        remark = _is_comment(row[0]) or row in above or (usual[:1] != ("text",) and TOTAL.within(row[0]))
        keep[index] = not remark or (tuple(map(kind_of, row)) == usual and len(usual) > 1)
    return body[keep]


def _is_footer(row: list[str], usual: _RowKinds) -> bool:
    kinds = tuple(map(kind_of, row))
    if _holds(kinds, usual, ("date",)) or "text" not in kinds:
        # A sum under its column often has no label at all.
        return usual[0] == "date" and not row[0] and "clock" not in usual and not _holds(kinds, usual, ("date",))
    first = next(cell for cell in row if cell)
    if _is_comment(first) and kinds != usual:
        return True
    if TOTAL.covers(first) or not _holds(kinds, usual, VALUE_KINDS):
        # In a table of names, a last row may simply lack its numbers.
        return TOTAL.within(first) or usual[0] != "text" or (len(row) == 1 and first.count(" ") > 1)
    return usual[0] == "date" and not re.search(r"\d", first)
