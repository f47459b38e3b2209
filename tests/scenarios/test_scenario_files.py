"""Scenario files: what is read, and how the rest is refused."""

import random
from pathlib import Path

import pytest

import hearthgrid as hg
from hearthgrid.inputs.yaml_file import parse_yaml
from helpers import boiler, demand, engine, grid, milp, outage, pv, refusal, site, store

TEXT = """name: Café
time: {start: 2023-01-02, step: 1h, duration: 8h}
devices:
  no: &load {kind: demand, carrier: electricity, power_kw: 1e1}
  010: {<<: *load, power_kw: 010}
  grid:
    kind: grid
    import_price: {time_of_use: {7:00: 1, 23:00: .5}}
"""


@pytest.fixture
def file(tmp_path):
    def write(content, name="site.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_encodings_and_the_traps_of_yaml_change_nothing(file, encoding, line_end):
    summary = hg.run(file(TEXT.replace("\n", line_end).encode(encoding))).summary
    assert (summary["name"], list(summary["devices"])) == ("Café", ["no", "010", "grid"])
    assert ("save it as UTF-8" in " ".join(summary["warnings"])) == (encoding == "cp1252")
    assert summary["operating_cost"] == 20 * (7 * 0.5 + 1)


def test_every_fault_is_reported_at_once_with_its_line(file):
    text = """time: {start: 2023-01-02, step: 1h, duration: 3h}
curency: GBP
devices:
  load: {kind: demand, carrier: electricity, power_kw: [1, 2]}
  pv: {kind: pv, capacity_kw: -4, availabilty: 1}
  grid: {kind: grid, import_price: {file: absent.csv}}
  chp: {kind: chp, fuel: gas, capacity_kw: 5, efficiency: 0.4, heat_to_power: 1}
controllers:
  - {kind: milp, horizon: 24}
events:
  - {kind: outage, device: cph, start: 2023-01-02, duration: 1h}
"""
    lines = refusal(hg.load, file(text)).splitlines()
    expected = [
        ("line 2: curency", "'currency'"),
        ("line 4: devices.load.power_kw", "does not cover"),
        ("line 5: devices.pv.availabilty", "'availability'"),
        ("line 5: devices.pv.capacity_kw", "negative"),
        ("line 6: devices.grid.import_price", "absent.csv"),
        ("line 7: devices.chp.fuel", "no fuel 'gas'"),
        ("line 9: controllers.0.horizon", "4h"),
        ("line 11: events.0.device", "'chp'"),
    ]
    for line, (place, words) in zip(lines, expected, strict=True):
        assert line.startswith(f"site.yaml, {place}")
        assert words in line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: {c: 1}\na: 2", "line 3: a: the key 'a' is given twice (a duplicate of line 1)"),
        ("a:\n\tb: 1", "spaces, not tabs"),
        ("a: {b: 1\nc: 2", "line 1"),
        ("a: !!python/object/apply:os.getcwd []", "not allowed"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: &a [*a]", "no anchor above"),
        ("a: " + "[" * 50, "nested more than"),
        (
            "l0: &l0 [1, 1]\n" + "".join(f"l{n + 1}: &l{n + 1} [*l{n}, *l{n}, *l{n}]\n" for n in range(30)),
            "aliases expanded",
        ),
        ("", "it is empty"),
        (TEXT.replace("1e1", "1,5"), "decimal point"),
    ],
    ids=lambda value: value[:20],
)
def test_a_file_that_cannot_be_read_is_refused(file, text, words):
    message = refusal(hg.load, file(text))
    assert message.startswith("site.yaml")
    assert words in message


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (store(charge_efficiency=95), "charge_efficiency: 95 would create energy"),
        (store(charge_efficiency=0), "too small"),
        (store(charge_efficiency=None), "charge_efficiency: this key is missing"),
        (store(min_soc=0.9, max_soc=0.5), "above max_soc"),
        (store(capacity_kwh=True), "not a number"),
        (store(capacity_kwh="10 kWh"), "not a number"),
        (store(capacity_kwh=float("inf")), "too large"),
        (store(capacity_kwh=[1, 2]), "cannot change over time"),
        (store(capacity_kwh={"uniform": [1, 2]}), "no household group"),
        (store(capacity_kwh={"size": [2, 1]}), "Write the lower one first"),
        (engine(efficiency=0.5, heat_to_power=1.2), "110% of the fuel"),
        (engine(min_load=0.5, initial_kw=10), "cannot run at 10 kW"),
        (engine(excludes=["grid"]), "not another converter"),
        (boiler(efficiency=1.05), "condensing"),
        (demand([1, -2]), "-2 at 2023-01-02 01:00 is negative"),
        (demand(1, "power"), "'electricity'"),
        (pv(55), "a share, not a percentage"),
        (pv(None), "no weather"),
        ({"kind": "batery"}, "Did you mean 'battery'"),
    ],
)
def test_a_device_that_cannot_exist_is_refused(device, words):
    message = refusal(site, 2, {"it": device, "grid": grid()})
    assert message.startswith("devices.it.")
    assert words in message


@pytest.mark.parametrize(
    ("controllers", "words"),
    [
        ([milp("2h") | {"replan_every": "3h"}], "would run out"),
        ([milp(devices=["pv"])], "no device 'pv'"),
        ([milp(devices=["grid"]), milp(devices=["grid"])], "already commanded"),
        ([milp(reserve_kwh={"grid": 1})], "no store 'grid'"),
        ([{"kind": "valley_filling", "devices": ["grid"]}], "not an ev"),
    ],
)
def test_controllers_that_do_not_fit_are_refused(controllers, words):
    assert words in refusal(site, 2, {"grid": grid()}, controllers)


def test_what_can_run_but_looks_wrong_is_a_warning():
    devices = {"grid": grid(30), "freezer": demand(1, "cooling"), "unused": demand(0, "heat")}
    first, second, third = site(2, devices, [milp()], [outage("grid", 5, 1)]).warnings
    assert "Nothing can supply cooling to freezer" in first
    assert "outside the run" in second
    assert "Raise unserved_cost_per_kwh" in third


def test_likely_slips_of_unit_are_pointed_out():
    pump = {"kind": "heat_pump", "capacity_kw": 5, "cop": 0.3}
    warnings = site(2, {"grid": grid(28, co2_kg_per_kwh=270), "pump": pump}, currency="GBP").warnings
    for warning, words in zip(warnings, ("grams", "pence", "heat over electricity"), strict=True):
        assert words in warning


def test_a_change_makes_a_new_scenario_and_leaves_an_alias_alone(file):
    scenario = hg.load(file(TEXT.replace("{<<: *load, power_kw: 010}", "*load")))
    changed = scenario.with_changes({"devices.no.power_kw": 0, "time.end": "2023-01-02 01:00"})
    assert [hg.run(each).summary["import_kwh"] for each in (scenario, changed)] == [160, 10]
    assert "as changed: devices.no.power_kw" in refusal(scenario.with_changes, {"devices.no.power_kw": -1})
    assert "Did you mean 'grid'" in refusal(scenario.with_changes, {"devices.gird.import_price": 1})


def test_a_plug_in_runs_only_with_consent(file, tmp_path):
    code = f"""import pathlib, hearthgrid as hg
pathlib.Path({str(tmp_path / "ran")!r}).touch()
class Halve(hg.Controller):
    def __init__(self, kw): self.kw = kw
    def decide(self, seen): return {{"no": hg.SetPoint(-self.kw, "halved")}}
"""
    file(code, "mine.py")
    path = file(TEXT + "controllers:\n  - {kind: mine.py:Halve, kw: 5}\n")
    assert "--allow-plugins" in refusal(hg.load, path)
    assert not (tmp_path / "ran").exists()
    result = hg.run(hg.load(path, allow_plugins=True))
    assert result.summary["import_kwh"] == 8 * 15
    result.save(tmp_path / "run")
    (tmp_path / "mine.py").unlink()
    assert "--allow-plugins" in refusal(hg.load, tmp_path / "run")
    assert hg.run(hg.load(tmp_path / "run", allow_plugins=True)).flows.equals(result.flows)


@pytest.mark.parametrize(
    ("code", "entry", "words"),
    [
        ("class Mine: pass", "kind: mine.py:Mine", "Write class Mine(hearthgrid.Controller)"),
        ("", "kind: mine.py:Mine", "Write class Mine(hearthgrid.Controller) in it"),
        ("", "kind: mine.py", "Write mine.py:Class"),
        ("", "kind: __main__:Mine", "Move it to a file of its own"),
        ("import beside_it", "kind: mine.py:Mine", "move its code into this file"),
        ("class Mine(hg.Controller): pass", "kind: mine.py:Mine", "Add `def decide"),
        (
            "class Mine(hg.Controller):\n def __init__(self, cheap=0): pass\n def decide(self, seen): pass",
            "kind: mine.py:Mine, chep: 1",
            "controllers.0.chep: the constructor of Mine takes no 'chep'. Did you mean 'cheap'",
        ),
    ],
)
def test_a_newcomer_s_slip_in_a_plug_in_gets_its_own_remedy(file, code, entry, words):
    file(f"import hearthgrid as hg\n{code}\n", "mine.py")
    assert words in refusal(hg.load, file(f"{TEXT}controllers:\n  - {{{entry}}}\n"), allow_plugins=True)


JUNK = [None, True, -1, 0, 1e300, 10**400, float("nan"), "", "x", "a:b", [], [[]], [1, "a"], {}, {"a": 1}, {"file": 3}]
JUNK += [{"uniform": [0, 1]}, {"column": "x"}, {"time_of_use": {}}, "0h", "9999-01-01", "hydrogen", "\0"]


def leaves(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from leaves(item, (*path, key))


@pytest.mark.parametrize("seed", range(6))
def test_a_mutated_scenario_runs_or_is_refused(seed, file):
    from random_systems import random_keys

    dice, outcomes = random.Random(seed), set()
    keys = random_keys(seed, "rule", homes=True) | {"name": "x", "currency": "GBP", "economics": {"interest_rate": 0}}
    keys["controllers"].append(milp("2h", devices=[], objective="co2", reserve_kwh={}))
    scenario = hg.Scenario(**keys)
    paths = [".".join(map(str, path)) for path in leaves(keys) if not isinstance(path[-1], int) or path[-1] == 0]
    for _ in range(80):
        try:
            hg.Simulation(scenario.with_changes({dice.choice(paths): dice.choice(JUNK)})).step()
            outcomes.add("ran")
        except hg.InputError as error:
            outcomes.add("refused" if error.faults else "refused without a word")
    assert outcomes == {"ran", "refused"}


def test_mutated_text_is_read_or_refused():
    dice, refused = random.Random(0), 0
    for _ in range(1500):
        text = list(TEXT)
        for _ in range(dice.randint(1, 4)):
            text[dice.randrange(len(text))] = dice.choice("{}[]:,&*!|>'\"%@`#-?\t\n \0\x7f\u2028é")
        try:
            parse_yaml("".join(text))
        except hg.InputError:
            refused += 1
    assert 0 < refused < 1500


def test_a_scenario_is_checked_then_read_then_built_and_its_file_is_read_once(tmp_path, monkeypatch):
    from hearthgrid.scenarios.build import stages

    (tmp_path / "load.csv").write_text("time,kW\n2023-01-02 00:00,1\n2023-01-02 01:00,2\n")
    (tmp_path / "site.yaml").write_text(
        "time: {start: 2023-01-02, step: 1h, duration: 2h}\n"
        "devices: {load: {kind: demand, carrier: electricity, power_kw: {file: load.csv}}}\n"
    )
    order, open_file = [], Path.open

    def noted(name, function):
        return lambda *args, **keys: (order.append(name or args[0].name), function(*args, **keys))[1]

    for name in ("check_scenario", "read_inputs", "build"):
        monkeypatch.setattr(stages, name, noted(name, getattr(stages, name)))
    monkeypatch.setattr(Path, "open", noted(None, open_file))
    hg.load(tmp_path / "site.yaml")
    assert order == ["site.yaml", "check_scenario", "read_inputs", "load.csv", "build"]


def test_faults_of_all_three_stages_are_reported_together():
    devices = {"load": demand({"file": "missing.csv"}), "grid": grid(imprt_limit_kw=3)}
    devices["battery"] = store(min_soc=0.9, max_soc=0.1)
    message = refusal(site, 2, devices)
    assert all(words in message for words in ("missing.csv", "imprt_limit_kw", "above max_soc"))
