"""Reports, driven in a real browser, and the town that is the largest of them."""

import json
import shutil
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from playwright.sync_api import expect, sync_playwright

import hearthgrid as hg
from feeders import farm, line
from hearthgrid.analysis.report import Section, feeder, write_page, write_report
from hearthgrid.analysis.report.record import record
from hearthgrid.analysis.report.sankey import links
from hearthgrid.analysis.saved import TABLES
from hearthgrid.cli.runs import report
from hearthgrid.environment.journal import empty_table
from hearthgrid.scenarios.examples import ev_charging
from helpers import Script, at, boiler, demand, engine, grid, heat_pump, islanding, refusal, run, store

TESTS = Path(__file__).parents[1]
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
QUIET = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
)
MARKUP = "<i>x<script>window['ran']=1<!-- &amp; \"$y\""


@pytest.fixture(scope="module")
def browser():
    if not (path := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("no Chromium was found, so the report is not tried in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file, for a reader in another zone. The test fails on any console error or request."""
    context, faults = browser.new_context(viewport={"width": 1440, "height": 1100}, timezone_id="Asia/Tokyo"), []

    def opened(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield opened
    context.close()
    assert faults == []


def spot(page, share):
    """A point this far along the first chart."""
    box = page.locator(".area:visible").first.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def cells(page, device):
    """A device's lines in the inspector."""
    body = page.locator(".step:visible tbody", has=page.get_by_role("cell", name=device, exact=True))
    return [line.locator("td").all_text_contents() for line in body.locator("tr").all()]


def plotted(page, what, chart=".plot"):
    return page.locator(chart).first.evaluate(f"chart => chart.{what}")


def test_a_click_shows_the_step_and_a_drag_zooms(visit, tmp_path):
    # The battery is asked for 8 kW and can give 5. The cut at 02:30 leaves half an hour of the 4 kW load unserved.
    devices = {"load": demand([1, 6, 4, 2]), "grid": grid(import_limit_kw=9), "battery": store(initial_soc=0.5)}
    result = run(4, devices, [Script(battery=[0, 8, 0, 0])], [islanding(2.5, 0.5)], currency="GBP")
    page = visit(write_report(result, tmp_path / "report.html"))
    expect(page.locator(".tiles div").first).to_have_text("Operating cost1.20 GBP")  # (1 + 1 + 2 + 2) kWh at 0.20
    expect(page.locator("article > .warnings")).to_contain_text("2 kWh of electricity demand went unserved")
    start_s = pd.Timestamp("2023-01-02", tz="UTC").timestamp()
    assert plotted(page, "layout.shapes.map(s => [s.x0, s.x1])") == [[start_s + 9000, start_s + 10800]]
    supply, use = [[1, 1, 2, 2], [0, 5, 0, 0]], [[-1, -6, -2, -2], [0, 0, -2, 0]]
    assert plotted(page, "data.map(trace => trace.y.slice(0, 4))") == supply + use

    page.mouse.click(*spot(page, 1.5 / 4))
    expect(page.locator(".step h3")).to_have_text("Mon 2 Jan 2023, 01:00 to 02:00 UTC")
    first, state, reason, difference = cells(page, "battery")
    assert (first, state) == (["battery", "−5 to 5", "8", "5"], ["ends 0 % full"])  # noqa: RUF001
    assert reason[0].endswith("as listed")
    assert "discharge_kw" in difference[0]
    assert cells(page, "grid") == [["grid", "0 to 9", "", "1"]]

    page.get_by_label("Next step").click()
    expect(page.locator(".step .warnings")).to_contain_text("2 kW of electricity went unserved")
    expect(page.locator(".step")).to_contain_text("An event splits this step")
    assert [line[0] for line in cells(page, "battery") if len(line) == 4][1:] == ["02:00 to 02:30", "02:30 to 03:00"]

    page.mouse.move(*spot(page, 0.25))
    page.mouse.down()
    page.mouse.move(*spot(page, 0.875), steps=3)
    page.mouse.up()
    page.wait_for_function(f"[...document.querySelectorAll('.plot')].at(-1).layout.xaxis.range[0] > {start_s}")
    stores_s = page.locator(".plot").last.evaluate("chart => chart.layout.xaxis.range")
    assert stores_s == pytest.approx([start_s + 3600, start_s + 12600], abs=60)


def test_runs_are_compared_on_their_own_clock_and_names_stay_text(visit, tmp_path):
    def night(price):
        time = {"start": "2023-10-29", "step": "1h", "duration": "4h", "zone": "Europe/London"}
        homes = {"count": 7, "record_homes": "all", "devices": {MARKUP: demand([1, 2, 3, 4])}}
        keys = {"name": f"</script>{MARKUP}", "currency": "<i>", "households": {"<i>street": homes}}
        return hg.run(hg.Scenario(time=time, devices={"grid": grid(price)}, **keys))

    page = visit(write_report({MARKUP: night(0.2), "</script>cheap": night(0.15)}, tmp_path / "report.html"))
    cost = page.get_by_role("row").filter(has_text="Operating cost").locator("td")
    expect(cost).to_have_text(["Operating cost", "14.00 <i>", "10.50 <i>-25.0 %"])  # 7 homes of 10 kWh
    expect(page.locator(".ytick", has_text=MARKUP).first).to_have_text(MARKUP)
    expect(page.locator(".node-label", has_text=MARKUP)).to_contain_text(f"<i>street.{MARKUP}")
    assert plotted(page, "layout.xaxis.ticktext").count("01:00") == 2  # the clocks go back

    page.locator(".area:visible").first.scroll_into_view_if_needed()
    page.mouse.click(*spot(page, 1.5 / 4))
    expect(page.locator(".step:visible h3")).to_have_text("Sun 29 Oct 2023, 01:00 BST to 01:00 GMT")
    page.get_by_role("button", name="</script>cheap").click()
    expect(page.locator(".step:visible")).to_contain_text("01:00 BST to 01:00 GMTCost 2.1 <i>")  # 14 kWh at 0.15
    expect(page.locator(".step:visible .heading")).to_have_text(["electricity", *(f"<i>street/{n}" for n in range(5))])
    expect(page.locator(".step:visible")).to_contain_text("2 more recorded homes are left out")
    page.wait_for_selector("body[aria-busy=false]")
    assert page.locator("i:not(.swatch), tspan[style*=italic]").count() == 0
    assert page.evaluate("window.ran") is None


def repeated(result, days, messages=None):
    """A day's result, over and over: a long run without the wait."""
    tables, day = {name: getattr(result, name) for name in TABLES if name != "series"}, result.flows.index
    shifts = pd.to_timedelta(np.arange(days), "D")
    for name, table in tables.items():
        if name == "decisions" or table.index.equals(day):
            tables[name] = longer = table.iloc[np.tile(np.arange(len(table)), days)].reset_index(drop=True)
            if name == "decisions":
                longer["time"] += shifts.repeat(len(table))
            else:
                longer.index = day.take(np.tile(np.arange(len(day)), days)) + shifts.repeat(len(day))
    tables["messages"] = empty_table("messages") if messages is None else messages
    end = (day[0] + pd.Timedelta(days=days)).isoformat()
    return hg.Result(result.summary | {"end": end, "steps": days * len(day)}, tables, result.scenario, {})


def test_a_year_of_minutes_is_averaged_until_it_is_zoomed(visit, tmp_path):
    day = run(24, {"load": demand(list(range(1440))), "grid": grid()}, step="1min")
    page = visit(write_report(repeated(day, 365), tmp_path / "report.html"))
    expect(page.locator(".status")).to_contain_text("daily means")
    assert plotted(page, "data[0].y") == [1439 / 2] * 366
    page.get_by_label("Time to inspect").fill("2023-12-24T10:07")
    expect(page.locator(".step h3")).to_have_text("Sun 24 Dec 2023, 10:07 to 10:08 UTC")
    assert cells(page, "grid")[0][-1] == "607"
    page.get_by_role("button", name="Day of").click()
    expect(page.locator(".status")).to_be_empty()
    assert plotted(page, "data[0].y.slice(0, -1)") == list(range(1440))


class Sender(hg.Agent):
    """Sends listed messages, each as its hour, recipient, kind and fields."""

    def __init__(self, messages):
        self.messages = messages

    def step(self):
        for hour, to, kind, fields in self.messages:
            if hour == self.now.hour:
                self.send(to, kind, **fields)


class Gossip(hg.Agent):
    def on_message(self, message):
        if message.kind == "price":
            self.send(self.neighbours, "rumour")


def sender(*messages):
    return {"kind": Sender, "messages": list(messages)}


def street(hours, agents, count=3, record_homes=(), **keys):
    """A ring of homes, each of which tells its two neighbours of a price."""
    homes = {"count": count, "devices": {"load": demand(1)}, "agents": {"keeper": Gossip}}
    homes |= {"neighbours": {"kind": "ring", "degree": 2}, "record_homes": record_homes or []}
    return run(hours, {"grid": grid()}, agents=agents, households={"homes": homes}, **keys)


def texts(page, groups):
    """The rows of text in each of some parts of the sequence diagram."""
    rows = "groups => groups.map(group => [...group.querySelectorAll('text')].map(text => text.textContent))"
    return page.locator(f".sequence:visible {groups}").evaluate_all(rows)


def arrows(page):
    """Where each arrow begins and ends, counted in lifelines from the first."""
    ends = "paths => paths.map(path => [0, path.getTotalLength()].map(length => path.getPointAtLength(length).x))"
    lifelines = [x for x, _ in page.locator(".lifeline").evaluate_all(ends)]
    lane = lifelines[1] - lifelines[0]
    return [tuple(round((x - lifelines[0]) / lane, 2) for x in xs) for xs in page.locator(".shaft").evaluate_all(ends)]


def test_a_steps_messages_are_a_sequence(visit, tmp_path):
    # The price reaches 3 homes after 90.25 s, and each tells 2 neighbours. The last message arrives a step late.
    agents = {
        "operator": sender((1, "homes.keeper", "price", {"per_kwh": 0.3}), (1, "vendor", "order", {})),
        "vendor": sender((3, "operator", "bill", {})),
    }
    links = [
        {"from": "operator", "to": "homes", "delay": "90.25s"},
        {"from": "operator", "to": "vendor", "loss": 1},
        {"from": "vendor", "to": "operator", "delay": "1h"},
    ]
    page = visit(write_report(street(6, agents, links=links), tmp_path / "report.html"))
    expect(page.locator(".tiles div", has_text="Messages")).to_have_text(["Messages sent11", "Messages lost1"])
    expect(page.locator(".step h3, .messages h3")).to_have_text(["Mon 2 Jan 2023, 01:00 to 02:00 UTC"] * 2)
    expect(page.locator(".messages .note")).to_have_text("Showing 10 messages in 3 lines, 1 lost.")
    assert texts(page, ".names g") == [["operator"], ["vendor"], ["homes.keeper"]]
    assert texts(page, ".message") == [["order (lost)"], ["price ×3", "per_kwh=0.3"], ["rumour ×6"]]  # noqa: RUF001
    assert texts(page, ".times g") == [["01:00"], ["01:01:30.250", "sent 01:00"], ["01:01:30.250"]]
    (start, end), *arrived = arrows(page)
    assert (start, arrived) == (0, [(0, 2), (2, 2)])
    assert 0.5 < end < 1
    assert [each.locator(".cross").count() for each in page.locator(".message").all()] == [1, 0, 0]
    assert page.locator(".shaft").last.bounding_box()["width"] > 20  # the arrow to its own lifeline is a loop

    earlier, later = (page.get_by_label(f"{way} step with messages") for way in ("Earlier", "Later"))
    expect(earlier).to_be_disabled()
    page.get_by_label("Next step").click()
    expect(page.locator(".messages .note")).to_have_text("No messages arrive in this step.")
    expect(page.locator(".sequence")).to_be_hidden()
    later.click()
    expect(page.locator(".step h3, .messages h3")).to_have_text(["Mon 2 Jan 2023, 04:00 to 05:00 UTC"] * 2)
    assert texts(page, ".times g") == [["04:00", "sent 03:00"]]
    expect(later).to_be_disabled()
    earlier.click()
    expect(page.locator(".message")).to_have_count(3)


def test_an_answer_points_back_and_each_run_has_its_own_messages(visit, tmp_path):
    asked = hg.run(hg.load(TESTS / "cases/agents/question-and-answer.yaml", allow_plugins=True))
    old = hg.open_run(TESTS / "saved/format-1/run")
    assert "messages" not in old.summary
    page = visit(write_report({"asked": asked, "old": old}, tmp_path / "both.html"))
    sent = page.get_by_role("row").filter(has_text="Messages sent").locator("td")
    expect(sent).to_have_text(["Messages sent", "18", "0 -100.0 %"])  # 3 questions and 3 answers in each of 3 steps
    assert arrows(page) == [(0, 1), (1, 0)]
    page.get_by_role("button", name="old", exact=True).click()
    page.wait_for_selector("body[aria-busy=false]")
    expect(page.locator("article:visible")).not_to_contain_text("Messages")
    alone = write_report(old, tmp_path / "old.html").read_text(encoding="utf-8")
    assert [part for part in ("class Sequence", ".lifeline", "Messages sent", 'class="lines"') if part in alone] == []


def test_messages_stay_text(visit, tmp_path):
    agents = {"<i>a": sender((0, "<i>b", MARKUP, {"<i>": "</script><i>"})), "<i>b": sender()}
    cut = {"kind": "link_outage", "from": "<i>b", "to": "<i>a", "start": at(0), "duration": "1h"}
    page = visit(write_report(street(1, agents, events=[cut]), tmp_path / "report.html"))
    assert texts(page, ".names g") == [["<i>a"], ["<i>b"]]
    assert texts(page, ".message") == [[MARKUP, "<i>=</script><i>"]]
    expect(page.locator(".messages .warnings")).to_contain_text("from <i>b to <i>a")
    assert page.locator("i:not(.swatch)").count() == 0
    assert page.evaluate("window.ran") is None


def test_many_lifelines_are_folded_or_scroll_within_a_phones_width(visit, tmp_path):
    # At 00:00 the operator writes to 12 homes, and at 01:00 to 120 agents.
    to_homes = [(0, f"homes/{n}/keeper", "hello", {}) for n in range(12)]
    to_agents = [(1, f"a{n}", "hello", {"words": ["many long words"] * 3}) for n in range(120)]
    agents = {"operator": sender(*to_homes, *to_agents), **{f"a{n}": sender() for n in range(120)}}
    page = visit(write_report(street(2, agents, count=12, record_homes="all"), tmp_path / "report.html"))
    assert arrows(page) == [(0, n + 1) for n in range(120)]
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("document.documentElement.scrollWidth <= 360")
    expect(page.locator(".times")).to_have_attribute("width", "88")
    page.locator(".sequence").evaluate("diagram => diagram.scrollTo(5000, diagram.scrollHeight)")
    page.locator(".sequence").evaluate("diagram => diagram.scrollIntoView()")
    expect(page.locator(".label").last).to_be_in_viewport(ratio=1)
    expect(page.locator(".times text").last).to_be_in_viewport(ratio=1)
    expect(page.locator(".names")).to_be_in_viewport()
    expect(page.locator(".route").last).to_have_text("operator → a119")

    page.get_by_label("Earlier step with messages").click()
    expect(page.locator(".messages .note")).to_contain_text("Homes share their group's lifeline")
    expect(page.locator(".names title")).to_have_text(["operator", "homes.keeper"])
    assert ["".join(rows) for rows in texts(page, ".message")] == [
        f"hellooperator → homes/{n}/keeper" for n in range(12)
    ]


def hourly(counts, content):
    """A year in which each hour has so many messages, a second apart. `content` is made from each line's number."""
    hours = np.repeat(np.arange(8760), counts)
    seconds = 3600 * hours + np.arange(len(hours)) - np.searchsorted(hours, hours)
    time = pd.Timestamp("2023-01-02", tz="UTC") + pd.to_timedelta(seconds, "s")
    lines = {"time": time, "sent": time, "sender": "a", "recipient": "b", "kind": "n", "count": 1, "lost": False}
    table = pd.DataFrame(lines | {"content": [content(n) for n in range(len(hours))]})
    return repeated(run(24, {"load": demand(1), "grid": grid()}), 365, table)


def test_a_year_of_messages_is_cut_down_and_says_so(visit, tmp_path):
    # The first hour has 3 lines, and the other 8,759 have 100. Of 500,000 = 3 + 57 * 8,759 + 734, that is 57 for each
    # of them, and one more for the first 734.
    page = visit(write_report(hourly([3] + [100] * 8759, lambda n: f"n={n}"), tmp_path / "report.html"))
    expect(page.locator(".limit")).to_contain_text("This page holds 500,000 of the run's 875,903 lines")
    expect(page.locator(".messages .warnings")).to_contain_text("leaves out the last 42 of this step's 100 lines")
    page.get_by_label("Earlier step with messages").click()
    expect(page.locator(".message .content")).to_have_text(["n=0", "n=1", "n=2"])
    expect(page.locator(".messages .warnings")).to_be_hidden()
    page.get_by_label("Time to inspect").fill("2023-12-24T10:00")  # hour 356 * 24 + 10 = 8,554, in the fifth block
    expect(page.locator(".message .content")).to_have_text([f"n={3 + 8553 * 100 + n}" for n in range(57)])
    assert texts(page, ".times g")[-1] == ["10:00:56"]


def test_messages_weigh_at_most_5_mb_and_a_step_keeps_at_most_500_lines():
    def kept(counts, content):
        parts = list(record(hourly(counts, content)))
        about = json.loads(parts[0].partition(">")[2].removesuffix("</script>"))
        return about["messages"]["kept"], sum(len(part) for part in parts if 'class="lines"' in part)

    rng = np.random.default_rng(0)
    _, size = kept(10, lambda _: rng.bytes(100).hex())  # 8.76 MB that nothing can compress
    assert 4e6 < size <= 5e6
    assert kept([600, 7] + [0] * 8758, str)[0] == 500 + 7


def test_a_links_outage_does_not_pass_for_a_power_cut(visit, tmp_path):
    # The link is out from 01:00 to 04:00, and the message at 02:00 is lost. The busiest step is the first.
    agents = {"operator": sender((0, "homes.keeper", "price", {}), (2, "homes.keeper", "price", {}))}
    cut = {"kind": "link_outage", "from": "operator", "to": "homes", "start": at(1), "duration": "3h"}
    page = visit(write_report(street(6, agents, events=[cut]), tmp_path / "link.html"))
    expect(page.locator(".step h3")).to_contain_text("02:00 to 03:00")
    expect(page.locator(".step .warnings")).to_contain_text("01:00 to 04:00 UTC. It stops messages, not power.")
    expect(page.locator(".status")).to_have_text(["", "link outage (messages only)"])
    strip, area = (page.locator(each).first.bounding_box() for each in (".shapelayer path", ".area"))
    assert strip["y"] + strip["height"] <= area["y"] + 1
    assert plotted(page, "layout.shapes.map(s => s.x1 - s.x0)") == [3 * 3600]

    both = street(6, agents, events=[cut | {"both_ways": True}, islanding(5, 1)])
    page = visit(write_report(both, tmp_path / "both.html"))
    expect(page.locator(".step h3")).to_contain_text("05:00 to 06:00")
    expect(page.locator(".status")).to_have_text(["", "outage", "link outage (messages only)"])
    figure = both.plot.dispatch()
    plt.close(figure)
    marks = {each.get_label(): each.get_window_extent() for each in figure.axes[0].patches}
    whole = figure.axes[0].get_window_extent()
    assert {label: (box.width / whole.width, box.height / whole.height < 0.05) for label, box in marks.items()} == {
        "outage": (pytest.approx(1 / 6), False),
        "link outage\n(messages only)": (pytest.approx(3 / 6), True),
    }


def test_a_step_that_a_command_splits_is_not_put_down_to_a_links_outage(visit, tmp_path):
    agents = {"operator": sender((0, "battery", "set_point", {"power_kw": -2, "duration": "20min"}))}
    cut = {"kind": "link_outage", "from": "*", "to": "*", "start": at(0.5), "duration": "1h"}
    result = run(1, {"grid": grid(), "battery": store()}, events=[cut], agents=agents)
    page = visit(write_report(result, tmp_path / "report.html"))
    expect(page.locator(".step")).to_contain_text("This step is split into intervals")


def test_a_page_of_ones_own(visit, tmp_path):
    table = pd.DataFrame({"cost": [1234.56, np.nan], "note": [MARKUP, "b"]}, index=pd.Index([4, 8], name="kWh"))
    sections = [Section(MARKUP, table, go.Figure(go.Bar(x=[MARKUP, "b"], y=np.array([1.0, 2.0]))), text="Two sizes")]
    page = visit(write_page("Sizes", sections, tmp_path / "sizes.html"))
    expect(page.locator("h2")).to_have_text(MARKUP)
    expect(page.locator("th, td")).to_have_text(["kWh", "cost", "note", "4", "1,235", MARKUP, "8", "", "b"])
    expect(page.locator(".xtick")).to_have_text([MARKUP, "b"])


def test_the_sankey_diagram_follows_the_energy():
    plant = {"engine": engine(heat_to_power=1), "pump": heat_pump(capacity_kw=30), "boiler": boiler()}
    devices = {"load": demand(50), "heating": demand(110, "heat"), "grid": grid(), **plant}
    result = run(1, devices, [Script(engine=[40], pump=[30], boiler=[40])])
    assert {(start.label, end.label): kwh for start, end, kwh in links(result) if kwh > 1e-9} == pytest.approx(
        {
            ("gas", "engine"): 100,
            ("engine", "Electricity"): 40,
            ("engine", "Heat"): 40,
            ("engine", "Losses"): 20,
            ("gas", "boiler"): 50,
            ("boiler", "Heat"): 40,
            ("boiler", "Losses"): 10,
            ("grid, import", "Electricity"): 20,
            ("Electricity", "pump"): 10,
            ("Surroundings", "pump"): 20,
            ("pump", "Heat"): 30,
            ("Electricity", "load"): 50,
            ("Heat", "heating"): 110,
        }
    )


def test_only_a_folders_own_report_is_replaced_unasked(tmp_path):
    result = run(2, {"load": demand(1), "grid": grid()})
    folder, other = result.save(tmp_path / "a" / "run"), result.save(tmp_path / "b" / "run")
    own, elsewhere = folder / "report.html", tmp_path / "mine.html"
    report([folder])
    report([folder, other])
    assert "<h1>2 runs compared</h1>" in own.read_text(encoding="utf-8")
    report([folder], elsewhere)
    assert "already exists" in refusal(report, [folder], elsewhere)
    assert "already exists" in refusal(write_report, result, own)
    write_page("A study", [], own, overwrite=True)
    assert "already exists" in refusal(report, [folder])
    own.write_text("my notes")
    assert "--overwrite" in refusal(report, [folder])
    assert own.read_text() == "my notes"
    report([folder], overwrite=True)
    assert own.read_text(encoding="utf-8").startswith("<!doctype html>")
    assert "End the name in .html" in refusal(report, [folder], folder / "summary.json", overwrite=True)
    assert "given twice" in refusal(report, [folder, folder])
    assert "no saved run" in refusal(report, [tmp_path])
    assert "no run to report on" in refusal(write_report, {}, tmp_path / "none.html")


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    picture = tmp_path_factory.mktemp("town") / "load.png"
    results = ev_charging.main(["--days", "2", "--out", str(picture)])
    assert picture.read_bytes().startswith(b"\x89PNG")
    return results


def test_the_town_is_served_and_smart_charging_spares_its_peak(towns):
    """The directions are those of Cao et al. Their sizes come from other inputs."""
    peak_kw = {name: ev_charging.load_kw(result).max() for name, result in towns.items()}
    cost = {name: result.summary["operating_cost"] for name, result in towns.items()}
    for smart in ("valley_filling", "coordinated"):
        assert peak_kw["no EVs"] <= peak_kw[smart] < peak_kw["uncontrolled"]
        assert cost["no EVs"] < cost[smart] < cost["uncontrolled"]
    for result in towns.values():
        assert result.summary["lpsp"] == pytest.approx(0, abs=1e-9)
        fuel_cell_kw = result.flows["fuel_cell.electricity_kw"]
        assert fuel_cell_kw.min() >= 200 - 1e-6
        assert fuel_cell_kw.diff().abs().max() <= 40 + 1e-6


def test_the_town_in_a_report(towns, visit, tmp_path):
    town, net_kwh = towns["valley_filling"], Counter()
    for start, end, kwh in links(town):
        net_kwh.update({start.label: -kwh, end.label: kwh})
    assert [net_kwh[node] for node in ("Electricity", "Heat", "chp")] == pytest.approx([0, 0, 0], abs=1e-4)
    page = visit(write_report(town, tmp_path / "report.html"))
    expect(page.locator(".legend h3")).to_have_text(["electricity", "heat", "stores", "rooms"])
    assert sum(plotted(page, "data[0].y", ".small .figure")) == 1700
    assert "homes.valley_filling: " in cells(page, "car")[-1][0]


def test_a_year_of_the_town_would_stay_under_15_mb(towns, tmp_path):
    """Only the packed steps grow with the run, and two days of them compress worse than a year."""
    town = towns["valley_filling"]
    steps_bytes = sum(len(part) for part in record(town) if "octet-stream" in part)
    assert steps_bytes > 0
    assert write_report(town, tmp_path / "report.html").stat().st_size + steps_bytes * 365 / 2 < 15e6


def test_winners_and_losers_are_shown_by_what_they_own(visit, tmp_path):
    panels = {"kind": "pv", "capacity_kw": 2, "availability": 1, "share": 0.25}
    homes = {"homes": {"count": 4, "devices": {"load": demand(1), MARKUP: panels}}}
    devices = {"grid": grid(30, export_price=10)}
    # One home gives its spare kWh away and loses 10. The other three save 10 each.
    results = {
        "alone": run(1, devices, households=homes),
        "shared": run(1, devices, households=homes, market={"kind": "bill_sharing"}),
    }
    page = visit(write_report(results, tmp_path / "report.html"))

    def rows(title):
        table = page.locator(f"section:has(h2:text-is('{title}')) tbody").first
        return [row.locator("td").all_text_contents() for row in table.locator("tr").all()]

    assert rows("Mean bills") == [[MARKUP, "1", "-10.00", "0.00"], ["nothing", "3", "30.00", "20.00"]]
    page.get_by_role("button", name="shared").click()
    assert rows("Who pays") == [
        ["nothing", "3", "30.00", "20.00", "10.00", "10.00", "10.00", "0"],
        [MARKUP, "1", "-10.00", "0.00", "-10.00", "-10.00", "-10.00", "1"],
    ]
    expect(page.locator("section:has(h2:text-is('Who pays')) .js-plotly-plot")).to_have_count(2)
    assert page.evaluate("window.ran") is None


def test_the_feeder_is_drawn_at_the_inspected_step(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(feeder, "BLOCK_STEPS", 2)
    lines = [line(end="m", r_ohm=0.05, length_m=100), line("m", MARKUP, 0.15, length_m=300), line("m", "x", length_m=1)]
    network = {"lines": lines, "points": [MARKUP], "min_voltage_pu": 0.92}
    hg.run(farm([0, 38, 250, 72, 38], network=network)).save(tmp_path / "run")
    page = visit(write_report(hg.open_run(tmp_path / "run"), tmp_path / "report.html"))
    expect(page.locator(".feeder .warnings")).to_have_text("The power flow did not converge in this step.")
    assert page.locator(".map .home").text_content() == f"Bus {MARKUP}\nfarm/0"

    page.get_by_role("button", name="lowest voltage").click()
    expect(page.locator(".map .home")).to_contain_text("0.9000 p.u.")
    expect(page.locator(".map .home")).to_have_css("color", "rgb(94, 23, 168)")  # the colour below the limit
    assert [text.split("\n")[1:] for text in page.locator(".map .line").all_text_contents()] == [
        *[["115.5 A", "57.8 % loaded"]] * 2,
        ["0 A", "0.0 % loaded"],
    ]
    page.get_by_role("button", name="Next step").click()
    expect(page.locator(".map .home")).to_contain_text("0.9500 p.u.")
    trace = page.evaluate("document.querySelector('.profile').data[0]")
    along = {x: y for x, y in zip(trace["x"], trace["y"], strict=True) if x is not None}
    assert along == pytest.approx({0: 1, 400: 0.95})
    assert page.evaluate("window.ran") is None


def test_a_long_run_keeps_the_feeders_worst_steps(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(feeder, "MOST_VALUES", 9)  # three steps of two buses and a line
    page = visit(write_report(hg.run(farm([20, 0, 30, 38, 25, 72])), tmp_path / "report.html"))
    expect(page.locator(".map .home")).to_contain_text("0.9000 p.u.")
    page.get_by_role("button", name="Previous step").click()
    expect(page.locator(".feeder .warnings")).to_have_text("This page holds only the 3 steps nearest to a limit.")
    page.get_by_role("button", name="highest voltage").first.click()
    expect(page.locator(".feeder .warnings")).to_be_hidden()
