"""Measure the detector against its targets. Prints Markdown, and fails if a target is missed.

Needs the `bench` extra. The data folder holds nab/ (CSV files and windows.json from the Numenta
Anomaly Benchmark) and us_excess_deaths.csv (from The Economist's covid-19-excess-deaths-tracker).
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.detection import arl, delay, nab, paper, speed, typing_
from benchmarks.detection.bench import Bench
from floc_stream import detect

SECTIONS = {
    "arl": arl.tables,
    "delay": delay.tables,
    "typing": typing_.tables,
    "nab": nab.real_tables,
    "seasons": nab.season_tables,
    "paper": paper.tables,
    "speed": speed.tables,  # Last, when the pool is idle.
}
NEED_DATA = {"nab", "seasons"}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.detection", description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the real series")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=[], help="these sections")
    parser.add_argument("--quick", action="store_true", help="a smoke run; too few runs to judge")
    arguments = parser.parse_args()
    if arguments.data is None and NEED_DATA & set(arguments.only):
        parser.error("the nab and seasons sections need --data")
    if arguments.data and not (arguments.data / "nab" / "windows.json").is_file():
        parser.error(f"{arguments.data} holds no nab/windows.json")

    for method in ("adaptive", "classic"):  # Compile once, and not in each process.
        detect([0.0], method=method)
    print("Brackets hold 95% intervals. The best figure of each contest is bold.\n")
    missed = []
    with ProcessPoolExecutor(2) as pool:
        bench = Bench(pool, 0.02 if arguments.quick else 1.0, arguments.data)
        for name, tables in SECTIONS.items():
            if arguments.only and name not in arguments.only:
                continue
            if name in NEED_DATA and bench.data is None:
                print(f"Section {name} was not run: it needs --data.\n")
                continue
            started = time.monotonic()
            for table in tables(bench):
                print(table, flush=True)
                missed += table.missed
            print(f"{name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    for target in missed:
        print(f"missed: {target}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
