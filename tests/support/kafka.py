"""A Kafka client for tests, independent of the product's own."""

import time
import uuid
from contextlib import closing

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.waiting import wait_until

TIMEOUT = 60


def unique(prefix):
    """A topic or group name that no other test uses."""
    return f"{prefix}-{uuid.uuid4().hex[:10]}"


def create_topic(brokers, name, partitions, config=None, replicas=-1):
    """Create a topic, wait until it is served, and return its name."""
    admin = AdminClient({"bootstrap.servers": brokers})
    admin.create_topics([NewTopic(name, partitions, replicas, config=config or {})])[name].result(
        TIMEOUT
    )

    def is_led():
        topic = admin.list_topics(timeout=TIMEOUT).topics.get(name)
        return topic and sum(p.leader >= 0 for p in topic.partitions.values()) == partitions

    wait_until(is_led, f"leaders for {name}")
    return name


def produce(brokers, topic, records, **producer_config):
    """Deliver (key, value) pairs in order. Write a setting's dots as underscores, or keep them.

    With a transactional id, the records go in one committed transaction.
    """
    config = {name.replace("_", "."): value for name, value in producer_config.items()}
    failures = []
    producer = Producer(
        {
            "bootstrap.servers": brokers,
            "enable.idempotence": True,
            "on_delivery": lambda error, _: error and failures.append(error),
            **config,
        }
    )
    producer.list_topics(topic, timeout=TIMEOUT)  # Else the first lookup may wait a second.
    if "transactional.id" in config:
        producer.init_transactions(TIMEOUT)
        producer.begin_transaction()
    for key, value in records:
        try:
            producer.produce(topic, key=key, value=value)
        except BufferError:
            producer.flush()
            producer.produce(topic, key=key, value=value)
    # The producer's own limit of five minutes bounds this, and outlasts a broker's restart.
    producer.flush()
    assert not failures, f"records for {topic} were not delivered: {failures[0]}"
    if "transactional.id" in config:
        producer.commit_transaction(TIMEOUT)


def read_all(brokers, topic):
    """Every committed message up to the topic's current end; none if the topic is missing."""
    with _consumer(brokers, unique("reader")) as consumer:
        partitions = _partitions(consumer, topic)
        ends = {p.partition: _watermarks(consumer, p)[1] for p in partitions}
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in ends])
        messages, deadline = [], time.monotonic() + TIMEOUT
        while ends:
            assert time.monotonic() < deadline, f"{topic} was not read to its end"
            for message in consumer.consume(10_000, 0.01):
                error, number = message.error(), message.partition()
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if error or message.offset() >= ends.get(number, 0):
                    ends.pop(number, None)
                else:
                    messages.append(message)
        return messages


def group_lag(brokers, group, topics):
    """The offsets between the group's commits and the ends of `topics` (a name or several)."""
    with _consumer(brokers, group) as consumer:
        names = [topics] if isinstance(topics, str) else topics
        partitions = [p for name in names for p in _partitions(consumer, name)]
        assert partitions, f"no such topics: {names}"
        lag = 0
        for committed in consumer.committed(partitions, TIMEOUT):
            start, end = _watermarks(consumer, committed)
            lag += end - max(committed.offset, start)
        return lag


def _consumer(brokers, group):
    return closing(
        Consumer(
            {
                "bootstrap.servers": brokers,
                "group.id": group,
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 10,
                "fetch.queue.backoff.ms": 10,
            }
        )
    )


def _partitions(consumer, topic):
    found = consumer.list_topics(topic, timeout=TIMEOUT).topics[topic]
    return [TopicPartition(topic, number) for number in found.partitions]


def _watermarks(consumer, partition):
    def ask():
        try:
            return consumer.get_watermark_offsets(partition, TIMEOUT)
        except KafkaException as error:
            # A new partition is listed a moment before its leader serves it.
            if error.args[0].code() != KafkaError.NOT_LEADER_FOR_PARTITION:
                raise
            return None

    return wait_until(ask, f"the offsets of {partition.topic}")
