"""The set-points that agents give. Each waits for the next interval to be decided, and then holds for its time."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Ints, Shared
from .messages import Reason, SetPoint


@dataclass(frozen=True)
class Command(Shared):
    """An empty `device` is the household. NaN gives the device back to its controllers.

    With no `duration_s` it holds to the step's end. `heard` is the last message that led to it.
    """

    site: str
    device: str
    rows: Ints | int
    power_kw: Floats | float
    reason: str
    duration_s: int | None
    sender: str
    heard: Any


class CommandsInForce(NamedTuple):
    """One device's, by row. `source` points into `commands`. In a row that has none it is -1, and the power is NaN."""

    commands: tuple[Command, ...]
    source: Ints
    power_kw: Floats
    until_s: Floats

    def of_row(self, row: int) -> Command | None:
        source = self.source.item(row)
        return None if source < 0 else self.commands[source]

    def set_point(self) -> SetPoint:
        return SetPoint(self.power_kw, Reason([*(each.reason for each in self.commands), ""], (), self.source))

    def joined(self, other: "CommandsInForce | None") -> "CommandsInForce":
        """With another's commands in the rows that have none."""
        if other is None:
            return self
        own = self.source >= 0
        source = np.where(own, self.source + len(other.commands), other.source)
        numbers = np.where(own, self.power_kw, other.power_kw), np.where(own, self.until_s, other.until_s)
        return CommandsInForce((*other.commands, *self.commands), source, *numbers)

    def only(self, rows: Any) -> "CommandsInForce":
        """Those of some rows, with the commands that no row follows any longer left out."""
        source = np.where(rows, self.source, -1)
        followed = np.bincount(source + 1, minlength=len(self.commands) + 1)[1:] > 0
        new_places = np.append(followed.cumsum() - 1, -1)
        commands = tuple(each for each, kept in zip(self.commands, followed.tolist(), strict=True) if kept)
        power_kw, until_s = np.where(rows, self.power_kw, np.nan), np.where(rows, self.until_s, np.inf)
        return CommandsInForce(commands, new_places[source], power_kw, until_s)


@dataclass
class Commands:
    """`in_force` is by site and device."""

    waiting: list[Command] = field(default_factory=list)
    in_force: dict[tuple[str, str], CommandsInForce] = field(default_factory=dict)

    def begin_interval(self, now_s: int, step_end_s: int, homes: dict[str, int]) -> None:
        """Put the waiting commands in force, each in the place of any before it, and drop those that have run out."""
        new: dict[tuple[str, str], list[Command]] = {}
        for command in self.waiting:
            new.setdefault((command.site, command.device), []).append(command)
        self.waiting = []
        for key in sorted({*self.in_force, *new}):
            held = self.in_force.pop(key, None) or _none(homes[key[0]])
            if key in new:
                held = _with(held, new[key], now_s, step_end_s)
            if key in new or held.until_s.min() <= now_s:
                held = held.only((held.until_s > now_s) & ~np.isnan(held.power_kw))
            if held.commands:
                self.in_force[key] = held

    def next_end_s(self) -> float:
        return min((held.until_s.min() for held in self.in_force.values()), default=np.inf)


def _none(rows: int) -> CommandsInForce:
    return CommandsInForce((), np.full(rows, -1), np.full(rows, np.nan), np.full(rows, np.inf))


def _with(held: CommandsInForce, commands: list[Command], now_s: int, step_end_s: int) -> CommandsInForce:
    source, power_kw, until_s = held.source.copy(), held.power_kw.copy(), held.until_s.copy()
    for place, command in enumerate(commands, len(held.commands)):
        source[command.rows], power_kw[command.rows] = place, command.power_kw
        until_s[command.rows] = step_end_s if command.duration_s is None else now_s + command.duration_s
    return CommandsInForce((*held.commands, *commands), source, power_kw, until_s)
