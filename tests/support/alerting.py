"""Made-up events, a receiver on loopback, and the alert service as a process."""

import json
import random
import subprocess
import sys
import threading
import urllib.request
from bisect import bisect
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from floc_stream.engine.events import rfc3339
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import read_event
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker
from tests.support.kafka import create_topic, produce, read_all, unique
from tests.support.processes import free_port, required_tool
from tests.support.waiting import wait_until
from tests.support.workers import Worker

START = 1_767_571_200


def event(
    key, time, labels=None, delay=0, kind="jump", ends=None, interval=10, score=None, levels=None
):
    """It begins `delay` seconds before `time`. `levels` are those before and after it."""
    before, after = levels or (1, 2)
    lines = {"before": {"level": before}, "after": {"level": after}}
    sizes = {"size": after - before, **lines} if levels else {}
    return sizes | {
        "id": f"{key}@{time}",
        "key": key,
        "type": kind,
        "direction": "down" if ends or after < before else "up",
        "timestamp": rfc3339(int(time * 1e6)),
        "index": 1000,
        "onset_timestamp": rfc3339(int((time - delay) * 1e6)),
        "onset_index": 1000 - int(delay / interval),
        "labels": labels or {},
        "summary": f"{key} {'rose' if after > before else 'fell'} from {before} to {after}",
        "ends": ends and ends["id"],
        "interval": interval,
        "sketch": [[round(time + (n - 36) * interval, 3), 1.125 + (n > 30)] for n in range(37)],
        "score": score,
    }


def follow_up(change, time, status="open", score=None, value=2.0):
    """What a worker says at `time` of the event `change`."""
    at = rfc3339(int(time * 1e6))
    return {
        "change": change["id"],
        "key": change["key"],
        "timestamp": at,
        "status": status,
        "score": change["score"] if score is None else score,
        "is_growing": status == "open",
        "latest": {"at": at, "value": value, "expected": 1.0},
    }


def time_of(each):
    return datetime.fromisoformat(each["timestamp"]).timestamp()


def as_read(each, published=None):
    """By default it was published at its own time."""
    return read_event(json.dumps(each).encode(), time_of(each) if published is None else published)


def tracked(events, **settings):
    tracker = Tracker(IncidentSettings(**settings))
    tracker.take(map(as_read, events))
    return tracker


def incidents_of(events, end=None, **settings):
    """As they stand at `end`, or else at the last event."""
    end = max(map(time_of, events)) if end is None else end
    return incidents_in(events, end, IncidentSettings(**settings))


def plant_labels(number):
    """10,000 series: 5 sites of 10 halls of 10 lines of 4 machines, each with 5 sensors."""
    sizes = {"site": 2000, "hall": 200, "line": 20, "machine": 5}
    return {name: f"{name[0]}{number // size}" for name, size in sizes.items()}


def planted_faults(count, seed):
    """Their events among a single one each minute, and each fault's label and events' ids.

    A fault moves 80% of its series. One in four comes at the same moment as the last.
    """
    draw, events, planted, time, busy = random.Random(seed), [], [], START + 7200, set()

    def add(number, onset):
        delay = draw.uniform(30, 150)
        events.append(event(f"m{number}", onset + delay, plant_labels(number), delay))
        return events[-1]["id"]

    while len(planted) < count:
        if draw.random() > 0.25:
            time, busy = time + draw.uniform(4500, 7200), set()
        name, size = draw.choices(
            [("site", 2000), ("hall", 200), ("line", 20), ("machine", 5)], [1, 4, 8, 8]
        )[0]
        first = draw.randrange(0, 10_000, size)
        if busy.isdisjoint(own := range(first, first + size)):
            busy.update(own)
            ids = {add(n, time + draw.gauss(0, 15)) for n in draw.sample(own, size * 4 // 5)}
            planted.append(((name, plant_labels(first)[name]), ids))
    for _ in range(int(time + 600 - START) // 60):
        add(draw.randrange(10_000), draw.uniform(START, time + 600))
    return events, planted


def single_incidents(events, planted, is_announced=False):
    """By level: the faults whose events all joined one incident, which names their label."""
    tracker, right = Tracker(IncidentSettings()), Counter()
    for number in range(10_000 if is_announced else 0):
        tracker.announce(f"m{number}", Announcement(plant_labels(number), START))
    waiting = sorted(map(as_read, events), key=lambda n: n.time)
    by_id = {notice.id: notice for notice in waiting}
    for (name, value), ids in sorted(
        planted, key=lambda fault: max(by_id[i].time for i in fault[1])
    ):
        # It is judged ten minutes after its last event.
        due = bisect(waiting, max(by_id[each].time for each in ids) + 600, key=lambda n: n.time)
        tracker.take(waiting[:due])
        del waiting[:due]
        identity, *others = {tracker.ledger.latest_of(by_id[each].key).id for each in ids}
        right[name] += not others and tracker.ledger.incidents[identity].scope == ((name, value),)
    return right


class Receiver(ThreadingHTTPServer):
    """Keeps the method, path and JSON of each request that it answers with a success.

    `status` may be a function of the request's body.
    """

    def __init__(self, status=200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.status, self.answer, self.taken, self.headers = status, b"[]", [], None
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        super().__exit__(*exception)

    @property
    def bodies(self):
        return [body for _, _, body in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, status = self.server, self.server.status
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.headers, status = self.headers, status(body) if callable(status) else status
        if status == 200:
            server.taken.append((self.command, self.path, body and json.loads(body)))
        self.send_response(status)
        self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(server.answer)

    do_GET = do_PATCH = do_POST

    def log_message(self, *arguments):
        pass


def launch_alert(brokers, topic, folder, *flags):
    command = [sys.executable, "-m", "floc_stream", "alert", "--brokers", brokers, "--topic", topic]
    command += ["--group-wait", 0.5, "--session-timeout", 3, *flags]
    return Worker(command, None, folder / f"{unique('alert')}.log")


class Alertmanager(ExitStack):
    """A real one, which tells a phone of every alert at once, unless `route` says otherwise."""

    def __init__(self, folder, route=None, inhibit_rules=()):
        super().__init__()
        self.phone, self._folder = self.enter_context(Receiver()), folder
        self._address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self._address}"
        hook = {"name": "phone", "webhook_configs": [{"url": self.phone.url}]}
        route = {
            "receiver": "phone",
            "group_by": ["..."],
            "group_wait": "0s",
            "group_interval": "1s",
            **(route or {}),
        }
        config = {"route": route, "receivers": [hook], "inhibit_rules": inhibit_rules}
        (folder / "alertmanager.yml").write_text(json.dumps(config))
        self.start()
        self.callback(self.kill)

    def start(self):
        command = [
            required_tool("prometheus-alertmanager"),
            f"--config.file={self._folder / 'alertmanager.yml'}",
            f"--storage.path={self._folder / 'am'}",
            "--cluster.listen-address=",
            f"--web.listen-address={self._address}",
        ]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)

        def is_ready():
            with suppress(OSError), urllib.request.urlopen(f"{self.url}/-/ready", timeout=2):
                return True

        wait_until(is_ready, "Alertmanager")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def ask(self, path, content=None):
        body = content and json.dumps(content).encode()
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"{self.url}/api/v2/{path}", body, headers)
        with urllib.request.urlopen(request, timeout=5) as answer:
            return json.load(answer)

    def told(self, status="firing"):
        """The alerts that have reached the phone, in order."""
        alerts = (alert for body in self.phone.bodies for alert in body["alerts"])
        return [alert for alert in alerts if alert["status"] == status]


class AlertRig(ExitStack):
    """A topic of events, and the copies of `alert` that read it."""

    def __init__(self, brokers, folder, partitions=3, replicas=1):
        super().__init__()
        self.brokers, self.folder = brokers, folder
        self.topic = create_topic(brokers, unique("changes"), partitions, replicas=replicas)

    def launch(self, *flags):
        alert = launch_alert(self.brokers, self.topic, self.folder, *flags)
        self.callback(alert.kill)
        return alert

    def publish(self, events, **config):
        records = [(each["key"], json.dumps(each)) for each in events]
        produce(self.brokers, self.topic, records, **config)

    def incidents(self):
        """The latest record of each, but for those merged into others."""
        records = (json.loads(m.value()) for m in read_all(self.brokers, f"{self.topic}-incidents"))
        latest = {each["id"]: each for each in records}
        return [each for each in latest.values() if not each["merged_into"]]
