"""What makes a circuit fit to solve. The solver itself checks nothing, and would solve a negative resistance."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import isclose
from typing import Any, NamedTuple

from ...environment.errors import Fault, InputError, refuse
from ...environment.feeder.circuit import LOW_VOLTAGE_V, Circuit, Line, PowerTransformer

MOST_NAMED = 8
_NOT_NEGATIVE = {
    "r_ohm": "resistance",
    "x_ohm": "reactance",
    "r0_ohm": "zero-sequence resistance",
    "x0_ohm": "zero-sequence reactance",
    "c_nf": "capacitance",
    "c0_nf": "zero-sequence capacitance",
    "loss_tangent": "conductance",
    "length_m": "length",
}


class CircuitFile(NamedTuple):
    """A circuit as a file has it, with the pairs of buses that closed switches join."""

    circuit: Circuit
    joins: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return ", ".join(f"'{name}'" for name in names[:MOST_NAMED]) + more


def distinct(names: Iterable[str]) -> list[str]:
    """Names for results. Those that several share are numbered."""
    listed = list(names)
    counts, seen = Counter(listed), Counter[str]()
    for place, name in enumerate(listed):
        while counts[name] > 1 and listed[place] in counts:
            seen[name] += 1
            listed[place] = f"{name} ({seen[name]})"
    return listed


def with_buses_joined(circuit: Circuit, joins: Sequence[tuple[str, str]]) -> Circuit:
    """Joined buses become the first of them, and a line between two of those carries nothing."""
    if not joins:
        return circuit
    first = {name: name for name in circuit.buses}
    members = {name: [name] for name in circuit.buses}
    for one, other in joins:
        if circuit.buses[one].voltage_v != circuit.buses[other].voltage_v:
            raise refuse("", f"a switch joins '{one}' and '{other}', whose voltages differ", "Open or remove it")
        if (kept := first[one]) != (gone := first[other]):
            first |= dict.fromkeys(members[gone], kept)
            members[kept] += members.pop(gone)

    def moved(branch: Any) -> Any:
        return branch._replace(from_bus=first[branch.from_bus], to_bus=first[branch.to_bus])

    return replace(
        circuit,
        buses={name: bus for name, bus in circuit.buses.items() if name in members},
        lines=tuple(line for line in map(moved, circuit.lines) if line.from_bus != line.to_bus),
        transformers=tuple(map(moved, circuit.transformers)),
        points=tuple(point._replace(bus=first.get(point.bus, point.bus)) for point in circuit.points),
        source=first[circuit.source],
    )


def check_circuit(circuit: Circuit) -> None:
    faults = [fault for line in circuit.lines for fault in _line_faults(line, circuit)]
    faults += [fault for transformer in circuit.transformers for fault in _transformer_faults(transformer)]
    faults = faults[:MOST_NAMED]
    reached = circuit.walk()
    if cut_off := [name for name in circuit.buses if name not in reached]:
        cause = f"{'bus' if len(cut_off) == 1 else 'buses'} {some_of(cut_off)} cannot be reached from the source"
        faults.append(Fault("", cause, "Add the line that is missing, or remove what is cut off"))
    buses = list(dict.fromkeys(point.bus for point in circuit.points))
    if unknown := [name for name in buses if name not in circuit.buses]:
        faults.append(Fault("", f"a load point is at {some_of(unknown)}, where no line ends", "Name a bus of a line"))
    elif high := [name for name in buses if circuit.buses[name].voltage_v > LOW_VOLTAGE_V]:
        cause = f"a load point is at {some_of(high)}, which is above {LOW_VOLTAGE_V:,.0f} V"
        faults.append(Fault("", cause, "Remove it, or list the homes' own buses as `points`"))
    if not 0.5 <= circuit.source_pu <= 1.5:
        faults.append(Fault("", f"the source is set to {circuit.source_pu:g} p.u.", "Give `source_pu`, such as 1.02"))
    if faults:
        raise InputError(*faults)


def _line_faults(line: Line, circuit: Circuit) -> Iterator[Fault]:
    place = f"line '{line.name}'"
    for key, words in _NOT_NEGATIVE.items():
        if (getattr(line, key) or 0) < 0:
            yield Fault(place, f"it has a negative {words}", "Give 0 or more")
    if line.max_a is not None and line.max_a <= 0:
        yield Fault(place, f"its rated current is {line.max_a:g} A", "Give one above 0, or leave it out")
    if not line.r_ohm and not line.x_ohm:
        yield Fault(place, "it has no impedance", "Give it a resistance, or make its two buses one")
    if line.from_bus == line.to_bus:
        yield Fault(place, f"both of its ends are at '{line.to_bus}'", "Name two buses")
    if not isclose(circuit.buses[line.from_bus].voltage_v, circuit.buses[line.to_bus].voltage_v, rel_tol=1e-6):
        yield Fault(place, "the buses at its ends have different rated voltages", "Put a transformer between them")


def _transformer_faults(transformer: PowerTransformer) -> Iterator[Fault]:
    place = f"transformer '{transformer.name}'"
    if min(transformer.rating_kva, transformer.from_v, transformer.to_v, transformer.impedance_pu) <= 0:
        yield Fault(place, "its rating, a voltage or its impedance is not above 0", "Give those of its nameplate")
    elif min(transformer.load_loss_kw, transformer.no_load_loss_kw) < 0:
        yield Fault(place, "it has a negative resistance or loss", "Give 0 or more")
    elif transformer.load_loss_kw > transformer.impedance_pu * transformer.rating_kva:
        yield Fault(place, "its load loss is more than its impedance allows", "Check the units of both")
    if transformer.from_bus == transformer.to_bus:
        yield Fault(place, f"both of its sides are at '{transformer.to_bus}'", "Name two buses")


def check_zero_sequence(circuit: Circuit) -> None:
    """A home on one phase returns its current through the neutral, which the zero sequence describes."""
    faults, otherwise = [], "or set `balanced: true`"
    lacking = [line for line in circuit.lines if None in (line.r0_ohm, line.x0_ohm) or not (line.r0_ohm or line.x0_ohm)]
    if lacking:
        names = some_of([line.name for line in lacking])
        cause = f"a flow by phase needs zero-sequence data, and there is none for line {names}"
        faults.append(Fault("", cause, f"Give each line its r0 and x0, {otherwise}"))
    for each in circuit.transformers:
        if each.windings is None:
            cause = "a flow by phase needs zero-sequence data, and it has no vector group"
            faults.append(Fault(f"transformer '{each.name}'", cause, f"Give it one such as Dyn, {otherwise}"))
        elif each.windings not in (("d", "yn"), ("yn", "yn")) and each.windings[1] != "zn":
            cause = "its windings give a current in the neutral no way back"
            faults.append(Fault(f"transformer '{each.name}'", cause, f"Make it Dyn, YNyn or Yzn, {otherwise}"))
    if faults:
        raise InputError(*faults)
