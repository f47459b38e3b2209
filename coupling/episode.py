"""A run that waits in each interval for actions from outside, and says what they cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ..agents.devices.base import DeviceModel
from ..controllers.base import Controller
from ..controllers.observation import Observation
from ..controllers.stack import ControllerStack
from ..environment.arrays import Floats
from ..environment.clock import Phase
from ..environment.errors import refuse, suggest
from ..environment.log import Log
from ..environment.messages import SetPoint
from ..environment.roles import Member, Role
from ..environment.world import World
from ..scenarios.replacement import controllers_key, listed_controllers
from ..scenarios.scenario import Scenario
from ..simulation.simulation import Simulation
from ..studies.sizing.candidates import as_rows
from .features import Features

# What each figure of an interval sums, by the first word of a device's account lines. A home pays its bill.
_FIGURES = {"cost": "cost", "bill": "cost", "co2_kg": "co2_kg"}
_FIGURES |= {"unserved_kwh": "unserved_kwh", "ev_shortfall_kwh": "unserved_kwh"}


class Relay(Controller):
    """Passes on the set-points that it was last handed."""

    vectorised = True
    points: Mapping[str, SetPoint] = {}

    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        return self.points


def _dispatched(device: Member) -> bool:
    return device.role in (Role.STORE, Role.CONVERTER)


def commanded(scenario: Scenario, group: str, devices: Sequence[str] | None) -> tuple[str, ...]:
    """The devices that actions are for: those named, or else every store and converter."""
    drafts = scenario.blueprint.drafts
    if group not in drafts:
        raise refuse("group", f"there is no household group '{group}'", suggest(group, filter(None, drafts)))
    known = {each.name: each for each in drafts[group].devices if each.role is not Role.CONNECTION}
    known = {name: each for name, each in known.items() if each.kind != "feeder"}
    if devices is None:
        devices = sorted(name for name, each in known.items() if _dispatched(each))
    names = (devices,) if isinstance(devices, str) else tuple(dict.fromkeys(devices))
    if not names:
        raise refuse("devices", "there is no store or converter to command", "Name some devices, or a `group`")
    for name in names:
        if name not in known:
            raise refuse("devices", f"there is no device '{name}' that takes an action", suggest(name, known))
    return names


def handed_over(scenario: Scenario, group: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """The change that puts a controller first at a site. Other controllers stay if they have devices left to decide."""
    draft, listed = scenario.blueprint.drafts[group], listed_controllers(scenario.to_dict(), group)
    free = {each.name for each in draft.devices if _dispatched(each) or each.kind in ("ev", "room")}
    kept = [entry]
    for each in draft.controllers:
        left = [name for name in each.devices if name not in entry["devices"]]
        if free.intersection(left):
            kept.append({**listed[int(each.place.rpartition(".")[2])], "devices": left})
    return {controllers_key(group): kept}


class Episode:
    """`scenario` has a `Relay` first at the site `group`. Each of `rows` is a home, or a copy of the top-level site."""

    def __init__(self, scenario: Scenario, group: str, rows: int, features: Features) -> None:
        self.group, self.features = group, features
        self._unserved_price = scenario.blueprint.keys.unserved_cost_per_kwh
        if group or rows == 1:
            self.world: World = Simulation(scenario)
        else:
            keys = scenario.blueprint.keys
            for key in ("households", "agents", "changes", "overrides"):
                if getattr(keys, key):
                    remedy = 'Name a `group` whose homes are the rows, or use vectorization_mode="sync"'
                    raise refuse(key, "a scenario with this key cannot be copied into rows", remedy)
            scenario.blueprint.start()  # refuses a size that is left open
            rowed = as_rows(scenario, np.zeros((rows, 0)))
            self.world = World(rowed.timeline, rowed.sites, rowed.start())
        self.world._run_to_phase(Phase.DECIDE)

    def _seen(self) -> Observation:
        """The present observation. After the run's end, it shows the last interval with the state that this left."""
        world, state, site = self.world, self.world.state, self.world.sites[self.group]
        interval, offers = state.interval, state.mail[self.group].offers
        if not world.running:
            interval = state.last[self.group].interval
            offers = {name: replace(each, state=state.states[self.group][name]) for name, each in offers.items()}
        entry, devices = self._stack().entries[0], cast(Mapping[str, DeviceModel], site.devices)
        parts = devices, offers, entry.devices, dict[str, SetPoint](), state.known
        return Observation(world.timeline, interval, *parts, None, site, entry.forecast)

    def _stack(self) -> ControllerStack:
        return cast(ControllerStack, self.world.state.stacks[self.group])

    def observe(self) -> dict[str, NDArray[np.float32]]:
        return self.features.read(self._seen())

    def act(self, actions: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Run one interval. Return each row's reward, and the figures that it comes from."""
        world = self.world
        if not world.running:
            raise refuse("", "the episode has ended", "Call reset")
        cast(Relay, self._stack().entries[0].controller).points = self.features.set_points(self._seen(), actions)
        world._run_to_phase(Phase.EVENTS)
        figures = dict.fromkeys(_FIGURES.values(), world.sites[self.group].zero)
        for site in [world.sites[self.group]] if self.group else world.sites.values():
            entry = world.state.last[site.name]
            for name, device in site.devices.items():
                lines = device.account(Log(name, [entry], np.array([[entry.interval.hours]])))
                for line, amounts in lines.items():
                    head = line.partition(".")[0]
                    if (key := _FIGURES.get(head)) and (self.group or head != "bill"):
                        figures[key] = figures[key] + (amounts[0] if site.name == self.group else amounts.sum())
        if world.running:
            world._run_to_phase(Phase.DECIDE)
        return -figures["cost"] - self._unserved_price * figures["unserved_kwh"], figures
