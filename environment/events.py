"""Which events are in force at a time, and which of them a controller may know of."""

from bisect import bisect_right
from collections.abc import Iterable

from .arrays import Shared
from .links import LinkCut
from .messages import Event, Notice


class Agenda(Shared):
    """Every event of a run. Events may overlap, and may begin before the run or end after it.

    `events` touch the plant. `cuts` touch only links, so they split no step and no controller learns of them.
    """

    def __init__(self, events: Iterable[Event]) -> None:
        self.listed = tuple(sorted(events, key=lambda event: (event.start_s, event.end_s, event.title)))
        self.events = tuple(event for event in self.listed if not isinstance(event, LinkCut))
        self.cuts = tuple(event for event in self.listed if isinstance(event, LinkCut))
        self._edges_s = sorted({edge for event in self.events for edge in (event.start_s, event.end_s)})

    def next_edge_s(self, now_s: int, latest_s: int) -> int:
        """When an event next begins or ends, or `latest_s` if that is sooner."""
        index = bisect_right(self._edges_s, now_s)
        return min(self._edges_s[index], latest_s) if index < len(self._edges_s) else latest_s

    def known(self, now_s: int) -> tuple[Event, ...]:
        """The events that are in force, and the announced ones that are still to come."""
        return tuple(
            event for event in self.events if event.end_s > now_s and (event.announced or event.start_s <= now_s)
        )


def notices(before: tuple[Event, ...], now: tuple[Event, ...]) -> list[Notice]:
    """What changed between two sets of events in force."""
    ended = [Notice(event, begins=False) for event in before if event not in now]
    return ended + [Notice(event, begins=True) for event in now if event not in before]
