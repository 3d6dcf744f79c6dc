"""`prime` beside `scan`, on the same history."""

import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.speed.arena import Arena
from benchmarks.speed.backlogs import START
from benchmarks.speed.figures import Sheet
from tests.support.kafka import create_topic, unique

_DAYS, _A_DAY = 28, 288


def _write_history(path: Path, series: int) -> None:
    random, keys = np.random.default_rng(0), pa.array([f"sensor-{n}" for n in range(series)])
    schema = pa.schema({"key": pa.string(), "timestamp": pa.int64(), "value": pa.float64()})
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, _DAYS * _A_DAY, 48):
            steps = np.repeat(np.arange(first, first + 48), series)
            values = random.normal(100 + 30 * np.sin(2 * np.pi * steps / _A_DAY), 3).round(1)
            columns = keys.take(np.arange(len(steps)) % series), START + 300 * steps, values
            writer.write_table(pa.table(list(columns), schema=schema))


def _seconds_and_megabytes(*arguments: object) -> tuple[float, float]:
    started = time.monotonic()
    command = [sys.executable, "-m", "floc_stream", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments[0]} failed")
    return time.monotonic() - started, usage.ru_maxrss / 1000


def priming(arena: Arena, sheet: Sheet) -> None:
    series, path = int(10_000 * arena.scale), arena.folder / "history.parquet"
    _write_history(path, series)
    topic = create_topic(arena.brokers, unique("live"), 4)

    def prime() -> tuple[float, float]:
        app = "--brokers", arena.brokers, "--app-id", unique("app"), "--input", topic
        return _seconds_and_megabytes("prime", path, *app)

    found = arena.in_turn({"prime": prime, "scan": partial(_seconds_and_megabytes, "scan", path)})
    path.unlink()
    sheet.figures("Priming", f"Four weeks of {series:,} series at 5 minutes, in Parquet.")
    for name, runs in found.items():
        sheet.figure(f"`{name}`, seconds", runs[:, 0])
        sheet.figure(f"`{name}`, peak MB", runs[:, 1])
    sheet.figure("`prime`'s time over `scan`'s", found["prime"][:, 0] / found["scan"][:, 0], most=2)
