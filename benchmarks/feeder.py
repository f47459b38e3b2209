"""Times a whole run on the IEEE European LV feeder beside pandapower's loop alone: python benchmarks/feeder.py

The network is pandapower's own copy, and the 55 homes have synthetic loads by the minute. Both sides are timed by
processor time, pandapower before and after each run, and the median round is reported.
"""

import argparse
import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from measure import duration, setting, timed, timed_run
from speed import ENVIRONMENTS, HERE, environment

import hearthgrid as hg

POWER_FACTOR = 0.95
# An import limit, even one that is never reached, needs each step's losses within the step.
WAYS = {"in batches": {}, "step by step": {"devices.grid.import_limit_kw": 10_000}}


def write_scenario(file: Path, days: int, balanced: bool) -> None:
    load = {"kind": "demand", "carrier": "electricity", "power_kw": {"profile": "electricity", "kwh_per_year": 3500}}
    keys = {
        "time": {"start": "2023-01-16 18:00", "step": "1min", "duration": f"{days}d"},
        "devices": {"grid": {"kind": "grid", "import_price": 0.2}},
        "households": {"homes": {"count": 55, "devices": {"load": load}}},
        "feeder": {"file": "ieee.json", "homes": ["homes"], "power_factor": POWER_FACTOR, "balanced": balanced},
    }
    file.write_text(json.dumps(keys))


def time_peer(python: Path, scratch: Path, work: dict[str, Any], steps: int) -> Any:
    (scratch / "work.json").write_text(json.dumps({"hours": 1 / 60, **work}))
    return timed(python, "-W", "ignore", HERE / "peers" / "with_pandapower.py", scratch / "work.json", steps)


def compare(python: Path, scratch: Path, balanced: bool, given: argparse.Namespace) -> None:
    write_scenario(file := scratch / "feeder.yaml", given.days, balanced)
    start = hg.run(hg.load(file, {"time.duration": f"{given.peer_steps}min", "households.homes.record_homes": "all"}))
    draws_kw = start.home_flows.filter(like="/meter.").to_numpy().tolist()
    work = {"draws_kw": draws_kw, "power_factor": POWER_FACTOR, "balanced": balanced}

    peer = time_peer(python, scratch, work, given.peer_steps).answer
    voltages = f"{peer['min_voltage_pu']:.4f} p.u., against {start.summary['feeder']['min_voltage_pu']:.4f}"
    print(
        f"\n{'Balanced' if balanced else 'By phase'}: pandapower {peer['version']} finds a lowest voltage of {voltages}"
    )
    for way, changes in WAYS.items():
        timings = []
        for _ in range(given.rounds):
            before_s, own = peer["seconds"], timed_run(file, changes)
            peer = time_peer(python, scratch, work, given.peer_steps).answer
            peer_s, own_s = (before_s + peer["seconds"]) / 2, own.processor_s / own.answer["steps"]
            timings.append((peer_s / own_s, own_s, peer_s, own.peak_mb))
        timings.sort()
        ratio, own_s, peer_s, peak_mb = timings[(len(timings) - 1) // 2]
        times = f"{duration(own_s):>9} a step{peak_mb:>6.0f} MB   pandapower {duration(peer_s):>8}"
        print(f"  {way:<14}{times}{ratio:7.0f} times ({timings[0][0]:.0f} to {timings[-1][0]:.0f})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14, help="how long each run is")
    parser.add_argument("--peer-steps", type=int, default=60, help="on how many steps pandapower is timed")
    parser.add_argument("--rounds", type=int, default=3, help="how often each run is timed")
    packages = " ".join(ENVIRONMENTS["pandapower"])
    parser.add_argument("--pandapower", type=Path, metavar="VENV", help=f"an environment with {packages}")
    given = parser.parse_args()
    if min(given.days, given.peer_steps, given.rounds) < 1:
        parser.error("days, steps and rounds are 1 or more")
    python = environment("pandapower", given.pandapower)
    with TemporaryDirectory() as folder:
        scratch = Path(folder)
        print(setting())
        time_peer(python, scratch, {"file": str(scratch / "ieee.json")}, 0)
        for balanced in (False, True):
            compare(python, scratch, balanced, given)


if __name__ == "__main__":
    main()
