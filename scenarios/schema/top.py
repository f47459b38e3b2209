"""The keys at the top of a scenario, and those of its time, fuels, weather, household groups and events."""

from typing import Annotated, Any, Literal

from ...environment.errors import refuse
from .agents import LinkEnds, MessageLimitKeys, NeighbourKeys
from .amounts import ANY, CELSIUS, NOT_NEGATIVE, POSITIVE, Amount, Carbon, Power, Price, Range, Size, number, plain
from .base import Checked, Duration, Keys, Moment, mapping, nested, shown, under, whole
from .feeder import FeederKeys
from .markets import CostSharingKeys
from .one_of import ONE_OF
from .sizing import SizingKeys

MAX_HOMES = 1_000_000
MAX_AGENTS = 5_000_000


def _section(words: str, example: str) -> Checked:
    """Named entries that are checked one by one, so that a fault in one hides none in the others."""
    return Checked(lambda value: mapping(value, example), words, {"section": words})


def _entries(words: str) -> Checked:
    def check(value: Any) -> list[Any]:
        if not isinstance(value, list | tuple):
            raise refuse("", f"{shown(value)} is not a list", "Begin each entry with a dash: - {kind: ...}")
        return list(value)

    return Checked(check, words, {"section": words})


def _monthly(limits: Range) -> Checked:
    def check(value: Any) -> list[float]:
        if not hasattr(value, "__len__") or isinstance(value, str | dict) or len(value) != 12:
            raise refuse("", f"{shown(value)} is not twelve values", "List one for each month, January first")
        values = []
        for month, each in enumerate(value):
            with under(month):
                values.append(number(each, limits))
        return values

    return Checked(check, "twelve numbers", {"type": "array", "items": {"type": "number"}})


Devices = Annotated[Any, _section("devices", "load: {kind: demand, ...}")]
Agents = Annotated[Any, _section("agents", "operator: {kind: file.py:Class}")]
Controllers = Annotated[Any, _entries("controllers")]


class TimeKeys(Keys):
    """When the run is, and in what steps."""

    start: Moment
    """When it begins, such as 2023-01-16 or 2023-01-16 06:00."""
    step: Duration
    """The length of a step, from 1min to 1d. Daily steps follow the local calendar."""
    duration: Duration | None = None
    """How long it lasts. A day here is 24 hours, whatever the clocks do, unless the step is 1d."""
    end: Moment | None = None
    """When it ends, in place of `duration`."""
    zone: str = "UTC"
    """The zone of every time that has no offset, such as Europe/London."""


class FuelKeys(Keys):
    """A bought fuel, by lower heating value."""

    price_per_kwh: Price
    """What a kWh costs."""
    co2_kg_per_kwh: Carbon = 0.0
    """The CO2 from burning a kWh."""


class EconomicsKeys(Keys):
    """What turns capital into a yearly cost."""

    interest_rate: Annotated[float, plain(Range(0, 1, "is more than 100 % a year"))] = 0.0
    """The yearly rate, such as 0.06."""
    project_years: Annotated[float | None, plain(Range(1, 200))] = None
    """How long the project lasts. Without it, each device is paid for over its own life."""


class WeatherFileKeys(Keys):
    """Weather from a file."""

    file: str
    """An EPW, TMY3 or PVGIS file. A typical year is laid over the run."""


class SyntheticWeatherKeys(Keys):
    """Synthetic weather, drawn from the scenario's seed."""

    latitude: Annotated[float, plain(Range(-90, 90))]
    """Degrees north."""
    longitude: Annotated[float, plain(Range(-180, 180))]
    """Degrees east."""
    monthly_temperature_c: Annotated[Any, _monthly(CELSIUS)]
    """Each month's mean temperature."""
    monthly_irradiation_kwh_per_m2_day: Annotated[Any, _monthly(NOT_NEGATIVE)]
    """Each month's mean daily sunlight on the level."""
    wind_m_per_s: Annotated[float, plain(Range(0, 50))] = 3.0
    """The mean wind speed."""


class TariffKeys(Keys):
    """The limits and charges of a connection."""

    export_price: Price = None
    """What a kWh earns. Without it the grid takes no export."""
    import_limit_kw: Power = None
    """The most that can be imported; by default no limit."""
    export_limit_kw: Power = None
    """The most that can be exported; by default no limit."""
    demand_charge_per_kw_month: Size = 0.0
    """Each calendar month pays this on its highest import."""


class MeterKeys(TariffKeys):
    """Each home's tariff and fuse. Bills are worked out from it; they are not part of `operating_cost`."""

    import_price: Price = None
    """What a home pays for a kWh; by default the grid's prices, for export too."""


class HeatNetworkKeys(Keys):
    """A connection from each home to the top-level heat node."""

    loss: Annotated[float, plain(Range(0, 0.9, "loses nearly all"))]
    """The share of the heat sent that does not reach the homes, such as 0.1."""
    import_price: Price = 0.0
    """What a home pays for a kWh of heat."""
    import_limit_kw: Annotated[Any, Amount(NOT_NEGATIVE, "power")] = None
    """The most that a home can draw; by default no limit."""


def _recorded(value: Any) -> str | list[int]:
    if isinstance(value, list | tuple | range):
        return sorted({whole(0, MAX_HOMES).check(each) for each in value})
    if not isinstance(value, str) or value != "all":
        raise refuse("", f"{shown(value)} cannot be used", "List homes by number, such as [0, 17], or write all")
    return value


_RECORDED = {"anyOf": [{"const": "all"}, {"type": "array", "items": {"type": "integer"}}]}


class GroupKeys(Keys):
    """A group of homes, each behind its own meter. Homes are numbered from 0."""

    count: Annotated[int | None, whole(1, MAX_HOMES)] = None
    """How many homes; by default one for each row of `table`."""
    table: str | None = None
    """A file with a row for each home, whose columns any number can name as `{column: NAME}`."""
    devices: Devices
    """The devices of each home."""
    one_of: Annotated[Any, ONE_OF] = None
    """Sets of devices, with each one's share of the homes, or `rest`. A home has at most one device of a set."""
    controllers: Controllers = ()
    """The controllers of each home."""
    agents: Agents = None
    """The agents of your own in each home, by name."""
    neighbours: Annotated[Any, nested(NeighbourKeys)] = None
    """Which homes are neighbours, for their agents."""
    meter: Annotated[Any, nested(MeterKeys)] = None
    """Each home's tariff and limits."""
    heat_network: Annotated[Any, nested(HeatNetworkKeys)] = None
    """Joins the homes to the top-level heat node."""
    plant_share: Size = None
    """Each home's weight in the community's plant and its costs, such as what it paid in; by default 1."""
    record_homes: Annotated[Any, Checked(_recorded, "list of homes, or `all`", _RECORDED)] = ()
    """The homes whose own flows, states and decisions are kept. Totals are kept for every home."""


class EventKeys(Keys):
    """Keys that every event takes."""

    start: Moment
    """When it begins, which may be inside a step."""
    duration: Duration
    """How long it lasts."""
    announced: bool = False
    """Whether controllers know of it from the outset. Otherwise they learn of it, and of its end, when it begins."""


class IslandingKeys(EventKeys):
    """The site loses its grid connection."""

    kind: Literal["islanding"]
    """`islanding`."""
    group: str | None = None
    """A household group, to cut only that group off from the rest."""


class OutageKeys(EventKeys):
    """A device is out of service."""

    kind: Literal["outage"]
    """`outage`."""
    device: str
    """Which one: `chp`, or in a group `homes.battery` for every home and `homes/17/battery` for one."""


class LinkOutageKeys(LinkEnds, EventKeys):  # type: ignore[misc]
    """A link is cut. Every message that is on its way at any moment of the event is lost."""

    kind: Literal["link_outage"]
    """`link_outage`."""


EVENT_KINDS: dict[str, type[EventKeys]] = {
    "islanding": IslandingKeys,
    "outage": OutageKeys,
    "link_outage": LinkOutageKeys,
}


class ChangeKeys(Keys):
    """From some step on, the run follows a changed scenario. A fork is saved in this way."""

    at: Moment
    """The start of the step in which it takes effect."""
    set: Annotated[Any, _section("dotted keys and values", "{devices.battery.min_soc: 0.5}")]
    """What changes. The time, and which devices and homes there are, must stay the same."""
    overrules: list[str] | None = None
    """The dotted keys in which agents' earlier changes no longer hold; by default those of `set`."""


class OverrideKeys(Keys):
    """A set-point that takes the place of any controller's. The plant still keeps to its limits."""

    device: str
    """Which one: `chp`, or in a group `homes.battery` for every home and `homes/17/battery` for one."""
    start: Moment
    """It holds in each interval that begins from this time on."""
    duration: Duration
    """How long it holds."""
    power_kw: Annotated[float, plain(ANY)]
    """The flow: positive to supply, negative to draw."""


class ScenarioKeys(Keys):
    """A scenario."""

    name: str | None = None
    """A title for results."""
    description: str | None = None
    """What the scenario shows."""
    time: Annotated[Any, nested(TimeKeys)]
    """When the run is, such as {start: 2023-01-16, step: 1h, duration: 7d}."""
    currency: str | None = None
    """The unit of all money, such as GBP."""
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    """Every random draw comes from it."""
    unserved_cost_per_kwh: Annotated[float, plain(POSITIVE)] = 10.0
    """What an optimiser pays for unmet demand. Where a kWh costs over 2, the default rises with the prices."""
    carbon_price_per_kg: Annotated[Any, Amount(ANY, "number")] = 0.0
    """The price of CO2 from fuels and imports. It is part of `operating_cost`."""
    economics: Annotated[Any, nested(EconomicsKeys)] = None
    """The interest rate and the project's life."""
    weather: Annotated[Any, _section("weather", "{file: site.epw}")] = None
    """A weather file, or the keys of synthetic weather."""
    fuels: Annotated[Any, _section("fuels", "gas: {price_per_kwh: 0.04}")] = None
    """Bought fuels, by name."""
    devices: Devices = None
    """The site's devices, by name."""
    households: Annotated[Any, _section("households", "homes: {count: 100, devices: ...}")] = None
    """Groups of homes, by name."""
    feeder: Annotated[Any, nested(FeederKeys)] = None
    """The low-voltage network that the homes are on."""
    controllers: Controllers = ()
    """They decide in the order listed."""
    events: Annotated[Any, _entries("events")] = ()
    """Islandings, and outages of devices or links."""
    agents: Agents = None
    """The top level's agents, by name: your own, or those of [network control](network-control.md)."""
    links: Annotated[Any, _entries("links")] = None
    """Delay and loss between agents. A message that no link matches arrives at once."""
    message_limits: Annotated[Any, nested(MessageLimitKeys)] = None
    """When endless talk and floods of messages stop the run."""
    market: Annotated[Any, _section("market", "{kind: mid_market}")] = None
    """A local market over all groups, such as {kind: mid_market}."""
    cost_sharing: Annotated[Any, nested(CostSharingKeys)] = None
    """How the homes share the cost of the community's plant. With a market it is shared in any case."""
    sizing: Annotated[Any, nested(SizingKeys)] = None
    """How `hearthgrid size` chooses the sizes that are left open."""
    overrides: Annotated[Any, _entries("overrides")] = ()
    """Set-points given by hand."""
    changes: Annotated[Any, _entries("changes")] = ()
    """Changes that take effect during the run, in order of time."""
