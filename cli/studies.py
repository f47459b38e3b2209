"""Commands that make many runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..environment.errors import refuse, suggest
from .options import (
    AllowPlugins,
    AsJson,
    Changes,
    Overwrite,
    ScenarioName,
    load_scenario,
    note,
    parse_changes,
    print_json,
    progress_bar,
    quiet_output,
)

if TYPE_CHECKING:
    from ..studies.findings.findings import Findings
    from ..studies.running.runner import Runner

StudyFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep finished runs, tables, plots and a report here. The same study resumes."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="How many local processes; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A study file, or a bundled name.", readable=False)],
    out: StudyFolder = None,
    as_json: AsJson = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    allow_plugins: AllowPlugins = False,
    quick: Annotated[bool, typer.Option("--quick", help="Only try a bundled study, in a few seconds.")] = False,
) -> None:
    """Run a study file: a sweep, a comparison, a ranking, or a study of outages or of hosting capacity.

    The papers' studies run by name: cao-town, das-tables, jing-sites and li-strategies. So does street-uptake, in
    which cars and heat pumps overload a street's transformer.
    """
    from ..studies.bundled import BUNDLED, run_bundled
    from ..studies.study_file import run_study

    bundled = str(file) in BUNDLED and not os.path.isfile(file)
    if not (bundled or file.suffix or os.path.exists(file)):
        raise refuse(str(file), "there is no such file or bundled study", suggest(file.name, BUNDLED))
    if quick and not bundled:
        raise refuse("--quick", "only a bundled study has a quick setting", "Remove it")
    with quiet_output(as_json), running(file.stem, out, workers, scheduler, overwrite) as runner:
        if bundled:
            findings = run_bundled(str(file), quick=quick, runner=runner)
        else:
            findings = run_study(file, runner=runner, allow_plugins=allow_plugins)
    show(findings, out, as_json)


def compare(
    scenario: ScenarioName,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            metavar="KIND",
            help="A kind, or keys such as '{kind: milp, horizon: 6h}'. Repeat it. By default fel and milp.",
        ),
    ] = None,
    bound: Annotated[bool, typer.Option(help="Work out the perfect-foresight optimum.")] = True,
    mip_gap: Annotated[float | None, typer.Option(help="How far from the best the optimum may be, as a share.")] = None,
    out: StudyFolder = None,
    as_json: AsJson = False,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Run a scenario under several controllers, and show what each loses against perfect foresight."""
    from ..studies.comparison import compare_controllers

    entries = [parse_changes([f"controller={text}"])["controller"] for text in controllers or ()]
    with quiet_output(as_json), running("compare", out, workers, scheduler, overwrite) as runner:
        loaded = load_scenario(scenario, changes, allow_plugins)
        findings = compare_controllers(loaded, controllers=entries or None, bound=bound, mip_gap=mip_gap, runner=runner)
    show(findings, out, as_json)


def size(
    scenario: ScenarioName,
    method: Annotated[
        str | None, typer.Option(metavar="milp|ga|nsga2", help="By default the scenario's sizing.method, or milp.")
    ] = None,
    check: Annotated[
        str | None,
        typer.Option(
            metavar="report|enlarge", help="Run the design in closed loop, or also enlarge it until it holds."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the design as a scenario here, with tables and a report.")
    ] = None,
    as_json: AsJson = False,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Choose the sizes that a scenario writes as {size: [low, high]}."""
    from ..studies.sizing.outcome import DESIGN_FILE
    from ..studies.sizing.study import size as choose_sizes

    with quiet_output(as_json), running("size", out, workers, scheduler, overwrite) as runner:
        loaded = load_scenario(scenario, changes, allow_plugins)
        findings = choose_sizes(loaded, method=method, check=check, runner=runner)
    show(findings, out, as_json)
    if out is not None:
        note(f"Run the design with: hearthgrid run {out / DESIGN_FILE}")


@contextmanager
def running(
    title: str, out: Path | None, workers: int | None, scheduler: str | None, overwrite: bool
) -> Iterator["Runner"]:
    """A runner that shows a bar for each batch of runs."""
    import matplotlib

    from ..studies.running.runner import Runner

    matplotlib.use("agg")
    bar: Callable[[int], object] | None = None

    def progress(done: int, total: int) -> None:
        nonlocal bar
        if not done:
            bars.close()
            bar = bars.enter_context(progress_bar(f"{title}: {total:,} runs", total))
        if bar:
            bar(done)

    with ExitStack() as bars:
        try:
            yield Runner(workers=workers, scheduler=scheduler, out=out, overwrite=overwrite, progress=progress)
        except (KeyboardInterrupt, SystemExit):
            note("Stopped. " + ("The same command resumes it." if out else "With --out, a study can be resumed."))
            raise


def show(findings: "Findings", out: Path | None, as_json: bool) -> None:
    """Print the findings. The exit status is 1 if any run failed."""
    print_json(findings.to_dict()) if as_json else print(findings, flush=True)
    if out is not None:
        note(f"\nSaved in {out}")
    if findings.failures:
        again = "" if out is None else " The same command tries them again."
        note(f"{len(findings.failures):,} run(s) failed.{again}")
        raise typer.Exit(1)
