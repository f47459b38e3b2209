"""The methods `ga` and `nsga2`: pymoo's search, with each candidate run in closed loop."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...scenarios.scenario import Scenario
from ...scenarios.schema.sizing import OBJECTIVES, SizingKeys
from ...scenarios.sizes import Sizes, short_name
from ..choice import non_dominated
from ..running.bundle import Bundler
from ..running.runner import StudyRun
from .backup import UNHELD_RESERVE
from .candidates import Limits, as_rows
from .closed_loop import measure, measure_one, runs_as_rows
from .conditions import Conditions
from .outcome import Found

UNFIT = 1e30  # the score of a candidate that was not run
FINENESS = 1e-4  # a continuous size moves in round steps of at most this share of its range
Design = tuple[float, ...]


def objectives_of(keys: SizingKeys) -> list[str]:
    if keys.method == "nsga2":
        if keys.objectives and len(keys.objectives) == 1:
            raise refuse("objectives", "nsga2 needs two objectives or more", "Change them, or use --method ga")
        return list(keys.objectives or ["annual_cost", "annual_co2_kg"])
    if keys.objectives and len(keys.objectives) > 1:
        raise refuse("objectives", "ga has one objective", "Change them, or use --method nsga2")
    return list(keys.objectives or ["annual_cost"])


def on_grid(sizes: Sizes, designs: Floats) -> Floats:
    """Round to whole units, or to steps so fine that they lose nothing, yet let a repeated candidate be recognised."""
    fine_steps = 10 ** np.floor(np.log10((sizes.high - sizes.low) * FINENESS + 1e-12))
    steps = np.where(sizes.units > 0, sizes.units, fine_steps)
    return np.asarray(np.clip(((designs / steps).round() * steps).round(12), sizes.low, sizes.high))


class Trials:
    """Every candidate that has been run, none of them twice, with its figures."""

    def __init__(
        self, scenario: Scenario, keys: SizingKeys, conditions: Conditions, limits: Limits, running: StudyRun
    ) -> None:
        self.scenario, self.keys, self.conditions, self.limits = scenario, keys, conditions, limits
        self.names = objectives_of(keys)
        self.as_rows = runs_as_rows(scenario.blueprint)
        self._running = running
        self.figures: dict[Design, dict[str, float]] = {}
        self.unheld_reserve_kwh: dict[Design, float] = {}
        self.failures: dict[Design, str] = {}
        self._bundle = None if self.as_rows else Bundler(scenario).bundle
        # Unserved energy can be priced only into a cost. Under any other aim the smallest plant would win.
        self._priced = keys.max_lpsp is None and self.names == ["annual_cost"]
        default_lpsp = 1.0 if self._priced or "lpsp" in self.names else 0.0
        self.max_lpsp = default_lpsp if keys.max_lpsp is None else keys.max_lpsp

    def _run(self, designs: Sequence[Design]) -> None:
        if self.as_rows:
            columns = measure(as_rows(self.scenario, np.array(designs)), self.conditions)
            for row, design in enumerate(designs):
                self._keep(design, {key: values.item(row) for key, values in columns.items()})
            return
        tasks = [self.scenario.blueprint.sizes.changes(np.array(design)) for design in designs]
        for number, figures, error in self._running.gather(measure_one, (self._bundle, self.conditions), tasks):
            if error is None:
                self._keep(designs[number], figures)
            else:
                self.failures[designs[number]] = error
        if not self.figures:
            cause = f"every candidate failed to run ({next(iter(self.failures.values())).rstrip('.')})"
            raise refuse("", cause, "Give the sizes numbers, and try the scenario with `hearthgrid run`")

    def _keep(self, design: Design, figures: dict[str, float]) -> None:
        self.figures[design] = {key: value for key, value in figures.items() if key != UNHELD_RESERVE}
        self.unheld_reserve_kwh[design] = figures[UNHELD_RESERVE]

    def score(self, table: Floats) -> tuple[Floats, Floats]:
        """Each candidate's objectives, of which less is better, and how far it is from keeping the limits."""
        designs, excess = list(map(tuple, table.tolist())), self.limits.excess(table)
        fitting = dict.fromkeys(design for design, over in zip(designs, excess, strict=True) if not over)
        if new := [design for design in fitting if design not in self.figures and design not in self.failures]:
            self._run(new)
        scores = np.full((len(designs), len(self.names)), UNFIT)
        violations = 1e6 * (1 + excess)
        for index, design in enumerate(designs):
            if (figures := self.figures.get(design)) is not None:
                scores[index] = [figures[name] * OBJECTIVES[name] for name in self.names]
                if self._priced:
                    scores[index] += figures["annual_unserved_kwh"] * self.scenario.blueprint.keys.unserved_cost_per_kwh
                violations[index] = min(self.unheld_reserve_kwh[design], 1e3)
                if self.max_lpsp < 1:
                    violations[index] += max(min(figures["lpsp"], 1e3) - self.max_lpsp - 1e-9, 0)
                if (most_kg := self.keys.max_annual_co2_kg) is not None:
                    violations[index] += min(max(figures["annual_co2_kg"] - most_kg, 0) / (1 + most_kg), 1e3)
        return scores, violations


def _algorithm(sizes: Sizes, problem: Any, population: int, seed: int) -> Any:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.config import Config
    from pymoo.core.repair import Repair
    from pymoo.core.termination import NoTermination
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from scipy.stats.qmc import LatinHypercube

    class OnGrid(Repair):  # type: ignore[misc]
        def _do(self, problem: Any, designs: Floats, **_: Any) -> Floats:
            return on_grid(sizes, designs)

    Config.warnings["not_compiled"] = False
    first = LatinHypercube(len(sizes.free), seed=seed).random(population)
    first[0] = 1.0  # the largest design is the likeliest to serve the load
    # Wider spreads than pymoo's own, which a size of a few whole units would round away.
    operators = {"crossover": SBX(eta=5), "mutation": PM(eta=10), "repair": OnGrid()}
    sampling = problem.xl + first * (problem.xu - problem.xl)
    algorithm = (NSGA2 if problem.n_obj > 1 else GA)(pop_size=population, sampling=sampling, **operators)
    return algorithm.setup(problem, termination=NoTermination(), seed=seed % 2**32)


class _Archive:
    """The candidates that keep the limits and that no other beats, and the generation of the last gain."""

    def __init__(self, sizes: int, aims: int, tolerance: float) -> None:
        self.designs, self.scores = np.zeros((0, sizes)), np.zeros((0, aims))
        self.tolerance, self.gained_in = tolerance, 0
        self._scores_at_gain, self._least_violation = self.scores, np.inf

    def add(self, designs: Floats, scores: Floats, violations: Floats, generation: int) -> None:
        designs = np.vstack([self.designs, designs[violations == 0]])
        scores = np.vstack([self.scores, scores[violations == 0]])
        if len(designs):
            kept = np.unique(scores, axis=0, return_index=True)[1]
            kept = kept[non_dominated(scores[kept])]
            self.designs, self.scores = designs[kept], scores[kept]
        # Gains are counted from the last one that mattered, so that many small ones add up.
        to_beat = self._scores_at_gain - self.tolerance * np.abs(self._scores_at_gain)
        matched = all((to_beat <= line).all(axis=1).any() for line in self.scores)
        if violations.min() < self._least_violation or not matched:
            self.gained_in, self._scores_at_gain = generation, self.scores
        self._least_violation = min(self._least_violation, violations.min())


def search(trials: Trials, progress: Callable[[int], object]) -> Found:
    """Stops by Li et al.'s rule: after `patience` generations in a row with no gain, or at `generations`.

    A run of a few rows takes nearly as long as one of hundreds. So once most offspring are repeats, they wait until
    there is a population of new ones to run, and the generations in between breed from the same parents.
    """
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem

    keys, sizes, aims = trials.keys, trials.scenario.blueprint.sizes, len(trials.names)
    margin = sizes.units / 2 * (1 - 1e-9)  # so that the fewest and the most units are as likely as any other number
    problem = Problem(len(sizes.free), aims, n_ieq_constr=1, xl=sizes.low - margin, xu=sizes.high + margin)
    population = keys.population or (100 if trials.as_rows else max(10, 5 * len(sizes.free)))
    algorithm = _algorithm(sizes, problem, population, trials.scenario.blueprint.keys.seed)
    best, history = _Archive(len(sizes.free), aims, keys.tolerance), []
    waiting: dict[Design, None] = {}
    for generation in range(1, keys.generations + 1):
        offspring = algorithm.ask()
        exhausted = offspring is None or not len(offspring)  # there are few designs, and all are in the population
        if not exhausted:
            waiting |= dict.fromkeys(map(tuple, offspring.get("X").tolist()))
        due = exhausted or generation in (1, keys.generations) or generation - best.gained_in >= keys.patience
        if waiting and (due or not trials.as_rows or len(waiting.keys() - trials.figures.keys()) >= population):
            designs, waiting = np.array(list(waiting)), {}
            scores, violations = trials.score(designs)
            scored = Population.new(X=designs, F=scores, G=violations[:, None], H=np.zeros((len(designs), 0)))
            algorithm.tell(infills=scored)
            best.add(designs, scores, violations, generation)
        least = best.scores.min(axis=0) if len(best.scores) else np.full(aims, np.nan)
        reached = {name: score * OBJECTIVES[name] for name, score in zip(trials.names, least, strict=True)}
        history.append({"generation": generation, "runs": len(trials.figures), **reached})
        progress(generation)
        if exhausted or generation - best.gained_in >= keys.patience:
            break
    return _found(trials, best.designs, pd.DataFrame(history), len(history) - best.gained_in)


def _found(trials: Trials, best: Floats, history: pd.DataFrame, stalled: int) -> Found:
    keys, sizes = trials.keys, trials.scenario.blueprint.sizes
    if not trials.figures:
        raise refuse("limits", "no candidate kept them", "Loosen them, or tie one size to another with `times`")
    names = [short_name(path) for path in sizes.free]
    designs = pd.DataFrame(list(trials.figures), columns=names)
    tried = pd.concat([designs, pd.DataFrame(trials.figures.values())], axis=1)
    if min(trials.unheld_reserve_kwh.values()):
        raise refuse("limits", "no candidate that kept them could hold its reserve_kwh", "Loosen them, or lower that")
    if not len(best):
        key = "max_lpsp" if tried["lpsp"].min() > trials.max_lpsp + 1e-9 else "max_annual_co2_kg"
        least = tried[key.removeprefix("max_")].min()
        cause = f"none of {len(tried):,} candidates kept the limits, and the least that any reached was {least:.4g}"
        raise refuse(key, cause, "Raise it, or widen the ranges")
    figures = pd.DataFrame([trials.figures[tuple(design)] for design in best.tolist()])
    found = Found(best, figures, {"history": history, "candidates": tried})
    found.summary = {"generations": len(history), "runs": len(tried)}
    how = "as rows of one simulation" if trials.as_rows else "one by one"
    found.notes.append(f"{len(tried):,} candidates were run {how}, in {len(history):,} generations.")
    if len(history) == keys.generations and stalled < min(keys.patience, 3):
        found.notes.append("The search was still gaining when it stopped. Raise generations.")
    for design, error in trials.failures.items():
        found.failures[", ".join(f"{name} {value:g}" for name, value in zip(names, design, strict=True))] = error
    return found
