"""PV spreads between neighbours over ten years. Loads and weather are synthetic, and the rule is only illustrative."""

import argparse
from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

import hearthgrid as hg

from ...analysis.text import aligned
from .picture import picture_options, write_picture

HOMES, PV_KW = 100, 4
YEARS = range(2025, 2035)
CASES = {"alone": 0.0, "with neighbours": 0.05}  # the chance that is added when all of a home's neighbours have PV
WEATHER = {  # round figures for London
    "latitude": 51.5,
    "longitude": -0.1,
    "monthly_temperature_c": [5, 5, 7, 10, 13, 16, 18, 18, 15, 12, 8, 5],
    "monthly_irradiation_kwh_per_m2_day": [0.7, 1.3, 2.4, 3.9, 4.8, 5.2, 5, 4.2, 3, 1.8, 0.9, 0.6],
}


class Owner(hg.Agent):
    """Thinks of PV every 30 days, and is likelier to buy it for each neighbour who has."""

    def __init__(self, chance: float, influence: float) -> None:
        self.chance, self.influence, self.heard = chance, influence, 0
        self.wake(after=f"{self.rng.integers(1, 31)}d")

    def on_message(self, message: hg.AgentMessage) -> None:
        self.heard += 1

    def on_wake(self) -> None:
        if self.rng.random() < self.chance + self.influence * self.heard / len(self.neighbours):
            self.change({"pv.capacity_kw": PV_KW})
            self.record(neighbours_with_pv=self.heard)
            self.send(self.neighbours, "bought")
        else:
            self.wake(after="30d")


def street(influence: float, chance: float = 0.002) -> hg.Scenario:
    """A step of three hours still tells noon from evening. One of a day would let the sun meet the night's load."""
    load = {"kind": "demand", "carrier": "electricity", "power_kw": {"profile": "electricity"}}
    homes = {
        "count": HOMES,
        "neighbours": {"kind": "small_world", "degree": 4},
        "devices": {"load": load, "pv": {"kind": "pv", "capacity_kw": 0}},
        "agents": {"owner": {"kind": Owner, "chance": chance, "influence": influence}},
    }
    return hg.Scenario(
        time={"start": f"{YEARS[0]}-01-01", "end": f"{YEARS[-1] + 1}-01-01", "step": "3h", "zone": "Europe/London"},
        seed=1,
        weather=WEATHER,
        devices={"grid": {"kind": "grid", "import_price": 0.25, "export_price": 0.05}},
        households={"homes": homes},
    )


def by_year(result: hg.Result) -> pd.DataFrame:
    """The homes with PV at each year's end, and the energy that passed the street's connection in it."""
    mwh = result.flows["grid.electricity_kw"] * 3 / 1000
    flows = pd.DataFrame({"import MWh": mwh.clip(lower=0), "export MWh": (-mwh).clip(lower=0)})
    years = flows.groupby(pd.DatetimeIndex(flows.index).year).sum()
    years.insert(0, "homes", [(result.records["time"].dt.year <= year).sum() for year in years.index])
    return years


def table(results: Mapping[str, hg.Result]) -> str:
    years = pd.concat([by_year(result) for result in results.values()], axis=1)
    heading = ("", *(words for name in results for words in (f"{name}: homes", "import MWh", "export MWh")))
    return "\n".join(aligned([heading, *((str(year), *(f"{x:.0f}" for x in row)) for year, row in years.iterrows())]))


def plot(results: Mapping[str, hg.Result]) -> Figure:
    picture = Figure(figsize=(11, 4.2), layout="constrained")
    homes, energy = picture.subplots(1, 2)
    for (name, result), colour in zip(results.items(), ("#8b97a3", "#2a9d8f"), strict=True):
        bought, years = list(result.records["time"]), by_year(result)
        times = [result.flows.index[0], *bought, result.flows.index[-1]]
        homes.step(times, [*range(len(bought) + 1), len(bought)], where="post", color=colour, label=name)
        energy.plot(years["import MWh"], "o-", color=colour, label=f"import, {name}")
        energy.plot(years["export MWh"], "s--", color=colour, label=f"export, {name}")
    homes.set(title="Adoption", ylabel=f"Homes with PV, of {HOMES}", ylim=(0, HOMES), xmargin=0)
    energy.set(title="At the street's connection", ylabel="MWh a year", xticks=YEARS)
    for axes, place in ((homes, "upper left"), (energy, "center left")):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        axes.legend(loc=place, frameon=False)
    return picture


def main(arguments: Sequence[str] | None = None) -> dict[str, hg.Result]:
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}.pv_adoption", description=__doc__)
    with picture_options(parser, arguments, "pv-adoption.png") as options:
        results = {name: hg.run(street(influence)) for name, influence in CASES.items()}
        print(table(results))
        write_picture(plot(results), options.out, dpi=110)
    return results


if __name__ == "__main__":
    main()
