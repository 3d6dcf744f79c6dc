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

from floc_stream.alerting.sinks.base import DeliveryError, Sink
from floc_stream.alerting.status import Delivery
from floc_stream.alerting.update import Update, read_update
from floc_stream.errors import FlocError
from floc_stream.http_client import pause_before_retry
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.reader import TopicReader

log = logging.getLogger(__name__)

_LONGEST_RENEWAL = 10.0  # Seconds between commits, which also show that Kafka answers.
_RESTART_SECONDS = 15.0  # The pause after a failure that is not the receiver's.
_WARN_SECONDS = 60.0
_READ_AHEAD = 100  # Updates.
_FETCHING = {"queued.max.messages.kbytes": 2048, "enable.partition.eof": False}


class Lease:
    """The right to deliver, which lasts for half a session timeout from the start of a commit.

    It keeps a copy that was frozen or cut off from delivering, once a standby may have replaced it.
    Each commit renews it, since a commit that succeeds proves that no other copy has taken over.
    """

    def __init__(self, session_timeout: float) -> None:
        self._seconds = session_timeout / 2
        self._renewed_at = (-self._seconds, -self._seconds)

    @staticmethod
    def now() -> tuple[float, float]:
        """Both clocks: the monotonic one stops in a suspend, and the wall clock can be set back."""
        return time.monotonic(), time.time()

    def renew(self, commit_began: tuple[float, float]) -> None:
        self._renewed_at = commit_began

    def is_held(self) -> bool:
        return self._age() < self._seconds

    def is_due(self) -> bool:
        """True if it is time to commit, even with nothing to write, to renew the lease."""
        return self._age() > min(self._seconds / 3, _LONGEST_RENEWAL)

    def _age(self) -> float:
        return max(now - then for now, then in zip(self.now(), self._renewed_at, strict=True))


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
                with TopicReader(self._cluster, self._topic, _FETCHING) as reader:
                    reader.start(0, self._next_offset)
                    self._deliver(reader)
            except _StoppedError:
                return
            except FlocError as error:
                self._note_failure(str(error))
            except Exception as error:
                # A bug must not end delivery while /healthz says that all is well. Its text may
                # quote the receiver's URL, so only its type is shown.
                self._note_failure(f"unexpected {type(error).__name__}; please report this bug")
            self._stopping.wait(_RESTART_SECONDS)

    def _deliver(self, reader: TopicReader) -> None:
        retries = 0
        while not self._stopping.is_set():
            self._read(reader)
            try:
                self._send_some()
                self._with_lease(partial(self.sink.send_due, is_caught_up=not self._queue))
            except DeliveryError as error:
                self._note_failure(str(error))
                self._stopping.wait(pause_before_retry(retries, error.retry_after))
                retries += 1
            else:
                self.delivery.failing_since, retries = None, 0
                self._move_cursor()

    def _read(self, reader: TopicReader) -> None:
        if (room := _READ_AHEAD - len(self._queue)) > 0:
            for message in reader.poll(room, 0.0 if self._queue else 0.1):
                offset = message.offset() or 0
                self._next_offset = offset + 1
                try:
                    update = read_update(message)
                except ValueError as error:
                    log.error("offset %d of %s is no incident: %s", offset, self._topic, error)
                    continue
                if update and (update.news != "detail" or self.sink.wants_details):
                    self._queue.append((offset, update))
        unread = max(reader.fetched_end(0) - self._next_offset, 0)
        self.delivery.backlog = len(self._queue) + unread if self._queue else 0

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
