"""Writes to one topic, plain or in transactions."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import NotAuthorizedError, client_config, is_not_authorized
from floc_stream.kafka.connection import Connection

DELIVERY_TIMEOUT = 30.0
_ABORT_TIMEOUT = 2.0
_POLL_EVERY = 1000
_WAIT = 0.1  # Python sees Ctrl-C only between calls to the client.


class Publisher:
    """Writes each record once and in order. Leaving the `with` block waits for delivery."""

    def __init__(self, connection: Connection, topic: str, transactional_id: str = "") -> None:
        """A `transactional_id` fences its earlier producer. Then send only in `transaction`."""
        self._destination = f"{topic} at {connection.brokers}"
        self._topic = topic
        self._failure: KafkaError | None = None
        self._sent = 0
        self._producer = Producer(
            {
                **client_config(connection),
                "enable.idempotence": True,
                "compression.type": "lz4",
                "partitioner": "murmur2_random",  # A key lands where Java's client puts it.
                "linger.ms": 20,
                "message.timeout.ms": int(DELIVERY_TIMEOUT * 1000),
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
                **({"transactional.id": transactional_id} if transactional_id else {}),
            }
        )
        if transactional_id:
            with self._publishing():
                self._producer.poll(0)  # Serves the first OAuth token.
                self._producer.init_transactions(DELIVERY_TIMEOUT)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.flush()
        else:
            self._producer.purge()

    def send(
        self, key: bytes | None, value: bytes | None, headers: Any = None, topic: str = ""
    ) -> None:
        """Queue a record, waiting while the queue is full. `topic` sends it to another topic."""
        try:
            while not self._queue(topic or self._topic, key, value, headers):
                self._poll(_WAIT)
            self._sent += 1
            if self._sent % _POLL_EVERY == 0:
                self._poll(0)
        except KafkaException as error:
            raise self._cannot_publish(error.args[0]) from None

    def flush(self) -> None:
        """Wait until the brokers hold every record sent so far."""
        with self._publishing():
            while self._producer.flush(_WAIT):
                self._check()
        self._check()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit the block's records together. After a failure, make a new Publisher."""
        try:
            with self._publishing():
                self._producer.begin_transaction()
                yield
                self.flush()
                self._producer.commit_transaction(DELIVERY_TIMEOUT)
        except FlocError:
            with suppress(KafkaException):  # Else the next producer or the brokers abort it.
                self._producer.abort_transaction(_ABORT_TIMEOUT)
            raise

    @contextmanager
    def _publishing(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            raise self._cannot_publish(error.args[0]) from None

    def _queue(self, topic: str, key: bytes | None, value: bytes | None, headers: Any) -> bool:
        try:
            self._producer.produce(topic, value, key, headers=headers)
        except BufferError:
            return False
        return True

    def _poll(self, timeout: float) -> None:
        self._producer.poll(timeout)
        self._check()

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        if self._failure is None:
            self._failure = error

    def _check(self) -> None:
        if self._failure is not None:
            raise self._cannot_publish(self._failure)

    def _cannot_publish(self, cause: KafkaError) -> FlocError:
        kind = NotAuthorizedError if is_not_authorized(cause) else FlocError
        return kind(f"cannot publish to {self._destination}: {cause.str()}")
