"""Running a study's tasks on a pool of workers, and keeping each result so that the study can resume."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ...analysis.json_text import from_json
from ...environment.errors import refuse
from ...scenarios.schema.base import under, whole
from ..findings.findings import Findings
from .digest import digest
from .folder import Folder, claiming_for_study
from .pools import ClusterPool, LocalPool, Work

MAX_WORKERS = 1024


class Outcome(NamedTuple):
    """`number` is the task's place in its list. It has a `value`, or else an `error`."""

    number: int
    value: Any
    error: str | None


@dataclass(frozen=True, kw_only=True)
class Runner:
    """How a study runs: on `workers` local processes, by default one for each core, or on a Dask `scheduler`.

    With `out`, finished runs and then the findings are kept in that folder, and the same study resumes from it.
    `progress` is called with the number of runs that are done, and the number that there are.
    """

    workers: int | None = None
    scheduler: str | None = None
    out: str | PathLike[str] | None = None
    overwrite: bool = False
    progress: Callable[[int, int], object] | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            with under("workers"):
                whole(1, MAX_WORKERS).check(self.workers)
            if self.scheduler is not None:
                raise refuse("workers", "a cluster has workers of its own", "Give workers or a scheduler, not both")


class StudyRun:
    """One study's use of a runner. Its workers stay up from one `gather` to the next."""

    def __init__(self, runner: Runner, pool: LocalPool | ClusterPool, folder: Folder | None) -> None:
        self._progress, self._pool, self._folder = runner.progress, pool, folder
        self._finished = folder.finished() if folder else {}
        self._digest_of_work = cache(digest)  # a study's function is the same from one `gather` to the next

    def gather(self, work: Work, shared: Any, tasks: Sequence[Any]) -> list[Outcome]:
        """Call `work(shared, task)`, which returns JSON values, for each task not yet done. Outcomes are in order."""
        outcomes = []
        for outcome in self._outcomes(work, shared, tasks):
            outcomes.append(outcome)
            if self._progress:
                self._progress(len(outcomes), len(tasks))
        return sorted(outcomes, key=lambda outcome: outcome.number)

    def _outcomes(self, work: Work, shared: Any, tasks: Sequence[Any]) -> Iterator[Outcome]:
        common = digest([self._digest_of_work(work), shared])
        numbers = defaultdict(list)  # tasks with the same digest are run once
        for number, task in enumerate(tasks):
            numbers[digest([common, task])].append(number)
        if self._progress:
            self._progress(0, len(tasks))
        left = {name: tasks[same[0]] for name, same in numbers.items() if name not in self._finished}
        for name in numbers.keys() - left.keys():
            yield from (Outcome(number, self._finished[name], None) for number in numbers[name])
        for name, text, error in self._pool.run(work, shared, left) if left else ():
            if text is not None:
                self._finished[name] = from_json(text)
                if self._folder:
                    self._folder.keep(name, self._finished[name])
            yield from (Outcome(number, self._finished.get(name), error) for number in numbers[name])

    def conclude(self, findings: Findings) -> Findings:
        if self._folder:
            findings.write(self._folder)
        return findings


@contextmanager
def running_study(runner: Runner | None, study: Any) -> Iterator[StudyRun]:
    """`study` holds all that decides the answers, so that a folder is never shared with a different study."""
    from loky import cpu_count

    runner = runner or Runner()
    pool = LocalPool(runner.workers or cpu_count()) if runner.scheduler is None else ClusterPool(runner.scheduler)
    with ExitStack() as stack:
        stack.callback(pool.close)
        folder = None
        if runner.out is not None:
            folder = stack.enter_context(claiming_for_study(Path(runner.out), study, runner.overwrite))
        yield StudyRun(runner, pool, folder)
