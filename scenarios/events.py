"""Events, as a user writes them in Python, and as the run holds them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, ClassVar

from ..environment.errors import refuse, suggest
from ..environment.messages import Event
from ..environment.timeline import Timeline, epoch_s, parse_duration_s
from .schema.base import Faults, parse_kind, under
from .schema.top import EVENT_KINDS, EventKeys, IslandingKeys, OutageKeys


@dataclass(frozen=True, kw_only=True)
class _Timed:
    kind: ClassVar[str]
    start: str | datetime
    duration: str | timedelta
    announced: bool = False


@dataclass(frozen=True, kw_only=True)
class Islanding(_Timed):
    """The site loses the grid, or the household `group` is cut off from the rest."""

    kind = "islanding"
    group: str | None = None


@dataclass(frozen=True, kw_only=True)
class Outage(_Timed):
    """A device is out of service: `chp`, `homes.battery` in every home, or `homes/17/battery` in one."""

    kind = "outage"
    device: str


# Each site's number of rows, and its devices.
Places = Mapping[str, tuple[int, Collection[str]]]


def parse_events(entries: Sequence[Any], timeline: Timeline, places: Places) -> list[tuple[EventKeys, Event]]:
    faults, events = Faults(), []
    for index, entry in enumerate(entries):
        with faults.under(index):
            keys = check_event(entry)
            events.append((keys, build_event(keys, timeline, places)))
    faults.raise_any()
    return events


def check_event(entry: Any) -> EventKeys:
    return parse_kind(EVENT_KINDS, {"kind": entry.kind, **vars(entry)} if isinstance(entry, _Timed) else entry)


def build_event(keys: EventKeys, timeline: Timeline, places: Places) -> Event:
    with under("start"):
        start_s = epoch_s(keys.start, timeline.zone)
    if not (duration_s := parse_duration_s(keys.duration)):
        raise refuse("duration", "the event lasts no time", "Give a duration such as 6h")
    timing = start_s, start_s + duration_s, keys.announced
    if isinstance(keys, OutageKeys):
        with under("device"):
            return Event("outage", *timing, *find_device(keys.device, places))
    group = keys.group if isinstance(keys, IslandingKeys) else None
    if group is not None and group not in places.keys() - {""}:
        raise refuse("group", f"there is no household group '{group}'", suggest(group, places.keys() - {""}))
    return Event("islanding", *timing, group or "")


def find_device(name: str, places: Places) -> tuple[str, str, int | None]:
    """The site, device and row that a name such as `chp`, `homes.battery` or `homes/17/battery` means."""
    found = re.fullmatch(r"(?:([^./]+)(?:\.|/([0-9]{1,9})/))?([^./]+)", name)
    site, row, device = (found[1] or "", found[2], found[3]) if found else ("", None, name)
    if site not in places or device not in places[site][1]:
        known = [f"{site}.{each}".lstrip(".") for site, (_, devices) in places.items() for each in devices]
        raise refuse("", f"there is no device '{name}'", suggest(name, known))
    if row is not None and int(row) >= places[site][0]:
        raise refuse("", f"there is no home {row} in {site}", f"Homes are numbered from 0 to {places[site][0] - 1}")
    return site, device, None if row is None else int(row)
