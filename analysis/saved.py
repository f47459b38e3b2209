"""Saved runs: a folder of JSON and Parquet, with the resolved scenario and all that it reads. Never a pickle."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from ..environment import journal
from ..environment.errors import refuse
from .json_text import from_json, to_json
from .writing import OVERWRITE, claiming, draft_in, is_empty, made_as, remove, writable

FORMAT = 1
MANIFEST_FILE, SUMMARY_FILE, SCENARIO_FILE = "run.json", "summary.json", "scenario.json"
CHECKPOINT_FILE = "checkpoint.zip"
TABLES = ("flows", "states", "offers", "accounts", "decisions", "events", "groups", "homes", "home_flows", "series")
FEEDER_TABLES = (
    "feeder",
    "lines",
    "transformers",
    "buses",
    "voltages",
    "bus_voltages",
    "currents",
    "transformer_loadings",
)
_INPUTS = "inputs"
_COMPLETE = ".complete"  # a run that is written whole, and is being moved up into its folder


def holds_run(folder: Path) -> bool:
    return (folder / MANIFEST_FILE).is_file() or (folder / _COMPLETE / MANIFEST_FILE).is_file()


def _check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that a run may not be saved to. Only a saved run is ever overwritten."""
    if not is_empty(folder):
        if (folder / CHECKPOINT_FILE).is_file():
            if not overwrite:
                raise refuse(str(folder), "this folder holds an unfinished run", f"Add --resume, or {OVERWRITE}")
        elif not holds_run(folder):
            cause = "this folder holds other files, and no saved run"
            raise refuse(str(folder), cause, "Choose a new or empty folder")
        if not overwrite:
            raise refuse(str(folder), "this folder already holds a saved run", f"Choose another, or {OVERWRITE}")
    if Path.cwd().is_relative_to(folder.resolve()):
        raise refuse(str(folder), "this is the working folder", "Name a folder inside it, such as run")


@contextmanager
def claiming_for_run(folder: Path, overwrite: bool) -> Iterator[None]:
    """Hold a folder for one run, from before its first step until it is saved."""
    with claiming(folder, lambda: _check_folder(folder, overwrite)):
        _move_up(folder)
        yield


def write_run(
    folder: Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    scenario: Mapping[str, Any],
    files: Mapping[str, bytes],
) -> None:
    """Write into a folder that has been claimed. The folder itself is never renamed, as it may be a mount point."""
    draft = draft_in(folder)
    with writable(folder):
        try:
            (draft / _INPUTS).mkdir(parents=True)
            manifest = {"format": FORMAT, "hearthgrid": version("hearthgrid"), "files": sorted(files)}
            manifest["agents_tables"] = list(journal.TABLES)
            manifest["market_table"] = "market" in tables
            manifest["feeder_tables"] = "feeder" in tables
            for name, content in ((MANIFEST_FILE, manifest), (SUMMARY_FILE, summary), (SCENARIO_FILE, scenario)):
                (draft / name).write_text(to_json(content, indent=2, default=repr) + "\n", encoding="utf-8")
            for name in (*TABLES, *_later_tables(manifest)):
                tables[name].to_parquet(draft / f"{name}.parquet", compression="zstd")
            for name, data in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(data)
            draft.rename(folder / _COMPLETE)
        finally:
            remove(draft)
    _move_up(folder)


def _later_tables(manifest: Mapping[str, Any]) -> list[str]:
    """The tables that a run has beyond those of release 0.1.0."""
    names = list(journal.TABLES) if manifest.get("agents_tables") else []
    names += FEEDER_TABLES if manifest.get("feeder_tables") else ()
    return [*names, "market"] if manifest.get("market_table") else names


def _move_up(folder: Path) -> None:
    """Put a complete run in the old one's place. If this is cut short, calling it again finishes it.

    The manifest goes first and comes last, so a mixture of two runs never passes for one. The user's own files stay.
    """
    complete = folder / _COMPLETE
    with writable(folder):
        if (complete / MANIFEST_FILE).is_file():
            remove(folder / MANIFEST_FILE)
            for path in sorted(complete.iterdir()):
                if path.name != MANIFEST_FILE:
                    remove(folder / path.name)
                    path.rename(folder / path.name)
            _remove_outdated(folder)
            (complete / MANIFEST_FILE).rename(folder / MANIFEST_FILE)
        remove(complete)


def _remove_outdated(folder: Path) -> None:
    remove(folder / CHECKPOINT_FILE)
    if (folder / _INPUTS).is_dir() and not any((folder / _INPUTS).iterdir()):
        remove(folder / _INPUTS)
    if made_as(folder / "report.html", "report"):
        remove(folder / "report.html")


def _damaged(path: Path, why: object) -> Exception:
    cause = f"this part of the saved run is missing or damaged ({why})"
    return refuse(str(path), cause, "Restore it, or run the scenario again")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = from_json(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise _damaged(path, getattr(error, "strerror", None) or error) from None
    if not isinstance(content, dict):
        raise _damaged(path, "it holds no keys")
    return content


def read_manifest(folder: Path) -> dict[str, Any]:
    if not holds_run(folder):
        remedy = "Give the folder that `hearthgrid run --out` wrote"
        if (folder / "study.json").is_file():
            remedy = "It holds a study: read its report.html, or open it with hg.open_study"
        raise refuse(str(folder), "there is no saved run here", remedy)
    if (folder / _COMPLETE / MANIFEST_FILE).is_file():
        with claiming(folder, lambda: None):
            _move_up(folder)
    manifest = _read_json(folder / MANIFEST_FILE)
    if not isinstance(manifest.get("format"), int) or not isinstance(manifest.get("files"), list):
        raise _damaged(folder / MANIFEST_FILE, "it states no format")
    if manifest["format"] > FORMAT:
        cause = f"the run was saved in format {manifest['format']}, and this version reads up to format {FORMAT}"
        raise refuse(str(folder), cause, "Upgrade Hearthgrid")
    return manifest


def read_run(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame], dict[str, Any], dict[str, bytes]]:
    manifest = read_manifest(folder)
    # A run of release 0.1.0 had no agents, and has none of their tables.
    tables, files = {name: journal.empty_table(name) for name in journal.TABLES}, {}
    try:
        for name in (*TABLES, *_later_tables(manifest)):
            path = folder / f"{name}.parquet"
            tables[name] = pd.read_parquet(path)
        for name in manifest["files"]:
            path = folder / str(name)
            if not path.resolve().is_relative_to(folder.resolve() / _INPUTS) or not path.is_file():
                raise ValueError("it is not a file in the run's inputs folder")
            files[name] = path.read_bytes()
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise _damaged(path, getattr(error, "strerror", None) or str(error)[:80]) from None
    return _read_json(folder / SUMMARY_FILE), tables, _read_json(folder / SCENARIO_FILE), files
