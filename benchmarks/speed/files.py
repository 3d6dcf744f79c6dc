"""`scan` beside its own CSV reader."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.speed.arena import Arena
from benchmarks.speed.backlogs import START
from benchmarks.speed.figures import Sheet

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
