import json

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from floc_stream.cli.main import commands
from floc_stream.kafka import topic_range
from floc_stream.kafka.connection import Connection
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import create_topic, produce, read_all, unique
from tests.support.runs import run_to_end


def scan(*arguments):
    return CliRunner().invoke(commands, ["scan", *map(str, arguments)])


def events_of(result):
    assert result.exit_code == 0, result.exception
    return list(map(json.loads, result.stdout.splitlines()))


def by_id(events):
    return sorted(events, key=lambda event: event["id"])


def test_events_equal_the_workers_and_no_trace_is_left(app, tmp_path):
    values = fleet(series=6, length=900)
    app.produce(records(values, stop=400), transactional_id=unique("kept"))
    producer = Producer({"bootstrap.servers": app.brokers, "transactional.id": unique("aborted")})
    producer.init_transactions(60)
    producer.begin_transaction()
    for key, value in records({key: series + 99 for key, series in values.items()}, 400, 450):
        producer.produce(app.input, key=key, value=value)
    producer.flush(60)
    producer.abort_transaction(60)
    app.produce([("sensor-1", b"not json"), *records(values, start=400)])
    config = tmp_path / "floc.toml"
    config.write_text('warmup = 100\n[[rules]]\nmatch = "sensor-0"\nignore = true\n')

    flags = ["--brokers", app.brokers, "--topic", app.input, "--config", config]
    result = scan(*flags, "--report", tmp_path / "out.html")
    admin = AdminClient({"bootstrap.servers": app.brokers})
    groups = admin.list_consumer_groups(request_timeout=60).result().valid
    assert not [group for group in groups if "scan" in group.group_id]
    assert [name for name in admin.list_topics(timeout=60).topics if app.id in name] == [app.input]

    run_to_end(app, "--config", config)
    assert by_id(events_of(result)) == by_id(app.events())
    assert len(app.events()) >= 5
    (letter,) = app.dead_letters()
    assert "skipped 1 unreadable record, at partition" in result.stderr
    assert letter["reason"] in result.stderr
    assert '"name":"sensor-5"' in (tmp_path / "out.html").read_text()


@pytest.mark.parametrize("has_keys", [False, True])
def test_spread_series_are_merged_over_a_range_of_time(brokers, monkeypatch, has_keys):
    monkeypatch.setattr(topic_range, "_HELD_RECORDS", 300)  # Several blocks a partition.
    values, topic = fleet(series=4, length=1200), unique("spread")
    create_topic(brokers, topic, 3, {"retention.ms": "-1"})
    producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True})
    for number, (key, value) in enumerate(records(values)):
        record = json.loads(value) | {"name": key}
        place = {"partition": number // 7 % 3, "timestamp": record["timestamp"] * 1000}
        producer.produce(topic, json.dumps(record), key if has_keys else None, **place)
    assert producer.flush(60) == 0

    flags = ["--brokers", brokers, "--topic", topic, "--key-field", "name"]
    flags += ["--repartition"] * has_keys
    result = scan(*flags, "--until", START + 1000)
    events = events_of(result)
    assert comparable(events) == expected_events({k: v[:1000] for k, v in values.items()}) != []
    assert ("give run --repartition" in result.stderr) != has_keys
    held = {(m.partition(), m.offset()): json.loads(m.value()) for m in read_all(brokers, topic)}
    for event in events:
        record = held[event["source"]["partition"], event["source"]["offset"]]
        assert record["name"] == event["key"]
        assert record["timestamp"] == START + event["decided_index"]
    assert "400 used, 0 missing, 0 late" in scan(*flags, "--from", START + 1100).stderr


def test_the_range_ends_where_the_topic_did_at_the_start(brokers):
    topic = create_topic(brokers, unique("growing"), 1)
    produce(brokers, topic, [("a", "old")] * 3)
    with topic_range.open_range(Connection(brokers=brokers), topic, None, None) as held:
        produce(brokers, topic, [("a", "new")] * 3)
        assert held.read(0).values == [b"old"] * 3
        assert len(held.read(0)) == 0
    flags = ["--brokers", brokers, "--topic", topic]
    assert "no record of topic" in str(scan(*flags).exception)
    assert "0 changes in 0 series" in scan(*flags, "--from", "2999-01-01").stderr
    assert "does not exist" in str(scan(*flags[:3], unique("absent")).exception)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a FILE to read, or --topic, or --prometheus"),
        ("a.csv --topic t", "--topic does not apply to a file"),
        ("a.csv --from 2026-01-01", "--from does not apply to a file"),
        ("--topic t --decimal comma", "--decimal does not apply to a topic"),
        ("--topic t --until soon", "--until: "),
        ("--topic t --from 2026-01-02 --until 2026-01-01", "earlier than --until"),
    ],
)
def test_flags_that_do_not_fit_are_named(arguments, message):
    assert message in str(scan(*arguments.split()).exception)
