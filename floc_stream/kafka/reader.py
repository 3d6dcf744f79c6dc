"""The one way to read a topic outside the worker's feed: committed records, with no group.

A read leaves no trace on the cluster. Every failure is a FlocError that names the topic, and one
that ACLs cause is a NotAuthorizedError.
"""

import time
from collections.abc import Generator, Mapping
from contextlib import suppress
from threading import Event
from typing import Self

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import TIMEOUT, Cluster

_RECORDS_PER_POLL = 500
_POLL_SECONDS = 0.02
_NEW_PARTITIONS_SECONDS = 10.0


class TopicReader:
    """A consumer of one topic. Use it in a `with` block, and on one thread."""

    def __init__(
        self, cluster: Cluster, topic: str, fetching: Mapping[str, object] | None = None
    ) -> None:
        """`fetching` holds further settings of librdkafka's, such as limits on memory."""
        self.topic, self._cluster = topic, cluster
        self._consumer = cluster.consumer(
            {
                "group.id": "floc-stream-reader",  # The client demands one, but never joins it.
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "fetch.wait.max.ms": 100,
                "fetch.queue.backoff.ms": 10,
                **(fetching or {}),
            }
        )
        self._unfinished: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._consumer.close()

    def read(
        self, spans: Mapping[int, range], patience: float | None = None
    ) -> Generator[Message, None, None]:
        """Yield the records in each partition's span of offsets, and end when all are read.

        It fails if nothing arrives for `patience` seconds. A new read ends any earlier one.
        """
        patience = patience or max(self._cluster.patience, 3 * TIMEOUT)
        self._consumer.unassign()
        self._unfinished = unfinished = {number for number, span in spans.items() if span}
        for number in unfinished:
            self.start(number, spans[number].start)
        heard_at = time.monotonic()
        while unfinished:
            messages = self.poll()
            for message in messages:
                number, offset = message.partition() or 0, message.offset() or 0
                if number not in unfinished:
                    continue
                # The end comes early if the last offsets are markers, aborted or not yet committed.
                if not is_end(message) and offset < spans[number].stop:
                    yield message
                if is_end(message) or offset + 1 >= spans[number].stop:
                    self.finish(number)
            if messages:
                heard_at = time.monotonic()
            elif time.monotonic() - heard_at > patience:
                raise FlocError(
                    f"topic {self.topic} partition {min(unfinished)} gave nothing for "
                    f"{patience:.0f} s"
                )

    def finish(self, partition: int) -> None:
        """Leave out the rest of this partition's span, in the read that is under way."""
        if partition in self._unfinished:
            self._unfinished.remove(partition)
            self._consumer.incremental_unassign([TopicPartition(self.topic, partition)])

    def start(self, partition: int, offset: int = OFFSET_BEGINNING) -> None:
        """Have `poll` give this partition's records too, from an offset on."""
        self._consumer.incremental_assign([TopicPartition(self.topic, partition, offset)])

    def poll(self, most: int = _RECORDS_PER_POLL, seconds: float = _POLL_SECONDS) -> list[Message]:
        """The records that have arrived, and a notice whenever a partition's end is reached."""
        messages = []
        for message in self._consumer.consume(most, seconds):
            if (error := message.error()) is None or error.code() == KafkaError._PARTITION_EOF:
                messages.append(message)
            # The client looks for the group's coordinator, but reads without it.
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise self._cluster.failure(f"read topic {self.topic}", error)
        return messages

    def set_paused(self, partition: int, is_paused: bool) -> None:
        switch = self._consumer.pause if is_paused else self._consumer.resume
        switch([TopicPartition(self.topic, partition)])

    def committed_end(self, partition: int, seconds: float) -> int:
        """Ask the leader, once, for the offset below which every transaction is decided."""
        with self._cluster.asking(f"read topic {self.topic}"):
            wanted = TopicPartition(self.topic, partition)
            return self._consumer.get_watermark_offsets(wanted, seconds)[1]

    def fetched_end(self, partition: int) -> int:
        """The partition's end as the latest fetch saw it; negative before the first."""
        wanted = TopicPartition(self.topic, partition)
        return self._consumer.get_watermark_offsets(wanted, cached=True)[1]

    def partition_count(self) -> int:
        """0 if Kafka does not say at once, as in an outage, which the client rides out."""
        with suppress(KafkaException):
            return len(self._consumer.list_topics(self.topic, 1).topics[self.topic].partitions)
        return 0


def is_end(message: Message) -> bool:
    """Whether a polled message is no record, but says that its offset is the partition's end."""
    return message.error() is not None


def read_to_end(cluster: Cluster, topic: str, start: int = 0) -> Generator[Message, None, None]:
    """Each partition's records, from the offset `start` to where it ends now."""
    spans = {n: range(max(s.start, start), s.stop) for n, s in cluster.spans(topic).items()}
    with TopicReader(cluster, topic) as reader:
        yield from reader.read(spans)


def follow(cluster: Cluster, topic: str, stop: Event) -> Generator[Message, None, None]:
    """A topic's records from its start, with those of any new partitions, until `stop` is set."""
    started, count = 0, cluster.existing_topic(topic).partitions
    with TopicReader(cluster, topic) as reader:
        while not stop.is_set():
            for number in range(started, count):
                reader.start(number)
            started, until = max(started, count), time.monotonic() + _NEW_PARTITIONS_SECONDS
            while time.monotonic() < until:
                yield from (each for each in reader.poll(seconds=0.1) if not is_end(each))
                if stop.is_set():
                    return
            count = reader.partition_count()
