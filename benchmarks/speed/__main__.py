"""Drain one backlog of JSON records over 1,000 keys with our worker, then with stock Faust."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from floc_stream.local.kafka import LocalKafka
from tests.support.kafka import group_lag
from tests.support.waiting import wait_until
from tests.support.workers import App

RECORDS, SERIES = 3_000_000, 1000


def ours(app: App) -> float:
    app.start("--checkpoint-interval", 1, "--arl", 100_000)
    started = time.monotonic()
    wait_until(lambda: group_lag(app.brokers, app.id, app.input) == 0, "the backlog", 600)
    seconds = time.monotonic() - started
    app.close()
    return RECORDS / seconds


def stock_faust(app: App, folder: str) -> float:
    environment = os.environ | {
        "PEER_ID": "stock",
        "PEER_BROKERS": app.brokers,
        "PEER_TOPIC": app.input,
        "PEER_FOLDER": f"{folder}/stock",
        "PEER_STATE_BYTES": str(len(max(app.stored().values(), key=len))),
    }
    command = [
        sys.executable,
        "-m",
        "benchmarks.speed.peers.stock_faust",
        "worker",
        "--without-web",
    ]
    samples = []
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as peer:
        for line in peer.stdout or ():
            if line.strip().isdigit():
                samples.append((time.monotonic(), int(line)))
                if samples[-1][0] - samples[0][0] > 10:
                    peer.kill()
                    break
    return (samples[-1][1] - samples[0][1]) / (samples[-1][0] - samples[0][0])


with tempfile.TemporaryDirectory() as folder, LocalKafka(f"{folder}/kafka") as kafka:
    app = App(kafka.address, Path(folder))
    values = np.random.default_rng(0).normal(20, 1, RECORDS).tolist()
    app.produce(
        (
            (b"sensor-%d" % (n % SERIES), b'{"timestamp":%d,"value":%.3f}' % (n // SERIES, value))
            for n, value in enumerate(values)
        ),
        compression_type="lz4",
    )
    our_rate, stock_rate = ours(app), stock_faust(app, folder)
    print(f"floc-stream {our_rate:,.0f}/s, stock Faust {stock_rate:,.0f}/s")
    print(f"ratio {our_rate / stock_rate:.0f}, target 50")
    sys.exit(our_rate < 50 * stock_rate)
