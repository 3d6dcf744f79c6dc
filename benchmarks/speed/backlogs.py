"""Topics filled with seeded records."""

import itertools
import json
import struct
import sys
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from confluent_kafka import Producer

from tests.support.kafka import create_topic, unique

PARTITIONS = 4
PUMP_FIELDS = 5
START = 1_767_600_000
AVRO_SCHEMA = json.dumps(
    {
        "type": "record",
        "name": "Reading",
        "fields": [
            {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-millis"}},
            {"name": "value", "type": "double"},
        ],
    }
)

Encoder = Callable[[int, list[bytes], list[float]], list[bytes]]
"""Writes the records of one second, given each series' key and value."""


def as_json(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
    moment = datetime.fromtimestamp(START + second, UTC)
    shape = f'{{"timestamp":"{moment:%Y-%m-%dT%H:%M:%SZ}","value":%.3f}}'.encode()
    return [shape % value for value in values]


def as_orders(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
    shape = b'{"order_id":"%%b","timestamp":%d,"country":"c%%d"}' % ((START + second) * 1000)
    return [shape % (key, int(value * 1000) % 50) for key, value in zip(keys, values, strict=True)]


def as_line_protocol(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
    shape = b"env,host=%b value=%.3f " + b"%d\n" % ((START + second) * 10**9)
    return [shape % pair for pair in zip(keys, values, strict=True)]


def as_pumps(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
    """PUMP_FIELDS series for each key, in lines of 20 pumps.

    Only one pump in 100 ever stops. The events of more would slow a worker that has no context.
    """
    shape = b"pump,line=l%d,id=%b running=%d,flow=%.2f,pressure=%.3f,current=%.2f,temp=%.2f "
    shape += b"%d\n" % ((START + second) * 10**9)
    return [
        shape
        % (n // 20, key, n % 100 > 0 or second % 100 < 90, 5 * value, value / 5, 2 * value, value)
        for n, (key, value) in enumerate(zip(keys, values, strict=True))
    ]


def as_shape(write: Callable[[str, int, float], bytes]) -> Encoder:
    def encode(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
        pairs = zip(keys, values, strict=True)
        return [write(key.decode(), START + second, round(value, 3)) for key, value in pairs]

    return encode


def as_avro(schema_id: int) -> Encoder:
    from aiokafka.record.util import encode_varint

    def encode(second: int, keys: list[bytes], values: list[float]) -> list[bytes]:
        head = bytearray(struct.pack(">bi", 0, schema_id))
        encode_varint((START + second) * 1000, head.append)
        return [bytes(head) + struct.pack("<d", value) for value in values]

    return encode


@dataclass(frozen=True)
class Backlog:
    topic: str
    series: int
    records: int
    input_bytes: int
    """Of keys and values, uncompressed."""
    format: str
    pointer: str | None = None
    """For Kafka Streams: where the value is, in JSON that is not flat."""
    has_orders: bool = False
    """Kafka Streams then counts each country's records, a minute at a time."""


def series_keys(series: int) -> list[bytes]:
    return [b"sensor-%d" % number for number in range(series)]


def fill(
    brokers: str,
    series: int,
    seconds: int,
    format: str = "json",
    encode: Encoder = as_json,
    skewed: bool = False,
    batched: bool = True,
    pointer: str | None = None,
    unique_keys: bool = False,
) -> Backlog:
    """Each series sends one record a second. `skewed` puts 90% of them in partition 0."""
    print(f"filling a topic with {series * seconds:,} records", file=sys.stderr)
    topic = create_topic(brokers, unique("backlog"), PARTITIONS)
    config = {"compression.type": "lz4", "linger.ms": 50} if batched else {"batch.num.messages": 1}
    producer = Producer({"bootstrap.servers": brokers, "acks": 1, **config})
    random, keys, size = np.random.default_rng(0), series_keys(series), 0
    homes = itertools.cycle([0] * 27 + [1, 2, 3] if skewed else range(PARTITIONS))
    partitions = list(itertools.islice(homes, series))
    for second in range(seconds):
        if unique_keys:
            keys = [b"order-%d" % (second * series + number) for number in range(series)]
        values = encode(second, keys, random.normal(20, 1, series).tolist())
        size += sum(map(len, values)) + sum(map(len, keys))
        for value, key, partition in zip(values, keys, partitions, strict=True):
            while True:
                try:
                    producer.produce(topic, value, key, partition)
                    break
                except BufferError:
                    producer.poll(0.01)
        producer.poll(0)
    if producer.flush(300):
        raise RuntimeError("the backlog was not delivered")
    return Backlog(topic, series, series * seconds, size, format, pointer)
