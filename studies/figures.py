"""The named numbers of a run, which are all that a worker sends back."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..analysis.indicators import indicators
from ..analysis.result import Result
from ..analysis.text import OVERLOAD

OVERLOADS = tuple(key for key, *_ in OVERLOAD)  # only a run whose grid has a rating has these


def _numbers(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield prefix + key, value


def figures(result: Result) -> dict[str, float | None]:
    """Each number of the summary by its dotted key, the sums over all carriers, and the indicators."""
    summary = result.summary
    sums = {key: sum(summary[key].values()) for key in ("demand_kwh", "unserved_kwh", "spilled_kwh")}
    return {**dict(_numbers(summary, "")), **sums, **indicators(result)}
