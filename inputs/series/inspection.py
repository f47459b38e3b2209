"""How a file was understood, and the lines that would use it in a scenario."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, cast

import numpy as np
import yaml
from pydantic import ValidationError

from ...environment.errors import Fault, InputError, refuse, suggest
from ...environment.timeline import DAY_S, HOUR_S, Timeline, epoch_s, format_duration, parse_zone
from ..tables import words
from ..tables.stamps import ANY_YEAR
from ..tables.table import Table
from ..tables.units import OWN_UNITS, MeasuringUnit, Quantity, parse_unit
from ..tables.zones import label
from .align import count_gaps
from .columns import stated_unit, value_columns
from .keys import SeriesFile
from .reader import SeriesReader
from .stepped import State, Stepped, looks_like_meter
from .timing import Timing

MAX_SERIES = 20

_LEAP_DAY = (date(ANY_YEAR, 2, 29) - date(1970, 1, 1)).days
# Any other kind of unit has the name of its quantity.
_QUANTITIES: dict[str, Quantity] = {"energy": "power", "money": "price", "mass": "number", "other": "number"}
_KEYS = {"power": "power_kw", "price": "import_price", "carbon": "co2_kg_per_kwh", "share": "availability"}
_STEPS_IN_A_YEAR = {days * DAY_S // s: format_duration(s) for days in (365, 366) for s in (60, 300, 600, 900, 1800)}


@dataclass(frozen=True)
class SeriesSummary:
    """One column. `mean`, `low` and `high` are in `own_unit`; `total_kwh` is there for power and energy."""

    column: str
    unit: str
    step: str
    zone: str
    start: str
    end: str
    gaps: int
    gap_hours: float
    first_gap: str | None
    own_unit: str
    mean: float
    low: float
    high: float
    total_kwh: float | None
    warnings: tuple[str, ...]
    line: str

    def __str__(self) -> str:
        gaps = f"{self.gaps:,}, {format_duration(self.gap_hours * HOUR_S)} in all, the first at {self.first_gap}"
        facts = [
            ("unit", self.unit),
            ("step", self.step),
            ("zone", self.zone),
            ("span", f"{self.start} to {self.end}"),
            ("gaps", gaps if self.gaps else "none"),
            ("values", f"{self.low:,.6g} to {self.high:,.6g}, mean {self.mean:,.6g} {self.own_unit}".rstrip()),
        ]
        if self.total_kwh is not None:
            facts.append(("total", f"{self.total_kwh:,.3f} kWh"))
        facts += [("note", warning) for warning in self.warnings]
        facts.append(("use", self.line))
        return "\n".join([f"Column '{self.column}'", *(f"  {name:<8}{text}" for name, text in facts)])


@dataclass(frozen=True)
class Inspection:
    """A file, each series in it, and the `faults` of any columns that could not be read as one."""

    file: str
    form: str
    rows: int
    columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    series: tuple[SeriesSummary, ...]
    faults: tuple[Fault, ...]

    def __str__(self) -> str:
        shown = self.columns if len(self.columns) <= 30 else (*self.columns[:4], "...", self.columns[-1])
        head = (
            f"{self.file}: {self.form}; {self.rows:,} rows\n"
            f"  columns {', '.join(shown)}\n"
            f"  time    {', '.join(self.time_columns) or 'no stamps: the rows start with the run'}"
        )
        return "\n\n".join([head, *map(str, self.series), *(f"Not read: {fault}" for fault in self.faults)])


def inspect_file(path: Path | str, **keys: Any) -> Inspection:
    """Read a file with the keys of a file series, of which those that are None are left out.

    Without `column`, each column of numbers is read, up to `MAX_SERIES`. Raises if none of them can be.
    """
    spec = _spec(Path(path).as_posix(), {key: value for key, value in keys.items() if value is not None})
    reader = _reader(2023)
    whole = reader.table(spec)
    table, timing = reader.layout(spec)
    if timing and timing.stamps.yearless and (timing.stamps.day == _LEAP_DAY).any():
        reader = _reader(2024)
    time_columns = timing.columns if timing else ()
    if spec.column is not None or table.unfolded:
        indices = [table.index(spec.column) if spec.column else len(table.cells) - 1]
    else:
        indices = value_columns(table, time_columns)
    if not indices:
        reader.stepped(spec, "number")  # raises, with the cause
    series: list[SeriesSummary] = []
    faults: list[Fault] = []
    for index in indices[:MAX_SERIES]:
        try:
            series.append(_summary(reader, spec, table, timing, index))
        except InputError as error:
            faults += error.faults
    if not series:
        raise InputError(*dict.fromkeys(faults))
    form = whole.form + (", a day in each row" if table.unfolded else "")
    times = tuple(table.names[index] for index in time_columns)
    return Inspection(whole.name, form, len(whole), tuple(whole.names), times, tuple(series), tuple(faults))


def _spec(file: str, keys: dict[str, Any]) -> SeriesFile:
    try:
        return SeriesFile(**{**keys, "file": file})
    except ValidationError as error:
        faults = []
        for each in error.errors():
            key, message = str(each["loc"][0]), each["msg"]
            if key in SeriesFile.model_fields:
                faults.append(Fault(key, message[0].lower() + message[1:], "Correct it"))
            else:
                faults.append(Fault(key, "there is no such key", suggest(key, SeriesFile.model_fields)))
        raise InputError(*faults) from None


def _reader(year: int) -> SeriesReader:
    """A reader for a dummy run in `year`, which gives dates to files that have no stamps or no year."""
    zone = parse_zone("UTC")
    start_s = epoch_s(date(year, 1, 3), zone)
    return SeriesReader(Path(), Timeline(start_s, start_s + DAY_S, HOUR_S, zone), None)


def _summary(reader: SeriesReader, spec: SeriesFile, table: Table, timing: Timing | None, index: int) -> SeriesSummary:
    name, notes = table.names[index], []
    keys: dict[str, Any] = {}
    if not table.unfolded:
        keys["column"] = name if table.names.count(name) == 1 else str(index + 1)
    if timing is None and spec.step is None:
        keys["step"] = _STEPS_IN_A_YEAR.get(len(table), "1h")
        notes.append(f"there are no time stamps; a step of {keys['step']} is a guess")
    unit = parse_unit(spec.unit) if spec.unit else stated_unit(table, index, table.numbers(index))
    quantity = _quantity(unit, name)
    series = reader.stepped(spec.model_copy(update={**keys, "cumulative": bool(spec.cumulative)}), quantity)
    if spec.cumulative is None and looks_like_meter(series.readings):
        keys["cumulative"] = True
        notes.append("the values only ever rise, so they were read as a meter's")
        series = reader.stepped(spec.model_copy(update=keys), quantity)

    known = ~np.isnan(series.values)
    holes = np.flatnonzero(series.states != State.KNOWN)
    if not known.any():
        raise refuse(series.readings.place, "every time has rows with different values", "Add `where` or `repeats`")
    if repeats := np.count_nonzero(series.states == State.REPEATED):
        notes.append(
            f"times whose rows differ ({repeats:,} in all) count as gaps. Give the file's `zone` if its "
            "clocks change; else add `where` or `repeats`"
        )
    elif len(holes) and spec.gaps == "refuse":
        notes.append("a run that meets a gap is refused, unless you add `gaps: interpolate` or `gaps: hold`")
    zone, hours = series.readings.zone, np.diff(series.edges_s) / HOUR_S
    with np.errstate(all="ignore"):
        total = float(series.values[known] @ hours[known])
    ends = [label(time_s, zone) for time_s in series.edges_s[[0, -1]]]
    if timing is None:
        ends = ["the run's start", f"{format_duration(np.ptp(series.edges_s))} later"]
    elif timing.stamps.yearless:
        ends = [end[5:] for end in ends]
        notes.append("the dates have no year, and take the run's")
    given = spec.model_copy(update=keys).model_dump(mode="json", exclude_defaults=True)
    mapping = yaml.safe_dump(given, default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf)
    key = "export_price" if quantity == "price" and "export" in name.lower() else _KEYS.get(quantity)
    return SeriesSummary(
        column=name,
        unit=_unit_text(unit, series, quantity, cumulative=bool(given.get("cumulative"))),
        step=_step_text(series),
        zone=_zone_text(spec, timing),
        start=ends[0],
        end=ends[1],
        gaps=count_gaps(holes),
        gap_hours=float(hours[holes].sum()),
        first_gap=label(series.edges_s[holes[0]], zone) if len(holes) else None,
        own_unit=OWN_UNITS[quantity].text.replace("1", ""),
        mean=total / float(hours[known].sum()),
        low=float(series.values[known].min()),
        high=float(series.values[known].max()),
        total_kwh=total if quantity == "power" else None,
        warnings=(*series.readings.warnings, *notes),
        line=f"{key}: {mapping.strip()}" if key else mapping.strip(),
    )


def _quantity(unit: MeasuringUnit | None, name: str) -> Quantity:
    if words.PRICE.within(name) and (unit is None or unit.kind == "energy"):
        return "price"
    if unit is None:
        return "share" if words.SHARE.within(name) else "power"
    return _QUANTITIES.get(unit.kind, cast(Quantity, unit.kind))


def _unit_text(unit: MeasuringUnit | None, series: Stepped, quantity: Quantity, *, cumulative: bool) -> str:
    if unit is None:
        return f"not stated, so taken as {series.readings.unit.text if quantity != 'share' else 'a share'}"
    if series.readings.unit.kind == "energy":
        return f"{unit.text}, {'as meter readings' if cumulative else 'in each interval'}"
    return unit.text


def _step_text(series: Stepped) -> str:
    step = format_duration(max(series.step_s, 1))
    if series.is_log:
        return f"irregular, typically {step}"
    return f"{step}, stamped at the end" if series.readings.marks_end else step


def _zone_text(spec: SeriesFile, timing: Timing | None) -> str:
    if timing and timing.stamps.has_offsets:
        return f"given by each stamp; shown in {spec.zone or timing.zone or 'UTC'}"
    if spec.zone:
        return spec.zone
    return f"{timing.zone}, from the file" if timing and timing.zone else "not stated, so the scenario's; UTC here"
