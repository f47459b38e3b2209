"""Who loses the energy that network control holds back, against their place on the feeder."""

from typing import Any

import numpy as np
import pandas as pd

from ...environment.arrays import share, total
from ...environment.feeder.circuit import Circuit, Line, other_end
from ...environment.feeder.orders import LOSSES, NetworkOrders
from ...environment.feeder.power_flow import FeederModel
from ..books import RecordedSeries
from ..summary import NOTICEABLE_KWH


def path_ohm(circuit: Circuit) -> dict[str, float]:
    """The resistance of the lines between each bus and its transformer, or the source."""
    found: dict[str, float] = {}
    for bus, branch in circuit.walk().items():
        found[bus] = found[other_end(branch, bus)] + branch.r_ohm if isinstance(branch, Line) else 0.0
    return found


def losses_by_home(books: RecordedSeries, model: FeederModel, orders: NetworkOrders) -> pd.DataFrame:
    ohms, parts = path_ohm(model.circuit), []
    for name, places in model.groups.items():
        site, totals = books.world.sites[name], books.recorders[name].totals
        columns: dict[str, Any] = {"path_ohm": [ohms[point.bus] for point in model.circuit.points[places]]}
        columns |= dict(zip(LOSSES, orders.losses.get(name, [site.zero] * len(LOSSES)), strict=True))
        sources = site.network.nodes["electricity"].sources
        lines = [(each.name, line) for each in sources for line in ("supplied_kwh.electricity", "curtailed_kwh")]
        available_kwh = total([totals[line] for line in lines if line in totals], site.zero)
        columns["control_curtailed_share"] = share(columns["control_curtailed_kwh"], available_kwh)
        parts.append(pd.DataFrame(columns, index=[site.agent(row) for row in range(site.rows)]))
    return pd.concat(parts)


def control_figures(homes: pd.DataFrame) -> dict[str, Any]:
    """Its entry in the summary. The far half is the homes whose `path_ohm` is above the median."""
    homes = homes.dropna(subset="path_ohm")
    far = (homes["path_ohm"] > homes["path_ohm"].median()).to_numpy()
    figures: dict[str, Any] = {"homes_limited": int((homes["control_hours"] > 0).sum())}
    for loss in ("curtailed", "withheld"):
        lost_kwh = homes[f"control_{loss}_kwh"].to_numpy()
        any_lost = lost_kwh.sum() > NOTICEABLE_KWH
        figures[f"{loss}_kwh"] = float(lost_kwh.sum())
        figures[f"most_{loss}_kwh"] = float(lost_kwh.max())
        figures[f"most_{loss}_home"] = str(homes.index[int(np.argmax(lost_kwh))]) if any_lost else None
        figures[f"far_half_{loss}_share"] = float(lost_kwh[far].sum() / lost_kwh.sum()) if any_lost else None
    return figures
