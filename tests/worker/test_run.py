import base64
import json
import socket
from pathlib import Path

import jsonschema
import psutil
import pytest
from confluent_kafka.admin import AdminClient, ConfigResource

from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import create_topic, produce, read_all
from tests.support.processes import run_cli
from tests.support.waiting import wait_until

SCHEMAS = Path(__file__).parents[2] / "schemas"


def validate(documents, name):
    validator = jsonschema.Draft202012Validator(json.loads((SCHEMAS / name).read_text()))
    for document in documents:
        validator.validate(document)


@pytest.mark.parametrize("method", ["adaptive", "classic"])
def test_publishes_the_engines_events_and_dead_letters_and_stops_cleanly(app, method):
    values = fleet()
    app.produce(records(values, stop=700))
    app.produce([("sensor-1", b"\xff not json")])
    app.produce(records(values, start=700))

    worker = app.start("--method", method)
    app.drain()
    listening = psutil.Process(worker.process.pid).net_connections()
    worker.stop()

    events = app.events()
    assert len(events) >= 20
    assert comparable(events) == expected_events(values, method=method)
    validate(events, "change-event.schema.json")
    for message in read_all(app.brokers, app.output):
        assert message.key().decode() == json.loads(message.value())["key"]
    inputs = {(m.partition(), m.offset()): m for m in read_all(app.brokers, app.input)}
    for event in events:
        released_by = inputs[event["source"]["partition"], event["source"]["offset"]]
        assert released_by.key().decode() == event["key"]
        assert json.loads(released_by.value())["timestamp"] == START + event["decided_index"]

    (letter,) = app.dead_letters()
    validate([letter], "dead-letter.schema.json")
    assert base64.b64decode(letter["value"]) == b"\xff not json"
    assert inputs[letter["source"]["partition"], letter["source"]["offset"]].value()[0] == 0xFF

    assert app.record_counts() == dict.fromkeys(values, 1500)
    assert all(mark.resume == mark.published for mark in app.marks().values())
    assert [c.laddr.ip for c in listening if c.status == "LISTEN"] == ["127.0.0.1"]
    resource = ConfigResource("topic", app.changelog)
    admin = AdminClient({"bootstrap.servers": app.brokers})
    assert (
        admin.describe_configs([resource])[resource].result()["cleanup.policy"].value == "compact"
    )


@pytest.mark.parametrize("keep_folder", [True, False])
@pytest.mark.parametrize("checkpoint_interval", [0.1, 600])
def test_a_killed_worker_goes_on_where_it_was(app, keep_folder, checkpoint_interval):
    values = fleet(seed=1)
    worker = app.start("--checkpoint-interval", checkpoint_interval)
    app.produce(records(values, stop=900))
    wait_until(app.events, "a first event")
    worker.kill()
    if not keep_folder:
        app.delete_data()
    app.produce(records(values, start=900))

    worker = app.start()
    app.drain()
    worker.stop()

    events = app.events()
    assert comparable(events) == expected_events(values)
    assert len({event["id"] for event in events}) == len(events)
    assert app.record_counts() == dict.fromkeys(values, 1500)


def test_the_same_key_on_two_topics_is_two_series_whatever_their_partition_counts(app):
    first, second = fleet(series=3, seed=2), fleet(series=3, seed=3)
    other = create_topic(app.brokers, f"{app.id}-other", 3)
    app.produce(records(first))
    produce(app.brokers, other, records(second))

    app.start("--input", other)
    app.drain([app.input, other])

    for topic, values in ((app.input, first), (other, second)):
        found = [event for event in app.events() if event["source"]["topic"] == topic]
        assert comparable(found) == expected_events(values)


def test_publish_from_learns_from_older_records_in_silence(app):
    values = fleet(seed=4)
    app.produce(records(values))
    app.start("--publish-from", START + 800)
    app.drain()

    everything = expected_events(values)
    later = [event for event in everything if event["index"] >= 800]
    assert 0 < len(later) < len(everything)
    assert comparable(app.events()) == later


def test_publish_from_now_is_fixed_at_the_first_start(app):
    def step(key, end):
        levels = [1.0] * 300 + [9.0] * 100
        for age, level in enumerate(levels, -len(levels)):
            yield key, json.dumps({"timestamp": end + age / 1000, "value": level})

    app.start("--publish-from", "now").stop()
    first_start = max(mark.first_start for mark in app.marks().values())
    app.produce([*step("before", first_start - 60), *step("since", first_start + 0.2)])
    app.start("--publish-from", "now")
    app.drain()

    assert [event["key"] for event in app.events()] == ["since"]


def test_a_changelog_that_deletes_by_age_is_refused(app):
    create_topic(app.brokers, app.changelog, 4, {"cleanup.policy": "delete"})
    worker = app.launch()
    assert worker.await_exit() == 1
    assert "cleanup.policy=compact" in worker.log
    assert "Traceback" not in worker.log


def test_a_port_in_use_is_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = ["--web-port", taken.getsockname()[1], "--data-dir", tmp_path]
        result = run_cli("run", "--input", "a", "--output", "b", *flags)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "--web-port" in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output", "b"], "--input is required"),
        (["--input", "a", "--output", "a"], "named twice"),
        (["--input", "a b", "--output", "c"], "letters, digits"),
        (["--input", "a", "--output", "b", "--checkpoint-interval", "soon"], "should be seconds"),
        (["--input", "a", "--output", "b", "--publish-from", "soon"], "--publish-from"),
    ],
)
def test_bad_settings_are_named(flags, message):
    result = run_cli("run", *flags)
    assert result.returncode == 2
    assert message in result.stderr
