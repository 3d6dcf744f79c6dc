"""No flood and no single record can exhaust or stop a worker."""

import base64

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.pipeline import Pipeline
from floc_stream.formats.limits import MAX_KEY_BYTES, MAX_RECORD_BYTES
from floc_stream.worker.settings import WorkerSettings
from tests.support.fleets import comparable, expected_events, fleet, records
from tests.support.kafka import create_topic
from tests.support.waiting import wait_until

ONE_OFF = b'{"value": 1}'


def test_a_flood_of_one_off_keys_blinds_no_series(app):
    values = fleet(length=900)
    flooded = []
    for number, record in enumerate(records(values)):
        flooded += [record, (f"once-{number}-a", ONE_OFF), (f"once-{number}-b", ONE_OFF)]
    worker = app.start("--cache-mb", 0.3, "--checkpoint-interval", 600)
    for start in range(0, len(flooded), 3000):
        app.produce(flooded[start : start + 3000])
    # With no checkpoint due, only eviction can have saved these. At most 1,300 keys fit the cache.
    wait_until(lambda: sum(m.series for m in app.marks().values()) > 20_300, "states to be evicted")
    worker.stop()

    counts = app.record_counts()
    assert comparable(app.events()) == expected_events(values)
    assert {key: counts[key] for key in values} == dict.fromkeys(values, 900)
    assert len(counts) == len(values) + 2 * 900 * len(values)


def test_oversized_records_become_dead_letters_that_fit(new_app):
    app = new_app(partitions=1, input_config={"max.message.bytes": str(2 * MAX_RECORD_BYTES)})
    create_topic(app.brokers, app.dead_letter, 1, {"max.message.bytes": "20000"})
    huge = ONE_OFF.ljust(MAX_RECORD_BYTES + 1)
    bad = [("a", huge), ("k" * (MAX_KEY_BYTES + 1), ONE_OFF), ("a", b"[" * 100_000)]
    app.produce([*bad, ("a", ONE_OFF)], message_max_bytes=2 * MAX_RECORD_BYTES)
    worker = app.start()
    app.drain()
    worker.stop()

    letters = app.dead_letters()
    assert [letter["truncated"] for letter in letters] == [True, False, True]
    assert huge.startswith(base64.b64decode(letters[0]["value"]))
    assert app.record_counts() == {"a": 1}


def test_the_default_cache_holds_a_million_series():
    table = Pipeline(PipelineConfig(DetectorSettings())).table
    table.slots([b"site-12/pump-%07d/flow" % number for number in range(100)])
    assert 10_000 * table.memory <= 1e6 * WorkerSettings.model_fields["cache_mb"].default
