"""How well events become incidents, and how quickly they reach Alertmanager.

python -m benchmarks.incidents [--servers FOLDER] [--only faults servers storm]
FOLDER is that of benchmarks.detection.real.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import psutil
from confluent_kafka import Producer

from floc_stream import detect
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.publish import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.local.kafka import LocalKafka
from tests.support.alerting import Receiver, event, launch_alert, planted_faults, single_incidents
from tests.support.kafka import create_topic
from tests.support.waiting import wait_until

STORM, STORM_SECONDS = 100_000, 60


def faults(given: argparse.Namespace) -> None:
    events, planted = planted_faults(count=200, seed=given.seed)
    levels = Counter(name for (name, _), _ in planted)
    print("Faults that are one incident with the right label")
    for is_announced, known in ((True, "announced"), (False, "known only by their events")):
        right = single_incidents(events, planted, is_announced)
        shares = ", ".join(f"{name} {right[name]} of {count}" for name, count in levels.items())
        print(f"  Series {known}: {right.total()} of 200 ({shares})")


def servers(given: argparse.Namespace) -> None:
    spans, total = pd.read_csv(given.servers / "incidents.csv"), Counter()
    for path in sorted((given.servers / "servers").glob("*.csv.gz")):
        host, table = path.name.split(".")[0], pd.read_csv(path)
        times = table.pop("timestamp").to_numpy(float)
        events = [e for c in table for e in detect(table[c], times, key=f"{host}/{c}", kinds="all")]
        series = [(f"{host}/{column}", Announcement({}, times[0])) for column in table]
        incidents = incidents_in(events, times[-1], IncidentSettings(), series)
        total.update(events=len(events), incidents=len(incidents))
        seconds = [pd.Timestamp(e.timestamp).timestamp() for e in events]
        lives = [
            [pd.Timestamp(t or "2200").timestamp() for t in (i.opened_at, i.resolved_at)]
            for i in incidents
        ]
        for span in spans[spans.file == f"servers/{host}"].itertuples():
            start, end = times[span.first_row - 10], times[min(span.last_row + 10, len(times) - 1)]
            total["labelled, with an event"] += any(start <= each <= end for each in seconds)
            total["labelled, with an incident"] += any(a <= end and b >= start for a, b in lives)
    print("Servers:", dict(total))


def storm(given: argparse.Namespace) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(folder) as kafka,
        Receiver() as receiver,
    ):
        topic = create_topic(kafka.address, "changes", 4)
        alert = launch_alert(
            kafka.address, topic, Path(folder), "--group-wait", 10, "--alertmanager", receiver.url
        )
        try:
            _storm(alert.await_ready(), Producer({"bootstrap.servers": kafka.address}), receiver)
        finally:
            alert.kill()


def _storm(alert, producer, receiver) -> None:
    def alerts():
        return [each for _, _, body in list(receiver.taken) for each in body]

    producer.produce("changes", json.dumps(event("alone", time.time(), {"site": "far"})))
    producer.flush()
    began = time.monotonic()
    wait_until(alerts, "an alert")
    print(
        f"From an event's commit to the alert: {time.monotonic() - began:.1f} s, 10 of them waited"
    )
    began, peak = time.monotonic(), 0
    for number in range(STORM):
        labels = {
            "site": f"s{number % 50}",
            "rack": f"r{number % 1000}",
            "host": f"h{number % 20_000}",
        }
        producer.produce("changes", json.dumps(event(f"m{number}", time.time(), labels)))
        if number % 1000 == 0:
            peak = max(peak, psutil.Process(alert.process.pid).memory_info().rss)
            time.sleep(max(began + STORM_SECONDS * number / STORM - time.monotonic(), 0))
    producer.flush()
    ended = time.monotonic()
    wait_until(lambda: int(alerts()[-1]["annotations"]["series_count"]) >= STORM, "the storm's end")
    peak = max(peak, psutil.Process(alert.process.pid).memory_info().rss)
    print(
        f"Storm: all told {time.monotonic() - ended:.1f} s after its end, in {peak / 1e6:.0f} MB, "
        f"as {len({each['labels']['incident'] for each in alerts()})} alerts in all"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=["faults", "servers", "storm"])
    arguments = parser.parse_args()
    for part in (faults, servers, storm):
        if part.__name__ in arguments.only and (part is not servers or arguments.servers):
            part(arguments)
