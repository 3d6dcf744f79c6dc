"""aiokafka asks the broker to create every topic that it looks up, and has no setting against it.

A topic that was deleted under the worker would come back with the broker's defaults: one partition,
and for a changelog, deletion by age.
"""

from functools import partial

import aiokafka.client
from aiokafka.protocol.metadata import MetadataRequest


async def request_versions(client: aiokafka.client.AIOKafkaClient) -> dict[int, int]:
    """The newest version of each request that some broker takes; empty if none answers."""
    for broker in client.cluster.brokers():
        if connection := await client._get_conn(broker.nodeId):
            return {key: newest for key, (_, newest) in connection._versions.items()}
    return {}


def forbid_topic_creation() -> None:
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
