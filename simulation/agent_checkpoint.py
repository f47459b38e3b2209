"""The agents' part of a checkpoint: what each remembers, what is on its way, and what the result keeps of them."""

from dataclasses import replace
from typing import Any

from ..agents.agent import LENT
from ..environment.agent_state import AgentState
from ..environment.bus import Mail
from ..environment.journal import Journal
from ..environment.log import Entry
from ..environment.mailbox import Mailbox
from ..environment.messages import Offer
from ..environment.world import RunState
from ..scenarios.build.blueprint import Blueprint


def agents_modules(blueprint: Blueprint) -> set[str]:
    return {spec.kind.__module__ for draft in blueprint.drafts.values() for spec in draft.agents}


def agents_as_values(state: RunState, agents: AgentState) -> dict[str, Any]:
    """All but the journal's tables. Agents can read the last interval's flows, so those go along."""
    mailboxes = []
    for each in agents.mailboxes.values():
        attributes = each.agent and {key: value for key, value in vars(each.agent).items() if key not in LENT}
        mailboxes.append((each.party, each.heard, attributes))
    rest = replace(agents, mailboxes={}, traffic=replace(agents.traffic, heard=[]), journal=Journal(), rebuilt=None)
    rest.journal.sorts = agents.journal.sorts
    return {
        "mailboxes": mailboxes,
        "rest": rest,
        "last": {site: _flows_only(each) for site, each in state.last.items()},
    }


def _flows_only(entry: Entry) -> Entry:
    offers = {
        name: Offer(each.min_kw, each.max_kw, each.default_kw, {}, each.inputs)
        for name, each in entry.mail.offers.items()
    }
    return Entry(entry.interval, Mail(offers, deliveries=entry.mail.deliveries), {}, {})


def restore_agents(state: RunState, values: dict[str, Any], blueprint: Blueprint) -> AgentState:
    """No constructor is called. `blueprint` has the agents' changes built in."""
    agents: AgentState = values["rest"]
    state.agents, state.last = agents, values["last"]
    state.mail = {site: entry.mail for site, entry in state.last.items()}
    agents.rebuilt = blueprint if agents.changes else None
    for party, heard, attributes in values["mailboxes"]:
        endpoint, agent = blueprint.wiring.directory.endpoints[party.label], None
        if attributes is not None:
            spec = next(each for each in blueprint.drafts[endpoint.site].agents if each.name == endpoint.member)
            agent = object.__new__(spec.kind)
            agent.__dict__.update(attributes)
        rows = endpoint.rows if endpoint.site and party.row is None else None
        agents.mailboxes[party.name] = Mailbox(endpoint, party, agent, heard, rows)
    return agents
