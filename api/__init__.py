"""Agent-based co-simulation of multi-energy systems.

Names are imported when first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Type checkers and editors read these imports, in which `as` marks a name as public. Python reads `_HOMES`.
if TYPE_CHECKING:
    from .agents.agent import Agent as Agent
    from .agents.devices.custom import Device as Device
    from .analysis.indicators import indicators as indicators
    from .analysis.report import write_report as write_report
    from .analysis.result import Result as Result
    from .analysis.result import open_run as open_run
    from .controllers.base import Controller as Controller
    from .controllers.observation import Observation as Observation
    from .environment.agent_messages import AgentMessage as AgentMessage
    from .environment.bus import Message as Message
    from .environment.errors import AgentError as AgentError
    from .environment.errors import ControllerError as ControllerError
    from .environment.errors import InputError as InputError
    from .environment.markets.market import Market as Market
    from .environment.messages import SetPoint as SetPoint
    from .environment.payload import PerHome as PerHome
    from .scenarios.events import Islanding as Islanding
    from .scenarios.events import LinkOutage as LinkOutage
    from .scenarios.events import Outage as Outage
    from .scenarios.scenario import Scenario as Scenario
    from .scenarios.scenario import load as load
    from .simulation.simulation import Simulation as Simulation
    from .simulation.simulation import run as run
    from .studies.comparison import compare as compare
    from .studies.comparison import compare_controllers as compare_controllers
    from .studies.findings.findings import Findings as Findings
    from .studies.findings.opening import open_study as open_study
    from .studies.hosting import hosting as hosting
    from .studies.outages.reliability import reliability as reliability
    from .studies.outages.survival import survival as survival
    from .studies.parts import run_in_parts as run_in_parts
    from .studies.ranking import rank as rank
    from .studies.running.runner import Runner as Runner
    from .studies.sizing.study import front as front
    from .studies.sizing.study import size as size
    from .studies.study_file import run_study as run_study
    from .studies.sweeps import sweep as sweep

_HOMES = {
    "agents.agent": ("Agent",),
    "agents.devices.custom": ("Device",),
    "analysis.indicators": ("indicators",),
    "analysis.report": ("write_report",),
    "analysis.result": ("Result", "open_run"),
    "controllers.base": ("Controller",),
    "controllers.observation": ("Observation",),
    "environment.agent_messages": ("AgentMessage",),
    "environment.bus": ("Message",),
    "environment.errors": ("AgentError", "ControllerError", "InputError"),
    "environment.markets.market": ("Market",),
    "environment.messages": ("SetPoint",),
    "environment.payload": ("PerHome",),
    "scenarios.events": ("Islanding", "LinkOutage", "Outage"),
    "scenarios.scenario": ("Scenario", "load"),
    "simulation.simulation": ("Simulation", "run"),
    "studies.comparison": ("compare", "compare_controllers"),
    "studies.findings.findings": ("Findings",),
    "studies.findings.opening": ("open_study",),
    "studies.hosting": ("hosting",),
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
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module 'hearthgrid' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return list(__all__)
