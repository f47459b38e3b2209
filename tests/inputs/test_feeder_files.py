"""Feeders from pandapower's and power-grid-model's JSON, from tables and from keys."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hearthgrid as hg
from feeders import farm, line, loss_kw, volts
from helpers import SHARED, demand, grid, needs_shared, refusal, site

FEEDERS = SHARED / "data" / "feeders"
CABLE = {"length_km": 2, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0, "max_i_ka": 0.1, "parallel": 2}
TRAFO = {"name": "T", "hv_bus": 0, "lv_bus": 1, "sn_mva": 0.1, "vn_hv_kv": 20, "vn_lv_kv": 0.4}
TRAFO |= {"vk_percent": 4, "vkr_percent": 1}
ON_ONE_PHASE = {"load": [], "asymmetric_load": [{"bus": 2, "p_a_mw": 0, "p_b_mw": 0.001, "p_c_mw": 0}]}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def pandapower(**changed):
    """The farm's line, as two in parallel behind a closed switch."""
    tables = {
        "bus": [{"name": name, "vn_kv": 0.4} for name in ("substation", "busbar", "yard")],
        "ext_grid": [{"bus": 0, "vm_pu": 1.0}],
        "switch": [{"bus": 0, "element": 1, "et": "b", "closed": True}],
        "line": [{"name": "lane", "from_bus": 1, "to_bus": 2, **CABLE}],
        "load": [{"bus": 2, "p_mw": 5}],
        "sgen": [{"bus": 2, "p_mw": 1}],
    }
    net = {
        kind: {"_class": "DataFrame", "_object": pd.DataFrame(rows).to_json(orient="split")}
        for kind, rows in (tables | changed).items()
    }
    return {"_class": "pandapowerNet", "_object": net}


def behind_a_transformer(trafo=(), **changed):
    buses = [{"name": "substation", "vn_kv": 20}, {"name": "busbar", "vn_kv": 0.4}, {"name": "yard", "vn_kv": 0.4}]
    return pandapower(bus=buses, switch=[], trafo=[TRAFO | dict(trafo)], **changed)


def pgm(**changed):
    closed = {"from_status": 1, "to_status": 1}
    data = {
        "node": [[1, 400], [2, 400], [3, 400]],
        "link": [{"id": 4, "from_node": 1, "to_node": 2, **closed}],
        "line": [{"id": 5, "from_node": 2, "to_node": 3, "r1": 0.2, "x1": 0, "i_n": 200, **closed}],
        "source": [{"id": 6, "node": 1, "status": 1, "u_ref": 1, "sk": 1e5}],
        "sym_load": [{"id": 7, "node": 2, "type": 1, "p_specified": 0}, {"id": 8, "node": 3, "type": 0}],
    }
    return {"version": "1.0", "type": "input", "attributes": {"node": ["id", "u_rated"]}, "data": data | changed}


def on_file(content, power_kw=38, **keys):
    Path("net.json").write_text(content if isinstance(content, str) else json.dumps(content))
    return farm(power_kw, network={"file": "net.json", "voltage_v": None, "lines": None, "points": None, **keys})


def on_tables(**texts):
    for key, text in texts.items():
        Path(f"{key}.csv").write_text(text)
    return farm(38, network={key: {"file": f"{key}.csv"} for key in texts})


CODES = "# types\nName,R1,X1,R0,X0,Units,NormAmps\nThick,0.4,0,1.6,0,km,200\n"
FORMS = {
    "pandapower": lambda: on_file(pandapower()),
    "power-grid-model": lambda: on_file(pgm()),
    "ohms": lambda: on_tables(lines="from;to;R (ohm);X (ohm);Max A\nsource;a;0,2;0;200\n"),
    "ohms per km": lambda: on_tables(
        lines="from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,max_i_ka\nsource,a,0.5,0.4,0,0.2\n"
    ),
    "line codes": lambda: on_tables(
        lines="Name,Bus1,Bus2,Phases,Length,Units,LineCode\nL1,source,7,ABC,500,m,thick\n",
        line_codes=CODES,
        points="Name,Bus,phases\nLOAD1,7,ABC\n",
        coordinates="Busname, x, y\nsource,0,0\n7,300,400\n",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_line_and_is_kept_by_a_saved_run(form):
    hg.run(FORMS[form]()).save("run")
    for file in (*Path().glob("*.csv"), *Path().glob("*.json")):
        file.unlink()
    figures = hg.run("run").summary["feeder"]
    assert (figures["min_voltage_pu"], figures["loss_kwh"]) == pytest.approx((0.95, 2))
    assert figures["max_line_loading"] == pytest.approx(100 / 3**0.5 / 200)


def test_one_workbook_can_hold_the_lines_and_the_points():
    with pd.ExcelWriter("net.xlsx") as book:
        pd.DataFrame([line(end=7)]).to_excel(book, sheet_name="lines", index=False)
        pd.DataFrame([{"name": "farm", "bus": 7}]).to_excel(book, sheet_name="points", index=False)
    network = {key: {"file": "net.xlsx", "sheet": key} for key in ("lines", "points")}
    assert hg.run(farm(38, network=network)).summary["feeder"]["loss_kwh"] == pytest.approx(2)


def test_what_is_switched_off_or_out_of_service_is_left_out():
    lines = [{"from_bus": 1, "to_bus": 2, **CABLE, "in_service": live} for live in (True, True, False)]
    switches = [
        {"bus": 0, "element": 1, "et": "b", "closed": True},
        {"bus": 2, "element": 1, "et": "l", "closed": False},
    ]
    assert hg.run(on_file(pandapower(line=lines, switch=switches))).summary["feeder"]["loss_kwh"] == pytest.approx(2)


@pytest.mark.parametrize(("side", "voltage_pu"), [("hv", 1 / 0.95), ("lv", 0.95)])
def test_a_tap_moves_the_voltage(side, voltage_pu):
    tap = {"tap_side": side, "tap_neutral": 1, "tap_pos": -1, "tap_step_percent": 2.5}
    assert hg.run(on_file(behind_a_transformer(tap), 0)).voltages.iloc[0, 0] == pytest.approx(voltage_pu)
    keys = {"id": 4, "from_node": 1, "to_node": 2, "u1": 20e3, "u2": 400, "sn": 1e5, "uk": 0.04, "pk": 1e3, "clock": 5}
    keys |= {"winding_from": 2, "winding_to": 1, "tap_side": int(side == "lv"), "tap_pos": -2, "tap_min": -2}
    keys["tap_size"] = 500 if side == "hv" else 10
    network = pgm(node=[[1, 20e3], [2, 400], [3, 400]], link=[], transformer=[keys])
    assert hg.run(on_file(network, 0)).voltages.iloc[0, 0] == pytest.approx(voltage_pu)


def test_a_transformer_keeps_its_own_zero_sequence():
    """On a base of 1.6 ohms, (2 x 4 % + 10 %) / 3 is 0.096 ohms, and the line adds 0.2. 20 A drop 5.92 V."""
    trafo = {"vkr_percent": 4, "vk0_percent": 10, "vkr0_percent": 10, "vector_group": "Dyn5"}
    lines = [{"from_bus": 1, "to_bus": 2, **CABLE, "r0_ohm_per_km": 0.2, "x0_ohm_per_km": 0}]
    phase_v = 400 / 3**0.5
    home = hg.run(on_file(behind_a_transformer(trafo, line=lines, **ON_ONE_PHASE), (phase_v - 5.92) / 50)).homes.iloc[0]
    assert (home["phase"], home["min_voltage_pu"]) == ("b", pytest.approx(1 - 5.92 / phase_v))


def test_a_load_with_no_clear_phase_is_warned_of_and_points_can_be_given_instead():
    network = pandapower(load=[], asymmetric_load=[{"name": "barn", "bus": 2, "p_a_mw": 0}])
    assert "load 'barn' show no single phase" in on_file(network).warnings[0]
    result = hg.run(on_file(network, points=["busbar"], source_pu=1.03))
    assert (result.voltages.iloc[0, 0], result.summary["warnings"]) == (pytest.approx(1.03), [])


def test_a_home_draws_at_the_power_factor_and_exports_at_unity():
    model = farm(1, network={"power_factor": 0.8}).blueprint.sites[-1].feeder
    flows = model.solve([[38], [-42]])
    current_a = 38_000 / 0.8 / (3**0.5 * 400 * flows.home_voltage_pu[0, 0])
    assert flows.section_current_a[0, 0] == pytest.approx(current_a)
    assert (400 * flows.home_voltage_pu[1, 0], flows.loss_kw[1]) == pytest.approx((volts(-42), loss_kw(-42)))


def with_keys(**network):
    return lambda: farm(1, network=network)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (with_keys(lines=[line(), line("x", "y")]), "buses 'x', 'y' cannot be reached from the source"),
        (with_keys(lines=[line(r_ohm=-1)]), "feeder.lines.0.r_ohm: -1 is negative"),
        (with_keys(lines=[line(r_ohm=0)]), "line 'source-a': it has no impedance"),
        (with_keys(lines=[line(), line("a", "a")]), "both of its ends are at 'a'"),
        (with_keys(lines=[line("b")]), "no line ends at a bus 'source'"),
        (with_keys(points=["b"]), "a load point is at 'b', where no line ends"),
        (with_keys(points=[{"bus": "a", "phase": "a"}]), "zero-sequence data, and there is none for line 'source-a'"),
        (with_keys(homes=["form"]), "there is no household group 'form'. Did you mean 'farm'?"),
        (with_keys(homes=["farm", "farm"]), "'farm' is listed twice"),
        (with_keys(voltage_v=None), "feeder.voltage_v: this key is missing"),
        (with_keys(min_voltage_pu=1.2), "not below max_voltage_pu"),
        (with_keys(transformer={"rating_kva": 100, "impedance_pu": 0.04, "load_loss_kw": 900}), "more than its imped"),
        (lambda: farm(1, group={"count": 2}), "farm has 2 homes, and the feeder has 1 load point."),
        (lambda: farm(1, top={"feeder": grid()}), "a device or group has that name too"),
        (lambda: on_file(pandapower(), voltage_v=400), "the `file` gives this already"),
        (lambda: on_file(pandapower(switch=[])), "buses 'busbar', 'yard' cannot be reached"),
        (lambda: on_file(pandapower(ext_grid=[])), "one ext_grid in service, and this has 0"),
        (lambda: on_file(pandapower(load=[{"bus": 9}])), "net.json: load '0': its bus is 9, and there is no such bus"),
        (lambda: on_file(pandapower(shunt=[{"name": "C", "bus": 2}])), "shunt 'C': a feeder can hold only"),
        (lambda: on_file(behind_a_transformer(**ON_ONE_PHASE)), "transformer 'T': a flow by phase needs zero-seq"),
        (lambda: on_file(behind_a_transformer({"vector_group": "Yyn"}, **ON_ONE_PHASE)), "neutral no way back"),
        (lambda: on_file(behind_a_transformer(load=[{"bus": 0}])), "'substation', which is above 1,000 V"),
        (lambda: on_file(pgm(line=[{"id": 5, "from_node": 2, "to_node": 3, "r1": -1, "x1": 0}])), "'5': it has a neg"),
        (lambda: on_file(pgm(line=[{"id": 5, "from_node": 2, "to_node": 3, "r1": "inf"}])), "its r1 is 'inf'"),
        (lambda: on_file(pgm(node=3)), "its list 'node' cannot be read"),
        (lambda: on_file("from,to\n"), "net.json, line 1: this is not JSON"),
        (lambda: on_file([1]), "no network of pandapower or of power-grid-model"),
        (lambda: on_tables(lines="from,to,r_ohm,x_ohm\nsource,a,-0.2,0\n"), "'source-a': it has a negative resistance"),
        (lambda: on_tables(lines="from,to,r_ohm,x_ohm\nsource,a,1,0\na,b,low,0\n"), "line 3: 'low' under 'r_ohm'"),
        (lambda: on_tables(lines="from,to,length,code\nsource,a,5,thick\n", line_codes=CODES), "length has no unit"),
        (lambda: on_tables(lines="from,to,length_m,code\nsource,a,5,thin\n", line_codes=CODES), "no line code 'thin'"),
        (lambda: on_tables(lines="from,to,length_m\nsource,a,5\n"), "no resistance or no reactance"),
        (lambda: on_tables(points="bus,phase,kw\na,N,1\n"), "'N' is no phase"),
    ],
)
def test_a_faulty_feeder_is_refused_by_name(make, words):
    assert words in refusal(make)


@needs_shared
def test_the_ieee_day_by_the_minute_from_its_own_tables():
    """OpenDSS gives these figures for an ideal source and loads of constant power."""
    folder = FEEDERS / "ieee_european_lv"
    shapes_kw = pd.read_csv(folder / "load_shapes_kw.csv", index_col=0)
    homes = {name: {"count": 1, "devices": {"load": demand(kw.to_numpy())}} for name, kw in shapes_kw.items()}
    files = {"lines": "Lines", "line_codes": "LineCodes", "points": "Loads", "coordinates": "Buscoords"}
    network = {key: {"file": str(folder / f"{name}.csv")} for key, name in files.items()}
    network |= {"homes": list(homes), "voltage_v": 416, "source": 1, "source_pu": 1.05, "power_factor": 0.95}
    network["transformer"] = {"rating_kva": 800, "impedance_pu": abs(0.004 + 0.04j), "load_loss_kw": 3.2}
    summary = hg.run(site(24, {"grid": grid()}, step="1min", households=homes, feeder=network)).summary
    figures = summary["feeder"]
    assert (figures["min_voltage_pu"], figures["max_voltage_pu"]) == pytest.approx((0.98225, 1.06468), abs=1e-5)
    found = figures["loss_kwh"], summary["import_kwh"], figures["max_current_a"]
    assert found == pytest.approx((4.5419, 488.456, 157.99), rel=1e-4)


def published(name, count, power_kw, **keys):
    homes = {"homes": {"count": count, "devices": {"load": demand(power_kw)}}}
    return site(1, {"grid": grid()}, households=homes, feeder={"file": str(FEEDERS / name), "homes": ["homes"], **keys})


@needs_shared
@pytest.mark.parametrize(
    ("name", "count", "voltage_pu"), [("ieee_european_lv", 55, 1.00494), ("simbench_lv_semiurb4", 41, 1.01159)]
)
def test_power_grid_models_files_give_what_pandapower_finds(name, count, voltage_pu):
    figures = hg.run(published(f"{name}.pgm.json", count, 2, power_factor=0.95)).summary["feeder"]
    assert figures["min_voltage_pu"] == pytest.approx(voltage_pu, abs=1e-3 if figures["by_phase"] else 1e-5)


@needs_shared
def test_cigres_three_transformers_give_what_pandapower_finds():
    net = json.loads((FEEDERS / "cigre_lv.pandapower.json").read_text())["_object"]
    loads = json.loads(net["load"]["_object"])
    loads = pd.DataFrame(loads["data"], columns=loads["columns"])
    model = published("cigre_lv.pandapower.json", 15, 1).blueprint.sites[-1].feeder
    flows = model.solve(1000 * loads["p_mw"], 1000 * loads["q_mvar"])
    assert (flows.min_voltage_pu.item(), flows.transformer_loading.size) == (pytest.approx(0.9123, abs=1e-4), 3)
