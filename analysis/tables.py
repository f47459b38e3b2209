"""A run's tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..environment.arrays import Floats, share
from ..environment.journal import empty_table
from ..environment.roles import CARRIERS, FEEDER
from ..environment.site import Site
from .bills import market, owned
from .books import RecordedSeries

DECISION_COLUMNS = ["time", "hours", "device", "controller", "commanded_kw", "delivered_kw", "reason", "difference"]
_ACCOUNTS = ("cost", "co2_kg", "fuel_kwh", "unserved_kwh", "curtailed_kwh", "ev_shortfall_kwh", "overload_kwh")


def flows(books: RecordedSeries) -> pd.DataFrame:
    columns: dict[str, Floats] = {}
    for site, device in books.devices():
        for carrier in device.carriers:
            columns[f"{site.path(device.name)}.{carrier}_kw"] = books.series[site.name][device.name, f"{carrier}_kw"]
    for site in books.sites:
        for link in site.links:
            if link.loss:
                sent_kw = books.series[""][link.feeder, f"{link.carrier}_kw"]
                columns[f"{site.name}.network.{link.carrier}_kw"] = sent_kw * link.loss
    if books.sites[0].feeder is not None:
        columns[f"{FEEDER}.electricity_kw"] = books.series[""][FEEDER, "electricity_kw"]
    for carrier in CARRIERS:
        key = ("", f"{carrier}_kw")
        if spills_kw := [series[key] for series in books.series.values() if key in series]:
            columns[f"spill.{carrier}_kw"] = np.sum(spills_kw, axis=0)
    return pd.DataFrame({name: books.mean_per_step(values) for name, values in columns.items()}, index=books.index)


def states(books: RecordedSeries) -> pd.DataFrame:
    columns = {}
    for site in books.sites:
        for (name, line), values in books.series[site.name].items():
            if line.startswith("gauge."):
                columns[f"{site.path(name)}.{line.removeprefix('gauge.')}"] = books.end_of_step(values)
    return pd.DataFrame(columns, index=books.index)


def offers(books: RecordedSeries) -> pd.DataFrame:
    columns = {}
    for site, device in books.devices():
        for bound in ("min_kw", "max_kw"):
            offered_kw = books.series[site.name][device.name, f"offer.{bound}"]
            columns[f"{site.path(device.name)}.{bound}"] = books.mean_per_step(offered_kw)
    return pd.DataFrame(columns, index=books.index)


def accounts(books: RecordedSeries) -> pd.DataFrame:
    columns: dict[str, Floats] = {"hours": books.hours}
    for site in books.sites:
        for (_, line), amounts in sorted(books.series[site.name].items()):
            if line.partition(".")[0] in _ACCOUNTS:
                columns[line] = columns.get(line, 0.0) + amounts
    return pd.DataFrame({line: books.per_step(columns[line]) for line in sorted(columns)}, index=books.index)


def groups(books: RecordedSeries) -> pd.DataFrame:
    columns = {}
    for site in books.sites:
        for link in site.links:
            line = f"{link.carrier}_kw"
            columns[f"{site.name}.{line}"] = books.mean_per_step(-books.series[""][link.feeder, line])
    return pd.DataFrame(columns, index=books.index)


def decisions(books: RecordedSeries) -> pd.DataFrame:
    parts = [part for site in books.sites for part in books.recorders[site.name].decisions]
    table: pd.DataFrame = pa.concat_tables(parts).to_pandas() if parts else pd.DataFrame(columns=DECISION_COLUMNS)
    table["time"] = books.timeline.stamps(table["time"].to_numpy(np.int64))
    return table.sort_values(["time", "device"], ignore_index=True)


def events(books: RecordedSeries) -> pd.DataFrame:
    listed, stamps = books.world.state.agenda.listed, books.timeline.stamps
    return pd.DataFrame(
        {
            "event": pd.Series([event.title for event in listed], dtype=str),
            "start": stamps(np.array([event.start_s for event in listed], np.int64)),
            "end": stamps(np.array([event.end_s for event in listed], np.int64)),
            "announced": np.array([event.announced for event in listed], bool),
        }
    )


def _homes_of(books: RecordedSeries, site: Site) -> pd.DataFrame:
    recorder = books.recorders[site.name]
    import_kwh = recorder.totals["meter", "supplied_kwh.electricity"]
    peak_kw = recorder.peaks["meter", "supplied_kw.electricity"]
    parts = [books.by_row(site, prefix) for prefix in ("bill", "cost")]
    bill = sum(part for part in parts if part is not None)
    columns: dict[str, Any] = {
        "group": site.name,
        "bill": bill,
        "bill_alone": bill,
        "owns": owned(site),
        "import_kwh": import_kwh,
        "export_kwh": recorder.totals["meter", "drawn_kwh.electricity"],
        "peak_import_kw": peak_kw,
        "load_factor": share(import_kwh / books.hours.sum(), peak_kw),
    }
    for carrier in CARRIERS:
        for line in ("demand_kwh", "unserved_kwh", "unserved_hours"):
            columns[f"{line}.{carrier}"] = books.by_row(site, f"{line}.{carrier}")
    for line in ("curtailed_kwh", "ev_shortfall_kwh", "cold_degree_hours", "warm_degree_hours"):
        columns[line] = books.by_row(site, line)
    for name, device in site.devices.items():
        for key in ("capacity_kw", "capacity_kwh"):
            columns[f"{name}.{key}"] = getattr(device, key, None)
        columns[f"{name}.shortfall_kwh"] = recorder.totals.get((name, "ev_shortfall_kwh"))
    index = pd.Index([site.agent(row) for row in range(site.rows)], name="home")
    return pd.DataFrame({key: values for key, values in columns.items() if values is not None}, index=index)


def homes(books: RecordedSeries) -> pd.DataFrame:
    parts = [_homes_of(books, site) for site in books.sites if site.name]
    return pd.concat(parts) if parts else pd.DataFrame(index=pd.Index([], name="home", dtype=str))


def home_flows(books: RecordedSeries) -> pd.DataFrame:
    columns = {}
    for site in books.sites:
        for place, row in enumerate(books.recorders[site.name].watched):
            for (name, line), values in books.watched[site.name].items():
                if name and site.devices[name].present[row]:
                    on_steps = books.end_of_step if line.startswith("gauge.") else books.mean_per_step
                    columns[f"{site.agent(row, name)}.{line.removeprefix('gauge.')}"] = on_steps(values[:, place])
    return pd.DataFrame(columns, index=books.index)


def _from_journal(books: RecordedSeries, name: str) -> pd.DataFrame:
    agents, table = books.world.state.agents, empty_table(name)
    if agents is not None and name in (joined := agents.journal.joined()):
        table = joined[name].to_pandas()
    for column in ("time", "sent") if name == "messages" else ("time",):
        times_ms = (table[column].to_numpy(float) * 1000).round().astype(np.int64)
        table[column] = pd.to_datetime(times_ms, unit="ms", utc=True).tz_convert(books.timeline.zone)
    return table


def messages(books: RecordedSeries) -> pd.DataFrame:
    return _from_journal(books, "messages")


def records(books: RecordedSeries) -> pd.DataFrame:
    return _from_journal(books, "records")


def changes(books: RecordedSeries) -> pd.DataFrame:
    return _from_journal(books, "changes")


TABLES: dict[str, Callable[[RecordedSeries], pd.DataFrame]] = {
    make.__name__: make
    for make in (
        flows,
        states,
        offers,
        accounts,
        decisions,
        events,
        groups,
        homes,
        home_flows,
        market,
        messages,
        records,
        changes,
    )
}
