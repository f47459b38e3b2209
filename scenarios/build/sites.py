"""The top-level site and the household groups: their devices, meters and controllers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...agents.devices.base import DeviceModel
from ...agents.devices.connection import Connection
from ...agents.devices.demand import Feeder
from ...environment.errors import refuse
from ...environment.neighbours import Neighbourhood
from ...environment.nodes import Network
from ...environment.roles import Role
from ...environment.series import Feed, Series
from ...environment.site import Link, Site
from ..check.scenario import HEAT_METER, METER, CheckedSite
from ..devices.base import Context, DeviceKeys, read_series
from ..devices.custom import build_any
from ..resolve import Resolver
from ..schema.base import Faults, dump, reading, under
from ..schema.one_of import shares_of
from ..schema.top import MAX_HOMES, GroupKeys, MeterKeys
from ..sources import Sources
from .agents import AgentSpec, build_agent, build_neighbourhood
from .controllers import ControllerSpec
from .strategies import as_operated

if TYPE_CHECKING:
    from ...environment.feeder.power_flow import FeederModel

_LIMITS = ("import_limit_kw", "export_limit_kw")


class SharedPrices(NamedTuple):
    """The series of each fuel, or None if it has a fault, and the price of carbon. Every site pays the same."""

    fuels: Mapping[str, Mapping[str, Series] | None]
    carbon: Series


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
    agents: list[AgentSpec] = field(default_factory=list)
    neighbourhood: Neighbourhood | None = None
    watched: Sequence[int] = (0,)
    group: GroupKeys | None = None
    feeder: "FeederModel | None" = None

    def add(self, device: DeviceModel, feed: Feed) -> None:
        self.devices.append(device)
        self.feeds[device.name] = feed

    def site(self) -> Site:
        site = Site(self.name, self.resolver.rows, self.devices, self.feeds, self.links)
        site.feeder = self.feeder
        return site

    def written(self) -> dict[str, Any]:
        replaced = self.resolver.sources.replaced
        group = replaced.get(id(self.group), self.group)
        own = (
            dump(group.model_copy(update=dict.fromkeys(("devices", "controllers", "agents"))), replaced)
            if group
            else {}
        )
        return {
            **own,
            "devices": dump(self.keys, replaced),
            "controllers": [each.written for each in self.controllers],
            **({"agents": {each.name: each.written for each in self.agents}} if self.agents else {}),
        }

    def build_devices(self, site: CheckedSite, prices: SharedPrices, faults: Faults) -> None:
        self.keys, built = site.devices, self.resolver.sources.built
        carbon_price = _spread(prices.carbon, self.resolver)
        fuels = {
            name: series and {key: _spread(each, self.resolver) for key, each in series.items()}
            for name, series in prices.fuels.items()
        }
        for name, keys in site.devices.items():
            if keys is not None:
                own = self.resolver.part(f"devices.{name}", keys.share)
                with faults.under(own.path):
                    if own.path not in built:
                        context = Context(own, name, site.devices, fuels, carbon_price)
                        built[own.path] = build_any(as_operated(name, keys, site.controllers), context)
                    self.add(*built[own.path])

    def build_agents(self, site: CheckedSite, faults: Faults) -> None:
        for agent in site.agents:
            with faults.under(agent.place):
                self.agents.append(build_agent(agent, self.resolver))
        if self.group and self.group.neighbours:
            with faults.under(site.path("neighbours")):
                self.neighbourhood = build_neighbourhood(self.group.neighbours, self.resolver)


def _spread(series: Series, resolver: Resolver) -> Series:
    """A top-level series, the same in every home."""
    if resolver.rows == 1:
        return series
    return resolver.steady(series.at(0)) if series.constant else resolver.shaped(series.summed())


def start_group(name: str, keys: GroupKeys, sources: Sources) -> SiteDraft:
    table, rows = None, keys.count
    if keys.table is not None:
        with reading("table"):
            table = sources.content_of(keys)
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
    resolver = Resolver(sources, f"households.{name}", rows, True, table)
    for choice in keys.one_of or ():
        resolver.owners = {**resolver.owners, **resolver.deal_out(shares_of(choice))}
    return SiteDraft(name, resolver, watched=watched, group=keys)


def connect(group: SiteDraft, keys: GroupKeys, top: SiteDraft, prices: SharedPrices) -> None:
    """Give each home its meters, and the top-level site a feeder for each."""
    resolver = group.resolver
    grids = tuple(device.name for device in top.devices if isinstance(device, Connection))
    meter = keys.meter or MeterKeys()
    if len(grids) > 1 and meter.import_price is None:
        cause = "there are several grid tariffs that the homes could pay"
        raise refuse(METER, cause, "Give the group's meter an import_price")
    with under(METER):
        own = resolver.part(METER)
        series = _tariff(meter, top.feeds[min(grids)].series if grids else {}, own)
        series["carbon_price_per_kg"] = _spread(prices.carbon, resolver)
        _add_meter(group, METER, "electricity", series, own.number(meter, "demand_charge_per_kw_month"), 0.0)
    if (network := keys.heat_network) is not None:
        with under("heat_network"):
            series = read_series(resolver.part("heat_network"), network, {"import_price": 0, "import_limit_kw": np.inf})
        series |= dict.fromkeys(("co2_kg_per_kwh", "carbon_price_per_kg"), resolver.steady(0))
        _add_meter(group, HEAT_METER, "heat", series, resolver.full(0), network.loss)
    plant = [device for device in top.devices if device.role in (Role.SOURCE, Role.STORE, Role.CONVERTER)]
    backed = any(device.carrier == "electricity" for device in plant)
    group.links = [replace(link, grids=grids, backed=backed) for link in group.links]
    homes = group.site().network
    top.devices += [_feeder(link, homes) for link in group.links]


def _tariff(meter: MeterKeys, grid: Mapping[str, Series], resolver: Resolver) -> dict[str, Series]:
    """A home may always export to its neighbours. Its price for that is the grid's only if its import price is too."""
    series = read_series(resolver, meter, {"import_price": 0, "export_price": 0} | dict.fromkeys(_LIMITS, np.inf))
    series["co2_kg_per_kwh"] = resolver.steady(0)
    inherited = ["co2_kg_per_kwh", "import_price", "export_price"] if meter.import_price is None else ["co2_kg_per_kwh"]
    for key in inherited:
        if key in grid and getattr(meter, key, None) is None:
            series[key] = resolver.patched(_spread(grid[key], resolver), meter, key)
    return series


def _feeder(link: Link, homes: Network) -> Feeder:
    return Feeder(
        name=link.feeder,
        kind="feeder",
        carrier=link.carrier,
        present=np.ones(1, bool),
        upkeep_per_kwh=np.zeros(1),
        deferrable=bool(homes.nodes[link.carrier].deferrable),
        ranks=homes.ranks,
    )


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
