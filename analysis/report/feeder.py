"""The report's card on the feeder, with each step's voltages and loadings packed for feeder.js."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...environment.arrays import Ints
from ...environment.feeder.circuit import LOW_VOLTAGE_V
from ..result import Result
from ..text import Row, format_number
from .feeder_layout import FeederTree, mapped, schematic, tree_of
from .page import Html, data, packed, table, tag

BLOCK_STEPS = 256
MOST_VALUES = 4_000_000  # of a run. Beyond that, the steps that are nearest to a limit are kept
UNKNOWN = 65535  # values are packed in 16 bits, as whole numbers of these units
VOLTAGE_PU, LOADING, CURRENT_A = 1e-4, 1e-3, 0.1
MOST_LISTED = 5


def feeder_parts(result: Result) -> Iterator[Html]:
    tables = result._tables
    by_step = [tables["bus_voltages"] / VOLTAGE_PU, tables["currents"] / CURRENT_A]
    values = np.hstack([*by_step, tables["transformer_loadings"] / LOADING], dtype=np.float32)
    kept = _kept_steps(result, MOST_VALUES // values.shape[1])
    about = _drawing(result) | {"block_steps": BLOCK_STEPS, "columns": values.shape[1], "worst": _worst_steps(result)}
    about |= {"kept": None if len(kept) == len(values) else kept.tolist()}
    about |= {"unsolved": np.flatnonzero(~result.feeder["converged"]).tolist()}
    about |= {"units": {"voltage": VOLTAGE_PU, "current": CURRENT_A, "loading": LOADING}}
    blocks = [
        packed("states", _block(values[part])) for part in np.split(kept, range(BLOCK_STEPS, len(kept), BLOCK_STEPS))
    ]
    yield tag("div.feeder", data("drawing", about), *blocks)
    yield tag("div.columns", _homes_table(result), _lines_table(result) if len(result.lines) else "")


def _block(values: NDArray[np.float32]) -> bytes:
    """Column after column, with all low bytes before all high ones, which compresses far better."""
    whole = np.nan_to_num(np.minimum(values.round(), UNKNOWN - 1), nan=UNKNOWN)
    return np.ascontiguousarray(whole.T, "<u2").view(np.uint8).reshape(-1, 2).T.tobytes()


def _loading(steps: pd.DataFrame) -> "pd.Series[float]":
    return steps[["max_line_loading", "max_transformer_loading"]].max(axis=1)


def _severities(result: Result) -> "dict[str, pd.Series[float]]":
    steps = result.feeder.reset_index(drop=True)
    return {
        "Lowest voltage": -steps["min_voltage_pu"],
        "Highest voltage": steps["max_voltage_pu"],
        "Highest loading": _loading(steps),
    }


def _worst_steps(result: Result) -> dict[str, int]:
    return {label: int(values.argmax()) for label, values in _severities(result).items() if values.notna().any()}


def _kept_steps(result: Result, most: int) -> Ints:
    ranks = pd.DataFrame(_severities(result)).rank(ascending=False, method="first").min(axis=1)
    return np.sort(np.argsort(ranks.to_numpy(), kind="stable")[: max(most, 3)])


def _drawing(result: Result) -> dict[str, Any]:
    """Buses and branches, each with the column that holds its value in a step."""
    buses, lines, transformers = result._tables["buses"], result.lines, result.transformers
    tree = tree_of(buses, lines, transformers)
    on_map = mapped(buses, tree)
    places = on_map or schematic(tree)
    voltages, currents = result._tables["bus_voltages"].columns, result._tables["currents"].columns
    section_column = {name: len(voltages) + place for place, name in enumerate(currents)}

    def path(one: str, other: str) -> list[tuple[float, float]]:
        near, far = sorted((one, other), key=tree.distances.__getitem__)
        corner = [] if on_map else [(places[near][0], places[far][1])]
        return [places[near], *corner, places[far]]

    drawn = lines[["from_bus", "to_bus", "section", "max_a"]].itertuples()
    keys, source = result.scenario["feeder"], next(iter(tree.parents))
    if source not in {*lines["from_bus"], *lines["to_bus"]} and len(transformers):
        source = transformers["to_bus"].iloc[0]  # it would otherwise lie apart, with no line to it
    return {
        "limits": [keys["min_voltage_pu"], keys["max_voltage_pu"]],
        "phases": ["a", "b", "c"] if result.summary["feeder"]["by_phase"] else ["balanced"],
        "distance_title": tree.distance_title,
        "source": places[source],
        "buses": [bus | {"place": places[bus["name"]]} for bus in _solved_buses(result, tree)],
        "lines": [
            {"name": name, "path": path(start, end), "column": section_column.get(section), "max_a": max_a}
            for name, start, end, section, max_a in drawn
        ],
        "transformers": [
            {"name": name, "place": places[bus], "column": len(voltages) + len(currents) + place}
            for place, (name, bus) in enumerate(transformers["to_bus"].items())
        ],
    }


def _solved_buses(result: Result, tree: FeederTree) -> Iterator[dict[str, Any]]:
    """The low-voltage buses whose voltage is kept. `upstream` is the column of the next such bus towards the source."""
    rated_v, columns = result._tables["buses"]["voltage_v"], dict[str, int]()
    for column, name in enumerate(result._tables["bus_voltages"].columns):
        if rated_v[bus := name.rpartition(".")[0]] <= LOW_VOLTAGE_V:
            columns.setdefault(bus, column)
    homes = defaultdict(list)
    for home, bus, phase in result.homes[["bus", "phase"]].dropna().itertuples():
        homes[bus].append(f"{home} on {phase}" if len(phase) == 1 else home)
    for bus, column in columns.items():
        upstream = tree.parents[bus]
        while upstream is not None and upstream not in columns:
            upstream = tree.parents[upstream]
        own = {"name": bus, "column": column, "distance": tree.distances[bus], "homes": homes[bus]}
        yield own | {"upstream": None if upstream is None else columns[upstream]}


def _cell(value: float, digits: int) -> str:
    return "" if np.isnan(value) else format_number(value, digits)


def _homes_table(result: Result) -> Html:
    homes, keys = result.homes.dropna(subset="bus"), result.scenario["feeder"]
    margins = np.minimum(
        homes["min_voltage_pu"] - keys["min_voltage_pu"], keys["max_voltage_pu"] - homes["max_voltage_pu"]
    )
    rows: list[Row] = [("homes nearest a limit", "phase", "lowest p.u.", "highest p.u.", "h outside")]
    for name, home in homes.iloc[np.argsort(margins, kind="stable")[:MOST_LISTED]].iterrows():
        voltages = _cell(home["min_voltage_pu"], 3), _cell(home["max_voltage_pu"], 3)
        rows.append(
            (str(name), home["phase"], *voltages, _cell(home["undervoltage_hours"] + home["overvoltage_hours"], 2))
        )
    return table(rows, left=(0, 1))


def _lines_table(result: Result) -> Html:
    """The lines of a section are all as loaded, so only its first is listed."""
    lines = result.lines.drop_duplicates("section")
    lines = lines.sort_values(["max_loading", "max_current_a"], ascending=False, kind="stable")
    rows: list[Row] = [("most loaded lines", "highest A", "% of rating", "h overloaded")]
    for name, line in lines.head(MOST_LISTED).iterrows():
        highest = _cell(line["max_current_a"], 1), _cell(100 * line["max_loading"], 1)
        rows.append((str(name), *highest, _cell(line["overload_hours"], 2)))
    return table(rows)
