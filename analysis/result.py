"""The result of one run."""

from collections.abc import Mapping
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..environment.errors import refuse, suggest
from . import saved
from .difference import Difference, difference_between
from .export import write_table
from .text import summary_text

if TYPE_CHECKING:
    from .plots import Plots


class Result:
    """A run's summary and tables. One that was saved and opened again is the same as the original.

    `summary` holds the keys of `hearthgrid run --json`, and `scenario` the scenario with every default filled in.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        tables: Mapping[str, pd.DataFrame],
        scenario: dict[str, Any],
        files: Mapping[str, bytes],
    ) -> None:
        self.summary, self.scenario = summary, scenario
        self._tables, self._files = tables, files

    @property
    def flows(self) -> pd.DataFrame:
        """Each step's mean power, as `DEVICE.CARRIER_kw`. The columns of one carrier add up to zero."""
        return self._tables["flows"]

    @property
    def states(self) -> pd.DataFrame:
        """The state at each step's end, such as `battery.soc` or `chp.on`. A group shows the mean over its homes."""
        return self._tables["states"]

    @property
    def offers(self) -> pd.DataFrame:
        """The lowest and highest flow that each device offered, as `DEVICE.min_kw` and `DEVICE.max_kw`."""
        return self._tables["offers"]

    @property
    def accounts(self) -> pd.DataFrame:
        """Each step's cost, CO2, fuel and unserved energy."""
        return self._tables["accounts"]

    @property
    def decisions(self) -> pd.DataFrame:
        """A row for each set-point: commanded and delivered power, the reason, and why the two differ."""
        return self._tables["decisions"]

    @property
    def events(self) -> pd.DataFrame:
        return self._tables["events"]

    @property
    def groups(self) -> pd.DataFrame:
        """What each household group draws from the community in each step."""
        return self._tables["groups"]

    @property
    def homes(self) -> pd.DataFrame:
        """A row for each home: its bill and its bill alone, what it owns, energy, peak, lost supply and comfort."""
        return self._tables["homes"]

    @property
    def home_flows(self) -> pd.DataFrame:
        """The flows and states of the homes named in `record_homes`."""
        return self._tables["home_flows"]

    @property
    def market(self) -> pd.DataFrame:
        """Each step's local demand and supply, and their mean prices. It is empty without a market."""
        return self._tables.get("market", pd.DataFrame())

    @property
    def feeder(self) -> pd.DataFrame:
        """Each step's lowest and highest voltage, highest loadings and losses. It is empty without a feeder."""
        return self._tables.get("feeder", pd.DataFrame())

    @property
    def voltages(self) -> pd.DataFrame:
        """Each step's voltage in p.u. at each home that is on the feeder."""
        return self._tables.get("voltages", pd.DataFrame())

    @property
    def lines(self) -> pd.DataFrame:
        """A row for each of the feeder's lines: its highest current and loading, hours overloaded and losses."""
        return self._tables.get("lines", pd.DataFrame())

    @property
    def transformers(self) -> pd.DataFrame:
        """A row for each of the feeder's transformers: its loading, losses, hot spot and loss of life."""
        return self._tables.get("transformers", pd.DataFrame())

    @property
    def messages(self) -> pd.DataFrame:
        """Agents' messages, in order of arrival. Those that many homes send or get in one round are one line."""
        return self._tables["messages"]

    @property
    def records(self) -> pd.DataFrame:
        """What agents have noted with `record`: the time, the agent, and a column for each name."""
        return self._tables["records"]

    @property
    def changes(self) -> pd.DataFrame:
        """What agents have changed, in which home, and from when."""
        return self._tables["changes"]

    def load_duration(self, column: str | None = None) -> "pd.Series[float]":
        """A load from highest to lowest, against the hours for which it is at least that.

        `column` is a column of `flows`, `groups` or `home_flows`. By default it is the whole site's net import.
        """
        if column is None:
            grids = [name for name, each in self.summary["devices"].items() if each.get("kind") == "grid"]
            load_kw = self.flows[[f"{name}.electricity_kw" for name in grids]].sum(axis=1)
        else:
            tables = {name: table for table in (self.flows, self.groups, self.home_flows) for name in table}
            if column not in tables:
                raise refuse("", f"there is no column '{column}'", suggest(column, list(map(str, tables))[:60]))
            load_kw = tables[column][column]
        order = np.argsort(-load_kw.to_numpy(), kind="stable")
        hours = pd.Index(self.accounts["hours"].to_numpy()[order].cumsum(), name="hours")
        return pd.Series(load_kw.to_numpy()[order], hours, name=column or "import_kw")

    @property
    def plot(self) -> "Plots":
        """Matplotlib figures: `plot.dispatch()`, `plot.stores()` and `plot.load_duration()`."""
        from .plots import Plots

        return Plots(self.summary, self._tables, self.load_duration)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the run to a folder, which `open_run` reads back and `load` runs again."""
        with saved.claiming_for_run(Path(folder), overwrite):
            self._write(Path(folder))
        return Path(folder)

    def _write(self, claimed: Path) -> None:
        saved.write_run(claimed, self.summary, self._tables, self.scenario, self._files)

    def export(self, file: str | PathLike[str], *, table: str | None = None, overwrite: bool = False) -> Path:
        """Write a table as .csv, .xlsx or .parquet: `table`, else the one that the file is named for, else flows.

        The flows come with each store's `soc`.
        """
        path, names = Path(file), self._tables.keys() - {"series"}
        table = table or (path.stem if path.stem in names else "flows")
        if table not in names:
            raise refuse("table", f"there is no table '{table}'", suggest(table, names))
        frame = self._tables[table]
        if table == "flows":
            frame = frame.join(self.states[[name for name in self.states if str(name).endswith(".soc")]])
            frame = frame[sorted(frame, key=lambda name: str(name).startswith("spill."))]
        return write_table(frame, path, overwrite)

    def difference(self, other: "Result") -> Difference:
        """Find where another run of the same span first differs from this one, and compare their totals."""
        return difference_between(self.flows, self.summary, other.flows, other.summary)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"

    def __str__(self) -> str:
        return summary_text(self.summary)

    def __repr__(self) -> str:
        name, steps, cost = (self.summary[key] for key in ("name", "steps", "operating_cost"))
        return f"<Result {name!r}: {steps:,} steps, operating cost {cost:,.2f}>"


def open_run(folder: str | PathLike[str]) -> Result:
    """Open a saved run. Nothing in it is executed."""
    return Result(*saved.read_run(Path(folder)))
