"""Records as common producers shape them, from a series, epoch seconds and a value."""

import json
from base64 import b64encode
from datetime import UTC, datetime

import numpy as np
from cloudevents.core.bindings.kafka import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent
from confluent_kafka import Producer

from floc_stream.formats.records import Records

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}


def dumps(document):
    return json.dumps(document).encode()


def moment(time):
    return datetime.fromtimestamp(time, UTC)


def struct(**fields):
    return {"type": "struct", "fields": [{"field": n, **kind} for n, kind in fields.items()]}


def thousandths(value):
    return b64encode(round(value * 1000).to_bytes(4, signed=True)).decode()


def plain(name, time, value):
    return name.encode(), dumps({"timestamp": time, "value": value}), []


def nested(name, time, value):
    return name.encode(), dumps({"meta": {"ts": time * 1000}, "env": {"temp": value}}), []


def keyless(name, time, value):
    document = {"deviceId": name, "status": "ok", "time": moment(time).isoformat(), "temp": value}
    return None, dumps({**document, "event_id": f"{name}-{time}", "seq": time % 1000}), []


def batched(name, time, value):
    return None, dumps({"device": name, "readings": [{"t": time, "temp": value}]}), []


def debezium_in_connect(name, time, value):
    text = {"type": "string"}
    row = struct(id=text, temp={**DECIMAL, "parameters": {"scale": "3"}})
    after = {"id": name, "temp": thousandths(value)}
    change = {"before": None, "after": after, "op": "u", "source": {"ts_ms": time * 1000}}
    key = dumps({"schema": struct(id=text), "payload": {"id": name}})
    return key, dumps({"schema": struct(before=row, after=row), "payload": change}), []


def _cloud_event(convert, name, time, value):
    attributes = {"type": "reading", "source": "/plant", "id": f"{name}-{time}", "subject": name}
    attributes |= {"specversion": "1.0", "time": moment(time), "partitionkey": name}
    attributes["datacontenttype"] = "application/json"
    message = convert(CloudEvent(attributes, {"temp": value}))
    return name.encode(), message.value, list(message.headers.items())


def structured_cloud_event(name, time, value):
    return _cloud_event(to_structured_event, name, time, value)


def binary_cloud_event(name, time, value):
    return _cloud_event(to_binary_event, name, time, value)


def mqtt(name, time, value):
    return None, str(value).encode(), [("mqtt-topic", name.encode())]


def influx(name, time, value):
    return None, f"env,host={name} temp={value} {time * 10**9}\n".encode(), []


def telegraf(name, time, value):
    metric = {"name": "env", "tags": {"host": name}, "fields": {"temp": value}, "timestamp": time}
    return None, dumps(metric), []


def prometheus(name, time, value):
    sample = {"timestamp": moment(time).isoformat(), "value": str(value), "name": "temp"}
    return None, dumps({**sample, "labels": {"instance": name}}), []


def home_assistant(name, time, value):
    state = {"entity_id": name, "state": str(value), "last_updated": moment(time).isoformat()}
    return None, dumps(state), []


def senml(name, time, value):
    return None, dumps([{"bn": f"{name}:", "bt": time, "n": "temp", "v": value}]), []


def otlp_json(name, time, value):
    point = {"timeUnixNano": str(time * 10**9), "asDouble": value}
    metric = {"name": name, "gauge": {"dataPoints": [point]}}
    return None, dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}), []


def otlp_protobuf(name, time, value):
    from google.protobuf.json_format import Parse
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    return None, Parse(otlp_json(name, time, value)[1], MetricsData()).SerializeToString(), []


def as_records(triples, milliseconds=5):
    keys, values, headers = ([triple[part] for triple in triples] for part in range(3))
    count = len(triples)
    return Records(
        "plant", 0, np.arange(count), np.full(count, milliseconds), keys, values, headers
    )


def publish(brokers, topic, timed_triples):
    """Deliver (epoch seconds, (key, value, headers)) pairs in order."""
    config = {"enable.idempotence": True, "sticky.partitioning.linger.ms": 0}
    producer = Producer({"bootstrap.servers": brokers, **config})
    producer.list_topics(topic, timeout=60)
    for time, (key, value, headers) in timed_triples:
        producer.produce(topic, key=key, value=value, headers=headers, timestamp=time * 1000)
    assert producer.flush(60) == 0
