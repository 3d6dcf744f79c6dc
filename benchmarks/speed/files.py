"""`scan` beside its own CSV reader, and `Fleet` beside its kernel."""

import os
import subprocess
import sys
import time
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.speed.arena import RELEASE, Arena
from benchmarks.speed.backlogs import START
from benchmarks.speed.figures import Sheet
from floc_stream import Fleet
from floc_stream.detection.build import build_method
from floc_stream.detection.method import STEP
from floc_stream.detection.settings import DetectorSettings

_SERIES = 1000
_READ = "import sys, pyarrow.csv\nfor batch in pyarrow.csv.open_csv(sys.argv[1]): pass"


def _seconds(*arguments: object) -> float:
    started = time.monotonic()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.monotonic() - started


def scan(arena: Arena, sheet: Sheet) -> None:
    rows, path = np.arange(int(10_000_000 * arena.scale)), arena.folder / "readings.csv"
    seconds = pa.array(START + np.arange(len(rows) // _SERIES + 1), pa.timestamp("s"))
    table = {
        "key": pa.array([f"sensor-{n}" for n in range(_SERIES)]).take(rows % _SERIES),
        "timestamp": pc.strftime(seconds, "%Y-%m-%dT%H:%M:%SZ").take(rows // _SERIES),
        "value": np.random.default_rng(0).normal(20, 1, len(rows)).round(3),
    }
    pyarrow.csv.write_csv(pa.table(table), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    found = arena.in_turn(
        {
            "`scan`": partial(_seconds, "-m", "floc_stream", "scan", path),
            "pyarrow's streaming reader alone": partial(_seconds, "-c", _READ, path),
        }
    )
    path.unlink()
    sheet.figures(
        "Scanning a file", f"A CSV of {len(rows):,} rows and 1,000 series; whole processes."
    )
    for name, times in found.items():
        sheet.figure(f"{name}, seconds", times)
    sheet.figure("Ours over it", np.divide(*found.values()), most=3)


def fleet(arena: Arena, sheet: Sheet) -> None:
    rows, names = np.arange(int(5_000_000 * arena.scale)), [f"sensor-{n}" for n in range(_SERIES)]
    series, seconds = rows % _SERIES, START + rows // _SERIES
    values, keys = np.random.default_rng(0).normal(20, 1, len(rows)), pa.array(names).take(series)
    times = seconds.astype("M8[s]")

    def rate(update, *columns) -> float:
        started = time.perf_counter()
        for start in range(0, len(rows), 100_000):
            update(*(column[start : start + 100_000] for column in columns))
        return len(rows) / (time.perf_counter() - started)

    def kernel() -> float:
        method, steps = build_method(DetectorSettings()), np.zeros(len(rows), STEP)
        steps["slot"], steps["index"], steps["value"] = series, rows // _SERIES, values
        steps["time"], steps["elapsed"] = seconds * 10**6, 10**6 * (rows >= _SERIES)
        return rate(partial(method.advance, np.zeros(_SERIES, method.state_dtype)), steps)

    columns = {
        "Arrow": (keys, pa.array(times), pa.array(values)),
        "NumPy": (np.array(names)[series], times, values),
        "Python's strings": (np.array(names, object)[series], times, values),
    }
    Fleet().update(["a"], [0], [0])
    trials = {name: lambda own=own: rate(Fleet().update, *own) for name, own in columns.items()}
    found = arena.in_turn(trials | {"kernel": kernel})
    sheet.figures("Fleet", f"{len(rows):,} rows of 1,000 series, 100,000 at a time.")
    sheet.figure("The kernel alone, rows a second", found["kernel"])
    for name in columns:
        sheet.figure(f"{name}, over the kernel", found[name] / found["kernel"], least=0.5)


def first_scan(arena: Arena, sheet: Sheet) -> None:
    (path := arena.folder / "short.csv").write_text("value\n1\n2\n")

    def cold(checkout: Path) -> float:
        with (
            TemporaryDirectory() as cache,
            patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
            chdir(checkout),
        ):
            return _seconds("-m", "floc_stream", "scan", path)

    first = "The first `scan`"
    trials = {
        first: partial(cold, Path.cwd()),
        "`--help`": partial(_seconds, "-m", "floc_stream", "-h"),
    }
    found = arena.in_turn(
        trials | ({RELEASE: partial(cold, arena.release)} if arena.release else {})
    )
    sheet.figures("Starting", "Whole processes.")
    for name, times in found.items():
        sheet.figure(f"{name}, seconds", times)
    if arena.release:
        sheet.figure(f"{first}, over the earlier release's", found[first] / found[RELEASE], most=1)
