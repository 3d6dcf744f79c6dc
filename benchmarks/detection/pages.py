"""What would reach a person on labelled real series, beside a plain rule and an earlier release.

The folder holds a subfolder for each set, incidents.csv (file, first_row, last_row) and
labelled.csv (file, first_labelled_row). Each file is one host: a .csv.gz with a timestamp in epoch
seconds and a column for each series.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from floc_stream.incidents.truth import MARGIN_RECORDS, Fault, Page, score_pages

SEPARATE = 30  # Rows. Labelled faults that are closer are one, and so are the plain rule's alarms.
WEEK = 7 * 86400

Pager = Callable[[Path], dict[str, np.ndarray]]
"""For each severity, the epoch seconds at which an incident of the file reached it."""


def scan(path: Path, checkout: Path | None = None) -> dict[str, np.ndarray]:
    """With the quick start's settings. A release with no severities pages for every incident."""
    command = [
        sys.executable,
        "-P",
        "-m",
        "floc_stream",
        "scan",
        path,
        "--kinds=all",
        "--incidents",
    ]
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    lines = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    incidents = [json.loads(line) for line in lines.splitlines()]
    reached = [each.get("reached") or {"warning": each["opened_at"]} for each in incidents]
    return {
        severity: np.array(
            [datetime.fromisoformat(time).timestamp() for r in reached if (time := r.get(severity))]
        )
        for severity in ("warning", "critical")
    }


def plain_rule(path: Path) -> dict[str, np.ndarray]:
    """Any value is three times as far from the median of the last 30 as 99% were in a week."""
    table = pd.read_csv(path, index_col="timestamp")
    rows_a_week = int(WEEK / np.median(np.diff(table.index)))
    off = table.sub(table.rolling(30, min_periods=5).median().shift()).abs()
    limit = 3 * off.rolling(rows_a_week, min_periods=rows_a_week // 7).quantile(0.99).shift()
    (alarmed,) = np.nonzero(off.gt(limit).any(axis="columns"))
    is_first = np.diff(alarmed, prepend=-SEPARATE) >= SEPARATE
    return {"warning": table.index.to_numpy()[alarmed[is_first]], "critical": np.empty(0)}


def faults_of(data: Path, name: str, first_labelled: int) -> np.ndarray:
    """The first and last row of each labelled fault."""
    labels = pd.read_csv(data / "incidents.csv").query("file == @name")
    labels = labels[labels.first_row >= first_labelled]
    is_new = ~(labels.first_row - labels.last_row.shift() < SEPARATE)
    merged = labels.groupby(is_new.cumsum()).agg({"first_row": "first", "last_row": "last"})
    return merged.to_numpy(int)


def count_file(pager: Pager, data: Path, name: str, first_labelled: int) -> Counter:
    """The labels are rows, so pages are scored by their rows too."""
    path = data / f"{name}.csv.gz"
    times = pd.read_csv(path).timestamp.to_numpy()
    faults = [Fault(*rows) for rows in faults_of(data, name, first_labelled).tolist()]
    counts = Counter(faults=len(faults), days=(times[-1] - times[first_labelled]) / 86400)
    for severity, moments in pager(path).items():
        rows = np.searchsorted(times, moments)
        rows = rows[rows >= first_labelled - MARGIN_RECORDS].tolist()
        pages = (Page(row, early=MARGIN_RECORDS, late=MARGIN_RECORDS) for row in rows)
        score = score_pages(pages, faults)
        counts[severity] = len(rows)
        counts[f"{severity} in a fault"] = len(rows) - len(score.needless)
        counts[f"faults with a {severity}"] = score.caught
    return counts


def measure(pager: Pager, data: Path) -> dict[str, Counter]:
    files = pd.read_csv(data / "labelled.csv")
    sets: dict[str, Counter] = defaultdict(Counter)
    with ThreadPoolExecutor(2) as pool:
        counted = pool.map(partial(count_file, pager, data), files.file, files.first_labelled_row)
        for name, counts in zip(files.file, counted, strict=True):
            sets[name.split("/")[0]].update(counts)
    return dict(sorted(sets.items())) | {"all": sum(sets.values(), Counter())}


def f1_of(counts: Counter) -> float:
    """A false page, a missed fault and a second page for one fault all lower it."""
    return 2 * counts["faults with a warning"] / (counts["warning"] + counts["faults"])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.detection.pages", description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="an earlier release")
    given = parser.parse_args()
    pagers: dict[str, Pager] = {"floc-stream": scan, "Plain rule": plain_rule}
    if given.release:
        pagers["Earlier release"] = partial(scan, checkout=given.release.resolve())
    results = {name: measure(pager, given.data) for name, pager in pagers.items()}
    print("| Set | Pager | Faults caught | Needless pages | Host-days | F1 | Critical, and real |")
    print("| --- " * 7 + "|")
    for name in results["floc-stream"]:
        for pager, sets in results.items():
            own = sets[name]
            caught = own["faults with a warning"]
            critical = (
                f"{own['critical']}, {own['critical in a fault']}" if own["critical"] else "-"
            )
            print(
                f"| {name} | {pager} | {caught} of {own['faults']} | {own['warning'] - caught} "
                f"| {own['days']:.0f} | {f1_of(own):.2f} | {critical} |"
            )


if __name__ == "__main__":
    main()
