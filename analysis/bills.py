"""Who pays: each home's bill once the market and the community's costs are counted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..environment.arrays import Floats
from ..environment.markets.ledger import Ledger
from ..environment.markets.market import takes_bids
from ..environment.roles import Role
from ..environment.site import Site
from .assets import Asset
from .books import RecordedSeries
from .economics import runs_per_year

NOTICEABLE_MONEY = 0.005
OWNS_NOTHING = "nothing"
_KEY_COLUMNS = {"import": "import_kwh", "peak": "peak_import_kw"}
_NEEDS = ("demand", "room", "meter")  # kinds that a home has, but has not chosen to buy


def owned(site: Site) -> Any:
    """For each home, the names of its plant and cars, such as `battery, pv`."""
    labels, label_of_row = [""], np.zeros(site.rows, np.int64)
    for name, device in sorted(site.devices.items()):
        if device.kind not in _NEEDS:
            size = getattr(device, "capacity_kwh", getattr(device, "capacity_kw", None))
            has = device.present if size is None else device.present & (size > 0)
            codes, label_of_row = np.unique(2 * label_of_row + has, return_inverse=True)
            labels = [labels[code // 2] + f", {name}" * (code % 2) for code in codes.tolist()]
    return np.array([label.removeprefix(", ") or OWNS_NOTHING for label in labels], object)[label_of_row]


def market(books: RecordedSeries) -> pd.DataFrame:
    """It is empty without a market. A price is the mean over all that was bought or sold."""
    ledger, steps = books.world.state.ledger, len(books.index)
    if ledger is None or not ledger.by_step["trading"].any():
        return pd.DataFrame()
    lines = pd.DataFrame({line: amounts[:steps] for line, amounts in ledger.by_step.items()}, index=books.index)
    table = lines[["demand_kwh", "supply_kwh", "shared_kwh", "cleared_kwh"]].copy()
    table["buy_price"] = lines["paid"] / lines["demand_kwh"]
    table["sell_price"] = lines["earned"] / lines["supply_kwh"]
    return table.assign(leftover=lines["leftover"])


class CommunityAccount:
    """What the community has spent and been paid, over the steps in which it shared its costs."""

    def __init__(self, books: RecordedSeries, ledger: Ledger, assets: Mapping[str, Asset]) -> None:
        self.books, self.ledger, self.warnings = books, ledger, list(ledger.warnings.values())
        self.sharing, self.trading = (ledger.by_step[line][: len(books.index)] for line in ("sharing", "trading"))
        self.operating_cost = float(self._by_step("", "cost.") @ self.sharing)
        self.capital_cost = self._capital_cost(assets)
        self.income = float(ledger.by_step["income"].sum()) + self._meter_income()
        self.shared_cost = self.operating_cost + self.capital_cost - self.income

    def _by_step(self, site: str, prefix: str, device: str | None = None) -> Floats:
        lines = sorted(self.books.series[site].items())
        parts = [amounts for (name, line), amounts in lines if line.startswith(prefix) and device in (None, name)]
        return self.books.per_step(sum(parts, np.zeros(len(self.books.hours))))

    def _capital_cost(self, assets: Mapping[str, Asset]) -> float:
        """The part of the top level's annuities and yearly upkeep that falls in those steps."""
        per_year = runs_per_year(float(self.books.hours.sum()))
        yearly = 0.0
        for asset in assets.values():
            if not asset.site:
                figures = asset.figures(asset.wear(self.books.recorders[""].totals) * per_year)
                yearly += (figures["annuity"] or 0.0) + figures["upkeep_per_year"]
        return yearly / per_year * float(np.average(self.sharing, weights=self.books.step_hours))

    def _meter_income(self) -> float:
        """What meters collect for the community, and not for the supplier.

        That is heat; in a market the demand charges, as the community then pays the grid's; and with no grid, all.
        """
        top, *groups = self.books.sites
        has_grid = any(device.role is Role.CONNECTION for device in top.devices.values())
        income = 0.0
        for group in groups:
            for link in group.links:
                if link.carrier == "electricity" and has_grid:
                    income += float(self._by_step(group.name, "bill.demand_charges", link.meter) @ self.trading)
                else:
                    income += float(self._by_step(group.name, "bill.", link.meter) @ self.sharing)
        return income

    def billed(self, homes: pd.DataFrame) -> pd.DataFrame:
        """The table of homes, with each one's gain in the market and its part of the shared cost."""
        homes, gains = homes.copy(), self.ledger.gains[:-1]
        shared_cost = self.shared_cost * self._parts(homes) + 0.0
        homes["bill"] = homes["bill_alone"] - gains + shared_cost
        place = list(homes).index("bill_alone") + 1
        homes.insert(place, "market_gain", gains)
        homes.insert(place + 1, "shared_cost", shared_cost)
        return homes

    def _parts(self, homes: pd.DataFrame) -> Floats:
        key, equal = self.ledger.cost_key, np.full(len(homes), 1 / len(homes))
        if key not in _KEY_COLUMNS:
            return self.ledger.plant_shares[:-1] if key == "shares" else equal
        weights = homes[_KEY_COLUMNS[key]].to_numpy()
        if not weights.sum():
            self.warnings.append(f"No home imported anything, so the cost is shared equally and not by {key}.")
            return equal
        return np.asarray(weights / weights.sum())

    def figures(self, homes: pd.DataFrame) -> dict[str, Any]:
        """Its entry in the summary."""
        ledger, savings = self.ledger, homes["bill_alone"] - homes["bill"]
        sums = {line: float(amounts.sum()) for line, amounts in ledger.by_step.items()}
        figures: dict[str, Any] = {
            "market": ledger.kind or None,
            "cost_key": ledger.cost_key,
            "bills": float(homes["bill"].sum()),
            "bills_alone": float(homes["bill_alone"].sum()),
            "market_gain": float(homes["market_gain"].sum()),
            "shared_cost": self.shared_cost,
            "capital_cost": self.capital_cost,
            **{line: sums[line] for line in ("shared_kwh", "cleared_kwh", "leftover", "kept_by_supplier")},
            "homes_better_off": int((savings >= NOTICEABLE_MONEY).sum()),
            "homes_worse_off": int((savings <= -NOTICEABLE_MONEY).sum()),
        }
        if ledger.market is not None and takes_bids(ledger.market):
            figures["bids"] = dict(ledger.bid_counts)
            if not ledger.bid_counts["in_time"]:
                self.warnings.append(
                    "No bid reached the market in time, so every home traded at the grid's prices. "
                    "Give the homes an agent that bids, or choose a kind that needs none, such as mid_market."
                )
        return figures
