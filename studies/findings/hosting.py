"""A hosting study's trials as tables, charts and a sentence."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ...environment.messages import tidy
from .charts import Chart
from .findings import Findings

WITHOUT_CONTROL, WITH_CONTROL = "without control", "with control"
_COSTS = {
    "curtailed_kwh": "{} kWh of generation curtailed",
    "withheld_kwh": "{} kWh of draw withheld",
    "ev_shortfall_kwh": "{} kWh missing from cars",
    "unserved_kwh": "{} kWh of demand unserved",
    "cold_degree_hours": "{} K h below comfort",
}
_NOTICEABLE = 0.005


def hosting_findings(
    title: str, added: str, candidates: int, rows: Sequence[Mapping[str, Any]], failures: Mapping[str, str]
) -> Findings:
    trials = pd.DataFrame(rows)
    cases = {str(case): own for case, own in trials.groupby("case", sort=False)}
    spread = pd.DataFrame([{"case": case, **_spread(own)} for case, own in cases.items()])
    limits = trials.groupby(["case", "limit", "at"], sort=False).size().rename("trials").reset_index()
    limits = limits.sort_values(["case", "trials"], ascending=False, kind="stable", ignore_index=True)
    costs = trials.groupby("case", sort=False)[list(_COSTS)].mean().reset_index()
    tables = {"hosting_capacity": spread, "limits_that_bound": limits, "mean_losses": costs, "trials": trials}
    shown = list(tables)[: 3 if costs[list(_COSTS)].to_numpy().max() >= _NOTICEABLE else 2]
    chart = Chart(
        "Trials within the limits", "lines", _shares(cases, candidates), f"homes given {added}", "% of trials"
    )
    summary = {"candidates": candidates, **{row.pop("case"): row for row in spread.to_dict("records")}}
    notes = list(_notes(cases, added, candidates))
    return Findings("hosting", title, tables, {"hosting": chart}, summary, notes, failures, shown)


def _median(values: "pd.Series[Any]") -> Any:
    """The lower of two middle values, so that half of the trials do reach it."""
    return values.quantile(0.5, interpolation="lower")


def _spread(trials: pd.DataFrame) -> dict[str, Any]:
    homes = trials["homes"]
    return {
        "median_homes": int(_median(homes)),
        "least": int(homes.min()),
        "p10": int(homes.quantile(0.1, interpolation="lower")),
        "p90": int(homes.quantile(0.9, interpolation="higher")),
        "most": int(homes.max()),
        "median_kw": float(_median(trials["kw"])),
        "usual_limit": str(trials["limit"].mode().iloc[0]),
    }


def _shares(cases: Mapping[str, pd.DataFrame], candidates: int) -> pd.DataFrame:
    rows = []
    for case, trials in cases.items():
        hosted = trials["homes"].where(~trials["passed_before"], -1)
        rows += [{"x": count, "y": 100 * (hosted >= count).mean(), "series": case} for count in range(candidates + 1)]
    return pd.DataFrame(rows)


def _finding(trials: pd.DataFrame, added: str, candidates: int) -> str:
    spread, bound = _spread(trials), trials["limit"][trials["limit"] != "none"]
    if trials["passed_before"].all():
        return f"the feeder passes a limit before anything is added ({bound.iloc[0]})"
    if bound.empty:
        return f"the feeder hosts {added} at all {candidates:,} homes that could get it"
    limit, homes = bound.mode().iloc[0], f"{spread['median_homes']:,} of {candidates:,} homes"
    extent = f"{spread['least']:,} to {spread['most']:,}" if spread["least"] < spread["most"] else "the same"
    binding = "its power flow has no solution" if limit == "no solution" else f"{limit} binds"
    share = f"{(bound == limit).sum():,} of {len(trials):,} trials"
    return f"the feeder hosts {added} at a median of {homes} ({extent} across trials), and then {binding} in {share}"


def _notes(cases: Mapping[str, pd.DataFrame], added: str, candidates: int) -> Iterator[str]:
    findings = "; ".join(f"{case} {_finding(trials, added, candidates)}" for case, trials in cases.items())
    yield f"{findings[0].upper()}{findings[1:]}."
    if WITH_CONTROL in cases:
        means = cases[WITH_CONTROL][list(_COSTS)].mean()
        if costs := [words.format(tidy(means[key])) for key, words in _COSTS.items() if means[key] >= _NOTICEABLE]:
            yield f"At that capacity, a run with control has on average {', '.join(costs)}."
    yield "Only the times that the scenario covers are tried."
