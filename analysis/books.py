"""The recorders' series, joined over the run and brought from intervals to steps."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..environment.arrays import Floats
from ..environment.recorder import Recorder
from ..environment.roles import Member, Role
from ..environment.site import Site
from ..environment.timeline import HOUR_S
from ..environment.world import World

Key = tuple[str, str]


def _joined(batches: Sequence[Mapping[Key, Floats]]) -> dict[Key, Floats]:
    """A change to the scenario during the run can add or drop a line, which is then 0 elsewhere."""
    samples = {key: values for batch in batches for key, values in batch.items()}
    parts: dict[Key, list[Floats]] = {key: [] for key in samples}
    for batch in batches:
        length = len(next(iter(batch.values()), ()))
        for key, sample in samples.items():
            parts[key].append(batch[key] if key in batch else np.zeros((length, *sample.shape[1:])))
    return {key: np.concatenate(own) for key, own in parts.items()}


class RecordedSeries:
    """`series` and `watched` hold, by site, a line for each interval. `sites` begins with the top-level site."""

    def __init__(self, world: World, recorders: Mapping[str, Recorder]) -> None:
        self.world, self.timeline, self.recorders = world, world.timeline, recorders
        self.sites = sorted(world.sites.values(), key=lambda site: site.name)
        self.series = {name: _joined(recorder.batches) for name, recorder in recorders.items()}
        self.watched = {name: _joined(recorder.watched_batches) for name, recorder in recorders.items()}
        starts_s = self.series[""]["", "start_s"].astype(np.int64)
        self.hours = np.diff(starts_s, append=world.state.interval.start_s) / HOUR_S
        self._first = np.flatnonzero(np.isin(starts_s, self.timeline.edges_s))
        self.index = self.timeline.stamps(starts_s[self._first])
        self.step_hours = self.per_step(self.hours)

    def per_step(self, amounts: Floats) -> Floats:
        return np.asarray(np.add.reduceat(amounts, self._first))

    def mean_per_step(self, rates: Floats) -> Floats:
        if len(self._first) == len(rates):
            return rates + 0.0  # no negative zeros
        return np.asarray(self.per_step(rates * self.hours) / self.step_hours + 0.0)

    def over_step(self, join: np.ufunc, values: Any) -> Any:
        """Each step's intervals joined, as by `np.fmin`."""
        return join.reduceat(values, self._first)

    def end_of_step(self, values: Floats) -> Floats:
        return np.asarray(values[np.append(self._first[1:], len(values)) - 1])

    def devices(self) -> Iterator[tuple[Site, Member]]:
        """The user's devices. Meters and feeders are left out: what passes through them is counted where it is used."""
        for site in self.sites:
            for device in site.devices.values():
                if device.kind not in ("meter", "feeder"):
                    yield site, device

    def grid_kw(self) -> Floats:
        """The import in each interval, over all connections to the grid."""
        grids = [device for site, device in self.devices() if device.role is Role.CONNECTION]
        flows_kw = [np.maximum(self.series[""][grid.name, "electricity_kw"], 0) for grid in grids]
        return sum(flows_kw, np.zeros(len(self.hours)))

    def lines(self, prefix: str) -> dict[str, float]:
        """The totals of every line such as `cost.fuel`, by what follows the prefix."""
        totals: dict[str, float] = {}
        for site in self.sites:
            for (_, line), amounts in sorted(self.recorders[site.name].totals.items()):
                head, _, rest = line.partition(".")
                if head == prefix:
                    totals[rest] = totals.get(rest, 0.0) + float(amounts.sum())
        return totals

    def total(self, line: str) -> float:
        return sum(self.lines(line).values(), 0.0)

    def by_row(self, site: Site, prefix: str) -> Floats | None:
        """For each home, the sum of the lines that are `prefix` or begin with it. None if there are none."""
        totals = sorted(self.recorders[site.name].totals.items())
        parts = [amounts for (_, line), amounts in totals if f"{line}.".startswith(f"{prefix}.")]
        return sum(parts[1:], parts[0]) if parts else None
