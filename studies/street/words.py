"""The street's findings as sentences. Each is worked out from the tables."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

WAYS = NO_CONTROL, NIGHT_TARIFF, AGGREGATOR, BATTERY = "No control", "Night tariff", "Aggregator", "Community battery"
OWNERS = {
    "Neither": "no car or heat pump",
    "Car": "only a car",
    "Heat pump": "only a heat pump",
    "Both": "a car and a heat pump",
}
NOTICEABLE_KW, NOTICEABLE_MONEY = 0.05, 0.005
_UNDER = {
    NO_CONTROL: "with no control",
    NIGHT_TARIFF: "on a night tariff",
    AGGREGATOR: "with the aggregator",
    BATTERY: "with a community battery",
}


class Street(NamedTuple):
    """What the sentences say of the scenario. `days` are those that are counted."""

    homes: int
    rating_kw: float
    days: float
    currency: str
    prices: Mapping[str, float]
    battery: Mapping[str, Any]

    def overloaded(self, lines: pd.DataFrame) -> pd.DataFrame:
        return lines[lines["peak_kw"] > self.rating_kw + NOTICEABLE_KW]

    def more_or_less(self, change: float) -> str:
        if abs(change) < NOTICEABLE_MONEY:
            return "the same"
        return f"{abs(change):,.2f} {self.currency} {'more' if change > 0 else 'less'}"


def _listed(parts: Sequence[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def first_overloads(street: Street, cases: pd.DataFrame) -> dict[str, int]:
    """The least uptake at which each way overloads, earliest first. A way that never does is left out."""
    firsts = street.overloaded(cases).groupby("way", sort=False)["uptake"].min().sort_values(kind="stable")
    return {str(way): int(uptake) for way, uptake in firsts.items()}


def finding(street: Street, cases: pd.DataFrame) -> str:
    firsts, most = first_overloads(street, cases), cases["uptake"].max()
    transformer = f"The {street.rating_kw:,g} kW transformer"
    if not firsts:
        return f"{transformer} stays within its rating up to {most} % uptake of cars and heat pumps, however they run."
    (way, uptake), *later = firsts.items()
    overloads = [f"at {uptake} % uptake of cars and heat pumps {_UNDER[way]}"]
    overloads += [f"at {uptake} % {_UNDER[way]}" for way, uptake in later]
    holding = [_UNDER[way] for way in WAYS if way not in firsts]
    mended = f"{_listed(holding)} it holds up to {most} %" if holding else "no way of running the street prevents it"
    return f"{transformer} first overloads {_listed(overloads)}; {mended}."


def clock_spans(hours: Iterable[int]) -> list[str]:
    """Hours of the day as spans, such as `from 22:00 to 02:00`."""
    runs = [[hour for _, hour in run] for _, run in groupby(enumerate(sorted(hours)), lambda each: each[1] - each[0])]
    if len(runs) > 1 and runs[0][0] == 0 and runs[-1][-1] == 23:
        runs = [*runs[1:-1], runs[-1] + runs[0]]
    return [f"from {run[0]:02}:00 to {run[-1] + 1:02}:00" for run in runs]


def when(street: Street, hours: pd.DataFrame) -> str:
    """`hours` are those of one uptake."""
    sentences, over = [], street.overloaded(hours)
    for way in WAYS:
        spans = clock_spans(over.loc[over["way"] == way, "hour"])
        verdict = f"the overload falls {_listed(spans)}" if spans else "there is no overload"
        sentences.append(f"{_UNDER[way].capitalize()} {verdict}.")
    return " ".join(sentences)


def cost(street: Street, cases: pd.DataFrame) -> str:
    """`cases` are those of one uptake."""
    by_way = cases.set_index("way")
    bills, capital_cost = by_way["bill_per_week"], by_way["capital_cost_per_week"][BATTERY]
    changes = {way: street.more_or_less(bills[way] - bills[NIGHT_TARIFF]) for way in (AGGREGATOR, BATTERY)}
    return (
        f"At {cases['uptake'].max()} % uptake the mean home pays {bills[NO_CONTROL]:,.2f} {street.currency} a week "
        f"with no control, and {street.more_or_less(bills[NIGHT_TARIFF] - bills[NO_CONTROL])} on a night tariff. "
        f"Against that tariff it pays {changes[AGGREGATOR]} with the aggregator, and {changes[BATTERY]} with the "
        f"battery, which includes {capital_cost:,.2f} {street.currency} a week towards the battery's price."
    )


def who(street: Street, changes: pd.DataFrame) -> str:
    """`changes` has each home's `change` of bill against no control, at one uptake."""
    sentences = []
    for way in WAYS[1:]:
        homes = changes[changes["way"] == way]
        means = homes.groupby("owns")["change"].mean()
        best, worst = (
            f"with {OWNERS[str(owns)]} pay {street.more_or_less(means[str(owns)])}"
            for owns in (means.idxmin(), means.idxmax())
        )
        losers = int((homes["change"] >= NOTICEABLE_MONEY).sum())
        count = f"The bill rises for {losers:,} of the {len(homes):,} homes" if losers else "No home's bill rises"
        sentences.append(f"{_UNDER[way].capitalize()}, homes {best}, and those {worst}. {count}.")
    return " ".join(sentences)


def assumptions(street: Street) -> list[str]:
    battery, money = street.battery, street.currency
    prices = _listed([f"{price:.2f} {money} a kWh from {start}" for start, price in street.prices.items()])
    days = "one winter day" if street.days == 1 else f"{street.days:g} winter days"
    return [
        f"The street is synthetic: {street.homes:,} homes with generated loads, trips and weather, over {days} after a "
        "day's warm-up. Draws are hourly means, and all forecasts are perfect.",
        "Uptake is the share of homes with a car, and also the share with a heat pump. The others heat by gas.",
        f"Electricity costs {prices} in every case. A bill is for electricity and gas, scaled to a week. It leaves out "
        "the price of cars and heat pumps, and puts none on overload or on running the aggregator.",
        "With no control, cars charge on arrival and thermostats hold the rooms. On the night tariff, each home plans "
        "its charging and heating for its own least bill. The aggregator steers those plans within the rating.",
        f"The community battery stands beside homes on the night tariff. It holds {battery['capacity_kwh']:,g} kWh, "
        f"gives {battery['discharge_kw']:,g} kW, costs {battery['capital_cost_per_kwh']:,g} {money} a kWh and lasts "
        f"{battery['lifetime_years']:g} years. All homes share its cost and its earnings equally. It plans for the "
        "least energy above the rating, and not for the lowest peak.",
    ]
