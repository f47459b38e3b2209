"""What a sweep's runs add up to: means with confidence intervals, and the swing that each key causes."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .findings.charts import Chart

CONFIDENCE = 0.95
MOST_CHARTED = 60


def _interval(values: pd.DataFrame, names: Sequence[str]) -> dict[str, "pd.Series[float]"]:
    """Each row's mean over the values that it has, and Student's interval. A single value has no interval."""
    from scipy.special import stdtrit

    count, mean = values.count(axis=1), values.mean(axis=1)
    half = stdtrit(np.maximum(count - 1, 1), (1 + CONFIDENCE) / 2) * values.std(axis=1) / np.sqrt(count)
    return dict(zip(names, (mean, mean - half, mean + half), strict=True))


def estimates(runs: pd.DataFrame, measures: Sequence[str]) -> pd.DataFrame:
    """A row for each measure and case. Differences from the first case are paired by replication."""
    cases, parts = runs["case"].unique(), []
    for measure in measures:
        values = runs.pivot(index="case", columns="replication", values=measure).reindex(cases)
        columns = {"runs": values.count(axis=1), **_interval(values, ("mean", "low", "high"))}
        if len(cases) > 1:
            columns |= _interval(values - values.iloc[0], ("difference", "difference_low", "difference_high"))
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, keys=measures, names=["measure", "case"]).reset_index()


def tornado(means: pd.DataFrame, ends: Mapping[str, tuple[str, str]], ranges: Mapping[str, str]) -> pd.DataFrame:
    """Order the keys by how far each swings each measure. `ends` names a key's low and high cases."""
    rows = []
    for measure, values in means.set_index("case").items():
        own = [(key, ranges[key], values.iloc[0], values[low], values[high]) for key, (low, high) in ends.items()]
        part = pd.DataFrame(own, columns=["key", "range", "base", "at_low", "at_high"])
        part.insert(0, "measure", str(measure))
        part["swing"] = (part["at_high"] - part["at_low"]).abs()
        rows.append(part.sort_values("swing", ascending=False, kind="stable"))
    return pd.concat(rows, ignore_index=True)


def sweep_charts(spread: pd.DataFrame, swings: pd.DataFrame | None) -> dict[str, Chart]:
    charts = {}
    for measure, part in spread.dropna(subset="mean").groupby("measure", sort=False):
        title, name = str(measure), re.sub(r"[^\w.-]", "_", str(measure))  # a chart's name is also a file's
        own = None if swings is None else swings[swings["measure"] == measure].dropna()
        if own is not None and len(own):
            labels = own["key"] + ": " + own["range"]
            ends = [pd.DataFrame({"x": own[f"at_{end}"], "y": labels, "series": end}) for end in ("low", "high")]
            bars = pd.concat(ends)
            charts[f"tornado_{name}"] = Chart(f"What moves {title}", "bars", bars, title, base=own["base"].iloc[0])
        else:
            points = part.rename(columns={"mean": "x", "case": "y"}).head(MOST_CHARTED)
            columns = ["x", "y", "low", "high"] if points["low"].notna().any() else ["x", "y"]
            heading = f"{title} by case" + (f": the first {MOST_CHARTED}" if len(part) > MOST_CHARTED else "")
            charts[name] = Chart(heading, "points", points[columns], title)
    return charts
