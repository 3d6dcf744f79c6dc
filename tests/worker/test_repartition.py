"""Topics whose records have no key, and so spread each series over the partitions."""

import json
import time

from confluent_kafka import Producer

from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import produce, read_all
from tests.support.processes import run_cli
from tests.support.status import api
from tests.support.waiting import wait_until

VALUES = fleet(length=2000)
FLAGS = ("--key-field", "id", "--repartition", "--reorder-window", 2)


def send(app, start=0, stop=None):
    keyless = (
        (None, json.dumps({"id": key, **json.loads(value)}))
        for key, value in records(VALUES, start, stop)
    )
    produce(app.brokers, app.input, keyless, sticky_partitioning_linger_ms=0)


def with_internal_topic(app):
    internal = f"{app.id}-{app.input}-repartition"
    app.changelog = f"{internal}-changelog"
    return [app.input, internal]


def test_null_keys_are_noticed(app):
    send(app, stop=10)
    app.start("--key-field", "id").await_log("Add --repartition")


def test_repartitioning_gives_each_event_once_through_kills_and_a_second_worker(app):
    topics = with_internal_topic(app)
    send(app, stop=700)
    app.produce([(None, "not json")])
    first = app.start(*FLAGS)
    wait_until(app.events, "the first events")
    send(app, 700, 1400)
    wait_until(app.dead_letters, "the dead letter")
    first.kill()
    workers = [app.launch(*FLAGS, data=name) for name in ("data", "other")]
    send(app, 1400)
    for worker in workers:
        worker.await_ready()
    for topic in topics:
        app.drain(topic)
    for worker in workers:
        worker.stop()

    events = app.events()
    assert comparable(events) == expected_events(VALUES)
    assert app.record_counts() == dict.fromkeys(VALUES, 2000)
    assert len(app.dead_letters()) == 1
    assert "Add --repartition" not in first.log
    inputs = {(m.partition(), m.offset()): m.value() for m in read_all(app.brokers, app.input)}
    for event in events:
        assert event["source"]["topic"] == app.input
        record = json.loads(inputs[event["source"]["partition"], event["source"]["offset"]])
        assert (record["id"], record["timestamp"]) == (event["key"], START + event["decided_index"])

    assert run_cli("reset", *app.flags, "--to", "earliest").returncode == 0
    worker = app.start(*FLAGS)
    for topic in topics:
        app.drain(topic)
    worker.stop()
    assert comparable(app.events()) == comparable(events + events)


def test_batches_that_land_apart_lose_nothing_and_steady_lateness_is_logged(app):
    topics = with_internal_topic(app)
    worker = app.start("--key-field", "id", "--repartition")
    producer, now = Producer({"bootstrap.servers": app.brokers}), int(time.time())

    def land(partition, seconds, stamp=None):
        for second in seconds:
            record = json.dumps({"id": "cpu", "timestamp": second, "value": 1})
            producer.produce(
                app.input, record, partition=partition, timestamp=(stamp or second) * 1000
            )
        assert producer.flush(30) == 0

    for partition in range(4):
        land(partition, range(now - 12 + partition, now, 4))
        time.sleep(1)  # The fault itself.
    for topic in topics:
        app.drain(topic)
    assert api(worker, "status")["records"]["used"] == 12

    land(0, range(now - 150, now - 40), int(time.time()))
    worker.await_log("Raise --reorder-window from 5 s")
