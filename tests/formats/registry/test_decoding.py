import json
import math
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.context.words import word_of
from floc_stream.formats import limits
from floc_stream.formats.records import decode_blocking
from floc_stream.formats.registry.decoder import RegistryDecoder
from floc_stream.formats.registry.framing import prefix
from tests.formats.registry.batches import RECORD_TIME, batch, read, rows, settings_for
from tests.support.registry import avro_record, protobuf_classes

Id, Reading = protobuf_classes()
MOMENT, TIME = datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC), 1_700_000_000_000_000
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
SAMPLES = {
    "avro": (avro_record(timestamp=MILLIS, value="double"), {"timestamp": MOMENT, "value": 2.5}),
    "json": ({"title": "R", "type": "object"}, {"timestamp": MOMENT.isoformat(), "value": 2.5}),
    "protobuf": (Reading, Reading(timestamp=MOMENT, value=2.5)),
}
KEYS = {
    "avro": ("string", "pump"),
    "json": ({"title": "K", "type": "object"}, {"sensor": "pump"}),
    "protobuf": (Id, Id(sensor="pump")),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_keys_and_values_are_read_by_prefix_and_by_header(registry, kind):
    keys, values, headers = [], [], [[], []]
    for config, own in zip(
        [{}, {"schema_id_serializer": header_schema_id_serializer}], headers, strict=True
    ):
        (key_schema, key), (schema, value) = KEYS[kind], SAMPLES[kind]
        keys.append(registry.serializer(kind, key_schema, field="key", **config)(key, own))
        values.append(registry.serializer(kind, schema, **config)(value, own))
    assert [len(own) for own in headers] == [0, 2]
    assert read(registry, batch(values, keys, headers)) == ([(b"pump", TIME, 2.5)] * 2, [])


def test_a_struct_key_is_joined_and_a_key_that_only_looks_framed_is_kept(registry):
    key = registry.serializer("avro", avro_record("K", site="string", id="long"), field="key")
    value = registry.serializer("avro", "double")(1.0)
    named = key({"site": "a", "id": 7})
    raw = [(42).to_bytes(8), (1_700_000_000_000).to_bytes(8), named + b"more", b""]
    found, rejected = read(registry, batch([value] * 6 + [None], [named, *raw, None, named]))
    assert ([row[0] for row in found], rejected) == ([b"a/7", *raw, b"readings", b"a/7"], [])


def test_booleans_enums_and_text_are_states(registry):
    config = config_of_keywords({"when": "running", "mode": "gear"})
    gears = {"type": "enum", "name": "Gear", "symbols": ["LOW", "HIGH"]}
    avro = registry.serializer("avro", avro_record(value="double", running="boolean", gear=gears))
    values = [avro({"value": n, "running": n > 0, "gear": "HIGH"}) for n in (0, 2, 3)]
    decoder = RegistryDecoder(settings_for(registry.url).for_context(config))
    found = [word_of(value) for *_, value in rows(decode_blocking(decoder, batch(values)))]
    assert found == ["0", "0", "HIGH", "2", "1", "HIGH", "3", "1", "HIGH"]

    config = config_of_keywords({"mode": "site.city"})
    write = registry.serializer("protobuf", Reading)
    values = [write(Reading(site={"city": city}, value=1.5)) for city in ("Graz", "Linz")]
    decoder = RegistryDecoder(settings_for(registry.url).for_context(config))
    found = [word_of(value) for *_, value in rows(decode_blocking(decoder, batch(values)))]
    assert found == ["1.5", "Graz", "1.5", "Linz"]


def test_protobuf_tells_an_omitted_zero_from_an_absent_wrapper(registry):
    write = registry.serializer("protobuf", Reading)
    messages = [Reading(site={"city": "Graz"}), Reading(site={"city": "Linz"}, spare={"value": 0})]
    records = batch([*map(write, messages)])
    found, _ = read(registry, records, key_field="site.city", value_field=("value", "spare"))
    assert [(key, str(value)) for key, _, value in found] == [
        (b"Graz/value", "0.0"),
        (b"Graz/spare", "nan"),
        (b"Linz/value", "0.0"),
        (b"Linz/spare", "0.0"),
    ]
    assert {time for _, time, _ in found} == {RECORD_TIME}


def test_debezium_with_a_reference_and_a_decimal(registry):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 5, "scale": 2}
    registry.add("row", {"schema": json.dumps(avro_record("db.Row", value=decimal))})
    row, source = ["null", "db.Row"], avro_record("Source", ts_ms="long")
    envelope = avro_record(before=row, after=row, source=source, op="string")
    schema = Schema(json.dumps(envelope), "AVRO", [SchemaReference("db.Row", "row", 1)])
    change = {"after": {"value": Decimal("21.50")}, "source": {"ts_ms": TIME // 1000}, "op": "c"}
    value = registry.serializer("avro", schema)(change | {"before": None})
    assert read(registry, batch([value])) == ([(b"k", TIME, 21.5)], [])


def test_several_schemas_keep_their_order_and_documents_skip_the_unreadable(registry):
    values = [registry.serializer(kind, s, topic=kind)(v) for kind, (s, v) in SAMPLES.items()]
    records = batch([*values, b"junk", None, *values], [b"%d" % n for n in range(8)])
    found, [reason] = read(registry, records)
    assert [int(key) for key, _, _ in found] == [0, 1, 2, 4, 5, 6, 7]
    assert math.isnan(found[3][2])
    assert "not framed" in reason
    documents = RegistryDecoder(settings_for(registry.url)).documents(records)
    assert [document["value"] for document in documents] == [2.5] * 6
    assert read(registry, batch([])) == ([], [])


HUGE = b"\xfe" + b"\xff" * 7 + b"\x3f"
HARMFUL = {
    "nulls": ({"type": "array", "items": "null"}, HUGE),
    "empty records": ({"type": "array", "items": avro_record("E", e=avro_record("F"))}, HUGE),
    "long array": ({"type": "array", "items": "long"}, HUGE),
    "many records": (
        {"type": "array", "items": avro_record("E", e="boolean")},
        b"\x80\x80\x40" + bytes(2**19 + 1),
    ),
    "long text": ("string", HUGE),
    "recursion": (["null", "Reading"], b"\2" * 1_000_000),
    "decimal": (
        {"type": "bytes", "logicalType": "decimal", "precision": 9},
        b"\x80\x80\x80\x02" + b"\x11" * 2**21,
    ),
}


@pytest.mark.parametrize("name", HARMFUL)
def test_harmful_avro_is_rejected(registry, name):
    kind, body = HARMFUL[name]
    number = registry.add("s", {"schema": json.dumps(avro_record(other=kind, value="int"))})
    found, rejected = read(
        registry, batch([prefix(number) + body + b"\2", prefix(number) + b"\0\2"])
    )
    assert (found, len(rejected)) == ([(b"k", RECORD_TIME, 1.0)], 1)


def test_a_protobuf_record_of_too_many_messages_is_rejected(registry, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FIELDS", 12)
    write = registry.serializer("protobuf", Reading)
    found, [reason] = read(registry, batch([write(Reading(site={})), write(Reading(value=1))]))
    assert found == [(b"k", RECORD_TIME, 1.0)]
    assert "too many nested records" in reason


def test_a_missing_library_names_the_extra():
    code = "import sys; sys.modules['fastavro'] = None; import floc_stream.formats.registry.decoder"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.endswith("need fastavro: pip install 'floc-stream[registry]'\n")
