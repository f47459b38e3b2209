"""Small files and runs for the readers' tests."""

from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from hearthgrid.environment.errors import InputError
from hearthgrid.environment.timeline import Timeline, epoch_s, parse_duration_s
from hearthgrid.inputs.series.reader import SeriesFile, SeriesReader


def timeline(start="2023-01-13", duration="3h", step="1h", zone="UTC"):
    start_s = epoch_s(start, ZoneInfo(zone))
    return Timeline(start_s, start_s + parse_duration_s(duration), parse_duration_s(step), ZoneInfo(zone))


def write(folder: Path, content: str | bytes, name="data.csv") -> Path:
    """Write a file. In text, ` / ` stands for the end of a line."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.replace(" / ", "\n").encode())
    return path


def read_with_warnings(folder, content, run=None, quantity="power", currency=None, **keys):
    reader = SeriesReader(folder, run or timeline(), currency)
    values = reader.read(SeriesFile(file=write(folder, content).name, **keys), quantity)
    return list(values), reader.warnings


def read(folder, content, run=None, quantity="power", currency=None, **keys):
    return read_with_warnings(folder, content, run, quantity, currency, **keys)[0]


def refusal(folder, content, run=None, quantity="power", currency=None, **keys) -> str:
    with pytest.raises(InputError) as caught:
        read(folder, content, run, quantity, currency, **keys)
    assert str(caught.value).startswith("data.csv")
    return str(caught.value)


def hourly(*cells, header="time,load", separator=","):
    """A table of one value for each hour from the start of the default run."""
    rows = [f"2023-01-{13 + hour // 24} {hour % 24:02}:00{separator}{cell}" for hour, cell in enumerate(cells)]
    return "\n".join([header, *rows, ""])
