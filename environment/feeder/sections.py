"""A smaller circuit with the same flows, which solves several times as fast.

Lines of one type with nothing connected between them carry one current, and become one section. A dead end carries
none, and is left out. Neither holds for a line that has capacitance, so such a line stays as it is.
"""

from dataclasses import replace
from math import hypot, isclose
from typing import NamedTuple

from .circuit import Circuit, Line, other_end

NO_SECTION = -1


class Sections(NamedTuple):
    """The lines of `circuit` are the sections. `of_line` has the section of each line of the whole circuit."""

    circuit: Circuit
    of_line: list[int]


def into_sections(whole: Circuit) -> Sections:
    kept = {whole.source, *(point.bus for point in whole.points)}
    kept |= {bus for each in whole.transformers for bus in (each.from_bus, each.to_bus)}
    kept |= {bus for line in whole.lines if line.c_nf or line.c0_nf for bus in (line.from_bus, line.to_bus)}
    lines_at = _without_dead_ends(whole, kept)
    for bus, numbers in lines_at.items():
        if len(numbers) != 2 or not _same_type(*(whole.lines[number] for number in numbers)):
            kept.add(bus)

    buses = {name: bus for name, bus in whole.buses.items() if name in kept}
    of_line = [NO_SECTION] * len(whole.lines)
    sections: list[Line] = []
    for start in buses:
        for first in lines_at.get(start, ()):
            if of_line[first] != NO_SECTION:
                continue
            run, end = [first], other_end(whole.lines[first], start)
            while end not in kept:
                run.append(next(number for number in lines_at[end] if number != run[-1]))
                end = other_end(whole.lines[run[-1]], end)
            if end == start:  # a ring with nothing on it carries no current
                continue
            for number in run:
                of_line[number] = len(sections)
            sections.append(_in_series([whole.lines[number] for number in run], start, end))
    return Sections(replace(whole, buses=buses, lines=tuple(sections)), of_line)


def _without_dead_ends(whole: Circuit, kept: set[str]) -> dict[str, list[int]]:
    """The numbers of the lines at each bus."""
    lines_at: dict[str, list[int]] = {name: [] for name in whole.buses}
    for number, line in enumerate(whole.lines):
        lines_at[line.from_bus].append(number)
        lines_at[line.to_bus].append(number)
    for bus in whole.buses:
        while bus not in kept and len(lines_at[bus]) == 1:
            number = lines_at[bus].pop()
            bus = other_end(whole.lines[number], bus)
            lines_at[bus].remove(number)
    return {bus: numbers for bus, numbers in lines_at.items() if numbers}


def _same_type(one: Line, other: Line) -> bool:
    """Whether they differ only in length. The voltage between them then lies between those at their far ends."""

    def proportions(line: Line) -> list[float]:
        size_ohm = hypot(line.r_ohm, line.x_ohm)
        return [(ohm or 0.0) / size_ohm for ohm in (line.r_ohm, line.x_ohm, line.r0_ohm, line.x0_ohm)]

    pairs = zip(proportions(one), proportions(other), strict=True)
    return one.max_a == other.max_a and all(isclose(first, second, rel_tol=1e-6) for first, second in pairs)


def _in_series(lines: list[Line], start: str, end: str) -> Line:
    def summed(key: str) -> float:
        return float(sum(getattr(line, key) or 0.0 for line in lines))

    return lines[0]._replace(
        from_bus=start,
        to_bus=end,
        r_ohm=summed("r_ohm"),
        x_ohm=summed("x_ohm"),
        r0_ohm=summed("r0_ohm"),
        x0_ohm=summed("x0_ohm"),
        length_m=summed("length_m"),
    )
