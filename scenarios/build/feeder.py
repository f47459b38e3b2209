"""Putting a scenario's homes on its feeder."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...agents.devices.connection import Connection
from ...agents.devices.demand import Feeder
from ...analysis.feeder.terms import FeederTerms
from ...environment.errors import refuse, suggest
from ...environment.feeder.circuit import Circuit
from ...environment.feeder.power_flow import FeederModel
from ...environment.roles import FEEDER, LAST_RANK
from ...inputs.feeders.checks import check_zero_sequence
from ..check.scenario import METER, CheckedScenario
from ..schema.feeder import FeederKeys
from ..sources import Sources
from .blueprint import Blueprint
from .sites import SiteDraft

AMBIENT_C = 20.0


def attach_feeder(checked: CheckedScenario, drafts: Mapping[str, SiteDraft]) -> None:
    """Give the top-level site the feeder and a load for its losses, and each meter on it a voltage."""
    keys, top = checked.keys.feeder, drafts[""]
    sources = top.resolver.sources
    circuit = sources.content_of(keys).circuit
    _check_names(keys, list(checked.keys.households or ()), list(top.keys))
    if not all(name in drafts for name in keys.homes):
        return  # a group has a fault of its own
    if FEEDER not in sources.built:
        sources.built[FEEDER] = _model(keys, circuit, [drafts[name] for name in keys.homes])
    model = top.feeder = sources.built[FEEDER]
    for name, places in model.groups.items():
        devices = drafts[name].devices
        for index, device in enumerate(devices):
            if isinstance(device, Connection) and device.name == METER:
                devices[index] = replace(device, no_load_voltage_pu=model.no_load.home_voltage_pu[0, places])
    present, free = top.resolver.present, top.resolver.full(0)
    losses = Feeder(
        name=FEEDER, kind="feeder", carrier="electricity", present=present, upkeep_per_kwh=free, ranks=[LAST_RANK]
    )
    top.devices.append(losses)


def _check_names(keys: FeederKeys, groups: list[str], devices: list[str]) -> None:
    if FEEDER in (*groups, *devices):
        cause = f"results know its losses as '{FEEDER}', and a device or group has that name too"
        raise refuse("", cause, "Give the other another name")
    for index, name in enumerate(keys.homes):
        if name not in groups:
            remedy = suggest(name, groups) if groups else "Add it under `households`"
            raise refuse(f"homes.{index}", f"there is no household group '{name}'", remedy)
        if name in keys.homes[:index]:
            raise refuse(f"homes.{index}", f"'{name}' is listed twice", "List each group once")
    if keys.min_voltage_pu >= keys.max_voltage_pu:
        raise refuse("min_voltage_pu", "it is not below max_voltage_pu", "Give limits such as 0.9 and 1.1")


def _model(keys: FeederKeys, circuit: Circuit, groups: list[SiteDraft]) -> FeederModel:
    places, homes = {}, 0
    for group in groups:
        places[group.name] = slice(homes, homes + group.resolver.rows)
        homes += group.resolver.rows
    if homes > len(circuit.points):
        points = "1 load point" if len(circuit.points) == 1 else f"{len(circuit.points):,} load points"
        cause = f"{', '.join(keys.homes)} has {homes:,} homes, and the feeder has {points}"
        raise refuse("homes", cause, "Use fewer homes, or list more `points`. Several may be at one bus")
    by_phase = not keys.balanced and any(point.phase for point in circuit.points[:homes])
    if by_phase:
        check_zero_sequence(circuit)
    elif keys.balanced:
        circuit = replace(circuit, points=tuple(point._replace(phase=None) for point in circuit.points))
    model = FeederModel(circuit, places, keys.power_factor, by_phase)
    if not model.no_load.converged.item():
        raise refuse("", "its power flow has no solution even with no load", "Check the units of its impedances")
    return model


def feeder_terms(keys: FeederKeys, sources: Sources) -> FeederTerms:
    thermal = dict(keys.thermal)
    ambient_c = thermal.pop("ambient_c")
    if ambient_c is None:
        ambient_c = AMBIENT_C if sources.weather is None else sources.on_steps(sources.weather.temperature_c)
    ambient_c = np.broadcast_to(ambient_c, sources.timeline.steps)
    return FeederTerms(keys.min_voltage_pu, keys.max_voltage_pu, keys.nominal_v, ambient_c, thermal)


def check_same_feeder(before: Blueprint, after: Blueprint) -> None:
    def described(blueprint: Blueprint) -> object:
        model = blueprint.sites[-1].feeder
        return model and (model.circuit, blueprint.written[FEEDER])

    if described(before) != described(after):
        cause = "the feeder cannot be added, removed or changed during a run"
        raise refuse(FEEDER, cause, "Change it in the scenario, and run that")
