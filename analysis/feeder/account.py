"""A feeder's figures, tables and warnings. Extremes and hours are judged on each interval."""

from collections.abc import Iterator
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from ...agents.physics.transformers import ageing_rate, hot_spot_c
from ...environment.arrays import Flags, Floats
from ...environment.feeder.circuit import PHASES
from ...environment.feeder.power_flow import FeederModel
from ...environment.feeder.record import FeederRecord
from ...environment.feeder.sections import NO_SECTION
from ...environment.messages import tidy
from ...environment.roles import FEEDER
from ..books import RecordedSeries
from . import en50160
from .terms import FeederTerms


def _lowest(values: Any, axis: int | None = 0) -> Any:
    """NaN is passed over, and is the answer only where there is nothing else."""
    return np.fmin.reduce(values, axis=axis, initial=np.nan)


def _highest(values: Any, axis: int | None = 0) -> Any:
    return np.fmax.reduce(values, axis=axis, initial=np.nan)


def _figure(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)


class FeederAccount:
    def __init__(self, books: RecordedSeries, model: FeederModel, record: FeederRecord, terms: FeederTerms) -> None:
        self.books, self.model, self.terms = books, model, terms
        self.series, self.loss_kwh = record.series(), record.loss_kwh
        self.edges_s = np.append(books.series[""]["", "start_s"], books.world.state.interval.start_s).astype(np.int64)
        self.loss_kw = -books.series[""][FEEDER, "electricity_kw"]
        self.section_loading = self.series["section_current_a"] / model.section_max_a
        self.hot_spot_c = self._hot_spots_c()
        self.homes, self.lines, self.transformers = self._homes(), self._lines(), self._transformers()

    def _hours(self, flags: Flags) -> Any:
        return (flags.T * self.books.hours).sum(axis=-1)

    def _hot_spots_c(self) -> Floats:
        """A transformer counts as unloaded where the feeder is dead, or has no solution."""
        loadings = np.nan_to_num(self.series["transformer_loading"])
        steps = np.searchsorted(self.books.timeline.edges_s, self.edges_s[:-1], side="right") - 1
        found_c = np.empty_like(loadings)
        for column, loading in enumerate(loadings.T):
            found_c[:, column] = hot_spot_c(
                loading, self.books.hours, self.terms.ambient_c[steps], **self.terms.thermal
            )
        return found_c

    def _homes(self) -> pd.DataFrame:
        voltage_pu, points = self.series["home_voltage_pu"], self.model.circuit.points
        columns = {
            "bus": [point.bus for point in points],
            "phase": [point.phase or PHASES for point in points],
            "min_voltage_pu": _lowest(voltage_pu),
            "max_voltage_pu": _highest(voltage_pu),
            "undervoltage_hours": self._hours(voltage_pu < self.terms.min_voltage_pu),
            "overvoltage_hours": self._hours(voltage_pu > self.terms.max_voltage_pu),
            "max_unbalance": _highest(self.series["home_unbalance"]).astype(float),
        }
        if self.books.timeline.step_s <= en50160.PERIOD_S:
            rated_v = np.array([self.model.circuit.buses[point.bus].voltage_v for point in points]) / sqrt(3)
            voltage = voltage_pu * rated_v / self.terms.nominal_v
            share, met = en50160.judge(self.edges_s, voltage, self.series["home_unbalance"])
            columns |= {"en50160_share_in_range": share, "meets_en50160": met}
        sites = [self.books.world.sites[name] for name in self.model.groups]
        return pd.DataFrame(columns, index=[site.agent(row) for site in sites for row in range(site.rows)])

    def _lines(self) -> pd.DataFrame:
        model, lines = self.model, self.model.circuit.lines
        current_a = model.by_line(_highest(self.series["section_current_a"]))
        section_ohm = model.by_line(np.array([section.r_ohm for section in model.sections.lines]))
        r_ohm = np.array([line.r_ohm for line in lines])
        share_of_section = np.divide(r_ohm, section_ohm, out=np.ones(len(lines)), where=section_ohm > 0)
        columns = {
            "from_bus": [line.from_bus for line in lines],
            "to_bus": [line.to_bus for line in lines],
            "length_m": np.array([line.length_m for line in lines], float),
            "r_ohm": r_ohm,
            "x_ohm": np.array([line.x_ohm for line in lines]),
            "max_a": model.line_max_a,
            "max_current_a": current_a,
            "max_loading": current_a / model.line_max_a,
            "overload_hours": model.by_line(self._hours(self.section_loading > 1)),
            "loss_kwh": model.by_line(self.loss_kwh["section"]) * share_of_section,
            "section": [None if n == NO_SECTION else model.sections.lines[n].name for n in model.section_of_line],
        }
        return pd.DataFrame(columns, index=pd.Index([line.name for line in lines], name="line", dtype=str))

    def _transformers(self) -> pd.DataFrame:
        transformers, loading = self.model.circuit.transformers, self.series["transformer_loading"]
        columns = {
            "from_bus": pd.array([each.from_bus for each in transformers], str),
            "to_bus": pd.array([each.to_bus for each in transformers], str),
            "rating_kva": np.array([each.rating_kva for each in transformers]),
            "max_loading": _highest(loading),
            "overload_hours": self._hours(loading > 1),
            "loss_kwh": self.loss_kwh["transformer"],
            "max_hot_spot_c": _highest(self.hot_spot_c),
            "loss_of_life_hours": (ageing_rate(self.hot_spot_c).T * self.books.hours).sum(axis=1),
        }
        names = pd.Index([each.name for each in transformers], name="transformer", dtype=str)
        return pd.DataFrame(columns, index=names)

    def _buses(self) -> pd.DataFrame:
        buses = self.model.circuit.buses
        places = np.array([bus.place or (np.nan, np.nan) for bus in buses.values()])
        columns = {
            "voltage_v": [bus.voltage_v for bus in buses.values()],
            "x": places[:, 0],
            "y": places[:, 1],
            "is_source": [name == self.model.circuit.source for name in buses],
        }
        return pd.DataFrame(columns, index=pd.Index(list(buses), name="bus"))

    def _steps(self) -> pd.DataFrame:
        books, series = self.books, self.series
        columns = {
            "min_voltage_pu": books.over_step(np.fmin, series["min_voltage_pu"]),
            "max_voltage_pu": books.over_step(np.fmax, series["max_voltage_pu"]),
            "max_line_loading": books.over_step(np.fmax, _highest(self.section_loading, axis=1)),
            "max_transformer_loading": books.over_step(np.fmax, _highest(series["transformer_loading"], axis=1)),
            "max_hot_spot_c": books.over_step(np.fmax, _highest(self.hot_spot_c, axis=1)),
            "loss_kw": books.mean_per_step(self.loss_kw),
            "converged": ~books.over_step(np.logical_or, series["unsolved"]),
        }
        return pd.DataFrame(columns, index=books.index)

    def _by_step(self, values: Any, names: list[str]) -> pd.DataFrame:
        """A step that is split has the mean of those of its intervals that have a value."""
        values, books = values.reshape(len(values), len(names)), self.books
        if len(values) > len(books.index):
            hours = ~np.isnan(values) * books.hours[:, None]
            with np.errstate(invalid="ignore"):
                values = (books.per_step(np.nan_to_num(values) * hours) / books.per_step(hours)).astype(values.dtype)
        return pd.DataFrame(values, index=books.index, columns=pd.Index(names, dtype=str))

    def tables(self) -> dict[str, pd.DataFrame]:
        sections, series = self.model.sections, self.series
        phases = PHASES if self.model.by_phase else [PHASES]
        return {
            "feeder": self._steps(),
            "lines": self.lines,
            "transformers": self.transformers,
            "buses": self._buses(),
            "voltages": self._by_step(series["home_voltage_pu"], list(self.homes.index)),
            "bus_voltages": self._by_step(
                series["bus_voltage_pu"], [f"{bus}.{phase}" for bus in sections.buses for phase in phases]
            ),
            "currents": self._by_step(series["section_current_a"], [section.name for section in sections.lines]),
            "transformer_loadings": self._by_step(series["transformer_loading"], list(self.transformers.index)),
        }

    def figures(self) -> dict[str, Any]:
        """Its entry in the summary. A figure is None where nothing gives it, such as a loading with no rating."""
        series, terms, homes = self.series, self.terms, self.homes
        outside = (series["min_voltage_pu"] < terms.min_voltage_pu) | (series["max_voltage_pu"] > terms.max_voltage_pu)
        overloaded = (self.section_loading > 1).any(axis=1) | (series["transformer_loading"] > 1).any(axis=1)
        return {
            "by_phase": self.model.by_phase,
            "min_voltage_pu": _figure(_lowest(series["min_voltage_pu"])),
            "max_voltage_pu": _figure(_highest(series["max_voltage_pu"])),
            "hours_out_of_limits": float(self._hours(outside)),
            "homes_out_of_limits": int((homes["undervoltage_hours"] + homes["overvoltage_hours"] > 0).sum()),
            "homes_failing_en50160": int((~homes["meets_en50160"]).sum()) if "meets_en50160" in homes else None,
            "max_unbalance": _figure(homes["max_unbalance"].max()),
            "loss_kwh": float(self.books.recorders[""].totals[FEEDER, "drawn_kwh.electricity"].item()),
            "max_current_a": _figure(_highest(series["section_current_a"], axis=None)),
            "max_line_loading": _figure(_highest(self.section_loading, axis=None)),
            "max_transformer_loading": _figure(self.transformers["max_loading"].max()),
            "overload_hours": float(self._hours(overloaded)),
            "max_hot_spot_c": _figure(self.transformers["max_hot_spot_c"].max()),
            "loss_of_life_hours": _figure(self.transformers["loss_of_life_hours"].max()),
            "unsolved_steps": int(self.books.over_step(np.logical_or, series["unsolved"]).sum()),
        }

    def warnings(self, figures: dict[str, Any]) -> Iterator[str]:
        if count := figures["unsolved_steps"]:
            first = self.books.timeline.label(self.edges_s.item(self.series["unsolved"].argmax()))
            yield (
                f"The feeder's power flow did not converge in {count:,} of {len(self.books.index):,} steps, first at "
                f"{first}. The homes probably draw more than it can carry. Those steps have no voltages, loadings or "
                "losses, so the feeder's figures leave out its worst times."
            )
        if hours := figures["hours_out_of_limits"]:
            limits = f"{self.terms.min_voltage_pu:g} to {self.terms.max_voltage_pu:g} p.u."
            homes = f"{figures['homes_out_of_limits']:,} of {len(self.homes):,} homes"
            yield f"The feeder's voltage was outside {limits} for {tidy(hours)} h, at {homes}."
        for kind, table in (("line", self.lines), ("transformer", self.transformers)):
            if table["overload_hours"].any():
                name, loading = str(table["max_loading"].idxmax()), table["max_loading"].max()
                extent = f"for {tidy(table['overload_hours'][name])} h, at up to {100 * loading:.0f} % of its rating"
                yield f"The feeder's most loaded {kind}, '{name}', was overloaded {extent}."
