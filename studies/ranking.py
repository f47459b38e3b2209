"""Ranking the rows of any table by several criteria."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from ..analysis.indicators import saving
from ..controllers.swarm.grey import grey_grades
from ..environment.arrays import Floats
from ..environment.errors import refuse, suggest
from ..inputs.tables.table import read_table
from ..scenarios.schema.amounts import NOT_NEGATIVE, Range, number
from ..scenarios.schema.base import named, parse, under
from . import choice
from .findings.charts import Chart
from .findings.findings import Findings
from .keys import Names, StudyKeys, keys_among, refusing_unknown_keys
from .running.runner import Runner, running_study

Method = Literal["topsis", "linmap", "shannon", "gra"]
METHODS = {"topsis": "TOPSIS", "linmap": "LINMAP", "shannon": "Shannon entropy", "gra": "GRA"}
_GREATEST_IS_BEST = ("topsis", "gra")
_OWN_COLUMNS = ("rank", "dominated", "deviation", *METHODS)
_JUDGEMENTS = named(lambda value: number(value, Range(0.11, 9)), "{co2: 3}")


class RankKeys(StudyKeys):
    minimise: Names = ()
    maximise: Names = ()
    label: str | None = None
    method: Method | None = None
    weights: Annotated[Any, named(lambda value: number(value, NOT_NEGATIVE), "{cost: 2, co2: 1}")] = None
    pairwise: Annotated[Any, named(_JUDGEMENTS.check, "{cost: {co2: 3}}")] = None
    baseline: str | None = None
    drop_dominated: bool = False


@refusing_unknown_keys(RankKeys)
def rank(
    table: pd.DataFrame | str | PathLike[str],
    *,
    minimise: str | Collection[str] | None = (),
    maximise: str | Collection[str] | None = (),
    label: str | None = None,
    method: Method | None = None,
    weights: Mapping[str, float] | None = None,
    pairwise: Mapping[str, Mapping[str, float]] | None = None,
    baseline: str | None = None,
    drop_dominated: bool | None = False,
    name: str | None = None,
    runner: Runner | None = None,
) -> Findings:
    """Score the rows of a table by LINMAP, TOPSIS, Shannon entropy and grey relational analysis.

    Args:
        table: A DataFrame, or a CSV, xlsx or Parquet file, with a row for each alternative.
        minimise: The columns in which less is better.
        maximise: The columns in which more is better.
        label: The column that names each row; by default the first that holds text.
        method: The score that orders the rows; by default "gra" with `pairwise`, and otherwise "topsis".
        weights: Each criterion's weight, such as `{"cost": 2, "co2": 1}`; by default all the same.
        pairwise: For each pair of criteria, how many times more one matters than the other, from 1 to 9, such as
            `{"cost": {"co2": 3}}`. The analytic hierarchy process (AHP) then gives the weights.
        baseline: The name of a row that is not ranked. The others are given as their gain on it.
        drop_dominated: Whether to leave out each row that another beats in one criterion and trails in none.
        name: A title for the findings.
        runner: Its `out` is the folder in which the findings are kept. A ranking makes no runs.
    """
    keys = parse(RankKeys, keys_among(locals(), RankKeys))
    values = _criteria(table, keys)
    with running_study(runner, ["rank", values, dict(keys)]) as running:
        return running.conclude(_findings(values, keys))


def _criteria(table: pd.DataFrame | str | PathLike[str], keys: RankKeys) -> pd.DataFrame:
    """The criteria's columns as numbers, with the rows' names as the index."""
    criteria = [*keys.minimise, *keys.maximise]
    if not criteria:
        raise refuse("minimise", "there is no criterion", "Name columns under minimise or maximise")
    for name in criteria:
        if criteria.count(name) > 1:
            raise refuse("maximise", f"'{name}' is also under minimise", "Remove one of them")
        if name in _OWN_COLUMNS:
            raise refuse("", f"the ranking adds a column '{name}' of its own", "Rename the criterion")
    if isinstance(table, pd.DataFrame):
        frame, places = table.rename(columns=str), [f"row {label}" for label in table.index]
        for name in [*criteria, *filter(None, [keys.label])]:
            if name not in frame:
                raise refuse("", f"there is no column '{name}'", suggest(name, frame.columns))
        texts = [name for name in frame if name not in criteria and pd.api.types.is_string_dtype(frame[name])]
        label = keys.label or (texts[0] if texts and isinstance(frame.index, pd.RangeIndex) else None)
        index = frame.index if label is None else pd.Index(frame[label])
        values = pd.DataFrame({name: pd.to_numeric(frame[name], errors="coerce").astype(float) for name in criteria})
    else:
        file = read_table(Path(table))
        values = pd.DataFrame({name: file.numbers(name).values for name in criteria})
        places = [file.place(row) for row in range(len(file))]
        label = keys.label or next((name for n, name in enumerate(file.names) if file.kind(n) == "text"), None)
        index = pd.RangeIndex(1, len(file) + 1) if label is None else pd.Index(file.texts(label), name=label)
    for row, column in np.argwhere(~np.isfinite(values.to_numpy()))[:1]:
        raise refuse(places[row], f"'{criteria[column]}' is missing or not a number", "Fill it in, or remove the row")
    if not len(values):
        raise refuse("", "the table has no rows", "Give at least one")
    title = index.name if index.name not in (None, "", *criteria, *_OWN_COLUMNS) else "row"
    return values.set_axis(pd.Index(list(map(str, index)), name=title))


def _findings(values: pd.DataFrame, keys: RankKeys) -> Findings:
    criteria, notes = list(values.columns), []
    weights, summary = _weights(criteria, keys)
    if "consistency_ratio" in summary:
        shares = ", ".join(f"{name} {weight:.3f}" for name, weight in summary["weights"].items())
        notes.append(f"AHP weights: {shares}. The consistency ratio is {summary['consistency_ratio']:.3f}.")
    signs = np.array([1.0 if name in keys.minimise else -1.0 for name in criteria])
    gains = {}
    if keys.baseline is not None:
        values, base = _without_baseline(values, keys.baseline)
        for name, sign in zip(criteria, signs, strict=True):
            gains[f"{name} gain"] = np.array([saving(sign * base[name], sign * v) for v in values[name]], float)
        notes.append(f"A gain is the share by which a row betters {keys.baseline}.")
    table = values.assign(**gains, dominated=~choice.non_dominated(values.to_numpy() * signs))
    if keys.drop_dominated and table["dominated"].any():
        notes.append(f"Left out as dominated: {', '.join(table.index[table['dominated']])}.")
        table = table[~table["dominated"]]

    costs, relative = table[criteria].to_numpy() * signs, weights / weights.max()
    scores, entropy_weights = choice.shannon(costs)
    closeness = choice.topsis(costs, relative)
    table = table.assign(linmap=choice.linmap(costs, relative), topsis=closeness, shannon=scores)
    table = table.assign(deviation=1 - closeness, gra=grey_grades(costs, [False] * len(criteria), weights))
    ordered = {name: (-table[name] if name in _GREATEST_IS_BEST else table[name]).round(12) for name in METHODS}
    method = keys.method or ("gra" if keys.pairwise else "topsis")
    table.insert(0, "rank", ordered[method].rank(method="min").astype(int).to_numpy())
    # A dominated row can tie only where a weight is 0, and is never the pick.
    rows = {name: int(np.lexsort((table["dominated"], each))[0]) for name, each in ordered.items()}
    picks = {name: table.index[row] for name, row in rows.items()}
    summary |= {"method": method, "picks": picks}
    summary["entropy_weights"] = dict(zip(criteria, entropy_weights.tolist(), strict=True))
    chosen = "; ".join(f"{METHODS[name]} picks {pick}" for name, pick in picks.items())
    notes.insert(0, f"Ranked by {METHODS[method]}. {chosen}.")
    if len(table) > 1:
        constant = [name for name, each in zip(criteria, choice.normalised(costs).T, strict=True) if not each.any()]
        notes += [f"{name} is the same in every row, so it decides nothing." for name in constant]

    charts = {"trade_off": _trade_off(table, criteria, rows)} if len(criteria) == 2 else {}
    table = table.sort_values("rank", kind="stable").reset_index()
    bars = pd.DataFrame({"x": table[method], "y": table["rank"].astype(str) + ". " + table.iloc[:, 0]}).head(40)
    best = "greatest" if method in _GREATEST_IS_BEST else "least"
    charts = {"ranking": Chart("Ranking", "bars", bars, f"{METHODS[method]} score; the {best} is best"), **charts}
    return Findings("rank", keys.name or "Ranking", {"ranking": table}, charts, summary, notes)


def _without_baseline(values: pd.DataFrame, name: str) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    found = values.index == name
    count = int(found.sum())
    if not count:
        raise refuse("baseline", f"there is no row '{name}'", suggest(name, values.index[:60]))
    if count > 1 or len(values) == 1:
        cause = f"{count} rows are called '{name}'" if count > 1 else "it is the only row"
        raise refuse("baseline", cause, "Give one baseline, and at least one other row")
    return values[~found], values[found].iloc[0]


def _weights(criteria: Sequence[str], keys: RankKeys) -> tuple[Floats, dict[str, Any]]:
    weights, summary = np.ones(len(criteria)), {}
    if keys.weights is not None and keys.pairwise is not None:
        raise refuse("weights", "pairwise gives the weights too", "Give one or the other")
    if keys.weights is not None:
        with under("weights"):
            _check_known(keys.weights, criteria)
            if missing := [name for name in criteria if name not in keys.weights]:
                raise refuse("", f"'{missing[0]}' has no weight", "Give every criterion one")
            weights = np.array([keys.weights[name] for name in criteria])
            if not weights.any():
                raise refuse("", "every weight is 0", "Give one a weight above 0")
    elif keys.pairwise is not None:
        with under("pairwise"):
            weights, eigenvalue, ratio = choice.ahp(_matrix(criteria, keys.pairwise))
            if ratio >= choice.MOST_INCONSISTENT:
                cause = f"the judgements contradict each other: their consistency ratio is {ratio:.2f}, not under 0.1"
                raise refuse("", cause, "If a is 3 times b, and b is 2 times c, make a about 6 times c")
        summary = {"largest_eigenvalue": eigenvalue, "consistency_ratio": ratio}
    return weights, {"weights": dict(zip(criteria, (weights / weights.sum()).tolist(), strict=True)), **summary}


def _check_known(given: Mapping[str, Any], criteria: Sequence[str]) -> None:
    for name in given:
        if name not in criteria:
            raise refuse(name, f"'{name}' is not a criterion", suggest(name, criteria))


def _matrix(criteria: Sequence[str], pairwise: Mapping[str, Mapping[str, float]]) -> Floats:
    if len(criteria) > len(choice.RANDOM_INDEX):
        raise refuse("", f"AHP takes at most {len(choice.RANDOM_INDEX)} criteria", "Give weights instead")
    _check_known(pairwise, criteria)
    for name, others in pairwise.items():
        with under(name):
            _check_known(others, [each for each in criteria if each != name])
    matrix = np.ones((len(criteria), len(criteria)))
    for (i, first), (j, second) in combinations(enumerate(criteria), 2):
        forth, back = pairwise.get(first, {}).get(second), pairwise.get(second, {}).get(first)
        if (forth is None) == (back is None):
            cause = f"{first} and {second} are {'not compared' if forth is None else 'compared twice'}"
            raise refuse("", cause, f"Compare them once, as in {first}: {{{second}: 3}}")
        matrix[i, j] = forth or 1 / (back or 1)
        matrix[j, i] = 1 / matrix[i, j]
    return matrix


def _trade_off(table: pd.DataFrame, criteria: Sequence[str], picks: Mapping[str, int]) -> Chart:
    series = np.where(table["dominated"], "dominated", "not dominated").tolist()
    for row in set(picks.values()):
        series[row] = ", ".join(METHODS[name] for name, pick in picks.items() if pick == row)
    points = pd.DataFrame({"x": table[criteria[0]].to_numpy(), "y": table[criteria[1]].to_numpy(), "series": series})
    points = points.sort_values("series", key=lambda names: names != "not dominated", kind="stable")
    return Chart("Trade-off", "points", points, criteria[0], criteria[1])
