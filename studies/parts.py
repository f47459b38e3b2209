"""Running a town in parts, where its homes do not affect each other.

Each part runs some of the homes as if the community could give or take anything. The top level then runs once on the
sum of what they drew. If it ever cannot give or take that, the homes do affect each other, and the run is refused.
"""

from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np
import pyarrow as pa

from ..analysis.books import Key, RecordedSeries
from ..analysis.result import Result
from ..controllers.charging.strategies import Coordinated, PlannedCharging
from ..controllers.community.aggregator import Aggregator
from ..controllers.community.planner import CommunityMilp, draws_in
from ..controllers.community.protocol import DRAW_REQUEST, EXPECTED_DRAW, draw_field
from ..controllers.swarm.controller import Swarm
from ..environment.agent_messages import AgentMessage, Party
from ..environment.arrays import TINY_KW, Floats
from ..environment.bus import Mail
from ..environment.errors import InputError, refuse
from ..environment.events import Agenda
from ..environment.mailbox import Mailbox
from ..environment.messages import Offer
from ..environment.recorder import Recorder
from ..environment.router import Router
from ..environment.settlement import Settlement
from ..environment.site import Site
from ..environment.tree import feeder_offer, feeder_offers, settle_site
from ..scenarios.definition import RunDefinition
from ..scenarios.scenario import Scenario
from ..scenarios.schema.base import under, whole
from ..scenarios.schema.controllers import KINDS
from ..simulation.history import Replayable
from ..simulation.simulation import ScenarioLike, Simulation, as_scenario
from .running.bundle import Bundle, Bundler
from .running.runner import MAX_WORKERS, Runner, running_study
from .slices import Homes, narrowed

_ONE_PIECE = "Run the town in one piece"


def run_in_parts(scenario: ScenarioLike, parts: int, *, runner: Runner | None = None) -> Result:
    """Simulate a town with its homes split into `parts`. The result is that of `run`, to rounding."""
    source = as_scenario(scenario)
    with under("parts"):
        whole(1, MAX_WORKERS).check(parts)
    _check_separable(source)
    town, bundle = _JoinedTown(source), Bundler(source).bundle
    tasks = _split(source.blueprint.sites[:-1], parts)
    with running_study(runner, ["parts", bundle, tasks]) as running:
        outcomes = running.gather(_run_part, bundle, tasks)
    for outcome in outcomes:
        if outcome.error is not None:
            place = f"part {outcome.number + 1}, which numbers its own homes from 0"
            raise refuse(place, outcome.error.rstrip("."), f"{_ONE_PIECE} to look into it")
    return town.join(tasks, [outcome.value for outcome in outcomes])


def _check_separable(source: Scenario) -> None:
    if len(source.blueprint.sites) == 1:
        raise refuse("parts", "the scenario has no households to split", "Run it in one piece")
    for stage in source.definition.stages:
        blueprint = stage.blueprint
        if blueprint.has_agents:
            raise refuse("agents", "agents may talk to any home, so the homes cannot be split", _ONE_PIECE)
        if blueprint.checked.market:
            raise refuse("market", "a market's prices depend on all homes, so the homes cannot be split", _ONE_PIECE)
        if blueprint.keys.feeder:
            raise refuse("feeder", "its power flow depends on all homes, so the homes cannot be split", _ONE_PIECE)
        for each in blueprint.drafts[""].controllers:
            if isinstance(each.controller, Aggregator):
                raise refuse(each.place, "an aggregator plans all homes together, so they cannot be split", _ONE_PIECE)
            cut = blueprint.wiring.links or any(event.kind == "link_outage" for event in blueprint.events)
            if isinstance(each.controller, CommunityMilp) and cut:
                raise refuse("links", f"{each.name} asks the homes over links, so they cannot be split", _ONE_PIECE)
        controllers = [each for site in blueprint.sites[:-1] for each in blueprint.drafts[site.name].controllers]
        for each in controllers:
            remedy = _ONE_PIECE
            if isinstance(each.controller, Coordinated):
                cause = "coordinated cars plan around each other"
            elif isinstance(each.controller, Swarm):
                cause = "a swarm draws its random numbers for all homes at once"
            elif each.keys.kind not in KINDS and each.controller.vectorised and not each.controller.homes_apart:
                cause = "a vectorised controller of your own may look at other homes"
                remedy = f"{_ONE_PIECE}, or if it does not, give its class `homes_apart = True`"
            else:
                continue
            raise blueprint.locate(refuse(each.place, f"{cause}, so the homes cannot be split", remedy))
        timeline = blueprint.timeline
        for event in blueprint.events:
            in_run = max(event.start_s, timeline.start_s) < min(event.end_s, timeline.end_s)
            if event.kind == "islanding" and event.group and in_run:
                raise refuse("events", f"in the {event.title} its homes share what power they have", _ONE_PIECE)


def _plans_around_limit(definition: RunDefinition) -> bool:
    """Whether any homes' cars share out the grid's import limit between them."""
    drafts = [draft for stage in definition.stages for draft in stage.blueprint.drafts.values() if draft.name]
    controllers = [each.controller for draft in drafts for each in draft.controllers]
    return any(isinstance(each, PlannedCharging) and each.fuses and each.fuses.transformer for each in controllers)


def _split(groups: Sequence[Site], parts: int) -> list[Homes]:
    """Each part has an equal share of every group, so that all take about as long."""
    shares = []
    for part in range(parts):
        rows = {group.name: range(group.rows * part // parts, group.rows * (part + 1) // parts) for group in groups}
        shares.append({name: homes for name, homes in rows.items() if homes})
    return [share for share in shares if share]


def _packed(values: Floats) -> list[Any]:
    return [values.shape, b64encode(np.asarray(values, "<f8").tobytes()).decode()]


def _packed_table(table: Mapping[Key, Floats]) -> list[list[Any]]:
    return [[*key, _packed(values)] for key, values in table.items()]


def _unpacked(packed: Sequence[Any]) -> Floats:
    return np.frombuffer(b64decode(packed[1]), "<f8").reshape(packed[0])


def _is_planners(run: Replayable, party: Party) -> bool:
    """Whether one end of a message is the top level's `milp`."""
    return run.blueprint.wiring.directory.endpoints[party.label].role == "coordinator"


def _told_key(message: AgentMessage, group: str) -> str:
    planner = message.sender if message.kind == DRAW_REQUEST else message.agent
    return f"{group} to {planner} at {message.time_s:.0f}"


class _HomesRun(Replayable):
    """Homes with no limits from above.

    `flows_kw` has each feeder's flow in each interval, on trial and in the end, and what each group said it would draw.
    """

    def __init__(self, definition: RunDefinition) -> None:
        super().__init__(definition, definition.stages[0].blueprint.start())
        self.flows_kw: dict[str, Any] = defaultdict(list)

    def hand_over(self, mailbox: Mailbox, message: AgentMessage) -> None:
        if _is_planners(self, message.route.sender):
            super().hand_over(mailbox, message)
        elif _is_planners(self, message.route.recipient) and message.kind == EXPECTED_DRAW:
            group = self.sites[message.route.sender.label]
            self.flows_kw[_told_key(message, group.name)] = draws_in(message, group.links).sum(axis=1)
        else:
            raise refuse("", f"{message.route.sender.label} sends messages, so the homes cannot be split", _ONE_PIECE)

    def _settle_sites(self, mail: dict[str, Mail], ready: dict[str, Settlement]) -> dict[str, Settlement]:
        settled = {name: ready.get(name) or settle_site(site, mail[name]) for name, site in self.sites.items()}
        for group in self._groups:
            offers = mail[""].offers if ready else feeder_offers(group, settled[group.name], {})
            for link in group.links:
                trial, final = mail[""].offers[link.feeder], offers[link.feeder]
                self.flows_kw[link.feeder].append((trial.default_kw.item(), final.default_kw.item()))
        return settled


def _run_part(bundle: Bundle, homes: Homes) -> dict[str, Any]:
    part = _HomesRun(narrowed(bundle.open().definition, homes))
    while part.running:
        part.step()
    state = part.state
    for recorder in state.recorders.values():
        recorder.flush()
    books, groups = RecordedSeries(part, state.recorders), {}
    for name in homes:
        recorder = state.recorders[name]
        states = {(device, key): own[key] for device, own in state.states[name].items() for key in own}
        tables: dict[str, Mapping[Key, Floats]] = {
            "series": books.series[name],
            "watched": books.watched[name],
            "totals": recorder.totals,
            "peaks": recorder.peaks,
            "states": {key: values for key, values in states.items() if not values.dtype.hasobject},
        }
        groups[name] = {
            **{title: _packed_table(table) for title, table in tables.items()},
            "decisions": pa.concat_tables(recorder.decisions).to_pydict() if recorder.decisions else None,
            "balance_error_kwh": recorder.balance_error_kwh,
        }
    warnings = [*state.past_warnings, *(text for stack in state.stacks.values() for text in stack.warnings())]
    flows_kw = {feeder: _packed(np.array(flows_kw)) for feeder, flows_kw in part.flows_kw.items()}
    return {"groups": groups, "flows_kw": flows_kw, "warnings": warnings}


@dataclass
class _Unsheddable(Sequence[Floats]):
    """Stands for a feeder's flows as its homes shed load, which are asked for only when the community is short."""

    plant: "_TopLevelRun" = field(repr=False)
    feeder: str

    def __len__(self) -> int:
        return len(self.plant.sites[""].devices[self.feeder].shed_ranks)

    def __getitem__(self, index: Any) -> NoReturn:
        raise self.plant.not_separable(self.feeder, "may not be able to supply")


class _TopLevelRun(Replayable):
    """The top level, with feeders that repeat the flows of the parts."""

    def __init__(self, definition: RunDefinition, flows_kw: Mapping[str, Floats], plans_around_limit: bool) -> None:
        super().__init__(definition, definition.stages[0].blueprint.start())
        self._flows_kw, self._intervals = flows_kw, 0
        self._plans_around_limit = plans_around_limit

    def _passes_limit(self, feeders: Mapping[str, Offer]) -> bool:
        """Whether the homes together draw more than the grid gives, so that their cars would have planned otherwise."""
        offers = {**self.state.mail[""].offers, **feeders}
        node = self._top.network.nodes["electricity"]
        limit_kw = sum(offers[grid.name].max_kw.item() for grid in node.connections)
        drawn_kw = -sum(offers[each.name].default_kw.item() for each in (*node.loads, *node.sources))
        return bool(limit_kw) and drawn_kw > limit_kw + TINY_KW

    def not_separable(self, feeder: str, trouble: str) -> InputError:
        time = self.timeline.label(self.state.interval.start_s)
        cause = f"at {time} the community {trouble} the whole flow of {feeder}, so the homes affect each other"
        return refuse("parts", cause, f"{_ONE_PIECE}, or raise the community's limits")

    def hand_over(self, mailbox: Mailbox, message: AgentMessage) -> None:
        if mailbox.endpoint.site and _is_planners(self, message.route.sender):
            self._tell_draws(mailbox, message)
            return
        if mailbox.endpoint.site:
            cause = f"{message.sender} sends messages to {message.agent}, so the homes cannot be split"
            raise refuse("parts", cause, _ONE_PIECE)
        super().hand_over(mailbox, message)

    def _tell_draws(self, mailbox: Mailbox, message: AgentMessage) -> None:
        """Only the sum matters to the planner, so each home answers the mean."""
        group, homes = mailbox.endpoint.site, len(mailbox.endpoint.present)
        carriers = [each.carrier for each in self._top.devices.values() if each.name.startswith(f"{group}.")]
        means_kw = zip(carriers, self._flows_kw[_told_key(message, group)] / homes, strict=True)
        fields = {draw_field(carrier): np.tile(mean_kw, (homes, 1)) for carrier, mean_kw in means_kw}
        cast(Router, self.router).reply(mailbox, message, EXPECTED_DRAW, fields | {"edges_s": message["edges_s"]})

    def _feeder_offers(self, column: int) -> dict[str, Offer]:
        return {
            feeder: feeder_offer(flows_kw[self._intervals, column : column + 1], _Unsheddable(self, feeder))
            for feeder, flows_kw in self._flows_kw.items()
            if feeder in self._top.devices
        }

    def _offer(self) -> None:
        super()._offer()
        self.state.mail[""].offers |= self._feeder_offers(0)

    def _settle_sites(self, mail: dict[str, Mail], ready: dict[str, Settlement]) -> dict[str, Settlement]:
        own, offers = mail[""], self._feeder_offers(1)
        settled = Settlement(self._top.network, own.offers | offers, own.set_points, self._top.zero)
        for feeder, offer in offers.items():
            if abs(settled.kw[feeder] - offer.default_kw).item() > TINY_KW:
                raise self.not_separable(feeder, "cannot take")
        if self._plans_around_limit and self._passes_limit(offers):
            raise self.not_separable(next(iter(offers)), "cannot import")
        self._intervals += 1
        return {"": settled}


class _PartRecord(NamedTuple):
    """What one part recorded of one group."""

    rows: range
    record: Mapping[str, Any]

    def table(self, title: str) -> Iterator[tuple[Key, Floats]]:
        return (((device, line), _unpacked(packed)) for device, line, packed in self.record[title])


class _JoinedTown(Simulation):
    """The whole town, which is never stepped: it takes its final state from the parts and the top level."""

    def join(self, tasks: Sequence[Homes], replies: Sequence[Mapping[str, Any]]) -> Result:
        flows_kw: dict[str, Floats] = {}
        for reply in replies:
            for feeder, packed in reply["flows_kw"].items():
                flows_kw[feeder] = flows_kw.get(feeder, 0.0) + _unpacked(packed)
        plant = _TopLevelRun(narrowed(self.definition, {}), flows_kw, _plans_around_limit(self.definition))
        while plant.running:
            plant.step()
        state = plant.state
        blueprint = self.definition.stages[state.stage].blueprint
        parts = list(zip(tasks, replies, strict=True))
        for site in blueprint.sites[:-1]:
            name = site.name
            pieces = [_PartRecord(homes[name], reply["groups"][name]) for homes, reply in parts if name in homes]
            state.recorders[name] = _recorder(site, blueprint.drafts[name].watched, pieces)
            state.states[name] = {device: {} for device in site.devices}
            for (device, key), values in _by_row(site, pieces, "states").items():
                state.states[name][device] = {**state.states[name][device], key: values}
        state.agenda = Agenda(blueprint.events)
        state.past_warnings += tuple(dict.fromkeys(text for reply in replies for text in reply["warnings"]))
        self._take_up(state)
        return self.result()


def _by_row(site: Site, pieces: Sequence[_PartRecord], title: str) -> dict[Key, Floats]:
    joined: dict[Key, Floats] = defaultdict(lambda: np.zeros(site.rows))
    for piece in pieces:
        for key, values in piece.table(title):
            joined[key][piece.rows.start : piece.rows.stop] = values
    return dict(joined)


def _recorder(site: Site, watched: Sequence[int], pieces: Sequence[_PartRecord]) -> Recorder:
    recorder = Recorder(site, watched)
    recorder.totals, recorder.peaks = _by_row(site, pieces, "totals"), _by_row(site, pieces, "peaks")
    recorder.balance_error_kwh = max(piece.record["balance_error_kwh"] for piece in pieces)
    recorder.decisions = [pa.table(piece.record["decisions"]) for piece in pieces if piece.record["decisions"]]
    series: dict[Key, Floats] = {}
    own: dict[Key, list[Floats]] = defaultdict(list)
    for piece in pieces:
        for (device, line), values in piece.table("series"):
            if line.startswith("gauge."):  # a mean over the homes that have the device
                present = site.devices[device].present
                values = values * (present[piece.rows.start : piece.rows.stop].sum() / max(present.sum(), 1))
            series[device, line] = values if line == "start_s" else series.get((device, line), 0.0) + values
        for key, values in piece.table("watched"):
            own[key].append(values)
    recorder.batches, recorder.watched_batches = [series], [{key: np.hstack(parts) for key, parts in own.items()}]
    return recorder
