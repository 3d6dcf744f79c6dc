"""The alert service under faults and under load, on real brokers.

python -m benchmarks.alerting [--only faults backlog storm agreement] [--server FILE]
FILE is one of the servers of benchmarks.detection.pages.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import pandas as pd
from confluent_kafka import Producer

from floc_stream.local.kafka import LocalKafka
from tests.alerting.chaos import Chaos, scan
from tests.support.alerting import AlertRig, Receiver, event, plant_labels
from tests.support.cluster import ThreeBrokers
from tests.support.status import scrape
from tests.support.waiting import wait_until
from tests.support.workers import App, Worker

STORM, STORM_SECONDS = 100_000, 60
BACKLOG_BYTES = 500_000_000


def faults(given: argparse.Namespace, folder: Path) -> None:
    with (
        ThreeBrokers(folder / "kafka") as cluster,
        Chaos(cluster.address, folder, given.seed, cluster) as chaos,
    ):
        print("No page lost or false, and the incidents of scan:", dict(chaos.run(given.faults)))


def backlog(given: argparse.Namespace, folder: Path) -> None:
    """A fault of 20 series every minute, all critical, and none of which recovers."""
    count = BACKLOG_BYTES // len(json.dumps(event("m0", time.time(), plant_labels(0)))) // 20
    start = time.time() - 60 * count
    with LocalKafka(folder) as kafka, AlertRig(kafka.address, folder, 4) as rig, Receiver() as hook:
        for first in range(0, count, 1000):
            rig.publish(
                event(f"m{n}", start + 60 * fault, {"line": f"l{n // 20}"}, score=95)
                for fault in range(first, min(first + 1000, count))
                for n in range(fault % 5000 * 20, fault % 5000 * 20 + 20)
            )
        began, alert = time.monotonic(), rig.launch("--alertmanager", hook.url)
        wait_until(lambda: hook.bodies or not alert.running, "the backlog's end", 1800)
        print(
            f"Backlog: {scrape(alert)['floc_alert_events_total',]:,.0f} events of {count:,} faults "
            f"in {time.monotonic() - began:.0f} s and {_peak_megabytes(alert):.0f} MB, as "
            f"{len(rig.incidents()):,} incidents"
        )


def storm(given: argparse.Namespace, folder: Path) -> None:
    with LocalKafka(folder) as kafka, AlertRig(kafka.address, folder, 4) as rig, Receiver() as hook:
        alert = rig.launch("--group-wait", 10, "--alertmanager", hook.url).await_ready()

        def alerts() -> list[dict]:
            return [each for body in hook.bodies for each in body]

        rig.publish([event("alone", time.time(), {"site": "far"})])
        began = time.monotonic()
        wait_until(alerts, "an alert")
        print(f"From an event's commit to the alert: {time.monotonic() - began:.1f} s, 10 waited")
        producer, began = Producer({"bootstrap.servers": kafka.address}), time.monotonic()
        for n in range(STORM):
            labels = {"site": f"s{n % 50}", "rack": f"r{n % 1000}", "host": f"h{n % 20_000}"}
            producer.produce(rig.topic, json.dumps(event(f"m{n}", time.time(), labels)))
            if n % 1000 == 0:
                time.sleep(max(began + STORM_SECONDS * n / STORM - time.monotonic(), 0))
        producer.flush()
        ended = time.monotonic()
        wait_until(lambda: int(alerts()[-1]["annotations"]["series_count"]) >= STORM, "its end")
        pages = len({str(each["labels"]) for each in alerts()}) - 1
        print(
            f"Storm: all told {time.monotonic() - ended:.1f} s after its end, in "
            f"{_peak_megabytes(alert):.0f} MB, as {pages} alerts"
        )


def agreement(given: argparse.Namespace, folder: Path) -> None:
    """A worker and then `alert` on a real server's history, beside `scan` of the same topic."""
    table = pd.read_csv(given.server).melt("timestamp").sort_values("timestamp", kind="stable")
    with LocalKafka(folder) as kafka, AlertRig(kafka.address, folder) as rig:
        app = App(kafka.address, folder)
        rig.callback(app.close)
        app.produce(
            (name, json.dumps({"timestamp": moment, "value": value}))
            for moment, name, value in table.itertuples(index=False)
        )
        app.start("--kinds=all")
        app.drain()
        rig.topic = app.output
        rig.launch("--group-wait", 10).await_ready()
        source = "--brokers", kafka.address, "--topic", app.input, "--kinds=all"
        incidents = [each | {"url": None} for each in rig.incidents()]  # scan serves no page.
        for name, live, scanned in (
            ("events", app.events(), scan(*source)),
            ("incidents", incidents, scan(*source, "--incidents")),
        ):
            ours, theirs = ({each["id"]: each for each in found} for found in (live, scanned))
            for identity, each in theirs.items():
                own = ours.get(identity, {})
                if differing := [field for field in each if own.get(field) != each[field]]:
                    print(
                        f"  {identity} differs in {differing}:",
                        own.get("summary"),
                        each["summary"],
                        sep="\n    ",
                    )
            same = sum(ours.get(identity) == each for identity, each in theirs.items())
            print(
                f"{len(ours)} {name} live, {len(theirs)} from scan, {same} the same in every field"
            )


def _peak_megabytes(alert: Worker) -> float:
    status = Path(f"/proc/{alert.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, metavar="FILE")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=["faults", "backlog", "storm", "agreement"])
    arguments = parser.parse_args()
    for part in (faults, backlog, storm, agreement):
        if part.__name__ in arguments.only and (part is not agreement or arguments.server):
            with tempfile.TemporaryDirectory() as scratch:
                part(arguments, Path(scratch))
