"""A recorded run beside its replay."""

from datetime import datetime
from itertools import zip_longest

import pandas as pd

from ..analysis.result import Result
from ..environment.arrays import NOTICEABLE_KW
from ..environment.messages import tidy
from ..environment.timeline import HOUR_S, epoch_s, parse_zone

WHY_REPLAYS_DIFFER = (
    "An agent or controller must keep its state in its own attributes, draw only from its own generator, "
    "and act only when the run calls it."
)


def mismatch(saved: Result, replayed: Result, steps: int | None = None) -> str | None:
    """Where a replay first differs from the saved flows, as with a controller that draws by chance."""
    steps = len(replayed.flows) if steps is None else steps
    again, before = (each.flows.join(each.home_flows).iloc[:steps] for each in (replayed, saved))
    again, before = again.align(before, fill_value=0.0)
    differs = ((again - before).abs() > NOTICEABLE_KW * (1 + before.abs())).to_numpy()
    if not differs.any():
        return _other_changes(saved, replayed, steps)
    step, column = divmod(int(differs.argmax()), differs.shape[1])
    values = f"{tidy(again.to_numpy()[step, column])} in place of {tidy(before.to_numpy()[step, column])}"
    return f"At {again.index[step]:%Y-%m-%d %H:%M}, {again.columns[column]} is {values}."


def _other_changes(saved: Result, replayed: Result, steps: int) -> str | None:
    """A change of tariff may show in the bills alone."""
    index = saved.flows.index
    until = index[steps] if steps < len(index) else pd.Timestamp(saved.summary["end"])
    before, again = (each.changes[each.changes["time"] <= until].values.tolist() for each in (saved, replayed))
    for old, new in zip_longest(before, again):
        if old != new:
            time, agent, _, key, _ = old or new
            return f"From {time:%Y-%m-%d %H:%M}, {agent} changes {key} otherwise."
    return None


def on_record(saved: Result, agent: str, at: str | datetime, source: str = "Saved") -> str:
    """What the saved decisions hold of a device at a time. Empty if nothing."""
    decisions = saved.decisions[saved.decisions["device"] == agent]
    moment = pd.Timestamp(epoch_s(at, parse_zone(saved.scenario["time"]["zone"])), unit="s", tz="UTC")
    since_s = (moment - decisions["time"]).dt.total_seconds()
    lines = []
    for each in decisions[(since_s >= 0) & (since_s < decisions["hours"] * HOUR_S)].to_dict("records"):
        if each["controller"]:
            lines.append(f"{source}: {each['controller']} commanded {tidy(each['commanded_kw'])} kW: {each['reason']}.")
        lines.append(f"{source}: the flow was {tidy(each['delivered_kw'])} kW. {each['difference']}".strip())
    return "\n".join(lines)
