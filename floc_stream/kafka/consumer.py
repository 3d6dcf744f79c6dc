"""The consumer behind every plain read: committed records only, and no trace on the cluster."""

from contextlib import AbstractContextManager, closing

from confluent_kafka import Consumer

from floc_stream.kafka.cluster import client_config
from floc_stream.kafka.connection import Connection


def plain_consumer(
    connection: Connection, name: str, own: dict[str, int | bool]
) -> AbstractContextManager[Consumer]:
    """`own` adds to the configuration, or overrides it."""
    config = {
        **client_config(connection),
        "group.id": f"floc-stream-{name}",  # The client demands one, but never joins it.
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "isolation.level": "read_committed",
        **own,
    }
    return closing(Consumer(config))
