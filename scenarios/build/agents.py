"""Users' agents, ready to be made for each run, and the neighbourhoods of their homes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...agents.agent import Agent
from ...analysis.json_text import to_json
from ...controllers.forecasts.predictors import Input, Predictor
from ...environment.arrays import Flags, Floats
from ...environment.errors import refuse
from ...environment.neighbours import Neighbourhood
from ...environment.seeds import stream
from ..check.agents import CheckedAgent
from ..resolve import Resolver
from ..schema.agents import AgentKeys, NeighbourKeys
from ..schema.amounts import ANY, Varied
from ..schema.base import Keys, dump, under

if TYPE_CHECKING:
    import networkx


@dataclass
class AgentSpec:
    """An agent as it is before the run. `drawn` holds the options that differ from home to home."""

    name: str
    keys: AgentKeys
    kind: type[Agent]
    made: Agent | None
    options: Mapping[str, Any]
    drawn: Mapping[str, Floats]
    present: Flags
    written: dict[str, Any]  # how a saved run writes it
    place: str
    series: Mapping[str, Keys]
    predictors: Mapping[Input, Predictor] = field(default_factory=dict)

    def arguments(self, row: int | None) -> dict[str, Any]:
        """For one home, or with no row for a vectorised agent."""
        return {**self.options, **{key: each if row is None else each.item(row) for key, each in self.drawn.items()}}

    def same_as(self, other: "AgentSpec") -> bool:
        """Whether a run whose scenario changes from one to the other can keep its agents."""
        arguments = [to_json(dump(each.arguments(None), {}), default=repr) for each in (self, other)]
        alike = self.kind is other.kind and self.made is other.made and arguments[0] == arguments[1]
        return alike and np.array_equal(self.present, other.present)


def build_agent(agent: CheckedAgent, site: Resolver) -> AgentSpec:
    resolver = site.part(f"agents.{agent.name}", agent.keys.share)
    drawn = {}
    for key, value in agent.options.items():
        if isinstance(value, Varied):
            with under(key):
                drawn[key] = resolver.drawn(value, key, ANY)
    written = dump(agent.keys, site.sources.replaced)
    written = {key: written[key] for key in written if key in agent.keys.model_fields_set} | dump(agent.options, {})
    parts = agent.name, agent.keys, agent.kind, agent.made, agent.options, drawn, resolver.present, written
    return AgentSpec(*parts, agent.place, agent.series)


def build_neighbourhood(keys: NeighbourKeys, resolver: Resolver) -> Neighbourhood:
    homes = resolver.rows
    if (keys.kind == "edges") != (keys.edges is not None):
        raise refuse("edges", "this key goes with `kind: edges`, and only with that", "Give both, or neither")
    if keys.kind == "edges":
        if (highest := max(map(max, keys.edges), default=0)) >= homes:
            raise refuse("edges", f"there is no home {highest}", f"Homes are numbered from 0 to {homes - 1}")
    elif keys.degree >= homes:
        raise refuse("degree", f"{homes} homes cannot have {keys.degree} neighbours each", "Give a lower degree")
    elif keys.degree % 2 and keys.kind != "random":
        raise refuse("degree", f"a {keys.kind} graph needs an even degree", f"Give {keys.degree + 1}")
    seed = int(stream(resolver.sources.seed, resolver.path, "neighbours").integers(2**32))
    return Neighbourhood(partial(_graph, keys, homes, seed))


def _graph(keys: NeighbourKeys, homes: int, seed: int) -> "networkx.Graph":
    import networkx

    if keys.kind == "edges":
        graph = networkx.empty_graph(homes)
        graph.add_edges_from(keys.edges)
        return graph
    if keys.kind == "random":
        return networkx.gnm_random_graph(homes, homes * keys.degree // 2, seed)
    if keys.kind == "scale_free":
        return networkx.barabasi_albert_graph(homes, keys.degree // 2, seed)
    return networkx.watts_strogatz_graph(homes, keys.degree, keys.rewiring * (keys.kind == "small_world"), seed)
