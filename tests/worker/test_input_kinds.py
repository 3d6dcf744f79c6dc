"""Input that is transactional, compressed or compacted."""

import json

from confluent_kafka import Producer

from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import TIMEOUT, read_all
from tests.support.runs import run_to_end
from tests.support.waiting import wait_until

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]


def transactional(app, name):
    producer = Producer({"bootstrap.servers": app.brokers, "transactional.id": f"{app.id}-{name}"})
    producer.list_topics(app.input, timeout=TIMEOUT)
    producer.init_transactions(TIMEOUT)
    return producer


def begin(producer, app, pairs):
    producer.begin_transaction()
    for key, value in pairs:
        producer.produce(app.input, key=key, value=value)
    assert producer.flush(TIMEOUT) == 0


def test_only_committed_records_count_and_the_lag_reaches_zero(new_app):
    app, values = new_app(partitions=1), fleet(series=3)
    wrong = {key: series + 1000 for key, series in values.items()}
    first, second = transactional(app, "first"), transactional(app, "second")
    # One producer's commit lies inside another's abort, and the same producer then commits.
    begin(first, app, records(wrong, 0, 400))
    begin(second, app, records(values, 0, 400))
    second.commit_transaction(TIMEOUT)
    first.abort_transaction(TIMEOUT)
    begin(first, app, records(values, 400, 800))
    first.commit_transaction(TIMEOUT)
    app.start()
    app.drain()

    begin(first, app, records(values, 800, 1200))
    begin(second, app, records(wrong, 800, 1200))
    app.produce(records(values, 1200))
    app.workers[-1].stop()
    assert app.record_counts() == dict.fromkeys(values, 800)

    app.start()
    first.commit_transaction(TIMEOUT)
    # The worker now rests at the start of a transaction whose fate it does not know.
    wait_until(lambda: app.record_counts() == dict.fromkeys(values, 1200), "the commit")
    second.abort_transaction(TIMEOUT)
    app.drain()
    app.workers[-1].stop()

    assert comparable(app.events()) == expected_events(values)
    assert app.record_counts() == dict.fromkeys(values, 1500)
    assert app.dead_letters() == []


def test_every_codec_is_read_even_with_a_header_name_that_is_not_utf8(new_app):
    app, values = new_app(partitions=1), fleet(series=3)
    for number, codec in enumerate(CODECS):
        start = 300 * number
        app.produce(records(values, start, start + 150), compression_type=codec)
        producer = Producer({"bootstrap.servers": app.brokers, "compression.type": codec})
        producer.list_topics(app.input, timeout=TIMEOUT)
        for key, value in [*records(values, start + 150, start + 300), ("bad", "not json")]:
            producer.produce(app.input, key=key, value=value, headers=[(b"tr\xffce", b"1")])
        assert producer.flush(TIMEOUT) == 0

    run_to_end(app)

    assert comparable(app.events()) == expected_events(values)
    assert app.record_counts() == dict.fromkeys(values, 1500)
    letters = app.dead_letters()
    assert len(letters) == len(CODECS)
    assert all(r"tr\\xffce" in json.dumps(letter["headers"]) for letter in letters)


def test_the_gaps_that_compaction_leaves_are_no_loss(new_app):
    config = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    app, values = new_app(partitions=1, input_config=config), fleet(series=1)
    ((name, series),) = values.items()

    def row(index, value):
        return str(index), json.dumps({"name": name, "timestamp": START + index, "value": value})

    # Whole batches vanish at the start, and single records inside the later ones.
    app.produce(row(index, -1000) for index in range(1500))
    app.produce(row(index, value) for index in range(1500) for value in (1000, series[index]))

    def is_compacted():
        app.produce([("roll", row(1500, None)[1])])  # Only a closed segment is cleaned.
        return sum(m.key() != b"roll" for m in read_all(app.brokers, app.input)) == 1500

    wait_until(is_compacted, "the log cleaner")
    log = run_to_end(app, "--key-field", "name")

    assert comparable(app.events()) == expected_events(values)
    assert app.record_counts() == {name: 1500}
    assert app.dead_letters() == []
    assert "skipped" not in log
