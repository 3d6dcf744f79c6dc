"""The alert service under faults and under load, on real brokers.

python -m benchmarks.alerting [--only faults backlog storm agreement] [--table FILE [-- FLAG ...]]
FILE is a CSV file in the order of arrival, such as the output of examples/pumps.py. Each row
becomes a JSON record, and the flags tell the worker and `scan` how to read and judge those.
"""

import argparse
import json
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
from confluent_kafka import Producer

from floc_stream.local.kafka import LocalKafka
from tests.alerting.chaos import Chaos, scan
from tests.support.alerting import Alertmanager, AlertRig, Receiver, event, plant_labels
from tests.support.cluster import ThreeBrokers
from tests.support.status import scrape
from tests.support.waiting import wait_until
from tests.support.workers import App, Worker

STORM, STORM_SECONDS = 100_000, 60
BACKLOG_BYTES = 500_000_000
ROWS_AT_ONCE = 50_000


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
    """A history goes through a worker, `alert` and Alertmanager, beside `scan` of its topic."""
    table, flags = pd.read_csv(given.table), ["--kinds=all", *given.flags]
    with (
        LocalKafka(folder) as kafka,
        AlertRig(kafka.address, folder) as rig,
        Alertmanager(folder) as alertmanager,
    ):
        app = App(kafka.address, folder, partitions=1)
        rig.callback(app.close)
        app.start(*flags)
        rig.topic = app.output
        rig.launch("--group-wait", 10, "--alertmanager", alertmanager.url).await_ready()
        for first in range(0, len(table), ROWS_AT_ONCE):
            rows = table[first : first + ROWS_AT_ONCE].to_json(orient="records", lines=True)
            app.produce((None, row) for row in rows.splitlines())
            app.drain()
        source = "--brokers", kafka.address, "--topic", app.input, *flags
        events, incidents = scan(*source), scan(*source, "--incidents")
        paging = {each["id"] for each in incidents if each["pages"]}

        def on_the_phone() -> set[str]:
            told = alertmanager.told() + alertmanager.told("resolved")
            return {alert["labels"]["incident"] for alert in told}

        with suppress(AssertionError):
            wait_until(lambda: on_the_phone() >= paging, "the pages", 60)
        _compare("events", app.events(), events)
        # scan serves no page, so its incidents have no address.
        _compare("incidents", [each | {"url": None} for each in rig.incidents()], incidents)
        told = on_the_phone()
        print(
            f"{len(told & paging)} of scan's {len(paging)} paged, and {len(told - paging)} others"
        )


def _compare(name: str, live: list[dict], scanned: list[dict]) -> None:
    ours, theirs = ({each["id"]: each for each in found} for found in (live, scanned))
    for identity, each in theirs.items():
        own = ours.get(identity, {})
        if differing := [field for field in each if own.get(field) != each[field]]:
            print(f"  {identity} differs in {differing}:")
            print(f"    {own.get('summary')}\n    {each['summary']}")
    same = sum(ours.get(identity) == each for identity, each in theirs.items())
    print(f"{len(ours)} {name} live, {len(theirs)} from scan, {same} the same in every field")


def _peak_megabytes(alert: Worker) -> float:
    status = Path(f"/proc/{alert.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, metavar="FILE")
    parser.add_argument("flags", nargs="*", metavar="FLAG")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--only", nargs="+", default=["faults", "backlog", "storm", "agreement"])
    arguments = parser.parse_args()
    for part in (faults, backlog, storm, agreement):
        if part.__name__ in arguments.only and (part is not agreement or arguments.table):
            with tempfile.TemporaryDirectory() as scratch:
                part(arguments, Path(scratch))
