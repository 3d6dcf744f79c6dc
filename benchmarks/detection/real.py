"""Needless events and planted changes on real series, beside ADWIN and an earlier release.

The folder holds a subfolder for each set of series, and incidents.csv (file, first_row, last_row).
Each file is a .csv.gz with a timestamp in epoch seconds and a column for each series.
"""

import argparse
import json
import os
import subprocess
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

DAY = 86400
LEARNING = 8 * DAY
DEADLINES = {"jump": 100, "kink": 300}
PLANTED_SETS = ("cloud", "machines", "rivers", "servers")
PLANTINGS = 3  # Of each type, in each series.


class Alarm(NamedTuple):
    type: str | None
    is_up: bool | None
    onset: int
    raised: int
    published: int


Watch = Callable[[np.ndarray, np.ndarray], list[Alarm]]


def floc(values: np.ndarray, times: np.ndarray) -> list[Alarm]:
    from floc_stream import detect

    return [
        Alarm(e.type, e.direction == "up", e.onset_index or e.index, e.index, e.decided_index)
        for e in detect(values, times)
    ]


def adwin(values: np.ndarray, times: np.ndarray) -> list[Alarm]:
    """At its defaults, which suit unit noise, so the first day standardises the series."""
    from river.drift import ADWIN

    first = values[times < times[0] + DAY]
    detector, alarms = ADWIN(), []
    for place, value in enumerate(((values - first.mean()) / (first.std() or 1)).tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append(Alarm(None, None, place, place, place))
    return alarms


def series_of(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each series' name, values, times, and which of its records lie in or near an incident."""
    incidents = pd.read_csv(folder.parent / "incidents.csv")
    for path in sorted(folder.glob("*.csv.gz")):
        name, table = f"{folder.name}/{path.name.split('.')[0]}", pd.read_csv(path)
        labelled = np.zeros(len(table), bool)
        for span in incidents[incidents.file == name].itertuples():
            labelled[max(span.first_row - 10, 0) : span.last_row + 11] = True
        for column in table.columns.drop("timestamp"):
            known = table[column].notna().to_numpy()
            values, times = (table[c].to_numpy(float)[known] for c in (column, "timestamp"))
            yield f"{name}:{column}", values, times, labelled[known]


def tally(
    watch: Watch, name: str, values: np.ndarray, times: np.ndarray, labelled: np.ndarray
) -> Counter:
    settled, alarms = np.searchsorted(times, times[0] + LEARNING), watch(values, times)
    counts = Counter(months=max(times[-1] - times[0] - LEARNING, 0) / (30 * DAY))
    counts["needless"] = sum(
        a.raised >= settled and not labelled[[a.onset, a.raised]].any() for a in alarms
    )
    smooth = pd.Series(values).rolling(9, center=True, min_periods=1).median()
    size = 3 * smooth.diff(round(DAY / np.median(np.diff(times)))).abs().quantile(0.95)
    is_clear = np.convolve(labelled, np.ones(400), "same")[: len(values)] == 0
    places = settled + np.flatnonzero(is_clear[settled:-300])
    if not size > 0 or not len(places):
        return counts
    random, anyway = np.random.default_rng(zlib.crc32(name.encode())), {a.published for a in alarms}
    for kind in [*DEADLINES] * PLANTINGS:
        onset, sign = random.choice(places), random.choice([-1, 1])
        end = onset + DEADLINES[kind]
        changed = values[:end].copy()
        changed[onset:] += sign * size * (np.arange(1, 301) / 100 if kind == "kink" else 1)
        new = [
            a
            for a in watch(changed, times[:end])
            if a.published >= onset and a.published not in anyway
        ]
        hit = next((a for a in new if a.is_up in (None, sign > 0)), None)
        counts.update(
            {kind: 1, f"{kind} found": hit is not None, "typed": bool(hit and hit.type == kind)}
        )
    return counts


def measure(watch: Watch, data: Path) -> dict[str, list[str]]:
    rows = {}
    for folder in (data / name for name in PLANTED_SETS):
        total = sum((tally(watch, *series) for series in series_of(folder)), Counter())
        typed = total["typed"] / max(total["jump found"] + total["kink found"], 1)
        rows[folder.name] = [
            f"{total['needless'] / total['months']:.2f}",
            *(f"{total[f'{kind} found'] / max(total[kind], 1):.0%}" for kind in DEADLINES),
            f"{typed:.0%}" if watch is floc else "-",
        ]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.detection.real", description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="an earlier release")
    parser.add_argument("--json", action="store_true", help="only floc-stream's figures")
    given = parser.parse_args()
    if given.json:
        print(json.dumps(measure(floc, given.data)))
        return
    earlier = given.release and subprocess.Popen(
        [sys.executable, "-P", __file__, given.data, "--json"],
        env=os.environ | {"PYTHONPATH": str(given.release)},
        stdout=subprocess.PIPE,
    )
    results = {"floc-stream": measure(floc, given.data), "ADWIN": measure(adwin, given.data)}
    if earlier:
        results["Earlier release"] = json.loads(earlier.communicate()[0])
    print(
        "| Series | Detector | Needless a series-month | Jumps found | Kinks found | Typed right |"
    )
    print("| --- " * 6 + "|")
    for name in results["floc-stream"]:
        for detector, rows in results.items():
            print(f"| {name} | {detector} | {' | '.join(rows[name])} |")


if __name__ == "__main__":
    main()
