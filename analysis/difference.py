"""Where two runs first differ, and how their totals compare."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd

from ..environment.arrays import NOTICEABLE_KW
from ..environment.errors import refuse
from .text import aligned, format_number


@dataclass(frozen=True, repr=False)
class Difference:
    """`time` is the first step in which any flow differs, or None, and `flows` holds those that do.

    `totals` has each run's headline figures, and the other's less this one's as `change`.
    """

    time: datetime | None
    flows: pd.DataFrame
    totals: pd.DataFrame

    def __repr__(self) -> str:
        def lines(table: pd.DataFrame) -> list[str]:
            rows = [(str(name), *(format_number(value, 3) for value in row)) for name, row in table.iterrows()]
            return aligned([("", *map(str, table.columns)), *rows])

        if self.time is None:
            return "\n".join(["The flows are the same in every step.", "", *lines(self.totals)])
        title = f"The runs first part in the step at {self.time:%Y-%m-%d %H:%M}."
        return "\n".join([title, "", *lines(self.flows), "", *lines(self.totals)])


def difference_between(
    this_flows: pd.DataFrame, this: Mapping[str, Any], other_flows: pd.DataFrame, other: Mapping[str, Any]
) -> Difference:
    """Compare two runs, each given as its flows and its summary."""
    if not this_flows.index.equals(other_flows.index):
        raise refuse("", "the runs do not cover the same steps", "Finish both, or use hearthgrid.compare")
    first, second = this_flows.align(other_flows, fill_value=0.0)
    differs = (first - second).abs() > NOTICEABLE_KW
    step = int(differs.any(axis=1).to_numpy().argmax())
    flows = pd.DataFrame({"this": first.iloc[step], "other": second.iloc[step]})[differs.iloc[step]]
    totals = pd.DataFrame({"this": _totals(this), "other": _totals(other)})
    totals["change"] = totals["other"] - totals["this"]
    return Difference(first.index[step].to_pydatetime() if len(flows) else None, flows, totals)


def _totals(summary: Mapping[str, Any]) -> dict[str, float]:
    totals = {key: summary[key] for key in ("operating_cost", "co2_kg", "import_kwh", "ev_shortfall_kwh")}
    return totals | {key: sum(summary[key].values()) for key in ("unserved_kwh", "stored_change_kwh")}
