"""Running many: resuming, failing, other processes and a cluster."""

import os
import subprocess
import sys
import threading

import pytest

import hearthgrid as hg
from hearthgrid.studies.running.runner import Runner, running_study
from hearthgrid.studies.sweeps import sweep
from helpers import demand, grid, refusal, site, store

PLUGIN = """
import hearthgrid as hg

class Steady(hg.Controller):
    def __init__(self, table):
        self.table = table

    def decide(self, seen):
        return {"battery": hg.SetPoint(-1, "always")}
"""
SIZES = {"devices.battery.capacity_kwh": list(range(1, 9))}


@pytest.fixture
def scenario(tmp_path):
    """It names a table and a plug-in."""
    (folder := tmp_path / "inputs").mkdir()
    (folder / "load.csv").write_text("load\n" + "2\n" * 24)
    (folder / "steady.py").write_text(PLUGIN)
    devices = {"load": demand({"file": "load.csv", "step": "1h"}), "grid": grid(), "battery": store()}
    return site(24, devices, [{"kind": "steady.py:Steady", "table": "no file"}], folder=folder, allow_plugins=True)


def test_an_interrupted_study_resumes_and_is_never_mixed_with_another(scenario, tmp_path, monkeypatch):
    out, runs, finish = tmp_path / "out", [], hg.Simulation._finish
    monkeypatch.setattr(hg.Simulation, "_finish", lambda *args, **keys: runs.append(1) or finish(*args, **keys))

    def study(sizes=SIZES, **keys):
        return sweep(scenario, grid=sizes, measures="import_kwh", runner=Runner(workers=1, out=out, **keys))

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(progress=interrupt)
    with (out / "finished.jsonl").open("a") as file:
        file.write('\n{"task": "cut sh')
    assert study().table["import_kwh"].tolist() == pytest.approx([48 + size for size in range(1, 9)])
    assert len(runs) == 8

    assert "other settings or inputs" in refusal(study, {"devices.battery.capacity_kwh": [1]})
    (tmp_path / "inputs" / "load.csv").write_text("load\n" + "3\n" * 24)
    assert "other settings or inputs" in refusal(study)
    (out / "mine.txt").write_text("kept")
    assert study(overwrite=True).table["import_kwh"][0] == pytest.approx(73)
    assert (out / "mine.txt").exists()
    assert "holds other files" in refusal(sweep, scenario, runner=Runner(out=tmp_path / "inputs", overwrite=True))


def test_an_error_or_a_crash_in_a_process_costs_only_its_own_task():
    def work(shared, task):
        return os._exit(1) if task == "crash" else [shared / task, os.getpid()]

    with running_study(Runner(workers=2), "test") as running:
        outcomes = running.gather(work, 12, [1, "crash", 0, 4, 6, 4])
    assert [each.value and each.value[0] for each in outcomes] == [12, None, None, 3, 2, 3]
    assert "its process died" in outcomes[1].error
    assert outcomes[2].error.startswith("ZeroDivisionError")
    assert outcomes[0].value[1] != os.getpid()


def test_a_repeated_task_runs_once_and_a_failed_one_again():
    calls = []

    def work(shared, task):
        calls.append(task)
        return 1 / task

    with running_study(Runner(workers=1), "test") as running:
        running.gather(work, None, [1, 2, 1, 0])
        assert [each.value for each in running.gather(work, None, [2, 0, 4])] == [0.5, None, 0.25]
    assert calls == [1, 2, 0, 0, 4]


def test_a_cluster_that_loses_a_worker_gives_the_serial_table(scenario, tmp_path):
    distributed = pytest.importorskip("distributed")
    keys = {"grid": SIZES, "replications": 3, "outages": {"grid": {"per_year": 700, "mean_duration": "2h"}}}
    serial = sweep(scenario, **keys, runner=Runner(workers=1))
    # The scheduler has an HTTP port even with no dashboard, so that too is kept to loopback.
    local = {"host": "127.0.0.1", "protocol": "tcp://", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        words = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        words += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
        workers = [subprocess.Popen([*words, "--name", name], cwd=tmp_path, stderr=subprocess.DEVNULL) for name in "ab"]
        lost = []

        def sabotage(done, total):
            if not done:  # from here on the inputs are only in what was sent
                (tmp_path / "inputs").rename(tmp_path / "gone")
            elif not lost:
                names = {address: each["name"] for address, each in client.scheduler_info()["workers"].items()}
                address, tasks = max(client.processing().items(), key=lambda pair: len(pair[1]))
                workers["ab".index(names[address])].kill()
                lost.extend(tasks)

        try:
            client.wait_for_workers(2, timeout=120)
            found = sweep(scenario, **keys, runner=Runner(scheduler=cluster.scheduler_address, progress=sabotage))
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert lost
    assert not found.failures
    assert found.tables["runs"].equals(serial.tables["runs"])


def test_refusals(scenario, monkeypatch):
    assert "not both" in refusal(Runner, workers=2, scheduler="tcp://127.0.0.1:1")
    assert "whole number" in refusal(Runner, workers=0)
    with running_study(Runner(workers=2), "test") as running:
        assert "cannot be sent to a worker" in refusal(running.gather, max, threading.Lock(), [1, 2])
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "hearthgrid[cluster]" in refusal(sweep, scenario, runner=Runner(scheduler="tcp://127.0.0.1:1"))
