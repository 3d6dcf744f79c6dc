"""A bounded sample of a topic's newest records, which leaves no trace on the cluster."""

import time

import numpy as np
from confluent_kafka import Message, TopicPartition

from floc_stream.errors import FlocError
from floc_stream.formats.records import Headers, Records
from floc_stream.kafka.cluster import TIMEOUT, Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.consumer import is_record_or_eof, plain_consumer

_MAX_BYTES = 16 << 20


def sample_topic(connection: Connection, topic: str, size: int) -> list[Records]:
    """About `size` committed records, as one Records a partition."""
    cluster = Cluster(connection)
    found = cluster.existing_topic(topic)
    # The offsets are read once, since a busy topic's end would keep moving away.
    held = {number: cluster.offsets(topic, number) for number in range(found.partitions)}
    non_empty = {number: offsets for number, offsets in held.items() if offsets}
    share = -(-size // max(len(non_empty), 1))
    # Twice the share, since transaction markers take offsets too.
    newest = {number: offsets[-2 * share :] for number, offsets in non_empty.items()}
    messages = _read(cluster, topic, newest, share)
    if not any(messages.values()) and newest != non_empty:  # The end is aborted or still open.
        messages = _read(cluster, topic, non_empty, share)
    return [as_records(topic, number, messages.get(number, [])) for number in held]


def newest_records(cluster: Cluster, topic: str, count: int) -> list[Records]:
    """The committed records among each partition's last `count` offsets."""
    numbers = range(cluster.existing_topic(topic).partitions)
    spans = {
        number: span for number in numbers if (span := cluster.offsets(topic, number)[-count:])
    }
    messages = _read(cluster, topic, spans, count, keeps_newest=True)
    return [as_records(topic, number, messages.get(number, [])) for number in numbers]


def timestamp_at(cluster: Cluster, topic: str, partition: int, offset: int) -> int | None:
    """The Kafka timestamp of the record at an offset; None if there is no such record."""
    if offset not in cluster.offsets(topic, partition):
        return None
    found = _read(cluster, topic, {partition: range(offset, offset + 1)}, 1)[partition]
    return found[0].timestamp()[1] if found and found[0].offset() == offset else None


def _read(
    cluster: Cluster, topic: str, spans: dict[int, range], share: int, keeps_newest: bool = False
) -> dict[int, list[Message]]:
    """Read up to `share` committed records from each partition's span of offsets.

    If a span has too many bytes its first records are kept, or with `keeps_newest` its last.
    """
    messages: dict[int, list[Message]] = {number: [] for number in spans}
    if not spans:
        return messages
    overrides = {"fetch.wait.max.ms": 100}
    bytes_left = dict.fromkeys(spans, _MAX_BYTES // len(spans))
    with (
        cluster.asking(f"read topic {topic}"),
        plain_consumer(cluster.connection, "inspect", overrides) as consumer,
    ):
        consumer.assign([TopicPartition(topic, n, span.start) for n, span in spans.items()])
        deadline = time.monotonic() + TIMEOUT
        while bytes_left and time.monotonic() < deadline:
            if (message := consumer.poll(0.1)) is None or not is_record_or_eof(message):
                continue
            error, number = message.error(), message.partition()
            if number is None or number not in bytes_left:
                continue
            if not error:
                messages[number].append(message)
                bytes_left[number] -= len(message)
                while keeps_newest and bytes_left[number] <= 0 and len(messages[number]) > 1:
                    bytes_left[number] += len(messages[number].pop(0))
            is_last = (message.offset() or 0) + 1 >= spans[number].stop
            if (
                error
                or is_last
                or (bytes_left[number] <= 0 and not keeps_newest)
                or len(messages[number]) >= share
            ):
                del bytes_left[number]
                consumer.pause([TopicPartition(topic, number)])
    if bytes_left and not any(messages.values()):
        raise FlocError(f"topic {topic} has records, but none came within {TIMEOUT:.0f} s")
    return messages


def as_records(topic: str, partition: int, messages: list[Message]) -> Records:
    return Records(
        topic,
        partition,
        np.array([message.offset() for message in messages], np.int64),
        np.array([message.timestamp()[1] for message in messages], np.int64),
        [message.key() for message in messages],
        [message.value() for message in messages],
        [_headers(message) for message in messages],
    )


def _headers(message: Message) -> Headers:
    try:
        return list(message.headers() or ())  # type: ignore[arg-type]
    except (UnicodeDecodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return ()
