"""Where a feeder's buses lie in the report's drawing, and how far each is from the source."""

from collections import defaultdict
from math import cos, radians
from typing import NamedTuple

import pandas as pd

Places = dict[str, tuple[float, float]]


class FeederTree(NamedTuple):
    """Each bus after the one that feeds it. A ring is cut where its two halves meet."""

    parents: dict[str, str | None]
    distances: dict[str, float]
    distance_title: str


def tree_of(buses: pd.DataFrame, lines: pd.DataFrame, transformers: pd.DataFrame) -> FeederTree:
    """Distance is in metres if every line has a length, and otherwise in ohms."""
    has_lengths = lines["length_m"].notna().all()
    spans = [*lines["length_m" if has_lengths else "r_ohm"], *[0.0] * len(transformers)]
    ends = [pair for table in (lines, transformers) for pair in zip(table["from_bus"], table["to_bus"], strict=True)]
    neighbours = defaultdict(list)
    for (one, other), span in zip(ends, spans, strict=True):
        neighbours[one].append((other, span))
        neighbours[other].append((one, span))
    queue = [str(buses["is_source"].idxmax())]
    parents: dict[str, str | None] = {queue[0]: None}
    distances = {queue[0]: 0.0}
    for bus in queue:
        for beyond, span in neighbours[bus]:
            if beyond not in parents:
                parents[beyond], distances[beyond] = bus, distances[bus] + span
                queue.append(beyond)
    return FeederTree(
        parents, distances, "Distance from the source, m" if has_lengths else "Resistance from the source, Ω"
    )


def mapped(buses: pd.DataFrame, tree: FeederTree) -> Places | None:
    """The buses' own coordinates, if at least those at low voltage have them."""
    known = buses.dropna(subset=["x", "y"])
    lacking = buses.drop(known.index)
    if len(known.drop_duplicates(["x", "y"])) < 2 or (lacking["voltage_v"] <= buses["voltage_v"].min()).any():
        return None
    in_degrees = known["y"].abs().max() < 90 and known["x"].max() - known["x"].min() < 0.2
    squeeze = cos(radians(known["y"].mean())) if in_degrees else 1.0
    places = {str(name): (east * squeeze, north) for name, east, north in known[["x", "y"]].itertuples()}
    nearest = next(places[bus] for bus in tree.parents if bus in places)
    return {bus: places.get(bus, nearest) for bus in tree.parents}


def schematic(tree: FeederTree) -> Places:
    """Distance runs to the right, from 0 to 1. The longest way on from a bus keeps its row, and the rest go below."""
    children, reach = defaultdict(list), dict(tree.distances)
    for bus, parent in reversed(tree.parents.items()):
        if parent is not None:
            children[parent].append(bus)
            reach[parent] = max(reach[parent], reach[bus])
    rows, row, stack = {}, 0, [next(iter(tree.parents))]
    while stack:
        bus = stack.pop()
        rows[bus] = row
        row += not children[bus]
        stack += sorted(children[bus], key=reach.__getitem__)
    longest = max(reach.values()) or 1.0
    return {bus: (tree.distances[bus] / longest, -0.6 * rows[bus] / max(row, 4)) for bus in tree.parents}
