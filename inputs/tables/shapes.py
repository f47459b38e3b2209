"""Cells grouped by shape: their text with every digit turned to 0.

Half a million stamps or numbers have only a handful of shapes. Each shape is matched against the patterns once, and
the digits are then taken from all of its cells together.
"""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...environment.arrays import Flags, Floats, Ints

# An Arrow array: of text, or of the stored type for Parquet.
Cells: TypeAlias = Any

# Anything longer is prose, and is not worth matching.
LONGEST_VALUE = 90

_DIGITS = str.maketrans("123456789", "0" * 9)
_MISSING = re.compile(
    r"|[-–—?*.]+|n[./]?[ade]\.?|[-+]?(nan|inf|infinity)|nat|null|none|nil|missing|unavailable|unknown|no data"  # noqa: RUF001
    r"|#(n/?[av]|[a-z/0]+[!?]|#+)",
    re.IGNORECASE,
)


def shape_of(text: str) -> str:
    return text.translate(_DIGITS)


def is_missing(text: str) -> bool:
    """Whether a cell is one of the usual ways to write "no value"."""
    return bool(_MISSING.fullmatch(text))


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_large_string(cells.type))


def as_text(cells: Cells) -> Cells:
    return cells if is_text(cells) else pc.fill_null(cells.cast(pa.large_string()), "")


def flags(cells: Cells) -> Flags:
    return np.asarray(cells.to_numpy(zero_copy_only=False), dtype=np.bool_)


class Shapes:
    """The shapes in a column of text, and which of them each cell has."""

    def __init__(self, cells: Cells) -> None:
        _, offsets, content = cells.buffers()
        self._starts: Ints = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells)]
        self._bytes = np.frombuffer(content or b"", np.uint8)
        masked = np.where((self._bytes > ord("0")) & (self._bytes <= ord("9")), np.uint8(ord("0")), self._bytes)
        buffers = [None, offsets, pa.py_buffer(masked)]
        coded = pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset).dictionary_encode()
        self.texts: list[str] = coded.dictionary.to_pylist()
        self.codes: Ints = coded.indices.to_numpy().astype(np.int64)

    def __iter__(self) -> Iterator[tuple[str, Ints]]:
        """Each shape, with the rows that have it."""
        cuts = np.cumsum(np.bincount(self.codes))[:-1]
        return zip(self.texts, np.split(np.argsort(self.codes, kind="stable"), cuts), strict=False)

    def spread(self, by_shape: list[bool]) -> Flags:
        """A flag for each cell, given a flag for each shape."""
        return np.array(by_shape, dtype=np.bool_)[self.codes]

    def digits(self, rows: Ints, match: re.Match[str], group: str) -> Floats:
        """The whole number that stands, in each of `rows`, where `group` matched their shape."""
        starts = self._starts[rows] + len(match.string[: match.start(group)].encode())
        number = np.zeros(len(rows))
        for place in range(len(match[group])):
            number = 10 * number + (self._bytes[starts + place] - ord("0"))
        return number
