"""What each device costs to buy, and that price as a yearly sum."""

from typing import Any

import numpy as np

from ..agents.device import Device
from ..analysis.economics import annuity
from ..environment.arrays import Floats
from ..environment.errors import refuse
from .resolve import Resolver
from .schema.base import Faults
from .schema.devices import DeviceKeys
from .schema.top import EconomicsKeys
from .sites import SiteDraft

# The key that `capital_cost_per_kw` is a price for: the first of these that a device has. A collector's square metre
# takes a kW of full sunlight.
RATING_KEYS = ("charger_kw", "capacity_kw", "area_m2", "discharge_kw", "heating_kw", "import_limit_kw")


def rating_key(keys: DeviceKeys) -> str | None:
    return next((key for key in RATING_KEYS if getattr(keys, key, None) is not None), None)


def capital(draft: SiteDraft, economics: EconomicsKeys | None) -> dict[str, dict[str, Any]]:
    """For each device with a price, summed over homes: `price`, `annuity`, `upkeep_per_year` and the longest life.

    The annuity is None if neither the device's life nor the project's is given.
    """
    faults, found, terms = Faults(), {}, economics or EconomicsKeys()
    for device in draft.devices:
        keys = draft.keys.get(device.name)
        if keys is None or (keys.capital_cost_per_kw is None and keys.capital_cost_per_kwh is None):
            continue
        own, name = draft.resolver.part(f"devices.{device.name}", keys.share), f"{draft.name}.{device.name}".lstrip(".")
        with faults.under(own.path):
            prices = device_prices(keys, device, own)
            price, lives = float(prices.sum()), own.number(keys, "lifetime_years", terms.project_years or 0)
            found[name] = {"price": price, "annuity": None, "upkeep_per_year": price * keys.upkeep_share_per_year}
            found[name]["lifetime_years"] = float(lives.max()) or None
            if lives.all():
                distinct, index = np.unique(lives, return_inverse=True)
                found[name]["annuity"] = sum(
                    float(annuity(part, terms.interest_rate, life, terms.project_years, keys.replacement_share))
                    for life, part in zip(distinct.tolist(), np.bincount(index, prices), strict=True)
                )
            else:
                own.sources.warnings.append(f"{name} has a price but no lifetime_years, so there is no annual cost.")
    faults.raise_any()
    return found


def device_prices(keys: DeviceKeys, device: Device, own: Resolver) -> Floats:
    """What a device costs to buy in each row."""
    prices = own.full(0)
    if keys.capital_cost_per_kw is not None:
        if (key := rating_key(keys)) is None:
            remedy = "Remove it, or give an import_limit_kw" if keys.kind == "grid" else "Remove it"
            raise refuse("capital_cost_per_kw", f"this {keys.kind} has no rating in kW to price", remedy)
        rating_kw = own.highest(own.series(keys, key)) if key == "import_limit_kw" else own.size(keys, key)
        prices = prices + own.number(keys, "capital_cost_per_kw") * rating_kw
    if keys.capital_cost_per_kwh is not None:
        if (capacity_kwh := getattr(device, "capacity_kwh", None)) is None:
            raise refuse("capital_cost_per_kwh", f"a {keys.kind} stores nothing", "Use capital_cost_per_kw")
        prices = prices + own.number(keys, "capital_cost_per_kwh") * capacity_kwh * own.present
    return prices
