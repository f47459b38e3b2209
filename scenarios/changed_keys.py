"""The keys that agents have changed during a run, each in its own rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..environment.agent_state import Change
from ..environment.arrays import Flags, Ints
from .schema.amounts import Varied

# A home that is not in a device's share gets the device when it is given one of these.
SIZE_KEYS = ("capacity_kw", "capacity_kwh", "area_m2")


class ChangedKeys:
    """A later change takes the place of an earlier one. `used` are the keys that building has asked for."""

    def __init__(self, changes: Iterable[Change] = ()) -> None:
        self._changes: dict[tuple[str, str], list[Change]] = {}
        for change in changes:
            self._changes.setdefault((change.path, change.key), []).append(change)
        self.used: set[tuple[str, str]] = set()

    def buyers(self, path: str) -> list[Ints]:
        """The rows in which a device has been given a size."""
        return [change.rows for key in SIZE_KEYS for change in self._changes.get((path, key), ())]

    def values(self, path: str, key: str, rows: int) -> list[tuple[Flags, Any]]:
        """Each new value of a key, with the rows that have it. All plain numbers are taken together as one value."""
        if not (changes := self._changes.get((path, key))):
            return []
        self.used.add((path, key))
        latest, numbers = np.full(rows, -1), np.full(rows, np.nan)
        places: dict[str | bytes, int] = {}
        values: list[Any] = [None]  # the first is for the numbers
        for change in changes:
            if isinstance(change.value, float | tuple):
                latest[change.rows], numbers[change.rows] = 0, change.value
                continue
            mark = change.value.tobytes() if isinstance(change.value, np.ndarray) else repr(change.value)
            latest[change.rows] = place = places.setdefault(mark, len(values))
            values += [change.value] * (place == len(values))
        if (numbered := latest == 0).any():
            values[0] = Varied("size", tuple(np.where(numbered, numbers, numbers[numbered][0]).tolist()))
        return [(latest == place, values[place]) for place in np.unique(latest[latest >= 0]).tolist()]
