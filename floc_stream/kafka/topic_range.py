"""A fixed range of a topic's committed records, read without joining a group or writing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Consumer, Message, TopicPartition
from confluent_kafka.admin import OffsetSpec

from floc_stream.errors import FlocError
from floc_stream.formats.records import Records
from floc_stream.kafka.cluster import TIMEOUT, Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.consumer import is_record_or_eof, plain_consumer
from floc_stream.kafka.sample import as_records

_PATIENCE = 3 * TIMEOUT
# Limits on what is in memory when one block of every partition is held.
_HELD_RECORDS, _HELD_BYTES = 200_000, 64 << 20
_RECORDS_PER_POLL = 500


class TopicRange:
    """Reads each partition's span of offsets in blocks, in whatever order the caller chooses."""

    def __init__(
        self, cluster: Cluster, consumer: Consumer, topic: str, spans: list[range]
    ) -> None:
        self.topic = topic
        self.left = spans
        """The offsets that each partition has still to give."""
        self.size = sum(map(len, spans))
        starts = (cluster.offsets(topic, number).start for number in range(len(spans)))
        self.are_trimmed = [
            0 < span.start == start for span, start in zip(spans, starts, strict=True)
        ]
        """For each partition, whether Kafka has deleted the records just before its range."""
        self._cluster, self._consumer = cluster, consumer
        self._assigned: int | None = None

    @property
    def done(self) -> int:
        """How many of the `size` offsets have been read."""
        return self.size - sum(map(len, self.left))

    def read(self, partition: int) -> Records:
        """The partition's next block of records. It is empty only once none are left."""
        messages: list[Message] = []
        max_records, bytes_left = _HELD_RECORDS // len(self.left), _HELD_BYTES // len(self.left)
        with self._cluster.asking(f"read topic {self.topic}"):
            while self.left[partition] and len(messages) <= max_records and bytes_left > 0:
                fetched = self._fetch(partition)
                messages += fetched
                bytes_left -= sum(map(len, fetched))
        return as_records(self.topic, partition, messages)

    def _fetch(self, partition: int) -> list[Message]:
        span = self.left[partition]
        if partition != self._assigned:
            self._consumer.assign([TopicPartition(self.topic, partition, span.start)])
            self._assigned = partition
        deadline = time.monotonic() + _PATIENCE
        while not (
            fetched := list(
                filter(is_record_or_eof, self._consumer.consume(_RECORDS_PER_POLL, 0.02))
            )
        ):
            if time.monotonic() > deadline:
                raise FlocError(
                    f"topic {self.topic} partition {partition} gave nothing for {_PATIENCE:.0f} s"
                )
        for index, message in enumerate(fetched):
            # The end comes early where the last offsets are markers, aborted, or not yet committed.
            if message.error() or (message.offset() or 0) >= span.stop:
                self.left[partition] = range(0)
                return fetched[:index]
        self.left[partition] = range((fetched[-1].offset() or 0) + 1, span.stop)
        return fetched


@contextmanager
def open_range(
    connection: Connection, topic: str, since: int | None, until: int | None
) -> Iterator[TopicRange]:
    """`since` and `until` are Kafka timestamps. The end is fixed now, however the topic grows."""
    cluster = Cluster(connection)
    found = cluster.existing_topic(topic)
    spans = [_span(cluster, topic, number, since, until) for number in range(found.partitions)]
    overrides = {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
    with plain_consumer(connection, "scan", overrides) as consumer:
        yield TopicRange(cluster, consumer, topic, spans)


def _span(
    cluster: Cluster, topic: str, partition: int, since: int | None, until: int | None
) -> range:
    held = cluster.offsets(topic, partition)

    def first_at(timestamp: int) -> int:
        # Negative timestamps are codes in Kafka's protocol.
        offset = cluster.offset_at(topic, partition, OffsetSpec.for_timestamp(max(timestamp, 0)))
        return held.stop if offset < 0 else min(offset, held.stop)

    return range(
        held.start if since is None else first_at(since),
        held.stop if until is None else first_at(until),
    )
