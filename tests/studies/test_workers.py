"""Local workers that die, and studies that die before their workers."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hearthgrid.studies.running.runner import Runner, running_study

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")

PLUGIN = """
import os, pathlib, time
import hearthgrid as hg

class Stuck(hg.Controller):
    def decide(self, seen):
        pathlib.Path(f"{os.getpid()}.pid").touch()
        time.sleep(600)
"""
HOME = """
time: {start: 2023-01-02, step: 1h, duration: 2h}
devices: {grid: {kind: grid, import_price: 0.2}}
controllers: [{kind: "stuck.py:Stuck"}]
"""


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def comes_true(condition):
    """The limit only keeps a failure from hanging."""
    for _ in range(2400):
        if condition():
            return True
        time.sleep(0.05)
    return False


def test_a_worker_that_is_killed_while_idle_costs_no_run():
    def work(shared, task):
        return [task, os.getpid()]

    with running_study(Runner(workers=2), "test") as running:
        for outcome in running.gather(work, None, [1, 2]):
            os.kill(outcome.value[1], signal.SIGKILL)
        outcomes = running.gather(work, None, [3, 4, 5])
    assert [each.error or each.value[0] for each in outcomes] == [3, 4, 5]


@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_their_study(command, how):
    Path("stuck.py").write_text(PLUGIN)
    Path("home.yaml").write_text(HOME)
    Path("study.yaml").write_text("kind: sweep\nscenario: home.yaml\nreplications: 2")
    program = [sys.executable, "-c", "from hearthgrid.cli.main import main; main()"]
    words = ["study", "study.yaml", "--workers", "2", "--allow-plugins", "--out", "out"]
    with Path("error.txt").open("w") as error:
        study = subprocess.Popen([*program, *words], stderr=error)
    try:
        assert comes_true(lambda: len(list(Path().glob("*.pid"))) == 2)
        assert "another run or study is writing" in command(*words, "--overwrite")[2]
        children = [child.pid for child in psutil.Process(study.pid).children(recursive=True)]
        study.send_signal(getattr(signal, how))
        study.wait()
        assert comes_true(lambda: not any(map(is_alive, children)))
    finally:
        study.kill()
        for pid in filter(is_alive, (int(file.stem) for file in Path().glob("*.pid"))):
            os.kill(pid, signal.SIGKILL)
    if how == "SIGTERM":
        assert (study.returncode, Path("error.txt").read_text()) == (143, "Stopped. The same command resumes it.\n")
