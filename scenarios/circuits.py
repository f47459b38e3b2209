"""A feeder's circuit, from its keys and the files that they name."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from ..environment.errors import refuse, suggest
from ..environment.feeder.circuit import Busbar, Circuit, Line, LoadPoint, PowerTransformer
from ..inputs.feeders import tables
from ..inputs.feeders.checks import CircuitFile, check_circuit, distinct, with_buses_joined
from ..inputs.feeders.json_file import read_network
from ..inputs.tables.table import Table, read_table
from .schema.base import reading
from .schema.feeder import FeederKeys, FeederTableKeys, TransformerKeys
from .sources import Sources

SOURCE = "source"
HIGH_VOLTAGE_V = 11_000.0  # of a transformer that is given by its keys. No result depends on it
_IN_PLACE_OF_FILE = ("voltage_v", "lines", "line_codes", "source", "transformer")

Content = TypeVar("Content")


def read_circuit(keys: FeederKeys, sources: Sources) -> CircuitFile:
    circuit, joins, warnings = _from_file(keys, sources) if keys.file else CircuitFile(_from_lines(keys, sources))
    if isinstance(keys.points, FeederTableKeys):
        circuit = replace(circuit, points=tuple(_read(keys, "points", tables.read_points, sources)))
    elif keys.points is not None:
        circuit = replace(circuit, points=tuple(LoadPoint(point.bus, point.phase) for point in keys.points))
    if keys.coordinates is not None:
        places = _read(keys, "coordinates", tables.read_coordinates, sources)
        circuit = replace(circuit, buses={n: bus._replace(place=places.get(n)) for n, bus in circuit.buses.items()})
    circuit = replace(
        circuit,
        lines=_named_apart(circuit.lines),
        transformers=_named_apart(circuit.transformers),
        source_pu=keys.source_pu or circuit.source_pu,
    )
    with reading("file" if keys.file else "lines"):
        circuit = with_buses_joined(circuit, joins)
        check_circuit(circuit)
    return CircuitFile(circuit, (), warnings if keys.points is None and not keys.balanced else ())


def _named_apart(branches: tuple[Any, ...]) -> tuple[Any, ...]:
    names = distinct(branch.name for branch in branches)
    return tuple(branch._replace(name=name) for branch, name in zip(branches, names, strict=True))


def _read(keys: FeederKeys, key: str, reader: Callable[[Table], Content], sources: Sources) -> Content:
    named: FeederTableKeys = getattr(keys, key)
    with reading(f"{key}.file"):
        path = sources.folder / named.file
        content = reader(read_table(path, sheet=named.sheet, encoding=named.encoding, decimal=named.decimal))
    sources.replaced[id(named)] = named.model_copy(update={"file": sources.keep_file(named.file)})
    return content


def _from_file(keys: FeederKeys, sources: Sources) -> CircuitFile:
    for key in _IN_PLACE_OF_FILE:
        if getattr(keys, key) is not None:
            raise refuse(key, "the `file` gives this already", "Remove this key, or else `file`")
    with reading("file"):
        found = read_network(sources.folder / str(keys.file))
    sources.replaced[id(keys)] = keys.model_copy(update={"file": sources.keep_file(str(keys.file))})
    return found


def _from_lines(keys: FeederKeys, sources: Sources) -> Circuit:
    if keys.voltage_v is None or keys.lines is None or keys.points is None:
        missing = next(key for key in ("voltage_v", "lines", "points") if getattr(keys, key) is None)
        raise refuse(missing, "this key is missing", "Give `voltage_v`, `lines` and `points`, or else a `file`")
    if isinstance(keys.lines, FeederTableKeys):
        codes = keys.line_codes and _read(keys, "line_codes", tables.read_line_codes, sources)
        lines = _read(keys, "lines", lambda table: tables.read_lines(table, codes), sources)
    elif keys.line_codes is not None:
        raise refuse("line_codes", "only a table of lines names line codes", "Remove this key")
    else:
        lines = [_line(**dict(line)) for line in keys.lines]
    buses = {name: Busbar(keys.voltage_v) for line in lines for name in (line.from_bus, line.to_bus)}
    if (source := keys.source or SOURCE) not in buses:
        remedy = f"Name the bus at which the lines are fed as `source`. {suggest(source, list(buses)[:8])}"
        raise refuse("source", f"no line ends at a bus '{source}'", remedy)
    if keys.transformer is None:
        return Circuit(buses, tuple(lines), (), (), source)
    upstream = f"{source} (high voltage)"
    transformer = _transformer(keys.transformer, upstream, source, keys.voltage_v)
    return Circuit({upstream: Busbar(HIGH_VOLTAGE_V), **buses}, tuple(lines), (transformer,), (), upstream)


def _line(name: str | None, **values: Any) -> Line:
    from_bus, to_bus = values.pop("from"), values.pop("to")
    return Line(name or f"{from_bus}-{to_bus}", from_bus, to_bus, **values)


def _transformer(keys: TransformerKeys, from_bus: str, to_bus: str, voltage_v: float) -> PowerTransformer:
    return PowerTransformer("transformer", from_bus, to_bus, HIGH_VOLTAGE_V, voltage_v, **dict(keys))
