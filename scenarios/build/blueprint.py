"""All that a run of a scenario needs: its sites, controllers and events."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...agents.devices.demand import Demand
from ...agents.devices.source import Source
from ...analysis.assets import Asset
from ...controllers.forecasts.forecast import Forecast
from ...controllers.forecasts.predictors import Future
from ...controllers.stack import ControllerStack, StackEntry
from ...environment.arrays import Floats, Shared
from ...environment.errors import InputError
from ...environment.events import Agenda
from ...environment.markets.terms import CommunityTerms
from ...environment.messages import Event
from ...environment.recorder import Recorder
from ...environment.roles import FEEDER
from ...environment.router import Wiring
from ...environment.series import ScaledSeries, Series
from ...environment.site import Link, Site
from ...environment.timeline import Timeline
from ...environment.world import RunState
from ..check.scenario import CheckedScenario
from ..events import Places
from ..schema.top import ScenarioKeys
from ..sizes import Sizes
from ..sources import Sources
from .sites import SharedPrices, SiteDraft

if TYPE_CHECKING:
    from ...analysis.feeder.terms import FeederTerms


@dataclass
class Blueprint(Shared):
    """`sites` holds the groups, and last the top-level site. `written` is the scenario as a saved run keeps it.

    Open `sizes` are built at their largest, and cannot be run. `locate` gives faults their lines in the file.
    """

    keys: ScenarioKeys
    checked: CheckedScenario
    sources: Sources
    sites: list[Site]
    drafts: dict[str, SiteDraft]
    wiring: Wiring
    events: list[Event]
    written: dict[str, Any]
    capital: dict[str, Asset]
    prices: SharedPrices
    community: CommunityTerms | None = None
    feeder_terms: "FeederTerms | None" = None
    sizes: Sizes = field(default_factory=Sizes)
    locate: Callable[[InputError], InputError] = lambda error: error

    @property
    def timeline(self) -> Timeline:
        return self.sources.timeline

    @property
    def places(self) -> Places:
        return places_of(self.drafts.values())

    @property
    def agent_count(self) -> int:
        count = 0
        for draft in self.drafts.values():
            count += sum(int(device.present.sum()) for device in draft.devices if device.name in draft.keys)
            count += draft.resolver.rows * (bool(draft.name) + len(draft.controllers))
            count += sum(int(agent.present.sum()) for agent in draft.agents)
        return count

    @property
    def has_agents(self) -> bool:
        return any(draft.agents for draft in self.drafts.values())

    @property
    def has_users_code(self) -> bool:
        return any(each.role in ("agent", "controller") for each in self.wiring.directory.endpoints.values())

    @property
    def may_talk(self) -> bool:
        """Whether it has anyone who could send the first message."""
        endpoints = self.wiring.directory.endpoints.values()
        return self.has_users_code or any(each.role == "coordinator" for each in endpoints)

    @cached_property
    def futures(self) -> dict[str, Future]:
        # These functions must not hold `self`: a cycle would keep a finished run's arrays until the collector came.
        steps, sites = self.timeline.steps, self.sites

        def series(total_kw: Callable[[], Floats]) -> Callable[[], Series]:
            return cache(lambda: ScaledSeries(total_kw(), np.ones(1)))

        def base(group: Site, link: Link) -> Callable[[], Series]:
            return series(lambda: _net_kw(steps, [group], link.carrier, sources=True) / (1 - link.loss))

        community = series(lambda: _net_kw(steps, sites, "electricity", sources=False))
        bases = {link.feeder: base(group, link) for group in self.sites for link in group.links}
        if bases and sites[-1].feeder is not None:
            bases[FEEDER] = series(lambda: np.zeros(steps))  # losses are expected to be those of the day before
        return {
            site.name: Future(self.timeline, site.feeds, {} if site.name else bases, community) for site in self.sites
        }

    def stack(self, site: Site) -> ControllerStack:
        future, entries = self.futures[site.name], []
        for each in self.drafts[site.name].controllers:
            forecast = Forecast(future, each.predictors)
            entries.append(StackEntry(each.name, deepcopy(each.controller), each.devices, forecast))
        of_agents = {each.name: Forecast(future, each.predictors) for each in self.drafts[site.name].agents}
        return ControllerStack(self.timeline, site, entries, Forecast(future, {}), of_agents)

    def start(self) -> RunState:
        if self.sizes.free:
            raise self.locate(self.sizes.refusal())
        timeline = self.timeline
        state = RunState(
            Agenda(self.events),
            timeline.interval(timeline.start_s, timeline.start_s, 0),
            {site.name: site.initial_states() for site in self.sites},
            {site.name: self.stack(site) for site in self.sites},
            {site.name: Recorder(site, self.drafts[site.name].watched) for site in self.sites},
        )
        if self.sites[-1].feeder is not None:
            from ...environment.feeder.record import FeederRecord

            state.feeder = FeederRecord()
        return state


def _net_kw(steps: int, sites: Sequence[Site], carrier: str, *, sources: bool) -> Floats:
    net_kw = np.zeros(steps)
    for site in sites:
        for device in site.network.direct:
            if device.carrier == carrier and isinstance(device, Demand):
                net_kw += site.feeds[device.name].series["power_kw"].summed()
            elif device.carrier == carrier and isinstance(device, Source) and sources:
                net_kw -= site.feeds[device.name].series["availability"].summed() * device.capacity_kw.mean()
    return net_kw


def places_of(drafts: Iterable[SiteDraft]) -> Places:
    return {each.name: (each.resolver.rows, [*each.keys, *(link.meter for link in each.links)]) for each in drafts}
