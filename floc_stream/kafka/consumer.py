"""The consumer behind every plain read: committed records only, and no trace on the cluster."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, closing

from confluent_kafka import Consumer, KafkaError, KafkaException, Message

from floc_stream.kafka.cluster import client_config
from floc_stream.kafka.connection import Connection


def plain_consumer(
    connection: Connection, name: str, overrides: Mapping[str, object]
) -> AbstractContextManager[Consumer]:
    """A consumer for assigned partitions, which joins no group and commits nothing."""
    config = {
        **client_config(connection),
        "group.id": f"floc-stream-{name}",  # The client demands one, but never joins it.
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        **overrides,
    }
    consumer = Consumer(config)
    consumer.poll(0)  # Serves the first OAuth token.
    return closing(consumer)


def is_record_or_eof(message: Message | None) -> bool:
    """Whether a poll gave a record or a partition's end. Raises the client's errors."""
    if message is None or (error := message.error()) is None:
        return message is not None
    # The client looks for the group's coordinator, but reads without it.
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
        return False
    if error.code() != KafkaError._PARTITION_EOF:
        raise KafkaException(error)
    return True
