"""The second of three stages: reading every file that the checked keys name. Building then opens none."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ..environment.arrays import Floats
from ..environment.errors import InputError
from ..inputs.series.reader import SeriesReader
from ..inputs.tables.table import read_table
from ..inputs.tables.units import Quantity
from ..inputs.travel.diary import TripDiary, read_diary
from ..inputs.travel.records import ChargingRecords, read_users
from ..inputs.weather.synthetic import synthetic_weather
from .check.agents import CheckedAgent
from .check.controllers import CheckedController
from .check.scenario import CheckedScenario, CheckedSite
from .devices.custom_keys import CustomKeys
from .schema.amounts import CarnotShare, FileSeries, amount_of
from .schema.base import Faults, reading
from .schema.top import SyntheticWeatherKeys, WeatherFileKeys
from .sources import SERIES_FILE, Sources

LONGEST_LIST = 1000  # a saved run keeps a longer one in its table of series, and not among its keys


def read_inputs(checked: CheckedScenario, folder: Path, faults: Faults) -> Sources:
    keys, timeline = checked.keys, checked.timeline
    reader = SeriesReader(folder, timeline, keys.currency)
    sources = Sources(folder, timeline, keys.seed, reader, checked.timed, weather_named=keys.weather is not None)
    if keys.feeder is not None:
        from .circuits import read_circuit

        with _holding_faults(keys.feeder, sources):
            sources.contents[id(keys.feeder)] = found = read_circuit(keys.feeder, sources)
            sources.warnings += found.warnings
    with faults.under("weather"):
        _read_weather(checked.weather, sources)
    _read_named(keys, "", sources)
    for name, fuel in checked.fuels.items():
        _read_named(fuel, f"fuels.{name}", sources)
    for site in (checked.top, *checked.groups):
        read_site(site, sources)
    if checked.market:
        _keep(checked.market.keys, sources, kind=sources.keep_plugin(checked.market.keys.kind))
    return sources


def _read_weather(keys: WeatherFileKeys | SyntheticWeatherKeys | None, sources: Sources) -> None:
    if isinstance(keys, SyntheticWeatherKeys):
        sources.weather = synthetic_weather(sources.timeline, seed=sources.seed, **dict(keys))
    elif keys is not None:
        from ..inputs.weather.files import read_weather

        with reading("file"):
            sources.weather, warnings = read_weather(sources.folder / keys.file, sources.timeline)
        sources.warnings += warnings
        _keep(keys, sources, file=sources.keep_file(keys.file))


def read_site(site: CheckedSite, sources: Sources) -> None:
    """The order is part of the format: a saved run numbers its files by it, and a checkpoint knows them by number."""
    if (group := site.group) and group.table is not None:
        with _holding_faults(group, sources):
            sources.contents[id(group)] = read_table(sources.folder / group.table)
            _keep(group, sources, table=sources.keep_file(group.table))
    for device in site.devices.values():
        if isinstance(device, CustomKeys):
            written = {"kind": sources.keep_plugin(device.class_path)}
            if (file := getattr(device, "file", None)) is not None:
                written["file"] = sources.keep_file(str(file))
            _keep(device, sources, **written)
    for controller in site.controllers:
        if controller.own is not None:
            _keep(controller.keys, sources, kind=sources.keep_plugin(controller.keys.kind))
    for agent in site.agents:
        _keep(agent.keys, sources, kind=sources.keep_plugin(agent.keys.kind))
    for name, device in site.devices.items():
        _read_named(device, site.path(f"devices.{name}"), sources)
    for key in ("meter", "heat_network") if group else ():
        _read_named(getattr(group, key), site.path(key), sources)
    forecasters: list[CheckedController | CheckedAgent] = [*site.controllers, *site.agents]
    for each in forecasters:
        for series in each.series.values():
            _read_named(series, f"{each.place}.forecast.series", sources)


def _read_named(keys: BaseModel | None, path: str, sources: Sources) -> None:
    """Read the series and the travel files that some keys name, at any depth."""
    if keys is None:
        return
    for key, value in keys:
        name, amount = f"{path}.{key}".lstrip("."), amount_of(type(keys), key)
        with _holding_faults(value, sources):
            if isinstance(value, ChargingRecords | TripDiary):
                _read_travel(value, sources)
            elif amount is None or amount.quantity is None:
                continue
            elif isinstance(value, FileSeries | pd.Series | np.ndarray):
                _read_series(value, name, amount.quantity, sources)
            elif isinstance(value, BaseModel):  # a saved run names a heat pump's outdoor_c as the pump's own
                _read_named(value, path if isinstance(value, CarnotShare) else name, sources)


def _read_travel(keys: ChargingRecords | TripDiary, sources: Sources) -> None:
    if isinstance(keys, TripDiary):
        sources.contents[id(keys)], warnings = read_diary(keys, sources.folder)
    else:
        users, zone, warnings = read_users(keys, sources.folder, sources.timeline.zone)
        sources.contents[id(keys)] = users, zone
    sources.warnings += warnings
    _keep(keys, sources, file=sources.keep_file(keys.file))


def _read_series(
    value: "FileSeries | pd.Series[float] | Floats", name: str, quantity: Quantity, sources: Sources
) -> None:
    if not sources.timed or (isinstance(value, np.ndarray) and len(value) <= LONGEST_LIST):
        return
    if isinstance(value, FileSeries):
        shape, scale = sources.reader.read(value, quantity), value.scale
    elif isinstance(value, pd.Series):
        shape, scale = sources.reader.read_pandas(value, quantity), 1.0
    else:
        shape, scale = value, 1.0
    sources.contents[id(value)] = sources.series[name] = shape
    sources.replaced[id(value)] = {"file": SERIES_FILE, "column": name, "scale": scale}


def _keep(keys: BaseModel, sources: Sources, **written: str) -> None:
    """Have a saved run write some keys with other values, which name its own copies of files."""
    sources.replaced[id(keys)] = keys.model_copy(update=written)


@contextmanager
def _holding_faults(keys: object, sources: Sources) -> Iterator[None]:
    """A file's faults are reported by whatever is built from it, which knows where they belong."""
    try:
        yield
    except InputError as error:
        sources.contents[id(keys)] = error
