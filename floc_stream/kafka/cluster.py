"""Admin requests to a cluster, with retries: describing and creating topics, reading offsets."""

import logging
import re
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from confluent_kafka import (
    Consumer,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec, ResourceType
from confluent_kafka.cimpl import NewPartitions, NewTopic
from pydantic import AfterValidator, Field

from floc_stream.errors import FlocError
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.diagnosis import Diagnosis
from floc_stream.settings import Metavar, Settings

log = logging.getLogger(__name__)

TIMEOUT = 10.0
TOPIC_WAIT = 15.0
BROKER_DEFAULT = -1

# A request's timeout starts here and doubles with each try, so that a frozen broker costs little
# time and a slow one still gets enough.
_FIRST_TIMEOUT = 3.0
_NO_ID = "AAAAAAAAAAAAAAAAAAAAAA"  # What a broker without topic ids gives.
_NO_ANSWER = (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE)
_TRANSIENT = (
    *_NO_ANSWER,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._NOENT,  # "No leaders found", while a partition's leader changes.
    KafkaError._WAIT_COORD,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.NOT_CONTROLLER,
    KafkaError.NOT_COORDINATOR,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
)
_NOT_THERE_YET = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)

Result = TypeVar("Result")
AdminRequest = Callable[[AdminClient, float], Future[Any] | dict[Any, Future[Any]]]
"""Makes one request on a client, with a timeout in seconds."""

# librdkafka prints every failed attempt. What matters reaches the user as a FlocError instead.
_client_log = logging.getLogger("floc_stream.librdkafka")
_client_log.addHandler(logging.NullHandler())
_client_log.propagate = False


def legal_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name):
        raise ValueError("should be 1 to 249 letters, digits, dots, dashes or underscores")
    return name


TopicName = Annotated[str, AfterValidator(legal_name), Metavar("TOPIC")]


class TopicSettings(Settings):
    topic: TopicName = Field(description="The Kafka topic.")


class NotAuthorizedError(FlocError):
    """The cluster's ACLs refuse a request, which no retry would mend."""


def is_not_authorized(error: KafkaError) -> bool:
    return error.code() in (
        KafkaError.TOPIC_AUTHORIZATION_FAILED,
        KafkaError.GROUP_AUTHORIZATION_FAILED,
        KafkaError.CLUSTER_AUTHORIZATION_FAILED,
        KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    )


def client_config(connection: Connection) -> dict[str, Any]:
    """The start of every confluent-kafka client's configuration."""
    return {**connection.confluent_config(), "logger": _client_log}


@dataclass(frozen=True)
class Topic:
    name: str
    id: str
    """Differs once a topic has been deleted and created again. Empty if the broker has no ids."""
    partitions: int
    replicas: int


def is_same_topic(one_id: str, other_id: str) -> bool | None:
    """Whether two topic ids are equal, or None if either is missing."""
    return None if {one_id, other_id} & {"", _NO_ID} else one_id == other_id


class Cluster:
    """An admin connection. Creating one proves that the brokers answer."""

    def __init__(self, connection: Connection, patience: float = TIMEOUT) -> None:
        """After the first contact, a failing request is retried for `patience` seconds."""
        self.connection = connection
        self.addresses = connection.addresses
        """The bootstrap addresses, and the address of every broker that has been seen since."""
        self._diagnosis = Diagnosis(connection)
        self._admin: AdminClient | None = None
        self.patience = TIMEOUT
        try:
            self.brokers()
        except FlocError:
            # Its thread would go on with TLS handshakes, and crash the process as that exits.
            if self._admin is not None:
                self._admin.__exit__(None, None, None)
            raise
        self.patience = patience

    def ask(self, request: AdminRequest, also_transient: tuple[int, ...] = ()) -> Any:
        """Make a request, retrying transient errors, and return its result. Call it in `asking`."""
        return self._retrying(lambda timeout: self._ask_once(request, timeout), also_transient)

    def _retrying(
        self, attempt: Callable[[float], Result], also_transient: tuple[int, ...] = ()
    ) -> Result:
        """Call `attempt` with a timeout in seconds, until it works or patience runs out."""
        deadline, timeout = time.monotonic() + self.patience, _FIRST_TIMEOUT
        while True:
            try:
                return attempt(min(timeout, max(deadline - time.monotonic(), 1)))
            except KafkaException as error:
                code = error.args[0].code()
                is_hopeless = time.monotonic() > deadline or self._diagnosis.is_hopeless()
                if is_hopeless or code not in _TRANSIENT + also_transient:
                    raise
                if code in _NO_ANSWER:
                    timeout = min(2 * timeout, 3 * TIMEOUT)
            # Use a new client: the old one would go on asking a dead broker that it took for the
            # controller or coordinator.
            self._admin = None
            time.sleep(0.2)

    def client_config(self) -> dict[str, Any]:
        """The start of a client's configuration, with every broker that is known."""
        return client_config(self.connection) | {"bootstrap.servers": ",".join(self.addresses)}

    def consumer(self, config: Mapping[str, object]) -> Consumer:
        """A consumer of committed records that commits no offsets. The caller closes it."""
        fixed = {
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
        }
        consumer = Consumer({**self.client_config(), **fixed, **config})
        consumer.poll(0)  # Serves the first OAuth token.
        return consumer

    def _ask_once(self, request: AdminRequest, timeout: float) -> Any:
        if (admin := self._admin) is None:
            config = self.client_config()
            config["error_cb"] = self._diagnosis.note
            admin = self._admin = AdminClient(config)
        admin.poll(0)  # Polls serve the callbacks for errors and for OAuth tokens.
        asked = request(admin, timeout)
        (answer,) = asked.values() if isinstance(asked, dict) else (asked,)
        deadline = time.monotonic() + timeout + 1  # Not every request heeds its own timeout.
        while not wait([answer], timeout=0.05).done:
            admin.poll(0)
            if self._diagnosis.is_hopeless() or time.monotonic() > deadline:
                raise KafkaException(KafkaError(KafkaError._TRANSPORT))
        admin.poll(0)
        return answer.result()

    @contextmanager
    def asking(self, action: str) -> Iterator[None]:
        """Turn a client's exception into one line that says what was being tried."""
        try:
            yield
        except KafkaException as error:
            raise self.failure(action, error.args[0]) from None
        self._diagnosis.note_answer()

    def failure(self, action: str, error: KafkaError) -> FlocError:
        cause = error.str()
        if error.code() in _NO_ANSWER:
            cause = self._diagnosis.cause() or f"no answer within {self.patience:.0f} s"
        kind = NotAuthorizedError if is_not_authorized(error) else FlocError
        return kind(f"cannot {action} at {self.connection.brokers}: {cause}")

    def brokers(self) -> list[int]:
        """The ids of the brokers that are up."""
        with self.asking("reach Kafka"):
            found = self.ask(lambda admin, limit: admin.describe_cluster(request_timeout=limit))
        self._note_addresses(found.nodes)
        return [node.id for node in found.nodes]

    def _note_addresses(self, nodes: list[Any]) -> None:
        """Remember brokers, so that a new client can start while the bootstrap broker is down."""
        hosts = {(f"[{n.host}]" if ":" in n.host else n.host, n.port) for n in nodes if n.host}
        self.addresses = sorted({*self.addresses, *(f"{host}:{port}" for host, port in hosts)})

    def topic(self, name: str) -> Topic | None:
        """Describe a topic, without causing the broker to create it."""
        wanted = TopicCollection([name])
        with self.asking(f"describe topic {name}"), _tolerating(KafkaError.UNKNOWN_TOPIC_OR_PART):
            found = self.ask(
                lambda admin, limit: admin.describe_topics(wanted, request_timeout=limit)
            )
            self._note_addresses([each.leader for each in found.partitions if each.leader])
            replicas = min((len(partition.replicas) for partition in found.partitions), default=0)
            topic_id = str(found.topic_id).replace(_NO_ID, "")
            return Topic(name, topic_id, len(found.partitions), replicas)
        return None

    def existing_topic(self, name: str) -> Topic:
        if (found := self.topic(name)) is None:
            raise FlocError(f"topic {name} does not exist at {self.connection.brokers}")
        return found

    def await_topic(self, name: str) -> Topic:
        """Describe a topic, waiting up to TOPIC_WAIT seconds for another program to create it."""
        if topic := self.topic(name):
            return topic
        log.warning("input topic %s does not exist; waiting %.0f s for it", name, TOPIC_WAIT)
        problem = f"input topic {name} does not exist: create it, or check its name"
        return _awaited(lambda: self.topic(name), TOPIC_WAIT, problem)

    def topic_config(self, name: str) -> dict[str, str]:
        with self.asking(f"read the configuration of topic {name}"):
            return self._config(ConfigResource(ResourceType.TOPIC, name))

    def broker_config(self, broker: int) -> dict[str, str]:
        with self.asking(f"read the configuration of broker {broker}"):
            return self._config(ConfigResource(ResourceType.BROKER, str(broker)))

    def _config(self, resource: ConfigResource) -> dict[str, str]:
        entries = self.ask(
            lambda admin, limit: admin.describe_configs([resource], request_timeout=limit),
            _NOT_THERE_YET,
        )
        return {key: entry.value for key, entry in entries.items()}

    def offsets(self, name: str, partition: int) -> range:
        """From a partition's first offset to its high watermark."""

        def known() -> range | None:
            ends = OffsetSpec.earliest(), OffsetSpec.latest()
            first, end = (self.offset_at(name, partition, each) for each in ends)
            # While a leader moves, the client may answer -1 with no error.
            return range(first, end) if 0 <= first <= end else None

        problem = f"{name} partition {partition} has no leader that knows its offsets"
        return _awaited(known, self.patience, problem)

    def spans(self, name: str) -> dict[int, range]:
        """The offsets that each of a topic's partitions holds now."""
        return {n: self.offsets(name, n) for n in range(self.existing_topic(name).partitions)}

    def offset_at(self, name: str, partition: int, spec: OffsetSpec) -> int:
        wanted = {TopicPartition(name, partition): spec}
        with self.asking(f"read the offsets of {name} partition {partition}"):
            found = self.ask(
                lambda admin, limit: admin.list_offsets(wanted, request_timeout=limit),
                _NOT_THERE_YET,
            )
        return int(found.offset)

    def group_offset(self, group: str, name: str, partition: int) -> TopicPartition:
        """What a group has committed, once no open transaction can change it."""

        # librdkafka's admin request for this crashes the process if the coordinator restarts.
        def by_consumer(timeout: float) -> TopicPartition:
            with closing(self.consumer({"group.id": group})) as consumer:
                return _committed(consumer, TopicPartition(name, partition), timeout)

        with self.asking(f"read the offsets of group {group}"):
            return self._retrying(by_consumer)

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
        wanted = [NewTopic(name, partitions, replicas, config=config or {})]
        with self.asking(f"create topic {name}"), _tolerating(KafkaError.TOPIC_ALREADY_EXISTS):
            self.ask(lambda admin, limit: admin.create_topics(wanted, request_timeout=limit))
        return self._await_change(name, 1)

    def grow_topic(self, name: str, partitions: int) -> Topic:
        wanted = [NewPartitions(name, partitions)]
        # INVALID_PARTITIONS: another worker has just done it.
        with self.asking(f"add partitions to {name}"), _tolerating(KafkaError.INVALID_PARTITIONS):
            self.ask(lambda admin, limit: admin.create_partitions(wanted, request_timeout=limit))
        return self._await_change(name, partitions)

    def _await_change(self, name: str, partitions: int) -> Topic:
        """Wait until the topic has this many partitions: brokers lag behind the controller."""

        def grown() -> Topic | None:
            topic = self.topic(name)
            return topic if topic and topic.partitions >= partitions else None

        problem = f"topic {name} did not appear within {TIMEOUT:.0f} s of being created"
        return _awaited(grown, TIMEOUT, problem)


def _awaited(find: Callable[[], Result | None], seconds: float, problem: str) -> Result:
    """Call `find` until it gives something. After `seconds`, fail with the message `problem`."""
    deadline = time.monotonic() + seconds
    while (found := find()) is None:
        if time.monotonic() > deadline:
            raise FlocError(problem)
        time.sleep(0.1)
    return found


def _committed(consumer: Consumer, tp: TopicPartition, timeout: float) -> TopicPartition:
    try:
        (found,) = consumer.committed([tp], timeout)
    except KafkaException:
        # If ACLs refuse the coordinator's look-up, `committed` only times out. A poll gives the
        # real error.
        while (message := consumer.poll(0)) is not None:
            if (error := message.error()) and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                raise KafkaException(error) from None
        raise
    if found.error:
        raise KafkaException(found.error)
    return found


@contextmanager
def _tolerating(code: int) -> Iterator[None]:
    try:
        yield
    except KafkaException as error:
        if error.args[0].code() != code:
            raise
