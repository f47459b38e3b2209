"""What agents ask of the run, checked and carried out: commands, changes, outages and records."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from ..agents import answers
from ..controllers.community.household import Households
from ..controllers.community.protocol import ANSWERS
from ..controllers.stack import ControllerStack
from ..environment.agent_messages import AgentMessage, GroupMessage
from ..environment.agent_state import AgentState, AskedEvent, Change
from ..environment.arrays import Ints
from ..environment.clock import Clock
from ..environment.commands import Command
from ..environment.errors import AgentError, InputError, refuse, suggest
from ..environment.events import Agenda
from ..environment.mailbox import Mailbox
from ..environment.payload import PerHome, described, entry, for_each_home
from ..environment.router import Router
from ..environment.site import Site
from ..environment.timeline import Timeline, parse_duration_s
from ..environment.world import RunState
from ..scenarios.build.blueprint import Blueprint
from ..scenarios.changes import carry_over, check_change, check_stores, with_changes
from ..scenarios.check.scenario import METER
from ..scenarios.events import find_device
from ..scenarios.schema.base import shown

if TYPE_CHECKING:
    from .network_control import NetworkControl


class ChangingWorld(Protocol):
    """The model, as far as actions need it."""

    state: RunState
    sites: dict[str, Site]
    timeline: Timeline
    clock: Clock
    plain: Blueprint
    blueprint: Blueprint
    may_change: bool
    network: "NetworkControl | None"

    def _follow(self, plain: Blueprint) -> None: ...


class Actions:
    """`chosen` are the homes that a vectorised agent picks for an action, as it gave them."""

    def __init__(self, world: ChangingWorld, router: Router, agents: AgentState) -> None:
        self.world, self.router, self.agents = world, router, agents

    def command(self, mailbox: Mailbox, device: str, power_kw: Any, reason: str, duration: Any, chosen: Any) -> None:
        site, own = mailbox.endpoint.site, mailbox.own_rows(chosen)
        if device not in (known := self.world.blueprint.drafts[site].keys):
            remedy = suggest(device, known)
            if "/" in str(device) or "." in str(device):
                remedy = f'Reach another site\'s by message: self.send("{device}", "set_point", power_kw=...)'
            raise refuse("", f"there is no device '{device}' in its own {'home' if site else 'site'}", remedy)
        if own is not None and np.ndim(power_kw):
            power_kw = for_each_home(np.asarray(power_kw), own, len(mailbox.endpoint.present), "power_kw")[own]
        rows = (mailbox.party.row or 0) if own is None else own
        heard = self.router.cause or mailbox.heard
        self._queue(site, device, rows, power_kw, reason, duration, mailbox.party.name, heard)

    def _queue(
        self, site: str, device: str, rows: Ints | int, power_kw: Any, reason: Any, duration: Any, *origin: Any
    ) -> None:
        if not isinstance(reason, str):
            raise refuse("", f"the reason {shown(reason)} is not text", "Give a few words that say why")
        duration_s = None if duration is None else _lasting_s(duration)
        checked_kw = np.nan if power_kw is None else _power_kw(power_kw, np.size(rows))
        self.agents.commands.waiting.append(Command(site, device, rows, checked_kw, reason, duration_s, *origin))

    def answer(self, mailbox: Mailbox, message: AgentMessage) -> None:
        """For a device or a household. A message that it cannot follow is its sender's fault."""
        network = self.world.network if mailbox.endpoint.role == "household" else None
        try:
            if message.kind == answers.STATE_REQUEST:
                self._tell_state(mailbox, message)
            elif message.kind == answers.SET_POINT:
                self._take_set_point(mailbox, message)
            elif message.kind in ANSWERS and mailbox.endpoint.role == "household":
                self._answer_planner(mailbox, message)
            elif network is not None and message.kind in network.kinds:
                network.take(mailbox, message)
            else:
                kinds = [*ANSWERS] if mailbox.endpoint.role == "household" else []
                kinds += network.kinds if network else ()
                remedy = suggest(message.kind, (answers.STATE_REQUEST, answers.SET_POINT, *kinds))
                raise refuse("", f"a {mailbox.endpoint.role} does not know this kind of message", remedy)
        except InputError as error:
            place = f"agent {message.sender} at {self.world.timeline.label(message.sent_s)}"
            raise AgentError(*error.within(f"its '{message.kind}' to {message.agent}").within(place).faults) from None

    def _tell_state(self, mailbox: Mailbox, message: AgentMessage) -> None:
        state, endpoint = self.world.state, mailbox.endpoint
        site, mail, last = self.world.sites[endpoint.site], state.mail[endpoint.site], state.last.get(endpoint.site)
        if endpoint.member:
            values = answers.device_state(site, endpoint.member, mail, last, message.time_s)
        else:
            values = answers.household_state(site, mail, last)
        if mailbox.rows is None:
            values = {key: entry(each, mailbox.party.row or 0) for key, each in values.items()}
        self.router.reply(mailbox, message, answers.STATE, values)

    def _answer_planner(self, mailbox: Mailbox, message: AgentMessage) -> None:
        state, site, row = self.world.state, mailbox.endpoint.site, mailbox.party.row or 0
        stack = cast(ControllerStack, state.stacks[site])
        stack.households = stack.households or Households(stack.site.rows)
        seen = stack.observation("", state.mail[site], self.agents.expected or state.interval, state.known)
        rows = np.array([row]) if message.recipient_rows is None else message.recipient_rows
        values = stack.households.answer(stack, seen, message, rows)
        if mailbox.rows is None:
            values = {key: entry(each, row) if isinstance(each, np.ndarray) else each for key, each in values.items()}
        self.router.reply(mailbox, message, ANSWERS[message.kind], values)

    def _take_set_point(self, mailbox: Mailbox, message: AgentMessage) -> None:
        for key in sorted(message.values.keys() - set(answers.SET_POINT_FIELDS)):
            raise refuse("", f"a set_point has no field '{key}'", suggest(key, answers.SET_POINT_FIELDS))
        if "power_kw" not in message:
            raise refuse("", "it has no power_kw", "Add it. Positive supplies, negative draws, and None withdraws")
        rows: Ints | int | None = message.recipient_rows
        if rows is None:
            rows = mailbox.party.row or 0
            if isinstance(message, GroupMessage):  # of several homes' set-points for one device, the last holds
                message = message.single(message.count - 1, message.route)
        if np.ndim(message["power_kw"]) and "power_kw" not in message.by_home:
            remedy = "Give one number, or for a group one for each home as hg.PerHome(values)"
            raise refuse("", "its power_kw is not one number", remedy)
        reason, endpoint = message.get("reason", "it sent a set-point"), mailbox.endpoint
        terms = message["power_kw"], reason, message.get("duration")
        self._queue(endpoint.site, endpoint.member, rows, *terms, message.sender, message)

    def record(self, mailbox: Mailbox, values: dict[str, Any], chosen: Any) -> None:
        own, journal, now_s = mailbox.own_rows(chosen), self.agents.journal, self.world.clock.env.now
        by_home = {key: each for key, each in values.items() if isinstance(each, np.ndarray) and each.ndim}
        if own is None or not (by_home or chosen is not None):
            journal.add_record(now_s, mailbox.party.name, values)
        elif len(own):
            homes = len(mailbox.endpoint.present)
            values = values | {key: for_each_home(each, own, homes, f"'{key}'")[own] for key, each in by_home.items()}
            journal.add_records(now_s, [mailbox.endpoint.name(row) for row in own.tolist()], values)

    def begin_outage(self, mailbox: Mailbox, device: str | None, duration: Any, chosen: Any) -> None:
        site, own, duration_s = mailbox.endpoint.site, mailbox.own_rows(chosen), _lasting_s(duration)
        places, asked = self.world.blueprint.places, self.agents.asked_events
        if site:
            find_device(f"{site}.{device or METER}", places)
            rows = [mailbox.party.row] if own is None else own.tolist()
            for row in [None] if len(rows) == places[site][0] > 1 else rows:
                asked.append(AskedEvent("outage", duration_s, site, device or METER, row))
        elif not device or device in places:
            asked.append(AskedEvent("islanding", duration_s, device or "", "", None))
        else:
            asked.append(AskedEvent("outage", duration_s, *find_device(device, places)))

    def begin_events(self) -> None:
        """Put the outages that were asked for on the agenda, from the step that begins."""
        agents, state = self.agents, self.world.state
        if agents.asked_events:
            now_s = state.interval.start_s
            new = [each.from_time(now_s) for each in agents.asked_events]
            agents.asked_events, agents.events = [], (*agents.events, *new)
            state.agenda, state.next_event_s = Agenda([*state.agenda.listed, *new]), None
        self.router.cuts = state.agenda.cuts

    def change(self, mailbox: Mailbox, changes: Mapping[str, Any], chosen: Any) -> None:
        if not self.world.may_change:
            cause = "an agent cannot change the plant while that is being sized"
            raise refuse("", cause, "Size the plant without this agent, or try sizes in a sweep")
        if not isinstance(changes, Mapping):
            raise refuse("", f"{shown(changes)} is not a set of changes", 'Write self.change({"pv.capacity_kw": 4})')
        site, own = mailbox.endpoint.site, mailbox.own_rows(chosen)
        rows = np.array([mailbox.party.row or 0]) if own is None else own
        for key, value in changes.items() if len(rows) else ():
            change = check_change(self.world.blueprint, site, key, value, rows, by_home=own is not None)
            self.agents.asked_changes.append(change._replace(agent=mailbox.party.name, time_s=self.world.clock.env.now))

    def build_changes(self) -> None:
        """Between two steps, build the plant again with the changes that were asked for."""
        world, agents, state = self.world, self.agents, self.world.state
        asked, agents.asked_changes = agents.asked_changes, []
        try:
            rebuilt = self._rebuilt(asked)
        except InputError as error:
            failure = self._blame(asked, error)
            world.clock.halt(failure)
            return
        agents.changes, agents.rebuilt = (*agents.changes, *asked), rebuilt
        for site in rebuilt.sites:
            stack = cast(ControllerStack, state.stacks[site.name])
            stack.take_over(rebuilt.stack(site), _rows_touched(site, asked))
        world._follow(world.plain)
        for change in asked:
            self._note(change)

    def _rebuilt(self, asked: list[Change]) -> Blueprint:
        world = self.world
        rebuilt = with_changes(world.plain, (*self.agents.changes, *asked), world.blueprint, len(asked))
        carry_over(world.state, world.blueprint, rebuilt)
        return rebuilt

    def _blame(self, asked: list[Change], error: InputError) -> AgentError:
        """Name the first agent with whose changes the plant cannot be built. Halving finds it among thousands."""
        ends = [count for count in range(1, len(asked)) if asked[count].agent != asked[count - 1].agent] + [len(asked)]
        low, high = 0, len(ends) - 1
        while low < high:
            middle = (low + high) // 2
            try:
                changes = (*self.agents.changes, *asked[: ends[middle]])
                check_stores(self.world.state, with_changes(self.world.plain, changes))
                low = middle + 1
            except InputError as earlier:
                high, error = middle, earlier
        change = asked[ends[low] - 1]
        place = f"agent {change.agent} at {self.world.timeline.label(change.time_s)}: its change"
        return AgentError(*error.within(place).faults)

    def _note(self, change: Change) -> None:
        site, now_s = _site_of(change), float(self.world.state.interval.start_s)
        key = f"{change.path.removeprefix(f'households.{site}.').removeprefix('devices.')}.{change.key}"
        device = self.world.sites[site].devices.get(key.partition(".")[0])
        for index, row in enumerate(change.rows.tolist()):
            if device is not None and not device.present[row]:
                self.router.warn(f"an agent changed {key} in a home of {site} that has no {device.name}, to no effect")
                continue
            value = change.value[index] if isinstance(change.value, tuple) else change.value
            text = described(value) if isinstance(value, np.ndarray) else str(value)
            self.agents.journal.add("changes", (now_s, change.agent, self.world.sites[site].agent(row), key, text))


def _site_of(change: Change) -> str:
    return change.path.split(".")[1] if change.path.startswith("households.") else ""


def _rows_touched(site: Site, changes: list[Change]) -> Ints:
    """The rows whose plans no longer hold. Homes may pay the top level's prices, so a change there touches all."""
    if any(not _site_of(change) for change in changes):
        return np.arange(site.rows)
    own = [change.rows for change in changes if _site_of(change) == site.name]
    return np.unique(np.concatenate(own)) if own else np.arange(0 if site.name else site.rows)


def _lasting_s(duration: Any) -> int:
    if not (duration_s := parse_duration_s(duration)):
        raise refuse("", f"a duration of {duration} lasts no time", "Give one such as 30min")
    return duration_s


def _power_kw(value: Any, count: int) -> Any:
    power_kw = np.asarray(value.values if isinstance(value, PerHome) else value)
    if power_kw.dtype.kind not in "fiu" or power_kw.ndim > 1 or power_kw.size not in (1, count):
        raise refuse("", f"the set-point {shown(value)} is not one number", "Give the power in kW")
    if not np.isfinite(power_kw).all():
        cause = f"the set-point is {'NaN' if np.isnan(power_kw).any() else 'infinite'}"
        raise refuse("", cause, "Give a finite power in kW, or None to withdraw one")
    return float(power_kw.item()) if power_kw.size == 1 else power_kw.astype(np.float64)
