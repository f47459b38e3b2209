"""Money over the years. Rates are real, so prices are not inflated, and yearly sums are paid at each year's end."""

from collections.abc import Sequence
from math import inf, log1p
from typing import NamedTuple

import numpy as np

from ..agents.physics.costs import capital_recovery_factor
from ..environment.arrays import Floats

YEAR_HOURS = 8760
LONGEST_PAYBACK_YEARS = 100  # renewals never end, so the search for a payback needs a limit


class Renewal(NamedTuple):
    """A sum that falls due again and again. It is negative if it is avoided."""

    cost: float
    every_years: float


def runs_per_year(hours: float) -> float:
    """The factor that scales a run's total to a year's. A run of a whole leap year is one year."""
    return 1.0 if hours == YEAR_HOURS + 24 else YEAR_HOURS / hours


def annuity(
    price: Floats | float,
    interest_rate: float,
    lifetime_years: float,
    project_years: float | None = None,
    replacement_share: float = 1.0,
) -> Floats:
    """The equal yearly sum that pays for a device over a project, which by default lasts as long as the device.

    Each time that it wears out it is renewed for `replacement_share` of its price. At the project's end the last
    purchase is credited in proportion to the life that it has left.
    """
    years = project_years or lifetime_years
    purchases = int(np.ceil(years / lifetime_years - 1e-9)) or 1
    renewals, unused = purchases - 1, purchases - years / lifetime_years
    # The renewals are themselves equal sums, paid once in each lifetime.
    rate_per_life = float(np.expm1(lifetime_years * log1p(interest_rate)))
    renewed = replacement_share / capital_recovery_factor(rate_per_life, renewals) if renewals else 0.0
    salvage = unused * (replacement_share if renewals else 1.0) * (1 + interest_rate) ** -years
    return np.asarray(price * (1 + renewed - salvage) * capital_recovery_factor(interest_rate, years))


def net_present_cost(annual_cost: float, interest_rate: float, years: float) -> float:
    return annual_cost / capital_recovery_factor(interest_rate, years)


def payback_years(extra_capital: float, saving_per_year: float, interest_rate: float = 0.0) -> float:
    """When the discounted savings have repaid the capital. Infinite if they never do."""
    if extra_capital <= 0 <= saving_per_year:
        return 0.0
    if saving_per_year <= max(extra_capital * interest_rate, 0):
        return inf
    simple = extra_capital / saving_per_year
    return -log1p(-simple * interest_rate) / log1p(interest_rate) if interest_rate else simple


def payback_with_renewals_years(
    extra_capital: float, saving_per_year: float, interest_rate: float, renewals: Sequence[Renewal]
) -> float:
    """When the discounted savings have first repaid the capital, and the renewals that have fallen due by then."""
    if not renewals:
        return payback_years(extra_capital, saving_per_year, interest_rate)
    due: dict[float, float] = {}
    for cost, every_years in renewals:
        for year in np.arange(every_years, LONGEST_PAYBACK_YEARS, every_years).round(6).tolist():
            due[year] = due.get(year, 0.0) + cost
    owed, repaid_years = extra_capital, payback_years(extra_capital, saving_per_year, interest_rate)
    for year in sorted(due):
        if repaid_years <= year:
            return repaid_years
        owed += due[year] * (1 + interest_rate) ** -year
        if due[year] < 0 and owed <= net_present_cost(saving_per_year, interest_rate, year):
            return year
        repaid_years = payback_years(owed, saving_per_year, interest_rate)
    return repaid_years if repaid_years <= LONGEST_PAYBACK_YEARS else inf
