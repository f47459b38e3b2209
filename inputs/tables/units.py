"""Units as people write them, and their size in the units of a scenario."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from .words import CARBON, PRICE, TEMPERATURE

Quantity = Literal["power", "price", "carbon", "share", "temperature", "number"]
UnitKind = Literal["power", "energy", "price", "money", "carbon", "mass", "share", "temperature", "other"]


@dataclass(frozen=True)
class MeasuringUnit:
    """A value times `factor`, plus `offset`, is in kW, kWh, money per kWh, kg per kWh, a share or Celsius.

    `currencies` holds every currency that the text could mean, and is empty where it names none.
    """

    text: str
    kind: UnitKind
    factor: float = 1.0
    offset: float = 0.0
    currencies: frozenset[str] = frozenset()


OWN_UNITS: dict[Quantity, MeasuringUnit] = {
    "power": MeasuringUnit("kW", "power"),
    "price": MeasuringUnit("per kWh", "price"),
    "carbon": MeasuringUnit("kg/kWh", "carbon"),
    "share": MeasuringUnit("1", "share"),
    "temperature": MeasuringUnit("°C", "temperature"),
    "number": MeasuringUnit("1", "share"),
}

_BTU_KWH = 1055.05585262 / 3.6e6
_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6, "t": 1e9}
_SIZES: dict[UnitKind, dict[str, float]] = {
    "power": {f"{prefix}w": size for prefix, size in _PREFIXES.items() if prefix != "t"}
    | {"watt": 1e-3, "watts": 1e-3, "kilowatt": 1, "kilowatts": 1, "megawatt": 1e3, "megawatts": 1e3, "千瓦": 1}
    | {"兆瓦": 1e3, "万千瓦": 1e4, "万kw": 1e4}
    | {"btuh": _BTU_KWH, "mbh": 1e3 * _BTU_KWH, "квт": 1},
    "energy": {f"{prefix}wh": size for prefix, size in _PREFIXES.items()}
    | {f"{prefix}j": size / 3600 for prefix, size in _PREFIXES.items()}
    | {"joule": 1 / 3.6e6, "joules": 1 / 3.6e6, "btu": _BTU_KWH, "kbtu": 1e3 * _BTU_KWH, "mmbtu": 1e6 * _BTU_KWH}
    | {"therm": 1e5 * _BTU_KWH, "therms": 1e5 * _BTU_KWH, "kcal": 1.163e-3, "gcal": 1163, "千瓦时": 1, "квтч": 1}
    | {"兆瓦时": 1e3, "万千瓦时": 1e4, "万kwh": 1e4},
    "mass": {"g": 1e-3, "kg": 1, "t": 1e3, "tonne": 1e3, "tonnes": 1e3, "lb": 0.45359237, "lbs": 0.45359237},
    "share": {"%": 0.01, "percent": 0.01, "pct": 0.01, "1": 1, "-": 1, "pu": 1, "share": 1, "fraction": 1},
    # Known only so that they are not taken for kW.
    "other": dict.fromkeys(
        re.split(" ", "a v kv va kva mva var kvar mvar varh kvarh kvah ah hz m m2 m3 ft2 ft3 ccf l litres liters gal"),
        1.0,
    )
    | dict.fromkeys(("ton", "tons", "bar", "pa", "hpa", "km", "wp", "kwp", "mwp"), 1.0),
}
_TEMPERATURES = {
    **dict.fromkeys(("c", "celsius"), (1.0, 0.0)),
    **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
    **dict.fromkeys(("f", "fahrenheit"), (5 / 9, -160 / 9)),
}
_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0}

_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN CLP ARS"
_CROWNS = "DKK NOK SEK ISK"
_CODES = f"{_DOLLARS} {_CROWNS} EUR GBP CHF PLN CZK HUF RON BGN UAH RUB CNY JPY KRW INR BRL ZAR ILS AED SAR THB"
_MONEY: dict[str, tuple[float, str]] = {
    **{code.lower(): (1.0, code) for code in _CODES.split()},
    **dict.fromkeys(("€", "euro", "euros"), (1.0, "EUR")),
    **dict.fromkeys(("元", "rmb", "yuan"), (1.0, "CNY")),
    **dict.fromkeys(("p", "pence"), (0.01, "GBP")),
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢"), (0.01, f"EUR ZAR {_DOLLARS}")),
    **dict.fromkeys(("c€", "€c", "€ct", "eurct", "eurocent"), (0.01, "EUR")),
    **dict.fromkeys(("øre", "öre", "ore"), (0.01, _CROWNS)),
    **{"£": (1.0, "GBP"), "$": (1.0, _DOLLARS), "us$": (1.0, "USD"), "r$": (1.0, "BRL"), "¥": (1.0, "CNY JPY")},
    **{"kr": (1.0, _CROWNS), "zł": (1.0, "PLN"), "kč": (1.0, "CZK"), "₹": (1.0, "INR"), "rp": (0.01, "CHF")},
}


def currencies_named(text: str) -> frozenset[str]:
    """The currencies that a code or a symbol could mean."""
    return frozenset(_MONEY.get(text.strip().lower(), (1.0, text.strip().upper()))[1].split())


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> MeasuringUnit | None:
    """The unit that the whole of `text` names, if it names one."""
    tidy = unicodedata.normalize("NFKC", text.replace("º", "°")).strip(" []()")
    tidy = re.sub(r"(?i)[ _-]*co2[ _-]?(eq?(?![a-z]))?", "", tidy)
    parts = re.split(r"(?i)/|\bper\b|_per_", tidy)
    top, *under = (re.sub(r"[ ._·*^]|(?<=\w)-(?=\w)", "", part) for part in parts)
    scale = re.sub(r"^(°|degrees?|deg)", "", top.lower())
    if not under and scale in _TEMPERATURES:
        return MeasuringUnit(text, "temperature", *_TEMPERATURES[scale])
    if under and _simple(top) is None and not re.match(r"(?i)\w{0,3} ?(/|per\b)", tidy):
        return None  # only one short word can be a currency that is not listed
    unit = _ratio(top, under) if under else _simple(top)
    return replace(unit, text=text.strip(" []()")) if unit else None


def _simple(word: str) -> MeasuringUnit | None:
    if word in ("mW", "mWh"):
        return MeasuringUnit(word, "power" if word == "mW" else "energy", 1e-6)
    lower = re.sub(r"watts?hours?$", "wh", word.lower())
    if lower.endswith("wh"):
        lower = re.sub(r"^(k)ilo|^(m)ega", r"\1\2", lower)
    scaled = re.fullmatch(r"x?(10{2,6})([kmg]?wh?)", lower)  # "x1000 kWh"
    if scaled and (unit := _simple(scaled[2])):
        return replace(unit, factor=int(scaled[1]) * unit.factor)
    if lower in _MONEY:
        return MeasuringUnit(word, "money", _MONEY[lower][0], currencies=currencies_named(lower))
    # kWe and MWh_th say what is carried, which does not change the size.
    for name in (lower, re.sub(r"^([kmg]wh?)(el?|th?|ac|dc)$", r"\1", lower)):
        for kind, sizes in _SIZES.items():
            if name in sizes:
                return MeasuringUnit(word, kind, sizes[name])
    return None


def _ratio(over: str, under: list[str]) -> MeasuringUnit | None:
    top, bottom = _simple(over), _simple(under[0])
    if bottom and bottom.kind == "energy" and len(under) == 1:
        if top is None and len(over) <= 3:
            return MeasuringUnit("", "price", 1 / bottom.factor, currencies=frozenset(re.findall("[A-Z]{3}", over)))
        if top and top.kind in ("money", "mass"):
            kind: UnitKind = "price" if top.kind == "money" else "carbon"
            return MeasuringUnit("", kind, top.factor / bottom.factor, currencies=top.currencies)
    if top is None or top.kind == "share":
        return None
    period = re.fullmatch(r"([1-9]\d{0,3})?([a-z]+?)(utes?|s)?", under[0].lower())
    if top.kind == "energy" and len(under) == 1:
        if period and period[2] in _HOURS:
            return MeasuringUnit("", "power", top.factor / (int(period[1] or 1) * _HOURS[period[2]]))
        if under[0].lower() in ("hh", "halfhour", "interval", "period", "step", "month"):
            return top
    if top.kind == "power" and under[0].lower() in ("kwp", "kw"):
        return MeasuringUnit("", "share", top.factor)
    return MeasuringUnit("", "other") if bottom or (period and period[2] in _HOURS) else None


def unit_in(label: str) -> MeasuringUnit | None:
    """The unit in a header: `load_kw`, `Load in kW`, `price_eur_mwh`, `Load [kW](Hourly)` or `kWh used`."""
    label = label[-200:].strip()
    brackets = [parse_unit(inside) for inside in re.findall(r"[(\[{]([^()\[\]{}]+)[)\]}]", label)]
    # A lone letter in brackets may as well be a phase or a tag, so a longer unit elsewhere outranks it.
    found = [_ending(label), *brackets[::-1], _among_words(label)]
    units = [unit for unit in found if unit and unit.text not in ("1", "-")]
    return min(units, key=lambda unit: len(unit.text) == 1 and unit.text not in "WwJ%", default=None)


def _ending(label: str) -> MeasuringUnit | None:
    if label.endswith((")", "]", "}")):
        return None
    words = re.split(r"[ _,:]+|\.(?=\w\w)", re.sub(r"\s*/\s*", "/", label))[-6:]
    for start in range(len(words)):
        tail = words[start:]
        if start and words[start - 1].isdigit() and label.count(" ") > 2:
            continue  # "Output of the 5 kW array" gives a size, not a unit
        if len(tail) > 1 and parse_unit(tail[0]) is None and not re.match("(?i)per$|deg", tail[0]):
            continue
        spelt_out = len(tail) != 2 or len(tail[0]) > 1
        unit = parse_unit(" ".join(tail)) if spelt_out else None
        if unit is None and len(tail) == 2 and (spelt_out or PRICE.within(label) or CARBON.within(label)):
            ratio = parse_unit("/".join(tail))  # "eur_mwh"
            unit = ratio if ratio and ratio.kind in ("price", "carbon") and parse_unit(tail[0]) else None
        if unit is None and len(tail) == 1:
            unit = parse_unit(tail[0].partition("/")[2])  # "Power/kW"
        if unit and (len(unit.text) > 1 or unit.text in "WwJj%€£$" or _is_expected(unit, label)):
            return unit
    return None


def _is_expected(unit: MeasuringUnit, label: str) -> bool:
    """A lone letter ends `price_p` and `temp_f` as a unit, but not `phase_c`."""
    return PRICE.within(label) if unit.kind == "money" else unit.kind == "temperature" and TEMPERATURE.within(label)


def _among_words(label: str) -> MeasuringUnit | None:
    """Away from the end of a name, only a unit that cannot be an ordinary word counts."""
    pattern = r"(?<![\d])(?<!\d )(?:\b|_)([^\s_()\[\]]+/[kMG]Wh|(?i:[kmg]wh?|wh)|(?<=_)[Ww](?=_))(?=\b|_)"
    pattern += r"|(?<=[a-z])([KMG]?Wh?|kWh?)\b"
    if re.search(r"\.\w+$", label):
        return None  # in `device.key`, the device's name says nothing about the unit
    match = re.search(pattern, label)
    if match and (unit := parse_unit(match[1] or match[2])):
        return unit
    # A garbled currency must not hide that a price is by the MWh.
    per = re.search(r"/ ?([kMG]Wh)\b", label)
    return parse_unit(f"/{per[1]}") if per else None


def fit(unit: MeasuringUnit, quantity: Quantity) -> MeasuringUnit | None:
    """`unit` as a measure of `quantity`, or None if it cannot be one."""
    if quantity == "number":
        return unit if unit.kind == "share" else OWN_UNITS[quantity]
    if unit.kind == quantity or (quantity, unit.kind) in (("power", "energy"), ("price", "money")):
        return unit
    if (quantity, unit.kind) == ("carbon", "price") and not unit.currencies:  # "co2_per_kwh"
        return replace(unit, kind="carbon")
    if quantity == "price" and unit.kind == "energy":  # "price_mwh"
        return MeasuringUnit(f"per {unit.text}", "price", 1 / unit.factor)
    return None
