"""A controller's `forecast`: which of a site's inputs it applies to, and what predicts them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...agents.devices.demand import Demand, Feeder
from ...agents.devices.source import Source
from ...agents.devices.stays import StayFeed
from ...controllers.forecasts import predictors as ways
from ...controllers.forecasts.predictors import BASE_LOAD, STAYS, Input, Predictor
from ...environment.errors import refuse, suggest
from ...environment.roles import Role
from ...environment.series import Series
from ...environment.timeline import format_duration, parse_duration_s
from ..check.controllers import input_amount
from ..devices.grid import GridKeys
from ..schema.amounts import Amount
from ..schema.base import Faults, under
from ..schema.forecasts import BoundsKeys, ErrorKeys, NoiseKeys, PersistenceKeys, SeriesKeys, UncertainKeys
from ..schema.top import FuelKeys
from .agents import AgentSpec
from .controllers import ControllerSpec
from .sites import SiteDraft

# Published, agreed or chosen ahead. A converter's steady ratings are known too.
_KNOWN = {*GridKeys.model_fields, *FuelKeys.model_fields, "carbon_price_per_kg", "min_c", "max_c"}


@dataclass(frozen=True)
class _Target:
    """An input that can be forecast. `amount` is its form and range, and `usual` whether it is forecast unasked."""

    input: Input
    amount: Amount | None
    usual: bool
    is_load: bool = False  # it is part of the community's base load


def attach_forecasts(draft: SiteDraft) -> None:
    """Give each of a finished site's controllers and agents its predictors."""
    faults = Faults()
    forecasters: list[ControllerSpec | AgentSpec] = [*draft.controllers, *draft.agents]
    for each in forecasters:
        if isinstance(keys := each.keys.forecast, UncertainKeys):
            with faults.under(f"{each.place}.forecast"):
                targets = dict(_targets(draft))
                chosen = _chosen(keys, targets)
                if each.keys.kind == "aggregator":  # the homes tell it their draws under forecasts of their own
                    feeders = {device.name for device in draft.devices if isinstance(device, Feeder)}
                    chosen = [(device, key) for device, key in chosen if device not in feeders]
                predictor = _predictor(each, draft, targets)
                each.predictors = dict.fromkeys(chosen, predictor)
    faults.raise_any()


def _targets(draft: SiteDraft) -> Iterator[tuple[str, _Target]]:
    """Each input, by the name that a user gives it."""

    def target(name: str, source: Input, *, usual: bool = True, is_load: bool = False) -> tuple[str, _Target]:
        return name, _Target(source, input_amount(name, draft.keys), usual, is_load)

    yield target(BASE_LOAD[1], BASE_LOAD)
    for device in draft.devices:
        name, electric = device.name, device.carrier == "electricity"
        if isinstance(device, Feeder):
            yield target(f"{name}_kw", (name, "power_kw"), is_load=electric)
        elif isinstance(feed := draft.feeds[name], StayFeed):
            yield f"{name}.{STAYS}", _Target((name, STAYS), None, True)
        else:
            for key, series in feed.series.items():
                written = "cop" if key == "efficiency" and hasattr(draft.keys.get(name), "cop") else key
                usual = key not in _KNOWN and not (series.constant and device.role is Role.CONVERTER)
                is_load = electric and isinstance(device, Demand)
                yield target(f"{name}.{written}", (name, key), usual=usual, is_load=is_load)


def _chosen(keys: UncertainKeys, targets: Mapping[str, _Target]) -> list[Input]:
    names = [name for name, target in targets.items() if target.usual] if keys.inputs is None else []
    for wanted in keys.inputs or ():
        found = [name for name in targets if wanted in (name, name.partition(".")[0], "all")]
        if not found:
            remedy = suggest(wanted, {"all", *targets, *(name.partition(".")[0] for name in targets)})
            raise refuse("inputs", f"there is no input '{wanted}'", remedy)
        names += found
    if isinstance(keys, SeriesKeys):
        names += [name for name in keys.series if name in targets]
    return [targets[name].input for name in names] + [BASE_LOAD] * any(targets[name].is_load for name in names)


def _predictor(spec: ControllerSpec | AgentSpec, draft: SiteDraft, targets: Mapping[str, _Target]) -> Predictor:
    keys, sources = spec.keys.forecast, draft.resolver.sources
    if isinstance(keys, ErrorKeys) and keys.around == "perfect":
        base: Predictor = ways.Perfect()
    else:
        base = ways.Persistence(_period_steps(cast(PersistenceKeys, keys), sources.timeline.step_s))
    if isinstance(keys, SeriesKeys):
        with under("series"):
            return ways.Supplied(base, _own_series(spec, draft, targets))
    if not isinstance(keys, ErrorKeys):
        return base
    limits = {target.input: target.amount.limits for target in targets.values() if target.amount}
    common = base, keys.error, keys.error_k, {key: (each.low, each.high) for key, each in limits.items()}
    if isinstance(keys, BoundsKeys):
        return ways.Bounded(*common, 1 if keys.kind == "worst" else -1, _balances(draft))
    if not (correlation_s := parse_duration_s(cast(NoiseKeys, keys).correlation)) >= 60:
        raise refuse("correlation", "it is under a minute", "Give 1min for errors that are independent in each step")
    return ways.Noisy(*common, correlation_s, sources.seed, draft.name)


def _period_steps(keys: PersistenceKeys, step_s: int) -> int:
    steps, rest_s = divmod(parse_duration_s(keys.period), step_s)
    if rest_s or not steps:
        step = format_duration(step_s)
        raise refuse("period", f"{keys.period} is not a whole number of {step} steps", f"Give a multiple of {step}")
    return steps


def _own_series(
    spec: ControllerSpec | AgentSpec, draft: SiteDraft, targets: Mapping[str, _Target]
) -> dict[Input, Series]:
    faults, found, place = Faults(), {}, f"{spec.place}.forecast.series"
    amounts = {name: target.amount for name, target in targets.items() if target.amount and target.amount.quantity}
    for name in spec.keys.forecast.series:
        with faults.under():
            if name not in amounts:
                raise refuse(name, f"there is no input '{name}' that takes a series", suggest(name, amounts))
            device, key = targets[name].input
            resolver = draft.resolver.part(place.removeprefix(draft.resolver.path).lstrip("."))
            if key == "power_kw" and (device_keys := draft.keys.get(device)):
                resolver.present = draft.resolver.part(f"devices.{device}", device_keys.share).present
            found[device, key] = resolver.series(spec.series[name], name, sized=True)
    faults.raise_any()
    return found


def _balances(draft: SiteDraft) -> list[list[ways.Contribution]]:
    terms: dict[str, list[ways.Contribution]] = defaultdict(list)
    for device in sorted(draft.devices, key=lambda each: each.name):
        if isinstance(device, Source):
            terms[device.carrier].append(ways.Contribution((device.name, "availability"), device.capacity_kw))
        elif isinstance(device, Demand | Feeder):
            drawn_kw = np.full(draft.resolver.rows, -1.0)
            terms[device.carrier].append(ways.Contribution((device.name, "power_kw"), drawn_kw))
    return list(terms.values())
