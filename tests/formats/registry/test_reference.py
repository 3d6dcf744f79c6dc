"""confluent-kafka's deserializers are the reference, for whole and for damaged bytes."""

import random
from datetime import UTC, date, datetime
from functools import partial

import pytest
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.serialization import SerializationContext
from fastavro.read import LOGICAL_READERS
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.errors import InputError
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.layouts import decoder as decoder_module
from floc_stream.formats.records import decode_blocking
from floc_stream.formats.registry.decoder import RegistryDecoder
from floc_stream.formats.rows import decode_rows
from tests.formats.registry.batches import batch, read, rows, settings_for
from tests.support.registry import SUBJECT_BY_TOPIC, MockRegistry, avro_record, protobuf_classes

CONTEXT = SerializationContext("readings", "value")
MOMENTS = st.datetimes(datetime(1900, 1, 1), timezones=st.just(UTC))
TYPES = {
    "null": ("null", st.none()),
    "boolean": ("boolean", st.booleans()),
    "int": ("int", st.integers(-(2**31), 2**31 - 1)),
    "long": ("long", st.integers(-(2**63), 2**63 - 1)),
    "float": ("float", st.floats(width=32)),
    "double": ("double", st.floats()),
    "bytes": ("bytes", st.binary(max_size=5)),
    "string": ("string", st.text(max_size=5)),
    "text time": ("string", MOMENTS.map(datetime.isoformat)),
    "enum": ({"type": "enum", "symbols": ["A", "B", "C"]}, st.sampled_from("ABC")),
    "fixed": ({"type": "fixed", "size": 9}, st.binary(min_size=9, max_size=9)),
    "date": ({"type": "int", "logicalType": "date"}, st.dates(date(1900, 1, 1))),
    "millis": ({"type": "long", "logicalType": "timestamp-millis"}, MOMENTS),
    "micros": ({"type": "long", "logicalType": "timestamp-micros"}, MOMENTS),
    "local": ({"type": "long", "logicalType": "local-timestamp-micros"}, st.integers(0, 2**52)),
}
NUMBERS = ["int", "long", "float", "double"]
ROLES = {
    "other": list(TYPES),
    "sensor": ["string", "enum", "int", "long"],
    "timestamp": [*NUMBERS, "millis", "micros", "local", "date", "text time"],
    "value": NUMBERS,
    "spare": NUMBERS,
}
CHOICES = st.fixed_dictionaries(
    {},
    optional={
        "key_field": st.sampled_from([("sensor",), ("@key", "sensor")]),
        "time_field": st.just("timestamp"),
        "time_unit": st.sampled_from(["s", "ms", "ns"]),
        "value_field": st.just(("spare", "value")),
        "timezone": st.just("Asia/Tokyo"),
    },
)


@st.composite
def flat_records(draw):
    fields, contents = {}, {}
    for name in draw(st.permutations(list(ROLES))):
        kind, content = TYPES[draw(st.sampled_from(ROLES[name]))]
        kind = kind | {"name": name.title()} if isinstance(kind, dict) else kind
        if kind != "null" and draw(st.booleans()):
            kind, content = draw(st.permutations(["null", kind])), st.none() | content
        fields[name], contents[name] = kind, content
    documents = st.lists(st.fixed_dictionaries(contents), min_size=1, max_size=3)
    return avro_record(**fields), draw(documents)


def damaged(value, seed):
    """The value cut at each place of its body, and with bytes changed or put in there."""
    rng = random.Random(seed)
    for place in range(5, len(value)):
        noise = rng.choice([rng.randbytes(1), b"\1", b"\xff" * 9, b"\xed\xa0\x80", b"\xc0\x80"])
        yield value[:place]
        yield value[:place] + noise + value[place + len(noise) :]
        yield value[:place] + noise + value[place:]


def outcome(decoded):
    return repr(rows(decoded)), [each.row for each in decoded.rejected]


def leniently(read, *arguments):
    try:
        return read(*arguments)
    except (ValueError, OverflowError):
        return "out of range"


def test_avro_agrees_with_the_reference(monkeypatch):
    # fastavro refuses a record for a time that is out of range, even if nothing uses it.
    for name, reader in list(LOGICAL_READERS.items()):
        if name.endswith(("date", "millis", "micros")):
            monkeypatch.setitem(LOGICAL_READERS, name, partial(leniently, reader))
    with MockRegistry() as registry:
        client = registry.client()
        registry.client = lambda: client
        deserialize = AvroDeserializer(client, conf=SUBJECT_BY_TOPIC)

        @settings(max_examples=60)
        @given(flat_records(), CHOICES, st.integers())
        def check(sample, choices, seed):
            whole = [*map(registry.serializer("avro", sample[0]), sample[1])]
            records = batch([*whole, *(bad for value in whole for bad in damaged(value, seed))])
            chosen = settings_for(registry.url, **choices)

            def reference(key, value, headers):
                try:
                    document = deserialize(value, CONTEXT)
                except Exception as error:
                    raise InputError(str(error)) from None
                return DocumentReader(chosen)(key, document, headers)

            expected = decode_rows(records, range(len(records)), reference)
            assert outcome(decode_blocking(RegistryDecoder(chosen), records)) == outcome(expected)

        check()


@pytest.mark.parametrize("time", [t for t in ROLES["timestamp"] if t not in ("float", "date")])
def test_usual_flat_records_never_take_the_general_path(registry, monkeypatch, time):
    general = []

    def spy(records, chosen, reader):
        general.extend(chosen)
        return decode_rows(records, chosen, reader)

    monkeypatch.setattr(decoder_module, "decode_rows", spy)
    schema = avro_record(sensor="string", timestamp=TYPES[time][0], value=["null", "float"])
    write = registry.serializer("avro", schema)
    stamp = "2026-01-05T10:00:00Z" if time == "text time" else 20_000
    values = [write({"sensor": "é€𝄞", "timestamp": stamp, "value": v}) for v in (1.5, None)]
    found, _ = read(registry, batch([*values, values[0][:-1]]), key_field="sensor")
    assert [(key.decode(), str(value)) for key, _, value in found] == [
        ("é€𝄞", "1.5"),
        ("é€𝄞", "nan"),
    ]
    assert general == [2]


def test_protobuf_agrees_with_the_reference(registry):
    _, Reading = protobuf_classes()
    message = Reading(value=2.5, site={"city": "Graz"}, spare={"value": 1}, probes=[1, -300])
    value = registry.serializer("protobuf", Reading)(message)
    deserialize = ProtobufDeserializer(Reading, SUBJECT_BY_TOPIC, registry.client())
    # The message indexes stay whole: the reference reads any message as its one class.
    values = [bad for seed in range(8) for bad in damaged(value, seed) if bad[:8] == value[:8]]
    expected = []
    for each in values:
        try:
            expected.append(deserialize(each, CONTEXT).value)
        except Exception:
            continue
    documents = RegistryDecoder(settings_for(registry.url)).documents(batch(values))
    assert 0 < len(expected) < len(values)
    assert repr([document["value"] for document in documents]) == repr(expected)


def test_no_bytes_crash_the_decoder(registry):
    registry.serializer("avro", avro_record(value="double", tags={"type": "map", "values": "int"}))(
        {"value": 1, "tags": {}}
    )
    registry.serializer("json", {"title": "R"})({})
    registry.serializer("protobuf", reading := protobuf_classes()[1])(reading())
    decoder = RegistryDecoder(settings_for(registry.url))
    starts = [b"", b"\0\0\0\0\4\4\2\2", *(bytes([0, 0, 0, 0, n]) for n in range(6))]
    data = st.none() | st.builds(bytes.__add__, st.sampled_from(starts), st.binary(max_size=30))
    names = st.sampled_from(["__value_schema_id", "__key_schema_id", "ce_time"])

    @given(st.lists(st.tuples(data, data, st.lists(st.tuples(names, data), max_size=2))))
    def check(records):
        keys, values, headers = ([record[n] for record in records] for n in range(3))
        decoded = decode_blocking(decoder, batch(values, keys, headers))
        assert not {each.row for each in decoded.rejected} & set(decoded.observations.offsets)

    check()
