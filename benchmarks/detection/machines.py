"""Whether pages name the faulty unit of a real fleet, with and without `--peers`.

The folder holds units.csv (file, unit, and the first and last epoch second of its fault), and the
files that it names. Each is a .csv.gz with a timestamp and a column for each unit.
"""

import argparse
import json
import subprocess
import sys
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path

import pandas as pd

from floc_stream.incidents.truth import Fault, Page, score_pages

WAYS = {"Each alone": [], "With peers": ["--peers", "--every=15m"]}
LATE = 3600  # Seconds after a unit's fault in which a page still counts.
SEPARATE = 7200  # Seconds. Faults of one fleet that are closer are one.


def pages_of(path: Path, flags: list[str]) -> list[Page]:
    """When each incident reached `warning`, and its first suspect."""
    command = [sys.executable, "-m", "floc_stream", "scan", path, "--kinds=all", "--incidents"]
    lines = subprocess.run([*command, *flags], capture_output=True, check=True).stdout
    return [
        Page(datetime.fromisoformat(time).timestamp(), [incident["suspects"][0]["key"]], late=LATE)
        for incident in map(json.loads, lines.splitlines())
        if (time := incident["reached"]["warning"])
    ]


def count(pages: list[Page], labels: pd.DataFrame) -> Counter:
    """Each unit's fault is scored, and those that come together then count as one."""
    labels = labels.sort_values("first")
    together = (~(labels["first"] - labels["last"].cummax().shift() < SEPARATE)).cumsum()
    faults = [Fault(row.first, row.last, (row.unit,)) for row in labels.itertuples()]
    caught = together.iloc[list(score_pages(pages, faults).catches)]
    return Counter(faults=together.nunique(), caught=caught.nunique(), pages=len(pages))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.detection.machines", description=__doc__)
    parser.add_argument("data", type=Path, metavar="FOLDER")
    data = parser.parse_args().data
    labels = pd.read_csv(data / "units.csv")
    counts: dict[tuple[str, str], Counter] = defaultdict(Counter)
    for fleet in sorted({name.split("/")[0] for name in labels.file}):
        for path in sorted((data / fleet).glob("*.csv.gz")):
            own = labels[labels.file == f"{fleet}/{path.name.removesuffix('.csv.gz')}"]
            for way, flags in WAYS.items():
                counts[fleet, way].update(count(pages_of(path, flags), own))
    print("| Fleet | Judged | Faults caught | Needless pages | F1 |\n" + "| --- " * 5 + "|")
    for (fleet, way), own in counts.items():
        caught, f1 = own["caught"], 2 * own["caught"] / (own["pages"] + own["faults"])
        needless = own["pages"] - caught
        print(f"| {fleet} | {way} | {caught} of {own['faults']} | {needless} | {f1:.2f} |")


if __name__ == "__main__":
    main()
