"""The keys that every device takes, and what a device is built among."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from ...agents.devices.base import DeviceModel
from ...environment.arrays import Flags, some
from ...environment.errors import refuse
from ...environment.roles import MAX_PRIORITY
from ...environment.series import Feed, Series
from ..resolve import Resolver
from ..schema.amounts import NOT_NEGATIVE, SHARE, Positive, Share, Size, plain
from ..schema.base import Faults, Keys, whole

Built = tuple[DeviceModel, Feed]
Carrier = Literal["electricity", "heat", "cooling", "hydrogen"]
Priority = Annotated[int, whole(-MAX_PRIORITY, MAX_PRIORITY)]


class DeviceKeys(Keys):
    """Keys that every device takes."""

    kind: str
    """What the device is."""
    upkeep_per_kwh: Size = 0.0
    """The cost of each kWh that it supplies, or that a dump load takes."""
    capital_cost_per_kw: Size = None
    """Its price for each kW of its rating."""
    capital_cost_per_kwh: Size = None
    """Its price for each kWh of its capacity."""
    lifetime_years: Positive = None
    """How long it lasts; by default as long as the project."""
    replacement_share: Annotated[float, plain(NOT_NEGATIVE)] = 1.0
    """What renewing it costs during the project, as a share of its price."""
    upkeep_share_per_year: Annotated[float, plain(SHARE)] = 0.0
    """Its fixed yearly upkeep, as a share of its price. It counts in the annual cost, not in a run's."""
    life_cycle_co2_kg_per_kwh: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """Its emissions from cradle to grave, fuel included, for each kWh that it supplies."""
    forced_outage_rate: Annotated[float, plain(SHARE)] = 0.0
    """The share of the time that it has broken down. The `reliability` and `survival` studies and sizing use it."""
    share: Share = None
    """In a household group, the share of homes that have it. A `column` gives 1 or 0 for each home."""

    def build(self, context: "Context") -> Built:
        """The device with a row for each home, and the series that it depends on."""
        raise NotImplementedError


@dataclass
class Context:
    """Its site's other devices, and the scenario's fuels and carbon price."""

    resolver: Resolver
    name: str
    siblings: Mapping[str, DeviceKeys | None]
    fuels: Mapping[str, Mapping[str, Series] | None]
    carbon_price: Series

    def common(self, keys: DeviceKeys, carrier: str) -> dict[str, Any]:
        resolver = self.resolver
        upkeep = resolver.number(keys, "upkeep_per_kwh")
        return {
            "name": self.name,
            "kind": keys.kind,
            "carrier": carrier,
            "present": resolver.present,
            "upkeep_per_kwh": upkeep,
        }

    def require(self, key: str, wrong: Flags, cause: Callable[[int], str], remedy: str) -> None:
        """Refuse the first row in which values do not fit together."""
        if some(wrong := wrong & self.resolver.present):
            row = int(wrong.argmax())
            raise refuse(key, cause(row) + (f" in home {row}" if self.resolver.in_group else ""), remedy)


def read_series(resolver: Resolver, keys: Any, defaults: Mapping[str, float | None]) -> dict[str, Series]:
    """Several series, with the faults of all of them."""
    faults, series = Faults(), {}
    for key, default in defaults.items():
        with faults.under():
            series[key] = resolver.series(keys, key, default)
    faults.raise_any()
    return series
