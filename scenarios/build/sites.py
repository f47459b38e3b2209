"""The top-level site and the household groups: their devices, meters and controllers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...agents.devices.connection import Connection
from ...agents.devices.demand import Feeder
from ...agents.devices.base import DeviceModel
from ...environment.errors import refuse
from ...environment.roles import Role
from ...environment.series import Feed, Series
from ...environment.site import Link, Site
from .devices.base import Context, read_series
from .controllers import ControllerBuilder, ControllerSpec
from .devices.custom import build_any, parse_device
from ...inputs.tables.table import read_table
from .resolve import Resolver, Sources
from ..schema.base import Faults, dump, reading, under
from .devices.base import DeviceKeys
from ..schema.top import MAX_HOMES, GroupKeys, MeterKeys
from .strategies import as_operated

METER, HEAT_METER = "meter", "heat_meter"
RESERVED = ("spill", "network", METER, HEAT_METER)


def check_name(name: str, reserved: Sequence[str]) -> None:
    if not name.strip() or any(mark in name for mark in "./") or not name.isprintable():
        raise refuse("", f"{name!r} cannot be a name", "Use letters, digits, spaces, - or _, with no . or /")
    if name in reserved:
        raise refuse("", f"the name '{name}' is already in use", "Choose another")


@dataclass
class Surroundings:
    """What every site of a scenario shares."""

    sources: Sources
    fuels: Mapping[str, Mapping[str, Series] | None]
    carbon_price: Series
    unserved_cost_per_kwh: float
    allow_plugins: bool


@dataclass
class SiteDraft:
    """A site as far as it could be built. `keys` holds None for a device that has a fault."""

    name: str
    resolver: Resolver
    keys: dict[str, DeviceKeys | None] = field(default_factory=dict)
    devices: list[DeviceModel] = field(default_factory=list)
    feeds: dict[str, Feed] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    controllers: list[ControllerSpec] = field(default_factory=list)
    watched: Sequence[int] = (0,)
    group: GroupKeys | None = None

    def add(self, device: DeviceModel, feed: Feed) -> None:
        self.devices.append(device)
        self.feeds[device.name] = feed

    def site(self) -> Site:
        return Site(self.name, self.resolver.rows, self.devices, self.feeds, self.links)

    def written(self) -> dict[str, Any]:
        replaced = self.resolver.sources.replaced
        own = dump(self.group, replaced) if self.group else {}
        return {
            **own,
            "devices": dump(self.keys, replaced),
            "controllers": [each.written for each in self.controllers],
        }

    def fill(
        self, entries: Mapping[str, Any], controllers: Sequence[Any], around: Surroundings, faults: Faults
    ) -> None:
        resolver = self.resolver
        prefix = f"{resolver.path}." if resolver.path else ""
        for name, entry in entries.items():
            self.keys[name] = None
            with faults.under(f"{prefix}devices.{name}"):
                check_name(name, RESERVED if self.name else RESERVED[:1])
                self.keys[name] = parse_device(entry, around.sources, around.allow_plugins)
        with faults.under(f"{prefix}controllers"):
            builder = ControllerBuilder(around.sources, self.keys, around.unserved_cost_per_kwh, around.allow_plugins)
            self.controllers = builder.build_all(controllers, f"{prefix}controllers")
        fuels = {
            name: series and {key: _spread(each, resolver) for key, each in series.items()}
            for name, series in around.fuels.items()
        }
        for name, keys in self.keys.items():
            if keys is not None:
                own = resolver.part(f"devices.{name}", keys.share)
                with faults.under(own.path):
                    context = Context(own, name, self.keys, fuels, _spread(around.carbon_price, resolver))
                    self.add(*build_any(as_operated(name, keys, self.controllers), context))


def _spread(series: Series, resolver: Resolver) -> Series:
    """A top-level series, the same in every home."""
    if resolver.rows == 1:
        return series
    return resolver.steady(series.at(0)) if series.constant else resolver.shaped(series.summed())


def start_group(name: str, keys: GroupKeys, sources: Sources) -> SiteDraft:
    table, rows = None, keys.count
    if keys.table is not None:
        with reading("table"):
            table = read_table(sources.folder / keys.table)
        rows = rows or len(table)
        if rows != len(table) or rows > MAX_HOMES:
            raise refuse(
                "count", f"{rows:,} homes do not match the {len(table):,} rows of {table.name}", "Leave count out"
            )
    if rows is None:
        raise refuse("count", "this key is missing", "Add it: how many homes, or name a `table` with a row for each")
    watched = range(rows) if keys.record_homes == "all" else keys.record_homes
    if watched and watched[-1] >= rows:
        raise refuse("record_homes", f"there is no home {watched[-1]}", f"Homes are numbered from 0 to {rows - 1}")
    kept = keys.model_copy(
        update={"devices": None, "controllers": None, "table": keys.table and sources.keep_file(keys.table)}
    )
    return SiteDraft(name, Resolver(sources, f"households.{name}", rows, True, table), watched=watched, group=kept)


def connect(group: SiteDraft, keys: GroupKeys, top: SiteDraft, around: Surroundings) -> None:
    """Give each home its meters, and the top-level site a feeder for each."""
    resolver, grids = group.resolver, [device.name for device in top.devices if isinstance(device, Connection)]
    meter = keys.meter or MeterKeys()
    grid = top.feeds[min(grids)].series if grids else {}
    if len(grids) > 1 and meter.import_price is None:
        raise refuse(
            METER, "there are several grid tariffs that the homes could pay", "Give the group's meter an import_price"
        )
    # A home always may export to its neighbours. Its price for that is the grid's only if its import price is too.
    inherited = ["co2_kg_per_kwh"] + ["import_price", "export_price"] * (meter.import_price is None)
    with under(METER):
        own = resolver.part(METER)
        series = read_series(own, meter, {"import_price": 0, "export_price": 0} | dict.fromkeys(_LIMITS, np.inf))
        series["co2_kg_per_kwh"] = resolver.steady(0)
        series |= {
            key: _spread(grid[key], resolver) for key in inherited if key in grid and getattr(meter, key, None) is None
        }
        series["carbon_price_per_kg"] = _spread(around.carbon_price, resolver)
        _add_meter(group, METER, "electricity", series, own.number(meter, "demand_charge_per_kw_month"), 0.0)
    if (network := keys.heat_network) is not None:
        with under("heat_network"):
            series = read_series(resolver.part("heat_network"), network, {"import_price": 0, "import_limit_kw": np.inf})
        series |= dict.fromkeys(("co2_kg_per_kwh", "carbon_price_per_kg"), resolver.steady(0))
        _add_meter(group, HEAT_METER, "heat", series, resolver.full(0), network.loss)
    plant = [device for device in top.devices if device.role in (Role.SOURCE, Role.STORE, Role.CONVERTER)]
    backed = any(device.carrier == "electricity" for device in plant)
    group.links = [replace(link, grids=tuple(grids), backed=backed) for link in group.links]
    network_of_homes = group.site().network
    ranks = network_of_homes.ranks
    for link in group.links:
        common: dict[str, Any] = {"name": link.feeder, "kind": "feeder", "carrier": link.carrier}
        common["deferrable"] = bool(network_of_homes.nodes[link.carrier].deferrable)
        top.devices.append(Feeder(**common, present=np.ones(1, bool), upkeep_per_kwh=np.zeros(1), ranks=ranks))


_LIMITS = ("import_limit_kw", "export_limit_kw")


def _add_meter(group: SiteDraft, name: str, carrier: str, series: dict[str, Series], charge: Any, loss: float) -> None:
    meter = Connection(
        name=name,
        kind="meter",
        carrier=carrier,
        present=group.resolver.present,
        upkeep_per_kwh=group.resolver.full(0),
        exports="export_price" in series,
        demand_charge_per_kw_month=charge,
        internal=True,
    )
    group.add(meter, Feed(series))
    group.links.append(Link(carrier, name, f"{group.name}.{carrier}", loss))
