"""A study's function takes the keys of its file as named arguments."""

import inspect
import re

import pytest

import hearthgrid as hg
from hearthgrid.scenarios.schema.sizing import SizingKeys
from hearthgrid.studies.study_file import KINDS
from helpers import demand, grid, refusal, site

HERE = hg.Runner(workers=1)


def home():
    battery = {"kind": "battery", "capacity_kwh": {"size": [0, 4]}, "charge_kw": 1, "discharge_kw": 1, "initial_soc": 0}
    costs = {"charge_efficiency": 1, "discharge_efficiency": 1, "capital_cost_per_kwh": 100, "lifetime_years": 10}
    return site(2, {"load": demand(10), "grid": grid(0.2), "battery": battery | costs})


@pytest.mark.parametrize("kind", KINDS)
def test_a_signature_has_exactly_the_fields_and_defaults_of_its_keys(kind):
    function, model, subject, _ = KINDS[kind]
    expected = {key: field.default for key, field in model.model_fields.items()}
    if issubclass(model, SizingKeys):  # any other default would hide the scenario's own `sizing`
        expected |= dict.fromkeys(SizingKeys.model_fields)
    if kind == "front":
        expected["method"] = "milp"
    first, *others = inspect.signature(function).parameters.values()
    assert first.name == subject
    assert {each.name: each.default for each in others} == expected | {"runner": None}
    assert {each.kind for each in others} == {inspect.Parameter.KEYWORD_ONLY}


def explained(function):
    entries = re.findall(r"^    (\w[\w, ]*): ", inspect.getdoc(function), re.MULTILINE)
    return ", ".join(entries).split(", ")


@pytest.mark.parametrize("kind", KINDS)
def test_the_docstring_explains_each_argument(kind):
    function = KINDS[kind].function
    names = explained(function)
    if kind == "front":
        assert "are as in `size`" in inspect.getdoc(function)
        names += [name for name in explained(hg.size) if name not in names]
    assert sorted(names) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("kind", KINDS)
def test_a_misspelt_argument_gets_a_suggestion(kind):
    assert "'nane' is an unknown key. Did you mean 'name'" in refusal(KINDS[kind].function, home(), nane="x")


def test_a_misspelt_argument_is_reported_with_the_other_faults():
    message = refusal(hg.sweep, home(), gird={}, replications=0)
    assert "Did you mean 'grid'" in message
    assert "replications: 0 cannot be used" in message


def test_none_counts_as_not_given():
    plain = site(2, {"load": demand(10), "grid": grid(0.2)})
    found = hg.compare_controllers(scenario=plain, controllers=None, bound=None, mip_gap=None, runner=HERE)
    assert list(found.table) == ["measure", "fel", "milp", "optimum"]
    assert hg.size(home(), method=None, points=None, runner=HERE).kind == "size"
