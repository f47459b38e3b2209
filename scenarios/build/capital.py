"""What each device costs to buy, and how long it lasts."""

from ...agents.devices.base import DeviceModel
from ...agents.devices.curved import CurvedConverter
from ...agents.devices.store import Store
from ...agents.physics.ageing import battery_cycles
from ...analysis.assets import Asset
from ...environment.arrays import Floats
from ...environment.errors import refuse
from ..devices.base import DeviceKeys
from ..resolve import Resolver
from ..schema.base import Faults
from ..schema.top import EconomicsKeys
from .sites import SiteDraft

# The key that `capital_cost_per_kw` is a price for: the first of these that a device has. A collector's square metre
# takes a kW of full sunlight.
RATING_KEYS = ("charger_kw", "capacity_kw", "area_m2", "discharge_kw", "heating_kw", "import_limit_kw", "rating_kw")


def capital(draft: SiteDraft, economics: EconomicsKeys | None) -> dict[str, Asset]:
    """Each device that has a price, by its name in results."""
    faults, found, terms = Faults(), {}, economics or EconomicsKeys()
    for device in draft.devices:
        keys = draft.keys.get(device.name)
        if keys is None or (keys.capital_cost_per_kw is None and keys.capital_cost_per_kwh is None):
            continue
        own, name = draft.resolver.part(f"devices.{device.name}", keys.share), f"{draft.name}.{device.name}".lstrip(".")
        with faults.under(own.path):
            wear_per_kwh, wear_per_hour = _wear_rates(keys, device)
            found[name] = Asset(
                site=draft.name,
                device=device.name,
                prices=device_prices(keys, device, own),
                lifetime_years=own.number(keys, "lifetime_years", terms.project_years or 0),
                wear_per_kwh=wear_per_kwh,
                wear_per_hour=wear_per_hour,
                replacement_share=keys.replacement_share,
                upkeep_share_per_year=keys.upkeep_share_per_year,
                interest_rate=terms.interest_rate,
                project_years=terms.project_years,
            )
            if not found[name].has_life:
                own.sources.warnings.append(f"{name} has a price but no lifetime_years, so there is no annual cost.")
    faults.raise_any()
    return found


def _wear_rates(keys: DeviceKeys, device: DeviceModel) -> tuple[Floats, float]:
    """The share of its life that a kWh in or out takes, and that an hour of running takes."""
    if getattr(keys, "wear_cost", False):  # the operating cost already pays for what use wears out
        return device.zero, 0.0
    if isinstance(device, Store) and device.life_cycles is not None:
        return battery_cycles(device.zero + 1, device.capacity_kwh) / device.life_cycles, 0.0
    if isinstance(device, CurvedConverter) and device.curve.ages:
        return device.zero, 1 / device.curve.life_hours
    return device.zero, 0.0


def device_prices(keys: DeviceKeys, device: DeviceModel, own: Resolver) -> Floats:
    """What a device costs to buy in each row."""
    prices = own.full(0)
    if keys.capital_cost_per_kw is not None:
        key = next((each for each in RATING_KEYS if getattr(keys, each, None) is not None), None)
        if key is None:
            remedy = "Remove it, or give an import_limit_kw or a rating_kw" if keys.kind == "grid" else "Remove it"
            raise refuse("capital_cost_per_kw", f"this {keys.kind} has no rating in kW to price", remedy)
        if key == "import_limit_kw":
            rating_kw = own.highest(own.series(keys, key))
        else:
            rating_kw = own.full(getattr(keys, key)) if key == "rating_kw" else own.size(keys, key)
        prices = prices + own.number(keys, "capital_cost_per_kw") * rating_kw
    if keys.capital_cost_per_kwh is not None:
        if (capacity_kwh := getattr(device, "capacity_kwh", None)) is None:
            raise refuse("capital_cost_per_kwh", f"a {keys.kind} stores nothing", "Use capital_cost_per_kw")
        prices = prices + own.number(keys, "capital_cost_per_kwh") * capacity_kwh * own.present
    return prices
