"""Times a town whose homes each plan, beside the first release and python-microgrid: python benchmarks/town.py

The whole `hearthgrid run` process is timed, with its start-up. The first release would take up to an hour for one town,
so it is timed on a few homes, less its start-up, before and after each run.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from measure import HEARTHGRID, duration, setting, timed, timed_run
from speed import HERE, PUBLIC, environment, for_peers
from works import write_works

import hearthgrid as hg

RELEASE, RELEASE_HOMES = "a701282", 12
DEVICES, COUNT = "households.homes.devices", "households.homes.count"
_ROOM = {"kind": "room", "heat_loss_w_per_k": {"uniform": [100, 200]}, "heating_kw": 8}
_ROOM |= {"outdoor_c": {"time_of_use": {"00:00": 1, "09:00": 6, "18:00": 3}}}
_ROOM |= {"min_c": {"time_of_use": {"07:00": 20, "23:00": 16}}}
_TANK = {"kind": "heat_store", "capacity_kwh": {"uniform": [6, 12]}, "charge_kw": 4, "discharge_kw": 6}
_TANK |= {"charge_efficiency": 0.98, "discharge_efficiency": 0.98, "loss_per_hour": 0.01, "initial_soc": 0.5}
_HOT_WATER = {"time_of_use": {"07:00": 2, "08:00": 0.1, "19:00": 1, "22:00": 0}}
CASES: dict[str, dict[str, Any]] = {
    "smart-town": {},
    "with rooms and tanks": {
        f"{DEVICES}.room": _ROOM,
        f"{DEVICES}.tank": _TANK,
        f"{DEVICES}.heating.power_kw": _HOT_WATER,
    },
    # Of all weeks in the public prices, this one has the most hours in which a home is paid more than it pays.
    "with negative prices": {"time.start": "2023-07-10"},
}


def release_command() -> Path:
    """It is installed once, under build/, from the repository's own history."""
    folder = HERE.parent / "build" / "release"
    command = folder / "venv" / "bin" / "hearthgrid"
    if not command.exists():
        print(f"Installing commit {RELEASE} in {folder}", file=sys.stderr)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "source", filter="data")
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        pip = [command.with_name("python"), "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, "-c", folder / "source" / "constraints.txt", folder / "source"], check=True)
    return command


def as_text(changes: dict[str, Any]) -> dict[str, object]:
    return {key: json.dumps(value) for key, value in changes.items()}


def release_home_step_s(file: Path, changes: dict[str, Any]) -> float:
    def run(more: dict[str, Any]) -> Any:
        sets = [f"--set={key}={value}" for key, value in as_text(changes | more).items()]
        return timed(release_command(), "run", file, "--json", *sets)

    start_up, few = run({COUNT: 1, "time.duration": "1h"}), run({COUNT: RELEASE_HOMES})
    return float((few.processor_s - start_up.processor_s) / RELEASE_HOMES / few.answer["steps"])


def microgrid_window_s(folder: Path, scratch: Path, python: Path) -> float:
    """It has no cars and no heat, so it plans the home of `home-year` over the same 24 hourly steps."""
    home = hg.load(folder / "home-year.yaml", {"time.step": "1h", "controllers.0.replan_every": "1h"})
    (work := scratch / "work.json").write_text(json.dumps(for_peers(home)))
    return float(timed(python, "-W", "ignore", HERE / "peers" / "with_microgrid.py", work, 1000).answer["seconds"])


def on_one_core(file: Path) -> float:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return timed_run(file).seconds
    finally:
        os.sched_setaffinity(0, cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--synthetic", action="store_true", help=f"use generated inputs even if {PUBLIC} exists")
    parser.add_argument("--year", action="store_true", help="also run the town for 350 days, for its memory")
    given = parser.parse_args()
    with TemporaryDirectory() as name:
        folder = PUBLIC if PUBLIC.is_dir() and not given.synthetic else write_works(Path(name))
        file = folder / "smart-town.yaml"
        timed(HEARTHGRID, "run", file, "--set=time.duration=1h")  # the first use compiles the solver
        print(f"{setting()}\nInputs: {PUBLIC if folder == PUBLIC else 'synthetic'}")
        for title, changes in CASES.items():
            before_s, own = release_home_step_s(file, changes), timed_run(file, as_text(changes))
            release_s = (before_s + release_home_step_s(file, changes)) / 2
            own_s = own.processor_s / own.answer["steps"] / own.answer["households"]["homes"]["count"]
            times = f"{duration(own.processor_s)} ({duration(own.seconds)} by the clock), {duration(own_s)} a home-step"
            print(f"{title}: {times}, {own.peak_mb:.0f} MB, operating cost {own.answer['operating_cost']:,.2f}")
            print(f"  commit {RELEASE}: {duration(release_s)}, {release_s / own_s:.1f} times", flush=True)
            if not changes:
                peer_s = microgrid_window_s(folder, Path(name), environment("microgrid", None))
                print(f"  python-microgrid: {duration(peer_s)}, {peer_s / own_s:.1f} times")
            if not changes and hasattr(os, "sched_setaffinity"):
                speed_ups = sorted(on_one_core(file) / timed_run(file).seconds for _ in range(3))
                print(f"  by the clock, against one core: {', '.join(f'{each:.2f}' for each in speed_ups)} times")
        if given.year:
            year = timed_run(file, {"time.duration": "350d"})
            print(f"350 days: {duration(year.seconds)} by the clock, {year.peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
