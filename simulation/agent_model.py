"""A world whose agents act: it makes them, calls them when the clock says so, and carries out what they ask."""

from collections import ChainMap
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..agents.agent import Agent
from ..agents.answers import follow_household_set_points
from ..controllers.base import Controller
from ..controllers.observation import Observation
from ..controllers.stack import ControllerStack
from ..environment.agent_messages import AgentMessage, clock_text
from ..environment.agent_state import AgentState
from ..environment.bus import Mail, Message
from ..environment.clock import Phase
from ..environment.errors import AgentError, ControllerError, InputError, faults_in_users_code, refuse
from ..environment.mailbox import Mailbox
from ..environment.markets.auctioneer import Auctioneer
from ..environment.markets.ledger import Ledger
from ..environment.messages import Offer
from ..environment.roles import FEEDER
from ..environment.router import Router, WakeUp
from ..environment.settlement import Settlement
from ..environment.site import Site
from ..environment.tree import feeder_offers, settle_site
from ..environment.world import RunState
from ..scenarios.build.agents import AgentSpec
from ..scenarios.build.blueprint import Blueprint
from .actions import Actions
from .mesa_model import MesaModel

if TYPE_CHECKING:
    from .network_control import NetworkControl

_SIGNATURES = "Define the methods as step(self), on_message(self, message) and on_wake(self)"
_CALLED = ("agent", "controller", "coordinator")


class AgentModel(MesaModel):
    """`plain` is the scenario as it is written, and `blueprint` the same with the agents' changes built in."""

    may_change = True  # false where a study has altered the blueprint, which building it again would undo
    perfect_links = False  # true in the copy of a run that shows what its late and lost messages cost

    def __init__(self, blueprint: Blueprint, state: RunState, sites: Any = None) -> None:
        self.plain = blueprint
        self.router: Router | None = None
        self._own_agents: dict[str, Agent] = {}
        self._agent_ids: dict[str, int] = {}
        super().__init__(in_force(blueprint, state), state, sites)

    def _adopt(self, state: RunState, sites: Any) -> None:
        super()._adopt(state, sites)
        self.router = None
        self._connect()

    def _follow(self, plain: Blueprint) -> None:
        """Go on with another stage of the scenario, or with the agents' latest changes."""
        self.plain, self.blueprint = plain, in_force(plain, self.state)
        self._use(self.blueprint.sites)
        self._connect()

    def _connect(self) -> None:
        """Put what is pending on the clock, make the agents that are missing, and lend each its router."""
        state, wiring = self.state, self.blueprint.wiring
        if self.perfect_links:
            wiring = replace(wiring, links=())
        if state.agents is None and self.blueprint.may_talk:
            state.agents = AgentState()
        self._seen: dict[str, Observation] = {}
        self._steppers: list[Mailbox] = []
        self._last_speakers: list[Mailbox] = []
        self._operators: list[Mailbox] = []
        self.network: NetworkControl | None = None
        if state.agents is not None:
            if self.router is None:
                self.router = Router(wiring, state.agents.traffic, state.agents.mailboxes, self)
                self.router.fill_clock()
            self.router.rewire(wiring)
            self.router.cuts = () if self.perfect_links else state.agenda.cuts
            self.actions = Actions(self, self.router, state.agents)
            self.bus.directory = wiring.directory
        self._connect_market()
        self._connect_agents()
        self._connect_network()
        if self._views and self._viewed is not self.blueprint:
            self._renew_views()

    def _connect_market(self) -> None:
        self._auctioneer: Auctioneer | None = None
        if (terms := self.blueprint.community) is not None:
            ledger = self.state.ledger = self.state.ledger or Ledger(terms, self.timeline.steps)
            ledger.follow(terms)
            if ledger.market is not None and self.router is not None:
                self._auctioneer = Auctioneer(ledger.market, terms, ledger, self.router)

    def _connect_network(self) -> None:
        if self._feeder is not None and self.router is not None and (agents := self.state.agents) is not None:
            from . import network_control

            self.network = network_control.NetworkControl(self, self.router, agents)
            self._operators = self.network.operators(list(agents.mailboxes.values()))
            self._steppers.sort(key=lambda mailbox: mailbox not in self._operators)

    @property
    def _network_in_use(self) -> "NetworkControl | None":
        """A run whose agents leave the feeder alone does none of this work."""
        return self.network if self.network and (self._operators or self.network.agents.network) else None

    def _connect_agents(self) -> None:
        gone, self._own_agents = self._own_agents, {}
        for mailbox, spec in self._mailboxes_in_order():
            if spec is not None:
                agent, name = mailbox.agent or self._make_agent(spec, mailbox), mailbox.party.name
                if gone.get(name) is agent:
                    self._own_agents[name] = gone.pop(name)
                else:
                    self._enrol(agent, mailbox)
                steps = type(agent).step is not Agent.step
                self._last_speakers += [mailbox] * (type(agent).after_talk is not Agent.after_talk)
            else:
                steps = type(self._controller(mailbox)).before_decide is not Controller.before_decide
            self._steppers += [mailbox] * steps
        for agent in gone.values():
            self.deregister_agent(agent)
            del agent._router

    def _mailboxes_in_order(self) -> Iterator[tuple[Mailbox, AgentSpec | None]]:
        """Those who talk: the top level's and then each group's, by name and then by home."""
        if (router := self.router) is None:
            return
        endpoints = router.wiring.directory.endpoints
        for endpoint in sorted(endpoints.values(), key=lambda each: (each.site, each.member)):
            if endpoint.role in _CALLED and endpoint.site in self.state.stacks and len(endpoint.rows):
                specs = self.blueprint.drafts[endpoint.site].agents
                spec = next((each for each in specs if each.name == endpoint.member), None)
                for row in [None] if endpoint.vectorised else endpoint.rows.tolist():
                    mailbox = router.mailbox(endpoint, row)
                    if spec is not None or self._controller(mailbox) is not None:
                        yield mailbox, spec

    def _enrol(self, agent: Agent, mailbox: Mailbox) -> None:
        name = mailbox.party.name
        if name not in self._own_agents:
            if name not in self._agent_ids:
                self._agent_ids[name] = next(self._ids)
            agent.__dict__.update(unique_id=self._agent_ids[name], _router=self.router, _mailbox=mailbox)
            self._own_agents[name] = agent
            self.register_agent(agent)

    def _make_agent(self, spec: AgentSpec, mailbox: Mailbox) -> Agent:
        """It joins the run before its constructor is called, which can then draw numbers, subscribe and send."""
        kind, router = spec.kind, cast(Router, self.router)
        agent = mailbox.agent = object.__new__(kind) if spec.made is None else deepcopy(spec.made)
        self._enrol(agent, mailbox)
        if spec.made is None:
            row = None if kind.vectorised and mailbox.endpoint.site else mailbox.party.row or 0
            router.calling = True
            try:
                kind.__init__(agent, **deepcopy(spec.arguments(row)))
            except Exception as error:
                raise self.failure(mailbox, error) from error
            finally:
                router.calling = False
        return agent

    def _stack(self, mailbox: Mailbox) -> ControllerStack:
        return cast(ControllerStack, self.state.stacks[mailbox.endpoint.site])

    def _controller(self, mailbox: Mailbox) -> Any:
        return self._stack(mailbox).controller(mailbox.endpoint.member, mailbox.party.row)

    def failure(self, mailbox: Mailbox, error: Exception) -> InputError:
        """An error in a call, with the agent and the time."""
        role, now = mailbox.endpoint.role, self.timeline.local(self.clock.env.now)
        place = f"{role} {mailbox.party.name} at {now:%Y-%m-%d} {clock_text(now)}"
        return (ControllerError if role in ("controller", "coordinator") else AgentError)(
            *faults_in_users_code(error, place, _SIGNATURES)
        )

    def step(self) -> None:
        if self.router is not None and self.router.calling:
            raise refuse("", "an agent cannot step the run that is calling it", "Use self.wake to act later")
        super().step()

    def _call(self, mailbox: Mailbox, method: Callable[[Any], object], rows: Any = None) -> None:
        """Call a method of a user's agent or controller. If it is vectorised, the call is for `rows`, or for all."""
        every_row = mailbox.rows
        if every_row is not None and rows is not None:
            mailbox.rows = rows
        try:
            if mailbox.agent is not None:
                method(mailbox.agent)
            elif (controller := self._controller(mailbox)) is not None:
                with controller._connected(self.router, mailbox):
                    method(controller)
        except Exception as error:
            raise self.failure(mailbox, error) from error
        finally:
            mailbox.rows = every_row

    def hand_over(self, mailbox: Mailbox, message: AgentMessage) -> None:
        if mailbox.endpoint.role in ("device", "household"):
            self.actions.answer(mailbox, message)
            return
        if mailbox.endpoint.role == "market":
            if self._auctioneer is not None:
                self._auctioneer.take(message)
            return
        self._call(mailbox, lambda each: each.on_message(message), message.recipient_rows)

    def wake_up(self, wake_up: WakeUp) -> None:
        router = cast(Router, self.router)
        if self._auctioneer is not None and wake_up.agent == self._auctioneer.mailbox.party:
            self._auctioneer.close_gate(self.state.interval.step, self.state.mail[""])
        elif wake_up.agent is not None:
            mailbox = router.mailbox(router.wiring.directory.endpoints[wake_up.agent.label], wake_up.agent.row)
            router.cause = mailbox.heard
            self._call(mailbox, lambda each: each.on_wake(), wake_up.rows)
        elif wake_up.after_talk:
            for mailbox in self._last_speakers:
                router.cause = mailbox.heard
                self._call(mailbox, lambda each: each.after_talk())
        else:
            for mailbox in self._steppers:
                self._call(mailbox, _step if mailbox.agent is not None else self._before_decide)

    def _before_decide(self, controller: Controller) -> None:
        controller.before_decide(self.observation(controller._mailbox))

    def observation(self, mailbox: Mailbox) -> Observation:
        """What an agent sees. From the offers until the interval's end, it is the same but for the set-points."""
        state, endpoint = self.state, mailbox.endpoint
        if state.phase in (Phase.EVENTS, Phase.OFFER):
            raise refuse("", "there is nothing to see until a step's offers are made", "Read self.seen in step")
        if endpoint.label not in self._seen:
            interval = cast(AgentState, state.agents).expected or state.interval
            seen = self._stack(mailbox).observation(endpoint.member, state.mail[endpoint.site], interval, state.known)
            self._seen[endpoint.label] = seen = seen.for_users()
            if not endpoint.site and state.phase is Phase.DECIDE:
                seen.offers = ChainMap(cast(Any, seen.offers), _IdleFeeders(self._idle_feeders))
        seen = self._seen[endpoint.label]
        return seen if endpoint.vectorised else seen.of_home(mailbox.party.row or 0)

    def _idle_feeders(self) -> Iterator[tuple[str, Offer]]:
        """What each group would draw if nothing in its homes had a set-point, and what the feeder would then lose."""
        idle, out = {}, self.state.out[""]
        for group in self._groups:
            idle[group.name] = settle_site(group, Mail(self.state.mail[group.name].offers))
            yield from feeder_offers(group, idle[group.name], out).items()
        if self._feeder is not None:
            yield FEEDER, self._feeder.offer(idle, out)

    @property
    def messages(self) -> list[Message]:
        messages = super().messages
        if (agents := self.state.agents) is None:
            return messages
        heard, early = agents.traffic.heard, agents.heard_before_decide
        offered = sum(message.kind in ("event", "offer") for message in messages)
        return [*messages[:offered], *heard[:early], *messages[offered:], *heard[early:]]

    def _take_events(self) -> None:
        if (agents := self.state.agents) is not None:
            agents.traffic.heard, agents.expected = [], None
            if self._step_begins:
                self.actions.begin_events()
        super()._take_events()

    def _offer(self) -> None:
        super()._offer()
        self._seen = {}
        if network := self._network_in_use:
            network.begin_interval()
        if self.router is not None and self._step_begins:
            self.router.begin_step(bool(self._steppers), bool(self._last_speakers))
            if self._auctioneer is not None:
                self._auctioneer.begin_step()

    def _decide(self) -> None:
        if (agents := self.state.agents) is not None:
            interval = agents.expected = self.state.interval
            agents.heard_before_decide = len(agents.traffic.heard)
            step_end_s = self.timeline.edges_s.item(interval.step + 1)
            agents.commands.begin_interval(interval.start_s, step_end_s, {n: s.rows for n, s in self.sites.items()})
        super()._decide()
        self._seen = {}
        for mailbox in self._operators:
            self._call_operator(mailbox)

    def _call_operator(self, mailbox: Mailbox) -> None:
        """What it sends arrives before the nodes are settled, unless a link delays it."""
        router = cast(Router, self.router)
        router.calling = True
        try:
            self._call(mailbox, lambda operator: operator.before_settle())
        finally:
            router.calling = False

    def _settle_sites(self, mail: dict[str, Mail], ready: dict[str, Settlement]) -> dict[str, Settlement]:
        if network := self._network_in_use:
            mail, ready = network.hold(ready)
        return super()._settle_sites(mail, ready)

    def _decide_site(self, site: Site, mail: Mail) -> None:
        if (agents := self.state.agents) is None or (router := self.router) is None:
            super()._decide_site(site, mail)
            return
        if not site.name and (network := self._network_in_use):
            network.show_draws()
        for (site_name, device), held in agents.commands.in_force.items():
            if site_name == site.name and device:
                mail.put_under_overrides(device, held)
        household = agents.commands.in_force.get((site.name, ""))
        fixed = {name: ~np.isnan(point.power_kw) for name, point in mail.set_points.items()} if household else {}
        stack = cast(ControllerStack, self.state.stacks[site.name])
        stack.router, router.calling = router, True
        try:
            super()._decide_site(site, mail)
        finally:
            stack.router, router.calling = None, False
        if household:
            follow_household_set_points(site, mail, household, fixed)
        for name, held in mail.commands.items():
            mail.senders.setdefault(name, held.commands[-1].sender)

    def _next_change_s(self) -> float:
        """A command that runs out inside a step splits it there."""
        agents, event_s = self.state.agents, super()._next_change_s()
        return event_s if agents is None else min(event_s, agents.commands.next_end_s())

    def _meter(self) -> None:
        if (terms := self.blueprint.community) is not None:
            cast(Ledger, self.state.ledger).book(terms, self._top, self.state.mail, self.state.interval, self.timeline)
        hours = self.state.interval.hours
        super()._meter()
        if (agents := self.state.agents) is not None:
            if agents.network is not None:
                agents.network.book(hours, self._step_begins)
            agents.journal.add_messages(agents.traffic.heard)
            if agents.asked_changes and self.running and self._step_begins:
                self.actions.build_changes()


def _step(agent: Agent) -> None:
    agent.step()


def in_force(plain: Blueprint, state: RunState) -> Blueprint:
    return cast(Blueprint, (state.agents and state.agents.rebuilt) or plain)


class _IdleFeeders(dict[str, Offer]):
    """The feeders' offers before the homes decide. They take a trial settlement, and so are made only if read."""

    def __init__(self, feeders: Callable[[], Iterator[tuple[str, Offer]]]) -> None:
        super().__init__()
        self._feeders = feeders

    def __missing__(self, name: str) -> Offer:
        self.update(self._feeders())
        return dict(self)[name]
