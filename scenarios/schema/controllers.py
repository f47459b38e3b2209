"""The keys of each kind of controller."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from ...environment.errors import refuse
from .amounts import EFFICIENCY, NOT_NEGATIVE, Range, number, plain
from .base import Checked, Duration, Keys, named, nested, parse, shown, whole
from .forecasts import AnyForecast


class ControllerKeys(Keys):
    """Keys that every controller takes."""

    kind: str
    """A built-in kind, or your own class as `file.py:Class` or `package.module:Class`."""
    name: str | None = None
    """Its name in results; by default its kind."""
    devices: list[str] | None = None
    """The devices that it commands; by default all that are left."""
    forecast: AnyForecast = "perfect"
    """What it expects of the future: `perfect`, `persistence`, `noise`, `series`, `worst` or `best`."""


class DasKeys(ControllerKeys):
    """Das and Al-Abdeli's power management: engines start only for a deficit that reaches their `min_load`."""


class ChargingKeys(ControllerKeys):
    """EV charging."""


class Weights(Keys):
    """An objective of `cost` times money plus `co2` times kilograms."""

    cost: Annotated[float, plain(NOT_NEGATIVE)] = 0.0
    """The weight on money."""
    co2: Annotated[float, plain(NOT_NEGATIVE)] = 0.0
    """The weight on each kg of CO2."""


def _objective(value: Any) -> str | Weights:
    if isinstance(value, Mapping):
        weights = parse(Weights, value)
        if not weights.cost + weights.co2:
            raise refuse("", "both weights are 0", "Give cost or co2 a weight above 0")
        return weights
    if not isinstance(value, str) or value not in ("cost", "co2"):
        raise refuse(
            "", f"{shown(value)} is not an objective", "Write cost, co2, or weights such as {cost: 1, co2: 0.1}"
        )
    return value


_RESERVES = named(lambda value: number(value, NOT_NEGATIVE), "{battery: 4}", "stores and energies")
_OBJECTIVE = {"anyOf": [{"enum": ["cost", "co2"]}, {"model": Weights}]}


class ReserveKeys(ControllerKeys):
    reserve_kwh: Annotated[Any, _RESERVES] = None
    """The energy to keep in each named store, which is used only while islanded or to avoid shedding load."""


class RuleKeys(ReserveKeys):
    """Prime movers follow a load, stores take surplus and cover deficit, and the grid comes last."""


class MilpKeys(ReserveKeys):
    """Unit commitment over a rolling horizon."""

    horizon: Duration | None = None
    """How far it reads forecasts, rounded up to whole steps. By default it plans a day in detail, and looks further."""
    replan_every: Duration | None = None
    """How often it plans anew, besides at each event; by default every hour, or every step if that is longer."""
    replan_on_deviation: bool = True
    """Whether it also plans anew as soon as a forecast proves wrong, or the plant has left the plan."""
    mip_gap: Annotated[float, plain(Range(0, 1))] = 1e-4
    """How far from the best a plan may be, as a share of its window's cost without penalties."""
    max_nodes: Annotated[int, whole(1, 10**9)] = 100_000
    """The most branches that one window may try. Unlike a time limit, it gives the same run on any machine."""
    objective: Annotated[Any, Checked(_objective, "`cost`, `co2`, or weights", _OBJECTIVE)] = "cost"
    """What it minimises."""
    strategy: Literal["S1", "S2", "S3"] | None = None
    """Li et al.'s least load and run for its fuel cells and electrolysers: 0.1 and 3h, 0.5 and 5h, or 0.5 and 3h."""


class AggregatorKeys(MilpKeys):
    """Brings the homes' own `milp` plans and the top-level plant to the least cost, within the grid's limits."""

    horizon: Duration | None = None
    """How far it plans in detail; by default as far as the homes do."""
    replan_every: Duration | None = None
    """How often it negotiates; by default every 3 hours, or sooner under a horizon of less than a day."""
    replan_on_deviation: bool = True
    """Whether it negotiates again after an hour if the homes draw other than they were allocated."""
    rounds: Annotated[int, whole(1, 200)] = 50
    """The most prices that it asks the homes to answer before one allocation."""
    gap: Annotated[float, plain(Range(0, 1))] = 0.001
    """The rounds end once the last and the next together save under this share of the money that changes hands."""
    measure_link_cost: bool = True
    """Whether a run with late or lost messages is repeated over perfect links, to say what they cost."""


class CriteriaWeights(Keys):
    """How much each criterion counts. Only their proportions matter."""

    efficiency: Annotated[float, plain(NOT_NEGATIVE)] = 1.0
    """The weight on useful energy over primary energy."""
    cost: Annotated[float, plain(NOT_NEGATIVE)] = 1.0
    """The weight on operating cost."""
    co2: Annotated[float, plain(NOT_NEGATIVE)] = 1.0
    """The weight on emissions."""


class SwarmKeys(ControllerKeys):
    """Swarm dispatch on efficiency, cost and emissions. The defaults are Yuan, Liu and Bucknall's."""

    weights: Annotated[Any, nested(CriteriaWeights)] = None
    """The weights of the criteria; by default equal."""
    horizon: Duration | None = None
    """How far it looks ahead; by default only at the present step."""
    particles: Annotated[int, whole(8, 5000)] = 300
    """The size of the swarm."""
    iterations: Annotated[int, whole(1, 10_000)] = 30
    """How often the swarm moves for each decision."""
    first_inertia: Annotated[float, plain(Range(0, 2))] = 0.9
    """The share of its speed that a particle keeps, at the start."""
    last_inertia: Annotated[float, plain(Range(0, 2))] = 0.4
    """The same in the last iteration."""
    own_pull: Annotated[float, plain(Range(0, 10))] = 2.0
    """The learning factor c1, towards a particle's own best."""
    swarm_pull: Annotated[float, plain(Range(0, 10))] = 2.0
    """The learning factor c2, towards its leader."""
    grid_efficiency: Annotated[float, plain(EFFICIENCY)] = 0.383
    """Imported electricity over the fuel behind it: 42.35 % in generation, and 90.5 % on the way."""
    heat_worth: Annotated[float, plain(Range(0, 1))] = 1.0
    """What a kWh of heat counts for in the efficiency, against one of electricity."""


KINDS: dict[str, type[ControllerKeys]] = {
    **dict.fromkeys(("fel", "ftl", "fcl", "fel_ftl"), RuleKeys),
    **dict.fromkeys(("das_fel", "das_fel_ftl"), DasKeys),
    "milp": MilpKeys,
    "aggregator": AggregatorKeys,
    **dict.fromkeys(("mopso_gra", "mopso"), SwarmKeys),
    **dict.fromkeys(("uncontrolled", "valley_filling", "coordinated"), ChargingKeys),
}
