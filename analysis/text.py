"""A summary as text for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import zip_longest
from textwrap import wrap
from typing import Any

Row = Sequence[str]
SPREAD_HEADING = ("per home", "mean", "min", "10 %", "median", "90 %", "max")
# The figures of a grid that has a rating: key, label, unit and digits.
OVERLOAD = (
    ("overload_hours", "Time overloaded", "h", 2),
    ("overload_kwh", "Energy above rating", "kWh", 1),
    ("peak_overload_kw", "Peak above rating", "kW", 2),
)
# The figures of a feeder: key, label, unit, digits, and what turns the figure into that unit.
FEEDER_FIGURES = (
    ("min_voltage_pu", "Lowest voltage", "p.u.", 3, 1),
    ("max_voltage_pu", "Highest voltage", "p.u.", 3, 1),
    ("hours_out_of_limits", "Time out of voltage limits", "h", 2, 1),
    ("homes_failing_en50160", "Homes that fail EN 50160", "", 0, 1),
    ("loss_kwh", "Feeder's losses", "kWh", 1, 1),
    ("max_current_a", "Highest current", "A", 1, 1),
    ("max_line_loading", "Highest line loading", "%", 1, 100),
    ("max_transformer_loading", "Highest transformer loading", "%", 1, 100),
    ("max_hot_spot_c", "Transformer's hot spot", "°C", 1, 1),
    ("loss_of_life_hours", "Transformer's loss of life", "h", 2, 1),
)


def format_number(value: float, digits: int = 1) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def aligned(rows: Sequence[Row], left: Sequence[int] = (0,)) -> list[str]:
    """Rows as lines, with the columns in `left` flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    lines = []
    for row in rows:
        cells = [cell.ljust(widths[n]) if n in left else cell.rjust(widths[n]) for n, cell in enumerate(row)]
        lines.append("  ".join(cells).rstrip())
    return lines


def named_devices(summary: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each device's figures under its name in the tables."""
    for name, figures in summary["devices"].items():
        if name in summary["households"]:
            yield from ((f"{name}.{device}", each) for device, each in figures.items())
        else:
            yield name, figures


def headline_rows(summary: Mapping[str, Any]) -> list[Row]:
    money = summary["currency"] or ""
    rows: list[Row] = [("Operating cost", format_number(summary["operating_cost"], 2), money)]
    for key, cost in summary["cost_breakdown"].items():
        if abs(cost) >= 0.005:
            rows.append((f"  {key.replace('_', ' ')}", format_number(cost, 2), ""))
    rows.append(("CO2", format_number(summary["co2_kg"]), "kg"))
    rows += [(f"  {key}", format_number(value), "") for key, value in summary["co2_breakdown_kg"].items() if value]
    rows += [
        ("Import", format_number(summary["import_kwh"]), "kWh"),
        ("Export", format_number(summary["export_kwh"]), "kWh"),
    ]
    rows.append(("Peak import", format_number(summary["peak_import_kw"], 2), "kW"))
    rows += [
        (label, format_number(summary[key], digits), unit) for key, label, unit, digits in OVERLOAD if key in summary
    ]
    rows.append(("Unserved share (LPSP)", format_number(100 * summary["lpsp"], 2), "%"))
    optional = (
        ("curtailed_kwh", "Curtailed", "kWh"),
        ("ev_shortfall_kwh", "EV shortfall", "kWh"),
        ("ev_elsewhere_kwh", "EV charging elsewhere", "kWh"),
        ("cold_degree_hours", "Below comfort", "K h"),
    )
    return rows + [(label, format_number(summary[key]), unit) for key, label, unit in optional if summary[key] >= 0.05]


def _carrier_rows(summary: Mapping[str, Any]) -> list[Row]:
    keys = ("demand_kwh", "unserved_kwh", "spilled_kwh", "stored_change_kwh")
    rows: list[Row] = [("kWh", "demand", "unserved", "spilled", "change in stores")]
    for carrier in summary["demand_kwh"]:
        if any(values := [summary[key][carrier] for key in keys]):
            rows.append((carrier, *map(format_number, values)))
    return rows


def device_rows(summary: Mapping[str, Any]) -> list[Row]:
    def energies(by_carrier: Mapping[str, float]) -> str:
        return ", ".join(f"{format_number(kwh)} {carrier}" for carrier, kwh in by_carrier.items() if kwh >= 0.05)

    rows: list[Row] = [("device", "supplied kWh", "drawn kWh", "")]
    for name, figures in named_devices(summary):
        note = f"ends {figures['final_soc']:.0%} full" if "final_soc" in figures else ""
        if "starts" in figures:
            note = "1 start" if figures["starts"] == 1 else f"{figures['starts']:,} starts"
        rows.append((name, energies(figures["supplied_kwh"]), energies(figures["drawn_kwh"]), note))
    return rows


def _group_lines(name: str, group: Mapping[str, Any]) -> list[str]:
    peak = f"peak {format_number(group['peak_kw'])} kW"
    title = f"{name}: {group['count']:,} homes, {peak}, load factor {group['load_factor']:.2f}"
    if lost := group["homes_that_lost_power"]:
        title += f"; {lost:,} lost power, for up to {group['most_hours_without_power']:.3g} h"
    rows: list[Row] = [SPREAD_HEADING]
    for key, spread in group["per_home"].items():
        rows.append((key, *(format_number(value, 2) for value in spread.values())))
    return [title, *aligned(rows)]


def community_rows(summary: Mapping[str, Any]) -> list[Row]:
    """From what the homes would pay alone to their bills."""
    community, money = summary["community"], summary["currency"] or ""
    amounts = {
        "Bills alone": community["bills_alone"],
        "Gained in the market": -community["market_gain"],
        "Community's capital cost": community["capital_cost"],
        "Its other costs, less income": community["shared_cost"] - community["capital_cost"],
        "Bills": community["bills"],
    }
    shown = {label: amount for label, amount in amounts.items() if label.startswith("Bills") or abs(amount) >= 0.005}
    return [(label, format_number(amount, 2), money) for label, amount in shown.items()]


def community_text(summary: Mapping[str, Any]) -> str:
    community = summary["community"]
    market = "There is no market."
    if community["market"]:
        market = f"The market is {community['market']}, and {format_number(community['shared_kwh'])} kWh was shared."
    key = "equally" if community["cost_key"] == "equal" else f"by {community['cost_key']}"
    better, worse = community["homes_better_off"], community["homes_worse_off"]
    return f"{market} Costs are split {key}. Homes that pay less than alone: {better:,}; more: {worse:,}."


def _community_lines(summary: Mapping[str, Any]) -> list[str]:
    if "community" not in summary:
        return []
    return [*wrap(community_text(summary), 80), *aligned(community_rows(summary), left=(0, 2))]


def feeder_figures(summary: Mapping[str, Any]) -> dict[str, tuple[float, str, int]]:
    """Each figure that a run's feeder has, by its label, with its unit and digits."""
    feeder = summary.get("feeder", {})
    known = [figure for figure in FEEDER_FIGURES if feeder.get(figure[0]) is not None]
    return {label: (feeder[key] * scale, unit, digits) for key, label, unit, digits, scale in known}


def feeder_rows(summary: Mapping[str, Any]) -> list[Row]:
    figures = feeder_figures(summary).items()
    return [(label, format_number(value, digits), unit) for label, (value, unit, digits) in figures]


def network_control_text(summary: Mapping[str, Any]) -> str:
    if (control := summary.get("network_control")) is None:
        return ""
    count = control["homes_limited"]
    sentences = [f"Network control limited {count or 'no'} home{'s' * (count != 1)}."]
    for loss, what in (("curtailed", "generation"), ("withheld", "draw")):
        if (home := control[f"most_{loss}_home"]) is not None:
            all_kwh, most_kwh = format_number(control[f"{loss}_kwh"]), format_number(control[f"most_{loss}_kwh"])
            far = f"{100 * control[f'far_half_{loss}_share']:.0f} % of it in the far half of the feeder"
            sentences.append(f"It {loss} {all_kwh} kWh of {what}, {far}, and most at {home} ({most_kwh} kWh).")
    return " ".join(sentences)


def _message_lines(summary: Mapping[str, Any]) -> list[str]:
    messages = summary.get("messages", {})  # a run of release 0.1.0 has no such key
    lines = [f"Messages: {messages['sent']:,} sent, {messages['lost']:,} lost"] if messages.get("sent") else []
    if (talks := summary.get("aggregator")) and talks["negotiations"]:
        rounds = f"{talks['rounds']:,} rounds, and at most {talks['most_rounds']:,} in one"
        lines.append(f"Aggregator: {talks['negotiations']:,} negotiations took {rounds}")
    return lines


def span_text(summary: Mapping[str, Any]) -> str:
    start, end = (f"{datetime.fromisoformat(summary[key]):%Y-%m-%d %H:%M}" for key in ("start", "end"))
    return f"{start} to {end}: {summary['steps']:,} steps of {summary['step']}, {summary['agents']:,} agents"


def summary_text(summary: Mapping[str, Any]) -> str:
    blocks = [
        [summary["name"], span_text(summary)],
        aligned(headline_rows(summary), left=(0, 2)),
        aligned(_carrier_rows(summary)),
        aligned(device_rows(summary), left=(0, 1, 2, 3)),
        *(_group_lines(name, group) for name, group in summary["households"].items()),
        aligned(feeder_rows(summary), left=(0, 2)),
        wrap(network_control_text(summary), 80),
        _community_lines(summary),
        _message_lines(summary),
        [f"Warning: {text}" for text in summary["warnings"]],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)
