"""Which homes of a group are neighbours."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Ints, Shared

if TYPE_CHECKING:
    import networkx


class Neighbours(tuple[Any, ...]):
    """An agent's neighbours. `send` knows this type, and reaches all of them with one message."""


class Neighbourhood(Shared):
    """An undirected graph whose nodes are the homes' numbers. It is drawn when it is first needed."""

    def __init__(self, draw: Callable[[], "networkx.Graph"]) -> None:
        self._draw = draw

    @cached_property
    def graph(self) -> "networkx.Graph":
        import networkx

        return networkx.freeze(self._draw())

    @cached_property
    def of_home(self) -> list[Ints]:
        """Each home's neighbours, in order of their numbers."""
        return [np.array(sorted(self.graph[home]), np.int64) for home in range(len(self.graph))]

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """A home and a neighbour of it, for every edge in both directions."""
        counts = [len(each) for each in self.of_home]
        return np.repeat(np.arange(len(counts)), counts), np.concatenate(self.of_home)
