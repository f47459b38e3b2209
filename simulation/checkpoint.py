"""Checkpoints: one zip file of JSON, arrays and Parquet, which holds a run at the start of a step.

The state inside is laid out as this version of the code holds it. Any other version, and any controller or agent whose
state cannot be written down, gets to the same step by running again from the start. That is slower, and loses nothing.
"""

import io
import zipfile
import zlib
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from .. import agents, controllers, environment
from ..analysis.json_text import from_json, to_json, with_tags
from ..analysis.writing import replacing
from ..controllers.stack import ControllerStack
from ..environment.errors import InputError, refuse
from ..environment.events import Agenda
from ..environment.timeline import Interval
from ..environment.world import RunState
from ..scenarios.build.blueprint import Blueprint
from ..scenarios.changes import with_changes
from ..scenarios.definition import RunDefinition
from .agent_checkpoint import agents_as_values, agents_modules, restore_agents
from .agent_model import in_force
from .serialise import Serialiser, Unserialisable

FORMAT = 1
_PARTS = ("states", "stacks", "in_force", "past_warnings", "ledger", "feeder")
_BOOKS = ("balance_error_kwh", "totals", "peaks", "batches", "watched_batches")
_NAMED = ("devices", "households", "fuels", "agents")  # their keys are names that the user chose
_DAMAGE = (OSError, zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, AttributeError, Unserialisable)


@cache
def _layout() -> str:
    """Changes with any change to the code that holds a run's state."""
    digest = sha256()
    for package in (agents, controllers, environment):
        for path in sorted(Path(cast(str, package.__file__)).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _identity(definition: RunDefinition) -> dict[str, Any]:
    written, series, files = definition.saved()
    digests = {name: sha256(np.ascontiguousarray(values).tobytes()).hexdigest() for name, values in series.items()}
    digests |= {name: sha256(content).hexdigest() for name, content in files.items()}
    identity = to_json({"scenario": written, "inputs": digests}, default=lambda _: None)
    return cast(dict[str, Any], from_json(identity))


def _change_since(header: Mapping[str, Any], definition: RunDefinition, same_code: bool) -> str | None:
    """The first key or input that is not as the checkpoint has it."""
    before = with_tags({part: header[part] for part in ("scenario", "inputs")})  # NaN is equal only as a tag
    now = with_tags(_identity(definition))
    if not same_code:
        given = {**definition.stages[0].keys, "changes": None, "overrides": None}
        before["scenario"] = _without_defaults(before["scenario"], given, "")
    changes = (_first_change(before[part], now[part], "", same_code) for part in now)
    return next(filter(None, changes), None)


def _without_defaults(written: Any, given: Any, key: str) -> Any:
    """What another version wrote, less the keys that the user leaves out, as its defaults may not be this one's."""
    if isinstance(written, dict) and isinstance(given, Mapping):
        kept = [name for name in written if name in given or key in _NAMED]
        return {name: _without_defaults(written[name], given.get(name), name) for name in kept}
    if isinstance(written, list) and isinstance(given, list) and len(written) == len(given):
        return [_without_defaults(old, new, key) for old, new in zip(written, given, strict=True)]
    return written


def _first_change(old: Any, new: Any, path: str, same_code: bool) -> str | None:
    """The first key whose value differs. A key that another version adds is no change."""
    if isinstance(old, dict) and isinstance(new, dict):
        named = path.rpartition(".")[2] in _NAMED
        parts = [(key, old.get(key), new.get(key)) for key in ({**old, **new} if named or same_code else old)]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        parts = [(str(index), old[index], new[index]) for index in range(len(old))]
    else:
        return None if old == new else path
    changes = (_first_change(before, after, f"{path}.{key}", same_code) for key, before, after in parts)
    return next(filter(None, changes), None)


def _at_start(blueprint: Blueprint, stage: int) -> RunState:
    """A run at its start, but with the devices and controllers of a later stage."""
    state = blueprint.start()
    state.stage = stage
    return state


def _modules(state: RunState, blueprint: Blueprint) -> set[str]:
    market = blueprint.checked.market
    own = agents_modules(blueprint) | ({type(market.made).__module__} if market else set())
    return own | {
        type(entry.controller).__module__
        for stack in state.stacks.values()
        for entry in cast(ControllerStack, stack).entries
    }


def write_checkpoint(path: Path, definition: RunDefinition, state: RunState) -> None:
    header: dict[str, Any] = {
        "format": FORMAT,
        "layout": _layout(),
        "steps": state.interval.step,
        **_identity(definition),
    }
    recorders = deepcopy(state.recorders)
    for recorder in recorders.values():
        recorder.flush()
    tables = {f"decisions-{number}": recorder.decisions for number, recorder in enumerate(recorders.values())}
    blueprint = in_force(definition.stages[state.stage].blueprint, state)
    template, serialiser = _at_start(blueprint, state.stage), Serialiser(_modules(state, blueprint))
    try:
        if state.agents is not None:
            header["agents"] = serialiser.serialise(agents_as_values(state, state.agents))
            tables |= {name: [table] for name, table in state.agents.journal.joined().items()}
        header["state"] = {part: serialiser.serialise(getattr(state, part), getattr(template, part)) for part in _PARTS}
        books = {site: [getattr(recorder, part) for part in _BOOKS] for site, recorder in recorders.items()}
        header |= {"stage": state.stage, "books": serialiser.serialise(books)}
    except (Unserialisable, RecursionError):
        header["state"], header["agents"], serialiser.arrays, tables = None, None, [], {}
    header["arrays"] = [(array.dtype.str, array.shape) for array in serialiser.arrays]
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr("checkpoint.json", to_json(header), zipfile.ZIP_DEFLATED)
        archive.writestr("arrays.bin", b"".join(array.tobytes() for array in serialiser.arrays))
        for name, parts in tables.items():
            if parts:
                parquet.write_table(pa.concat_tables(parts), content := io.BytesIO())
                archive.writestr(f"{name}.parquet", content.getvalue())


def read_checkpoint(path: Path, definition: RunDefinition) -> tuple[int, RunState | None]:
    """The number of steps done, and the state there if it can be taken up."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = from_json(archive.read("checkpoint.json"))
            if header["format"] > FORMAT:
                cause = f"it is in format {header['format']}, and this version reads up to format {FORMAT}"
                raise refuse(str(path), cause, "Upgrade Hearthgrid")
            same_code = header["layout"] == _layout()
            if changed := _change_since(header, definition, same_code):
                cause = f"it is of another scenario: {changed.lstrip('.')} has changed since"
                raise refuse(str(path), cause, "Undo the change, or start afresh with --overwrite")
            steps = range(definition.stages[0].blueprint.timeline.steps + 1).index(header["steps"])
            return steps, _state(archive, header, definition) if same_code and header["state"] else None
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"the checkpoint is missing or damaged ({getattr(error, 'strerror', None) or error})"
        raise refuse(str(path), cause, "Start afresh with --overwrite") from None


def _tables(archive: zipfile.ZipFile, name: str) -> list[pa.Table]:
    """The one table of that name, if there is any."""
    files = [file for file in archive.namelist() if file == f"{name}.parquet"]
    return [parquet.read_table(io.BytesIO(archive.read(file))) for file in files]


def _state(archive: zipfile.ZipFile, header: Mapping[str, Any], definition: RunDefinition) -> RunState:
    content, arrays, offset = archive.read("arrays.bin"), [], 0
    for dtype, shape in header["arrays"]:
        arrays.append(np.frombuffer(content, dtype, int(np.prod(shape)), offset).reshape(shape).copy())
        offset += arrays[-1].nbytes
    blueprint = definition.stages[header["stage"]].blueprint
    state = _at_start(blueprint, header["stage"])
    serialiser = Serialiser(_modules(state, blueprint), arrays)
    if values := serialiser.restore(header.get("agents")):
        if values["rest"].changes:
            blueprint = with_changes(blueprint, values["rest"].changes)
            state = _at_start(blueprint, header["stage"])
        restored = restore_agents(state, values, blueprint)
        restored.journal.tables = {name: _tables(archive, name) for name in restored.journal.tables}
        state.agenda = Agenda([*definition.stages[header["stage"]].blueprint.events, *restored.events])
    for part in _PARTS:
        setattr(state, part, serialiser.restore(header["state"][part], getattr(state, part)))
    first_sites = {site.name: site for site in definition.stages[0].blueprint.sites}
    for number, (site, books) in enumerate(serialiser.restore(header["books"]).items()):
        vars(state.recorders[site]).update(zip(_BOOKS, books, strict=True), first_site=first_sites[site])
        state.recorders[site].decisions = _tables(archive, f"decisions-{number}")
    now_s = definition.stages[0].blueprint.timeline.edges_s.item(header["steps"])
    state.interval = Interval(now_s, now_s, 0.0, header["steps"], 0, 0)
    return state
