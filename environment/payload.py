"""The fields of an agent's message. They are copied when sent, so that no one can change a message on its way."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Ints
from .errors import InputError, refuse
from .messages import tidy

UNCHANGING = frozenset({type(None), bool, int, float, str, date, datetime, timedelta, np.float64})
MOST_DEPTH = 20
MOST_SHOWN = 4  # the entries of a list that are written out, and no more
_KINDS = "numbers, text, times, numpy arrays of numbers or text, pandas tables, or lists and dicts of these"


class PerHome:
    """Marks a field of a message to homes as holding a value for each home of the group, in order."""

    def __init__(self, values: Any) -> None:
        self.values = np.array(values)


def snapshot(value: Any, depth: int = 0) -> Any:
    """A copy of a value that can be saved with a run. Arrays come out read-only."""
    kind = type(value)
    if kind in UNCHANGING or isinstance(value, datetime | timedelta):
        return value
    if depth > MOST_DEPTH:
        raise refuse("", f"it is nested more than {MOST_DEPTH} deep, or holds itself", "Send flatter values")
    if isinstance(value, np.generic):
        return value.item()
    if kind is np.ndarray and not value.dtype.hasobject:
        copied = value.copy()
        copied.setflags(write=False)
        return copied
    if kind in (pd.Series, pd.DataFrame) and not value.to_numpy().dtype.hasobject:
        return value.copy()
    if isinstance(value, Mapping):
        return {snapshot(key, depth + 1): snapshot(each, depth + 1) for key, each in value.items()}
    if isinstance(value, list | tuple):
        parts = [snapshot(each, depth + 1) for each in value]
        return parts if isinstance(value, list) else tuple(parts)
    if kind is PerHome:
        raise refuse("", "PerHome is only for a whole field of a message to homes", "Send the plain values")
    raise refuse("", f"a value of type {kind.__name__} cannot be saved with the run", f"Send {_KINDS}")


def checked_field(key: str, value: Any) -> Any:
    try:
        return snapshot(value)
    except InputError as error:
        raise error.within(f"field '{key}'") from None


def for_each_home(values: Any, rows: Ints, homes: int, what: str) -> Any:
    """A vectorised agent's array, which is for the whole group or for `rows`, as one for the whole group."""
    if len(values) == homes == len(rows) and (np.diff(rows) < 0).any():
        cause = f"{what} could be in the order of the homes, or in that of `rows`"
        raise refuse("", cause, "Give it in the order of the homes, and leave `rows` out")
    if len(values) == homes:
        return values
    if len(values) != len(rows):
        counts = f"the {homes:,} homes" + (f", or the {len(rows):,} of this call" if len(rows) != homes else "")
        cause = f"{what} has {len(values):,} entries, and not one for each of {counts}"
        raise refuse("", cause, "Give one for each home. To send all homes' recipients the same values, use a list")
    whole = np.zeros((homes, *values.shape[1:]), values.dtype)
    whole[rows] = values
    return whole


def entry(values: Any, index: int) -> Any:
    """One home's part of an array, as a plain number if it is a single one."""
    return values.item(index) if values.ndim == 1 else values[index]


def described(value: Any) -> str:
    """A value in a few characters."""
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float):
        return tidy(value)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_numpy()
    if isinstance(value, np.ndarray):
        if value.size > MOST_SHOWN and value.dtype.kind in "fiub":
            return f"[{value.size:,} values from {tidy(float(value.min()))} to {tidy(float(value.max()))}]"
        value = value.ravel()[: MOST_SHOWN + 1].tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join([*map(described, value[:MOST_SHOWN]), *['...'] * (len(value) > MOST_SHOWN)])}]"
    text = " ".join(str(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
