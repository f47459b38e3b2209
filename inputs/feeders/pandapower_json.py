"""pandapower's JSON, which holds each of its tables as a string of JSON. It is read without pandapower."""

import json
import re
from collections.abc import Mapping
from math import isfinite, pi, sqrt
from typing import Any

from ...environment.feeder.circuit import PHASES, Busbar, Circuit, Line, LoadPoint, PowerTransformer
from .checks import CircuitFile, distinct
from .elements import NetworkElement, damaged, only_source, phase_of, refuse_unsupported, tap_factors, unclear_phases

_UNSUPPORTED = ("trafo3w", "impedance", "shunt", "ward", "xward", "dcline", "svc", "tcsc", "ssc", "vsc")
_VECTOR_GROUP = re.compile(r"(yn|y|d|zn|z)(yn|y|d|zn|z)\d*")


def read_pandapower(net: Mapping[str, Any]) -> CircuitFile:
    all_buses = {bus.index: bus for bus in _table(net, "bus")}
    live = [bus for bus in all_buses.values() if _in_service(bus)]
    names = dict(zip((bus.index for bus in live), distinct(bus.name for bus in live), strict=True))
    switches = _table(net, "switch")
    opened = {(str(each.values.get("et")), each.number("element")) for each in switches if not _closed(each)}

    def connected(kind: str, *ends: str) -> list[tuple[NetworkElement, list[str]]]:
        """The elements that are in service, with the names of their buses."""
        found = []
        for element in filter(_in_service, _table(net, kind)):
            buses = [element.bus(end, all_buses) for end in ends]
            switched_off = kind in ("line", "trafo") and (kind[0], element.index) in opened
            if all(bus in names for bus in buses) and not switched_off:
                found.append((element, [names[bus] for bus in buses]))
        return found

    refuse_unsupported([element for kind in _UNSUPPORTED for element, _ in connected(kind)])
    source = only_source([element for element, _ in connected("ext_grid", "bus")], "ext_grid")
    frequency_hz = NetworkElement("network", "", net).positive("f_hz", 50.0)
    places = _places(net, live)
    by_phase = [(load, _powers(load), bus) for load, (bus,) in connected("asymmetric_load", "bus")]
    points = [LoadPoint(bus) for _, (bus,) in connected("load", "bus")]
    points += [LoadPoint(bus, phase_of(powers)) for _, powers, bus in by_phase]
    circuit = Circuit(
        buses={names[bus.index]: Busbar(1000 * bus.positive("vn_kv"), places.get(bus.index)) for bus in live},
        lines=tuple(_line(line, frequency_hz, *ends) for line, ends in connected("line", "from_bus", "to_bus")),
        transformers=tuple(_transformer(each, *ends) for each, ends in connected("trafo", "hv_bus", "lv_bus")),
        points=tuple(points),
        source=names[source.number("bus")],
        source_pu=source.number("vm_pu"),
        frequency_hz=frequency_hz,
    )
    joins = []
    for switch, (bus,) in connected("switch", "bus"):
        if switch.values.get("et") == "b" and _closed(switch) and switch.bus("element", all_buses) in names:
            if switch.optional("z_ohm"):
                raise switch.fault("a switch with an impedance cannot be read", "Make it a line, or set z_ohm to 0")
            joins.append((bus, names[switch.number("element")]))
    return CircuitFile(circuit, joins, unclear_phases([(load, powers) for load, powers, _ in by_phase]))


def _table(net: Mapping[str, Any], kind: str) -> list[NetworkElement]:
    if kind not in net:
        return []
    try:
        table = json.loads(net[kind]["_object"])
        rows = zip(table["index"], table["data"], strict=True)
        return [NetworkElement(kind, int(n), dict(zip(table["columns"], row, strict=True))) for n, row in rows]
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise damaged(f"its table '{kind}' cannot be read") from None


def _in_service(element: NetworkElement) -> bool:
    return bool(element.number("in_service", 1))


def _closed(switch: NetworkElement) -> bool:
    return bool(switch.number("closed", 1))


def _powers(load: NetworkElement) -> list[float]:
    return [load.number(f"p_{phase}_mw", 0) for phase in PHASES]


def _places(net: Mapping[str, Any], buses: list[NetworkElement]) -> dict[int, tuple[float, float]]:
    """pandapower 2 has a table of coordinates, and 3 has GeoJSON. They only serve a drawing, so a fault drops them."""
    written = {row.index: (row.values.get("x"), row.values.get("y")) for row in _table(net, "bus_geodata")}
    places = {}
    for bus in buses:
        try:
            pair: Any = written.get(bus.index) or json.loads(bus.values["geo"])["coordinates"]
            east, north = map(float, pair)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            continue
        if isfinite(east + north):
            places[bus.index] = east, north
    return places


def _line(line: NetworkElement, frequency_hz: float, from_bus: str, to_bus: str) -> Line:
    length_km, parallel = line.number("length_km"), line.positive("parallel", 1)

    def ohms(key: str) -> float | None:
        per_km = line.optional(f"{key}_ohm_per_km")
        return None if per_km is None else per_km * length_km / parallel

    c_nf_per_km, max_ka = line.number("c_nf_per_km", 0), line.optional("max_i_ka")
    g_us_per_km = line.number("g_us_per_km", 0)
    if g_us_per_km and not c_nf_per_km:
        raise line.fault("a conductance without a capacitance cannot be read", "Set g_us_per_km to 0")
    return Line(
        name=line.name,
        from_bus=from_bus,
        to_bus=to_bus,
        r_ohm=line.number("r_ohm_per_km") * length_km / parallel,
        x_ohm=line.number("x_ohm_per_km") * length_km / parallel,
        max_a=None if max_ka is None else 1000 * max_ka * line.number("df", 1) * parallel,
        r0_ohm=ohms("r0"),
        x0_ohm=ohms("x0"),
        length_m=1000 * length_km,
        c_nf=c_nf_per_km * length_km * parallel,
        c0_nf=line.number("c0_nf_per_km", 0) * length_km * parallel,
        loss_tangent=g_us_per_km and 1000 * g_us_per_km / (2 * pi * frequency_hz * c_nf_per_km),
    )


def _transformer(trafo: NetworkElement, from_bus: str, to_bus: str) -> PowerTransformer:
    parallel = trafo.positive("parallel", 1)
    rating_kva = 1000 * trafo.positive("sn_mva") * parallel
    neutral = trafo.number("tap_neutral", 0)
    taps = trafo.number("tap_pos", neutral) - neutral
    if taps and (trafo.optional("tap_step_degree") or trafo.values.get("tap_dependency_table")):
        raise trafo.fault("a tap that shifts the phase, or has a table, cannot be read", "Give it a plain ratio tap")
    if "tap_changer_type" in trafo.values and not trafo.values["tap_changer_type"]:
        taps = 0  # pandapower 3 moves no tap that has no type
    change = taps * trafo.number("tap_step_percent", 0) / 100
    from_factor, to_factor = tap_factors(trafo.values.get("tap_side") != "lv", change)
    to_v = 1000 * trafo.number("vn_lv_kv") * to_factor
    group = _VECTOR_GROUP.fullmatch(str(trafo.values.get("vector_group")).lower())
    windings = (group[1], group[2]) if group else None
    return PowerTransformer(
        name=trafo.name,
        from_bus=from_bus,
        to_bus=to_bus,
        from_v=1000 * trafo.number("vn_hv_kv") * from_factor,
        to_v=to_v,
        rating_kva=rating_kva,
        impedance_pu=trafo.number("vk_percent") / 100,
        load_loss_kw=trafo.number("vkr_percent") / 100 * rating_kva,
        no_load_loss_kw=trafo.number("pfe_kw", 0) * parallel,
        no_load_current_pu=trafo.number("i0_percent", 0) / 100,
        windings=windings,
        clock=_clock(trafo, windings),
        earthing_ohm=_earthing_ohm(trafo, to_v**2 / (1000 * rating_kva)) if windings == ("d", "yn") else (0.0, 0.0),
    )


def _clock(trafo: NetworkElement, windings: tuple[str, str] | None) -> int:
    """A file often leaves the shift at 0. It turns all of a feeder's voltages alike, so the next that fits will do."""
    clock = round(trafo.number("shift_degree", 0) / 30)
    odd = windings is not None and (windings[0][0] == "y") != (windings[1][0] == "y")
    return (clock if clock % 2 == odd else clock + 1) % 12


def _earthing_ohm(trafo: NetworkElement, base_ohm: float) -> tuple[float, float]:
    """What the zero-sequence impedance has beyond the positive, as a third of it in the neutral."""

    def impedance_pu(size: float, resistance: float) -> complex:
        return complex(resistance, sqrt(max(size**2 - resistance**2, 0))) / 100

    size, resistance = trafo.number("vk_percent"), trafo.number("vkr_percent")
    zero = impedance_pu(trafo.optional("vk0_percent") or size, trafo.optional("vkr0_percent") or resistance)
    extra_ohm = (zero - impedance_pu(size, resistance)) * base_ohm / 3
    return extra_ohm.real, extra_ohm.imag
