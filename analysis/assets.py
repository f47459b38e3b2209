"""What it costs to own a device, given how fast its use wears it out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..environment.arrays import Floats, share, some
from .economics import annuity

Totals = Mapping[tuple[str, str], Floats]  # a recorder's totals, by device and line


@dataclass(frozen=True, kw_only=True)
class Asset:
    """A device with a price. Each array has an entry for each row, and a `lifetime_years` of 0 is not known.

    Wear is the share of a life that use takes. It comes with each kWh that passes a battery's terminals, and with each
    hour that a stack runs. Both rates are 0 for a device that does not age, or whose `wear_cost` pays as it goes.
    """

    site: str
    device: str
    prices: Floats
    lifetime_years: Floats
    wear_per_kwh: Floats
    wear_per_hour: float
    replacement_share: float
    upkeep_share_per_year: float
    interest_rate: float
    project_years: float | None

    @property
    def has_life(self) -> bool:
        return bool(self.lifetime_years.all())

    @property
    def wears(self) -> bool:
        return bool(self.wear_per_hour) or some(self.wear_per_kwh)

    def wear(self, totals: Totals) -> Floats:
        """The number of lives that a run has used up."""
        lines = ("supplied_kwh.electricity", "drawn_kwh.electricity", "running_hours")
        supplied_kwh, drawn_kwh, hours = (totals.get((self.device, line), 0.0) for line in lines)
        return self.wear_per_kwh * (supplied_kwh + drawn_kwh) + self.wear_per_hour * hours

    def annuity_share(self, lifetime_years: float, wear_per_year: float) -> float:
        """The annuity for a price of 1. The device is renewed when age or wear ends its life, whichever is first."""
        life_years = lifetime_years / max(lifetime_years * wear_per_year, 1.0)
        years = self.project_years or lifetime_years
        return float(annuity(1.0, self.interest_rate, life_years, years, self.replacement_share))

    def annuities(self, wear_per_year: Floats | float = 0.0) -> Floats:
        # Wear that does not shorten the life is left out, so that most rows are alike and are worked out once.
        wear = np.where(wear_per_year * self.lifetime_years > 1, wear_per_year, 0.0)
        distinct, index = np.unique(np.column_stack([self.lifetime_years, wear]), axis=0, return_inverse=True)
        shares = np.array([self.annuity_share(*each) for each in distinct.tolist()])
        return np.asarray(self.prices * shares[index.ravel()])

    def figures(self, wear_per_year: Floats) -> dict[str, Any]:
        """Its entry in a summary's `capital`, summed over homes."""
        price = float(self.prices.sum())
        found = {
            "price": price,
            "annuity": float(self.annuities(wear_per_year).sum()) if self.has_life else None,
            "upkeep_per_year": price * self.upkeep_share_per_year,
            "lifetime_years": float(self.lifetime_years.max()) or None,
        }
        if some(self.prices * wear_per_year):
            worn_price = self.prices[wear_per_year > 0].sum()
            found["wear_life_years"] = float(share(worn_price, self.prices @ wear_per_year))
            found["renewal_cost"] = float(worn_price) * self.replacement_share
        return found
