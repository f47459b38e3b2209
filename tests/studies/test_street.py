"""The bundled street: its figures against arithmetic, its sentences against made-up tables, and its folder."""

import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.studies.bundled import run_bundled
from hearthgrid.studies.running.runner import Outcome
from hearthgrid.studies.street import uptake, words

STREET = words.Street(2, 100, 1, "GBP", {}, {})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("street")


@pytest.fixture(scope="module")
def found(folder):
    return run_bundled("street-uptake", quick=True, runner=hg.Runner(workers=1, out=folder))


def test_a_case_counts_only_the_day_after_the_warm_up(found):
    shares = {"households.homes.one_of.0.heat_pump": 0.8, "households.homes.devices.car.share": 0.8}
    small = {"households.homes.count": 20, "time.duration": "2d", "households.homes.controllers": None}
    flows = hg.run(hg.load("winter-street", shares | small | {"controllers": None})).flows.iloc[24:]
    draw_kw = flows["grid.electricity_kw"]
    prices = [0.14 if hour < 7 else 0.29 for hour in flows.index.hour]
    cost = (draw_kw * prices).sum() + flows["homes.boiler.heat_kw"].sum() / 0.9 * 0.06
    case = found.table.set_index(["uptake", "way"]).loc[80, "No control"]
    expected = [draw_kw.max(), (draw_kw > 25).sum(), (draw_kw - 25).clip(lower=0).sum(), 7 * cost / 20]
    assert case[["peak_kw", "overload_hours", "overload_kwh", "bill_per_week"]].tolist() == pytest.approx(expected)


def test_the_night_tariff_overloads_at_night_and_the_aggregator_mends_it(found):
    hours = found.tables["hours"].query("uptake == 80 and peak_kw > 25.05")
    assert set(hours.query("way == 'Night tariff'")["hour"]) <= set(range(7))
    assert "Aggregator" not in set(hours["way"])
    assert found.summary["first_overload"]["Night tariff"] == 80


def test_all_homes_pay_the_same_for_the_battery(found):
    bills = found.tables["homes"].query("uptake == 80").pivot_table("bill_per_week", "home", "way")
    extra = bills["Community battery"] - bills["Night tariff"]
    assert extra.max() == pytest.approx(extra.min())
    annuity = 2.5 * 400 * 0.05 / (1 - 1.05**-15)
    capital_cost = found.table.set_index("way")["capital_cost_per_week"]
    assert capital_cost["Community battery"].tolist() == pytest.approx([annuity * 7 / 365] * 2)
    owners = found.tables["owners"].set_index("Owns")["Homes"]
    assert (owners[["Car", "Both"]].sum(), owners[["Heat pump", "Both"]].sum()) == (16, 16)


def test_the_study_opens_again_with_its_page(found, folder):
    opened = hg.open_study(folder)
    assert str(opened) == str(found)
    assert opened.sections()[0].title.split() == found.summary["finding"].split()
    assert [each.figure for each in opened.sections()] == [each.figure for each in found.sections()]
    *ways, rating = opened.sections()[0].figure["data"]
    assert ([way["name"] for way in ways], rating["y"]) == (list(words.WAYS), [25, 25])


def test_the_command_resumes_the_study(found, folder, command):
    journal = folder / "finished.jsonl"
    kept = journal.read_text("utf-8").splitlines()[1:]
    journal.write_text("\n".join(kept), "utf-8")
    status, output, _ = command("study", "street-uptake", "--quick", "--workers", 2, "--out", folder)
    assert (status, output.strip()) == (0, str(found))
    assert len(journal.read_text("utf-8").splitlines()) == len(kept) + 1


def test_an_uptake_with_a_failed_run_is_left_out():
    class LastFails:
        def gather(self, work, shared, tasks):
            ran = [Outcome(n, work(shared, task) if task[0] == 10 else {}, None) for n, task in enumerate(tasks)]
            return [*ran[:-1], Outcome(len(tasks) - 1, None, "it died")]

    found = uptake.study(LastFails(), quick=True)
    assert (set(found.table["uptake"]), found.failures) == ({10}, {"Community battery at 80 %": "it died"})


@pytest.mark.parametrize(
    ("peaks_kw", "ending"),
    [
        ([90, 90, 90, 90, 99, 99, 100.01, 99], "stays within its rating up to 50 % uptake of cars and heat pumps, how"),
        (
            [90, 120, 90, 90, 110, 150, 100, 100],
            "first overloads at 20 % uptake of cars and heat pumps on a night tariff and at 50 % with no control; "
            "with the aggregator and with a community battery it holds up to 50 %.",
        ),
        ([90] * 4 + [101] * 4, "at 50 % with a community battery; no way of running the street prevents it."),
    ],
)
def test_the_finding_follows_the_figures(peaks_kw, ending):
    cases = pd.DataFrame({"uptake": [20] * 4 + [50] * 4, "way": words.WAYS * 2, "peak_kw": peaks_kw})
    assert ending in words.finding(STREET, cases)


def test_a_span_of_hours_may_cross_midnight():
    assert words.clock_spans([0, 1, 17, 22, 23]) == ["from 17:00 to 18:00", "from 22:00 to 02:00"]
    assert words.clock_spans(range(24)) == ["from 00:00 to 24:00"]


def test_winners_and_losers_are_named():
    lines = [(way, owns, change) for way in words.WAYS for owns, change in (("Car", -2), ("Neither", 0.5))]
    said = words.who(STREET, pd.DataFrame(lines, columns=["way", "owns", "change"]))
    assert "With the aggregator, homes with only a car pay 2.00 GBP less, and those with no car" in said
    assert "heat pump pay 0.50 GBP more. The bill rises for 1 of the 2 homes." in said
