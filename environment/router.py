"""The router puts agents' messages and wake-ups on the clock, and hands them over when they are due.

All that is on its way is also in `pending`, as plain values, from which a copy of the run fills its own clock.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .addresses import Directory, Endpoint
from .agent_messages import AgentMessage, GroupMessage, Party, Route
from .arrays import Flags, Ints, Shared
from .bus import Bus
from .clock import AFTER_TALK, AGENTS, Clock, Due
from .compose import Heading, compose
from .errors import refuse
from .links import LinkCut, MessageLink, carry
from .mailbox import TOPIC, AddressBook, Addressees, Mailbox, party
from .neighbours import Neighbourhood
from .payload import UNCHANGING, checked_field
from .seeds import stream
from .timeline import Timeline

ENTRIES_PER_MESSAGE = 100  # against the limit, so many of a group's entries weigh as much as one message


@dataclass(frozen=True)
class Wiring(Shared):
    """What a scenario says of its agents' communication."""

    timeline: Timeline
    seed: int
    directory: Directory
    links: Sequence[MessageLink]
    neighbourhoods: dict[str, Neighbourhood]
    most_rounds: int
    most_per_step: int


@dataclass(eq=False)
class WakeUp(Shared):
    """One that an agent asked for. With no `agent`, it calls all agents, at a step's start or `after_talk`."""

    time_s: float
    agent: Party | None = None
    rows: Ints | None = None
    round: int = 0
    after_talk: bool = False


class Recipients(Protocol):
    """Whoever calls the agents."""

    clock: Clock
    bus: Bus

    def hand_over(self, mailbox: Mailbox, message: AgentMessage) -> None: ...

    def wake_up(self, wake_up: WakeUp) -> None: ...

    def observation(self, mailbox: Mailbox) -> Any: ...

    def failure(self, mailbox: Mailbox, error: Exception) -> Exception: ...


@dataclass
class Traffic:
    """The router's part of a run's state. `heard` holds the present interval's messages."""

    pending: dict[AgentMessage | WakeUp, None] = field(default_factory=dict)  # in the order of sending
    heard: list[AgentMessage] = field(default_factory=list)
    topics: dict[str, dict[str, set[int]]] = field(default_factory=dict)
    generators: dict[tuple[str, str], np.random.Generator] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # each with when it first applied
    sent: int = 0
    lost: int = 0
    this_step: int = 0  # the messages and wake-ups of this step, with those that it took over from the last


class Router:
    """`cause` is the message that is being handled and `round` its round. `calling` is true inside any call."""

    def __init__(self, wiring: Wiring, traffic: Traffic, mailboxes: dict[str, Mailbox], recipients: Recipients) -> None:
        self.wiring, self.traffic, self.mailboxes, self.recipients = wiring, traffic, mailboxes, recipients
        self.address_book = AddressBook(wiring.directory, wiring.neighbourhoods, traffic.topics)
        self.cuts: tuple[LinkCut, ...] = ()
        self.cause: AgentMessage | None = None
        self.round, self.calling = 0, False
        self._env, self._end_s = recipients.clock.env, wiring.timeline.end_s
        # Between single agents, the route and delay of the links that treat every message alike.
        self._ways: dict[tuple[Mailbox, str], tuple[Route, float]] = {}
        self._when_due = [self._on_due]
        self._links: dict[tuple[str, str], list[MessageLink]] = {}

    def rewire(self, wiring: Wiring) -> None:
        self.wiring, self._ways, self._links = wiring, {}, {}
        self.address_book = AddressBook(wiring.directory, wiring.neighbourhoods, self.traffic.topics)
        for name, mailbox in list(self.mailboxes.items()):
            if endpoint := wiring.directory.endpoints.get(mailbox.party.label):
                mailbox.endpoint, mailbox.rows = endpoint, None if mailbox.rows is None else endpoint.rows
            else:
                del self.mailboxes[name]

    def fill_clock(self) -> None:
        for item in self.traffic.pending:
            self._schedule(item)

    def _schedule(self, item: AgentMessage | WakeUp) -> None:
        priority = AFTER_TALK if isinstance(item, WakeUp) and item.after_talk else AGENTS
        self._env.schedule(Due(self._when_due, item), priority, item.time_s - self._env.now)

    def mailbox(self, endpoint: Endpoint, row: int | None) -> Mailbox:
        row = row if endpoint.site and not endpoint.vectorised else None
        if (name := endpoint.name(row)) not in self.mailboxes:
            rows = endpoint.rows if endpoint.site and row is None else None
            self.mailboxes[name] = Mailbox(endpoint, party(endpoint, row), rows=rows)
        return self.mailboxes[name]

    def warn(self, text: str) -> None:
        self.traffic.warnings.setdefault(text, self.wiring.timeline.label(self._env.now))

    def note_action(self, mailbox: Mailbox) -> None:
        if not self.calling:
            self.warn(f"{mailbox.party.label} was made to act from outside the run, which a replay cannot repeat")

    def send(self, sender: Mailbox, to: Any, kind: str, fields: dict[str, Any], chosen: Any = None) -> None:
        way = self._ways.get((sender, to)) if type(to) is str and chosen is None else None
        if way is None or type(kind) is not str or not self.calling:
            own = sender.own_rows(chosen)
            self._send_all(sender, list(self.address_book.targets(sender, own, to)), kind, fields, own, to)
            return
        # Most messages between plain agents take a way that is known, and this is all that they cost.
        for key in fields:
            if type(fields[key]) not in UNCHANGING:
                fields[key] = checked_field(key, fields[key])
        route, delay_s = way
        self.traffic.sent += 1
        self._post(AgentMessage(route, fields, kind, self._env.now, self.round + 1, self.cause), delay_s)

    def reply(self, sender: Mailbox, message: AgentMessage, kind: str, fields: dict[str, Any]) -> None:
        asker = message.route.sender
        if not isinstance(message, GroupMessage):
            self.send(sender, asker.name, kind, fields)
        elif endpoint := self.wiring.directory.endpoints.get(asker.label):
            rows = asker.row if message.sender_rows is None else message.sender_rows
            self._send_all(
                sender, [Addressees(endpoint, message.recipient_rows, rows)], kind, fields, sender.rows, None
            )

    def wake(self, mailbox: Mailbox, delay_s: float, chosen: Any = None) -> None:
        self.note_action(mailbox)
        rows = mailbox.own_rows(chosen)
        if rows is None or len(rows):
            self._post(
                WakeUp(self._env.now, mailbox.party, rows if rows is None else np.sort(rows), self.round + 1), delay_s
            )

    def subscribe(self, mailbox: Mailbox, topic: str, chosen: Any, *, joins: bool) -> None:
        self.note_action(mailbox)
        if not isinstance(topic, str):
            raise refuse("", f"{topic!r} is not a topic", 'Give its name, such as "prices"')
        own, label = mailbox.own_rows(chosen), mailbox.party.label
        rows = [mailbox.party.row or 0] if own is None else own.tolist()
        subscribers = self.traffic.topics.setdefault(topic.removeprefix(TOPIC), {})
        homes = subscribers.setdefault(label, set())
        homes.update(rows) if joins else homes.difference_update(rows)
        if not homes:
            del subscribers[label]

    def begin_step(self, steps: bool, after_talk: bool) -> None:
        self.traffic.this_step = len(self.traffic.pending)
        for wanted, last in ((steps, False), (after_talk, True)):
            if wanted:
                self.traffic.pending[call := WakeUp(self._env.now, after_talk=last)] = None
                self._schedule(call)

    def wake_after_talk(self, mailbox: Mailbox, delay_s: float = 0.0) -> None:
        """Once all else that is due at that instant has been said, and before the controllers decide."""
        if (call := WakeUp(round(self._env.now + delay_s, 3), mailbox.party, after_talk=True)).time_s < self._end_s:
            self.traffic.pending[call] = None
            self._schedule(call)

    def _send_all(
        self, sender: Mailbox, targets: list[Addressees], kind: str, fields: dict[str, Any], own: Ints | None, to: Any
    ) -> None:
        self.note_action(sender)
        if not isinstance(kind, str) or not kind:
            raise refuse("", f"{kind!r} is not a kind of message", 'Write self.send("recipient", "kind", field=1)')
        if not targets and isinstance(to, str):
            self.warn(f"{sender.party.label} sent to {to}, to which no other agent had subscribed")
        for target in targets:
            if target.endpoint.role == "built-in controller":
                cause = f"{target.endpoint.label} is a built-in controller, which takes no messages"
                raise refuse("", cause, "Send a set_point to the device itself")
            message = compose(sender, target, own, fields, self.wiring.timeline.zone.key, self._heading(kind))
            if message.count:
                self._carry(sender, target.endpoint, message, to if len(targets) == 1 else None)

    def _heading(self, kind: str) -> Heading:
        return kind, self._env.now, self.round + 1, self.cause

    def _carry(self, sender: Mailbox, recipient: Endpoint, message: AgentMessage, to: Any) -> None:
        """Send a message over its links. A group's becomes one for each time at which some of its entries arrive."""
        self.traffic.sent += message.count
        self.traffic.this_step += message.count // ENTRIES_PER_MESSAGE
        ends = sender.party.label, recipient.label
        if ends not in self._links:
            self._links[ends] = [link for link in self.wiring.links if link.span.covers(sender.endpoint, recipient)]
        links, rng, delay_s = self._links[ends], None, 0.0
        if links:
            if any(link.draws for link in links):
                if ends not in self.traffic.generators:
                    self.traffic.generators[ends] = stream(self.wiring.seed, "link", *ends)
                rng = self.traffic.generators[ends]
            delays_s, lost = carry(links, *_ends_rows(message), message.count, rng)
            delays_s = np.where(lost, 0.0, delays_s.round(3))
            self.traffic.lost += int(lost.sum())
            if isinstance(message, GroupMessage):
                for entries in _alike(np.where(lost, -1.0, delays_s)):
                    part = message.part(entries)
                    part.lost = lost.item(entries[0])
                    self._post(part, delays_s.item(entries[0]))
                return
            message.lost, delay_s = lost.item(), delays_s.item()
        named = isinstance(to, str) and to == message.agent
        if named and rng is None and not message.lost and not isinstance(message, GroupMessage):
            self._ways[sender, to] = message.route, delay_s
        self._post(message, delay_s)

    def _post(self, item: AgentMessage | WakeUp, delay_s: float) -> None:
        """Put something that was sent at this instant on the clock."""
        traffic, wiring, now_s = self.traffic, self.wiring, item.time_s
        if delay_s:
            item.time_s, item.round = round(now_s + delay_s, 3), 0
        traffic.this_step += 1
        if item.round > wiring.most_rounds or traffic.this_step > wiring.most_per_step:
            raise self._beyond_limit(item)
        if item.time_s < self._end_s:
            traffic.pending[item] = None
            self._env.schedule(Due(self._when_due, item), AGENTS, item.time_s - now_s)

    def _beyond_limit(self, item: AgentMessage | WakeUp) -> Exception:
        last = "a wake-up" if isinstance(item, WakeUp) else f"'{item.kind}' from {item.sender} to {item.agent}"
        if item.round > self.wiring.most_rounds:
            cause = f"talk has not ended after {self.wiring.most_rounds:,} rounds at one instant; the last is {last}"
            return refuse("", cause, "Let the talk end, give its link a delay, or raise message_limits.rounds")
        cause = f"more than {self.wiring.most_per_step:,} messages and wake-ups fill this step; the last is {last}"
        return refuse("", cause, "Send fewer, send to a whole group at once, or raise message_limits.per_step")

    def _on_due(self, due: Due) -> None:
        item = due.item
        if self.traffic.pending.pop(item, True):  # a change to the scenario has taken its agent away
            return
        self.calling, self.round = True, item.round
        try:
            if type(item) is WakeUp:
                self.recipients.wake_up(item)
            elif self.cuts and not item.lost:
                for part in self._past_cuts(item):
                    self._arrive(part)
            else:
                self._arrive(item)
        except Exception as error:
            self.recipients.clock.halt(error)
            raise
        finally:
            self.calling, self.round, self.cause = False, 0, None

    def _past_cuts(self, message: AgentMessage) -> Iterator[AgentMessage]:
        """What gets through of a message, and what a cut has stopped."""
        cuts = [cut for cut in self.cuts if cut.start_s <= message.time_s and cut.end_s > message.sent_s]
        sender, recipient = (
            self.wiring.directory.endpoints.get(each.label) for each in (message.route.sender, message.route.recipient)
        )
        stopped: Flags = np.zeros(message.count, bool)
        for span in (span for cut in cuts for span in cut.spans):
            if sender and recipient and span.covers(sender, recipient):
                stopped = stopped | span.takes(*_ends_rows(message))
        self.traffic.lost += int(stopped.sum())
        for entries in _alike(stopped):
            part = message.part(entries)
            part.lost = stopped.item(entries[0])
            yield part

    def _arrive(self, message: AgentMessage) -> None:
        self.traffic.heard.append(message)
        if (bus := self.recipients.bus).listeners:
            bus.publish(message)
        if message.lost:
            return
        mailbox = self.mailboxes.get(message.route.recipient.name)
        if type(message) is AgentMessage and mailbox is not None and (agent := mailbox.agent) is not None:
            mailbox.heard = self.cause = message
            try:
                agent.on_message(message)
            except Exception as error:
                raise self.recipients.failure(mailbox, error) from error
        elif endpoint := self.wiring.directory.endpoints.get(message.route.recipient.label):
            for mailbox, own in self._by_mailbox(endpoint, message):
                mailbox.heard = self.cause = own
                self.recipients.hand_over(mailbox, own)

    def _by_mailbox(self, endpoint: Endpoint, message: AgentMessage) -> Iterator[tuple[Mailbox, AgentMessage]]:
        """Plain agents in homes each get their own entry of a group's message, and a group gets them all at once."""
        sender, recipient, zone = message.route.sender, message.route.recipient, message.route.zone
        if message.recipient_rows is None:
            yield self.mailbox(endpoint, recipient.row), message
            return
        assert isinstance(message, GroupMessage)
        if endpoint.vectorised or endpoint.role in ("device", "household"):
            yield from ((self.mailbox(endpoint, None), part) for part in message.one_for_each_home())
            return
        senders = self.wiring.directory.endpoints.get(sender.label)
        for index, row in enumerate(message.recipient_rows.tolist()):
            if message.sender_rows is not None and senders is not None:
                sender = party(senders, message.sender_rows.item(index))
            mailbox = self.mailbox(endpoint, row)
            yield mailbox, message.single(index, Route(sender, mailbox.party, zone))


def _ends_rows(message: AgentMessage) -> tuple[Any, Any]:
    """The homes that send a message and those that get it."""
    sender, recipient = message.route.sender, message.route.recipient
    sender_rows = sender.row if message.sender_rows is None else message.sender_rows
    return sender_rows, recipient.row if message.recipient_rows is None else message.recipient_rows


def _alike(keys: Any) -> list[Ints]:
    """The places of each distinct value, from the lowest value up."""
    order = keys.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
