"""An agent's place on the bus, and whom it means when it sends."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .addresses import Directory, Endpoint
from .agent_messages import AgentMessage, Party
from .arrays import Ints
from .errors import refuse
from .links import Rows
from .neighbours import Neighbourhood, Neighbours

TOPIC = "topic:"
OWN_HOME = "./"


def party(endpoint: Endpoint, row: int | None) -> Party:
    name = endpoint.name(row)
    return Party(name, endpoint.label, row, name if row in endpoint.recorded else endpoint.label)


@dataclass(eq=False)
class Mailbox:
    """Of one agent, or of a whole group's if `party.row` is None. `rows` are then the homes that a call is for.

    `agent` is the user's object, if it is an agent's, and `heard` the last message that it got.
    """

    endpoint: Endpoint
    party: Party
    agent: Any = None
    heard: AgentMessage | None = None
    rows: Ints | None = None

    def own_rows(self, chosen: Any = None) -> Ints | None:
        """The homes that a group acts for: those of this call, or the ones `chosen` by number or by flags."""
        if chosen is None:
            return self.rows
        if self.rows is None:
            remedy = "To reach only some homes, send to a list of their names. If `rows` is a field, rename it"
            raise refuse("", "`rows` picks the homes that act, and only a vectorised agent has several", remedy)
        picked, present = np.atleast_1d(chosen), self.endpoint.present
        if picked.dtype == bool and len(picked) in (len(present), len(self.rows)):
            picked = np.flatnonzero(picked) if len(picked) == len(present) else self.rows[picked]
        if picked.size and (picked.dtype.kind not in "iu" or picked.min() < 0 or picked.max() >= len(present)):
            remedy = f"Give homes' numbers from 0 to {len(present) - 1}, or True or False for each home"
            raise refuse("", "`rows` does not pick homes of its group", remedy)
        rows = picked.astype(np.int64)
        if len(np.unique(rows)) < len(rows):
            raise refuse("", "`rows` names a home twice", "Name each once")
        return rows[present[rows]]


class SomeHomes(NamedTuple):
    """What a single agent sends to in order to reach some homes of a group with one message."""

    label: str
    rows: Ints


class Addressees(NamedTuple):
    """Some messages to one endpoint. An array at either end has an entry for each message."""

    endpoint: Endpoint
    sender_rows: Ints | None
    rows: Rows


class AddressBook(NamedTuple):
    """`topics` holds the homes that have subscribed, by topic and label."""

    directory: Directory
    neighbourhoods: dict[str, Neighbourhood]
    topics: dict[str, dict[str, set[int]]]

    def targets(self, sender: Mailbox, own: Ints | None, to: Any) -> Iterator[Addressees]:
        """`own` are the homes that send, if a group does."""
        if type(to) is Neighbours:
            yield self._neighbours(sender, own)
        elif type(to) is SomeHomes:
            yield Addressees(self.directory.endpoints[to.label], None, to.rows)
        elif not isinstance(to, str):
            if not isinstance(to, Iterable) or hasattr(to, "unique_id"):
                raise refuse("", f"it sent to {to!r}, which is no name", "Give an agent's name, or a list of names")
            for each in to:
                yield from self.targets(sender, own, each)
        elif to.startswith(OWN_HOME):
            yield self._in_own_home(sender, own, to.removeprefix(OWN_HOME))
        elif to.startswith(TOPIC) and to not in self.directory.endpoints:
            for label, rows in sorted(self.topics.get(to.removeprefix(TOPIC), {}).items()):
                yield from _all_but_sender(sender, own, self.directory.endpoints[label], np.array(sorted(rows)))
        else:
            endpoint, row = self.directory.find(to)
            if endpoint.site and row is None:
                yield from _all_but_sender(sender, own, endpoint, endpoint.rows)
            else:
                yield Addressees(endpoint, own, row)

    def neighbourhood(self, sender: Mailbox) -> Neighbourhood:
        if (site := sender.endpoint.site) not in self.neighbourhoods:
            remedy = f"Give households.{site} a key such as `neighbours: {{kind: ring, degree: 2}}`"
            raise refuse("", "it has no neighbours", remedy if site else "Only an agent in a home has them")
        return self.neighbourhoods[site]

    def _neighbours(self, sender: Mailbox, own: Ints | None) -> Addressees:
        endpoint, neighbourhood = sender.endpoint, self.neighbourhood(sender)
        if own is None:
            rows = neighbourhood.of_home[sender.party.row or 0]
            return Addressees(endpoint, None, rows[endpoint.present[rows]])
        senders, rows = neighbourhood.pairs
        kept = np.isin(senders, own) & endpoint.present[rows]
        return Addressees(endpoint, senders[kept], rows[kept])

    def _in_own_home(self, sender: Mailbox, own: Ints | None, member: str) -> Addressees:
        """A home that is not in the member's share sends nothing."""
        endpoint, _ = self.directory.find(".".join(filter(None, (sender.endpoint.site, member))))
        if own is not None:
            rows = own[endpoint.present[own]]
            return Addressees(endpoint, rows, rows)
        row = sender.party.row
        return Addressees(endpoint, None, row if endpoint.present[row or 0] else endpoint.rows[:0])


def _all_but_sender(sender: Mailbox, own: Ints | None, endpoint: Endpoint, rows: Ints) -> Iterator[Addressees]:
    itself = endpoint.label == sender.party.label
    if not endpoint.site:
        yield from () if itself else [Addressees(endpoint, own, None)]
    elif own is None:
        yield Addressees(endpoint, None, rows[rows != sender.party.row] if itself else rows)
    else:
        remedy = f"Send to ./{endpoint.member} for each home's own, to self.neighbours, or with self.reply"
        raise refuse("", f"every home of a vectorised agent cannot send to every home of {endpoint.label}", remedy)
