"""Series from files and from pandas, brought to the steps of a run."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ...environment.arrays import Floats
from ...environment.errors import InputError, refuse
from ...environment.timeline import Timeline
from ..tables.shapes import is_text
from ..tables.table import Table, read_table
from ..tables.units import OWN_UNITS, Quantity, currencies_named
from .align import align
from .columns import choose_column
from .keys import SeriesFile
from .readings import Readings, read_column, step_of
from .stepped import Stepped, to_stepped
from .timing import Timing, find_timing, unfold_days

# A median price above this, in euros, pounds or dollars, is probably written in cents or by the MWh.
DEAR_PER_KWH = 3


class SeriesReader:
    """Reads the series of one scenario. Each file is parsed once, however many of its columns are used.

    `currency` is the scenario's, or None if it states none. `warnings` collects filled gaps and what was assumed.
    """

    def __init__(self, folder: Path, timeline: Timeline, currency: str | None) -> None:
        self.folder, self.timeline, self.currency = folder, timeline, currency
        self.warnings: list[str] = []
        self._currencies = currencies_named(currency) if currency else frozenset()
        self._currency_source = f"the scenario is in {currency}"
        self._tables: dict[tuple[object, ...], Table] = {}
        self._layouts: dict[tuple[object, ...], tuple[Table, Timing | None]] = {}

    def read(self, spec: SeriesFile, quantity: Quantity) -> Floats:
        """One value for each step of the run, in the key's own unit, with energy kept."""
        return self._aligned(self.stepped(spec, quantity), spec)

    def read_pandas(self, series: "pd.Series[float]", quantity: Quantity) -> Floats:
        """As `read`, for a Series in the key's own unit. An index without a zone is in the scenario's."""
        name = "pandas Series"
        index = series.index.to_timestamp() if isinstance(series.index, pd.PeriodIndex) else series.index
        if not isinstance(index, pd.DatetimeIndex) or not len(index):
            remedy = "Give it a DatetimeIndex, or pass a list with one value for each step"
            raise refuse(name, "it has no time stamps", remedy)
        if series.dtype.kind in "mMc":
            raise refuse(name, f"it holds {series.dtype}, not real numbers", "Convert it with `astype(float)`")
        values = pd.to_numeric(series, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        times = pa.array(index.tz_convert("UTC") if index.tz else index)
        labels, lines = [["time"], ["values"]], np.arange(1, len(index) + 1)
        table = Table(name, name, labels, [times, pa.array(values)], lines, np.zeros(len(lines), np.bool_))
        spec = SeriesFile(file=name, stamps="start", cumulative=False)
        readings = read_column(table, 1, find_timing(table, spec, None), spec, quantity, self.timeline)
        return self._aligned(to_stepped(readings, spec, self.timeline), spec)

    def table(self, spec: SeriesFile) -> Table:
        key = (spec.file, spec.sheet, spec.encoding, spec.decimal)
        if key not in self._tables:
            path = self.folder / spec.file
            self._tables[key] = read_table(path, sheet=spec.sheet, encoding=spec.encoding, decimal=spec.decimal)
        return self._tables[key]

    def layout(self, spec: SeriesFile) -> tuple[Table, Timing | None]:
        """The rows that `spec` selects, one for each interval, and their stamps."""
        where = tuple((spec.where or {}).items())
        whole = self.table(spec)
        unfolds = spec.column is None or whole.find(spec.column) is None
        key = (id(whole), where, unfolds, spec.time_column, spec.date_order, spec.step, spec.stamps)
        if key not in self._layouts:
            table = whole
            for column, text in where:
                table = table.where(column, text)
            if unfolds:
                table = unfold_days(table) or table
            self._layouts[key] = table, find_timing(table, spec, step_of(spec))
        return self._layouts[key]

    def stepped(self, spec: SeriesFile, quantity: Quantity) -> Stepped:
        """The whole of a file's series, at its own steps."""
        try:
            table, timing = self.layout(spec)
            if spec.column is not None:
                index = table.index(spec.column)
            elif table.unfolded:
                index = len(table.cells) - 1
            else:
                index = choose_column(table, timing.columns if timing else (), quantity)
            readings = read_column(table, index, timing, spec, quantity, self.timeline)
        except InputError as error:
            name = Path(spec.file).name
            raise (error if error.faults[0].place.startswith(name) else error.within(name)) from None
        return to_stepped(readings, spec, self.timeline)

    def _aligned(self, series: Stepped, spec: SeriesFile) -> Floats:
        self._check_currency(series.readings)
        values = align(series, spec, self.timeline)
        found = [f"{series.readings.place}: {warning}." for warning in series.readings.warnings]
        self.warnings += [warning for warning in found if warning not in self.warnings]
        return values

    def _check_currency(self, readings: Readings) -> None:
        """Prices must be in the scenario's currency or, if it states none, all in the same one."""
        unit = readings.unit
        if not unit.currencies:
            cheap = self._currencies & {"EUR", "GBP", "USD", "CHF"}
            unstated = unit is OWN_UNITS["price"] and is_text(readings.table.cells[readings.column])
            if unstated and cheap and np.nanmedian(readings.values) > DEAR_PER_KWH:
                own = min(cheap)
                readings.warnings.append(f"with no unit, the prices were read as {own}/kWh, which is dear; add `unit`")
            return
        if self._currencies and self._currencies.isdisjoint(unit.currencies):
            own, per = min(self._currencies), unit.text.partition("/")[2] or "kWh"
            remedy = f"Change the scenario's `currency`, or write `unit: {own}/{per}` with the exchange rate as `scale`"
            raise refuse(readings.place, f"the prices are in {unit.text}, but {self._currency_source}", remedy)
        if not self._currencies:
            self._currency_source = f"those of {readings.table.name} are in {unit.text}"
        self._currencies = self._currencies & unit.currencies or unit.currencies
