"""The look-ahead: the time after the present interval, in a few stages that grow longer, as it is expected."""

from dataclasses import dataclass, field

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.demand import Feeder
from ...agents.devices.stays import StayFeed, Stays
from ...agents.devices.vehicle import Vehicle
from ...environment.arrays import Flags, Floats, Ints, some
from ...environment.messages import Offer
from ...environment.series import Values
from ...environment.timeline import Interval
from ..forecasts.forecast import Horizon
from ..observation import Observation

# A swarm finds its way in some tens of dimensions, and no more, so the stages are few whatever the step.
STAGES = 8
GROWTH = 1.8  # the end of stage n lies at (n / STAGES) ** GROWTH of the horizon


@dataclass
class LookaheadStage:
    """Each device's mean inputs over an interval, and the rows in which known events take it out of service."""

    interval: Interval
    islanded: bool
    inputs: dict[str, Values] = field(default_factory=dict)
    out: dict[str, Flags] = field(default_factory=dict)

    def offer(self, device: DeviceModel, state: Values) -> Offer:
        inputs = self.inputs[device.name]
        if isinstance(device, Feeder):
            flow_kw = -inputs["power_kw"]
            shed_kw = [flow_kw] * (len(device.shed_ranks) - 1) + [np.maximum(flow_kw, 0)]
            offer = Offer(np.minimum(flow_kw, 0), shed_kw[-1], flow_kw, state, inputs, shed_kw)
        else:
            offer = device.offer(state, inputs, self.interval)
        return offer.without(self.out[device.name]) if device.name in self.out else offer


def later_stages(seen: Observation, horizon_s: int) -> list[LookaheadStage]:
    if horizon_s <= seen.timeline.step_s:
        return []
    windows = [seen.horizon(horizon_s, row) for row in range(seen.rows)]
    edges_s, hours, steps = windows[0].edges_s, windows[0].hours, windows[0].steps
    firsts = _first_intervals(edges_s, seen)
    if not len(firsts):
        return []
    starts_s = edges_s[firsts].tolist()
    spans = zip(starts_s, [*starts_s[1:], edges_s.item(-1)], steps[firsts].tolist(), strict=True)
    islanded = windows[0].islanded[firsts].tolist()
    stages = [LookaheadStage(seen.timeline.interval(*span), cut) for span, cut in zip(spans, islanded, strict=True)]

    def means(by_row: list[Floats | float]) -> Floats:
        sums = np.add.reduceat(np.array([values * hours for values in by_row]).T, firsts)
        return np.asarray(sums / np.add.reduceat(hours, firsts)[:, None])

    for name, device in seen.devices.items():
        if isinstance(device, Vehicle):
            inputs = _car_inputs(name, windows, stages)
        else:
            tables = {key: means([each.expect(name, key) for each in windows]) for key in windows[0].inputs(name)}
            inputs = [{key: table[index] for key, table in tables.items()} for index in range(len(stages))]
        in_service = means([each.in_service(name) for each in windows])
        for stage, values, out in zip(stages, inputs, in_service == 0, strict=True):
            stage.inputs[name] = values
            if some(out):
                stage.out[name] = out
    return stages


def _first_intervals(edges_s: Ints, seen: Observation) -> Ints:
    """Where each later stage begins among a window's intervals. No stage spans the start or end of an event."""
    count = len(edges_s) - 1
    grown = np.round(count * (np.arange(1, STAGES) / STAGES) ** GROWTH).astype(np.int64)
    at_events = np.searchsorted(edges_s, [at_s for event in seen.events for at_s in (event.start_s, event.end_s)])
    firsts = np.union1d(np.maximum(grown, np.arange(1, STAGES)), [1, *at_events]).astype(np.int64)
    return np.asarray(firsts[(firsts > 0) & (firsts < count)])


def _car_inputs(name: str, windows: list[Horizon], stages: list[LookaheadStage]) -> list[Values]:
    listed = [(window.row, *stay) for window in windows for stay in window.expect_stays(name)]
    table = np.array(listed).reshape(-1, 4).T
    rows, arrive_s, depart_s = table[:3].astype(np.int64)
    feed = StayFeed(Stays(rows, arrive_s, depart_s, table[3]), len(windows))
    inputs: list[Values] = []
    for stage in stages:
        stays_done = np.bincount(rows[depart_s <= stage.interval.start_s], minlength=len(windows))
        inputs.append(feed.read(stage.interval, {"stays_done": stays_done.astype(np.float64)}))
    return inputs
