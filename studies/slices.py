"""Some of a scenario's homes, or its top level alone, as a `RunDefinition` of its own.

Homes are cut out of the built scenario, so each keeps the numbers that were drawn for it.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from ..agents.devices.base import DeviceModel
from ..agents.devices.commitment import Commitment
from ..agents.devices.custom_shapes import UserModel
from ..agents.devices.stays import StayFeed
from ..controllers.community.planner import CommunityMilp, Members
from ..controllers.observation import Observation
from ..environment.addresses import Directory
from ..environment.messages import Event, SetPoint
from ..environment.router import Wiring
from ..environment.series import ClassSeries, Feed, MixedSeries, ScaledSeries, Series
from ..environment.site import Site
from ..inputs.synthetic_loads import HouseholdProfile
from ..scenarios.build.blueprint import Blueprint
from ..scenarios.build.controllers import ControllerSpec
from ..scenarios.definition import RunDefinition

# By group, the homes that are kept. With none at all, the top level is kept instead.
Homes = Mapping[str, range]
T = TypeVar("T")


def narrowed(definition: RunDefinition, homes: Homes) -> RunDefinition:
    sites: dict[int, list[Site]] = {}  # a stage that only adds events must share its sites with the one before
    stages = []
    for stage in definition.stages:
        whole = stage.blueprint
        if id(whole.sites) not in sites:
            groups = [_site(site, homes[site.name]) for site in whole.sites if site.name in homes]
            sites[id(whole.sites)] = [*groups, Site("", 1, [], {}) if homes else whole.sites[-1]]
        stages.append(stage._replace(blueprint=_blueprint(whole, sites[id(whole.sites)], homes)))
    kept = homes or {"": range(1)}
    overrides = tuple(
        each._replace(row=None if each.row is None else each.row - kept[each.site].start)
        for each in definition.overrides
        if each.site in kept and (each.row is None or each.row in kept[each.site])
    )
    return replace(definition, stages=tuple(stages), overrides=overrides)


class _Asker(CommunityMilp):
    """Asks a part's homes for their draws whenever the top level's `milp` would, and plans nothing."""

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        self._is_due(seen)
        return {}


def _askers(whole: Blueprint, groups: list[Site]) -> list[ControllerSpec]:
    members = [Members(group.name, group.rows, group.links, flexible=False) for group in groups]
    return [
        replace(each, controller=_Asker(each.controller.settings, members), devices=(), predictors={})
        for each in whole.drafts[""].controllers
        if isinstance(each.controller, CommunityMilp)
    ]


def _blueprint(whole: Blueprint, sites: list[Site], homes: Homes) -> Blueprint:
    drafts = {"": replace(whole.drafts[""], controllers=_askers(whole, sites[:-1])) if homes else whole.drafts[""]}
    for name, rows in homes.items():
        draft = whole.drafts[name]
        drafts[name] = replace(draft, watched=[row - rows.start for row in draft.watched if row in rows])
    events = [_event(event, homes) for event in whole.events]
    part = replace(whole, sites=sites, drafts=drafts, events=events, wiring=_wiring(whole.wiring, homes))
    part.community = None if homes else whole.community
    part.futures = dict(whole.futures)  # what a home expects of the community is of the whole town
    if homes:
        part.futures[""] = replace(whole.futures[""], bases_kw={})
    for site in sites[:-1]:
        part.futures[site.name] = replace(whole.futures[site.name], feeds=site.feeds, first_row=site.first_row)
    return part


def _wiring(whole: Wiring, homes: Homes) -> Wiring:
    endpoints = []
    for each in whole.directory.endpoints.values():
        rows = homes.get(each.site)
        endpoints.append(each if rows is None else replace(each, present=each.present[rows.start : rows.stop]))
    return replace(whole, directory=Directory(endpoints))


def _event(event: Event, homes: Homes) -> Event:
    """An outage elsewhere takes nothing out here, but still splits steps and makes controllers plan again."""
    if event.kind != "outage" or not event.group:
        return event
    if event.group not in homes or (event.row is not None and event.row not in homes[event.group]):
        return replace(event, group="", device="", row=None)
    return event if event.row is None else replace(event, row=event.row - homes[event.group].start)


def _site(whole: Site, homes: range) -> Site:
    rows = slice(homes.start, homes.stop)
    done: dict[int, Any] = {}  # by id, so that what was shared stays shared

    def cut(value: T) -> T:
        """Attributes are cut and not worked out again, so that what depends on all homes stays as it is."""
        if id(value) not in done:
            part: Any = value
            if isinstance(value, np.ndarray) and value.shape == (whole.rows,):
                part = value[rows]
            elif isinstance(value, dict):
                part = {key: cut(each) for key, each in value.items()}
            elif isinstance(value, tuple):
                part = getattr(value, "_make", tuple)(map(cut, value))
            elif isinstance(value, DeviceModel | Commitment | UserModel):
                part = copy(value)
                vars(part).update({key: cut(each) for key, each in vars(value).items()})
            done[id(value)] = part
        return done[id(value)]  # type: ignore[no-any-return]

    feeds = {name: _feed(feed, rows) for name, feed in whole.feeds.items()}
    site = Site(whole.name, len(homes), [cut(device) for device in whole.devices.values()], feeds, whole.links)
    site.first_row, site.group_rows = homes.start, whole.rows
    return site


def _feed(feed: Feed, rows: slice) -> Feed:
    if isinstance(feed, StayFeed):
        return feed.part(rows)
    return Feed({key: _series(series, rows) for key, series in feed.series.items()})


def _series(series: Series, rows: slice) -> Series:
    if isinstance(series, ScaledSeries):
        return ScaledSeries(series.shape, series.scale[rows])
    if isinstance(series, MixedSeries):
        return MixedSeries(series.shapes, series.weights[:, rows])
    if isinstance(series, ClassSeries):
        return ClassSeries(series.shapes, series.classes[rows])
    return cast(HouseholdProfile, series).part(rows)
