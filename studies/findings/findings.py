"""What every study gives: tables, charts and notes."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...analysis.export import write_table
from ...analysis.json_text import with_nulls
from ...analysis.text import aligned
from ...analysis.writing import replacing
from ...environment.errors import refuse, suggest
from ...environment.messages import tidy
from ..running.folder import FORMAT, Folder, claiming_for_study
from .charts import DOTS_PER_INCH, Chart, Picture
from .stored import FINDINGS_FILE, to_plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...analysis.report import Section

REPORT_FILE = "report.html"
MOST_ROWS = 200  # in a terminal or a page; the files hold them all
TEXT_WIDTH = 110


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if not isinstance(value, Real) or isinstance(value, Integral):
        return str(value)
    return f"{value:.3g}" if 1e-9 < abs(float(value)) < 0.01 else tidy(float(value))  # a small chance is not 0


def _table_text(table: pd.DataFrame) -> str:
    header = [str(name) for name in table.columns]
    rows = [list(map(_cell, row)) for row in table.head(MOST_ROWS).itertuples(index=False)]
    left = [n for n, kind in enumerate(table.dtypes) if not pd.api.types.is_numeric_dtype(kind)]
    more = [f"... and {len(table) - MOST_ROWS:,} more rows"] if len(table) > MOST_ROWS else []
    return "\n".join([*aligned([header, *rows], left), *more])


@dataclass(frozen=True, eq=False)
class Findings:
    """A study's answer. `summary` holds its single figures, and `failures` what went wrong in each run that failed."""

    kind: str
    name: str
    tables: Mapping[str, pd.DataFrame]
    charts: Mapping[str, Chart | Picture] = field(default_factory=dict)
    summary: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    failures: Mapping[str, str] = field(default_factory=dict)
    shown: Sequence[str] = ()  # the tables that are printed and reported, if not only the first

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which is the first of `tables`."""
        return next(iter(self.tables.values()))

    def plot(self, name: str | None = None) -> "Figure":
        """One of `charts` as a matplotlib figure; by default the first."""
        if (name := name or next(iter(self.charts), "")) not in self.charts:
            raise refuse("", f"this study has no chart '{name}'", suggest(name, self.charts))
        return self.charts[name].draw()

    def sections(self) -> list["Section"]:
        """The study as parts of a report's page."""
        from ...analysis.report import Section

        first, *others = self.shown or list(self.tables)[:1]
        sections = [Section(heading(first), self.tables[first].head(MOST_ROWS), text=" ".join(self._remarks()))]
        sections += [Section(chart.title, figure=chart.plotly()) for chart in self.charts.values()]
        return sections + [Section(heading(name), self.tables[name].head(MOST_ROWS)) for name in others]

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `--json` prints them. Each table is a list of rows."""
        tables = {
            name: json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
            for name, table in self.tables.items()
        }
        return {"format": FORMAT, **with_nulls(self._header()), "tables": tables}

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write each table as CSV, each chart as PNG, and a report that opens offline. `open_study` reads it back."""
        with claiming_for_study(Path(folder), self.to_dict(), overwrite) as claimed:
            self.write(claimed)
        return Path(folder)

    def write(self, folder: Folder) -> None:
        import matplotlib.pyplot as plt

        from ...analysis.report import write_page

        files = [*(f"{name}.csv" for name in self.tables), *(f"{name}.png" for name in self.charts), REPORT_FILE]
        folder.record([*files, FINDINGS_FILE], self._header())
        folder.write_json(FINDINGS_FILE, to_plain(self.tables, self.charts, self.shown))
        for name, table in self.tables.items():
            write_table(table, folder.path / f"{name}.csv", True)
        for name, chart in self.charts.items():
            with replacing(folder.path / f"{name}.png") as draft:
                figure = chart.draw()
                figure.savefig(draft, dpi=DOTS_PER_INCH)
            plt.close(figure)
        write_page(self.name, self.sections(), folder.path / REPORT_FILE, overwrite=True)

    def _header(self) -> dict[str, Any]:
        header = {"kind": self.kind, "name": self.name, "summary": dict(self.summary)}
        return header | {"notes": list(self.notes), "failures": dict(self.failures)}

    def _remarks(self) -> list[str]:
        by_error: dict[str, list[str]] = {}
        for run, error in self.failures.items():
            by_error.setdefault(error, []).append(run)
        remarks = list(self.notes)
        for error, runs in list(by_error.items())[:20]:
            others = f" and {len(runs) - 1:,} more" if len(runs) > 1 else ""
            remarks.append(f"Failed: {runs[0]}{others}: {error}")
        return remarks

    def __str__(self) -> str:
        tables = [_table_text(self.tables[name]) for name in self.shown or list(self.tables)[:1]]
        remarks = "\n".join(textwrap.fill(text, TEXT_WIDTH, subsequent_indent="  ") for text in self._remarks())
        return "\n\n".join(filter(None, [self.name, *tables, remarks]))

    def __repr__(self) -> str:
        return f"<Findings {self.name!r}: tables {', '.join(self.tables)}>"


def heading(name: str) -> str:
    return name.replace("_", " ").capitalize()
