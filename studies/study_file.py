"""The study file: a `kind`, what it studies, and the keys of that kind's function."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from ..environment.errors import InputError, refuse, suggest
from ..inputs.yaml_file import read_yaml
from ..scenarios.scenario import Scenario, find_scenario, load, located
from ..scenarios.schema.base import mapping, parse, under
from .comparison import CompareKeys, compare_controllers
from .findings.findings import Findings
from .hosting import HostingKeys, hosting
from .keys import OutageStudyKeys, StudyKeys
from .outages.reliability import reliability
from .outages.survival import SurvivalKeys, survival
from .ranking import RankKeys, rank
from .running.folder import MANIFEST_FILE
from .running.runner import Runner
from .sizing.study import FrontKeys, SizeStudyKeys, front, size
from .sweeps import SweepKeys, sweep


@dataclass(frozen=True)
class Subject:
    """What a file studies: the name of a scenario or table, the changes under `set`, and the file's own folder."""

    name: str
    changes: Mapping[str, Any]
    folder: Path
    allow_plugins: bool

    def scenario(self) -> Scenario:
        return load(find_scenario(self.name, self.folder), self.changes, allow_plugins=self.allow_plugins)


class StudyKind(NamedTuple):
    """A kind of study. The file's key `subject` names what is studied, and `open` makes `function`'s input of it."""

    function: Callable[..., Findings]
    keys: type[StudyKeys]
    subject: str = "scenario"
    open: Callable[[Subject], Any] = Subject.scenario


KINDS = {
    "sweep": StudyKind(sweep, SweepKeys),
    "compare": StudyKind(compare_controllers, CompareKeys),
    "reliability": StudyKind(reliability, OutageStudyKeys),
    "survival": StudyKind(survival, SurvivalKeys),
    "hosting": StudyKind(hosting, HostingKeys),
    "size": StudyKind(size, SizeStudyKeys),
    "front": StudyKind(front, FrontKeys),
    "rank": StudyKind(rank, RankKeys, "table", lambda subject: subject.folder / subject.name),
}


def run_study(file: str | PathLike[str], *, runner: Runner | None = None, allow_plugins: bool = False) -> Findings:
    """Run a study file. Its scenario or table is named relative to it."""
    path = Path(file)
    if os.path.isfile(path / MANIFEST_FILE):
        remedy = "To resume it, give its file and name this folder as --out; to read it, use hg.open_study"
        raise refuse(str(path), "this is a study's folder, not its file", remedy)
    content, lines, _ = read_yaml(path)
    try:
        kind, keys, subject = _checked(content, path.parent, allow_plugins)
    except InputError as error:
        raise located(error, path.name, lines) from None
    opened = kind.open(subject)
    try:
        return kind.function(opened, runner=runner, **keys)
    except InputError as error:
        # Only a fault in one of the file's keys is placed in the file. Others concern its inputs, folder or cluster.
        own = [f for f in error.faults if f.place.partition(": ")[0].partition(".")[0] in kind.keys.model_fields]
        others = [fault for fault in error.faults if fault not in own]
        raise InputError(*located(InputError(*own), path.name, lines).faults, *others) from None


def _checked(content: Any, folder: Path, allow_plugins: bool) -> tuple[StudyKind, dict[str, Any], Subject]:
    keys = dict(mapping(content, "kind: sweep, with each key on a line of its own"))
    name = keys.pop("kind", None)
    if not isinstance(name, str) or name not in KINDS:
        if "time" in keys:
            raise refuse("", "this is a scenario, not a study", "Name it as the `scenario` of a study file")
        raise refuse("kind", "this key is missing" if name is None else f"'{name}' is unknown", suggest(name, KINDS))
    kind = KINDS[name]
    subject = keys.pop(kind.subject, None)
    if not isinstance(subject, str):
        raise refuse(kind.subject, "this key is missing, or is not a name", f"Name the {kind.subject} to be studied")
    with under("set"):
        changes = mapping(keys.pop("set", None) or {}, "{time.duration: 7d}") if kind.subject == "scenario" else {}
    parse(kind.keys, keys)  # before the scenario is loaded, which can take a while
    return kind, keys, Subject(subject, changes, folder, allow_plugins)
