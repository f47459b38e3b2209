"""The reasons that the load-following rules give for their set-points, each under the number of its branch."""

from dataclasses import dataclass

from ...environment.arrays import TINY_KW, Flags, Floats
from ...environment.roles import CARRIERS

ELECTRIC_LOAD, HEAT_LOAD, COOLING_LOAD, POWER_SHORT, POWER_UNUSED, POWER_RESERVE, HEAT_RESERVE, KEEPS_FUEL = range(8)
UNDER_MIN_LOAD, NO_LOAD, CANNOT_RUN = range(8, 11)
MOVER_TEXTS = {
    ELECTRIC_LOAD: "follows the electric load: {0} kW, net of sources",
    HEAT_LOAD: "follows the heat load: {1} kW, net of sources",
    COOLING_LOAD: "follows the cooling load, for which absorption chillers need {1} kW of heat",
    POWER_SHORT: "follows the electric load of {0} kW, as stores and grid cannot cover the rest",
    POWER_UNUSED: "held under the heat load of {1} kW, as its power would have no use",
    POWER_RESERVE: "follows the electric load of {0} kW, net of sources, and keeps a reserve full",
    HEAT_RESERVE: "follows the heat load and keeps a reserve full, which together take {1} kW",
    KEEPS_FUEL: "held to {3} kW, to keep stored fuel for other loads",
    UNDER_MIN_LOAD: "off: its part of the load, {2} kW, is under its minimum load",
    NO_LOAD: "off: there is no load left for it to follow",
    CANNOT_RUN: "off: it cannot run now",
}

_NONE_LACKING, _MAKES, _LEAVES, _UNNEEDED, _RUNS_ON = range(5)
MAKER_TEXTS = {
    carrier: {
        _NONE_LACKING: f"off: no {carrier} is lacking",
        _MAKES: f"covers {carrier}: {{0}} kW is lacking after what is free or stored",
        _LEAVES: f"off: {{0}} kW of {carrier} is lacking, which it cannot make or others make first",
        _UNNEEDED: "puts a surplus to use" if carrier in ("cooling", "hydrogen") else "cannot stop yet",
        _RUNS_ON: "runs on while the rooms can take its heat, as it could not start again at once",
    }
    for carrier in CARRIERS
}

_BALANCED, _GIVES, _TAKES, _EMPTY, _FULL, _KEEPS_RESERVE, _KEPT_FROM_CARS = range(7)
STORE_TEXTS = {
    _BALANCED: "idle: supply and demand match",
    _GIVES: "covers a deficit of {0} kW",
    _TAKES: "takes from a surplus of {0} kW",
    _EMPTY: "idle: it has nothing to give to a deficit of {0} kW",
    _FULL: "idle: it has no room for a surplus of {0} kW",
    _KEEPS_RESERVE: "keeps its reserve, and leaves a deficit of {0} kW to the grid",
    _KEPT_FROM_CARS: "is kept from cars, so they charge only from what else can be spared",
}


@dataclass(slots=True)
class MakerBranches:
    lacking_kw: Floats
    output_kw: Floats
    runs_on: Flags | None

    def item(self, row: int) -> int:
        if self.runs_on is not None and self.runs_on.item(row):
            return _RUNS_ON
        lacks = self.lacking_kw.item(row) > TINY_KW
        if self.output_kw.item(row) > 0:
            return _MAKES if lacks else _UNNEEDED
        return _LEAVES if lacks else _NONE_LACKING


@dataclass(slots=True)
class StoreBranches:
    net_kw: Floats
    flow_kw: Floats
    has_reserve: bool
    capped: Flags | None

    def item(self, row: int) -> int:
        net_kw, flow_kw = self.net_kw.item(row), self.flow_kw.item(row)
        leaves_deficit = flow_kw < -net_kw - TINY_KW
        if self.capped is not None and self.capped.item(row) and leaves_deficit:
            return _KEPT_FROM_CARS
        if self.has_reserve and net_kw <= TINY_KW and flow_kw <= 0 and leaves_deficit:
            return _KEEPS_RESERVE
        if abs(net_kw) <= TINY_KW:
            return _BALANCED
        if net_kw > 0:
            return _TAKES if flow_kw else _FULL
        return _GIVES if flow_kw else _EMPTY
