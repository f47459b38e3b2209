"""Running designs in closed loop, and scaling what they did to a year's figures."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...agents.devices.store import Store
from ...controllers.charging.strategies import Uncontrolled
from ...controllers.rules.das import PowerManagement
from ...controllers.rules.follow import FollowLoad
from ...environment.arrays import Floats, share
from ...environment.roles import Role
from ...environment.world import RunState
from ...scenarios.build.blueprint import Blueprint
from ...simulation.agent_model import AgentModel
from ..running.bundle import Bundle
from .backup import UNHELD_RESERVE, unheld_reserve_kwh
from .candidates import ownership, unfit_for_rows
from .conditions import Conditions
from .days import Period


def runs_as_rows(blueprint: Blueprint) -> bool:
    """Whether many designs can be the rows of one run. Only rules decide each row by itself at no extra cost."""
    controllers = [each.controller for each in blueprint.drafts[""].controllers]
    by_rules = all(type(each) in (FollowLoad, PowerManagement, Uncontrolled) for each in controllers)
    return by_rules and len(blueprint.sites) == 1 and not blueprint.has_agents and not unfit_for_rows(blueprint)


class _FixedPlant(AgentModel):
    may_change = False


def simulate(blueprint: Blueprint, conditions: Conditions, period: Period) -> RunState:
    drafts = {name: replace(draft, watched=()) for name, draft in blueprint.drafts.items()}
    state, timeline = replace(blueprint, drafts=drafts).start(), blueprint.timeline
    start_s = timeline.edges_s.item(period.first)
    state.interval = timeline.interval(start_s, start_s, period.first)
    state.states = {site.name: conditions.states(blueprint, site, period) for site in blueprint.sites}
    world = _FixedPlant(blueprint, state)
    for _ in range(period.steps):
        world.step()
    for recorder in state.recorders.values():
        recorder.flush()
    return state


def measure(blueprint: Blueprint, conditions: Conditions) -> dict[str, Floats]:
    """The figures of each row of the top-level site, as `indicators` gives them for one run.

    Energy that cars lack counts as unserved here, and if stores are cyclic so does what they lose over the year.
    """
    blueprint, zero = conditions.apply(blueprint), blueprint.sites[-1].zero
    sums: dict[str, Floats] = defaultdict(lambda: zero)
    charges: dict[int, Floats] = defaultdict(lambda: zero)
    drawn_kwh: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(1))
    wear_per_year: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    for period in conditions.periods:
        state = simulate(blueprint, conditions, period)
        lines: dict[str, Floats] = defaultdict(lambda: zero)
        for site in blueprint.sites:
            for (name, line), by_row in state.recorders[site.name].totals.items():
                device = site.devices.get(name)
                amounts = by_row.sum() if site.name else by_row  # a group's rows are homes, and not designs
                head = line if line == "cost.demand_charges" else line.partition(".")[0]
                if device and device.role is Role.CONVERTER and device.carrier == "electricity":
                    lines[f"mover.{head}"] = lines[f"mover.{head}"] + amounts
                if device and device.kind == "ev" and head in ("supplied_kwh", "drawn_kwh"):
                    lines["car_kwh"] = lines["car_kwh"] + (amounts if head == "drawn_kwh" else -amounts)
                else:
                    lines[head] = lines[head] + amounts
            began = conditions.states(blueprint, site, period)
            for name, store in site.devices.items():
                if isinstance(store, Store) and conditions.cyclic:
                    ended = state.states[site.name][name]
                    lost_kwh = began[name]["energy_kwh"] - ended["energy_kwh"]
                    drawn_kwh[site.name, name] = drawn_kwh[site.name, name] + lost_kwh * period.weight
        for name, asset in blueprint.capital.items():
            wear_per_year[name] = wear_per_year[name] + asset.wear(state.recorders[asset.site].totals) * period.weight
        for key, amounts in lines.items():
            sums[key] = sums[key] + amounts * period.weight
        # A month pays on its highest day. The whole run has booked its months already.
        paid = lines["cost.demand_charges"] / (1 if conditions.on_days else len(period.months))
        for month in period.months:
            charges[month] = np.maximum(charges[month], paid)

    unserved_kwh = sums["unserved_kwh"] + sums["ev_shortfall_kwh"]
    for (group, _), lost_kwh in drawn_kwh.items():
        unserved_kwh = unserved_kwh + (np.maximum(lost_kwh, 0).sum() if group else np.maximum(lost_kwh, 0))
    annuity, upkeep = ownership(blueprint, wear_per_year)
    operating = sums["cost"] + 12 * np.mean(list(charges.values()), axis=0) + upkeep
    served_kwh = sums["demand_kwh"] + sums["car_kwh"] - sums["unserved_kwh"]
    return {
        "annual_cost": annuity + operating,
        "annuity": annuity,
        "annual_operating_cost": operating,
        "annual_co2_kg": sums["co2_kg"],
        "annual_unserved_kwh": unserved_kwh,
        "lpsp": share(unserved_kwh, np.maximum(sums["demand_kwh"] + sums["car_kwh"] + sums["ev_shortfall_kwh"], 1e-9)),
        "lcoe": (annuity + operating) / np.maximum(served_kwh, 1e-9),
        "chp_efficiency": share(sums["mover.supplied_kwh"], sums["mover.fuel_kwh"] + sums["mover.drawn_kwh"]),
        UNHELD_RESERVE: unheld_reserve_kwh(blueprint, conditions.reserves_kwh),
    }


def measure_one(shared: tuple[Bundle, Conditions], changes: Mapping[str, float]) -> dict[str, float]:
    bundle, conditions = shared
    return {key: values.item() for key, values in measure(bundle.open(changes).blueprint, conditions).items()}
