"""What defines a run: the scenario that it begins with, the changes on the way, and set-points given by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..environment.arrays import Floats
from ..environment.errors import refuse
from ..environment.events import Agenda
from ..environment.messages import SetPoint
from ..environment.timeline import epoch_s, parse_duration_s
from ..environment.world import RunState
from .build.blueprint import Blueprint
from .build.stages import make_blueprint
from .changes import carry_over, not_overruled, with_changes
from .dotted import changed
from .events import find_device, parse_events
from .schema.base import Faults, dump, parse, reading, under
from .schema.top import ChangeKeys, OverrideKeys
from .sources import SERIES_FILE

_OWN_KEYS = ("changes", "overrides")


class Stage(NamedTuple):
    """The scenario from some time on. `keys` are as the user gave them, for the next change to start from.

    `overrules` are the dotted keys that it sets. Whatever agents had made of those no longer holds.
    """

    start_s: int
    keys: Mapping[str, Any]
    blueprint: Blueprint
    overrules: tuple[str, ...] = ()


class Override(NamedTuple):
    start_s: int
    end_s: int
    site: str
    device: str
    row: int | None
    keys: OverrideKeys


@dataclass(frozen=True)
class RunDefinition:
    """A fork or an override gives a new definition, so running one from the start repeats exactly what was done."""

    stages: tuple[Stage, ...]
    overrides: tuple[Override, ...]
    allow_plugins: bool

    def begun_by(self, time_s: int) -> list[Stage]:
        return [stage for stage in self.stages if stage.start_s <= time_s]

    def changed(
        self,
        start_s: int,
        changes: Mapping[str, Any],
        events: Sequence[Any] = (),
        overrules: Sequence[str] | None = None,
    ) -> "RunDefinition":
        """With dotted keys changed and events added from some time on. Later changes are given up."""
        stages = self.begun_by(start_s)
        keys, before = changed(stages[-1].keys, changes), stages[-1].blueprint
        for key in changes:
            if key.partition(".")[0] in ("time", *_OWN_KEYS):
                raise refuse(key, "this cannot change during a run", "Change it in the scenario, and run that")
        after = before
        if any(key != "events" for key in (*changes, *(overrules or ()))):
            after = make_blueprint(keys, before.sources.folder, self.allow_plugins)
            _check_same_members(before, after)
        if events or "events" in changes:
            with under("events"):
                for index, (_, event) in enumerate(parse_events(events, after.wiring, after.places)):
                    if event.start_s < start_s:
                        remedy = f"Give {after.timeline.label(start_s)} or later"
                        raise refuse(f"{index}.start", "it lies before the fork", remedy)
                keys["events"] = [*(keys.get("events") or ()), *events]
                parsed = parse_events(keys["events"], after.wiring, after.places)
            written = after.written | {"events": dump([each for each, _ in parsed], {})}
            after = replace(after, events=[event for _, event in parsed], written=written)
        return replace(
            self, stages=(*stages, Stage(start_s, keys, after, tuple(changes if overrules is None else overrules)))
        )

    def overridden(self, entry: Any) -> "RunDefinition":
        blueprint, keys = self.stages[0].blueprint, parse(OverrideKeys, entry)
        with under("start"):
            start_s = epoch_s(keys.start, blueprint.timeline.zone)
        with under("device"):
            place = find_device(keys.device, blueprint.places)
        override = Override(start_s, start_s + parse_duration_s(keys.duration), *place, keys)
        return replace(self, overrides=(*self.overrides, override))

    def post_overrides(self, state: RunState) -> None:
        """Put the overrides of the present interval in the mail. NaN leaves a home to its controllers."""
        for each in self.overrides:
            if each.start_s <= state.interval.start_s < each.end_s:
                mail = state.mail[each.site]
                earlier = mail.set_points.get(each.device)
                power_kw = np.array(mail.offers[each.device].min_kw * np.nan if earlier is None else earlier.power_kw)
                power_kw[slice(None) if each.row is None else each.row] = each.keys.power_kw
                mail.set_points[each.device] = SetPoint(power_kw, "set by hand")
                if each.row is None:
                    mail.senders[each.device] = "override"

    def enter_next_stage(self, state: RunState) -> None:
        """Carry the state of a run over into the changed scenario. An agent goes on, unless its keys change."""
        before, after = (stage.blueprint for stage in self.stages[state.stage : state.stage + 2])
        agents = state.agents
        state.stage, state.next_event_s = state.stage + 1, None
        state.agenda = Agenda([*after.events, *(agents.events if agents else ())])
        if after.sites is before.sites:
            return
        if agents:
            told = [each for each in agents.mailboxes.values() if each.endpoint.role == "controller" and each.heard]
            for label in sorted({each.party.label for each in told}):
                time = after.timeline.label(state.interval.start_s)
                state.past_warnings += (f"{label} began afresh at {time}, and forgot what messages had told it.",)
            agents.dismiss(_replaced_agents(before, after))
            agents.changes = not_overruled(agents.changes, self.stages[state.stage].overrules)
            before = cast(Blueprint, agents.rebuilt or before)
            agents.rebuilt = with_changes(after, agents.changes) if agents.changes else None
            after = agents.rebuilt or after
        carry_over(state, before, after)
        for site in after.sites:
            state.past_warnings += tuple(state.stacks[site.name].warnings())
            state.stacks[site.name] = after.stack(site)

    def saved(self) -> tuple[dict[str, Any], dict[str, Floats], dict[str, bytes]]:
        """The scenario as a saved run writes it, and its series and files."""
        first = self.stages[0].blueprint
        series, files, before = dict(first.sources.series), dict(first.sources.files), first.written
        changes: list[dict[str, Any]] = []
        for number, stage in enumerate(self.stages[1:], 1):
            sources, names = stage.blueprint.sources, {}
            for name, values in sources.series.items():
                names[name] = name if np.array_equal(series.setdefault(name, values), values) else f"{name} ({number})"
                series[names[name]] = values
            for name, content in sources.files.items():
                same = files.setdefault(name, content) == content
                names[name] = name if same else name.replace("inputs/", f"inputs/change-{number}/")
                files[names[name]] = content
            written = _renamed(stage.blueprint.written, names)
            differing = {key: written.get(key) for key in {**before, **written} if before.get(key) != written.get(key)}
            at = first.timeline.local(stage.start_s).isoformat(" ")
            changes.append({"at": at, "set": {key: value for key, value in differing.items() if key not in _OWN_KEYS}})
            if first.has_agents or stage.blueprint.has_agents:
                changes[-1]["overrules"] = list(stage.overrules)
            before = written
        own = {"overrides": dump([each.keys for each in self.overrides], {}), "changes": changes}
        return first.written | own, series, files


def _replaced_agents(before: Blueprint, after: Blueprint) -> set[str]:
    """The labels of those that do not go on: agents whose keys differ, and all controllers, which begin afresh."""
    endpoints = before.wiring.directory.endpoints
    labels = {label for label, each in endpoints.items() if each.role in ("controller", "coordinator")}
    for site in before.sites:
        later = {each.name: each for each in after.drafts[site.name].agents}
        for agent in before.drafts[site.name].agents:
            if agent.name not in later or not agent.same_as(later[agent.name]):
                labels.add(site.path(agent.name))
    return labels


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        if value.get("file") == SERIES_FILE:
            return value | {"column": names[value["column"]]}
        return {key: _renamed(item, names) for key, item in value.items()}
    if isinstance(value, str) and value.startswith("inputs/"):
        file, colon, rest = value.partition(":")
        return names.get(file, file) + colon + rest
    return [_renamed(item, names) for item in value] if isinstance(value, list) else value


def _check_same_members(before: Blueprint, after: Blueprint) -> None:
    def members(blueprint: Blueprint) -> set[tuple[object, ...]]:
        return {
            (site.path(name), device.kind, device.carriers, device.present.tobytes())
            for site in blueprint.sites
            for name, device in site.devices.items()
        }

    if before.keys.feeder is not None or after.keys.feeder is not None:
        from .build.feeder import check_same_feeder

        check_same_feeder(before, after)
    if differing := sorted(str(each[0]) for each in members(before) ^ members(after)):
        cause = "a device cannot be added, removed or connected otherwise during a run"
        raise refuse(differing[0], cause, "Give it a size of 0 at the start, and change that")


def define_run(keys: Mapping[str, Any], blueprint: Blueprint, allow_plugins: bool) -> RunDefinition:
    timeline, faults = blueprint.timeline, Faults()
    plain = {key: value for key, value in keys.items() if key not in _OWN_KEYS}
    definition = RunDefinition((Stage(timeline.start_s, plain, blueprint),), (), allow_plugins)
    for index, entry in enumerate(blueprint.keys.overrides):
        with faults.under(f"overrides.{index}"):
            definition = definition.overridden(entry)
    for index, entry in enumerate(blueprint.keys.changes):
        with faults.under(f"changes.{index}"):
            step = parse(ChangeKeys, entry)
            with under("at"):
                start_s = epoch_s(step.at, timeline.zone)
                if start_s not in timeline.edges_s or start_s < definition.stages[-1].start_s:
                    cause = "this is not the start of a step of the run, at or after the change before it"
                    raise refuse("", cause, "List changes in order of time, each on a step")
            with reading("set"):
                definition = definition.changed(start_s, step.set, (), step.overrules)
    faults.raise_any()
    return definition
