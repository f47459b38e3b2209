"""Loads that the sizing program takes as given: household groups, and cars that it does not charge itself."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...agents.devices.connection import Connection
from ...agents.devices.demand import Demand, Feeder
from ...agents.devices.vehicle import Vehicle
from ...controllers.milp.controller import Milp
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ...environment.messages import Offer
from ...environment.series import Feed, Values
from ...environment.timeline import Interval, mean_between
from ...scenarios.build.blueprint import Blueprint
from ...scenarios.sizes import Sizes
from .closed_loop import simulate
from .conditions import Conditions
from .days import typical_periods


class _GivenLoad(Feeder):
    def offer(self, state: Values, inputs: Values, interval: Interval) -> Offer:
        return Offer(self.zero, self.zero, self.zero, state, inputs)


@dataclass(frozen=True)
class Given:
    """Each load's carrier and power, and what the homes' own plant costs, emits and wears out in a year."""

    loads_kw: dict[str, tuple[str, Floats]]
    cost: float = 0.0
    co2_kg: float = 0.0
    wear_per_year: dict[str, Floats] = field(default_factory=dict)

    def attach(self, blueprint: Blueprint) -> Blueprint:
        """A top-level site on its own, with these loads."""
        top = blueprint.drafts[""]
        devices = [device for device in top.devices if device.name not in self.loads_kw]
        top = replace(top, devices=devices, feeds={device.name: top.feeds[device.name] for device in devices})
        present, zero = top.resolver.present, top.resolver.full(0)
        for name, (carrier, power_kw) in self.loads_kw.items():
            load = _GivenLoad(
                name=name, kind="feeder", carrier=carrier, present=present, upkeep_per_kwh=zero, ranks=[0]
            )
            top.add(load, Feed({"power_kw": top.resolver.shaped(power_kw)}))
        return replace(blueprint, drafts={"": top}, sites=[top.site()])


def given_names(blueprint: Blueprint, on_days: bool) -> list[str]:
    """A car's stays run over midnight, so it can be planned only over the whole run."""
    top = blueprint.drafts[""]
    planned = {name for each in top.controllers if isinstance(each.controller, Milp) for name in each.devices}
    cars = [each.name for each in top.devices if isinstance(each, Vehicle) and (on_days or each.name not in planned)]
    return cars + [device.name for device in top.devices if isinstance(device, Feeder)]


def given_loads(blueprint: Blueprint, names: list[str]) -> Given:
    """Run the named loads once under their own controllers, with a supply that never falls short."""
    if blueprint.has_agents:
        cause = "a linear program cannot foresee what the scenario's agents will do"
        raise refuse("agents", cause, "Size it with the method ga or nsga2, which run the agents with each design")
    if not names:
        return Given({})
    top, timeline = blueprint.drafts[""], blueprint.timeline
    devices = [device for device in top.devices if device.name in names or isinstance(device, Demand)]
    entries = [replace(each, devices=tuple(n for n in each.devices if n in names)) for each in top.controllers]
    top = replace(
        top,
        devices=list(devices),
        feeds={device.name: top.feeds[device.name] for device in devices if device.name in top.feeds},
        controllers=[each for each in entries if each.devices and not isinstance(each.controller, Milp)],
    )
    free = dict.fromkeys(("import_price", "export_price", "co2_kg_per_kwh", "carbon_price_per_kg"), 0.0)
    inputs = free | dict.fromkeys(("import_limit_kw", "export_limit_kw"), np.inf)
    for carrier in sorted({device.carrier for device in devices}):
        supply = Connection(
            name=f".{carrier}",
            kind="grid",
            carrier=carrier,
            present=top.resolver.present,
            upkeep_per_kwh=top.resolver.full(0),
            exports=True,
            demand_charge_per_kw_month=top.resolver.full(0),
        )
        top.add(supply, Feed({key: top.resolver.steady(value) for key, value in inputs.items()}))
    events = [event for event in blueprint.events if event.group]
    sites, drafts = [*blueprint.sites[:-1], top.site()], blueprint.drafts | {"": top}
    alone = replace(blueprint, sites=sites, drafts=drafts, events=events, sizes=Sizes(), community=None)
    (whole,) = typical_periods(alone, None)
    as_written = Conditions([whole], on_days=False, cyclic=False, forecast=None, age_hours=0.0)
    recorders = simulate(alone, as_written, whole).recorders

    def recorded(device: str, line: str) -> Floats:
        return np.concatenate([batch[device, line] for batch in recorders[""].batches])

    def yearly(head: str) -> float:
        totals = [item for recorder in recorders.values() for item in recorder.totals.items()]
        return whole.weight * sum(float(amounts.sum()) for (_, line), amounts in totals if line.startswith(head))

    edges_s = np.append(recorded("", "start_s"), timeline.end_s).astype(np.int64)
    loads_kw = {}
    for load in (device for device in devices if device.name in names):
        drawn_kw = -recorded(load.name, f"{load.carrier}_kw")
        loads_kw[load.name] = load.carrier, mean_between(edges_s, drawn_kw, timeline.edges_s)
    in_homes = {name: asset for name, asset in blueprint.capital.items() if asset.site}
    wear = {name: asset.wear(recorders[asset.site].totals) * whole.weight for name, asset in in_homes.items()}
    return Given(loads_kw, yearly("cost."), yearly("co2_kg."), wear)
