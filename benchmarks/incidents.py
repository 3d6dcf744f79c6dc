"""How well events become incidents: one for each fault, and few enough for a page budget.

python -m benchmarks.incidents [--real FOLDER]
FOLDER is that of benchmarks.detection.pages.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd

from benchmarks.detection.pages import WEEK, faults_of
from floc_stream.incidents.truth import MARGIN_RECORDS, Fault, Page, score_pages
from tests.alerting.chaos import scan
from tests.support.alerting import START, planted_faults, single_incidents

PAGES_A_WEEK = 5
MARGIN = MARGIN_RECORDS * 60  # Seconds. The KPIs have a record a minute.
PROMPT = 300  # Seconds after a fault, within which its incident must have a change.


def planted(seed: int) -> None:
    events, faults = planted_faults(count=200, seed=seed)
    levels = Counter(name for (name, _), _ in faults)
    print("Faults that are one incident with the right label")
    for is_announced, known in ((True, "announced"), (False, "known only by their events")):
        right = single_incidents(events, faults, is_announced)
        shares = ", ".join(f"{name} {right[name]} of {count}" for name, count in levels.items())
        print(f"  Series {known}: {right.total()} of 200 ({shares})")


def budget(data: Path) -> None:
    """The KPIs as one fleet, each shifted to the same start."""
    tables, faults = [], []
    for path in sorted((data / "kpis").glob("*.csv.gz")):
        name, table = path.name.split(".")[0], pd.read_csv(path)
        table["timestamp"] += START - table.timestamp[0]
        rows = faults_of(data, f"kpis/{name}", 0).clip(0, len(table) - 1)
        faults += [Fault(*span, (name, f"{name}/*")) for span in table.timestamp.to_numpy()[rows]]
        tables.append(table.assign(name=name))
    fleet = pd.concat(tables)
    weeks = (fleet.timestamp.max() - START) / WEEK - 1
    print(f"Critical incidents of {len(tables)} KPIs, in {weeks:.1f} weeks after the first")
    with tempfile.TemporaryDirectory() as folder:
        for naming, ending in (("each its own host", "/value"), ("as flat names", "")):
            keyed = fleet.assign(key=fleet.name + ending).drop(columns="name")
            keyed.to_parquet(path := Path(folder) / "fleet.parquet")
            for flags in ([], [f"--page-budget={PAGES_A_WEEK}/w"]):
                pages, ended = [], 0
                for each in scan(path, "--kinds=all", "--incidents", *flags):
                    time = pd.Timestamp(each["reached"]["critical"] or 0).timestamp()
                    if time >= START + WEEK:
                        suspects = [suspect["key"] for suspect in each["suspects"]]
                        pages.append(Page(time, suspects, MARGIN, MARGIN))
                        ended += each["events"][0]["type"] == "silent"
                count = len(pages)
                real = count - len(score_pages(pages, faults).needless)
                setting = flags[0] if flags else "no budget"
                print(
                    f"  {naming}, {setting}: {count / weeks:.1f} a week; {real} of {count} "
                    f"labelled, and {ended} are silences where a file ends before the others"
                )


def culprits(data: Path) -> None:
    """Where the known cause stands among the suspects of the strongest incident after its fault."""
    rows = []
    for file, faults in pd.read_csv(data / "culprits.csv").groupby("file"):
        found = scan(data / f"{file}.csv.gz", "--kinds=all", "--incidents")
        for fault in faults.itertuples():
            after = [each for each in found if _pages_soon_after(each, fault.time)]
            suspects = max(after, key=lambda each: each["score"])["suspects"] if after else []
            depth = fault.culprit.count("/") + 1
            hosts = [*dict.fromkeys("/".join(s["key"].split("/")[:depth]) for s in suspects)]
            ranks = (fault.culprit in hosts[:count] for count in (1, 3))
            rows.append((fault.fault, 1, len(after), *ranks))
    columns = ["fault", "faults", "incidents", "first", "in the first three"]
    print(pd.DataFrame(rows, columns=columns).groupby("fault").sum())


def _pages_soon_after(incident: dict, time: float) -> bool:
    times = (pd.Timestamp(e["timestamp"]).timestamp() for e in incident["events"] if not e["ends"])
    return incident["severity"] != "info" and any(0 <= each - time <= PROMPT for each in times)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    planted(arguments.seed)
    if arguments.real:
        budget(arguments.real)
        culprits(arguments.real)
