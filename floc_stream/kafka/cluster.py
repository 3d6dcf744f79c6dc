"""Questions to a cluster about its topics, and their creation."""

import logging
import re
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from confluent_kafka import (
    ConsumerGroupTopicPartitions,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec, ResourceType
from confluent_kafka.cimpl import NewPartitions, NewTopic
from pydantic import AfterValidator

from floc_stream.errors import FlocError
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.diagnosis import Diagnosis
from floc_stream.settings import Metavar

TIMEOUT = 10.0
BROKER_DEFAULT = -1

_COORDINATOR_NOT_READY = (
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
    KafkaError._TRANSPORT,
    KafkaError._TIMED_OUT,
)
_NO_ANSWER = (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE)

# librdkafka prints every failed attempt. What matters reaches the user as a FlocError instead.
_client_log = logging.getLogger("floc_stream.librdkafka")
_client_log.addHandler(logging.NullHandler())
_client_log.propagate = False


def legal_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
        raise ValueError("should be 1 to 249 letters, digits, dots, dashes or underscores")
    return name


TopicName = Annotated[str, AfterValidator(legal_name), Metavar("TOPIC")]


def client_config(connection: Connection) -> dict[str, Any]:
    """The start of every confluent-kafka client's configuration."""
    return {**connection.confluent_config(), "logger": _client_log}


@dataclass(frozen=True)
class Topic:
    name: str
    id: str
    """Differs once a topic has been deleted and created again."""
    partitions: int
    replicas: int


class Cluster:
    """An admin connection. Creating one proves that the brokers answer."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._diagnosis = Diagnosis(connection)
        config: dict[str, Any] = {**client_config(connection), "error_cb": self._diagnosis.note}
        with self.asking("reach Kafka"):
            self.admin = AdminClient(config)
            answer = self.admin.describe_cluster(request_timeout=TIMEOUT)
            while not wait([answer], timeout=0.05).done:
                self.admin.poll(0)
                if self._diagnosis.is_hopeless():
                    raise KafkaException(KafkaError(KafkaError._TRANSPORT))
            answer.result()

    @contextmanager
    def asking(self, action: str) -> Iterator[None]:
        """Turn a client's exception into one line that says what was being tried."""
        try:
            yield
        except KafkaException as error:
            cause = self._cause(error.args[0])
            raise FlocError(f"cannot {action} at {self.connection.brokers}: {cause}") from None
        self.admin.poll(0)
        self._diagnosis.note_answer()

    def _cause(self, error: KafkaError) -> str:
        if error.code() not in _NO_ANSWER:
            return error.str()
        self.admin.poll(0)
        return self._diagnosis.cause() or f"no answer within {TIMEOUT:.0f} s"

    def topic(self, name: str) -> Topic | None:
        """Describe a topic, without causing the broker to create it."""
        request = self.admin.describe_topics(TopicCollection([name]), request_timeout=TIMEOUT)
        with self.asking(f"describe topic {name}"), _tolerating(KafkaError.UNKNOWN_TOPIC_OR_PART):
            found = request[name].result()
            replicas = min((len(partition.replicas) for partition in found.partitions), default=0)
            return Topic(name, str(found.topic_id), len(found.partitions), replicas)
        return None

    def existing_topic(self, name: str) -> Topic:
        if (found := self.topic(name)) is None:
            raise FlocError(f"topic {name} does not exist at {self.connection.brokers}")
        return found

    def topic_config(self, name: str) -> dict[str, str]:
        resource = ConfigResource(ResourceType.TOPIC, name)
        with self.asking(f"read the configuration of topic {name}"):
            entries = self.admin.describe_configs([resource], request_timeout=TIMEOUT)[resource]
            return {key: entry.value for key, entry in entries.result().items()}

    def offsets(self, name: str, partition: int) -> range:
        """From a partition's first offset to its high watermark."""
        ends = (OffsetSpec.earliest(), OffsetSpec.latest())
        return range(*(self.offset_at(name, partition, end) for end in ends))

    def offset_at(self, name: str, partition: int, spec: OffsetSpec) -> int:
        deadline = time.monotonic() + TIMEOUT
        with self.asking(f"read the offsets of {name} partition {partition}"):
            while True:
                wanted = {TopicPartition(name, partition): spec}
                (answer,) = self.admin.list_offsets(wanted, request_timeout=TIMEOUT).values()
                try:
                    return int(answer.result().offset)
                except KafkaException:  # A new or moving partition has no leader for a moment.
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.1)

    def group_offset(self, group: str, name: str, partition: int) -> TopicPartition:
        """What a group has committed, once no open transaction can change it."""
        deadline = time.monotonic() + 3 * TIMEOUT
        with self.asking(f"read the offsets of group {group}"):
            while True:
                try:
                    return self._ask_coordinator(group, TopicPartition(name, partition))
                except KafkaException as error:
                    is_passing = error.args[0].code() in _COORDINATOR_NOT_READY
                    if not is_passing or time.monotonic() > deadline:
                        raise
                    time.sleep(0.1)

    def _ask_coordinator(self, group: str, place: TopicPartition) -> TopicPartition:
        # A client that knew the coordinator before the broker restarted does not reach it again.
        admin = AdminClient(client_config(self.connection))
        wanted = [ConsumerGroupTopicPartitions(group, [place])]
        answers = admin.list_consumer_group_offsets(
            wanted, require_stable=True, request_timeout=TIMEOUT
        )
        found: TopicPartition = answers[group].result().topic_partitions[0]
        if found.error:
            raise KafkaException(found.error)
        return found

    def ensure_topic(
        self,
        name: str,
        partitions: int = BROKER_DEFAULT,
        replicas: int = BROKER_DEFAULT,
        config: dict[str, str] | None = None,
    ) -> Topic:
        """Return the topic, created with these settings if it was missing."""
        if existing := self.topic(name):
            return existing
        wanted = NewTopic(name, partitions, replicas, config=config or {})
        with self.asking(f"create topic {name}"), _tolerating(KafkaError.TOPIC_ALREADY_EXISTS):
            self.admin.create_topics([wanted], request_timeout=TIMEOUT)[name].result()
        return self._await_topic(name, 1)

    def grow_topic(self, name: str, partitions: int) -> Topic:
        wanted = [NewPartitions(name, partitions)]
        # INVALID_PARTITIONS: another worker has just done it.
        with self.asking(f"add partitions to {name}"), _tolerating(KafkaError.INVALID_PARTITIONS):
            self.admin.create_partitions(wanted, request_timeout=TIMEOUT)[name].result()
        return self._await_topic(name, partitions)

    def _await_topic(self, name: str, partitions: int) -> Topic:
        """Brokers learn of a change a moment after the controller has accepted it."""
        deadline = time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            topic = self.topic(name)
            if topic and topic.partitions >= partitions:
                return topic
            time.sleep(0.05)
        raise FlocError(f"topic {name} did not appear within {TIMEOUT:.0f} s of being created")


@contextmanager
def _tolerating(code: int) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        if error.args[0].code() != code:
            raise
