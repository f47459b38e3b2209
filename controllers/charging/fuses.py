"""The power that import limits leave for cars: at a home's meter, and at the community's grid connections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...agents.devices.curved import CurvedConverter
from ...agents.devices.demand import Demand
from ...agents.devices.room import Room
from ...agents.devices.source import Source
from ...agents.devices.vehicle import Vehicle
from ...environment.arrays import Floats, Ints, Shared, some
from ...environment.nodes import Node
from ...environment.roles import Unit
from ...environment.site import Site
from ...environment.timeline import DAY_S, Timeline
from ..observation import Observation

# A device's input, by device and key, in some steps: one row's, or with a column for each row.
Expect = Callable[[str, str], Floats]
Rows = int | slice
Power = Floats | float
ALL_ROWS = slice(None)


def within_run(steps: Ints, timeline: Timeline) -> Ints:
    """Beyond the run's end, its last day repeats."""
    last = timeline.steps
    if steps.item(-1) < last:
        return steps
    day = min(-(-DAY_S // timeline.step_s), last)
    return np.where(steps < last, steps, last - day + (steps - last) % day)


def is_limited(site: Site) -> bool:
    """Whether any row's electricity connections all have an import limit."""
    node = site.network.nodes.get("electricity")
    if node is None or not node.connections:
        return False
    limits_kw = [site.feeds[link.name].series["import_limit_kw"].at(0) for link in node.connections]
    return some(np.isfinite(sum(limits_kw)))


def chargers_kw(site: Site, names: Sequence[str]) -> float:
    cars = [site.devices[name] for name in names]
    return sum(float(car.charger_kw.sum()) for car in cars if isinstance(car, Vehicle))


class Transformer(Shared):
    """The top-level site's import limit, and what plant anywhere adds to the base load or takes off it."""

    def __init__(self, sites: Sequence[Site], timeline: Timeline) -> None:
        self.sites, self.timeline = sites, timeline
        self.chargers_kw = sum(chargers_kw(site, list(site.devices)) for site in sites)

    @cached_property
    def limit_kw(self) -> Floats:
        """In each step, with what the community's generators can add."""
        top = self.sites[-1]
        node = top.network.nodes["electricity"]
        limit_kw = np.full(self.timeline.steps, sum(unit.capacity_kw.sum() for unit in node.makers if not unit.source))
        for link in node.connections:
            limit_kw = limit_kw + top.feeds[link.name].series["import_limit_kw"].summed()
        return limit_kw

    @cached_property
    def plant_kw(self) -> Floats:
        """In each step, what all heat pumps, heaters and chillers draw, less all PV."""
        steps = np.arange(self.timeline.steps)
        day = self.timeline.steps_per_day
        return np.concatenate([self._plant_kw(steps[first : first + day]) for first in steps[::day]])

    def _plant_kw(self, steps: Ints) -> Floats:
        plant_kw, network_heat_kw = np.zeros((2, len(steps), 1))
        top_heats = bool(_electric_makers(self.sites[-1].network.nodes.get("heat")))
        for site in self.sites:
            expect, zero = partial(_read_all_rows, site, steps), np.zeros((len(steps), site.rows))
            drawn_kw = zero + _drawn_kw(site, ALL_ROWS, expect, 0.0 if site.name else network_heat_kw)
            plant_kw = plant_kw + drawn_kw.sum(axis=1, keepdims=True)
            for link in site.links:
                if link.carrier == "heat" and top_heats:
                    _, left_kw = _serve_kw(site.network.nodes["heat"], ALL_ROWS, expect, 0.0)
                    network_heat_kw = network_heat_kw + (zero + left_kw).sum(axis=1, keepdims=True) / (1 - link.loss)
        return np.asarray(plant_kw[:, 0])


def _read_all_rows(site: Site, steps: Ints, device: str, key: str) -> Floats:
    series = site.feeds[device].series[key]
    if series.constant:
        return series.at(0)[None, :]
    return np.array([series.at(step) for step in steps.tolist()])


@dataclass(frozen=True)
class Fuses(Shared):
    """The limits that one controller's cars charge within.

    `home` is their group if its meters have a limit. Cars of other controllers are out of sight, so each controller
    plans on a `share` of the transformer, by its chargers' ratings. `foresees` is false under a wrong forecast.
    """

    home: Site | None
    transformer: Transformer | None
    share: float
    foresees: bool

    def meter_room_kw(self, seen: Observation, rows: Ints, steps: Ints) -> Floats:
        """By row and step, what a home's meter leaves for its cars."""
        room_kw = np.full((len(rows), len(steps)), np.inf)
        if self.home is None:
            return room_kw
        node, steps = self.home.network.nodes["electricity"], within_run(steps, seen.timeline)
        for line, row in enumerate(rows.tolist()):
            expect = partial(seen.expect, steps=steps, row=row)
            drawn_kw = _loads_kw(node, row, expect) + _drawn_kw(self.home, row, expect, 0.0)
            room_kw[line] = expect(node.connections[0].name, "import_limit_kw") - drawn_kw
        return np.asarray(np.maximum(room_kw, 0))

    def shared_room_kw(self, seen: Observation, steps: Ints) -> Floats:
        """By step, what the transformer leaves for all of these cars."""
        if self.transformer is None:
            return np.full(len(steps), np.inf)
        steps = known = within_run(steps, seen.timeline)
        if not self.foresees:  # the plant is expected to do as it did the day before, or else as it does now
            now, day = seen.interval.step, seen.timeline.steps_per_day
            known = now - (now - steps) % day
            known = np.where(known < 0, now, known)
        room_kw = self.transformer.limit_kw[steps] - seen.base_load_kw(steps) - self.transformer.plant_kw[known]
        return np.asarray(np.maximum(room_kw, 0) * self.share)


def _electric_makers(node: Node | None) -> list[Unit]:
    return [unit for unit in node.makers if unit.source == "electricity"] if node else []


def _drawn_kw(site: Site, row: Rows, expect: Expect, network_heat_kw: Power) -> Power:
    """What a site's electric converters draw if they serve all that they can, less its PV."""
    drawn_kw: Power = 0.0
    for carrier, node in site.network.nodes.items():
        if carrier == "electricity":
            drawn_kw = drawn_kw - _sources_kw(node, row, expect)
        elif _electric_makers(node):
            drawn_kw = drawn_kw + _serve_kw(node, row, expect, network_heat_kw if carrier == "heat" else 0.0)[0]
    return drawn_kw


def _serve_kw(node: Node, row: Rows, expect: Expect, more_kw: Power) -> tuple[Power, Power]:
    """What a node's electric converters draw to serve its loads and `more_kw`, and what they leave unmade."""
    need_kw = np.maximum(_loads_kw(node, row, expect) + more_kw - _sources_kw(node, row, expect), 0)
    drawn_kw: Power = 0.0
    units = [(unit, efficiency_of(unit, expect)) for unit in _electric_makers(node)]
    for unit, efficiency in sorted(units, key=lambda pair: -float(np.mean(pair[1]))):
        made_kw = np.minimum(need_kw, unit.capacity_kw[row])
        # A unit that cycles may be on in any step.
        drawn_kw = drawn_kw + np.maximum(made_kw, unit.min_load_kw[row] * (made_kw > 0)) / efficiency
        need_kw = need_kw - made_kw
    return drawn_kw, need_kw


def efficiency_of(unit: Unit, expect: Expect) -> Power:
    if isinstance(unit, CurvedConverter):  # at full load, when new
        new = unit.curve.level(np.zeros(1))
        return (unit.curve.most("output", new) / unit.curve.most("input", new)).item()
    return expect(unit.name, "efficiency")


def _sources_kw(node: Node, row: Rows, expect: Expect) -> Power:
    sources = [source for source in node.sources if isinstance(source, Source)]
    return sum(source.capacity_kw[row] * expect(source.name, "availability") for source in sources)


def _loads_kw(node: Node, row: Rows, expect: Expect) -> Power:
    loads_kw: Power = 0.0
    for load in node.loads:
        if isinstance(load, Demand):
            loads_kw = loads_kw + expect(load.name, "power_kw")
        elif isinstance(load, Room):
            loads_kw = loads_kw + _room_kw(load, row, expect)
    return loads_kw


def _room_kw(room: Room, row: Rows, expect: Expect) -> Floats:
    """The steady loss at `min_c`. Once the thermostat has been turned up, the radiators may take all that they can."""
    min_c, most_kw = expect(room.name, "min_c"), room.heating_kw[row]
    lost_kw = room.loss_kw_per_k[row] * (min_c - expect(room.name, "outdoor_c"))
    steady_kw = np.clip(lost_kw - expect(room.name, "gains_kw"), 0, most_kw)
    return np.where((min_c > np.minimum.accumulate(min_c)) & (steady_kw > 0), most_kw, steady_kw)
