"""Delivers the incidents topic to one receiver, on a thread of its own.

The topic is the queue, and the cursor (the next offset to deliver) is saved with the state. So a
receiver that is down costs no memory, holds up no other, and gets everything at least once.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from threading import Event, Thread

from confluent_kafka import Consumer, KafkaException, TopicPartition

from floc_stream.alerting.lease import Lease
from floc_stream.alerting.sinks.base import Sink
from floc_stream.alerting.sinks.http import DeliveryError
from floc_stream.alerting.status import Delivery
from floc_stream.alerting.update import Update, read_update
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.consumer import is_record_or_eof, plain_consumer

log = logging.getLogger(__name__)

# Seconds between retries. The pause doubles with each failure.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 15.0
_WARN_SECONDS = 60.0
_READ_AHEAD = 100  # Updates.
_FETCHING = {
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 2048,
    "enable.partition.eof": False,
}


class _StoppedError(Exception):
    """Ends the thread when it is asked to stop in the middle of a delivery."""


class Sender:
    """Reads updates from the incidents topic, and retries each until its sink has sent it."""

    def __init__(
        self, cluster: Cluster, topic: str, sink: Sink, cursor: int | None, lease: Lease
    ) -> None:
        """A sink with no cursor is new. It gets the open incidents, and every later update."""
        self.sink, self.cursor, self.delivery = sink, cursor, Delivery()
        self._cluster, self._topic, self._lease = cluster, topic, lease
        # The updates to send, with their offsets. Those that a new sink starts with have none.
        self._queue: deque[tuple[int | None, Update]] = deque()
        self._next_offset = 0
        # Each entry is a time.monotonic reading, and the cursor that may be saved from then on.
        self._pending_cursors: deque[tuple[float, int | None]] = deque()
        self._stopping = Event()
        self._warn_at = 0.0

    def start(self, open_now: list[Update], end: int) -> None:
        """Start the thread. `open_now` holds the incidents that are open as of the offset `end`."""
        if self.cursor is None or self.cursor > end:
            self.cursor, self._next_offset = None, end
            self._queue.extend((None, update) for update in open_now)
        else:
            self._next_offset = self.cursor
            self.sink.resume(open_now)
        Thread(target=self._run, name=self.sink.name, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with plain_consumer(self._cluster.connection, "alert", _FETCHING) as consumer:
                    consumer.assign([TopicPartition(self._topic, 0, self._next_offset)])
                    self._deliver(consumer)
            except _StoppedError:
                return
            except (FlocError, KafkaException) as error:
                self._note_failure(f"cannot read {self._topic}: {error}")
                self._stopping.wait(_LONGEST_PAUSE)
            except Exception as error:
                # A bug must not end delivery while /healthz says that all is well. Its text may
                # quote the receiver's URL, so only its type is shown.
                self._note_failure(f"unexpected {type(error).__name__}; please report this bug")
                self._stopping.wait(_LONGEST_PAUSE)

    def _deliver(self, consumer: Consumer) -> None:
        pause = _FIRST_PAUSE
        while not self._stopping.is_set():
            self._read(consumer)
            try:
                self._send_some()
                self._with_lease(partial(self.sink.send_due, is_caught_up=not self._queue))
            except DeliveryError as error:
                self._note_failure(str(error))
                self._stopping.wait(max(pause, error.retry_after))
                pause = min(2 * pause, _LONGEST_PAUSE)
            else:
                self.delivery.failing_since, pause = None, _FIRST_PAUSE
                self._move_cursor()

    def _read(self, consumer: Consumer) -> None:
        if (room := _READ_AHEAD - len(self._queue)) > 0:
            for message in filter(
                is_record_or_eof, consumer.consume(room, 0.0 if self._queue else 0.1)
            ):
                offset = message.offset() or 0
                self._next_offset = offset + 1
                try:
                    update = read_update(message)
                except ValueError as error:
                    log.error("offset %d of %s is no incident: %s", offset, self._topic, error)
                    continue
                if update and (update.news != "detail" or self.sink.wants_details):
                    self._queue.append((offset, update))
        _, end = consumer.get_watermark_offsets(TopicPartition(self._topic, 0), cached=True)
        self.delivery.backlog = len(self._queue) and len(self._queue) + max(
            end - self._next_offset, 0
        )

    def _send_some(self) -> None:
        """Send a batch from the front of the queue. If it is refused, send its updates singly."""
        count = min(len(self._queue), self.sink.batch_size)
        if count > 1 and self._try_send([self._queue[index][1] for index in range(count)]):
            for _ in range(count):
                self._queue.popleft()
            return
        for _ in range(min(count, len(self._queue))):
            if self._queue:
                self._send_first()

    def _send_first(self) -> None:
        """Send the queue's first update. If it is refused, try it without the users' text.

        A receiver may refuse one incident or all of them, and only its answers to others show
        which. So an update is skipped only if the receiver accepts another incident.
        """
        _, update = self._queue[0]
        if not self._try_send([update]):
            if self._try_send([update.without_users_text()]):
                log.error("%s refused incident %s, and got it in short", *self._names(update))
            elif not self._accepts_another():
                raise DeliveryError(f"it refuses every incident: {self.delivery.cause}")
            elif not self._try_send([update]):
                log.error("%s refused incident %s, which is passed over", *self._names(update))
            self.delivery.refused += 1
        self._queue.popleft()

    def _accepts_another(self) -> bool:
        """Try the first update of up to three other incidents, and dequeue one that is accepted."""
        tried = {self._queue[0][1].incident.id}
        for index, (_, update) in enumerate(self._queue):
            if update.incident.id not in tried and len(tried) <= 3:
                tried.add(update.incident.id)
                if self._try_send([update]):
                    del self._queue[index]
                    return True
        return False

    def _try_send(self, updates: list[Update]) -> bool:
        """Send the updates. False if the receiver calls them malformed; other failures raise."""
        try:
            self._with_lease(partial(self.sink.send, updates))
        except DeliveryError as error:
            if not error.is_refusal:
                raise
            self.delivery.cause = str(error)
            return False
        self.delivery.sent += len(updates)
        return True

    def _with_lease(self, request: Callable[[], None]) -> None:
        """Wait until the lease is held, and then make the request."""
        while not self._lease.is_held() or self._stopping.is_set():
            if self._stopping.wait(0.1):
                raise _StoppedError
        request()

    def _move_cursor(self) -> None:
        """Move the cursor past the updates for which the sink has nothing left to do."""
        now, offset = time.monotonic(), self._queue[0][0] if self._queue else self._next_offset
        self._pending_cursors.append((self.sink.settled_at(), offset))
        while self._pending_cursors and self._pending_cursors[0][0] <= now:
            self.cursor = self._pending_cursors.popleft()[1]

    def _names(self, update: Update) -> tuple[str, str]:
        return self.sink.name, update.incident.id

    def _note_failure(self, cause: str) -> None:
        delivery, now = self.delivery, time.monotonic()
        delivery.failures += 1
        delivery.failing_since, delivery.cause = delivery.failing_since or now, cause
        if now >= self._warn_at:
            self._warn_at = now + _WARN_SECONDS
            log.warning("cannot deliver to %s: %s; trying again", self.sink.name, cause)
