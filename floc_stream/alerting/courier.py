"""Carrying the incidents topic to one receiver, on a thread of its own.

The topic is the queue, and the cursor is saved with the state. So a receiver that is down costs no
memory, holds up no other, and gets everything at least once.
"""

import logging
import time
from collections.abc import Callable
from functools import partial
from threading import Event, Thread

import msgspec
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from floc_stream.alerting.journal import NEWS_HEADER
from floc_stream.alerting.sinks.base import DeliveryError, Sink
from floc_stream.alerting.status import Delivery, Status
from floc_stream.errors import FlocError
from floc_stream.incidents.model import Incident
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.consumer import is_news, plain_consumer

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 15.0
_WARN_SECONDS = 60.0
_FETCHING = {
    "fetch.wait.max.ms": 100,
    "queued.max.messages.kbytes": 4096,
    "enable.partition.eof": False,
}


class _StoppedError(Exception):
    pass


class Courier:
    def __init__(
        self, cluster: Cluster, topic: str, sink: Sink, cursor: int | None, status: Status
    ) -> None:
        """A sink with no cursor is new. It gets what is open now, and all that follows."""
        self.sink, self.cursor = sink, cursor
        self._cluster, self._topic, self._status = cluster, topic, status
        self._delivery = status.deliveries[sink.name] = Delivery()
        self._stopping = Event()
        self._warn_at = 0.0

    def start(self) -> None:
        Thread(target=self._run, name=self.sink.name, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._delivery.failing_since = None

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with plain_consumer(self._cluster.connection, "alert", _FETCHING) as consumer:
                    self._carry(consumer)
            except _StoppedError:
                return
            except (FlocError, KafkaException) as error:
                self._note_failure(f"cannot read {self._topic}: {error}")
                self._stopping.wait(_LONGEST_PAUSE)

    def _carry(self, consumer: Consumer) -> None:
        end, repeat_at = self._cluster.offsets(self._topic, 0).stop, 0.0
        if self.cursor is None or self.cursor > end:
            self._send(self._status.open_incidents())
            self.cursor, repeat_at = end, time.monotonic() + (self.sink.repeat_seconds or 0)
        consumer.assign([place := TopicPartition(self._topic, 0, self.cursor)])
        while not self._stopping.is_set():
            messages = list(filter(is_news, consumer.consume(self.sink.at_once, 0.1)))
            if messages:
                end = consumer.get_watermark_offsets(place, cached=True)[1]
                self._delivery.backlog = max(end - (messages[0].offset() or 0), 1)
                self._send(list(filter(None, map(self._wanted, messages))))
                self.cursor = (messages[-1].offset() or 0) + 1
            else:
                self._delivery.backlog = 0
            is_level = len(messages) < self.sink.at_once
            if self.sink.repeat_seconds and is_level and time.monotonic() >= repeat_at:
                self._send(self._status.open_incidents())
                repeat_at = time.monotonic() + self.sink.repeat_seconds

    def _wanted(self, message: Message) -> Incident | None:
        news = dict(message.headers() or ()).get(NEWS_HEADER)
        if news == b"status" or (news == b"detail" and self.sink.wants_details):
            return msgspec.json.decode(message.value() or b"", type=Incident)
        return None

    def _send(self, incidents: list[Incident]) -> None:
        for start in range(0, len(incidents), self.sink.at_once):
            some = incidents[start : start + self.sink.at_once]
            if self._persist(partial(self.sink.send, some)):
                self._delivery.sent += len(some)
            else:
                self._delivery.refused += len(some)

    def _persist(self, send: Callable[[], None]) -> bool:
        """Returns False if the receiver calls the request malformed, which no retry would mend."""
        pause = _FIRST_PAUSE
        while True:
            try:
                send()
                self._delivery.failing_since = None
                return True
            except DeliveryError as error:
                if error.is_final:
                    log.error(
                        "%s refused an incident, which is passed over: %s", self.sink.name, error
                    )
                    return False
                self._note_failure(str(error))
                if self._stopping.wait(max(pause, error.retry_after)):
                    raise _StoppedError from None
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _note_failure(self, cause: str) -> None:
        delivery, now = self._delivery, time.monotonic()
        delivery.failures += 1
        delivery.failing_since, delivery.cause = delivery.failing_since or now, cause
        if now >= self._warn_at:
            self._warn_at = now + _WARN_SECONDS
            log.warning("cannot deliver to %s: %s; trying again", self.sink.name, cause)
