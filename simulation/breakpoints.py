"""Breakpoints: a word such as `unserved`, a comparison such as `battery.soc < 0.2`, or a function of the simulation."""

import operator
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, cast

import numpy as np

from ..agents.view import standing
from ..environment.arrays import NOTICEABLE_KW, Flags, Floats
from ..environment.bus import KINDS, Message
from ..environment.clock import Phase
from ..environment.errors import refuse, suggest
from ..environment.events import notices
from ..environment.messages import tidy
from ..environment.recorder import difference
from ..environment.roles import Member, Role
from ..environment.world import World
from ..scenarios.build.blueprint import Blueprint
from ..scenarios.events import Places, find_device

WORDS = ("event", "start", "stop", "unserved", "unfollowed", "message", "lost")
_MESSAGE = re.compile(r"(message|lost)(?: (?!from |to )(.+?))??(?: from (.+?))??(?: to (.+))?")
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {"<": operator.lt, "<=": operator.le, ">": operator.gt}
_COMPARISONS |= {">=": operator.ge, "==": np.isclose, "!=": lambda first, second: ~np.isclose(first, second)}
_COMPARISON = re.compile(r"(.+)\.(\w+)\s*(<=|>=|==|!=|<|>)\s*([-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)")

Test = Callable[[Any], str | None]


@dataclass(frozen=True, repr=False)
class Stop:
    """Where a run stopped, and why."""

    time: datetime
    breakpoint: str
    reason: str

    def __repr__(self) -> str:
        return f"Stopped at {self.time:%Y-%m-%d %H:%M} by `{self.breakpoint}`: {self.reason}"


@dataclass(repr=False)
class Breakpoint:
    """`test` is tried after each `phase`, and gives a reason to stop or None.

    A condition that can last, such as a low battery, stops the run only when it begins. One on messages has no phase,
    and `awaits` says which of them stop the run.
    """

    text: str
    phase: Phase | None
    test: Test
    lasting: bool = False
    holds: bool = False
    awaits: Callable[[Message], bool] | None = None

    def __repr__(self) -> str:
        return f"<Breakpoint {self.text}>"

    def hit(self, world: World) -> str | None:
        reason, held = self.test(world), self.holds
        self.holds = self.lasting and reason is not None
        return None if held else reason


def first_stop(
    breakpoints: Sequence[Breakpoint], world: World, phase: Phase | None, heard: Sequence[Message]
) -> Stop | None:
    """After one event of the clock, which has ended a `phase` or none, and in which some messages were `heard`."""
    hits = [(each.text, each.hit(world)) for each in breakpoints if phase is not None and each.phase is phase]
    stops = [Stop(world.now, text, reason) for text, reason in hits if reason]
    for each in breakpoints:
        if each.awaits and (message := next(filter(each.awaits, heard), None)):
            stops.append(Stop(message.time, each.text, str(message).split(" ", 2)[2]))
    return stops[0] if stops else None


def make_breakpoint(condition: str | Callable[[Any], object], world: World, blueprint: Blueprint) -> Breakpoint:
    places = blueprint.places
    if callable(condition):
        name = getattr(condition, "__name__", "function")
        return Breakpoint(name, Phase.METER, lambda each: "it is now true" if condition(each) else None, True)
    text = " ".join(str(condition).split())
    if found := _COMPARISON.fullmatch(text):
        return Breakpoint(text, Phase.METER, _comparison(world, places, *found.groups()), True)
    if found := _MESSAGE.fullmatch(text):
        return Breakpoint(text, None, lambda _: None, awaits=_awaited(blueprint, *found.groups()))
    word, _, name = text.partition(" ")
    if word not in WORDS or (word == "event" and name):
        raise refuse("", f"'{text}' is not a breakpoint", f"{suggest(word, WORDS)}; or write battery.soc < 0.2")
    if word == "event":
        return Breakpoint(text, Phase.EVENTS, _event)
    place = find_device(name, places) if name else None
    if place and word in ("start", "stop") and world.sites[place[0]].devices[place[1]].role is not Role.CONVERTER:
        raise refuse("", f"{name} does not start or stop", "Name a converter")
    lasting = word in ("unserved", "unfollowed")
    return Breakpoint(text, Phase.SETTLE, lambda each: next(_settled(each, word, place), None), lasting)


def _awaited(
    blueprint: Blueprint, word: str, kind: str | None, sender: str | None, recipient: str | None
) -> Callable[[Message], bool]:
    """`lost` awaits only the messages that are lost, and `message` only those that arrive."""
    for name in filter(None, (sender, recipient)):
        blueprint.wiring.directory.find(name)
    if kind not in (None, *KINDS) and not blueprint.may_talk:
        raise refuse("", f"there is no kind of message '{kind}'", suggest(kind, KINDS))

    def awaits(message: Message) -> bool:
        if kind not in (None, message.kind) or getattr(message, "lost", False) != (word == "lost"):
            return False
        return (sender is None or message.is_from(sender)) and (recipient is None or message.is_for(recipient))

    return awaits


def _first(rows: Flags, device: Member, row: int | None) -> int | None:
    """The first of some rows that has the device. If `row` is given, only that one counts."""
    rows = rows & device.present
    first = int(rows.argmax()) if row is None else row
    return first if rows[first] else None


def _comparison(world: World, places: Places, name: str, key: str, sign: str, number: str) -> Test:
    site, device, row = find_device(name, places)
    known = {each for each, values in standing(world, site, device).items() if isinstance(values, np.ndarray)}
    known |= world.sites[site].feeds[device].series.keys()
    if key not in known:
        raise refuse("", f"{name} has no '{key}'", suggest(key, known))

    def test(each: World) -> str | None:
        values = standing(each, site, device)[key]
        found = _first(_COMPARISONS[sign](values, float(number)), each.sites[site].devices[device], row)
        if found is None:
            return None
        return f"{each.sites[site].agent(found, device)}.{key} is {tidy(values[found])} after the last interval"

    return test


def _event(world: World) -> str | None:
    state = world.state
    changed = notices(state.was_in_force, state.in_force)
    return "; ".join(f"the {each.event.title} {'begins' if each.begins else 'ends'}" for each in changed) or None


def _settled(world: World, word: str, place: tuple[str, str, int | None] | None) -> Iterator[str]:
    """What the settled interval holds of starts, stops, unserved load or set-points that were not followed."""
    for site in world.sites.values():
        mail = world.state.mail[site.name]
        for name, device in site.devices.items():
            if device.kind == "feeder" or (place and place[:2] != (site.name, name)):
                continue
            offer, delivery, point = mail.offers[name], mail.deliveries[name], mail.set_points.get(name)
            flow_kw, row = delivery.flows_kw[device.carrier], place[2] if place else None
            if word in ("start", "stop") and delivery.on is not None:
                switched = (delivery.on == (word == "start")) & (delivery.on != (offer.state["on"] > 0))
                if (found := _first(switched, device, row)) is not None:
                    yield f"{site.agent(found, name)} {word}s"
            elif word == "unserved" and device.role is Role.LOAD and device.kind != "ev":
                short_kw = offer.inputs.get("power_kw", -offer.default_kw) + flow_kw
                if (found := _first(short_kw > NOTICEABLE_KW, device, row)) is not None:
                    yield f"{site.agent(found, name)} goes without {tidy(short_kw[found])} kW"
            elif word == "unfollowed" and point is not None and (place or device.role is not Role.CONNECTION):
                commanded_kw = cast(Floats, point.power_kw)
                if (found := _first(np.abs(commanded_kw - flow_kw) > NOTICEABLE_KW, device, row)) is not None:
                    powers = f"{tidy(flow_kw[found])} kW, not {tidy(commanded_kw[found])}"
                    yield f"{site.agent(found, name)} gives {powers}: {difference(device, mail, found)}"
