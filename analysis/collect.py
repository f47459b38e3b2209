"""From a run's recorders to its result."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..environment.arrays import Floats
from ..environment.errors import refuse
from ..environment.world import World
from .assets import Asset
from .bills import CommunityAccount
from .books import RecordedSeries
from .result import Result
from .summary import summarise
from .tables import TABLES

if TYPE_CHECKING:
    from .feeder.terms import FeederTerms


def collect(
    world: World,
    facts: Mapping[str, Any],
    assets: Mapping[str, Asset],
    warnings: Sequence[str],
    scenario: dict[str, Any],
    series: Mapping[str, Floats],
    files: Mapping[str, bytes],
    feeder_terms: "FeederTerms | None" = None,
) -> Result:
    recorders = deepcopy(world.state.recorders)  # the run may go on
    for recorder in recorders.values():
        recorder.flush()
    if not recorders[""].batches:
        raise refuse("", "there is no result yet", "Take a step first")
    books = RecordedSeries(world, recorders)
    tables = {name: make(books) for name, make in TABLES.items()}
    tables["series"] = pd.DataFrame(dict(series), index=world.timeline.stamps(world.timeline.edges_s[:-1]))
    sections = {}
    if (ledger := world.state.ledger) is not None:
        account = CommunityAccount(books, ledger, assets)
        tables["homes"] = account.billed(tables["homes"])
        sections["community"] = account.figures(tables["homes"])
        warnings = [*warnings, *account.warnings]
    if (model := world.sites[""].feeder) and world.state.feeder and feeder_terms:
        from .feeder.account import FeederAccount

        feeder = FeederAccount(books, model, world.state.feeder, feeder_terms)
        tables |= feeder.tables() | {"homes": tables["homes"].join(feeder.homes)}
        sections["feeder"] = feeder.figures()
        warnings = [*warnings, *feeder.warnings(sections["feeder"])]
        if world.state.agents and world.state.agents.network:
            from .feeder.control import control_figures, losses_by_home

            tables["homes"] = tables["homes"].join(losses_by_home(books, model, world.state.agents.network))
            sections["network_control"] = control_figures(tables["homes"])
    return Result(summarise(books, facts, assets, warnings, tables) | sections, tables, scenario, files)
