"""Telling the controllers that plan cars' charging which import limits they must keep within."""

from collections.abc import Mapping, Sequence

from ...controllers.charging.fuses import Fuses, Transformer, chargers_kw, is_limited
from ...controllers.charging.strategies import PlannedCharging
from ...environment.site import Site
from ...environment.timeline import Timeline
from .sites import SiteDraft


def attach_fuses(drafts: Mapping[str, SiteDraft], sites: Sequence[Site], timeline: Timeline) -> None:
    """`sites` ends with the top-level one."""
    transformer = Transformer(sites, timeline) if is_limited(sites[-1]) else None
    feeder, has_envelopes = sites[-1].feeder, any(agent.keys.kind == "envelopes" for agent in drafts[""].agents)
    for site in sites:
        enveloped = has_envelopes and feeder is not None and site.name in feeder.groups
        home = site if site.name and (enveloped or is_limited(site)) else None
        for each in drafts[site.name].controllers:
            if isinstance(each.controller, PlannedCharging) and (home or transformer):
                all_kw = transformer.chargers_kw if transformer else 0.0
                share = chargers_kw(site, each.devices) / all_kw if all_kw else 1.0
                each.controller.fuses = Fuses(home, transformer, share, foresees=not each.predictors)
