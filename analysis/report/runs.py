"""The report on one run, or on several side by side."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

from ...environment.errors import refuse
from ..result import Result
from ..text import (
    OVERLOAD,
    SPREAD_HEADING,
    Row,
    device_rows,
    feeder_figures,
    feeder_rows,
    format_number,
    headline_rows,
    span_text,
)
from . import figures
from .network_control import who_loses
from .page import Html, card, chart, check_name, table, tag, write_html
from .record import record
from .sankey import sankey
from .who_pays import bills_compared, who_pays

KIND = "report"
MESSAGE_FILES = ("messages.css", "sequence.js", "messages.js")
FEEDER_FILES = ("feeder.css", "feeder.js")


def write_report(results: Mapping[str, Result] | Result, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a run's report as one file that opens offline. Several runs, by name, are compared with the first."""
    named = {results.summary["name"]: results} if isinstance(results, Result) else results
    if not isinstance(named, Mapping) or not named or not all(isinstance(each, Result) for each in named.values()):
        raise refuse("results", "there is no run to report on", 'Give a Result, or several as {"name": result, ...}')
    check_name(Path(path), overwrite)
    named = {str(name): result for name, result in named.items()}
    extras: tuple[str, ...] = MESSAGE_FILES if any(len(result.messages) for result in named.values()) else ()
    extras += FEEDER_FILES if any(len(result.feeder) for result in named.values()) else ()
    if len(named) == 1:
        ((name, result),) = named.items()
        return write_html(Path(path), KIND, name, _span(result), [tag("article", *_run(result))], overwrite, extras)
    tabs = tag("nav.tabs", *(tag("button", name, type="button") for name in named), aria_label="Runs")
    runs = [tag("article", tag("p.note", f"{r.summary['name']}, {_span(r)}"), *_run(r)) for r in named.values()]
    parts = [*_comparison(named), tabs, *runs]
    return write_html(Path(path), KIND, f"{len(named)} runs compared", " · ".join(named), parts, overwrite, extras)


def _span(result: Result) -> str:
    return f"{span_text(result.summary)}. Times are in {figures.times(result).tz}."


def _warnings(texts: list[str]) -> str:
    return tag("ul.warnings", *(tag("li", text) for text in texts)) if texts else ""


def _message_counts(result: Result) -> dict[str, int]:
    counts = result.summary.get("messages", {})  # a run of release 0.1.0 has no such key
    return {f"Messages {key}": counts.get(key, 0) for key in ("sent", "lost")}


def _tiles(result: Result) -> Html:
    """The terminal's headline figures, less their indented parts, which the charts of cost and CO2 give."""
    rows = [row for row in headline_rows(result.summary) if not row[0].startswith(" ")]
    if any((counts := _message_counts(result)).values()):
        rows += [(label, format_number(count, 0), "") for label, count in counts.items()]
    return tag("dl.tiles", *(_tile(*row) for row in rows))


def _tile(label: str, value: str, unit: str) -> Html:
    number = float(value.replace(",", ""))
    if abs(number) >= 10_000:
        value = format_number(number, 0)
    return tag("div", tag("dt", label), tag("dd", value, " ", tag("small", unit)))


def _run(result: Result) -> Iterator[str]:
    summary = result.summary
    if description := result.scenario.get("description"):
        yield tag("p.lead", description)
    yield _tiles(result)
    yield _warnings(summary["warnings"])
    hint = "Supply is above the line and use below it. Drag to zoom, and click a time to inspect it."
    inspector = tag("aside.card.inspector", tag("h2", "Step inspector"))
    yield tag("div.explorer", card("Dispatch", tag("div.charts"), note=hint), inspector, *record(result))
    if len(result.feeder):
        yield _feeder(result)
    if "network_control" in summary:
        yield who_loses(result)
    if len(result.messages):
        hint = "Those of the inspected step, in order of arrival. The buttons skip the steps that have none."
        yield card("Messages", tag("div.messages"), note=hint)
    if (flows := sankey(result)) is not None:
        yield card("Where the energy went", chart(flows), note="Over the whole run. A store shows only its net flow.")
    cost = figures.account(result, "cost", summary["currency"] or "cost")
    yield _charts(cost, figures.account(result, "co2_kg", "kg"), figures.load_durations({"": result}))
    if "community" in summary:
        yield who_pays(result)
    for name in summary["households"]:
        yield _homes(result, name)
    yield card("Devices", table(device_rows(summary), left=(0, 1, 2, 3)))


def _feeder(result: Result) -> Html:
    from .feeder import feeder_parts

    tiles = tag("dl.tiles", *(_tile(*row) for row in feeder_rows(result.summary)))
    hint = (
        "The figures and tables are of the whole run, and the drawings of the inspected step. A square is the source "
        "or a transformer. A large dot is a bus with homes, coloured by the phase that is nearest to a limit."
    )
    return card("Feeder", tiles, *feeder_parts(result), note=hint)


def _charts(cost: figures.Figure | None, co2: figures.Figure | None, duration: figures.Figure | None) -> Html:
    titled = {"Operating cost": cost, "CO2": co2, "Electric load duration": duration}
    return tag("div.columns", *(card(title, chart(each)) for title, each in titled.items() if each is not None))


def _homes(result: Result, name: str) -> Html:
    group, homes = result.summary["households"][name], result.homes[result.homes["group"] == name]
    labels = {
        "bill": f"Bill, {result.summary['currency'] or ''}".rstrip(", "),
        "import_kwh": "Import, kWh",
        "peak_import_kw": "Peak import, kW",
        "unserved_hours.electricity": "Without power, h",
        "ev_shortfall_kwh": "EV shortfall, kWh",
        "cold_degree_hours": "Below comfort, K h",
    }
    shown = {label: homes[key] for key, label in labels.items() if key in homes and homes[key].abs().max() >= 0.005}
    rows: list[Row] = [SPREAD_HEADING]
    for label, values in shown.items():
        spread = [values.mean(), *values.quantile([0, 0.1, 0.5, 0.9, 1])]
        rows.append((label, *(format_number(each, 2) for each in spread)))
    note = (
        f"{group['count']:,} homes, with a joint peak of {format_number(group['peak_kw'])} kW and a load factor of "
        f"{group['load_factor']:.2f}. {group['homes_that_lost_power'] or 'None'} lost power."
    )
    spreads = tag("div.columns.small", *(chart(figures.spread(values, label)) for label, values in shown.items()))
    return card(f"Spread over {name}", spreads, table(rows), note=note)


def _headlines(result: Result) -> dict[str, tuple[float, str, int]]:
    """Each figure that runs are compared on, with its unit and its digits."""
    summary = result.summary
    return {
        "Operating cost": (summary["operating_cost"], summary["currency"] or "", 2),
        "CO2": (summary["co2_kg"], "kg", 1),
        "Fuel": (sum(summary["fuel_kwh"].values()), "kWh", 1),
        "Import": (summary["import_kwh"], "kWh", 1),
        "Export": (summary["export_kwh"], "kWh", 1),
        "Peak import": (summary["peak_import_kw"], "kW", 2),
        **{label: (summary[key], unit, digits) for key, label, unit, digits in OVERLOAD if key in summary},
        **{f"Peak of {name}": (group["peak_kw"], "kW", 1) for name, group in summary["households"].items()},
        **feeder_figures(summary),
        "Unserved": (sum(summary["unserved_kwh"].values()), "kWh", 1),
        "Curtailed": (summary["curtailed_kwh"], "kWh", 1),
        "EV shortfall": (summary["ev_shortfall_kwh"], "kWh", 1),
        "Below comfort": (summary["cold_degree_hours"], "K h", 1),
        **{label: (count, "", 0) for label, count in _message_counts(result).items()},
    }


def _compared(own: tuple[float, str, int] | None, first: tuple[float, str, int] | None) -> str:
    if own is None:
        return ""
    value, unit, digits = own
    change = ""
    if first is not None and first[1] == unit and round(first[0], digits) and round(value - first[0], digits):
        change = f"{100 * (value - first[0]) / abs(first[0]):+,.1f} %"
    return tag("span", f"{format_number(value, digits)} {unit}", tag("small.change", change))


def _comparison(named: Mapping[str, Result]) -> Iterator[str]:
    summaries = {name: result.summary for name, result in named.items()}
    spans = {(each["start"], each["end"]) for each in summaries.values()}
    currencies = {each["currency"] or "" for each in summaries.values()}
    warnings = []
    if len(spans) > 1:
        warnings.append("The runs cover different times, so their totals are not like for like.")
    if len(currencies) > 1:
        warnings.append("The runs are in different currencies.")
    yield _warnings(warnings + [f"{name}: {text}" for name, each in summaries.items() for text in each["warnings"]])

    columns = [_headlines(result) for result in named.values()]
    used = {label for each in columns for label, (value, _, digits) in each.items() if round(value, digits)}
    labels = dict.fromkeys(label for each in columns for label in each if label in used)
    rows: list[Row] = [("", *named)]
    for label in labels:
        rows.append((label, *(_compared(each.get(label), columns[0].get(label)) for each in columns)))
    yield card("Side by side", table(rows), note="Changes are against the first run.")

    money = currencies.pop() if len(currencies) == 1 else "each run's own currency"
    cost = figures.totals({name: each["cost_breakdown"] for name, each in summaries.items()}, money)
    co2 = figures.totals({name: each["co2_breakdown_kg"] for name, each in summaries.items()}, "kg")
    yield _charts(cost, co2, figures.load_durations(named))
    yield bills_compared(named)
