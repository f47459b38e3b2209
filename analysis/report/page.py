"""The page that every report shares. All text reaches it through `tag`, `data` or `packed`, never as markup."""

import json
import zlib
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import pandas as pd

from ...environment.errors import refuse
from ...environment.messages import tidy
from ..json_text import with_nulls
from ..text import Row
from ..writing import check_free, generator_tag, replacing

SCRIPTS = ("figures.js", "record.js", "charts.js", "inspector.js")


class Html(str):
    """Markup, which is not escaped again."""


def joined(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. `div.card.wide` has two classes, and `data_run=` gives the attribute `data-run`."""
    name, *classes = name.split(".")
    attributes = ({"class": " ".join(classes)} if classes else {}) | attributes
    written = "".join(f' {key.replace("_", "-")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def data(role: str, content: Any) -> Html:
    """Values for the page's scripts to read."""
    text = json.dumps(with_nulls(content), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return tag(f"script.{role}", Html(text), type="application/json")


def packed(role: str, content: bytes) -> Html:
    """Bytes for the page's scripts to unpack when they need them."""
    return tag(f"script.{role}", Html(b64encode(zlib.compress(content)).decode()), type="application/octet-stream")


def table(rows: Sequence[Row], left: Sequence[int] = (0,)) -> Html:
    """The first row is the heading. Columns in `left` are flush left and the rest flush right."""

    def line(row: Row, cell: str) -> Html:
        return tag("tr", *(tag(cell if n in left else f"{cell}.number", text) for n, text in enumerate(row)))

    body = tag("tbody", *(line(row, "td") for row in rows[1:]))
    return tag("div.scrolls", tag("table", tag("thead", line(rows[0], "th")), body))


def _literal(value: Any) -> Any:
    """Plotly reads markup in every label. Only its templates, such as `hovertemplate`, are left to mean it."""
    if isinstance(value, dict):
        return {key: each if key.endswith("template") else _literal(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_literal(each) for each in value]
    return escape(value, quote=False).replace("\n", "<br>") if isinstance(value, str) else value


def chart(figure: Any) -> Html:
    """A plotly figure, or a dict of its `data` and `layout`."""
    from plotly.io.json import to_json_plotly

    content = json.loads(to_json_plotly(figure))
    content.setdefault("layout", {}).pop("template", None)
    return tag("div.figure", data("content", _literal(content)))


def card(title: str, *parts: str, note: str = "") -> Html:
    return tag("section.card", tag("h2", title), tag("p.note", note) if note else "", *parts)


def check_name(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise refuse(str(path), "a report is a web page", "End the name in .html")
    check_free(path, overwrite)


def write_html(
    path: Path, kind: str, title: str, subtitle: str, parts: Iterable[str], overwrite: bool, extras: Sequence[str] = ()
) -> Path:
    """`extras` names the scripts and styles that only some pages need."""
    from plotly.offline import get_plotlyjs

    def source(name: str) -> str:
        return Path(__file__).with_name(name).read_text(encoding="utf-8")

    def sources(suffix: str) -> str:
        return "\n".join(source(name) for name in ("page.css", *SCRIPTS, *extras, "start.js") if name.endswith(suffix))

    page = Template(source("page.html")).substitute(
        generator=generator_tag(kind),
        title=escape(title),
        subtitle=escape(subtitle),
        body=joined(parts),
        version=version("hearthgrid"),
        style=sources(".css"),
        plotly=get_plotlyjs(),
        script=sources(".js"),
    )
    with replacing(path, overwrite) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    return path


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a page: a title over some text, a plotly figure and a table, each of which may be left out."""

    title: str
    table: pd.DataFrame | None = None
    figure: Any = None
    text: str = ""


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(filter(None, map(_cell, value)))
    if isinstance(value, Integral):
        return str(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return tidy(float(value)) if isinstance(value, Real) else str(value)


def _frame(frame: pd.DataFrame) -> Html:
    """An index that only counts the rows is left out."""
    names = [_cell(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        names.insert(0, _cell(tuple(frame.index.names)))
        columns.insert(0, frame.index.to_series())
    left = [n for n, column in enumerate(columns) if not pd.api.types.is_numeric_dtype(column)]
    cells = [map(_cell, column) for column in columns]
    return table([names, *zip(*cells, strict=True)], left)


def section_card(section: Section) -> Html:
    figure = "" if section.figure is None else chart(section.figure)
    return card(section.title, figure, "" if section.table is None else _frame(section.table), note=section.text)


def write_page(title: str, sections: Iterable[Section], path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write your own tables and figures as one file that opens offline, in the style of a run's report."""
    check_name(Path(path), overwrite)
    return write_html(Path(path), "page", title, "", map(section_card, sections), overwrite)
