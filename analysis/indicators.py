"""Figures of merit for a run: economic, environmental and technical. One that has no meaning for a run is None."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from math import isfinite
from typing import Any

from .economics import Renewal, net_present_cost, payback_with_renewals_years, runs_per_year
from .matching import matched_electricity_kwh
from .result import Result
from .text import named_devices

Figures = dict[str, float | None]


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole > 0 else None


def saving(baseline: float, value: float) -> float | None:
    """The share by which a value lies under its baseline: Jing et al.'s Eqs 19 (OPEXS) and 21 (CES)."""
    return ratio(baseline - value, abs(baseline))


def chp_indicators(power_kwh: float, heat_kwh: float, fuel_kwh: float, heat_demand_kwh: float) -> Figures:
    """Das and Al-Abdeli's Eqs 5 and 12, from the prime movers' power and the part of their heat that was used."""
    return {
        "chp_efficiency": ratio(power_kwh + heat_kwh, fuel_kwh),
        "recovered_heat_to_power": ratio(heat_kwh, power_kwh),
        "recovered_heat_share": ratio(heat_kwh, heat_demand_kwh),
    }


def on_site_indicators(
    used_kwh: Mapping[str, float], made_kwh: Mapping[str, float], demand_kwh: Mapping[str, float]
) -> Figures:
    """Jing et al.'s Eqs 22 to 24, from the energy made on site and the part of it that demands used, by carrier.

    Electricity counts for one half, and heat and cooling share the other. A carrier that the site lacks is left out.
    """

    def blend(whole_kwh: Mapping[str, float]) -> float | None:
        shares = {c: min(max(used_kwh[c] / kwh, 0.0), 1.0) for c, kwh in whole_kwh.items() if kwh > 0}
        return _mean([shares.get("electricity"), _mean([shares.get("heat"), shares.get("cooling")])])

    oef, oem = blend(demand_kwh), blend(made_kwh)
    return {"oef": oef, "oem": oem, "oep": None if oef is None else (oef + (oem or 0.0)) / 2}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(sum(known), len(known))


def savings(own: Mapping[str, Any], baseline: Mapping[str, Any]) -> Figures:
    """The shares of operating cost and of CO2 that a run saves against a baseline, from their indicators."""
    keys = {"opexs": "annual_operating_cost", "ces": "annual_co2_kg"}
    return {name: saving(baseline[key], own[key]) for name, key in keys.items()}


def investment(result: Result) -> dict[str, Any]:
    """All that a payback needs to know of a run, as plain values."""
    money = _money(result, runs_per_year(float(result.accounts["hours"].sum())), 0.0)
    worn = [each for each in result.summary["capital"].values() if each.get("renewal_cost")]
    return {
        "capital_cost": money["capital_cost"],
        "annual_operating_cost": money["annual_operating_cost"],
        "interest_rate": _interest_rate(result),
        "renewals": [[each["renewal_cost"], each["wear_life_years"]] for each in worn],
    }


def paybacks(own: Mapping[str, Any], baseline: Mapping[str, Any]) -> Figures:
    """When one `investment` has repaid what it costs beyond another. A payback that never comes is None."""
    extra_capital = own["capital_cost"] - baseline["capital_cost"]
    saving_per_year = baseline["annual_operating_cost"] - own["annual_operating_cost"]
    renewals = [Renewal(cost, years) for cost, years in own["renewals"]]
    renewals += [Renewal(-cost, years) for cost, years in baseline["renewals"]]
    found: Figures = {}
    for key, rate in (("payback_years", 0.0), ("discounted_payback_years", own["interest_rate"])):
        years = payback_with_renewals_years(extra_capital, saving_per_year, rate, renewals)
        found[key] = years if isfinite(years) else None
    return found


def _interest_rate(result: Result) -> float:
    return float(result.scenario.get("economics", {}).get("interest_rate", 0.0))


def indicators(result: Result, baseline: Result | None = None) -> Figures:
    """The indicators of a live or saved run, with its totals scaled to a year. A baseline adds savings and payback."""
    summary, scale = result.summary, runs_per_year(float(result.accounts["hours"].sum()))
    devices = dict(named_devices(summary))
    cars = [each for each in devices.values() if each["kind"] == "ev"]
    cars_kwh = _total(cars, "drawn_kwh", "electricity") - _total(cars, "supplied_kwh", "electricity")
    demand_kwh = summary["demand_kwh"] | {"electricity": summary["demand_kwh"]["electricity"] + cars_kwh}
    served_kwh = {carrier: kwh - summary["unserved_kwh"][carrier] for carrier, kwh in demand_kwh.items()}
    found = _money(result, scale, sum(served_kwh.values()))
    found["annual_co2_kg"] = summary["co2_kg"] * scale
    found["annual_life_cycle_co2_kg"] = _life_cycle_co2_kg(result, devices) * scale
    found["lpsp"] = summary["lpsp"]
    found |= _energy(result, list(devices.values()), demand_kwh, served_kwh)
    if baseline is None:
        return found
    return found | savings(found, indicators(baseline)) | paybacks(investment(result), investment(baseline))


def _money(result: Result, scale: float, served_kwh: float) -> Figures:
    summary, plant = result.summary, result.summary["capital"].values()
    # A demand charge is paid once a month, however little of the month the run covers.
    first = datetime.fromisoformat(summary["start"])
    last = datetime.fromisoformat(summary["end"]) - timedelta(seconds=1)
    months = 12 * (last.year - first.year) + last.month - first.month + 1
    charges = summary["cost_breakdown"]["demand_charges"]
    operating = (summary["operating_cost"] - charges) * scale + charges * 12 / months
    operating += sum(each["upkeep_per_year"] for each in plant)
    found: Figures = {"capital_cost": sum((each["price"] for each in plant), 0.0), "annual_operating_cost": operating}
    found |= dict.fromkeys(("annuity", "annual_cost", "lcoe", "net_present_cost"))
    if all(each["annuity"] is not None for each in plant):
        annuity = sum((each["annuity"] for each in plant), 0.0)
        annual = annuity + operating
        found |= {"annuity": annuity, "annual_cost": annual, "lcoe": ratio(annual, served_kwh * scale)}
        longest = max((each["lifetime_years"] for each in plant), default=None)
        if years := result.scenario.get("economics", {}).get("project_years", longest):
            found["net_present_cost"] = net_present_cost(annual, _interest_rate(result), years)
    return found


def device_keys(result: Result, path: str) -> Mapping[str, Any]:
    group, _, name = path.rpartition(".")
    keys: Mapping[str, Any] = (result.scenario["households"][group] if group else result.scenario)["devices"][name]
    return keys


def _life_cycle_co2_kg(result: Result, devices: Mapping[str, Mapping[str, Any]]) -> float:
    """Das and Al-Abdeli's Eq 6. A device with no life-cycle factor counts what it emitted in the run."""
    total_kg = 0.0
    for path, figures in devices.items():
        if (factor := device_keys(result, path).get("life_cycle_co2_kg_per_kwh")) is None:
            total_kg += figures.get("co2_kg", 0.0)
        else:
            total_kg += factor * (figures["supplied_kwh"][figures["carrier"]] + figures.get("curtailed_kwh", 0.0))
    return total_kg


def _total(devices: Iterable[Mapping[str, Any]], key: str, carrier: str | None = None) -> float:
    return sum((each[key][carrier] if carrier else each.get(key, 0.0) for each in devices), 0.0)


def _energy(
    result: Result,
    devices: list[Mapping[str, Any]],
    demand_kwh: Mapping[str, float],
    served_kwh: Mapping[str, float],
) -> Figures:
    summary = result.summary
    sources = [each for each in devices if "curtailed_kwh" in each]
    units = [each for each in devices if "running_hours" in each]
    movers = [unit for unit in units if unit["carrier"] == "electricity"]
    power_kwh, heat_kwh = (_total(movers, "supplied_kwh", carrier) for carrier in ("electricity", "heat"))
    fuel_kwh = _total(movers, "fuel_kwh") + _total(movers, "drawn_kwh", "hydrogen")
    found = chp_indicators(power_kwh, heat_kwh, fuel_kwh, demand_kwh["heat"])

    renewable_kwh = sum(sum(each["supplied_kwh"].values()) for each in sources)
    burnt_kwh = sum(sum(unit["supplied_kwh"].values()) for unit in units if "fuel_kwh" in unit)
    found["renewable_share"] = ratio(renewable_kwh, renewable_kwh + burnt_kwh + summary["import_kwh"])
    found["renewable_penetration"] = ratio(renewable_kwh + summary["curtailed_kwh"], sum(demand_kwh.values()))

    made_kwh, used_kwh = {}, {}
    for carrier in ("electricity", "heat", "cooling"):
        given_kwh = _total(sources + units, "supplied_kwh", carrier)
        made_kwh[carrier] = given_kwh + _total([s for s in sources if s["carrier"] == carrier], "curtailed_kwh")
        # Heat and cooling cannot be bought or sold, so all that is served of them was made on site.
        matched_kwh = matched_electricity_kwh(result) if carrier == "electricity" else given_kwh
        used_kwh[carrier] = min(matched_kwh, served_kwh[carrier])
    made_kwh["heat"] += _total(movers, "bypassed_heat_kwh")
    return found | on_site_indicators(used_kwh, made_kwh, {carrier: demand_kwh[carrier] for carrier in used_kwh})
