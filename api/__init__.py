"""Agent-based co-simulation of multi-energy systems.

Names are imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agents.devices.custom import Device
    from .analysis.indicators import indicators
    from .analysis.report import write_report
    from .analysis.result import Result, open_run
    from .controllers.base import Controller
    from .controllers.observation import Observation
    from .environment.bus import Message
    from .environment.errors import ControllerError, InputError
    from .environment.messages import SetPoint
    from .scenarios.events import Islanding, Outage
    from .scenarios.scenario import Scenario, load
    from .simulation.simulation import Simulation, run
    from .studies.comparison import compare, compare_controllers
    from .studies.findings.findings import Findings
    from .studies.findings.opening import open_study
    from .studies.outages.reliability import reliability
    from .studies.outages.survival import survival
    from .studies.parts import run_in_parts
    from .studies.ranking import rank
    from .studies.running.runner import Runner
    from .studies.sizing.study import front, size
    from .studies.study_file import run_study
    from .studies.sweeps import sweep

__all__ = [
    "Controller",
    "ControllerError",
    "Device",
    "Findings",
    "InputError",
    "Islanding",
    "Message",
    "Observation",
    "Outage",
    "Result",
    "Runner",
    "Scenario",
    "SetPoint",
    "Simulation",
    "compare",
    "compare_controllers",
    "front",
    "indicators",
    "load",
    "open_run",
    "open_study",
    "rank",
    "reliability",
    "run",
    "run_in_parts",
    "run_study",
    "size",
    "survival",
    "sweep",
    "write_report",
]

_HOMES = {
    "agents.devices.custom": ("Device",),
    "analysis.indicators": ("indicators",),
    "analysis.report": ("write_report",),
    "analysis.result": ("Result", "open_run"),
    "controllers.base": ("Controller",),
    "controllers.observation": ("Observation",),
    "environment.bus": ("Message",),
    "environment.errors": ("ControllerError", "InputError"),
    "environment.messages": ("SetPoint",),
    "scenarios.events": ("Islanding", "Outage"),
    "scenarios.scenario": ("Scenario", "load"),
    "simulation.simulation": ("Simulation", "run"),
    "studies.comparison": ("compare", "compare_controllers"),
    "studies.findings.findings": ("Findings",),
    "studies.findings.opening": ("open_study",),
    "studies.parts": ("run_in_parts",),
    "studies.ranking": ("rank",),
    "studies.outages.reliability": ("reliability",),
    "studies.running.runner": ("Runner",),
    "studies.sizing.study": ("front", "size"),
    "studies.study_file": ("run_study",),
    "studies.outages.survival": ("survival",),
    "studies.sweeps": ("sweep",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module 'hearthgrid' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
