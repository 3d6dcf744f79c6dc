"""The group's committed offsets. They report lag, and carry an operator's requests to the worker.

The worker tags each offset that it commits. Any other was put there on purpose, while the group
was stopped, and the partition's next owner acts on it.
"""

from typing import NamedTuple

import msgspec
from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster

# confluent-kafka reads a note as a C string, on past its end unless it closes with a NUL. It adds
# one to those that it writes; aiokafka, which writes this one, does not.
WORKER_TAG = "floc-stream\0"


class Request(msgspec.Struct, frozen=True, kw_only=True, tag="floc-stream reset"):
    """What to do with a partition. An offset that Kafka's own tools set has the defaults."""

    version: int = 1
    move: bool = True
    """Go to the committed offset."""
    forget_all: bool = False
    forget: tuple[bytes, ...] = ()
    input_starts: tuple[int, ...] = ()
    """For a topic of rollups: where each partition of its input is to be read from."""


class Committed(NamedTuple):
    offset: int
    request: Request | None
    """None if the worker committed this offset."""


def committed(cluster: Cluster, group: str, topic: str, partition: int) -> Committed | None:
    found = cluster.group_offset(group, topic, partition)
    if found.offset < 0:
        return None
    return Committed(found.offset, _read_request(found))


def leave_requests(cluster: Cluster, group: str, wanted: dict[tuple[str, int], Committed]) -> None:
    offsets = [
        TopicPartition(*place, offset, msgspec.json.encode(request).decode())
        for place, (offset, request) in wanted.items()
    ]
    with cluster.asking(f"set the offsets of group {group}"):
        try:
            for answer in cluster.ask(
                lambda admin, limit: admin.alter_consumer_group_offsets(
                    [ConsumerGroupTopicPartitions(group, offsets)], request_timeout=limit
                )
            ).topic_partitions:
                if answer.error:
                    raise KafkaException(answer.error)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.UNKNOWN_MEMBER_ID:
                raise
            raise FlocError(
                f"workers of {group} are running: stop them all first. One that was killed "
                "counts until its session times out"
            ) from None


def _read_request(found: TopicPartition) -> Request | None:
    try:
        note = found.metadata or ""
        if note.startswith(WORKER_TAG.rstrip("\0")):
            return None
        return msgspec.json.decode(note, type=Request)
    except (msgspec.DecodeError, UnicodeDecodeError):  # Another tool's note.
        return Request()
