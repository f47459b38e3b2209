"""Who can be sent a message, and what a name such as `operator`, `homes.keeper` or `homes/17/keeper` means."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .arrays import Flags, Ints, Shared
from .errors import InputError, refuse, suggest

_IN_HOME = re.compile(r"([^./]+)/([0-9]{1,9})(?:/([^./]+))?")


def split_name(name: str) -> tuple[str, int | None]:
    """The label and the home in a name: `homes/17/keeper` is home 17 of `homes.keeper`."""
    if found := _IN_HOME.fullmatch(name):
        return ".".join(filter(None, (found[1], found[3]))), int(found[2])
    return name, None


@dataclass(frozen=True, eq=False)
class Endpoint(Shared):
    """An agent, controller or device of the top level, or the same one in all the homes of a group that have it.

    The households themselves have an empty `member`. A coordinator is a built-in controller that talks to them.
    `recorded` are the homes whose own messages the result keeps.
    """

    site: str
    member: str
    role: Literal["agent", "controller", "built-in controller", "coordinator", "device", "household", "market"]
    present: Flags
    vectorised: bool = False
    recorded: frozenset[int] = frozenset()

    @cached_property
    def label(self) -> str:
        """The name that stands for all of its homes."""
        return ".".join(part for part in (self.site, self.member) if part)

    @cached_property
    def rows(self) -> Ints:
        rows = np.flatnonzero(self.present)
        rows.setflags(write=False)
        return rows

    def name(self, row: int | None) -> str:
        if row is None or not self.site:
            return self.label
        return f"{self.site}/{row}/{self.member}".removesuffix("/")


class Address(NamedTuple):
    """`row` is one home, or None for all of them and at the top level."""

    endpoint: Endpoint
    row: int | None


class NamePattern(NamedTuple):
    """The agents at one end of a link. None matches any."""

    text: str = "*"
    site: str | None = None
    member: str | None = None
    row: int | None = None

    def covers(self, endpoint: Endpoint) -> bool:
        return self.site in (None, endpoint.site) and self.member in (None, endpoint.member)


class Directory(Shared):
    """Every endpoint of a run, by its label."""

    def __init__(self, endpoints: Iterable[Endpoint]) -> None:
        self.endpoints = {each.label: each for each in endpoints}

    def find(self, name: str) -> Address:
        label, row = split_name(name)
        endpoint = self.endpoints.get(label)
        if endpoint is None or (row is not None and not endpoint.site):
            raise self._unknown(name, label)
        if row is None:
            return Address(endpoint, None)
        if row >= (homes := len(endpoint.present)):
            raise refuse("", f"there is no home {row} in {endpoint.site}", f"Homes are numbered from 0 to {homes - 1}")
        if not endpoint.present[row]:
            remedy = f"Name a home that is in the share with a {endpoint.member}"
            raise refuse("", f"there is no agent '{name}'", remedy)
        return Address(endpoint, row)

    def _unknown(self, name: str, label: str) -> InputError:
        remedy = suggest(label, self.endpoints)
        if in_homes := [each for each in self.endpoints.values() if each.site and each.member == name]:
            remedy = f"Write {in_homes[0].label} for every home's, or from within a home ./{name} for its own"
        return refuse("", f"there is no agent '{name}'", remedy)

    def pattern(self, text: str) -> NamePattern:
        """The name of a group or of a home stands for all that is in it, and `*` for everyone."""
        if text == "*":
            return NamePattern()
        endpoint, row = self.find(text)
        if endpoint.role == "built-in controller":
            if endpoint.site and any(each.role == "coordinator" for each in self.endpoints.values()):
                return NamePattern(text, endpoint.site, "", row)  # the household speaks for its controllers
            cause = f"{text} is wired to its own devices, and sends and takes no messages"
            raise refuse("", cause, "Name an agent, a controller of your own, a device or a home")
        return NamePattern(text, endpoint.site, endpoint.member or None, row)
