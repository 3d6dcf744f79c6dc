"""The detector's speed and state size beside an earlier release's, in turns in one run."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROUNDS, RECORDS, BATCH = 5, 2_000_000, 10_000
CASES = [
    (kinds, series, signal)
    for kinds in ("jump,kink", "all")
    for series, signal in ((1, "noise"), (1000, "noise"), (10, "restless"))
]


def measure(kinds: str, series: int, signal: str) -> tuple[float, int]:
    """Records a second, and the bytes of a stored state."""
    from floc_stream import Detector
    from floc_stream.detection.build import build_method
    from floc_stream.detection.method import STEP
    from floc_stream.detection.settings import DetectorSettings

    method, random = build_method(DetectorSettings(kinds=kinds)), np.random.default_rng(0)
    values = random.standard_normal((RECORDS // series, series))
    if signal == "restless":  # A day, wander and bursts.
        values += 20 * np.sin(np.arange(len(values)) * 2 * np.pi / 1440)[:, None]
        values += 0.1 * random.standard_normal(values.shape).cumsum(axis=0)
        values += 15 * (random.random(values.shape) < 0.02)
    steps = np.zeros(RECORDS, STEP)
    steps["index"], steps["slot"] = np.divmod(np.arange(RECORDS), series)
    steps["time"], steps["elapsed"] = steps["index"] * 60 * 10**6, (steps["index"] > 0) * 60 * 10**6
    steps["value"] = values.ravel()
    method.advance(np.zeros(series + 1, method.state_dtype), steps[:BATCH])  # Loads the kernel.
    states, started = np.zeros(series + 1, method.state_dtype), time.process_time()
    for first in range(0, RECORDS, BATCH):
        method.advance(states, steps[first : first + BATCH])
    return RECORDS / (time.process_time() - started), len(Detector(kinds=kinds).state())


def _round(checkout: Path) -> list[list[float]]:
    command = [sys.executable, "-P", __file__, "--json"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.detection.kernel", description=__doc__)
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("--release", type=Path, metavar="CHECKOUT", help="an earlier release")
    choice.add_argument("--json", action="store_true", help="one round, of this release alone")
    given = parser.parse_args()
    if given.json:
        print(json.dumps([measure(*case) for case in CASES]))
        return
    checkouts = Path(__file__).parents[2], given.release.resolve()
    rounds = np.array([[_round(checkout) for checkout in checkouts] for _ in range(ROUNDS)])
    ours, theirs = np.median(rounds, axis=0)
    print("| Kinds | Series | Million records a second | Earlier release | Ratio | State, bytes |")
    print("| --- " * 6 + "|")
    for (kinds, series, signal), (rate, size), (earlier, _) in zip(
        CASES, ours, theirs, strict=True
    ):
        rates = f"{rate / 1e6:.1f} | {earlier / 1e6:.1f} | {rate / earlier:.2f}"
        print(f"| {kinds} | {series:,}, {signal} | {rates} | {size:,.0f} |")


if __name__ == "__main__":
    main()
