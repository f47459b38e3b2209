"""The interface that every controller has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from ..agents.messenger import Messenger
from ..environment.arrays import Ints
from ..environment.messages import SetPoint
from .observation import Observation


class Controller(Messenger, ABC):
    """An observation in, set-points with reasons out.

    A device that gets no set-point from any controller follows the `fel` rule for that interval. Keep what you
    remember in attributes that can be deep-copied: each run and each fork works on its own copy.

    By default a controller sees plain numbers, and each home of a group gets a copy of its own. One that sets
    `vectorised` is called once for the group instead, and sees and returns arrays with an entry for each home.

    A user's controller can also send messages and get them, as an agent does.
    """

    vectorised: ClassVar[bool] = False
    # Whether a vectorised one decides each home from that home's entries alone, so that a town can be split into parts.
    homes_apart: ClassVar[bool] = False

    @abstractmethod
    def decide(self, seen: Observation) -> Mapping[str, SetPoint]:
        """Set-points for any of the devices in `seen.controls`, by name."""

    def before_decide(self, seen: Observation) -> None:
        """Called at the start of each step, with the agents. What it sends is answered before anyone decides."""

    def _plant_changed(self, rebuilt: "Controller", rows: Ints) -> None:
        """Agents have changed devices in some rows. `rebuilt` is the same controller as it would begin with those."""

    def explain(self, seen: Observation, device: str, row: int) -> list[str]:
        """More lines about the decision just taken on `seen`, where a set-point's reason is not enough."""
        return []

    def warnings(self) -> list[str]:
        """What the user should be told about this run."""
        return []
