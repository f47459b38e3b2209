"""Times Hearthgrid's whole process beside each peer's loop alone, on the same work: python benchmarks/speed.py

Both sides work on one thread. They are compared by processor time, which other work on the machine disturbs least. A
machine's speed drifts too, so the fastest peer is timed before and after each run, and the median round is reported.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from measure import Timed, duration, setting, timed, timed_run
from works import write_works

import hearthgrid as hg
from hearthgrid.environment.timeline import DAY_S, parse_duration_s

HERE = Path(__file__).resolve().parent
PUBLIC = HERE.parents[1] / "shared" / "cases" / "bench"

# python-microgrid needs an old numpy and pandapower an old pandas, so each has an environment of its own.
ENVIRONMENTS = {
    "optimisers": ["pypsa==1.4.0", "oemof.solph==0.6.5", "highspy==1.16.1", "mosaik==3.6.0"],
    "microgrid": ["python-microgrid==1.4.1", "numpy<2", "pandas<2.2"],
    "pandapower": ["pandapower==3.5.6", "numba"],
}
# Each peer's environment and script.
PEERS = {
    "python-microgrid": ("microgrid", "with_microgrid.py"),
    "oemof.solph": ("optimisers", "with_oemof.py"),
    "PyPSA": ("optimisers", "with_pypsa.py"),
    "mosaik": ("optimisers", "with_mosaik.py"),
}
# Each work's unit, and how many of them each peer is timed on. The fastest peer is first.
WORKS = {
    "home-year-rule": ("step", {"python-microgrid": 8000}),
    "home-year": ("window", {"python-microgrid": 1000, "oemof.solph": 24, "PyPSA": 4}),
    "hospital-year": ("window", {"oemof.solph": 36, "PyPSA": 4}),
    "hydrogen-year": ("window", {"oemof.solph": 36, "PyPSA": 6}),
    "community-year": ("device-step", {"mosaik": 600}),
}


def environment(name: str, given: Path | None) -> Path:
    """An environment's Python. Unless one is given, it is made once, under build/."""
    folder = given or HERE.parent / "build" / "peers" / name
    python, ready = folder / "bin" / "python", folder / "installed"
    if given is None and not ready.exists():
        print(f"Installing {', '.join(ENVIRONMENTS[name])} in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *ENVIRONMENTS[name]], check=True)
        ready.touch()
    if not python.exists():
        sys.exit(f"{folder} is not a virtual environment")
    return python


def for_peers(scenario: hg.Scenario) -> dict[str, Any]:
    """The scenario's keys with every series on the run's steps, and durations in steps, so that all read alike."""
    blueprint, keys = scenario.blueprint, scenario.to_dict()
    timeline, top = blueprint.timeline, blueprint.sites[-1]

    def counted(entry: Mapping[str, Any]) -> dict[str, Any]:
        spans = {"horizon", "replan_every", "min_up", "min_down"} & entry.keys()
        return {**entry, **{key: -(-parse_duration_s(entry[key]) // timeline.step_s) for key in spans}}

    devices = {}
    for name, device in keys["devices"].items():
        series = top.feeds[name].series
        wanted = {"power_kw", "availability", "import_price", "export_price", "price_per_kwh"} & series.keys()
        devices[name] = counted(device) | {key: series[key].summed().tolist() for key in wanted}
    return {
        "steps": timeline.steps,
        "hours": timeline.step_s / 3600,
        "devices": devices,
        "check_step": check_step(devices.get("grid", {}), DAY_S // timeline.step_s),
        "controller": counted(next(iter(keys.get("controllers", ())), {})),
        "unserved_cost_per_kwh": blueprint.keys.unserved_cost_per_kwh,
        "homes": sum(site.rows for site in blueprint.sites[:-1]),
    }


def units(scenario: hg.Scenario, work: Mapping[str, Any], unit: str) -> int:
    if unit == "device-step":
        drafts = scenario.blueprint.drafts.values()
        return int(work["steps"] * sum(d.present.sum() for each in drafts for d in each.devices if d.name in each.keys))
    return int(work["steps"] // work["controller"].get("replan_every", 1))


def check_step(grid: Mapping[str, Any], day_steps: int) -> int:
    """The start of the first day on which it never pays to flow both ways, which the peers' models would allow."""
    if not grid:
        return 0
    fair = np.array(grid["import_price"]) > np.maximum(grid["export_price"], 0)
    return int(fair.reshape(-1, day_steps).all(axis=1).argmax()) * day_steps


def check_cost(scenario: hg.Scenario, step: int) -> float:
    """The optimum of one day taken alone, which an optimiser that is given the same work must find too."""
    timeline = scenario.blueprint.timeline
    day = {"time.start": timeline.label(timeline.edges_s[step]), "time.duration": "24h"}
    summary = hg.run(scenario.with_changes(day | {"controllers.0.replan_every": "24h"})).summary
    penalty = scenario.blueprint.keys.unserved_cost_per_kwh * sum(summary["unserved_kwh"].values())
    return float(summary["operating_cost"] + penalty)


def compare(file: Path, pythons: Mapping[str, Path], scratch: Path, rounds: int) -> None:
    (unit, peers), scenario = WORKS[file.stem], hg.load(file)
    work, (fastest, *others) = for_peers(scenario), peers
    (scratch / "work.json").write_text(json.dumps(work))
    count = units(scenario, work, unit)

    def time_peer(name: str) -> Timed:
        home, script = PEERS[name]
        return timed(pythons[home], "-W", "ignore", HERE / "peers" / script, scratch / "work.json", peers[name])

    def show(name: str, peer: Timed, seconds: float, ratio: str) -> None:
        found = peer.answer
        line = f"  {name + ' ' + found['version']:<26}{duration(seconds):>9} a {unit}{peer.peak_mb:>7.0f} MB  {ratio}"
        if "check_cost" in found:
            own_cost = check_cost(scenario, work["check_step"])
            agree = abs(found["check_cost"] - own_cost) <= 2 * work["controller"]["mip_gap"] * abs(own_cost) + 1e-6
            line += f"   one day: {found['check_cost']:,.3f} {'agrees with' if agree else 'IS NOT'} {own_cost:,.3f}"
        print(line, flush=True)

    peer, timings = time_peer(fastest), []
    for _ in range(rounds):
        before_s, own, peer = peer.answer["seconds"], timed_run(file), time_peer(fastest)
        peer_s = (before_s + peer.answer["seconds"]) / 2
        timings.append((peer_s * count / own.processor_s, peer_s, own))
    timings.sort()
    ratio, peer_s, own = timings[(rounds - 1) // 2]
    each_s, cost, unserved_kwh = own.processor_s / count, own.answer["operating_cost"], own.answer["unserved_kwh"]
    times = f"{duration(own.processor_s)} ({duration(own.seconds)} by the clock)"
    print(f"\n{file.stem}: {times}, operating cost {cost:,.2f}, unserved {sum(unserved_kwh.values()):,.1f} kWh")
    print(f"  {'Hearthgrid':<26}{duration(each_s):>9} a {unit}{own.peak_mb:>7.0f} MB")
    show(fastest, peer, peer_s, f"{ratio:6.1f} times ({timings[0][0]:.1f} to {timings[-1][0]:.1f})")
    for name in others:
        peer = time_peer(name)
        show(name, peer, peer.answer["seconds"], f"{peer.answer['seconds'] / each_s:6.1f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", metavar="WORK", help=f"any of {', '.join(WORKS)}; by default all")
    parser.add_argument("--synthetic", action="store_true", help=f"use generated inputs even if {PUBLIC} exists")
    parser.add_argument("--rounds", type=int, default=3, help="how often each work is run")
    for name in sorted({home for home, _ in PEERS.values()}):
        packages = " ".join(ENVIRONMENTS[name])
        parser.add_argument(f"--{name}", type=Path, metavar="VENV", help=f"an environment with {packages}")
    given = parser.parse_args()
    if unknown := set(given.works) - WORKS.keys():
        parser.error(f"there is no work {min(unknown)}; choose from {', '.join(WORKS)}")
    works = given.works or list(WORKS)
    needed = {PEERS[peer][0] for work in works for peer in WORKS[work][1]}
    pythons = {name: environment(name, getattr(given, name)) for name in sorted(needed)}
    with TemporaryDirectory() as scratch:
        folder = PUBLIC if PUBLIC.is_dir() and not given.synthetic else write_works(Path(scratch))
        print(f"{setting()}\nInputs: {PUBLIC if folder == PUBLIC else 'synthetic'}")
        for work in works:
            compare(folder / f"{work}.yaml", pythons, Path(scratch), max(given.rounds, 1))


if __name__ == "__main__":
    main()
