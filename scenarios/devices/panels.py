"""PV and solar thermal collectors."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from ...agents.devices.source import Source
from ...agents.physics import solar
from ...environment.arrays import Floats
from ...environment.series import Feed
from ..schema.amounts import EFFICIENCY, NOT_NEGATIVE, SHARE, Amount, Positive, Range, Size, plain
from .base import Built, Context, DeviceKeys

# In a group, panels are sorted into classes this wide, so that the sun is worked out for few planes.
TILT_CLASS_DEG, AZIMUTH_CLASS_DEG = 5, 15


class PanelKeys(DeviceKeys):
    tilt_deg: Annotated[Any, Amount(Range(0, 90))] = 30.0
    """The slope from the horizontal."""
    azimuth_deg: Annotated[Any, Amount(Range(0, 360))] = None
    """Where it faces, clockwise from north; by default the equator."""
    availability: Annotated[Any, Amount(SHARE, "share")] = None
    """What it can give as a share of its capacity; by default from the weather."""

    def build(self, context: Context) -> Built:
        return _panel(self, context)


class PvKeys(PanelKeys):
    """Solar panels. Curtailing is free."""

    capacity_kw: Size
    """The rated power."""
    model: Literal["temperature_coefficient", "single_diode", "jing"] = "temperature_coefficient"
    """How output follows from the weather."""
    ramp_per_hour: Positive = None
    """The fastest change, as a share of capacity. A rise is curtailed to it; only `milp` can keep a fall to it."""
    module: Literal["hs_pl_135", "sm55"] = "hs_pl_135"
    """The module of the `single_diode` model."""
    system_losses: Annotated[float, plain(SHARE)] = 0.14
    """Wiring, inverter, dirt and mismatch."""
    temperature_coefficient_per_k: Annotated[float, plain(Range(-0.02, 0))] = -0.004
    """The change in output for each kelvin that the cells are above 25 °C."""


class SolarThermalKeys(PanelKeys):
    """A solar thermal collector. Its capacity is the sunlight on it at 1 kW/m²."""

    area_m2: Size
    """The collector's area."""
    fluid_c: Annotated[float, plain(Range(0, 300))] = 60.0
    """The mean temperature of its fluid."""
    optical_efficiency: Annotated[float, plain(EFFICIENCY)] = 0.73
    """Its efficiency with no heat loss."""
    linear_loss_w_per_m2_k: Annotated[float, plain(NOT_NEGATIVE)] = 1.26
    """Heat loss for each kelvin above the air."""
    quadratic_loss_w_per_m2_k2: Annotated[float, plain(NOT_NEGATIVE)] = 0.004
    """Heat loss for the square of that."""


def _panel(keys: PanelKeys, context: Context) -> Built:
    resolver, electric = context.resolver, isinstance(keys, PvKeys)
    capacity_kw = resolver.size(keys, "capacity_kw" if electric else "area_m2")
    ramp_kw = resolver.number(keys, "ramp_per_hour") * capacity_kw if getattr(keys, "ramp_per_hour", None) else None
    device = Source(
        **context.common(keys, "electricity" if electric else "heat"), capacity_kw=capacity_kw, ramp_kw_per_hour=ramp_kw
    )
    if keys.availability is not None:
        return device, Feed({"availability": resolver.series(keys, "availability")})
    weather = resolver.sources.needed_weather("availability")
    model_keys = type(keys).model_fields.keys() - PanelKeys.model_fields.keys()
    own_keys = model_keys - {"capacity_kw", "area_m2", "ramp_per_hour"}
    options = {key: getattr(keys, key) for key in own_keys}
    model: Callable[..., Floats] = solar.pv_availability if electric else solar.collector_yield_kw_per_m2

    def shape(row: int) -> Floats:
        tilt_deg, azimuth_deg = (each.item(row) for each in angles)
        sources, plane = resolver.sources, (resolver.path, tilt_deg, azimuth_deg)
        if plane not in sources.planes:
            sources.planes[plane] = sources.on_steps(
                model(weather, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg, **options)
            )
        return sources.planes[plane]

    angles = [resolver.number(keys, "tilt_deg"), resolver.number(keys, "azimuth_deg", 180.0 * (weather.latitude >= 0))]
    for index, (key, width) in enumerate((("tilt_deg", TILT_CLASS_DEG), ("azimuth_deg", AZIMUTH_CLASS_DEG))):
        if not isinstance(getattr(keys, key), float | None):
            angles[index] = (angles[index] / width).round() * width
    return device, Feed({"availability": resolver.by_class(angles, shape)})
