"""The consumer group's committed offsets, which report lag and carry reset requests.

The worker resumes from its mark, not from these. It tags the metadata of each offset that it
commits. An offset without that tag was set on purpose while the group was stopped, and the
partition's next owner acts on it.

Deleting the group changes nothing. An app is new only if its changelog is deleted as well.
"""

from typing import NamedTuple

import msgspec
from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException, TopicPartition

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster

# confluent-kafka reads an offset's metadata as a C string, and runs past its end unless it closes
# with a NUL. It adds a NUL to the metadata that it writes, but aiokafka, which writes this tag,
# does not.
WORKER_TAG = "floc-stream\0"


class ResetRequest(msgspec.Struct, frozen=True, kw_only=True, tag="floc-stream reset"):
    """What a partition's next owner should do, stored as the metadata of a committed offset.

    An offset that Kafka's own tools have set counts as a request with the default values.
    """

    version: int = 1
    move: bool = True
    """Whether to continue from the committed offset instead of from the mark."""
    forget_all: bool = False
    forget: tuple[bytes, ...] = ()
    input_starts: tuple[int, ...] = ()
    """For a topic of rollups: where each partition of its input is to be read from."""


class Committed(NamedTuple):
    offset: int
    request: ResetRequest | None
    """None if the worker committed this offset."""


def committed(cluster: Cluster, group: str, topic: str, partition: int) -> Committed | None:
    found = cluster.group_offset(group, topic, partition)
    if found.offset < 0:
        return None
    return Committed(found.offset, _read_request(found))


def leave_requests(cluster: Cluster, group: str, wanted: dict[tuple[str, int], Committed]) -> None:
    """Commit an offset and a request for each (topic, partition). The group must be stopped."""
    offsets = [
        TopicPartition(*tp, offset, msgspec.json.encode(request).decode())
        for tp, (offset, request) in wanted.items()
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


def _read_request(found: TopicPartition) -> ResetRequest | None:
    try:
        metadata = found.metadata or ""
        if metadata.startswith(WORKER_TAG.rstrip("\0")):
            return None
        return msgspec.json.decode(metadata, type=ResetRequest)
    except (msgspec.DecodeError, UnicodeDecodeError):  # Another tool set this offset.
        return ResetRequest()
