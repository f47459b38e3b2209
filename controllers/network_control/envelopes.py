"""Operating envelopes: the widest equal limits that keep the feeder within its own, whatever the homes do in them."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from ...agents.devices.demand import Demand
from ...agents.devices.source import Source
from ...agents.devices.store import Store
from ...agents.devices.vehicle import Vehicle
from ...environment.arrays import Flags, Floats, Ints, total
from ...environment.feeder.margins import NetworkLimits, highest_level
from ...environment.feeder.power_flow import FeederModel
from ...environment.messages import Offer
from ...environment.site import Site
from ..charging.fuses import efficiency_of
from ..forecasts.forecast import Forecast


class Reach(NamedTuple):
    """By step and home: its expected demand, and the least and most that it could draw with no envelope."""

    demand_kw: Floats
    least_kw: Floats
    most_kw: Floats

    def of_steps(self, places: Ints | Flags) -> "Reach":
        return Reach(*(table[places] for table in self))

    def within(self, headroom_kw: Floats, export_kw: Floats) -> tuple[Floats, Floats]:
        """The least and most that each home could draw, with a headroom above its demand and a limit on export."""
        least_kw = np.maximum(self.least_kw, -export_kw[:, None])
        return least_kw, np.maximum(np.minimum(self.most_kw, self.demand_kw + headroom_kw[:, None]), least_kw)


def reach_of(site: Site, forecast: Forecast, steps: Ints) -> Reach:
    """From the homes' own forecast and their ratings. Any car may be at home, and in need of a charge."""
    node, rows = site.network.nodes["electricity"], np.arange(site.rows)
    zero = np.zeros((len(steps), site.rows))

    def expected(device: str, key: str) -> Floats:
        return np.broadcast_to(forecast.predict(device, key, steps, steps.item(0), rows), zero.T.shape).T

    demand_kw = sum((expected(load.name, "power_kw") for load in node.loads if isinstance(load, Demand)), zero)
    sources = [each for each in node.sources if isinstance(each, Source)]
    net_kw = demand_kw - sum((each.capacity_kw * expected(each.name, "availability") for each in sources), zero)
    takes_kw, gives_kw = zero, zero + sum(unit.capacity_kw for unit in node.makers)
    for device in (*node.loads, *node.stores):
        if isinstance(device, Vehicle | Store):
            charge_kw = device.charger_kw if isinstance(device, Vehicle) else device.charge_kw
            takes_kw = takes_kw + charge_kw * device.present
            gives_kw = gives_kw + device.discharge_kw * device.present
    for unit in node.takers:
        takes_kw = takes_kw + unit.capacity_kw / efficiency_of(unit, expected)
    return Reach(demand_kw, net_kw - gives_kw, net_kw + takes_kw)


def measured_reach(site: Site, offers: Mapping[str, Offer]) -> Reach:
    """In the step that begins, from the devices' offers. A car that is away or full leaves its room to others."""
    node, zero = site.network.nodes["electricity"], site.zero
    cars = [load for load in node.loads if isinstance(load, Vehicle)]
    demand_kw = -total([offers[load.name].default_kw for load in node.loads if load not in cars], zero)
    net_kw = demand_kw - total([offers[each.name].max_kw for each in node.sources], zero)
    gives_kw = total([offers[each.name].max_kw for each in (*cars, *node.stores, *node.makers)], zero)
    takes_kw = -total([offers[each.name].min_kw for each in (*cars, *node.stores)], zero)
    takes_kw = takes_kw + total(
        [unit.input_kw(offers[unit.name], offers[unit.name].max_kw) for unit in node.takers], zero
    )
    return Reach(demand_kw[None], (net_kw - gives_kw)[None], (net_kw + takes_kw)[None])


def _corners(model: FeederModel) -> Flags:
    """Each way in which the homes of some phases can be at their most, and the others at their least."""
    phases = [point.phase if model.by_phase else None for point in model.circuit.points]
    used = list(dict.fromkeys(phases))
    return np.array(list(product((False, True), repeat=len(used))))[:, [used.index(each) for each in phases]]


def widest_limits(model: FeederModel, limits: NetworkLimits, reach: Reach) -> tuple[Floats, Floats]:
    """For each step, every home's headroom and export limit in kW. One that is not needed is infinite."""
    export_tops_kw = np.maximum(-reach.least_kw.min(axis=1), 0)
    headroom_tops_kw = np.maximum((reach.most_kw - reach.demand_kw).max(axis=1), 0)

    def exporting(steps: Ints, export_kw: Floats) -> Floats:
        return limits.excess(model, reach.of_steps(steps).within(0 * export_kw, export_kw)[0])

    export_kw = highest_level(exporting, export_tops_kw)
    widest_export_kw = np.minimum(export_kw, export_tops_kw)

    def importing(steps: Ints, headroom_kw: Floats) -> Floats:
        return limits.excess(model, reach.of_steps(steps).within(headroom_kw, widest_export_kw[steps])[1])

    headroom_kw = highest_level(importing, headroom_tops_kw)
    widest_headroom_kw, corners = np.minimum(headroom_kw, headroom_tops_kw), _corners(model)
    if len(corners) == 2:
        return headroom_kw, export_kw

    def unbalanced(steps: Ints, scale: Floats) -> Floats:
        scaled_kw = scale * widest_headroom_kw[steps], scale * widest_export_kw[steps]
        least_kw, most_kw = reach.of_steps(steps).within(*scaled_kw)
        draws_kw = np.where(corners, most_kw[:, None], least_kw[:, None])
        return limits.excess(model, draws_kw.reshape(-1, model.homes)).reshape(len(steps), -1)

    # A draw on one phase raises the voltage of another, so both limits shrink until every corner fits.
    scale = highest_level(unbalanced, np.ones(len(export_kw)))
    shrinks, scale = scale < 1, np.minimum(scale, 1)
    headroom_kw = np.where(shrinks & (headroom_tops_kw > 0), scale * widest_headroom_kw, headroom_kw)
    return headroom_kw, np.where(shrinks & (export_tops_kw > 0), scale * widest_export_kw, export_kw)
