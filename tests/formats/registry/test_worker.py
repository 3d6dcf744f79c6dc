"""Real workers on a real broker, with a mock registry."""

import json
from datetime import UTC, datetime

from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.serialization import SerializationContext

from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.kafka import read_all
from tests.support.processes import run_cli
from tests.support.registry import SUBJECT_BY_TOPIC, avro_record, protobuf_classes
from tests.support.runs import refusal, run_to_end
from tests.support.waiting import wait_until

AVRO = avro_record(timestamp={"type": "long", "logicalType": "timestamp-millis"}, value="double")


def framed(registry, kind, series):
    """One series, named for its schema type by a framed key."""
    reading = protobuf_classes()[1]
    schema, build = {
        "avro": (AVRO, dict),
        "json": ({"title": "R", "type": "object"}, dict),
        "protobuf": (reading, reading),
    }[kind]
    key = registry.serializer("avro", "string", field="key")(kind)
    write = registry.serializer(kind, schema, topic=kind)
    for second, value in enumerate(series.tolist(), START):
        time = second if kind == "json" else datetime.fromtimestamp(second, UTC)
        yield key, write(build(timestamp=time, value=value))


def test_finds_a_planted_change_in_each_schema_type(app, registry):
    values = dict(zip(["avro", "json", "protobuf"], fleet(3, 700).values(), strict=True))
    for kind, series in values.items():
        app.produce(framed(registry, kind, series))
    app.produce([("junk", b"\0\0\0\1\0\2")])
    run_to_end(app, "--format", "registry", "--registry-url", registry.url)
    assert {event["key"] for event in app.events()} == values.keys()
    assert comparable(app.events()) == expected_events(values)
    [letter] = app.dead_letters()
    assert "no schema 256" in letter["reason"]


def test_an_outage_delays_events_and_a_refusal_ends_the_worker(app, registry):
    [series] = fleet(1, 700).values()
    app.produce(framed(registry, "avro", series))
    registry.fault, registry.requests = (503, b"down"), 0
    worker = app.launch("--format", "registry", "--registry-url", registry.url)
    worker.await_log("answers HTTP 503; trying again")
    registry.fault = "drop"
    wait_until(lambda: registry.requests >= 3, "more tries")
    assert app.events() == []
    registry.fault = None
    app.drain()
    assert comparable(app.events()) == expected_events({"avro": series}) != []

    unseen = list(framed(registry, "json", series[:1]))
    registry.fault = 403, {}
    app.produce(unseen)
    assert "refuses access (HTTP 403)" in refusal(worker)
    assert app.dead_letters() == []


def test_avro_events_are_read_by_confluents_deserializer_and_by_tail(app, registry):
    values = fleet(3, 700)
    app.produce(records(values))
    run_to_end(app, "--output-format", "avro", "--registry-url", registry.url)
    deserialize = AvroDeserializer(registry.client(), conf=SUBJECT_BY_TOPIC)
    context = SerializationContext(app.output, "value")
    events = [deserialize(m.value(), context) for m in read_all(app.brokers, app.output)]
    assert comparable(events) == expected_events(values) != []
    assert list(registry.subjects) == [f"{app.output}-value"]
    for flags in ([], ["--registry-url", registry.url]):
        tail = run_cli(
            "tail", "--brokers", app.brokers, "--topic", app.output, "--no-follow", *flags
        )
        assert comparable(map(json.loads, tail.stdout.splitlines())) == comparable(events)
