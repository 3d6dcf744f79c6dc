"""A fixed range of a topic's committed records, read without joining a group or writing."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Message
from confluent_kafka.admin import OffsetSpec

from floc_stream.formats.records import Records
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.reader import TopicReader
from floc_stream.kafka.sample import as_records

# Limits on what is in memory when one block of every partition is held.
_HELD_RECORDS, _HELD_BYTES = 200_000, 64 << 20


class TopicRange:
    """Reads each partition's span of offsets in blocks, in whatever order the caller chooses."""

    def __init__(self, reader: TopicReader, spans: list[range], are_trimmed: list[bool]) -> None:
        self.left = spans
        """The offsets that each partition has still to give."""
        self.size = sum(map(len, spans))
        self.are_trimmed = are_trimmed
        """For each partition, whether Kafka has deleted the records just before its range."""
        self._reader = reader
        self._partition: int | None = None
        self._messages: Iterator[Message] = iter(())

    @property
    def done(self) -> int:
        """How many of the `size` offsets have been read."""
        return self.size - sum(map(len, self.left))

    def read(self, partition: int) -> Records:
        """The partition's next block of records. It is empty only once none are left."""
        span, block = self.left[partition], []
        if partition != self._partition:  # Else go on, with what has been fetched ahead.
            self._partition, self._messages = partition, self._reader.read({partition: span})
        max_records, bytes_left = _HELD_RECORDS // len(self.left), _HELD_BYTES // len(self.left)
        self.left[partition] = range(0)
        for message in self._messages:
            block.append(message)
            bytes_left -= len(message)
            if len(block) > max_records or bytes_left <= 0:
                self.left[partition] = range((message.offset() or 0) + 1, span.stop)
                break
        return as_records(self._reader.topic, partition, block)


@contextmanager
def open_range(
    connection: Connection, topic: str, since: int | None, until: int | None
) -> Iterator[TopicRange]:
    """`since` and `until` are Kafka timestamps. The end is fixed now, however the topic grows."""
    cluster = Cluster(connection)
    held = cluster.spans(topic)

    def first_at(partition: int, timestamp: int) -> int:
        # Negative timestamps are codes in Kafka's protocol.
        offset = cluster.offset_at(topic, partition, OffsetSpec.for_timestamp(max(timestamp, 0)))
        return held[partition].stop if offset < 0 else min(offset, held[partition].stop)

    spans = [
        range(
            offsets.start if since is None else first_at(number, since),
            offsets.stop if until is None else first_at(number, until),
        )
        for number, offsets in held.items()
    ]
    are_trimmed = [0 < span.start == held[number].start for number, span in enumerate(spans)]
    with TopicReader(cluster, topic, {"fetch.wait.max.ms": 10}) as reader:
        yield TopicRange(reader, spans, are_trimmed)
