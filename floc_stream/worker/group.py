"""The group's committed offsets. They report lag, and carry an operator's requests to the worker.

The worker tags each offset that it commits. Any other was put there on purpose, while the group
was stopped, and the partition's next owner acts on it.
"""

from dataclasses import dataclass

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from floc_stream.kafka.cluster import TIMEOUT, Cluster

WORKER_TAG = "floc-stream"


@dataclass(frozen=True)
class Committed:
    offset: int
    note: str


def committed(cluster: Cluster, group: str, topic: str, partition: int) -> Committed | None:
    wanted = ConsumerGroupTopicPartitions(group, [TopicPartition(topic, partition)])
    with cluster.asking(f"read the offsets of group {group}"):
        answers = cluster.admin.list_consumer_group_offsets([wanted], request_timeout=TIMEOUT)
        (found,) = answers[group].result().topic_partitions
    return Committed(found.offset, found.metadata or "") if found.offset >= 0 else None
