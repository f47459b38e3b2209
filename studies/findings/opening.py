"""Opening a study's folder, whichever release wrote it."""

import csv
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ...analysis.json_text import from_json
from ...analysis.saved import holds_run
from ...environment.errors import refuse
from ..running.folder import FORMAT, MANIFEST_FILE, read_manifest
from ..sizing.outcome import SizingFindings
from ..street.page import StreetFindings
from . import first_release
from .charts import Chart, Picture
from .findings import Findings, heading
from .stored import FINDINGS_FILE, chart_from, table_from

_Content = tuple[dict[str, pd.DataFrame], dict[str, Chart | Picture], list[str]]
_CLASSES: dict[str, type[Findings]] = {"size": SizingFindings, "front": SizingFindings, "street-uptake": StreetFindings}
_HEADER_TYPES = {"kind": str, "name": str, "summary": dict, "notes": list, "failures": dict}


def open_study(folder: str | PathLike[str]) -> Findings:
    """The findings that a study left in a folder. Nothing is run, and nothing in the folder is executed."""
    path = Path(folder)
    manifest = _manifest(path)
    read = _content if FINDINGS_FILE in manifest["files"] else _first_release_content
    tables, charts, shown = read(path, manifest)
    if not tables:
        with _reading(path / MANIFEST_FILE):
            raise ValueError("it lists no table")
    findings = _CLASSES.get(manifest["kind"], Findings)
    return findings(tables=tables, charts=charts, shown=shown, **{key: manifest[key] for key in _HEADER_TYPES})


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, csv.Error) as error:
        why = getattr(error, "strerror", None) or str(error)[:80]
        cause = f"this part of the study is missing, damaged or changed ({why})"
        raise refuse(str(path), cause, "Restore it, or run the study again") from None


def _manifest(path: Path) -> dict[str, Any]:
    with _reading(path / MANIFEST_FILE):
        if not (path / MANIFEST_FILE).is_file():
            usual = "Give the folder that a study's --out, or `save`, wrote"
            remedy = "It holds a run: open it with hg.open_run" if holds_run(path) else usual
            raise refuse(str(path), "there is no study here", remedy)
        stated = from_json((path / MANIFEST_FILE).read_bytes())["format"]
        if stated > FORMAT:
            cause = f"the study was saved in format {stated}, and this version reads up to format {FORMAT}"
            raise refuse(str(path), cause, "Upgrade Hearthgrid")
        manifest = read_manifest(path)
        if manifest is None:
            raise ValueError("it does not list the study's files")
        if not manifest["files"]:
            remedy = f"Run it again into this folder with Hearthgrid {manifest['hearthgrid']}, and it resumes"
            raise refuse(str(path), "this study has not finished, so it has no findings yet", remedy)
        for key, kind in _HEADER_TYPES.items():
            if not isinstance(manifest.get(key), kind):
                raise ValueError(f"it has no {key}")
        for name in manifest["files"]:
            if Path(name).name != name:
                raise ValueError(f"{name} is not a file in the study's folder")
    return manifest


def _content(path: Path, manifest: Mapping[str, Any]) -> _Content:
    with _reading(path / FINDINGS_FILE):
        plain = from_json((path / FINDINGS_FILE).read_bytes())
        tables = {name: table_from(columns) for name, columns in plain["tables"].items()}
        charts: dict[str, Chart | Picture] = {}
        for name, keys in plain["charts"].items():
            if f"{name}.png" not in manifest["files"]:
                raise ValueError(f"{MANIFEST_FILE} lists no chart {name}")
            charts[name] = chart_from(keys) if "data" in keys else _picture(path, name)
        return tables, charts, [name for name in plain["shown"] if name in tables]


def _first_release_content(path: Path, manifest: Mapping[str, Any]) -> _Content:
    def named(suffix: str) -> list[str]:
        return [file.removesuffix(suffix) for file in manifest["files"] if file.endswith(suffix)]

    order, shown = first_release.table_order(manifest["kind"], named(".csv"))
    tables = {}
    for name in order:
        file = path / f"{name}.csv"
        with _reading(file):
            tables[name] = first_release.parse_table(file.read_bytes(), manifest["kind"])
    return tables, {name: _picture(path, name) for name in first_release.chart_order(named(".png"))}, shown


def _picture(path: Path, name: str) -> Picture:
    file = path / f"{name}.png"
    with _reading(file):
        content = file.read_bytes()
        if not content.startswith(b"\x89PNG"):
            raise ValueError("it is not a PNG picture")
    return Picture(heading(name), content)
