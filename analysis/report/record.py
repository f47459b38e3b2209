"""Every step of a run, packed for record.js.

Steps are compressed a block at a time, so that the page never has to unpack much at once. What the charts draw is
apart from what only the inspector shows, which stays packed until a step in its block is asked for.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...environment.arrays import Ints
from ...environment.roles import CARRIERS
from ..palette import OUTAGE, UNSERVED, colours
from ..result import Result
from ..text import named_devices
from .figures import times
from .link_outages import LINK_OUTAGE, of_links
from .messages import PackedMessages, pack_messages
from .page import Html, data, packed

BLOCK_STEPS = 2048
MOST_HOMES = 5  # of those in record_homes, as each weighs as much as a whole site


def _seconds(stamps: Any) -> Ints:
    return np.asarray(pd.DatetimeIndex(stamps).as_unit("s").astype(np.int64))


def _numbers(table: pd.DataFrame) -> bytes:
    """Column after column in 32 bits, with the bytes of like significance together, which compress far better."""
    values = np.ascontiguousarray(table.to_numpy(float).T.round(6) + 0.0, "<f4")
    return values.view(np.uint8).reshape(-1, 4).T.tobytes()


def _decisions(table: pd.DataFrame, start_s: int) -> bytes:
    columns = {key: table[key].tolist() for key in ("device", "controller", "reason", "difference")}
    columns["after_s"] = (_seconds(table["time"]) - start_s).tolist()
    columns["length_s"] = (table["hours"] * 3600).round().astype(int).tolist()
    for key in ("commanded_kw", "delivered_kw"):
        columns[key] = table[key].round(6).astype(object).where(np.isfinite(table[key].to_numpy(float)), None).tolist()
    return json.dumps(columns, separators=(",", ":")).encode()


def _clock(index: pd.DatetimeIndex, end: pd.Timestamp) -> list[tuple[int, int, str]]:
    """Each time from which the zone has a new offset, with that offset and its name."""
    quarters = pd.date_range(index[0].tz_convert("UTC").floor("15min"), end.tz_convert("UTC"), freq="15min")
    local = quarters.tz_convert(index.tz)
    quarters_s = _seconds(quarters)
    offsets_s = _seconds(local.tz_localize(None)) - quarters_s
    changes = np.flatnonzero(np.diff(offsets_s, prepend=offsets_s[0] - 1)).tolist()
    return [(quarters_s.item(n), offsets_s.item(n), local[n].tzname() or "") for n in changes]


def _devices(result: Result, home_columns: list[str]) -> list[dict[str, Any]]:
    """The inspector's rows. A recorded home's device gets its group's colour, and a meter its column's carrier."""
    palette, named = colours(result.summary), dict(named_devices(result.summary))
    rows = {name: {"carrier": figures["carrier"], "colour": palette[name]} for name, figures in named.items()}
    for column in (*result.flows, *home_columns):
        name, _, line = str(column).rpartition(".")
        carrier = line.removesuffix("_kw")
        if name not in rows and name != "spill" and carrier in CARRIERS:
            home, _, device = name.rpartition("/")
            own = {"carrier": carrier, "colour": palette.get(name, OUTAGE)}
            rows[name] = rows.get(f"{home.partition('/')[0]}.{device}", own) | {"home": home}
    return [{"name": name, **row} for name, row in rows.items()]


def _spans_s(events: pd.DataFrame) -> list[tuple[int, int]]:
    return list(zip(_seconds(events["start"]).tolist(), _seconds(events["end"]).tolist(), strict=True))


def _opening_s(result: Result, starts_s: Ints, end_s: int, messages: PackedMessages | None) -> int:
    """The time that the inspector opens at: early in the first outage, or else the busiest step.

    A link's outage counts only after the plant's, and from its first loss, as there is nothing to see before that.
    """
    links = of_links(result.events)
    for start_s, until_s in sorted(_spans_s(result.events[~links])):
        if start_s < end_s and until_s > starts_s[0]:
            within_s = starts_s[(starts_s >= start_s) & (starts_s < until_s)]
            return int(within_s[0] if len(within_s) else start_s)
    if messages is None:
        return int(starts_s[result.flows.clip(lower=0).sum(axis=1).to_numpy().argmax()])
    losses_s = _seconds(result.messages["time"][result.messages["lost"]])
    for start_s, until_s in sorted(_spans_s(result.events[links])):
        if len(within_s := losses_s[(losses_s >= start_s) & (losses_s < until_s)]):
            return int(within_s[0])
    return int(starts_s[messages.kept.argmax()])


def record(result: Result) -> Iterator[Html]:
    index, end, accounts = times(result), pd.Timestamp(result.summary["end"]), result.accounts
    starts_s, end_s = _seconds(index), int(end.timestamp())
    homes = list(dict.fromkeys(str(name).rpartition("/")[0] for name in result.home_flows))
    home_columns = [str(name) for name in result.home_flows if str(name).rpartition("/")[0] in homes[:MOST_HOMES]]
    devices = _devices(result, home_columns)
    messages = pack_messages(result.messages, starts_s, BLOCK_STEPS) if len(result.messages) else None

    # These columns begin with a dot, which no device's name does.
    extra: dict[str, Any] = {".length_s": np.diff(starts_s, append=end_s)}
    for carrier in CARRIERS:
        if (line := f"unserved_kwh.{carrier}") in accounts:
            extra[f".unserved.{carrier}_kw"] = -accounts[line] / accounts["hours"]
    if messages is not None:
        extra |= {".message_lines": messages.lines, ".kept_lines": messages.kept}
    sums = {f".{line}": accounts.filter(regex=rf"^{line}\.").sum(axis=1) for line in ("cost", "co2_kg")}
    drawn = pd.concat([result.flows, result.states], axis=1).assign(**extra)
    detail = result.offers.join(result.home_flows[home_columns]).assign(**sums)
    decisions = result.decisions[result.decisions["device"].isin([device["name"] for device in devices])]
    events = zip(result.events["event"], _spans_s(result.events), of_links(result.events).tolist(), strict=True)
    about = {
        "start_s": starts_s.item(0),
        "steps": len(index),
        "block_steps": BLOCK_STEPS,
        "opening_s": _opening_s(result, starts_s, end_s, messages),
        "clock": _clock(index, end),
        "currency": result.summary["currency"] or "",
        "carriers": [carrier for carrier in CARRIERS if f"spill.{carrier}_kw" in result.flows],
        "drawn": list(drawn),
        "detail": list(detail),
        "devices": devices,
        "homes_left_out": len(homes[MOST_HOMES:]),
        "events": [
            {"title": title, "start_s": start_s, "end_s": until_s, "link": link}
            for title, (start_s, until_s), link in events
        ],
        "messages": None if messages is None else messages.about,
        "colours": {
            "outage": OUTAGE,
            "link": LINK_OUTAGE,
            "unserved": UNSERVED,
            "spill": colours(result.summary)["spill"],
        },
    }
    yield data("about", about)
    cuts = np.searchsorted(_seconds(decisions["time"]), [*starts_s[::BLOCK_STEPS], end_s])
    for block, first in enumerate(range(0, len(index), BLOCK_STEPS)):
        yield packed("drawn", _numbers(drawn.iloc[first : first + BLOCK_STEPS]))
        yield packed("detail", _numbers(detail.iloc[first : first + BLOCK_STEPS]))
        yield packed("decisions", _decisions(decisions.iloc[cuts[block] : cuts[block + 1]], starts_s.item(first)))
        if messages is not None:
            yield messages.blocks[block]
