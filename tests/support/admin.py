"""What an operator does to a cluster with Kafka's own tools."""

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
)

from tests.support.kafka import TIMEOUT, create_topic
from tests.support.waiting import wait_until

END = -1


class Admin:
    def __init__(self, brokers):
        self._brokers = brokers
        self._client = AdminClient({"bootstrap.servers": brokers})

    def delete(self, topic):
        self._client.delete_topics([topic])[topic].result(TIMEOUT)
        wait_until(lambda: topic not in self._topics(), f"{topic} to go")

    def recreate(self, topic, partitions, config=None):
        self.delete(topic)
        create_topic(self._brokers, topic, partitions, config)

    def grow(self, topic, partitions):
        self._client.create_partitions([NewPartitions(topic, partitions)])[topic].result(TIMEOUT)
        wait_until(lambda: len(self._topics()[topic].partitions) == partitions, "new partitions")

    def trim(self, topic, before=END):
        """Delete the first partition's records below an offset."""
        (answer,) = self._client.delete_records([TopicPartition(topic, 0, before)]).values()
        answer.result(TIMEOUT)

    def configure(self, topic, name, value):
        entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        self._client.incremental_alter_configs([resource])[resource].result(TIMEOUT)

        def is_applied():
            return self._client.describe_configs([resource])[resource].result()[name].value == value

        wait_until(is_applied, f"{name}={value} on {topic}")

    def set_offset(self, group, topic, offset):
        """Move a stopped group on the first partition."""
        wanted = ConsumerGroupTopicPartitions(group, [TopicPartition(topic, 0, offset)])
        answer = self._client.alter_consumer_group_offsets([wanted])[group].result(TIMEOUT)
        assert not answer.topic_partitions[0].error

    def delete_group(self, group):
        self._client.delete_consumer_groups([group])[group].result(TIMEOUT)

    def _topics(self):
        return self._client.list_topics(timeout=TIMEOUT).topics
