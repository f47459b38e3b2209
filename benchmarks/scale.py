"""How time and memory grow with homes, years and runs, on synthetic inputs: python benchmarks/scale.py"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from measure import HEARTHGRID, duration, setting, timed, timed_run
from works import write_works

# Homes, days and parts.
TOWNS = ((1_700, 365, 1), (1_700, 3650, 1), (17_000, 365, 1), (100_000, 30, 1), (100_000, 30, 2))
_FIFTY_RUNS = """
import resource, sys, hearthgrid as hg
for run in range(1, 51):
    hg.run(hg.load(sys.argv[1], {"time.duration": "7d", "seed": run}))
    if run in (1, 10, 25, 50):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(f"{peak:.0f} MB after {run}")
"""


def main() -> None:
    print(setting())
    print(f"hearthgrid --help: {duration(median(timed(HEARTHGRID, '--help').seconds for _ in range(5)))}\n")
    print("   homes  days  parts    clock  processor  a home-step  peak MB")
    with TemporaryDirectory() as short, TemporaryDirectory() as long:
        year, decade = (write_works(Path(each), days) for each, days in ((short, 365), (long, 3650)))
        for homes, days, parts in TOWNS:
            changes: dict[str, object] = {"households.homes.count": homes, "time.duration": f"{days}d"}
            file = (year if days <= 365 else decade) / "community-year.yaml"
            run = timed_run(file, changes, *(() if parts == 1 else ("--parts", parts)))
            figures = f"{duration(run.seconds):>9}{duration(run.processor_s):>11}"
            figures += f"{duration(run.processor_s / homes / days / 24):>13}{run.peak_mb:>9.0f}"
            print(f"{homes:>8,}{days:>6}{parts:>7}{figures}", flush=True)
        peaks = timed(sys.executable, "-c", _FIFTY_RUNS, year / "community-year.yaml").output
    print(f"\nRuns of a week of 1,700 homes in one process: {', '.join(peaks.splitlines())}")


if __name__ == "__main__":
    main()
