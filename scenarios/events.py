"""Events, as a user writes them in Python, and as the run holds them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, ClassVar

from ..environment.addresses import Directory
from ..environment.errors import refuse, suggest
from ..environment.links import LinkCut, Span
from ..environment.messages import Event
from ..environment.router import Wiring
from ..environment.timeline import epoch_s, parse_duration_s
from .schema.base import Faults, parse_kind, under
from .schema.top import EVENT_KINDS, EventKeys, IslandingKeys, LinkOutageKeys, OutageKeys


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


@dataclass(frozen=True, kw_only=True)
class LinkOutage(_Timed):
    """Messages from `sender` to `to` are lost, and with `both_ways` the answers too. `*` stands for anyone."""

    kind = "link_outage"
    sender: str = "*"
    to: str = "*"
    both_ways: bool = False


# Each site's number of rows, and its devices.
Places = Mapping[str, tuple[int, Collection[str]]]


def parse_events(entries: Sequence[Any], wiring: Wiring, places: Places) -> list[tuple[EventKeys, Event]]:
    faults, events = Faults(), []
    for index, entry in enumerate(entries):
        with faults.under(index):
            keys = check_event(entry)
            events.append((keys, build_event(keys, wiring, places)))
    faults.raise_any()
    return events


def check_event(entry: Any) -> EventKeys:
    if isinstance(entry, _Timed):
        entry = {"kind": entry.kind} | {"from" if key == "sender" else key: each for key, each in vars(entry).items()}
    return parse_kind(EVENT_KINDS, entry)


def build_event(keys: EventKeys, wiring: Wiring, places: Places) -> Event:
    with under("start"):
        start_s = epoch_s(keys.start, wiring.timeline.zone)
    if not (duration_s := parse_duration_s(keys.duration)):
        raise refuse("duration", "the event lasts no time", "Give a duration such as 6h")
    timing = start_s, start_s + duration_s, keys.announced
    if isinstance(keys, OutageKeys):
        with under("device"):
            return Event("outage", *timing, *find_device(keys.device, places))
    if isinstance(keys, LinkOutageKeys):
        return LinkCut(keys.kind, *timing, spans=link_spans(keys, wiring.directory))
    group = keys.group if isinstance(keys, IslandingKeys) else None
    if group is not None and group not in places.keys() - {""}:
        raise refuse("group", f"there is no household group '{group}'", suggest(group, places.keys() - {""}))
    return Event("islanding", *timing, group or "")


def link_spans(keys: Any, directory: Directory) -> tuple[Span, ...]:
    """The messages that a link or its outage applies to."""
    faults, ends = Faults(), []
    for key in ("from", "to"):
        with faults.under(key):
            ends.append(directory.pattern(getattr(keys, key)))
    faults.raise_any()
    return (Span(*ends), Span(*reversed(ends))) if keys.both_ways else (Span(*ends),)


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
