"""A whole scenario's keys. A part that has a fault is left out or marked with None, and checking goes on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from ...environment.errors import InputError, refuse, suggest
from ...environment.timeline import DAY_S, Timeline, epoch_s, local_time, parse_duration_s, parse_zone
from ..devices.base import DeviceKeys
from ..devices.custom_keys import check_device
from ..events import check_event
from ..plugins import Plugins
from ..schema.agents import LinkKeys
from ..schema.base import Faults, mapping, parse, under
from ..schema.top import EventKeys, FuelKeys, GroupKeys, ScenarioKeys, SyntheticWeatherKeys, TimeKeys, WeatherFileKeys
from .agents import CheckedAgent, check_agent, check_operators
from .controllers import CheckedController, check_controllers
from .markets import CheckedMarket, check_market

METER, HEAT_METER = "meter", "heat_meter"
_RESERVED, _RESERVED_IN_HOMES = ("spill",), ("spill", "network", METER, HEAT_METER)
# It stands in for a `time` that has a fault, so that the other keys can be checked.
_ANY_TIME = TimeKeys(start="2001-01-01", step="1h", duration="1h")


@dataclass
class CheckedSite:
    """The top-level site, whose name is empty, or a household group."""

    name: str
    group: GroupKeys | None = None
    devices: dict[str, DeviceKeys | None] = field(default_factory=dict)
    controllers: list[CheckedController] = field(default_factory=list)
    agents: list[CheckedAgent] = field(default_factory=list)

    def path(self, key: str = "") -> str:
        """The dotted name of the site in the scenario, or of a key in it."""
        return f"households.{self.name}.{key}".removesuffix(".") if self.name else key


@dataclass
class CheckedScenario:
    """`timed` is false if `time` has a fault, so that no series can be matched to the run."""

    keys: ScenarioKeys
    timeline: Timeline
    timed: bool
    top: CheckedSite = field(default_factory=lambda: CheckedSite(""))
    weather: WeatherFileKeys | SyntheticWeatherKeys | None = None
    fuels: dict[str, FuelKeys | None] = field(default_factory=dict)
    groups: list[CheckedSite] = field(default_factory=list)
    events: dict[int, EventKeys] = field(default_factory=dict)  # by their place in the list
    links: dict[int, LinkKeys] = field(default_factory=dict)
    market: CheckedMarket | None = None


def check_scenario(raw: Any, plugins: Plugins, faults: Faults) -> CheckedScenario:
    keys = _top_keys(raw, faults)
    checked = CheckedScenario(keys, make_timeline(_ANY_TIME), timed=False)
    if keys.time is not _ANY_TIME:
        with faults.under("time"):
            checked.timeline, checked.timed = make_timeline(keys.time), True
    if keys.weather is not None:
        with faults.under("weather"):
            model: Any = WeatherFileKeys if "file" in keys.weather else SyntheticWeatherKeys
            checked.weather = parse(model, keys.weather)
    for name, entry in (keys.fuels or {}).items():
        checked.fuels[name] = None
        with faults.under(f"fuels.{name}"):
            _check_name(name, ())
            checked.fuels[name] = parse(FuelKeys, entry)
    check_members(checked.top, keys.devices or {}, keys.controllers, plugins, faults)
    _check_agents(checked.top, keys.agents or {}, list(keys.households or ()), plugins, faults)
    check_operators(checked.top.agents, keys.feeder is not None, faults)
    for name, entry in (keys.households or {}).items():
        with faults.under(f"households.{name}"):
            _check_name(name, (*_RESERVED, *checked.top.devices))
            group = parse(GroupKeys, entry)
            checked.groups.append(site := CheckedSite(name, group))
            check_members(site, group.devices, group.controllers, plugins, faults)
            _check_one_of(site, group.one_of or (), faults)
            _check_agents(site, group.agents or {}, _RESERVED_IN_HOMES, plugins, faults)
    if not keys.devices and not keys.households and not faults.found:
        faults.found += refuse("devices", "there is nothing to simulate", "Add devices or households").faults
    for index, entry in enumerate(keys.events):
        with faults.under(f"events.{index}"):
            checked.events[index] = check_event(entry)
    for index, entry in enumerate(keys.links or ()):
        with faults.under(f"links.{index}"):
            checked.links[index] = parse(LinkKeys, entry)
    if keys.market is not None:
        with faults.under("market"):
            checked.market = check_market(keys.market, plugins)
    return checked


def check_members(
    site: CheckedSite, devices: Mapping[str, Any], controllers: Sequence[Any], plugins: Plugins, faults: Faults
) -> None:
    """Give a site its devices and controllers."""
    for name, entry in devices.items():
        site.devices[name] = None
        with faults.under(site.path(f"devices.{name}")):
            _check_name(name, _RESERVED_IN_HOMES if site.name else _RESERVED)
            site.devices[name] = check_device(entry, plugins)
    with faults.under(path := site.path("controllers")):
        site.controllers = check_controllers(controllers, path, site.devices, plugins)


def _check_one_of(site: CheckedSite, choices: Sequence[Mapping[str, Any]], faults: Faults) -> None:
    listed = set()
    for index, choice in enumerate(choices):
        for name in choice:
            with faults.under(site.path(f"one_of.{index}.{name}")):
                if name not in site.devices:
                    raise refuse("", f"the group has no device '{name}'", suggest(name, site.devices))
                if name in listed:
                    raise refuse("", f"{name} is in an earlier set too", "List each device in one set only")
                listed.add(name)
                if getattr(site.devices[name], "share", None) is not None:
                    raise refuse("", f"{name} has a `share` of its own too", f"Remove devices.{name}.share")


def _check_agents(
    site: CheckedSite, entries: Mapping[str, Any], reserved: Sequence[str], plugins: Plugins, faults: Faults
) -> None:
    for name, entry in sorted(entries.items()):
        with faults.under(place := site.path(f"agents.{name}")):
            _check_name(name, (*reserved, *site.devices, *(each.name for each in site.controllers), "*"))
            site.agents.append(check_agent(name, entry, place, site.devices, plugins))


def _check_name(name: str, reserved: Sequence[str]) -> None:
    if not name.strip() or any(mark in name for mark in "./") or not name.isprintable():
        raise refuse("", f"{name!r} cannot be a name", "Use letters, digits, spaces, - or _, with no . or /")
    if name in reserved:
        raise refuse("", f"the name '{name}' is already in use", "Choose another")


def _top_keys(raw: Any, faults: Faults) -> ScenarioKeys:
    """The top-level keys that are sound."""
    given = mapping(raw, "time: {...} and devices: {...}, each on a line of its own")
    if "kind" in given and "time" not in given:
        raise refuse("kind", "this is a study, not a scenario", "Run it with `hearthgrid study`")
    try:
        return parse(ScenarioKeys, given)
    except InputError as error:
        faults.found += error.faults
        wrong = {fault.place.partition(".")[0] for fault in error.faults}
    sound = {key: value for key, value in given.items() if key not in wrong}
    return parse(ScenarioKeys, {"time": _ANY_TIME} | sound)


def make_timeline(keys: TimeKeys) -> Timeline:
    with under("zone"):
        zone = parse_zone(keys.zone)
    with under("start"):
        start_s = epoch_s(keys.start, zone)
    step_s = parse_duration_s(keys.step)
    if (keys.duration is None) == (keys.end is None):
        raise refuse("", "the run needs either a duration or an end", "Give one of them, such as `duration: 7d`")
    if keys.duration is None:
        with under("end"):
            end_s = epoch_s(keys.end, zone)
        return Timeline(start_s, end_s, step_s, zone)
    length_s = parse_duration_s(keys.duration)
    if step_s == DAY_S and not length_s % DAY_S:
        length_s = round((local_time(start_s, zone) + timedelta(seconds=length_s)).timestamp()) - start_s
    return Timeline(start_s, start_s + length_s, step_s, zone)
