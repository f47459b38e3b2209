"""What a scenario says of how its community shares out money."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..arrays import Floats, Shared
from .market import Market

MARKET = "market"  # its name on the bus


@dataclass(frozen=True, eq=False, kw_only=True)
class CommunityTerms(Shared):
    """The members are the homes of each group in turn, and last the plant. `groups` has the places of the homes.

    `market` is as it stands before the run, or None if only the plant's cost is shared. A run that is changed on the
    way keeps its own market for as long as the class and its `settings` stay the same.
    """

    market: Market | None
    kind: str
    settings: str
    supplier_keeps_leftover: bool
    cost_key: str
    groups: Mapping[str, slice]
    plant_shares: Floats
    grid: str | None
