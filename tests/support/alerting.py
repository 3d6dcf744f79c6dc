"""Made-up events, a receiver on loopback, and the alert service as a process."""

import json
import random
import sys
import threading
from bisect import bisect
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from floc_stream.engine.events import rfc3339
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.model import read_notice
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker
from tests.support.kafka import unique
from tests.support.workers import Worker

START = 1_767_571_200


def event(key, time, labels=None, delay=0, kind="jump", ends=None, interval=10, score=None):
    """It begins `delay` seconds before `time`."""
    return {
        "id": f"{key}@{time}",
        "key": key,
        "type": kind,
        "direction": "down" if ends else "up",
        "timestamp": rfc3339(int(time * 1e6)),
        "index": 1000,
        "onset_timestamp": rfc3339(int((time - delay) * 1e6)),
        "onset_index": 1000 - int(delay / interval),
        "labels": labels or {},
        "summary": f"{key} rose from 1 to 2",
        "ends": ends and ends["id"],
        "sketch": [[round(time + (n - 36) * interval, 3), 1.125 + (n > 30)] for n in range(37)],
        "score": score,
    }


def tracked(events, end=0, **settings):
    tracker = Tracker(IncidentSettings(**settings))
    tracker.take(read_notice(json.dumps(each).encode()) for each in events)
    tracker.advance(end)
    return tracker


def incidents_of(events, end=0, **settings):
    cases = tracked(events, end, **settings).changed_cases.values()
    return [incident_of(case) for case in cases if not case.merged_into]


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
    waiting = sorted(
        (read_notice(json.dumps(each).encode()) for each in events), key=lambda n: n.time
    )
    notices = {notice.id: notice for notice in waiting}
    for (name, value), ids in sorted(
        planted, key=lambda fault: max(notices[i].time for i in fault[1])
    ):
        # It is judged ten minutes after its last event.
        due = bisect(waiting, max(notices[each].time for each in ids) + 600, key=lambda n: n.time)
        tracker.take(waiting[:due])
        del waiting[:due]
        case, *others = {tracker.census.series[notices[each].key].incident for each in ids}
        summary = incident_of(tracker.cases[case]).summary
        right[name] += not others and summary.startswith(f"{name}={value}:")
    return right


class Receiver(ThreadingHTTPServer):
    """Keeps the method, path and JSON of each request that it answers with a success."""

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
        server.headers = self.headers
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
