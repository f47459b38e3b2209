"""Running to the end with a progress bar and checkpoints, and stopping cleanly at Ctrl-C."""

import os
import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from time import monotonic

import typer

from ..analysis.result import Result
from ..analysis.saved import CHECKPOINT_FILE, claiming_for_run
from ..environment.errors import InputError, refuse
from ..environment.timeline import parse_duration_s
from ..scenarios.scenario import Scenario
from ..scenarios.schema.base import under
from ..simulation.simulation import Simulation
from .options import note, progress_bar
from .studies import running


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, so that the step can be finished first. A second signal acts at once."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def claiming_out(out: Path | None, overwrite: bool, resume: bool) -> AbstractContextManager[None]:
    if out is None:
        return nullcontext()
    return claiming_for_run(out, overwrite or (resume and os.path.isfile(out / CHECKPOINT_FILE)))


def run_to_end(scenario: Scenario, out: Path | None, resume: bool, checkpoint_every: str) -> Result:
    """`out` has been claimed for this run."""
    with under("--checkpoint-every"):
        every_s = parse_duration_s(checkpoint_every)
    if out is None:
        if resume:
            raise refuse("--resume", "there is no folder to resume from", "Add the --out of the run that was stopped")
        with progress_bar(scenario.name, scenario.blueprint.timeline.steps) as progress:
            return Simulation(scenario)._finish(progress)
    file = out / CHECKPOINT_FILE
    resuming = resume and file.is_file()
    simulation = Simulation(scenario, checkpoint=file if resuming else None)
    if resume:
        note(f"Going on from step {simulation.steps:,}." if resuming else f"{out} has no checkpoint: starting afresh.")
    due = monotonic() + every_s
    with _stop_requests() as stops, progress_bar(scenario.name, simulation.timeline.steps) as progress:

        def after_step(done: int) -> None:
            nonlocal due
            if progress:
                progress(done)
            if stops:
                simulation.save_checkpoint(file)
                note(f"Stopped after step {done:,}. To go on, give the same command with --resume.")
                raise typer.Exit(128 + stops[0])
            if monotonic() >= due:
                try:
                    simulation.save_checkpoint(file)
                except InputError as error:  # the run itself is sound, and there may be room again by its end
                    note(f"Warning: {error}")
                due = monotonic() + every_s

        return simulation._finish(after_step)


def run_split(scenario: Scenario, resume: bool, parts: int | None, scheduler: str | None) -> Result:
    from ..studies.parts import run_in_parts

    if parts is None:
        raise refuse("--scheduler", "only a town that is split can run on a cluster", "Add --parts and how many")
    if resume:
        raise refuse("--resume", "a run in parts keeps no checkpoint", "Leave out --resume or --parts")
    with running(scenario.name, None, None, scheduler, False) as runner:
        return run_in_parts(scenario, parts, runner=runner)
