"""What sizing gives: findings that hold designs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...agents.devices.store import Store
from ...analysis.writing import check_free, replacing
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.messages import tidy
from ...scenarios.scenario import Scenario
from ...scenarios.schema.sizing import OBJECTIVES, SizingKeys
from ...scenarios.sizes import Sizes, short_name
from .. import choice
from ..findings.charts import Chart
from ..findings.findings import Findings
from ..running.folder import Folder
from .check import FIGURES, NOTICEABLE_LPSP, Check
from .conditions import Conditions
from .design import scenario_text

DESIGN_FILE = "design.yaml"
NOTICEABLE_COST = 0.05  # as a share of the planned cost
_PICKS: dict[str, Callable[[Floats], Floats]] = {
    "linmap": choice.linmap,
    "topsis": lambda costs: -choice.topsis(costs),
    "shannon": lambda costs: choice.shannon(costs)[0],
}


@dataclass
class Found:
    """What a method finds. `designs` and `figures` have a line for the best design, or for each point of a front."""

    designs: Floats
    figures: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


class SizingFindings(Findings):
    def to_dict(self) -> dict[str, Any]:
        """As for any study, with the summary also at the top, and without the long tables."""
        short = {name: table for name, table in self.tables.items() if name not in ("dispatch", "candidates")}
        plain = Findings(self.kind, self.name, short, {}, self.summary, self.notes, self.failures).to_dict()
        return {**plain["summary"], **plain}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sizing(SizingFindings):
    """Findings that hold designs: one, or one for each point of a front. `summary` is about the chosen one."""

    _open: Scenario
    _designs: Mapping[int | None, Floats]

    def scenario(self, point: int | None = None) -> Scenario:
        """The chosen design, or a point of the front, as a scenario that runs."""
        if point not in self._designs:
            raise refuse("point", f"there is no point {point}", f"Give a number from 1 to {len(self._designs) - 1}")
        changes = self._open.blueprint.sizes.changes(self._designs[point])
        return self._open.with_changes(changes | ({"sizing": None} if "sizing" in self._open.to_dict() else {}))

    def write_scenario(self, file: str | PathLike[str], point: int | None = None, *, overwrite: bool = False) -> Path:
        """Write that scenario as a YAML file, which finds its series from where it lies."""
        path = Path(file)
        check_free(path, overwrite)
        text = scenario_text(self.scenario(point), path.parent)
        with replacing(path, overwrite) as draft:
            draft.write_text(text, encoding="utf-8")
        return path

    def write(self, folder: Folder) -> None:
        super().write(folder)
        self.write_scenario(folder.path / DESIGN_FILE, overwrite=True)


def picks_of(found: Found, aims: Sequence[str]) -> dict[str, int]:
    costs = found.figures[list(aims)].to_numpy() * [OBJECTIVES[name] for name in aims]
    return {name: int(score(costs).round(12).argmin()) for name, score in _PICKS.items()}


def present(
    kind: str,
    name: str | None,
    scenario: Scenario,
    keys: SizingKeys,
    conditions: Conditions,
    found: Found,
    aims: Sequence[str],
    checked: Check | None,
) -> Sizing:
    sizes, picks = scenario.blueprint.sizes, picks_of(found, aims)
    design, figures = found.designs[picks[keys.pick]], found.figures.iloc[picks[keys.pick]].to_dict()
    summary = {"method": keys.method, **found.summary}
    tables, charts, notes = {}, {}, []
    if kind == "front" or keys.method == "nsga2":
        named = [{short_name(path): value for path, value in sizes.changes(each).items()} for each in found.designs]
        tables["front"] = pd.concat([found.figures, pd.DataFrame(named)], axis=1)
        tables["front"].insert(0, "point", np.arange(len(named)) + 1)
        summary["picks"] = {method: index + 1 for method, index in picks.items()}
        charts["front"] = _front_chart(found, aims, picks)
        others = ", ".join(f"{method} {point}" for method, point in summary["picks"].items() if method != keys.pick)
        notes.append(f"The design is point {picks[keys.pick] + 1} of {len(named)}, by {keys.pick} ({others}).")
    if checked is not None and len(checked.runs) > 1:
        design, figures = checked.design, checked.runs.iloc[-1][list(FIGURES)].to_dict()
    tables["sizes"] = _sizes_table(sizes, design)
    if checked is not None:
        summary["holds"] = checked.holds
        tables["check"] = checked.runs
        if len(checked.stores):
            tables["stores"] = checked.stores
    shown = list(tables)
    if conditions.on_days:
        stamps = scenario.blueprint.timeline.stamps(scenario.blueprint.timeline.edges_s)
        days = [(each.name, f"{stamps[each.first]:%Y-%m-%d}", each.weight) for each in conditions.periods]
        tables["days"] = pd.DataFrame(days, columns=["period", "date", "days_per_year"])
    if (history := found.tables.get("history")) is not None:
        line = pd.DataFrame({"x": history["generation"], "y": history[aims[0]]})
        charts["search"] = Chart("The best design so far", "lines", line, "generation", aims[0])
    table = tables["sizes"]
    bars = pd.DataFrame({"x": 100 * table["value"] / table["high"].where(table["high"] != 0, 1), "y": table["size"]})
    charts["sizes"] = Chart("Sizes", "bars", bars, "% of the largest allowed")

    nested: dict[str, Any] = {}
    for size, value in zip(table["size"], table["value"].tolist(), strict=True):
        *parents, last = size.split(".")
        holder = nested
        for parent in parents:
            holder = holder.setdefault(parent, {})
        holder[last] = value
    summary = {**{str(key): float(value) for key, value in figures.items()}, "sizes": nested, **summary}
    notes += _remarks(scenario, conditions, design, summary)
    notes += [*_verdict(checked, keys, conditions, summary["annual_cost"]), *found.notes, *scenario.warnings]
    return Sizing(
        kind,
        name or f"{'Front' if kind == 'front' else 'Sizes'} of {scenario.name}",
        tables | found.tables,
        charts,
        summary,
        notes,
        found.failures,
        shown,
        _open=scenario,
        _designs={None: design, **dict(enumerate(found.designs, 1))},
    )


def _sizes_table(sizes: Sizes, design: Floats) -> pd.DataFrame:
    designs = {"value": design, "low": sizes.low, "high": sizes.high}
    columns = {key: list(sizes.changes(each).values()) for key, each in designs.items()}
    return pd.DataFrame({"size": list(map(short_name, sizes.paths)), **columns})


def _front_chart(found: Found, aims: Sequence[str], picks: Mapping[str, int]) -> Chart:
    points = pd.DataFrame({"x": found.figures[aims[0]], "y": found.figures[aims[1]], "series": "front"})
    chosen = points.iloc[list(picks.values())].assign(series=list(picks))
    return Chart("Designs that no other beats", "points", pd.concat([points, chosen]), aims[0], aims[1])


def _remarks(scenario: Scenario, conditions: Conditions, design: Floats, summary: Mapping[str, Any]) -> Iterator[str]:
    blueprint, sizes = scenario.blueprint, scenario.blueprint.sizes
    money = f"{tidy(summary['annual_cost'])} {blueprint.keys.currency or ''}".strip()
    yield (
        f"It costs {money} a year, of which {tidy(summary['annuity'])} is annuities, "
        f"and emits {tidy(summary['annual_co2_kg'])} kg of CO2."
    )
    if summary["annuity"] and "interest_rate" not in (scenario.to_dict().get("economics") or {}):
        yield "Capital is counted at no interest. To change that, give economics.interest_rate."
    names = np.array([short_name(path) for path in sizes.free])
    priced = np.zeros(len(names), bool)
    for path in sizes.paths:
        if short_name(path).rpartition(".")[0] in blueprint.capital:
            priced |= sizes.factors(path) != 0
    if unpriced := names[~priced].tolist():
        yield f"It has no capital cost, so any size is free: {', '.join(unpriced)}. Give its device a price."
    if summary["lpsp"] > NOTICEABLE_LPSP:
        yield f"It leaves {100 * summary['lpsp']:.3g} % of the demand unserved, which that cost does not include."
    if full := names[(sizes.low < sizes.high) & (sizes.high <= design)].tolist():
        yield f"At the top of its range, so more might be better: {', '.join(full)}."
    if not conditions.cyclic and max(period.weight for period in conditions.periods) > 2:
        for name, store in blueprint.sites[-1].devices.items():
            is_open = any(path.startswith(f"devices.{name}.") for path in sizes.paths)
            if is_open and isinstance(store, Store) and store.final_soc is None and store.initial_soc > store.min_soc:
                yield f"The first fill of {name} is free, and counts many times in a year. Set sizing.cyclic: true."


def _verdict(checked: Check | None, keys: SizingKeys, conditions: Conditions, planned_cost: float) -> Iterator[str]:
    if checked is not None:
        runs = len(checked.runs)
        if runs > 1:
            yield f"The design fell short, and was enlarged in {runs - 1} step(s). Its figures are from the last run."
        cost = checked.runs["annual_cost"].iloc[-1]
        holds = f"holds, at a cost of {tidy(cost)} a year."
        unserved = f"it leaves {100 * checked.runs['lpsp'].iloc[-1]:.3g} % of the demand unserved"
        short = f"falls short: {unserved}, where sizing.max_lpsp allows {100 * (keys.max_lpsp or 0):.3g} %."
        yield "In closed loop over the whole run it " + (holds if checked.holds else short)
        if cost - planned_cost > NOTICEABLE_COST * abs(planned_cost):
            yield (
                f"That run costs {tidy(cost - planned_cost)} a year more than was planned. The scenario's controllers "
                "may make poor use of the design, so try `controllers: [{kind: milp}]`"
                + ("; or the typical days may flatter it." if conditions.on_days else ".")
            )
    elif conditions.on_days:
        yield f"It is sized on {len(conditions.periods)} typical days. Add --check report to try it on them all."
