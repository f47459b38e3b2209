"""Mesa agents. Each is a view of one row of the arrays, so a town costs no more to step than one home."""

import re
from functools import cached_property
from math import nan
from typing import Any, Self, cast

import mesa
import numpy as np
from mesa.agent import AgentSet

from ..environment.errors import refuse, suggest
from ..environment.messages import Offer, tidy
from ..environment.series import Values
from ..environment.site import Site
from ..environment.world import World
from .agent import Agent, refuse_copy_into_agent
from .devices.base import DeviceModel, fields_of
from .devices.vehicle import VehicleOffer


def _pick(values: dict[str, Any], row: int | None) -> dict[str, Any]:
    """One row as plain numbers, or copies of all rows."""
    picked = dict(values)
    for key, value in values.items():
        if isinstance(value, np.ndarray):
            picked[key] = value.copy() if row is None else value.item(row)
    return picked


def _described(device: DeviceModel, state: Values) -> dict[str, Any]:
    return {**fields_of(device), **state, **device.gauges(state)}


def readings(device: DeviceModel, offer: Offer, row: int | None, now_s: int) -> dict[str, Any]:
    """A device's ratings, state, present inputs and offer, by name."""
    limits = {"min_kw": offer.min_kw, "max_kw": offer.max_kw, "default_kw": offer.default_kw}
    stay = offer.stay(now_s) if isinstance(offer, VehicleOffer) else {}
    return _pick({**_described(device, offer.state), **stay, **offer.inputs, **limits}, row)


def standing(world: World, site: str, name: str) -> dict[str, Any]:
    """In every row: a device's ratings, its state now, and its inputs and flows in the last interval."""
    device = cast(DeviceModel, world.sites[site].devices[name])
    values = _described(device, world.state.states[site][name])
    values |= {f"{carrier}_kw": device.zero for carrier in device.carriers}
    if last := world.state.last.get(site):
        values |= last.mail.offers[name].inputs
        values |= {f"{carrier}_kw": kw for carrier, kw in last.mail.deliveries[name].flows_kw.items()}
    return values


class RowAgent(mesa.Agent):  # type: ignore[misc]
    """The model steps all rows together, so a view has no step of its own."""

    def __init__(self, model: Any, name: str, kind: str, site: Site, row: int) -> None:
        self.name, self.kind, self.row, self._site = site.agent(row, name), kind, row, site
        # Mesa 3.3's own constructor numbers agents in a table that would keep the model alive for ever.
        self.model, self.pos, self.unique_id = model, None, 0
        self.model.register_agent(self)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Self:
        refuse_copy_into_agent(memo, f"the agent {self.name}")
        return self

    @property
    def group(self) -> str:
        """The household group, or empty at the top level."""
        return self._site.name

    def __repr__(self) -> str:
        return f"<{self.kind} {self.name}>"


class DeviceAgent(RowAgent):
    """One device. Its ratings, its state now, and its inputs and flows in the last interval are attributes."""

    def __init__(self, model: World, site: Site, row: int, device: DeviceModel) -> None:
        self._device = device.name
        super().__init__(model, device.name, device.kind, site, row)

    def inspect(self) -> dict[str, Any]:
        """Every attribute and its value."""
        return _pick(standing(self.model, self.group, self._device), self.row) | {"name": self.name}

    def __str__(self) -> str:
        values = {key: value for key, value in self.inspect().items() if isinstance(value, float)}
        return "\n".join([repr(self), *(f"  {key:<28}{tidy(value):>12}" for key, value in sorted(values.items()))])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self) if len(printer.stack) < 2 else repr(self))

    def __setattr__(self, key: str, value: object) -> None:
        if self.__dict__.get("unique_id") and key not in (*self.__dict__, "pos") and key in self.inspect():
            raise AttributeError(f"{self.name}.{key} cannot be set. Use the simulation's override or fork")
        super().__setattr__(key, value)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or "model" not in self.__dict__:
            raise AttributeError(key)
        values = self.inspect()
        if key not in values:
            raise AttributeError(f"{self.name} has no '{key}'. {suggest(key, values)}")
        return values[key]


class HouseholdAgent(RowAgent):
    """One home of a group. `devices` holds its device agents, and `meter` its connection to the community."""

    def __init__(self, model: World, site: Site, row: int) -> None:
        self.devices: dict[str, DeviceAgent] = {}
        super().__init__(model, "", "household", site, row)

    @property
    def import_kw(self) -> float:
        """The electricity through its meter in the last interval. Negative is export."""
        last = self.model.state.last.get(self.group)
        return float(last.mail.deliveries["meter"].flows_kw["electricity"][self.row]) if last else 0.0

    @property
    def voltage_pu(self) -> float:
        """Its voltage in the last interval. It is NaN if the home is on no feeder, or that was dead or not solved."""
        meter = self.model.state.states[self.group]["meter"]
        return float(meter["voltage_pu"][self.row]) if "voltage_pu" in meter else nan


class ControllerAgent(RowAgent):
    """One controller of a site or home."""


class Agents(AgentSet):  # type: ignore[misc]
    """A Mesa `AgentSet` that also finds an agent by name: `agents["homes/17/battery"]`."""

    @cached_property
    def _by_name(self) -> dict[str, RowAgent | Agent]:
        named = {agent.name: agent for agent in self if isinstance(agent, RowAgent)}
        return named | {agent._mailbox.party.name: agent for agent in self if isinstance(agent, Agent)}

    @property
    def names(self) -> list[str]:
        return list(self._by_name)

    def __getitem__(self, item: Any) -> Any:
        if not isinstance(item, str):
            return super().__getitem__(item)
        if item not in self._by_name:
            raise refuse("agents", f"there is no agent '{item}'", self._remedy(item))
        return self._by_name[item]

    def _remedy(self, name: str) -> str:
        parts = re.split("[./]", name)
        group, last, home = parts[0], parts[-1], name.rpartition("/")[0]
        # The same device in another home of the group, as in group/17/last.
        other = next((each for each in self._by_name if each.split("/")[::2] == [group, last]), None)
        if isinstance(self._by_name.get(home), HouseholdAgent):
            own = suggest(name, (each for each in self._by_name if each.startswith(f"{home}/")))
            return f"Name a home that is in the share with a {last}, such as {other}" if other else own
        near = [each for each in self._by_name if each.count("/") <= name.count("/")][:40]
        return f"Name one home's, such as {other}" if other else suggest(name, near)
