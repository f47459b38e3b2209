"""From checked keys to arrays: numbers for each row, and series for each step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import gcd
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ..agents.physics.thermal import carnot_cop
from ..environment.arrays import Flags, Floats, some
from ..environment.errors import InputError, refuse
from ..environment.seeds import stream
from ..environment.series import ClassSeries, MixedSeries, PatchedSeries, ScaledSeries, Series
from ..environment.timeline import DAY_S, mean_between
from ..inputs.synthetic_loads import TYPICAL_KWH_PER_YEAR, household_profile
from ..inputs.tables.table import Table
from .schema import amounts
from .schema.base import reading, under
from .sources import Sources


@dataclass
class Resolver:
    """Resolves the keys of one part of a scenario. `path` names the part, and with it each random stream.

    Outside a group, several `rows` are candidate sizes of one site, so they share every random draw.
    """

    sources: Sources
    path: str
    rows: int = 1
    in_group: bool = False
    table: Table | None = None
    share: Any = None
    owners: Mapping[str, Flags] = field(default_factory=dict)  # by its path, the homes of each device in a `one_of`

    @cached_property
    def present(self) -> Flags:
        """The rows that have this device."""
        present = self._in_share()
        for rows in self.sources.changed_keys.buyers(self.path):
            present[rows] = True
        return present

    def _in_share(self) -> Flags:
        if self.path in self.owners:
            return self.owners[self.path].copy()
        if self.share is None:
            return np.ones(self.rows, bool)
        with under("share"):
            if not self.in_group:
                raise refuse("", "only a device or an agent in a household group has a share", "Remove it")
            if isinstance(self.share, amounts.Varied):
                chance = self.drawn(self.share, "share", amounts.SHARE)
                return self._random("present") < chance
        # Exactly the share, and a larger share keeps the homes of a smaller one.
        return np.asarray(self._random("present").argsort().argsort() < round(self.share * self.rows))

    def deal_out(self, shares: Mapping[str, float]) -> dict[str, Flags]:
        """The homes of each device, by its path. Each in turn takes the free homes that a `share` would take first."""
        free, owners, total = np.ones(self.rows, bool), {}, 0.0
        for name, share in shares.items():
            own, total = self.part(f"devices.{name}"), total + share
            # The running total is rounded, so that shares that add up to 1 leave no home out.
            count = round(total * self.rows) - int((~free).sum())
            places = np.where(free, own._random("present"), np.inf).argsort().argsort()
            owners[own.path] = places < count
            free = free & ~owners[own.path]
        return owners

    def _random(self, key: str) -> Floats:
        return stream(self.sources.seed, self.path, key).random(self.rows)

    def part(self, key: str, share: Any = None) -> "Resolver":
        return replace(self, path=f"{self.path}.{key}".lstrip("."), share=share)

    def shaped(self, shape: Floats) -> Series:
        """The same in every row."""
        return ScaledSeries(shape, self.full(1))

    def full(self, value: float) -> Floats:
        return np.full(self.rows, value, np.float64)

    def steady(self, values: Floats | float) -> Series:
        return ScaledSeries.steady(self.full(0) + values, self.sources.timeline.steps)

    def number(self, keys: BaseModel, key: str, default: Floats | float | None = None) -> Floats:
        """A key's value in each row, or the default if it is not given."""
        numbers = self._given_number(keys, key, default)
        for rows, changed in self._changed(keys, key):
            numbers = np.where(rows, self._given_number(changed, key, default), numbers)
        return numbers

    def _changed(self, keys: BaseModel, key: str) -> list[tuple[Flags, BaseModel]]:
        """The rows in which agents have changed a key, each with the keys as they then are."""
        values = self.sources.changed_keys.values(self.path, key, self.rows)
        amount = cast(amounts.Amount, amounts.amount_of(type(keys), key))
        return [(rows, keys.model_copy(update={key: amount.check(value)})) for rows, value in values]

    def _given_number(self, keys: BaseModel, key: str, default: Floats | float | None) -> Floats:
        value = getattr(keys, key)
        if value is None:
            return self.full(0) + cast(Floats, default)
        with under(key):
            return self._numbers(value, key, cast(amounts.Amount, amounts.amount_of(type(keys), key)).limits)

    def size(self, keys: BaseModel, key: str, default: Floats | float | None = None) -> Floats:
        """As `number`, but 0 in the rows that do not have the device."""
        return self.number(keys, key, default) * self.present

    def _numbers(self, value: float | amounts.Varied, key: str, limits: amounts.Range) -> Floats:
        return self.drawn(value, key, limits) if isinstance(value, amounts.Varied) else self.full(value)

    def drawn(self, value: amounts.Varied, key: str, limits: amounts.Range) -> Floats:
        if value.form == "size":
            return np.array(value.values, np.float64)
        if not self.in_group:
            raise refuse(
                "",
                f"`{value.form}` gives each home its own value, but this is in no household group",
                "Give one number",
            )
        if isinstance(value.values, str):
            return self._column(value.values, limits, None if key == "share" else self.present)
        (first, second), draws = value.values, self._random(key)
        if value.form == "uniform":
            return first + (second - first) * draws
        if not second:
            return self.full(first)
        from scipy.special import ndtr, ndtri

        # The normal distribution is cut off at the key's range.
        low, high = ndtr((limits.low - first) / second), ndtr((limits.high - first) / second)
        return np.asarray(np.clip(first + second * ndtri(low + (high - low) * draws), limits.low, limits.high))

    def _column(self, name: str, limits: amounts.Range, needed: Flags | None) -> Floats:
        if self.table is None:
            raise refuse("", "a column is named, but the group has no table", "Add `table: homes.csv` to the group")
        with reading("column"):
            values = self.table.numbers(name).values[: self.rows]
            bad = limits.excludes(values)
            if some(wrong := bad if needed is None else bad & needed):
                row = int(wrong.argmax())
                raise limits.fault(values[row], f" in column '{name}'").within(self.table.place(row))
        # A home without the device may leave its cells blank.
        return np.where(bad, min(max(1.0, limits.low), limits.high), values)

    def series(self, keys: BaseModel, key: str, default: float | None = None, *, sized: bool = False) -> Series:
        """A key's value in each step and row. If `sized`, it is 0 in the rows that do not have the device."""
        return self.patched(self._given_series(keys, key, default, sized), keys, key, sized=sized)

    def patched(self, series: Series, keys: BaseModel, key: str, *, sized: bool = False) -> Series:
        """A series with the changes that agents have made to its key."""
        for rows, changed in self._changed(keys, key):
            patch = self._given_series(changed, key, None, sized)
            series = patch if rows.all() else PatchedSeries(series, patch, rows)
        return series

    def _given_series(self, keys: BaseModel, key: str, default: float | None, sized: bool) -> Series:
        value, amount = getattr(keys, key), cast(amounts.Amount, amounts.amount_of(type(keys), key))
        if value is None:
            return self.steady(cast(float, default))
        if not self.sources.timed and isinstance(value, amounts.FileSeries | pd.Series | np.ndarray):
            raise InputError  # the fault in `time` is reported where it lies
        mask = self.present if sized else 1.0
        if isinstance(value, amounts.Profile) and self.rows > 1 and not self.in_group:
            return self.shaped(Resolver(self.sources, self.path).series(keys, key).summed())
        if isinstance(value, amounts.Profile):
            with under(key):
                kwh_per_year = self.number(value, "kwh_per_year", TYPICAL_KWH_PER_YEAR[value.profile]) * mask
            return household_profile(value.profile, self.sources.timeline, kwh_per_year, self.sources.seed, self.path)
        if isinstance(value, amounts.BuildingLoad):
            with under(key):
                return self._building_load(value, key, mask)
        if isinstance(value, amounts.FileSeries | pd.Series):
            with reading(key):
                shape = self.sources.content_of(value)
        with under(key):
            if isinstance(value, float | amounts.Varied):
                return self.steady(self._numbers(value, key, amount.limits) * mask)
            if isinstance(value, amounts.TimeOfUse):
                return self._time_of_use(value, key, amount.limits, mask)
            scale = self.full(1)
            if isinstance(value, amounts.CarnotShare):
                outdoor_c = Resolver(self.sources, self.path).outdoor(value).summed()
                shape, scale = carnot_cop(outdoor_c, value.supply_c), self.number(value, "carnot_share")
            elif isinstance(value, amounts.FileSeries):
                scale_limits = amounts.NOT_NEGATIVE if amount.limits.low >= 0 else amounts.ANY
                with under("scale"):
                    scale = self._numbers(value.scale, f"{key}.scale", scale_limits)
            elif isinstance(value, np.ndarray):
                shape = self._listed(value)
            for factor in {float(scale.min()), float(scale.max())}:
                if some(wrong := amount.limits.excludes(shape * factor)):
                    step, timeline = int(wrong.argmax()), self.sources.timeline
                    origin = f" in {Path(value.file).name}" if isinstance(value, amounts.FileSeries) else ""
                    raise amount.limits.fault(
                        shape[step] * factor, f" at {timeline.label(timeline.edges_s[step])}{origin}"
                    )
            return ScaledSeries(shape, scale * mask)

    def outdoor(self, keys: BaseModel) -> Series:
        """The key `outdoor_c`, or else the weather's temperature."""
        if getattr(keys, "outdoor_c", None) is not None:
            return self.series(keys, "outdoor_c")
        weather = self.sources.needed_weather("outdoor_c")
        return self.shaped(self.sources.on_steps(weather.temperature_c))

    def _building_load(self, keys: amounts.BuildingLoad, key: str, mask: Flags | float) -> Series:
        sources, own = self.sources, self.part(key)
        factor = Resolver(sources, own.path).series(keys, "shape").summed()
        if keys.spread:
            if self.in_group:
                raise refuse("spread", "every home would get the same draws", "Remove it, or use a `profile`")
            factor = factor * _random_factor(sources, own.path, keys.spread)
        parts = {"base_kw": factor}
        for slope, sign in (("heating_kw_per_k", -1), ("cooling_kw_per_k", 1)):
            if getattr(keys, slope) is not None:
                if sources.weather is None and not sources.weather_named:
                    raise refuse(slope, "the scenario has no weather for it to follow", "Add `weather`")
                beyond_k = sign * (sources.needed_weather(slope).temperature_c - keys.balance_c)
                parts[slope] = factor * sources.on_steps(np.maximum(beyond_k, 0))
        weights = np.array([own.number(keys, name) * mask for name in parts])
        return MixedSeries(np.array(list(parts.values())).T.copy(), weights)

    def by_class(self, marks: Sequence[Floats], shape_of: Callable[[int], Floats]) -> Series:
        """A series that is worked out for one row of each class. Rows are of one class if all their marks agree."""
        _, firsts, classes = np.unique(np.array(marks).T, axis=0, return_index=True, return_inverse=True)
        shapes = [shape_of(row) for row in firsts.tolist()]
        return self.shaped(shapes[0]) if len(shapes) == 1 else ClassSeries(np.array(shapes).T.copy(), classes.ravel())

    def highest(self, series: Series) -> Floats:
        """The largest value in each row."""
        if series.constant:
            return series.at(0)
        steps = np.arange(self.sources.timeline.steps)
        return np.array([series.over(steps, row).max() for row in range(self.rows)])

    def _listed(self, values: Floats) -> Floats:
        steps = self.sources.timeline.steps
        if len(values) != steps:
            fit = "does not cover" if len(values) < steps else "is longer than"
            cause = f"the list of {len(values):,} values {fit} the run of {steps:,} steps"
            raise refuse("", cause, "Give one value for each step, or change the run's length")
        return values

    def _time_of_use(self, value: amounts.TimeOfUse, key: str, limits: amounts.Range, mask: Flags | float) -> Series:
        timeline = self.sources.timeline
        tables = [("time_of_use", value.time_of_use), *([("weekend", value.weekend)] if value.weekend else [])]
        starts_s = [np.array([int(clock[:2]) * 3600 + int(clock[3:]) * 60 for clock in bands]) for _, bands in tables]
        # Pieces short enough that no band, and no change of the clocks, begins inside one.
        piece_s = gcd(900, *(int(each) for starts in starts_s for each in starts))
        edges_s = np.arange(timeline.start_s // piece_s * piece_s, timeline.end_s + piece_s, piece_s)
        days, clock_s = np.divmod(timeline.wall_clock_s(edges_s[:-1]), DAY_S)
        band = (np.searchsorted(starts_s[0], clock_s, side="right") - 1) % len(starts_s[0])
        if value.weekend:
            weekend_band = (np.searchsorted(starts_s[1], clock_s, side="right") - 1) % len(starts_s[1])
            band = np.where((days + 3) % 7 >= 5, len(starts_s[0]) + weekend_band, band)  # 1970 began on a Thursday
        levels = []
        for name, bands in tables:
            for clock, level in bands.items():
                with under(f"{name}.{clock}"):
                    levels.append(self._numbers(level, f"{key}.{name}.{clock}", limits))
                    if some(wrong := limits.excludes(levels[-1])):
                        raise limits.fault(levels[-1][wrong][0])
        table = np.array(levels)
        if not some(table != table[:, :1]):
            return ScaledSeries(mean_between(edges_s, table[band, 0], timeline.edges_s), self.full(1) * mask)
        shapes = [mean_between(edges_s, (band == index) * 1.0, timeline.edges_s) for index in range(len(table))]
        return MixedSeries(np.array(shapes).T.copy(), table * mask)


def _random_factor(sources: Sources, path: str, spread: float) -> Floats:
    """Gamma-distributed, so never negative. Each day has its own stream, and so the same draws in any run."""
    timeline, quarter_s, form = sources.timeline, 900, max(spread, 1e-6) ** -2
    days = range(timeline.start_s // DAY_S, timeline.end_s // DAY_S + 1)
    draws = np.concatenate([stream(sources.seed, path, day).gamma(form, 1 / form, DAY_S // quarter_s) for day in days])
    return mean_between(days[0] * DAY_S + quarter_s * np.arange(len(draws) + 1), draws, timeline.edges_s)
