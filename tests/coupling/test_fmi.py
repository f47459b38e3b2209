"""A device that is a real FMU, compiled from cell.c."""

import gc
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.studies.running.runner import Runner
from hearthgrid.studies.sweeps import sweep
from helpers import Script, at, column, demand, grid, islanding, milp, refusal, site, store

fmpy = pytest.importorskip("fmpy")

VARIABLES = [
    ("P", "input", "W"),
    *((name, "parameter", unit) for name, unit in (("R", "1"), ("E0", "J"), ("noise", "1"))),
    *((name, "output", unit) for name, unit in (("E", "J"), ("T", "K"), ("Pmax", "W"), ("steps", "1"))),
    *((name, "output", unit) for name, unit in (("rise", "K"), ("other_steps", "1"))),
]
VARIABLE_STEPS = 'CoSimulation canHandleVariableCommunicationStepSize="true"'


def description(version, interface, rise='relativeQuantity="true"'):
    """`rise` holds more attributes of that variable. The type `Difference` is a relative quantity."""
    variables, unknowns = "", ""
    for number, (name, causality, unit) in enumerate(VARIABLES):
        variability = "fixed" if causality == "parameter" else "continuous"
        head = f'name="{name}" valueReference="{number}" causality="{causality}" variability="{variability}"'
        tail = f'unit="{unit}"' + ' start="0"' * (causality != "output") + f" {rise}" * (name == "rise")
        old = f"<ScalarVariable {head}><Real {tail}/></ScalarVariable>"
        variables += old if version == 2 else f"<Float64 {head} {tail}/>"
    for part in ("Output", "InitialUnknown"):
        old = "".join(f'<Unknown index="{number + 1}"/>' for number in range(4, 10))
        new = "".join(f'<{part} valueReference="{number}"/>' for number in range(4, 10))
        unknowns += f"<{part}s>{old}</{part}s>" if version == 2 else new
    variables += '<Float64 name="time" valueReference="11" causality="independent"/>' * (version == 3)
    units, token = "".join(f'<Unit name="{unit}"/>' for unit in "W1JK"), {2: "guid", 3: "instantiationToken"}[version]
    difference = {
        2: '<SimpleType name="Difference"><Real relativeQuantity="true"/></SimpleType>',
        3: '<Float64Type name="Difference" relativeQuantity="true"/>',
    }[version]
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="cell" {token}="cell">'
        f'<{interface} modelIdentifier="cell"/><UnitDefinitions>{units}</UnitDefinitions>'
        f"<TypeDefinitions>{difference}</TypeDefinitions>"
        f"<ModelVariables>{variables}</ModelVariables><ModelStructure>{unknowns}</ModelStructure></fmiModelDescription>"
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("there is no C compiler to build an FMU with")
    folder, source = tmp_path_factory.mktemp("fmu"), Path(__file__).with_name("cell.c")
    headers, library = Path(fmpy.__file__).parent / "c-code", folder / f"cell{fmpy.sharedLibraryExtension}"
    # The standard wants every function to be there, though few are called.
    declared = "".join((headers / f"fmi{version}Functions.h").read_text("utf-8") for version in (2, 3))
    names = set(re.findall(r"#define (fmi\w+)\s+fmi\dFullName", declared))
    names -= set(re.findall(r"(fmi\w+)\(", source.read_text("utf-8")))
    (folder / "rest.c").write_text("".join(f"int {name}(void) {{ return 0; }}\n" for name in names))
    subprocess.run([compiler, "-shared", "-fPIC", source, folder / "rest.c", "-o", library], check=True)
    for name, version, interface, platform in (
        ("cell", 2, VARIABLE_STEPS, fmpy.platform),
        ("fixed", 2, "CoSimulation", fmpy.platform),
        ("three", 3, "CoSimulation", fmpy.platform_tuple),
        ("alone", 2, 'CoSimulation canBeInstantiatedOnlyOncePerProcess="true"', fmpy.platform),
        ("exchange", 2, "ModelExchange", fmpy.platform),
        ("foreign", 2, "CoSimulation", "win32"),
    ):
        with zipfile.ZipFile(folder / f"{name}.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", description(version, interface))
            archive.write(library, f"binaries/{platform}/{library.name}")
    return folder


def cell(**keys):
    """At 4 kW it loses 1 kW, and so warms by 10 K an hour. Above 35 °C it takes only 1 kW."""
    wiring = {"send": {"P": "-flow_kw"}, "read": {"energy_kwh": "E", "charge_kw": "Pmax", "cell_c": "T"}}
    own = {"file": "cell.fmu", "like": "battery", "parameters": {"R": 1 / 16000}, **wiring, **keys}
    return store("hearthgrid.coupling.fmi:Fmu", **own)


def charging(folder, controllers=None, events=(), **keys):
    devices = {"cell": cell(**keys), "grid": grid(export_price=0)}
    controllers = controllers or [Script(cell=[-5, -5, -5, 4])]
    return site(4, devices, controllers, events, folder=folder, allow_plugins=True)


@pytest.mark.parametrize("file", ["cell.fmu", "three.fmu"])
def test_it_gives_the_limits_and_the_state_in_its_own_units(folder, file):
    scenario = charging(folder, file=file)
    for _ in range(2):
        result = hg.run(scenario)
        assert column(result, "cell.electricity_kw") == [-4, -4, -1, 4]
        assert column(result, "cell.soc") == [0.3, 0.6, 0.69375, 0.19375]
        assert column(result, "cell.cell_c") == [30, 40, 40.625, 50.625]


def test_it_takes_short_steps_and_split_ones(folder):
    events = [islanding(0.5, 0.25)]
    result = hg.run(charging(folder, None, events, max_step="20min", read={"energy_kwh": "E", "count": "steps"}))
    assert column(result, "cell.count") == [4, 7, 10, 13]
    assert result.states["cell.soc"].iloc[0] == pytest.approx((5 - 25 / 16) * 0.75 / 10)


@pytest.mark.parametrize("file", ["fixed.fmu", "three.fmu"])
@pytest.mark.parametrize(("max_step", "per_hour"), [(None, 4), ("10min", 8), ("5min", 12)])
def test_one_that_cannot_vary_its_step_gets_a_single_length_that_fits_every_interval(folder, file, max_step, per_hour):
    read = {"energy_kwh": "E", "count": "steps", "others": "other_steps"}
    result = hg.run(
        charging(folder, [Script(cell=[-2] * 4)], [islanding(1.5, 0.25)], file=file, max_step=max_step, read=read)
    )
    assert column(result, "cell.others") == [0] * 4
    assert column(result, "cell.count") == [per_hour * hours for hours in (1, 2, 3, 4)]
    assert result.states["cell.soc"].iloc[-1] == pytest.approx((2 - 4 / 16) * 3.75 / 10)


def test_a_fork_whose_event_does_not_fit_a_fixed_step_is_told_what_would(folder):
    def forked(**keys):
        return hg.Simulation(charging(folder, file="fixed.fmu", **keys)).fork(events=[islanding(1.5, 1)]).finish()

    assert "max_step: 30min" in refusal(forked)
    assert column(forked(max_step="30min", read={"energy_kwh": "E", "count": "steps"}), "cell.count") == [2, 4, 6, 8]


@pytest.mark.parametrize(("source", "version"), [("cell.fmu", 2), ("three.fmu", 3)])
@pytest.mark.parametrize(
    ("rise", "offset_c"),
    [
        ('relativeQuantity="true"', 0),
        ('declaredType="Difference"', 0),
        ('declaredType="Difference" relativeQuantity="false"', -273.15),
    ],
)
def test_a_difference_in_kelvin_is_the_same_in_celsius(folder, tmp_path, source, version, rise, offset_c):
    with zipfile.ZipFile(folder / source) as old, zipfile.ZipFile(tmp_path / "cell.fmu", "w") as new:
        binary = old.namelist()[1]
        new.writestr(binary, old.read(binary))
        new.writestr("modelDescription.xml", description(version, VARIABLE_STEPS, rise))
    read = {"energy_kwh": "E", "rise_c": "rise", "negated_c": "-T"}
    result = hg.run(charging(tmp_path, [Script(cell=[-4, -4, 0, 0])], read=read))
    assert column(result, "cell.rise_c") == [each + offset_c for each in (10, 20, 20, 20)]
    assert column(result, "cell.negated_c") == [-30, -40, -40, -40]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """The calls that end an instance, each with the steps that it had taken."""
    gc.collect()
    monkeypatch.setenv("CELL_LOG", str(log := tmp_path / "calls.txt"))
    return lambda: log.read_text().splitlines()


@pytest.mark.parametrize("file", ["cell.fmu", "three.fmu"])
def test_it_is_terminated_at_the_end_of_the_run_or_when_dropped(folder, calls, file):
    simulation = hg.Simulation(charging(folder, file=file))
    simulation.finish()
    assert calls()[-2:] == ["terminate 4", "free 4"]
    simulation.back(2)
    simulation.step()
    del simulation
    gc.collect()
    assert calls()[-2:] == ["terminate 3", "free 3"]
    assert [call.split()[0] for call in calls()] == ["terminate", "free"] * (len(calls()) // 2)


@pytest.mark.parametrize(("resistance", "last_calls"), [(2, ["free 1"]), (3, [])], ids=["error", "fatal"])
def test_after_an_error_it_is_only_freed_and_after_a_fatal_one_left_alone(folder, calls, resistance, last_calls):
    assert "failed in its step" in refusal(
        hg.run, charging(folder, [Script(cell=[0] * 4)], parameters={"R": resistance})
    )
    gc.collect()
    assert [call for call in calls() if call.endswith(" 1")] == last_calls


@pytest.mark.parametrize("file", ["cell.fmu", "alone.fmu"])
def test_a_fork_a_step_back_and_a_checkpoint_play_its_inputs_again(folder, tmp_path, file):
    scenario = charging(folder, file=file)
    whole, simulation = hg.run(scenario), hg.Simulation(scenario)
    simulation.run_to(at(2))
    assert "Fmu.charge_kw allows 1 kW" in simulation.explain("cell")
    simulation.save_checkpoint(tmp_path / "run.zip")
    idle, twin = simulation.fork(), simulation.fork({"devices.grid.import_price": 1})
    idle.override("cell", 0, "2h")
    assert column(idle.finish(), "cell.cell_c") == [30, 40, 40, 40]
    simulation.step()
    simulation.back(2)
    for each in (simulation, twin, hg.Simulation(scenario, checkpoint=tmp_path / "run.zip")):
        pd.testing.assert_frame_equal(each.finish().states, whole.states)


def test_what_cannot_be_forked_or_optimised_says_so(folder):
    simulation = hg.Simulation(charging(folder, parameters={"noise": 1}))
    simulation.run_to(at(2))
    assert "cannot change during a run" in refusal(simulation.fork({"devices.cell.parameters.noise": 0}).step)
    fork = simulation.fork()  # while it lives the library stays loaded, and its count of instances is the noise
    fork.step()
    assert "cannot be forked or stepped back" in refusal(simulation.step)
    assert "Use milp or a rule" in refusal(hg.run, charging(folder, [{"kind": "mopso"}]))


def test_the_milp_plans_on_the_keys_and_the_fmu_has_the_last_word(folder):
    devices = {"cell": cell(), "load": demand([0, 5]), "grid": grid([0.1, 0.5])}
    result = hg.run(site(2, devices, [milp(replan_every="1h")], folder=folder, allow_plugins=True))
    assert result.decisions.query("device == 'cell'")["commanded_kw"].tolist() == pytest.approx([-5, 3])
    assert column(result, "cell.electricity_kw") == [-4, 3]


def test_it_goes_with_a_sweep_to_other_processes(folder):
    scenario = charging(folder, [Script(cell=[-4, -4, 0, 0])])
    keys = {"grid": {"devices.cell.charge_kw": [1, 2]}, "measures": ["import_kwh"]}
    assert sweep(scenario, runner=Runner(workers=2), **keys).table["import_kwh"].tolist() == pytest.approx([2, 4])


def test_each_home_has_an_instance(folder):
    keys = cell(initial_soc={"uniform": [0.1, 0.3]}, send={"P": "-flow_kw", "E0": "energy_kwh"})
    homes = {"homes": {"count": 3, "devices": {"cell": keys}, "controllers": [Script(cell=[-4])]}}
    simulation = hg.Simulation(site(1, {"grid": grid()}, households=homes, folder=folder, allow_plugins=True))
    simulation.step()
    cells = [simulation.agents[f"homes/{row}/cell"] for row in range(3)]
    assert [each.soc - each.initial_soc for each in cells] == pytest.approx([0.3] * 3)


@pytest.mark.parametrize(
    ("like", "keys", "sign"),
    [("source", {"capacity_kw": 8, "availability": 0.5}, 1), ("demand", {"carrier": "electricity", "power_kw": 4}, -1)],
)
def test_it_can_be_a_source_or_a_demand_with_an_input(folder, like, keys, sign):
    keys = keys | {key: cell()[key] for key in ("kind", "file", "parameters")} | {"like": like}
    keys |= {"send": {"P": "heating_kw"}, "heating_kw": [4, 4, 0], "read": {"power_kw": "Pmax"}}
    result = hg.run(site(3, {"it": keys, "grid": grid(export_price=0)}, folder=folder, allow_plugins=True))
    assert column(result, "it.electricity_kw") == [4 * sign, 4 * sign, sign]


def test_it_needs_consent_and_is_kept_in_a_saved_run(folder, tmp_path):
    assert "is a plug-in" in refusal(site, 1, {"cell": cell()}, folder=folder)
    (result := hg.run(charging(folder, [milp()]))).save(tmp_path / "saved")
    pd.testing.assert_frame_equal(hg.run(hg.load(tmp_path / "saved", allow_plugins=True)).states, result.states)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"file": "rest.c"}, "cannot be read as an FMU"),
        ({"file": "none.fmu"}, "none.fmu"),
        ({"file": "exchange.fmu"}, "not for co-simulation"),
        ({"file": "foreign.fmu"}, "has no binary for"),
        ({"read": {"charge_kw": "Pmx"}}, "Did you mean 'Pmax'"),
        ({"read": {"charge_kw": "T"}}, "T is in K"),
        ({"read": {"power_kw": "Pmax"}}, "a battery makes no use of Fmu.power_kw"),
        ({"send": {"E": "flow_kw"}}, "no input or parameter 'E'"),
        ({"initial_soc": 0.5}, "the FMU starts with 0 kWh, but initial_soc gives 5"),
        ({"parameters": {"R": -1e-4}}, "at 2023-01-02 00:00: it would create 1.6 kWh"),
        ({"parameters": {"R": 2}}, "at 2023-01-02 01:00: cell.fmu failed in its step"),
    ],
)
def test_an_fmu_that_does_not_fit_is_refused(folder, keys, words):
    assert words in refusal(lambda: hg.run(charging(folder, **keys)))
