"""Writes samples to a topic exactly once: each batch commits with the time that it reaches.

Those positions are in the compacted topic TOPIC-positions, under each sender's name.
"""

import time
from uuid import uuid4

import msgspec
import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, Topic, is_same_topic
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import TopicReader, read_to_end
from floc_stream.prometheus.records import in_time_order, records_of

FORMAT_VERSION = 1
_TRANSACTION_SAMPLES = 50_000  # About so many, as the samples of one time are never parted.
_LONGEST_TRANSACTION = 90.0  # Seconds. The brokers abort one after 60.
# Confluent Cloud allows no segment below 50 MiB.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}


class CannotResumeError(FlocError):
    """No retry would help, so the sender stops."""


class Position(msgspec.Struct):
    sent_until: int
    """Every sample up to this time has been sent. It is in microseconds since the epoch."""
    topic_id: str
    writer: str
    """A random name of the process that wrote it."""


def positions_topic(topic: str) -> str:
    return f"{topic}-positions"


def decode_position(stored: bytes, topic: str) -> Position:
    try:
        version, position = msgspec.json.decode(stored, type=tuple[int, msgspec.Raw])
        if version == FORMAT_VERSION:
            return msgspec.json.decode(position, type=Position)
        cause = f"has format version {version}. Run the newer release again"
    except msgspec.DecodeError as error:
        cause = f"was not written by floc-stream: {error}"
    raise CannotResumeError(f"the position in {topic} {cause}")


class Outlet:
    """One sender's way into a topic. Open it before the first write, and after each failure."""

    def __init__(self, cluster: Cluster, topic: str, sender: str) -> None:
        self._cluster, self._name, self._sender = cluster, topic, sender.encode()
        self._positions_topic, self._writer = positions_topic(topic), uuid4().hex
        self._transactional_id = f"{self._positions_topic}:{sender}"
        self._has_written = False

    def open(self, topic: Topic) -> tuple[int | None, int | None]:
        """Fence any earlier process of this sender. Returns its position, and the topic's latest.

        Positions in a deleted topic of the same name do not count.
        """
        replicas = topic.replicas if topic.replicas > 1 else BROKER_DEFAULT
        self._cluster.ensure_topic(self._positions_topic, 1, replicas, _COMPACTED)
        # A transaction that timed out fences its producer too, so only this shows a successor.
        own = self._read().get(self._sender) if self._has_written else None
        if own and own.writer != self._writer:
            raise CannotResumeError(f"another send now follows the same queries into {self._name}")
        self._publisher = Publisher(self._cluster.connection, self._name, self._transactional_id)
        self._topic_id = topic.id
        self._await_open_transactions()
        times = {
            sender: position.sent_until
            for sender, position in self._read().items()
            if is_same_topic(position.topic_id, topic.id) is not False
        }
        return times.get(self._sender), max(times.values(), default=None)

    def commit(self, sent_until: int, samples: Observations | None = None) -> None:
        position = Position(sent_until, self._topic_id, self._writer)
        with self._publisher.transaction():
            for key, value in records_of(samples) if samples else ():
                self._publisher.send(key, value)
            stored = msgspec.json.encode((FORMAT_VERSION, position))
            self._publisher.send(self._sender, stored, topic=self._positions_topic)
        self._has_written = True

    def _read(self) -> dict[bytes, Position]:
        topic = self._positions_topic
        latest = {each.key() or b"": each.value() for each in read_to_end(self._cluster, topic)}
        return {key: decode_position(value, topic) for key, value in latest.items() if value}

    def _await_open_transactions(self) -> None:
        """Another sender's open transaction hides all that was committed after it began."""
        topic, deadline = self._positions_topic, time.monotonic() + _LONGEST_TRANSACTION
        spans = self._cluster.spans(topic)
        with TopicReader(self._cluster, topic) as reader:
            while any(reader.committed_end(n, 10) < span.stop for n, span in spans.items()):
                if time.monotonic() > deadline:
                    raise FlocError(f"a transaction on {topic} is still open")
                time.sleep(0.1)


def transactions_of(page: Observations) -> list[Observations]:
    """The page in time order, cut only between two times, so that a time is a position."""
    ordered = in_time_order(page)
    starts = np.unique(np.searchsorted(ordered.times, ordered.times[::_TRANSACTION_SAMPLES]))
    ends = [*starts[1:], len(ordered)]
    return [ordered[start:end] for start, end in zip(starts, ends, strict=False)]
