"""What real producers write, and simpler readers get wrong or drop in silence."""

import json
from base64 import b64encode
from datetime import UTC, date, datetime

import pytest
from aiokafka.record.util import encode_varint_py
from google.protobuf import descriptor_pb2
from google.type import date_pb2
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from floc_stream.formats.registry.protobuf import ProtobufParser
from tests.formats.registry.batches import batch, read
from tests.support.decoding import decode, listed, reason
from tests.support.metric_producers import otlp_json, otlp_request
from tests.support.registry import MockRegistry

DAY = int(datetime(2026, 1, 5, tzinfo=UTC).timestamp()) * 10**6
ONE = b"\0\0\0\0\0\0\xf0\x3f"


def zigzag(number):
    encode_varint_py(number, (found := bytearray()).append)
    return bytes(found)


def framed(schema, body, kind="AVRO", **settings):
    with MockRegistry() as registry:
        number = registry.add("readings-value", {"schema": json.dumps(schema), "schemaType": kind})
        rows, reasons = read(registry, batch([b"\0" + number.to_bytes(4) + body] * 3), **settings)
    assert reasons == []
    assert rows[1:] == rows[:-1]
    return rows[0][1:]


def record(**fields):
    listed = [{"name": name, "type": kind} for name, kind in {"value": "double", **fields}.items()]
    return {"type": "record", "name": "R", "namespace": "x", "fields": listed}


def test_lwm2m_packs_are_read_and_unknown_names_rejected():
    pack = {"bn": "d/", "bt": 1_700_000_000, "e": [{"n": "t", "v": 2}, {"n": "on", "bv": True}]}
    assert listed(decode("senml", [json.dumps(pack).encode()])) == [("d/t", 17 * 10**14, 2, 0)]
    for unknown in (b'[{"n":"t","value":2}]', b'{"bn":"d/","entries":[]}', b'[{"bn":"d/"}]'):
        assert "no SenML value" in reason("senml", unknown)


def test_older_otlp_gives_the_same_series():
    request = otlp_request(1_700_000_000, 21.5)
    older = MetricsData.FromString(request.SerializeToString())
    for resource in older.resource_metrics:
        scopes = [scope.SerializeToString() for scope in resource.scope_metrics]
        resource.ClearField("scope_metrics")
        for scope in scopes:  # Field 1000, and the length as a varint.
            resource.MergeFromString(
                b"\xc2\x3e" + zigzag(len(scope) // 2 ^ -(len(scope) % 2)) + scope
            )
    text = otlp_json(request).replace(b"scopeMetrics", b"instrumentationLibraryMetrics")
    text = text.replace(b'"scope"', b'"instrumentationLibrary"')
    expected = listed(decode("otlp", [request.SerializeToString()]))
    assert (
        expected
        == listed(decode("otlp", [older.SerializeToString()]))
        == listed(decode("otlp", [text]))
    )
    assert "scopeMetrics" in reason("otlp", b'{"resourceMetrics":[{"futureMetrics":[]}]}')
    assert "known type" in reason(
        "otlp", b'{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"a","intSum":{}}]}]}]}'
    )


def test_a_row_that_debezium_marks_as_deleted_is_no_reading():
    rows = [b'{"value": 1, "__deleted": "%b"}' % word for word in (b"false", b"true", b"false")]
    assert [row[2] for row in listed(decode("json", rows))] == [1, None, 1]


def test_debeziums_days_in_avro_and_json_schema():
    day = {"type": "int", "connect.name": "io.debezium.time.Date"}
    assert framed(record(timestamp=["null", day]), ONE + b"\2" + zigzag(20458)) == (DAY, 1)
    branches = [{"type": "null"}, {"type": "integer", "title": "io.debezium.time.Date"}]
    schema = {"type": "object", "properties": {"timestamp": {"oneOf": branches}}}
    assert framed(schema, b'{"timestamp": 20458, "value": 1}', "JSON") == (DAY, 1)


def test_local_nanoseconds_follow_the_timezone():
    local = record(timestamp={"type": "long", "logicalType": "local-timestamp-nanos"})
    assert framed(local, ONE + zigzag(DAY * 1000), timezone="Asia/Tokyo") == (
        DAY - 9 * 3600 * 10**6,
        1,
    )


@pytest.mark.parametrize(
    ("fields", "body"),
    [
        ({"until": {"type": "long", "logicalType": "timestamp-millis"}}, zigzag(2**63 - 1)),
        ({"a": {"type": "fixed", "name": "A", "size": 1}, "b": {"type": "x.A"}}, b"ab"),
        ({"a": {"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 5}}, b"\2a"),
        ({"a": {"type": "string", "logicalType": "decimal"}}, b"\2a"),
        ({"a": {"type": "string", "logicalType": "date"}}, b"\2a"),
    ],
)
def test_valid_avro_is_read(fields, body):
    assert framed(record(**fields), ONE + body)[1] == 1


def test_googles_date_is_a_time():
    file = descriptor_pb2.FileDescriptorProto(name="r.proto", dependency=["google/type/date.proto"])
    fields = file.message_type.add(name="R").field
    fields.add(name="value", number=1, type="TYPE_DOUBLE", label="LABEL_OPTIONAL")
    fields.add(
        name="timestamp",
        number=2,
        type="TYPE_MESSAGE",
        type_name=".google.type.Date",
        label="LABEL_OPTIONAL",
    )
    day = date_pb2.Date(year=2026, month=1, day=5).SerializeToString()
    parser = ProtobufParser(b64encode(file.SerializeToString()).decode(), {})
    assert parser.parse(b"\0\x09" + ONE + bytes([0x12, len(day)]) + day)["timestamp"] == date(
        2026, 1, 5
    )
