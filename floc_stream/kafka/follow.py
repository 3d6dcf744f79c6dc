"""Plain reads of one topic, which leave no trace on the cluster."""

import time
from collections.abc import Generator
from threading import Event

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)

from floc_stream.kafka.cluster import TIMEOUT, Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.consumer import is_record_or_eof, plain_consumer

_WAIT = 0.1
_NEW_PARTITIONS_EVERY = 10.0
_LEADER_NOT_READY = (KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.LEADER_NOT_AVAILABLE)


def follow(
    connection: Connection,
    topic: str,
    from_start: bool = True,
    to_end: bool = False,
    stop: Event | None = None,
    first_offset: int = 0,
) -> Generator[Message, None, None]:
    """Yield committed records until `stop` is set or, with `to_end`, the present end is reached."""
    cluster = Cluster(connection)
    found = cluster.existing_topic(topic)
    stop = stop or Event()
    overrides = {
        "enable.partition.eof": to_end,
        "fetch.wait.max.ms": 100,
        "fetch.queue.backoff.ms": 10,
    }
    with (
        cluster.asking(f"read topic {topic}"),
        plain_consumer(connection, "follow", overrides) as consumer,
    ):
        start = (first_offset or OFFSET_BEGINNING) if from_start else OFFSET_END
        assignment = [TopicPartition(topic, number, start) for number in range(found.partitions)]
        consumer.incremental_assign(assignment)
        if to_end:
            yield from _to_end(cluster, consumer, assignment, stop)
        else:
            yield from _onwards(consumer, topic, stop)


def _to_end(
    cluster: Cluster, consumer: Consumer, assignment: list[TopicPartition], stop: Event
) -> Generator[Message, None, None]:
    # The ends are read once, since a busy topic's would keep moving away.
    ends = {tp.partition: _end_offset(consumer, tp) for tp in assignment}
    last_answer_at = time.monotonic()
    while ends and not stop.is_set():
        message = _poll(consumer)
        if message is None:
            if time.monotonic() - last_answer_at > TIMEOUT:
                cluster.topic(assignment[0].topic)  # Raises if the brokers have gone.
                last_answer_at = time.monotonic()
            continue
        partition, offset = message.partition(), message.offset()
        if partition in ends and offset is not None:
            if not message.error() and offset < ends[partition]:
                yield message
            if message.error() or offset + 1 >= ends[partition]:
                del ends[partition]
        last_answer_at = time.monotonic()


def _end_offset(consumer: Consumer, tp: TopicPartition) -> int:
    deadline = time.monotonic() + TIMEOUT
    while True:
        try:
            return consumer.get_watermark_offsets(tp, TIMEOUT)[1]
        except KafkaException as error:
            # A new or moved partition is listed a moment before its leader serves it.
            if error.args[0].code() not in _LEADER_NOT_READY or time.monotonic() > deadline:
                raise
        time.sleep(_WAIT)


def _onwards(consumer: Consumer, topic: str, stop: Event) -> Generator[Message, None, None]:
    checked = time.monotonic()
    while not stop.is_set():
        if (message := _poll(consumer)) is not None:
            yield message
        if time.monotonic() - checked > _NEW_PARTITIONS_EVERY:
            _assign_new_partitions(consumer, topic)
            checked = time.monotonic()


def _assign_new_partitions(consumer: Consumer, topic: str) -> None:
    try:
        count = len(consumer.list_topics(topic, timeout=1).topics[topic].partitions)
    except KafkaException:
        return  # The client rides out an outage by itself, and the next check makes up for this.
    added = range(len(consumer.assignment()), count)
    if added:
        consumer.incremental_assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in added])


def _poll(consumer: Consumer) -> Message | None:
    """A record, a partition's end, or nothing yet."""
    message = consumer.poll(_WAIT)
    return message if is_record_or_eof(message) else None
