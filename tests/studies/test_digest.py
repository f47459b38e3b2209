"""One run's result stands for another's only if the two are surely the same."""

import os
import subprocess
import sys
import threading
from collections import defaultdict
from functools import cache, partial, wraps
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import hearthgrid as hg
from hearthgrid.studies.running.digest import digest, fingerprint
from helpers import demand, grid, refusal, site, store


class Net:
    def __init__(self, gain):
        self.gain = gain

    def predict(self, observation):
        return [self.gain]


class Slotted:
    __slots__ = ("gain",)

    def __init__(self, gain):
        self.gain = gain

    def __repr__(self):
        return "Slotted"


class Secretive(Net):
    def __getstate__(self):
        return {}


def typed(source, gain):
    """What `source` calls `it`, as if typed into a notebook, where code has no file."""
    names = {"GAIN": gain, "cache": cache, "hg": hg, "np": np}
    exec(source.replace("NUMBER", repr(gain)), names)
    return names["it"]


def module_with(gain):
    module = ModuleType("settings")
    module.gain = gain
    return module


def wrapped(gain):
    return wraps(np.clip)(lambda value: value * gain)


def series(gain, zone="UTC"):
    return pd.Series([gain, 0], pd.date_range("2023-01-02", periods=2, freq="h", tz=zone))


MAKERS = {
    "bound method": lambda gain: Net(gain).predict,
    "bound method of an array": lambda gain: np.array([gain]).dot,
    "closure": lambda gain: lambda: gain,
    "partial": lambda gain: partial(max, gain),
    "partial's keyword": lambda gain: partial(np.clip, a_min=gain),
    "default": lambda gain: lambda value=gain: value,
    "keyword default": lambda gain: lambda *, value=gain: value,
    "wrapper of a library's function": wrapped,
    "slots": Slotted,
    "state that a copy leaves out": Secretive,
    "middle of a long array": lambda gain: Slotted(np.insert(np.zeros(5000), 2500, gain)),
    "mask": lambda gain: np.ma.array([1, 2], mask=[gain == 1, False]),
    "random generator": np.random.default_rng,
    "series": series,
    "zone": lambda gain: series(0, ["UTC", "Europe/London"][gain - 1]),
    "functions in a table": lambda gain: pd.DataFrame({"act": [Net(gain).predict]}),
    "default factory": lambda gain: defaultdict(lambda: gain),
    "set": lambda gain: {Net(gain), Net(0)},
    "class attribute": lambda gain: type("Steady", (hg.Controller,), {"gain": gain}),
    "inherited attribute": lambda gain: type("Child", (type("Parent", (), {"gain": gain}),), {})(),
    "device": lambda gain: type("Cell", (hg.Device,), {"cop": lambda self, now: gain}),
    "constant": partial(typed, "it = lambda: NUMBER"),
    "global": partial(typed, "it = lambda: GAIN"),
    "global in inner code": partial(typed, "it = lambda: [lambda: GAIN for _ in 'a']"),
    "global of a helper": partial(typed, "def helper(): return GAIN\ndef it(): return helper() or it()"),
    "global of a cached helper": partial(typed, "helper = cache(lambda: GAIN)\nit = lambda: helper()"),
    "global of a property": partial(typed, "class it:\n    gain = property(lambda self: GAIN)"),
    "global of a static method": partial(typed, "class it:\n    gain = staticmethod(lambda: GAIN)"),
    "attribute of the user's module": lambda gain: typed("it = lambda: GAIN.gain", module_with(gain)),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_values_are_told_apart_by_all_that_they_hold_or_read(make):
    assert digest(make(1)) != digest(make(2))
    assert digest(make(1)) == digest(make(1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Net(threading.Lock()),
        lambda: Net(each for each in "ab"),
        lambda: lambda: open("gain.txt").read(),  # noqa: SIM115
        lambda: lambda: np.load("weights.npy"),
        lambda: lambda: os.environ["GAIN"],
        lambda: lambda: globals()["GAIN"],
        lambda: typed("def it():\n    import helpers\n    return helpers.GAS", 0),
    ],
)
def test_what_cannot_be_seen_into_equals_nothing_but_keeps_its_folder(make):
    assert digest(make()) != digest(make())
    assert fingerprint(make()) == fingerprint(make())


def test_a_class_that_is_named_by_its_import_path_counts_by_its_code(monkeypatch):
    found = set()
    for gain in (1, 2):
        monkeypatch.setitem(sys.modules, "settings", module := ModuleType("settings"))
        module.Steady = typed("class it:\n    gain = NUMBER", gain)
        found.add(digest({"kind": "settings:Steady"}))
    assert len(found) == 2


SCRIPT = """
import copy, dataclasses, enum, logging, re, sys, typing
import numpy as np, pandas as pd, hearthgrid as hg
from hearthgrid.studies.running.digest import digest

LOG, WORDS, Mode = logging.getLogger("mine"), re.compile("a+"), enum.Enum("Mode", "ON OFF")

class Band(typing.NamedTuple):
    low: float

@dataclasses.dataclass
class Mine(hg.Controller):
    names: frozenset = frozenset("abcdef")
    band: Band = Band(1)
    start: pd.Timestamp = pd.Timestamp("2023-01-02", tz="Europe/London")

    def decide(self, seen):
        import math
        LOG.debug(WORDS.match("a"))
        return seen.load in {"x", "y", "z"} and np.tanh(math.pi) and Mode.ON

if sys.argv[1] == "used":
    copy.deepcopy(Mine())
print(digest([Mine(), np.tanh]))
"""


def test_ordinary_code_has_the_same_digest_in_every_process():
    found = set()
    for seed, use in (("1", "fresh"), ("2", "used")):
        found.add(
            subprocess.check_output([sys.executable, "-c", SCRIPT, use], env=os.environ | {"PYTHONHASHSEED": seed})
        )
    assert len(found) == 1


def test_studies_tell_two_policies_apart(tmp_path):
    gym = pytest.importorskip("hearthgrid.coupling.gym")
    home = site(1, {"load": demand(6), "grid": grid(), "battery": store(initial_soc=0.5)})
    env, here = gym.DispatchEnv(home), hg.Runner(workers=1, out=tmp_path / "out")
    charging, giving = gym.Policy(env, Net(-1).predict), gym.Policy(env, Net(0.1).predict)
    costs = [(6 + 5) * 0.2, (6 - 0.5) * 0.2]

    compared = hg.compare_controllers(home, controllers=[charging, giving], bound=False, runner=hg.Runner(workers=1))
    assert compared.table.iloc[0, 1:].tolist() == pytest.approx(costs)
    swept = hg.sweep(home, grid={"controllers": [[charging], [giving]]}, runner=here)
    assert swept.table["operating_cost"].tolist() == pytest.approx(costs)
    assert "other settings" in refusal(hg.sweep, home, grid={"controllers": [[giving], [charging]]}, runner=here)


PLUGIN = """
from pathlib import Path
import hearthgrid as hg

class Listed(hg.Controller):
    def __init__(self, table):
        self.power_kw = float(Path(table).read_text())

    def decide(self, seen):
        return {"battery": hg.SetPoint(self.power_kw, "as listed")}
"""


def test_a_plugin_that_reads_a_file_of_its_own_is_run_again(tmp_path):
    (tmp_path / "listed.py").write_text(PLUGIN)
    controller = {"kind": "listed.py:Listed", "table": str(table := tmp_path / "power.txt")}
    for power_kw in (1, 2):
        table.write_text(str(-power_kw))
        home = site(1, {"grid": grid(), "battery": store()}, [controller], folder=tmp_path, allow_plugins=True)
        found = hg.sweep(home, runner=hg.Runner(workers=1, out=tmp_path / "out"))
        assert found.table["import_kwh"].tolist() == pytest.approx([power_kw])
