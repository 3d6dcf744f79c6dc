"""A bounded sample of a topic's newest records, which leaves no trace on the cluster."""

import math
import time
from collections.abc import Iterator

import numpy as np
from confluent_kafka import Message

from floc_stream.formats.records import Headers, Records
from floc_stream.kafka.cluster import TIMEOUT, Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.reader import TopicReader

_MAX_BYTES = 16 << 20
_STRETCHES, _STRETCH_RECORDS = 40, 3000


def sample_topic(connection: Connection, topic: str, size: int) -> list[Records]:
    """About `size` committed records, as one Records a partition."""
    cluster = Cluster(connection)
    held = cluster.spans(topic)
    non_empty = {number: offsets for number, offsets in held.items() if offsets}
    share = -(-size // max(len(non_empty), 1))
    # Twice the share, since transaction markers take offsets too.
    newest = {number: offsets[-2 * share :] for number, offsets in non_empty.items()}
    messages = _read(cluster, topic, newest, share)
    if not any(messages.values()) and newest != non_empty:  # The end is aborted or still open.
        messages = _read(cluster, topic, non_empty, share)
    return [as_records(topic, number, messages.get(number, [])) for number in held]


def stretches_of(connection: Connection, topic: str) -> Iterator[Records]:
    """Stretches from all through a topic, for TIMEOUT seconds. A small topic comes whole."""
    cluster = Cluster(connection)
    held = cluster.spans(topic)
    total, deadline = sum(map(len, held.values())), time.monotonic() + TIMEOUT
    count = _STRETCHES if total > _STRETCHES * _STRETCH_RECORDS else 1
    share = min(_STRETCHES * _STRETCH_RECORDS / max(total, 1), 1) / count
    # In the order of their reversed bits, so that any first few are spread out too.
    places = sorted(range(count), key=lambda place: f"{place:08b}"[::-1])
    with TopicReader(cluster, topic) as reader:
        for place in places:
            spans = {
                number: offsets[len(offsets) * place // count :][: math.ceil(len(offsets) * share)]
                for number, offsets in held.items()
            }
            for number, messages in _read_with(reader, spans, total).items():
                yield as_records(topic, number, messages)
            if time.monotonic() > deadline:
                return


def newest_records(cluster: Cluster, topic: str, count: int) -> list[Records]:
    """The committed records among each partition's last `count` offsets."""
    spans = {number: offsets[-count:] for number, offsets in cluster.spans(topic).items()}
    messages = _read(cluster, topic, spans, count, keeps_newest=True)
    return [as_records(topic, number, messages[number]) for number in spans]


def timestamp_at(cluster: Cluster, topic: str, partition: int, offset: int) -> int | None:
    """The Kafka timestamp of the record at an offset; None if there is no such record."""
    if offset not in cluster.offsets(topic, partition):
        return None
    found = _read(cluster, topic, {partition: range(offset, offset + 1)}, 1)[partition]
    return found[0].timestamp()[1] if found else None


def _read(
    cluster: Cluster, topic: str, spans: dict[int, range], share: int, keeps_newest: bool = False
) -> dict[int, list[Message]]:
    if not any(spans.values()):
        return {number: [] for number in spans}
    with TopicReader(cluster, topic) as reader:
        return _read_with(reader, spans, share, keeps_newest)


def _read_with(
    reader: TopicReader, spans: dict[int, range], share: int, keeps_newest: bool = False
) -> dict[int, list[Message]]:
    """Read up to `share` committed records from each partition's span, for TIMEOUT seconds.

    If a span has too many bytes its first records are kept, or with `keeps_newest` its last.
    """
    messages: dict[int, list[Message]] = {number: [] for number in spans}
    bytes_left = dict.fromkeys(spans, _MAX_BYTES // max(sum(map(bool, spans.values())), 1))
    deadline = time.monotonic() + TIMEOUT
    for message in reader.read(spans, TIMEOUT):
        kept = messages[number := message.partition() or 0]
        kept.append(message)
        bytes_left[number] -= len(message)
        while keeps_newest and bytes_left[number] <= 0 and len(kept) > 1:
            bytes_left[number] += len(kept.pop(0))
        if len(kept) >= share or (bytes_left[number] <= 0 and not keeps_newest):
            reader.finish(number)
        if time.monotonic() > deadline:
            break
    return messages


def as_records(topic: str, partition: int, messages: list[Message]) -> Records:
    return Records(
        topic,
        partition,
        np.array([message.offset() for message in messages], np.int64),
        np.array([message.timestamp()[1] for message in messages], np.int64),
        [message.key() for message in messages],
        [message.value() for message in messages],
        [headers_in(message) for message in messages],
    )


def headers_in(message: Message) -> Headers:
    try:
        return list(message.headers() or ())  # type: ignore[arg-type]
    except (UnicodeDecodeError, SystemError):  # The client cannot give a name that is not UTF-8.
        return ()
