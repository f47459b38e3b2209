"""power-grid-model's JSON of input data. Its elements have numbers and no names."""

from collections.abc import Mapping
from typing import Any

from ...environment.feeder.circuit import PHASES, WINDINGS, Busbar, Circuit, Line, LoadPoint, PowerTransformer
from .checks import CircuitFile
from .elements import NetworkElement, damaged, only_source, phase_of, refuse_unsupported, tap_factors, unclear_phases

_UNSUPPORTED = ("three_winding_transformer", "generic_branch", "asym_line", "shunt", "transformer_tap_regulator")


def read_pgm(content: Mapping[str, Any]) -> CircuitFile:
    if content.get("is_batch") or content.get("type", "input") != "input":
        raise damaged("it holds updates or results, and not a network's input data")
    nodes = {node.index: node for node in _elements(content, "node")}

    def in_service(kind: str) -> list[NetworkElement]:
        switches = ("status", "from_status", "to_status")
        return [each for each in _elements(content, kind) if all(each.number(key, 1) for key in switches)]

    def bus(element: NetworkElement, key: str = "node") -> str:
        return str(int(element.bus(key, nodes)))

    def ends(branch: NetworkElement) -> tuple[str, str]:
        return bus(branch, "from_node"), bus(branch, "to_node")

    refuse_unsupported([element for kind in _UNSUPPORTED for element in in_service(kind)])
    source = only_source(in_service("source"), "source")
    loads = [(load, [load.number("p_specified", 0)] * 3) for load in in_service("sym_load")]
    by_phase = [(load, _powers(load)) for load in in_service("asym_load")]
    # The converter from pandapower makes three loads of each, of which two are empty and not of constant power.
    loads = [(load, powers) for load, powers in (*loads, *by_phase) if any(powers) or not load.number("type", 0)]
    circuit = Circuit(
        buses={str(index): Busbar(node.positive("u_rated")) for index, node in nodes.items()},
        lines=tuple(_line(line, *ends(line)) for line in in_service("line")),
        transformers=tuple(_transformer(each, *ends(each)) for each in in_service("transformer")),
        points=tuple(LoadPoint(bus(load), phase_of(powers)) for load, powers in loads),
        source=bus(source),
        source_pu=source.number("u_ref"),
    )
    warnings = unclear_phases([(load, powers) for load, powers in loads if load.kind == "asym_load"])
    return CircuitFile(circuit, [ends(link) for link in in_service("link")], warnings)


def _elements(content: Mapping[str, Any], kind: str) -> list[NetworkElement]:
    """An element is a set of keys, or in the compact form a list in the order of its kind's `attributes`."""
    try:
        elements = []
        for row in content.get("data", content).get(kind, ()):
            values = row if isinstance(row, dict) else dict(zip(content["attributes"][kind], row, strict=True))
            elements.append(NetworkElement(kind, int(values["id"]), values))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise damaged(f"its list '{kind}' cannot be read") from None
    if len({element.index for element in elements}) < len(elements):
        raise damaged(f"its list '{kind}' has the same id twice")
    return elements


def _powers(load: NetworkElement) -> list[float]:
    powers = load.values.get("p_specified") or [0, 0, 0]
    if not isinstance(powers, list) or len(powers) != len(PHASES):
        raise load.fault("its p_specified is not three numbers", "Give one for each phase")
    return [NetworkElement(load.kind, load.index, {"p_specified": each}).number("p_specified", 0) for each in powers]


def _line(line: NetworkElement, from_bus: str, to_bus: str) -> Line:
    return Line(
        name=line.name,
        from_bus=from_bus,
        to_bus=to_bus,
        r_ohm=line.number("r1"),
        x_ohm=line.number("x1"),
        max_a=line.optional("i_n"),
        r0_ohm=line.optional("r0"),
        x0_ohm=line.optional("x0"),
        c_nf=1e9 * line.number("c1", 0),
        c0_nf=1e9 * line.number("c0", 0),
        loss_tangent=line.number("tan1", 0),
    )


def _transformer(transformer: NetworkElement, from_bus: str, to_bus: str) -> PowerTransformer:
    from_v, to_v = transformer.positive("u1"), transformer.positive("u2")
    if from_v < to_v:
        raise transformer.fault("its from side has the lower voltage", "Swap its two sides")
    nominal, on_from_side = transformer.number("tap_nom", 0), not transformer.number("tap_side", 0)
    taps = transformer.number("tap_pos", nominal) - nominal
    if taps and any(transformer.optional(key) is not None for key in ("uk_min", "uk_max", "pk_min", "pk_max")):
        raise transformer.fault("an impedance that moves with the tap cannot be read", "Give only uk and pk")
    if transformer.number("tap_max", 0) < transformer.number("tap_min", 0):
        taps = -taps
    change_v = taps * transformer.number("tap_size", 0)
    from_factor, to_factor = tap_factors(on_from_side, change_v / (from_v if on_from_side else to_v))
    return PowerTransformer(
        name=transformer.name,
        from_bus=from_bus,
        to_bus=to_bus,
        from_v=from_v * from_factor,
        to_v=to_v * to_factor,
        rating_kva=transformer.number("sn") / 1000,
        impedance_pu=transformer.number("uk"),
        load_loss_kw=transformer.number("pk") / 1000,
        no_load_loss_kw=transformer.number("p0", 0) / 1000,
        no_load_current_pu=transformer.number("i0", 0),
        windings=(_winding(transformer, "winding_from"), _winding(transformer, "winding_to")),
        clock=int(transformer.number("clock")) % 12,
        earthing_ohm=(transformer.number("r_grounding_to", 0), transformer.number("x_grounding_to", 0)),
    )


def _winding(transformer: NetworkElement, key: str) -> str:
    if (number := transformer.number(key)) not in range(len(WINDINGS)):
        raise transformer.fault(f"its {key} is {number:g}", f"Give a whole number from 0 to {len(WINDINGS) - 1}")
    return WINDINGS[int(number)]
