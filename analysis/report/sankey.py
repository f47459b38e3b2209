"""A run's energy from source to use."""

from collections.abc import Iterator
from typing import NamedTuple

from ...environment.messages import tidy
from ...environment.roles import CARRIERS
from ..indicators import device_keys
from ..palette import colours, networks
from ..result import Result
from ..text import named_devices
from .figures import Figure

SMALLEST_SHARE = 1e-5  # of the largest flow


class SankeyNode(NamedTuple):
    """`role` keeps a device apart from a fuel or a carrier of the same name."""

    role: str
    label: str
    colour: str


_CARRIERS = {
    carrier: SankeyNode("carrier", carrier.capitalize(), colour)
    for carrier, colour in zip(CARRIERS, ("#e9b949", "#d1495b", "#48bfe3", "#00a6a6"), strict=True)
}
_LOSSES, _SURROUNDINGS = SankeyNode("", "Losses", "#c3c9d0"), SankeyNode("", "Surroundings", "#a3b18a")


def links(result: Result) -> Iterator[tuple[SankeyNode, SankeyNode, float]]:
    """Each flow's start, end and kWh. What enters a carrier or a converter also leaves it."""
    palette = colours(result.summary)
    for name, figures in named_devices(result.summary):
        device = SankeyNode("device", name, palette[name])
        supplied, drawn = figures["supplied_kwh"], figures["drawn_kwh"]
        if figures["kind"] == "grid":
            yield device._replace(label=f"{name}, import"), _CARRIERS["electricity"], supplied["electricity"]
            yield _CARRIERS["electricity"], device._replace(label=f"{name}, export"), drawn["electricity"]
            continue
        net_kwh = {node: supplied[carrier] - drawn[carrier] for carrier, node in _CARRIERS.items()}
        if "stored_change_kwh" in figures:
            device = device._replace(label=f"{name}, net")
        inputs = {node: -kwh for node, kwh in net_kwh.items() if kwh < 0}
        outputs = {node: kwh for node, kwh in net_kwh.items() if kwh > 0}
        if figures.get("fuel_kwh"):
            inputs[SankeyNode("fuel", device_keys(result, name).get("fuel", "fuel"), "#bc6c4a")] = figures["fuel_kwh"]
        if inputs and outputs:
            lost_kwh = sum(inputs.values()) - sum(outputs.values())
            yield (device, _LOSSES, lost_kwh) if lost_kwh > 0 else (_SURROUNDINGS, device, -lost_kwh)
        yield from ((node, device, kwh) for node, kwh in inputs.items())
        yield from ((device, node, kwh) for node, kwh in outputs.items())
    for name in ("spill", *networks(result.summary)):
        for carrier, node in _CARRIERS.items():
            if (column := f"{name}.{carrier}_kw") in result.flows:
                yield node, SankeyNode("", name, palette[name]), -float(result.flows[column] @ result.accounts["hours"])


def sankey(result: Result) -> Figure | None:
    every = list(links(result))
    least_kwh = max(SMALLEST_SHARE * max((kwh for *_, kwh in every), default=0.0), 1e-4)
    shown = [(start, end, kwh) for start, end, kwh in every if kwh >= least_kwh]
    if not shown:
        return None
    nodes = list(dict.fromkeys(node for *ends, _ in shown for node in ends))
    through_kwh = {}
    for node in nodes:
        out_kwh = sum(kwh for start, _, kwh in shown if start == node)
        through_kwh[node] = max(out_kwh, sum(kwh for _, end, kwh in shown if end == node))
    unit, unit_kwh = ("MWh", 1000) if max(through_kwh.values()) >= 1e5 else ("kWh", 1)
    # A flow takes the colour of its device, unless it is lost.
    tints = [(end if start.role in ("carrier", "fuel") or end is _LOSSES else start).colour for start, end, _ in shown]
    diagram = {
        "type": "sankey",
        "valueformat": ",.1f",
        "valuesuffix": " kWh",
        "textfont": {"size": 12, "color": "#1f2933", "shadow": "0 0 3px white, 0 0 3px white, 0 0 3px white"},
        "node": {
            "label": [f"{node.label}  {tidy(kwh / unit_kwh)} {unit}" for node, kwh in through_kwh.items()],
            "color": [node.colour for node in nodes],
            "line": {"width": 0},
            "pad": 22,
            "thickness": 14,
            "hoverinfo": "none",
        },
        "link": {
            "source": [nodes.index(start) for start, _, _ in shown],
            "target": [nodes.index(end) for _, end, _ in shown],
            "value": [kwh for *_, kwh in shown],
            "color": [f"rgba({', '.join(map(str, bytes.fromhex(tint[1:])))}, 0.35)" for tint in tints],
        },
    }
    return {"data": [diagram], "layout": {"height": max(300, 28 * len(nodes)), "margin": {"t": 16, "b": 16}}}
