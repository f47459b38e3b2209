"""What every converter model promises the plant, and each one's own figures."""

import numpy as np
import pytest

from hearthgrid.agents.physics import part_load
from hearthgrid.agents.physics.part_load import MODELS
from hearthgrid.environment.errors import InputError

LOADS = np.linspace(0, 1.1, 221)
AGES = np.array([[0.0], [8760], [30_000], [100_000], [1e6]])
VARIANTS = [
    *((name, {}) for name in MODELS),
    ("yuan_sofc", {"hydrogen_share": 0, "heat_recovery": 1, "drift_v_per_hour": 4e-6}),
    ("yuan_sofc", {"hydrogen_share": 1, "heat_recovery": "exchangers", "drift_v_per_hour": 4e-6}),
    ("yuan_sofc", {"heat_recovery": "exchangers", "air_utilisation": 0.5, "rated_w_per_m2": 4000}),
    ("yuan_sofc", {"temperature_k": 1073, "fuel_utilisation": 0.5, "limiting_a_per_m2": 3000}),
    ("jing_sofc", {"heat_to_power": 2, "heat_to_power_rise": 0.1}),
    ("cao_fuel_cell", {"efficiency": 0.7}),
    ("pem", {"rated_a_per_m2": 8500, "utilisation": 0.8}),
    ("alkaline", {"rated_a_per_m2": 100, "temperature_c": 100}),
    ("das_engine", {"units": 7}),
    ("das_turbine", {"units": 3, "ambient_c": 40, "heat_to_power": 5}),
]


@pytest.mark.parametrize(("name", "parameters"), VARIANTS)
def test_what_every_model_promises(name, parameters):
    with np.errstate(all="raise"):
        unit = MODELS[name](LOADS, AGES, **parameters)
    for flow in unit.input, unit.output, unit.heat:
        assert flow.shape == (len(AGES), len(LOADS))
        assert (flow[:, 0] == 0).all()
        assert np.diff(flow).min() >= -1e-12
    assert (unit.output + unit.heat <= unit.input + 1e-12).all()
    assert (unit.input if name == "alkaline" else unit.output) == pytest.approx(np.minimum(LOADS, unit.available))
    assert unit.available[0] == 1 or "ambient_c" in parameters
    assert np.diff(unit.available, axis=0).max() <= 0 <= unit.available.min()
    assert 0 < unit.min_load < MODELS[name](1, unit.life_hours, **parameters).available


@pytest.mark.parametrize("name", MODELS)
def test_one_load_gives_what_it_gives_among_many(name):
    many = MODELS[name](np.array([0.2, 0.4]), 5000)
    assert MODELS[name](0.4, 5000)[:3] == pytest.approx([flow[1] for flow in many[:3]])


@pytest.mark.parametrize("name", ["pem", "alkaline", "cao_fuel_cell"])
def test_age_lowers_the_efficiency(name):
    unit = MODELS[name](0.4, np.array([0.0, 8760, 30_000]))
    assert np.diff(unit.output / unit.input).max() < 0


def test_yuans_stack_at_200_and_800_w():
    unit = part_load.yuan_sofc(np.array([0.25, 1]))
    assert unit.output / unit.input == pytest.approx([0.659, 0.616], abs=1e-3)
    assert unit.heat == pytest.approx(0.8 * (unit.input - unit.output))


def test_yuans_stack_rated_at_the_point_of_table_4():
    assert 1 / part_load.yuan_sofc(1, rated_w_per_m2=4000 * 0.617).input == pytest.approx(0.872 * 0.617, rel=0.005)


def test_jings_system_at_full_load():
    assert part_load.jing_sofc(1)[:3] == pytest.approx((1 / 0.479, 1, 0.72))
    assert part_load.jing_sofc(1, heat_to_power=2).heat == pytest.approx(1.088, abs=1e-3)


def test_caos_stack_turns_power_into_heat_as_it_ages():
    fuel, power, heat, *_ = part_load.cao_fuel_cell(1, 5 * 8760)
    assert (fuel, power + heat, heat / power) == pytest.approx((2, 1.8, 0.88))


def test_the_pem_stack_at_500_ma_per_cm2_and_after_a_year():
    fuel, power, heat, *_ = part_load.pem(500 * 0.7209 / (700 * 0.6573))
    assert (power / fuel, power + heat) == pytest.approx((0.7209 / 1.2532, fuel), rel=1e-3)
    aged = part_load.pem(1, 8760)
    assert (aged.input, aged.output) == pytest.approx((1.2532 / 0.6573, 1 - 0.0327 / 0.6573), rel=1e-3)


def test_the_electrolyser_at_2000_a_per_m2_and_after_a_year():
    unit = part_load.alkaline(2000 * 1.7102 / (3000 * 1.8029))
    assert unit.output / unit.input == pytest.approx(0.9540 * 1.2532 / 1.7102, rel=1e-3)
    assert part_load.alkaline(1, 8760).available == pytest.approx(1 - 0.263 / 1.8029, rel=1e-3)


def test_the_engines_heat_is_capped_and_the_turbines_need_not_be():
    assert part_load.das_engine(1)[:3] == pytest.approx((1 / 0.3702, 1, 1.70), rel=1e-3)
    assert part_load.das_engine(1, heat_recovery=0.5).heat == pytest.approx(0.85, rel=1e-3)
    assert part_load.das_turbine(1)[:3] == pytest.approx((1 / 0.2461, 1, 2.17), rel=1e-3)


def test_a_bank_runs_one_unit_at_low_load():
    bank = part_load.das_engine(0.25, units=4)
    assert (bank.output / bank.input, bank.min_load) == pytest.approx((0.3702, 0.075), rel=1e-3)


def test_a_turbine_follows_the_air():
    assert part_load.das_turbine(1, ambient_c=np.array([10.0, 35])).output == pytest.approx([1, 0.8])


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("yuan_sofc", "hydrogen_share", 20),
        ("yuan_sofc", "rated_w_per_m2", 1e5),
        ("yuan_sofc", "heat_recovery", "chain"),
        ("jing_sofc", "heat_to_power", -1),
        ("cao_fuel_cell", "efficiency", 50),
        ("pem", "rated_a_per_m2", 12_000),
        ("pem", "heat_recovery", 1.2),
        ("alkaline", "temperature_c", 353),
        ("das_engine", "units", 0),
        ("das_turbine", "units", 1.5),
    ],
)
def test_a_bad_parameter_is_refused_by_name(name, key, value):
    with pytest.raises(InputError, match=f"^{key}: "):
        MODELS[name](1, **{key: value})
