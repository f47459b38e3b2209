"""Commands that ask why."""

from typing import Annotated

import typer

from .options import AllowPlugins, Changes, RunFolder, ScenarioName, load_scenario, note


def debug(scenario: ScenarioName, changes: Changes = None, allow_plugins: AllowPlugins = False) -> None:
    """Step through a run at a prompt, or by commands from a pipe."""
    from ..simulation.simulation import Simulation
    from .prompt import Prompt

    prompt = Prompt(Simulation(load_scenario(scenario, changes, allow_plugins)))
    prompt.talk()
    if prompt.failed and not prompt.interactive:
        raise typer.Exit(2)


def explain(
    folder: RunFolder,
    at: Annotated[str, typer.Option(metavar="TIME", help="A time in the run, such as '2011-01-10 18:00'.")],
    agent: Annotated[str, typer.Option(metavar="NAME", help="A device, household, controller or agent.")],
    why_not: Annotated[float | None, typer.Option(metavar="KW", help="Ask milp about this flow instead.")] = None,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Say what an agent did in a saved run, and why. The run is played again up to that time."""
    from ..analysis.result import open_run
    from ..environment.errors import InputError
    from ..scenarios.scenario import load
    from ..simulation.replay import mismatch, on_record
    from ..simulation.simulation import Simulation

    saved = open_run(folder)
    try:
        simulation = Simulation(load(folder, allow_plugins=allow_plugins))
    except InputError as error:
        if why_not is not None or not (lines := on_record(saved, agent, at)):
            raise
        note(f"Warning: the run cannot be played again, so this is only what was saved.\n{error}")
        print(lines)
        return
    simulation.agents[agent]  # refuse an unknown name before a long replay
    simulation.run_to(at)
    print(simulation.explain(agent, at) if why_not is None else simulation.why_not(agent, why_not, at))
    simulation.step()
    if parted := mismatch(saved, simulation.result()):
        note(f"Warning: the replay does not match what was saved. {parted}")
        print(on_record(saved, agent, at))
