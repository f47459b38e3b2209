"""What has been read for a scenario, and the copy of it that a saved run keeps."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from ..environment.arrays import Floats
from ..environment.errors import InputError, refuse
from ..environment.timeline import Timeline, mean_between
from ..environment.weather import Weather
from ..inputs.series.reader import SeriesReader
from ..inputs.text import read_bytes
from .changed_keys import ChangedKeys
from .plugins import plugin_file

SERIES_FILE = "series.parquet"


@dataclass
class Sources:
    """`contents` and `replaced` are by the identity of the checked keys that name a file."""

    folder: Path
    timeline: Timeline
    seed: int
    reader: SeriesReader
    timed: bool = True  # false if `time` has a fault, so that no series can be matched to the run
    weather_named: bool = False
    weather: Weather | None = None
    warnings: list[str] = field(default_factory=list)
    contents: dict[int, Any] = field(default_factory=dict)  # what was read, or the error that reading it gave
    series: dict[str, Floats] = field(default_factory=dict)  # each series that was read, by its key
    files: dict[str, bytes] = field(default_factory=dict)  # every other file, by its name in a saved run
    replaced: dict[int, Any] = field(default_factory=dict)  # how a saved run writes the parts that name files
    # For building again when agents change keys: the devices by their place, and each panel's yield by its angles.
    changed_keys: ChangedKeys = field(default_factory=ChangedKeys)
    built: dict[str, Any] = field(default_factory=dict)
    planes: dict[tuple[str, float, float], Floats] = field(default_factory=dict)

    def content_of(self, keys: object) -> Any:
        """What the file that some keys name holds. Its faults are raised here, so an unused file stops no run."""
        if isinstance(content := self.contents[id(keys)], InputError):
            raise content
        return content

    def keep_file(self, name: str) -> str:
        """Keep a copy of a file, and return its name in a saved run."""
        content = read_bytes(self.folder / name)
        kept = next((known for known, same in self.files.items() if same == content), None)
        kept = kept or f"inputs/{len(self.files) + 1}/{Path(name).name}"
        self.files[kept] = content
        return kept

    def keep_plugin(self, kind: str) -> str:
        """A plug-in's kind as a saved run writes it: one that names a file points to the kept copy."""
        file = plugin_file(kind)
        return f"{self.keep_file(file)}:{kind.rpartition(':')[2]}" if file else kind

    def needed_weather(self, key: str) -> Weather:
        if self.weather is None and self.weather_named:
            raise InputError  # the weather's own fault is reported where it is named
        if self.weather is None:
            raise refuse(key, "it is not given, and the scenario has no weather", f"Give {key}, or add `weather`")
        return self.weather

    def on_steps(self, values: Floats) -> Floats:
        """A quantity on the weather's intervals, brought to the run's steps."""
        return mean_between(cast(Weather, self.weather).edges_s, values, self.timeline.edges_s)
