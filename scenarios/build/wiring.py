"""The wiring over which a scenario's agents talk: who there is, the links between them, and the limits."""

from collections.abc import Collection, Iterator

import numpy as np

from ...controllers.community.planner import CommunityMilp
from ...controllers.stack import is_built_in
from ...environment.addresses import Directory, Endpoint
from ...environment.links import MessageLink
from ...environment.markets.terms import MARKET
from ...environment.router import Wiring
from ..check.scenario import CheckedScenario
from ..events import link_spans
from ..schema.agents import MessageLimitKeys, parse_delay
from ..schema.base import Faults
from .sites import SiteDraft


def build_wiring(checked: CheckedScenario, drafts: Collection[SiteDraft], faults: Faults) -> Wiring:
    market = [Endpoint("", MARKET, "market", np.ones(1, bool))] if checked.market else []
    directory = Directory([*(endpoint for draft in drafts for endpoint in _endpoints(draft)), *market])
    links = []
    for index, keys in () if faults.found else checked.links.items():  # a link may name an agent that has a fault
        with faults.under(f"links.{index}"):
            links += [MessageLink(span, parse_delay(keys.delay), keys.loss) for span in link_spans(keys, directory)]
    limits = checked.keys.message_limits or MessageLimitKeys()
    neighbourhoods = {draft.name: draft.neighbourhood for draft in drafts if draft.neighbourhood}
    return Wiring(checked.timeline, checked.keys.seed, directory, links, neighbourhoods, limits.rounds, limits.per_step)


def _endpoints(draft: SiteDraft) -> Iterator[Endpoint]:
    site, everywhere = draft.name, draft.resolver.present
    recorded = frozenset(draft.watched if site else ())
    if site:
        yield Endpoint(site, "", "household", everywhere, False, recorded)
    for device in draft.devices:
        if device.name in draft.keys:
            yield Endpoint(site, device.name, "device", device.present, False, recorded)
    for each in draft.controllers:
        if isinstance(each.controller, CommunityMilp):
            yield Endpoint(site, each.name, "coordinator", everywhere, True)
        elif is_built_in(each.controller):
            yield Endpoint(site, each.name, "built-in controller", everywhere)
        else:
            yield Endpoint(site, each.name, "controller", everywhere, each.controller.vectorised, recorded)
    for agent in draft.agents:
        yield Endpoint(site, agent.name, "agent", agent.present, agent.kind.vectorised, recorded)
