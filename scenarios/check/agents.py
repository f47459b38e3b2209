"""A site's agents: the user's class of each, and the keys that go to its constructor."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from ...agents.agent import Agent
from ...environment.errors import refuse, suggest
from ..plugins import Plugins, is_plugin
from ..schema import network_control
from ..schema.agents import AgentKeys
from ..schema.amounts import ANY, Amount
from ..schema.base import Faults, Keys, mapping, parse, shown, under
from .controllers import Devices, check_forecast_series

_DRAWN_FORMS = ({"uniform"}, {"normal"}, {"column"})


@dataclass
class CheckedAgent:
    """`made` is an agent to copy, if one was given in place of its class. `series` are its forecast's."""

    name: str
    keys: AgentKeys
    kind: type[Agent]
    made: Agent | None
    options: Mapping[str, Any]
    place: str
    series: dict[str, Keys] = field(default_factory=dict)


def check_agent(name: str, entry: Any, place: str, devices: Devices, plugins: Plugins) -> CheckedAgent:
    given = {"kind": entry} if isinstance(entry, Agent | type) else mapping(entry, "{kind: file.py:Class}")
    if isinstance(given.get("kind"), str) and given["kind"] in network_control.KINDS:
        return _check_operator(name, given, place)
    kind, path = _class_of(given.get("kind"), plugins)
    for method in ("step", "after_talk", "on_message", "on_wake"):
        if inspect.isgeneratorfunction(getattr(kind, method)) or inspect.iscoroutinefunction(getattr(kind, method)):
            cause = f"{kind.__name__}.{method} would never run, as it has a `yield` or is `async`"
            raise refuse("kind", cause, "To wait, call self.wake(after=...) and go on in on_wake")
    made = given["kind"] if isinstance(given["kind"], Agent) else None
    parameters = inspect.signature(kind).parameters if made is None else {}
    # A constructor that names one of the framework's keys gets it.
    own_keys = {"kind", *(key for key in AgentKeys.model_fields if key not in parameters)}
    keys = parse(AgentKeys, {key: given[key] for key in own_keys & given.keys()} | {"kind": path})
    options = {key: value for key, value in given.items() if key not in own_keys}
    if made is not None:
        _check_made(made, options)
    else:
        check_arguments(kind, options, AgentKeys)
    for key, value in options.items():
        if place.startswith("households.") and isinstance(value, Mapping) and value.keys() in _DRAWN_FORMS:
            with under(key):
                options[key] = Amount(ANY).check(value)
    agent = CheckedAgent(name, keys, kind, made, options, place)
    with under("forecast.series"):
        agent.series = check_forecast_series(keys.forecast, devices)
    return agent


def _check_operator(name: str, given: Mapping[str, Any], place: str) -> CheckedAgent:
    from ...controllers.network_control.operators import OPERATORS

    options = dict(parse(network_control.KINDS[given["kind"]], given))
    kind = options.pop("kind")
    if place.startswith("households."):
        raise refuse("kind", f"{kind} acts for the whole feeder", "Move it to the `agents` of the top level")
    if kind == "volt_watt" and options["end_v"] <= options["start_v"]:
        raise refuse("end_v", f"{options['end_v']:g} V is not above start_v", "Give voltages such as 253 and 260")
    return CheckedAgent(name, parse(AgentKeys, {"kind": kind}), OPERATORS[kind], None, options, place)


def check_operators(agents: list[CheckedAgent], has_feeder: bool, faults: Faults) -> None:
    """Each kind of the network operator's agents needs a feeder, and speaks with one voice."""
    kinds = [agent.keys.kind for agent in agents]
    for number, (agent, kind) in enumerate(zip(agents, kinds, strict=True)):
        with faults.under(agent.place):
            if kind in network_control.KINDS and not has_feeder:
                raise refuse("kind", f"{kind} controls a feeder, and the scenario has none", "Add a `feeder`")
            if kind in network_control.KINDS and kind in kinds[:number]:
                raise refuse("kind", f"{agents[kinds.index(kind)].name} is of this kind too", "Keep one of them")


def _class_of(kind: Any, plugins: Plugins) -> tuple[type[Agent], str]:
    if isinstance(kind, str) and is_plugin(kind, "agents"):
        return plugins.load(kind, "agents", Agent), kind
    if kind is None or isinstance(kind, str):
        cause = "this key is missing" if kind is None else f"{shown(kind)} names no class"
        built_in = ", ".join(network_control.KINDS)
        raise refuse("kind", cause, f"Name a class of your own as file.py:Class, or one of {built_in}")
    made = kind if isinstance(kind, type) else type(kind)
    if not issubclass(made, Agent):
        raise refuse("kind", f"{made.__name__} is not an agent of Hearthgrid's", "Derive it from hearthgrid.Agent")
    return made, f"{made.__module__}:{made.__qualname__}"


def _check_made(agent: Agent, options: Mapping[str, Any]) -> None:
    if options:
        raise refuse(next(iter(options)), "the agent is already made", "Pass this to its constructor instead")
    deepcopy(agent)  # refuses an attribute that cannot be copied


def check_arguments(made: type, options: Mapping[str, Any], own_keys: type[Keys]) -> None:
    """Whether a user's constructor takes some keys. `own_keys` are the framework's, which one may have misspelt."""
    faults, parameters = Faults(), inspect.signature(made).parameters
    named = {key: each for key, each in parameters.items() if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for key in () if takes_any else options.keys() - named.keys():
        cause = f"the constructor of {made.__name__} takes no '{key}'"
        faults.found += refuse(key, cause, suggest(key, [*named, *own_keys.model_fields])).faults
    for key, each in named.items():
        if each.default is each.empty and key not in options and not faults.found:
            remedy = "Take it out of the constructor: the run sets self.model" if key == "model" else "Add this key"
            faults.found += refuse(key, f"the constructor of {made.__name__} needs '{key}'", remedy).faults
    faults.raise_any()
