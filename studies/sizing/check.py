"""Li et al.'s check (their section 6.3): run a design in closed loop to the end, and enlarge what is short."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.converter import Converter
from ...agents.devices.store import Store
from ...analysis.indicators import indicators
from ...analysis.result import Result
from ...environment.arrays import NOTICEABLE_KW, Floats, share
from ...environment.roles import Member, Role
from ...scenarios.scenario import Scenario
from ...scenarios.sizes import Sizes, short_name
from ...simulation.simulation import run
from .candidates import Limits

MOST_RUNS = 20
NOTICEABLE_LPSP = 1e-7
LEAST_GROWTH = 0.1  # of a rating that the first repair did not settle, which could otherwise creep up for ever
GROWTH = 0.25  # where it is energy that lacks, there is no telling how much more will do
FIGURES = ("annual_cost", "annuity", "annual_operating_cost", "annual_co2_kg", "lpsp")
_POWER_KEYS = ("capacity_kw", "discharge_kw", "import_limit_kw")


@dataclass
class Check:
    """`runs` has a line for each design that was run. The other fields describe the last of them."""

    design: Floats
    holds: bool
    runs: pd.DataFrame
    stores: pd.DataFrame


def check(scenario: Scenario, design: Floats, limits: Limits, max_lpsp: float, *, enlarge: bool) -> Check:
    sizes = scenario.blueprint.sizes
    lines: list[dict[str, Any]] = []
    while True:
        plant = scenario.with_changes(sizes.changes(design))
        result = run(plant)
        summary, figures, short_kw = result.summary, indicators(result), _shortfalls_kw(result)
        allowed_kwh = (max_lpsp + NOTICEABLE_LPSP) * sum(summary["demand_kwh"].values())
        holds = sum(summary["unserved_kwh"].values()) <= allowed_kwh
        line = {"run": len(lines) + 1, "holds": holds, **{key: figures[key] for key in FIGURES}}
        for carrier, kw in short_kw.items():
            line[f"unserved_kwh.{carrier}"] = summary["unserved_kwh"][carrier]
            line[f"peak_unserved_kw.{carrier}"] = kw.max()
        lines.append(line | {short_name(path): value for path, value in sizes.changes(design).items()})
        stores = _stores(plant, result, sizes, holds)
        if not holds and enlarge and len(lines) < MOST_RUNS:
            least_growth = LEAST_GROWTH if len(lines) > 1 else 0.0
            larger = _Enlarger(plant, result, sizes, design, limits, least_growth).enlarged(short_kw, stores)
            if (larger > design).any():
                design = larger
                continue
        return Check(design, holds, pd.DataFrame(lines), stores)


def _shortfalls_kw(result: Result) -> dict[str, Floats]:
    accounts, demand_kwh = result.accounts, result.summary["demand_kwh"]
    return {c: (accounts[f"unserved_kwh.{c}"] / accounts["hours"]).to_numpy() for c in demand_kwh if demand_kwh[c]}


def _stores(plant: Scenario, result: Result, sizes: Sizes, holds: bool) -> pd.DataFrame:
    """Each store's swing, and the capacity and first fill that hold it.

    If the design falls short, the swing of an open hydrogen tank is from a run in which it never fills or empties.
    """
    stores = {name: each for name, each in plant.blueprint.sites[-1].devices.items() if isinstance(each, Store)}
    open_stores = [name for name in stores if f"devices.{name}.capacity_kwh" in sizes.paths]
    tanks = [name for name in open_stores if stores[name].carrier == "hydrogen"]
    vast_kwh = 100 * (1 + sum(result.summary["demand_kwh"].values()))
    endless = {"capacity_kwh": vast_kwh, "initial_soc": 0.5, "final_soc": 0}
    endless |= {"min_soc": 0, "max_soc": 1, "loss_per_hour": 0}
    changes = {f"devices.{name}.{key}": value for name in tanks for key, value in endless.items()}
    unbounded = run(plant.with_changes(changes)) if tanks and not holds else None
    lines = []
    for name, store in sorted(stores.items()):
        capacity_kwh, low, high = (each.item() for each in (store.capacity_kwh, store.min_soc, store.max_soc))
        if unbounded is not None and name in tanks:
            held_kwh = np.append(0.5, unbounded.states[f"{name}.soc"]) * vast_kwh
        else:
            held_kwh = np.append(store.initial_soc, result.states[f"{name}.soc"]) * capacity_kwh
        needed_kwh = share(np.ptp(held_kwh), np.array(high - low))
        line = {"store": name, "capacity_kwh": capacity_kwh, "needed_kwh": round(float(needed_kwh), 5)}
        line["needed_initial_soc"] = low + float(share(held_kwh[0] - held_kwh.min(), needed_kwh))
        lines.append(line | {"net_drawn_kwh": round(held_kwh[0] - held_kwh[-1], 5)})
    return pd.DataFrame(lines, columns=["store", "capacity_kwh", "needed_kwh", "needed_initial_soc", "net_drawn_kwh"])


@dataclass
class _Enlarger:
    """Raises the maker of a carrier by the worst shortfall, and then whatever feeds it by the input that this takes."""

    plant: Scenario
    result: Result
    sizes: Sizes
    design: Floats
    limits: Limits
    least_growth: float
    _seen: set[str] = field(default_factory=set)

    def enlarged(self, short_kw: dict[str, Floats], stores: pd.DataFrame) -> Floats:
        before = self.design
        for carrier, kw in short_kw.items():
            if kw.max() <= NOTICEABLE_KW:
                continue
            self._seen = set()
            if not self._add_power(carrier, int(kw.argmax()), float(kw.max())):
                self._add_energy(carrier, stores)
        if not (self.design > before).any():  # such as sizes inside the homes
            for path in self.sizes.free:
                self._grow(path)
        return self.design

    def _value(self, path: str) -> float:
        return float(self.design @ self.sizes.factors(path))

    def _raise_to(self, path: str, value: float) -> bool:
        """Raise a size as far towards a value as its range and the shared limits allow. Return whether it rose."""
        sizes, factors = self.sizes, self.sizes.factors(path)
        index = int(factors.argmax())
        unit = sizes.units[index]
        wanted = value / factors[index]
        wanted = np.ceil(wanted / unit - 1e-9) * unit if unit else np.ceil(wanted * 1e4 - 1e-6) / 1e4
        sums, slopes = self.limits.factors @ self.design, self.limits.factors[:, index]
        room = (np.where(slopes > 0, self.limits.upper, self.limits.lower) - sums)[slopes != 0] / slopes[slopes != 0]
        most = min(sizes.high[index], self.design[index] + room.min(initial=np.inf))
        reached = min(wanted, np.floor(most / unit + 1e-9) * unit if unit else most)
        if reached <= self.design[index] + 1e-9:
            return False
        self.design = np.where(np.arange(len(factors)) == index, reached, self.design)
        return True

    def _grow(self, path: str, at_least: float = 0.0) -> None:
        span = float((self.sizes.high - self.sizes.low) @ self.sizes.factors(path))
        self._raise_to(path, max(self._value(path) * (1 + GROWTH), self._value(path) + span / 100, at_least))

    def _open(self, device: Member) -> Iterator[tuple[str, str]]:
        for path in self.sizes.paths:
            if path.startswith(f"devices.{device.name}."):
                yield path, path.rpartition(".")[2]

    def _flows_kw(self, device: Member) -> Floats:
        return self.result.flows[f"{device.name}.{device.carrier}_kw"].to_numpy()

    def _spare_kw(self, device: Member) -> Floats:
        return np.asarray(self.result.offers[f"{device.name}.max_kw"].to_numpy() - self._flows_kw(device))

    def _add_power(self, carrier: str, step: int, more_kw: float, slack_kw: float = 0.0) -> bool:
        """Returns whether a rating held the supply back. A device within `slack_kw` of its rating counts as at it."""
        self._seen.add(carrier)
        nodes = self.plant.blueprint.sites[-1].network.nodes
        if carrier not in nodes:
            return False
        node = nodes[carrier]
        for device in (*node.makers, *node.stores, *node.connections):
            flow_kw = self._flows_kw(device)[step]
            for path, key in self._open(device):
                rating = top_kw = self._value(path)
                if isinstance(device, Converter):  # it may have aged, or be rated by its input
                    top_kw = flow_kw + self._spare_kw(device)[step] or rating
                wanted = rating + max(more_kw * (rating / top_kw if top_kw else 1.0), self.least_growth * rating)
                if key in _POWER_KEYS and flow_kw + slack_kw > top_kw - NOTICEABLE_KW and self._raise_to(path, wanted):
                    self._feed(device, step, more_kw)
                    return True
        # A maker with room to spare lacked its input.
        underfed = (unit for unit in node.makers if self._spare_kw(unit)[step] > NOTICEABLE_KW)
        return any(self._feed(unit, step, more_kw) for unit in underfed)

    def _feed(self, device: Member, step: int, more_kw: float) -> bool:
        if (source := getattr(device, "source", None)) is None or source in self._seen:
            return False
        site = self.plant.blueprint.sites[-1]
        efficiency, node = site.feeds[device.name].series.get("efficiency"), site.network.nodes[source]
        input_kw = more_kw / (efficiency.at(step).item() if efficiency else 1.0)
        suppliers = [each for each in (*node.direct, *node.makers) if each.role not in (Role.LOAD, Role.DUMP)]
        lacking_kw = input_kw - sum(self._spare_kw(each)[step] for each in suppliers)
        return lacking_kw > NOTICEABLE_KW and self._add_power(source, step, lacking_kw, input_kw)

    def _add_energy(self, carrier: str, stores: pd.DataFrame) -> None:
        """Grow what gathers and stores a carrier, or any that it is made from."""
        site, carriers = self.plant.blueprint.sites[-1], [carrier]
        needed_kwh = dict(zip(stores["store"], stores["needed_kwh"], strict=True))
        for each in carriers:
            if (node := site.network.nodes.get(each)) is None:
                continue
            carriers += [unit.source for unit in node.makers if unit.source and unit.source not in carriers]
            # What refills a store may be too small, though it is idle while the load is short.
            refilling = node.makers if node.stores else ()
            busy = [unit for unit in refilling if self._flows_kw(unit).max() >= 0.99 * unit.capacity_kw]
            for device in (*node.sources, *node.stores, *busy):
                for path, key in self._open(device):
                    if path in self.sizes.free and key != "discharge_kw":
                        self._grow(path, needed_kwh.get(device.name, 0.0) if key == "capacity_kwh" else 0.0)
