"""Plain writes to one topic."""

from types import TracebackType
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import client_config
from floc_stream.kafka.connection import Connection

DELIVERY_TIMEOUT = 30.0
_POLL_EVERY = 1000
_WAIT = 0.1  # Python sees Ctrl-C only between calls to the client.


class Publisher:
    """Writes each record once and in order. Leaving the `with` block waits for delivery."""

    def __init__(self, connection: Connection, topic: str) -> None:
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
            }
        )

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

    def send(self, key: bytes | None, value: bytes | None, headers: Any = None) -> None:
        """Queue a record, waiting while the queue is full."""
        try:
            while not self._queue(key, value, headers):
                self._poll(_WAIT)
            self._sent += 1
            if self._sent % _POLL_EVERY == 0:
                self._poll(0)
        except KafkaException as error:
            raise self._cannot_publish(error.args[0]) from None

    def flush(self) -> None:
        """Wait until the brokers hold every record sent so far."""
        try:
            while self._producer.flush(_WAIT):
                self._check()
        except KafkaException as error:
            raise self._cannot_publish(error.args[0]) from None
        self._check()

    def _queue(self, key: bytes | None, value: bytes | None, headers: Any) -> bool:
        try:
            self._producer.produce(self._topic, value, key, headers=headers)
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
        return FlocError(f"cannot publish to {self._destination}: {cause.str()}")
