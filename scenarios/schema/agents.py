"""The keys of users' agents, the links between them, and the homes' neighbourhoods."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from ...environment.errors import refuse, suggest
from ...environment.links import Delay
from ...environment.timeline import parse_delay_s
from .amounts import SHARE, Share, plain
from .base import Checked, Keys, shown, under, whole
from .forecasts import AnyForecast

_DRAWN = {"uniform": "[1s, 5min]", "normal": "[2min, 30s]", "exponential": "2min"}
_MOST = 10**9


class AgentKeys(Keys):
    """An agent of your own. Any other key goes to its constructor."""

    kind: str
    """Your class, as `file.py:Class` or `package.module:Class`."""
    share: Share = None
    """In a household group, the share of homes that have it. A `column` gives 1 or 0 for each home."""
    forecast: AnyForecast = "perfect"
    """What it expects of the future, as for a controller."""


def parse_delay(value: Any) -> Delay:
    if not isinstance(value, Mapping):
        return Delay("fixed", parse_delay_s(value))
    form = next(iter(value), None)
    if len(value) != 1 or form not in _DRAWN:
        raise refuse("", f"{shown(value)} is not a delay", f"{suggest(form, _DRAWN)}; or give a duration")
    with under(form):
        times = [value[form]] if form == "exponential" else value[form]
        if form != "exponential" and (not isinstance(times, list | tuple) or len(times) != 2):
            raise refuse("", f"{shown(times)} is not a pair of durations", f"Write it like {_DRAWN[form]}")
        delay = Delay(form, *map(parse_delay_s, times))
        if form == "uniform" and delay.first_s > delay.second_s:
            raise refuse("", f"{times[0]} is longer than {times[1]}", "Write the shorter one first")
    return delay


def _delay(value: Any) -> Any:
    """As a saved run writes it, with each duration as text."""
    form, *times_s = parse_delay(value)
    first, second = (f"{time_s:.3f}".rstrip("0").removesuffix(".") + "s" for time_s in map(float, times_s))
    return first if form == "fixed" else {form: first if form == "exponential" else [first, second]}


# `from` is a keyword of Python, and so cannot be written as a field of a class.
_ENDS: dict[str, Any] = {
    "from": (
        str,
        Field(description="The sender: `operator`, `homes.keeper`, `homes/17/keeper`, all in `homes`, or `*`."),
    ),
    "to": (str, Field(description="The recipient, in the same forms.")),
    "both_ways": (bool, Field(False, description="Whether it applies to the answers too.")),
}
LinkEnds: Any = create_model("LinkEnds", __base__=Keys, **_ENDS)


class LinkKeys(LinkEnds):  # type: ignore[misc]
    """Delay and loss of the messages between some agents. The last link that matches a message applies."""

    delay: Annotated[Any, Checked(_delay, "duration, or drawn", {"type": ["string", "object"]})] = "0s"
    """Such as `20min`, `250ms`, `{uniform: [1s, 5min]}`, `{normal: [2min, 30s]}` or `{exponential: 2min}`."""
    loss: Annotated[float, plain(SHARE)] = 0.0
    """The chance that a message is lost."""


class MessageLimitKeys(Keys):
    """The limits at which a run stops agents that would talk without end."""

    rounds: Annotated[int, whole(1, _MOST)] = 1000
    """How many messages may answer each other at one instant."""
    per_step: Annotated[int, whole(1, _MOST)] = 500_000
    """How many messages and wake-ups a step may hold, with those still on their way."""


def _edges(value: Any) -> list[list[int]]:
    if not isinstance(value, list | tuple):
        raise refuse("", f"{shown(value)} is not a list", "List pairs of homes, such as [[0, 1], [1, 2]]")
    edges = []
    for index, pair in enumerate(value):
        with under(index):
            if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise refuse("", f"{shown(pair)} is not a pair of two homes", "Write it like [0, 1]")
            edges.append([whole(0, _MOST).check(home) for home in pair])
    return edges


class NeighbourKeys(Keys):
    """Which homes of a group are neighbours. The graph is drawn from the scenario's seed."""

    kind: Literal["ring", "small_world", "random", "scale_free", "edges"]
    """A ring of homes, Watts and Strogatz's graph, Erdős and Rényi's, Barabási and Albert's, or your own."""
    degree: Annotated[int, whole(1, 1000)] = 4
    """The mean number of neighbours. It must be even, except in a `random` graph."""
    rewiring: Annotated[float, plain(SHARE)] = 0.1
    """In a `small_world`, the chance that an edge of the ring is moved to a random home."""
    edges: Annotated[Any, Checked(_edges, "list of pairs of homes", {"type": "array"})] = None
    """For the kind `edges`, the pairs of neighbours, such as [[0, 1], [1, 2]]."""
