"""The world takes the sites through the five phases of each interval, as the clock calls for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import product
from typing import TYPE_CHECKING, Any, Protocol, cast
from weakref import ref

from .agent_state import AgentState
from .arrays import Flags
from .bus import Bus, Mail, Message, PlantMessage
from .clock import PHASE_PRIORITIES, Clock, Due, Phase
from .events import Agenda, notices
from .log import Entry
from .markets.ledger import Ledger
from .messages import Body, Event
from .recorder import Recorder
from .roles import FEEDER
from .series import Values
from .settlement import Settlement
from .site import Site
from .timeline import Interval, Timeline
from .tree import feeder_offers, settle_site, settle_tree

if TYPE_CHECKING:
    from .feeder.loop import FeederLoop
    from .feeder.record import FeederRecord


class Controllers(Protocol):
    """The controllers of one site."""

    def decide(self, mail: Mail, interval: Interval, known: tuple[Event, ...]) -> None:
        """Add set-points to `mail`."""

    def learn(self, mail: Mail, interval: Interval) -> None:
        """Take note of what was delivered."""

    def warnings(self) -> list[str]: ...


@dataclass
class RunState:
    """Everything that changes during a run, as plain values, so that a copy of this is a fork. Maps are by site."""

    agenda: Agenda
    interval: Interval
    states: dict[str, dict[str, Values]]
    stacks: dict[str, Controllers]
    recorders: dict[str, Recorder]
    phase: Phase = Phase.EVENTS
    known: tuple[Event, ...] = ()
    in_force: tuple[Event, ...] = ()
    was_in_force: tuple[Event, ...] = ()
    next_event_s: int | None = None  # when an event next begins or ends
    stage: int = 0  # how many changes to the scenario have taken effect
    past_warnings: tuple[str, ...] = ()  # of controllers that such a change replaced
    out: dict[str, dict[str, Flags]] = field(default_factory=dict)
    mail: dict[str, Mail] = field(default_factory=dict)
    spilled_kw: dict[str, Values] = field(default_factory=dict)
    last: dict[str, Entry] = field(default_factory=dict)
    agents: AgentState | None = None
    ledger: Ledger | None = None
    feeder: "FeederRecord | None" = None

    @property
    def crews(self) -> dict[str, Controllers]:
        """`stacks`, as the manual of release 0.1.0 calls it."""
        return self.stacks


class World:
    """`sites` holds the household groups, and last the top-level site."""

    def __init__(self, timeline: Timeline, sites: Sequence[Site], state: RunState) -> None:
        self.timeline = timeline
        self.bus = Bus(site.path(name) for site in sites for name in site.devices)
        self._adopt(state, sites)

    def _use(self, sites: Sequence[Site]) -> None:
        self.sites = {site.name: site for site in sites}
        self._top, self._groups = sites[-1], sites[:-1]
        self._feeder: FeederLoop | None = None
        if self._top.feeder is not None and self._groups:
            from .feeder import loop

            self._feeder = loop.FeederLoop(self._top.feeder, self._top, self._groups)

    def _adopt(self, state: RunState, sites: Sequence[Site]) -> None:
        self._use(sites)
        self.state = state
        self.clock = Clock(state.interval.start_s)
        self.steps = state.interval.step
        self.running = state.interval.start_s < self.timeline.end_s
        self._ready: dict[str, Settlement] = {}
        self._phase_due = Due(_WHEN_DUE, ref(self))
        self._schedule_phase()

    @property
    def now(self) -> datetime:
        """The start of the interval that comes next, or that is under way."""
        return self.timeline.local(self.state.interval.start_s)

    def step(self) -> None:
        """Run to the end of the step, through every interval that events split it into."""
        step = self.steps
        while self.running and self.steps == step:
            self.clock.env.step()

    def _run_phase(self) -> None:
        """Run the clock through all that comes before the next phase, and through that phase."""
        phase = self.state.phase
        while self.state.phase is phase:
            self.clock.env.step()

    def _run_to_phase(self, phase: Phase) -> None:
        """Run on until a phase comes next."""
        while self.state.phase is not phase:
            self._run_phase()

    def _schedule_phase(self) -> None:
        """An interval is metered at its end. The clock holds the world weakly, so a dropped run is freed at once."""
        state, env = self.state, self.clock.env
        if state.interval.start_s < self.timeline.end_s:
            delay_s = state.interval.end_s - env.now if state.phase is _METER else 0
            self._phase_due.callbacks = _WHEN_DUE  # only one phase is ever due, so one event serves them all
            env.schedule(self._phase_due, PHASE_PRIORITIES[state.phase], delay_s)

    def _take_phase(self) -> None:
        state = self.state
        try:
            getattr(self, _ACTIONS[state.phase])()
            state.phase = _NEXT_PHASE[state.phase]
        finally:  # a phase that failed stays due
            self._schedule_phase()

    @property
    def messages(self) -> list[Message]:
        """The messages so far of the interval that is under way, or else of the last one."""
        state = self.state
        if state.phase is Phase.EVENTS and not state.last:
            return []
        messages = self._event_messages()
        if state.phase is not Phase.OFFER:  # until the offers are made, the mail is still the last interval's
            for kind, site in product(("offer", "set_point", "delivery"), self.sites.values()):
                messages += self._messages(kind, site)
        time = self.timeline.local(state.last[""].interval.start_s) if state.phase is Phase.EVENTS else self.now
        return [replace(message, time=time) for message in messages]

    def _event_messages(self) -> list[PlantMessage]:
        messages = []
        for notice in notices(self.state.was_in_force, self.state.in_force):
            agent = self.sites[notice.event.group].path(notice.event.device) if notice.event.device else ""
            messages.append(PlantMessage(self.now, "event", "environment", agent, notice))
        return messages

    def _messages(self, kind: str, site: Site) -> list[PlantMessage]:
        mail = self.state.mail[site.name]
        bodies: dict[str, Mapping[str, Body]] = {"offer": mail.offers, "set_point": mail.set_points}
        senders = mail.senders if kind == "set_point" else {}
        return [
            PlantMessage(self.now, kind, senders.get(name, site.path(name)), site.path(name), body)
            for name, body in sorted(bodies.get(kind, mail.deliveries).items())
        ]

    def _publish(self, messages: Sequence[Message]) -> None:
        for message in messages:
            self.bus.publish(message)

    def _take_events(self) -> None:
        state = self.state
        now_s, step = state.interval.start_s, state.interval.step
        state.was_in_force = state.in_force
        if state.next_event_s is None or now_s >= state.next_event_s:
            state.known = state.agenda.known(now_s)
            state.in_force = tuple(event for event in state.known if event.start_s <= now_s)
            state.out = {name: site.out_of_service(state.in_force) for name, site in self.sites.items()}
            state.next_event_s = state.agenda.next_edge_s(now_s, self.timeline.end_s)
            self._publish(self._event_messages())
        # Controllers get the interval that they expect: a shorter one would give away an event that is unannounced.
        state.interval = self.timeline.expected_interval(now_s, step, state.known)

    def _offer(self) -> None:
        state = self.state
        for name, site in self.sites.items():
            state.mail[name] = Mail(site.offers(state.states[name], state.interval, state.out[name]))
            if self.bus.listeners:
                self._publish(self._messages("offer", site))

    def _decide(self) -> None:
        state = self.state
        for name, site in self.sites.items():
            mail = state.mail[name]
            if self._feeder is not None and not name:
                mail.offers[FEEDER] = self._feeder.offer(self._ready, state.out[""])
            self._decide_site(site, mail)
            if self.bus.listeners:
                self._publish(self._messages("set_point", site))
            if name:  # the community's controllers decide on what the homes then draw
                self._ready[name] = settle_site(site, mail)
                state.mail[""].offers |= feeder_offers(site, self._ready[name], state.out[""])

    def _decide_site(self, site: Site, mail: Mail) -> None:
        self.state.stacks[site.name].decide(mail, self.state.interval, self.state.known)

    def _next_change_s(self) -> float:
        """When something next happens that ends an interval, whether or not the controllers know of it."""
        return self.timeline.end_s if self.state.next_event_s is None else self.state.next_event_s

    def _settle(self) -> None:
        state = self.state
        ready, self._ready = self._ready, {}
        if (end_s := self._next_change_s()) < state.interval.end_s:
            state.interval = self.timeline.interval(state.interval.start_s, int(end_s), state.interval.step)
            for name, site in self.sites.items():
                state.mail[name].offers |= site.offers(state.states[name], state.interval, state.out[name])
            ready = {}
        for name, settled in self._settle_sites(state.mail, ready).items():
            state.mail[name].deliveries = settled.deliveries()
            state.spilled_kw[name] = settled.spilled_kw
            if self.bus.listeners:
                self._publish(self._messages("delivery", self.sites[name]))
        for group in self._groups:
            for link in group.links:  # this holds on to the homes' whole settlement, which a record must not
                state.mail[""].offers[link.feeder].shed_kw = ()

    def _settle_sites(self, mail: dict[str, Mail], ready: dict[str, Settlement]) -> dict[str, Settlement]:
        out = self.state.out[""]
        if self._feeder is None:
            return settle_tree(self._top, self._groups, mail, out, ready)
        return self._feeder.settle(lambda: settle_tree(self._top, self._groups, mail, out, ready), mail, out, ready)

    def _meter(self) -> None:
        state = self.state
        interval = state.interval
        for name, site in self.sites.items():
            mail = state.mail[name]
            state.states[name] = site.metered(mail, interval)
            state.last[name] = Entry(interval, mail, state.states[name], state.spilled_kw[name])
            if name or self._feeder is None:
                state.recorders[name].add(state.last[name])
            else:
                record = cast("FeederRecord", state.feeder)
                self._feeder.meter(state.last, state.out[""], state.states, state.recorders[""], record)
            state.stacks[name].learn(mail, interval)
        step_ends = interval.end_s == self.timeline.edges_s.item(interval.step + 1)
        self.steps = interval.step + 1 if step_ends else interval.step
        self.running = interval.end_s < self.timeline.end_s
        state.interval = Interval(interval.end_s, interval.end_s, 0.0, self.steps, interval.day, interval.month)


def _on_phase_due(due: Due) -> None:
    if (world := due.item()) is not None:
        world._take_phase()


_WHEN_DUE: list[Any] = [_on_phase_due]
_METER = Phase.METER
_ACTIONS = ("_take_events", "_offer", "_decide", "_settle", "_meter")
_NEXT_PHASE = (*list(Phase)[1:], Phase.EVENTS)
