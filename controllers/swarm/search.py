"""The particle swarm of Yuan, Liu and Bucknall's Algorithm 1, and two ways to lead it.

Positions are by coordinate, particle and row, and scores by line, particle and row. Each row has a swarm of its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...environment.arrays import Flags, Floats, Ints, clip
from .grey import distances, grades

SHORTFALL, CRITERIA, FLOWS = 0, slice(1, 4), slice(4, None)  # the lines of a score
SAME_KWH = 1e-7
MOST_SPEED = 0.5
ARCHIVE = 100


@dataclass(frozen=True)
class SwarmParameters:
    """The settings of Table 3."""

    particles: int
    iterations: int
    first_inertia: float
    last_inertia: float
    own_pull: float
    swarm_pull: float


class Particles(NamedTuple):
    positions: Floats
    scores: Floats

    def at(self, particles: Ints) -> "Particles":
        """`particles` has a column for each row."""
        rows = np.arange(particles.shape[1])
        return Particles(self.positions[:, particles, rows], self.scores[:, particles, rows])

    def unless(self, replaced: Flags, other: "Particles") -> "Particles":
        return Particles(
            np.where(replaced, other.positions, self.positions), np.where(replaced, other.scores, self.scores)
        )


class GradeScale:
    """Grades scores together with all that were seen before, so that the scale does not shrink as the swarm gathers.

    Only those that fall short by the least are feasible. The others get a grade under 0, the lower the more they lack.
    """

    def __init__(self, weights: Floats, rows: int) -> None:
        self.weights, self.least_kwh = weights, np.full(rows, np.inf)
        self.best = self.worst = np.zeros((3, 1, rows))

    def feasible(self, scores: Floats) -> Flags:
        return np.asarray(scores[SHORTFALL] <= self.least_kwh * (1 + 1e-9) + SAME_KWH)

    def widen(self, scores: Floats) -> None:
        least_kwh = scores[SHORTFALL].min(axis=0)
        afresh = least_kwh * (1 + 1e-9) + SAME_KWH < self.least_kwh
        self.least_kwh = np.where(afresh, least_kwh, self.least_kwh)
        feasible, costs = self.feasible(scores), scores[CRITERIA]
        best = np.where(feasible, costs, np.inf).min(axis=1, keepdims=True)
        worst = np.where(feasible, costs, -np.inf).max(axis=1, keepdims=True)
        self.best = np.where(afresh, best, np.minimum(best, self.best))
        self.worst = np.where(afresh, worst, np.maximum(worst, self.worst))

    def grade(self, scores: Floats) -> Floats:
        away = np.abs(distances(scores[CRITERIA], self.best, self.worst))
        return np.where(self.feasible(scores), grades(away, self.weights), -scores[SHORTFALL])


class Guide(ABC):
    """Keeps each particle's best, and says whom each follows. `choice` is what it would dispatch now."""

    def __init__(self, first: Particles, scale: GradeScale, random: np.random.Generator) -> None:
        self.bests, self.scale, self.random = first, scale, random
        self.choice = first

    @abstractmethod
    def take(self, swarm: Particles) -> Floats:
        """Learn from the swarm's new scores. Returns the positions of the leaders."""


class GreyGuide(Guide):
    """The greater grade is the better, and the best of all leads."""

    def take(self, swarm: Particles) -> Floats:
        new, old = self.scale.grade(swarm.scores), self.scale.grade(self.bests.scores)
        self.bests = self.bests.unless(new > old, swarm)
        self.choice = self.bests.at(np.maximum(new, old).argmax(axis=0)[None])
        return self.choice.positions


class ArchiveGuide(Guide):
    """Plain MOPSO. Each particle follows a random member of the archive of scores that no other dominates.

    A particle's best gives way to one that dominates it, and at even odds if neither does. The choice is the member
    nearest to the archive's ideal point.
    """

    def __init__(self, first: Particles, scale: GradeScale, random: np.random.Generator) -> None:
        super().__init__(first, scale, random)
        self.archive = first.at(np.zeros((1, len(scale.least_kwh)), np.int64))
        self._counted = scale.weights > 0

    def take(self, swarm: Particles) -> Floats:
        new, old = (each.scores[CRITERIA][self._counted] for each in (swarm, self.bests))
        gains, loses = (new < old).any(axis=0), (new > old).any(axis=0)
        better = np.where(gains == loses, self.random.random(gains.shape) < 0.5, gains)
        more_kwh = swarm.scores[SHORTFALL] - self.bests.scores[SHORTFALL]
        self.bests = self.bests.unless(np.where(np.abs(more_kwh) > SAME_KWH, more_kwh < 0, better), swarm)

        pool = Particles(*(np.concatenate(pair, axis=1) for pair in zip(self.archive, swarm, strict=True)))
        costs, feasible = pool.scores[CRITERIA][self._counted], self.scale.feasible(pool.scores).T
        fronts = [np.flatnonzero(able)[_front(costs[:, able, row])] for row, able in enumerate(feasible)]
        sizes = np.array([len(front) for front in fronts])
        self.archive = pool.at(np.array([np.resize(front, sizes.max()) for front in fronts]).T)

        costs = self.archive.scores[CRITERIA]
        away = distances(costs, costs.min(axis=1, keepdims=True), costs.max(axis=1, keepdims=True))
        self.choice = self.archive.at(np.einsum("c,c...->...", self.scale.weights, away**2).argmin(axis=0)[None])
        return self.archive.at(self.random.integers(sizes, size=gains.shape)).positions


def _front(costs: Floats) -> Ints:
    """The columns that no other dominates or repeats. Of more than the archive holds, the most crowded go."""
    order = np.lexsort(costs[::-1])
    beaten = np.tri(len(order), k=-1, dtype=bool)  # in this order, only an earlier one can dominate
    for values in costs[1:, order]:
        beaten &= values <= values[:, None]
    front = order[~beaten.any(axis=1)]
    if len(front) > ARCHIVE:
        room = np.zeros(len(front))
        for values in costs[:, front]:
            ranked = values.argsort(kind="stable")
            room[ranked[1:-1]] += (values[ranked[2:]] - values[ranked[:-2]]) / (np.ptp(values) or 1.0)
            room[ranked[[0, -1]]] = np.inf
        front = front[room.argsort(kind="stable")[-ARCHIVE:]]
    return front


class SearchResult(NamedTuple):
    """`leaders` holds the scores of the choice at the start and after each iteration, and `tried` a sample of all."""

    choice: Particles
    leaders: Floats
    tried: Floats
    scale: GradeScale


def search(
    score: Callable[[Floats], Floats],
    positions: Floats,
    lead: type[Guide],
    flight: SwarmParameters,
    weights: Floats,
    random: np.random.Generator,
) -> SearchResult:
    first, scale = Particles(positions, score(positions)), GradeScale(weights, positions.shape[2])
    scale.widen(first.scores)
    guide, velocities = lead(first, scale, random), np.zeros_like(positions)
    targets = guide.take(first)
    leaders = [guide.choice.scores]
    for iteration in range(1, flight.iterations + 1):
        inertia = flight.first_inertia - (flight.first_inertia - flight.last_inertia) * iteration / flight.iterations
        own, social = random.random((2, *positions.shape))
        velocities = inertia * velocities + flight.own_pull * own * (guide.bests.positions - positions)
        velocities = clip(velocities + flight.swarm_pull * social * (targets - positions), -MOST_SPEED, MOST_SPEED)
        positions = clip(positions + velocities, 0.0, 1.0)
        swarm = Particles(positions, score(positions))
        scale.widen(swarm.scores)
        targets = guide.take(swarm)
        leaders.append(guide.choice.scores)
    tried = np.concatenate([first.scores, guide.bests.scores], axis=1)
    return SearchResult(guide.choice, np.concatenate(leaders, axis=1), tried, scale)
