"""A user's own device: the class that they derive from, and the careful calling of its methods."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, Shared
from ...environment.errors import InputError, faults_in_users_code, refuse, suggest


class Device:
    """A built-in kind with some of its physics replaced. Write only the methods that you need.

    `like` names the kind, whose keys the device takes and whose linear description optimisers see. `inputs` names
    more keys, each of which may change over time or from home to home. Its constructor's arguments are keys too.

    A method named after a key gives that key's true value. `now` has the inputs, `time` and `hours` as attributes;
    for a store, or a device with a state, it also has the state and the ratings. Methods see and return plain numbers,
    or arrays if `vectorised` is set. They may be called in any order, so whatever changes belongs in the state.
    """

    like: str
    inputs: tuple[str, ...] = ()
    vectorised: ClassVar[bool] = False

    def availability(self, now: Any) -> Any:
        """What a source can give, as a share of its capacity."""
        raise NotImplementedError

    def power_kw(self, now: Any) -> Any:
        """What a demand wants."""
        raise NotImplementedError

    def cop(self, now: Any) -> Any:
        """A heat pump's or chiller's output over its input, whatever its load."""
        raise NotImplementedError

    def charge_kw(self, now: Any) -> Any:
        """The most that a store can take. Its rating and its room still hold."""
        raise NotImplementedError

    def discharge_kw(self, now: Any) -> Any:
        """The most that a store can give. Its rating and its stock still hold."""
        raise NotImplementedError

    def efficiency(self, load: Any) -> Any:
        """A converter's output over its input, at a share of its `capacity_kw`."""
        raise NotImplementedError

    def heat_to_power(self, load: Any) -> Any:
        """The most heat that a prime mover gives for each kWh of electricity, at a share of its `capacity_kw`."""
        raise NotImplementedError

    def initial_state(self) -> Mapping[str, Any]:
        """The numbers that it remembers, by name, as they are at the start."""
        return {}

    def advance(self, now: Any, flow_kw: Any) -> Mapping[str, Any]:
        """The parts of its state that an interval at this flow changes. A store may give its `energy_kwh`."""
        raise NotImplementedError

    def _methods(self) -> set[str]:
        return {name for name in METHODS if getattr(type(self), name) is not getattr(Device, name)}

    def _expect_intervals(self, edges_s: Ints) -> None:
        """Told, before a run, each time in seconds from its start at which one of its intervals will end."""

    def __setattr__(self, key: str, value: object) -> None:
        if "_in_use" in vars(self):  # all homes, forks and trial steps share this one object
            remedy = "Name it in initial_state, and return its next value from advance"
            raise refuse("", f"it sets self.{key}, but a device cannot change during a run", remedy)
        super().__setattr__(key, value)


METHODS = tuple(name for name, each in vars(Device).items() if callable(each) and not name.startswith("_"))


class ExternalState(Shared):
    """A part of a state that is no number, as it stands for a model outside Python."""


class Now:
    """What a device's method sees: one entry of each column, or with no `index` the whole of each."""

    __slots__ = ("_column", "_index")

    def __init__(self, column: Callable[[str], Any], index: int | None) -> None:
        self._column, self._index = column, index

    def __getattr__(self, key: str) -> Any:
        if key.startswith("__"):
            raise AttributeError(key)
        column = self._column(key)
        return column if self._index is None else column[self._index]


@contextmanager
def users_code(place: Callable[[], str]) -> Iterator[None]:
    """Turn whatever a user's code raises into a fault that names their line."""
    try:
        yield
    except Exception as error:
        raise InputError(*faults_in_users_code(error, place(), "Check the method's arguments")) from error


class Call:
    """A user's methods on many entries at once: homes, particles or times. Only `active` entries are asked for.

    `values` broadcast to the shape of `active`. `place` words where and when an entry is, by its flat index.
    """

    def __init__(self, own: Device, values: Mapping[str, Any], active: Flags, place: Callable[[int], str]) -> None:
        self.own, self._values, self._active, self._place = own, values, active, place
        self._entries = np.flatnonzero(active)
        self._columns: dict[str, Any] = {}

    def _column(self, key: str) -> Any:
        if key not in self._columns:
            if (value := self._values.get(key)) is None:
                remedy = f"{suggest(key, self._values)}; or add it to the class's `inputs`"
                raise refuse("", f"`now` has no '{key}'", remedy)
            self._columns[key] = self._pick(value() if callable(value) else value)
        return self._columns[key]

    def _pick(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            picked = np.broadcast_to(value, self._active.shape)[self._active]
            return picked if self.own.vectorised else picked.tolist()
        if self.own.vectorised:
            return value
        return list(value) if hasattr(value, "__len__") else [value] * len(self._entries)

    def _returns(self, method: str, arguments: tuple[Floats, ...], with_now: bool) -> list[Any]:
        function = getattr(type(self.own), method)
        columns = [self._pick(each) for each in arguments]
        returned: list[Any] = []
        with users_code(lambda: self._place(self._entries.item(len(returned)))), np.errstate(all="ignore"):
            if self.own.vectorised and len(self._entries):
                now = [Now(self._column, None)] if with_now else []
                return [function(self.own, *now, *columns)]
            for index in range(len(self._entries)):
                now = [Now(self._column, index)] if with_now else []
                returned.append(function(self.own, *now, *(column[index] for column in columns)))
        return returned

    def _spread(self, name: str, returned: list[Any], elsewhere: Floats | float) -> Floats:
        """What was returned in the active entries, as an array of the whole shape."""
        whole = np.array(np.broadcast_to(elsewhere, self._active.shape))
        if not returned:
            return whole
        if whole.dtype.hasobject:
            whole[self._active] = returned
            return whole
        try:
            if any(each is None or isinstance(each, str) for each in returned):
                raise TypeError
            numbers = np.array(returned[0] if self.own.vectorised else returned, np.float64)
            whole[self._active] = numbers if self.own.vectorised else numbers.reshape(len(returned))
        except (TypeError, ValueError):
            wanted = "a number, or an array as long as those it was given" if self.own.vectorised else "one number"
            cause = f"its {name} is {'nothing' if returned[0] is None else 'not a number'}"
            raise refuse(self._place(self._entries.item(0)), cause, f"Return {wanted}") from None
        self.require(np.isnan(whole), lambda _: f"its {name} is NaN", "Return a number for every input")
        self.require(np.isinf(whole), lambda _: f"its {name} is infinite", "Return a finite number")
        return whole

    def require(self, wrong: Flags, cause: Callable[[int], str], remedy: str) -> None:
        """Refuse the first active entry that is wrong."""
        wrong = wrong & self._active
        if wrong.any():
            index = int(wrong.argmax())
            raise refuse(self._place(index), cause(index), remedy)

    def number(self, method: str, low: float, high: float, load: Floats | None = None) -> Floats:
        """A method's value, which must lie in a range. It is `low` in the entries that are not active."""
        returned = self._returns(method, () if load is None else (load,), with_now=load is None)
        values = self._spread(method, returned, float(low))
        remedy = f"Return a number from {low:g} to {high:g}" if high < np.inf else f"Return a number of {low:g} or more"

        def cause(index: int) -> str:
            return f"its {method} is {values.item(index):g}"

        self.require(values < low - 1e-9, cause, remedy)
        self.require(values > high + 1e-9, lambda index: f"{cause(index)}, which would create energy", remedy)
        return np.clip(values, low, high)

    def advanced(self, flow_kw: Floats, otherwise: Mapping[str, Floats]) -> dict[str, Floats]:
        """The state after `advance`. What that leaves out is as in `otherwise`."""
        returned, state = self._returns("advance", (flow_kw,), with_now=True), dict(otherwise)
        for entry, each in zip(self._entries.tolist(), returned, strict=False):
            if not isinstance(each, Mapping):
                remedy = "Return a dict of the parts of its state that change, or {}"
                raise refuse(self._place(entry), f"its advance returned {type(each).__name__}", remedy)
            for key in each.keys() - state.keys():
                cause = f"its advance returned '{key}', which is not in its state"
                raise refuse(self._place(entry), cause, f"{suggest(key, state)}; or add it to initial_state")
        for key, before in otherwise.items():
            if any(key in each for each in returned):
                kept = [None] if self.own.vectorised else self._pick(before)
                state[key] = self._spread(key, [r.get(key, k) for r, k in zip(returned, kept, strict=True)], before)
        return state
