"""A study's folder: which study it belongs to, and the runs that have finished. It holds JSON, never a pickle."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...analysis.json_text import from_json, to_json
from ...analysis.writing import OVERWRITE, claiming, is_empty, replacing, writable
from ...environment.errors import refuse
from .digest import fingerprint

FORMAT = 1
MANIFEST_FILE, JOURNAL_FILE = "study.json", "finished.jsonl"


def read_manifest(path: Path) -> dict[str, Any] | None:
    """The manifest of the study in a folder, if it has a sound one."""
    with suppress(FileNotFoundError, ValueError, RecursionError):
        manifest = from_json((path / MANIFEST_FILE).read_bytes())
        if isinstance(manifest, dict) and "fingerprint" in manifest and isinstance(manifest.get("files"), list):
            return manifest
    return None


class Folder:
    """The folder of one study, known by its fingerprint. Only a study's files are ever replaced."""

    def __init__(self, path: Path, study_fingerprint: str) -> None:
        self.path, self.journal = path, path / JOURNAL_FILE
        self._identity = {"format": FORMAT, "hearthgrid": version("hearthgrid"), "fingerprint": study_fingerprint}
        self._files: list[str] = []

    def check(self, overwrite: bool) -> None:
        if is_empty(self.path):
            return
        place, earlier = str(self.path), read_manifest(self.path)
        if earlier is None:
            raise refuse(place, "this folder holds other files, and no study", "Choose a new or empty folder")
        if overwrite:
            return
        remedy = f"Choose another folder, or to start afresh {OVERWRITE}"
        if any(earlier.get(key) != self._identity[key] for key in ("format", "hearthgrid")):
            cause = f"this folder holds a study from another version, {earlier.get('hearthgrid')}"
            raise refuse(place, f"{cause}, and only that one can resume it", f"hg.open_study reads it. {remedy}")
        if earlier["fingerprint"] != self._identity["fingerprint"]:
            raise refuse(place, "this folder holds a study with other settings or inputs", remedy)

    def begin(self, overwrite: bool) -> None:
        with writable(self.path):
            earlier = read_manifest(self.path)
            self._files = [Path(str(name)).name for name in earlier["files"]] if earlier else []
            if overwrite:
                self.journal.unlink(missing_ok=True)
            if overwrite or earlier is None:
                self.record([], {})

    def record(self, files: Iterable[str], content: Mapping[str, Any]) -> None:
        """Write the manifest, and remove what the last one listed and this one does not."""
        before, self._files = self._files, sorted(files)
        for name in set(before) - set(self._files):
            (self.path / name).unlink(missing_ok=True)
        self.write_json(MANIFEST_FILE, {**self._identity, "files": self._files, **content}, indent=2)

    def write_json(self, name: str, content: Any, indent: int | None = None) -> None:
        with replacing(self.path / name) as draft:
            draft.write_text(to_json(content, indent=indent, default=str) + "\n", encoding="utf-8")

    def finished(self) -> dict[str, Any]:
        """The value of each finished run, by its task's digest. A line that an interruption cut short is left out."""
        values = {}
        with writable(self.journal):
            for line in self.journal.read_bytes().splitlines() if self.journal.exists() else ():
                with suppress(ValueError, KeyError, TypeError):
                    entry = from_json(line)
                    values[entry["task"]] = entry["value"]
        return values

    def keep(self, task: str, value: Any) -> None:
        line = to_json({"task": task, "value": value}) + "\n"
        with writable(self.journal), self.journal.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            cut_short = file.read(1) not in (b"", b"\n")
            file.write(f"\n{line}".encode() if cut_short else line.encode())


@contextmanager
def claiming_for_study(path: Path, study: Any, overwrite: bool) -> Iterator[Folder]:
    """Hold a folder for one study. `study` holds all that decides its answers."""
    folder = Folder(path, fingerprint(study))
    with claiming(path, lambda: folder.check(overwrite)):
        folder.begin(overwrite)
        yield folder
