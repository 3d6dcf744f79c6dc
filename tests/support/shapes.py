"""One reading in the shapes that topics really carry, for tests and benchmarks."""

import json
from base64 import b64encode
from datetime import UTC, datetime
from io import BytesIO

import fastavro
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData


def _json(document):
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode()


def _text(second, zone="Z"):
    return f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%S}{zone}"


def flat(name, second, value):
    return _json({"timestamp": _text(second), "value": value})


def telegraf(name, second, value):
    tags = {"host": name, "site": "north"}
    return _json({"fields": {"temp": value}, "name": "env", "tags": tags, "timestamp": second})


def prometheus(name, second, value):
    labels = {"__name__": "temp", "instance": name, "job": "node"}
    return _json(
        {"labels": labels, "name": "temp", "timestamp": _text(second), "value": str(value)}
    )


def home_assistant(name, second, value):
    times = dict.fromkeys(
        ("last_changed", "last_reported", "last_updated"), _text(second, ".250000+00:00")
    )
    attributes = {"unit_of_measurement": "°C", "device_class": "temperature", "friendly_name": name}
    context = {"id": f"01J{second}{name}", "parent_id": None, "user_id": None}
    state = {"entity_id": f"sensor.{name}", "state": str(value), "attributes": attributes}
    return _json(state | times | {"context": context})


def connect(name, second, value):
    time = {"type": "int64", "optional": False, "name": "org.apache.kafka.connect.data.Timestamp"}
    fields = [
        time | {"version": 1, "field": "timestamp"},
        {"type": "double", "optional": True, "field": "value"},
    ]
    schema = {"type": "struct", "fields": fields, "optional": False, "name": "readings"}
    return _json({"schema": schema, "payload": {"timestamp": second * 1000, "value": value}})


def debezium(name, second, value):
    source = {
        "version": "3.0.0.Final",
        "connector": "postgresql",
        "name": "plant",
        "ts_ms": second * 1000,
    }
    source |= {"snapshot": "false", "db": "plant", "schema": "public", "table": "readings"}
    source |= {"txId": second % 9973, "lsn": second * 7, "xmin": None}
    after = {"id": second, "sensor": name, "value": value}
    return _json(
        {"before": None, "after": after, "source": source, "op": "c", "ts_ms": second * 1000 + 3}
    )


def nested(name, second, value):
    return _json(
        {"device": {"id": name, "firmware": "1.2"}, "at": second + 0.5, "env": {"temp": value}}
    )


def many_valued(name, second, value):
    return _json(
        {
            "timestamp": second * 1000,
            "a": value,
            "b": round(value + 1, 3),
            "ok": True,
            "c": second % 7,
        }
    )


def otlp(name, second, value):
    resource = (data := MetricsData()).resource_metrics.add()
    resource.resource.attributes.add(key="service.name").value.string_value = name
    gauge = resource.scope_metrics.add().metrics.add(name="temp", unit="Cel").gauge
    gauge.data_points.add(time_unix_nano=second * 10**9, as_double=value)
    return data.SerializeToString()


def _record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


AVRO = _record(
    "Reading",
    device=_record("Device", id="string", tags={"type": "map", "values": "string"}),
    at={"type": "long", "logicalType": "timestamp-millis"},
    env=["null", _record("Env", temp=["null", "double"], counts={"type": "array", "items": "int"})],
)
_PARSED_AVRO = fastavro.parse_schema(AVRO)


def avro(name, second, value):
    device, env = (
        {"id": name, "tags": {"site": "north"}},
        {"temp": value, "counts": [second % 300, 2]},
    )
    fastavro.schemaless_writer(
        body := BytesIO(), _PARSED_AVRO, {"device": device, "at": second * 1000, "env": env}
    )
    return b"\0\0\0\0\1" + body.getvalue()


def _protobuf_file():
    file = descriptor_pb2.FileDescriptorProto(name="r.proto", syntax="proto3")
    file.dependency.append("google/protobuf/timestamp.proto")
    messages = {
        "Reading": {"device": ".Device", "at": ".google.protobuf.Timestamp", "env": ".Env"},
        "Device": {"id": "STRING", "slot": "SINT32"},
        "Env": {"temp": "DOUBLE", "humidity": "FLOAT", "counts": "INT64"},
    }
    for message, fields in messages.items():
        own = file.message_type.add(name=message).field
        for number, (name, kind) in enumerate(fields.items(), 1):
            typed = (
                {"type": "TYPE_MESSAGE", "type_name": kind}
                if "." in kind
                else {"type": f"TYPE_{kind}"}
            )
            label = "LABEL_REPEATED" if name == "counts" else "LABEL_OPTIONAL"
            own.add(name=name, number=number, label=label, **typed)
    return file


_POOL = descriptor_pool.DescriptorPool()
_POOL.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
_POOL.Add(_protobuf_file())
_Reading = message_factory.GetMessageClass(_POOL.FindMessageTypeByName("Reading"))


def protobuf(name, second, value):
    env = {"temp": value, "humidity": 40.5, "counts": [second % 300, 2]}
    at = {"seconds": second, "nanos": second % 2 * 250_000_000}
    return (
        b"\0\0\0\0\2\0"
        + _Reading(device={"id": name, "slot": -3}, at=at, env=env).SerializeToString()
    )


def register(registry):
    """Gives an empty registry the schemas under the ids that the writers above use."""
    assert registry.add("avro-value", {"schema": json.dumps(AVRO)}) == 1
    serialized = b64encode(_protobuf_file().SerializeToString()).decode()
    assert registry.add("protobuf-value", {"schema": serialized, "schemaType": "PROTOBUF"}) == 2


_NESTED = {"key_field": ("device.id",), "time_field": "at", "value_field": ("env.temp",)}
SHAPES = {
    "flat JSON": (flat, {}),
    "Telegraf JSON": (telegraf, {"format": "telegraf"}),
    "Prometheus JSON": (prometheus, {"format": "prometheus"}),
    "Home Assistant": (home_assistant, {"format": "home-assistant"}),
    "Connect": (connect, {}),
    "Debezium": (debezium, {"key_field": ("sensor",)}),
    "nested JSON": (nested, _NESTED),
    "three values in JSON": (many_valued, {"value_field": ("a", "b", "c")}),
    "nested Avro": (avro, {"format": "registry", **_NESTED}),
    "nested Protobuf": (protobuf, {"format": "registry", **_NESTED}),
    "OTLP": (otlp, {"format": "otlp"}),
}
"""Each writer, with the settings that read it."""
