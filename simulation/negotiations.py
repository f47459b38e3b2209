"""An aggregator's part of a run's summary: how its negotiations went, and what late and lost messages cost."""

from collections.abc import Callable, Mapping
from typing import Any, cast

from ..controllers.community.aggregator import Aggregator
from ..controllers.stack import ControllerStack
from .agent_model import AgentModel

_ENERGIES = {"overload_kwh": "the overload", "unserved_kwh": "unserved load", "ev_shortfall_kwh": "what cars lacked"}


def add_negotiations(summary: dict[str, Any], world: AgentModel, perfect: Callable[[], Mapping[str, Any]]) -> None:
    """`perfect` gives the summary of the same run over perfect links. Only a run that has ended asks for it."""
    entries = cast(ControllerStack, world.state.stacks[""]).entries
    aggregator = next((each.controller for each in entries if isinstance(each.controller, Aggregator)), None)
    if aggregator is None:
        return
    figures: dict[str, Any] = dict(aggregator.counts)
    summary["aggregator"] = figures
    disturbed = summary["messages"]["lost"] or figures["late"] or figures["homes_unheard"]
    if disturbed and aggregator.own.measure_link_cost and not world.running and not world.perfect_links:
        own, other = _outcome(summary), _outcome(perfect())
        figures["link_cost"] = {key: own[key] - other[key] for key in own}
        summary["warnings"].append(_in_words(figures["link_cost"], summary["currency"]))


def _in_words(changes: Mapping[str, float], currency: str) -> str:
    amounts = [f"the cost by {changes['operating_cost']:+,.2f} {currency or ''}".rstrip()]
    for key, words in _ENERGIES.items():
        if abs(change_kwh := changes.get(key, 0.0)) >= 0.005:
            amounts.append(f"{words} by {change_kwh:+,.2f} kWh")
    return f"Against the same run over perfect links, late and lost messages changed {' and '.join(amounts)}."


def _outcome(summary: Mapping[str, Any]) -> dict[str, float]:
    figures = {key: summary[key] for key in ("operating_cost", "ev_shortfall_kwh", "overload_kwh") if key in summary}
    return figures | {"unserved_kwh": sum(summary["unserved_kwh"].values())}
