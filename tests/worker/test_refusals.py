"""A write that Kafka or the disk refuses ends the worker, and a restart loses nothing."""

import resource

import pytest
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.fleets import fleet, records
from tests.support.kafka import TIMEOUT, group_lag
from tests.support.waiting import wait_until
from tests.worker.endings import assert_complete, last_words

VALUES = fleet(series=4, seed=30)
BEFORE = 700


@pytest.fixture
def app(new_app):
    return new_app(partitions=1)


@pytest.fixture
def admin(brokers):
    return AdminClient({"bootstrap.servers": brokers})


@pytest.fixture
def worker(app):
    """It has published the events of the first records, and waits for the rest."""
    app.produce(records(VALUES, stop=BEFORE))
    started = app.start()
    app.drain()
    return started


def send_the_rest(app, start=BEFORE):
    """In one batch, so that no part of it can be checkpointed ahead of its first event."""
    app.produce(records(VALUES, start=start), linger_ms=10_000)


def limit_message_size(admin, topic, size):
    name, value = "max.message.bytes", str(size)
    entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
    config = ConfigResource("topic", topic, incremental_configs=[entry])
    admin.incremental_alter_configs([config])[config].result(TIMEOUT)
    wait_until(
        lambda: admin.describe_configs([config])[config].result(TIMEOUT)[name].value == value,
        "the new limit",
    )


@pytest.mark.parametrize("before", [0, BEFORE], ids=["before any event", "after some"])
def test_a_deleted_output_topic(app, admin, before):
    def is_gone():
        return app.output not in admin.list_topics(timeout=TIMEOUT).topics

    app.produce(records(VALUES, stop=before))
    worker = app.start()
    app.drain()
    deleted = app.events()
    admin.delete_topics([app.output])[app.output].result(TIMEOUT)
    wait_until(is_gone, "the deletion")
    send_the_rest(app, before)

    assert f"topic {app.output} was deleted" in last_words(worker)
    assert group_lag(app.brokers, app.id, app.input) == len(VALUES) * (1500 - before)
    assert is_gone(), "the worker made the broker create the topic, with default settings"

    app.start()
    assert_complete(app, VALUES, deleted)


def test_a_record_too_large(app, admin, worker):
    published = app.events()
    limit_message_size(admin, app.output, 100)
    send_the_rest(app)

    reason = last_words(worker)
    assert f"cannot write to topic {app.output}" in reason
    assert "max.message.bytes" in reason
    assert group_lag(app.brokers, app.id, app.input) == len(VALUES) * (1500 - BEFORE)
    assert app.events() == published

    limit_message_size(admin, app.output, 1_000_000)
    app.start()
    assert_complete(app, VALUES)


def test_a_full_disk(app, worker):
    # The limit holds for each file: RocksDB's journal is past it, and the log has room for a line.
    room = len(worker.log) + 1000
    assert max(path.stat().st_size for path in worker.data_dir.rglob("*.log")) > room
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (room, room))
    send_the_rest(app)

    reason = last_words(worker)
    assert f"cannot use the data folder {worker.data_dir}" in reason
    assert "File too large" in reason
    # Kafka is written before the disk, so the offset may move, but only with its events.
    committed = len(VALUES) * 1500 - group_lag(app.brokers, app.id, app.input)
    published = app.events()

    app.start()
    assert_complete(app, VALUES)
    due = [event for event in app.events() if event["source"]["offset"] < committed]
    assert due
    assert due == published[: len(due)]
