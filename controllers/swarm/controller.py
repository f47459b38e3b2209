"""The controllers `mopso_gra` and `mopso`: a swarm searches the set-points of stores and converters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...environment.arrays import NOTICEABLE_KW, Floats, Ints, Shared, clip, some
from ...environment.messages import Reason, SetPoint, tidy
from ...environment.roles import Role
from ...environment.seeds import stream
from ...environment.timeline import Timeline
from ..base import Controller
from ..observation import Observation
from .search import CRITERIA, FLOWS, SHORTFALL, ArchiveGuide, GreyGuide, SearchResult, SwarmParameters, search
from .trial import EfficiencyRates, Trial

RUNNERS_UP = 3
APART = 0.1  # a runner-up differs from each better one by this share of some device's range
CONVERGED = 1e-3  # how near to the final grade counts as having reached it
_COLUMNS = "efficiency", "cost_per_hour", "co2_kg_per_hour"
_CRITERIA = "efficiency {} %, cost {} an hour, CO2 {} kg an hour"
_TEXT = f"grade {{}}, reached in iteration {{}}: {_CRITERIA}"


@dataclass(frozen=True)
class SwarmSettings:
    grey: bool
    flight: SwarmParameters
    weights: tuple[float, float, float]  # of efficiency, cost and CO2
    horizon_s: int
    exchange: EfficiencyRates


@dataclass(frozen=True, eq=False)
class Decision(Shared):
    """The last axis is the row. Place 0 is the choice, then come the runners-up, or NaN where there are too few."""

    start_s: int
    hours: float  # the time that the criteria cover
    devices: tuple[str, ...]
    grades: Floats  # by place
    criteria: Floats  # efficiency, cost an hour and kg of CO2 an hour, by place
    flows_kw: Floats  # by device and place
    short_kwh: Floats
    convergence: Floats  # the grade of the choice at the start and after each iteration; 0 while it was infeasible

    @property
    def converged_at(self) -> Ints:
        """The iteration from which the grade stayed where it ended."""
        near = np.abs(self.convergence - self.grades[0]) <= CONVERGED
        return np.asarray(len(near) - near[::-1].cumprod(axis=0).sum(axis=0))

    def words(self, place: int, row: int) -> str:
        flows = zip(self.devices, self.flows_kw[:, place, row], strict=True)
        criteria = _CRITERIA.format(*map(tidy, self.criteria[:, place, row] * (100, 1, 1)))
        point = ", ".join(f"{name} {tidy(flow_kw)} kW" for name, flow_kw in flows)
        return f"{point}: grade {tidy(self.grades[place, row])}, {criteria}"


class Swarm(Controller):
    """`names` key its random numbers, with the time. Like `milp`, it assumes that later controllers follow its plan."""

    vectorised = True

    def __init__(self, settings: SwarmSettings, seed: int) -> None:
        self.settings, self.seed = settings, seed
        self.names: tuple[str, ...] = ()
        self.decisions: list[Decision] = []
        self._plan: tuple[Ints, Floats] | None = None  # when the last choice's stages begin, and its position in each

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        settings = self.settings
        trial = Trial(seen, settings.horizon_s, settings.exchange)
        if not any(device.name in seen.controls for device in trial.free):
            return {}
        random = stream(self.seed, *self.names, seen.interval.start_s)
        starts_s = np.array([stage.interval.start_s for stage in trial.stages])
        positions = self._scatter(trial, starts_s, random)
        guide = GreyGuide if settings.grey else ArchiveGuide
        found = search(trial.score, positions, guide, settings.flight, np.array(settings.weights), random)
        if len(starts_s) > 1:
            levels = found.choice.positions[: len(starts_s) * len(trial.free)]
            self._plan = starts_s, levels.reshape(len(starts_s), -1, 1, seen.rows)
        decision = _decision(found, trial)
        self.decisions.append(decision)
        criteria = decision.criteria[:, 0] * np.array([[100], [1], [1]])
        reason = Reason((_TEXT,), (decision.grades[0], decision.converged_at.astype(np.float64), *criteria))
        settled, points = trial.settle(found.choice.positions), {}
        for name in seen.controls:
            flow_kw, on = (settled.kw[name] + settled.zero)[0], settled.on.get(name)
            # A load gets a set-point only to be shed, without which settlement could come to another dispatch.
            shed = seen.devices[name].role is Role.LOAD and some(flow_kw > seen.offers[name].default_kw + NOTICEABLE_KW)
            if name in decision.devices or shed:
                points[name] = SetPoint(flow_kw, reason, None if on is None else on.reshape(-1))
        return points

    def _scatter(self, trial: Trial, starts_s: Ints, random: np.random.Generator) -> Floats:
        """The first positions. Half of all coordinates lie on landmarks, where the best and worst tend to be.

        With a look-ahead, half of the swarm starts at or near what is left of the last plan.
        """
        landmarks, particles = trial.landmarks(), self.settings.flight.particles
        positions = random.random((len(landmarks), particles, trial.seen.rows))
        marks = landmarks[np.arange(len(landmarks))[:, None, None], random.integers(3, size=positions.shape)]
        positions = np.where(random.random(positions.shape) < 0.5, marks, positions)
        if self._plan is not None:
            planned_s, plan = self._plan
            kept = np.concatenate(list(plan[planned_s.searchsorted(starts_s, side="right") - 1]))
            near = positions[: len(kept), particles // 2 :]
            changed = random.random(near.shape) < 2 / len(landmarks)
            near[:] = np.where(changed, clip(1.4 * near - 0.2, 0.0, 1.0), kept)
            positions[: len(kept), -1:] = kept
            positions[len(kept) :, -1] = 1.0  # the last particle is the plan itself, with every connection open
        positions[:, : landmarks.shape[1]] = landmarks[:, :, None]
        return positions

    def explain(self, seen: Observation, device: str, row: int) -> list[str]:
        """The last decision in words."""
        if not self.decisions or device not in (last := self.decisions[-1]).devices:
            return [f"The swarm searches only stores and converters. The flow of {device} follows from theirs."]
        flight, progress = self.settings.flight, last.convergence[:, row]
        rule = "the best grey relational grade" if self.settings.grey else "the best compromise in their archive"
        lines = [
            f"{flight.particles} particles looked for {rule} over {tidy(last.hours)} h.",
            f"Chosen: {last.words(0, row)}.",
            f"The grade was {tidy(progress[0])} at first, and settled in iteration {last.converged_at[row]} "
            f"of {flight.iterations}.",
        ]
        if last.short_kwh[row] > NOTICEABLE_KW:
            lines.append("No dispatch both served every load and used every surplus, so it kept to the nearest.")
        places = [place for place in range(1, len(last.grades)) if not np.isnan(last.grades[place, row])]
        return lines + [f"Runner-up {place}: {last.words(place, row)}." for place in places]

    def table(self, timeline: Timeline, row: int = 0) -> pd.DataFrame:
        """A line for each choice, in place 0, and each runner-up. A choice has its grade after each iteration."""
        lines = []
        for each in self.decisions:
            for place in np.flatnonzero(~np.isnan(each.grades[:, row])).tolist():
                line = {"time": timeline.local(each.start_s), "place": place, "grade": each.grades[place, row]}
                line |= zip(_COLUMNS, each.criteria[:, place, row], strict=True)
                line |= zip([f"{name}.power_kw" for name in each.devices], each.flows_kw[:, place, row], strict=True)
                line["convergence"] = None if place else each.convergence[:, row]
                lines.append(line)
        return pd.DataFrame(lines)


def _decision(found: SearchResult, trial: Trial) -> Decision:
    offers, rows = trial.seen.offers, np.arange(trial.seen.rows)
    ranges_kw = np.array([offers[device.name].max_kw - offers[device.name].min_kw for device in trial.free])
    places, left = [found.choice.scores[:, 0]], found.scale.grade(found.tried)
    for _ in range(RUNNERS_UP):
        apart_kw = np.abs(found.tried[FLOWS] - places[-1][FLOWS, None])
        left = np.where((apart_kw > APART * ranges_kw[:, None] + NOTICEABLE_KW).any(axis=0), left, -1.0)
        places.append(np.where(left.max(axis=0) > 0, found.tried[:, left.argmax(axis=0), rows], np.nan))
    scores = np.stack(places, axis=1)
    return Decision(
        trial.seen.interval.start_s,
        trial.hours,
        tuple(device.name for device in trial.free),
        found.scale.grade(scores),
        scores[CRITERIA] * np.array([-1, 1, 1])[:, None, None],
        scores[FLOWS] + 0.0,
        scores[SHORTFALL, 0],
        np.maximum(found.scale.grade(found.leaders), 0),
    )
