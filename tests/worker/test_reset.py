"""floc-stream reset, and Kafka's own ways to move or delete a group."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from confluent_kafka import Producer

from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.worker.durability import group
from tests.support.admin import Admin
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import TIMEOUT, read_all
from tests.support.processes import run_cli
from tests.support.runs import run_to_end

VALUES = fleet(series=3)


def reset(app, *flags):
    return run_cli("reset", *app.flags, *flags)


def test_one_series_is_reset_and_only_while_the_workers_are_stopped(new_app):
    app = new_app(partitions=2)
    app.produce(records(VALUES, stop=800))
    worker = app.start()
    app.drain()
    for request in (["--key", "sensor-1"], ["--to", "earliest"]):
        result = reset(app, *request)
        assert result.returncode == 1
        assert "stop them all first" in result.stderr
    worker.stop()

    result = reset(app, "--key", "sensor-0", "--key", "sensor-9")
    assert result.returncode == 2
    assert "no series 'sensor-9'; nothing was reset" in result.stderr
    assert reset(app, "--key", "sensor-1").returncode == 0
    app.produce(records(VALUES, 800, 1200))
    assert "series sensor-1 was reset" in run_to_end(app)
    app.produce(records(VALUES, 1200))
    assert "was reset" not in run_to_end(app, data="fresh")

    assert app.record_counts() == {"sensor-0": 1500, "sensor-1": 700, "sensor-2": 1500}
    others = {key: VALUES[key] for key in ("sensor-0", "sensor-2")}
    assert comparable(e for e in app.events() if e["key"] in others) == expected_events(others)


def test_reprocessing_from_a_time_then_from_the_start(new_app):
    app = new_app(partitions=2, input_config={"retention.ms": "-1"})
    producer = Producer({"bootstrap.servers": app.brokers, "enable.idempotence": True})
    producer.list_topics(app.input, timeout=TIMEOUT)
    producer.produce(app.input, key="gone", value='{"value": 1}', timestamp=START * 1000)
    for index in range(1500):
        for key, value in records(VALUES, index, index + 1):
            producer.produce(app.input, key=key, value=value, timestamp=(START + index) * 1000)
    assert producer.flush(TIMEOUT) == 0
    run_to_end(app)
    first = app.events()

    assert reset(app, "--to", START + 600).returncode == 0
    run_to_end(app)
    assert app.record_counts() == dict.fromkeys(VALUES, 900)
    earlier = {(m.partition(), m.offset()) for m in read_all(app.brokers, app.output)}
    assert len(earlier) > len(first)
    assert "no series 'gone'" in reset(app, "--key", "gone").stderr

    assert reset(app, "--to", "earliest").returncode == 0
    run_to_end(app)
    messages = read_all(app.brokers, app.output)
    again = [json.loads(m.value()) for m in messages if (m.partition(), m.offset()) not in earlier]
    assert comparable(again) == expected_events(VALUES)
    assert {event["id"] for event in again} == {event["id"] for event in first}


def test_a_group_that_kafkas_tools_moved_is_followed_and_a_deleted_one_is_not(new_app):
    app, values = new_app(partitions=1), fleet(series=1)
    admin = Admin(app.brokers)
    app.produce(records(values, stop=600))
    run_to_end(app)

    app.produce(records(values, 600, 1000))
    admin.set_offset(app.id, app.input, 700)
    assert "skips from offset 600 to 700" in run_to_end(app)
    assert app.record_counts() == {"sensor-0": 900}
    earlier = len(app.events())

    admin.set_offset(app.id, app.input, 0)
    assert "starts over at offset 0" in run_to_end(app)

    admin.delete_group(app.id)
    app.produce(records(values, 1000))
    log = run_to_end(app)
    assert "That was ignored" in log
    assert "floc-stream reset" in log
    assert comparable(app.events()[earlier:]) == expected_events(values)
    assert app.record_counts() == {"sensor-0": 1500}


@pytest.mark.parametrize(
    ("note", "meaning"), [(group.WORKER_TAG, None), ("another tool", group.ResetRequest())]
)
def test_an_offsets_note_always_reads_the_same(app, note, meaning):
    async def commit():
        tp = TopicPartition(app.input, 0)
        async with AIOKafkaConsumer(
            bootstrap_servers=app.brokers, group_id=app.id, enable_auto_commit=False
        ) as consumer:
            consumer.assign([tp])
            await consumer.commit({tp: (7, note)})

    asyncio.run(commit())
    cluster = Cluster(Connection(brokers=app.brokers))
    assert {group.committed(cluster, app.id, app.input, 0) for _ in range(200)} == {(7, meaning)}


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "either --to or --key"), (["--to", "soon"], "earliest, latest or a time")],
)
def test_a_bad_request_is_named(flags, message):
    result = run_cli("reset", "--input", "a", *flags)
    assert result.returncode == 2
    assert message in result.stderr
