"""Each example runs on a real broker and finds a planted change."""

import dataclasses
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from confluent_kafka import Producer

from floc_stream import detect
from tests.support.kafka import TIMEOUT, create_topic, group_lag, produce, read_all, unique
from tests.support.registry import MockRegistry
from tests.support.waiting import wait_until
from tests.support.workers import START_TIMEOUT

EXAMPLES = Path(__file__).parents[1] / "examples"
# By Faust's default, a restarted app waits a minute for the group to give up the killed one.
SHORT_SESSION = {"BROKER_SESSION_TIMEOUT": "10", "BROKER_HEARTBEAT_INTERVAL": "1"}
TIMES = 1_767_607_200 + np.arange(260)
NOISE = np.random.default_rng(7).normal(size=(2, 260))
SERIES = {"steady": NOISE[0], "pump-7": NOISE[1] + 8 * (np.arange(260) >= 200)}
RECORDS = [
    (key, json.dumps({"timestamp": int(time), "value": values[place]}))
    for place, time in enumerate(TIMES)
    for key, values in SERIES.items()
]


@pytest.fixture(scope="module")
def planted():
    (event,) = detect(SERIES["pump-7"], TIMES, key="pump-7", warmup=100)
    assert (event.type, event.direction, event.onset_index) == ("jump", "up", 200)
    return dataclasses.asdict(event)


class Example:
    def __init__(self, folder, name, *arguments, **variables):
        self._output = folder / unique("output")
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [sys.executable, EXAMPLES / name, *arguments],
                cwd=folder,
                env=os.environ | SHORT_SESSION | variables,
                stdout=output,
                stderr=output,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._output.read_text()

    def wait(self, condition, what):
        def is_met():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_until(is_met, what, START_TIMEOUT)

    def first_line_with(self, text):
        def find():
            lines = self.output.splitlines(keepends=True)
            return next((line for line in lines if text in line and line.endswith("\n")), None)

        return self.wait(find, f"{text!r} in the output")


def test_the_consumer_shows_a_workers_event_and_no_aborted_one(new_app, tmp_path, planted):
    app = new_app(partitions=1)
    create_topic(app.brokers, app.output, 1)
    crashed = Producer({"bootstrap.servers": app.brokers, "transactional.id": unique("crashed")})
    crashed.list_topics(app.output, timeout=TIMEOUT)
    crashed.init_transactions(TIMEOUT)
    crashed.begin_transaction()
    crashed.produce(app.output, json.dumps(planted | {"key": "aborted"}))
    assert crashed.flush(TIMEOUT) == 0
    crashed.abort_transaction(TIMEOUT)
    app.produce(RECORDS)

    with Example(tmp_path, "consume_events.py", app.brokers, app.output) as example:
        app.start("--warmup", 100)
        line = example.first_line_with("jump")
    (event,) = app.events()
    assert line == f"'pump-7': jump up at {planted['timestamp']} {event['id']}\n"


def test_the_faust_app_finds_the_change_across_a_restart(brokers, tmp_path, planted):
    readings, changes = (create_topic(brokers, unique(name), 2) for name in ("in", "out"))
    app, command = unique("app"), ["faust_app.py", "worker", "--without-web", "--loglevel", "info"]
    variables = {"APP_ID": app, "BROKERS": brokers, "INPUT": readings, "OUTPUT": changes}
    letters = create_topic(brokers, f"{app}-dead-letter", 1)
    with Example(tmp_path, *command, PARTITIONS="2", **variables) as example:
        # Stock Faust can drop records that it fetches while it recovers.
        example.first_line_with("Worker ready")
        sockets = psutil.Process(example.process.pid).net_connections()
        assert "LISTEN" not in {socket.status for socket in sockets}
        produce(brokers, readings, [*RECORDS[:380], ("pump-7", "broken")])
        (letter,) = example.wait(lambda: read_all(brokers, letters), "a dead letter")
        example.wait(lambda: group_lag(brokers, app, readings) == 0, "the offsets to be committed")
    with Example(tmp_path, *command, PARTITIONS="2", **variables) as example:
        example.first_line_with("Worker ready")
        produce(brokers, readings, RECORDS[380:])
        (message,) = example.wait(lambda: read_all(brokers, changes), "an event")
    assert json.loads(letter.value())["reason"].startswith("not JSON")
    assert (message.key(), json.loads(message.value())) == (b"pump-7", planted)


def as_telegraf(host, timestamp, value):
    metric = {"name": "env", "tags": {"host": host}, "fields": {"temp": value}}
    return json.dumps(metric | {"timestamp": timestamp})


def test_the_agent_tells_of_a_series_that_stopped_just_before_a_restart(brokers, tmp_path):
    readings, changes = (create_topic(brokers, unique(name), 1) for name in ("in", "out"))
    settings = 'fields={"format": "telegraf"}, kinds="silent"'
    source = (EXAMPLES / "faust_app.py").read_text().replace("warmup=100", settings)
    records = [(key, as_telegraf(key, **json.loads(value))) for key, value in RECORDS]
    (path := tmp_path / "silent_app.py").write_text(source)
    app, command = unique("app"), [path, "worker", "--without-web", "--loglevel", "info"]
    variables = {"APP_ID": app, "BROKERS": brokers, "INPUT": readings, "OUTPUT": changes}
    with Example(tmp_path, *command, **variables) as example:
        example.first_line_with("Worker ready")
        produce(brokers, readings, records[:200])
        example.wait(lambda: group_lag(brokers, app, readings) == 0, "the offsets to be committed")
    with Example(tmp_path, *command, **variables) as example:
        example.first_line_with("Worker ready")
        produce(brokers, readings, [each for each in records[200:] if each[0] == "steady"])
        (message,) = example.wait(lambda: read_all(brokers, changes), "an event")
    event = json.loads(message.value())
    assert (message.key(), event["type"]) == (b"env,host=pump-7/temp", "silent")
    assert event["labels"] == {"host": "pump-7"}


def test_the_agent_loses_nothing_while_the_registry_fails(brokers, tmp_path, planted):
    readings, changes = (create_topic(brokers, unique(name), 1) for name in ("in", "out"))
    app, variables = unique("app"), {"BROKERS": brokers, "INPUT": readings, "OUTPUT": changes}
    with MockRegistry() as registry:
        write = registry.serializer("json", {"title": "Reading", "type": "object"}, readings)
        framed = [(key, write(json.loads(value))) for key, value in RECORDS]
        fields = {"format": "registry", "registry_url": registry.url}
        source = (EXAMPLES / "faust_app.py").read_text()
        (path := tmp_path / "app.py").write_text(source.replace("warmup", f"{fields=}, warmup"))
        command = [path, "worker", "--without-web", "--loglevel", "info"]
        registry.fault = 503, {"error_code": 50301, "message": "Unavailable"}
        with Example(tmp_path, *command, APP_ID=app, **variables) as example:
            example.first_line_with("Worker ready")
            produce(brokers, readings, framed)
            example.first_line_with("HTTP 503; trying again")
        # It was stopped in the middle of the outage, and starts again within it.
        with Example(tmp_path, *command, APP_ID=app, **variables) as example:
            example.first_line_with("HTTP 503; trying again")
            registry.fault = None
            (message,) = example.wait(lambda: read_all(brokers, changes), "an event")
    assert json.loads(message.value()) == planted


def test_the_loop_finds_the_change_across_a_kill(brokers, tmp_path, planted):
    readings = create_topic(brokers, unique("in"), 2)
    command = ["consumer_loop.py", brokers, readings, "state.db"]

    def applied():
        with closing(sqlite3.connect(tmp_path / "state.db")) as database:
            if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'offsets'").fetchone():
                return database.execute("SELECT sum(next) FROM offsets").fetchone()[0]
        return 0

    produce(brokers, readings, RECORDS[:380])
    with Example(tmp_path, *command) as example:
        example.wait(lambda: applied() == 380, "the first records to be saved")
    produce(brokers, readings, RECORDS[380:])
    with Example(tmp_path, *command) as example:
        assert json.loads(example.first_line_with("schema_version")) == planted
