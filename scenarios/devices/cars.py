"""The `ev` kind: a car, and its stays from whichever source the scenario names."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np

from ...agents.devices.stays import DrawnStayFeed, DrawStays, StayFeed, Stays
from ...agents.devices.vehicle import Vehicle
from ...environment.arrays import Floats, Ints, some
from ...environment.errors import refuse
from ...environment.timeline import HOUR_S, epoch_s
from ...inputs.travel.diary import TripDiary, diary_stays
from ...inputs.travel.records import ChargingRecords, recorded_stays
from ...inputs.travel.synthetic import TYPICAL_KM_PER_YEAR, synthetic_drawer, synthetic_stays
from ..resolve import Resolver
from ..schema.amounts import Efficiency, Positive, Share, Size
from ..schema.base import Checked, Faults, Keys, Moment, parse, reading, shown, under
from .base import Built, Context, DeviceKeys, Priority


class Session(Keys):
    """One stay of a car."""

    arrive: Moment
    """When it is plugged in."""
    depart: Moment
    """When it leaves."""
    energy_kwh: Size
    """The energy that its battery wants in this stay."""


def _sessions(value: Any) -> list[Session] | ChargingRecords:
    if isinstance(value, Mapping) and "file" in value:
        return parse(ChargingRecords, value)
    if not isinstance(value, list | tuple):
        raise refuse(
            "", f"{shown(value)} cannot be used", "Give a list of {arrive, depart, energy_kwh}, or {file: ...}"
        )
    faults, sessions = Faults(), []
    for index, each in enumerate(value):
        with faults.under(index):
            sessions.append(parse(Session, each))
    faults.raise_any()
    return sessions


def _trips(value: Any) -> str | TripDiary:
    if isinstance(value, Mapping):
        return parse(TripDiary, value)
    if not isinstance(value, str) or value != "synthetic":
        raise refuse("", f"{shown(value)} cannot be used", "Write synthetic, or {file: ...} for a trip diary")
    return value


_SESSION_FORMS = {"anyOf": [{"type": "array", "items": {"model": Session}}, {"model": ChargingRecords}]}
_TRIP_FORMS = {"anyOf": [{"const": "synthetic"}, {"model": TripDiary}]}
Sessions = Annotated[Any, Checked(_sessions, "list of stays, or charging records", _SESSION_FORMS)]
Trips = Annotated[Any, Checked(_trips, "`synthetic`, or a trip diary", _TRIP_FORMS)]


class EvKeys(DeviceKeys):
    """An electric car and its charger. Give `sessions` or `trips`."""

    capacity_kwh: Size
    """The size of its battery."""
    charger_kw: Size
    """The most that it draws from the network."""
    charge_efficiency: Efficiency
    """The share of that which reaches the battery, such as 0.9."""
    sessions: Sessions = None
    """Its stays, listed or from a file of charging records."""
    trips: Trips = None
    """Its driving, from which its stays at home follow."""
    kwh_per_km: Positive = 0.18
    """Its rated consumption, which trip length and season then change."""
    km_per_year: Size = None
    """The expected distance of synthetic trips; by default a typical UK car's."""
    supplies: Literal["nothing", "home", "grid"] = "nothing"
    """Whether it may discharge: to its own site only, or also for export."""
    discharge_kw: Size = None
    """The most that it gives; by default `charger_kw`."""
    discharge_efficiency: Efficiency = None
    """The share of what leaves the battery that reaches the network; by default `charge_efficiency`."""
    min_soc: Share = 0.2
    """It may not discharge to below this."""
    priority: Priority = -1
    """By default charging gives way before any demand is shed."""

    def build(self, context: Context) -> Built:
        return _car(self, context.resolver, context.common(self, "electricity"))


def _car(keys: EvKeys, resolver: Resolver, common: dict[str, Any]) -> tuple[Vehicle, StayFeed]:
    if (keys.sessions is None) == (keys.trips is None):
        raise refuse("sessions", "a car needs either sessions or trips", "Give one of them, such as `trips: synthetic`")
    if keys.supplies == "nothing" and keys.discharge_kw is not None:
        raise refuse("discharge_kw", "the car may not discharge", "Add `supplies: home` or `supplies: grid`")
    if keys.km_per_year is not None and keys.trips != "synthetic":
        raise refuse("km_per_year", "only synthetic trips take a distance", "Remove it, or write `trips: synthetic`")
    charger_kw, efficiency = resolver.size(keys, "charger_kw"), resolver.number(keys, "charge_efficiency")
    car = Vehicle(
        **common,
        capacity_kwh=resolver.size(keys, "capacity_kwh"),
        charger_kw=charger_kw,
        charge_efficiency=efficiency,
        discharge_kw=resolver.size(keys, "discharge_kw", charger_kw) * (keys.supplies != "nothing"),
        discharge_efficiency=resolver.number(keys, "discharge_efficiency", efficiency),
        min_soc=resolver.number(keys, "min_soc"),
        priority=keys.priority,
        carries_over=keys.trips is not None,
        kept_on_site=keys.supplies == "home",
    )
    timeline = resolver.sources.timeline
    if keys.trips == "synthetic" and resolver.in_group:
        drawer = synthetic_drawer(timeline, **_synthetic_keys(keys, resolver))
        return car, DrawnStayFeed(partial(_drawn_for, car, drawer, timeline.start_s), range(resolver.rows))
    if isinstance(keys.sessions, list):
        with under("sessions"):
            stays = _listed(keys.sessions, car, resolver)
    else:
        stays = _sampled(keys, resolver)
        if isinstance(keys.sessions, ChargingRecords) and keys.sessions.at_plug:
            stays = replace(stays, energy_kwh=stays.energy_kwh * efficiency[stays.row])
        stays = _charged_before(stays, charger_kw * efficiency, timeline.start_s)
    kept = car.present[stays.row] & (stays.depart_s > timeline.start_s) & (stays.arrive_s < timeline.end_s)
    if isinstance(keys.sessions, list) and some(outside := car.present[stays.row] & ~kept):
        count = outside.sum() // car.present.sum()
        resolver.sources.warnings.append(f"{resolver.path}: {count} of its sessions lie outside the run.")
    return car, StayFeed(stays.only(kept), resolver.rows)


def _charged_before(stays: Stays, stored_kw: Floats, start_s: int) -> Stays:
    """A car that is already home has been charging since it came, or the first night would show a false peak."""
    hours_before = np.maximum(start_s - stays.arrive_s, 0) / HOUR_S
    return replace(stays, energy_kwh=np.maximum(stays.energy_kwh - stored_kw[stays.row] * hours_before, 0))


def _drawn_for(car: Vehicle, drawer: Callable[[range], DrawStays], start_s: int, cars: range) -> DrawStays:
    rows, draw = slice(cars.start, cars.stop), drawer(cars)
    present, stored_kw = car.present[rows], car.charger_kw[rows] * car.charge_efficiency[rows]

    def drawn(from_s: int, until_s: int) -> tuple[Stays, Ints]:
        stays, omitted = draw(from_s, until_s)
        return _charged_before(stays.only(present[stays.row]), stored_kw, start_s), omitted * present

    return drawn


def _synthetic_keys(keys: EvKeys, resolver: Resolver) -> dict[str, Any]:
    ratings = {"kwh_per_km": resolver.number(keys, "kwh_per_km")}
    ratings["km_per_year"] = resolver.number(keys, "km_per_year", TYPICAL_KM_PER_YEAR)
    return {**ratings, "seed": resolver.sources.seed, "name": resolver.path}


def _sampled(keys: EvKeys, resolver: Resolver) -> Stays:
    sources = resolver.sources
    if resolver.rows > 1 and not resolver.in_group:  # every candidate size meets the same stays
        one = _sampled(keys, Resolver(sources, resolver.path))
        rows, times = np.repeat(np.arange(resolver.rows), len(one.row)), resolver.rows
        return Stays(rows, np.tile(one.arrive_s, times), np.tile(one.depart_s, times), np.tile(one.energy_kwh, times))
    draws: dict[str, Any] = {"seed": sources.seed, "name": resolver.path}
    kwh_per_km = resolver.number(keys, "kwh_per_km")
    if isinstance(keys.sessions, ChargingRecords):
        with reading("sessions"):
            users, zone = sources.content_of(keys.sessions)
            stays, warnings = recorded_stays(keys.sessions, users, zone, sources.timeline, rows=resolver.rows, **draws)
    elif isinstance(keys.trips, TripDiary):
        with reading("trips"):
            diary = sources.content_of(keys.trips)
            stays, warnings = diary_stays(keys.trips, diary, sources.timeline, kwh_per_km=kwh_per_km, **draws)
    else:
        return synthetic_stays(sources.timeline, **_synthetic_keys(keys, resolver))
    sources.warnings += warnings
    return stays


def _listed(sessions: Sequence[Session], car: Vehicle, resolver: Resolver) -> Stays:
    timeline, found = resolver.sources.timeline, []
    for index, session in enumerate(sessions):
        with under(index):
            with under("arrive"):
                arrive_s = epoch_s(session.arrive, timeline.zone)
            with under("depart"):
                if (depart_s := epoch_s(session.depart, timeline.zone)) <= arrive_s:
                    raise refuse("", "the car leaves before it has arrived", "Give a later time, with the right date")
            energy_kwh = resolver.part(f"sessions.{index}").number(session, "energy_kwh") * car.present
            if some(over := energy_kwh > car.capacity_kwh):
                cause = f"{energy_kwh[over][0]:g} kWh is more than its battery holds"
                raise refuse("energy_kwh", cause, "Lower it, or raise capacity_kwh")
        found.append((arrive_s, depart_s, index, energy_kwh))
    found.sort(key=lambda stay: stay[:3])
    for before, after in pairwise(found):
        if after[0] < before[1]:
            cause = f"the car arrives at {timeline.label(after[0])}, before it leaves at {timeline.label(before[1])}"
            raise refuse(str(after[2]), cause, "Make the stays follow one another")
    arrive_s_all, depart_s_all = (
        np.tile(np.array([stay[n] for stay in found], np.int64), resolver.rows) for n in (0, 1)
    )
    energies_kwh = np.array([stay[3] for stay in found]).T.ravel()
    return Stays(np.repeat(np.arange(resolver.rows), len(found)), arrive_s_all, depart_s_all, energies_kwh)
