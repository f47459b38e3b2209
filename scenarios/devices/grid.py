"""The connection to the public grid."""

from typing import Annotated

import numpy as np

from ...agents.devices.connection import Connection
from ...environment.arrays import some
from ...environment.errors import refuse
from ...environment.series import Feed
from ..schema.amounts import NOT_NEGATIVE, Carbon, Price, plain
from ..schema.top import TariffKeys
from .base import Built, Context, DeviceKeys, read_series


class GridKeys(TariffKeys, DeviceKeys):
    """The connection to the public grid. Load is shed to keep to its limits, but not to its rating."""

    import_price: Price
    """What a kWh costs."""
    co2_kg_per_kwh: Carbon = 0.0
    """The carbon intensity of imports. Exports earn no credit."""
    rating_kw: Annotated[float | None, plain(NOT_NEGATIVE)] = None
    """The transformer's rating, either way. A flow above it sheds nothing, and is reported as overload."""

    def build(self, context: Context) -> Built:
        resolver, exports = context.resolver, self.export_price is not None
        if resolver.in_group:
            raise refuse(
                "kind", "a home has no grid connection of its own", "Give its tariff under the group's `meter`"
            )
        wanted = {"import_price": None, "import_limit_kw": np.inf, "co2_kg_per_kwh": None}
        series = read_series(
            resolver, self, wanted | ({"export_price": None, "export_limit_kw": np.inf} if exports else {})
        )
        if not exports and self.export_limit_kw is not None and some(resolver.series(self, "export_limit_kw").summed()):
            resolver.sources.warnings.append(
                f"{context.name} has an export_limit_kw but no export_price, so it takes no export."
            )
        charge = resolver.number(self, "demand_charge_per_kw_month")
        device = Connection(
            **context.common(self, "electricity"),
            exports=exports,
            demand_charge_per_kw_month=charge,
            rating_kw=resolver.full(np.inf if self.rating_kw is None else self.rating_kw),
        )
        return device, Feed(series | {"carbon_price_per_kg": context.carbon_price})
